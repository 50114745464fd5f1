"""Recordings as streams of complex64 chunks, and the types in which samples are stored."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from turbograph.engine.messages import Array
from turbograph.errors import InputError
from turbograph.io.notes import amount, note_read

CHUNK = 1 << 18  # Samples.


@dataclass(frozen=True)
class Recording:
    """Samples in a file. Iterating reads them from the start, as complex64 chunks."""

    path: Path
    length: int | None
    """The number of samples. None for standard input, which can be read only once."""
    sample_rate: float | None
    _read: Callable[[], Iterator[Array]]
    _companions: tuple[Path, ...] = ()
    """Any other files that it is read from."""
    _: KW_ONLY
    is_real: bool = False
    """Whether the samples are real, as audio is. Their imaginary parts are then zero."""
    first_sample: int = 0
    """The index of the first sample, if the file continues another: SigMF's `core:offset`."""
    _format: str = ""

    def __post_init__(self) -> None:
        if self.length == 0:
            raise InputError("it holds no samples")

    def __iter__(self) -> Iterator[Array]:
        with reading(self.path):
            for chunk in checked_chunks(self._read()):
                note_read(self.path, self._summary)  # Only now, so that a bad file gets nothing but its error.
                yield chunk

    @property
    def _summary(self) -> str:
        noun = "real sample" if self.is_real else "complex sample"
        samples = amount(self.length, noun) if self.length else f"{noun}s"
        rate = f" at {self.sample_rate:.10g} Hz" if self.sample_rate else ""
        rate += f", {self.length / self.sample_rate:.4g} s" if self.length and self.sample_rate else ""
        start = f", numbered from {self.first_sample}" if self.first_sample else ""
        return f"{samples}{rate}{start} ({self._format})"


class SampleType(NamedTuple):
    """How a file stores a sample: as I and Q, or as one real number."""

    component: np.dtype[Any]
    is_real: bool = False

    @property
    def size(self) -> int:
        """In bytes."""
        return self.component.itemsize * (2 - self.is_real)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any failure to read `path` into one error that names it.

    On a damaged file, the libraries for these formats raise errors of nearly every class.
    """
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
        raise InputError(f"{path} is damaged, or not what its name says: {error or type(error).__name__}") from None


def checked_chunks(signal: Array | Iterable[Array], real: bool = False) -> Iterator[Array]:
    """One array, or many, as complex64 chunks that are short and finite. With `real`, they need not be complex."""
    if not isinstance(signal, Iterable):
        raise InputError(f"a signal is an array of complex samples, or several; got {type(signal).__name__}")
    position = 0
    for piece in [signal] if isinstance(signal, np.ndarray) else signal:
        if not isinstance(piece, np.ndarray) or piece.ndim != 1 or piece.dtype.kind not in ("cfi" if real else "c"):
            given = f"{piece.dtype} shaped {piece.shape}" if isinstance(piece, np.ndarray) else type(piece).__name__
            raise InputError(f"a signal is a flat array of complex samples, or several; got {given}")
        for start in range(0, len(piece), CHUNK):
            with np.errstate(over="ignore", invalid="ignore"):
                chunk = np.ascontiguousarray(piece[start : start + CHUNK], np.complex64)
            if not (is_finite := np.isfinite(chunk.view(np.float32))).all():
                raise InputError(
                    f"sample {position + is_finite.argmin() // 2} is NaN, infinite or too large for float32. "
                    "Are the type and the byte order right?"
                )
            position += len(chunk)
            yield chunk


def sample_type(datatype: str) -> SampleType:
    """The type that a SigMF `datatype` names, such as "ci16_be". Little-endian unless it says."""
    found = re.fullmatch(r"([cr])(f32|f64|[iu]8|[iu]16|[iu]32)(?:_([lb])e)?", str(datatype).strip().lower())
    if not found:
        raise InputError(
            f"unknown datatype {datatype!r}: use cf32, cf64, ci32, ci16, ci8, cu32, cu16 or cu8, with _le or _be, "
            "and with r in place of c for real samples"
        )
    component = np.dtype(f"{'>' if found[3] == 'b' else '<'}{found[2][0]}{int(found[2][1:]) // 8}")
    return SampleType(component, is_real=found[1] == "r")


def sample_count(size: int, sample_size: int) -> int:
    """The samples in `size` bytes."""
    count, spare = divmod(size, sample_size)
    if spare:
        raise InputError(
            f"{size} bytes are not a whole number of samples of {sample_size} bytes: "
            "the file is truncated, or its datatype is another"
        )
    return count


def numbers_from(file: IO[bytes], dtype: np.dtype[Any], count: int, step: int = CHUNK) -> Iterator[Array]:
    """The next `count` numbers of a file, `step` at a time. A memory map would keep all that it has read."""
    for start in range(0, count, step):
        size = min(step, count - start) * dtype.itemsize
        if len(data := file.read(size)) < size:
            raise InputError("it ends before its last sample: the file is truncated")
        yield np.frombuffer(data, dtype)


def samples_from(file: IO[bytes], stored: SampleType, count: int) -> Iterator[Array]:
    """The next `count` samples of a file."""
    parts = 2 - stored.is_real
    pieces = numbers_from(file, stored.component, parts * count, parts * CHUNK)
    return (from_interleaved(numbers, is_real=stored.is_real) for numbers in pieces)


def from_interleaved(numbers: Array, is_real: bool = False) -> Array:
    """Samples from I, Q, I, Q, or from real numbers."""
    return as_complex(numbers) if is_real else as_complex(numbers[0::2], numbers[1::2])


def as_complex(real: Array, imag: Array | None = None) -> Array:
    """Samples from their parts. Integers are scaled to a full range of -1 to 1."""
    samples = np.empty(len(real), np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):  # What is not finite is refused later, with its place.
        samples.real, samples.imag = real, 0 if imag is None else imag
    if real.dtype.kind in "iu":
        parts = samples.real if imag is None else samples.view(np.float32)
        parts *= 2.0 ** (1 - 8 * real.itemsize)
        parts -= real.dtype.kind == "u"
    return samples
