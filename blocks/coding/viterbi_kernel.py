"""The Viterbi algorithm, one frame in each lane. It traces back from the frame's end, so it is exact."""

import functools
from typing import Any

from turbograph.blocks.coding.bcjr_kernel import mark_inner_ends, memory_of
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.runs import fetch_run, select_run, set_ends, take_in_run
from turbograph.blocks.simd.compiler import Kernel, specialized, step
from turbograph.blocks.simd.lanes import LANES, lane_bits
from turbograph.blocks.simd.memory import Vectors, elements, stack, vectors
from turbograph.blocks.simd.unrolling import apply, looped, unrolled, when
from turbograph.engine.messages import Array


def find_best(plan: Plan, alpha: Vectors, ends: Vectors, best: Any) -> None:
    """The state in which each lane's best path ends."""
    ring, peak, chosen = plan.semiring, plan.semiring.local(1), apply(elements, best)
    peak[0] = ring.times(alpha[0], ends[0])
    for state in looped(plan.size):
        metric = ring.times(alpha[state], ends[state])
        is_better, peak[0] = apply(ring.operations.lane_bits, metric > peak[0]), ring.plus(metric, peak[0])
        for lane in looped(ring.packs * LANES):
            with when((state < 1) | ((is_better >> lane & 1) > 0)):
                chosen[lane] = state


@step
def trace_back(choices: Array, info_of: Array, states: Array, rows: Array, lanes: int, bits: Array) -> None:
    """Follow the survivors from `states`. In a circular trellis, the high bits of a state name its copy."""
    steps, size = choices.shape
    low, count = len(info_of) // 2 - 1, bits.shape[1]
    choice, info, state, decided = elements(choices), elements(info_of), elements(states), elements(bits)
    for t in range(steps - 1, -1, -1):
        for lane in range(lanes):
            edge = 2 * (state[lane] & low) + (choice[t * size + state[lane]] >> lane & 1)
            state[lane] = state[lane] & ~low | edge & low
            if t < count:
                decided[rows[lane] * count + t] = info[edge]


@functools.cache
def path_finder(plan: Plan) -> Kernel:
    size, tile_size, record_tile = plan.size, plan.semiring.packs * plan.tiles, len(plan.record) * LANES
    lanes, (view, numbers_of) = plan.semiring.packs * LANES, memory_of(plan)
    begin, finish = unrolled(set_ends, plan), unrolled(find_best, plan)
    fetch, take_in, select = unrolled(fetch_run, plan), unrolled(take_in_run, plan), unrolled(select_run, plan)

    @specialized(plan)
    def find_paths(
        llr: Array,
        prior: Array,
        ends: Array,
        windows: int,
        quantum: Any,
        groups: Array,
        info_of: Array,
        bits: Array,
        choices: Array,
        states: Array,
        space: Array,
    ) -> bool:
        """Returns whether it met a NaN."""
        alphas, is_inner, steps = view(vectors(space)), view(stack(2)), len(choices)
        tiles, records, health = stack(tile_size), view(stack(record_tile)), stack(1)
        health[0] = 1
        for group in range(len(groups)):
            rows = groups[group]
            mark_inner_ends(rows, windows, numbers_of(is_inner))
            begin(ends, 0, is_inner, alphas)
            for first in range(0, steps, LANES):
                fetch(llr, prior, False, rows, first, tiles)
                take_in(False, tiles, records, quantum, health)
                select(records, min(LANES, steps - first), alphas, elements(choices), first)
            last, spare = alphas + (steps & 1) * size, alphas + (~steps & 1) * size
            begin(ends, 1, is_inner, spare)
            finish(last, spare, states)
            trace_back(choices, info_of, states, rows, lanes, bits)
        return lane_bits(health[0] == 0) != 0

    return find_paths
