"""WAV files as recorders leave them.

A file is a run of chunks, each a name, a length and its content. A recorder writes the lengths last, so they are stale
or zero if it was stopped, and they wrap at 4 GiB. A length is therefore believed only if a chunk, or the file's end,
follows where it points. KiwiSDR writes a `data` chunk for every 512 samples, with a time stamp before each.
"""

import re
import struct
import wave
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from turbograph.engine.messages import Array
from turbograph.errors import InputError
from turbograph.io.notes import doubt
from turbograph.io.samples import CHUNK, Recording, from_interleaved, numbers_from, sample_count
from turbograph.io.text import replacing

MAX_WAV_BYTES = (1 << 32) - 64
ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
CHUNK_NAME = re.compile(rb"(?=[\w ]{4})")
USUAL_CHUNKS = (b"data", b"kiwi", b"auxi", b"LIST", b"id3 ", b"JUNK")  # These count even if the file ends inside them.
_TAIL = 1 << 16  # Bytes in which chunks are looked for, after samples of unknown length.


class Format(NamedTuple):
    kind: str
    width: int
    """The bytes of one number."""
    channels: int
    rate: int


def open_wav(path: Path) -> Recording:
    """I and Q from a stereo file, or real samples from a mono one."""
    with open(path, "rb") as file:
        riff = _Riff(file, path.stat().st_size)
        form, spans, stated = riff.samples()
    size = form.width * form.channels
    count = sum(length // size for _, length in spans)

    def read() -> Iterator[Array]:
        with open(path, "rb") as file:
            for data in _joined(file, spans, CHUNK * size):
                yield samples_of(data, form, riff.order)

    kind = f"WAV of {8 * form.width}-bit {'floats' if form.kind == 'f' else 'integers'}"
    kind += f" in {len(spans)} chunks" * (len(spans) > 1)
    recording = Recording(path, count, form.rate or None, read, is_real=form.channels == 1, _format=kind)
    if stated // size != count:
        cause = "its header is out of date" + ", or the file is truncated" * (stated // size > count)
        doubt(path, f"{cause}: it states {stated // size} samples, but there are {count}, and all of them are read")
    return recording


def write_wav(path: Path, chunks: Iterable[Array], sample_rate: float, is_real: bool) -> None:
    """Write samples from -1 to 1 as 16-bit integers: mono if they are real, and else with I on the left."""
    if sample_rate != int(sample_rate) or sample_rate >= 1 << 30:
        raise InputError(f"a WAV file takes a whole sample rate below {1 << 30} Hz, got {sample_rate:.10g}: use SigMF")
    with replacing(path) as partial, open(partial, "wb") as file, wave.open(file, "wb") as wav:
        wav.setparams((2 - is_real, 2, int(sample_rate), 0, "NONE", ""))
        for chunk in chunks:
            numbers = np.clip(np.rint(chunk.view(chunk.real.dtype) * 2**15), -(2**15), 2**15 - 1).astype(np.int16)
            if file.tell() + numbers.nbytes > MAX_WAV_BYTES:
                raise InputError("the signal is above a WAV file's limit of 4 GiB: lower the sample rate, or use SigMF")
            wav.writeframesraw(numbers.tobytes())


class _Riff:
    """Walks through the chunks of a file of `size` bytes."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self.file, self.size = file, size
        head = self.at(0, 12)
        if head[:4] not in ORDERS or head[8:] != b"WAVE":
            raise InputError("it does not start as a WAV file does. If it holds raw samples, rename it to .raw")
        self.order = ORDERS[head[:4]]

    def at(self, position: int, size: int) -> bytes:
        self.file.seek(position)
        return self.file.read(size)

    def header(self, position: int) -> tuple[bytes, int]:
        name, length = struct.unpack(f"{self.order}4sI", self.at(position, 8))
        return name, length

    def samples(self) -> tuple[Format, list[tuple[int, int]], int]:
        """The samples' format, the start and length of each run of them, and the bytes that the lengths state."""
        form: Format | None = None
        spans, stated, position, long_length = [], 0, 12, None
        while position + 8 <= self.size and not self.is_tag(position):
            (name, length), start = self.header(position), position + 8
            if name in ORDERS:  # Files that were joined end to end.
                length = 4
            elif name == b"ds64":
                (long_length,) = struct.unpack("<8xQ", self.at(start, 16))
            elif name == b"fmt ":
                earlier, form = form, format_of(self.at(start, min(length, 40)), self.order)
                if earlier not in (None, form):
                    raise InputError(f"a second recording, of another format, starts before byte {position}")
            elif name == b"data":
                if form is None:
                    raise InputError("its samples come before their format: the file is damaged")
                length = long_length if length == 0xFFFFFFFF and long_length is not None else length
                stated += length
                size = form.width * form.channels
                length, end = self.true_length(start, length, size)
                spans.append((start, size * sample_count(length, size)))
                position = end
                continue
            # Chunks are padded to an even length, though not by every program.
            position = start + length + (length % 2 and self.at(start + length, 1) == b"\0")
        if form is None or not spans:
            raise InputError("it has no chunk of samples: the file is truncated or damaged")
        return form, spans, stated

    def true_length(self, start: int, length: int, size: int) -> tuple[int, int]:
        """The length of a chunk of samples of `size` bytes, and where the next chunk starts."""
        for end in range(start + length, start + length + length % 2 + 1):
            if end <= self.size and self.leads_on(end):
                return length, end
        first = max(start, self.size - _TAIL)
        names = (first + found.start() for found in CHUNK_NAME.finditer(self.at(first, _TAIL)))
        end = next((end for end in names if (end - start) % size == 0 and self.leads_on(end)), self.size)
        return (end - start) // size * size, end

    def leads_on(self, position: int) -> bool:
        """Whether chunks lead from here to more samples, or to the file's end. Samples rarely pass for that."""
        while position < self.size and not self.is_tag(position):
            name = self.at(position, 4)
            if name in ORDERS or any(usual.startswith(name) for usual in USUAL_CHUNKS):
                return True
            if position + 8 > self.size or not CHUNK_NAME.match(name):
                return False
            length = self.header(position)[1]
            position += 8 + length
            position += length % 2 and self.at(position, 1) == b"\0"
        return position <= self.size

    def is_tag(self, position: int) -> bool:
        """Music players append an ID3 tag, which is no chunk."""
        head = self.at(position, 5)
        return head in (b"ID3\3\0", b"ID3\4\0") or (head[:3] == b"TAG" and position + 128 == self.size)


def format_of(content: bytes, order: str) -> Format:
    if len(content) < 16:
        raise InputError("its format is cut short: the file is truncated or damaged")
    code, channels, rate, _, size, bits = struct.unpack_from(f"{order}HHIIHH", content)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}I", content, 24)
    if code not in (_PCM, _FLOAT):
        raise InputError(f"its samples are compressed (format {code:#x}): convert it to PCM")
    if channels not in (1, 2):
        raise InputError(f"it has {channels} channels, but a recording has two, for I and Q, or one, for real samples")
    width, spare = divmod(size, channels)
    if spare or width not in ((4, 8) if code == _FLOAT else (1, 2, 3, 4, 8)) or not 4 * width < bits <= 8 * width:
        raise InputError(f"its format gives {size} bytes to {channels} numbers of {bits} bits: the file is damaged")
    return Format("f" if code == _FLOAT else "u" if width == 1 else "i", width, channels, rate)


def _joined(file: IO[bytes], spans: list[tuple[int, int]], step: int) -> Iterator[bytes]:
    """The bytes of these spans, `step` at a time."""
    held = bytearray()
    for start, length in spans:
        file.seek(start)
        for piece in numbers_from(file, np.dtype("u1"), length, step):
            held += piece.data
            if len(held) >= step:
                yield bytes(held[:step])
                del held[:step]
    if held:
        yield bytes(held)


def samples_of(data: bytes, form: Format, order: str) -> Array:
    """The samples in bytes of this format and byte order."""
    return from_interleaved(_numbers(data, form, order), is_real=form.channels == 1)


def _numbers(data: bytes, form: Format, order: str) -> Array:
    if form.width != 3:
        return np.frombuffer(data, f"{order}{form.kind}{form.width}")
    wide = np.zeros((len(data) // 3, 4), "u1")
    wide[:, slice(1, 4) if order == "<" else slice(3)] = np.frombuffer(data, "u1").reshape(-1, 3)
    return wide.view(f"{order}i4").ravel()
