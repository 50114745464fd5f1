"""The estimators of Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels".

Equation numbers are that paper's.
"""

import functools
from collections.abc import Sequence
from dataclasses import field
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import turbograph as tg
from turbograph.blocks.channels.catalogue import channel_profile
from turbograph.blocks.channels.profiles import MAX_TAPS, FixedTaps, Multipath
from turbograph.blocks.estimation.normal_equations import NormalEquations
from turbograph.blocks.estimation.subspace import project
from turbograph.blocks.framing.burst import BurstBlock, Run
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.shapes import noise_levels, require_shape, spread
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count, require_number

Method = Literal["ml", "ls", "mixing"]
WORST_CONDITION = 1e5  # At this condition number of the Gram matrix, single precision keeps two digits of the taps.
MAX_UNKNOWNS = 2048
MAX_TRAINING_MATRIX = 20_000_000


def training_matrix(runs: Sequence[Array], span: int) -> Array:
    """X for the samples that depend on one of the `runs` of training alone, each flat or with a row for each stream."""
    windows = (sliding_window_view(np.atleast_2d(run).astype(complex), span, axis=-1)[..., ::-1] for run in runs)
    return np.vstack([np.hstack(list(streams)) for streams in windows])


def training_gram(runs: Sequence[Array], span: int) -> Array:
    """X'X of `training_matrix`, or an error if those samples cannot give `span` taps a stream."""
    streams, count = len(np.atleast_2d(runs[0])), sum(run.shape[-1] - span + 1 for run in runs)
    unknowns = require_count("the number of unknown taps", streams * span, limit=MAX_UNKNOWNS)
    if count < unknowns:
        taps = f"{span} taps" if streams == 1 else f"{streams} users x {span} taps"
        raise tg.InputError(
            f"the training is too short for the channel: {taps} need {unknowns + span - 1} symbols in a row, any "
            f"prefix included, but there are {max(run.shape[-1] for run in runs)}. The unknown taps ({unknowns}) "
            f"must not outnumber the samples that training alone reaches ({max(count, 0)})"
        )
    require_count("unknown taps x training symbols", unknowns * (count + span - 1), limit=MAX_TRAINING_MATRIX)
    matrix = training_matrix(runs, span)
    gram = matrix.conj().T @ matrix
    least, *_, most = np.linalg.eigvalsh(gram)[[0, -1]]
    if least * WORST_CONDITION <= most:
        better = "zadoff_chu" if streams == 1 else f"midambles of {unknowns} chips or more"
        raise tg.InputError(f"the training cannot tell {unknowns} taps apart, as its shifts are alike: use {better}")
    return gram


def run_equations(runs: Sequence[Run], samples: Array, span: int) -> NormalEquations:
    """The normal equations of flat `samples` (..., time), summed over the `runs`."""
    leading = samples.shape[:-1]
    symbols = (np.broadcast_to(run.values, (*leading, run.values.shape[-1]))[..., None, :] for run in runs)
    parts = (
        NormalEquations.of(x, samples[..., None, run.clean(span)], span) for x, run in zip(symbols, runs, strict=True)
    )
    return functools.reduce(NormalEquations.plus, parts)


def _frame_mean(values: Array) -> Array:
    """The mean over blocks and time, shaped (..., 1, 1, 1) to scale each block's equations."""
    return values.reshape(*values.shape[:-2], -1).mean(axis=-1)[..., None, None, None]


class _Data(NamedTuple):
    equations: NormalEquations
    symbols: tg.SoftSymbols
    samples: Array  # Those behind the equations.
    noise_var: Array


