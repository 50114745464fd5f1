import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

import turbograph as tg
from tests.reference import downlink as plain
from tests.reference.link import complex_normal
from turbograph import blocks as tb
from turbograph.blocks.estimation.shrinkage import Spikes
from turbograph.blocks.estimation.two_sided import shrink_taps
from turbograph.blocks.estimation.wiener import rank_by_rule

CELL = tb.Cell([256] * 51)


def random_covariances(rng, *shape):
    root = complex_normal(rng, *shape, 2 * shape[-1])
    return root @ root.conj().swapaxes(-1, -2)


@given(seed=st.integers(0, 99), span=st.integers(2, 6), rank=st.integers(1, 4))
def test_wiener_estimates_against_the_papers_formulas(seed, span, rank):
    rng = np.random.default_rng(seed)
    estimates, received = complex_normal(rng, 2, 30, 2, span), 40 * random_covariances(rng, 2, 30, 2 * span)
    rows = estimates[1].reshape(30, -1)
    scatter = rows.T @ rows.conj() / 30
    classical = scatter - np.linalg.eigvalsh(scatter)[0] * np.eye(2 * span)
    assert_allclose(tb.ClassicalCovariance()(estimates)[1], classical, atol=1e-5)
    consistent = tb.ConsistentCovariance(CELL)(estimates, received)
    assert_allclose(consistent[1], scatter - received[1].mean(axis=0) / 1024, atol=1e-5)

    def estimate(rank):
        return tb.WienerEstimator(rank)(estimates, consistent).taps[1].reshape(30, -1)

    assert_allclose(estimate("full"), (consistent[1] @ np.linalg.solve(scatter, rows.T)).T, atol=1e-4)
    assert_allclose(estimate(rank), plain.wiener(rows, consistent[1], rank), atol=1e-4)
    assert_array_equal(estimate("positive"), estimate(max(1, int(np.sum(np.linalg.eigvalsh(consistent[1]) > 0)))))


def test_rank_rules():
    falling = np.array([[9, 8, 1, 0.9, -0.5, -4], [9, 4, 2, 0.01, -0.5, -4], [9, 1, 0.9, 0.8, 0.7, 1e-17]])
    assert_array_equal(rank_by_rule("gap", falling), [2, 3, 1])
    assert_array_equal(rank_by_rule("positive", falling), [4, 4, 5])
    assert rank_by_rule("gap", np.array([2.0, 1, 0, 0])) == 2


def test_the_centred_estimate_is_the_mean_plus_the_estimate_of_the_rest():
    rng = np.random.default_rng(0)
    estimates, covariance = complex_normal(rng, 50, 2, 3) + 3, random_covariances(rng, 6)
    mean = estimates.mean(axis=0)
    expected = mean + tb.WienerEstimator(2)(estimates - mean, covariance).taps
    assert_allclose(tb.WienerEstimator(2, centred=True)(estimates, covariance).taps, expected, atol=1e-4)
    assert_allclose(tb.ClassicalCovariance(True)(estimates), tb.ClassicalCovariance()(estimates - mean), atol=1e-5)


def test_combiners_against_dense_algebra():
    rng = np.random.default_rng(1)
    fingers, taps, received = (
        complex_normal(rng, 5, 10, 2, 4),
        complex_normal(rng, 5, 2, 4),
        random_covariances(rng, 5, 8),
    )
    for slot in range(5):
        h, data = taps[slot].ravel(), fingers[slot, 4:].reshape(6, 8)
        loaded = received[slot] + 0.01 * received[slot].diagonal().mean() * np.eye(8)
        for found, weights in [
            (tb.Rake(CELL)(fingers, taps), h),
            (tb.ChipEqualizer(CELL)(fingers, taps, received), np.linalg.solve(loaded, h)),
        ]:
            assert_allclose(found.symbols[slot], data @ weights.conj() / np.vdot(weights, h), atol=1e-4)


def test_the_rake_measures_its_noise():
    rng = np.random.default_rng(2)
    taps = complex_normal(rng, 1000, 2, 4)
    noise = tb.AWGN(0.3)(np.zeros((1000, 10, 2, 4)), seed=0)
    combined = tb.Rake(CELL)(taps[:, None] * plain.PILOT + noise, taps)
    assert_allclose(combined.noise_var, 0.3 / np.sum(np.abs(taps) ** 2, axis=(1, 2)), rtol=4 / 3000**0.5)


def test_silence_gives_zeros():
    fingers, received = np.zeros((9, 10, 2, 3)), np.zeros((9, 6, 6))
    taps = tb.DopplerBayesEstimator(CELL)(fingers, received)
    assert not taps.any()
    assert not tb.WienerEstimator("gap")(taps, received[0]).taps.any()
    for combined in (tb.Rake(CELL)(fingers, taps), tb.ChipEqualizer(CELL)(fingers, taps, received)):
        assert not tb.Demapper("qpsk")(*combined).any()


