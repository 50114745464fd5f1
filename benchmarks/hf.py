"""The figures in docs/hf.md.

    python -m benchmarks.hf table [--minutes M] [--rows 0 1 ...] [--lower DB]
    python -m benchmarks.hf ideal | confidence | limits | hfdl | speed
    python -m benchmarks.hf recordings FOLDER

Each transmission is audio at 8 kHz, 75 Hz off tune and with 50 ppm of clock offset, which the receiver has to find.
"""

import argparse
import dataclasses
import re
import time
from pathlib import Path

import numpy as np
from scipy import signal as dsp
from scipy import stats

import turbograph as tg
from tests.reference.hf import audio, two_paths, with_fcs
from turbograph import blocks as tb
from turbograph.graphs.waveforms import find_waveform

RATE, MESSAGE_SECONDS, BURST = 8000, 120, 4
HFDL, M110A = find_waveform("hfdl"), find_waveform("m110a")
TEXT = b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 1234567890"
# The mode, the paths' delay in ms and spread in Hz, the standard's SNR and BER, the dB to spare, and minutes of signal.
TABLE = [
    ("2400L", None, 10, 1e-5, 2, 100),
    ("2400L", (2, 1), 18, 1e-5, 6, 60),
    ("2400L", (2, 5), 30, 1e-3, 2, 10),
    ("2400L", (5, 1), 30, 1e-5, 2, 20),
    ("1200L", (2, 1), 11, 1e-5, 2, 30),
    ("600L", (2, 1), 7, 1e-5, 2, 40),
    ("300L", (5, 5), 7, 1e-5, 2, 70),
    ("150L", (5, 5), 5, 1e-5, 2, 280),
    ("75L", (5, 5), 2, 1e-5, 2, 280),
]