class _Estimator(BurstBlock):
    span: int
    mimo = False

    def check(self) -> None:
        super().check()
        if self.burst.streams:
            raise tg.InputError("takes one training sequence: for a row for each user, use SpaceTimeEstimator")
        runs = self.burst._training_runs(require_count("span", self.span, limit=MAX_TAPS))
        training_gram([run.values for run in runs], self.span)

    def compute(self, samples: tg.Samples, noise_var: tg.Values, symbols: tg.SoftSymbols | None = None) -> tg.Taps:
        burst, span, leading = self.burst, self.span, samples.shape[:-1]
        self._require_bursts("samples", samples, burst.length - burst.guard)
        noise = spread("noise_var", noise_levels(noise_var), leading[:-1])[..., None, None, None]
        equations = run_equations(burst._training_runs(span), samples, span)
        if symbols is not None:
            require_shape("symbols", symbols.mean, (*leading, *burst._inner, burst.field_length), "these bursts")
        if symbols is not None and (runs := burst._data_runs(span, symbols.mean)):
            data = np.concatenate([samples[..., run.clean(span)] for run in runs], axis=-1)
            equations = self._joined(equations, _Data(run_equations(runs, samples, span), symbols, data, noise))
        return self._constrained(equations.solve()[..., 0, :], equations.gram)

    def _symbol_mean(self, values: Array) -> Array:
        """The `_frame_mean` of one value for each data symbol."""
        return _frame_mean(values.reshape(*values.shape[:-2], -1) if self.burst.midamble else values)

    def _joined(self, training: NormalEquations, data: _Data) -> NormalEquations:
        raise NotImplementedError

    def _constrained(self, taps: Array, gram: Array) -> Array:
        return taps


class _MLEstimator(_Estimator):
    energy: float | None = field(default=None, kw_only=True)

    def check(self) -> None:
        super().check()
        if self.energy is not None:
            require_number("energy", self.energy, least=0)

    def _joined(self, training: NormalEquations, data: _Data) -> NormalEquations:
        """(12) and (13): what the soft symbols miss acts as more noise, so the data count for less."""
        noise, energy = data.noise_var, self.energy
        if energy is None:
            energy = np.maximum(_frame_mean(np.square(np.abs(data.samples), dtype=float)) - noise, 0)
        total = noise + self._symbol_mean(data.symbols.variance) * energy
        return training.plus(data.equations, np.divide(noise, total, out=np.ones_like(total), where=total > 0))


class SingleBlockEstimator(_MLEstimator):
    r"""Estimates the taps of each burst separately, from its training and its soft data symbols.

    With the convolution matrices $X_t$ of the training and $X_d$ of the data symbols' means, the estimate is

    $$
    \hat h = (X_t^H X_t + \gamma X_d^H X_d)^{-1} (X_t^H y_t + \gamma X_d^H y_d).
    $$

    Without symbols, this is least squares on the training. Samples that depend on both a run of training and the data
    are left out. A probe of fewer than `span` symbols counts as data with zero variance.

    Source: Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels: performance analysis and
    comparison" (about 2005), equations (6), (8) and (13).

    Args:
        burst: The format of the bursts, with one training sequence.
        span: The number of taps.
        method: "ml" (SB-ML) has $\gamma = 1 / (1 + \bar v E \|h\|^2 / N_0)$, for the frame's mean symbol variance
            $\bar v$. "ls" (SB-LS) has $\gamma = 1$. "mixing" (SB-M) also adds the symbols' variances to the matrix's
            diagonal, which minimizes the expected squared residual and biases the estimate towards zero.
        energy: The channel's mean energy $E \|h\|^2$. None measures it in each frame.

    Inputs:
        samples: The received bursts, (..., blocks, time).
        noise_var: One number, or one for each frame.
        symbols: The soft data symbols, (..., blocks, data). Without them, only the training is used.

    Outputs:
        taps: The estimate for each burst, (..., blocks, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.zadoff_chu(7), data=20, guard=1, blocks=4)
        >>> sent = tb.Framer(burst)(np.ones((4, 20)))
        >>> samples = tb.AWGN(1e-4)(tb.FIR(tail=False)(sent, [1.0, 0.5]), seed=0)
        >>> tb.SingleBlockEstimator(burst, span=2)(samples, noise_var=1e-4)[0].real.round(1)
        array([1. , 0.5], dtype=float32)
    """

    method: Method = "ml"

    def check(self) -> None:
        super().check()
        require_choice("method", self.method, get_args(Method))

    def _joined(self, training: NormalEquations, data: _Data) -> NormalEquations:
        if self.method == "ml":
            return super()._joined(training, data)
        gram, matched = training.plus(data.equations)
        if self.method == "mixing":  # E[X'X] exactly. The printed Nd I in its place costs 3.9 dB with known data.
            for _, variance in self.burst._data_runs(
                self.span, data.symbols.variance, np.zeros(self.burst._counts[0], "f")
            ):
                columns = sliding_window_view(variance, variance.shape[-1] - self.span + 1, axis=-1)[..., ::-1, :]
                gram[..., range(self.span), range(self.span)] += columns.sum(axis=-1)
        return NormalEquations(gram, matched)


