"""How the amplitudes of a channel's paths change from block to block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import scipy.special

import turbograph as tg
from turbograph.blocks.sources.draws import gaussian
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count, require_number

Spectrum = Literal["jakes", "flat", "gaussian"]
LIGHT_KMH = 1_079_252_848.8
GAUSSIAN_REACH = 2.5  # In frequency spreads. Beyond five standard deviations lies 6e-7 of the power.
MAX_TONES = 1 << 24  # For all paths of a frame together.


def doppler_hz(speed_kmh: float, carrier_hz: float = 2e9) -> float:
    r"""Computes the maximum Doppler shift of a moving terminal.

    For the speed $v$, the carrier frequency $f_c$ and the speed of light $c$, it is

    $$
    f_D = f_c \, v / c.
    $$

    Source: Tse and Viswanath, "Fundamentals of Wireless Communication" (2005).

    Args:
        speed_kmh: The speed $v$, in km/h.
        carrier_hz: The carrier frequency $f_c$, in Hz.

    Returns:
        $f_D$, in Hz. Multiply it by the duration of a block for the `doppler` of `Fading`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> round(tb.doppler_hz(50), 1)
        92.7
    """
    return require_number("speed_kmh", speed_kmh, least=0) / LIGHT_KMH * require_number("carrier_hz", carrier_hz, 0)


@dataclass(frozen=True)
class Fading:
    r"""Describes how the amplitudes of a channel's paths fade from block to block.

    Each path has an independent complex Gaussian process $g$ of unit power. At a lag of $k$ blocks its autocorrelation
    is $J_0(2 \pi \nu k)$ for the "jakes" spectrum, $\mathrm{sinc}(2 \nu k)$ for the "flat" one, and
    $e^{-(\pi \nu k)^2 / 2}$ for the "gaussian" one. A path with the Rice factor $K$ also has a line-of-sight component,
    whose phase $\phi$ is drawn for each frame. Its amplitude in block $l$ is

    $$
    \alpha[l] = \frac{g[l] + \sqrt{K} \, e^{j (\phi + 2 \pi d \nu l)}}{\sqrt{1 + K}}.
    $$

    Source: Clarke, "A statistical theory of mobile-radio reception" (1968); Jakes, "Microwave Mobile Communications"
    (1974).

    Args:
        doppler: The maximum Doppler shift $\nu$, in cycles per block. For the "gaussian" spectrum it is the frequency
            spread, which is twice the standard deviation. With None, $g$ is independent from block to block.
        spectrum: The Doppler spectrum, which is "jakes", "flat" or "gaussian".
        rice: The linear K-factor of the first path. The other paths are Rayleigh.
        direct: The cosine $d$ of the angle between the line of sight and the motion, from -1 to 1. It also applies to a
            `Multipath` that has K-factors of its own.

    Examples:
        >>> from turbograph import blocks as tb
        >>> h = tb.ChannelTaps("flat", blocks=2, fading=tb.Fading(doppler=0.3))(seed=0, frames=2000)
        >>> round(float((h[:, 0] * h[:, 1].conj()).real.mean()), 1)  # J0(0.6 pi) is 0.29.
        0.3
    """

    doppler: float | None = None
    spectrum: Spectrum = "jakes"
    rice: float = 0.0
    direct: float = 0.0

    def __post_init__(self) -> None:
        if self.doppler is not None:
            require_number("doppler", self.doppler, 0, 100)
        require_choice("spectrum", self.spectrum, get_args(Spectrum))
        require_number("rice", self.rice, least=0)
        if require_number("direct", self.direct, -1, 1) and self.doppler is None:
            raise tg.InputError("direct is a fraction of the maximum Doppler shift, so it needs a doppler")

    def _amplitudes(self, blocks: int, paths: int, rng: tg.Random, rice: Sequence[float] | None = None) -> Array:
        """complex64, shaped (frames, blocks, paths). `rice` has the K-factors of a profile."""
        if self.doppler is None:
            scattered = gaussian((blocks, paths), rng)
        else:
            # Gaussian weights on tones so close that their sum repeats only after eight frames or more.
            reach = self.doppler * (GAUSSIAN_REACH if self.spectrum == "gaussian" else 1)
            count = 64 + math.ceil(16 * reach * blocks)
            require_count("the number of Doppler tones, 16 doppler blocks paths,", count * paths, limit=MAX_TONES)
            weights = gaussian((paths, count), rng) * np.sqrt(self._tone_powers(count))
            scattered = _sum_of_tones(weights, 2 * reach / count, blocks).swapaxes(-1, -2)
        if factors := {path: factor for path, factor in enumerate(rice or [self.rice]) if factor}:
            phases = rng.draw(lambda generator: generator.random((len(factors), 1)))
            turns = phases + self.direct * (self.doppler or 0) * np.arange(blocks)
            for (path, factor), steady in zip(
                factors.items(), np.moveaxis(np.exp(2j * np.pi * turns), -2, 0), strict=True
            ):
                if math.isinf(factor):
                    scattered[..., path] = steady
                else:
                    scattered[..., path] += math.sqrt(factor) * steady
                    scattered[..., path] /= math.sqrt(1 + factor)
        return np.ascontiguousarray(scattered, np.complex64)

    def _tone_powers(self, count: int) -> Array:
        """The spectrum's integral over each of `count` equal bands, which is finite even at Jakes' poles."""
        edges = np.linspace(-1, 1, count + 1)
        if self.spectrum == "gaussian":
            return np.diff(scipy.special.ndtr(2 * GAUSSIAN_REACH * edges))
        return np.diff(np.arcsin(edges) / np.pi if self.spectrum == "jakes" else edges / 2)


def _sum_of_tones(weights: Array, spacing: float, length: int) -> Array:
    """`length` samples of tones `spacing` apart and centred on zero, by Bluestein's chirp transform.

    A plain FFT would tie the spacing to the length, and leave slow fading with a single tone.
    """
    count = weights.shape[-1]
    centre, size = (count - 1) / 2, 1 << (count + length - 2).bit_length()

    def chirp(steps: Array) -> Array:
        return np.exp(1j * np.pi * spacing * steps**2)

    spectrum = np.fft.fft(weights * chirp(np.arange(count) - centre), size)
    spectrum *= np.fft.fft(chirp(np.arange(1 - count, length) + centre).conj(), size)
    return np.fft.ifft(spectrum)[..., count - 1 : count - 1 + length] * chirp(np.arange(length))
