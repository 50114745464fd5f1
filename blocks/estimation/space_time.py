"""The estimators of Nicoli and Spagnolini, "Subspace methods for space-time processing", whose equations are cited."""

import functools
from dataclasses import field
from typing import Literal, NamedTuple, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import noise_root
from turbograph.blocks.channels.fading import ChannelTaps
from turbograph.blocks.channels.fir import convolve
from turbograph.blocks.estimation.joint import JointEstimator, each_row_times, scatter
from turbograph.blocks.estimation.normal_equations import NormalEquations
from turbograph.blocks.estimation.subspace import Pool, Rank, Side, Tracker, project_both_sides, stream_metrics
from turbograph.blocks.framing.burst import Run
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.spreading.spreader import spread_symbols, symbol_chips
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count, require_number

Method = Literal["fr", "sb", "mb-s", "mb-t", "mb-st"]
THRESHOLD = 4.0  # The multiple of the noise's power that the residual of checked data may have.


class ArrayEstimate(NamedTuple):
    taps: tg.Taps
    noise_cov: tg.Values


class _Fit(NamedTuple):
    """Full-rank taps (frames, blocks, branches, unknowns). Their error has the covariance noise_cov times gram^-1."""

    taps: Array
    gram: Array | None  # For each block, unless it is the training's.
    noise_cov: Array  # For each block.


