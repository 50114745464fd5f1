"""Running sums over frames, and the 95% intervals that follow from them.

Errors come in bursts, so bits are not independent trials. Frames are. A metric is the ratio of two
sums over frames, and its variance is taken from the scatter between frames.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from turbograph.engine.messages import Array, Tally

TAIL = 0.025
# x +- 9.68 |x| holds the mean of any normal law with 95%, from the single draw x.
_ONE_DRAW = 9.68
# Set by simulation, for bursts of geometric and log-normal size and for Rayleigh fading.
_DOUBT = 8.0
GROUPS = 16  # Frame n belongs to group n mod GROUPS, at every point of a sweep.


class Estimate(NamedTuple):
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


class Moments(NamedTuple):
    """Sums over frames of one metric at one iteration."""

    total: float
    weight: float
    total_squared: float
    product: float
    weight_squared: float
    hits: float  # Frames whose total is not zero.
    uncountable: float  # Frames whose total is not a whole number from 0 to a whole weight.
    negative: float
    peak: float  # Not a sum: the largest total of a frame.

    @property
    def counts_errors(self) -> bool:
        return not self.uncountable

    def scatter(self, value: float) -> float:
        """The sum of (total - value * weight)^2."""
        return max(self.total_squared - 2 * value * self.product + value**2 * self.weight_squared, 0.0)


@dataclass(frozen=True)
class Sums:
    """The `Moments` of a metric for each iteration, shaped (iterations, moments)."""

    table: Array
    groups: Array | None = None
    """The total and the weight of each group of frames, (2, iterations, GROUPS). The first release kept none."""

    @classmethod
    def empty(cls, iterations: int) -> "Sums":
        return cls(np.zeros((iterations, len(Moments._fields))), np.zeros((2, iterations, GROUPS)))

    def plus(self, tally: Tally, first_frame: int = 0) -> "Sums":
        """With more frames, shaped (iterations, frames)."""
        total, weight = (np.asarray(part, float) for part in tally)
        uncountable = (total != np.rint(total)) | (weight != np.rint(weight)) | (total < 0) | (total > weight)
        terms = np.stack([total, weight, total**2, total * weight, weight**2, total != 0, uncountable, total < 0], 1)
        terms[..., 0] += self.table[:, :-1]
        # cumsum adds in order, where sum adds in pairs: even the rounding is the same however the frames were cut.
        sums = np.cumsum(terms, axis=-1, out=terms)[..., -1]
        table = np.column_stack([sums, np.maximum(self.table[:, -1], total.max(axis=1))])
        if self.groups is None:
            return Sums(table)
        start, frames = first_frame % GROUPS, total.shape[1]
        dealt = np.zeros((2, len(table), math.ceil((start + frames) / GROUPS), GROUPS))
        dealt.reshape(2, len(table), -1)[..., start : start + frames] = total, weight
        dealt[:, :, 0] += self.groups
        return Sums(table, np.cumsum(dealt, axis=2, out=dealt)[:, :, -1].copy())

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, index: int) -> Moments:
        return Moments(*self.table[index].tolist())


def estimate(moments: Moments, frames: int) -> Estimate:
    """A metric and its interval, or NaN if no frame had any weight."""
    if moments.weight == 0:
        return Estimate(math.nan, math.nan, math.nan)
    value = moments.total / moments.weight
    low, high = (_rate_interval if moments.counts_errors else _mean_interval)(moments, frames, value)
    return Estimate(value, min(float(low), value), max(float(high), value))


def _rate_interval(moments: Moments, frames: int, rate: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, for the number of independent trials that would scatter as the frames do.

    A few bursts say little about how large the next may be. So the upper end counts one more frame,
    worse than the worst one seen, and the more so the fewer there were. With one trial in a frame,
    both ends are the exact ones.
    """
    from scipy.special import betaincinv, ndtri, stdtrit

    errors, trials = moments.total, moments.weight
    if errors in (0, trials):  # Nothing is known of bursts: a frame not yet seen may be wrong throughout.
        bound = TAIL ** (1 / frames)
        return (bound, 1) if errors else (0, 1 - bound)
    if frames == 1:
        return rate * TAIL, 1 - (1 - rate) * TAIL  # Markov's inequality.
    if moments.weight_squared == trials:
        return betaincinv(errors, trials - errors + 1, TAIL), betaincinv(errors + 1, trials - errors, 1 - TAIL)

    def quantile(errors: float, trials: float, scatter: float, level: float) -> float:
        mean = errors / trials
        variance = max(scatter * frames / (frames - 1) / trials**2, mean * (1 - mean) / trials)
        effective = mean * (1 - mean) / variance * (ndtri(TAIL) / stdtrit(frames - 1, TAIL)) ** 2
        return betaincinv(mean * effective, (1 - mean) * effective, level)

    size, scatter = max(trials / frames, moments.peak), moments.scatter(rate)
    worse = min(size, moments.peak + max(moments.peak - rate * size, 0) * _DOUBT / moments.hits)
    high = quantile(errors + worse, trials + size, scatter + (worse - rate * size) ** 2, 1 - TAIL)
    return quantile(errors, trials, scatter, TAIL), high


def _mean_interval(moments: Moments, frames: int, mean: float) -> tuple[float, float]:
    """Student's interval for a ratio of sums. A metric that is never negative is skewed, and gets it in logarithms."""
    from scipy.special import stdtrit

    if frames == 1:
        margin = _ONE_DRAW * abs(mean)
        return (mean - margin, mean + margin) if moments.negative else (mean * TAIL, mean / TAIL)
    margin = stdtrit(frames - 1, 1 - TAIL) * math.sqrt(
        moments.scatter(mean) * frames / (frames - 1) / moments.weight**2
    )
    if moments.negative or mean <= 0:
        return mean - margin, mean + margin
    factor = math.exp(min(margin / mean, 100))
    return mean / factor, mean * factor
