"""Detectors that work on one window of samples for each interval and take no priors, one block in each lane.

A window holds the samples of the intervals `first` to `last`, and H has a column for each symbol that reaches them.
"""

from turbograph.blocks.algebra.ldl_kernel import back_substitute, dot_conj, substitute
from turbograph.blocks.detection.banded_kernel import (
    clear_beyond,
    factorize_window,
    match_interval,
    reach_of,
    solve_window,
)
from turbograph.blocks.detection.block_kernel import Factors, open_factors
from turbograph.blocks.detection.signature_kernel import (
    Layout,
    Streams,
    load_streams,
    make_signatures,
    open_streams,
    signatures_of,
)
from turbograph.blocks.simd.compiler import Kernel, step
from turbograph.blocks.simd.lanes import Lanes, add_product, conj, make_complex, real_dot, splat
from turbograph.blocks.simd.memory import Vectors, store_rows, vectors
from turbograph.engine.messages import Array


@step
def gather_rows(block: Streams, seen: int, rows: Vectors) -> None:
    """For each sample of interval `seen`: its row of H, the sample, and 1 over its diagonal entry of H H' + I."""
    layout = block.layout
    width = (layout.memory + 1) * layout.streams
    for place in range(block.stride):
        rows[place * (width + 2) + width], rows[place * (width + 2) + width + 1] = 0, 1
    for age in range(layout.memory + 1):
        is_sent = 0 <= seen - age < layout.intervals
        reached = min(block.length - age * block.stride, block.stride) if is_sent else 0
        signatures = signatures_of(block, max(seen - age, 0)) + age * block.stride
        for place in range(block.stride):
            row, start = rows + place * (width + 2), (layout.memory - age) * layout.streams
            if place >= reached:
                for stream in range(layout.streams):
                    row[start + stream] = 0
                continue
            diagonal = row[width + 1].real
            for stream in range(layout.streams):
                row[start + stream] = entry = signatures[stream * block.length + place]
                diagonal += real_dot(entry, entry)
            row[width], row[width + 1] = block.residual[seen * block.stride + place], diagonal
    for place in range(block.stride):
        rows[place * (width + 2) + width + 1] = 1 / rows[place * (width + 2) + width + 1].real


@step
def row_times(row: Vectors, x: Vectors, count: int) -> Lanes:
    """The sum of row[k] x[k], in four parts: the next sample must wait for it."""
    a = b = c = d = make_complex(splat(0), 0)
    if count & 1:
        a = row[0] * x[0]
    for k in range(count & 1, count, 2):
        a, b = add_product(a, row[k], x[k].real), add_product(b, row[k], x[k].imag)
        c, d = add_product(c, row[k + 1], x[k + 1].real), add_product(d, row[k + 1], x[k + 1].imag)
    return (a + c) + make_complex(-(b + d).imag, (b + d).real)


@step
def sweep_samples(block: Streams, order: Array, rows: Vectors, oldest: int, dual: Vectors, x: Vectors) -> None:
    """One Gauss-Seidel sweep on (H H' + I) dual = samples. It keeps x = H' dual, and so never forms H H'.

    `order` has each sample's interval in the window, and its place in that. `rows` is a ring that starts at `oldest`.
    """
    width = (block.layout.memory + 1) * block.layout.streams
    for i in range(len(order)):
        place = (oldest + order[i, 0]) * block.stride + order[i, 1]
        row = rows + (place if place < len(order) else place - len(order)) * (width + 2)
        own = x + order[i, 0] * block.layout.streams
        change = (row[width] - dual[i] - row_times(row, own, width)) * row[width + 1].real
        dual[i] += change
        for k in range(width):
            own[k] = add_product(own[k], conj(row[k]), change)


@step
def sweep_symbols(block: Streams, first: int, last: int, explained: Vectors, x: Vectors) -> None:
    """One Gauss-Seidel sweep on (H'H + I) x = H' samples: each symbol in turn sees all others cancelled."""
    layout = block.layout
    for interval in range(max(first - layout.memory, 0), min(last + 1, layout.intervals)):
        start, stop = max(first - interval, 0) * block.stride, min((last + 1 - interval) * block.stride, block.length)
        samples, known = block.residual + interval * block.stride, explained + (interval - first) * block.stride
        for stream in range(layout.streams):
            own = signatures_of(block, interval) + stream * block.length
            i = (interval - first + layout.memory) * layout.streams + stream
            left, energy = make_complex(splat(0), 0), splat(1)
            for m in range(start, stop):
                left += (samples[m] - known[m]) * conj(own[m])
                energy += real_dot(own[m], own[m])
            change = (left - x[i]) * (1 / energy)
            x[i] += change
            for m in range(start, stop):
                known[m] = add_product(known[m], change, own[m])


