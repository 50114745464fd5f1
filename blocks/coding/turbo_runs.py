"""The loops of the fused turbo decoder, to be `unrolled` for the `Plan` of its constituent decoder.

They take the steps of `recursions` in the order of the BCJR kernel, so that their sums are rounded alike.
`known` holds the evidence of each systematic LLR plus its prior. Step t has it at `known[index[t]]`, and its
parity bits at `parity[t]`, `parity[span + t]` and so on.
"""

import functools
import operator
from typing import Any

from turbograph.blocks.coding import recursions
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.runs import at_multiple, carried
from turbograph.blocks.coding.semirings import FixedMaxLog
from turbograph.blocks.coding.turbo_layout import SEGMENT
from turbograph.blocks.simd.integers import dequantize_pairs, quantize_pairs
from turbograph.blocks.simd.lanes import LANES, Lanes, absolute, lane_bits, maximum, where
from turbograph.blocks.simd.memory import Vectors, prefetch_vector, transpose_tile
from turbograph.blocks.simd.unaligned import shifted
from turbograph.blocks.simd.unrolling import apply, local_vectors, looped, unpacked, when

AHEAD = 64  # The LLRs by which prefetching leads in the input.


def _record(plan: Plan, t: Any, known: Vectors, parity: Vectors, span: Any, index: Any) -> list[Lanes]:
    record = [parity[t + column * span] for column in range(len(plan.trellis.generators) - 1)]
    record.insert(plan.trellis.info_column, known[index[t]])
    return record


def skim_forward(plan: Plan, first: Any, count: Any, alpha: Vectors, *inputs: Any) -> None:
    """Move `alpha` on by `count` steps."""
    known, _, _, index = inputs
    for i, now, new in carried(plan, count, lambda _: alpha, keeps=False):
        apply(prefetch_vector, known + index[first + i + SEGMENT])
        recursions.forward_step(plan, _record(plan, first + i, *inputs), now, new)
        with at_multiple(plan.semiring.period, i + 1):
            recursions.normalize(plan, new)


def keep_forward(plan: Plan, first: Any, count: Any, alphas: Vectors, systematic: Vectors, *inputs: Any) -> None:
    """The alphas of a segment, from its first. It fetches what the backward pass needs, and the segment before."""
    known, parity, _, index = inputs
    for i, now, new in carried(plan, count, lambda i: alphas + i * plan.size, keeps=True):
        t = first + i
        for address in (systematic + index[t], known + index[t - SEGMENT], parity + (t - SEGMENT)):
            apply(prefetch_vector, address)
        recursions.forward_step(plan, _record(plan, t, *inputs), now, new)
        with at_multiple(plan.semiring.period, i + 1):
            recursions.normalize(plan, new)


def _step_back(plan: Plan, t: Any, record: Any, alpha: Vectors, now: Vectors, new: Vectors, health: Vectors) -> Any:
    """Beta before step t of a window, and the sums for a 0 and a 1 of its information bit."""
    sums = [None, None]
    recursions.backward_step(plan, record, alpha, now, new, sums)
    with at_multiple(plan.semiring.period, t):
        recursions.check_overlap(plan, alpha, new, health)
        recursions.normalize(plan, new)
    return sums


def skim_backward(
    plan: Plan, first: Any, count: Any, length: Any, even: Vectors, beta: Vectors, health: Vectors, *inputs: Any
) -> None:
    """Move `beta` back over the `count` steps that follow a window of `length`. `even` stands in for their alphas."""
    for back, now, new in carried(plan, count, lambda _: beta, keeps=False):
        i = count - 1 - back
        _step_back(plan, length + i, _record(plan, first + i, *inputs), even, now, new, health)


