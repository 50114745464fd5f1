"""The recursions over a run of at most LANES steps, to be `unrolled` for a `Plan`.

Taking LLRs in, the recursion and giving LLRs out are separate loops. Each is short, so the processor
works on several of its passes at once, and never waits for an exp or a log.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any

from turbograph.blocks.coding import recursions
from turbograph.blocks.coding.instants_kernel import AHEAD, load_step
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import Vectors, elements, load_vector, prefetch, transpose_tile
from turbograph.blocks.simd.unrolling import apply, looped, when

MOST_IN_REGISTERS = 16
FLOATS_IN_LINE = 16


def at_multiple(period: int, step: Any) -> Any:
    return when((step & period - 1) < 1)


def unless(condition: Any) -> Any:
    return when(apply(operator.not_, condition))


def carried(plan: Plan, count: Any, slot: Callable[[Any], Vectors], keeps: bool) -> Iterator[tuple[Any, ...]]:
    """A loop whose pass i turns the metrics of `slot(i)` into those of `slot(i + 1)`. Gives i and both pointers.

    Few metrics stay in registers, and reach slots on the way only if the caller `keeps` them.
    """
    if plan.size > MOST_IN_REGISTERS:
        yield from ((i, slot(i), slot(i + 1)) for i in looped(count))
        return

    def copy(source: Vectors, target: Vectors) -> None:
        for state in range(plan.size):
            target[state] = source[state]

    now, new = plan.semiring.local(plan.size), plan.semiring.local(plan.size)
    copy(slot(0), now)
    for i in looped(count):
        yield i, now, new
        copy(new, now)
        if keeps:
            with at_multiple(plan.stride, i + 1):
                copy(now, slot(i + 1))
    if not keeps:
        copy(now, slot(count))


def _prefetch(array: Any, row: Any, first: Any, width: int) -> None:
    for line in range(0, width * LANES, FLOATS_IN_LINE):
        apply(prefetch, array, row, first * width + line)


def _fetch_part(
    plan: Plan, part: Any, llr: Any, prior: Any, is_time_major: Any, rows: Any, first: Any, tiles: Vectors
) -> None:
    """One of the LANES parts of a run: a step of all frames if they are time-major, else all steps of one frame."""
    n = len(plan.trellis.generators)
    inputs = [
        (array, width, tiles + pack * plan.tiles + offset, apply(elements, rows), pack * LANES)
        for pack in range(plan.semiring.packs)
        for array, width, offset in [(llr, n, 0)] + [(prior, 1, n * LANES)] * plan.has_prior
    ]
    with when(is_time_major):
        for array, width, own, numbers, lane in inputs:
            apply(load_step, array, numbers[lane], first + part, width, own + part * width)
    with unless(is_time_major):
        for array, width, own, numbers, lane in inputs:
            row = numbers[lane + part]
            _prefetch(array, row, first + AHEAD, width)
            for tile in range(width):
                own[tile * LANES + part] = apply(load_vector, array, row, first * width + tile * LANES)


def fetch_run(plan: Plan, *source: Any) -> None:
    """`source` is (llr, prior, is_time_major, rows, first step, tiles): copy the run's LLRs to the tiles."""
    for part in looped(LANES):
        _fetch_part(plan, part, *source)


def take_in_run(plan: Plan, is_time_major: Any, tiles: Vectors, records: Vectors, step: Any, health: Vectors) -> None:
    n = len(plan.trellis.generators)
    with unless(is_time_major):
        for pack in looped(plan.semiring.packs):
            for tile in looped(n + plan.has_prior):
                apply(transpose_tile, tiles + pack * plan.tiles + tile * LANES)
    for i in looped(LANES):
        recursions.take_in(plan, tiles + i * n, tiles + n * LANES + i, records + i * len(plan.record), step, health)


