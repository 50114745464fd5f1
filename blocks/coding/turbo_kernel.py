"""All iterations of the turbo decoder in one kernel. Each lane holds a window of a frame, as `turbo_layout` says.

The LLRs come into lanes once, and stay there in the semiring's own form until the last iteration.
"""

import functools
from typing import Any, Literal

from turbograph.blocks.coding import turbo_runs
from turbograph.blocks.coding.bcjr_kernel import copy_metrics, memory_of
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.semirings import LARGEST_EXACT, FixedMaxLog
from turbograph.blocks.coding.turbo_layout import (
    KNOWN,
    LLR,
    PARITY,
    PRIOR,
    REPORT,
    ROUTED,
    SEGMENT,
    SYSTEMATIC,
    Routing,
)
from turbograph.blocks.simd.compiler import Kernel, specialized, step, subroutine
from turbograph.blocks.simd.lanes import LANES, lane_bits, permuted
from turbograph.blocks.simd.memory import Vectors, elements, stack, vectors
from turbograph.blocks.simd.unaligned import shifted
from turbograph.blocks.simd.unrolling import unrolled
from turbograph.engine.messages import Array

Stop = Literal["never", "agreement", "crc"]

FAILED, SATURATED = 1, 2  # A frame's flaws.
RUN = 128  # The LLRs of one lane that are stored in one go.


@functools.cache
def _one_pass(plan: Plan) -> Any:
    """The BCJR algorithm on one vector of windows."""
    size, where = plan.size, plan.semiring.operations.where
    skim, keep = unrolled(turbo_runs.skim_forward, plan), unrolled(turbo_runs.keep_forward, plan)
    skim_back, relay = unrolled(turbo_runs.skim_backward, plan), unrolled(turbo_runs.relay_backward, plan)

    @subroutine
    def one_pass(inputs: Any, outputs: Any, shape: Any, ends: Any, roles: Vectors, work: Vectors) -> None:
        (length, overlap, tail, segment, is_halved), (systematic, _, _, _, health) = shape, outputs
        even, outer, beta, alphas = work, work + size, work + 2 * size, work + 3 * size
        checkpoints, last = alphas + (segment + 1) * size, (length - 1) // segment
        for state in range(size):
            beta[state] = ends[size + state]
            alphas[state] = outer[state] = even[state] = ends[2 * size + state]
        skim_back(length + 2 * overlap, tail, length, even, beta, health, *inputs)
        skim_back(length + overlap, overlap, length, even, outer, health, *inputs)
        skim(0, overlap, alphas, *inputs)
        for state in range(size):
            alphas[state] = where(roles[0] > 0, alphas[state], ends[state])
            beta[state] = where(roles[1] > 0, outer[state], beta[state])
        if is_halved:  # Each half runs through its own steps, to hand the other its metrics at the cut.
            copy_metrics(alphas, checkpoints, size)
            copy_metrics(beta, outer, size)
            skim(overlap, length, checkpoints, *inputs)
            skim_back(overlap, length, 0, even, outer, health, *inputs)
            is_second = roles[2] > 0
            for state in range(size):
                handed = permuted(where(is_second, outer[state], checkpoints[state]), roles[3])
                alphas[state] = where(is_second, handed, alphas[state])
                beta[state] = where(is_second, beta[state], handed)

        for number in range(last):
            copy_metrics(alphas, checkpoints + number * size, size)
            skim(overlap + number * segment, segment, alphas, *inputs)
        for number in range(last, -1, -1):
            first, count = overlap + number * segment, min(segment, length - number * segment)
            if number < last:
                copy_metrics(checkpoints + number * size, alphas, size)
            keep(first, count, alphas, systematic, *inputs)
            relay(first, count, alphas, beta, *(outputs + inputs))

    return one_pass


