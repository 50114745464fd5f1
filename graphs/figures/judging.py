"""How the papers' statements become ranges of numbers, and how a measurement is held against them."""

import math
from typing import Any

import numpy as np

from turbograph.engine.messages import Array
from turbograph.experiments import Claim, Estimate, Results, jackknife

Range = tuple[float, float]

# A word means the same number of dB in every figure.
EQUAL: Range = (-0.1, 0.1)
AGREES: Range = (-0.3, 0.3)
VERY_CLOSE: Range = (-math.inf, 0.3)
CLOSE: Range = (-math.inf, 1)
POSITIVE: Range = (0, math.inf)
SLIGHT: Range = (0, 1)
SIGNIFICANT: Range = (0.3, math.inf)
FAR: Range = (1, math.inf)
LARGE: Range = (3, math.inf)

OURS = "Beyond the paper:"
KNOWN = "known channel"


def printed(number: str) -> Range:
    """The values that round to a number as the paper prints it."""
    half = 0.5 * 10.0 ** -len(number.partition(".")[2])
    return round(float(number) - half, 9), round(float(number) + half, 9)


def exactly(text: str, value: Estimate | float, claimed: Range, unit: str = "") -> Claim:
    """A claim on a value that is exact, or has its interval already."""
    return Claim.within(text, value, least=claimed[0], most=claimed[1], unit=unit)


def judged(text: str, replicates: Array, claimed: Range, unit: str = "dB") -> Claim:
    """The claim that every quantity in the jackknife's `replicates` lies in a range. It reports the worst one."""
    claims = [exactly(text, each, claimed, unit) for each in jackknife.intervals(replicates)]

    def rank(claim: Claim) -> tuple[int, float]:
        margin = min(float(claim.measured) - claimed[0], claimed[1] - float(claim.measured))
        return ("fails", "undecided", "holds").index(claim.verdict), margin if math.isfinite(margin) else math.inf

    return min(claims, key=rank)


def decibels(ratio: Any) -> Array:
    with np.errstate(divide="ignore"):  # An error rate of 0 leaves its claim undecided.
        return 10 * np.log10(np.where(np.asarray(ratio) > 0, ratio, np.nan))


def level(results: Results, variant: str, metric: str = "channel_mse", iteration: int = -1, **where: Any) -> Array:
    """The replicates (rows, points) of a variant's curve, in dB."""
    return decibels(jackknife.of_curve(results, metric, iteration, variant=variant, **where))


def excess(results: Results, variant: str, label: str = "closed form") -> Array:
    """The replicates (rows, points) of a variant's MSE over its closed form, in dB."""
    points = [point for point in results.points if point.variant == variant]
    return decibels(np.column_stack([jackknife.of_point(p, "channel_mse") / p.theory[label][1] for p in points]))


def needed(results: Results, variant: str, target: float, iteration: int = -1) -> Array:
    """The replicates of the Eb/N0 that a variant needs for a BER."""
    return jackknife.of_required(results, target, iteration, variant=variant)


def each(quantities: Any) -> Array:
    """The replicates of several quantities side by side, for a claim on all of them."""
    return np.column_stack(list(quantities))
