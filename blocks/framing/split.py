"""Cuts a frame into blocks."""

import numpy as np

import turbograph as tg
from turbograph.engine.messages import Array
from turbograph.errors import require_count


class Split(tg.Rearrangement):
    """Cuts a frame into blocks of equal length. Its `inverse` joins them again.

    Args:
        blocks: The number of blocks.
        per_stream: Whether the input has an axis of streams, which then comes after the blocks.

    Inputs:
        values: Any message, (..., blocks x n), or (..., streams, blocks x n) with `per_stream`.

    Outputs:
        values: The blocks, (..., blocks, n), or (..., blocks, streams, n) with `per_stream`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Split(2)([1, 2, 3, 4])
        array([[1, 2],
               [3, 4]])
    """

    blocks: int
    per_stream: bool = False
    keeps_order = True

    def check(self) -> None:
        require_count("blocks", self.blocks)

    def forward(self, values: Array, rng: tg.Random) -> Array:
        if not values.ndim or values.shape[-1] % self.blocks:
            raise tg.InputError(f"cannot cut the last axis of shape {values.shape} into {self.blocks} equal blocks")
        if self.per_stream and values.ndim < 2:
            raise tg.InputError(
                f"with per_stream=True it cuts arrays shaped (..., streams, time), but got {values.shape}"
            )
        cut = values.reshape(*values.shape[:-1], self.blocks, -1)
        return np.ascontiguousarray(cut.swapaxes(-2, -3)) if self.per_stream else cut

    def backward(self, values: Array, rng: tg.Random) -> Array:
        cut = values.swapaxes(-2, -3) if self.per_stream and values.ndim > 2 else values
        if cut.shape[-2:-1] != (self.blocks,) or cut.ndim < 2 + self.per_stream:
            axes = "streams, time" if self.per_stream else "time"
            raise tg.InputError(f"joins arrays shaped (..., {self.blocks}, {axes}), but got {values.shape}")
        return cut.reshape(*cut.shape[:-2], -1)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other