@functools.cache
def _movers(plan: Plan) -> tuple[Any, Any]:
    """From the words to the workspace, and from a buffer to the output. Lane i of a run starts at `starts[run, i]`."""
    take, give = unrolled(turbo_runs.take_tile, plan), unrolled(turbo_runs.give_tiles, plan)

    @subroutine
    def load(llr: Array, starts: Array, tiles: Array, quantum: Any, space: Vectors, admitted: Any) -> None:
        for tile in range(len(tiles)):
            run, column = elements(tiles[tile])[0], elements(tiles[tile])[1]
            source = shifted(vectors(llr), column)
            take(source, elements(starts[run]), quantum, elements(tiles[tile, 2:]), space, admitted)

    @subroutine
    def store(source: Vectors, rows: int, length: int, quantum: Any, starts: Array, info: Array) -> None:
        tiles, last = stack(RUN), length - LANES
        # The last tile is a run by itself. So of two windows that share a step, the earlier one writes last.
        for first in range(0, last + RUN, RUN):
            column, count = min(first, last), max(min(last - first + LANES - 1, RUN) // LANES, 1)
            for vector in range(len(starts)):
                target = shifted(vectors(info), column)
                give(source + vector * rows + column, count, quantum, elements(starts[vector]), target, tiles)

    return load, store


def _router(plan: Plan, routing: Routing) -> Any:
    """The interleaver or the deinterleaver, from one buffer to another, whose tail rows it leaves alone."""
    lanes, (_, numbers_of), by_lanes = plan.semiring.packs * LANES, memory_of(plan), routing == "lanes"

    @subroutine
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
            for lane in range(len(syndromes) if zeros else 0):
                undecided |= zeros & (own[lane * is_windowed] != 0) << lane
        return undecided

    return divide


@functools.cache
def turbo_decoder(plan: Plan, routing: Routing, stop: Stop) -> Kernel:
    parities, (view, _), is_windowed = len(plan.trellis.generators) - 1, memory_of(plan), routing != "rows"
    is_float, keeps_odds = not isinstance(plan.semiring, FixedMaxLog), plan.semiring.floor is not None
    stops, compares, divides = stop != "never", stop == "agreement", stop == "crc"
    one_pass, (load, store) = _one_pass(plan), _movers(plan)
    route, divide, convert = _router(plan, routing), _divider(plan, is_windowed), unrolled(turbo_runs.to_evidence, plan)
    add_up, compare = unrolled(turbo_runs.add_up, plan, compares), unrolled(turbo_runs.compare, plan)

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
        """`info` ends with room for a spare frame.

        `outcomes` gets a row with the iterations of each frame, and one with its flaws. Returns all their flaws.
        """
        iterations, width, bits, windows, count, length, overlap, tail, segment, is_halved, target = sizes
        frames, lanes, rows, shape = (
            len(llr),
            starts.shape[1],
            length + 2 * (overlap + tail),
            (length, overlap, tail, segment, is_halved),
        )
        together, share, span = max(lanes // windows, 1), min(windows, lanes), count * rows
        memory, roles, other = view(vectors(space)), view(vectors(constants)), span * is_windowed
        orders, work = roles + 4 * count, memory + (PARITY + 2 * parities) * span
        known, systematic, prior = memory + KNOWN * span, memory + SYSTEMATIC * span, memory + PRIOR * span
        received = memory + LLR * span if keeps_odds else systematic
        # The very last pass can report in place, which spares the cache.
        reports = memory + REPORT * span, memory + (REPORT + 1) * span if stops else known + other
        result = memory + ROUTED * span if is_windowed else reports[1]
        health, peak, mask, syndromes, all_flaws = stack(1), stack(1), elements(starts[-1]), starts[-2], 0
        for first in range(0, frames, together):
            for run in range(len(places) - 2 * count):
                for lane in range(lanes):
                    frame = min(first + places[run % count, lane], frames - 1)
                    starts[run, lane] = frame * width + places[2 * count + run, lane]
            health[0], mask[0] = 1, -1
            load(llr, starts, tiles, quantum, memory, mask)
            refused = ~mask[0] & (1 << LANES) - 1
            if refused and not is_float:
                refused = -1
            if keeps_odds:
                copy_metrics(known, received, span)
                convert(known, span + other)
                convert(memory + PARITY * span, 2 * parities * span)
            copy_metrics(known, systematic, span)
            if is_windowed:
                route(systematic, systematic + span, sources[1], orders, rows)
            for row in range(span * compares * is_float):
                prior[row] = 0

            waiting = (1 << min(together, frames - first)) - 1
            for turn in range(2 * iterations):
                side, iteration = turn & 1, turn // 2 + 1
                is_due = (stops or iteration == iterations) and (side == 1 or compares or is_float)
                if is_windowed and turn:
                    route(known + (1 - side) * span, known + side * span, sources[side], orders, rows)
                for vector in range(count):
                    at = vector * rows
                    parity, shared = memory + (PARITY + side * parities) * span + at, side * other + at
                    inputs = known + shared, parity, span, elements(indices[side, SEGMENT:])
                    outputs = systematic + shared, scale, is_due, reports[side] + at, health
                    one_pass(inputs, outputs, shape, elements(ends), roles + 4 * vector, work)
                failed = refused | lane_bits(health[0] == 0)
                if not (side and is_due) and ~failed & (1 << together * share) - 1:
                    continue

                if is_windowed:
                    route(reports[1], result, sources[0], orders, rows)
                peak[0], mask[0] = 0, -1
                for lane in range(lanes * divides):
                    syndromes[lane] = 0
                for vector in range(count):
                    at = vector * rows + overlap
                    if is_float:
                        add_up(length, received + at, reports[0] + at, result + at, scale, prior + at, peak)
                    if compares:
                        compare(length, reports[0] + at, result + at, mask)
                    if divides:
                        mask[0] &= ~divide(result + at, words[vector], syndromes)
                done, saturated = 0, lane_bits(peak[0] > LARGEST_EXACT)
                for frame in range(together):
                    own, syndrome = (1 << share) - 1 << frame * share, target
                    for lane in range(share * divides):
                        syndrome ^= syndromes[frame * share + lane]
                    flaws = FAILED if failed & own else SATURATED if saturated & own else 0
                    is_over = iteration == iterations or (stops and not ~mask[0] & own and not syndrome)
                    if waiting >> frame & 1 and (is_over or flaws == FAILED):
                        outcomes[0, first + frame], outcomes[1, first + frame] = iteration, flaws
                        done, all_flaws = done | 1 << frame, all_flaws | flaws
                if done:
                    for vector in range(count):
                        for lane in range(lanes):
                            frame, start = places[vector, lane], places[count + vector, lane]
                            is_kept = start >= 0 and done >> frame & 1
                            starts[vector, lane] = (first + frame) * bits + start if is_kept else frames * bits
                    store(result + overlap, rows, length, quantum, starts[:count], info)
                waiting ^= done
                if not waiting:
                    break
        return all_flaws

    return decode
