import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import turbograph as tg
from tests.reference.link import complex_normal
from turbograph import blocks as tb

ARRAY = tb.LinearArray(4)
PATHS = tb.Multipath([0, 1.5], [3, 1], span=8, angles=[30, -10])


def test_taps_have_the_covariance_of_their_paths_and_users_are_independent():
    taps = tb.ChannelTaps(PATHS, 1000, array=ARRAY, users=2)(seed=0, frames=4).swapaxes(2, 3).reshape(4000, 64)
    steering = np.exp(-1j * np.pi * np.outer(np.sin(np.radians([30, -10])), np.arange(4))) / 2
    modes = np.array([np.kron(a, g) for a, g in zip(steering, PATHS.modes.T, strict=True)])
    expected = np.kron(np.eye(2), modes.T @ modes.conj())
    assert np.abs(taps.T @ taps.conj() / 4000 - expected).max() < 4 * np.abs(expected).max() / np.sqrt(4000)


def test_given_steering_vectors_stand_for_any_array():
    table = tb.SteeringVectors([-10, 30], ARRAY(np.array([-10, 30])))
    given, linear = (tb.ChannelTaps(PATHS, 3, array=array)(seed=1) for array in (table, ARRAY))
    np.testing.assert_allclose(given, linear, atol=1e-6)
    with pytest.raises(tg.InputError, match="cover -10 to 30 degrees, but not 40"):
        table(np.array([0, 40]))


def test_a_cluster_keeps_its_direction_for_a_frame_and_drift_turns_it_steadily():
    def angles(drift):
        taps = tb.ChannelTaps(tb.Clustered([0], [1], sector=40), 5, array=ARRAY, drift=drift)(seed=2, frames=300)
        return np.degrees(np.arcsin(-np.angle(taps[:, :, 1, 0, 2] / taps[:, :, 0, 0, 2]) / np.pi))

    still, steps = angles(tb.Drift()), np.diff(angles(tb.Drift(angle=0.5)))
    assert np.ptp(still, axis=1).max() < 1e-3
    assert 38 < np.abs(still).max() <= 40
    assert np.ptp(steps, axis=1).max() < 1e-3
    assert 0.45 < np.abs(steps).max() <= 0.501


def test_drifting_delays_slide_the_pulse():
    taps = tb.ChannelTaps(tb.Multipath([2], [1], span=9), 11, drift=tb.Drift(delay=0.1))(seed=3, frames=20)
    delays = np.arange(1, 3, 0.001)
    pulses = tb.RaisedCosine()(np.arange(9) - 2 - delays[:, None])
    found = delays[np.abs(taps @ pulses.T / np.linalg.norm(pulses, axis=1)).argmax(axis=-1)]
    np.testing.assert_allclose(found, 2 + (found[:, -1:] - 2) * np.arange(11) / 10, atol=2e-3)
    assert np.abs(found - 2).max() > 0.5


@pytest.mark.parametrize(("name", "microseconds"), [("gtu", 0.5), ("gra", 0.1), ("gbu", 2.41), ("ght", 1.63)])
def test_cost259_has_its_delay_spread_and_unit_energy(name, microseconds):
    paths = tb.cost259(name)
    assert np.sqrt(np.cov(paths.delays, aweights=paths.powers, ddof=0)) / 3.84 == pytest.approx(microseconds, rel=0.03)
    energy = (np.abs(tb.ChannelTaps(paths, 50, array=ARRAY)(seed=4, frames=20)) ** 2).sum(axis=(2, 3, 4))
    assert abs(energy.mean() - 1) < 4 / np.sqrt(energy.size)
    offsets = [np.diff(paths._draw_angles(np.random.default_rng(seed))[:2]) for seed in range(1000)]
    assert np.std(offsets) / np.sqrt(2) == pytest.approx(paths.angle_spread, rel=0.12)


def test_interference_is_the_chapters_covariance_and_the_noise_has_it():
    m, other = np.indices((4, 4))
    printed = 0.3 * 0.9 ** np.abs(other - m) * np.exp(-1j * np.pi * (other - m) * np.sin(np.pi / 3))
    np.testing.assert_allclose(tb.Interferers(ARRAY, 0.3, [-60])(seed=0), printed)
    drawn = tb.Interferers(ARRAY, 0.3, 6)(seed=0, frames=2)
    np.testing.assert_allclose(np.diagonal(drawn, axis1=1, axis2=2), 0.3)
    assert np.abs(drawn[0] - drawn[1]).max() > 0.03
    noise = tb.CorrelatedNoise()(np.zeros((2, 5, 4, 4000)), drawn, seed=0)
    assert np.abs((noise @ noise.conj().swapaxes(2, 3)).mean(axis=1) / 4000 - drawn).max() < 4 * 0.3 / np.sqrt(20000)


