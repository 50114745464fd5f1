"""Belief propagation for any code, on the tables of a `Layout`.

If the lanes hold frames, a frame that ends gives its lane to the next, so that none waits for another.
"""

import functools
from typing import Any

import numpy as np

from turbograph.blocks.coding.ldpc.checks_kernel import FIELDS, lower, min_sum, raise_again, sum_product
from turbograph.blocks.coding.ldpc.tiles import layer_of, tile_width
from turbograph.blocks.simd.compiler import Kernel, specialized, step
from turbograph.blocks.simd.functions import clip
from turbograph.blocks.simd.lanes import LANES, Lanes, absolute, lane_bits, maximum, minimum, splat, where
from turbograph.blocks.simd.memory import Vectors, elements, stack, vectors
from turbograph.blocks.simd.signs import flipped, sign_product
from turbograph.blocks.simd.unaligned import floats_of, shifted
from turbograph.engine.messages import Array

# An input of at least INFINITE is certain. It is decoded as HEADROOM times the frame's largest other LLR: a posterior
# that held a message of 1e30 would have no digits left for the rest, when that message is taken out again.
INFINITE, HEADROOM = np.float32(1e20), np.float32(1024)
LARGE = 64.0  # A frame with a finite LLR above this needs messages of any size, which take longer.
LARGEST_SURE = 72.0  # In any other frame, a message beyond this may be too small.


def workspace_size(posteriors: int, messages: int, room: int) -> int:
    return 2 + 3 * posteriors + messages + (4 + FIELDS) * room


@functools.cache
def decoder(is_exact: bool) -> Kernel:
    update = _sum_product_layer if is_exact else _min_sum_layer

    @specialized(is_exact)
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
        room_length: int,
        has_repeats: bool,
        is_flooding: bool,
        stops_early: bool,
        most: int,
        scale: float,
        offset: float,
        large: float,
        info: Array,
        extrinsic: Array,
        iterations: Array,
        new_state: Array,
        saturated: Array,
        owners: Array,
        in_order: Array,
        space: Array,
    ) -> bool:
        """`state` and the outputs other than `info` may have no rows. `owners` is room for each lane's frame.

        `in_order` is room for the cells of a tile's vectors, if those lie one after another.

        A frame with a finite LLR above `large` gets messages of any size. `saturated` is set if another needed them.
        It returns whether it has given up, at a frame that holds NaN.
        """
        flags, certainties, channel = vectors(space), vectors(space) + 1, vectors(space) + 2
        posterior, spare, messages = channel + length, channel + 2 * length, channel + 3 * length
        changes = messages + len(reads)
        needs_channel = is_flooding or len(state) > 0
        if not needs_channel:  # The longest words only just fit in the cache.
            channel = posterior
        graph, room = (
            (size, layers, elements(reads), seams, _ramp()),
            (elements(in_order), changes + room_length, room_length),
        )
        for i in range(len(in_order)):
            in_order[i] = i * LANES
        certainties[0] = 0
        waiting = active = 0
        while active or waiting < len(llr):
            fresh = 0
            for lane in range(len(owners)):
                if not active >> lane & 1 and waiting < len(llr):
                    owners[lane], iterations[waiting] = waiting, 0
                    waiting, fresh = waiting + 1, fresh | 1 << lane
            if fresh:
                for lane in range(LANES):
                    floats_of(flags)[lane] = active >> lane & 1
                kept, active = flags[0], active | fresh
                _clear(channel, length, kept)
                _clear(messages, len(reads), kept)
                for lane in range(len(owners)):
                    if fresh >> lane & 1:
                        floats_of(certainties)[lane] = _load(llr[owners[lane]], sent, zeros, shifted(channel, lane))
                        if not floats_of(certainties)[lane]:
                            return True
                        if len(state):
                            _restore(state[owners[lane]], slots, size, shifted(messages, lane))
                for head in heads:
                    shifted(channel, head + size)[0] = shifted(channel, head)[0]
                if len(state):
                    _total(graph, channel, messages, spare, length, 1)
                if needs_channel:
                    _blend(posterior, spare if len(state) else channel, length, kept)

            is_large = (splat(floats_of(certainties)[0]) if size else certainties[0]) > HEADROOM * large
            for layer in range(len(layers)):
                # Checks that share bits, and all in flooding, only renew their messages. The posteriors follow later.
                is_direct = not (is_flooding or layers[layer, 4])
                own, sink = messages + layers[layer, 0], posterior if is_direct else spare
                edges = 0 if is_direct or is_flooding else layers[layer, 1] * layers[layer, 2]
                for i in range(edges):
                    changes[i] = own[i]
                checks = reads[layers[layer, 0] :], own, layers[layer, 2], layers[layer, 1]
                update(checks, posterior, sink, room, is_large, (scale, offset))
                for i in range(edges):
                    changes[i] = own[i] - changes[i]
                if edges:
                    _add_layer(graph, layer, changes, posterior)
                for edge in range(layers[layer, 1] if is_direct and size else 0):
                    _join(graph, layers[layer, 3] + edge, posterior)
            if is_flooding:
                _total(graph, channel, messages, posterior, length, 1)

            ended = active & ~_unsatisfied(graph, posterior, active) if stops_early else 0
            for lane in range(len(owners)):
                if active >> lane & 1:
                    iterations[owners[lane]] += 1
                    ended |= (iterations[owners[lane]] == most) << lane
            if ended and len(saturated) and not saturated[0]:
                beyond = lane_bits(_largest(messages, len(reads)) > LARGEST_SURE) & ~lane_bits(is_large)
                saturated[0] = (beyond if size else beyond & ended) != 0
            if ended and len(extrinsic):
                _total(graph, channel, messages, spare, length, 0)
            for lane in range(len(owners)):
                if ended >> lane & 1:
                    frame, sums = owners[lane], shifted(spare, lane)
                    _gather(shifted(posterior, lane), info_cells, info[frame])
                    if len(extrinsic) and has_repeats:
                        _gather_with_copies(sums, sent, extrinsic[frame], llr[frame], floats_of(certainties)[lane])
                    elif len(extrinsic):
                        _gather(sums, sent, extrinsic[frame])
                    if len(new_state):
                        _save(new_state[frame], slots, size, shifted(messages, lane))
            active &= ~ended
        return False

    return decode


