"""The whole link of Ferrara, Nicoli and Spagnolini."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import turbograph as tg
from turbograph.graphs.turbo_equalizer import turbo_equalizer


@pytest.mark.parametrize(
    ("estimator", "iteration", "ebn0_db"),
    [  # Where an independent float64 simulation has a BER of 1e-3, with a sampling error of 0.06 dB.
        ("known", 1, 7.02),
        ("known", 4, 4.54),
        ("training", 4, 6.91),
        ("sb-ls", 2, 6.01),
        ("sb-m", 3, 5.22),
        ("sb-ml", 4, 4.83),
        ("mb-ml", 1, 8.31),
        ("mb-ml", 2, 5.49),
        ("mb-ml", 4, 4.69),
    ],
)
def test_bit_error_rates(estimator, iteration, ebn0_db):
    graph = turbo_equalizer(ebn0_db, estimator=estimator, equalizer="block", iterations=iteration, check_priors=False)
    tally = graph.run(320)["ber"]
    each = tally.total[-1] / tally.weight[-1]
    ours = each.std() / each.mean() / len(each) ** 0.5
    theirs = 0.06 * 0.9 * np.log(10)  # The curves fall by up to 0.9 decades for each dB.
    assert abs(np.log(each.mean() / 1e-3)) < 3 * np.hypot(ours, theirs)


def test_the_estimators_cost_what_they_do_in_that_simulation():
    """On the same fading, most of the sampling error drops out, so these points must have nearly one BER."""
    points = [("known", 7.02), ("training", 9.12), ("mb-ml", 8.31)]
    rates = [
        turbo_equalizer(ebn0_db, channel="c1", estimator=name, equalizer="block", iterations=1).run(320).mean("ber")[0]
        for name, ebn0_db in points
    ]
    assert np.log10(max(rates) / min(rates)) < 0.06 * 0.9 * 2**0.5


def test_counts_do_not_depend_on_the_batch():
    graph = turbo_equalizer(4, blocks=7, data=60, rank="mdl")
    whole, pieces = graph.run(21), graph.run(21, batch=2)
    for metric in ("ber", "channel_mse"):
        assert_array_equal(whole[metric].total, pieces[metric].total)


@pytest.mark.parametrize("channel", ["c2", "proakis-a", "proakis-b"])
@pytest.mark.parametrize("constellation", ["bpsk", "8psk", "256qam"])
def test_every_link_is_clean_at_a_high_snr(channel, constellation):
    run = turbo_equalizer(70, channel=channel, constellation=constellation, blocks=10, data=40).run(2)
    assert run.mean("ber")[-1] == 0
    assert np.all(run.mean("channel_mse") < 1e-6)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"training": 15}, "training is too short"),
        ({"estimator": "mbml"}, "did you mean 'mb-ml'"),
        ({"constellation": "bpsk", "blocks": 1, "data": 5}, "fits in 5 bits"),
        ({"data": 10**12}, "limit"),
        ({"rank": 17}, "above the number of taps"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(tg.InputError, match=message):
        turbo_equalizer(**parameters)
