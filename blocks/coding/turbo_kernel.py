"""All iterations of the turbo decoder in one kernel. Each lane holds a window of a frame, as `turbo_layout` says.

The LLRs come into lanes once, and stay there in the semiring's own form until the last iteration.
"""

import functools
from typing import Any, Literal

from turbograph.blocks.coding import turbo_runs
from turbograph.blocks.coding.bcjr_kernel import copy_metrics, memory_of
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.turbo_layout import (
    EXTRINSIC,
    KNOWN,
    LLR,
    PARITY,
    PRIOR,
    ROUTED,
    SEGMENT,
    SYSTEMATIC,
    Routing,
)
from turbograph.blocks.simd.compiler import Kernel, specialized, step
from turbograph.blocks.simd.lanes import LANES, lane_bits, permuted
from turbograph.blocks.simd.memory import Vectors, elements, load_tile, prefetch, stack, store_tile, vectors
from turbograph.blocks.simd.unrolling import apply, looped, unrolled
from turbograph.engine.messages import Array

Stop = Literal["never", "agreement", "crc"]

FAILED, SATURATED = 1, 2  # A frame's flaws.


def _spread(plan: Plan, ends: Any, row: Any, metrics: Vectors) -> None:
    for state in looped(plan.size):
        metrics[state] = apply(elements, ends)[row * plan.size + state]


def _choose(plan: Plan, is_inner: Vectors, inner: Vectors, metrics: Vectors) -> None:
    for state in looped(plan.size):
        metrics[state] = apply(plan.semiring.operations.where, is_inner[0] > 0, inner[state], metrics[state])


def _one_pass(plan: Plan) -> Any:
    """The BCJR algorithm on one vector of windows. Alphas are kept for one segment, which fits the first-level cache."""
    size, begin, choose = plan.size, unrolled(_spread, plan), unrolled(_choose, plan)
    skim, keep = unrolled(turbo_runs.skim_forward, plan), unrolled(turbo_runs.keep_forward, plan)
    skim_back, relay = unrolled(turbo_runs.skim_backward, plan), unrolled(turbo_runs.relay_backward, plan)

    @step
    def one_pass(inputs: Any, outputs: Any, shape: Any, ends: Array, is_inner: Vectors, work: Vectors) -> None:
        (length, overlap, tail), (systematic, _, _, _, health) = shape, outputs
        even, outer, beta, alphas = work, work + size, work + 2 * size, work + 3 * size
        checkpoints, last = alphas + (SEGMENT + 1) * size, (length - 1) // SEGMENT
        begin(ends, 2, even)
        begin(ends, 1, beta)
        skim_back(length + 2 * overlap, tail, length, even, beta, health, *inputs)
        copy_metrics(even, outer, size)
        skim_back(length + overlap, overlap, length, even, outer, health, *inputs)
        choose(is_inner + 1, outer, beta)

        copy_metrics(even, outer, size)
        skim(0, overlap, outer, *inputs)
        begin(ends, 0, alphas)
        choose(is_inner, outer, alphas)
        for segment in range(last):
            copy_metrics(alphas, checkpoints + segment * size, size)
            skim(overlap + segment * SEGMENT, SEGMENT, alphas, *inputs)
        for segment in range(last, -1, -1):
            first, count = overlap + segment * SEGMENT, min(SEGMENT, length - segment * SEGMENT)
            if segment < last:
                copy_metrics(checkpoints + segment * size, alphas, size)
            keep(first, count, alphas, systematic, *inputs)
            relay(first, count, alphas, beta, *(outputs + inputs))

    return one_pass


def _router(plan: Plan, routing: Routing) -> Any:
    """The interleaver or the deinterleaver, from one buffer to another, whose tail rows it leaves alone."""
    lanes, (_, numbers_of), by_lanes = plan.semiring.packs * LANES, memory_of(plan), routing == "lanes"

    @step
    def route(source: Vectors, target: Vectors, sources: Array, orders: Vectors, rows: int) -> None:
        for vector in range(sources.shape[0]):
            table, own = elements(sources[vector]), target + vector * rows
            if by_lanes:
                for row in range(sources.shape[1]):
                    own[row] = permuted(source[table[2 * row]], orders[table[2 * row + 1]])
            else:
                for place in range(sources.shape[1] * lanes):
                    numbers_of(own)[place] = numbers_of(source)[table[place]]

    return route


def _divider(plan: Plan, is_windowed: bool) -> Any:
    """Adds up the syndromes of the bits that are decided as 1. It returns the lanes with an undecided bit."""
    lanes, bits_of = plan.semiring.packs * LANES, plan.semiring.operations.lane_bits

    @step
    def divide(info: Vectors, words: Array, syndromes: Array) -> int:
        undecided, sums = 0, elements(syndromes)
        for row in range(len(words)):
            ones, zeros, own = bits_of(info[row] < 0), bits_of(info[row] == 0), elements(words[row])
            for lane in range(lanes):
                sums[lane] ^= own[lane * is_windowed] & -(ones >> lane & 1)
            for lane in range(lanes if zeros else 0):
                undecided |= zeros & (own[lane * is_windowed] != 0) << lane
        return undecided

    return divide


