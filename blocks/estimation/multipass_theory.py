"""Closed forms for the squared error of `MultipassEstimator`, and the training length that they favour."""

from dataclasses import dataclass

import numpy as np

from turbograph.blocks.channels.asynchronous import AsynchronousTaps
from turbograph.blocks.estimation.estimators import training_gram
from turbograph.blocks.estimation.multipass import least_training
from turbograph.blocks.shapes import number_table
from turbograph.engine.arguments import require_type
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number

MAX_SYMBOLS = 1_000_000


@dataclass(frozen=True)
class MultipassTheory:
    r"""Closed forms for the squared error of `MultipassEstimator`, and the training length that they favour.

    The error is summed over all taps: divide it by `channel.energy` for the metric `channel_mse`. For $B$ branches with
    $U$ unknown taps each, and $T$ training symbols of $N$ chips, the training alone gives

    $$
    E \|\hat h - h\|^2 = \frac{N_0 B U}{N T - U}.
    $$

    The paper has $N T$ as the denominator. `mse` also covers decision feedback.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), equations (37), (38) and (45) to (48).

    Args:
        channel: The channel, which gives the numbers of streams, branches, taps and chips in a symbol.
        symbols: The number of BPSK symbols in a frame, including the training.
        noise_var: The noise variance $N_0$ of a sample.
        printed: Whether to use the forms as the paper prints them, rather than the corrected ones.

    Examples:
        >>> from turbograph import blocks as tb
        >>> theory = tb.MultipassTheory(tb.AsynchronousTaps(5, 2, 2), symbols=400, noise_var=0.1, printed=True)
        >>> round(theory.mse(training=15), 3), theory.best_training(), theory.best_training(error_rate=0.01)
        (0.284, 200, 11)
    """

    channel: AsynchronousTaps
    symbols: int
    noise_var: float
    printed: bool = False

    def __post_init__(self) -> None:
        require_type("printed", self.printed, bool)
        if not isinstance(self.channel, AsynchronousTaps):
            raise InputError(f"channel must be an AsynchronousTaps, got {type(self.channel).__name__}")
        require_count("symbols", self.symbols, least=self.least_training + 1, limit=MAX_SYMBOLS)
        require_number("noise_var", self.noise_var, least=0)

    @property
    def least_training(self) -> int:
        """The fewest training symbols that determine the taps, by equation (20)."""
        return least_training(self.channel.streams, self.channel.span, self.channel.spreading)

    def exact_mse(self, training: Array) -> float:
        """The exact error for the chips (streams, length) of one frame's training, by equation (37)."""
        chips = number_table("training", training)
        if len(chips) != self.channel.streams:
            raise InputError(f"training has {len(chips)} rows, but the channel has {self.channel.streams} streams")
        gram = training_gram([np.pad(chips, [(0, 0), (self.channel.span - 1, 0)])], self.channel.span)
        return float(self.noise_var * self.channel.branches * np.trace(np.linalg.inv(gram)).real)

    def mse(self, training: int, error_rate: float | None = None) -> float:
        """The error for `training` symbols alone (38), or once decisions with this `error_rate` are fed back (45).

        As printed, both take the inverse of the mean Gram matrix for the mean of its inverse. The correction
        takes the unknowns off the number of samples. (45) also leaves out that wrong decisions are noise.
        """
        if require_count("training", training, least=self.least_training) >= self.symbols:
            raise InputError(f"a training of {training} symbols leaves no data in a frame of {self.symbols}")
        return float(self._mse(np.array(training), error_rate))

    def cost(self, training: int, error_rate: float | None = None) -> float:
        """The error divided by the data's share of the frame (46). The paper prints (47), or (48) with decisions."""
        return self.mse(training, error_rate) / (1 - training / self.symbols)

    def best_training(self, error_rate: float | None = None) -> int:
        """The training with the least `cost`. As in the paper, the error rate is taken not to depend on it."""
        lengths = np.arange(self.least_training, self.symbols)
        return int(lengths[np.argmin(self._mse(lengths, error_rate) / (self.symbols - lengths))])

    def _mse(self, training: Array, error_rate: float | None) -> Array:
        channel = self.channel
        unknowns, noise = channel.streams * channel.span, self.noise_var * channel.branches
        spent = 0 if self.printed else unknowns
        if error_rate is None:
            return noise * unknowns / (channel.spreading * training - spent)
        wrong, share = require_number("error_rate", error_rate, 0, 1), 1 - training / self.symbols
        bias = (2 * wrong * share) ** 2 * channel.energy
        scatter = 0 if self.printed else 4 * wrong * (1 - wrong) * share * channel.energy
        return bias + scatter / self.symbols + (noise + scatter) * unknowns / (channel.spreading * self.symbols - spent)
