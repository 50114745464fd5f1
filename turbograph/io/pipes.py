"""Recordings that come through a pipe. Their samples are handed on as they arrive, and can be read only once."""

import struct
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from turbograph.engine.messages import Array
from turbograph.errors import InputError
from turbograph.io.notes import doubt
from turbograph.io.samples import CHUNK, Recording, sample_type
from turbograph.io.wav import CHUNK_NAME, ORDERS, USUAL_CHUNKS, Format, format_of, samples_of

STANDARD_INPUT = Path("standard input")
UNKNOWN_LENGTH = 0x7FFF0000  # From here on, a WAV chunk's length is what recorders write when they cannot know it.
LONGEST_CHUNK = 1 << 24  # Of those that hold no samples.


def open_standard_input(datatype: str | None) -> Recording:
    """Raw samples of this `datatype`, or else a WAV file."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("no samples are piped to it")
    pipe = _Pipe(sys.stdin.buffer)
    stored = None if datatype is None else sample_type(datatype)
    if not (head := pipe.peek(12)):
        raise InputError("it is empty")
    if is_wav := head[:4] in ORDERS and head[8:] == b"WAVE":
        if stored:
            raise InputError("a datatype is for raw samples, but this is WAV, which states its own")
        wav = _Wav(pipe)
        form, order, pieces = wav.form, wav.order, wav.pieces()
    elif stored:
        form = Format(stored.component.kind, stored.component.itemsize, 2 - stored.is_real, 0)
        order, pieces = stored.component.str[0], pipe.pieces()
    else:
        raise InputError("this is not WAV. For raw samples, give a datatype, such as ri16_le for audio or cf32_le")
    chunks, kind = _samples(pieces, form, order), "WAV" if is_wav else f"raw {datatype}"
    return Recording(STANDARD_INPUT, None, form.rate or None, lambda: chunks, is_real=form.channels == 1, _format=kind)


def _samples(pieces: Iterable[bytes], form: Format, order: str) -> Iterator[Array]:
    held = b""
    for piece in pieces:
        held += piece
        whole = len(held) - len(held) % (form.width * form.channels)
        yield samples_of(held[:whole], form, order)
        held = held[whole:]
    if held:
        doubt(STANDARD_INPUT, "it ends within a sample: it was cut off, or its datatype is another")


class _Pipe:
    def __init__(self, file: IO[bytes]) -> None:
        self.read, self.held = getattr(file, "read1", file.read), b""  # `read1` does not wait for all that it may read.

    def peek(self, size: int) -> bytes:
        while len(self.held) < size and (more := self.read(CHUNK)):
            self.held += more
        return self.held[:size]

    def pieces(self, size: int = sys.maxsize) -> Iterator[bytes]:
        while size and self.peek(1):
            piece, self.held = self.held[:size], self.held[size:]
            size -= len(piece)
            yield piece

    def take(self, size: int) -> bytes:
        return b"".join(self.pieces(size))


class _Wav:
    """Walks through a WAV file without looking back. A length is believed only if a chunk follows where it points."""

    form: Format

    def __init__(self, pipe: _Pipe) -> None:
        self.pipe, self.order, self.has_form = pipe, ORDERS[pipe.peek(4)], False
        self.length = self.next_samples()
        if self.length is None or not self.has_form:
            raise InputError("it has no format followed by samples: the WAV header is truncated or damaged")

    def pieces(self) -> Iterator[bytes]:
        while self.length is not None and self.length < UNKNOWN_LENGTH:
            missing = self.length
            for piece in self.pipe.pieces(self.length):
                missing -= len(piece)
                yield piece
            if missing:
                doubt(STANDARD_INPUT, f"it ends {missing} bytes before the length in its header")
            padding = self.length % 2 and self.pipe.peek(1) == b"\0"
            if not self.is_chunk(self.pipe.peek(8 + padding)[padding:]):
                break
            self.pipe.take(padding)
            self.length = self.next_samples()
        if self.length is not None:
            yield from self.pipe.pieces()

    def is_chunk(self, head: bytes) -> bool:
        if len(head) < 8 or head[:4] in (*ORDERS, *USUAL_CHUNKS) or head[:3] in (b"ID3", b"TAG"):
            return True
        return bool(CHUNK_NAME.match(head)) and struct.unpack(f"{self.order}4xI", head)[0] < LONGEST_CHUNK

    def next_samples(self) -> int | None:
        """Reads up to the next chunk of samples, and gives its stated length."""
        while len(head := self.pipe.take(8)) == 8:
            name, length = struct.unpack(f"{self.order}4sI", head)
            if name == b"data":
                return int(length)
            length = 4 if name in ORDERS else length
            if length > LONGEST_CHUNK:
                break
            content = self.pipe.take(length)
            self.pipe.take(length % 2 and self.pipe.peek(1) == b"\0")
            if name == b"fmt ":
                form = format_of(content, self.order)
                if self.has_form and form != self.form:
                    raise InputError("a second recording follows, of another format")
                self.form, self.has_form = form, True
        return None
