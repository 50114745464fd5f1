"""The modem on recordings: what synchronization costs, how fast it runs, and in how much memory.

    python -m benchmarks.recording [loss] [speed] [memory]

The channel comes from the tests' reference code, which shares nothing with the receiver.
"""

import argparse
import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import turbograph as tg
from benchmarks.timing import best_seconds
from tests.reference.air import MULTIPATH, PROAKIS_B, PROAKIS_C, noise, through_air
from turbograph import blocks as tb
from turbograph.blocks.simd.lanes import LANES
from turbograph.graphs.modem import Link, demodulate, modulate

LINK = Link()
CODE, INTERLEAVE, SPLIT = tb.ConvCode([0o171, 0o133]), tb.RandomInterleaver(seed=1), tb.Split(LINK._frame.burst.blocks)
CHANNELS = {"one path": {0: 1}, "five paths": MULTIPATH, "Proakis B": PROAKIS_B, "Proakis C": PROAKIS_C}
IMPAIRMENTS = {"delay": 1234.5, "offset": 0.01, "ppm": 20, "dc": 0.5 + 0.5j, "gain": 0.01j}
TARGET_FER = 0.1

# The peak of this process's own memory. getrusage would count that of its parent too.
WEIGHED = (
    "import re, sys, time; from turbograph.cli import main; status = main(sys.argv[1:]); "
    "print(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1], time.process_time()); sys.exit(status)"
)


def signal_of(frames: int) -> np.ndarray:
    return np.concatenate(list(modulate(np.random.default_rng(0).bytes(frames * LINK.payload))))


def symbol_taps(paths: dict) -> np.ndarray:
    """The channel once a symbol, at the instants with the most energy, for a signal that keeps its power."""
    delays, amplitudes, pulse = np.array(list(paths), float), np.array(list(paths.values())), tb.RaisedCosine()
    power = (amplitudes.conj() @ pulse(delays[:, None] - delays) @ amplitudes).real
    times = np.arange(LINK.span) - (LINK.span - int(delays.max())) // 2 + np.arange(32)[:, None] / 32
    return max(pulse(times[..., None] - delays) @ amplitudes / power**0.5, key=np.linalg.norm)


def simulated_fer(paths: dict, is_known: bool, esn0_db: float, frames: int) -> float:
    """With perfect synchronization and a known noise level, and the channel known or estimated."""
    burst, taps, noise_var = LINK._frame.burst, symbol_taps(paths), 10 ** (-esn0_db / 10)
    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(LINK.bits))
    sent = tb.Framer(burst)(tb.Mapper("qpsk")(SPLIT(INTERLEAVE(tb.ConvEncoder(CODE)(bits)))))
    samples = tb.AWGN(noise_var)(tb.FIR(tail=False)(sent, taps))
    with graph.loop(8) as turbo:
        prior = turbo.feedback(tg.LLR)
        if not is_known:
            taps = tb.MultiBlockEstimator(burst, LINK.span)(samples, noise_var, tb.SoftMapper("qpsk")(prior))
        detected = tb.MMSEEqualizer("qpsk", window=None)(tb.Deframer(burst)(samples, taps), taps, noise_var, prior)
        decoded = tb.BCJRDecoder(CODE)(INTERLEAVE.inverse(SPLIT.inverse(detected)))
        prior.connect(SPLIT(INTERLEAVE(decoded.extrinsic)))
        graph.measure(errors := tb.ErrorRate()(bits, decoded.info))
        turbo.stop_when(Flawless()(errors.fer))
    return float(graph.run(frames).mean("fer")[-1])


class Flawless(tg.Block):
    """Stops a simulated frame where its CRC would."""

    def compute(self, errors: tg.Tally) -> tg.Values:
        return errors.total == 0


def recorded_fer(paths: dict, esn0_db: float, frames: int) -> float:
    """Frames that are not found count as lost."""
    heard = through_air(signal_of(frames), esn0_db, paths=paths, seed=int(2 * esn0_db), **IMPAIRMENTS)
    return 1 - len({frame.packet.sequence for frame in demodulate(heard) if frame.packet}) / frames


