"""`turbograph transmit` and `turbograph receive`, with waveforms other than the modem."""

import io
import json
import signal
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from tests.reference.air import noise
from turbograph.graphs.waveforms import find_waveform

DATA = np.random.default_rng(2).bytes(500)
OUT = Path("out")
HFDL = ["--waveform", "hfdl"]
M110A = ["--waveform", "m110a"]


@pytest.fixture(autouse=True)
def _with_an_old_output(cli):
    OUT.write_bytes(b"old")


def audio(name, data, mode):
    return 0.2 * np.concatenate(list(find_waveform(name).transmit(data, 8000, mode, real=True)))


def saved(*pieces):
    wavfile.write("x.wav", 8000, np.concatenate(pieces).astype("f4"))
    return "x.wav"


@pytest.mark.parametrize(
    ("name", "mode", "path"),
    [("m110a", "2400S", "x.wav"), ("hfdl", "1200S", "x.wav"), ("hfdl", "1200S", "x.sigmf-meta")],
)
def test_a_file_comes_back(cli, name, mode, path):
    Path("file").write_bytes(DATA)
    assert cli("transmit", "file", "--waveform", name, "--mode", mode, "--out", path).status == 0
    ended = cli("receive", path, "--waveform", name, "--out", "out")
    assert (ended.status, OUT.read_bytes()) == (0, DATA)
    assert ended.out.splitlines()[1].split()[1] == mode


def test_each_frame_is_reported_and_a_failed_one_gives_no_bytes(cli):
    good, bad = audio("hfdl", b"first", "1200S"), audio("hfdl", b"second", "1200S")
    bad[7000:] = 0.2 * noise(len(bad) - 7000).real
    ended = cli("receive", saved(good, bad, good), *HFDL, "--json")
    frames = ended.json["frames"]
    assert (ended.status, [frame["crc"] for frame in frames]) == (0, [True, False, True])
    assert (b"first".hex() in frames[0]["hex"], frames[1]["hex"], frames[0]["mode"]) == (True, "", "1200S")
    assert frames[2]["time"] == pytest.approx(2 * len(good) / 8000 + (16 + 448) / 1800, abs=4e-3)
    ended = cli("receive", "x.wav", *HFDL, "--out", "out")
    assert (ended.status, OUT.read_bytes(), "FAILED" in ended.out) == (1, b"firstfirst", True)
    assert "1 of 3 frames failed the check" in ended.err


