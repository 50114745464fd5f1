"""Cyclic redundancy checks."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.crc_kernel import divide
from turbograph.engine.arguments import require_type
from turbograph.engine.messages import Array
from turbograph.errors import blaming, require_choice, require_count

MAX_WIDTH = 64


@dataclass(frozen=True, repr=False)
class CRC:
    r"""A cyclic redundancy check, with the parameters that CRC catalogues list.

    For a message $m(x)$ of $k$ bits, with the first as the highest coefficient, the checksum of $w$ bits is

    $$
    r(x) = (x^w m(x) + x^k s(x)) \bmod g(x).
    $$

    It follows the message, with its highest bit first. `CRC.of` gives the CRCs of standards by name.

    Source: Peterson and Brown, "Cyclic codes for error detection" (1961); for the parameters, Williams, "A painless
    guide to CRC error detection algorithms" (1993).

    Args:
        width: The number $w$ of bits in the checksum, up to 64.
        polynomial: $g(x)$, whose coefficient of $x^i$ is bit $i$. The term $x^w$ may be left out, so that 0x1021 is
            $x^{16} + x^{12} + x^5 + 1$.
        start: The register $s(x)$ before the first bit.
        reflect_in: Whether to reverse each byte of the message, and any bits left over. For bits that are already in
            the order of a serial line, lowest first, leave out both reflections.
        reflect_out: Whether to reverse the checksum.
        final_xor: The value that is added to the checksum last.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> x25 = tb.CRC(16, 0x1021, start=0xFFFF, reflect_in=True, reflect_out=True, final_xor=0xFFFF)
        >>> word = tb.CRCEncoder(x25)(np.unpackbits(np.frombuffer(b"123456789", np.uint8)))
        >>> np.packbits(word[-16:]).tobytes().hex()
        '906e'
    """

    width: int
    polynomial: int
    _: KW_ONLY
    start: int = 0
    reflect_in: bool = False
    reflect_out: bool = False
    final_xor: int = 0

    def __post_init__(self) -> None:
        with blaming("CRC"):
            width = require_count("width", self.width, limit=MAX_WIDTH)
            object.__setattr__(self, "width", width)
            for name, most in [("polynomial", width + 1), ("start", width), ("final_xor", width)]:
                value = require_count(name, getattr(self, name), least=0)
                if value.bit_length() > most:
                    raise tg.InputError(f"{name} is {value:#x}, which has too many bits for the width {width}")
                object.__setattr__(self, name, value % (1 << width))
            if not self.polynomial & 1:
                raise tg.InputError(
                    f"the polynomial {self.polynomial:#x} has no constant term. Bit i is the coefficient of x^i, so "
                    "CRC-32 is 0x4c11db7, and not the reversed 0xedb88320"
                )
            require_type("reflect_in", self.reflect_in, bool)
            require_type("reflect_out", self.reflect_out, bool)

    @staticmethod
    def of(given: "str | CRC") -> "CRC":
        """The CRC of this name, or the CRC itself.

        "24a", "24b", "24c", "16", "11" and "6" are those of 3GPP TS 38.212, and "8" is LTE's. "32" is `zlib.crc32` of
        the bits as `np.packbits` packs them. "802.3" is the same check on bits in the order of sending, as in
        Ethernet and Wi-Fi.
        """
        if isinstance(given, CRC):
            return given
        require_choice("CRC", given, NAMED_CRCS)
        return NAMED_CRCS[given]

    def __repr__(self) -> str:
        parts = [f"{self.width}, {self.polynomial:#x}"]
        parts += [f"start={self.start:#x}"] if self.start else []
        parts += [f"{name}=True" for name in ("reflect_in", "reflect_out") if getattr(self, name)]
        parts += [f"final_xor={self.final_xor:#x}"] if self.final_xor else []
        return f"CRC({', '.join(parts)})"

    def _checksum(self, bits: Array) -> Array:
        """Of messages (..., k), as bits (..., width)."""
        count, spare = bits.shape[-1], MAX_WIDTH - self.width
        packed = np.packbits(bits.reshape(-1, count), axis=1, bitorder="little" if self.reflect_in else "big")
        if self.reflect_in:
            packed[:, -1] <<= -count % 8
        registers = np.full(len(packed), self.start << spare, np.uint64)
        divide(np.ascontiguousarray(packed), count, _remainders(self.polynomial << spare), registers)
        places = np.arange(self.width, dtype=np.uint64)[::-1]
        checksum = registers[:, None] >> np.uint64(spare) + (places[::-1] if self.reflect_out else places)
        checksum ^= np.uint64(self.final_xor) >> places
        return (checksum & np.uint64(1)).astype(np.int8).reshape(*bits.shape[:-1], -1)

    def _syndromes(self, length: int) -> tuple[Array, int]:
        """An int64 for each bit of a word, and the XOR of those at the ones of any word that passes."""
        powers, count = [1], length - self.width
        for _ in range(length - 1):
            powers.append((powers[-1] << 1) % (1 << self.width) ^ self.polynomial * (powers[-1] >> self.width - 1))
        places = np.arange(length)
        if self.reflect_in:
            byte = places[:count] // 8 * 8
            places[:count] = np.minimum(byte + 8, count) - 1 - places[:count] % 8
        if self.reflect_out:
            places[count:] = np.arange(length - 1, count - 1, -1)
        syndromes = np.array(powers[::-1], np.uint64).view(np.int64)[places]
        return syndromes, int(np.bitwise_xor.reduce(syndromes[count:] * self._checksum(np.zeros(count, np.int8))))


@functools.lru_cache(maxsize=64)
def _remainders(polynomial: int) -> Array:
    table = np.arange(256, dtype=np.uint64) << np.uint64(MAX_WIDTH - 8)
    for _ in range(8):
        table = table << np.uint64(1) ^ (table >> np.uint64(MAX_WIDTH - 1)) * np.uint64(polynomial)
    return table


_ONES = 0xFFFFFFFF
NAMED_CRCS = {
    "24a": CRC(24, 0x864CFB),
    "24b": CRC(24, 0x800063),
    "24c": CRC(24, 0xB2B117),
    "16": CRC(16, 0x1021),
    "11": CRC(11, 0x621),
    "8": CRC(8, 0x9B),
    "6": CRC(6, 0x21),
    "32": CRC(32, 0x04C11DB7, start=_ONES, reflect_in=True, reflect_out=True, final_xor=_ONES),
    "802.3": CRC(32, 0x04C11DB7, start=_ONES, final_xor=_ONES),
}


class _CRCBlock(tg.Block):
    crc: str | CRC

    def check(self) -> None:
        if isinstance(self.crc, int):
            raise tg.InputError(f"crc must be a name such as '16', or a CRC(width, polynomial); got {self.crc}")
        CRC.of(self.crc)

    def _message_bits(self, word: Array) -> int:
        if word.shape[-1] <= (width := CRC.of(self.crc).width):
            raise tg.InputError(f"a word of {word.shape[-1]} bits has no room for a message and a CRC of {width} bits")
        return word.shape[-1] - width


class CRCEncoder(_CRCBlock):
    """Appends a CRC to each message.

    With the checksum $r(x)$ of $w$ bits that `CRC` defines, the message $m(x)$ becomes the word

    $$
    c(x) = x^w m(x) + r(x).
    $$

    Source: Peterson and Brown, "Cyclic codes for error detection" (1961); 3GPP TS 38.212, section 5.1.

    Args:
        crc: A `CRC`, or a name that `CRC.of` knows: "24a", "24b", "24c", "16", "11", "8", "6", "32" or "802.3".

    Inputs:
        bits: The messages, (..., k).

    Outputs:
        bits: Each message followed by its checksum, (..., k + width).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.CRCEncoder("6")([1])
        array([1, 1, 0, 0, 0, 0, 1], dtype=int8)
    """

    def compute(self, bits: tg.Bits) -> tg.Bits:
        return np.concatenate([bits, CRC.of(self.crc)._checksum(bits)], axis=-1)


class CRCCheck(_CRCBlock):
    r"""Checks the CRC of each word.

    A word passes if the hard decisions on its last bits equal the checksum of those on its message:

    $$
    \hat r = \mathrm{CRC}(\hat m)
    $$

    A word with an LLR of 0 fails, since a wholly erased frame would otherwise pass as the all-zero word.
    `loop.stop_when(CRCCheck("24a")(decoded.info))` ends a loop for each frame that passes.

    Source: Peterson and Brown, "Cyclic codes for error detection" (1961).

    Args:
        crc: A `CRC`, or a name that `CRC.of` knows: "24a", "24b", "24c", "16", "11", "8", "6", "32" or "802.3".

    Inputs:
        llr: The LLRs or the bits of the words, (..., k + width).

    Outputs:
        passed: Whether each word's checksum is right, (...).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.CRCCheck("6")([[-3.0, -1, 2, 2, 4, 1, -2], [-3.0, -1, 2, -2, 4, 1, -2]])
        array([ True, False])
    """

    def compute(self, llr: tg.LLR | tg.Bits) -> tg.Values:
        count, is_soft = self._message_bits(llr), llr.dtype.kind == "f"
        bits = llr < 0 if is_soft else llr
        passes = (CRC.of(self.crc)._checksum(bits[..., :count]) == bits[..., count:]).all(axis=-1)
        return np.asarray(passes & (llr != 0).all(axis=-1) if is_soft else passes)


class CRCRemover(_CRCBlock):
    """Removes the checksum from each word, so that an `ErrorRate` counts only the message.

    Args:
        crc: A `CRC`, or a name that `CRC.of` knows: "24a", "24b", "24c", "16", "11", "8", "6", "32" or "802.3".

    Inputs:
        llr: The LLRs or the bits of the words, (..., k + width).

    Outputs:
        message: Those of the messages, (..., k).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.CRCRemover("6")([-3.0, -1, 2, 2, 4, 1, -2])
        array([-3.], dtype=float32)
    """

    def compute(self, llr: tg.LLR | tg.Bits) -> Annotated[Array, tg.Uncoded()]:
        return llr[..., : self._message_bits(llr)].copy()