@functools.cache
def turbo_decoder(plan: Plan, routing: Routing, stop: Stop) -> Kernel:
    packs, parities, (view, _) = plan.semiring.packs, len(plan.trellis.generators) - 1, memory_of(plan)
    lanes, is_windowed, is_converted = packs * LANES, routing != "rows", plan.semiring.floor is not None
    stops, compares, divides = stop != "never", stop == "agreement", stop == "crc"
    one_pass, route, divide = _one_pass(plan), _router(plan, routing), _divider(plan, is_windowed)
    take, give = unrolled(turbo_runs.take_tile, plan), unrolled(turbo_runs.give_tile, plan)
    convert, conclude = unrolled(turbo_runs.to_evidence, plan), unrolled(turbo_runs.conclude, plan, compares)

    @step
    def load(llr: Array, starts: Array, tiles: Array, quantum: Any, space: Vectors, health: Vectors) -> None:
        floats = stack(lanes)
        for tile in range(len(tiles)):
            own = elements(tiles[tile])
            for pack in range(packs):
                rows = starts[own[0], pack * LANES :]
                for lane in range(LANES):
                    prefetch(llr, elements(rows)[lane], own[1] + 64)
                load_tile(llr, rows, own[1], floats + pack * LANES)
            take(floats, quantum, elements(tiles[tile, 2:]), space, health)

    @step
    def store(source: Vectors, rows: int, length: int, quantum: Any, starts: Array, count: int, info: Array) -> None:
        floats = stack(lanes)
        for first in range(0, length, LANES):  # Of two windows that share a step, the earlier one writes last.
            column = min(first, length - LANES)
            for vector in range(count):
                give(source + vector * rows + column, quantum, floats)
                for pack in range(packs):
                    store_tile(info, starts[vector, pack * LANES :], column, floats + pack * LANES)

    @specialized(plan, routing, stop)
    def decode(
        llr: Array,
        sizes: Array,
        places: Array,
        tiles: Array,
        indices: Array,
        sources: Array,
        constants: Array,
        ends: Array,
        words: Array,
        scale: Any,
        quantum: Any,
        info: Array,
        outcomes: Array,
        starts: Array,
        space: Array,
    ) -> int:
        """`llr` and `info` are single columns, and `info` ends with room for a spare frame.

        `outcomes` gets the iterations and the flaws of each frame. Returns all their flaws.
        """
        iterations, width, bits, windows, length, overlap, tail, count, target = sizes
        frames, together, rows = len(outcomes), max(lanes // windows, 1), length + 2 * (overlap + tail)
        memory, is_inner, span = view(vectors(space)), view(vectors(constants)), count * rows
        orders, work, other = is_inner + 2 * count, memory + (PARITY + 2 * parities) * span, span * is_windowed
        known, systematic, extrinsic = memory + KNOWN * span, memory + SYSTEMATIC * span, memory + EXTRINSIC * span
        heard = memory + LLR * span if is_converted else systematic
        second = memory + ROUTED * span if is_windowed else extrinsic + span
        health, flags, syndromes, all_flaws = stack(1), starts[-1], starts[-2], 0
        for first in range(0, frames, together):
            for part in range(len(places) - 2 * count):
                for lane in range(lanes):
                    frame = min(first + places[part % count, lane], frames - 1)
                    starts[part, lane] = frame * width + places[2 * count + part, lane]
            health[0] = 1
            load(llr, starts, tiles, quantum, memory, health)
            if is_converted:
                copy_metrics(known, heard, span)
                convert(known, span + other)
                convert(memory + PARITY * span, 2 * parities * span)
            copy_metrics(known, systematic, span)
            if is_windowed:
                route(systematic, systematic + span, sources[1], orders, rows)
            for row in range(span * compares):
                memory[PRIOR * span + row] = 0

            waiting = (1 << min(together, frames - first)) - 1
            for iteration in range(1, iterations + 1):
                reports = stops or iteration == iterations
                for side in range(2):
                    if is_windowed and iteration + side > 1:
                        route(known + (1 - side) * span, known + side * span, sources[side], orders, rows)
                    for vector in range(count):
                        at = vector * rows
                        parity, shared = memory + (PARITY + side * parities) * span + at, side * other + at
                        inputs = known + shared, parity, span, elements(indices[side, SEGMENT:])
                        outputs = systematic + shared, scale, reports, extrinsic + side * span + at, health
                        one_pass(inputs, outputs, (length, overlap, tail), ends, is_inner + 2 * vector, work)
                failed = lane_bits(health[0] == 0)
                failed |= failed << LANES
                if not reports and ~failed & (1 << lanes) - 1:
                    continue

                if is_windowed:
                    route(extrinsic + span, second, sources[0], orders, rows)
                for lane in range(lanes):
                    flags[lane] = syndromes[lane] = 0
                for vector in range(count):
                    at = vector * rows + overlap
                    conclude(length, heard + at, extrinsic + at, second + at, scale, memory + PRIOR * span + at, flags)
                    if divides:
                        flags[0] |= divide(extrinsic + at, words[vector], syndromes)
                done, share = 0, min(windows, lanes)
                for frame in range(together):
                    own, syndrome = (1 << share) - 1 << frame * share, target
                    for lane in range(share * divides):
                        syndrome ^= syndromes[frame * share + lane]
                    flaws = FAILED if failed & own else SATURATED if flags[1] & own else 0
                    is_over = iteration == iterations or (stops and not flags[0] & own and not syndrome)
                    if waiting >> frame & 1 and (is_over or flaws == FAILED):
                        outcomes[first + frame, 0], outcomes[first + frame, 1] = iteration, flaws
                        done, all_flaws = done | 1 << frame, all_flaws | flaws
                if done:
                    for vector in range(count):
                        for lane in range(lanes):
                            frame, start = places[vector, lane], places[count + vector, lane]
                            is_kept = start >= 0 and done >> frame & 1
                            starts[vector, lane] = (first + frame) * bits + start if is_kept else frames * bits
                    store(extrinsic + overlap, rows, length, quantum, starts, count, info)
                waiting ^= done
                if not waiting:
                    break
        return all_flaws

    return decode
