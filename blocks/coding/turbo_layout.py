"""Where the fused turbo decoder keeps each LLR, as tables for its kernel.

Each lane holds a window of a frame. A vector has as many whole frames as fit, and a frame with more windows than
lanes takes several vectors. A buffer has these rows for each vector: the overlap before the window, the window, the
overlap after it, and the tails of both encoders. At the ends of a frame, the overlap comes from its other end, and
is not used.
"""

import functools
from dataclasses import dataclass
from typing import Literal

import numpy as np

from turbograph.blocks.coding.frames import VECTOR_BYTES
from turbograph.blocks.coding.trellis import Trellis
from turbograph.blocks.coding.windows import Windows
from turbograph.blocks.simd.lanes import LANES
from turbograph.engine.messages import Array

Routing = Literal["rows", "lanes", "elements"]
"""How the interleaver moves values.

With one window, both decoders work in one buffer, and the second picks its rows in another order. A contention-free
interleaver, such as LTE's, moves whole vectors and permutes their lanes. Any other moves each value by itself.
"""

SEGMENT = 32  # The steps between checkpoints. Their alphas fit the first-level cache. No prefetch reaches further.
WHOLE_WINDOW_BYTES = 256 << 10  # Alphas up to this size are all kept, in the second-level cache.
# The buffers of the workspace. Most come in pairs, for the two decoders.
KNOWN, SYSTEMATIC, REPORT, LLR, ROUTED, PRIOR, PARITY = 0, 2, 4, 6, 7, 8, 9


