"""The MIMO-OFDM link: its level of noise, its two domains, its gains and its parts."""

from typing import NamedTuple

import numpy as np
import pytest

import turbograph as tg
from turbograph import blocks as tb
from turbograph.cli import main
from turbograph.graphs.mimo_ofdm import mimo_ofdm
from turbograph.graphs.parts import check_part

SMALL = {"tx_antennas": 2, "antennas": 2, "carriers": 24, "symbols": 7, "iterations": 3}


@pytest.mark.parametrize("antennas", [1, 2])
def test_uncoded_qpsk_has_the_error_rate_of_rayleigh_fading(antennas):
    """Maximal-ratio combining, from Proakis. The band is narrow, where the pulse has more gain than on average."""
    options = {"tx_antennas": 1, "antennas": antennas, "carriers": 8, "symbols": 2, "slots": 400, "iterations": 1}
    run = mimo_ofdm(5, estimator="known", code="none", constellation="qpsk", **options).run(100)
    snr = 10**0.5 / antennas
    one = (1 - np.sqrt(snr / (1 + snr))) / 2
    rates = (run["ber"].total / run["ber"].weight).ravel()
    assert rates.mean() == pytest.approx(one if antennas == 1 else one**2 * (3 - 2 * one), abs=3.5 * rates.std() / 10)


def test_both_domains_give_the_same_errors():
    time, frequency = (mimo_ofdm(10, domain=domain, **SMALL).run(16) for domain in ("time", "frequency"))
    assert time["ber"].total.sum() > 500
    np.testing.assert_allclose(time.mean("ber"), frequency.mean("ber"), rtol=0.01)
    np.testing.assert_allclose(time.mean("channel_mse"), frequency.mean("channel_mse"), rtol=0.01)


def test_iterations_soft_symbols_and_ep_each_gain_on_the_same_frames():
    pilots, soft, ep = (
        mimo_ofdm(9, estimator=estimator, detector=detector).run(48)
        for estimator, detector in [("pilots", "mmse"), ("soft", "mmse"), ("pilots", "ep")]
    )
    assert pilots.mean("fer")[-1] < pilots.mean("fer")[0] / 2
    assert np.ptp(pilots.mean("channel_mse")) == 0
    assert soft.mean("channel_mse")[-1] < pilots.mean("channel_mse")[-1] / 3
    assert max(soft.mean("ber")[-1], ep.mean("ber")[-1]) < pilots.mean("ber")[-1]


@pytest.mark.parametrize("options", [SMALL, SMALL | {"tx_antennas": 1, "antennas": 1, "pilot_spacing": 3, "slots": 2}])
def test_there_are_no_errors_at_a_high_snr(options):
    assert not mimo_ofdm(80, channel="tdl-d", constellation="256qam", **options).run(8).mean("ber").any()


@pytest.mark.parametrize(("antennas", "constellation"), [(1, "8psk"), (2, "16qam")])
def test_the_map_detector_is_at_least_as_good_as_the_linear_one(antennas, constellation):
    options = SMALL | {"tx_antennas": antennas, "antennas": antennas, "estimator": "known", "code": "none"}
    options["constellation"] = constellation
    linear, exact = (mimo_ofdm(12, detector=name, **options).run(16).mean("ber")[0] for name in ("mmse", "map"))
    assert exact == pytest.approx(linear, rel=0.01) if antennas == 1 else 0 < exact < 0.9 * linear


def test_a_short_prefix_warns_and_its_interference_is_counted_as_noise():
    with pytest.warns(UserWarning, match="11 taps needs a prefix of 10 samples or more, but it has 1"):
        graph = mimo_ofdm(80, prefix=1, **SMALL)
    run = graph.run(16)
    assert 1e-5 < run.mean("channel_mse")[-1] < 1e-2
    assert run.mean("fer")[-1] < 0.3


