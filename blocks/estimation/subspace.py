"""The subspace in which a channel's taps stay while their amplitudes fade."""

from typing import Literal, NamedTuple

import numpy as np

from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.estimation.subspace_kernel import track_subspaces
from turbograph.engine.messages import Array

Rank = int | Literal["mdl"]
Tracker = Literal["exact", "loraf"]


def mdl_rank(eigenvalues: Array, snapshots: int) -> Array:
    """The rank of least description length, at least 1, for the rising eigenvalues (..., size) of a sample covariance.

    See Wax and Kailath, "Detection of signals by information theoretic criteria". With fewer
    snapshots than dimensions the two swap roles, since only that many eigenvalues are above zero.
    """
    size, snapshots = sorted((eigenvalues.shape[-1], snapshots))
    if size == 1:
        return np.ones(eigenvalues.shape[:-1], int)
    values = np.maximum(eigenvalues[..., -size:], 1e-14 * eigenvalues[..., -1:] + 1e-300)
    noise = np.arange(1, size + 1)  # How many are taken for noise.
    misfit = noise * np.log(values.cumsum(axis=-1) / noise) - np.log(values).cumsum(axis=-1)
    rank = size - noise
    length = snapshots * misfit + rank * (2 * size - rank) * np.log(snapshots) / 2
    return rank[length[..., :-1].argmin(axis=-1)]


def leading_projector(covariance: Array, rank: int | None, snapshots: int = 0) -> Array:
    """The projector onto the `rank` strongest eigenvectors of each covariance; None leaves the rank to MDL."""
    values, vectors = np.linalg.eigh(covariance)
    size = values.shape[-1]
    ranks = mdl_rank(values, snapshots)[..., None, None] if rank is None else rank
    return (vectors * (np.arange(size) >= size - ranks)) @ adjoint(vectors)


def project(taps: Array, gram: Array, rank: int | None, covariance: Array | None = None) -> Array:
    """Taps (..., snapshots, W) projected onto their subspace, in the metric of `gram` (..., W, W).

    The error of a least-squares estimate is white once multiplied by a root of its Gram matrix. The
    subspace is that of `covariance` or, without one, that of the snapshots.
    """
    root = adjoint(np.linalg.cholesky(gram.astype(complex)))
    whitened = root @ taps.swapaxes(-1, -2)
    scatter = whitened @ adjoint(whitened) if covariance is None else root @ covariance @ adjoint(root)
    kept = leading_projector(scatter, rank, taps.shape[-2]) @ whitened
    return np.ascontiguousarray(np.linalg.solve(root, kept).swapaxes(-1, -2), np.complex64)


class Pool(NamedTuple):
    """Averages over the blocks of each frame, which are the second axis.

    Without `forgetting` all blocks share one mean. With it, each has the mean of itself and those before
    it, whose weights fall by that factor: so 0 leaves each block alone.
    """

    forgetting: float | None = None

    def __call__(self, values: Array) -> Array:
        if self.forgetting is None:
            return values.mean(axis=1, keepdims=True)
        means = values.astype(complex)
        for block, share in enumerate(self.shares(values.shape[1])[1:], 1):
            means[:, block] += (1 - share) * (means[:, block - 1] - means[:, block])
        return means

    def scatter(self, columns: Array) -> Array:
        """The means of the outer products of `columns` (frames, blocks, ..., size, count), summed over the count."""
        if self.forgetting is not None:
            return self(columns @ adjoint(columns))
        joined = np.moveaxis(columns, 1, -2).reshape(len(columns), 1, *columns.shape[2:-1], -1)
        return joined @ adjoint(joined) / columns.shape[1]

    def sizes(self, blocks: int) -> Array:
        """For each mean, the number of equal blocks that would give it the same variance."""
        if self.forgetting is None:
            return np.array([blocks])
        return self._weights(blocks).cumsum() ** 2 / np.square(self._weights(blocks)).cumsum()

    def shares(self, blocks: int) -> Array:
        """Each block's weight in its own running mean."""
        return 1 / self._weights(blocks).cumsum()

    def _weights(self, blocks: int) -> Array:
        return float(self.forgetting or 0) ** np.arange(blocks)


