"""Log-MAP outputs beyond the range of single-precision probabilities."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.reference import codes as reference
from tests.reference.link import complex_normal
from turbograph import blocks as tb

PLAIN = tb.ConvCode([0o7, 0o5])
RECURSIVE = tb.TurboCode().constituent


def received(word, mean, seed=0):
    noise = np.random.default_rng(seed).standard_normal(word.shape)
    return (mean * (1 - 2.0 * word) + np.sqrt(2 * mean) * noise).astype("f")


def with_warnings(call, *inputs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*inputs), [warning for warning in caught if "exact=True" in str(warning.message)]


@given(st.sampled_from([PLAIN, RECURSIVE]), st.floats(0, 3), st.integers(0, 99))
def test_outputs_are_exact_or_say_that_they_are_not(code, exponent, seed):
    rng = np.random.default_rng(seed)
    llr = received(tb.ConvEncoder(code)(rng.integers(0, 2, (2, 30))), 10**exponent, seed)
    prior = rng.standard_normal((2, 30)) if code.feedback else None
    expected, rounding = reference.bcjr(code, llr, prior), 2e-4 + 4e-6 * np.abs(llr).max()
    for exact in (True, None):
        decoded, caught = with_warnings(tb.BCJRDecoder(code, exact=exact), llr, prior)
        if caught:
            assert not exact
            assert max(np.abs(values).max() for values in expected) > 45
            assert caught[0].filename == __file__
        else:
            assert_allclose(decoded.info, expected[0], atol=rounding)
            assert_allclose(decoded.extrinsic, expected[1], atol=rounding)


def test_the_warning_can_be_declined_and_max_log_needs_none():
    llr = received(tb.ConvEncoder(PLAIN)([1, 0] * 20), 55)
    assert with_warnings(tb.BCJRDecoder(PLAIN), llr)[1]
    assert not with_warnings(tb.BCJRDecoder(PLAIN, exact=False), llr)[1]
    assert not with_warnings(tb.BCJRDecoder(PLAIN, "max-log"), llr)[1]


def test_the_turbo_decoder_passes_the_choice_on():
    """With such large LLRs, the best path is nearly the whole of each sum."""
    code = tb.TurboCode()
    llr = received(tb.TurboEncoder(code)(np.random.default_rng(0).integers(0, 2, 40)), 40)
    decoded, caught = with_warnings(tb.TurboDecoder(code, 2, exact=True), llr)
    assert not caught
    assert np.abs(decoded.info).min() > 500
    assert_allclose(decoded.info, tb.TurboDecoder(code, 2, "max-log", scale=1)(llr).info, atol=3)
    assert len(with_warnings(tb.TurboDecoder(code, 2), llr)[1]) == 1


@pytest.mark.parametrize("noise_var", [0.5, 0.01])
def test_the_map_equalizer_is_exact_or_says_that_it_is_not(noise_var):
    rng, taps = np.random.default_rng(0), np.array([0.8, 0.5j, 0.3])
    words = np.arange(64)[:, None] >> np.arange(6) & 1
    clean = np.array([np.convolve(tb.Mapper("qpsk")(word), taps) for word in words])
    samples = clean[22] + noise_var**0.5 * complex_normal(rng, 5)
    fit = -(np.abs(samples - clean) ** 2).sum(axis=1) / noise_var
    expected = [np.logaddexp.reduce(fit[bit == 0]) - np.logaddexp.reduce(fit[bit == 1]) for bit in words.T]
    assert_allclose(tb.MAPEqualizer("qpsk", exact=True)(samples, taps, noise_var), expected, rtol=1e-4)
    assert bool(with_warnings(tb.MAPEqualizer("qpsk"), samples, taps, noise_var)[1]) == (noise_var < 0.1)
