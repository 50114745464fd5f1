"""Channel estimators for the downlink that learn the paths and their Doppler spectrum from the frame itself."""

from typing import ClassVar

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.channels.downlink import PULSE
from turbograph.blocks.estimation.shrinkage import Spikes
from turbograph.blocks.estimation.wiener import PilotEstimator
from turbograph.blocks.spreading.cell import MAX_SPAN, PHASES, CellBlock, as_vectors
from turbograph.blocks.spreading.correlators import require_slot_covariances
from turbograph.engine.messages import Array
from turbograph.errors import require_count

ROUNDS = 3
PROFILE_ROUNDS = 10
DELAYS_PER_CHIP = 8
_QUIET = 4  # Only a few directions can each hold so much of the cell's power that their error is well below 1.
_LEAST_GAIN = 1e-3  # A frame too weak to show any path still gives the RAKE a direction.


class DopplerBayesEstimator(CellBlock):
    r"""Smooths the pilot estimates over a frame, with a subspace and a Doppler spectrum that it learns from them.

    The error of the pilot estimates has about the samples' covariance over NP, independently in each slot. So they are
    whitened by that, and taken by a cosine transform over the slots. Frequency $f$ in direction $k$ then gets the gain

    $$
    g_{fk} = c_k \frac{s_f \lambda_k}{s_f \lambda_k + \sigma_k^2}
    $$

    where the spectrum $s_f$ and the powers $\lambda_k$ are estimated in turns, $\sigma_k^2$ is the error's variance,
    and $c_k$ is the expected squared cosine between the estimated direction and the true one. It needs no statistics
    and assumes no pulse shape. A slot's estimate draws on later slots too.

    Source: the shrinkage is that of Gavish and Donoho, "Optimal shrinkage of singular values" (2017).

    Args:
        cell: The cell, of which only the mobile's spreading factor and pilots are used.

    Inputs:
        fingers: From `FingerBank`, (..., slots, symbols, branches, span).
        sample_cov: From `SlotCovariance`, (..., slots, size, size), where size is branches times span.

    Outputs:
        taps: (..., slots, branches, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import Cell, DopplerBayesEstimator
        >>> fingers = np.full((30, 10, 2, 4), (1 + 1j) / 2**0.5)  # Noiseless pilots through taps of 1.
        >>> taps = DopplerBayesEstimator(Cell([256]))(fingers, np.tile(np.eye(8), (30, 1, 1)))
        >>> taps.shape, round(float(taps.real.mean()), 2)
        ((30, 2, 4), 1.0)
    """

    _empty: ClassVar[float] = (
        1e-3  # Relative to the samples' largest eigenvalue: directions below it lie outside the band.
    )

    def compute(self, fingers: tg.Samples, sample_cov: tg.Values) -> tg.Taps:
        from scipy.fft import dct, idct  # Slow to import.

        estimates = PilotEstimator(self.cell).compute(fingers)
        require_slot_covariances(sample_cov, estimates)
        error = sample_cov.mean(axis=-3, dtype=complex) / self.cell.pilot_chips
        taps = estimates.copy()
        for frame in np.ndindex(estimates.shape[:-3]):
            variances, axes = np.linalg.eigh(error[frame].conj())  # Snapshots are rows here.
            if variances[-1] <= 0:
                continue
            used = variances > self._empty * variances[-1]
            axes, deviations = axes[:, used], np.sqrt(variances[used])
            white = dct(as_vectors(estimates[frame]) @ (axes / deviations), axis=0, norm="ortho")
            pilots = as_vectors(fingers[frame][:, : self.cell.pilots])
            parts, outputs = self._filtered(white, pilots, axes / deviations, adjoint(axes * deviations))
            taps[frame] = (idct(parts, axis=0, norm="ortho") @ outputs).reshape(taps.shape[-3:])
        return taps

    def _filtered(self, white: Array, pilots: Array, whitener: Array, inverse: Array) -> tuple[Array, Array]:
        """For one frame's whitened spectra (slots, used): each direction's filtered spectrum, and its taps as a row."""
        directions, spikes, weights = _subspace(white)
        parts, noise = white @ directions, _error_variances(pilots, whitener @ directions)
        return parts * _gains(np.abs(parts) ** 2, noise, spikes, weights), adjoint(directions) @ inverse


