"""The WCDMA downlink's pilot estimate, estimates of its covariance, and the Wiener estimates that rest on them.

Equation numbers are those of Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel
second-order statistics in the context of the wideband CDMA mode of the UMTS".

The later blocks take the pilots' `estimates` (..., slots, branches, span), and pool the slots of one frame.
`centred=True` is the conclusion's extension to Rice fading: the mean over the slots is taken out first.
"""

from typing import Literal, NamedTuple, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.shapes import spread
from turbograph.blocks.spreading.cell import PILOT, CellBlock, as_vectors
from turbograph.blocks.spreading.correlators import require_slot_covariances
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count

RankRule = Literal["full", "gap", "positive"]
_ROUNDING = 1e-13  # Of the largest eigenvalue: below it lies the rounding of single-precision estimates.


class PilotEstimator(CellBlock):
    """The correlation estimate (7): fingers to taps (..., slots, branches, span), from each slot's pilots alone."""

    def compute(self, fingers: tg.Samples) -> tg.Taps:
        self._require_fingers(fingers)
        return fingers[..., : self.cell.pilots, :, :].mean(axis=-3) * PILOT.conjugate()


def _require_slots(slots: int, size: int, centred: bool) -> None:
    """Refuse fewer slots than make the estimates' covariance (14) invertible."""
    if slots < size + centred:
        raise tg.InputError(
            f"too few slots: the covariance of {size} taps needs at least {size + centred}, but there are {slots}. "
            "The estimators pilot and bayes work with any number"
        )


class _Moments(NamedTuple):
    mean: Array  # (..., size, 1); zero unless centred.
    deviations: Array  # (..., size, slots)
    scatter: Array  # (14)

    @staticmethod
    def of(estimates: Array, centred: bool, is_inverted: bool = True) -> "_Moments":
        if estimates.ndim < 3:
            raise tg.InputError(f"estimates must be shaped (..., slots, branches, span), got {estimates.shape}")
        columns = as_vectors(estimates).swapaxes(-1, -2)
        size, slots = columns.shape[-2:]
        if is_inverted:
            _require_slots(slots, size, centred)
        mean = columns.mean(axis=-1, keepdims=True) * centred
        columns = columns - mean
        return _Moments(mean, columns, columns @ adjoint(columns) / slots)


class ClassicalCovariance(tg.Block):
    """(6): the estimates' covariance less its smallest eigenvalue, which is right only if their error is white."""

    centred: bool = False

    def compute(self, estimates: tg.Taps) -> tg.Values:
        scatter = _Moments.of(estimates, self.centred).scatter
        return scatter - np.linalg.eigvalsh(scatter)[..., :1, None] * np.eye(scatter.shape[-1])


class ConsistentCovariance(CellBlock):
    """(16): the estimates' covariance less that of the samples, `sample_cov` from `SlotCovariance`, over NP.

    By (13), it tends to the channel's covariance times 1 - cell.power / NP. Only `centred` uses the cell's power.
    """

    centred: bool = False

    def compute(self, estimates: tg.Taps, sample_cov: tg.Values) -> tg.Values:
        mean, _, scatter = _Moments.of(estimates, self.centred, is_inverted=False)
        require_slot_covariances(sample_cov, estimates)
        # The samples' covariance holds the mean's outer product too, which must not be taken out twice.
        error = sample_cov.mean(axis=-3, dtype=complex) - self.cell.power * mean @ adjoint(mean)
        return scatter - error / self.cell.pilot_chips


def rank_by_rule(rule: RankRule, falling: Array) -> Array:
    """The rank, at least 1, for eigenvalues (..., size) in falling order."""
    size = falling.shape[-1]
    if rule == "full" or size == 1:
        return np.full(falling.shape[:-1], size)
    if rule == "positive":
        return np.maximum(np.sum(falling > _ROUNDING * falling[..., :1], axis=-1), 1)
    sizes = np.abs(falling) + 1e-300
    # The eigenvalue that (6) sets to zero would always make the widest gap.
    is_zero = sizes[..., 1:] <= _ROUNDING * sizes[..., :1]
    is_zero[..., :-1] = False
    return 1 + np.argmin(np.where(is_zero, np.inf, sizes[..., 1:] / sizes[..., :-1]), axis=-1)


class WienerEstimate(NamedTuple):
    taps: tg.Taps
    rank: tg.Values


class WienerEstimator(tg.Block):
    """The modified Wiener estimate (17), within the strongest eigenvectors of `channel_cov`.

    `rank` is their number, or a rule: "full" keeps all, "positive" those with positive eigenvalues, and
    "gap", (19), stops where an eigenvalue's size is smallest against that of the one before it.

    `estimate_cov` is the covariance of the estimates; left out, it is measured, as in (14). With both from
    `downlink_covariances`, this is the true Wiener estimate.
    """

    rank: RankRule | int = "full"
    centred: bool = False

    def check(self) -> None:
        if isinstance(self.rank, str):
            require_choice("rank", self.rank, get_args(RankRule))
        else:
            require_count("rank", self.rank)

    def _require_fit(self, slots: int, size: int) -> None:
        """Refuse beforehand a frame that `compute` would refuse."""
        _require_slots(slots, size, self.centred)
        self._require_rank(size)

    def _require_rank(self, size: int) -> None:
        if not isinstance(self.rank, str) and self.rank > size:
            raise tg.InputError(f"the rank {self.rank} is above the number of taps, {size}")

    def compute(
        self, estimates: tg.Taps, channel_cov: tg.Values, estimate_cov: tg.Values | None = None
    ) -> WienerEstimate:
        mean, deviations, measured = _Moments.of(estimates, self.centred, is_inverted=estimate_cov is None)
        leading, size = measured.shape[:-2], measured.shape[-1]
        scatter = measured if estimate_cov is None else covariance_matrices("estimate_cov", estimate_cov, leading, size)
        channel_cov = covariance_matrices("channel_cov", channel_cov, leading, size)
        values, basis = (part[..., ::-1] for part in np.linalg.eigh(channel_cov))
        self._require_rank(size)
        rank = rank_by_rule(self.rank, values) if isinstance(self.rank, str) else np.full(leading, self.rank)
        basis = basis * (np.arange(size) < rank[..., None, None])
        inverse = np.linalg.pinv(adjoint(basis) @ scatter @ basis, _ROUNDING, hermitian=True)
        taps = mean + (basis * values[..., None, :]) @ inverse @ adjoint(basis) @ deviations
        return WienerEstimate(taps.swapaxes(-1, -2).astype(np.complex64, order="C").reshape(estimates.shape), rank)


def covariance_matrices(what: str, given: Array, leading: tuple[int, ...], size: int) -> Array:
    if given.shape[-2:] != (size, size):
        raise tg.InputError(f"{what} is shaped {given.shape}, but must end in ({size}, {size}) for these estimates")
    return spread(what, given.astype(complex), leading, axes=2)
