"""`turbograph receive` on HF waveforms: public recordings, impairments, speed, memory, and an hour of noise.

    python -m benchmarks.waveforms FOLDER [recordings] [impairments] [speed] [memory] [noise]

FOLDER holds the public recordings, whose sources are in docs/recordings.md.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.signal import hilbert, resample_poly

from benchmarks.recording import WEIGHED
from benchmarks.timing import best_seconds
from tests.reference.air import noise, rayleigh
from turbograph import blocks as tb
from turbograph.graphs.waveforms import find_waveform

TEXT = b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 1234567890"
SQUITTER = "10865a25", "9800000140", 66  # Its start, end and length, as dumphfdl 1.7.0 decodes it.
RAW = ["--datatype", "ri16", "--sample-rate"]
RATE = 48_000


def receive(*arguments: object, piped: Iterable[bytes] = ()) -> tuple[dict, float, float]:
    """The command's JSON, its peak megabytes and its CPU seconds, start-up included."""
    with tempfile.TemporaryFile() as printed:
        command = [sys.executable, "-c", WEIGHED, "receive", "--json", *map(str, arguments)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=printed, stderr=subprocess.DEVNULL) as process:
            process.stdin.writelines(piped)
        printed.seek(0)
        document, kilobytes, seconds = printed.read().rsplit(None, 2)
    return json.loads(document), int(kilobytes) * 1024 / 1e6, float(seconds)


def is_right(name: str, data: bytes) -> bool:
    return data == TEXT if name == "m110a" else (data[:4].hex(), data[-5:].hex(), len(data)) == SQUITTER


def public(folder: Path) -> list[tuple[str, Path]]:
    found = [("hfdl", path) for path in sorted(folder.glob("hfdl*.wav"))]
    found += [("m110a", path) for path in sorted(folder.glob("*.pcm"))]
    return found or sys.exit(f"{folder} holds neither hfdl*.wav nor *.pcm")


def recordings(folder: Path) -> None:
    print(f"{'recording':22}{'mode':>7}{'SNR, dB':>9}{'offset, Hz':>12}{'iterations':>12}  bytes")
    for name, path in public(folder):
        frames = receive(path, "--waveform", name, *([*RAW, RATE] if name == "m110a" else []))[0]["frames"]
        verdict = "right" if is_right(name, bytes.fromhex("".join(frame["hex"] for frame in frames))) else "WRONG"
        columns = "{mode:>7}{snr_db:9.1f}{offset_hz:12.1f}{iterations:12}".format(**frames[0]) if frames else ""
        print(f"{path.name:22}{columns}  {verdict}")


def impairments(folder: Path) -> None:
    """Each recording as I and Q and as audio, mistuned by 75 Hz with a clock 50 ppm off, and mirrored or not."""
    print(f"{'75 Hz and 50 ppm off':22}{'I and Q':>10}{'swapped':>10}{'audio':>10}{'mirrored':>10}")
    for name, path in public(folder):
        recording = tb.open_recording(path, *["ri16"][: name == "m110a"])
        samples, rate, waveform = np.concatenate(list(recording)), recording.sample_rate or RATE, find_waveform(name)
        samples = resample_poly(hilbert(samples.real) if recording.is_real else samples, RATE, round(rate))
        counts = np.zeros(4, int)
        for sign, new_rate in [(1, 20250.7), (-1, 44100)]:
            time = np.arange(int(len(samples) * new_rate / RATE)) / new_rate
            moved = ndimage.map_coordinates(samples, [time * RATE * (1 + sign * 50e-6)], order=3)
            moved = moved * np.exp(2j * np.pi * sign * 75 * time)
            mirrored = moved.conj() * np.exp(4j * np.pi * waveform.band.carrier * time)
            for kind, signal in enumerate([moved, moved.conj(), moved.real, mirrored.real]):
                frames = waveform.receive(signal, sample_rate=new_rate, real=kind > 1)
                counts[kind] += is_right(name, b"".join(frame.data for frame in frames))
        print(f"{path.name:22}" + "".join(f"{count:5} of 2" for count in counts))


