"""Strobach's low-rank adaptive filter (LORAF): one step of orthogonal iteration for each block, in double precision.

The whitener W may change with each block, so the basis B is kept unwhitened, with W B orthonormal. Its dual is
D = W'W B, and B D' projects. Matrices hold their columns as rows here.
"""

import math

from turbograph.blocks.simd.compiler import Kernel, step
from turbograph.engine.messages import Array

LOADING = 1e-8  # Of the product's norm. A direction that the data do not fill stays where it was.


@step
def inner(a: Array, b: Array) -> complex:
    total = 0j
    for k in range(len(a)):
        total += a[k].conjugate() * b[k]
    return total


@step
def add_scaled(target: Array, factor: complex, source: Array) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@step
def orthonormalize(basis: Array, dual: Array, product: Array, earlier: Array, whitener: Array, white: Array) -> None:
    """Gram and Schmidt's basis of the `product` in the whitener's metric, and its dual."""
    energy, unit = 1e-200, 0.0
    for j in range(len(basis)):
        energy, unit = energy + inner(product[j], product[j]).real, unit + inner(earlier[j], earlier[j]).real
    for j in range(len(basis)):
        own, size = basis[j], basis.shape[1]
        for k in range(size):
            own[k], dual[j, k] = product[j, k] + LOADING * math.sqrt(energy / unit) * earlier[j, k], 0
        for i in range(j):
            add_scaled(own, -inner(dual[i], own), basis[i])
        for k in range(size):
            white[k] = 0
            for m in range(size):
                white[k] += whitener[k, m] * own[m]
        scale = 1 / math.sqrt(inner(white, white).real + 1e-300)
        for k in range(size):
            own[k] *= scale
            for m in range(size):
                dual[j, m] += whitener[k, m].conjugate() * (white[k] * scale)


@Kernel
def track_subspaces(
    snapshots: Array, whiteners: Array, shares: Array, bases: Array, duals: Array, products: Array, white: Array
) -> None:
    """Fill `bases` and `duals` (frames, 1 + blocks, streams, rank, size), whose first entry is the start.

    `snapshots` are (frames, blocks, streams, count, size), and `shares` each block's weight in its running mean C.
    `whiteners` may have axes of length 1. `products` is room for this block's C D and the last one's.
    """
    frames, blocks, streams, count, _ = snapshots.shape
    for row in range(frames * streams):
        frame, stream = divmod(row, streams)
        basis, dual = bases[frame, :, stream], duals[frame, :, stream]
        for block in range(blocks):
            product, before, share = products[block % 2], products[1 - block % 2], shares[block]
            for j in range(len(product)):
                product[j] = 0
                for i in range(len(product) if block else 0):  # The last mean is known only within its subspace.
                    add_scaled(product[j], (1 - share) * inner(basis[block - 1, i], dual[block, j]), before[i])
                for i in range(count):
                    snapshot = snapshots[frame, block, stream, i]
                    add_scaled(product[j], share * inner(snapshot, dual[block, j]), snapshot)
            whitener = whiteners[frame % whiteners.shape[0], block % whiteners.shape[1], stream % whiteners.shape[2]]
            orthonormalize(basis[block + 1], dual[block + 1], product, basis[block], whitener, white)
