"""When a point of a sweep has had enough frames.

All rules but the time look at frames in their order, so they end a point at the same frame
however the work was shared out.
"""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from turbograph.engine.messages import Tally
from turbograph.errors import InputError, require_count, require_number, unknown
from turbograph.experiments.intervals import estimate
from turbograph.experiments.results import Point, usual_metric

MAX_FRAMES = 10**15
FRAME_CAP = 1_000_000  # Where a rule names neither frames nor time, so that a point without errors ends.
LEAST_FOR_PRECISION = 32  # Fewer frames cannot be trusted to show their own scatter.

_ENDS = ("frames", "errors", "precision", "seconds")


@dataclass(frozen=True)
class Stop:
    """A point ends at the first of these that it reaches. All look at the last iteration."""

    frames: int | None = None
    errors: int | None = None  # Frames with errors.
    precision: float | None = None  # Half the interval's width, over the value.
    seconds: float | None = None
    floor: float | None = None  # Below it, the rest of a curve is skipped.
    metric: str | None = None  # The one that is watched: "ber", or else the graph's first.

    def __post_init__(self) -> None:
        for name in ("frames", "errors"):
            if (count := getattr(self, name)) is not None:
                object.__setattr__(self, name, require_count(name, count, limit=MAX_FRAMES))
        for name in ("precision", "seconds", "floor"):
            if (number := getattr(self, name)) is not None:
                if require_number(name, number) <= 0:
                    raise InputError(f"{name} must be above 0, got {number}")
                object.__setattr__(self, name, float(number))
        if self.precision is not None and self.precision >= 1:
            raise InputError(f"precision must be a fraction below 1, such as 0.1 for 10%, got {self.precision:g}")

    def changed(self, changes: Mapping[str, Any]) -> "Stop":
        """With the `changes` that are not None. Any way to end a point replaces all the ways of this rule."""
        names = [field.name for field in dataclasses.fields(self)]
        for name in changes.keys() - names:
            raise unknown("stopping rule", name, names)
        given = {name: value for name, value in changes.items() if value is not None}
        cleared: dict[str, Any] = dict.fromkeys(_ENDS) if given.keys() & _ENDS else {}
        return dataclasses.replace(self, **cleared | given)

    @property
    def most_frames(self) -> int:
        return self.frames or (MAX_FRAMES if self.seconds else FRAME_CAP)

    def watched(self, point: Point) -> str:
        """The name of the metric that the rules look at. A point that lacks the chosen one has its usual one."""
        return self.metric if self.metric and self.metric in point._sums else usual_metric(point._sums)

    def hits(self, point: Point) -> int:
        """The frames with errors so far."""
        return int(point._sums[self.watched(point)][-1].hits) if point.frames else 0

    def reached(self, point: Point) -> str | None:
        """The rule that ends `point` where it stands, if any does."""
        if self.errors and self.hits(point) >= self.errors:
            return "errors"
        if self.precision and point.frames == _next_look(point.frames - 1) and self._spread(point) <= self.precision:
            return "precision"
        if point.frames >= self.most_frames:
            return "frames"
        return "seconds" if self.seconds and point.seconds >= self.seconds else None

    def may_take(self, point: Point, tallies: Mapping[str, Tally]) -> int:
        """How many of the next frames can be added before a rule has to look again."""
        totals = tallies[self.watched(point)].total[-1]
        count = min(len(totals), self.most_frames - point.frames)
        if self.errors:
            count = min(count, int(np.searchsorted(np.cumsum(totals != 0), self.errors - self.hits(point))) + 1)
        return min(count, _next_look(point.frames) - point.frames) if self.precision else count

    def forecast(self, point: Point) -> int:
        """A guess at the frames that `point` will end with. It steers the workers, and changes no result."""
        frames, guesses = point.frames, [float(self.most_frames)]
        if self.errors:
            guesses.append(max(frames, 1) * self.errors / max(self.hits(point), 1))
        if self.precision:
            shortfall = min(self._spread(point) / self.precision, 1e6) if frames else 0
            guesses.append(max(frames * shortfall**2, _next_look(frames)))
        if self.seconds:
            guesses.append(frames * self.seconds / point.seconds if point.seconds else 1)
        return max(math.ceil(min(guesses)), frames + 1)

    def is_below_floor(self, point: Point) -> bool:
        if self.floor is None or not point.frames or self.metric not in (None, *point._sums):
            return False
        return estimate(point._sums[self.watched(point)][-1], point.frames).value < self.floor

    def _spread(self, point: Point) -> float:
        value, low, high = estimate(point._sums[self.watched(point)][-1], point.frames)
        return (high - low) / 2 / abs(value) if abs(value) > 0 else math.inf


def _next_look(frames: int) -> int:
    """The next count after `frames` at which the precision is judged: 16 of them for each doubling."""
    step = 1 << max(frames.bit_length() - 5, 0)
    return max((frames // step + 1) * step, LEAST_FOR_PRECISION)
