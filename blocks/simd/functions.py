"""Elementary functions on single-precision vectors, each good to a few parts in a million."""

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import I32, LANES, SINGLE, Lanes, make_complex, maximum, minimum

CERTAIN = 1e30  # Stands for infinity, so that sums and differences of metrics stay numbers.
EXP_RANGE = 87.0  # exp stays a normal float32 within this.

_WORDS = ir.VectorType(I32, LANES)
_LOG_2, _LOG2_E = math.log(2), 1 / math.log(2)
_ROOT_HALF = 0x3F3504F3  # The bits of sqrt(1/2).
_ROUNDER = 1.5 * 2**23 + 127  # Adding it leaves the nearest integer, plus the exponent's bias, in the low bits.


def _words(value: int) -> ir.Constant:
    return ir.Constant(_WORDS, [value] * LANES)


def _on_bits(body: Callable[[Any, Any], Any]) -> Any:
    """A function of one vector that `body(builder, words)` computes from its bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(body(builder, builder.bitcast(values[0], _WORDS)), SINGLE.part)

    return intrinsic(lambda _, x: (SINGLE(SINGLE), emit) if x == SINGLE else None)


def _centred(builder: Any, words: Any) -> Any:
    return builder.sub(words, _words(_ROOT_HALF))


rescaler = _on_bits(lambda b, x: b.sub(_words(254 << 23), b.and_(x, _words(255 << 23))))
"""2 ** -floor(log2 x): it brings x into [1, 2) with no division and no rounding error."""
_power_of_two = _on_bits(lambda b, x: b.shl(x, _words(23)))
_exponent = _on_bits(lambda b, x: b.sitofp(b.ashr(_centred(b, x), _words(23)), SINGLE.part))
_mantissa = _on_bits(lambda b, x: b.add(b.and_(_centred(b, x), _words(2**23 - 1)), _words(_ROOT_HALF)))


@step
def clip(x: Lanes, limit: float) -> Lanes:
    """x within -limit and limit. NaN stays NaN."""
    return minimum(limit, maximum(-limit, x))


@step
def exp(x: Lanes) -> Lanes:
    """exp(x) for x within EXP_RANGE."""
    rounded = x * _LOG2_E + _ROUNDER
    r = x - (rounded - _ROUNDER) * _LOG_2
    series = ((0.0083690 * r + 0.0419175) * r + 0.1666650) * r + 0.4999887
    return ((series * r + 1.0) * r + 1.0) * _power_of_two(rounded)


@step
def log_ratio(a: Lanes, b: Lanes) -> Lanes:
    """log(a / b) for positive normal a and b, with one division and no overflow."""
    top, bottom = _mantissa(a), _mantissa(b)
    z = (top - bottom) / (top + bottom)
    square = z * z
    twice_artanh = (((0.3439755 * square + 0.3956726) * square + 0.6667614) * square + 2.0) * z
    return twice_artanh + (_exponent(a) - _exponent(b)) * _LOG_2


@step
def phasor(turns: Lanes) -> Lanes:
    """exp(2j pi turns) for turns from -1/2 to 1/2: series at a half of the angle, squared."""
    x = turns * math.pi
    s = x * x
    sine = x * (1 + s * (-1 / 6 + s * (1 / 120 + s * (-1 / 5040 + s * (1 / 362880 - s * (1 / 39916800))))))
    cosine = 1 + s * (
        -1 / 2 + s * (1 / 24 + s * (-1 / 720 + s * (1 / 40320 + s * (s * (1 / 479001600) - 1 / 3628800))))
    )
    return make_complex(cosine * cosine - sine * sine, 2 * sine * cosine)
