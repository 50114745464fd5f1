"""The cyclic prefix of a single-carrier block."""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph.engine.messages import Array, map_arrays
from turbograph.errors import require_count


class CyclicPrefix(tg.Block):
    r"""Prepends a copy of the last symbols of each single-carrier block.

    If the channel has at most $P + 1$ taps, the $n$ samples after a prefix of length $P$ are a circular convolution, as
    `FrequencyEqualizer` needs. The output is

    $$
    y[k] = x[(k - P) \bmod n], \quad k = 0, \ldots, P + n - 1.
    $$

    Source: Falconer, Ariyavisitakul, Benyamin-Seeyar and Eidson, "Frequency domain equalization for single-carrier
    broadband wireless systems" (2002).

    Args:
        length: The length $P$ of the prefix, from 1 to n.

    Inputs:
        symbols: Symbols or soft symbols, (..., n).

    Outputs:
        symbols: The same kind of message, (..., length + n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.CyclicPrefix(1)([1, 2, 3]).real
        array([3., 1., 2., 3.], dtype=float32)
    """

    length: int
    passes_silence = True

    def check(self) -> None:
        require_count("length", self.length)

    def compute(self, symbols: tg.Symbols | tg.SoftSymbols) -> Any:
        return map_arrays(self._extended, symbols)

    def _extended(self, values: Array) -> Array:
        if values.shape[-1] < self.length:
            raise tg.InputError(f"a prefix of {self.length} is longer than the block of {values.shape[-1]} symbols")
        return np.concatenate([values[..., -self.length :], values], axis=-1)
