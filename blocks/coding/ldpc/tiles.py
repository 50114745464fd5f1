"""A tile is a few vectors of checks of one layer. They are updated side by side, so that none waits for a result.

Its messages are in the order vector, edge. All its posteriors of one edge are read before any is written.
"""

from collections.abc import Callable
from typing import Any

from turbograph.blocks.simd.compiler import step, subroutine
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.unrolling import unpacked, unrolled, when
from turbograph.engine.messages import Array

WIDEST = 4 if LANES == 16 else 3  # What the registers hold. No result depends on it.


@step
def layer_of(layers: Array, i: int) -> tuple[int, int, int, int, int, int]:
    """A row of `Layout.layers`."""
    return layers[i, 0], layers[i, 1], layers[i, 2], layers[i, 3], layers[i, 4], layers[i, 5]


@step
def tile_width(left: int) -> int:
    """The size of the next tile, with so many vectors left in the layer. The last two overlap, and stay together."""
    return left if left <= WIDEST else min(left // 2, WIDEST)


def in_tiles(update: Callable[..., None]) -> Any:
    """A function of `(reads, messages, count, degree, rest)` that updates `count` vectors of checks, tile by tile.

    For each tile it does `update(width, reads, first, messages, degree, *rest)`, which is unrolled for each width. The
    tile's first message and its first cell in `reads` have the index `first`. The function stays a call, so that its
    loops have all registers to themselves.
    """

    def choose(width: Any, reads: Any, first: Any, messages: Any, degree: Any, rest: Any) -> None:
        for known in range(1, WIDEST + 1):
            with when((width > known - 1) & (width < known + 1)):
                update(known, reads, first, messages, degree, *unpacked(rest))

    tile = unrolled(choose)

    @subroutine
    def run(reads: Any, messages: Any, count: int, degree: int, rest: Any) -> None:
        done = 0
        while done < count:
            width = tile_width(count - done)
            tile(width, reads, done * degree, messages, degree, rest)
            done += width

    return run
