"""What happens to a signal between two radios, in float64 and with none of the package's code."""

import numpy as np
from scipy import fft, ndimage

SENT_POWER = 0.04  # Of the modem's samples, outside the guards.
MULTIPATH = {0: 0.7, 1.2: 0.5j, 2.7: -0.35, 8.4: 0.3 + 0.2j, 12.1: -0.15j}  # Amplitudes by delay in symbols.
PROAKIS_B = {0: 0.407, 1: 0.815, 2: 0.407}
PROAKIS_C = {0: 0.227, 1: 0.460, 2: 0.688, 3: 0.460, 4: 0.227}


def through_air(signal, esn0_db=None, *, paths=None, delay=0.0, offset=0.0, ppm=0.0, dc=0.0, gain=1.0, rate=2, seed=0):
    """`delay` counts samples, `offset` is a part of the symbol rate, and `dc` a part of the signal's RMS.

    The paths are scaled so that random symbols in the default pulse keep their power.
    """
    signal = np.concatenate([np.zeros(int(delay)), signal, np.zeros(64 * rate)])
    spectrum = fft.fft(signal, size := fft.next_fast_len(len(signal)))
    turns = -2j * np.pi * fft.fftfreq(size)
    response = sum(a * np.exp(turns * (rate * d + delay % 1)) for d, a in (paths or {0: 1}).items())
    density = 1 + np.cos(np.pi * np.clip((rate * np.abs(fft.fftfreq(size)) - 0.39) / 0.22, 0, 1))
    signal = fft.ifft(spectrum * response) / np.average(np.abs(response) ** 2, weights=density) ** 0.5
    time = np.arange(size)
    if ppm:
        signal = ndimage.map_coordinates(signal, [time * (1 + 1e-6 * ppm)], order=5)
    signal = signal * np.exp(2j * np.pi * offset / rate * time) + dc * SENT_POWER**0.5
    if esn0_db is not None:
        signal += noise(size, seed) * np.sqrt(SENT_POWER * rate / 10 ** (esn0_db / 10))
    return gain * signal


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=2 * count).view(complex) / 2**0.5


def root_raised_cosine(time, roll_off):
    """The textbook's closed form, with unit energy. It is nudged off its poles."""
    time = time + 1e-7
    top = np.sin(np.pi * (1 - roll_off) * time) + 4 * roll_off * time * np.cos(np.pi * (1 + roll_off) * time)
    return top / (np.pi * time * (1 - (4 * roll_off * time) ** 2))


def pulses(symbols, times, roll_off):
    """The baseband signal of the symbols at any times, which count symbol periods from the first one's peak."""
    nearest, padded = np.clip(np.rint(times).astype(int), -17, len(symbols) + 16), np.pad(symbols, 33)
    return sum(padded[nearest + 33 + k] * root_raised_cosine(times - nearest - k, roll_off) for k in range(-16, 17))


def rayleigh(count, spread, rng):
    """A gain of unit power with a Gaussian Doppler spectrum, whose two sigmas are `spread` cycles for each sample."""
    step = max(1, int(0.02 / spread))
    knots = np.arange(0, count + step, step)
    gains = np.exp(2j * np.pi * np.outer(knots, rng.normal(size=64) * spread / 2)) @ noise(64, rng) / 8
    return np.interp(np.arange(count), knots, gains)
