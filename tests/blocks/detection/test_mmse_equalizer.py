import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import convolution_matrix

import turbograph as tg
from tests.reference import link as reference
from turbograph.blocks import Constellation, Mapper, MMSEEqualizer

PROAKIS_C = np.array([0.227, 0.460, 0.688, 0.460, 0.227])


def received(rng, name, n, taps, noise_var, reliability):
    """Samples, and priors of this mean magnitude that are consistent with the bits sent."""
    bits = rng.integers(2, size=n * Constellation.of(name).bits_per_symbol)
    samples = np.convolve(Mapper(name)(bits), taps)
    samples = samples + noise_var**0.5 * reference.complex_normal(rng, len(samples))
    strength = np.inf if reliability == np.inf else rng.normal(reliability, (2 * reliability) ** 0.5, len(bits))
    return samples.astype("F"), ((1 - 2 * bits) * strength).astype("f")


def assert_near_dense(name, window, samples, taps, noise_var, prior):
    expected = reference.equalize(Constellation.of(name).points, samples, taps, noise_var, prior, window)
    result = MMSEEqualizer(name, window)(samples, taps, noise_var, prior if prior.any() else None)
    assert_allclose(result, expected, rtol=3e-3, atol=1e-3 * np.abs(expected).mean())


@pytest.mark.parametrize("window", [(7, 23), None])
@pytest.mark.parametrize("snr_db", [0, 29, 50])
@pytest.mark.parametrize("reliability", [0, 4, 40, np.inf])
def test_against_dense_algebra(window, snr_db, reliability):
    rng, noise_var = np.random.default_rng(snr_db), 10 ** (-snr_db / 10)
    for name, taps in [("qpsk", reference.complex_normal(rng, 16) / 4), ("16qam", PROAKIS_C)]:
        samples, prior = received(rng, name, 90, taps, noise_var, reliability)
        assert_near_dense(name, window, samples, taps.astype("F"), noise_var, prior)


@given(
    seed=st.integers(0, 999),
    name=st.sampled_from(["bpsk", "qpsk", "8psk", "64qam", Constellation([0, 1])]),
    n=st.integers(1, 50),
    span=st.integers(1, 12),
    window=st.none() | st.tuples(st.integers(0, 9), st.integers(0, 20)),
    scale=st.sampled_from([1e-6, 1, 1e4]),
    reliability=st.sampled_from([0, 3]),
)
def test_any_size_and_scale(seed, name, n, span, window, scale, reliability):
    rng = np.random.default_rng(seed)
    taps, noise_var = (scale * reference.complex_normal(rng, span)).astype("F"), 0.2 * scale**2
    samples, prior = received(rng, name, n, taps, noise_var, reliability)
    assert_near_dense(name, window, samples, taps, noise_var, prior)


@pytest.mark.parametrize("window", ["auto", None])
def test_each_block_has_its_own_taps_and_noise(window):
    rng, equalize = np.random.default_rng(1), MMSEEqualizer("qpsk", window)
    samples, taps = reference.complex_normal(rng, 3, 7, 40), reference.complex_normal(rng, 3, 7, 4)
    noise_var, prior = 10 ** rng.uniform(-5, 0, (3, 7)), rng.normal(size=(3, 7, 74))
    together = equalize(samples, taps, noise_var, prior)
    for place in np.ndindex(3, 7):
        assert_array_equal(together[place], equalize(samples[place], taps[place], noise_var[place], prior[place]))


def test_the_default_window_follows_the_channel():
    samples, prior = received(np.random.default_rng(2), "qpsk", 60, PROAKIS_C, 0.1, 2)
    default, stated = (MMSEEqualizer("qpsk", *window)(samples, PROAKIS_C, 0.1, prior) for window in [(), [(7, 12)]])
    assert_array_equal(default, stated)