@Kernel
def iterate_windows(
    samples: Array,
    taps: Array,
    chips: Array,
    mean: Array,
    variance: Array,
    groups: Array,
    single: Array,
    working: Array,
    layout: Layout,
    before: int,
    after: int,
    outputs: Array,
    room: Array,
    sweeps: int,
    order: Array,
) -> None:
    """Sweeps over a window's samples in this `order` or, if that is empty, over its symbols."""
    block, streams = open_streams(layout, vectors(single), vectors(working)), layout.streams
    intervals, row_length = before + after + 1, (layout.memory + 1) * streams + 2
    size, unknowns = intervals * block.stride, (layout.memory + intervals) * streams
    state, x, rows = vectors(room), vectors(room) + size, vectors(room) + (size + unknowns)
    for group in range(len(groups)):
        load_streams(block, samples, taps, chips, mean, variance, groups[group])
        for last in range(-before, layout.intervals + after):
            interval = last - after
            if 0 <= last < layout.intervals:
                make_signatures(block, last)
            if len(order):
                gather_rows(block, last, rows + (last + before) % intervals * block.stride * row_length)
            if interval < 0:
                continue
            for k in range(size + unknowns):
                state[k] = 0
            for _ in range(sweeps):
                if len(order):
                    sweep_samples(block, order, rows, interval % intervals, state, x)
                else:
                    sweep_symbols(block, interval - before, last, state, x)
            for stream in range(streams):
                block.estimate[interval * streams + stream] = x[(layout.memory + before) * streams + stream]
        store_rows(outputs, groups[group], block.estimate)


@step
def invert_columns(factors: Factors, columns: Vectors, start: int, count: int, size: int) -> None:
    """`count` columns of Z = (H'H + I)^-1 from `start` on, each of `size` entries."""
    band = factors.band
    for k in range(count):
        column = columns + k * size
        for i in range(size):
            column[i] = 1 if i == start + k else 0
            column[i] = substitute(column[i], factors.rows + i * (band + 1), column + i, band, min(i - start - k, band))
        back_substitute(factors.rows, column, band, size)


@step
def describe_user(factors: Factors, columns: Vectors, start: int, antennas: int, size: int, found: Vectors) -> None:
    """For each antenna: the MMSE output, then its gain from each antenna (I - Z), then its noise's row (Z - Z Z)."""
    invert_columns(factors, columns, start, antennas, size)
    for a in range(antennas):
        row = found + a * (1 + 2 * antennas)
        row[0] = factors.x[start + a]
        for b in range(antennas):
            entry = columns[b * size + start + a]
            row[1 + b] = (1 if a == b else 0) - entry
            row[1 + antennas + b] = entry - dot_conj(columns + b * size, columns + a * size, size)


@Kernel
def filter_users(
    samples: Array,
    taps: Array,
    chips: Array,
    mean: Array,
    variance: Array,
    groups: Array,
    single: Array,
    working: Array,
    layout: Layout,
    before: int,
    after: int,
    outputs: Array,
    staged: Array,
    room: Array,
    scratch: Array,
    antennas: int,
) -> None:
    """What the MMSE filters of each user's `antennas` give, for nulling and cancelling among them."""
    block, n, streams = open_streams(layout, vectors(single), vectors(working)), layout.intervals, layout.streams
    width, most = (layout.memory + 1) * streams, (before + after + 1 + layout.memory) * streams
    factors, grams = open_factors(vectors(room), width, most), vectors(scratch)
    columns, matched = grams + width * most, grams + (width + antennas) * most
    for group in range(len(groups)):
        load_streams(block, samples, taps, chips, mean, variance, groups[group])
        for last in range(n + after):
            interval, first = last - after, last - after - before
            if last < n:
                make_signatures(block, last)
            for seen, sign in ((last, 1), (first - 1, -1)):
                match_interval(block, matched, seen, sign)
            if interval < 0:
                continue
            oldest = max(first - layout.memory, 0)
            size = (min(last + 1, n) - oldest) * streams
            factorize_window(factors, block, grams, first, last, True)
            solve_window(factors, layout, matched + oldest * streams, size // streams)
            for i in range(size):
                clear_beyond(factors, i, reach_of(layout, i // streams, i % streams))
            back_substitute(factors.rows, factors.x, factors.band, size)
            for stream in range(0, streams, antennas):
                found = vectors(staged) + (interval * streams + stream) * (1 + 2 * antennas)
                describe_user(factors, columns, (interval - oldest) * streams + stream, antennas, size, found)
        store_rows(outputs, groups[group], vectors(staged))