@step
def _sum_product_layer(checks: Any, source: Vectors, sink: Vectors, room: Any, is_large: Any, _: Any) -> None:
    (reads, messages, count, degree), (in_order, inputs, length) = checks, room
    lowered, excess, fields = inputs + length, inputs + 2 * length, inputs + 3 * length
    if not lane_bits(is_large):
        sum_product(elements(reads), messages, count, degree, (source, sink, fields))
        return
    done = 0
    while done < count:
        width = tile_width(count - done)
        tile = elements(reads[done * degree :]), messages + done * degree, width, degree
        lower(source, tile, inputs, lowered, excess, is_large)
        sum_product(in_order, tile[1], width, degree, (lowered, lowered, fields))
        raise_again(sink, tile, inputs, excess)
        done += width


@step
def _min_sum_layer(checks: Any, source: Vectors, sink: Vectors, _: Any, __: Any, correction: Any) -> None:
    reads, messages, count, degree = checks
    min_sum(elements(reads), messages, count, degree, (source, sink, correction[0], correction[1]))


@step
def _ramp() -> Lanes:
    ramp = stack(1)
    for lane in range(LANES):
        floats_of(ramp)[lane] = lane
    return ramp[0]


@step
def _clear(target: Vectors, length: int, kept: Lanes) -> None:
    if lane_bits(kept > 0):
        for i in range(length):
            target[i] = where(kept > 0, target[i], 0)
    else:
        for i in range(length):
            target[i] = 0


@step
def _blend(target: Vectors, source: Vectors, length: int, kept: Lanes) -> None:
    for i in range(length):
        target[i] = where(kept > 0, target[i], source[i])


@step
def _join(graph: Any, edge: int, posterior: Vectors) -> None:
    """After a circulant's column was written, make its first vector and the copy agree again."""
    size, _, _, seams, ramp = graph
    head = shifted(posterior, seams[edge, 0])
    head[0] = shifted(head, size)[0] = where(ramp < seams[edge, 1], shifted(head, size)[0], head[0])


@step
def _add_layer(graph: Any, layer: int, messages: Vectors, target: Vectors) -> None:
    size, layers, reads, _, _ = graph
    first, degree, count, seam, _, _ = layer_of(layers, layer)
    for edge in range(degree):
        last = edge + (count - 1) * degree  # It may overlap the vector before it, so it is read first.
        ending = shifted(target, reads[first + last])[0] + messages[last]
        for i in range(edge, last, degree):
            shifted(target, reads[first + i])[0] += messages[i]
        shifted(target, reads[first + last])[0] = ending
        if size:
            _join(graph, seam + edge, target)


