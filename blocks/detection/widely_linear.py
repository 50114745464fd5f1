"""Detectors that also look at the conjugate of the samples: for real symbols, and for Alamouti's code."""

import numpy as np

import turbograph as tg
from turbograph.blocks.detection.linear_detector import estimate_real_streams, estimate_streams, whitened
from turbograph.blocks.detection.mmse_detector import MultiuserDetector
from turbograph.blocks.detection.mmse_equalizer import prior_symbols
from turbograph.blocks.framing.antennas import alamouti
from turbograph.blocks.modulation.mapping import extrinsic_llrs, require_prior_fits
from turbograph.blocks.spreading.spreader import symbol_chips
from turbograph.engine.messages import Array


class WidelyLinearDetector(MultiuserDetector):
    r"""A `MultiuserDetector` that filters the real and imaginary parts of the samples as separate branches.

    For real symbols $x$, such as BPSK, with the signatures $S$, the model becomes

    $$
    \mathrm{Re} \, y = (\mathrm{Re} \, S) x + \mathrm{Re} \, w, \qquad
    \mathrm{Im} \, y = (\mathrm{Im} \, S) x + \mathrm{Im} \, w,
    $$

    which doubles the dimensions in which interference can be suppressed. Complex symbols are taken as circular, and
    then the linear detector is already the best widely linear one.

    Source: Picinbono and Chevalier, "Widely linear estimation with complex data" (1995).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        spreading: The number of chips in a symbol.
        window: The symbol intervals (before, after) a symbol's own that its filter uses, "auto" for the channel and 7
            chips on each side, or None for the whole block.
        check_priors: Whether to raise the variances of priors that the samples contradict, as `MMSEEqualizer` does.
            Pass True in a turbo loop.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., branches, n spreading + W - 1).
        taps: (branches, streams, W) or (..., branches, streams, W).
        noise_var: One number, or one for each frame or block.
        prior: The a priori LLRs, (..., streams, m n) for m bits in a symbol.
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).

    Outputs:
        extrinsic: The extrinsic LLRs, (..., streams, m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> taps = [[[1], [1j]]]  # Two users in quadrature at one antenna.
        >>> tb.WidelyLinearDetector("bpsk")([[1 - 1j]], taps, noise_var=0.1).round(1)
        array([[ 40.],
               [-40.]], dtype=float32)
    """

    def _estimate(self, samples: Array, taps: Array, chips: Array, known: tg.SoftSymbols) -> tuple[Array, Array]:
        if self._alphabet._is_real:
            return estimate_real_streams(samples, taps, chips, known, self._window_for(taps, chips))
        return super()._estimate(samples, taps, chips, known)


