import numpy as np
import pytest
from scipy.stats import norm

import turbograph as tg
from tests.reference import cdma as plain
from tests.reference.link import complex_normal
from turbograph import blocks as tb
from turbograph.convergence import exit_chart
from turbograph.experiments import reproduce
from turbograph.graphs.mimo_cdma import mimo_cdma

SMALL = {"users": 2, "symbols": 60, "training": 10}


def test_taps_have_the_stated_energy_and_a_users_antennas_share_its_delays():
    channel = tb.AsynchronousTaps(2, tx_antennas=2, antennas=3, user_powers_db=[0, 10])
    taps = channel(seed=0, frames=400).reshape(400, 3, 2, 2, 2, 16)
    energy = np.square(np.abs(taps)).sum(axis=(2, 5)).transpose(2, 0, 1, 3).reshape(2, -1) * 15
    np.testing.assert_allclose(energy.mean(axis=1), [1, 10], rtol=4 / np.sqrt(2400))
    assert channel.energy == pytest.approx(11 * 6 / 15)
    assert ((taps != 0) == (taps != 0)[:, :1, :, :, :1]).all()
    np.testing.assert_array_equal(channel(seed=0, frames=3), taps[:3].reshape(3, 6, 4, 16))


def test_a_path_is_a_rectangle_of_one_chip():
    taps = tb.AsynchronousTaps(1, oversampling=4, paths=1)(seed=0, frames=200)[:, :, 0]
    pulses = np.abs(taps).swapaxes(1, 2).reshape(200, -1)
    starts = (pulses > 0).argmax(axis=1)
    shapes = np.take_along_axis(pulses, starts[:, None] + np.arange(5), 1) / pulses.max(axis=1, keepdims=True)
    np.testing.assert_allclose(shapes[:, 1:4], 1, atol=1e-5)
    np.testing.assert_allclose([shapes.sum(axis=1), pulses.sum(axis=1) / pulses.max(axis=1)], 4, atol=1e-4)
    assert starts.mean() / 4 == pytest.approx(7.5 - 1 / 8, abs=4 * np.sqrt(125 / 12 / 200))


def test_codes_antennas_and_preamble():
    chips = tb.LongCodes(4000, codes=2, copies=2)(seed=0)
    np.testing.assert_allclose(chips.astype(float) @ chips.T / 4000, np.kron(np.eye(2), np.ones((2, 2))), atol=0.07)
    rng = np.random.default_rng(0)
    symbols, pilots, taps = complex_normal(rng, 2, 6), complex_normal(rng, 2, 3), complex_normal(rng, 3, 2, 5)
    np.testing.assert_allclose(tb.AlamoutiEncoder()(symbols), plain.alamouti(symbols), rtol=1e-6)
    soft = tb.AlamoutiEncoder()(tg.SoftSymbols(symbols, np.abs(symbols)))
    np.testing.assert_allclose(soft.variance, np.abs(soft.mean), rtol=1e-6)
    np.testing.assert_array_equal(tb.Demultiplexer(3).inverse(tb.Demultiplexer(3)(symbols)), symbols)
    send = tb.FIR(mimo=True)
    data = tb.PreambleCanceller()(send(tb.Preamble()(symbols, pilots), taps), taps, pilots)
    np.testing.assert_allclose(data, send(symbols, taps), atol=1e-5)


def test_decisions_and_a_posteriori_llrs():
    np.testing.assert_array_equal(tb.APosteriori()([np.inf, 2.0], [-np.inf, 0.5]), [0, 2.5])
    bits = tb.RandomBits(10_000)(seed=0)
    wrong = (tb.SimulatedDecisions(0.2)(bits, seed=0) < 0) != bits
    assert wrong.mean() == pytest.approx(0.2, abs=4 * np.sqrt(0.16 / 10_000))


def test_the_graph_is_the_papers_receiver():
    graph = mimo_cdma(2.0, iterations=3, **SMALL)
    graph.output(**{name: graph[name] for name in ("awgn", "spreader", "chips", "detector", "estimator.taps")})
    run = graph.run(3)
    for frame in range(3):
        inputs = (run[name][frame] for name in ("awgn", "spreader", "chips"))
        statistics, taps = plain.multipass(*inputs, 15, tb.noise_var_for(2.0), passes=3)
        np.testing.assert_array_equal(run["detector"][frame] < 0, statistics < 0)
        np.testing.assert_allclose(run["estimator.taps"][frame], taps, atol=1e-4)


@pytest.mark.parametrize(
    ("options", "diversity", "snr"),
    [
        ({"tx_antennas": 1, "antennas": 2}, 2, 1),
        ({"tx_antennas": 1, "constellation": "qpsk"}, 1, 1),
        ({"alamouti": True}, 2, 1 / 2),
        ({"alamouti": True, "constellation": "qpsk", "codes": "user"}, 2, 1 / 2),
    ],
)
def test_one_user_in_flat_fading_has_the_ber_of_maximal_ratio_combining(options, diversity, snr):
    flat = {"users": 1, "antennas": 1, "paths": 1, "offset": 0, "delay_spread": 0, "symbols": 41, "training": 1}
    errors, bits = mimo_cdma(0.0, estimator="known", iterations=1, **flat | options).run(800)["ber"]
    rates, gains = (errors / bits).ravel(), np.random.default_rng(0).gamma(diversity, snr, 200_000)
    assert rates.mean() == pytest.approx(norm.sf(np.sqrt(2 * gains)).mean(), abs=4 * rates.std() / np.sqrt(800))


