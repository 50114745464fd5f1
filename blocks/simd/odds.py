"""LLRs to odds and back, in about half the instructions of `exp` and `log_ratio`, and good to 3e-6.

The odds of a bit are those of its less likely value, exp(-|LLR|), with the sign of the LLR. Most of the
work is done on the floats' bits, since integer units are idle while a trellis is multiplied out.
"""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import I32, LANES, SINGLE, Lanes, maximum, minimum

_WORDS = ir.VectorType(I32, LANES)
_SIGN, _ONE, _LEAST_LLR = (_WORDS([bits] * LANES) for bits in (0x80000000, 0x3F800000, 0xC2AC0000))  # The last is -86.
_PLACES, _HALF_OCTAVE, _OCTAVES = (_WORDS([bits] * LANES) for bits in (23, 1 << 22, 0xFF800000))
_LOG2_E, _LOG_OF_UNIT = 1 / math.log(2), math.log(2) / 2**23
_LEAST_ODDS = math.exp(-86)
_ROUNDER = 1.5 * 2**23  # Adding it leaves the nearest integer in the low bits.


def _on_pair(body: Callable[[Any, Any, Any], Any]) -> Any:
    """A function of two vectors that `body(builder, x, y)` computes from their bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(body(builder, *(builder.bitcast(value, _WORDS) for value in values)), SINGLE.part)

    return intrinsic(lambda _, x, y: (SINGLE(SINGLE, SINGLE), emit) if x == y == SINGLE else None)


def _least(builder: Any, x: Any, y: Any) -> Any:
    """As unsigned integers, floats rise with their size, and all negative ones lie above the positive ones."""
    return builder.select(builder.icmp_unsigned("<", x, y), x, y)


def _octaves_between(builder: Any, x: Any, y: Any) -> Any:
    return builder.and_(builder.add(builder.sub(x, y), _HALF_OCTAVE), _OCTAVES)


_negative_size = _on_pair(lambda b, x, _: _least(b, b.or_(x, _SIGN), _LEAST_LLR))
_times_power_of_two = _on_pair(lambda b, x, rounded: b.add(x, b.shl(rounded, _PLACES)))
_with_sign_of = _on_pair(lambda b, x, y: b.or_(x, b.and_(y, _SIGN)))
_one_if_negative = _on_pair(lambda b, x, _: _least(b, x, _ONE))
_brought_near = _on_pair(lambda b, x, y: b.add(y, _octaves_between(b, x, y)))
_units_apart = _on_pair(lambda b, x, y: b.sitofp(_octaves_between(b, x, y), SINGLE.part))


@step
def odds_of(llr: Lanes) -> Lanes:
    """The odds, which are at least exp(-86). NaN is not kept."""
    size = _negative_size(llr, llr)
    rounded = size * _LOG2_E + _ROUNDER
    f = size * _LOG2_E + (_ROUNDER - rounded)
    series = (((0.00958285 * f + 0.05590643) * f + 0.24024099) * f + 0.69312419) * f + 1.0
    return _with_sign_of(_times_power_of_two(series, rounded), llr)


@step
def odds_between(zero: Lanes, one: Lanes) -> Lanes:
    """The odds of a bit whose values have these weights. Like those of `odds_of`, they are at least exp(-86)."""
    return _with_sign_of(maximum(minimum(zero, one) / maximum(zero, one), _LEAST_ODDS), zero - one)


@step
def weight_of_one(odds: Lanes) -> Lanes:
    """P(1) over the probability of the likelier value. For P(0), pass the odds negated."""
    return _one_if_negative(odds, odds)


@step
def llr_of(zero: Lanes, one: Lanes) -> Lanes:
    """log(zero / one), for both between 2^-124 and 2^125."""
    near = _brought_near(zero, one)
    z = (zero - near) / (zero + near)
    square = z * z
    return ((0.41767362 * square + 0.66641881) * square + 2.0) * z + _units_apart(zero, one) * _LOG_OF_UNIT