class CombiningEstimator(_Estimator):
    r"""Combines a training-based and a data-based estimate of each burst's taps (SB-C).

    The unbiased combination with the least variance depends on the product $X_d^H X$ of the soft and the true data
    symbols. As in the paper, this is approximated by $N_d (1 - 2 \epsilon) b I$ at unit symbol energy, for $N_d$ data
    samples and bits with the mean reliability $b$ and the error probability $\epsilon$. Consistent LLRs imply
    $\epsilon = (1 - b) / 2$, so with the soft symbols' mean power $P$,

    $$
    \hat h = (X_t^H X_t + w N_d b^2 I)^{-1} (X_t^H y_t + w X_d^H y_d), \qquad w = b^2 / P.
    $$

    Beyond QPSK, $b$ is the soft symbols' mean of $|\mathrm{Re}| + |\mathrm{Im}|$, divided by that of the constellation.
    The samples are those that `SingleBlockEstimator` uses.

    Source: Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels: performance analysis and
    comparison" (about 2005), equations (9) to (11).

    Args:
        burst: The format of the bursts, with one training sequence.
        span: The number of taps.
        constellation: The data's `Constellation`, or its name.

    Inputs:
        samples: The received bursts, (..., blocks, time).
        noise_var: One number, or one for each frame.
        symbols: The soft data symbols, (..., blocks, data). Without them, only the training is used.

    Outputs:
        taps: The estimate for each burst, (..., blocks, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.zadoff_chu(7), data=20, guard=1, blocks=4)
        >>> sent = tb.Framer(burst)(np.ones((4, 20)))
        >>> samples = tb.AWGN(1e-4)(tb.FIR(tail=False)(sent, [1.0, 0.5]), seed=0)
        >>> tb.CombiningEstimator(burst, span=2)(samples, noise_var=1e-4)[0].real.round(1)
        array([1. , 0.5], dtype=float32)
    """

    constellation: str | Constellation = "qpsk"

    def check(self) -> None:
        super().check()
        Constellation.of(self.constellation)
        self.burst._data_samples(self.span)

    def _joined(self, training: NormalEquations, data: _Data) -> NormalEquations:
        points, mean, count = (
            np.array(Constellation.of(self.constellation).points),
            data.symbols.mean,
            data.samples.shape[-1],
        )
        reliability = self._symbol_mean(np.abs(mean.real) + np.abs(mean.imag)) / np.mean(
            np.abs(points.real) + np.abs(points.imag)
        )
        power = self._symbol_mean(np.square(np.abs(mean)))
        gain = reliability**2 * Constellation.of(self.constellation).energy
        gram = count * gain * np.eye(self.span)
        weight = np.divide(gain, power, out=np.zeros_like(reliability), where=power > 1e-30)
        return training.plus(NormalEquations(gram.astype(np.complex64), data.equations.matched), weight)


