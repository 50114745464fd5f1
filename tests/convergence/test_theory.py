"""Curves, trajectories and thresholds against what is known of them."""

import numpy as np
import pytest
from scipy.special import ndtr

import turbograph as tg
from tests.convergence import links
from turbograph.convergence import (
    TransferCurve,
    exit_chart,
    exit_curves,
    find_threshold,
    j_function,
    predict,
)
from turbograph.convergence.trajectories import measure_trajectory
from turbograph.graphs.turbo_code import turbo_code
from turbograph.graphs.turbo_equalizer import turbo_equalizer


def proakis_c(ebn0_db, iterations=4, blocks=16, data=500):
    return turbo_equalizer(
        ebn0_db,
        channel="proakis-c",
        estimator="known",
        equalizer="block",
        iterations=iterations,
        blocks=blocks,
        data=data,
    )


def long_turbo_code(ebn0_db, iterations=6, bits=20_000):
    return turbo_code(ebn0_db, bits=bits, iterations=iterations, interleaver="random")


@pytest.mark.parametrize(("prior", "bias"), [("erasure", 0), ("gaussian", 0.005)])
def test_the_area_under_a_rate_half_decoder_is_a_half(prior, bias):
    _, decoder = exit_curves(links.equalizer_link(bits=4094), frames=16, prior=prior)
    assert decoder.area == pytest.approx(0.5, abs=bias + 2 / np.sqrt(16 * 8192))


@pytest.mark.parametrize("method", ["average", "histogram"])
def test_with_perfect_priors_the_equalizer_meets_the_matched_filter_bound(method):
    equalizer, _ = exit_curves(links.equalizer_link(2.0, bits=4094), frames=16, points=2, method=method)
    energy = np.sum(np.square(links.PROAKIS_C))
    assert equalizer.ie[-1] == pytest.approx(j_function(np.sqrt(4 * energy * 10**0.2)), abs=3 / np.sqrt(16 * 8192))


@pytest.mark.parametrize(("build", "ebn0_db"), [(proakis_c, 5.5), (long_turbo_code, 0.4)])
def test_on_long_frames_the_trajectory_follows_the_curves(build, ebn0_db):
    chart = exit_chart(build(ebn0_db, 5), frames=16, points=11)
    (first, second), real = chart.curves, chart.trajectory
    assert real.back[-1] > real.back[0] + 0.25
    assert real.ie == pytest.approx(first(real.ia), abs=0.02)
    assert real.back == pytest.approx(second(real.ie), abs=0.03)
    assert first.consistency.holds
    assert second.consistency.holds


@pytest.mark.parametrize(
    ("short", "long", "start"),
    [
        (proakis_c, lambda ebn0_db: proakis_c(ebn0_db, 50, blocks=64), 4.0),
        (lambda ebn0_db: long_turbo_code(ebn0_db, bits=10_000), lambda ebn0_db: long_turbo_code(ebn0_db, 25), -0.5),
    ],
)
def test_the_threshold_is_within_three_tenths_of_a_db_of_the_waterfall(short, long, start):
    threshold = find_threshold(short, start=start, frames=16, points=11, tolerance=0.03)
    below, above = (long(threshold + step).run(2, batch=2).mean("ber")[-1] for step in (-0.3, 0.3))
    assert below > 0.05
    assert above < 1e-3


def test_the_ber_is_predicted_under_fading():
    chart = exit_chart(turbo_equalizer(5.0, estimator="known", blocks=2, data=1000), frames=48, points=11)
    assert chart.prediction.ber == pytest.approx(chart.trajectory.metrics["ber"].value, rel=0.25)


def test_a_weak_user_shows_in_the_band_and_the_prediction():
    chart = exit_chart(links.two_user_link(), frames=8)
    low, high = chart.curves[0].band()
    assert high[0] - low[0] > 0.25
    # Later iterations give both users the mean prior, and are only rough where users differ this much.
    assert chart.prediction.back[0] == pytest.approx(chart.trajectory.back[0], abs=0.03)
    assert chart.prediction.ber[0] == pytest.approx(chart.trajectory.metrics["ber"].value[0], rel=0.25)


def test_the_band_is_wide_only_under_fading():
    def width(channel):
        graph = turbo_equalizer(5.0, channel=channel, estimator="known", blocks=2, data=1000)
        low, high = exit_curves(graph, frames=32, points=2)[0].band()
        return high[-1] - low[-1]

    assert width("c1") > 0.15 > 0.06 > width("proakis-c") > 0


