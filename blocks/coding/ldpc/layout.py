"""Where the decoder's kernel finds each bit and each message.

The lanes of a vector hold either neighbouring checks of one row of circulants, all of one frame, or one check of as
many frames. The kernel reads both alike: for each vector of messages, a table says at which cell its bits start.

Within a frame, each column of circulants is followed by a copy of its first vector, so that a cyclic shift is one
unaligned load. A layer's last vector ends with its last check. It may so repeat checks of the vector before it, and
gives them the same messages, since both vectors are read before either is written.
"""

from typing import Any, NamedTuple

import numpy as np

from turbograph.blocks.coding.ldpc.layers import UNCOUPLED, Layers
from turbograph.blocks.coding.ldpc.tiles import WIDEST
from turbograph.engine.messages import Array


class Layout(NamedTuple):
    """The kernel's tables. A cell is the index of a number among the posteriors, for the first frame in the lanes."""

    size: int
    """The lifting size if the lanes hold checks, or 0 if they hold frames."""
    layers: Array
    """For each: its first message, its degree, its vectors of checks, its first seam, whether some of its
    checks share a bit, and whether each ends in a leaf: a bit that is in no other check, so that its input to this one
    never changes. Messages are in the order layer, vector, edge."""
    reads: Array
    """For each vector of messages, the cell of its first bit."""
    slots: Array
    """And its place in a frame's state."""
    seams: Array
    """For each circulant: the first cell of its column, and how many of those cells it writes into the copy."""
    heads: Array
    """The first cell of each column that has a copy."""
    sent: Array
    """The cells of the bits that are sent. Then for each vector of them its first cell, or -1 if they lie apart."""
    info: Array
    """Those of the information bits, likewise."""
    zeros: Array
    vectors: int
    """Of posteriors."""
    edges: int
    """The messages of a frame."""
    room: int
    """The most vectors of messages in a tile, or in a layer whose checks share bits."""

    @property
    def tables(self) -> tuple[Any, ...]:
        """All up to `vectors`, in the order in which the kernels take them."""
        return self[:-2]


def layout_for(structure: Layers, sent: Array, info: Array, zeros: Array, lanes: int, across_frames: bool) -> Layout:
    """For vectors of so many `lanes`. Unless they hold frames, the lifting size must fill one."""
    size, spacing = structure.size, lanes if across_frames else 1
    # The cell before a column is a known zero, for an uncoupled shift to read.
    stride = size + (size > 1) if across_frames else size + lanes + lanes - size % lanes
    heads = (1 if across_frames else lanes) + stride * np.arange(structure.columns)
    z = np.arange(size) if across_frames else np.minimum(np.arange(0, size, lanes), size - lanes)
    table, reads, slots, seams, known = [], [], [], [], [heads[-1] + np.arange(size)]
    first = edges = seam = room = 0
    column_degrees = np.bincount(np.concatenate([layer.columns for layer in structure.layers], axis=None))
    for columns, shifts in structure.layers:
        (rows, degree), is_uncoupled = columns.shape, shifts == UNCOUPLED
        turned = shifts[:, None] + z[:, None]
        turned = np.where(is_uncoupled[:, None], turned, turned % size)
        reads.append(heads[columns][:, None] + turned)
        slots.append(edges + np.arange(rows * degree).reshape(rows, 1, degree) * size + z[:, None])
        known.append(heads[columns[is_uncoupled]] - 1)
        if not across_frames:
            seams.append(np.c_[heads[columns[0]], (turned[0].max(axis=0) + lanes - size).clip(0)])
        count, is_shared = rows * len(z), size > 1 and len(set(columns[0].tolist())) < degree
        has_leaves = not is_shared and (column_degrees[columns[:, -1]] == 1).all()
        table.append((first, degree, count, seam, is_shared, has_leaves))
        first, edges, seam = first + count * degree, edges + rows * degree * size, seam + degree
        room = max(room, degree * (count if is_shared else WIDEST))

    def cells(bits: Array) -> Array:
        return heads[structure.places[bits] // size] + structure.places[bits] % size

    def joined(parts: list[Array], factor: int = spacing) -> Array:
        return (np.concatenate(parts or [np.empty(0)], axis=None) * factor).astype(np.int32)

    return Layout(
        0 if across_frames else size,
        np.array(table, np.int64),
        joined(reads),
        joined(slots, 1),
        joined(seams).reshape(-1, 2),
        joined([] if across_frames else [heads]),
        _in_chunks(joined([cells(sent)]), lanes),
        _in_chunks(joined([cells(info)]), lanes),
        joined([cells(zeros), *known]),
        (int(heads[-1]) + stride) * spacing // lanes,
        edges,
        room,
    )


def _in_chunks(cells: Array, lanes: int) -> Array:
    chunks = np.pad(cells, (0, -len(cells) % lanes)).reshape(-1, lanes)
    return np.concatenate([cells, np.where((np.diff(chunks) == 1).all(axis=1), chunks[:, 0], np.int32(-1))])
