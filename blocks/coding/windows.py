"""Cuts a frame into windows that are decoded side by side.

A trellis forgets its past. So a window's recursions start from equally likely states, an `overlap` of steps
outside it, and have found the right metrics by the time they enter it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from turbograph.engine.messages import Array

MAX_WINDOWS = 1024
MAX_OVERLAP = 1 << 20
OVERLAP_UNIT = 8  # Steps. Metrics are normalized at multiples of it, so at the same steps of every window.


def usual_overlap(constraint_length: int, rate: float) -> int:
    """The less redundancy a code has, the more steps it takes to forget."""
    return math.ceil(4 * constraint_length / max(1 - rate, 1 / 32) - 1e-9)


class Windows(NamedTuple):
    """A `number` of windows over `bits` steps and a `tail`.

    Each is decoded as a piece of one common length. The first piece starts with the frame, the last one ends with
    it, and erasures fill what is left.
    """

    number: int
    overlap: int
    bits: int
    tail: int

    @staticmethod
    def at_most(count: int, overlap: int, bits: int, tail: int) -> "Windows":
        """Halves `count` until no window is shorter than its overlap."""
        count, overlap = int(count), int(overlap + -overlap % OVERLAP_UNIT)
        while count > 1 and bits // count < overlap:
            count //= 2
        return Windows(count, overlap if count > 1 else 0, bits, tail)

    @property
    def length(self) -> int:
        return -(-self.bits // self.number)

    @property
    def steps(self) -> int:
        """Of a piece."""
        return self.length + 2 * self.overlap + self.tail

    @property
    def starts(self) -> list[int]:
        """Unless they divide the frame evenly, two windows may share a step. The first one gives its output."""
        return [window * self.bits // self.number for window in range(self.number)]

    def _spans(self) -> Iterator[tuple[int, int, int, int]]:
        """For each window: its index, its first step and the one after its last, and the first step of its piece."""
        for window, start in enumerate(self.starts):
            is_last = window == self.number - 1
            lead = 0 if window == 0 else self.overlap * (2 if is_last else 1)
            yield window, start, start + self.length + self.tail * is_last, start - lead

    def cut(self, rows: Array, width: int) -> Array:
        """Frames with `width` values for each step, with or without the tail, to a row for each piece."""
        if self.number == 1:
            return rows
        steps = self.steps - self.bits - self.tail + rows.shape[1] // width
        pieces = np.zeros((len(rows), self.number, steps * width), rows.dtype)
        for window, start, stop, origin in self._spans():
            first = max(start - self.overlap, 0)
            part = rows[:, first * width : (stop + self.overlap) * width]
            pieces[:, window, (first - origin) * width :][:, : part.shape[1]] = part
        return pieces.reshape(-1, steps * width)

    def joined(self, pieces: Array, width: int) -> Array:
        """The inverse of `cut`."""
        if self.number == 1:
            return pieces
        steps = pieces.shape[1] // width - self.steps + self.bits + self.tail
        rows = np.empty((len(pieces) // self.number, steps * width), pieces.dtype)
        for window, start, stop, origin in reversed(list(self._spans())):
            own = pieces[window :: self.number, (start - origin) * width : (stop - origin) * width]
            rows[:, start * width : stop * width] = own
        return rows
