"""Belief propagation in double precision, one check at a time, and other plain twins for LDPC codes."""

import itertools

import numpy as np


def box_plus(a, b):
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


def check_messages(inputs, algorithm, scale, offset):
    """What a check tells each of its bits. The inputs are (degree, frames)."""
    rests = [np.delete(inputs, i, axis=0) for i in range(len(inputs))]
    if algorithm == "min-sum":
        return np.array([np.sign(r).prod(0) * np.maximum(scale * np.abs(r).min(0) - offset, 0) for r in rests])
    before, after = (list(itertools.accumulate(part, box_plus)) for part in (inputs[:-1], inputs[:0:-1]))
    return np.array([after[-1], *map(box_plus, before[:-1], after[-2::-1]), before[-1]])


def propagate(matrix, llr, iterations, layers=None, algorithm="sum-product", scale=1, offset=0):
    """A-posteriori LLRs of all columns. Each of the `layers` is rows that are updated at once; else all are."""
    checks = [np.flatnonzero(row) for row in matrix]
    posterior, messages = np.array(llr, float).T, [0] * len(checks)
    for layer in list(layers or [range(len(checks))]) * iterations:
        earlier = posterior.copy()
        for row in layer:
            new = check_messages(earlier[checks[row]] - messages[row], algorithm, scale, offset)
            posterior[checks[row]] += new - messages[row]
            messages[row] = new
    return posterior.T


def words_of(matrix):
    """All code words, by trying every word."""
    every = np.array(list(itertools.product([0, 1], repeat=matrix.shape[1])))
    return every[~(every @ matrix.T % 2).any(axis=1)]


def exact_extrinsic(matrix, llr):
    """By summing over all code words. The LLRs (n,) may be infinite."""
    words = words_of(matrix)
    logs = -np.logaddexp(0, np.where(words, llr, -llr))
    others = [np.delete(logs, bit, axis=1).sum(axis=1) for bit in range(len(llr))]
    total = np.logaddexp.reduce
    return np.array([total(own[bits == 0]) - total(own[bits == 1]) for own, bits in zip(others, words.T, strict=True)])


def alist_text(matrix, padded=True):
    halves = [[(np.flatnonzero(line) + 1).tolist() for line in part] for part in (matrix.T, matrix)]
    most = [max(map(len, half)) for half in halves]
    lines = [matrix.shape[::-1], most, *([len(line) for line in half] for half in halves)]
    lines += [
        line + [0] * (size - len(line)) * padded for half, size in zip(halves, most, strict=True) for line in half
    ]
    return "".join(" ".join(map(str, line)) + "\n" for line in lines)


def quantized(llr, step):
    return np.rint(np.clip(np.float32(llr) * (np.float32(1) / np.float32(step)), -63, 63)).astype(int)


def propagate_integers(matrix, channel, iterations, layers, gain, bias):
    """As `propagate`, for min-sum on whole numbers that saturate. A check sends (gain min |L| + bias) // 256.

    Each layer is one row, or all rows: then the order in which messages fill a saturated posterior is of no account.
    """
    checks = [np.flatnonzero(row) for row in matrix]
    total, messages = np.array(channel).T, [0] * len(checks)
    for layer in list(layers or [range(len(checks))]) * iterations:
        posterior = total.clip(-127, 127)
        for row in layer:
            bits = checks[row]
            new = check_messages((posterior[bits] - messages[row]).clip(-63, 63), "min-sum", 1, 0)
            new = np.sign(new) * np.maximum((gain * np.abs(new) + bias) // 256, 0)
            total[bits] += new - messages[row]
            messages[row] = new
        if len(layer) == 1:  # Only what fits is kept.
            messages[row] -= total[bits] - total[bits].clip(-127, 127)
            total[bits] = total[bits].clip(-127, 127)
    return total.clip(-127, 127).T
