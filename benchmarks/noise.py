"""Counts the far tails of the noise, beside the Gaussian's. It takes about a minute.

Run `python -m benchmarks.noise`.
"""

import numpy as np
from scipy import stats

from turbograph import blocks as tb

FRAMES, LENGTH, SEEDS = 16, 25_000, 50_000
SIGMAS = np.array([4, 4.5, 5, 5.5, 6, 6.5])


def far_values(seed):
    """The sizes, in standard deviations, of one batch's real and imaginary parts beyond the first threshold."""
    sizes = np.abs(tb.AWGN(2.0)(np.zeros((FRAMES, LENGTH), np.complex64), seed=seed).view(np.float32))
    return sizes[sizes > SIGMAS[0]]


if __name__ == "__main__":
    far, draws = np.concatenate([far_values(seed) for seed in range(SEEDS)]), 2 * FRAMES * LENGTH * SEEDS
    print(f"{draws:.0e} real draws, the largest at {far.max():.2f} sigma")
    print(f"{'beyond':>6}{'counted':>10}{'expected':>12}{'p-value':>9}")
    for sigmas, chance in zip(SIGMAS, 2 * stats.norm.sf(SIGMAS), strict=True):
        count = int((far > sigmas).sum())
        print(f"{sigmas:6}{count:10}{draws * chance:12.1f}{stats.binomtest(count, draws, chance).pvalue:9.2f}")
