"""Interleavers from quadratic permutation polynomials, with those of LTE."""

import bisect
import functools
from collections.abc import Sequence

import numpy as np

import turbograph as tg
from turbograph.blocks.framing.interleavers import Interleaver
from turbograph.blocks.sources.draws import LONGEST_PERMUTATION
from turbograph.engine.messages import Array
from turbograph.errors import require_count

LTE_SIZES = (*range(40, 512, 8), *range(512, 1024, 16), *range(1024, 2048, 32), *range(2048, 6145, 64))

# f1,f2 for each of LTE_SIZES: the figures of 3GPP TS 36.212.
_LTE_COEFFICIENTS = """
    3,10 7,12 19,42 7,16 7,18 11,20 5,22 11,24 7,26 41,84 103,90 15,32 9,34 17,108 9,38 21,120 101,84 21,44 57,46
    23,48 13,50 27,52 11,36 27,56 85,58 29,60 33,62 15,32 17,198 33,68 103,210 19,36 19,74 37,76 19,78 21,120 21,82
    115,84 193,86 21,44 133,90 81,46 45,94 23,48 243,98 151,40 155,102 25,52 51,106 47,72 91,110 29,168 29,114
    247,58 29,118 89,180 91,122 157,62 55,84 31,64 17,66 35,68 227,420 65,96 19,74 37,76 41,234 39,80 185,82 43,252
    21,86 155,44 79,120 139,92 23,94 217,48 25,98 17,80 127,102 25,52 239,106 17,48 137,110 215,112 29,114 15,58
    147,118 29,60 59,122 65,124 55,84 31,64 17,66 171,204 67,140 35,72 19,74 39,76 19,78 199,240 21,82 211,252 21,86
    43,88 149,60 45,92 49,846 71,48 13,28 17,80 25,102 183,104 55,954 127,96 27,110 29,112 29,114 57,116 45,354
    31,120 59,610 185,124 113,420 31,64 17,66 171,136 209,420 253,216 367,444 265,456 181,468 39,80 27,164 127,504
    143,172 43,88 29,300 45,92 157,188 47,96 13,28 111,240 443,204 51,104 51,212 451,192 257,220 57,336 313,228
    271,232 179,236 331,120 363,244 375,248 127,168 31,64 33,130 43,264 33,134 477,408 35,138 233,280 357,142
    337,480 37,146 71,444 71,120 37,152 39,462 127,234 39,158 39,80 31,96 113,902 41,166 251,336 43,170 21,86 43,174
    45,176 45,178 161,120 89,182 323,184 47,186 23,94 47,190 263,480
"""


class QPPInterleaver(Interleaver):
    r"""Interleaves with a quadratic permutation polynomial (QPP), as LTE's turbo code does.

    Its `inverse` is the deinterleaver. For $n$ values,

    $$
    y[i] = x[(f_1 i + f_2 i^2) \bmod n].
    $$

    Source: Sun and Takeshita, "Interleavers for turbo codes using permutation polynomials over integer rings" (2005);
    3GPP TS 36.212, section 5.1.3.2.3.

    Args:
        f1: The coefficient $f_1$. Without both coefficients, LTE's are used, and $n$ must be one of its block sizes.
        f2: The coefficient $f_2$.

    Inputs:
        values: Any message, (..., n).

    Outputs:
        values: The interleaved message, shaped like the input.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.QPPInterleaver()(range(40))[:5]
        array([ 0, 13,  6, 19, 12])
    """

    f1: int | None = None
    f2: int | None = None

    def check(self) -> None:
        if (self.f1, self.f2) != (None, None):
            require_count("f1", self.f1, least=0, limit=LONGEST_PERMUTATION)
            require_count("f2", self.f2, least=0, limit=LONGEST_PERMUTATION)

    @property
    def _lengths(self) -> Sequence[int] | None:
        return LTE_SIZES if self.f1 is None else None

    def _orders(self, shape: tuple[int, ...], rng: tg.Random) -> Array:
        return _order(shape[-1], self.f1, self.f2)


def lte_coefficients(length: int) -> tuple[int, int]:
    index = bisect.bisect_left(LTE_SIZES, length)
    if LTE_SIZES[index : index + 1] != (length,):
        nearest = " or ".join(map(str, LTE_SIZES[max(index - 1, 0) : index + 1]))
        raise tg.InputError(f"LTE has no interleaver for {length} bits: use {nearest} bits, or a random interleaver")
    f1, f2 = _LTE_COEFFICIENTS.split()[index].split(",")
    return int(f1), int(f2)


@functools.lru_cache(maxsize=16)
def _order(length: int, f1: int | None, f2: int | None) -> Array:
    if f1 is None or f2 is None:
        f1, f2 = lte_coefficients(length)
    places = np.arange(require_count("the length", length, limit=LONGEST_PERMUTATION))
    order = (f1 + f2 * places) % length * places % length
    if np.bincount(order).max() > 1:
        raise tg.InputError(f"{f1} i + {f2} i^2 does not permute {length} values")
    return order.astype(np.uint32)