@pytest.mark.parametrize("window", ["auto", None])
def test_no_noise_and_no_channel(window):
    samples, truth = received(np.random.default_rng(3), "16qam", 60, PROAKIS_C, 0, np.inf)
    assert_array_equal(MMSEEqualizer("16qam", window)(samples, PROAKIS_C, 0, truth) < 0, truth < 0)
    assert_allclose(MMSEEqualizer("qpsk", window)(samples, 0 * PROAKIS_C, 0.1), 0, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(4), PROAKIS_C, 1), "4 samples are too few"),
        ((np.ones((2, 9)), np.ones((3, 5)), 1), "3 sets of taps do not cut 2 blocks"),
        ((np.ones(9), PROAKIS_C, -0.1), "cannot be negative"),
        ((np.ones(9), PROAKIS_C, 1j), "real number"),
        ((np.ones(9), PROAKIS_C, 1, np.zeros(18)), r"\(10,\) for 5 symbols"),
        ((np.full(9, np.nan), PROAKIS_C, 1), "samples holds NaN"),
        ((np.ones(9), [1, np.inf], 1), "taps holds a value that is infinite"),
        ((np.full(9, 1e37), PROAKIS_C, 1e-6), "too large"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(tg.InputError, match=message):
        MMSEEqualizer("qpsk")(*arguments)


@pytest.mark.parametrize("window", [7, (1, 2, 3), (-1, 4), "block"])
def test_bad_windows(window):
    with pytest.raises(tg.InputError, match="window"):
        MMSEEqualizer("qpsk", window)


@pytest.mark.parametrize("window", [(7, 12), None])
def test_widely_linear_is_the_textbooks_real_equalizer(window):
    samples, prior = received(np.random.default_rng(4), "bpsk", 40, PROAKIS_C, 0.3, 2)
    real = reference.equalize((1, -1), samples.real, PROAKIS_C, 0.3 / 2, prior, window) / 2  # 2 z / variance, not 4.
    assert_allclose(MMSEEqualizer("bpsk", window, widely_linear=True)(samples, PROAKIS_C, 0.3, prior), real, atol=1e-3)


@pytest.mark.parametrize("snr_db", [-40, 10, 29.9, 60])
@pytest.mark.parametrize("taps", [PROAKIS_C, [0.5**0.5] * 2, np.array([1, 4j, -6, -4j, 1]) / 70**0.5, [0.25] * 16])
def test_the_first_pass_stays_exact_where_the_spectrum_has_nulls(taps, snr_db):
    """There the factors are still on their way to a steady state after hundreds of symbols."""
    taps, noise_var = np.array(taps, "F"), 10 ** (-snr_db / 10)
    samples, prior = received(np.random.default_rng(5), "qpsk", 301, taps, noise_var, 0)
    channel = convolution_matrix(taps.astype(complex), 301)
    error = np.linalg.inv(channel.conj().T @ channel / noise_var + np.eye(301))  # Without priors, one serves for all.
    mse = error.diagonal().real
    unbiased = error @ channel.conj().T @ samples / noise_var / (1 - mse)
    expected = reference.demap(Constellation.of("qpsk").points, unbiased, mse / (1 - mse), prior)
    result = MMSEEqualizer("qpsk", None)(samples, taps, noise_var)
    assert_allclose(result, expected, rtol=3e-3, atol=1e-3 * np.abs(expected).mean())


def test_a_loop_over_real_symbols_is_asked_to_choose_its_filter():
    graph = tg.Graph()
    inputs = graph.input(tg.Samples, "samples"), PROAKIS_C, 0.3, graph.input(tg.LLR, "prior")
    with pytest.warns(UserWarning, match="widely_linear=True"):
        MMSEEqualizer("bpsk")(*inputs)
    with warnings.catch_warnings(action="error"):
        MMSEEqualizer("bpsk")(*inputs[:3])
        for chosen in (MMSEEqualizer("qpsk"), *(MMSEEqualizer("bpsk", widely_linear=flag) for flag in (False, True))):
            chosen(*inputs)
