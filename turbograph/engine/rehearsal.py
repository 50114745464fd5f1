"""Follows a schedule only to see what its blocks call. The values mean nothing, so it is for a process of its own."""

from collections import defaultdict
from contextlib import suppress
from typing import Any

import numpy as np

from turbograph.engine.execution import _Batch
from turbograph.engine.messages import BITS, LLRS, VALUES, Array, map_arrays
from turbograph.engine.schedule import Schedule
from turbograph.engine.steps import Compute
from turbograph.engine.wires import Recording, Wire


def rehearse(schedule: Schedule, frames: int, inputs: dict[Wire, Any]) -> None:
    """Run one batch as far as it goes, past any block that fails or is missing."""
    with suppress(Exception), np.errstate(all="ignore"):
        _Rehearsal(schedule, frames, inputs).execute()


def _noisy(array: Array) -> Array:
    """Noise in place of a signal that nothing has filled in, since an estimator may refuse silence."""
    if array.dtype.kind != "c" or array.any():
        return array
    return np.random.default_rng(0).standard_normal(array.shape).astype(array.dtype)


class _Rehearsal(_Batch):
    def __init__(self, schedule: Schedule, frames: int, inputs: dict[Wire, Any]) -> None:
        super().__init__(schedule, 0, np.arange(frames), inputs, defaultdict(float))
        self.seen = dict(inputs)

    def _compute(self, step: Compute) -> None:
        wires = [step.node.outputs[name] for name in step.wanted]
        try:
            super()._compute(step)
        except Exception:
            self.values |= {wire: self._guess(wire) for wire in wires}
        self.values |= {wire: map_arrays(_noisy, self.values[wire]) for wire in wires}
        self.seen |= {wire: self.values[wire] for wire in wires if self.values[wire] is not None}

    def _guess(self, wire: Wire) -> Any:
        """A message that is likely to have the right shape: that of its bits, or of the latest of its kind."""
        kind, about = wire._meaning.kind, wire._meaning.about
        earlier = [(other._meaning, value) for other, value in reversed(self.seen.items())]
        if kind == LLRS and about:
            for meaning, value in earlier:
                if meaning.kind in (BITS, LLRS) and meaning.about == about:
                    return np.zeros(value.shape, np.float32)
        alike = (value for meaning, value in earlier if meaning.kind == kind != VALUES)
        return next(alike, np.ones(len(self.frames), np.float32))

    def _record(self, recording: Recording) -> None:
        pass

    def _flags(self, stop: Wire) -> Array:
        return np.zeros(len(self.active), bool)
