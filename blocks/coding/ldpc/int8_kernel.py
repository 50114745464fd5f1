"""Min-sum in int8 for any code, on the tables of a `Layout`. Frames take their turns as in `decoder_kernel`."""

from typing import Any

import numpy as np

from turbograph.blocks.coding.ldpc.int8_checks_kernel import (
    LARGEST_INPUT,
    LARGEST_POSTERIOR,
    exchange,
    propose,
    update,
)
from turbograph.blocks.coding.ldpc.tiles import layer_of
from turbograph.blocks.simd.compiler import Kernel, step, subroutine
from turbograph.blocks.simd.integers import (
    INT8_LANES,
    Integers,
    as_int8,
    dequantize,
    integers_of,
    lane_bits,
    lane_count,
    magnitude,
    maximum,
    quantize8,
    shifted,
    splat8,
    where,
)
from turbograph.blocks.simd.memory import Vectors, elements, stack, vectors
from turbograph.blocks.simd.unaligned import floats_of
from turbograph.blocks.simd.unaligned import shifted as shifted_floats
from turbograph.engine.messages import Array


def workspace_size(posteriors: int, messages: int) -> int:
    return 2 * posteriors + 2 * messages


@Kernel
def decode(
    llr: Array,
    state: Array,
    size: int,
    layers: Array,
    reads: Array,
    slots: Array,
    seams: Array,
    heads: Array,
    sent: Array,
    info_cells: Array,
    zeros: Array,
    length: int,
    is_flooding: bool,
    stops_early: bool,
    most: int,
    gain: int,
    bias: int,
    unit: float,
    info: Array,
    extrinsic: Array,
    iterations: Array,
    new_state: Array,
    owners: Array,
    space: Array,
) -> tuple[int, int]:
    """A check sends (`gain` min |L| + `bias`) / 256, rounded down, where an integer stands for the LLR `unit`.

    `state` and the outputs other than `info` may have no rows. `owners` is room for each lane's frame.
    It returns the number of channel LLRs that were not rounded to 0, and of those that were clipped or NaN.
    """
    channel = as_int8(vectors(space))
    factor: Any = np.float32(1) / unit
    posterior, messages = channel + length, channel + 2 * length
    proposals, graph = messages + len(reads), (size, layers, elements(reads), seams, _ramp())
    waiting = active = nonzero = clipped = 0
    while active or waiting < len(llr):
        fresh = 0
        for lane in range(len(owners)):
            if not active >> lane & 1 and waiting < len(llr):
                owners[lane], iterations[waiting] = waiting, 0
                waiting, fresh = waiting + 1, fresh | 1 << lane
        if fresh:
            kept, active = _mask_of(active), active | fresh
            _keep(channel, channel, length, kept)
            _keep(messages, messages, len(reads), kept)
            if len(state):
                _keep(proposals, messages, len(reads), kept)
            for lane in range(len(owners)):
                if fresh >> lane & 1:
                    counts = _load(llr[owners[lane]], sent, zeros, factor, shifted(channel, lane))
                    nonzero, clipped = nonzero + counts[0], clipped + counts[1]
                    if len(state):
                        _restore(state[owners[lane]], slots, size, factor, shifted(proposals, lane))
            for head in heads:
                shifted(channel, head + size)[0] = shifted(channel, head)[0]
            for i in range(length):
                posterior[i] = where(kept < 0, posterior[i], channel[i])
            if len(state):
                _settle(graph, 0, len(layers), posterior, messages, proposals)

        # Only the syndrome and the outputs read the messages to leaves. With no early stop, all frames keep in step.
        skips_leaves = not (stops_early or is_flooding) and iterations[owners[0]] < most - 1
        for layer in range(len(layers)):
            first, degree, count, seam, is_shared, has_leaves = layer_of(layers, layer)
            answered = degree - has_leaves * skips_leaves
            cells, rest = elements(reads[first:]), (posterior, proposals + first, gain, bias, answered)
            if is_flooding or is_shared:
                propose(cells, messages + first, count, degree, rest)
                if not is_flooding or layer == len(layers) - 1:
                    _settle(graph, 0 if is_flooding else layer, layer + 1, posterior, messages, proposals)
            else:
                update(cells, messages + first, count, degree, rest)
                for edge in range(seam, seam + answered if size else 0):
                    _join(graph, edge, posterior)

        ended = active & ~_unsatisfied(graph, posterior, active) if stops_early else 0
        for lane in range(len(owners)):
            if active >> lane & 1:
                iterations[owners[lane]] += 1
                ended |= (iterations[owners[lane]] == most) << lane
        if ended and len(extrinsic):  # A frame that has ended needs its channel LLRs no more.
            is_over = _mask_of(-1 if size else ended) < 0
            for i in range(length):
                channel[i] = where(is_over, maximum(posterior[i] - channel[i], -LARGEST_POSTERIOR), channel[i])
        for lane in range(len(owners)):
            if ended >> lane & 1:
                _gather(shifted(posterior, lane), info_cells, unit, info[owners[lane]])
                if len(extrinsic):
                    _gather(shifted(channel, lane), sent, unit, extrinsic[owners[lane]])
                if len(new_state):
                    _save(new_state[owners[lane]], slots, size, unit, shifted(messages, lane))
        active &= ~ended
    return nonzero, clipped


