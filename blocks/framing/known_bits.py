"""Bits that both ends know: inserted among the data, added to them, or standing for probes."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

import turbograph as tg
from turbograph.blocks.framing.burst import BurstBlock
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.shapes import freeze, number_list
from turbograph.engine.messages import Array

MAX_REGISTER = 64


def _require_bits_or_llrs(values: Array) -> None:
    if not values.ndim or values.dtype.kind == "c":
        raise tg.InputError(
            f"takes bits or LLRs with time as their last axis, got {values.dtype} shaped {values.shape}"
        )
    if values.dtype.kind != "f" and (values.min() < 0 or values.max() > 1):
        raise tg.InputError("takes whole numbers as bits, 0 or 1: give LLRs as floats")


def _inserted(values: Array, places: Array, known: Array) -> Array:
    """`values` with `known` among them, at the rising `places` of the result."""
    length = values.shape[-1] + len(places)
    if places[-1] >= length:
        raise tg.InputError(f"the place {places[-1]} lies beyond the {length} values of the result")
    both = np.concatenate([values, np.broadcast_to(known.astype(values.dtype), (*values.shape[:-1], len(places)))], -1)
    if places[0] == values.shape[-1]:
        return both
    order = np.empty(length, np.intp)
    order[_others(places, length)], order[places] = np.arange(values.shape[-1]), np.arange(values.shape[-1], length)
    return both.take(order, axis=-1)


def _others(places: Array, length: int) -> Array:
    if places[-1] >= length or len(places) == length:
        raise tg.InputError(f"{length} values are too few for {len(places)} known ones, up to the place {places[-1]}")
    return np.delete(np.arange(length), places)


class KnownBits(tg.Rearrangement):
    """Inserts known bits among bits, or their infinite LLRs among LLRs. Its `inverse` removes them.

    Args:
        places: The positions of the known bits in the output, in increasing order and counted from 0.
        bits: The bit at each position. The default is all zeros.

    Inputs:
        values: Bits as integers, or LLRs as floats, (..., n).

    Outputs:
        values: The same kind of message, (..., n + known bits).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.KnownBits([0, 3], [1, 0])([0.5, -2.0])
        array([-inf,  0.5, -2. ,  inf])
    """

    places: Sequence[int] | Array
    bits: Sequence[int] | Array | None = None
    keeps_order = True

    def check(self) -> None:
        places = number_list("places", self.places, "iu").astype(np.int64)
        bits = np.zeros(len(places), int) if self.bits is None else number_list("bits", self.bits, "biu").astype(int)
        if places[0] < 0 or (np.diff(places) < 1).any():
            raise tg.InputError("places must be increasing, and 0 or more")
        if len(bits) != len(places) or not np.isin(bits, (0, 1)).all():
            raise tg.InputError(f"bits must be {len(places)} zeros and ones, one for each place")
        freeze(self, places=places, bits=bits)

    def forward(self, values: Array, rng: tg.Random) -> Array:
        _require_bits_or_llrs(values)
        places, bits = self._table
        return _inserted(values, places, np.where(bits, -np.inf, np.inf) if values.dtype.kind == "f" else bits)

    def backward(self, values: Array, rng: tg.Random) -> Array:
        _require_bits_or_llrs(values)
        return values.take(_others(self._table[0], values.shape[-1]), axis=-1)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other

    @functools.cached_property
    def _table(self) -> Array:
        return np.array([self.places, self.bits])


class Scrambler(tg.Rearrangement):
    r"""An additive scrambler, which adds the output of a linear feedback shift register to each row of bits.

    It changes the sign of an LLR where the sequence $s$ is 1, and it is its own `inverse`. Modulo 2,

    $$
    y[i] = x[i] + s[i], \quad s[i] = \sum_{t \in T} s[i - t].
    $$

    Source: IEEE Std 802.11, whose polynomial $x^7 + x^4 + 1$ is the default.

    Args:
        taps: The exponents $T$ of the polynomial, without 0.
        state: The register at the start of each row, as s[-1], s[-2] and so on. The default is all ones.

    Inputs:
        values: Bits as integers, or LLRs as floats, (..., n).

    Outputs:
        values: The scrambled message, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Scrambler()([0] * 8)
        array([0, 0, 0, 0, 1, 1, 1, 0])
    """

    taps: Sequence[int] = (7, 4)
    state: str | Sequence[int] | None = None
    keeps_order = True

    def check(self) -> None:
        taps = number_list("taps", self.taps, "iu")
        if taps.min() < 1 or taps.max() > MAX_REGISTER or len(set(taps)) < len(taps):
            raise tg.InputError(f"taps must be different exponents from 1 to the limit of {MAX_REGISTER}, as (7, 4)")
        digits = [str(digit) for digit in ([1] * int(taps.max()) if self.state is None else self.state)]
        if len(digits) != taps.max() or not {"1"} <= set(digits) <= {"0", "1"}:
            raise tg.InputError(f"state must be {taps.max()} zeros and ones, not all zero; got {self.state!r:.80}")
        freeze(self, taps=taps, state=np.array(digits, int))

    def forward(self, values: Array, rng: tg.Random) -> Array:
        _require_bits_or_llrs(values)
        sequence = _register_output(self.taps, self.state, values.shape[-1])
        return values * (1 - 2 * sequence) if values.dtype.kind == "f" else values ^ sequence.view(bool)

    def backward(self, values: Array, rng: tg.Random) -> Array:
        return self.forward(values, rng)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other


@functools.lru_cache(maxsize=8)
def _register_output(taps: tuple[int, ...], state: tuple[int, ...], length: int) -> Array:
    bits, done, scale = np.zeros(len(state) + length, np.int8), len(state), 1
    bits[:done] = state[::-1]
    while done < len(bits):
        scale *= 2 if done >= 2 * scale * len(state) else 1  # Modulo 2, the polynomial's square has doubled exponents.
        stop = min(done + scale * min(taps), len(bits))
        for tap in taps:
            bits[done:stop] ^= bits[done - scale * tap : stop - scale * tap]
        done = stop
    return bits[len(state) :]


class Probes(BurstBlock):
    r"""Inserts a priori LLRs for the known symbols between a burst's data, so that any equalizer can work across them.

    `Deframer(burst, filler=probes.symbol)` replaces each of these probes by the constellation point whose bits are all
    zero. This block inserts the LLR $+\infty$ for each of those bits, or the chip 1 for each probe. Its `inverse`
    removes these positions from the equalizer's output. A probe may be shorter than the channel.

    Args:
        burst: The layout of the bursts, a `BurstFormat` with known symbols among its data.
        constellation: The `Constellation` of the data, or its name. It has m bits in a symbol.

    Inputs:
        values: A priori LLRs, (..., m x data), or complex scrambling chips, (..., data).

    Outputs:
        values: LLRs, (..., m x (data + probes)), or chips, (..., data + probes).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Probes(tb.BurstFormat.of([[1], 1, [1j], 1]), "bpsk")([0.5, -2.0])
        array([ 0.5,  inf, -2. ])
    """

    constellation: str | Constellation
    _undoes: bool = dataclasses.field(default=False, kw_only=True)

    def check(self) -> None:
        super().check()
        Constellation.of(self.constellation)
        if not self.burst.probes:
            raise tg.InputError("the bursts have no known symbols among their data")

    @property
    def symbol(self) -> complex:
        """The `filler` for `Deframer`, which is the point whose bits are all zero."""
        return Constellation.of(self.constellation).points[0]

    @property
    def inverse(self) -> "Probes":
        """The block that removes the probes' positions again."""
        return dataclasses.replace(self, _undoes=not self._undoes)

    def compute(self, values: Any) -> Any:
        is_llr, probes = values.dtype.kind == "f", np.array(self.burst.probes)
        width = Constellation.of(self.constellation).bits_per_symbol if is_llr else 1
        length = width * (self.burst.data + len(probes) * self._undoes)
        if values.dtype.kind not in "fc" or values.shape[-1:] != (length,):
            raise tg.InputError(
                f"takes LLRs, or complex chips, shaped (..., {length}); got {values.dtype} {values.shape}"
            )
        places = (width * probes[:, None] + np.arange(width)).ravel()
        if self._undoes:
            return values.take(_others(places, length), axis=-1)
        return _inserted(values, places, np.full(len(places), np.inf if is_llr else 1))
