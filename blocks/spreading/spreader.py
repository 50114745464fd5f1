"""Direct-sequence spreading."""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph.blocks.shapes import spread
from turbograph.blocks.spreading.codes import MAX_FACTOR
from turbograph.engine.messages import Array
from turbograph.errors import require_count


def symbol_chips(chips: Array | None, factor: int, shape: tuple[int, ...]) -> Array:
    """The `chips` for symbols of this `shape` (..., streams, n), as complex64 (..., streams, period, factor).

    Symbol i has the chips of `i % period`. Unspread symbols need none.
    """
    if len(shape) < 2:
        raise tg.InputError(f"the symbols must be shaped (..., streams, time), got {shape}")
    *leading, streams, n = shape
    if chips is None and factor > 1:
        raise tg.InputError(f"a spreading factor of {factor} needs chips, shaped (streams, {factor})")
    chips = np.ones((streams, 1)) if chips is None else chips
    if chips.ndim > 1 and chips.shape[-2] < streams:
        raise tg.InputError(
            f"there are more users than codes: {streams} streams need as many rows of chips, not {chips.shape[-2]}"
        )
    if chips.ndim < 2 or chips.shape[-2] != streams or chips.shape[-1] % factor:
        raise tg.InputError(f"chips is shaped {chips.shape}, but must end in ({streams}, a multiple of {factor})")
    used = spread("chips", chips[..., : n * factor].astype(np.complex64, copy=False), tuple(leading), axes=2)
    return used.reshape(*leading, streams, -1, factor)


def spread_symbols(symbols: Array, chips: Array) -> Array:
    """(..., streams, n spreading) from symbols (..., streams, n) and their `symbol_chips`."""
    n, period = symbols.shape[-1], chips.shape[-2]
    own = chips if period in (1, n) else chips[..., np.arange(n) % period, :]
    return (symbols[..., None] * own).reshape(*symbols.shape[:-1], -1)


class Spreader(tg.Block):
    r"""Spreads each symbol over several chips, for direct-sequence CDMA.

    Each stream has a code $c$ of length $L$, which repeats and is not scaled. With $N$ chips in a symbol,

    $$
    x[k] = s[\lfloor k / N \rfloor] \, c[k \bmod L].
    $$

    $L = N$ is a short code, and $L = n N$ is a long code, which gives each of the $n$ symbols its own chips.
    `Spreader(1)` with chips of magnitude 1 scrambles the symbols, and the equalizers take the same `chips`. For soft
    symbols, each chip gets its own mean and variance, as a channel estimator needs them.

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        spreading: The spreading factor $N$.

    Inputs:
        symbols: Symbols or soft symbols $s$, (..., streams, n).
        chips: The codes, (streams, L) or (..., streams, L), where $L$ is a multiple of $N$. One code (L,) serves all
            streams, and the symbols then need no axis of streams.

    Outputs:
        signal: The same kind of message as `symbols`, (..., streams, n x N).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Spreader(2)([[1, -1]], chips=[[1, -1]]).real
        array([[ 1., -1., -1.,  1.]], dtype=float32)
    """

    spreading: int
    passes_silence = True

    def check(self) -> None:
        require_count("spreading", self.spreading, limit=MAX_FACTOR)

    def compute(self, symbols: tg.Symbols | tg.SoftSymbols, chips: tg.Values) -> Any:
        if not isinstance(symbols, tg.SoftSymbols):
            return self._spread(symbols, chips)
        variance = self._spread(symbols.variance, np.square(np.abs(chips)))
        return tg.SoftSymbols(self._spread(symbols.mean, chips), np.ascontiguousarray(variance.real))

    def _spread(self, values: Array, chips: Array) -> Array:
        if chips.ndim == 0 or chips.shape[-1] % self.spreading:
            raise tg.InputError(f"chips is shaped {chips.shape}, but must end in a multiple of {self.spreading}")
        if chips.ndim == 1:
            return self._spread(values[..., None, :], chips[None])[..., 0, :]
        return spread_symbols(values, symbol_chips(chips, self.spreading, values.shape))
