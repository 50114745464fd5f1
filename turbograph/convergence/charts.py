"""An EXIT chart: both curves of a loop, with its measured trajectory."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from turbograph.convergence.curves import TransferCurve, exit_curves
from turbograph.convergence.prediction import STEEP, TARGET, Prediction, confirmed, predict, require_goal
from turbograph.convergence.trajectories import Trajectory, measure_trajectory
from turbograph.engine.arguments import require_type
from turbograph.engine.graph import Graph
from turbograph.engine.messages import Array
from turbograph.errors import SIGN_HINT
from turbograph.experiments.findings import SURELY, Rise, described, has_collapsed
from turbograph.experiments.tables import Table, number, title_of

WITHHELD = "-"
TELLING = 0.05  # Of an information or a scale: far more than chance gives.
SHORTFALL = 0.1  # Of the information after the last iteration.
JUMP = 0.4  # Of a curve, between neighbouring points.


@dataclass(frozen=True, eq=False, repr=False)
class ExitChart:
    """The curves of the inner and the outer component, and the trajectory. Print it for a table."""

    curves: tuple[TransferCurve, TransferCurve]
    trajectory: Trajectory
    target: float = TARGET
    """The outer component's extrinsic information at which the tunnel counts as passed."""
    label: str = ""
    about: Mapping[str, Any] = field(default_factory=dict)
    """Plain data that is saved with the chart. The command line puts the graph's parameters here."""

    @functools.cached_property
    def prediction(self) -> Prediction:
        """What the curves predict of each iteration, with NaN where the trajectory contradicts it."""
        return confirmed(self._unconfirmed, self.trajectory, self.curves[1].trials)

    @functools.cached_property
    def _unconfirmed(self) -> Prediction:
        return predict(self.curves, len(self.trajectory.ie), self.target)

    @property
    def _follows_curves(self) -> bool:
        return not np.isnan([self.prediction.ie, self.prediction.back]).any()

    def __str__(self) -> str:
        return "\n".join([self._table().text(), *self._findings()])

    def __repr__(self) -> str:
        return f"<ExitChart of {self.curves[0].name} and {self.curves[1].name}: {self.trajectory.frames} frames>"

    def _repr_html_(self) -> str:
        return self._table().html() + Table("", [""], [[line] for line in self._findings()]).html()

    def _table(self) -> Table:
        (first, second), real, foretold = self.curves, self.trajectory, self.prediction
        informations = (real.ie, foretold.ie, real.back, foretold.back)
        columns = [[WITHHELD if np.isnan(value) else f"{value:.3f}" for value in values] for values in informations]
        head = [first.name, "predicted", second.name, "predicted"]
        for name, course in real.metrics.items():
            if not name.startswith("information_"):
                head.append(title_of(name))
                columns.append([number(value) for value in course.value])
            if name == "ber" and foretold.ber is not None and foretold.ber_bound is not None:
                head.append("predicted")
                columns.append(list(map(_predicted_ber, foretold.ber, foretold.ber_bound)))
        title = f"Extrinsic information and metrics, over {real.frames} frames" + (self.label and f": {self.label}")
        rows = [[str(index), *cells] for index, cells in enumerate(zip(*columns, strict=True), 1)]
        return Table(title, ["iteration", *head], rows)

    def _findings(self) -> list[str]:
        foretold, real = self._unconfirmed, self.trajectory
        when = f" in iteration {foretold.iterations_needed}" if self._follows_curves else ""
        lines = [
            f"The tunnel to {self.target:g} is {'open' if foretold.is_open else 'closed'}: by the mean curves, "
            f"{self.curves[1].name} settles at {foretold.fixed_point:.3f}{when}."
        ]
        if not foretold.is_open and real.back[-1] > self.target:
            lines.append(f"Yet the loop itself passes, and ends at {real.back[-1]:.3f}: the curves are pessimistic.")
        if _stated(self.prediction) < _stated(foretold):
            lines.append(
                f"A prediction is withheld ({WITHHELD}) where the measured loop contradicts it. The curves assume "
                "long frames and independent Gaussian a priori LLRs, and that any state of a component has settled."
            )
        lines += filter(None, [*map(_coarseness, self.curves), self._divergence()])
        faults = list(filter(None, map(_fault, self.curves)))
        if not faults and foretold.back[-1] - self.trajectory.back[-1] > SHORTFALL:
            lines.append(
                f"The loop itself ends at {self.trajectory.back[-1]:.3f}, far below the curves' "
                f"{foretold.back[-1]:.3f}. Is each component's output extrinsic, free of a bit's own a priori LLR? "
                "Short frames, a narrow tunnel and a state that has not yet settled cause this too."
            )
        return lines + faults

    def _divergence(self) -> str | None:
        if (course := self.trajectory.metrics.get("ber")) is None:
            return None
        best, trials = int(np.argmin(course.value)), self.curves[1].trials
        before, after = course.value[[best, -1]]
        if course.low[-1] > SURELY * course.high[best] or has_collapsed(before * trials, after * trials):
            return f"The loop diverges: {described([Rise('ber', best + 1, before, after)])}."
        return None


