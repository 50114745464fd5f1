"""The check nodes of min-sum in int8, on a tile of checks that have one degree.

A layered decoder takes an old message out of a posterior before it adds the new one. If the posterior had saturated,
it would so lose more than it was given, until its sign flips: an error floor. Here a message is stored as the part
of it that fitted. So a posterior is always exactly the sum of its channel LLR and its stored messages.
"""

import functools
from typing import Any

from turbograph.blocks.coding.ldpc.tiles import in_tiles
from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.integers import (
    Integers,
    affine,
    as_int8,
    flipped,
    magnitude,
    maximum,
    shifted,
    unsigned_maximum,
    unsigned_minimum,
    where,
    wrapping_add,
    wrapping_subtract,
)
from turbograph.blocks.simd.memory import Vectors
from turbograph.blocks.simd.unrolling import apply, local_vectors, looped

LARGEST_POSTERIOR = 127
# For channel LLRs and messages. A saturated posterior without one message is still above it, and a change fits a byte.
LARGEST_INPUT = 63

# What is kept of a check: its two least magnitudes, its sign, and with that sign the messages for all other edges
# and for the least.
LEAST, SECOND, PARITY, USUAL, OTHER = range(5)


def _min_sum(
    is_direct: bool,
    width: int,
    reads: Any,
    first: Any,
    messages: Any,
    degree: Any,
    posterior: Any,
    proposals: Any,
    gain: Any,
    bias: Any,
    answered: Any,
) -> None:
    """Renew a tile's messages and posteriors if `is_direct`. Otherwise only put the new messages in `proposals`.

    Of each check, only the first `answered` edges get a new message.
    """
    checks = [apply(as_int8, local_vectors(5)) for _ in range(width)]

    def places(edge: Any) -> list[tuple[Any, Any, Any]]:
        indices = [first + i * degree + edge for i in range(width)]
        return [(checks[i], at, apply(shifted, posterior, reads[at])) for i, at in enumerate(indices)]

    for check, at, bits in places(degree - 1):
        check[LEAST], check[SECOND], check[PARITY] = LARGEST_INPUT, LARGEST_INPUT, 0
        apply(_receive, check, bits[0] - messages[at])
    for edge in looped(degree - 1):
        for check, at, bits in places(edge):
            apply(_receive, check, bits[0] - messages[at])
    for check in checks:
        apply(_correct, check, gain, bias)
    for edge in looped(answered):
        for total, check, at, bits in [(bits[0], check, at, bits) for check, at, bits in places(edge)]:
            message = apply(_message, check, total - messages[at])
            if is_direct:
                bits[0] = apply(exchange, total, messages + at, message)
            else:
                proposals[at] = message


update, propose = (in_tiles(functools.partial(_min_sum, is_direct)) for is_direct in (True, False))


@step
def _receive(check: Vectors, llr: Integers) -> None:
    least, size = check[LEAST], magnitude(llr)
    check[LEAST] = unsigned_minimum(least, size)
    check[SECOND] = unsigned_minimum(check[SECOND], unsigned_maximum(least, size))
    check[PARITY] ^= llr


@step
def _correct(check: Vectors, gain: int, bias: int) -> None:
    check[USUAL] = flipped(affine(check[LEAST], gain, bias), check[PARITY])
    check[OTHER] = flipped(affine(check[SECOND], gain, bias), check[PARITY])


@step
def _message(check: Vectors, llr: Integers) -> Integers:
    return flipped(where(magnitude(llr) == check[LEAST], check[OTHER], check[USUAL]), llr)


@step
def exchange(total: Integers, stored: Vectors, message: Integers) -> Integers:
    """The posterior `total` with `message` in place of the `stored` one, which becomes as much of it as fits."""
    old = stored[0]
    new_total = maximum(total + wrapping_subtract(message, old), -LARGEST_POSTERIOR)
    stored[0] = wrapping_add(old, wrapping_subtract(new_total, total))
    return new_total
