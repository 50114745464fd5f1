"""HF Data Link, the aeronautical waveform of ICAO Annex 10, Volume III, Part I, Chapter 11."""

import binascii
from collections.abc import Iterator

import numpy as np

from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.description import Waveform
from turbograph.graphs.waveforms.framing import serial_bits, serial_bytes
from turbograph.graphs.waveforms.mode import Mode


def _signs(number: int, bits: int) -> Array:
    return 1 - 2.0 * np.array([*f"{number:0{bits}b}"], int)


A = _signs(0x2DDE3A2B81ECC49CF9046A9B4A16197F, 127)
M = _signs(0x3B7A2CBE2066C73AE13055A4A791A87F, 127)
PROBE = _signs(0b000100110101111, 15)
SCRAMBLER = 1 - 2.0 * tb.Scrambler((15, 1), "110100101011001")(np.zeros(120, np.int8))


def _mode(bits_per_symbol: int, copies: int, is_long: bool, shift: int) -> Mode:
    """The cyclic `shift` of M names the mode, and each code bit is sent so many `copies` times."""
    segments, step = (168, 23) if is_long else (72, 17)
    word, size = np.roll(M, -shift), 2**bits_per_symbol
    place = np.arange(30 * segments * bits_per_symbol)
    column, row = np.divmod(place, 40)
    # The interleaver has 40 rows. Bit i enters row 9 i, and it is read row by row, `step` columns back each time.
    source = 40 * ((column - step * place) % (len(place) // 40)) + pow(9, -1, 40) * row % 40
    phases = np.arange(size)
    return Mode(
        preamble=np.concatenate([A, A, word, word[:15], *[PROBE] * 9]),
        layout=tb.BurstFormat.of([30, PROBE], blocks=segments),
        constellation=tb.Constellation(np.exp(2j * np.pi * phases / size), labels=phases ^ phases >> 1),
        code="133,171",
        interleaver=source // copies,
        scrambler=SCRAMBLER,
    )


SQUITTER_BYTES, DOWNLINK_HEADER, MOST_UNITS, LONGEST_UNIT, FCS_BYTES = 66, 6, 15, 256, 2
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class DataUnits:
    """The `Framing` of HFDL: a squitter, or a header and the link units that it lists, each with a checksum.

    Data that are one valid protocol data unit are sent as they are. Any others go into the link units of downlink
    frames, whose addresses are zero.
    """

    def pack(self, data: bytes, bits: int) -> Iterator[Array]:
        if len(data) <= bits // 8 and (own := self.unpack(serial_bits(data))) and own[0] == data:
            yield np.pad(serial_bits(data), (0, bits - 8 * len(data)))
            return
        done = 0
        while True:
            units: list[bytes] = []
            room = bits // 8 - DOWNLINK_HEADER - FCS_BYTES
            while done < len(data) and len(units) < MOST_UNITS and room > FCS_BYTES + 1:
                units.append(_with_fcs(data[done : done + min(room - 1, LONGEST_UNIT) - FCS_BYTES]))
                done, room = done + len(units[-1]) - FCS_BYTES, room - len(units[-1]) - 1
            header = bytes([len(units) << 2 | 0b11, *[0] * (DOWNLINK_HEADER - 1), *(len(unit) - 1 for unit in units)])
            frame = serial_bits(b"".join([_with_fcs(header), *units]))
            yield np.pad(frame, (0, bits - len(frame)))
            if done == len(data):
                return

    def unpack(self, bits: Array) -> tuple[bytes, bytes] | None:
        frame = serial_bytes(bits[: len(bits) // 8 * 8])
        lengths, parts, end = _lengths(frame), [], 0
        for length in lengths:
            part, end = frame[end : end + length], end + length
            # The checksum of no bytes is zero, so two bytes of zeros would pass.
            if length <= FCS_BYTES or len(part) < length or _with_fcs(part[:-FCS_BYTES]) != part:
                return None
            parts.append(part[:-FCS_BYTES])
        return frame[:end], b"".join(parts[frame[0] & 1 :])


def _lengths(frame: bytes) -> list[int]:
    """Of the parts that end in a checksum, as the header has them."""
    if not frame or not frame[0] & 1:
        return [SQUITTER_BYTES]
    if frame[0] & 2:
        end = DOWNLINK_HEADER + (frame[0] >> 2 & 15)
        sizes = frame[DOWNLINK_HEADER:end]
    else:  # An uplink has a list for each aircraft.
        sizes, end = b"", 2
        for _ in range((frame[0] >> 4 & 7) + 1):
            count = int.from_bytes(frame[end + 1 : end + 2]) >> 4
            sizes, end = sizes + frame[end + 2 : end + 2 + count], end + 2 + count
    return [end + FCS_BYTES, *(size + 1 for size in sizes)]


def _with_fcs(data: bytes) -> bytes:
    """The frame check sequence of HDLC, which is the CCITT's CRC on bytes that are sent lowest bit first."""
    checksum = binascii.crc_hqx(data.translate(_REVERSED), 0xFFFF) ^ 0xFFFF
    return data + checksum.to_bytes(FCS_BYTES).translate(_REVERSED)


HFDL = Waveform(
    tb.Passband(symbol_rate=1800, roll_off=0.31, carrier=1440),
    {
        "300S": _mode(1, 2, False, 72),
        "600S": _mode(1, 1, False, 82),
        "1200S": _mode(2, 1, False, 113),
        "1800S": _mode(3, 1, False, 123),
        "300L": _mode(1, 2, True, 61),
        "600L": _mode(1, 1, True, 103),
        "1200L": _mode(2, 1, True, 93),
        "1800L": _mode(3, 1, True, 9),
    },
    DataUnits(),
    span=16,
    prekey=-np.ones(448),
)
