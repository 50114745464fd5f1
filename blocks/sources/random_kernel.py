"""Gaussian noise and random permutations, each row from a 64-bit key of its own.

Number i of a row is output i of SplitMix64. It needs no state, so the loop that draws it vectorizes,
and a row is the same for every vector width.
"""

from typing import Any

import numpy as np

from turbograph.blocks.simd.compiler import Kernel, step
from turbograph.blocks.simd.functions import log_ratio, phasor
from turbograph.blocks.simd.lanes import LANES, Lanes, maximum, splat, sqrt
from turbograph.blocks.simd.memory import as_complex, load_records, stack, store_records, vectors
from turbograph.messages import Array

CHUNK = 256  # Samples drawn at a time: a multiple of every vector width.


@step
def random_word(key: Any, index: int) -> Any:
    z = key + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@step
def bit_field(word: Any, lowest: int, count: int) -> Any:
    return np.float32(np.int32((word >> np.uint64(lowest)) & np.uint64((1 << count) - 1)))


@step
def draw_uniforms(key: Any, first: int, count: int, uniforms: Array) -> None:
    """Numbers in (0, 1], and from CHUNK on as many in [-1/2, 1/2). The former have 40 bits, which reach 7.5 sigma."""
    for i in range(count):
        word = random_word(key, first + i)
        fine = (bit_field(word, 24, 16) + np.float32(0.5)) * np.float32(2.0**-40)
        uniforms[i] = bit_field(word, 40, 24) * np.float32(2.0**-24) + fine
        uniforms[CHUNK + i] = bit_field(word, 0, 24) * np.float32(2.0**-24) - np.float32(0.5)


@step
def box_muller(level: Lanes, turns: Lanes) -> Lanes:
    """A circular Gaussian number of variance 1."""
    return phasor(turns) * sqrt(maximum(log_ratio(splat(1), level), 0))


@Kernel
def add_gaussian(signal: Array, deviation: Array, keys: Array, noisy: Array, uniforms: Array) -> None:
    length, drawn, pair = signal.shape[1] // 2, vectors(uniforms), stack(2)
    for row in range(len(signal)):
        for first in range(0, length, CHUNK):
            count = min(CHUNK, length - first + LANES - 1) // LANES
            draw_uniforms(keys[row], first, count * LANES, uniforms)
            for k in range(count):
                load_records(signal[row], first + k * LANES, pair, 2)
                as_complex(pair)[0] += box_muller(drawn[k], drawn[CHUNK // LANES + k]) * deviation[row]
                store_records(noisy[row], first + k * LANES, pair, 2)


@Kernel
def shuffle_rows(keys: Array, orders: Array) -> None:
    """Fisher and Yates' shuffle. A pick from 36 random bits is uniform to within length / 2^36."""
    for row in range(len(orders)):
        order = orders[row]
        for i in range(len(order)):
            j = ((random_word(keys[row], i) >> np.uint64(28)) * np.uint64(i + 1)) >> np.uint64(36)
            order[i] = order[j]
            order[j] = i
