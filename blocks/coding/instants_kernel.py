"""Moves LLRs between a decoder's tiles and the transposes of time-major matrices."""

from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import LANES, splat
from turbograph.blocks.simd.memory import Vectors, prefetch, store_columns, vectors
from turbograph.engine.messages import Array

AHEAD = 2 * LANES  # The steps by which prefetching leads.


@step
def load_step(array: Array, frame: int, time: int, width: int, target: Vectors) -> None:
    """The `width` instants of one step, for the frames from `frame` on. Those past the end are read as zeros."""
    groups, first = array.shape[1] // LANES, time * width
    source, is_inside = vectors(array) + frame // LANES, first < len(array)
    for k in range(width):
        prefetch(array, first + k + AHEAD * width, frame)
        target[k] = source[(first + k) * groups] if is_inside else splat(0)


@step
def store_tiles(array: Array, rows: Array, first: int, tiles: int, source: Vectors, is_time_major: bool) -> None:
    """`store_columns`, for either layout."""
    if not is_time_major:
        store_columns(array, rows, first, tiles, source)
        return
    groups, target = array.shape[1] // LANES, vectors(array) + rows[0] // LANES
    for k in range(min(tiles * LANES, len(array) - first)):
        prefetch(array, first + k - AHEAD * tiles, rows[0])
        target[(first + k) * groups] = source[k]
