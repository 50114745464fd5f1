"""What each receiver gains in the ready links, against the papers' methods on the same frames."""

import itertools

import pytest
from numpy.testing import assert_array_equal
from scipy.special import erfc

import turbograph as tg
from turbograph.convergence import exit_chart
from turbograph.graphs.space_time import space_time
from turbograph.graphs.tdd_uplink import tdd_uplink
from turbograph.graphs.turbo_equalizer import turbo_equalizer
from turbograph.graphs.turbo_mud import turbo_mud


def each_frame(graph, frames, metric="ber"):
    """(iterations, frames)"""
    total = graph.run(frames)[metric].total
    return total.reshape(*total.shape[:2], -1).sum(axis=-1)


def assert_at_most(ours, share, theirs):
    """By two standard errors of the paired differences."""
    margin = share * theirs - ours
    assert margin.mean() > 2 * margin.std() / len(margin) ** 0.5


@pytest.mark.parametrize(("constellation", "ebn0_db"), [("qpsk", 5), ("16qam", 12)])
def test_ep_passes_where_the_linear_equalizer_is_stuck(constellation, ebn0_db):
    """An independent simulation has a BER of 1e-4 here. Errors come about two at a time."""
    linear, ep = (
        turbo_equalizer(
            ebn0_db, channel="proakis-c", estimator="known", equalizer=name, constellation=constellation, iterations=10
        )
        for name in ("block", "ep")
    )
    tally = ep.run(16)["ber"]
    expected = 1e-4 * tally.weight[-1].sum()
    assert tally.total[-1].sum() < expected + 3 * (2 * expected) ** 0.5
    assert linear.run(4).mean("ber")[-1] > 1e-2


def test_the_floor_keeps_ep_from_losing_what_it_has_found():
    """With a floor of 1e-8, these frames end at a BER of 0.1, after 5e-4 in the fourth iteration."""
    assert (
        turbo_equalizer(
            22,
            channel="proakis-c",
            estimator="known",
            equalizer="ep",
            constellation="64qam",
            iterations=12,
            blocks=8,
            check_priors=False,
        )
        .run(8)
        .mean("ber")[-1]
        < 1e-4
    )


def test_the_equalizers_rank_as_their_cost():
    names = ["map", "ep", "block", "average"]
    errors = [
        each_frame(turbo_equalizer(4, channel="proakis-b", estimator="known", equalizer=name, iterations=2), 8)[-1]
        for name in names
    ]
    for better, worse in itertools.pairwise(errors):
        assert_at_most(better, 1, worse)


def test_the_precoder_passes_below_the_floor_of_the_code():
    plain, precoded = (
        turbo_equalizer(3, channel="proakis-a", estimator="known", equalizer="block", iterations=10, precoder=p)
        for p in (False, True)
    )
    floor = erfc((5 * 10**0.3 / 2) ** 0.5) / 2  # The nearest code word alone, without interference.
    assert plain.run(8).mean("ber")[-1] > floor
    assert precoded.run(8).mean("ber")[-1] < floor / 10
    ends = [
        exit_chart(graph, frames=2, points=3, check_consistency=False).curves[0].ie[-1] for graph in (plain, precoded)
    ]
    assert ends[0] < 0.8 < 0.999 < ends[1]


def test_bayes_on_c2():
    paper, ours = (
        each_frame(turbo_equalizer(5, channel="c2", estimator=name, equalizer="block"), 128)
        for name in ("mb-ml", "bayes")
    )
    assert_at_most(ours[1], 0.8, paper[1])
    assert_at_most(ours[3], 1.05, paper[3])


def test_bayes_in_the_setting_of_nicolis_figure():
    def mse(estimator, information, soft=True):
        return each_frame(space_time(3, estimator=estimator, soft=soft, information=information), 8, "channel_mse")[0]

    ours = {information: mse("bayes", information) for information in (0.1, 0.4, 1)}
    for errors in ours.values():
        assert_at_most(errors, 1, mse("bayes", 0, soft=False))
    assert_at_most(mse("bayes", 0, soft=False), 1, mse("mb-st", 0, soft=False))
    for information in (0.1, 0.4):
        assert_at_most(ours[information], 10**-0.9, mse("mb-st", information))


def test_bayes_and_ep_in_turbo_mud():
    paper, bayes, both = (
        each_frame(turbo_mud(0, estimator=estimator, detector=detector, iterations=2), 24)[-1]
        for estimator, detector in [("mb-st", "block"), ("bayes", "block"), ("bayes", "ep")]
    )
    assert_at_most(bayes, 1, paper)
    assert_at_most(both, 1, bayes)


def test_bayes_in_tdd_uplink():
    small = {"users": 4, "antennas": 4, "blocks": 10, "data": 8, "detector": "ep"}
    paper, ours = (
        each_frame(tdd_uplink(-3, estimator=name, **small), 6, "channel_mse")[0] for name in ("mb-st", "bayes")
    )
    assert_at_most(ours, 1, paper)


def test_bayes_needs_less_training_than_there_are_taps():
    assert (
        turbo_equalizer(7, channel="c2", estimator="bayes", equalizer="block", training=8).run(4).mean("ber")[-1] < 1e-3
    )


def test_counts_do_not_depend_on_the_batch():
    graph = turbo_mud(0, estimator="bayes", detector="ep", iterations=2, blocks=5, data=20)
    whole, pieces = graph.run(7), graph.run(7, batch=2)
    for metric in ("ber", "channel_mse"):
        assert_array_equal(whole[metric].total, pieces[metric].total)


@pytest.mark.parametrize("graph", [turbo_equalizer, turbo_mud])
def test_bayes_and_its_detector_are_not_told_the_noise(graph):
    nodes = graph(estimator="bayes")._nodes.values()
    listeners = [node for node in nodes if node.scope and "samples" in node.inputs]
    assert {"deframer"} < {node.name for node in listeners}
    assert {port for node in listeners for port in node.constants} <= {"chips"}
    assert all(wire._node.scope for node in listeners for port, wire in node.inputs.items() if "noise" in port)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: turbo_equalizer(equalizer="map").run(1), "1073741824 states"),
        (lambda: turbo_equalizer(precoder="yes"), "True or False"),
        (lambda: turbo_mud(estimator="bayes", tracker="loraf"), "needs a forgetting factor"),
        (lambda: turbo_mud(estimator="bayes", forgetting=0.9), "whole frame"),
        (lambda: space_time(estimator="bayes", blocks=1, training=4), "at least the antennas"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(tg.InputError, match=message):
        make()
