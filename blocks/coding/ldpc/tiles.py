"""A tile is a few vectors of checks of one layer. They are updated side by side, so that none waits for a result.

Its messages are in the order vector, edge. All its posteriors of one edge are read before any is written.
"""

from collections.abc import Callable
from typing import Any

from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.unrolling import unrolled, when
from turbograph.engine.messages import Array

WIDEST = 3  # More would not fit in the registers of AVX2.


@step
def layer_of(layers: Array, i: int) -> tuple[int, int, int, int, int]:
    """A row of `Layout.layers`."""
    return layers[i, 0], layers[i, 1], layers[i, 2], layers[i, 3], layers[i, 4]


@step
def tile_width(left: int) -> int:
    """The size of the next tile, with so many vectors left in the layer. The last two overlap, and stay together."""
    return WIDEST - 1 if left == WIDEST + 1 else min(left, WIDEST)


def for_each_width(update: Callable[..., None], *constants: Any) -> Any:
    """A step that does `update(*constants, width, *arguments)`, with straight code for each width."""

    def choose(width: Any, *arguments: Any) -> None:
        for known in range(1, WIDEST + 1):
            with when((width > known - 1) & (width < known + 1)):
                update(*constants, known, *arguments)

    return unrolled(choose)