@pytest.mark.filterwarnings("ignore:.*needs a prefix")
@pytest.mark.parametrize(("tx_antennas", "antennas"), [(1, 2), (2, 1)])
def test_the_receivers_noise_variance_is_what_a_short_prefix_leaves(tx_antennas, antennas):
    sizes = {"tx_antennas": tx_antennas, "antennas": antennas, "carriers": 24, "slots": 50, "iterations": 1}
    graph = mimo_ofdm(80, prefix=1, estimator="known", code="none", constellation="qpsk", **sizes)
    detector, grid = graph["detector"]._node, graph["grid_framer"]._node.block.grid
    graph.output(heard=graph["awgn"], meant=tb.GridChannel(grid)(graph["grid_framer"], graph["frequency_response"]))
    run = graph.run(8)
    left = np.abs(run["heard"] - run["meant"])[..., 1:, :] ** 2  # The first symbol follows silence.
    assert left.mean() == pytest.approx(detector.constants["noise_var"], rel=4 / 400**0.5)


def test_a_sweep_warns_of_a_short_prefix_once(tmp_path):
    options = [f"--set={name}={value}" for name, value in (SMALL | {"prefix": 1}).items()]
    with pytest.warns(UserWarning, match="prefix is too short") as caught:
        main(["run", "mimo-ofdm", "--ebn0=9,10", "--frames=2", "--workers=1", "--quiet", f"--out={tmp_path}", *options])
    assert len(caught) == 1


class Estimate(NamedTuple):
    taps: tg.Taps
    noise_cov: tg.Values


class NearestPilot(tg.Block):
    grid: tb.ResourceGrid

    def compute(self, samples: tg.Samples, noise_var: tg.Values) -> Estimate:
        pilots, responses = self.grid.known[:, self.grid.pilot_symbols[0]], []
        for own in pilots:
            (places,) = np.nonzero(own)
            nearest = places[np.abs(np.arange(len(own))[:, None] - places).argmin(axis=1)]
            responses.append(samples[..., self.grid.pilot_symbols[0], nearest] / own[nearest])
        white = (2e-3 + 2 * np.mean(noise_var)) * np.eye(samples.shape[-3])
        return Estimate(np.stack(responses, axis=-2), np.broadcast_to(white, (*samples.shape[:2], *white.shape)))


def test_an_estimator_of_ones_own_is_checked_and_runs():
    assert check_part("estimator", NearestPilot)[-1] == "treats each frame by itself"
    assert not mimo_ofdm(30, estimator=NearestPilot, constellation="qpsk", **SMALL).run(4).mean("ber")[-1]


def test_exit_draws_its_chart(tmp_path):
    options = [f"--set={name}={value}" for name, value in SMALL.items()]
    command = ["exit", "mimo-ofdm", "--frames=4", "--points=3", "--workers=1", "--quiet", f"--out={tmp_path}"]
    assert main([*command, *options]) == 0
    assert (tmp_path / "exit.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prefix": 4, "domain": "frequency"}, "needs a prefix of 10 samples or more, but it has 4.*domain=time"),
        ({"pilot_spacing": 12}, "pilots are too sparse"),
        ({"carriers": 12}, r"0\.1\d% of its power unknown, where 0\.1% is allowed.*narrow band"),
        ({"delay_spread_ns": 3000, "tx_antennas": 1, "pilot_spacing": 4}, "use a pilot_spacing of 1$"),
        ({"symbols": 1}, "the grid has no data"),
        ({"pilot_symbols": 15}, "14 symbols cannot have 15 pilot_symbols"),
        ({"delay_spread_ns": 1e4}, "191 taps needs an fft_size of 191"),
        ({"channel": "proakis-b"}, "a profile that fades"),
        ({"channel": tb.Watterson([0, 2], [1, 1], spread=1e-4)}, "constant in each slot"),
        ({"channel": "hf-mid-disturbed"}, "constant in each slot: the graph turbo-equalizer"),
        ({"estimator": "bayes"}, "needs the field 'burst'"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(tg.InputError, match=message):
        mimo_ofdm(**options)