@dataclass(frozen=True, eq=False)
class TurboLayout:
    trellis: Trellis
    windows: Windows
    order: Array  # Of the interleaver.
    lanes: int

    @property
    def vectors(self) -> int:
        return -(-self.windows.number // self.lanes)

    @property
    def rows(self) -> int:
        return self.windows.steps + self.windows.tail

    @property
    def segment(self) -> int:
        length = self.windows.length
        return length if length * self.trellis.states * VECTOR_BYTES <= WHOLE_WINDOW_BYTES else SEGMENT

    @property
    def size(self) -> int:
        """The vectors of the workspace: the buffers, then state metrics."""
        buffers = PARITY + 2 * (len(self.trellis.generators) - 1)
        metrics = 5 + self.segment + self.windows.length // self.segment
        return buffers * self.vectors * self.rows + metrics * self.trellis.states

    @functools.cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        """The frame and the window in each lane, (vectors, lanes), and whether it is spare and repeats lane 0."""
        count = self.windows.number
        # A permutation polynomial keeps the residues of window numbers together, so those share a vector.
        pieces = np.arange(self.vectors * self.lanes).reshape(-1, self.vectors).T
        is_spare = pieces >= max(self.lanes // count, 1) * count
        frames, windows = np.divmod(np.where(is_spare, pieces[:, :1], pieces), count)
        return frames, windows, is_spare

    @functools.cached_property
    def _starts(self) -> Array:
        return np.array(self.windows.starts)[self._pieces[1]]

    def _steps(self, first: int, count: int) -> Array:
        """The step of the frame in each lane, (vectors, count, lanes), from step `first` of the windows on."""
        return (self._starts[:, None] + np.arange(first, first + count)[:, None]) % self.windows.bits

    def _owner(self, steps: Array) -> Array:
        return np.searchsorted(np.add(self.windows.starts, self.windows.length), steps, side="right")

    def indices(self) -> Array:
        """The row of each step for both decoders, with SEGMENT more at either end."""
        steps, tail = self.windows.steps, self.windows.tail
        first, second = np.tile(np.arange(steps), (2, 1))
        second[steps - tail :] += tail
        if self.windows.number == 1:
            second[: steps - tail] = self.order
        return np.pad([first, second], [(0, 0), (SEGMENT, SEGMENT)]).astype(np.uint32)

    def routes(self) -> tuple[Routing, Array, Array]:
        """How to fill each row for both decoders, (2, vectors, rows, ...), and the orders of lanes that this needs.

        For "lanes" a row has its source and the number of its order, and for "elements" the source of each lane.
        """
        windows, no_orders = self.windows, np.empty((0, self.lanes), int)
        if windows.number == 1:
            return "rows", np.empty((2, 0, 0, 0), np.uint32), no_orders
        own = self._steps(-windows.overlap, windows.steps - windows.tail)
        steps = np.array([np.argsort(self.order)[own], self.order[own]])
        owner = self._owner(steps)
        lanes, vectors = np.divmod(self._pieces[0][:, None] * windows.number + owner, self.vectors)
        rows = vectors * self.rows + windows.overlap + steps - np.array(windows.starts)[owner]
        if (rows != rows[..., :1]).any():
            return "elements", (rows * self.lanes + lanes).astype(np.uint32, order="C"), no_orders
        orders, numbers = np.unique(lanes.reshape(-1, self.lanes), axis=0, return_inverse=True)
        table = np.stack([rows[..., 0], numbers.reshape(rows.shape[:-1])], axis=-1)
        return "lanes", table.astype(np.uint32, order="C"), orders

    def roles(self) -> Array:
        """Four numbers for each lane, (4 vectors, lanes).

        They say whether its window starts inside the frame, and whether it ends inside. For halved windows, they say
        whether it is a second half, and which lane has the other.
        """
        windows = self._pieces[1]
        partners = np.broadcast_to(np.arange(self.lanes) ^ 1, windows.shape)
        roles = [windows > 0, windows < self.windows.number - 1, windows & 1, partners]
        return np.stack(roles, axis=1).reshape(-1, self.lanes)

    def loads(self) -> tuple[Array, Array]:
        """The places of the lanes, and the tiles in which an unpunctured word comes in.

        The places are blocks of (vectors, lanes): the frame, the first step or -1 for a spare lane, and the first
        column of each run of the word. A tile has its run and vector, its column in the run, and the slot of each LLR.
        """
        (_, overlap, bits, tail), length, span = self.windows, self.windows.length, self.vectors * self.rows
        n, info = len(self.trellis.generators), self.trellis.info_column
        buffers = np.insert(PARITY + np.arange(2 * n - 2), info, KNOWN)
        runs = [
            (len(buffers) * self._steps(first, 1)[:, 0], buffers * span + overlap + first + np.arange(count)[:, None])
            for first, count in [(-overlap, overlap), (0, length), (length, overlap)]
            if count
        ]
        if tail:
            rows = length + 2 * overlap + np.arange(tail)[:, None]
            first, second = buffers[:n] * span + rows, (buffers[:n] + n - 1) * span + rows
            second[:, info] = (KNOWN + (self.windows.number > 1)) * span + rows[:, 0] + tail
            slots = np.pad(np.ravel([first, second]), (max(LANES - 2 * tail * n, 0), 0), constant_values=ROUTED * span)
            runs.append((np.full_like(self._starts, len(buffers) * bits + 2 * tail * n - len(slots)), slots))
        tiles = []
        for run, (_, slots) in enumerate(runs):
            columns = np.minimum(np.arange(0, slots.size, LANES), slots.size - LANES)[:, None]
            for vector in range(self.vectors):
                own = slots.ravel()[columns + np.arange(LANES)] + vector * self.rows
                tiles.append(np.hstack([np.full_like(columns, run * self.vectors + vector), columns, own]))
        frames, _, is_spare = self._pieces
        places = np.vstack([frames, np.where(is_spare, -1, self._starts), *(columns for columns, _ in runs)])
        return np.ascontiguousarray(places), np.vstack(tiles).astype(np.uint32)

    def by_lane(self, values: Array) -> Array:
        """A value for each step as (vectors, window's length, lanes), and 0 where another lane has that step."""
        steps, (_, windows, is_spare) = self._steps(0, self.windows.length), self._pieces
        steps = steps[..., :1] if self.windows.number == 1 else steps
        is_own = ((self._owner(steps) == windows[:, None]) & ~is_spare[:, None])[..., : steps.shape[-1]]
        return np.ascontiguousarray(np.where(is_own, values[steps], 0))
