"""The check nodes of belief propagation in float32, on a tile of checks that have one degree.

Sum-product works on the doubt d = 2 / (1 + exp |L|), which is twice the probability that a bit's sign is wrong. The sum
of two bits has the doubt d + e (1 - d). Unlike a product of tanh, this keeps its precision for large LLRs, and an
erasure gives exactly 0.
"""

from collections.abc import Callable
from typing import Any

from turbograph.blocks.coding.ldpc.tiles import in_tiles
from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.functions import CERTAIN
from turbograph.blocks.simd.lanes import Lanes, absolute, maximum, minimum, splat, where
from turbograph.blocks.simd.memory import Vectors, stack
from turbograph.blocks.simd.probabilities import LLR_UNIT, doubt_from, llr_from, llr_parts, octaves_of
from turbograph.blocks.simd.signs import flipped, sign_product
from turbograph.blocks.simd.unaligned import shifted
from turbograph.blocks.simd.unrolling import Value, apply, local_vectors, looped

# The vectors that sum-product keeps for each edge, between its forward and its backward pass.
INPUT, OWN, BEFORE = range(3)
FIELDS = 3
# What min-sum keeps of a check: its two least magnitudes, and the product of its signs.
LEAST, SECOND, PARITY = range(3)


def _sum_product(
    width: int, reads: Any, first: Any, messages: Any, degree: Any, source: Any, sink: Any, room: Any
) -> None:
    """Renew the messages of a tile from the posteriors in `source`, and put new ones in `sink`. They end at 86."""
    parities, befores, afters = (local_vectors(width) for _ in range(3))
    for check in range(width):
        parities[check] = befores[check] = afters[check] = 0

    def fields(check: int, edge: Any) -> Any:
        return room + (edge * width + check) * FIELDS

    def receive(check: int, edge: Any) -> Any:
        at = first + check * degree + edge
        fields(check, edge)[INPUT] = llr = apply(shifted, source, reads[at])[0] - messages[at]
        parities[check] = apply(sign_product, parities[check], llr)
        return apply(octaves_of, llr)

    def forward(check: int, edge: Any, whole: Value, rest: Value) -> None:
        kept, before = fields(check, edge), befores[check]
        kept[OWN] = own = apply(doubt_from, whole, rest)
        kept[BEFORE], befores[check] = before, own * (1 - before) + before

    def backward(check: int, turn: Any) -> Any:
        kept, after = fields(check, degree - 1 - turn), afters[check]
        if isinstance(turn, int):  # The last edge has none after it.
            afters[check] = kept[OWN]
            return apply(llr_parts, kept[BEFORE])
        afters[check] = kept[OWN] * (1 - after) + after
        return apply(llr_parts, kept[BEFORE] * (1 - after) + after)

    def send(check: int, turn: Any, whole: Value, rest: Value) -> None:
        at, llr = first + check * degree + degree - 1 - turn, fields(check, degree - 1 - turn)[INPUT]
        message = apply(llr_from, whole, rest) * apply(flipped, units[check], llr)
        messages[at], apply(shifted, sink, reads[at])[0] = message, llr + message

    _pipelined(width, degree, receive, forward)
    units = [apply(flipped, apply(splat, LLR_UNIT), parities[check]) for check in range(width)]
    _pipelined(width, degree, backward, send)


def _pipelined(width: int, count: Any, begin: Callable[..., Any], finish: Callable[..., None]) -> None:
    """For each check and i below `count`, `finish(check, i, *begin(check, i))`, where `begin` gives two vectors.

    A pass of the loop finishes one edge and begins the next. So its chains of dependent operations are half as long,
    and the processor overlaps more of them.
    """
    carried = local_vectors(2 * width)

    def begin_all(i: Any) -> None:
        for check in range(width):
            pair = begin(check, i)
            carried[2 * check], carried[2 * check + 1] = pair[0], pair[1]

    def finish_all(i: Any) -> None:
        for check in range(width):
            finish(check, i, carried[2 * check], carried[2 * check + 1])

    begin_all(0)
    for i in looped(count - 1):
        finish_all(i)
        begin_all(i + 1)
    finish_all(count - 1)


sum_product = in_tiles(_sum_product)


@step
def lower(source: Vectors, tile: Any, inputs: Vectors, lowered: Vectors, excess: Vectors, is_large: Any) -> None:
    """Bring a tile's inputs into the range of the doubts in the lanes `is_large`, and take its old messages out.

    Where all inputs are large, lowering them alike lowers each message by as much: that is its `excess`. And the others
    may be lowered further than the least one, as long as they stay negligible beside it.
    """
    reads, messages, count, degree = tile
    for i in range(count * degree):
        inputs[i], messages[i] = shifted(source, reads[i])[0] - messages[i], 0
    for first in range(0, count * degree, degree):
        check = stack(3)
        check[LEAST], check[SECOND], check[PARITY] = CERTAIN, CERTAIN, 0
        for i in range(first, first + degree):
            _take_in(check, inputs[i])
        least, second = check[LEAST], check[SECOND]
        new_least = minimum(least, 50)
        new_second = minimum(second - least + new_least, 72)
        for i in range(first, first + degree):
            size = absolute(inputs[i])
            new_size = where(size == least, new_least, size - second + new_second)
            lowered[i] = flipped(where(is_large, new_size, size), inputs[i])
            excess[i] = where(is_large, where(size == least, second - new_second, least - new_least), 0)


@step
def raise_again(sink: Vectors, tile: Any, inputs: Vectors, excess: Vectors) -> None:
    """After `sum_product` on lowered inputs, the true messages and posteriors."""
    reads, messages, count, degree = tile
    for i in range(count * degree):
        messages[i] += flipped(excess[i], messages[i])
        shifted(sink, reads[i])[0] = inputs[i] + messages[i]


def _min_sum(
    width: int, reads: Any, first: Any, messages: Any, degree: Any, source: Any, sink: Any, scale: Any, offset: Any
) -> None:
    """As `_sum_product`. Messages end at `CERTAIN`, so no sum overflows."""
    checks = [local_vectors(3) for _ in range(width)]

    def inputs(edge: Any) -> list[tuple[Any, Any]]:
        indices = [first + check * degree + edge for check in range(width)]
        return [(at, apply(shifted, source, reads[at])[0] - messages[at]) for at in indices]

    for check in checks:
        check[LEAST], check[SECOND], check[PARITY] = CERTAIN, CERTAIN, 0
    for edge in looped(degree):
        for check, (_, llr) in zip(checks, inputs(edge), strict=True):
            apply(_take_in, check, llr)
    sizes = [[apply(maximum, check[i] * scale - offset, 0) for i in (SECOND, LEAST)] for check in checks]
    for edge in looped(degree):
        for check, pair, (at, llr) in zip(checks, sizes, inputs(edge), strict=True):
            messages[at] = message = apply(_min_sum_message, check, llr, *pair)
            apply(shifted, sink, reads[at])[0] = llr + message


min_sum = in_tiles(_min_sum)


@step
def _min_sum_message(check: Vectors, llr: Lanes, for_least: Lanes, usual: Lanes) -> Lanes:
    return flipped(where(absolute(llr) == check[LEAST], for_least, usual), sign_product(check[PARITY], llr))


@step
def _take_in(check: Vectors, llr: Lanes) -> None:
    least, size = check[LEAST], absolute(llr)
    check[LEAST], check[SECOND] = minimum(least, size), minimum(check[SECOND], maximum(least, size))
    check[PARITY] = sign_product(check[PARITY], llr)