def _predicted_ber(value: float, bound: float) -> str:
    return number(value) if not np.isnan(value) else WITHHELD if np.isnan(bound) else f"< {number(bound)}"


def _stated(course: Prediction) -> int:
    """How many values a prediction gives."""
    columns: list[Array | None] = [course.ie, course.back, course.ber, course.ber_bound]
    return sum(int(np.isfinite(column).sum()) for column in columns if column is not None)


def _coarseness(curve: TransferCurve) -> str | None:
    """Words for a waterfall that lies between two points."""
    index = int(np.argmax(np.diff(curve.ie)))
    (left, right), rise = curve.ia[index : index + 2], curve.ie[index + 1] - curve.ie[index]
    if rise < max(JUMP, STEEP * (right - left)) or right - left < 0.015:
        return None
    return (
        f"The curve of {curve.name} rises by {rise:.2f} between its points at {left:.3g} and {right:.3g}: "
        "more points, such as 101, place the tunnel and the threshold better."
    )


def _fault(curve: TransferCurve) -> str | None:
    """What is wrong with the LLRs of a component, in words."""
    found = curve.consistency
    if found is None or found.holds:
        return None
    if found.scale < -TELLING and found.loss > TELLING:
        return f"The LLRs of {curve.name} are wrong more often than right. {SIGN_HINT}"
    is_deaf = curve.ie[-1] < max(curve.ie[0] - TELLING, TELLING)  # As with a priori LLRs of the wrong sign.
    return (
        f"The LLRs of {curve.name} are not consistent (best scaled by {found.scale:.2f}): averaging "
        f"finds {found.loss:.3f} less than a histogram, and the trajectory may leave the curves."
        + (f" Even perfect a priori information does not help it. {SIGN_HINT}" if is_deaf else "")
    )


def exit_chart(graph: Graph, *, target: float = TARGET, label: str = "", **options: Any) -> ExitChart:
    """Cut the graph's loop at its LLR wires, and measure both components and the loop itself, on the same frames.

    Args:
        graph: Any graph that holds its transmitter, and a loop that exchanges LLRs.
        target: The outer component's extrinsic information at which the tunnel counts as passed.
        label: For tables and legends.
        **options: `frames` (as many as hold 640,000 LLRs, from 4 to 4096); `seed` (0); `points` (21, or the prior
            informations, rising from 0 to 1); `prior` ("gaussian" or "erasure"); `method` ("average" or
            "histogram"); `check_consistency` (True); `workers` (one for each core); `loop`, the name of the loop
            to cut; `forward` and `back`, the names of the wires that each component gives, to cut by hand.
    """
    require_goal(target)
    require_type("label", label, str)
    return ExitChart(exit_curves(graph, **options), measure_trajectory(graph, **options), target, label)
