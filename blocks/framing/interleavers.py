"""Interleavers. Each permutes the last axis of any message, and has an `inverse`."""

import functools
from collections.abc import Sequence

import numpy as np

import turbograph as tg
from turbograph.blocks.framing.permute_kernel import permute_instants, permute_rows
from turbograph.blocks.shapes import freeze, number_list
from turbograph.blocks.simd.layouts import aligned, is_time_major
from turbograph.blocks.sources.draws import permutations
from turbograph.engine.messages import Array
from turbograph.errors import require_count


class Interleaver(tg.Rearrangement):
    """The base of interleavers: output i is input `order[i]`."""

    @property
    def _is_fixed(self) -> bool:
        """Whether all rows have the same permutation."""
        return True

    @property
    def _lengths(self) -> Sequence[int] | None:
        """The lengths that it permutes, rising, if it has only some."""
        return None

    def _orders(self, shape: tuple[int, ...], rng: tg.Random) -> Array:
        """uint32 permutations for an array of this shape: one for each row, or one for all."""
        raise NotImplementedError

    def forward(self, values: Array, rng: tg.Random) -> Array:
        return self._permuted(values, rng, is_inverse=False)

    def backward(self, values: Array, rng: tg.Random) -> Array:
        return self._permuted(values, rng, is_inverse=True)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other

    def _permuted(self, values: Array, rng: tg.Random, is_inverse: bool) -> Array:
        if not values.ndim:
            raise tg.InputError(f"values must be an array with time as its last axis, got the single number {values}")
        length = values.shape[-1]
        orders = self._orders(values.shape, rng)
        if orders.shape[-1] != length:
            raise tg.InputError(f"permutes {orders.shape[-1]} values, but got {length}")
        if self._is_fixed and is_time_major(values):
            instants = aligned(values.T.shape)
            permute_instants(values.T, orders, instants, is_inverse)
            return instants.T
        orders, rows = orders.reshape(-1, length), np.ascontiguousarray(values).reshape(-1, length)
        if values.itemsize > 8:
            return np.take_along_axis(rows, orders.argsort() if is_inverse else orders, 1).reshape(values.shape)
        moved, word = np.empty_like(rows), f"u{values.itemsize}"
        permute_rows(rows.view(word), orders, moved.view(word), is_inverse)
        return moved.reshape(values.shape)


class RandomInterleaver(Interleaver):
    r"""Interleaves with a uniformly random permutation. Its `inverse` is the deinterleaver.

    Each frame, and each row of a frame, draws its own permutation $\pi$:

    $$
    y[i] = x[\pi(i)].
    $$

    All uses of one object in a graph share these permutations. On arrays, calls with the same `seed=` share them.

    Source: Benedetto and Montorsi, "Unveiling turbo codes: some results on parallel concatenated coding schemes"
    (1996), where it is called the uniform interleaver.

    Args:
        seed: If given, it selects one fixed permutation for all rows and frames.

    Inputs:
        values: Any message, (..., n).

    Outputs:
        values: The interleaved message, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> interleave = tb.RandomInterleaver(seed=1)
        >>> mixed = interleave([10, 20, 30, 40])
        >>> mixed, interleave.inverse(mixed)
        (array([30, 40, 10, 20]), array([10, 20, 30, 40]))
    """

    seed: int | None = None

    def check(self) -> None:
        if self.seed is not None:
            require_count("seed", self.seed, least=0)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self is other or (self.seed is not None and self == other)

    @property
    def _is_fixed(self) -> bool:
        return self.seed is not None

    def _orders(self, shape: tuple[int, ...], rng: tg.Random) -> Array:
        if self.seed is not None:
            return _fixed_order(self.seed, shape[-1])
        return rng.once(shape[len(rng.shape) :], lambda: permutations(rng.keys(shape[:-1]), shape[-1]))


@functools.lru_cache(maxsize=8)
def _fixed_order(seed: int, length: int) -> Array:
    return permutations(tg.Random(seed, "fixed permutation", np.array(0)).keys(), length)


class BlockInterleaver(Interleaver):
    """Interleaves by writing a table row by row and reading it column by column.

    Its `inverse` is the deinterleaver. For row $r$ of $R$ and column $c$ of $C$,

    $$
    y[c R + r] = x[r C + c].
    $$

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        rows: The number $R$ of rows.
        columns: The number $C$ of columns.

    Inputs:
        values: Any message, (..., rows x columns).

    Outputs:
        values: The interleaved message, shaped like the input.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.BlockInterleaver(2, 3)([0, 1, 2, 3, 4, 5])
        array([0, 3, 1, 4, 2, 5])
    """

    rows: int
    columns: int

    def check(self) -> None:
        require_count("rows", self.rows)
        require_count("columns", self.columns)

    @property
    def _lengths(self) -> Sequence[int]:
        return [self.rows * self.columns]

    def _orders(self, shape: tuple[int, ...], rng: tg.Random) -> Array:
        if shape[-1] != self.rows * self.columns:
            raise tg.InputError(f"permutes {self.rows} x {self.columns} values, but got {shape[-1]}")
        return np.arange(shape[-1], dtype=np.uint32).reshape(self.rows, self.columns).T.ravel()


class Permutation(Interleaver):
    r"""Interleaves with a given permutation. Its `inverse` is the deinterleaver.

    Args:
        order: The permutation $\pi$ in $y[i] = x[\pi(i)]$. It holds each number from 0 to n - 1 once.

    Inputs:
        values: Any message $x$, (..., n).

    Outputs:
        values: The interleaved message $y$, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Permutation([2, 0, 1])([10, 20, 30])
        array([30, 10, 20])
    """

    order: Sequence[int] | Array

    def check(self) -> None:
        order = number_list("order", self.order, "iu")
        if not np.array_equal(np.sort(order), np.arange(len(order))):
            hint = ": it seems to count from 1" if np.array_equal(np.sort(order) - 1, np.arange(len(order))) else ""
            raise tg.InputError(f"order must hold each number from 0 to {len(order) - 1} once{hint}")
        freeze(self, order=order)

    @property
    def _lengths(self) -> Sequence[int]:
        return [len(self.order)]

    def _orders(self, shape: tuple[int, ...], rng: tg.Random) -> Array:
        return self._table

    @functools.cached_property
    def _table(self) -> Array:
        return np.array(self.order, np.uint32)
