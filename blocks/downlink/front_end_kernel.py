"""A real filter over long rows, with time in the lanes: it treats real and imaginary parts alike, so none are moved."""

from turbograph.blocks.simd.compiler import Kernel, step
from turbograph.blocks.simd.lanes import LANES, Lanes, splat
from turbograph.blocks.simd.memory import load_records, stack, store_records, vectors
from turbograph.messages import Array


@step
def store_sum(heard: Array, first: int, signal: Array, other: Array, gain: float, noise: Lanes) -> None:
    if first < len(signal):
        held = stack(2)
        load_records(signal, first, held, 1)
        load_records(other, first, held + 1, 1)
        held[0] += held[1] * gain + noise
        store_records(heard, first, held, 1)


@step
def filtered(padded: Array, first: int, taps: Array) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Two vectors of noise from `first` on for the early branch, and two for the late one."""
    a = b = c = d = splat(0)
    for phase in range(2):
        past = padded[phase, first:]
        for delay in range(taps.shape[2]):
            white = vectors(past[2 * (taps.shape[2] - 1 - delay) :])
            early, late = taps[0, phase, delay], taps[1, phase, delay]
            a, b, c, d = a + white[0] * early, b + white[1] * early, c + white[0] * late, d + white[1] * late
    return a, b, c, d


@Kernel
def add_disturbances(
    signal: Array, other: Array, white: Array, heard: Array, gain: float, taps: Array, padded: Array
) -> None:
    """Rows are (slots, 2, floats). `padded` is zeros, with room for the filter's memory and two vectors more."""
    for row in range(len(signal)):
        for phase in range(2):
            source, target = vectors(white[row, phase]), vectors(padded[phase, 2 * (taps.shape[2] - 1) :])
            for i in range(white.shape[2] // LANES):
                target[i] = source[i]
        for first in range(0, signal.shape[2], 2 * LANES):
            a, b, c, d = filtered(padded, first, taps)
            store_sum(heard[row, 0], first, signal[row, 0], other[row, 0], gain, a)
            store_sum(heard[row, 0], first + LANES, signal[row, 0], other[row, 0], gain, b)
            store_sum(heard[row, 1], first, signal[row, 1], other[row, 1], gain, c)
            store_sum(heard[row, 1], first + LANES, signal[row, 1], other[row, 1], gain, d)
