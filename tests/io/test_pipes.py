"""Recordings from standard input, against the same bytes in a file."""

import io
import struct
import sys
import types

import numpy as np
import pytest
from scipy.io import wavfile

from turbograph import InputError
from turbograph.blocks import open_recording
from turbograph.io import wav

NUMBERS = np.random.default_rng(0).integers(-30_000, 30_000, 600).astype("<i2")
BYTES, SAMPLES = NUMBERS.tobytes(), NUMBERS / 32768


class Trickle(io.BytesIO):
    def read1(self, size=-1):
        return self.read(7)


@pytest.fixture
def piped(monkeypatch):
    def piped(data, *arguments):
        monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=Trickle(data), isatty=lambda: False))
        return open_recording("-", *arguments)

    return piped


def chunk(name, content, length=None):
    return name + struct.pack("<I", len(content) if length is None else length) + content


def wav_of(*chunks, rate=8000):
    return b"RIFF\0\0\0\0WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", 1, 1, rate, 2 * rate, 2, 16)) + b"".join(chunks)


@pytest.mark.parametrize("datatype", ["ri16", "ci16_be", "cu8", "ru32"])
def test_raw_samples_are_those_of_a_file(piped, datatype, tmp_path):
    (path := tmp_path / "x.raw").write_bytes(BYTES)
    stream, file = piped(BYTES, datatype), open_recording(path, datatype)
    assert (stream.length, stream.is_real) == (None, file.is_real)
    np.testing.assert_array_equal(np.concatenate(list(stream)), np.concatenate(list(file)))


def test_samples_come_before_the_pipe_ends(piped):
    assert len(next(iter(piped(BYTES, "ri16")))) == 7
    assert sys.stdin.buffer.tell() == 14


WAVS = {
    "plain": wav_of(chunk(b"data", BYTES)),
    "tagged": wav_of(chunk(b"JUNK", b"odd") + b"\0", chunk(b"data", BYTES), chunk(b"cue ", bytes(30))),
    "unknown length": wav_of(chunk(b"data", BYTES, 0xFFFFFFFF)),
    "sox": wav_of(chunk(b"data", BYTES, 0x7FFFF000)),
    "no length": wav_of(chunk(b"data", BYTES, 0)),
    "stale length": wav_of(chunk(b"data", BYTES, 100)),
    "kiwi": wav_of(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", BYTES[at : at + 400]) for at in (0, 400, 800))),
    "joined": wav_of(chunk(b"data", BYTES[:500])) + wav_of(chunk(b"data", BYTES[500:])),
}


@pytest.mark.parametrize("kind", WAVS)
def test_wav_as_recorders_pipe_it(piped, kind):
    recording = piped(WAVS[kind])
    assert (recording.sample_rate, recording.is_real) == (8000, True)
    np.testing.assert_array_equal(np.concatenate(list(recording)), SAMPLES)


@pytest.mark.parametrize(("data", "datatype"), [(BYTES[:-1], "ri16"), (WAVS["plain"][:-2], None)], ids=["raw", "wav"])
def test_a_pipe_that_is_cut_off_keeps_its_samples_and_warns(piped, data, datatype):
    with pytest.warns(UserWarning, match="standard input: it ends"):
        np.testing.assert_array_equal(np.concatenate(list(piped(data, datatype))), SAMPLES[:-1])


@pytest.mark.parametrize(
    ("data", "datatype", "message"),
    [
        (b"", "ri16", "standard input: it is empty"),
        (BYTES, None, "give a datatype"),
        (WAVS["plain"], "ri16", "states its own"),
        (WAVS["plain"][:38], None, "truncated"),
        (WAVS["plain"] + wav_of(rate=9000), None, "another format"),
    ],
    ids=["empty", "raw", "typed", "cut", "mixed"],
)
def test_a_bad_pipe_is_refused(piped, data, datatype, message):
    with pytest.raises(InputError, match=message):
        list(piped(data, datatype))


def test_scipy_reads_the_wav_that_is_written(tmp_path, monkeypatch):
    path = tmp_path / "x.wav"
    wav.write_wav(path, np.split(SAMPLES.view(complex).astype("c8"), [7]), 8000, is_real=False)
    np.testing.assert_array_equal(wavfile.read(path)[1], NUMBERS.reshape(-1, 2))
    wav.write_wav(path, [np.float32([0.5, 1, -9])], 11025, is_real=True)
    monkeypatch.setattr(wav, "MAX_WAV_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 4 GiB"):
        wav.write_wav(path, [SAMPLES], 8000, is_real=True)
    assert (wavfile.read(path)[0], wavfile.read(path)[1].tolist()) == (11025, [16384, 32767, -32768])
