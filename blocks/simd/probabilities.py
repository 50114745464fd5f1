"""An LLR to its doubt 2 / (1 + exp |LLR|), twice the probability that its sign is wrong, and back.

Each way is good to 3e-6. Each is in two halves, so that a loop can overlap the halves of different vectors.
"""

import math

from turbograph.blocks.simd import odds
from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import Lanes

_LOG_2, _LOG2_E = math.log(2), 1 / math.log(2)
_ROUNDER = odds._ROUNDER + 1  # The one is the octave by which a doubt is above a probability.
LLR_UNIT = odds._LOG_OF_UNIT
_ODD, _EVEN = 6.0150195, 12.030114  # exp(f) is near (EVEN + f^2 + ODD f) / (EVEN + f^2 - ODD f).


@step
def octaves_of(llr: Lanes) -> tuple[Lanes, Lanes]:
    """-|LLR| as whole octaves and the rest. An LLR beyond 86 is taken as 86."""
    size = odds._negative_size(llr, llr)
    whole = size * _LOG2_E + _ROUNDER
    return whole, (_ROUNDER - whole) * _LOG_2 + size


@step
def doubt_from(whole: Lanes, fraction: Lanes) -> Lanes:
    """From `octaves_of`, with one division for both the exponential and the quotient. An LLR of 0 gives exactly 1."""
    even = fraction * fraction + _EVEN
    rising = fraction * _ODD + even
    top = odds._times_power_of_two(rising, whole)
    return top / (top * 0.5 + (even * 2 - rising))


@step
def llr_parts(wrong: Lanes) -> tuple[Lanes, Lanes]:
    """The LLR of a doubt: its whole octaves, in the units of `LLR_UNIT`, and tanh of half the rest."""
    right = 2 - wrong
    near = odds._brought_near(right, wrong)
    return odds._units_apart(right, wrong), (right - near) / (right + near)


@step
def llr_from(whole: Lanes, rest: Lanes) -> Lanes:
    """From `llr_parts`, as a multiple of `LLR_UNIT`. Multiplying by that can give it its sign too."""
    square = rest * rest
    return ((0.41767362 / LLR_UNIT * square + 0.66641881 / LLR_UNIT) * square + 2 / LLR_UNIT) * rest + whole
