import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import turbograph as tg
from tests.reference.link import complex_normal
from tests.reference.space_time import estimate, loraf
from turbograph import blocks as tb
from turbograph.blocks.estimation.subspace import Pool, Side

METHODS = ["fr", "sb", "mb-s", "mb-t", "mb-st"]
PATHS = tb.Multipath([0, 1.3, 2.1], [3, 2, 1], span=6, lead=1, angles=[-20, -20, 35])
CHIPS = tb.walsh_codes(2)


def uplink(seed=0, frames=2, blocks=6, noise_var=0.05, **channel):
    """Two spread users with random midambles, whose Gram matrix is far from diagonal."""
    rng = np.random.default_rng(seed)
    burst = tb.BurstFormat(complex_normal(rng, 2, 30), data=48, guard=5, blocks=blocks, midamble=True)
    source = tb.ChannelTaps(PATHS, blocks, array=tb.LinearArray(4), users=2, **channel)
    taps, bits = source(seed=seed, frames=frames), rng.integers(0, 2, (frames, blocks, 2, 2, 24))
    sent = tb.Spreader(2)(tb.Mapper("qpsk")(bits), CHIPS)
    cov = tb.Interferers(tb.LinearArray(4), noise_var, [50.0])(seed=0)
    samples = tb.CorrelatedNoise()(tb.FIR(tail=False, mimo=True)(tb.Framer(burst)(sent), taps), cov, seed=seed)
    soft = tb.SoftMapper("qpsk")(tb.SimulatedPrior()(bits, 0.7, seed=seed))
    return burst, source, taps, cov, samples, soft


