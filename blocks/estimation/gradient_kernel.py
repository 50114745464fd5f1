"""Buzzi's gradient recursion, one frame in each lane.

The Gram matrix of the samples so far is never formed. With the echo that is still to come it would be block Toeplitz,
so the kernel keeps the streams' correlations, which fit the cache, and takes that echo out again. The chips may be real
vectors, which halves the work. Each stream has span - 1 zeros before its first chip.
"""

from turbograph.blocks.algebra.sliding_kernel import add_convolution
from turbograph.blocks.simd.compiler import Kernel, step
from turbograph.blocks.simd.lanes import Lanes, add_product, conj
from turbograph.blocks.simd.memory import Vectors, load_rows, store_rows, vectors
from turbograph.engine.messages import Array


@step
def plus_correlation(total: Lanes, values: Vectors, chips: Vectors, count: int) -> Lanes:
    for k in range(count):
        total = add_product(total, values[k], conj(chips[k]))
    return total


@step
def add_lags(lags: Vectors, chips: Vectors, streams: int, length: int, span: int, count: int) -> None:
    """Take `count` more chips into the correlations (streams, streams, 2 span - 1), whose middle is lag 0."""
    for first in range(streams):
        for second in range(streams):
            own = lags + ((first * streams + second) * (2 * span - 1) + span - 1)
            mirror = lags + ((second * streams + first) * (2 * span - 1) + span - 1)
            for lag in range(0 if first >= second else 1, span):
                own[lag] = plus_correlation(own[lag], chips + second * length, chips + (first * length - lag), count)
                mirror[-lag] = conj(own[lag])


@step
def gram_times(
    product: Vectors, taps: Vectors, lags: Vectors, last: Vectors, streams: int, length: int, span: int, echo: Vectors
) -> None:
    """X'X times one branch's taps. `last` points at the newest span - 1 chips."""
    memory, width = span - 1, 2 * span - 1
    for k in range(memory):
        echo[k] = 0
    for stream in range(streams):
        add_convolution(last + stream * length, memory, taps + stream * span, span, echo, memory, 2 * memory)
    for stream in range(streams):
        own = product + stream * span
        for delay in range(span):
            own[delay] = 0
            own[delay] = -plus_correlation(own[delay], echo, last + (stream * length + memory - delay), delay)
        for other in range(streams):
            pair = lags + (stream * streams + other) * width
            add_convolution(pair, width, taps + other * span, span, own, memory, width)


@Kernel
def descend(
    sent: Array,
    samples: Array,
    step_sizes: Array,
    found: Array,
    products: Array,
    groups: Array,
    chip_room: Array,
    room: Array,
    edges: Array,
    streams: int,
    span: int,
) -> None:
    """One step for each interval between two `edges`. `products` gets X'X times the taps before the last step."""
    count, size, unknowns = edges[-1], streams * span, found.shape[1] // 2
    length, chips, received = count + span - 1, vectors(chip_room), vectors(room)
    lags, taps = chips + streams * length, received + samples.shape[1] // 2
    matched, product, echo, rate = (
        taps + unknowns,
        taps + 2 * unknowns,
        taps + 3 * unknowns,
        taps + (3 * unknowns + span),
    )
    for group in range(len(groups)):
        load_rows(sent, groups[group], chips)
        load_rows(samples, groups[group], received)
        load_rows(step_sizes, groups[group], rate)
        for k in range(streams * streams * (2 * span - 1)):
            lags[k] = 0
        for k in range(2 * unknowns):
            taps[k] = 0
        for n in range(1, len(edges)):
            start, stop, scale = edges[n - 1], edges[n], rate[0].real * (1 / n)
            add_lags(lags, chips + (start + span - 1), streams, length, span, stop - start)
            for branch in range(unknowns // size):
                first, latest = branch * size, received + (branch * count + start)
                gram_times(product + first, taps + first, lags, chips + stop, streams, length, span, echo)
                for stream in range(streams):
                    for delay in range(span):
                        k, own = first + stream * span + delay, chips + (stream * length + start + span - 1 - delay)
                        matched[k] = plus_correlation(matched[k], latest, own, stop - start)
                        taps[k] += (matched[k] - product[k]) * scale
        store_rows(found, groups[group], taps)
        store_rows(products, groups[group], product)