def threshold(fer, frames: int) -> float:
    """The Es/N0 at which `fer` falls through the target, between two points half a dB apart."""
    esn0_db = next(x for x in np.arange(3, 20, 0.5) if fer(x, 16) < 0.5)
    fine = functools.cache(lambda x: max(fer(x, frames), 0.5 / frames))
    while fine(esn0_db) > TARGET_FER:
        esn0_db += 0.5
    while fine(esn0_db - 0.5) <= TARGET_FER:
        esn0_db -= 0.5
    return esn0_db - 0.5 * np.log(TARGET_FER / fine(esn0_db)) / np.log(fine(esn0_db - 0.5) / fine(esn0_db))


def loss(frames: int = 512) -> None:
    print(f"Es/N0 in dB for a frame error rate of {TARGET_FER}, from {frames} frames a point")
    print(f"{'channel':12}{'known':>8}{'estimated':>11}{'recording':>11}{'loss':>7}{'to known':>10}")
    for name, paths in CHANNELS.items():
        known, estimated = (threshold(functools.partial(simulated_fer, paths, k), frames) for k in (True, False))
        real = threshold(functools.partial(recorded_fer, paths), frames)
        print(f"{name:12}{known:8.2f}{estimated:11.2f}{real:11.2f}{real - estimated:7.2f}{real - known:10.2f}")


def speed(frames: int = 256) -> None:
    signal = signal_of(frames)
    cases = {
        f"five paths, {esn0_db} dB": through_air(signal, esn0_db, paths=MULTIPATH, **IMPAIRMENTS)
        for esn0_db in (10, 4, 0)
    }
    cases["noise alone"] = noise(len(signal))
    seconds = best_seconds(*(lambda heard=heard: list(demodulate(heard)) for heard in cases.values()), rounds=3)
    print(f"{f'one core, {LANES} lanes':22}{'iterations':>11}{'Msample/s':>11}")
    for (name, heard), spent in zip(cases.items(), seconds, strict=True):
        iterations = [frame.iterations for frame in demodulate(heard)] or [0]
        print(f"{name:22}{np.mean(iterations):11.1f}{len(heard) / spent / 1e6:11.1f}")


def weighed(*arguments: object) -> tuple[float, float]:
    """The megabytes and the CPU seconds of a command, start-up included."""
    done = subprocess.run([sys.executable, "-c", WEIGHED, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    kilobytes, seconds = done.stdout.split()[-2:]
    return int(kilobytes) * 1024 / 1e6, float(seconds)


def memory(size: int = 2 << 30) -> None:
    """Through the command line, with noise added to the recording in place."""
    frames = -(-size // (8 * LINK._frame.length * LINK.samples_per_symbol))
    data = np.random.default_rng(0).bytes(frames * LINK.payload)
    with tempfile.TemporaryDirectory() as name:
        file, meta, samples, back = (Path(name, end) for end in ("file", "x.sigmf-meta", "x.sigmf-data", "back"))
        file.write_bytes(data)
        costs = {"transmit": weighed("transmit", file, "--out", meta)}
        size, hiss = samples.stat().st_size, (0.09 * noise(1 << 22)).astype(np.complex64)  # 10 dB.
        with open(samples, "r+b") as recording:
            while len(chunk := np.frombuffer(recording.read(hiss.nbytes), np.complex64)):
                recording.seek(-chunk.nbytes, 1)
                recording.write(chunk + hiss[: len(chunk)])
        costs["receive"] = weighed("receive", meta, "--out", back)
        assert back.read_bytes() == data
    print(f"{f'{size / 1e9:.2f} GB of cf32':22}{'peak MB':>11}{'Msample/s':>11}")
    for command, (megabytes, seconds) in costs.items():
        print(f"{command:22}{megabytes:11.0f}{size / 8 / seconds / 1e6:11.1f}")


if __name__ == "__main__":
    parts = {"loss": loss, "speed": speed, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; all unless given")
    for part in parser.parse_args().parts or parts:
        parts[part]()
        print()