def relay_backward(
    plan: Plan,
    first: Any,
    count: Any,
    alphas: Vectors,
    beta: Vectors,
    systematic: Vectors,
    scale: Any,
    reports: Any,
    report: Vectors,
    health: Vectors,
    *inputs: Any,
) -> None:
    """Replace a segment's `known` by that of the other decoder. If it `reports`, also give the bits' LLRs.

    Integers give the a-posteriori LLRs. Floats give the extrinsic ones, which `add_up` rounds as the BCJR kernel does.
    """
    ring, (known, _, _, index) = plan.semiring, inputs
    for back, now, new in carried(plan, count, lambda _: beta, keeps=False):
        i = count - 1 - back
        row, record = index[first + i], _record(plan, first + i, *inputs)
        zero, one = _step_back(plan, i, record, alphas + i * plan.size, now, new, health)
        known[row], is_sound = ring.relayed(zero, one, systematic[row], scale)
        if is_sound is not None:
            health[0] = apply(where, is_sound, health[0], 0)
        with when(reports):
            llr = ring.llr(zero, one)
            report[row] = llr + record[plan.trellis.info_column] if isinstance(ring, FixedMaxLog) else llr


def take_tile(plan: Plan, llr: Vectors, starts: Any, step: Any, slots: Any, space: Vectors, admitted: Any) -> None:
    """Put LANES LLRs of each lane, from its start on, in their `slots`.

    It clears bits of `admitted`: those of the lanes that floats cannot take, and some if integers meet a NaN.
    """
    ring, tile, checked = plan.semiring, local_vectors(LANES), []
    for row in range(LANES):
        sources = [apply(shifted, llr, starts[ring.packs * row + pack]) for pack in range(ring.packs)]
        for source in sources:
            apply(prefetch_vector, source + AHEAD // LANES)
        if isinstance(ring, FixedMaxLog):
            even, odd = (source[0] for source in sources)
            checked.append(ring.admits(even) & ring.admits(odd))
            ring.view(tile)[row] = apply(quantize_pairs, even, odd, apply(operator.truediv, 1.0, step), ring.limit)
        else:
            tile[row] = sources[0][0]
    apply(transpose_tile, tile)
    for column in range(LANES):
        space[slots[column]] = ring.finite(ring.view(tile)[column])
    masks = checked or [ring.admits(tile[column]) for column in range(LANES)]
    admitted[0] &= apply(lane_bits, functools.reduce(operator.and_, masks))


def give_tiles(plan: Plan, llr: Vectors, count: Any, step: Any, starts: Any, info: Vectors, tiles: Vectors) -> None:
    """Put `count` times LANES LLRs of each lane in `info`, from its start on.

    The lanes take turns. Frames are often a multiple of 4 KiB long, and then share one set of the first-level cache.
    """
    ring = plan.semiring
    for tile in looped(count):
        for column in range(LANES):
            ring.view(tiles)[tile * LANES + column] = llr[tile * LANES + column]
        apply(transpose_tile, tiles + tile * LANES)
    for row in looped(LANES):
        targets = [apply(shifted, info, starts[ring.packs * row + pack]) for pack in range(ring.packs)]
        for tile in looped(count):
            own = ring.view(tiles)[tile * LANES + row]
            parts = unpacked(apply(dequantize_pairs, own, step)) if isinstance(ring, FixedMaxLog) else [own]
            for target, part in zip(targets, parts, strict=True):
                target[tile] = part


def to_evidence(plan: Plan, llr: Vectors, count: Any) -> None:
    for i in looped(count):
        llr[i] = plan.semiring.evidence(llr[i])


def add_up(plan: Plan, both: bool, count: Any, llr: Vectors, first: Vectors, second: Vectors, *state: Any) -> None:
    """Make a-posteriori LLRs of the extrinsic ones of the `second` decoder, or of `both`.

    `state` is (scale, the first decoder's prior, peak). Where the semiring can saturate, peak grows to the largest LLR.
    """
    ring, (scale, prior, peak) = plan.semiring, state
    for i in looped(count):
        own, other = first[i], second[i]
        second[i] = (other + llr[i]) + ring.prior_from(own, scale)
        if both:
            first[i], prior[i] = (own + llr[i]) + prior[i], ring.prior_from(other, scale)
        if ring.floor:
            peak[0] = apply(maximum, peak[0], apply(maximum, apply(absolute, own), apply(absolute, other)))


def compare(plan: Plan, count: Any, first: Vectors, second: Vectors, settled: Any) -> None:
    """Clear the bit of `settled` for each lane in which two decoders do not decide all bits alike."""
    for i in looped(count):
        agree = (first[i] > 0) & (second[i] > 0) | (first[i] < 0) & (second[i] < 0)
        settled[0] &= apply(plan.semiring.operations.lane_bits, agree)