class MultiBlockEstimator(_MLEstimator):
    r"""Projects the single-block estimates of a frame onto their common subspace (MB-ML).

    The paths' delays stay the same while their amplitudes fade, so the taps of all bursts lie in one subspace. With the
    SB-ML estimates of `SingleBlockEstimator`, and the frame's mean $R$ of their Gram matrices,

    $$
    \hat h = R^{-1/2} \, P \, R^{1/2} \, \hat h_{SB},
    $$

    where $P$ projects onto the `rank` leading eigenvectors of the sample covariance of $R^{1/2} \hat h_{SB}$.

    Source: Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels: performance analysis and
    comparison" (about 2005), equations (14) and (15); for MDL, Wax and Kailath, "Detection of signals by information
    theoretic criteria" (1985).

    Args:
        burst: The format of the bursts, with one training sequence.
        span: The number of taps.
        rank: The number of resolvable paths, up to `span`, or "mdl" to estimate it in each frame.
        energy: The channel's mean energy $E \|h\|^2$. None measures it in each frame.

    Inputs:
        samples: The received bursts, (..., blocks, time).
        noise_var: One number, or one for each frame.
        symbols: The soft data symbols, (..., blocks, data). Without them, only the training is used.

    Outputs:
        taps: The estimate for each burst, (..., blocks, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.zadoff_chu(7), data=20, guard=1, blocks=4)
        >>> sent = tb.Framer(burst)(np.ones((4, 20)))
        >>> samples = tb.AWGN(1e-4)(tb.FIR(tail=False)(sent, [1.0, 0.5]), seed=0)
        >>> tb.MultiBlockEstimator(burst, span=2, rank=1)(samples, noise_var=1e-4)[0].real.round(1)
        array([1. , 0.5], dtype=float32)
    """

    rank: int | Literal["mdl"] = "mdl"

    def check(self) -> None:
        super().check()
        if isinstance(self.rank, str):
            require_choice("rank", self.rank, ["mdl"])
        elif require_count("rank", self.rank) > self.span:
            raise tg.InputError(f"the rank {self.rank} is above the number of taps, {self.span}")

    def _constrained(self, taps: Array, gram: Array) -> Array:
        return project(taps, gram.mean(axis=-3), None if isinstance(self.rank, str) else self.rank)


class TrueSubspaceEstimator(_MLEstimator):
    r"""Projects each single-block estimate onto the channel's true subspace.

    This is the limit of `MultiBlockEstimator` for infinitely many blocks, and so a bound rather than a practical
    receiver. With the frame's mean Gram matrix $R$,

    $$
    \hat h = R^{-1/2} \, P \, R^{1/2} \, \hat h_{SB},
    $$

    where $P$ projects onto the range of $R^{1/2} R_h$, for the profile's covariance $R_h$.

    Source: Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels: performance analysis and
    comparison" (about 2005), equation (14) and section IV.

    Args:
        burst: The format of the bursts, with one training sequence.
        span: The number of taps.
        profile: The true channel profile, or its name. It must have `span` taps.
        energy: The channel's mean energy $E \|h\|^2$. None measures it in each frame.

    Inputs:
        samples: The received bursts, (..., blocks, time).
        noise_var: One number, or one for each frame.
        symbols: The soft data symbols, (..., blocks, data). Without them, only the training is used.

    Outputs:
        taps: The estimate for each burst, (..., blocks, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.zadoff_chu(7), data=20, guard=1, blocks=4)
        >>> sent = tb.Framer(burst)(np.ones((4, 20)))
        >>> samples = tb.AWGN(1e-4)(tb.FIR(tail=False)(sent, [1.0, 0.5]), seed=0)
        >>> estimator = tb.TrueSubspaceEstimator(burst, span=2, profile=tb.FixedTaps([1.0, 0.5]))
        >>> estimator(samples, noise_var=1e-4)[0].real.round(1)
        array([1. , 0.5], dtype=float32)
    """

    profile: str | Multipath | FixedTaps

    def check(self) -> None:
        super().check()
        if (span := channel_profile(self.profile).span) != self.span:
            raise tg.InputError(f"span is {self.span}, but the profile has {span} taps")

    def _constrained(self, taps: Array, gram: Array) -> Array:
        profile = channel_profile(self.profile)
        return project(taps, gram.mean(axis=-3), profile.rank, profile.covariance)
