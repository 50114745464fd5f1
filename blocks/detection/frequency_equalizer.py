"""The soft MMSE equalizer in the frequency domain, for long channels."""

from dataclasses import field
from typing import Literal

import numpy as np
from scipy import fft

import turbograph as tg
from turbograph.blocks.channels.moving import require_fixed
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.detection.linear_equalizer import require_in_range, unit_noise
from turbograph.blocks.detection.mmse_equalizer import block_rows, prior_symbols, rotation_rows, symbol_shape
from turbograph.blocks.detection.prior_check import THRESHOLD, variance_ceiling
from turbograph.blocks.detection.staging_kernel import TINY
from turbograph.blocks.modulation.mapping import Modulated, extrinsic_llrs, require_prior_fits
from turbograph.blocks.shapes import sample_levels
from turbograph.engine.messages import Array
from turbograph.errors import require_count, warn


class FrequencyEqualizer(Modulated):
    r"""The linear MMSE equalizer with a priori information in the frequency domain, for long channels.

    A guard or a cyclic prefix makes the convolution circular, so the time hardly grows with the number of taps. For the
    spectra $Y$ of the samples, $H$ of the taps and $M$ of the prior means $m$, and the block's mean prior variance
    $\bar v$,

    $$
    \hat x = m + \frac{\mathrm{IDFT}(F (Y - H M))}{\mathrm{mean}(F H)}, \qquad F = \frac{H^*}{N_0 + \bar v |H|^2}.
    $$

    As in `AverageEqualizer`, each estimate's variance is computed from the actual priors of its neighbours. For real
    symbols without `chips`, the filter is widely linear. The taps and the noise must be constant within a block.

    Source: Tuechler and Hagenauer, "Linear time and frequency domain turbo equalization" (2001).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        prefix: The length P of the `CyclicPrefix` that was sent before the n symbols. With 0, the block lies between
            guards. With "removed", the samples are just the n of a circular convolution.
        check_priors: Whether to raise the variances of priors that the samples contradict, as `MMSEEqualizer` does.
            Pass True in a turbo loop.

    Inputs:
        samples: The full convolution with W taps, (..., P + n + W - 1). With a prefix, only the n after it are used.
        taps: (W,) or (..., W).
        noise_var: One number, or one for each frame or block.
        prior: The a priori LLRs, (..., m n) for m bits in a symbol.
        chips: Known rotations of magnitude 1 that multiplied the symbols, (n,), (blocks, n) or (..., n).

    Outputs:
        extrinsic: The extrinsic LLRs, (..., m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.FrequencyEqualizer("bpsk")([1.0, -0.5, -0.5], taps=[1.0, 0.5], noise_var=1.0).round(1)
        array([ 3.8, -3.8], dtype=float32)
    """

    prefix: int | Literal["removed"] = 0
    check_priors: bool = field(default=False, kw_only=True)
    mimo = False

    def check(self) -> None:
        super().check()
        if self.prefix != "removed":
            require_count("prefix", self.prefix, least=0)

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values,
        prior: tg.Prior | None = None,
        *,
        chips: tg.Values | None = None,
    ) -> tg.Extrinsic:
        require_fixed(taps.shape[:-1], samples.shape[:-1], "a filter in the frequency domain is the same for all of it")
        if sample_levels(noise_var, samples.shape) is not None:
            raise tg.InputError(
                "a filter in the frequency domain needs the same noise_var for a whole block: the equalizers window, "
                "block, ep and map take one for each sample"
            )
        used, n, size = self._circular(samples, taps)
        alphabet, shape = self._alphabet, (*samples.shape[:-1], n)
        require_prior_fits(alphabet, prior, shape)
        rows, links, noise = block_rows(used, taps, noise_var)
        mean, variance = (part.reshape(-1, n) for part in prior_symbols(alphabet, prior, shape))
        turns = None if chips is None else rotation_rows(chips, shape)
        ceiling = variance_ceiling(alphabet) if self.check_priors and prior is not None else None

        scale, is_sharp = unit_noise(links, noise)
        estimate, precision = np.empty_like(mean), np.empty_like(variance)
        for chosen, real in [(~is_sharp, np.float32), (is_sharp, np.float64)]:
            if not chosen.any():
                continue
            own, gain = slice(None) if chosen.all() else chosen, scale[chosen, None].astype(real)
            symbols = tg.SoftSymbols(mean[own] * real(1), variance[own].astype(real))
            with np.errstate(over="ignore", invalid="ignore"):  # `require_in_range` then names the cause.
                estimate[own], precision[own] = _estimate(
                    _wrapped(rows[own] * gain, size),
                    _wrapped(links[own] * gain, size),
                    symbols,
                    None if turns is None else turns[own],
                    alphabet._is_real,
                    ceiling,
                )
        require_in_range(estimate)
        return extrinsic_llrs(alphabet, estimate.reshape(shape), precision, prior)

    def _circular(self, samples: Array, taps: Array) -> tuple[Array, int, int]:
        """The samples of a circular convolution, the number of symbols, and its period."""
        if self.prefix == "removed":
            require_count("the number of taps", taps.shape[-1], limit=MAX_TAPS)
            return samples, samples.shape[-1], samples.shape[-1]
        n, memory = symbol_shape(samples, taps)[-1] - self.prefix, taps.shape[-1] - 1
        if not self.prefix:  # Further zeros in the guard make the transform faster.
            return samples, n, fft.next_fast_len(samples.shape[-1], real=True)
        if n < self.prefix:
            raise tg.InputError(
                f"{samples.shape[-1]} samples are too few: a prefix of {self.prefix} and n >= {self.prefix} symbols "
                f'through {memory + 1} taps give n + {self.prefix + memory}. For just n samples, pass prefix="removed"'
            )
        if self.prefix < memory:
            warn(
                f"the cyclic prefix of {self.prefix} is shorter than the channel's memory of {memory}: the equalizer "
                "does not count the interference that this leaves"
            )
        return samples[..., self.prefix : self.prefix + n], n, n