class AlamoutiDetector(MultiuserDetector):
    """The MMSE detector with a priori information for users with an `AlamoutiEncoder` and a `Spreader`.

    A user's two antennas, with the signatures $s_1$ and $s_2$ in a pair's first interval and $s_1'$ and $s_2'$ in its
    second, send the symbols $a$ and $b$ as

    $$
    s_1 a + s_2 b - s_1' b^* + s_2' a^*.
    $$

    Multipath mixes the symbols with their conjugates, so the detector is widely linear: it is `MultiuserDetector` for
    the real and imaginary parts of $a$ and $b$. The taps and chips have two streams for each user.

    Source: Alamouti, "A simple transmit diversity technique for wireless communications" (1998); for `stacked`, Buzzi,
    "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code DS/CDMA systems"
    (2006), equation (51).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        spreading: The number of chips in a symbol.
        window: As in `MultiuserDetector`, but counted in pairs of symbols.
        stacked: Whether to use Buzzi's linear filter, for real symbols on real chips and without a `window`. It takes
            the two intervals from a pair's first symbol on, and the conjugate of the two from its second.
        check_priors: Whether to raise the variances of priors that the samples contradict, as `MMSEEqualizer` does.
            Pass True in a turbo loop.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., branches, n spreading + W - 1).
        taps: (branches, streams, W) or (..., branches, streams, W).
        noise_var: One number, or one for each frame or block.
        prior: The a priori LLRs, (..., users, m n) for m bits in a symbol.
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).

    Outputs:
        extrinsic: The extrinsic LLRs, (..., users, m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> first, second = tb.AlamoutiEncoder()([[1, -1]])
        >>> tb.AlamoutiDetector("bpsk")([first + 0.5 * second], taps=[[[1], [0.5]]], noise_var=1.0).round(1)
        array([[ 5., -5.]], dtype=float32)
    """

    stacked: bool = False

    def check(self) -> None:
        super().check()
        if self.stacked and (self.window is not None or not self._alphabet._is_real):
            raise tg.InputError("stacked=True is for real symbols, and takes no window")

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values | None = None,
        prior: tg.Prior | None = None,
        chips: tg.Values | None = None,
        noise_cov: tg.Values | None = None,
    ) -> tg.Extrinsic:
        *leading, antennas, n = sent = self._symbol_shape(samples, taps)
        if antennas % 2 or n % 2:
            raise tg.InputError(
                f"Alamouti's code needs two antennas for each user and pairs of symbols, but there are {antennas} "
                f"streams of {n} symbols"
            )
        shape = (*leading, antennas // 2, n)
        require_prior_fits(self._alphabet, prior, shape)
        received, links = whitened(samples, taps, noise_var, noise_cov)
        codes = symbol_chips(chips, self.spreading, sent)
        codes = codes[..., np.arange(n) % codes.shape[-2], :].reshape(len(received), antennas // 2, 2, n // 2, 2, -1)
        known = prior_symbols(self._alphabet, prior, (len(received), *shape[-2:]))
        estimate, precision = self._estimate_pairs(received, links, codes, known, has_prior=prior is not None)
        return extrinsic_llrs(self._alphabet, estimate.reshape(shape), precision, prior)

    def _estimate_pairs(
        self, samples: Array, taps: Array, codes: Array, known: tg.SoftSymbols, has_prior: bool
    ) -> tuple[Array, Array]:
        """A pair is one long interval, and each real part of its symbols a stream that feeds both antennas."""
        (rows, users, n), is_real = known.mean.shape, self._alphabet._is_real
        units = np.array([[1, 0], [0, 1]] if is_real else [[1, 0], [1j, 0], [0, 1], [0, 1j]], np.complex64)
        parts = len(units) // 2
        patterns = alamouti(units).reshape(len(units), 2, 1, 2, 1)
        chips = (codes[:, :, None] * patterns).reshape(rows, -1, n // 2, 2 * self.spreading)
        links = np.repeat(taps.reshape(*taps.shape[:2], users, 1, -1), len(units), axis=3)
        links = links.reshape(*taps.shape[:2], -1, taps.shape[-1])

        def to_streams(values: Array) -> Array:
            return values.reshape(rows, users, n // 2, -1).swapaxes(2, 3).reshape(rows, -1, n // 2)

        def to_symbols(values: Array) -> Array:
            return values.reshape(rows, users, -1, n // 2).swapaxes(2, 3).reshape(rows, users, n, parts)

        mean = np.stack([known.mean.real, known.mean.imag][:parts], axis=-1).astype(np.complex64)
        streams = tg.SoftSymbols(to_streams(mean), to_streams(np.repeat(known.variance / parts, parts, axis=-1)))
        if has_prior:
            streams = self._checked(samples, links, chips, streams, parts)
        if self.stacked:
            found = self._estimate_stacked(samples, links, chips, streams)
        else:
            found = estimate_real_streams(samples, links, chips, streams, self._window_for(links, chips))
        estimate, precision = map(to_symbols, found)
        if is_real:
            return estimate[..., 0], precision[..., 0]
        variance = np.mean(1 / np.maximum(precision, 1e-30), axis=-1)
        return estimate[..., 0].real + 1j * estimate[..., 1].real, 1 / variance

    def _estimate_stacked(
        self, samples: Array, taps: Array, chips: Array, known: tg.SoftSymbols
    ) -> tuple[Array, Array]:
        """Delay the samples by two symbols and their conjugate by one: (51) is then the long interval after a pair."""
        if chips.imag.any():
            raise tg.InputError("stacked=True is for real chips")

        def stacked(values: Array) -> Array:
            others = [(0, 0)] * (values.ndim - 1)
            halves = [(values, (2 * self.spreading, 0)), (values.conj(), (self.spreading, self.spreading))]
            return np.concatenate([np.pad(half, [*others, delay]) for half, delay in halves], axis=1)

        return estimate_streams(stacked(samples), stacked(taps), chips, known, window=(-1, 1))