@pytest.mark.parametrize(("name", "mode"), [("hfdl", "1200S"), ("m110a", "2400S")])
def test_a_recording_that_ends_within_a_frame_keeps_those_before(cli, name, mode):
    samples = audio(name, DATA, mode)
    ended = cli("receive", saved(samples[: -len(samples) // 3]), "--waveform", name, "--out", "out")
    assert (ended.status, OUT.read_bytes()[:170]) == (1, DATA[:170])
    assert "the recording ends within the" in ended.err


def test_messages_follow_each_other_unless_one_is_picked(cli):
    path = saved(audio("m110a", b"one\n", "2400S"), audio("m110a", b"two", "2400S"))
    ended = cli("receive", path, *M110A, "--out", "out")
    assert (ended.status, OUT.read_bytes(), "one\\n" in ended.out) == (0, b"one\ntwo", True)
    ended = cli("receive", path, *M110A, "--out", "out", "--transmission", "2", "--json")
    messages = [(each["bytes"], each["chosen"], each["expected_errors"] < 1e-3) for each in ended.json["transmissions"]]
    assert (messages, OUT.read_bytes()) == ([(4, False, True), (3, True, True)], b"two")
    assert cli("receive", path, *M110A, "--out", "out", "--transmission", "3").status == 1
    assert OUT.read_bytes() == b"two"


def test_a_message_with_errors_is_not_passed_off_as_right(cli):
    samples = audio("m110a", DATA, "2400S")
    ended = cli("receive", saved(samples + 0.23 * noise(len(samples)).real), *M110A, "--out", "out")
    assert OUT.read_bytes() != DATA
    assert "the decoder expects" in ended.err


def test_no_frame_found_says_what_was_read(cli):
    ended = cli("receive", saved(noise(16_000).real), *HFDL, "--out", "out", "--json")
    assert (ended.status, json.loads(ended.out)["frames"], OUT.read_bytes()) == (1, [], b"old")
    assert "no frame found in 16000 real samples at 8000 Hz (2 s). Check" in ended.err


@pytest.mark.parametrize("ending", ["interrupt", "nan"])
def test_a_pipe_is_reported_as_it_comes_and_kept_when_it_breaks(cli, monkeypatch, request, ending):
    seen, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores Ctrl-C.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    class Pipe(io.BytesIO):
        def read1(self, size=-1):
            if data := self.read(4001):
                return data
            seen.append(sys.stdout.getvalue())
            if ending == "interrupt":
                signal.raise_signal(signal.SIGINT)
            return np.float32([np.nan]).tobytes()

    samples = np.append(audio("hfdl", b"live", "1200S"), np.zeros(24_000)).astype("<f4")
    monkeypatch.setattr(sys, "stdin", types.SimpleNamespace(buffer=Pipe(samples.tobytes()), isatty=lambda: False))
    ended = cli("receive", "-", *HFDL, "--datatype", "rf32", "--sample-rate", "8000", "--out", "out", "--json")
    assert (ended.status, OUT.read_bytes()) == (130 if ending == "interrupt" else 2, b"live")
    assert json.loads(ended.out)["frames"][0]["hex"] in seen[0]


def test_a_waveform_of_ones_own(cli):
    Path("own.py").write_text(
        "import dataclasses\nfrom turbograph import blocks as tb\n"
        "from turbograph.graphs.waveforms import find_waveform\n"
        "FAST = dataclasses.replace(find_waveform('hfdl'), band=tb.Passband(9600, 0.2))\n"
    )
    assert cli("transmit", "out", "--waveform", "own.py:FAST", "--mode", "1200S", "--out", "x.wav").status == 0
    assert wavfile.read("x.wav")[1].shape[1] == 2
    assert cli("receive", "x.wav", "--waveform", "own.py:FAST", "--out", "back").status == 0
    assert Path("back").read_bytes() == b"old"


@pytest.mark.parametrize(
    ("silent", "status", "message"),
    [((), 0, ""), ((0,), 1, "some packets"), ((1, 2), 1, "some packets"), ((3,), 1, "the last packets")],
)
def test_packets_that_are_not_even_found_are_reported(cli, silent, status, message):
    Path("own.py").write_text(
        "import dataclasses\nfrom turbograph.graphs.waveforms import Packets, find_waveform\n"
        "OWN = dataclasses.replace(find_waveform('hfdl'), framing=Packets())\n"
    )
    own = find_waveform("own.py")
    packets = np.array(list(own.symbols((2 * DATA)[:950], "1200S")))
    assert len(packets) == 4
    packets[list(silent)] = 0
    samples = np.concatenate(list(own.band.modulate(packets.ravel(), 8000, real=True)))
    ended = cli("receive", saved(0.2 * samples + 0.01 * noise(len(samples)).real), "--waveform", "own.py", "--out", OUT)
    assert (ended.status, message in ended.err, OUT.stat().st_size == 950) == (status, True, not silent)
    assert bool(silent) == ("turbograph:" in ended.err)


def test_list_names_the_waveforms(cli):
    waveforms = {each["name"]: each for each in cli("list", "--json").json["waveforms"]}
    assert (waveforms.keys() >= {"hfdl", "m110a", "modem"}, waveforms["m110a"]["carrier"]) == (True, 1800)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("receive x.wav", "give --out FILE"),
        ("receive x.wav --waveform hdfl", "did you mean 'hfdl'"),
        ("receive x.pcm --waveform m110a --datatype ri16", "give --sample-rate"),
        ("receive x.pcm --waveform m110a --sample-rate 8000", "give a datatype"),
        ("receive x.pcm --waveform m110a --datatype ri16 --sample-rate 6000", "6000 Hz is too low"),
        ("receive x.pcm --waveform hfdl --datatype ci16 --sample-rate 4000", "4000 Hz is too low"),
        ("receive x.wav --waveform hfdl --carrier 100", "does not fit"),
        ("receive x.wav --waveform hfdl --span 24", "does not apply"),
        ("receive x.wav --waveform hfdl --estimator mb-ml", "--estimator does not apply"),
        ("receive x.wav --waveform hfdl --transmission 1", "--transmission does not apply"),
        ("receive x.wav --waveform m110a --partial rest", "--partial does not apply"),
        ("receive x.wav --waveform m110a --plot x.png", "--plot does not apply"),
        ("receive x.wav --waveform m110a --iterations 0", "at least 1"),
        ("receive x.wav --waveform m110a --out x.wav", "another use"),
        ("receive x.wav --out out --carrier 1800 --symbol-rate 1000 --samples-per-symbol 8", "give one of them"),
        ("transmit out --out x.wav --mode 2400L", "--mode does not apply"),
        ("transmit out --out x.wav --waveform m110a --mode 2400", "unknown mode '2400'"),
        ("transmit out --out x.wav --waveform m110a --symbol-rate 2400", "--symbol-rate does not apply"),
        ("transmit out --out x.wav --waveform m110a --sample-rate 6000", "too low"),
        ("transmit out --out x.wav --waveform m110a --sample-rate 8000.5", "whole sample rate"),
        ("transmit out --out x.sigmf-meta --waveform m110a --sample-rate 4000", "too low"),
    ],
)
def test_bad_input_gets_one_line_and_damages_nothing(cli, command, message):
    Path("x.pcm").write_bytes(Path(saved(np.zeros(99))).read_bytes()[:400])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ended = cli(*command.split())
    assert (ended.status, ended.out, len(ended.err.splitlines())) == (2, "", 1)
    assert message in ended.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
