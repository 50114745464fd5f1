import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import turbograph as tg
from tests.reference import downlink as plain
from turbograph import blocks as tb
from turbograph.graphs.wcdma_downlink import wcdma_downlink

SHORT = {"span": 6, "delays": (1.5, 3.2), "powers_db": (0, -3)}


def decibels(run):
    return 10 * np.log10(run.mean("channel_mse")[0])


def assert_mean(frames, expected):
    """Each entry's mean over the frames is within five standard errors."""
    error = np.abs(frames.mean(axis=0) - expected)
    assert (error < 5 * frames.std(axis=0, ddof=1) / len(frames) ** 0.5 + 1e-6).all()


def test_proposition_1_with_mixed_factors_at_full_load():
    factors = [32, 2, 4, 8, 16, 32]
    graph = wcdma_downlink(5, slots=60, speed_kmh=700, users=6, spreading=factors, pilots=2, **SHORT)
    graph.output(estimates=graph["pilot_estimator"], received=graph["slot_covariance"], taps=graph["channel_taps"])
    run, cell, paths = graph.run(40), tb.Cell(factors, 2), tb.DownlinkTaps([1.5, 3.2], [1, 10**-0.3], 6)
    n0 = 16 / 10**0.5 * paths.peak_power
    theory = tb.downlink_covariances(cell, paths, tb.MobileFrontEnd(0.1 * n0, 0.9 * n0 * 2 / 32))
    estimates, taps = (run[name].reshape(40, 60, 12) for name in ("estimates", "taps"))
    assert_mean(run["received"].mean(axis=1), theory.sample_cov)  # (10)
    assert_mean(estimates.swapaxes(1, 2) @ estimates.conj() / 60, theory.estimate_cov)  # (11)
    assert_mean(taps.swapaxes(1, 2) @ estimates.conj() / 60, theory.channel_cov)
    assert_mean(
        tb.ConsistentCovariance(cell)(run["estimates"], run["received"]), theory.channel_cov * (1 - 32 / 64)
    )  # (13)


def test_the_centred_estimate_finds_the_fading_part_of_a_rice_channel():
    graph = wcdma_downlink(10, slots=100, speed_kmh=700, users=256, rice=20, centred=True, **SHORT)
    graph.output(found=graph["consistent_covariance"], taps=graph["channel_taps"])
    run = graph.run(30)
    fading = (run["taps"] - run["taps"].mean(axis=1, keepdims=True)).reshape(30, 100, 12)
    assert_mean(run["found"] - 0.75 * fading.swapaxes(1, 2) @ fading.conj() / 100, 0)


@pytest.mark.parametrize("estimator", ["pilot", "true-wiener", "doppler-wiener"])
def test_errors_meet_their_closed_forms(estimator):
    graph = wcdma_downlink(8, estimator=estimator, slots=30, speed_kmh=250)
    error, energy = (part[0] for part in graph.run(40)["channel_mse"])
    assert_mean(error - graph.theory["closed form"][1] * energy, 0)


def test_the_link_agrees_with_a_plain_one():
    rng, frames = np.random.default_rng(0), 24
    ber, error, _ = np.transpose([plain.link(rng, 4, slots=60) for _ in range(frames)])
    graph = wcdma_downlink(4, rank="positive", slots=60)
    run = graph.run(frames)
    scale = tb.DownlinkTaps([5, 7.7, 12.3], 10 ** np.array([0, -0.3, -0.6])).peak_power
    assert_mean(run["ber"].total[0] / run["ber"].weight[0] - ber, 0)
    assert_mean(run["channel_mse"].total[0] / scale - error, 0)


def test_one_clean_path_gives_the_textbook_ber():
    graph = wcdma_downlink(2, estimator="known", users=40, neighbour=0, rice=1e9, delays=[10], powers_db=[0], slots=600)
    # The RAKE matches the pulse a second time, which undoes the receive filter's orthogonality.
    pulse = plain.raised_cosine(np.arange(-20, 22) / 2)
    twice = np.correlate(pulse, pulse, "full")[41:]
    noise = pulse @ plain.raised_cosine(np.subtract.outer(range(42), range(42)) / 2) @ pulse * 128 / 10**0.2
    sinr = 256 * twice[0] ** 2 / (noise + 40 * 2 * np.sum(twice[2::2] ** 2))
    errors, bits = (int(part.sum()) for part in graph.run(3)["ber"])
    assert stats.binomtest(errors, bits, stats.norm.sf(sinr**0.5)).pvalue > 1e-3


@pytest.mark.parametrize("ebn0_db", [0, 16])
def test_bayes_passes_the_true_wiener_estimate_which_passes_the_papers(ebn0_db):
    bayes, true, best = (
        decibels(wcdma_downlink(ebn0_db, estimator=name, rank="positive").run(2))
        for name in ("bayes", "true-wiener", "consistent")
    )
    assert bayes + 1 < true < best - 1