class SpaceTimeEstimator(JointEstimator):
    r"""Estimates the taps from each user to each antenna, jointly for all users, and the noise covariance.

    The full-rank estimate $\hat H_u$ is least squares on the training (3.12) and on the soft symbols' means (3.35). The
    other methods whiten each user's estimate by $W_S$ and $W_T$, and project it onto its spatial and temporal subspace:

    $$
    \hat H = W_S^{-1} \Pi_S W_S \, \hat H_u \, W_T \Pi_T W_T^{-1}
    $$

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), equations (3.20) and (3.22);
    for the tracker, Strobach, "Low-rank adaptive filters" (1996).

    Args:
        burst: The format of the bursts, with a row of training for each user.
        span: The number of taps from a user to an antenna.
        method: "fr" projects nothing, and "sb" onto each block's own strongest directions. "mb-s", "mb-t" and "mb-st"
            project onto the spatial subspace of a frame, its temporal one, or both.
        spatial_rank: A number, or "mdl" to estimate it. "sb" takes the lesser of the two ranks.
        temporal_rank: The same, for the delays.
        spreading: The number of chips in a symbol.
        forgetting: From 0 to 1, to track the subspaces and the noise: a block then uses itself and those before it,
            whose weights fall by this factor with each block. None uses the whole frame.
        channel: If given, the MB methods use its true subspaces, which is the limit of infinitely many blocks.
        check_priors: Whether a block whose data leave a residual of over four times the noise weights them down by that
            ratio. (3.35) takes the means for the true symbols, so without this a turbo loop can diverge at a high SNR.
        tracker: With `forgetting`, "exact" takes an eigendecomposition for each block. "loraf" takes one step of
            orthogonal iteration on a low-rank correlation instead, and needs the ranks as numbers.

    Inputs:
        samples: The received bursts, (..., blocks, branches, time).
        symbols: What the decoders know of the data, shaped as before `Spreader(spreading)` and `Framer`.
        chips: The spreading codes, (users, length) or (..., users, length), as `Spreader` takes them.

    Outputs:
        taps: (..., blocks, branches, users, span).
        noise_cov: (3.15) without its bias, (..., branches, branches), or one for each block if it is tracked.

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import AWGN, BurstFormat, FIR, Framer, SpaceTimeEstimator, midambles
        >>> burst = BurstFormat(midambles(32, 1, 2), 8, 2, blocks=4, midamble=True)
        >>> sent = Framer(burst)(np.ones((4, 2, 1, 4)))
        >>> samples = AWGN(1e-4)(FIR(tail=False, mimo=True)(sent, [[[1.0, 0.5]], [[2.0, 1.0]]]), seed=0)
        >>> SpaceTimeEstimator(burst, 2, "mb-st", 1, 1)(samples).taps[0, :, 0].real.round(1)
        array([[1. , 0.5],
               [2. , 1. ]], dtype=float32)
    """

    method: Method = "mb-st"
    spatial_rank: Rank = "mdl"
    temporal_rank: Rank = "mdl"
    forgetting: float | None = field(default=None, kw_only=True)
    channel: ChannelTaps | None = field(default=None, kw_only=True)
    check_priors: bool = field(default=False, kw_only=True)
    tracker: Tracker = field(default="exact", kw_only=True)
    mimo = True

    def check(self) -> None:
        super().check()
        require_choice("method", self.method, get_args(Method))
        if self.burst.streams is None:
            raise tg.InputError("the bursts need a row of training for each user, even for one: use midambles")
        for what, rank in [("spatial_rank", self.spatial_rank), ("temporal_rank", self.temporal_rank)]:
            require_choice(what, rank, ["mdl"]) if isinstance(rank, str) else require_count(what, rank)
        _require_within(self.temporal_rank, self.span, "temporal", "taps")
        if self.forgetting is not None:
            require_number("forgetting", self.forgetting, 0, 1)
        if self.channel is not None:
            if not isinstance(self.channel, ChannelTaps) or not self.method.startswith("mb"):
                raise tg.InputError("channel must be a ChannelTaps, and only the MB methods can use one")
            if (span := len(self.channel._true_signatures()[1])) != self.span:
                raise tg.InputError(f"span is {self.span}, but the channel has {span} taps")
        require_choice("tracker", self.tracker, get_args(Tracker))
        if self.tracker == "loraf":
            if self.forgetting is None or self.channel is not None or not self.method.startswith("mb"):
                raise tg.InputError(
                    "tracker='loraf' needs an MB method with forgetting, and without the true subspaces"
                )
            used = {"mb-s": [self.spatial_rank], "mb-t": [self.temporal_rank]}
            if "mdl" in used.get(self.method, [self.spatial_rank, self.temporal_rank]):
                raise tg.InputError("tracker='loraf' finds too few eigenvalues for MDL: give the ranks as numbers")
        _ = self._gram

    def compute(
        self, samples: tg.Samples, symbols: tg.SoftSymbols | None = None, chips: tg.Values | None = None
    ) -> ArrayEstimate:
        burst = self.burst
        self._require_bursts("samples", samples, burst.length - burst.guard, inner=(None,))
        leading, branches = samples.shape[:-3], samples.shape[-2]
        self._require_branches(branches)
        frames, means = samples.reshape(-1, *samples.shape[-3:]), None
        if symbols is not None:
            shape = self._symbol_shape(leading)
            require_shape("symbols", symbols.mean, shape, "these bursts")
            means = spread_symbols(symbols.mean, symbol_chips(chips, self.spreading, shape))
            means = means.reshape(len(frames), *means.shape[len(leading) :])
        parts = [
            self._estimate(frames[some], [] if means is None else burst._data_runs(self.span, means[some]))
            for some in self._turns(len(frames), burst.blocks)
        ]
        taps, noise_cov = (np.concatenate(part) for part in zip(*parts, strict=True))
        return ArrayEstimate(taps.reshape(leading + taps.shape[1:]), noise_cov.reshape(leading + noise_cov.shape[1:]))

    def _require_branches(self, branches: int) -> None:
        """Refuse a number of antennas that does not suit the ranks, or whose noise the training cannot show."""
        _require_within(self.spatial_rank, branches, "spatial", "antennas")
        if self.channel is not None and (antennas := len(self.channel._true_signatures()[0])) != branches:
            raise tg.InputError(f"the samples have {branches} branches, but the channel has {antennas} antennas")
        count, unknowns = self._matrix.shape
        blocks = self.burst.blocks if self.forgetting is None and self.method != "sb" else 1
        if blocks * (count - unknowns) < branches:
            raise tg.InputError(
                "the estimate of the noise covariance is singular unless blocks x (training samples - unknown taps) "
                f">= antennas, but {blocks} x ({count} - {unknowns}) < {branches}: lengthen the training"
            )

    def _estimate(self, samples: Array, means: list[Run]) -> ArrayEstimate:
        training, (count, unknowns) = self._training(samples), self._matrix.shape
        taps = self._fit_training(training)
        trained = _Fit(taps, None, self._unexplained(training, taps) / (count - unknowns))
        noise_cov = Pool(self.forgetting)(trained.noise_cov)
        fit = self._soft_fit(samples, training, means, noise_cov) if means else trained
        taps = fit.taps.reshape(*fit.taps.shape[:-1], -1, self.span)
        return ArrayEstimate(
            taps if self.method == "fr" else self._projected(taps, fit),
            noise_cov[:, 0] if self.forgetting is None else noise_cov,
        )

    def _soft_fit(self, samples: Array, training: Array, runs: list[Run], noise_cov: Array) -> _Fit:
        """(3.35), with exact products. The samples in which data and training overlap are left out."""
        span, received = self.span, [samples[..., run.clean(self.span)] for run in runs]
        trained = NormalEquations(self._gram.astype(np.complex64), each_row_times(training, self._matrix.conj()))
        data = [NormalEquations.of(run.values, part, span) for run, part in zip(runs, received, strict=True)]
        count = sum(part.shape[-1] for part in received)

        def fitted(equations: NormalEquations) -> tuple[NormalEquations, Array, Array]:
            taps = equations.solve()
            links = taps.reshape(*taps.shape[:-1], -1, span)
            echoes = (convolve(run.values, links, run.values.shape[-1])[..., span - 1 :] for run in runs)
            return equations, taps, np.sum([scatter(a - b) for a, b in zip(received, echoes, strict=True)], axis=0)

        weight: Array | float = 1.0
        equations, taps, missed = fitted(
            functools.reduce(lambda a, b: NormalEquations(*map(np.add, a, b)), data, trained)
        )
        if self.check_priors and (excess := _relative_power(missed / count, noise_cov)).max() > THRESHOLD:
            weight = np.where(excess > THRESHOLD, 1 / np.maximum(excess, 1), 1)
            equations, taps, missed = fitted(functools.reduce(lambda a, b: a.plus(b, weight), data, trained))
        # A data sample enters the estimate with its symbols' power, and so must the noise that is in it.
        chips = np.concatenate([run.values.reshape(*taps.shape[:2], -1) for run in runs], axis=-1)
        power = weight * np.vecdot(chips, chips).real.astype(float)[..., None, None] / chips.shape[-1]
        unexplained = self._unexplained(training, taps) + power * weight * missed
        return _Fit(taps, equations.gram, unexplained / (len(self._matrix) - len(self._gram) + power * count))

    def _projected(self, taps: Array, fit: _Fit) -> Array:
        pool = Pool(0 if self.method == "sb" else self.forgetting)
        metrics = self._metrics if fit.gram is None else stream_metrics(pool(fit.gram), self.span)
        spatial, temporal = (Side(rank, tracker=self.tracker) for rank in (self.spatial_rank, self.temporal_rank))
        if self.channel is not None:
            spatial, temporal = (Side.spanned_by(signatures) for signatures in self.channel._true_signatures())
        if self.method == "sb":
            given = [rank for rank in (self.spatial_rank, self.temporal_rank) if not isinstance(rank, str)]
            spatial = Side(min(*given, taps.shape[2]) if given else "mdl")
        return project_both_sides(
            taps,
            noise_root(pool(fit.noise_cov), taps.shape[2]),
            metrics,
            pool,
            None if self.method == "mb-t" else spatial,
            temporal if self.method in ("mb-t", "mb-st") else None,
        )

    @functools.cached_property
    def _metrics(self) -> Array:
        return stream_metrics(self._gram, self.span)


def _relative_power(covariance: Array, noise_cov: Array) -> Array:
    """The mean power over the branches, once the noise is white and of variance 1, shaped (..., 1, 1)."""
    branches = noise_cov.shape[-1]
    loading = 1e-9 * np.trace(noise_cov, axis1=-2, axis2=-1).real[..., None, None] + 1e-60
    inverse = np.linalg.inv(noise_cov + loading * np.eye(branches))
    return (inverse.conj() * covariance).real.sum(axis=(-2, -1), keepdims=True) / branches


def _require_within(rank: Rank, dimension: int, side: str, unit: str) -> None:
    if not isinstance(rank, str) and rank > dimension:
        raise tg.InputError(f"the {side} rank {rank} is above the dimension: it must be at most the {dimension} {unit}")
