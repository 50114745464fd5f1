"""All that the receiver takes from the samples: fingers, and a covariance."""

import math
from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.blocks.spreading.cell import SLOT_CHIPS, CellBlock, span_of
from turbograph.blocks.spreading.codes import ovsf_code
from turbograph.blocks.spreading.correlator_kernel import covariance_rows, despread_rows
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_FRAME_VALUES = 1 << 26


def _output(what: str, samples: Array, shape: tuple[int, ...]) -> Array:
    require_count(f"the size of a frame's {what}", samples.shape[-3] * math.prod(shape), limit=MAX_FRAME_VALUES)
    return np.empty(samples.shape[:-2] + shape, np.complex64)


class FingerBank(CellBlock):
    r"""Descrambles and despreads the desired user's symbols at every delay, as the fingers of a RAKE receiver do.

    With that user's code $c$ of length $N$ and the scrambling code $s$, symbol $l$ gives at delay $w$ of branch $b$

    $$
    f_b[l, w] = \frac{1}{N} \sum_{k=0}^{N-1} y_b[l N + k + w] \, c[k] \, s^*[l N + k].
    $$

    This is the symbol times the tap $h_b[w]$, plus interference and noise.

    Source: Price and Green, "A communication technique for multipath channels" (1958).

    Args:
        cell: The users and their codes, a `Cell`.

    Inputs:
        samples: The received slots $y$, (..., slots, branches, 2560 + span - 1).
        scrambling: The scrambling code, (..., slots, 2560).

    Outputs:
        fingers: The correlations $f$, (..., slots, symbols, branches, span).

    Examples:
        >>> from turbograph import blocks as tb
        >>> cell, scrambling = tb.Cell([256, 16]), tb.ScramblingCode(slots=1)(seed=0, frames=1)
        >>> chips = tb.CellSpreader(cell)([[[1, -1, 1, 1, -1, -1]]], scrambling, seed=0)
        >>> fingers = tb.FingerBank(cell)(0.5 * chips[:, :, None], scrambling)  # One branch, with one tap of 0.5.
        >>> fingers[0, 0, cell.pilots :].real.ravel().round(3)
        array([ 0.5, -0.5,  0.5,  0.5, -0.5, -0.5], dtype=float32)
    """

    def compute(self, samples: tg.Samples, scrambling: Annotated[tg.Samples, tg.Aside()]) -> tg.Samples:
        cell, span = self.cell, span_of(samples)
        *leading, branches, _ = samples.shape
        require_shape("scrambling", scrambling, (*leading, SLOT_CHIPS), "these samples")
        rows, fingers = math.prod(leading), _output("fingers", samples, (cell.symbols, branches, span))
        arrays = samples, scrambling, fingers
        room = workspace(sum(array.size for array in arrays) // rows, np.complex64)
        code = ovsf_code(*cell.codes[0])
        despread_rows(*(as_rows(array, rows) for array in arrays), lane_groups(rows), room, code, branches)
        return fingers


class SlotCovariance(tg.Block):
    r"""Computes the sample covariance of the received signal in each WCDMA slot.

    The vector $y_n$ stacks the samples $n$ to $n + \mathrm{span} - 1$ of the first branch, then those of the next, and
    so on:

    $$
    \hat{R} = \frac{1}{2560} \sum_{n=0}^{2559} y_n y_n^H.
    $$

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equation (15), which is the mean of $\hat{R}$ over the
    slots.

    Inputs:
        samples: The received slots, (..., slots, branches, 2560 + span - 1).

    Outputs:
        sample_cov: $\hat{R}$, (..., slots, branches x span, branches x span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> alternating = np.resize([1, -1], (1, 1, 2561))  # One slot and one branch, with a span of 2.
        >>> tb.SlotCovariance()(alternating).real.round(3)
        array([[[ 1., -1.],
                [-1.,  1.]]], dtype=float32)
    """

    def compute(self, samples: tg.Samples) -> tg.Values:
        span = span_of(samples)
        *leading, branches, length = samples.shape
        rows, size = math.prod(leading), branches * span
        covariances = _output("covariances", samples, (size, size))
        room = workspace(branches * length + size * size + 2, np.complex64)
        covariance_rows(as_rows(samples, rows), as_rows(covariances, rows), lane_groups(rows), room, branches, span)
        if not np.isfinite(covariances.diagonal(axis1=-2, axis2=-1)).all():
            raise tg.InputError("the samples are too large for their squares to fit float32")
        return covariances


def require_slot_covariances(sample_cov: Array, taps: Array) -> None:
    """Refuse anything but a `SlotCovariance` for each slot of these taps."""
    size = math.prod(taps.shape[-2:])
    require_shape("sample_cov", sample_cov, (*taps.shape[:-2], size, size), f"taps shaped {taps.shape}")