@pytest.mark.parametrize(
    "options",
    [
        *({"detector": name} for name in ("mmse", "gauss-seidel", "blast", "serial", "widely-linear", "block")),
        {"method": "gradient"},
        {"codes": "user"},
        {"soft": True},
        {"alamouti": True},
        {"alamouti": True, "constellation": "8psk"},
        {"alamouti": True, "coded": True},
        {"coded": True, "detector": "serial"},
    ],
    ids=str,
)
def test_passes_help_every_receiver(options):
    sizes = {"users": 2, "symbols": 160, "training": 8}
    run, known = (
        mimo_cdma(6.0, estimator=name, iterations=3, **sizes | options).run(16) for name in ("multipass", "known")
    )
    ideal, (first, _, last) = known.mean("ber")[-1], run.mean("ber")
    assert last - ideal < (first - ideal) / 2
    assert run.mean("channel_mse")[-1] < run.mean("channel_mse")[0] / 2


def test_a_weak_user_errs_more_and_no_result_depends_on_the_batch():
    graph = mimo_cdma(2.0, user_powers_db=(-5, 5), coded=True, **SMALL)
    whole, parts = graph.run(8), graph.run(8, batch=3)
    weak, strong = whole["ber"].total[-1].sum(axis=0)
    assert weak > 10 * strong
    for metric in ("ber", "channel_mse"):
        np.testing.assert_array_equal(whole[metric].total, parts[metric].total)


@pytest.mark.parametrize("soft", [False, True])
def test_the_estimator_and_the_feedback_are_chosen_apart(soft):
    kinds = {"ls-multipass": tb.MultipassEstimator, "soft-multipass": tb.SoftMultipassEstimator}
    for name, kind in (kinds | {"multipass": kinds["soft-multipass" if soft else "ls-multipass"]}).items():
        graph = mimo_cdma(2.0, coded=True, soft=soft, estimator=name, iterations=2, **SMALL)
        assert type(graph["estimator.taps"]._node.block) is kind
        assert ("prior" in graph["detector"]._node.inputs) == soft
        first, second = graph.run(4).mean("channel_mse")
        assert second < first


def test_soft_exchange_beats_hard_multipass_and_has_an_exit_chart():
    turbo, hard = (mimo_cdma(4.0, coded=True, soft=soft, symbols=200) for soft in (True, False))
    assert turbo.run(16).mean("ber")[-1] < hard.run(16).mean("ber")[-1] / 2
    chart = exit_chart(mimo_cdma(4.0, coded=True, **SMALL), frames=16, points=3)
    assert [curve.name for curve in chart.curves] == ["detector", "decoder"]
    assert (np.diff(chart.curves[0].ie) > 0).all()


@pytest.mark.parametrize("ebn0_db", [-60.0, 120.0])
@pytest.mark.parametrize("options", [{}, {"coded": True}, {"detector": "blast"}, {"detector": "gauss-seidel"}], ids=str)
def test_extreme_noise_and_the_shortest_training_give_numbers(ebn0_db, options):
    run = mimo_cdma(ebn0_db, iterations=2, **SMALL | {"training": 5} | options).run(4)
    assert np.isfinite(run.mean("channel_mse")).all()
    assert run.mean("ber")[-1] == pytest.approx(0.5 * (ebn0_db < 0), abs=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"training": 10}, "training is too short.*at least 11 symbols"),
        ({"training": 400}, "leaves no data"),
        ({"method": "gradient", "step_size": 0.5}, "step size 0.5 diverges"),
        ({"method": "gradient", "step_size": 0}, "above 0"),
        ({"delay_spread": 5.5}, "delay spread is beyond the model"),
        ({"alamouti": True, "tx_antennas": 3}, "two transmit antennas"),
        ({"alamouti": True, "detector": "blast"}, "detector for Alamouti"),
        ({"user_powers_db": (0, 3)}, "5 users but 2 user_powers_db"),
        ({"coded": True, "tx_antennas": 1, "symbols": 20}, "fits in 5 bits"),
        ({"symbols": 10**7}, "limit"),
        ({"error_rate": 0.1, "estimator": "known"}, "only the multipass estimator"),
        ({"codes": "users"}, "did you mean 'user'"),
    ],
)
def test_bad_input_is_refused_when_the_graph_is_built(options, message):
    with pytest.raises(tg.InputError, match=message):
        mimo_cdma(**options)


def test_figure_8_needs_the_snr_of_a_chip():
    assert [claim.holds for claim in reproduce("buzzi-8", quick=True).claims] == [True, True, False, True, False]