class DelayDopplerEstimator(DopplerBayesEstimator):
    r"""Smooths the pilot estimates over a frame, with a delay profile and a Doppler spectrum that it learns from them.

    It is `DopplerBayesEstimator` with one more assumption: each path has the raised-cosine pulse $a(\tau)$ of WCDMA,
    sampled twice per chip. A few delays and powers are far easier to learn than a subspace. Frequency $f$ of the cosine
    transform over the slots is modelled with the covariance

    $$
    C_f = s_f \sum_d p_d \, a(\tau_d) a(\tau_d)^H + E
    $$

    for delays $\tau_d$ an eighth of a chip apart. The powers $p_d$ and the falling spectrum $s_f$ are fitted in turns
    to raise the likelihood, and then give the Wiener filter. It needs neither the number of paths nor the speed.

    Source: the powers follow the fixed-point rule of Tipping, "Sparse Bayesian learning and the relevance vector
    machine" (2001).

    Args:
        cell: The cell, of which only the mobile's spreading factor and pilots are used.

    Inputs:
        fingers: From `FingerBank`, (..., slots, symbols, 2, span).
        sample_cov: From `SlotCovariance`, (..., slots, 2 span, 2 span).

    Outputs:
        taps: (..., slots, 2, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import Cell, DelayDopplerEstimator, DownlinkTaps, Fading
        >>> taps = DownlinkTaps([3.3], [1], span=8, blocks=30, fading=Fading(0.01))(seed=0)
        >>> fingers = np.repeat(taps[:, None], 10, axis=1) * (1 + 1j) / 2**0.5
        >>> found = DelayDopplerEstimator(Cell([256]))(fingers, np.tile(np.eye(16), (30, 1, 1)))
        >>> bool(np.abs(found - taps).max() < 0.01)
        True
    """

    _empty: ClassVar[float] = 1e-6  # A known pulse is worth fitting down to the rounding of the covariance.

    def compute(self, fingers: tg.Samples, sample_cov: tg.Values) -> tg.Taps:
        self._require_fingers(fingers)
        if fingers.shape[-2] != PHASES:
            raise tg.InputError(
                f"needs fingers at {PHASES} samples per chip, but they have {fingers.shape[-2]} branches"
            )
        require_count("span", fingers.shape[-1], limit=MAX_SPAN)
        return super().compute(fingers, sample_cov)

    def _filtered(self, white: Array, pilots: Array, whitener: Array, inverse: Array) -> tuple[Array, Array]:
        span = len(whitener) // PHASES
        times = (np.arange(span) + np.arange(PHASES)[:, None] / PHASES).ravel()
        pulses = PULSE(times - np.arange((span - 1) * DELAYS_PER_CHIP + 1)[:, None] / DELAYS_PER_CHIP)
        paths = pulses @ whitener
        powers = np.full(len(paths), 1 / np.sum(np.abs(paths) ** 2))
        spectrum = _falling(np.sum(np.abs(white) ** 2 - 1, axis=1)) + 0.01
        for remaining in reversed(range(PROFILE_ROUNDS)):
            strengths, directions = np.linalg.eigh(adjoint(paths) * powers @ paths)
            strengths, parts, seen = np.maximum(strengths, 0), white @ directions, paths @ directions
            noise = np.ones(len(strengths))
            if remaining < PROFILE_ROUNDS // 2:  # By now the strongest directions are those of the paths.
                noise[-_QUIET:] = _error_variances(pilots, whitener @ directions[:, -_QUIET:])
            # One step of Fisher scoring, held to a falling curve.
            slopes = strengths / np.square(np.outer(spectrum, strengths) + noise)
            weights = slopes @ strengths + 1e-300
            spectrum = _falling(np.sum(slopes * (np.abs(parts) ** 2 - noise), axis=1) / weights, weights) + 1e-6
            variances = np.outer(spectrum, strengths) + noise
            solved = parts / variances
            if remaining:
                found = np.vecdot(seen, seen @ (adjoint(solved) * spectrum @ solved)).real
                expected = np.abs(seen) ** 2 @ (spectrum @ (1 / variances))
                # The rule's own exponent of 1 takes twice the rounds.
                powers = powers * np.clip(found / (expected + 1e-300), 1e-6, 1e6) ** 1.5
        return solved * spectrum[:, None], adjoint(seen) * powers @ pulses


def _error_variances(pilots: Array, directions: Array) -> Array:
    """From the scatter of `pilots` (slots, pilots, size). It is below 1 along the paths: codes are orthogonal."""
    return np.clip((pilots @ directions).var(axis=1, ddof=1).mean(axis=0) / pilots.shape[1], 1e-6, 1)


def _falling(values: Array, weights: Array | None = None) -> Array:
    """The nearest sequence that neither rises nor goes below zero. It finds a band's edge with nothing to tune."""
    from scipy.optimize import isotonic_regression  # Slow to import.

    return np.maximum(isotonic_regression(values, weights=weights, increasing=False).x, 0)


def _subspace(white: Array) -> tuple[Array, Spikes, Array]:
    """The directions that stand out, at least one, with each frequency weighted by how much signal it has."""
    weights = np.full(len(white), 1 / len(white))
    for _ in range(ROUNDS):
        values, vectors = np.linalg.eigh(adjoint(white) * weights @ white)
        spikes = Spikes.of(values, 1 / np.sum(weights**2))
        kept = slice(-max(int(np.count_nonzero(spikes.power)), 1), None)
        directions, spikes = vectors[:, kept], Spikes(spikes.power[kept], spikes.alignment[kept])
        shares = spikes.gains + _LEAST_GAIN
        used = weights
        signal = _falling((np.abs(white @ directions) ** 2 - 1) @ shares / shares.sum()) + 1e-9
        weights = signal / (signal + 1)
        weights /= weights.sum()
    return directions, spikes, used


def _gains(energies: Array, noise: Array, spikes: Spikes, weights: Array) -> Array:
    """The Wiener gain of each frequency (rows) in each direction (columns)."""
    shares = spikes.gains + _LEAST_GAIN
    spectrum = _falling((energies - noise) @ shares) + 1e-9
    signal = np.outer(spectrum / (weights @ spectrum), spikes.power + 1 - noise + _LEAST_GAIN)
    return np.maximum(spikes.alignment, _LEAST_GAIN) * signal / (signal + noise)
