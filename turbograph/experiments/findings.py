"""What a user should be told of a run: that its loop diverges, or that its receiver only guesses."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from turbograph.errors import SIGN_HINT
from turbograph.experiments.intervals import Sums, estimate
from turbograph.experiments.results import Point, Results
from turbograph.experiments.tables import number, title_of

GUESSING = 0.35  # A decoder that takes negated LLRs has a BER from about 0.4 up.
FAR, SURELY = 2.0, 1.5  # Factors between two values, and between the near ends of their intervals.
# A frame that fails to converge has a number of errors that wanders from one iteration to the next. One frame's
# collapse counts only if it is far beyond that: this many times the errors before, plus one short burst.
COLLAPSE, BURST = 20, 10

_LOSSES = {"ber", "fer", "ser", "bler", "per", "wer", "mse", "nmse", "evm", "error", "errors"}


class Rise(NamedTuple):
    """A metric that ends far above its value at the iteration `best`, counted from 1."""

    metric: str
    best: int
    before: float
    after: float


def findings(results: Results) -> list[str]:
    """A paragraph for each thing that is wrong with a run, beyond chance."""
    points = [point for point in results.points if point.frames]
    by_cure: dict[str, list[tuple[Point, list[Rise]]]] = {}
    for point in points:
        if found := rises(point._sums, point.frames, results._main_metric):
            by_cure.setdefault(_cure(found, point.parameters), []).append((point, found))
    rates = [point.estimate("ber") for point in points if "ber" in point._sums]
    has_relapsed = any(found[0].metric == "ber" for cases in by_cure.values() for _, found in cases)
    if rates and not has_relapsed and all(rate.low > GUESSING for rate in rates):
        return [f"The receiver does little better than guessing. Is the SNR far too low? {SIGN_HINT}"]
    paragraphs = []
    for cure, cases in by_cure.items():
        point, found = max(cases, key=lambda case: (not _is_mse(case[1][0].metric), case[1][0].after))
        place = results._label(point) and f" at {results._label(point)}"
        others = f" (and at {len(cases) - 1} more point{'s' * (len(cases) > 2)})" * (len(cases) > 1)
        paragraphs.append(f"The loop diverges{place}{others}: {described(found)}. {cure}")
    return paragraphs


def rises(metrics: Mapping[str, Sums], frames: int, main: str) -> list[Rise]:
    """The error rates, and then the squared errors, whose last iteration is far worse than an earlier one."""
    found = []
    for name in sorted(metrics, key=lambda name: (_is_mse(name), name != main)):
        sums = metrics[name]
        is_loss = _LOSSES & set(name.lower().split("_")) or (name == main and sums[-1].counts_errors)
        if not is_loss or re.sub(r"_user\d+$", "", name) in metrics.keys() - {name}:
            continue
        values = [estimate(sums[index], frames).value for index in range(len(sums))]
        if earlier := [index for index in range(len(sums) - 1) if _is_worse(sums, index, frames)]:
            best = min(earlier, key=values.__getitem__)
            found.append(Rise(name, best + 1, values[best], values[-1]))
    return found


def _is_worse(sums: Sums, earlier: int, frames: int) -> bool:
    before, after = sums[earlier], sums[-1]
    was, now = estimate(before, frames), estimate(after, frames)
    if now.low > SURELY * was.high > 0:
        return True
    if not now.value > FAR * was.value >= 0:
        return False
    if now.low > was.high:
        return True
    # Both iterations saw the same frames, so their counts can differ surely while their intervals overlap.
    has_spread = after.hits - before.hits > 4 * math.sqrt(after.hits + before.hits)
    return before.counts_errors and after.counts_errors and (has_spread or has_collapsed(before.total, after.total))


def has_collapsed(errors_before: float, errors_after: float) -> bool:
    return errors_after > COLLAPSE * (errors_before + BURST)


def _is_mse(metric: str) -> bool:
    return "mse" in metric.lower()


def described(found: list[Rise]) -> str:
    """The first error rate and the first squared error, in words."""
    shown = {_is_mse(rise.metric): rise for rise in reversed(found)}
    return ", and ".join(
        f"its {title_of(rise.metric)} rises from {number(rise.before)} in iteration {rise.best} "
        f"to {number(rise.after)} in the last"
        for _, rise in sorted(shown.items())
    )


def _cure(found: list[Rise], parameters: Mapping[str, Any]) -> str:
    """The most likely cause first. `estimator` and `check_priors` mean the same in every link."""
    estimator = parameters.get("estimator")
    if estimator == "sb-c":
        return "The MSE of the estimator sb-c has a floor, which shows at a high SNR: try --set estimator=sb-ml."
    if parameters.get("check_priors") is False and not _is_mse(found[0].metric):
        return (
            "Large a priori LLRs of the wrong sign make a linear detector overconfident: try --set check_priors=true."
        )
    if all(_is_mse(rise.metric) for rise in found):
        return "The feedback harms the estimate: try an estimator that weighs each symbol by its reliability."
    cure = "A block's LLRs are likely overconfident or not extrinsic: `turbograph exit` checks both components."
    if estimator not in (None, "known"):
        cure += " If --set estimator=known removes it, the estimator is the cause."
    if "check_priors" not in parameters:
        cure += " A linear equalizer or detector at a high SNR needs check_priors=True."
    return cure + (f" {SIGN_HINT}" if found[0].best == 1 else " Fewer iterations avoid it.")
