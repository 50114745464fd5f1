"""Integer vectors against numpy in int64, and the quantizer's checks."""

import numpy as np
import pytest
from numba.extending import intrinsic
from numpy.testing import assert_array_equal

from turbograph import InputError
from turbograph.blocks.coding.quantizer import quantizer_step, warn_if_lost
from turbograph.blocks.simd import integers
from turbograph.blocks.simd.compiler import Kernel
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import vectors


@intrinsic
def integer_vectors(_, array):
    """A pointer to the vectors of an int16 or int8 array."""
    pointer = integers.IntegerVectorsType(integers.IntegersType(array.dtype.bitwidth))

    def emit(context, builder, signature, values):
        return builder.bitcast(context.make_array(array)(context, builder, values[0]).data, pointer.part)

    return pointer(array), emit


@Kernel
def operate(first, second, results, count):
    for i in range(count):
        x, y, out = (
            integers.shifted(integer_vectors(first), 1)[i],
            integer_vectors(second)[i],
            integer_vectors(results) + i,
        )
        out[0], out[count], out[2 * count], out[3 * count] = x + y, x - y, -x, integers.absolute(x)
        out[4 * count], out[5 * count] = integers.maximum(x, y), integers.minimum(x, 5)
        out[6 * count], out[7 * count] = integers.wrapping_add(x, y), integers.wrapping_subtract(3, y)
        out[8 * count], out[9 * count] = integers.flipped(x | 1, y), (x >> 2) ^ (y << 1)
        out[10 * count] = integers.where((x < y) & (y >= 0) | (x == y), x, -7)
        out[11 * count], out[12 * count] = integers.reduced(x & 127, y & 63), integers.times_fraction(x | 1, y)
    return integers.lane_bits(x > y)


@pytest.mark.parametrize("dtype", [np.int16, np.int8])
def test_operations_at_the_ends_of_the_range_and_between(dtype):
    low, high, width = np.iinfo(dtype).min, np.iinfo(dtype).max, 4 * LANES // np.dtype(dtype).itemsize
    x, y = np.random.default_rng(0).integers(low, high + 1, (2, 1024))
    x[:36], y[:36] = np.reshape(np.meshgrid(*[[low, low + 1, -1, 0, 1, high]] * 2), (2, -1))
    results = np.zeros((13, len(x)), dtype)
    mask = operate(np.append(0, x).astype(dtype), y.astype(dtype), results, len(x) // width)
    expected = [
        *np.clip([x + y, x - y, -x, abs(x)], low, high),
        *[np.maximum(x, y), np.minimum(x, 5), x + y, 3 - y, np.where(y < 0, -(x | 1), x | 1), x >> 2 ^ y << 1],
        np.where((x < y) & (y >= 0) | (x == y), x, -7),
        np.maximum((x & 127) - (y & 63), 0),
        np.floor((x | 1) * y / -low + 0.5).astype(int),
    ]
    assert_array_equal(results, np.array(expected).astype(dtype))
    assert [mask >> lane & 1 for lane in range(width)] == list((x > y)[-width:])


@Kernel
def on_bytes(values, results, gain, bias):
    count, negative = len(values) // integers.INT8_LANES, 0
    for i in range(count):
        x, out = integer_vectors(values)[i], integer_vectors(results) + i
        out[0], out[count] = integers.affine(x & 63, gain, bias), integers.unsigned_minimum(integers.magnitude(x), 99)
        out[2 * count], negative = integers.unsigned_maximum(x, 99), negative + integers.lane_count(x < 0)
    return negative


@pytest.mark.parametrize(("gain", "bias"), [(256, 128), (230, -179), (3, 100), (256, -16000)])
def test_operations_on_every_byte(gain, bias):
    x, results = np.arange(-128, 128), np.zeros((3, 256), np.int8)
    assert on_bytes(x.astype(np.int8), results, gain, bias) == 128
    expected = [np.maximum(gain * (x & 63) + bias, 0) // 256, np.minimum(abs(x), 99), np.maximum(x % 256, 99)]
    assert_array_equal(results.view(np.uint8), expected)


@Kernel
def round_trip(floats, words, octets):
    for i in range(0, len(floats) // LANES, 2):
        integers.dequantize(vectors(words) + i, integers.quantize16(vectors(floats) + i, 8, 1000), 0.125)
    for i in range(0, len(floats) // LANES, 4):
        integers.dequantize(vectors(octets) + i, integers.quantize8(vectors(floats) + i, 2, 127), 0.5)


def test_quantizing_rounds_to_even_and_saturates():
    floats = np.float32([np.inf, -np.inf, 1e30, -3e38, *np.arange(-30, 30) / 16, *np.linspace(-200, 200, 192)])
    words, octets = np.empty((2, len(floats)), "f")
    round_trip(floats, words, octets)
    assert_array_equal(words, np.clip(np.rint(floats.astype(float) * 8), -1000, 1000) / 8)
    assert_array_equal(octets, np.clip(np.rint(floats.astype(float) * 2), -127, 127) / 2)


def test_llrs_that_would_be_rounded_away_get_a_warning_but_punctured_ones_do_not():
    llr = np.random.default_rng(0).normal(1, 1.4, (40, 900)).astype("f")
    llr[:, 1::3] = llr[:, 2::3] = 0
    for harmless in (llr, 0 * llr):
        warn_if_lost("Decoder", harmless, 0.125)
    with pytest.warns(UserWarning, match=r"Decoder: most LLRs are below half the quantizer's step of 0\.125"):
        warn_if_lost("Decoder", llr / 30, 0.125)


def test_a_step_is_positive_and_needs_a_quantizer():
    assert (quantizer_step(None, "int16", 0.125), quantizer_step(2, "int8", 0.125)) == (0.125, 2.0)
    for step, precision in [(0, "int16"), (np.nan, "int8"), (0.5, "float32")]:
        with pytest.raises(InputError, match="step"):
            quantizer_step(step, precision, 0.125)
