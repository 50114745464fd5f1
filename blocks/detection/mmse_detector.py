"""The soft-in soft-out linear MMSE multiuser detector."""

from dataclasses import field

import turbograph as tg
from turbograph.blocks.channels.moving import require_fixed
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.detection.linear_detector import estimate_streams, whitened
from turbograph.blocks.detection.mmse_equalizer import MARGIN, Window, checked_window, prior_symbols
from turbograph.blocks.detection.prior_check import checked_symbols, variance_ceiling
from turbograph.blocks.modulation.mapping import Modulated, extrinsic_llrs, require_prior_fits
from turbograph.blocks.spreading.codes import MAX_FACTOR
from turbograph.blocks.spreading.spreader import symbol_chips
from turbograph.engine.messages import Array
from turbograph.errors import require_count


class MultiuserDetector(Modulated):
    r"""The exact linear MMSE detector with a priori information, for CDMA and MIMO.

    Each symbol has a signature $s_i$, which is its chips convolved with its taps to all branches. The priors give it a
    mean $m_i$ and a variance $v_i$. In noise with the covariance $Q$, its unbiased estimate is

    $$
    \hat x_i = \frac{f_i^H (y - \sum_{j \ne i} s_j m_j)}{f_i^H s_i}, \qquad
    f_i = (Q + \sum_{j \ne i} v_j s_j s_j^H)^{-1} s_i.
    $$

    Without a prior this is the linear MMSE block detector, and with a `spreading` of 1 it detects plain MIMO. The time
    is linear in the number of symbols, and the whole block is both better and faster than a window.

    Source: Wang and Poor, "Iterative (turbo) soft interference cancellation and decoding for coded CDMA" (1999).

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
        >>> tb.MultiuserDetector("bpsk")([[0.5], [-0.5]], taps=[[[1], [0.5]], [[0.5], [1]]], noise_var=0.1).round(1)
        array([[ 17.4],
               [-17.4]], dtype=float32)
    """

    spreading: int = 1
    window: Window = None
    check_priors: bool = field(default=False, kw_only=True)
    mimo = True

    def check(self) -> None:
        super().check()
        require_count("spreading", self.spreading, limit=MAX_FACTOR)
        object.__setattr__(self, "window", checked_window(self.window))

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values | None = None,
        prior: tg.Prior | None = None,
        chips: tg.Values | None = None,
        noise_cov: tg.Values | None = None,
    ) -> tg.Extrinsic:
        shape = self._symbol_shape(samples, taps)
        require_prior_fits(self._alphabet, prior, shape)
        codes = symbol_chips(chips, self.spreading, shape)
        received, links = whitened(samples, taps, noise_var, noise_cov)
        known = prior_symbols(self._alphabet, prior, (len(received), *shape[-2:]))
        codes = codes.reshape(-1, *codes.shape[-3:])
        if prior is not None:
            known = self._checked(received, links, codes, known)
        estimate, precision = self._estimate(received, links, codes, known)
        return extrinsic_llrs(self._alphabet, estimate.reshape(shape), precision, prior)

    def _checked(
        self, samples: Array, taps: Array, chips: Array, known: tg.SoftSymbols, parts: int = 1
    ) -> tg.SoftSymbols:
        """`known` after any check of the priors, if each stream carries one of a symbol's `parts`."""
        if not self.check_priors:
            return known
        return checked_symbols(samples, taps, chips, known, variance_ceiling(self._alphabet) / parts)

    def _estimate(self, samples: Array, taps: Array, chips: Array, known: tg.SoftSymbols) -> tuple[Array, Array]:
        return estimate_streams(samples, taps, chips, known, self._window_for(taps, chips))

    def _window_for(self, taps: Array, chips: Array) -> tuple[int, int] | None:
        interval = chips.shape[-1]
        return (
            (-(-MARGIN // interval), -(-(taps.shape[-1] + MARGIN) // interval))
            if self.window == "auto"
            else self.window
        )

    def _symbol_shape(self, samples: Array, taps: Array) -> tuple[int, ...]:
        return stream_shape(samples, taps, self.spreading)


def stream_shape(samples: Array, taps: Array, spreading: int) -> tuple[int, ...]:
    """The shape (..., streams, n) of the symbols that have left these samples."""
    if samples.ndim < 2 or taps.ndim < 3 or taps.shape[-3] != samples.shape[-2]:
        raise tg.InputError(
            "the samples are (..., branches, time) and the taps are (..., branches, streams, delay), "
            f"but they are shaped {samples.shape} and {taps.shape}"
        )
    require_fixed(taps.shape[:-3], samples.shape[:-2], "a detector of several streams needs one set for each block")
    span = require_count("the number of taps", taps.shape[-1], limit=MAX_TAPS)
    n, spare = divmod(samples.shape[-1] - span + 1, spreading)
    if n < 1 or spare:
        raise tg.InputError(
            f"{samples.shape[-1]} samples do not fit: n symbols of {spreading} chips through {span} taps "
            f"give {spreading} n + {span - 1}"
        )
    return (*samples.shape[:-2], taps.shape[-2], n)
