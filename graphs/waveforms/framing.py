"""From bytes to the information bits of frames, and back: in packets with a check, or as a stream with an end mark."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.errors import blaming, require_count

HEADER = struct.Struct(">HH")  # Of a packet: the payload's length, and its number.
LAST = 0x8000  # Added to the number of a message's last packet.
TRAILING_ZEROS = 32  # Of the flush. They count as part of the mark, so that data may hold the mark itself.
BYTES_AT_ONCE = 1 << 16


@runtime_checkable
class Framing(Protocol):
    """Puts bytes into frames that each stand alone, and checks them. Any object with these two methods is one."""

    def pack(self, data: bytes, bits: int) -> Iterator[Array]:
        """The information bits (bits,) of each frame that it takes to carry `data`."""

    def unpack(self, bits: Array) -> tuple[bytes, bytes] | None:
        """The bytes of a frame that its check covers, and the payload among them. None if the check fails."""


@dataclass(frozen=True)
class Packets:
    """The `Framing` in which a frame holds a header, the payload, zeros, and a CRC.

    The header has two bytes for the payload's length, one bit that marks a message's last packet, and 15 bits for the
    packet's number. That starts at 0, and after 32767 continues at 1. So a receiver notices any missing packet.

    Bytes are sent with their highest bit first. All before the CRC passes `Scrambler((15, 14))`, so that equal bytes
    do not become equal symbols. A frame of zeros never passes the check.

    Args:
        crc: A `CRC`, or the name of one.

    Examples:
        >>> from turbograph.graphs.waveforms import Packets
        >>> [Packets().unpack(bits)[1] for bits in Packets().pack(b"turbograph", bits=112)]
        [b'turbog', b'raph']
    """

    crc: str | tb.CRC = "32"

    def __post_init__(self) -> None:
        with blaming("Packets"):
            tb.CRC.of(self.crc)

    def pack(self, data: bytes, bits: int) -> Iterator[Array]:
        """The information bits (bits,) of each frame that it takes to carry `data`."""
        room = bits - tb.CRC.of(self.crc).width
        if (size := self._payload(bits)) < 1:
            raise tg.InputError(f"a frame of {bits} information bits has no room beside its header and its CRC")
        number = 0
        for first in range(0, max(len(data), 1), size):
            piece = data[first : first + size]
            header = HEADER.pack(len(piece), number + LAST * (first + size >= len(data)))
            body, number = np.unpackbits(np.frombuffer(header + piece, np.uint8), count=room), number_after(number)
            yield tb.CRCEncoder(self.crc)(_WHITEN(body))

    def unpack(self, bits: Array) -> tuple[bytes, bytes] | None:
        """The header with the payload, and the payload alone. None if the check fails."""
        if not np.any(bits) or not tb.CRCCheck(self.crc)(bits):  # The CRC of zeros may be zero.
            return None
        body = np.packbits(_WHITEN(bits[: -tb.CRC.of(self.crc).width])).tobytes()
        length = int.from_bytes(body[:2])
        if length > self._payload(len(bits)) or any(body[HEADER.size + length :]):
            return None
        return body[: HEADER.size + length], body[HEADER.size : HEADER.size + length]

    def _payload(self, bits: int) -> int:
        return min((bits - tb.CRC.of(self.crc).width) // 8 - HEADER.size, 0xFFFF)

    def _place(self, data: bytes) -> tuple[int, bool]:
        """The number of an unpacked packet, and whether it ends its message."""
        _, number = HEADER.unpack_from(data)
        return number % LAST, number >= LAST


def number_after(number: int) -> int:
    """The number of the next packet. Only a message's first has the number 0."""
    return number % (LAST - 1) + 1


_WHITEN = tb.Scrambler((15, 14))


@dataclass(frozen=True)
class EndMark:
    """In place of a `Framing`: one preamble, and then as many frames as the message needs, with no check.

    The bytes are sent with their lowest bit first. The mark follows them, then `flush` zeros, and more zeros to the
    end of the frame.

    Args:
        mark: At least 24 zeros and ones, in the order of sending.
        flush: At least 32.

    Examples:
        >>> from turbograph.graphs.waveforms import EndMark
        >>> EndMark(f"{0x4B65A5B2:032b}").flush
        144
    """

    mark: str
    flush: int = 144

    def __post_init__(self) -> None:
        with blaming("EndMark"):
            if not isinstance(self.mark, str) or set(self.mark) != {"0", "1"} or len(self.mark) < 24:
                raise tg.InputError(f"mark must be a string of at least 24 zeros and ones, got {self.mark!r:.60}")
            require_count("flush", self.flush, least=TRAILING_ZEROS, limit=1 << 20)

    @property
    def _pattern(self) -> Array:
        return np.array([*self.mark, *"0" * TRAILING_ZEROS], np.uint8)

    def _require_unmarked(self, data: bytes) -> None:
        pattern = self._pattern.tobytes()
        for first in range(0, len(data), BYTES_AT_ONCE):
            if (place := serial_bits(data[first : first + BYTES_AT_ONCE + len(pattern)]).tobytes().find(pattern)) >= 0:
                raise tg.InputError(
                    f"from byte {first + place // 8} on, the data look like the end mark and its zeros, where a "
                    "receiver would stop: compress or encode them first"
                )

    def _pack(self, data: bytes, bits: int) -> Iterator[Array]:
        left = np.zeros(0, np.uint8)
        for first in range(0, len(data) + 1, BYTES_AT_ONCE):
            left = np.concatenate([left, serial_bits(data[first : first + BYTES_AT_ONCE])])
            if first + BYTES_AT_ONCE > len(data):
                left = np.concatenate([left, self._pattern[: len(self.mark)], np.zeros(self.flush, np.uint8)])
                left = np.pad(left, (0, -len(left) % bits))
            whole = len(left) // bits * bits
            yield from left[:whole].reshape(-1, bits)
            left = left[whole:]

    def _find(self, llr: Array) -> int | None:
        """The first place where the mark and its zeros are far likelier than random bits."""
        pattern, count = self._pattern, len(self.mark)
        if len(llr) < len(pattern):
            return None
        gains = [math.log(2) - np.logaddexp(0, sign * llr.astype(float)) for sign in (-1, 1)]

        def share(bits: Array) -> Array:
            """The log-likelihood ratio at each place, over that of certain bits."""
            total = sum(np.correlate(gain, bits == value) for value, gain in enumerate(gains))
            return np.asarray(total)[: len(llr) - len(pattern) + 1] / (len(bits) * math.log(2))

        places = np.flatnonzero(np.minimum(share(pattern[:count]), share(pattern)) > 2 / 3)
        return int(places[0]) if len(places) else None


def serial_bits(data: bytes) -> Array:
    """Each byte's bits, the lowest first."""
    return np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little")


def serial_bytes(bits: Array) -> bytes:
    """The inverse of `serial_bits`. Zeros fill the last byte."""
    return np.packbits(bits, bitorder="little").tobytes()
