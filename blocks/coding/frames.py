"""Lays frames out as the decoding kernels take them: whole steps, and metrics for both ends."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from turbograph.blocks.coding.encoder import circulation_states, depunctured, inverted
from turbograph.blocks.coding.semirings import Semiring
from turbograph.blocks.coding.windows import Windows, usual_overlap
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.layouts import is_time_major
from turbograph.blocks.simd.memory import MAX_WORKSPACE_BYTES, as_rows
from turbograph.engine.messages import Array, map_arrays, refuse_nan
from turbograph.errors import InputError, require_count

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.code import ConvCode

NOTHING = np.empty((0, 0), np.float32)  # For a kernel's input or output that is not used.
VECTOR_BYTES = 4 * LANES
MAX_CIRCULAR_CONSTRAINT_LENGTH = 9


class Layout(NamedTuple):
    """How frames of one length are decoded.

    A short tail-biting frame is `circular`: it is decoded for each start state. A trellis forgets where it
    started, so a long one is instead continued round the circle by a `margin` at both ends. The kernels see each
    of its `windows` as a frame of `steps` steps.
    """

    code: ConvCode
    bits: int
    windows: Windows
    margin: int = 0
    is_circular: bool = False

    @property
    def steps(self) -> int:
        return self.windows.steps

    @property
    def has_spare_steps(self) -> bool:
        """Whether a tail or a margin follows the information bits."""
        return self.code.tail + self.margin > 0

    def rows_of(self, llr: Array, prior: Array | None, keeps_time_major: bool = False) -> tuple[Array, Array]:
        """Both as float32 matrices of one layout, with a row for each window and a column for each bit of each step."""
        if prior is not None:
            require_shape("prior", prior, (*llr.shape[:-1], self.bits), f"{llr.shape[-1]} code bits")
        is_plain = not (self.margin or self.code.puncture or self.code._inverted or self.windows.number > 1)
        if keeps_time_major and is_plain and is_time_major(llr):
            return llr, NOTHING if prior is None else np.asfortranarray(prior, np.float32)
        rows = depunctured(self.code, as_rows(llr, llr.size // llr.shape[-1]), self.bits + self.code.tail)
        priors = NOTHING if prior is None else self._wrapped(as_rows(prior, len(rows)), 1)
        return self._wrapped(inverted(self.code, rows), len(self.code.generators)), priors

    def _wrapped(self, rows: Array, width: int) -> Array:
        margin = self.margin * width
        return self.windows.cut(np.hstack([rows[:, -margin:], rows, rows[:, :margin]]) if margin else rows, width)

    def unwrapped(self, rows: Array, width: int = 1) -> Array:
        margin, rows = self.margin * width, self.windows.joined(rows, width) if rows.size else rows
        return np.ascontiguousarray(rows[:, margin:-margin]) if margin else rows


@functools.lru_cache(maxsize=64)
def layout_for(code: ConvCode, code_bits: int, windows: int, overlap: int | None) -> Layout:
    if code_bits == 1 < code.code_bits(1):
        raise InputError("llr has one value in each row, but time is the last axis: transpose a column, as llr.T")
    bits, overlap = code.info_bits(code_bits), overlap or usual_overlap(code.constraint_length, code.rate)
    if windows > 1 and code.is_catastrophic:
        raise InputError(f"{code} is catastrophic, so a window cannot find its first state: leave windows out")
    if code.termination != "tail-biting":
        return Layout(code, bits, Windows.at_most(windows, overlap, bits, code.tail))
    circulation_states(code, bits)
    if code.rate < 1 and not code.is_catastrophic:
        margin = math.ceil(20 * code.constraint_length / (1 - code.rate))  # About seven times the usual traceback.
        if bits >= margin:
            return Layout(code, bits, Windows.at_most(windows, overlap, bits + 2 * margin, 0), margin)
    what = f"the constraint length of a tail-biting frame of {bits} bits"
    require_count(what, code.constraint_length, limit=MAX_CIRCULAR_CONSTRAINT_LENGTH)
    return Layout(code, bits, Windows(1, 0, bits, 0), is_circular=True)


@functools.lru_cache(maxsize=64)
def end_metrics(layout: Layout, semiring: Semiring) -> Array:
    """The state metrics before the first step, after the last, and where nothing is known."""
    states, termination = layout.code.states, layout.code.termination
    zero, every = np.arange(states) == 0, np.ones(states, bool)
    ends = {"zero": [zero, zero], "truncated": [zero, every]}.get(termination, [every, every])
    allowed = np.array([np.eye(states, dtype=bool).ravel()] * 3 if layout.is_circular else [*ends, every])
    shares = semiring.even_share(allowed.sum(axis=1, keepdims=True))
    return np.where(allowed, shares, semiring.excluded).astype(semiring.dtype)


def require_room(layout: Layout, size: int) -> None:
    """Refuse a frame whose decoding needs `size` bytes, if that is too many."""
    if size > MAX_WORKSPACE_BYTES:
        raise InputError(
            f"a frame of {layout.bits} bits with {layout.code.states} states needs {size / 2**30:.1f} GiB, "
            f"above the limit of {MAX_WORKSPACE_BYTES >> 30} GiB: use shorter frames"
        )


def refuse_nan_in(**inputs: Array | None) -> None:
    """Name the first NaN, once a kernel has met a frame that it could not decode."""
    for name, array in inputs.items():
        try:
            map_arrays(refuse_nan, array)
        except InputError as error:
            raise InputError(f"{name} {error}") from None
