"""The BCJR algorithm, one frame in each lane.

Bahl, Cocke, Jelinek and Raviv, "Optimal decoding of linear codes for minimizing symbol error rate".
Alphas are kept for one segment of the frame, which fits the cache. The backward pass computes each
segment's alphas again, from a checkpoint at its start.
"""

import functools
from typing import Any

from turbograph.blocks.coding.instants_kernel import store_tiles
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.runs import backward_run, fetch_run, forward_run, give_out_run, set_ends, take_in_run
from turbograph.blocks.coding.semirings import LARGEST_EXACT, FixedMaxLog
from turbograph.blocks.simd.compiler import Kernel, specialized, step
from turbograph.blocks.simd.integers import as_int16, integers_of
from turbograph.blocks.simd.lanes import LANES, lane_bits
from turbograph.blocks.simd.memory import Vectors, stack, store_columns, vectors
from turbograph.blocks.simd.unaligned import floats_of
from turbograph.blocks.simd.unrolling import unrolled
from turbograph.engine.messages import Array


@step
def copy_metrics(source: Vectors, target: Vectors, size: int) -> None:
    for state in range(size):
        target[state] = source[state]


@step
def _as_floats(memory: Vectors) -> Vectors:
    return memory


def memory_of(plan: Plan) -> tuple[Any, Any]:
    """The steps that view memory as vectors of the plan's semiring, and those vectors as their numbers."""
    return (as_int16, integers_of) if isinstance(plan.semiring, FixedMaxLog) else (_as_floats, floats_of)


@step
def mark_inner_ends(rows: Array, windows: int, flags: Any) -> None:
    """Two vectors of flags: for the lanes whose piece starts inside its frame, and for those whose piece ends there."""
    for lane in range(len(rows)):
        window = rows[lane] % windows if windows > 1 else 0
        flags[lane], flags[len(rows) + lane] = window > 0, window < windows - 1


def workspace_size(plan: Plan, steps: int, segment: int) -> int:
    """The vectors that `decoder` needs: two betas, a segment's alphas, the checkpoints and the records."""
    return (2 + segment // plan.stride + 2 * plan.stride + (steps - 1) // segment) * plan.size + (steps + LANES) * len(
        plan.record
    )


@functools.cache
def decoder(plan: Plan) -> Kernel:
    n, size, fields = len(plan.trellis.generators), plan.size, len(plan.record)
    stride, wants_info = plan.stride, plan.wants_info
    wants_extrinsic, wants_info_extrinsic = plan.wants_extrinsic, plan.wants_info_extrinsic
    packs, pack_size, (view, numbers_of) = plan.semiring.packs, plan.tiles, memory_of(plan)
    tile_size, sums_size, begin = packs * pack_size, 2 * len(plan.outputs) * LANES, unrolled(set_ends, plan)
    take_in, give_out = unrolled(take_in_run, plan), unrolled(give_out_run, plan)
    skim, forward = unrolled(forward_run, plan, False), unrolled(forward_run, plan, True)
    fetch, backward = unrolled(fetch_run, plan), unrolled(backward_run, plan)

    @specialized(plan)
    def decode(
        llr: Array,
        prior: Array,
        is_time_major: bool,
        groups: Array,
        ends: Array,
        windows: int,
        segment: int,
        bits: int,
        scale: Any,
        quantum: Any,
        info: Array,
        extrinsic: Array,
        info_extrinsic: Array,
        failed: Array,
        space: Array,
    ) -> tuple[int, int]:
        """Each row is one of the `windows` of a frame. `failed` gets a bit for each lane to distrust.

        Returns whether there is one, and whether an output of another lane has saturated. If they are time-major,
        all matrices but `info` come transposed.
        """
        steps = llr.shape[0 if is_time_major else 1] // n
        last, any_failed, any_saturated = (steps - 1) // segment * segment, 0, 0
        betas, is_inner = view(vectors(space)), view(stack(2))
        alphas = betas + 2 * size
        checkpoints = alphas + (segment // stride + 2 * stride) * size
        records = checkpoints + last // segment * size
        tiles, sums, health, peak = stack(tile_size), view(stack(sums_size)), stack(1), stack(1)
        info_tile, code_tiles, other_tile = tiles, tiles + LANES, tiles + (n + 1) * LANES
        outputs = info, extrinsic, info_extrinsic
        for group in range(len(groups)):
            rows, health[0], peak[0] = groups[group], 1, 0
            mark_inner_ends(rows, windows, numbers_of(is_inner))
            begin(ends, 0, is_inner, alphas)
            fetch(llr, prior, is_time_major, rows, 0, tiles)
            for first in range(0, steps, LANES):
                own, count = records + first * fields, min(LANES, steps - first)
                take_in(is_time_major, tiles, own, quantum, health)
                if first >= last:
                    kept = alphas + (first - last) // stride * size
                    forward(own, count, kept, llr, prior, is_time_major, rows, first + LANES, tiles)
                    continue
                if first % segment == 0:
                    copy_metrics(alphas, checkpoints + first // segment * size, size)
                skim(own, LANES, alphas, llr, prior, is_time_major, rows, first + LANES, tiles)

            begin(ends, 1, is_inner, betas + (steps & 1) * size)
            for start in range(last, -1, -segment):
                if start < last:
                    copy_metrics(checkpoints + start // segment * size, alphas, size)
                    forward(records + start * fields, segment, alphas)
                for first in range((min(steps, start + segment) - 1) // LANES * LANES, start - 1, -LANES):
                    own, count = records + first * fields, min(LANES, steps - first)
                    kept = alphas + (first - start) // stride * size
                    backward(own, count, kept, betas, sums, health, is_time_major, rows, first, *outputs)
                    give_out(own, count, sums, scale, quantum, bits - first, peak, info_tile, code_tiles, other_tile)
                    for pack in range(packs):
                        part, at = rows[pack * LANES :], pack * pack_size
                        if wants_info:
                            store_columns(info, part, first, 1, info_tile + at)
                        if wants_extrinsic:
                            store_tiles(extrinsic, part, n * first, n, code_tiles + at, is_time_major)
                        if wants_info_extrinsic:
                            store_tiles(info_extrinsic, part, first, 1, other_tile + at, is_time_major)
            failed[group] = lane_bits(health[0] == 0)
            any_failed |= failed[group]
            any_saturated |= lane_bits(peak[0] > LARGEST_EXACT) & ~failed[group]
        return any_failed, any_saturated

    return decode