@pytest.mark.parametrize("is_soft", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_against_the_chapters_equations(method, is_soft):
    burst, _, _, _, samples, soft = uplink()
    block = tb.SpaceTimeEstimator(burst, 6, method, 2, 3, spreading=2)
    found = block(samples, soft if is_soft else None, CHIPS).taps
    means = tb.Spreader(2)(soft.mean, CHIPS)[1] if is_soft else None
    np.testing.assert_allclose(found[1], estimate(method, burst, samples[1], 6, (2, 3), means), atol=2e-5)
    alone = block(samples[1], tg.SoftSymbols(*(part[1] for part in soft)) if is_soft else None, CHIPS).taps
    assert np.array_equal(alone, found[1])


@pytest.mark.parametrize(("noise_var", "is_weighted"), [(1e-3, True), (3, False)])
def test_checked_symbols_are_weighted_by_their_residual_in_units_of_the_noise(noise_var, is_weighted):
    burst, _, _, _, samples, soft = uplink(noise_var=noise_var)
    found = tb.SpaceTimeEstimator(burst, 6, "fr", spreading=2, check_priors=True)(samples, soft, CHIPS)
    sent = tb.Framer(burst)(tb.Spreader(2)(soft.mean, CHIPS))[0, 0].astype(complex)
    times = np.r_[5:24, 59:78, 29:54]  # What the two data fields alone reach, and then the midamble.
    matrix, received = np.hstack([row[times[:, None] - np.arange(6)] for row in sent]), samples[0, 0][:, times].T
    missed = (received - matrix @ np.linalg.lstsq(matrix, received)[0])[:38].T
    excess = np.trace(np.linalg.solve(found.noise_cov[0], missed @ missed.conj().T)).real / missed.size
    assert (excess > 4) == is_weighted
    roots = np.r_[[excess**-0.5 if is_weighted else 1] * 38, [1] * 25][:, None]
    expected = np.linalg.lstsq(roots * matrix, roots * received)[0].T
    np.testing.assert_allclose(found.taps[0, 0].reshape(4, 12), expected, atol=2e-5)


@pytest.mark.parametrize("rank", [6, "mdl"])
def test_one_antenna_and_one_user_give_the_single_antenna_estimators(rank):
    rng = np.random.default_rng(1)
    training, bits = complex_normal(rng, 60), rng.integers(0, 2, (3, 20, 200))
    flat, rows = (tb.BurstFormat(known, 100, 15, 20) for known in (training, [training]))
    taps = tb.ChannelTaps("c1", 20)(seed=1, frames=3)
    samples = tb.AWGN(0.1)(tb.FIR(tail=False)(tb.Framer(flat)(tb.Mapper("qpsk")(bits)), taps), seed=1)
    soft = tb.SoftMapper("qpsk")(tb.SimulatedPrior()(bits, 0.5, seed=1))

    found = tb.SpaceTimeEstimator(rows, 16, "fr")(samples[:, :, None], tuple(part[:, :, None] for part in soft))
    np.testing.assert_allclose(
        found.taps[:, :, 0, 0], tb.SingleBlockEstimator(flat, 16, "ls")(samples, 0.1, soft), atol=1e-5
    )
    found = tb.SpaceTimeEstimator(rows, 16, "mb-t", temporal_rank=rank)(samples[:, :, None])
    np.testing.assert_allclose(found.taps[:, :, 0, 0], tb.MultiBlockEstimator(flat, 16, rank)(samples, 0.1), atol=1e-5)


def test_the_noise_covariance_is_unbiased():
    burst, _, _, cov, samples, _ = uplink(frames=50)
    found = tb.SpaceTimeEstimator(burst, 6, "fr")(samples).noise_cov.mean(axis=0)
    assert np.abs(found - cov).max() < 4 * cov[0, 0].real / np.sqrt(50 * 6 * (25 - 12))


def test_mdl_finds_the_ranks():
    burst, _, _, _, samples, _ = uplink(blocks=40, noise_var=1e-3)
    chosen, given = (tb.SpaceTimeEstimator(burst, 6, "mb-st", *ranks)(samples).taps for ranks in [(), (2, 3)])
    np.testing.assert_allclose(chosen, given, atol=1e-6)


def test_mdl_keeps_all_directions_of_a_channel_of_full_rank():
    burst, taps = uplink()[0], complex_normal(np.random.default_rng(4), 6, 4, 2, 6)
    samples = tb.AWGN(1e-4)(tb.FIR(mimo=True)(tb.Framer(burst)(np.zeros((6, 2, 2, 24))), taps), seed=4)
    full = tb.SpaceTimeEstimator(burst, 6, "fr")(samples).taps
    for method in METHODS:
        np.testing.assert_allclose(tb.SpaceTimeEstimator(burst, 6, method)(samples).taps, full, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_the_closed_forms_hold_for_several_users_and_any_training(method):
    _, source, _, cov, _, _ = uplink(noise_var=0.01)
    source = dataclasses.replace(source, blocks=50)
    noise = complex_normal(np.random.default_rng(2), 2, 400)
    burst = tb.BurstFormat(noise + 0.7 * np.roll(noise, 1, axis=1) + 0.5 * noise[::-1], 2, 5, 50)
    taps = source(seed=2, frames=10)
    clean = tb.FIR(tail=False, mimo=True)(tb.Framer(burst)(np.zeros((10, 50, 2, 2))), taps)
    block = tb.SpaceTimeEstimator(burst, 6, method, 2, 3, channel=source if "mb" in method else None)
    errors = (np.abs(block(tb.CorrelatedNoise()(clean, cov, seed=2)).taps - taps) ** 2).sum(axis=(2, 4)).mean(axis=2)
    predicted = tb.predicted_array_mse(method, burst, source, cov)
    assert abs(errors.mean() - predicted) < 4 * errors.std() / np.sqrt(errors.size) + 0.02 * predicted  # It is a limit.


def test_the_closed_forms_count_the_unknowns_in_white_noise():
    burst, source = tb.BurstFormat(tb.midambles(31, 1, 5), 105, 5), tb.ChannelTaps(PATHS, array=tb.LinearArray(4))
    for method, unknowns in zip(METHODS, [4 * 6, 2 * (4 + 6 - 2), 6 * 2, 4 * 3, 2 * 3], strict=True):
        assert tb.predicted_array_mse(method, burst, source, 0.1 * np.eye(4)) == pytest.approx(0.1 * unknowns / 31)
    extra = 0.4 * 60 / 91 / 4  # (3.38)
    soft = tb.predicted_array_mse("mb-st", burst, source, 0.1 * np.eye(4), symbol_var=0.4)
    assert soft == pytest.approx(3 * (2 * 0.1 + 4 * extra) / 91)


def test_tracking_is_causal_and_ends_where_the_whole_frame_does():
    burst, _, _, _, samples, _ = uplink()
    tracker = tb.SpaceTimeEstimator(burst, 6, "mb-t", 2, 3, forgetting=1.0)
    tracked, changed = tracker(samples), samples.copy()
    changed[:, 4:] *= 2
    assert np.array_equal(tracker(changed).taps[:, :4], tracked.taps[:, :4])
    np.testing.assert_allclose(tracked.noise_cov[:, -1], tb.SpaceTimeEstimator(burst, 6)(samples).noise_cov)
    one = dataclasses.replace(tracker, burst=dataclasses.replace(burst, blocks=1))
    first = dataclasses.replace(one, forgetting=None)(samples[:, :1]).taps
    np.testing.assert_allclose(tracked.taps[:, :1], first, atol=1e-6)
    tracked, whole = (tb.SpaceTimeEstimator(burst, 6, "mb-s", 2, forgetting=f)(samples).taps for f in (1.0, None))
    np.testing.assert_allclose(tracked[:, -1], whole[:, -1], atol=1e-6)


@given(size=st.integers(1, 6), rank=st.integers(1, 6), forgetting=st.floats(0, 1), is_fixed=st.booleans())
def test_loraf_is_orthogonal_iteration_on_a_truncated_correlation(size, rank, forgetting, is_fixed):
    rng, rank = np.random.default_rng(size), min(rank, size)
    columns, values = complex_normal(rng, 2, 2, 5, 3, size, rank + 1).astype(complex)
    whiteners = 3 * np.eye(size) + complex_normal(rng, *((3,) if is_fixed else (2, 5, 1)), size, size)
    found = Side(rank, tracker="loraf").projected(values, whiteners, columns, Pool(forgetting))
    for frame, user in np.ndindex(2, 3):
        own = np.broadcast_to(whiteners, (2, 5, 3, size, size))[frame, :, user]
        expected = loraf(columns[frame, :, user], own, rank, forgetting) @ values[frame, :, user]
        np.testing.assert_allclose(found[frame, :, user], expected, atol=1e-4)


@pytest.mark.parametrize(("noise_var", "ranks"), [(0.01, (3, 3)), (1e-9, (4, 6)), (1e-9, (3, 5))])
def test_loraf_ends_near_the_exact_tracker_even_with_ranks_that_the_data_do_not_fill(noise_var, ranks):
    burst, _, taps, _, samples, _ = uplink(blocks=60, noise_var=noise_var)
    exact, cheap = (
        np.abs(tb.SpaceTimeEstimator(burst, 6, "mb-st", *ranks, forgetting=0.9, tracker=name)(samples).taps - taps)
        for name in ("exact", "loraf")
    )
    np.testing.assert_allclose(cheap[:, 0], exact[:, 0], atol=1e-5)
    assert np.mean(cheap[:, 20:] ** 2) < 1.1 * np.mean(exact[:, 20:] ** 2)


def test_the_running_mean_has_exponential_weights():
    values, weights = np.random.default_rng(3).normal(size=(1, 5)), 0.6 ** np.arange(5)[::-1]
    assert Pool(0.6)(values)[0, -1] == pytest.approx(np.average(values[0], weights=weights))


@pytest.mark.parametrize("forgetting", [None, 0, 0.6, 1])
def test_a_means_size_is_the_inverse_of_its_variance(forgetting):
    responses = Pool(forgetting)(np.eye(7))  # To each block alone.
    np.testing.assert_allclose(Pool(forgetting).sizes(7), 1 / np.square(np.abs(responses)).sum(axis=0))


def test_tracking_follows_drift_that_a_whole_frame_blurs():
    burst, _, taps, _, samples, _ = uplink(blocks=200, noise_var=0.01, drift=tb.Drift(0.1, 0.004))
    whole, tracked, full = (
        np.mean(np.abs(tb.SpaceTimeEstimator(burst, 6, method, 3, 3, forgetting=f)(samples).taps - taps) ** 2)
        for method, f in [("mb-st", None), ("mb-st", 0.8), ("fr", None)]
    )
    assert tracked < 0.8 * min(whole, full)


@pytest.mark.parametrize(
    ("training", "options", "message"),
    [
        (tb.midambles(11, 2, 5), {}, r"unknown taps \(12\) must not outnumber the samples .* \(11\)"),
        (tb.midambles(10, 2, 12), {}, "cannot tell 12 taps apart"),
        (tb.midambles(14, 2, 5), {"method": "sb"}, r"singular.*1 x \(14 - 12\) < 4"),
        (tb.midambles(24, 2, 5), {"spatial_rank": 5}, "spatial rank 5 is above the dimension.*4 antennas"),
        (tb.midambles(24, 2, 5), {"temporal_rank": 7}, "temporal rank 7 is above the dimension.*6 taps"),
        (tb.midambles(24, 2, 5), {"tracker": "loraf"}, "needs an MB method with forgetting"),
        (tb.midambles(24, 2, 5), {"tracker": "loraf", "forgetting": 0.9}, "give the ranks as numbers"),
        (tb.midambles(24, 2, 5), {"forgetting": 2}, "forgetting must be from 0 to 1"),
        (tb.midambles(24, 2, 5), {}, "noise covariance is singular"),
        (tb.zadoff_chu(24), {}, "a row of training for each user"),
    ],
)
def test_bad_input_is_named(training, options, message):
    with pytest.raises(tg.InputError, match=message):
        tb.SpaceTimeEstimator(tb.BurstFormat(training, 4, 5, 3), 6, **options)(np.ones((3, 4, 40)))