def _wrapped(values: Array, size: int) -> Array:
    """Rows of length `size`: filled up with zeros, or with what lies beyond added to their start."""
    wrapped = np.zeros((len(values), size), values.dtype)
    for start in range(0, values.shape[1], size):
        piece = values[:, start : start + size]
        wrapped[:, : piece.shape[1]] += piece
    return wrapped


def _power(values: Array) -> Array:
    return np.square(values.real) + np.square(values.imag)


def _estimate(
    samples: Array, taps: Array, symbols: tg.SoftSymbols, chips: Array | None, is_real: bool, ceiling: float | None
) -> tuple[Array, Array]:
    """What `estimate_symbols` gives, for a circular convolution in noise of variance 1. Its other symbols are zeros."""
    size, n, is_wide = samples.shape[1], symbols.mean.shape[1], is_real and chips is None
    mean, variance = symbols.mean if chips is None else symbols.mean * chips, symbols.variance
    response = fft.fft(taps)
    residual = fft.fft(samples) - response * fft.fft(mean, size)
    if ceiling is not None:
        variance = _checked(_power(fft.ifft(residual)), _power(taps), variance, ceiling)
    gram = _power(response)
    if is_wide:  # Real symbols see the real part of H'H, in half the noise.
        gram, variance = (gram + np.roll(gram[:, ::-1], 1, axis=1)) / 2, 2 * variance

    weights = 1 / (1 + variance.mean(axis=1, keepdims=True) * gram)
    gain = (weights * gram).mean(axis=1, keepdims=True)
    weights /= np.maximum(gain, TINY)
    estimate = mean + fft.ifft(residual * response.conj() * weights)[:, :n]
    passed = weights * gram
    noise = np.where(gain > TINY, (passed * weights).mean(axis=1, keepdims=True), 1 / TINY)
    leaks = fft.ifft(passed)
    leaks[:, 0] = 0
    interference = fft.irfft(fft.rfft(_power(leaks)) * fft.rfft(variance, size), size)[:, :n]
    if is_real and chips is not None:  # The real part of a leak z counts as 2 Re(z)^2 = |z|^2 + Re(z^2).
        interference += (fft.ifft(fft.fft(leaks**2) * fft.fft(variance * chips**2, size))[:, :n] / chips**2).real
    return estimate if chips is None else estimate / chips, 1 / (noise + np.maximum(interference, 0))


def _checked(found: Array, powers: Array, variance: Array, ceiling: float) -> Array:
    """The variances of `checked_symbols`, from the powers of the residual and of the taps."""
    size, spectrum = found.shape[1], fft.rfft(powers)
    excess = fft.rfft(found - THRESHOLD) - THRESHOLD * spectrum * fft.rfft(variance, size)
    fit = fft.irfft(excess * spectrum.conj(), size)[:, : variance.shape[1]]
    norm = np.square(powers).sum(axis=1, keepdims=True) + TINY
    return np.maximum(np.minimum(variance + fit / norm, ceiling), variance)