@step
def _ramp() -> Integers:
    ramp = as_int8(stack(1))
    for lane in range(INT8_LANES):
        integers_of(ramp)[lane] = lane
    return ramp[0]


@subroutine
def _mask_of(bits: int) -> Integers:
    """All ones in the lanes whose bit is set."""
    mask = as_int8(stack(1))
    for lane in range(INT8_LANES):
        integers_of(mask)[lane] = -(bits >> lane & 1)
    return mask[0]


@step
def _keep(target: Vectors, source: Vectors, length: int, mask: Integers) -> None:
    if lane_bits(mask < 0):
        for i in range(length):
            target[i] = source[i] & mask
    else:
        for i in range(length):
            target[i] = 0


@step
def _join(graph: Any, edge: int, posterior: Vectors) -> None:
    """After a circulant's column was written, make its first vector and the copy agree again."""
    size, _, _, seams, ramp = graph
    head = shifted(posterior, elements(seams)[2 * edge])
    copy = shifted(head, size)
    head[0] = copy[0] = where(ramp < elements(seams)[2 * edge + 1], copy[0], head[0])


@subroutine
def _settle(graph: Any, start: int, stop: int, posterior: Vectors, messages: Vectors, proposals: Vectors) -> None:
    """Exchange the messages of these layers for the proposals, so that each posterior is its whole sum, saturated.

    A message that did not fit may fit after a later one of the other sign, so the edges may be visited again.
    """
    size, layers, reads, _, _ = graph
    while True:
        moved = left = splat8(0)
        for layer in range(start, stop):
            first, degree, count, seam, _, _ = layer_of(layers, layer)
            for edge in range(degree):
                last = first + edge + (count - 1) * degree  # It may overlap the vector before it, so it is read first.
                ending = shifted(posterior, reads[last])[0]
                for i in range(first + edge, last + 1, degree):
                    bits, old = shifted(posterior, reads[i]), messages[i]
                    bits[0] = exchange(ending if i == last else bits[0], messages + i, proposals[i])
                    moved, left = moved | messages[i] ^ old, left | messages[i] ^ proposals[i]
                if size:
                    _join(graph, seam + edge, posterior)
        if not (lane_bits(moved != 0) and lane_bits(left != 0)):
            return


@step
def _unsatisfied(graph: Any, posterior: Vectors, active: int) -> int:
    """A bit for each frame in the lanes that has a check which fails, or which holds an undecided bit."""
    size, layers, reads, _, _ = graph
    failed = 0
    for layer in range(len(layers)):
        first, degree, count, _, _, _ = layer_of(layers, layer)
        for start in range(first, first + count * degree, degree):
            parity = splat8(0)
            for i in range(start, start + degree):
                llr = shifted(posterior, reads[i])[0]
                parity, failed = parity ^ llr, failed | lane_bits(llr == 0)
            failed |= lane_bits(parity < 0)
            if failed if size else failed & active == active:
                return active
    return failed


@step
def _load(llr: Array, sent: Array, zeros: Array, factor: float, target: Vectors) -> tuple[int, int]:
    tail, bytes_, nonzero, clipped = stack(4), as_int8(stack(1)), 0, 0
    for chunk, start in enumerate(sent[len(llr) :]):
        first = chunk * INT8_LANES
        floats, count = shifted_floats(vectors(llr), first), min(INT8_LANES, len(llr) - first)
        if count < INT8_LANES:  # Nothing may be read beyond the row.
            for i in range(INT8_LANES):
                floats_of(tail)[i] = floats_of(floats)[i] if i < count else 0
            floats = tail
        quantized = quantize8(floats, factor, LARGEST_INPUT)
        nonzero += lane_count(quantized != 0)
        clipped += lane_count(magnitude(quantized) == LARGEST_INPUT)
        if start >= 0:
            shifted(target, start)[0] = quantized
        else:
            bytes_[0] = quantized
            for i in range(count):
                integers_of(target)[elements(sent)[first + i]] = integers_of(bytes_)[i]
    for cell in zeros:
        integers_of(target)[cell] = LARGEST_POSTERIOR
    return nonzero, clipped


@subroutine
def _gather(values: Vectors, cells: Array, unit: float, row: Array) -> None:
    for chunk, start in enumerate(cells[len(row) :]):
        first = chunk * INT8_LANES
        if start >= 0:
            dequantize(shifted_floats(vectors(row), first), shifted(values, start)[0], unit)
        else:
            for i in range(min(INT8_LANES, len(row) - first)):
                elements(row)[first + i] = np.float32(integers_of(values)[elements(cells)[first + i]]) * unit


@step
def _restore(state: Array, slots: Array, size: int, factor: float, messages: Vectors) -> None:
    for i in range(len(slots)):
        if size:
            messages[i] = quantize8(shifted_floats(vectors(state), slots[i]), factor, LARGEST_INPUT)
        else:
            steps = min(max(elements(state)[slots[i]] * factor, np.float32(-LARGEST_INPUT)), np.float32(LARGEST_INPUT))
            integers_of(messages)[i * INT8_LANES] = np.int8(np.rint(steps))


@step
def _save(state: Array, slots: Array, size: int, unit: float, messages: Vectors) -> None:
    for i in range(len(slots)):
        if size:
            dequantize(shifted_floats(vectors(state), slots[i]), messages[i], unit)
        else:
            elements(state)[slots[i]] = np.float32(integers_of(messages)[i * INT8_LANES]) * unit
