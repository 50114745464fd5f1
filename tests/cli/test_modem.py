"""`turbograph transmit` and `turbograph receive`."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from tests.reference.air import MULTIPATH, PROAKIS_B, noise, through_air
from turbograph import InputError
from turbograph.blocks import open_recording
from turbograph.cli import main
from turbograph.graphs.modem import Link, demodulate, modulate
from turbograph.graphs.waveforms.modem import packets
from turbograph.graphs.waveforms.modem.plots import plot_frame

LINK = Link()
FRAME = 2 * LINK._frame.length
DATA = np.random.default_rng(1).bytes(6 * LINK.payload - 100)
OUT = Path("out")


@pytest.fixture(autouse=True)
def folder_with_an_old_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    OUT.write_bytes(b"old")


def signal_of(data=DATA):
    return np.concatenate(list(modulate(data)))


def receive(signal, *options):
    np.save("heard.npy", signal)
    return main(["receive", "heard.npy", "--out", "out", *options])


@pytest.mark.parametrize("data", [b"", DATA], ids=["empty", "random"])
def test_a_file_comes_back(data, capsys):
    Path("file").write_bytes(data)
    assert main(["transmit", "file", "--out", "x.sigmf-meta"]) == 0
    through_air(np.fromfile("x.sigmf-data", "<c8"), 12, paths=MULTIPATH, offset=0.004).astype("<c8").tofile(
        "x.sigmf-data"
    )
    capsys.readouterr()
    assert main(["receive", "x.sigmf-meta", "--out", "out"]) == 0
    assert OUT.read_bytes() == data
    assert sorted(os.listdir()) == ["file", "out", "x.sigmf-data", "x.sigmf-meta"]
    _, number, snr, percent, hertz, iterations, crc = capsys.readouterr().out.splitlines()[1].split()
    assert (number, iterations, crc) == ("0", "1", "ok")
    assert [float(snr), float(percent), float(hertz)] == pytest.approx([12, 0.4, 4000], rel=0.08)


def test_the_links_options_are_not_in_the_metadata(capsys):
    Path("file").write_bytes(DATA)
    options = ["--samples-per-symbol", "4", "--roll-off", "0.5"]
    assert main(["transmit", "file", "--out", "x.sigmf-meta", *options]) == 0
    assert main(["receive", "x.sigmf-meta", "--out", "out"]) == 1
    assert "link's options" in capsys.readouterr().err
    assert main(["receive", "x.sigmf-data", "--datatype", "cf32", "--out", "out", *options]) == 0
    assert OUT.read_bytes() == DATA


def test_audio_is_received_at_its_carrier(capsys):
    signal = np.concatenate(list(modulate(b"audio", Link(samples_per_symbol=8))))
    signal = through_air(signal, 15, rate=8, offset=1805 / 1000).real  # 1000 Bd at 1805 Hz, and 12 dB as a real signal.
    wavfile.write("x.wav", 8000, (10_000 * signal).astype("i2"))
    command = ["receive", "x.wav", "--out", "out", "--samples-per-symbol", "8"]
    assert main([*command, "--carrier", "1800", "--json"]) == 0
    printed = capsys.readouterr()
    (frame,) = json.loads(printed.out)["frames"]
    assert (OUT.read_bytes(), frame["offset_hz"]) == (b"audio", pytest.approx(5, abs=0.1))
    assert frame["snr_db"] == pytest.approx(12, abs=0.7)
    assert printed.err.startswith(f"Read x.wav: {len(signal)} real samples at 8000 Hz, ")
    for options, message in [([], "give the signal's --carrier"), (["--carrier", "500"], "does not fit")]:
        assert main(command + options) == 2
        assert message in capsys.readouterr().err
    with pytest.raises(InputError, match="real samples"):
        demodulate(open_recording("x.wav"))


@pytest.mark.parametrize(("rate", "carrier"), [("11025", "1800"), ("44100", "0")], ids=["audio", "iq"])
def test_any_sample_rate_and_either_sideband_will_do(rate, carrier, capsys):
    Path("file").write_bytes(DATA[:600])
    options = ["--symbol-rate", "2400", "--carrier", carrier]
    assert main(["transmit", "file", "--out", "x.wav", "--sample-rate", rate, *options]) == 0
    samples = wavfile.read("x.wav")[1]
    wavfile.write("x.wav", int(rate), samples[:, ::-1] if carrier == "0" else samples)
    capsys.readouterr()
    assert main(["receive", "x.wav", "--out", "out", "--json", *options]) == 0
    assert OUT.read_bytes() == DATA[:600]
    starts = [frame["sample"] for frame in json.loads(capsys.readouterr().out)["frames"]]
    assert starts == pytest.approx([(16 + k * FRAME / 2) * int(rate) / 2400 for k in (0, 1)], abs=1)


def test_a_frame_that_is_cut_off_is_named(capsys):
    assert receive(signal_of()[: 3 * FRAME // 2]) == 1
    assert f"the recording ends within the frame at sample {FRAME + 32}" in capsys.readouterr().err


def test_samples_are_numbered_from_a_recordings_offset(capsys):
    assert main(["transmit", "out", "--out", "x.sigmf-meta"]) == 0
    metadata = json.loads(Path("x.sigmf-meta").read_text())
    metadata["global"]["core:offset"] = metadata["captures"][0]["core:sample_start"] = 10**9
    Path("x.sigmf-meta").write_text(json.dumps(metadata))
    capsys.readouterr()
    assert main(["receive", "x.sigmf-meta", "--out", "out", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["frames"][0]["sample"] == 10**9 + 32  # The pulse peaks 16 symbols in.
    assert "numbered from 1000000000 (SigMF, cf32_le)" in printed.err


def test_lost_frames_are_named_and_the_old_output_stays(capsys):
    signal = signal_of()[FRAME // 2 : 5 * FRAME]
    signal[2 * FRAME - 3000 : 3 * FRAME] = noise(FRAME + 3000)
    assert receive(signal, "--partial", "rest", "--json") == 1
    printed = capsys.readouterr()
    assert "lost 4 of 6 frames: 0, 2-3, 5." in printed.err
    assert json.loads(printed.out)["transmissions"][0]["lost"] == [[0, 0], [2, 3], [5, 5]]
    assert OUT.read_bytes() == b"old"
    arrived = np.isin(np.arange(len(DATA)) // LINK.payload, [1, 4])
    np.testing.assert_array_equal(np.fromfile("rest", "u1"), np.frombuffer(DATA, "u1") * arrived)


def test_noise_and_a_weak_signal_are_told_apart(capsys):
    assert receive(noise(100_000)) == 1
    assert "no frame found in 100000 complex samples" in capsys.readouterr().err
    assert receive(through_air(signal_of(), 0)) == 1
    assert "6 found, and none decoded" in capsys.readouterr().err
    assert OUT.read_bytes() == b"old"


def test_a_repeat_fills_the_gaps():
    assert receive(np.concatenate([signal_of()[3 * FRAME :], signal_of()[: 4 * FRAME + 99]])) == 0
    assert OUT.read_bytes() == DATA


def test_two_files_of_one_length_are_never_mixed(capsys):
    signal = np.concatenate([signal_of(DATA[::-1])[: 3 * FRAME], signal_of(), signal_of(b"third")])
    assert receive(signal) == 0
    assert OUT.read_bytes() == DATA
    assert "--transmission 3 picks it" in capsys.readouterr().err
    assert [receive(signal, "--transmission", number) for number in "143"] == [1, 2, 0]
    assert OUT.read_bytes() == b"third"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"payload": b"wrong"}, "digest is wrong"),
        ({"version": 2}, "format version 2"),
        ({"sequence": 9}, "none decoded"),
    ],
)
def test_a_good_crc_is_not_enough(change, message, monkeypatch, capsys):
    packed = packets.packed
    monkeypatch.setattr(packets, "packed", lambda packet, bits: packed(packet._replace(**change), bits))
    assert receive(signal_of(b"right")) == 1
    assert message in capsys.readouterr().err
    assert OUT.read_bytes() == b"old"


def test_the_plot_shows_the_constellation_tighten():
    signal = through_air(signal_of(b"x"), 6, paths=PROAKIS_B)
    figure = plot_frame(next(demodulate(signal)), LINK)
    first, *_, last = (np.abs(ax.lines[0].get_xydata()).std() for ax in figure.axes[2:])
    assert last < 0.8 * first
    assert receive(signal, "--plot", "frame.svg") == 0
    assert b"<svg" in Path("frame.svg").read_bytes()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("transmit missing --out x.sigmf-meta", "No such file"),
        ("transmit . --out x.sigmf-meta", "directory"),
        ("transmit out --out x.mp3", "must end in .sigmf-meta or .wav"),
        ("transmit x.sigmf-data --out x.sigmf-meta", "another use"),
        ("transmit huge --out x.sigmf-meta", "limit of 1073741824"),
        ("transmit out --out x.sigmf-meta --symbol-rate nan", "finite"),
        ("transmit out --out x.sigmf-meta --span 1000000000000", "limit of 128"),
        ("transmit out --out x.sigmf-meta --samples-per-symbol 0", "at least 2"),
        ("receive x.sigmf-meta --out x.sigmf-data", "another use"),
        ("receive x.sigmf-meta --out out --partial out", "another use"),
        ("receive x.sigmf-meta --out nowhere/out", "no folder"),
        ("receive x.sigmf-meta --out .", "not a regular file"),
        ("receive x.sigmf-meta --out out --iterations 0", "at least 1"),
        ("receive x.sigmf-meta --out out --plot x.doc", "format for a plot"),
        ("receive x.sigmf-meta --out out --datatype ci8", "states its own"),
        ("receive x.sigmf-meta --out out --carrier 1e8", "within 1e+06 Hz of 0"),
        ("receive x.sigmf-data --out out --datatype cf32 --carrier 9", "give --sample-rate"),
        ("receive x.sigmf-meta --out out --sample-rate 0", "sample rate must be"),
        ("receive x.sigmf-data --out out --datatype cf32_be", "byte order"),
    ],
)
def test_bad_input_gets_one_line_and_damages_nothing(command, message, capsys):
    assert main(["transmit", "out", "--out", "x.sigmf-meta"]) == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with open("huge", "wb") as sparse:
        sparse.truncate(packets.MAX_FILE_BYTES + 1)
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    os.remove("huge")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
