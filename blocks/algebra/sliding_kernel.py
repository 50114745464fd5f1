"""Sliding sums of products, a few at a time, so that none waits for its own last term."""

from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import Lanes, add_product, conj, make_complex, splat
from turbograph.blocks.simd.memory import Vectors

RUN = 4


@step
def run_of_sums(
    signal: Vectors, weights: Vectors, count: int, start: Lanes, direction: int = 1
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """`start` plus the sum of weights[direction * k] signal[i + k], for each i below RUN."""
    a = b = c = d = start
    first, second, third = signal[0], signal[1], signal[2]
    for k in range(count):
        weight, fourth = weights[direction * k], signal[k + 3]
        a, b = add_product(a, weight, first), add_product(b, weight, second)
        c, d = add_product(c, weight, third), add_product(d, weight, fourth)
        first, second, third = second, third, fourth
    return a, b, c, d


@step
def add_run(target: Vectors, sums: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    target[0] += sums[0]
    target[1] += sums[1]
    target[2] += sums[2]
    target[3] += sums[3]


@step
def add_convolution(
    signal: Vectors, length: int, taps: Vectors, span: int, target: Vectors, start: int, stop: int
) -> None:
    """Add samples `start` up to `stop` of the convolution to `target`. Outside its `length` the signal is 0."""
    zero, time = make_complex(splat(0), 0), start
    while time < stop:
        if span - 1 <= time <= min(length, stop) - RUN:
            add_run(target + (time - start), run_of_sums(signal + (time - span + 1), taps + (span - 1), span, zero, -1))
            time += RUN
            continue
        total = zero
        for t in range(max(0, time - length + 1), min(span, time + 1)):
            total += taps[t] * signal[time - t]
        target[time - start] += total
        time += 1


@step
def correlate(signal: Vectors, known: Vectors, count: int, lags: int, scale: float, target: Vectors) -> None:
    """target[lag] = scale times the sum of signal[lag + k] conj(known[k]). It may read two vectors past the signal.

    Three lags at a time share their loads, and fit the registers of AVX2.
    """
    for lag in range(0, lags, 3):
        first = second = third = make_complex(splat(0), 0)
        early, middle = signal[lag], signal[lag + 1]
        for k in range(count):
            late, weight = signal[lag + k + 2], conj(known[k])
            first = add_product(first, early, weight)
            second = add_product(second, middle, weight)
            third = add_product(third, late, weight)
            early, middle = middle, late
        target[lag] = first * scale
        if lag + 1 < lags:
            target[lag + 1] = second * scale
        if lag + 2 < lags:
            target[lag + 2] = third * scale
