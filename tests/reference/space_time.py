"""Equations 3.12 to 3.35 of Nicoli and Spagnolini as they stand, with Hermitian roots, in float64, for one frame."""

import numpy as np
from scipy.linalg import convolution_matrix


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.conj().T


def projector(correlation, rank):
    basis = np.linalg.eigh(correlation)[1][:, -rank:]
    return basis @ basis.conj().T


def toeplitz(rows, span):
    """The chapter's S: (users span, samples)."""
    return np.vstack([convolution_matrix(np.asarray(row, complex), span, "valid").T for row in rows])


def full_rank(burst, received, span, means):
    """H, S S' and Q of one block (branches, time), given the soft chips (fields, users, time) or None."""
    parts = [(toeplitz(burst.training, span), burst.training_start, 1)]
    if means is not None:
        weight = np.mean(np.abs(means) ** 2)
        parts += [(toeplitz(m, span), start, weight) for m, start in zip(means, burst.field_starts, strict=True)]
    known = np.hstack([s for s, _, _ in parts])
    heard = np.hstack([received[:, start + span - 1 :][:, : s.shape[1]] for s, start, _ in parts])
    weights = np.concatenate([np.full(s.shape[1], weight) for s, _, weight in parts])
    gram = known @ known.conj().T
    taps = heard @ known.conj().T @ np.linalg.inv(gram)
    residual = heard - taps @ known
    return taps, gram, residual * weights @ residual.conj().T / (weights.sum() - len(gram))


def estimate(method, burst, samples, span, ranks, means=None):
    """(blocks, branches, users, span)"""
    fits = [full_rank(burst, r, span, None if means is None else means[b]) for b, r in enumerate(samples)]
    taps, grams, noises = map(np.array, zip(*fits, strict=True))
    taps = taps.reshape(*taps.shape[:2], -1, span)
    pools = [[b] for b in range(len(taps))] if method == "sb" else [list(range(len(taps)))] * (method != "fr")
    for blocks in pools:
        for user in range(taps.shape[2]):
            own = slice(user * span, (user + 1) * span)
            spatial = power(noises[blocks].mean(axis=0), -0.5)
            temporal = power(np.linalg.inv(grams[blocks].mean(axis=0))[own, own], -0.5)
            white = spatial @ taps[blocks, :, user] @ temporal
            left = projector(sum(h @ h.conj().T for h in white), min(ranks) if method == "sb" else ranks[0])
            right = projector(sum(h.conj().T @ h for h in white), ranks[1])
            white = white if method == "mb-t" else left @ white
            white = white @ right if method in ("mb-t", "mb-st") else white
            taps[blocks, :, user] = np.linalg.inv(spatial) @ white @ np.linalg.inv(temporal)
    return taps


def loraf(columns, whiteners, rank, forgetting):
    """Each block's projector by Strobach's recursion, with the low-rank correlation written out in full."""
    white = whiteners[0] @ columns[0]
    basis = np.linalg.eigh(white @ white.conj().T)[1][:, -rank:]
    correlation, projectors = 0, [np.linalg.inv(whiteners[0]) @ basis @ basis.conj().T @ whiteners[0]]
    for block, whitener in zip(columns, whiteners, strict=True):
        correlation = (forgetting * correlation + block @ block.conj().T) @ projectors[-1].conj().T
        basis = np.linalg.svd(whitener @ correlation)[0][:, :rank]
        projectors.append(np.linalg.inv(whitener) @ basis @ basis.conj().T @ whitener)
    return np.array(projectors[1:])
