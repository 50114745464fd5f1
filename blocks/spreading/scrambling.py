"""The scrambling code, which distinguishes one cell from another."""

import functools

import numpy as np

import turbograph as tg
from turbograph.blocks.modulation.mapping import Mapper
from turbograph.blocks.sources.bits import RandomBits
from turbograph.blocks.spreading.cell import MAX_SLOTS, SLOT_CHIPS
from turbograph.engine.messages import Array
from turbograph.errors import require_count

_DEGREE = 18
_PERIOD = 2**_DEGREE - 1
_RADIO_FRAME = 15 * SLOT_CHIPS
_QUADRATURE_LEAD = 131_072


@functools.cache
def _m_sequence(start: tuple[int, ...], feedback: tuple[int, ...]) -> Array:
    """One period of s[i + 18] = the sum of s[i + k] over the k in `feedback`, modulo 2."""
    bits, stride = np.array(start, np.int8), 1
    while len(bits) < _PERIOD:
        # Squaring a polynomial over GF(2) doubles its exponents, so longer strides obey the recursion too.
        stride *= 2 if len(bits) >= 2 * _DEGREE * stride else 1
        last, count = bits[-_DEGREE * stride :], (_DEGREE - max(feedback)) * stride
        bits = np.concatenate([bits, np.bitwise_xor.reduce([last[k * stride :][:count] for k in feedback])])
    return bits[:_PERIOD]


def gold_code(number: int) -> Array:
    """The 38,400 chips of a downlink scrambling code of 3GPP TS 25.213, section 5.2.2, scaled to unit power."""
    require_count("the scrambling code's number", number, least=0, limit=_PERIOD - 1)
    x, y = _m_sequence((1,) + (0,) * (_DEGREE - 1), (0, 7)), _m_sequence((1,) * _DEGREE, (0, 5, 7, 10))
    places = np.arange(_RADIO_FRAME)[:, None] + np.array([0, _QUADRATURE_LEAD])
    return Mapper("qpsk").compute((x[(places + number) % _PERIOD] ^ y[places]).ravel())


class ScramblingCode(tg.Block):
    r"""Generates the complex scrambling code of a WCDMA cell, as random chips or as a Gold code.

    The Gold code with the number $n$ adds two m-sequences of period $2^{18} - 1$, as $z[i] = x[i + n] + y[i]$ modulo 2:

    $$
    s[i] = \frac{(-1)^{z[i]} + j \, (-1)^{z[i + 131072]}}{\sqrt{2}}.
    $$

    It starts with the frame, and repeats every 15 slots.

    Source: 3GPP TS 25.213, section 5.2.2.

    Args:
        slots: The number of slots in a frame.
        number: The number $n$ of the Gold code. The primary codes are 0, 16, 32 and so on up to 8176. With None, each
            frame draws independent QPSK chips, as Chaufray, Loubaton and Chevalier (2001) assume.

    Outputs:
        scrambling: Chips of unit magnitude, (frames, slots, 2560).

    Examples:
        >>> from turbograph import blocks as tb
        >>> chips = tb.ScramblingCode(slots=16, number=0)()
        >>> (chips[0, :3] * 2**0.5).round(), bool((chips[15] == chips[0]).all())
        (array([ 1.+1.j, -1.+1.j, -1.+1.j], dtype=complex64), True)
    """

    slots: int
    number: int | None = None

    def check(self) -> None:
        require_count("slots", self.slots, limit=MAX_SLOTS)
        if self.number is not None:
            gold_code(self.number)

    def compute(self, rng: tg.Random) -> tg.Samples:
        if self.number is None:
            return Mapper("qpsk").compute(RandomBits(2 * SLOT_CHIPS, self.slots).compute(rng))
        return np.resize(gold_code(self.number), (self.slots, SLOT_CHIPS)) * np.ones((*rng.shape, 1, 1), np.float32)