class Side(NamedTuple):
    """The spatial or the temporal subspace: its `rank` and, if it is known, a `covariance` that spans it."""

    rank: Rank
    covariance: Array | None = None
    tracker: Tracker = "exact"

    @staticmethod
    def spanned_by(signatures: Array) -> "Side":
        return Side(int(np.linalg.matrix_rank(signatures)), signatures @ adjoint(signatures))

    def projected(self, values: Array, whitener: Array, columns: Array, pool: Pool) -> Array:
        """`values` (frames, blocks, streams, size, count), projected onto the subspace of the `columns`."""
        if self.tracker == "exact":
            return self.projector(whitener, columns, pool) @ values
        bases, duals = self.tracked(whitener, columns, pool)
        return bases.swapaxes(-1, -2) @ (duals.conj() @ values)

    def tracked(self, whitener: Array, columns: Array, pool: Pool) -> tuple[Array, Array]:
        """Each block's basis and its dual, as rows (frames, blocks, streams, rank, size). The first is exact."""
        frames, blocks, streams, size, _ = columns.shape
        rank, whiteners = int(self.rank), np.array(whitener, complex, order="C", ndmin=5)
        white = whiteners[:, 0] @ columns[:, 0]
        start = np.linalg.eigh(white @ adjoint(white))[1][..., : -rank - 1 : -1]
        bases, duals = np.empty((2, frames, 1 + blocks, streams, rank, size), complex)
        bases[:, 0] = np.linalg.solve(whiteners[:, 0], start).swapaxes(-1, -2)
        duals[:, 0] = (adjoint(whiteners[:, 0]) @ start).swapaxes(-1, -2)
        snapshots, room = np.ascontiguousarray(columns.swapaxes(-1, -2)), np.empty((2, rank, size), complex)
        track_subspaces(snapshots, whiteners, pool.shares(blocks), bases, duals, room, np.empty(size, complex))
        return bases[:, 1:], duals[:, 1:]

    def projector(self, whitener: Array, columns: Array, pool: Pool) -> Array:
        """What whitens `columns` (frames, blocks, streams, size, count), projects them and undoes the whitening."""
        scatter = pool.scatter(columns) if self.covariance is None else self.covariance
        white = whitener @ scatter @ adjoint(whitener)
        if isinstance(self.rank, str):
            counts = (pool.sizes(columns.shape[1]) * columns.shape[-1]).round().astype(int)
            kept = np.stack([leading_projector(white[:, b], None, int(count)) for b, count in enumerate(counts)], 1)
            # MDL takes at least one eigenvalue for noise. Whitened noise adds 1 for each column, so the least
            # eigenvalue shows where that is wrong: with more signal than noise in it, all directions are kept.
            is_full = np.linalg.eigvalsh(white)[..., 0] > 2 * columns.shape[-1]
            kept[is_full] = np.eye(white.shape[-1])
        else:
            kept = leading_projector(white, self.rank)
        return np.linalg.solve(whitener, kept @ whitener)


def stream_errors(gram: Array, span: int) -> Array:
    """Each stream's block (..., streams, span, span) of the inverse: its taps' covariance in noise of variance 1."""
    inverse = np.linalg.inv(gram.astype(complex))
    own = [inverse[..., start : start + span, start : start + span] for start in range(0, gram.shape[-1], span)]
    return np.stack(own, axis=-3)


def stream_metrics(gram: Array, span: int) -> Array:
    """Each stream's own Gram matrix (..., streams, span, span): the inverse of its block of the joint inverse."""
    return np.linalg.inv(stream_errors(gram, span))


def project_both_sides(
    taps: Array, noise_root: Array, metrics: Array, pool: Pool, spatial: Side | None, temporal: Side | None
) -> Array:
    """Taps (frames, blocks, branches, streams, W), each stream's projected onto the subspaces that are given.

    `noise_root` (frames, means, branches, branches) and `stream_metrics` whiten their error. Whitening one side
    does not move the other side's subspace, so tracked correlations can be kept as they are, and whitened late.
    """
    matrices = taps.swapaxes(2, 3).astype(complex)
    across, along = np.linalg.inv(noise_root)[:, :, None], adjoint(np.linalg.cholesky(metrics))
    kept = matrices
    if spatial is not None:
        kept = spatial.projected(kept, across, matrices @ along.swapaxes(-1, -2), pool)
    if temporal is not None:
        kept = temporal.projected(kept.swapaxes(-1, -2), along, (across @ matrices).swapaxes(-1, -2), pool).swapaxes(
            -1, -2
        )
    return np.ascontiguousarray(kept.swapaxes(2, 3), np.complex64)
