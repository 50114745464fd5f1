"""What int16 and windows lose against float32 max-log on whole frames, in dB.

python -m benchmarks.fixed_point [CASE ...]

All decoders get the same noise. The reference also decodes it at a lower Eb/N0, which gives the slope of its curve, and
so turns a ratio of frame errors into decibels. The 95% intervals come from resampling the frames.
"""

import collections
import functools
import sys

import numpy as np

from turbograph import blocks as tb

BATCH = 64
BACK_DB = 0.1
INT16, WINDOWS = {"precision": "int16"}, {"windows": 16}


def turbo(code, bits, *points, variants=(INT16, INT16 | WINDOWS)):
    return code, bits, functools.partial(tb.TurboDecoder, code, 6, "max-log"), points, variants


def viterbi(code, bits, *points):
    return code, bits, functools.partial(tb.ViterbiDecoder, code), points, (INT16, INT16 | {"windows": 8})


# Each has an Eb/N0 and a number of frames for a FER near 1e-2, and most for one near 1e-4 too.
CASES = {
    "lte-6144": turbo(
        tb.TurboCode(),
        6144,
        (0.68, 20_000),
        (0.86, 400_000),
        variants=(INT16, INT16 | WINDOWS, INT16 | {"windows": 32}),
    ),
    "lte-1024": turbo(
        tb.TurboCode(), 1024, (0.95, 20_000), (1.27, 400_000), variants=(INT16, WINDOWS, INT16 | WINDOWS)
    ),
    "lte-2048-4/5": turbo(tb.TurboCode.lte(2048, 2560), 2048, (3.25, 20_000), (3.6, 200_000)),
    "ccsds-1784-1/6": turbo(tb.TurboCode.ccsds(1784, "1/6"), 1784, (0.33, 20_000)),
    "viterbi-k7": viterbi(tb.ConvCode([0o171, 0o133]), 512, (3.5, 30_000), (4.85, 400_000)),
}


def outcomes(code, bits, make, variants, ebn0_db, frames):
    """How many frames had each pattern of errors: of the reference at the lower Eb/N0, of it, and of the variants."""
    sent = np.random.default_rng(0).integers(0, 2, (BATCH, bits), np.int8)
    signs = 1 - 2 * code.encoder()(sent).astype("f")
    silence, counts = np.zeros((BATCH, signs.shape[1] // 2), np.complex64), collections.Counter()
    lower, mean = (4 * bits / signs.shape[1] * 10 ** (db / 10) for db in (ebn0_db - BACK_DB, ebn0_db))
    reference, others = make(), [make(**options) for options in variants]

    def errs(decoder, llr):
        decoded = decoder(llr)
        return ((decoded.info < 0 if isinstance(decoded, tuple) else decoded) != sent).any(axis=1).tolist()

    for seed in range(frames // BATCH):
        noise = tb.AWGN(2.0)(silence, seed=seed).view("f")
        worse, llr = (m * signs + (2 * m) ** 0.5 * noise for m in (lower, mean))
        counts.update(zip(errs(reference, worse), *(errs(each, llr) for each in (reference, *others)), strict=True))
    return np.array(list(counts)), np.array(list(counts.values()))


def losses(errors):
    logs = np.log(errors)
    return BACK_DB * (logs[..., 2:] - logs[..., 1:2]) / (logs[..., :1] - logs[..., 1:2])


def report(name):
    code, bits, make, points, variants = CASES[name]
    for ebn0_db, frames in points:
        patterns, counts = outcomes(code, bits, make, variants, ebn0_db, frames)
        errors, frames = counts @ patterns, counts.sum()
        resampled = np.random.default_rng(0).multinomial(frames, counts / frames, 4000) @ patterns
        print(f"{name} at {ebn0_db} dB: {errors[1]} errors in {frames} frames, FER {errors[1] / frames:.1e}")
        rows = variants, errors[2:], losses(errors), *np.percentile(losses(resampled), [2.5, 97.5], axis=0)
        for options, count, loss, low, high in zip(*rows, strict=True):
            print(f"  {options!s:42}{count:5} errors, loses {loss:6.3f} dB ({low:.3f} to {high:.3f})", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        report(case)
