"""The Wiener filter over delay and time, which bounds the downlink's linear pilot-aided estimators."""

import functools

import numpy as np
import scipy.special

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.channels.doppler import Fading
from turbograph.blocks.estimation.wiener import covariance_matrices
from turbograph.blocks.spreading.cell import as_vectors
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_SLOTS = 2400  # The correlation over the slots is diagonalized as a dense matrix.
_ROUNDING = 1e-12  # Relative to the largest eigenvalue.


class DopplerWienerEstimator(tg.Block):
    r"""The linear MMSE estimate of a frame's taps from all its pilots, given the true second-order statistics.

    The taps have the covariance $T \otimes \Gamma$, where $T$ is the fading's correlation over the slots, and the pilot
    estimates $\tilde h$ have errors of covariance $E$ that are uncorrelated between slots:

    $$
    \hat h = (T \otimes \Gamma) (T \otimes \Gamma + I \otimes E)^{-1} \tilde h
    $$

    No fixed linear filter of the pilot estimates has a lower MSE, so this is a bound, not a practical receiver.

    Source: Kay, "Fundamentals of Statistical Signal Processing: Estimation Theory" (1993), chapter 12.

    Args:
        fading: The true Rayleigh fading, with its Doppler shift in cycles per slot.
        slots: The number of slots in a frame, up to 2400.

    Inputs:
        estimates: From `PilotEstimator`, (..., slots, branches, span).
        channel_cov: $\Gamma$, (size, size) or one for each frame, where size is branches times span.
        estimate_cov: $\Gamma + E$, shaped likewise. `downlink_covariances` gives both.

    Outputs:
        taps: (..., slots, branches, span).

    Examples:
        >>> from turbograph.blocks import DopplerWienerEstimator, Fading
        >>> static = DopplerWienerEstimator(Fading(doppler=0.0), slots=3)
        >>> static([[[1.0]], [[2.0]], [[5.0]]], [[1.0]], [[2.0]]).real.ravel()
        array([2., 2., 2.], dtype=float32)
    """

    fading: Fading
    slots: int

    def check(self) -> None:
        require_count("slots", self.slots, limit=MAX_SLOTS)
        if self.fading.rice:
            raise tg.InputError("is the Wiener filter of Rayleigh fading only: set rice=0")

    def compute(self, estimates: tg.Taps, channel_cov: tg.Values, estimate_cov: tg.Values) -> tg.Taps:
        if estimates.ndim < 3 or estimates.shape[-3] != self.slots:
            raise tg.InputError(f"estimates must be shaped (..., {self.slots}, branches, span), got {estimates.shape}")
        rows, slow = as_vectors(estimates), self._modes[1]
        gains, analysis, synthesis = self._filter(channel_cov, estimate_cov, rows.shape[:-2], rows.shape[-1])
        taps = slow @ (gains * (slow.T @ (rows @ analysis.conj()))) @ synthesis.swapaxes(-1, -2)
        return taps.astype(np.complex64).reshape(estimates.shape)

    def _mse(self, channel_cov: Array, estimate_cov: Array) -> float:
        """The expected squared error over the channel's energy."""
        gains, analysis, synthesis = self._filter(channel_cov, estimate_cov, (), len(channel_cov))
        explained = self._modes[0] @ gains @ np.sum(synthesis.conj() * (channel_cov @ analysis), axis=0).real
        return float(1 - explained / self.slots / np.trace(channel_cov).real)

    def _filter(
        self, channel_cov: Array, estimate_cov: Array, leading: tuple[int, ...], size: int
    ) -> tuple[Array, Array, Array]:
        """The gains (..., slots, size), and the basis in which both covariances are diagonal, with its dual."""
        channel_cov = covariance_matrices("channel_cov", channel_cov, leading, size)
        variances, axes = np.linalg.eigh(covariance_matrices("estimate_cov", estimate_cov, leading, size))
        is_used = variances > _ROUNDING * np.abs(variances[..., -1:])
        deviations = np.sqrt(np.where(is_used, variances, 1))[..., None, :]
        axes = axes * is_used[..., None, :]
        shares, turn = np.linalg.eigh(adjoint(axes / deviations) @ channel_cov @ (axes / deviations))
        shares = np.clip(shares, 0, 1 - _ROUNDING)[..., None, :]  # The channel's share of each direction's power.
        signal = self._modes[0][:, None] * shares
        return signal / (signal + 1 - shares), axes / deviations @ turn, axes * deviations @ turn

    @functools.cached_property
    def _modes(self) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of T."""
        lags, doppler = np.abs(np.subtract.outer(range(self.slots), range(self.slots))), self.fading.doppler
        if doppler is None:
            return np.ones(self.slots), np.eye(self.slots)
        turns = doppler * np.arange(self.slots)
        correlations = {
            "jakes": scipy.special.j0(2 * np.pi * turns),
            "flat": np.sinc(2 * turns),
            "gaussian": np.exp(-((np.pi * turns) ** 2) / 2),
        }
        powers, vectors = np.linalg.eigh(correlations[self.fading.spectrum][lags])
        return np.maximum(powers, 0), vectors
