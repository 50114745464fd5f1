"""Opens a recording in any format."""

import dataclasses
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_number
from turbograph.io.arrays import npy_layout, split_variable
from turbograph.io.matlab import MatlabArray, matlab_array
from turbograph.io.notes import doubt
from turbograph.io.pipes import STANDARD_INPUT, open_standard_input
from turbograph.io.samples import (
    CHUNK,
    Recording,
    SampleType,
    as_complex,
    from_interleaved,
    numbers_from,
    reading,
    sample_count,
    sample_type,
    samples_from,
)
from turbograph.io.sigmf_files import ARCHIVES, DATA, META, open_sigmf
from turbograph.io.text import PathLike
from turbograph.io.wav import open_wav

_DATATYPES = {
    "cf32_le": (".cfile", ".cf32", ".fc32"),
    "cf64_le": (".cf64", ".fc64"),
    "ci16_le": (".ci16", ".cs16", ".sc16"),
    "ci8": (".ci8", ".cs8", ".sc8"),
    "cu8": (".cu8",),
}


def open_recording(path: PathLike, datatype: str | None = None, *, sample_rate: float | None = None) -> Recording:
    """Opens the samples of a SigMF recording or archive, of a .npy, .mat or .wav file, or of a raw file.

    An array is a vector, or has I and Q as two columns or rows. A mono .wav file holds real samples.

    Args:
        path: The file. "x.mat:iq" names a variable, and "x.mat:rx.iq" a field of a struct. "-" is standard input, with
            WAV or raw samples.
        datatype: The sample format of a raw file by its SigMF name, such as "cu8", "ci16_be" or the real "ri16". It is
            not needed if the suffix implies it, as GNU Radio's .cfile does.
        sample_rate: The sample rate in Hz, for a file that states none or a wrong one.

    Returns:
        A recording with the attributes `length`, `sample_rate` and `is_real`. Iterating over it reads the samples as
            complex64 chunks, so the file may be larger than the memory.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.array([1 + 2j, 3 - 1j], "<c8").tofile(f"{folder}/capture.cfile")
        ...     recording = tb.open_recording(f"{folder}/capture.cfile", sample_rate=1e6)
        ...     print(recording.length, np.concatenate(list(recording)))
        2 [1.+2.j 3.-1.j]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a recording is given by its path, got {type(path).__name__}")
    if sample_rate is not None:
        sample_rate = require_number("the sample rate", sample_rate, 1e-3, 1e15)
    file, variable = (STANDARD_INPUT, None) if str(path) == "-" else split_variable(str(path))
    with reading(file):
        recording = open_standard_input(datatype) if file is STANDARD_INPUT else _open(file, variable, datatype)
    if sample_rate is None:
        return recording
    if recording.sample_rate not in (None, sample_rate):
        doubt(file, f"it states a sample rate of {recording.sample_rate:.10g} Hz, but {sample_rate:.10g} Hz is used")
    return dataclasses.replace(recording, sample_rate=sample_rate)


def _open(file: Path, variable: str | None, datatype: str | None) -> Recording:
    name, size = file.name.lower(), file.stat().st_size
    if not file.is_file():
        raise InputError("this is not a regular file" + ". Read a pipe as -, from standard input" * file.is_fifo())
    if not size:
        raise InputError("the file is empty")
    if datatype is None:
        datatype = next((named for named, suffixes in _DATATYPES.items() if name.endswith(suffixes)), None)
    if datatype is not None:
        if name.endswith((META, *ARCHIVES, ".npy", ".mat", ".wav")):
            raise InputError("a datatype is for raw samples, but this file states its own")
        stored = sample_type(datatype)
        return _contiguous(file, 0, stored, sample_count(size, stored.size), f"raw {datatype}")
    if name.endswith((META, DATA, *ARCHIVES)):
        return open_sigmf(file)
    if name.endswith(".npy"):
        return _from_npy(file)
    if name.endswith(".mat"):
        return _from_matlab(matlab_array(file, variable))
    if name.endswith(".wav"):
        return open_wav(file)
    raise InputError(
        "this is no SigMF, .npy, .mat, .wav or .cfile file. For raw samples, give a datatype (--datatype), such as "
        "cf32_le for I and Q, or ri16_le for audio, and the sample rate"
    )


def _contiguous(path: Path, offset: int, stored: SampleType, count: int, form: str) -> Recording:
    def read() -> Iterator[Array]:
        with open(path, "rb") as file:
            file.seek(offset)
            yield from samples_from(file, stored, count)

    return Recording(path, count, None, read, is_real=stored.is_real, _format=form)


def _planar(path: Path, offset: int, component: np.dtype[Any], count: int, form: str) -> Recording:
    """All of I, then all of Q."""

    def read() -> Iterator[Array]:
        with open(path, "rb") as real, open(path, "rb") as imag:
            real.seek(offset)
            imag.seek(offset + count * component.itemsize)
            yield from map(as_complex, numbers_from(real, component, count), numbers_from(imag, component, count))

    return Recording(path, count, None, read, _format=form)


def _pair_axis(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int | None:
    """The axis of I and Q in a real array, or None for a vector."""
    if dtype.kind != "c" and len(shape) == 2 and 2 in shape:
        return int(shape[1] == 2)
    if math.prod(shape) in (0, *shape):
        return None
    raise InputError(f"it holds {dtype} shaped {shape}, but a recording is one vector, or I and Q in columns")


def _from_npy(path: Path) -> Recording:
    shape, is_fortran, dtype, offset = npy_layout(path)
    axis, form = _pair_axis(shape, dtype), f"{dtype.name} shaped {shape}"
    if axis is None:
        stored = SampleType(np.empty(0, dtype).real.dtype, is_real=dtype.kind != "c")
        return _contiguous(path, offset, stored, math.prod(shape), form)
    if bool(axis) == is_fortran:
        return _planar(path, offset, dtype, shape[1 - axis], form)
    return _contiguous(path, offset, SampleType(dtype), shape[1 - axis], form)


def _from_matlab(array: MatlabArray) -> Recording:
    axis = _pair_axis(array.shape, np.dtype(complex) if array.is_complex else array.dtype)
    count = math.prod(array.shape) if axis is None else array.shape[1 - axis]
    is_real = axis is None and not array.is_complex

    def read() -> Iterator[Array]:
        if axis == 0:
            return map(from_interleaved, array.numbers(0, 0, 2 * count, 2 * CHUNK))
        if is_real:
            return map(as_complex, array.numbers(0, 0, count))
        imag = array.numbers(1, 0, count) if axis is None else array.numbers(0, count, count)
        return map(as_complex, array.numbers(0, 0, count), imag)

    return Recording(array.path, count, None, read, is_real=is_real, _format=f"{array.name}, shaped {array.shape}")
