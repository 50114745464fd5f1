import numpy as np
import pytest

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks import Multipath
from turbograph.graphs.space_time import space_time
from turbograph.graphs.tdd_uplink import tdd_uplink
from turbograph.graphs.turbo_mud import turbo_mud


def means(run, metric):
    """For each iteration, over frames and users."""
    total, weight = run.metrics[metric]
    return total.sum(axis=(-1, -2)) / weight.sum(axis=(-1, -2))


@pytest.mark.parametrize(
    ("options", "information", "expected"),
    [
        ({"estimator": "fr"}, 0.4, 119),
        ({}, 0.0, 3.99),
        ({}, 0.1, 62.5),
        ({}, 1.0, 0.55),
        ({"true_subspaces": True}, 0.8, 4.42),
    ],
)
def test_fig_3_5_agrees_with_an_independent_simulation(options, information, expected):
    graph = space_time(12 - 10 * np.log10(8), information=information, **options)
    errors = 1000 * graph.run(24).metrics["channel_mse"].total / 20
    assert abs(errors.mean() - expected) < 4 * errors.std() / np.sqrt(24)
    if options:
        assert 1000 * graph.theory["closed form"][1] == pytest.approx(expected, rel=0.04)


def test_soft_estimates_bring_the_turbo_receiver_near_the_known_channel():
    known, soft, training = (
        turbo_mud(-1.0, estimator=name, soft=name != "fr", iterations=3).run(4) for name in ("known", "mb-st", "fr")
    )
    assert soft.metrics["ber"].total.shape == soft.metrics["channel_mse"].total.shape == (3, 4, 4)
    assert (soft.metrics["ber"].weight == 2814).all()
    assert means(soft, "ber")[-1] < min(means(soft, "ber")[0], 1.5 * means(known, "ber")[-1])
    assert means(training, "ber")[-1] > 1.5 * means(soft, "ber")[-1]
    assert means(soft, "channel_mse")[-1] < 0.6 * means(soft, "channel_mse")[0]


def test_one_user_in_white_noise_has_the_error_rate_of_rayleigh_fading():
    flat = Multipath([0], [1], span=1, lead=0)
    graph = tdd_uplink(
        0.0, estimator="known", channel=flat, users=1, antennas=2, spreading=4, data=20, training=4, correlation=0
    )
    rates = graph.run(100).metrics["ber"].total / (30 * 40)
    assert abs(rates.mean() - (1 - np.sqrt(2 / 3)) / 2) < 4 * rates.std() / 10  # Two antennas double Eb/N0.


def test_the_uplink_runs_at_full_size_and_mb_beats_fr():
    fr, mb = (tdd_uplink(-6.0, estimator=estimator).run(1, batch=1) for estimator in ("fr", "mb-st"))
    assert means(mb, "channel_mse") < 0.3 * means(fr, "channel_mse")
    assert means(mb, "ber") < means(fr, "ber")


@pytest.mark.parametrize("make", [space_time, turbo_mud, tdd_uplink])
def test_no_result_depends_on_the_batch(make):
    graph = make(-8.0, soft=True, iterations=2, blocks=3, data=40, channel="gra", antennas=2, forgetting=0.9)
    alone, together = (graph.run(3, batch=batch).metrics for batch in (1, 3))
    assert all(np.array_equal(alone[name].total, together[name].total) for name in alone)


def test_a_standard_profile_is_sampled_at_the_graphs_chip_rate():
    paths = tdd_uplink(estimator="known", channel="etu")["channel_taps"]._node.block.profile
    assert max(paths.delays) == pytest.approx(5e-6 * 3.84e6)


def test_the_graph_knows_the_true_bits_of_the_detectors_llrs():
    graph = turbo_mud(iterations=2, blocks=2, data=20)
    graph.probe(llr=graph["detector"], bits=graph.truth(graph["detector"]))
    run = graph.run(8)
    assert np.mean((run["llr"] < 0) != run["bits"]) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": 5}, "more users than codes"),
        ({"training": 60}, "must not outnumber the samples that training alone reaches"),
        ({"spatial_rank": 5}, "above the dimension"),
        ({"correlation": 1.0}, "noise covariance is singular"),
        ({"data": 175}, "must be even"),
        ({"channel": "proakis-c"}, "paths that fade"),
        ({"channel": "hf-mid-disturbed"}, "constant in each burst: the graph turbo-equalizer"),
        ({"channel": tb.Watterson([0, 2], [1, 1], spread=0.01)}, "constant in each burst"),
        ({"channel": "gtx"}, "also has: three-paths, gtu"),
        ({"blocks": 100_000}, "limit"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(tg.InputError, match=message):
        turbo_mud(**options).run(1)