def set_ends(plan: Plan, ends: Any, side: Any, is_inner: Vectors, metrics: Vectors) -> None:
    """The metrics before a piece, for `side` 0, or after it. In the lanes that are inside a frame, all are equal."""
    ring, table = plan.semiring, apply(elements, ends)
    for state in looped(plan.size):
        own, equal = table[side * plan.size + state], table[2 * plan.size + state]
        metrics[state] = apply(ring.operations.where, is_inner[side] > 0, equal, own)


def forward_run(plan: Plan, keeps: bool, records: Vectors, count: Any, alphas: Vectors, *source: Any) -> None:
    """From the first of `alphas`. Unless it `keeps` them, they take turns in the first two slots.

    With a `source`, it does `fetch_run` on the way, one part in each step, and so never waits for memory.
    """

    def slot(i: Any) -> Vectors:  # Alphas between those that are kept pass through later slots.
        kept = (i >> plan.stride.bit_length() - 1) + 2 * (i & plan.stride - 1)
        return alphas + (kept if keeps else i & 1) * plan.size

    for i, alpha, next_alpha in carried(plan, count, slot, keeps):
        if source:
            _fetch_part(plan, i, *source)
        recursions.forward_step(plan, records + i * len(plan.record), alpha, next_alpha)
        with at_multiple(plan.semiring.period, i + 1):
            recursions.normalize(plan, next_alpha)


def select_run(plan: Plan, records: Vectors, count: Any, alphas: Vectors, choices: Any, first: Any) -> None:
    """Viterbi's recursion from step `first`, with the alphas in two slots."""
    for i, alpha, next_alpha in carried(plan, count, lambda i: alphas + (i & 1) * plan.size, keeps=False):
        record, row = records + i * len(plan.record), (first + i) * plan.size
        recursions.select_step(plan, record, alpha, next_alpha, choices, row)
        with at_multiple(plan.semiring.period, i + 1):
            recursions.normalize(plan, next_alpha)


def backward_run(
    plan: Plan,
    records: Vectors,
    count: Any,
    alphas: Vectors,
    betas: Vectors,
    sums: Vectors,
    health: Vectors,
    *goal: Any,
) -> None:
    """Beta of step t is in slot t % 2. `goal` is (is_time_major, rows, first step, *outputs), to prefetch."""
    is_time_major, rows, first, *outputs = goal
    widths = plan.wants_info, plan.wants_extrinsic * len(plan.trellis.generators), plan.wants_info_extrinsic

    def alpha_at(i: Any) -> Vectors:
        return alphas + (i >> plan.stride.bit_length() - 1) * plan.size

    for back, next_beta, beta in carried(plan, count, lambda i: betas + (count - i & 1) * plan.size, keeps=False):
        i = count - 1 - back
        for pack in range(plan.semiring.packs):
            row = apply(elements, rows)[i + pack * LANES]
            _prefetch(outputs[0], row, first - AHEAD, int(widths[0]))
            with unless(is_time_major):
                for array, width in zip(outputs[1:], widths[1:], strict=True):
                    _prefetch(array, row, first - AHEAD, int(width))
        if plan.reads_states:
            with at_multiple(plan.stride, i + 1):
                recursions.read_states(plan, alpha_at(i + 1), next_beta, sums + 2 * (i + 1 - plan.stride))
        record, own = records + i * len(plan.record), sums + i * 2 * len(plan.outputs)
        recursions.backward_step(plan, record, alpha_at(i), next_beta, beta, own)
        with at_multiple(plan.semiring.period, i):
            recursions.check_overlap(plan, alpha_at(i), beta, health)
            recursions.normalize(plan, beta)


def give_out_run(
    plan: Plan,
    records: Vectors,
    count: Any,
    sums: Vectors,
    scale: Any,
    step: Any,
    bits: Any,
    peak: Vectors,
    *tiles: Vectors,
) -> None:
    """The first `bits` steps have an information bit."""
    (info, code, other), n = tiles, len(plan.trellis.generators)
    for i in looped(count):
        record, own = records + i * len(plan.record), sums + i * 2 * len(plan.outputs)
        recursions.give_out(plan, record, own, scale, step, info + i, code + i * n, other + i, peak, i >= bits)
