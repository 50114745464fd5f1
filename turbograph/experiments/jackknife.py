"""Confidence intervals for comparisons of receivers that saw the same frames.

Such receivers err together, so their difference is far more certain than either alone. The delete-a-group jackknife
measures that for any smooth function of the results. Its *replicates* are arrays whose first row comes from all
frames, and each further row from all but one group. Arithmetic on replicates gives replicates.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from turbograph.engine.messages import Array
from turbograph.experiments.intervals import GROUPS, Estimate
from turbograph.experiments.results import Point, Results

LEVEL = 0.99  # The papers make over a hundred claims: at 95%, several intervals would miss in every run.
LEAST_HITS = 8  # Fewer frames with errors cannot show how much an error rate scatters.


def of_means(samples: Array) -> Array:
    """The replicates of the mean of independent samples, which lie along the first axis."""
    samples = np.asarray(samples, float)
    groups = np.arange(len(samples)) % GROUPS
    return np.array([samples[groups != left_out].mean(axis=0) for left_out in range(-1, min(GROUPS, len(samples)))])


def of_point(point: Point, metric: str, iteration: int = -1) -> Array:
    """The replicates of a metric. All but the first are NaN where the frames do not tell its scatter."""
    value, index = point.estimate(metric, iteration).value, iteration - (iteration > 0)
    sums, count = point._sums[metric], min(GROUPS, point.frames)
    is_rare = sums[index].counts_errors and sums[index].hits < min(LEAST_HITS, point.frames)
    if sums.groups is None or is_rare or count < 2:
        return np.array([value, *[math.nan] * count])
    total, weight = sums.groups[:, index, :count]
    return np.array([value, *((total.sum() - total) / (weight.sum() - weight))])


def of_curve(results: Results, metric: str, iteration: int = -1, axis: str | None = None, **where: Any) -> Array:
    """The replicates (rows, points) of `results.curve`, whose points have equally many frames or `GROUPS` and more."""
    curve = results.curve(metric, iteration, axis, **where)
    points = sorted(results._families(curve.axis, where)[curve.label], key=lambda point: point.parameters[curve.axis])
    return np.column_stack([of_point(point, metric, iteration) for point in points])


def of_required(results: Results, target: float, iteration: int = -1, **where: Any) -> Array:
    """The replicates of the Eb/N0 at which the BER crosses `target`."""
    curve, rows = results.curve("ber", iteration, **where), of_curve(results, "ber", iteration, **where)
    # A point with too few errors drops out of the later rows. They are NaN unless another point lies below the target.
    return np.array([dataclasses.replace(curve, value=row).required(target).value for row in rows])


def intervals(replicates: Array) -> list[Estimate]:
    """Student's interval for each quantity in `replicates`. By Bonferroni's rule, all hold at once with `LEVEL`."""
    from scipy.special import stdtrit

    columns = replicates.reshape(len(replicates), -1)
    value, groups = columns[0], len(columns) - 1
    with np.errstate(invalid="ignore"):
        error = np.sqrt((groups - 1) * columns[1:].var(axis=0))
        margin = stdtrit(groups - 1, 1 - (1 - LEVEL) / 2 / len(value)) * error
    return [
        Estimate(x, x - reach, x + reach) if math.isfinite(x + reach) else Estimate(x, -math.inf, math.inf)
        for x, reach in zip(value.tolist(), margin.tolist(), strict=True)
    ]