@pytest.mark.parametrize(("count", "size"), [(200, 50), (40, 120)])
def test_shrinkage_is_as_good_as_the_best_gains_for_the_sample_eigenvectors(count, size):
    rng, powers = np.random.default_rng(0), np.array([4.0, 9, 30])
    signal = np.zeros((20, count, size), complex)
    signal[..., :3] = np.linalg.qr(complex_normal(rng, 20, count, 3))[0] * np.sqrt(powers * count)
    noisy = tb.AWGN(1.0)(signal, seed=1).astype(complex)
    left, _, right = np.linalg.svd(noisy, full_matrices=False)
    best = np.einsum("fmk,fmn,fkn->fk", left[..., :3].conj(), signal, right[:, :3].conj(), optimize=True).real
    oracle = np.sum(np.abs(signal) ** 2) - np.sum(best**2)
    white = np.broadcast_to(np.eye(size), (20, 1, 1, size, size))
    shrunk = shrink_taps(noisy[:, :, None, None], white, np.inf).taps[:, :, 0, 0]
    assert np.sum(np.abs(shrunk - signal) ** 2) == pytest.approx(oracle, rel=0.02)


@pytest.mark.parametrize(("count", "size"), [(120, 40), (40, 80)])
def test_a_spikes_power_and_alignment(count, size):
    signal = np.zeros((30, count, size))
    signal[..., 0] = 5**0.5
    noisy = tb.AWGN(1.0)(signal, seed=2).astype(complex)
    values, vectors = np.linalg.eigh(noisy.conj().swapaxes(1, 2) @ noisy / count)
    power, alignment = (part[:, -1] for part in Spikes.of(values, count))
    for error in (power - 5, alignment - np.abs(vectors[:, 0, -1]) ** 2):
        assert abs(error.mean()) < 4 * error.std() / 30**0.5


def test_no_other_scale_improves_bayes_on_a_weak_path():
    """The error of an MMSE estimate is orthogonal to it, though the path's direction is found only roughly."""
    rng = np.random.default_rng(4)
    taps = complex_normal(rng, 60, 60, 1, 1) * complex_normal(rng, 60, 1, 2, 21) * (2 / 42) ** 0.5
    fingers = taps[:, :, None] * plain.PILOT + 2 * complex_normal(rng, 60, 60, 10, 2, 21)
    found = tb.DopplerBayesEstimator(CELL)(fingers, np.broadcast_to(1024 * np.eye(42), (60, 60, 42, 42)))
    assert np.vdot(found, taps).real / np.vdot(found, found).real == pytest.approx(1, abs=0.15)


@given(slots=st.integers(1, 7), span=st.integers(1, 3), doppler=st.floats(0, 0.4), is_flat=st.booleans())
def test_the_doppler_wiener_filter_is_the_dense_one(slots, span, doppler, is_flat):
    rng = np.random.default_rng(slots)
    paths, noise = complex_normal(rng, 2 * span, 2), complex_normal(rng, 2 * span, 4 * span)
    channel, error, estimates = paths @ paths.conj().T, noise @ noise.conj().T, complex_normal(rng, slots, 2, span)
    turns = doppler * np.subtract.outer(range(slots), range(slots))
    prior = np.kron(np.sinc(2 * turns) if is_flat else j0(2 * np.pi * turns), channel)
    dense = prior @ np.linalg.inv(prior + np.kron(np.eye(slots), error))
    wiener = tb.DopplerWienerEstimator(tb.Fading(doppler, "flat" if is_flat else "jakes"), slots)
    assert_allclose(wiener(estimates, channel, channel + error).ravel(), dense @ estimates.ravel(), atol=1e-5)
    assert wiener._mse(channel, channel + error) == pytest.approx(1 - np.trace(dense @ prior) / np.trace(prior))


@pytest.mark.parametrize("kind", [tb.DopplerBayesEstimator, tb.DelayDopplerEstimator])
def test_learnt_filters_do_not_depend_on_the_signals_scale(kind):
    rng = np.random.default_rng(3)
    fingers = complex_normal(rng, 20, 10, 2, 3) + complex_normal(rng, 2, 3)
    received = np.broadcast_to(256 * np.eye(6), (20, 6, 6))
    bayes = kind(CELL)
    assert_allclose(bayes(1e-6j * fingers, 1e-12 * received), 1e-6j * bayes(fingers, received), atol=1e-11)


ESTIMATES = np.ones((5, 2, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.ClassicalCovariance()(ESTIMATES), "too few slots.* at least 6, but there are 5"),
        (lambda: tb.WienerEstimator(centred=True)(np.ones((6, 2, 3)), np.eye(6)), "at least 7"),
        (lambda: tb.WienerEstimator(7)(ESTIMATES, np.eye(6), np.eye(6)), "above the number of taps"),
        (lambda: tb.WienerEstimator()(ESTIMATES, np.eye(5), np.eye(6)), r"must end in \(6, 6\)"),
        (lambda: tb.WienerEstimator("postive"), "did you mean 'positive'"),
        (lambda: tb.ConsistentCovariance(CELL)(ESTIMATES, np.eye(6)), "sample_cov is shaped"),
        (lambda: tb.Rake(CELL)(np.ones((5, 9, 2, 3)), ESTIMATES), "fingers must be shaped"),
        (lambda: tb.Rake(CELL)(np.ones((4, 10, 2, 3)), ESTIMATES), "taps is shaped"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()
