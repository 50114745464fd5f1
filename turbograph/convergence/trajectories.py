"""The real course of the iterations."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from turbograph.convergence.benches import BACK, FORWARD, running_loop
from turbograph.convergence.running import tallies_of
from turbograph.convergence.settings import Settings
from turbograph.engine.graph import Graph
from turbograph.engine.messages import Array, Tally
from turbograph.experiments.intervals import Sums, estimate


class Course(NamedTuple):
    """A metric at each iteration, with its 95% interval."""

    value: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Trajectory:
    """What a loop does when it is left to run. The arrays have a value for each iteration."""

    frames: int
    metrics: dict[str, Course]
    """The graph's own, over all users, with "information_forward" and "information_back"."""

    @property
    def ia(self) -> Array:
        """The a priori information of the inner component."""
        return np.concatenate([[0], self.back[:-1]])

    @property
    def ie(self) -> Array:
        """The information that it gives forward."""
        return np.clip(self.metrics[FORWARD].value, 0, 1)

    @property
    def back(self) -> Array:
        """The extrinsic information of the outer component."""
        return np.clip(self.metrics[BACK].value, 0, 1)


def measure_trajectory(graph: Graph, **options: Any) -> Trajectory:
    """Run the graph, and measure its metrics and the information that it exchanges at each iteration.

    The options are those of `exit_chart`.
    """
    settings = Settings.of(options)
    cut, frames, _ = settings.plan(graph)
    sums: dict[str, Sums] = {}
    for _, tallies in tallies_of([running_loop(graph, cut, settings.method)], frames, settings):
        for name, tally in tallies.items():
            pooled = Tally(*(part.reshape(*part.shape[:2], -1).sum(axis=2) for part in tally))
            sums[name] = sums.get(name, Sums.empty(len(tally.total))).plus(pooled)
    rows = {name: [estimate(each[index], frames) for index in range(len(each))] for name, each in sums.items()}
    return Trajectory(frames, {name: Course(*np.array(estimates).T) for name, estimates in rows.items()})
