"""From fingers to symbols: the RAKE, and the chip equalizer."""

from typing import NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.estimation.normal_equations import NormalEquations
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.spreading.cell import CellBlock, as_vectors
from turbograph.blocks.spreading.correlators import require_slot_covariances
from turbograph.engine.messages import Array
from turbograph.errors import require_number

_TINY = 1e-100


class Combined(NamedTuple):
    """For a `Demapper`. The variance is measured on the pilots, and takes the taps as true."""

    symbols: tg.Samples  # (..., slots, data), unbiased.
    noise_var: tg.Values  # (..., slots)


class _Combiner(CellBlock):
    def _require_fit(self, fingers: Array, taps: Array) -> None:
        self._require_fingers(fingers)
        require_shape("taps", taps, fingers.shape[:-3] + fingers.shape[-2:], "these fingers")

    def _combined(self, fingers: Array, taps: Array, weights: Array) -> Combined:
        weights = weights / (np.linalg.norm(weights, axis=-1, keepdims=True) + _TINY)
        gain = np.vecdot(weights, as_vectors(taps)).real
        outputs = np.vecdot(weights[..., None, :].astype(np.complex64), fingers.reshape(*fingers.shape[:-2], -1))
        pilots, data = np.split(outputs.astype(complex), [self.cell.pilots], axis=-1)
        # A slot has too few pilots to measure its own noise, and the weights have unit norm in all slots.
        noise = pilots.var(axis=-1, ddof=1).mean(axis=-1, keepdims=True) + _TINY
        gain = np.maximum(gain, 1e-12 * np.sqrt(noise))  # Taps of zero then give LLRs of zero.
        return Combined((data / gain[..., None]).astype(np.complex64), noise / gain**2)


class Rake(_Combiner):
    r"""The RAKE receiver, which combines each symbol's fingers by maximum ratio combining.

    For a symbol's fingers $f$ and its slot's taps $h$, over all branches and delays,

    $$
    \hat x = \frac{h^H f}{h^H h}.
    $$

    Source: Price and Green, "A communication technique for multipath channels" (1958).

    Args:
        cell: The `Cell`, which gives the spreading factor and the number of pilots.

    Inputs:
        fingers: The output of `FingerBank`, (..., slots, symbols, branches, span).
        taps: The true or estimated taps, (..., slots, branches, span).

    Outputs:
        symbols: The unbiased estimates of the data symbols, for a `Demapper`, (..., slots, data).
        noise_var: Their variance, measured on the frame's pilots as if the taps were exact, (..., slots).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> taps, sent = np.array([[[1.0, 0.5]]]), np.arange(10).reshape(1, 10, 1, 1)  # Four pilots come first.
        >>> tb.Rake(tb.Cell([256]))(sent * taps, taps).symbols.real.round(1)
        array([[4., 5., 6., 7., 8., 9.]], dtype=float32)
    """

    def compute(self, fingers: tg.Samples, taps: tg.Taps) -> Combined:
        self._require_fit(fingers, taps)
        return self._combined(fingers, taps, as_vectors(taps))


class ChipEqualizer(_Combiner):
    r"""The chip-level linear MMSE equalizer, which restores the orthogonality of the downlink's codes.

    Its filter is fixed within a slot, so it commutes with despreading and is applied to each symbol's fingers $f$. For
    the slot's taps $h$ and the covariance $R$ of its samples,

    $$
    \hat x = \frac{w^H f}{w^H h}, \qquad w = (R + \delta I)^{-1} h.
    $$

    It needs neither the cell's power nor the noise variance, and it suppresses other cells too.

    Source: Krauss, Zoltowski and Leus, "Simple MMSE equalizers for CDMA downlink to restore chip sequence: comparison
    to zero-forcing and RAKE" (2000).

    Args:
        cell: The `Cell`, which gives the spreading factor and the number of pilots.
        loading: $\delta$ as a fraction of the mean diagonal of $R$, which is nearly singular at two samples per chip.

    Inputs:
        fingers: The output of `FingerBank`, (..., slots, symbols, branches, span).
        taps: The true or estimated taps, (..., slots, branches, span).
        sample_cov: The output of `SlotCovariance`, (..., slots, size, size), where size is branches times span.

    Outputs:
        symbols: The unbiased estimates of the data symbols, for a `Demapper`, (..., slots, data).
        noise_var: Their variance, measured on the frame's pilots as if the taps were exact, (..., slots).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> taps, sent = np.array([[[1.0, 0.5]]]), np.arange(10).reshape(1, 10, 1, 1)  # Four pilots come first.
        >>> fingers = sent * taps + [0, 3]  # The second finger has strong interference.
        >>> tb.ChipEqualizer(tb.Cell([256]))(fingers, taps, [np.diag([1.0, 1000.0])]).symbols.real.round(1)
        array([[4., 5., 6., 7., 8., 9.]], dtype=float32)
    """

    loading: float = 0.01

    def check(self) -> None:
        super().check()
        require_number("loading", self.loading, 1e-4, 1e6)

    def compute(self, fingers: tg.Samples, taps: tg.Taps, sample_cov: tg.Values) -> Combined:
        self._require_fit(fingers, taps)
        require_slot_covariances(sample_cov, taps)
        size = sample_cov.shape[-1]
        power = np.trace(sample_cov, axis1=-2, axis2=-1).real[..., None, None] / size
        gram = (sample_cov * (1 / np.where(power > 0, power, 1))).astype(np.complex64, copy=False)
        gram[..., range(size), range(size)] += self.loading
        weights = NormalEquations(gram, taps.reshape(*taps.shape[:-2], 1, size)).solve()
        return self._combined(fingers, taps, as_vectors(weights))
