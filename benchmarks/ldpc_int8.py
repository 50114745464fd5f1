"""What min-sum loses in int8 against float32, in dB at frame error rates near 1e-2 and 1e-4.

python -m benchmarks.ldpc_int8 [code ...]

Each frame's noise is decoded three times: in int8, in float32, and in float32 at an Eb/N0 that is 0.1 dB lower. The
last gives the slope that turns a ratio of error rates into dB. The 95% interval is a bootstrap over the frames. Both
decoders are symmetric, so the word of zeros stands for all, and an undecided bit counts as wrong. All cases together
take about seven minutes.
"""

import sys

import numpy as np

from turbograph.blocks import LDPCCode, LDPCDecoder

LOWER_DB, ERRORS = 0.1, 400
# The code, its schedule, two values of Eb/N0, and the most frames for each.
CASES = [
    ("nr-1000-1/2", "layered", (1.7, 2.35), 600_000),
    ("nr-2000-1/5", "layered", (0.9, 1.45), 400_000),
    ("802.11n-648-5/6", "layered", (3.95, 4.6), 800_000),
    ("802.11n-1944-1/2", "layered", (1.55, 1.9), 400_000),
    ("ccsds-tc-128-1/2", "layered", (3.6, 4.85), 800_000),
    ("ccsds-ar4ja-2048-1/2", "flooding", (1.7, 2.0), 200_000),
    ("dvb-s2-16200-8/9", "layered", (3.77, 3.93), 150_000),
    ("nr-25344-1/3", "layered", (0.56, 0.72), 100_000),
]


def outcomes(code, schedule, ebn0_db, most):
    """The number of frames for each pattern of failures: 1 in int8, 2 in float32, and 4 at the lower Eb/N0."""
    iterations, rng = 20 if schedule == "layered" else 40, np.random.default_rng(0)
    integers, floats = (LDPCDecoder(code, iterations, "min-sum", schedule, precision=p) for p in ("int8", "float32"))
    counts = np.zeros(8, int)
    while counts.sum() < most and counts[[2, 3, 6, 7]].sum() < ERRORS:
        noise, patterns = rng.standard_normal((500_000 // code.n, code.n), np.float32), 0
        for bit, (decode, db) in enumerate([(integers, ebn0_db), (floats, ebn0_db), (floats, ebn0_db - LOWER_DB)]):
            mean = 4 * code.rate * 10 ** (db / 10)
            patterns += (decode(mean + (2 * mean) ** 0.5 * noise).info.min(axis=1) <= 0) << bit
        counts += np.bincount(patterns, minlength=8)
    return counts


def errors(counts):
    return [counts[..., np.arange(8) >> bit & 1 == 1].sum(axis=-1) for bit in range(3)]


def loss_db(counts):
    in_int8, in_float32, lower = np.maximum(errors(counts), 0.5)  # A resample may hold no error.
    return LOWER_DB * np.log(in_int8 / in_float32) / np.log(lower / in_float32)


if __name__ == "__main__":
    print(f"{'code':22}{'schedule':10}{'Eb/N0':>6}{'frames':>8}{'FER':>9}{'errors':>7}{'int8':>6}{'loss':>7}  interval")
    for name, schedule, points, most in CASES:
        for ebn0_db in points if name in sys.argv[1:] or len(sys.argv) == 1 else ():
            counts = outcomes(LDPCCode.named(name), schedule, ebn0_db, most)
            frames, (in_int8, in_float32, _) = counts.sum(), errors(counts)
            resampled = np.random.default_rng(0).multinomial(frames, counts / frames, 4000)
            low, high = np.percentile(loss_db(resampled), [2.5, 97.5])
            print(
                f"{name:22}{schedule:10}{ebn0_db:6.2f}{frames:8}{in_float32 / frames:9.1e}{in_float32:7}{in_int8:6}"
                f"{loss_db(counts):7.3f}  {low:.3f} to {high:.3f}",
                flush=True,
            )
