"""Compares receivers on the same frames, with 95% intervals from resampling those frames.

A measured figure is an array: its value on the frames as they are, and then on each resampling. All figures from
equally many frames share the resamplings, so the difference of two has the interval of a paired comparison.
"""

import functools
import math

import numpy as np

RESAMPLINGS = 1000
STEP_DB, FARTHEST_DB = 0.5, 32


@functools.cache
def _counts(frames):
    """How often each frame is drawn, (frames, 1 + RESAMPLINGS)."""
    drawn = np.random.default_rng(0).multinomial(frames, np.full(frames, 1 / frames), RESAMPLINGS)
    return np.vstack([np.ones(frames), drawn]).T


def resampled(tally):
    """A run's metric as a figure for each iteration."""
    total, weight = (part.reshape(*part.shape[:2], -1).sum(axis=-1) @ _counts(part.shape[1]) for part in tally)
    return total / weight


def decibels(figure):
    return 10 * np.log10(figure)


def shown(figure, digits=1):
    """The value, and the greater of its distances to the ends of its interval."""
    if not np.isfinite(figure[0]):
        return "never"
    low, high = np.quantile(np.nan_to_num(figure[1:], nan=math.inf, posinf=math.inf), [0.025, 0.975], method="nearest")
    margin = math.ceil(min(max(figure[0] - low, high - figure[0]), 99) * 10**digits) / 10**digits
    return f"{figure[0]:.{digits}f} ± {margin:.{digits}f}"


def error_rates(link, frames):
    """The BER's figure for each iteration, as a function of Eb/N0. All calls see the same frames."""
    return functools.cache(lambda ebn0_db: resampled(link(ebn0_db).run(max(round(frames), 2))["ber"]))


def required(rates, iteration, start, target=1e-3, step=STEP_DB):
    """The Eb/N0 at which the BER falls to `target`: found on a grid, and interpolated in the BER's logarithm."""

    def share_above(point):
        return np.mean(rates(point * step)[iteration] > target)

    # The grid grows until it brackets all but a few of the resamplings.
    low = high = round(start / step)
    stride = 1
    while rates(high * step)[iteration][0] > target or rates(low * step)[iteration][0] <= target:
        if stride * step > FARTHEST_DB:
            return np.full(1 + RESAMPLINGS, math.inf)
        low, high = (high, high + stride) if rates(high * step)[iteration][0] > target else (low - stride, low)
        stride *= 2
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rates(middle * step)[iteration][0] > target else (low, middle)
    while share_above(low) < 0.98 and (high - low) * step < FARTHEST_DB / 4:
        low -= 1
    while share_above(high) > 0.02 and (high - low) * step < FARTHEST_DB / 4:
        high += 1
    grid = step * np.arange(low, high + 1)
    logs = np.log(np.maximum([rates(point)[iteration] for point in grid], target / 100) / target)
    left = np.clip(np.sum(logs > 0, axis=0) - 1, 0, len(grid) - 2)
    above, below = np.take_along_axis(logs, np.stack([left, left + 1]), axis=0)
    return grid[left] + step * above / np.maximum(above - below, 1e-3)


def print_table(corner, columns, rows):
    print(f"\n| {' | '.join([corner, *map(str, columns)])} |\n{'|---' * (len(columns) + 1)}|")
    for name, cells in rows:
        print(f"| {' | '.join([str(name), *cells])} |", flush=True)