def on_air(waveform, data, mode, paths, snr_db, rng, bandwidth=3000):
    side = rng.choice([-1, 1], 2)
    band = dataclasses.replace(waveform.band, carrier=waveform.band.carrier + 75 * side[0])
    pieces = band.modulate(waveform.symbols(data, mode), RATE * (1 + 50e-6 * side[1]))
    signal = np.concatenate([np.zeros(rng.integers(RATE // 4, RATE // 2)), *pieces, np.zeros(RATE // 4)])
    return audio(two_paths(signal, RATE, *paths, rng) if paths else signal, RATE, snr_db, rng, bandwidth)


def block_errors(sound, data, mode, iterations):
    """For each interleaver block that was sent: its wrong bits, how many the decoder expected, and its iterations.

    Half the bits of a block that was not received count as wrong.
    """
    size = M110A.modes[mode].info_bits
    rows = [[size / 2, np.nan, np.nan] for _ in range(-(-8 * len(data) // size))]
    for frame in M110A.receive(sound, RATE, iterations=iterations, real=True):
        sent = np.frombuffer(data[frame.index * size // 8 : (frame.index + 1) * size // 8], np.uint8)
        if frame.mode == mode and 0 < len(sent) <= len(frame.data):
            wrong = np.bitwise_count(sent ^ np.frombuffer(frame.data[: len(sent)], np.uint8)).sum()
            rows[frame.index] = [wrong, frame.expected_errors, frame.iterations]
    return np.array(rows)


def simulated(mode, paths, snr_db, minutes, seed, with_first=True):
    """The `block_errors` after one iteration and after the last, on the same signals."""
    first, last = [], []
    for number in range(-(-60 * minutes // MESSAGE_SECONDS)):
        rng = np.random.default_rng([seed, number])
        data = rng.bytes(int(mode[:-1]) * MESSAGE_SECONDS // 8)
        sound = on_air(M110A, data, mode, paths, snr_db, rng)
        last.append(block_errors(sound, data, mode, 8))
        is_same = (last[-1][:, 2] == 1).all()
        first.append(block_errors(sound, data, mode, 1) if with_first and not is_same else last[-1])
    return np.concatenate(first), np.concatenate(last)


def with_interval(errors, bits):
    """Errors come in bursts, so the 95% interval counts the blocks that have any, as a Poisson number.

    It scales with their mean size, and with how much their sizes differ. With no errors it is one-sided, and takes a
    burst as 4 bits: the code's likeliest errors have 36 in 11.
    """
    if not errors.any():
        return f"0 (below {stats.gamma.ppf(0.95, 1) * BURST / bits:.1e})"
    size = np.square(errors).sum() / errors.sum()
    low, high = stats.gamma.ppf([0.025, 0.975], errors.sum() / size + np.array([0, 1])) * size / bits
    return f"{errors.sum() / bits:.1e} ({low:.1e} to {high:.1e})"


def table(minutes, rows, lower):
    print(
        "| bit/s | channel | standard | SNR, dB | bits | BER, one iteration | BER, the last | expected | iterations |"
    )
    for row in rows:
        mode, paths, snr_db, ber, spare, usual = TABLE[row]
        first, last = simulated(mode, paths, snr_db - spare - lower, minutes or usual, seed=row)
        bits = len(last) * M110A.modes[mode].info_bits
        channel = "{} ms, {} Hz".format(*paths) if paths else "white noise"
        cells = [mode[:-1], channel, f"{ber:.0e} at {snr_db} dB", f"{snr_db - spare - lower:g}", f"{bits:.1e}"]
        cells += [with_interval(first[:, 0], bits), with_interval(last[:, 0], bits)]
        cells += [f"{np.nansum(last[:, 1]) / bits:.1e}", f"{np.nanmean(last[:, 2]):.1f}"]
        print("|", " | ".join(cells), "|", flush=True)


def ideal():
    """The first row with no equalizer, and with known timing, phase and noise level."""
    mode, noise_var, graph = M110A.modes["2400L"], 10**-0.8 * 2400 / 3000, tg.Graph()
    bits = graph.source(tb.RandomBits(mode.info_bits))
    samples = tb.AWGN(noise_var)(tb.Mapper(mode.constellation)(mode.coding.encode(bits)))
    with graph.loop(3) as loop:
        prior = loop.feedback(tg.LLR)
        info, extrinsic = mode.coding.decode(loop, tb.Demapper(mode.constellation)(samples, noise_var, prior))
        prior.connect(extrinsic)
    graph.output(bits=bits, info=info)
    runs = (graph.run(64, seed=seed) for seed in range(100))
    errors = np.concatenate([((run["info"] < 0) != run["bits"])[:, 50:-50].sum(axis=1) for run in runs])
    print("BER", with_interval(errors, len(errors) * (mode.info_bits - 100)))  # A block's ends need its neighbours.


def limits():
    """Harder channels than the standard's, for 30 s each."""
    seconds, radio = np.arange(45 * RATE) / RATE, dsp.butter(6, [300, 2700], "band", fs=RATE, output="sos")
    changes = {
        "": lambda sound, _: sound,
        "a radio's filter of 300 to 2700 Hz": lambda sound, _: dsp.sosfilt(radio, sound),
        "a tone 10 dB below the signal": lambda sound, t: sound + 0.2**0.5 * np.cos(2 * np.pi * 1300 * t),
        "4 ms of noise at +26 dB twice a second": lambda sound, t: (
            sound + 20 * rng.normal(size=len(t)) * (t % 0.5 < 4e-3)
        ),
        "a drift of 1 Hz/s": lambda sound, t: (dsp.hilbert(sound) * np.exp(1j * np.pi * t**2)).real,
        "a drift of 3.5 Hz/s": lambda sound, t: (dsp.hilbert(sound) * np.exp(3.5j * np.pi * t**2)).real,
    }
    cases = [("2400L", paths, "") for paths in [(7, 1), (9, 1), (3, 10)]] + [("600L", (7, 30), "")]
    cases += [("2400L", (2, 1), change) for change in changes if change] + [("2400S", (2, 1), "a drift of 3.5 Hz/s")]
    for mode, paths, change in cases:
        rng = np.random.default_rng(0)
        sound = on_air(M110A, data := rng.bytes(int(mode[:-1]) * 30 // 8), mode, paths, 24, rng)
        rows = block_errors(changes[change](sound, seconds[: len(sound)]), data, mode, 8)
        lost = np.isnan(rows[:, 1])
        print(
            mode,
            paths,
            change,
            f"{lost.sum()} of {len(rows)} blocks lost, {rows[~lost, 0].sum():.0f} errors",
            flush=True,
        )


def confidence():
    """Blocks by the errors that the decoder expects, against those that they have."""
    cases = [
        ("2400L", (2, 1), 8),
        ("2400S", (2, 1), 12),
        ("600L", (2, 1), -1),
        ("300S", (5, 5), -2),
        ("75L", (5, 5), -7),
    ]
    rows = np.concatenate([simulated(*case, 4, seed=20, with_first=False)[1] for case in cases])
    wrong, expected, _ = rows[~np.isnan(rows[:, 1])].T
    print("| expected errors in a block | blocks | with errors | errors expected | errors counted |")
    for low, high in [(0, 0.01), (0.01, 1), (1, 10), (10, 100), (100, np.inf)]:
        own = (low <= expected) & (expected < high)
        cells = [own.sum(), np.count_nonzero(wrong[own]), f"{expected[own].sum():.1f}", int(wrong[own].sum())]
        print(f"| {low} to {high} |", " | ".join(map(str, cells)), "|")


def copies_decoded(make, frame, copies, **options):
    """How many copies give this frame after one iteration and after the last, and how many give another as right."""
    right, wrong = np.zeros(2, int), 0
    for copy in range(copies):
        signal = make(np.random.default_rng(copy))
        for index, iterations in enumerate((1, 8)):
            passed = [found.data for found in HFDL.receive(signal, iterations=iterations, **options) if found.crc]
            right[index], wrong = right[index] + (frame in passed), wrong + sum(data != frame for data in passed)
    low, high = stats.binomtest(int(right[1]), copies).proportion_ci()
    last = f"{right[1]} after the last ({low:.0%} to {high:.0%})"
    return f"{right[0]} of {copies} after one iteration, {last}; {wrong} passed with wrong bytes"


def hfdl(copies):
    squitter = with_fcs(b"\x10" + np.random.default_rng(0).bytes(63))
    for mode, esn0_db in [("300S", 0), ("300S", -2), ("600S", 3), ("1200S", 6), ("1800S", 9)]:

        def make(rng, mode=mode, esn0_db=esn0_db):
            return on_air(HFDL, squitter, mode, (2, 1), esn0_db, rng, bandwidth=1800)

        result = copies_decoded(make, squitter, copies, sample_rate=RATE, real=True)
        print(f"{mode} at Es/N0 = {esn0_db} dB: {result}", flush=True)


def recordings(folder, copies):
    for path in sorted(folder.glob("*.pcm")):
        (mode,) = re.findall(r"_(\d+[SL])[_.]", path.name)
        sound = np.fromfile(path, "<i2") / 32768
        frames = list(M110A.receive(sound, sample_rate=48000, real=True))
        is_right = {frame.mode for frame in frames} == {mode} and b"".join(frame.data for frame in frames) == TEXT
        print(f"{path.name}: the text is {'right' if is_right else 'WRONG'};", compared(sound, mode), flush=True)
    for path in sorted(folder.glob("*.wav")):
        recording = tb.open_recording(path)
        (frame,), signal, rate = HFDL.receive(recording), np.concatenate(list(recording)), recording.sample_rate
        print(f"{path.name}: {frame.mode} at {frame.snr_db:.1f} dB, check {frame.crc}, {frame.data.hex()}")
        start = round(frame.time * rate)
        power = np.mean(np.abs(signal[start : start + 2 * round(rate)]) ** 2)

        def make(rng, signal=signal / power**0.5, rate=rate):
            faded = two_paths(signal, rate, 2, 1, rng)
            return faded + rng.normal(size=(len(faded), 2)) @ [1, 1j] * (rate / 1800 / 2) ** 0.5

        print("   2 ms, 1 Hz, Es/N0 = 0 dB:", copies_decoded(make, frame.data, copies, sample_rate=rate))


def compared(sound, mode):
    """Our symbols against a recording's, which an equalizer that is fitted to the preamble alone shows."""
    ours, known = np.concatenate(list(M110A.symbols(TEXT, mode))), len(M110A.modes[mode].preamble)
    found = tb.PreambleSearch(M110A.sync, 4, 10).find(tb.FrontEnd(M110A.band, sound, 48000, real=True))
    samples = dataclasses.replace(found, offset=0.0).read(-8, len(ours) + 16, oversampling=2)
    windows = np.lib.stride_tricks.sliding_window_view(samples, 33)[::2]
    theirs = windows @ np.linalg.lstsq(windows[:known], ours[:known], rcond=1e-3)[0]
    return f"{np.count_nonzero(np.abs(np.angle(theirs / ours)) > np.pi / 8)} of {len(ours)} symbols differ from ours"


def timed(waveform, pieces, seconds):
    started = time.process_time()
    frames = list(waveform.receive(pieces, sample_rate=RATE, real=True))
    return frames, seconds / (time.process_time() - started)


def speed():
    cases = [(M110A, *TABLE[row][:2], TABLE[row][2] - TABLE[row][4]) for row in (1, 3, 8)]
    cases += [(M110A, "2400L", (2, 1), 7), (M110A, "2400S", (2, 1), 15), (M110A, "75S", (5, 5), 0)]
    for waveform, mode, paths, snr_db in [
        *cases,
        (HFDL, "300S", (2, 1), -2),
        (HFDL, "1800L", (2, 1), 7),
        (HFDL, "1800L", (2, 1), 2),
    ]:
        rng = np.random.default_rng(0)
        sound = on_air(waveform, rng.bytes(int(mode[:-1]) * 60 // 8), mode, paths, snr_db, rng)
        timed(waveform, sound[: 16 * RATE], 1)
        frames, times = timed(waveform, sound, len(sound) / RATE)
        iterations = np.mean([frame.iterations for frame in frames])
        name = "hfdl" if waveform is HFDL else "m110a"
        print(
            f"{name} {mode} at {snr_db} dB: {times:.0f} times real time, with {iterations:.1f} iterations", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["table", "ideal", "confidence", "limits", "hfdl", "speed", "recordings"])
    parser.add_argument("folder", nargs="?", type=Path, help="of the public recordings")
    parser.add_argument("--minutes", type=int, help="of signal in each row, in place of its own")
    parser.add_argument("--rows", type=int, nargs="+", default=range(len(TABLE)))
    parser.add_argument("--lower", type=float, default=0, help="dB below the table's SNR")
    parser.add_argument("--copies", type=int, default=100)
    given = parser.parse_args()
    if given.what == "recordings" and not (given.folder and given.folder.is_dir()):
        parser.error("give the folder of the recordings: docs/hf.md says where they are")
    {
        "table": lambda: table(given.minutes, given.rows, given.lower),
        "ideal": ideal,
        "confidence": confidence,
        "limits": limits,
        "hfdl": lambda: hfdl(given.copies),
        "speed": speed,
        "recordings": lambda: recordings(given.folder, given.copies),
    }[given.what]()
