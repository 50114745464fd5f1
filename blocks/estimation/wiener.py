"""The WCDMA downlink's pilot estimate, estimates of its covariance, and the Wiener estimates that use them.

Equation numbers are those of Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel
second-order statistics in the context of the wideband CDMA mode of the UMTS".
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
_ROUNDING = 1e-13  # Relative to the largest eigenvalue: below it lies the rounding of single-precision estimates.


class PilotEstimator(CellBlock):
    r"""Estimates the taps of each WCDMA slot by correlation with its pilots.

    With the fingers $f_p$ of the slot's $P$ pilots, which all have the value $s = (1 + j) / \sqrt{2}$,

    $$
    \hat h = \frac{1}{P} \sum_{p=0}^{P-1} s^* f_p.
    $$

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equation (7).

    Args:
        cell: The `Cell`, which gives the spreading factor and the number of pilots.

    Inputs:
        fingers: The output of `FingerBank`, (..., slots, symbols, branches, span).

    Outputs:
        taps: The estimate for each slot, (..., slots, branches, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> fingers = np.full((1, 10, 1, 1), (1 + 1j) / np.sqrt(2)) * [1.0, 0.5]
        >>> tb.PilotEstimator(tb.Cell([256]))(fingers).real.round(2)
        array([[[1. , 0.5]]], dtype=float32)
    """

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
    r"""Estimates the channel's covariance from pilot estimates whose error is assumed to be white.

    The error's variance is taken to be the smallest eigenvalue of the sample covariance over a frame's $M$ slots:

    $$
    \hat\Gamma = \hat\Delta - \lambda_{\min} I, \qquad \hat\Delta = \frac{1}{M} \sum_m \hat h_m \hat h_m^H
    $$

    The error in a loaded WCDMA cell is not white, so `ConsistentCovariance` is the better estimate there. A frame needs
    at least as many slots as there are taps in all branches, and one more if `centred`.

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equation (6).

    Args:
        centred: Whether the mean over the slots is removed first, as Rice fading requires.

    Inputs:
        estimates: The output of `PilotEstimator`, (..., slots, branches, span).

    Outputs:
        channel_cov: $\hat\Gamma$, (..., size, size), where size is branches times span.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.ClassicalCovariance()([[[2.0, 1.0]], [[1.0, 2.0]]]).real.round(2)
        array([[2., 2.],
               [2., 2.]])
    """

    centred: bool = False

    def compute(self, estimates: tg.Taps) -> tg.Values:
        scatter = _Moments.of(estimates, self.centred).scatter
        return scatter - np.linalg.eigvalsh(scatter)[..., :1, None] * np.eye(scatter.shape[-1])


class ConsistentCovariance(CellBlock):
    r"""Estimates the channel's covariance consistently, although the pilot estimates' error is coloured.

    The error's covariance follows from the samples' covariance $\hat R$. Over a frame's $M$ slots, each with $P$ pilots
    of $N$ chips,

    $$
    \hat\Gamma = \frac{1}{M} \sum_m \hat h_m \hat h_m^H - \frac{1}{N P} \hat R.
    $$

    This tends to the true covariance times `1 - cell.power / cell.pilot_chips`. The estimate uses the cell's power only
    if `centred`.

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equations (13) to (16).

    Args:
        cell: The `Cell`, which gives the spreading factor and the number of pilots.
        centred: Whether the mean over the slots is removed first, as Rice fading requires.

    Inputs:
        estimates: The output of `PilotEstimator`, (..., slots, branches, span).
        sample_cov: The output of `SlotCovariance`, (..., slots, size, size), where size is branches times span.

    Outputs:
        channel_cov: $\hat\Gamma$, (..., size, size).

    Examples:
        >>> from turbograph import blocks as tb
        >>> cell = tb.Cell([256])  # 1024 pilot chips in a slot.
        >>> tb.ConsistentCovariance(cell)([[[2.0]], [[-2.0]]], sample_cov=[[[1024.0]], [[1024.0]]]).real
        array([[3.]])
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
    r"""Improves the pilot estimates with the modified Wiener filter, at full or reduced rank.

    For the `rank` largest eigenvalues $\Lambda$ of the channel's covariance $\Gamma$, their eigenvectors $U$, and the
    covariance $\Delta$ of the pilot estimates $\hat h$,

    $$
    \bar h = U \Lambda (U^H \Delta U)^{-1} U^H \hat h,
    $$

    which is $\Gamma \Delta^{-1} \hat h$ at full rank. With both covariances from `downlink_covariances`, this is the
    true Wiener estimate.

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equation (17) and section IV-B.

    Args:
        rank: A number, or a rule. "full" keeps all eigenvectors, and "positive" those with positive eigenvalues. "gap"
            stops where the ratio of an eigenvalue's magnitude to that of the one before it is smallest.
        centred: Whether the mean over the slots is removed first, as Rice fading requires.

    Inputs:
        estimates: The output of `PilotEstimator`, (..., slots, branches, span).
        channel_cov: $\Gamma$, (size, size) or (..., size, size), where size is branches times span.
        estimate_cov: $\Delta$, shaped like `channel_cov`. Without it, the sample covariance over the slots is used.

    Outputs:
        taps: The filtered estimates, (..., slots, branches, span).
        rank: The rank that was used in each frame, (...).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.WienerEstimator()([[[2.0]], [[-2.0]]], channel_cov=[[3.0]]).taps.real.ravel()
        array([ 1.5, -1.5], dtype=float32)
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
