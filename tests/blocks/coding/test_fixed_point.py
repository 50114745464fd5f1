"""int16 and windows in the BCJR and Viterbi decoders. Each trellis compiles a kernel, so the tests share a few."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.blocks.coding.test_decoders import PLAIN, PUNCTURED, RECURSIVE, received
from tests.reference import codes as reference
from turbograph.blocks import BCJRDecoder, ConvCode, ConvEncoder, ViterbiDecoder

LARGE = ConvCode.named("umts-1/3")


def fixed(code, **options):
    return BCJRDecoder(code, "max-log", precision="int16", **options)


def assert_is_the_reference(code, llr, prior, step=0.125, **windows):
    decoded, plain = fixed(code, step=step, **windows)(llr, prior), reference.FixedPoint(code, step)
    info, extrinsic = plain.bcjr(llr, prior, **windows)
    own = 0 if prior is None else plain.quantized(prior, 2 * plain.limit)
    for found, expected in zip(decoded, [info, extrinsic, info - own], strict=True):
        assert_array_equal(found, np.float32(expected) * plain.step)


@given(
    st.sampled_from([RECURSIVE, PUNCTURED, replace(RECURSIVE, termination="open")]),
    st.integers(1, 70),
    st.sampled_from([1, 17, 35]),
    st.sampled_from([0.125, 0.3, 1e-3]),
)
def test_int16_is_max_log_on_the_quantized_llrs(code, bits, frames, step):
    _, llr, prior = received(code, bits, frames, seed=bits)
    assert_is_the_reference(code, llr, prior, step)


@pytest.mark.parametrize("code", [RECURSIVE, replace(RECURSIVE, termination="tail-biting"), LARGE], ids=repr)
def test_no_metric_overflows(code):
    """Certain LLRs: of a code word, which spreads the metrics most, of one sign, and at random."""
    for bits in (2, 45):
        sent, llr, prior = received(code, bits, frames=12, mean=0.1)
        sent[0] = 0
        llr[:6], prior[:6], llr[6], prior[6] = 1 - 2.0 * ConvEncoder(code)(sent[:6]), 1 - 2.0 * sent[:6], -1, -1
        assert_is_the_reference(code, np.inf * llr, np.inf * prior)


def test_a_long_frame_in_any_layout():
    sent, llr, prior = received(RECURSIVE, 20_000, frames=48, mean=12)
    decoded = fixed(RECURSIVE)(llr, prior)
    assert_array_equal(decoded.info < 0, sent)
    whole_steps = BCJRDecoder(RECURSIVE, "max-log")(np.rint(8 * llr).clip(-282, 282) / 8, np.rint(8 * prior) / 8)
    assert_array_equal(decoded.info[:, 20:-20], whole_steps.info[:, 20:-20])
    for found, expected in zip(fixed(RECURSIVE)(np.asfortranarray(llr), prior), decoded, strict=True):
        assert_array_equal(found, expected)


def test_scaling_rounds_both_signs_alike():
    _, llr, prior = received(RECURSIVE, 200)
    whole, scaled = (8 * fixed(RECURSIVE, scale=scale)(llr, prior).extrinsic for scale in (1, 0.75))
    assert_array_equal(scaled, reference.FixedPoint.scaled(whole, 0.75))


@given(st.sampled_from([RECURSIVE, PUNCTURED]), st.integers(2, 40), st.sampled_from([8, 16]), st.integers(0, 50))
def test_windows_are_decoded_from_their_overlaps(code, windows, overlap, more):
    _, llr, prior = received(code, windows * overlap + more, mean=1)
    assert_is_the_reference(code, llr, prior, windows=windows, overlap=overlap)


def test_a_short_frame_gets_fewer_windows():
    _, llr, prior = received(RECURSIVE, 200, mean=1)
    assert_array_equal(*(fixed(RECURSIVE, windows=count)(llr, prior).info for count in (16, 4)))
    assert_array_equal(*(fixed(RECURSIVE, windows=count)(llr[:, :100]).info for count in (16, 1)))


@pytest.mark.parametrize("termination", ["zero", "truncated", "tail-biting"])
@pytest.mark.parametrize("algorithm", ["log-map", "max-log"])
def test_float_windows_with_a_long_overlap_change_nothing(algorithm, termination):
    code = replace(RECURSIVE, termination=termination)
    _, llr, prior = received(code, 1003, frames=7)
    llr[2, 900:930] *= 1000  # This window leaves the range of the faster arithmetic.
    windowed = BCJRDecoder(code, algorithm, windows=5, overlap=150, exact=False)(llr, prior)
    for found, expected in zip(windowed, BCJRDecoder(code, algorithm, exact=False)(llr, prior), strict=True):
        assert_allclose(found.clip(-30, 30), expected.clip(-30, 30), atol=2e-3)


@pytest.mark.parametrize("code", [LARGE, PLAIN], ids=repr)
def test_viterbi_in_int16_finds_the_same_path_as_in_floats(code):
    sent, llr, _ = received(code, 300, frames=35, mean=0.7)
    llr = np.rint(8 * llr) / 8
    llr[0] = np.inf * (1 - 2.0 * ConvEncoder(code)(sent[0]))
    assert_array_equal(ViterbiDecoder(code, precision="int16")(llr), ViterbiDecoder(code)(llr))


@pytest.mark.parametrize("precision", ["float32", "int16"])
def test_viterbi_in_windows(precision):
    llr = np.rint(8 * received(PLAIN, 1001, frames=5)[1]) / 8
    windowed = ViterbiDecoder(PLAIN, precision=precision, windows=7, overlap=64)
    assert_array_equal(windowed(llr), ViterbiDecoder(PLAIN)(llr))


@pytest.mark.parametrize("decode", [fixed(PLAIN), ViterbiDecoder(PLAIN, precision="int16")], ids=repr)
def test_llrs_of_a_wrong_scale_get_a_warning_and_nan_an_error(decode):
    llr = received(PLAIN, 100, frames=40)[1]
    with pytest.warns(UserWarning, match="rounded to 0"):
        decode(llr / 100)
    with pytest.warns(UserWarning, match="most LLRs are clipped to 40.875"):
        decode(llr * 100)
    with warnings.catch_warnings(action="error"):
        replace(decode, step=1e-3)(llr / 100)
        decode(received(PLAIN, 100, frames=40, mean=60)[1])
    llr[25, 7] = np.nan
    with pytest.raises(tg.InputError, match=r"llr holds NaN at index \[25, 7\]"):
        decode(llr)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: BCJRDecoder(PLAIN, precision="int16"), 'pass algorithm="max-log"'),
        (lambda: ViterbiDecoder(PLAIN, precision="int8"), "unknown precision"),
        (lambda: ViterbiDecoder(PLAIN, step=0.5), "leave step out"),
        (lambda: fixed(PLAIN, step=0), "step must be"),
        (lambda: fixed(PLAIN, scale=1.5), "at most 1"),
        (lambda: fixed(PLAIN, windows=0), "windows must be"),
        (lambda: fixed(PLAIN, overlap=40), "pass windows="),
        (lambda: fixed(ConvCode([0o6, 0o5]), windows=2)(np.zeros(400)), "leave windows out"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*catastrophic")
def test_bad_parameters(make, message):
    with pytest.raises(tg.InputError, match=message):
        make()
