"""The bytes of a frame. This is a stored format: a change to it takes a new version.

    version  1 byte   | length  5 bytes | sequence  3 bytes | digest  8 bytes | payload | CRC-32  4 bytes

Numbers are big-endian. `length` and `digest` are the whole file's, so any frame tells how many there
are, and to which file it belongs. All before the CRC is scrambled, and the CRC is of the scrambled bytes.
"""

import hashlib
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import turbograph as tg
from turbograph.engine.messages import Array
from turbograph.errors import require_count

VERSION = 1
DIGEST_BYTES, CRC_BYTES = 8, 4
HEADER_BYTES = 9 + DIGEST_BYTES
MAX_FILE_BYTES = 1 << 30


class Packet(NamedTuple):
    """One piece of a file. The last one is filled up with zeros."""

    length: int
    sequence: int
    digest: bytes
    payload: bytes
    version: int = VERSION


def fixed_bits(label: str, count: int) -> Array:
    """Bits that look random, and that any language can make again: SHAKE128 of "turbograph " and the label."""
    stream = hashlib.shake_128(f"turbograph {label}".encode()).digest(-(-count // 8))
    return np.unpackbits(np.frombuffer(stream, np.uint8), count=count)


def payload_bytes(bits: int) -> int:
    """What a frame of so many information bits carries of a file."""
    return bits // 8 - HEADER_BYTES - CRC_BYTES


def frames_for(length: int, payload: int) -> int:
    """The frames of a file. An empty file has one."""
    return max(1, -(-length // payload))


def packed(packet: Packet, bits: int) -> Array:
    """The information bits of a frame. Those past its last whole byte are zero."""
    body = _scrambled(_header(packet) + packet.payload.ljust(payload_bytes(bits), b"\0"))
    return np.unpackbits(np.frombuffer(body + zlib.crc32(body).to_bytes(CRC_BYTES), np.uint8), count=bits)


def unpacked(bits: Array) -> Packet:
    """The packet in one frame's information bits."""
    body = _scrambled(_whole_bytes(bits)[:-CRC_BYTES])
    length, sequence = int.from_bytes(body[1:6]), int.from_bytes(body[6:9])
    return Packet(length, sequence, body[9:HEADER_BYTES], body[HEADER_BYTES:], version=body[0])


def carried(packet: Packet) -> tuple[bytes, bytes]:
    """A packet's bytes with their header, and those among them that belong to the file."""
    left = max(packet.length - packet.sequence * len(packet.payload), 0)
    return _header(packet) + packet.payload, packet.payload[:left]


class FilePackets:
    """The modem's `Framing`."""

    def pack(self, data: bytes, bits: int) -> Iterator[Array]:
        length = require_count("the number of bytes", len(data), least=0, limit=MAX_FILE_BYTES)
        digest, size = hashlib.sha256(data).digest()[:DIGEST_BYTES], payload_bytes(bits)
        return (
            packed(Packet(length, number, digest, data[number * size : (number + 1) * size]), bits)
            for number in range(frames_for(length, size))
        )

    def unpack(self, bits: Array) -> tuple[bytes, bytes] | None:
        return carried(unpacked(bits)) if _passes(bits) else None


class CRCCheck(tg.Block):
    """Whether the last four whole bytes of each frame's LLRs (frames, bits) are the CRC-32 of those before."""

    def compute(self, llr: tg.LLR) -> tg.Values:
        return np.array([_passes(row) for row in llr < 0])


def _header(packet: Packet) -> bytes:
    return packet.version.to_bytes(1) + packet.length.to_bytes(5) + packet.sequence.to_bytes(3) + packet.digest


def _passes(bits: Array) -> bool:
    frame = _whole_bytes(bits)
    return zlib.crc32(frame[:-CRC_BYTES]) == int.from_bytes(frame[-CRC_BYTES:])


def _whole_bytes(bits: Array) -> bytes:
    return np.packbits(bits)[: len(bits) // 8].tobytes()


def _scrambled(data: bytes) -> bytes:
    """Its own inverse. Without it, a file of zeros would be one symbol over and over, which looks like DC."""
    return (np.frombuffer(data, np.uint8) ^ np.packbits(fixed_bits("scrambler", 8 * len(data)))).tobytes()
