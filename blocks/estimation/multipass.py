"""Channel estimators for spread streams that begin with a preamble. Equation numbers are those of Buzzi's paper."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.estimation.estimators import MAX_UNKNOWNS
from turbograph.blocks.estimation.gradient_kernel import descend
from turbograph.blocks.estimation.normal_equations import NormalEquations
from turbograph.blocks.framing.preamble import Training
from turbograph.blocks.shapes import HIGHEST_SNR, noise_levels, require_shape, spread
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.blocks.spreading.codes import MAX_FACTOR
from turbograph.blocks.spreading.spreader import spread_symbols, symbol_chips
from turbograph.engine.messages import Array
from turbograph.errors import require_count, require_number

SEGMENT = 1024  # Chips that are correlated at once: they stay in the cache, so time is linear in the frame's length.
LOADING = 1e-5  # Relative to the Gram matrix's diagonal. Antennas that share a code may draw the same training too.
SPARED = 0.02  # The share of the mean variance that each tap keeps, so that a missed tap can still be found.
MAX_ROUNDS = 1000


class Estimated(NamedTuple):
    taps: tg.Taps
    noise_var: tg.Values


class _Frame(NamedTuple):
    samples: Array
    training: Array
    noise_var: Array
    symbols: tg.SoftSymbols | None
    data: Array | None  # The chips of the symbols' means.


def least_training(streams: int, span: int, factor: int) -> int:
    """(20): the fewest symbols whose samples outnumber the unknown taps."""
    return streams * span // factor + 1


def _mean_power(values: Array, axes: int) -> Array:
    parts = np.ascontiguousarray(values).view(np.float32).reshape(*values.shape[:-axes], -1)
    return np.square(parts).sum(axis=-1).astype(float) / math.prod(values.shape[-axes:])


class MultipassEstimator(tg.Block):
    r"""The least-squares estimate of all streams' taps, from the training and any decisions on the data.

    With the convolution matrix $X$ of the known and the decided chips, each branch's samples $y$ give

    $$
    \hat h = (X^H X)^{-1} X^H y
    $$

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), equations (21) and (39).

    Args:
        span: The number of taps of each stream.
        spreading: The number of chips in a symbol.

    Inputs:
        samples: From the start of the training on, with silence before it, (..., branches, time).
        training: The chips that `Preamble` sent, (..., streams, length).
        noise_var: One number, or one for each frame.
        symbols: Soft or hard decisions on the data, (..., streams, n). Without them only the training is used.
        chips: The data's spreading codes, as `Spreader(spreading)` takes them.

    Outputs:
        taps: (..., branches, streams, span).
        noise_var: The one that was given, (...).

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import MultipassEstimator
        >>> training = np.tile([[1.0, 1.0, -1.0, 1.0, -1.0, -1.0, -1.0]], 9)
        >>> samples = np.convolve(training[0], [1.0, 0.5])[None]
        >>> MultipassEstimator(span=2)(samples, training, 1e-4).taps.real.round(2)
        array([[[1. , 0.5]]], dtype=float32)
    """

    span: int
    spreading: int = 1
    mimo = True

    def check(self) -> None:
        require_count("span", self.span, limit=MAX_TAPS)
        require_count("spreading", self.spreading, limit=MAX_FACTOR)

    def _require_link(self, link: Mapping[str, Any]) -> None:
        if "training_length" in link:
            self._require_training(link.get("streams", 1), link["training_length"])

    def _require_training(self, streams: int, length: int) -> None:
        """Refuse a training of `length` chips that cannot give the taps of so many streams."""
        unknowns = require_count("the number of unknown taps", streams * self.span, limit=MAX_UNKNOWNS)
        if length <= unknowns:
            least = least_training(streams, self.span, self.spreading)
            raise tg.InputError(
                f"the training is too short: its {length} chips must outnumber the {unknowns} unknown taps ({streams} "
                f"streams x {self.span}), which takes at least {least} symbols"
            )

    def compute(
        self,
        samples: tg.Samples,
        training: Training,
        noise_var: tg.Values,
        symbols: tg.SoftSymbols | None = None,
        chips: tg.Values | None = None,
    ) -> Estimated:
        if min(samples.ndim, training.ndim) < 2:
            raise tg.InputError(
                "the samples are (..., branches, time) and the training is (..., streams, time), "
                f"but they are shaped {samples.shape} and {training.shape}"
            )
        leading, (streams, length) = samples.shape[:-2], training.shape[-2:]
        self._require_training(streams, length)
        data = None
        if symbols is not None:
            shape = (*leading, streams, symbols.mean.shape[-1])
            require_shape("symbols", symbols.mean, shape, "these samples and this training")
            chips = symbol_chips(chips, self.spreading, shape)
            data, length = spread_symbols(symbols.mean, chips), length + shape[-1] * self.spreading
        if samples.shape[-1] < length:
            raise tg.InputError(f"{samples.shape[-1]} samples are too few for the {length} chips that were sent")
        training, noise = (
            spread("training", training, leading, 2),
            spread("noise_var", noise_levels(noise_var), leading),
        )
        taps, noise = self._fit(_Frame(samples, training, noise, symbols, data))
        return Estimated(taps.reshape(*samples.shape[:-1], streams, self.span), np.array(noise))

    def _fit(self, frame: _Frame) -> tuple[Array, Array]:
        trained, from_data = self._equations(frame)
        equations = trained if from_data is None else trained.plus(from_data)
        diagonal = np.einsum("...ii->...i", equations.gram)
        diagonal += LOADING * diagonal.real.mean(axis=-1)[..., None]
        return equations.solve(), frame.noise_var

    def _equations(self, frame: _Frame) -> tuple[NormalEquations, NormalEquations | None]:
        """Those of the training's samples, and those of the data's."""

        def segments(sent: Array, before: Array, samples: Array) -> Iterator[NormalEquations]:
            for start in range(0, sent.shape[-1], SEGMENT):
                stop = min(start + SEGMENT, sent.shape[-1])
                before = np.concatenate([before[..., before.shape[-1] - self.span + 1 :], sent[..., start:stop]], -1)
                yield NormalEquations.of(before, samples[..., start:stop], self.span)

        silence, later = (
            np.zeros_like(frame.training[..., : self.span - 1]),
            frame.samples[..., frame.training.shape[-1] :],
        )
        trained = functools.reduce(NormalEquations.plus, segments(frame.training, silence, frame.samples))
        if frame.data is None:
            return trained, None
        return trained, functools.reduce(NormalEquations.plus, segments(frame.data, frame.training, later))


class GradientEstimator(MultipassEstimator):
    r"""Approaches the least-squares estimate by one gradient step for each symbol, with no matrix inversion.

    With the convolution matrix $X_n$ and the samples $y_n$ of the first $n$ symbols, and from $\hat h_0 = 0$,

    $$
    \hat h_n = \hat h_{n-1} + \frac{\mu}{n} X_n^H (y_n - X_n \hat h_{n-1})
    $$

    A step's cost is quadratic in the number of unknown taps, where one least-squares solution's is cubic.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), equation (22).

    Args:
        span: The number of taps of each stream.
        spreading: The number of chips in a symbol.
        step_size: $\mu$ times the energy of a symbol's chips. One that would diverge is refused.

    Inputs:
        samples: From the start of the training on, with silence before it, (..., branches, time).
        training: The chips that `Preamble` sent, (..., streams, length).
        noise_var: One number, or one for each frame.
        symbols: Soft or hard decisions on the data, (..., streams, n). Without them only the training is used.
        chips: The data's spreading codes, as `Spreader(spreading)` takes them.

    Outputs:
        taps: (..., branches, streams, span).
        noise_var: The one that was given, (...).

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import GradientEstimator
        >>> training = np.tile([[1.0, 1.0, -1.0, 1.0, -1.0, -1.0, -1.0]], 9)
        >>> samples = np.convolve(training[0], [1.0, 0.5])[None]
        >>> GradientEstimator(span=2, step_size=0.3)(samples, training, 1e-4).taps.real.round(2)
        array([[[1. , 0.5]]], dtype=float32)
    """

    step_size: float = 0.2

    def check(self) -> None:
        super().check()
        if require_number("step_size", self.step_size) <= 0:
            raise tg.InputError(f"step_size must be above 0, got {self.step_size:g}")

    def _require_training(self, streams: int, length: int) -> None:
        """Also refuse a step size that diverges on random chips."""
        super()._require_training(streams, length)
        if self.step_size > (limit := self._stable_step(streams * self.span, length)):
            raise tg.InputError(
                f"the step size {self.step_size:g} diverges, or nearly so: for {streams} streams and this training, "
                f"step_size must be at most {math.floor(limit * 1000) / 1000:g}"
            )

    def _stable_step(self, unknowns: int, length: int) -> float:
        """The largest step size with which the training shrinks an error that always meets the largest eigenvalue.

        That eigenvalue is Marchenko and Pastur's. It is large for the first symbols, where an error may grow.
        """
        received = np.minimum(np.arange(1, -(-length // self.spreading) + 1) * self.spreading, length)
        largest = (1 + np.sqrt(unknowns / received)) ** 2
        stable, diverging = 0.0, 2 / largest[-1]
        for _ in range(30):
            step = (stable + diverging) / 2
            growth = np.log(np.maximum(np.abs(1 - step * largest), 0.5)).sum()
            stable, diverging = (step, diverging) if growth <= 0 else (stable, step)
        return stable

    def _fit(self, frame: _Frame) -> tuple[Array, Array]:
        parts = [frame.training] if frame.data is None else [frame.training, frame.data]
        (*leading, streams, trained), length = frame.training.shape, sum(part.shape[-1] for part in parts)
        sent = np.concatenate([np.zeros((*leading, streams, self.span - 1), np.complex64), *parts], axis=-1)
        sent, samples = sent if sent.imag.any() else sent.real, frame.samples[..., :length]
        edges = np.r_[0 : trained : self.spreading, trained : length + 1 : self.spreading].astype(np.intp)
        step = self.step_size / (np.maximum(_mean_power(frame.training, 2), 1e-30) * self.spreading)
        taps, product = np.empty((2, *samples.shape[:-1], streams * self.span), np.complex64)
        rows, arrays = math.prod(leading), (sent, samples, np.array(step, np.complex64), taps, product)
        rooms = (
            workspace(sent.size // rows + 2 * streams**2 * self.span, sent.dtype),
            workspace((samples.size + 3 * taps.size) // rows + self.span + 1, np.complex64),
        )
        descend(*(as_rows(array, rows) for array in arrays), lane_groups(rows), *rooms, edges, streams, self.span)
        with np.errstate(over="ignore", invalid="ignore"):
            # Taps that converge cannot explain much more energy than was received.
            explained = np.abs(np.vecdot(taps, product)).sum(axis=-1)
        received = _mean_power(samples, 2) * length * samples.shape[-2]
        if not (explained <= 100 * received).all():
            raise tg.InputError(f"the step size {self.step_size:g} diverges on these chips: lower step_size")
        return taps, frame.noise_var


class SoftMultipassEstimator(MultipassEstimator):
    r"""The linear MMSE estimate of all streams' taps from the training and soft symbols, for a turbo loop.

    What the symbols' means miss acts as more noise, so the data $X_d$ get a weight $w \le 1$ beside the training $X_t$:

    $$
    \hat h = (X_t^H X_t + w X_d^H X_d + N_0 P^{-1})^{-1} (X_t^H y_t + w X_d^H y_d)
    $$

    The taps' a priori variances $P$ start out equal, and are learnt from the estimate. All branches share them, and
    so do the streams of a user. That finds the few delays at which a user is received. It is not in Buzzi's paper.

    Source: the variances follow the rule of MacKay, "Bayesian interpolation" (1992).

    Args:
        span: The number of taps of each stream.
        spreading: The number of chips in a symbol.
        tx_antennas: The number of streams of each user.
        rounds: How often the variances are learnt anew.

    Inputs:
        samples: From the start of the training on, with silence before it, (..., branches, time).
        training: The chips that `Preamble` sent, (..., streams, length).
        noise_var: One number, or one for each frame.
        symbols: Soft or hard decisions on the data, (..., streams, n). Without them only the training is used.
        chips: The data's spreading codes, as `Spreader(spreading)` takes them.

    Outputs:
        taps: (..., branches, streams, span).
        noise_var: The given one plus the estimate's error, which tempers a detector's LLRs, (...).

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import SoftMultipassEstimator
        >>> training = np.tile([[1.0, 1.0, -1.0, 1.0, -1.0, -1.0, -1.0]], 9)
        >>> samples = np.convolve(training[0], [1.0, 0.5])[None]
        >>> SoftMultipassEstimator(span=2)(samples, training, 1e-4).taps.real.round(2)
        array([[[1. , 0.5]]], dtype=float32)
    """

    tx_antennas: int = 1
    rounds: int = 6

    def check(self) -> None:
        super().check()
        require_count("tx_antennas", self.tx_antennas)
        require_count("rounds", self.rounds, least=0, limit=MAX_ROUNDS)

    def _require_training(self, streams: int, length: int) -> None:
        super()._require_training(streams, length)
        if streams % self.tx_antennas:
            raise tg.InputError(f"{streams} streams are not users with {self.tx_antennas} antennas each")

    def _fit(self, frame: _Frame) -> tuple[Array, Array]:
        equations, from_data = self._equations(frame)
        power, chip_power = (_mean_power(values, 2)[..., None] for values in (frame.samples, frame.training))
        noise = np.maximum(frame.noise_var[..., None], np.maximum(power / HIGHEST_SNR, 1e-30))
        signal = np.maximum(power - noise, 1e-3 * noise)  # In one sample.
        if from_data is not None and frame.symbols is not None:
            missed = frame.symbols.variance.reshape(*noise.shape, -1).mean(axis=-1)
            equations = equations.plus(from_data, (noise / (noise + missed * signal))[..., None])

        # Variances are those of a tap's part in a sample, and so count the chips' power.
        chip_power, diagonal = np.maximum(chip_power, 1e-30), np.einsum("...ii->...i", equations.gram)
        looks, mean = diagonal.real / chip_power, signal / diagonal.shape[-1]
        variances = np.broadcast_to(mean, looks.shape)
        for _ in range(self.rounds + 1):
            diagonal[:] = chip_power * (looks * (1 + LOADING) + noise / variances)
            taps, errors = equations.solve(), _errors(variances, looks, noise)
            found = chip_power * np.square(np.abs(taps), dtype=float).mean(axis=-2)
            learnt = self._pooled(found) / np.maximum(self._pooled(1 - errors / variances), 1e-12)
            variances = (1 - SPARED) * learnt + SPARED * mean
        return taps, noise[..., 0] + errors.sum(axis=-1)

    def _pooled(self, values: Array) -> Array:
        """The mean over each user's antennas, in the place of each."""
        users = values.reshape(*values.shape[:-1], -1, self.tx_antennas, self.span)
        return np.broadcast_to(users.mean(axis=-2, keepdims=True), users.shape).reshape(values.shape)


def _errors(variances: Array, looks: Array, noise: Array) -> Array:
    """Each tap's squared error on random chips, without inverting the Gram matrix: Tse and Hanly's fixed point.

    A tap is seen `looks` times, in the noise and the sum of all errors. Newton's method finds that sum, from above.
    """
    total = variances.sum(axis=-1, keepdims=True)
    for _ in range(8):
        errors = 1 / (1 / variances + looks / (noise + total))
        slope = np.sum(looks * np.square(errors / (noise + total)), axis=-1, keepdims=True)
        total = np.maximum(total + (errors.sum(axis=-1, keepdims=True) - total) / np.maximum(1 - slope, 1e-6), 0)
    return errors