def test_estimators_are_ranked_by_their_curves():
    curves = {
        name: exit_curves(turbo_equalizer(4.0, estimator=name), frames=2, points=3)[0]
        for name in ("known", "mb-ml", "sb-m", "training")
    }
    assert curves["known"].ie[0] > curves["mb-ml"].ie[0] > curves["training"].ie[0]
    assert np.all(np.diff(curves["mb-ml"].metrics["channel_mse"]) < 0)
    assert not curves["training"].consistency.holds  # It takes a poor estimate for the truth.
    # SB-M starts on training alone, and does far worse with soft symbols that are all zero.
    assert curves["sb-m"].start == pytest.approx(curves["training"].ie[0], abs=1e-5)
    assert curves["sb-m"].start > curves["sb-m"].ie[0] + 0.1


def test_the_trajectory_is_the_graphs_own_run():
    graph = turbo_equalizer(4.0, blocks=4)
    real, run = measure_trajectory(graph, frames=5, seed=3), graph.run(5, seed=3)
    for metric in ("ber", "channel_mse"):
        value, low, high = real.metrics[metric]
        assert value == pytest.approx(run.mean(metric))
        assert np.all((low < value) & (value < high))


def test_all_points_share_their_frames_and_one_run_of_the_transmitter():
    calls = []

    class Counted(tg.Block):
        def compute(self, samples: tg.Samples) -> tg.Samples:
            calls.append(len(samples))
            return samples

    graph = links.repetition_link()
    graph.drive(graph["awgn"], Counted()(graph["awgn"]))
    coarse, _ = exit_curves(graph, frames=3, points=2)
    few = sum(calls)
    fine, _ = exit_curves(graph, frames=3, points=21)
    assert sum(calls) == 2 * few
    assert fine.ie == pytest.approx(np.full(21, coarse.ie[0]), abs=1e-6)  # Gray QPSK gains nothing from priors.


def line(start, end, **more):
    ia = np.linspace(0, 1, 21)
    ie = start + (end - start) * ia
    return TransferCurve("line", ia, ie, ie[None, None], frames=1, **more)


def test_straight_curves_give_a_geometric_series():
    course = predict([line(0.3, 0.8), line(0, 1)], target=0.5)
    assert course.back == pytest.approx(0.6 * (1 - 0.5 ** np.arange(1, 11)))
    assert (course.fixed_point, course.opening) == pytest.approx((0.6, 0.05), abs=1e-6)
    assert course.iterations_needed == 10
    assert not predict([line(0.3, 0.8), line(0, 1)]).is_open


def test_each_frame_follows_its_own_curves_and_its_users_share_their_mean_prior():
    ia, starts = np.linspace(0, 1, 21), np.array([[0.1, 0.3], [0.2, 0.6]])
    slopes = np.array([0.6, 0.2])
    by_frame = starts[..., None] + slopes[:, None, None] * ia
    course = predict([TransferCurve("detector", ia, by_frame.mean(axis=(0, 1)), by_frame, frames=2), line(0, 1)], 3)
    assert course.back == pytest.approx(np.cumsum(slopes ** np.arange(3)[:, None] @ starts.mean(axis=1) / 2))


def test_the_predicted_ber_goes_on_below_what_was_counted():
    sigma = np.linspace(0, 4, 21)
    ia, exact = j_function(sigma), lambda sigma: ndtr(-np.sqrt(5) * sigma / 2)
    ia[-1], counted = 1, np.round(exact(sigma), 5)
    decoder = TransferCurve("decoder", ia, ia, ia[None, None], 1, metrics={"ber": counted}, trials=10**5)
    level = j_function(4.3)
    assert predict([line(level, level), decoder], 1).ber == pytest.approx([exact(4.3)], rel=0.25)


@pytest.mark.parametrize("iterations", [None, 1])
def test_the_threshold_of_a_repetition_code_is_its_closed_form(iterations):
    found = find_threshold(links.repetition_link, frames=20, target=j_function(4), within=iterations)
    assert found == pytest.approx(10 * np.log10(3), abs=0.1)  # The other two copies give sigma^2 = 16 Eb/N0 / 3.


def test_a_tunnel_that_never_opens_is_reported():
    with pytest.raises(tg.InputError, match="still closed at 50 dB"):
        find_threshold(lambda ebn0_db: links.repetition_link(0.0), start=45, frames=1, points=3)
