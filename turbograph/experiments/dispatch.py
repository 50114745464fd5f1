"""Cuts a sweep into tasks, and adds their frames to the points in order, whenever they come in."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from turbograph.engine.messages import Tally
from turbograph.experiments.intervals import Sums
from turbograph.experiments.results import Point, Results
from turbograph.experiments.simulator import Outcome, Task
from turbograph.experiments.stopping import Stop
from turbograph.experiments.workers import BACKLOG, TICK_SECONDS, Workers

TASK_VALUES = 1 << 17  # Frames times iterations times metrics: this keeps memory flat however fast a graph is.


class Walk(NamedTuple):
    """The points of a curve, in the order in which a floor lets them run."""

    points: list[int]
    is_falling: bool  # Whether the metric is known to fall this way, as it does with a rising SNR.


@dataclass
class _Track:
    """The work on one point."""

    batch: int
    issued: int  # Frames given to workers.
    walk: Walk | None = None
    is_due: bool = True  # False while another point's result may still skip this one.
    frame_seconds: float | None = None
    early: dict[int, Outcome] = field(default_factory=dict)  # By first frame.


class Dispatcher:
    """Each change of `results` replaces one point whole, so that it can be saved whenever the run is interrupted."""

    def __init__(self, results: Results, stop: Stop, batches: list[int], walks: list[Walk]) -> None:
        self.results, self.stop = results, stop
        self.tracks = [_Track(batch, point.frames) for point, batch in zip(results.points, batches, strict=True)]
        self.first_open = 0
        for index, point in enumerate(results.points):
            if point.frames and (ended := stop.reached(point)):
                self._replace(index, dataclasses.replace(point, ended=ended))
        for walk in walks if stop.floor else ():
            for index in walk.points:
                self.tracks[index].walk, self.tracks[index].is_due = walk, False
            self._advance(walk)

    def run(self, workers: Workers) -> Iterator[None]:
        """Work until all points have ended, with a pause after each result and several times a second."""
        running = 0
        while not self.results.complete:
            while running < workers.count * workers.tasks_each and (task := self._next_task(workers)):
                workers.submit(task)
                running += 1
            for task, outcome in workers.collect(TICK_SECONDS):
                self._receive(task, outcome, workers.count)
                running -= 1
                if self.results.points[task.point].ended:
                    running -= workers.cancel(task.point)
            yield

    def _next_task(self, workers: Workers) -> Task | None:
        """Frames of the first point that is likely to need more than it has been given."""
        points = self.results.points
        while points[self.first_open].ended:
            self.first_open += 1
        for index in range(self.first_open, len(points)):
            point, track = points[index], self.tracks[index]
            if point.ended or not track.is_due:
                continue
            wanted = self.stop.forecast(point) - track.issued
            if wanted > 0 and len(track.early) < BACKLOG * workers.count:
                frames = min(self._task_size(point, track, wanted, workers), self.stop.most_frames - track.issued)
                track.issued += frames
                return Task(index, track.issued - frames, frames, track.batch)
        return None

    def _task_size(self, point: Point, track: _Track, wanted: int, workers: Workers) -> int:
        """Whole batches, for about `task_seconds`, and fewer towards the end so that workers finish together."""
        if track.frame_seconds is None:
            return track.batch
        most = min(workers.task_seconds / track.frame_seconds, TASK_VALUES / sum(map(len, point._sums.values()), 1))
        return track.batch * max(1, min(int(most / track.batch), math.ceil(wanted / workers.count / track.batch)))

    def _receive(self, task: Task, outcome: Outcome, workers: int) -> None:
        track, point = self.tracks[task.point], self.results.points[task.point]
        if self.results._depends:
            self.results._depends.add_files(outcome.files)
        if point.ended:
            return
        track.frame_seconds = max(outcome.seconds, 1e-6) / task.frames
        track.early[task.first_frame] = outcome
        while not point.ended and point.frames in track.early:
            point = self._added(point, track.early.pop(point.frames), workers)
        self._replace(task.point, point)

    def _added(self, point: Point, outcome: Outcome, workers: int) -> Point:
        """`point` with the frames of `outcome`, as far as the stopping rule lets it go."""
        start, tallies = point.frames, dict[str, Tally]()
        for name, tally in outcome.tallies.items():
            tallies |= _by_user(name, tally)
        offered = next(iter(tallies.values())).total.shape[1]
        if not point._sums:
            point = dataclasses.replace(point, _sums={m: Sums.empty(len(t.total)) for m, t in tallies.items()})
        while not point.ended and point.frames < start + offered:
            count = self.stop.may_take(point, tallies)
            taken = {m: Tally(t.total[:, :count], t.weight[:, :count]) for m, t in tallies.items()}
            sums = {m: point._sums[m].plus(tally, point.frames) for m, tally in taken.items()}
            tallies = {m: Tally(t.total[:, count:], t.weight[:, count:]) for m, t in tallies.items()}
            seconds = point.seconds + outcome.seconds * count / offered / workers
            point = dataclasses.replace(point, frames=point.frames + count, seconds=seconds, _sums=sums)
            point = dataclasses.replace(point, ended=self.stop.reached(point))
        for node, seconds in outcome.profile.items():
            share = seconds * (point.frames - start) / offered
            self.results.profile[node] = self.results.profile.get(node, 0.0) + share
        return point

    def _replace(self, index: int, point: Point) -> None:
        self.results.points[index] = point
        if point.ended:
            self.tracks[index].early.clear()
            if walk := self.tracks[index].walk:
                self._advance(walk)

    def _advance(self, walk: Walk) -> None:
        """Release a curve's next point, or skip all that are left once one is below the floor."""
        points, order = self.results.points, walk.points
        if not walk.is_falling and points[order[0]].ended and self.stop.is_below_floor(points[order[0]]):
            order = order[:0:-1]  # It starts at its good end, so the floor is approached from the other.
        is_beyond = False
        for index in order:
            if points[index].ended:
                is_beyond = is_beyond or self.stop.is_below_floor(points[index])
            elif is_beyond:
                points[index] = dataclasses.replace(points[index], ended="floor")
            else:
                self.tracks[index].is_due = True
                return

    def seconds_left(self, workers: int) -> float | None:
        """A guess, in which a point that has not begun needs as many frames as the one before it."""
        left, frames, pace = 0.0, 0, None
        for point, track in zip(self.results.points, self.tracks, strict=True):
            pace = track.frame_seconds or pace
            if point.ended:
                frames = point.frames
            elif pace is not None:
                frames = self.stop.forecast(point) if point.frames else max(frames, self.stop.forecast(point))
                left += min((frames - point.frames) * pace / workers, (self.stop.seconds or math.inf) - point.seconds)
        return None if pace is None else left


def _by_user(name: str, tally: Tally) -> dict[str, Tally]:
    """A metric over all users, and for each one. The users of a frame are one trial, as they share its channel."""
    if tally.total.ndim == 2:
        return {name: tally}
    users = range(tally.total.shape[2])
    each = {f"{name}_user{user + 1}": Tally(tally.total[..., user], tally.weight[..., user]) for user in users}
    return {name: Tally(*(np.cumsum(part, axis=2)[..., -1] for part in tally)), **each}