@pytest.mark.parametrize(("slots", "speed_kmh", "steps"), [(15, 3, 1), (15, 250, 1), (60, 250, 10), (960, 250, 1)])
def test_bayes_beats_the_pilots_in_every_frame(slots, speed_kmh, steps):
    graph = wcdma_downlink(16, estimator="pilot", slots=slots, speed_kmh=speed_kmh, steps=steps)
    bayes = tb.DopplerBayesEstimator(tb.Cell([256]))(graph["finger_bank"], graph["slot_covariance"])
    graph.measure(bayes=tb.ChannelMSE()(graph["moving_fir.mean_taps"], bayes).channel_mse)
    run = graph.run(max(1, 240 // slots))
    assert (run["bayes"].total < run["channel_mse"].total / 2).all()


@pytest.mark.parametrize("steps", [1, 10])
def test_the_channel_moves_at_the_mobiles_speed_in_any_steps(steps):
    fading = wcdma_downlink(speed_kmh=108, steps=steps)["channel_taps"]._node.block.fading
    assert fading.doppler * 1500 * steps == pytest.approx(30 / 299_792_458 * 2e9)


@pytest.mark.parametrize("spreading", [(64, 256), (256, 16)])
def test_eb_counts_the_chips_of_the_mobile_and_of_no_other_user(spreading):
    graph = wcdma_downlink(10, users=2, spreading=spreading, neighbour=0, delays=[10], powers_db=[0])
    peak = 1 / np.sum(plain.raised_cosine(np.arange(42) / 2 - 10) ** 2)
    assert graph["mobile_front_end"]._node.block.noise_var == pytest.approx(spreading[0] / 2 * peak / 10)


@pytest.mark.parametrize("estimator", ["bayes", "delay-doppler"])
def test_a_learnt_filters_error_is_nearly_orthogonal_to_its_estimate(estimator):
    """Else another scale would be better. Without its alignment factor, `bayes` has a slope of 0.83 here."""
    graph = wcdma_downlink(0, estimator=estimator, slots=60, speed_kmh=120)
    found = graph["doppler_bayes_estimator" if estimator == "bayes" else "delay_doppler_estimator"]
    graph.output(found=found, taps=graph["moving_fir.mean_taps"])
    run = graph.run(24)
    found, taps = (run[name].reshape(24, -1) for name in ("found", "taps"))
    common, own = np.vecdot(found, taps).real, np.vecdot(found, found).real
    slope = common.sum() / own.sum()
    assert abs(slope - 1) < 0.05 + 3 * np.std(common - slope * own) / own.mean() / 24**0.5


@pytest.mark.parametrize(
    "settings", [{}, {"speed_kmh": 250, "delays": (2.06, 2.9, 6.44, 9.3, 15.81, 17.2), "powers_db": (0,) * 6}], ids=str
)
def test_the_delay_profile_closes_half_of_the_gap_from_bayes_to_the_bound(settings):
    bayes, learnt, bound = (
        decibels(wcdma_downlink(8, estimator=name, slots=120, **settings).run(4))
        for name in ("bayes", "delay-doppler", "doppler-wiener")
    )
    assert bound < learnt < (bayes + bound) / 2


def test_the_equalizer_beats_the_rake_in_a_full_cell():
    rake, mmse = (
        wcdma_downlink(20, estimator="known", detector=name, users=256, scrambling="gold").run(1).mean("ber")[0]
        for name in ("rake", "mmse")
    )
    assert mmse < rake / 5


@pytest.mark.parametrize("estimator", ["classical", "consistent", "bayes", "delay-doppler"])
def test_no_result_depends_on_the_batch(estimator):
    graph = wcdma_downlink(8, estimator=estimator, rank="gap", detector="mmse", slots=13, steps=2, **SHORT)
    whole, single = graph.run(3, batch=3), graph.run(3, batch=1)
    for name in whole.metrics:
        assert_array_equal(whole[name].total, single[name].total)


def test_the_llrs_know_their_bits_and_their_reliability():
    graph = wcdma_downlink(4, estimator="known")
    graph.output(llr=graph["demapper"], bits=graph.truth(graph["demapper"]))
    run = graph.run(3)
    assert_allclose(np.mean(1 / (1 + np.exp(np.abs(run["llr"], dtype=float)))), run.mean("ber"), rtol=0.2)
    assert np.mean((run["llr"] < 0) != run["bits"]) == run.mean("ber")[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"users": 2, "spreading": (256, 8), "code_indices": (33, 1)}, "collide in the OVSF tree"),
        ({"users": 257}, "load.* above 1"),
        ({"users": 1, "spreading": (256, 8)}, "only 1 users"),
        ({"delays": (5, 7, 20.5)}, "20.5 chips is outside the window"),
        ({"powers_db": (0, -3)}, "3 delays but 2 powers"),
        ({"slots": 41}, "too few slots.* at least 42"),
        ({"slots": 10**6}, "limit"),
        ({"span": 10**6}, "limit"),
        ({"spreading": (4,), "users": 1, "slots": 9600}, "limit"),
        ({"steps": 3}, "steps must divide"),
        ({"rank": 43}, "above the number of taps"),
        ({"neighbour": 1.5}, "neighbour must be from 0 to 1"),
        ({"speed_kmh": 1e7}, "speed_kmh must be from"),
        ({"estimator": "doppler-wiener", "rice": 3}, "Rayleigh fading only"),
        ({"estimator": "doppler-wiener", "steps": 2}, "set steps=1"),
        ({"estimator": "doppler-wiener", "slots": 2401}, "limit"),
        ({"estimator": "wiener"}, "unknown estimator"),
    ],
)
def test_bad_input_is_refused_when_the_graph_is_built(settings, message):
    with pytest.raises(tg.InputError, match=message):
        wcdma_downlink(**settings)