def faded(name: str, mode: str, seconds: float, esn0_db: float) -> np.ndarray:
    """Audio through two Rayleigh paths 2 ms apart, with 1 Hz of spread."""
    waveform, rng = find_waveform(name), np.random.default_rng(0)
    size = int(seconds * int(mode[:-1]) / 8 * (0.7 if name == "hfdl" else 1))
    sent = np.concatenate(list(waveform.transmit(rng.bytes(size), RATE, mode)))
    signal = sum(rayleigh(len(sent), 1 / RATE, rng) * np.roll(sent, delay) for delay in (0, RATE // 500))
    signal += noise(len(sent)) * np.sqrt(2 * RATE / waveform.band.symbol_rate / 10 ** (esn0_db / 10))
    return signal.real.astype(np.float32)


def speed(_: Path) -> None:
    print(f"{'48 kHz audio, one core':32}{'iterations':>11}{'real time':>11}")
    for name, mode, esn0_db in [
        ("hfdl", "300S", 0), ("hfdl", "1800L", 12), ("hfdl", "1800L", 4), ("hfdl", None, None),
        ("m110a", "2400L", 14), ("m110a", "2400S", 14), ("m110a", "600L", 5), ("m110a", "75L", 1),
        ("m110a", None, None),
    ]:  # fmt: skip
        signal = faded(name, mode, 30, esn0_db) if mode else noise(60 * RATE).real.astype(np.float32)

        def decode(name=name, signal=signal):
            return [frame.iterations for frame in find_waveform(name).receive(signal, sample_rate=RATE, real=True)]

        iterations, (seconds,) = decode() or [0], best_seconds(decode, rounds=2)
        case = f"{name} {mode} at {esn0_db} dB" if mode else f"{name} on noise"
        print(f"{case:32}{np.mean(iterations):11.1f}{len(signal) / RATE / seconds:10.0f}x")


def pcm(samples: np.ndarray) -> bytes:
    return (3000 * samples).astype("<i2").tobytes()


def memory(_: Path) -> None:
    """One message, or one run of frames, from standard input, with a clock that is 50 ppm off."""
    print(f"{'piped at 48 kHz':22}{'minutes':>8}{'peak MB':>9}{'real time':>11}  bytes")
    for name, mode in [("hfdl", "1800L"), ("m110a", "2400L")]:
        for minutes in (2, 20):
            rng = np.random.default_rng(0)
            data = rng.bytes(minutes * 60 * int(mode[:-1]) // 8)
            chunks = find_waveform(name).transmit(data, RATE * (1 + 50e-6), mode, real=True)
            piped = (pcm(chunk + 0.5 * rng.standard_normal(len(chunk))) for chunk in chunks)
            with tempfile.TemporaryDirectory() as folder:
                out = Path(folder, "out")
                found, megabytes, seconds = receive("-", "--waveform", name, *RAW, RATE, "--out", out, piped=piped)
                verdict = "right" if out.exists() and out.read_bytes() == data else "WRONG"
            length = found["samples"] / RATE
            print(f"{f'{name} {mode}':22}{length / 60:8.0f}{megabytes:9.0f}{length / seconds:10.0f}x  {verdict}")


def hour_of_noise(_: Path) -> None:
    print(f"{'an hour of noise':22}{'frames':>8}{'passed':>8}{'peak MB':>9}{'real time':>11}")
    for name in ("hfdl", "m110a"):
        piped = (pcm(np.random.default_rng(seed).standard_normal(12_000 * 10)) for seed in range(360))
        found, megabytes, seconds = receive("-", "--waveform", name, *RAW, 12_000, piped=piped)
        passed = sum(bool(frame["crc"] or frame["hex"]) for frame in found["frames"])
        print(f"{name:22}{len(found['frames']):8}{passed:8}{megabytes:9.0f}{3600 / seconds:10.0f}x")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recordings, impairments, speed, memory)} | {"noise": hour_of_noise}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("folder", type=Path, help="of the public recordings")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all unless given")
    arguments = parser.parse_args()
    for part in arguments.parts or parts:
        parts[part](arguments.folder)
        print()