def test_interferers_fade_and_are_shadowed_within_their_sector():
    angles, powers = tb.Interferers(ARRAY, 1, 1000, sector=40)._draw(np.random.default_rng(0))
    rayleigh_db = 10 / np.log(10) * np.pi / 6**0.5
    assert np.std(10 * np.log10(powers)) == pytest.approx(np.hypot(12, rayleigh_db), rel=4 / 2000**0.5)
    assert stats.kstest(angles, stats.uniform(-40, 80).cdf).pvalue > 1e-3


def test_midambles_are_orthogonal_over_all_delays():
    shifts = np.vstack([tb.midambles(128, 4, 31)[:, delay : delay + 128] for delay in range(32)])
    np.testing.assert_allclose(shifts @ shifts.conj().T, 128 * np.eye(128), atol=1e-9)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from([(), (1,), (3,)]), st.booleans(), st.integers(1, 6), st.integers(1, 9))
def test_deframing_leaves_each_data_field_as_if_sent_alone(streams, midamble, span, length):
    rng, fields = np.random.default_rng(span), (2,) * midamble
    burst = tb.BurstFormat(complex_normal(rng, *streams, 7), length * (1 + midamble), 5, 3, midamble)
    symbols = complex_normal(rng, 3, *fields, *streams, length)
    taps, channel = complex_normal(rng, 3, *(2, *streams) * len(streams), span), tb.FIR(mimo=bool(streams))
    np.testing.assert_allclose(
        tb.Deframer(burst)(channel(tb.Framer(burst)(symbols), taps), taps), channel(symbols, taps), atol=1e-5
    )


def test_each_user_has_its_own_channel_error():
    taps = np.ones((1, 5, 3, 2, 4))
    tally = tb.ChannelMSE(per_user=True)(taps, taps * [[1], [3]]).channel_mse
    np.testing.assert_allclose(tally.total / tally.weight, [[0, 4]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tb.ChannelTaps("c1", array=ARRAY), "needs the paths' angles"),
        (lambda: tb.ChannelTaps("proakis-c", array=ARRAY), "do not fade"),
        (lambda: tb.ChannelTaps(PATHS, array="4"), "must be a LinearArray"),
        (lambda: tb.ChannelTaps(PATHS, array=np.cos)(seed=0), "steering vector"),
        (lambda: tb.ChannelTaps(PATHS, users=2), "need an array"),
        (lambda: tb.ChannelTaps(PATHS, 100, drift=tb.Drift(delay=0.1)), "leave the taps"),
        (lambda: tb.ChannelTaps(PATHS, 10**6, array=ARRAY, users=100), "limit"),
        (lambda: tb.midambles(10**5, 10**5), "limit"),
        (lambda: tb.Multipath([0, 1], [1, 1], angles=[0]), "2 delays but 1 angles"),
        (lambda: tb.cost259("gbu", span=16), "outside the span"),
        (lambda: tb.CorrelatedNoise()(np.ones((2, 5)), np.ones((2, 2)), seed=0), "singular"),
        (lambda: tb.BurstFormat([[1, 1], [1]], 4, 0), "all of one length"),
        (lambda: tb.BurstFormat([1, 1], 5, 0, midamble=True), "two equal fields"),
        (lambda: tb.SingleBlockEstimator(tb.BurstFormat([[1, 1]], 4, 0), 1), "use SpaceTimeEstimator"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(tg.InputError, match=message):
        make()


def test_a_number_of_antennas_fade_independently():
    profile = tb.Multipath([0, 1.5], [3, 1], span=8)
    taps = tb.ChannelTaps(profile, 1000, array=3, users=2)(seed=0, frames=4).reshape(4000, 48)
    expected = np.kron(np.eye(6), profile.covariance) / 3
    assert np.abs(taps.T @ taps.conj() / 4000 - expected).max() < 4 * np.abs(expected).max() / np.sqrt(4000)
