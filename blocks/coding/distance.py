"""The distances of a convolutional code, and the bound on its error rate that follows from them.

An error event leaves state 0 and returns to it for the first time. These figures are those of an
infinite frame: termination plays no part.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from turbograph.blocks.channels.noise import noise_var_for
from turbograph.blocks.coding.code import ConvCode, edge_weights, silent_cycles
from turbograph.blocks.coding.trellis import edge_bits
from turbograph.engine.messages import VALUES, Array, read_only
from turbograph.engine.ports import Port
from turbograph.errors import InputError, require_count

MAX_TERMS = 100
MAX_COUNTERS = 1 << 24


class Spectrum(NamedTuple):
    """The error events of each Hamming distance that start within one `period` of the puncturing."""

    distances: Array
    events: Array
    bit_errors: Array
    """The wrong information bits of all those events together."""
    period: int


def free_distance(code: ConvCode) -> int:
    r"""Computes the free distance of a convolutional code, including its puncturing.

    An error event is a path that leaves state 0 and returns to it for the first time. The free distance is the least
    Hamming weight of the bits $c$ that such a path sends, whatever the termination:

    $$
    d_{free} = \min_c w_H(c)
    $$

    Source: Lin and Costello, "Error Control Coding" (2004).

    Args:
        code: The `ConvCode`.

    Returns:
        The free distance.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.free_distance(tb.ConvCode([0o171, 0o133]))
        10
    """
    if not isinstance(code, ConvCode):
        raise InputError(f"code must be a ConvCode, got {code!r:.60}")
    weights = edge_weights(code).astype(float)
    weights[:, 0] = np.inf  # Staying in state 0 is no event.
    least = np.full((len(weights), code.states), np.inf)  # On arrival, by the phase of the step before.
    while True:
        before = np.roll(least, 1, axis=0)
        before[:, 0] = 0
        arrived = (np.tile(before, 2) + weights).reshape(len(weights), -1, 2).min(axis=2)
        if np.array_equal(arrived, least):
            return int(least[:, 0].min())
        least = arrived


def distance_spectrum(code: ConvCode, terms: int = 10) -> Spectrum:
    r"""Counts the error events of a convolutional code, and their bit errors, by Hamming distance.

    These are the coefficients $a_d$ and $c_d$ of the code's transfer function $T(D, N)$ and of its derivative:

    $$
    T(D, 1) = \sum_d a_d D^d, \qquad \frac{\partial T}{\partial N}(D, 1) = \sum_d c_d D^d
    $$

    With puncturing, they count the events that start within one period of the pattern. Termination plays no part. The
    counts are exact up to $2^{53}$, and a catastrophic code is an error.

    Source: Viterbi, "Convolutional codes and their performance in communication systems" (1971).

    Args:
        code: The `ConvCode`.
        terms: The number of distances, from the free distance on, up to 100.

    Returns:
        A named tuple of the arrays `distances`, `events` ($a_d$) and `bit_errors` ($c_d$), each (terms,), and the
        `period` of the puncturing in steps.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.distance_spectrum(tb.ConvCode([0o7, 0o5]), terms=4).bit_errors
        array([ 1.,  4., 12., 32.])
    """
    return _spectrum(code, free_distance(code), require_count("terms", terms, limit=MAX_TERMS))


@functools.lru_cache(maxsize=16)
def _spectrum(code: ConvCode, free: int, terms: int) -> Spectrum:
    if silent_cycles(code).any():
        reason = "is catastrophic" if code.is_catastrophic else "has a factor common to all its polynomials"
        raise InputError(f"{code} {reason}, so it has infinitely many error events of some distance")
    weights, info_of = edge_weights(code), edge_bits(code._trellis)[0]
    period, width = len(weights), free + terms
    require_count("the phases times states times distances", period * code.states * width, limit=MAX_COUNTERS)
    paths, ended = np.zeros((2, period, code.states, width)), np.zeros((2, width))  # Counts, then their bit errors.
    paths[0, :, 0, 0] = 1
    while paths[0].any():
        leaving, arriving = np.tile(paths, (2, 1)), np.zeros((2, period, 2 * code.states, width))
        leaving[1] += leaving[0] * info_of[:, None]
        leaving[:, :, 0] = 0  # Staying in state 0 is no event.
        for weight in np.unique(weights[weights < width]).tolist():
            arriving[:, weights == weight, weight:] = leaving[:, weights == weight, : width - weight]
        paths = np.roll(arriving[:, :, 0::2] + arriving[:, :, 1::2], 1, axis=1)
        ended += paths[:, :, 0].sum(axis=1)
        paths[:, :, 0] = 0
    return Spectrum(read_only(np.arange(free, width)), read_only(ended[0, free:]), read_only(ended[1, free:]), period)


def union_bound(code: ConvCode, ebn0_db: ArrayLike, terms: int = 20, rate: float | None = None) -> Any:
    r"""Computes the union bound on the BER of soft-decision Viterbi decoding, for BPSK in white noise.

    With the bit errors $c_d$ of `distance_spectrum`, the puncturing period $P$ and the code rate $R$,

    $$
    P_b \le \frac{1}{P} \sum_d c_d \, Q(\sqrt{2 d R E_b / N_0}).
    $$

    The sum is truncated after `terms` distances. At an SNR so low that $R$ exceeds the cutoff rate, it diverges.

    Source: Viterbi, "Convolutional codes and their performance in communication systems" (1971).

    Args:
        code: The `ConvCode`.
        ebn0_db: $E_b / N_0$ in dB, as a number or an array.
        terms: The number of distances, from the free distance on, up to 100.
        rate: The rate $R$, where $E_b$ is to include a tail. None is `code.rate`.

    Returns:
        The bound, shaped like `ebn0_db`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> f"{tb.union_bound(tb.ConvCode([0o7, 0o5]), 6.0):.2e}"
        '7.28e-06'
    """
    spectrum, points = distance_spectrum(code, terms), Port("ebn0_db", (VALUES,)).admit(ebn0_db)
    noise_vars = [noise_var_for(point, code.rate if rate is None else rate) for point in points.ravel().tolist()]
    tails = [[math.erfc(math.sqrt(d / noise_var)) / 2 for d in spectrum.distances] for noise_var in noise_vars]
    return (np.reshape(tails, (*points.shape, terms)) @ spectrum.bit_errors / spectrum.period)[()]