@step
def _total(graph: Any, channel: Vectors, messages: Vectors, target: Vectors, length: int, weight: float) -> None:
    """For each bit, the sum of its messages and `weight` times its channel LLR."""
    for i in range(length):
        target[i] = channel[i] * weight
    for layer in range(len(graph[1])):
        _add_layer(graph, layer, messages + graph[1][layer, 0], target)


@step
def _unsatisfied(graph: Any, posterior: Vectors, active: int) -> int:
    """A bit for each frame in the lanes that has a check which fails, or which holds an undecided bit."""
    size, layers, reads, _, _ = graph
    failed = 0
    for layer in range(len(layers)):
        first, degree, count, _, _, _ = layer_of(layers, layer)
        for start in range(first, first + count * degree, degree):
            least, parity = splat(1), splat(0)
            for i in range(start, start + degree):
                llr = shifted(posterior, reads[i])[0]
                least, parity = minimum(least, absolute(llr)), sign_product(parity, llr)
            failed |= lane_bits(flipped(least, parity) <= 0)
            if failed if size else failed & active == active:
                return active
    return failed


@step
def _largest(values: Vectors, length: int) -> Lanes:
    one = other = splat(0)
    for i in range((length + 1) // 2):
        one, other = maximum(one, absolute(values[i])), maximum(other, absolute(values[length - 1 - i]))
    return maximum(one, other)


@step
def _certainty(llr: Array) -> Any:
    """What stands for an infinite LLR in this frame, or 0 if it holds NaN."""
    sizes, largest, is_nan = stack(1), np.float32(1), splat(0) != 0
    sizes[0] = splat(1)
    for chunk in range(len(llr) // LANES):
        size = absolute(vectors(llr)[chunk])
        sizes[0], is_nan = maximum(sizes[0], where(size < INFINITE, size, 0)), is_nan | (size != size)
    for lane in range(LANES):
        largest = max(largest, floats_of(sizes)[lane])
    has_nan = lane_bits(is_nan) != 0
    for value in llr[len(llr) // LANES * LANES :]:
        largest, has_nan = max(largest, abs(value)) if abs(value) < INFINITE else largest, has_nan or np.isnan(value)
    return np.float32(0) if has_nan else HEADROOM * largest


@step
def _bounded(llr: float, certainty: float) -> float:
    return min(max(llr, -certainty), certainty)


@step
def _load(llr: Array, sent: Array, zeros: Array, target: Vectors) -> float:
    certainty, channel = _certainty(llr), floats_of(target)
    for chunk, start in enumerate(sent[len(llr) :]):
        if start >= 0:
            shifted(target, start)[0] += clip(vectors(llr)[chunk], certainty)
        else:
            for i in range(chunk * LANES, min((chunk + 1) * LANES, len(llr))):
                channel[elements(sent)[i]] += _bounded(elements(llr)[i], certainty)
    for cell in zeros:
        channel[cell] = certainty
    return certainty


@step
def _gather(values: Vectors, cells: Array, row: Array) -> None:
    for chunk, start in enumerate(cells[len(row) :]):
        if start >= 0:
            vectors(row)[chunk] = shifted(values, start)[0]
        else:
            for i in range(chunk * LANES, min((chunk + 1) * LANES, len(row))):
                elements(row)[i] = floats_of(values)[elements(cells)[i]]


@step
def _gather_with_copies(values: Vectors, sent: Array, extrinsic: Array, llr: Array, certainty: float) -> None:
    """A bit's messages, and the LLRs of its earlier and later copies. Its own LLR is never added and taken out."""
    sums = floats_of(values)
    for i in range(len(llr)):
        extrinsic[i] = sums[sent[i]]
        sums[sent[i]] += _bounded(llr[i], certainty)
    for i in range(len(llr)):
        sums[sent[i]] = 0
    for i in range(len(llr) - 1, -1, -1):
        extrinsic[i] += sums[sent[i]]
        sums[sent[i]] += _bounded(llr[i], certainty)


@step
def _restore(state: Array, slots: Array, size: int, messages: Vectors) -> None:
    for i in range(len(slots)):
        if size:
            messages[i] = shifted(vectors(state), slots[i])[0]
        else:
            floats_of(messages)[i * LANES] = elements(state)[slots[i]]


@step
def _save(state: Array, slots: Array, size: int, messages: Vectors) -> None:
    for i in range(len(slots)):
        if size:
            shifted(vectors(state), slots[i])[0] = messages[i]
        else:
            elements(state)[slots[i]] = floats_of(messages)[i * LANES]
