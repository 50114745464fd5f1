"""Carrier offset, timing and clock from known symbols, through the channel's power over delay and Doppler shift.

Frequencies are in cycles for each symbol, and delays in symbols.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from turbograph.engine.messages import Array

PHASES = 4  # Samples in a symbol.
SIGNIFICANCE = 5  # Standard deviations of the noise by which a path must stand out.
WEAKEST_PATH = 0.01  # Relative to the strongest one's power. Below it are the pulse's tails.
DRIFT_SYMBOLS = 6000  # Over this many symbols, the drift that is measured counts as much as the clock so far.


class Alignment(NamedTuple):
    """What to add to a reader's offset, to its position in the middle of the known symbols, and to its clock."""

    offset: float
    delay: float
    drift: float


def align(samples: Array, known: Array, span: int, max_offset: float, doppler: float) -> Alignment | None:
    """From `PHASES` samples a symbol, which reach `span` symbols past both ends of `known`. None without a signal."""
    samples, known = samples / (np.abs(samples).max() + 1e-300), known / np.abs(known).max()
    step = int(np.clip(1 / (8 * (max_offset + doppler) + 1e-9), 1, np.clip(len(known) // 32, 1, 16)))
    taps = _taps(samples, known, span, step)
    doppler = max(doppler, 0.5 / len(known))  # Even a steady carrier has a line of this width.
    power, frequencies = _scattering(taps, step)
    spectrum = np.maximum(power - 2, 0).sum(axis=1)
    candidates = frequencies[np.abs(frequencies) <= max_offset]
    nearness = np.maximum(1 - ((frequencies - candidates[:, None]) / doppler) ** 2, 0)
    near = np.abs(frequencies - candidates[(nearness @ spectrum).argmax()]) <= doppler
    profile = _profile(power[near])
    if not profile.any():
        return None
    spectrum = np.maximum(power[near] @ profile / profile.sum() - 1, 1e-9)
    offset = float(frequencies[near] @ spectrum / spectrum.sum())
    drift = _drift(taps, step, offset, doppler) if len(known) > DRIFT_SYMBOLS / 3 else 0.0
    return Alignment(float(np.clip(offset, -max_offset, max_offset)), _middle(profile, span), drift)


def _taps(samples: Array, known: Array, span: int, step: int) -> Array:
    """The share of each `step` symbols in the least-squares channel estimate, (steps, delays), with unit noise gain."""
    lags, spare = 2 * span + 1, -len(known) % step
    phases = np.pad(samples, (0, PHASES * spare)).astype(np.complex64).reshape(-1, PHASES)
    windows, size = sliding_window_view(phases, step + lags - 1, axis=0)[::step], scipy.fft.next_fast_len(step + lags)
    rows = np.pad(known, (0, spare)).astype(np.complex64).reshape(-1, 1, step)
    correlations = scipy.fft.ifft(scipy.fft.fft(windows, size) * scipy.fft.fft(rows, size).conj())[..., :lags]
    # Short probes that repeat have sidelobes that would be mistaken for paths. Their autocorrelation takes these out.
    padded = np.pad(known, (0, lags))
    autocorrelation = np.array([np.vdot(known, padded[lag : lag + len(known)]) for lag in range(lags)])
    gram = scipy.linalg.toeplitz(autocorrelation / autocorrelation[0])
    solver = np.linalg.inv(gram + 0.05 * np.eye(lags))
    solver /= np.sqrt((solver @ gram @ solver).diagonal().real)[:, None]
    taps = correlations.reshape(-1, lags) @ solver.T.astype(np.complex64)
    return taps.reshape(-1, PHASES, lags).mT.reshape(len(rows), -1)


def _scattering(taps: Array, step: int) -> tuple[Array, Array]:
    """The power (Doppler shifts, delays) in units of the noise's, which fills most of the plane, and those shifts."""
    size = scipy.fft.next_fast_len(2 * len(taps))
    power = np.square(np.abs(scipy.fft.fft(taps, size, axis=0)))
    some = np.sort(power[::2, :: 2 * PHASES + 1], axis=None)
    return power / np.float32(some[len(some) // 2] / np.log(2) + 1e-10 * power.max() + 1e-30), scipy.fft.fftfreq(
        size, step
    )


def _profile(power: Array) -> Array:
    """The power delay profile, with zeros where there is only noise."""
    looks = max(len(power) / 2, 1)  # The spectrum is oversampled twice.
    profile = power.mean(axis=0) - 1
    noise = SIGNIFICANCE / looks**0.5 + SIGNIFICANCE**2 / 3 / looks  # The second term is for the tail of few looks.
    return np.maximum(profile - max(noise, WEAKEST_PATH * profile.max()), 0)


def _middle(profile: Array, span: int) -> float:
    """The delay, among those at the sampling phase with the most energy, that leaves even room around the paths."""
    delays = np.arange(len(profile)) / PHASES - span
    profile = profile * (np.abs(delays - delays[profile.argmax()]) <= max(span - 3, 1))  # No window holds the others.
    phase = np.angle(profile @ np.exp(2j * np.pi * delays)) / (2 * np.pi)  # The estimator of Oerder and Meyr.
    candidates = phase + np.arange(-span, span + 1)
    # A window of an even number of taps has one more before its middle than after it.
    distances = (delays - candidates[:, None] + (span + 1) % 2 / 2) / (span / 2)
    return float(candidates[(1 / (1 + distances**8) @ np.sqrt(profile)).argmax()])


def _drift(taps: Array, step: int, offset: float, doppler: float) -> float:
    """From the shift between the power delay profiles of the two halves."""
    profiles = []
    for half in np.array_split(taps, 2):
        power, frequencies = _scattering(half, step)
        profiles.append(np.sqrt(_profile(power[np.abs(frequencies - offset) <= max(doppler, frequencies[1])])))
    before, at, after = (profiles[0] @ np.roll(profiles[1], -shift) for shift in (-2, 0, 2))
    if not at > max(before, after) / 2 or 2 * at <= before + after:
        return 0.0
    shift, symbols = np.clip((after - before) / (2 * at - before - after) / PHASES, -0.5, 0.5), len(taps) * step
    return float(2 * shift * symbols / (symbols**2 + DRIFT_SYMBOLS**2))
