"""The estimator that is told nothing: its weighted fit against dense algebra, and its claims against the truth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import convolution_matrix

import turbograph as tg
from tests.reference.link import complex_normal
from turbograph import blocks as tb
from turbograph.blocks.estimation.two_sided import Shrunk, shrink_taps
from turbograph.blocks.estimation.weighted import weighted_equations, weighted_fit

BURST = tb.BurstFormat(tb.zadoff_chu(31, prefix=15), 100, guard=15, blocks=20)
ESTIMATOR = tb.BayesEstimator(BURST, 16)


def received(noise_var, frames, information=0.5):
    bits = tb.RandomBits(4000)(seed=0, frames=frames).reshape(frames, 20, -1)
    taps = tb.ChannelTaps("c2", 20)(seed=0, frames=frames)
    samples = tb.AWGN(noise_var)(tb.FIR(tail=False)(tb.Framer(BURST)(tb.Mapper("qpsk")(bits)), taps), seed=0)
    return samples, tb.SoftMapper("qpsk")(tb.SimulatedPrior()(bits, information, seed=0)), taps


@given(st.integers(1, 3), st.integers(1, 3), st.integers(1, 7), st.integers(1, 30))
def test_weighted_equations_against_dense_algebra(branches, streams, span, count):
    rng, length = np.random.default_rng(count), count + span - 1
    samples, mean = complex_normal(rng, 2, branches, count), complex_normal(rng, 2, streams, length)
    variance, powers = rng.random((2, streams, length)), 3 * rng.random((2, branches, streams, span))
    symbols = tg.SoftSymbols(mean.astype("F"), variance.astype("f"))
    ours = weighted_equations(samples.astype("F"), symbols, powers.astype("f"))
    for block, branch in np.ndindex(2, branches):
        known, unknown = (
            np.hstack([convolution_matrix(x, span, "full")[span - 1 : length] for x in part[block]])
            for part in (mean, variance)
        )
        weighted = known.conj().T / (1 + unknown @ powers[block, branch].ravel())
        assert_allclose(ours.gram[block, branch], weighted @ known, atol=1e-4)
        assert_allclose(ours.matched[block, branch, 0], weighted @ samples[block, branch], atol=1e-4)


def test_the_weighted_fits_error_is_the_mean_over_blocks_of_uneven_strength():
    mean, strengths = complex_normal(np.random.default_rng(0), 30), np.array([0.1, 3, 40])
    known = tg.SoftSymbols(np.tile(mean.astype("F"), (1, 3, 1, 1)), np.full((1, 3, 1, 30), 0.5, "f"))
    first = Shrunk(np.sqrt(strengths / 4).reshape(1, 3, 1, 1, 1) * np.ones(4), np.zeros((1, 1, 1, 1)))
    _, errors = weighted_fit(np.zeros((1, 3, 1, 27), "F"), known, first)
    matrix = convolution_matrix(mean, 4, "valid")
    assert_allclose(errors[0, 0, 0], np.mean(1 + 0.5 * strengths) * np.linalg.inv(matrix.conj().T @ matrix), atol=1e-5)


def test_one_branch_is_shrunk_by_the_rule_for_singular_values():
    rng = np.random.default_rng(0)
    noisy = complex_normal(rng, 20, 3) @ complex_normal(rng, 3, 16) + complex_normal(rng, 20, 16)
    ours = shrink_taps(noisy.reshape(1, 20, 1, 1, 16), np.eye(16).reshape(1, 1, 1, 16, 16), np.inf).taps
    left, values, right = np.linalg.svd(noisy / 20**0.5, full_matrices=False)
    ratio = 16 / 20  # Gavish and Donoho's shrinker for the squared error.
    kept = np.sqrt(np.abs((values**2 - ratio - 1) ** 2 - 4 * ratio)) / values * (values > 1 + ratio**0.5)
    assert_allclose(ours.reshape(20, 16), 20**0.5 * (left * kept) @ right, atol=1e-9)


@pytest.mark.parametrize("noise_var", [0.03, 1.0])
@pytest.mark.parametrize("is_soft", [False, True])
def test_the_noise_is_what_the_estimated_taps_leave(noise_var, is_soft):
    samples, symbols, taps = received(noise_var, frames=16)
    found = ESTIMATOR(samples, symbols if is_soft else None)
    error = np.square(np.abs(found.taps - taps)).sum(axis=-1).mean()
    sampling = 3 * noise_var / (16 * 20 * 30) ** 0.5
    assert abs(found.noise_var.mean() - noise_var - error) < sampling + 0.25 * error
    assert error > 4 * sampling  # Or this would pass with the error left out.
    assert found.noise_cov is None


@pytest.mark.parametrize("amplitude", [1, 2])
def test_at_an_array_the_noise_holds_the_errors_of_all_users_at_their_chips_power(amplitude):
    burst, chips = tb.BurstFormat(tb.midambles(40, 4, 5), 16, 5, 20), amplitude * tb.walsh_codes(4)
    taps = complex_normal(np.random.default_rng(0), 8, 20, 2, 4, 6)
    symbols = tb.Mapper("qpsk")(np.random.default_rng(1).integers(2, size=(8, 20, 4, 8)))
    clean = tb.FIR(tail=False, mimo=True)(tb.Framer(burst)(tb.Spreader(4)(symbols, chips)), taps)
    found = tb.BayesEstimator(burst, 6, spreading=4)(tb.AWGN(0.01)(clean, seed=0), None, chips)
    error = amplitude**2 * np.square(np.abs(found.taps - taps)).sum(axis=(-2, -1)).mean()
    assert np.diagonal(found.noise_cov, axis1=1, axis2=2).real.mean() - 0.01 == pytest.approx(error, rel=0.15)


def test_scale_and_batch_change_nothing():
    samples, symbols, _ = received(0.3, frames=3)
    together = ESTIMATOR(samples, symbols)
    alone = ESTIMATOR(samples[1], tg.SoftSymbols(symbols.mean[1], symbols.variance[1]))
    assert_array_equal(alone.taps, together.taps[1])
    assert_array_equal(alone.noise_var, together.noise_var[1])
    for scale in (1e-12, 1e12):
        scaled = ESTIMATOR(samples * scale, symbols)
        assert_allclose(scaled.taps / scale, together.taps, atol=1e-4)
        assert_allclose(scaled.noise_var / scale**2, together.noise_var, rtol=1e-4)


def test_silence_gives_no_taps():
    found = ESTIMATOR(np.zeros((20, BURST.length)))
    assert_array_equal(found.taps, 0)
    assert found.noise_var < 1e-30


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tb.BayesEstimator(BURST, 40), "training is too short"),
        (lambda: tb.BayesEstimator(BURST, 16, spreading=2), "use midambles"),
        (lambda: tb.BayesEstimator(tb.BurstFormat(tb.zadoff_chu(16), 9, 15), 16), r"too short.*\(16 - 16\) < 1"),
        (lambda: tb.BayesEstimator(tb.BurstFormat([0] * 40, 9, 15), 16), "cannot tell 16 taps apart"),
        (lambda: ESTIMATOR(np.ones((19, 161))), r"shaped \(..., 20, 146 or more\)"),
        (lambda: ESTIMATOR(np.ones((20, 161)), (np.ones((20, 99)), np.ones((20, 99)))), "symbols is shaped"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(tg.InputError, match=message):
        make()
