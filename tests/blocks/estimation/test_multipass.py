import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import turbograph as tg
from tests.reference import cdma as plain
from tests.reference.link import complex_normal
from turbograph import blocks as tb
from turbograph.blocks.estimation import multipass
from turbograph.graphs.mimo_cdma import mimo_cdma

CHANNEL = tb.AsynchronousTaps(users=5, tx_antennas=2, antennas=2)


def frame(seed, branches, streams, span, factor, n, noise_var=0.1):
    rng = np.random.default_rng(seed)
    length = -(-(4 * streams * span + 8) // factor) * factor
    pilots, chips = (np.exp(2j * np.pi * rng.random((streams, size))) for size in (length, n * factor))
    symbols = tg.SoftSymbols(rng.choice([-1.0, 1.0], (streams, n)), np.zeros((streams, n)))
    sent, taps = (
        tb.Preamble()(tb.Spreader(factor)(symbols.mean, chips), pilots),
        complex_normal(rng, branches, streams, span),
    )
    return tb.AWGN(noise_var)(tb.FIR(mimo=True)(sent, taps), seed=1), pilots, symbols, chips, sent, taps


@given(sizes=st.tuples(*(st.integers(1, most) for most in (3, 3, 6, 5, 9))))
def test_least_squares_and_gradient_match_the_equations(sizes):
    span, factor = sizes[2:4]
    samples, pilots, symbols, chips, sent, _ = frame(sizes, *sizes)
    for known, data in [(pilots, ()), (sent, (symbols, chips))]:
        found = tb.MultipassEstimator(span, factor)(samples, pilots, 0.1, *data)
        np.testing.assert_allclose(found.taps, plain.least_squares(samples, known, span), atol=3e-4)
        assert found.noise_var == 0.1
        found = tb.GradientEstimator(span, factor, 0.1)(samples, pilots, 0.1, *data)
        np.testing.assert_allclose(found.taps, plain.gradient(samples, known, span, factor, 0.1 / factor), atol=1e-4)


def test_the_gradient_on_real_chips_and_a_training_that_ends_within_a_symbol():
    rng = np.random.default_rng(0)
    sent, samples = rng.choice([-1.0, 1.0], (3, 100)), complex_normal(rng, 2, 100)
    found = tb.GradientEstimator(9, 7, 0.1)(samples, sent, 0.1).taps
    np.testing.assert_allclose(found, plain.gradient(samples, sent, 9, 7, 0.1 / 7), atol=1e-5)


@pytest.mark.parametrize("segment", [3, 10])
def test_segments_join_exactly(segment, monkeypatch):
    monkeypatch.setattr(multipass, "SEGMENT", segment)
    samples, pilots, symbols, chips, sent, _ = frame(0, 2, 2, 6, 4, 11)
    found = tb.MultipassEstimator(6, 4)(samples, pilots, 0.1, symbols, chips).taps
    np.testing.assert_allclose(found, plain.least_squares(samples, sent, 6), atol=1e-4)


def test_streams_with_the_same_training_share_their_sum():
    samples, pilots, *_ = frame(0, 2, 1, 8, 4, 3)
    alone, twice = (tb.MultipassEstimator(8, 4)(samples, np.repeat(pilots, n, 0), 0.1).taps for n in (1, 2))
    np.testing.assert_allclose(twice, np.repeat(alone / 2, 2, axis=1), atol=0.02)


def test_the_gradient_refuses_chips_on_which_it_diverges():
    with pytest.raises(tg.InputError, match="diverges on these chips"):
        tb.GradientEstimator(16, 15, 0.3)(np.ones((1, 900)), np.ones((2, 900)), 0.1)


def test_the_soft_estimate_is_the_weighted_wiener_solution():
    samples, pilots, symbols, chips, _, _ = frame(1, 2, 2, 4, 3, 30, noise_var=2.0)
    soft = tg.SoftSymbols(0.8 * symbols.mean, symbols.variance + 0.36)
    signal = np.mean(np.abs(samples) ** 2) - 2.0
    matrix = plain.regressors(np.hstack([pilots, np.repeat(soft.mean, 3, axis=1) * chips]), 4)
    noise = np.where(np.arange(len(matrix)) < pilots.shape[1], 2.0, 2.0 + 0.36 * signal)
    wiener = np.linalg.solve(signal / 8 * matrix @ matrix.conj().T + np.diag(noise), signal / 8 * matrix)
    found = tb.SoftMultipassEstimator(4, 3, rounds=0)(samples, pilots, 2.0, soft, chips).taps
    np.testing.assert_allclose(found.reshape(2, -1), samples[:, : len(matrix)] @ wiener.conj(), atol=1e-3)


def test_learning_the_delays_nears_least_squares_on_the_true_ones():
    rng, pilots = np.random.default_rng(0), tb.LongCodes(225, 10)(seed=0, frames=16)
    taps = np.zeros((16, 4, 10, 16), complex)
    taps[..., 3:7] = complex_normal(rng, 16, 4, 10, 4)
    samples = tb.AWGN(1.0)(tb.FIR(mimo=True)(pilots, taps), seed=0)
    found = tb.SoftMultipassEstimator(16, 15, tx_antennas=2)(samples, pilots, 1.0).taps
    told, blind = (4 * unknowns / (225 - unknowns) for unknowns in (40, 160))
    assert told < np.square(np.abs(found - taps)).sum() / 16 < blind / 2


def test_the_soft_estimator_knows_its_own_error():
    graph = mimo_cdma(4.0, coded=True, iterations=3, symbols=100)
    graph.probe(noise=graph["estimator.noise_var"])
    run = graph.run(16)
    told = run["noise"].mean(axis=1) - tb.noise_var_for(4.0, 1 / 2)
    ratio = told / (run["channel_mse"].total.mean(axis=1) / CHANNEL.branches)
    assert 1 < ratio.min() <= ratio.max() < 1.6  # It errs on the safe side, as it spares taps that are truly zero.


@pytest.mark.parametrize("kind", [tb.MultipassEstimator, tb.GradientEstimator, tb.SoftMultipassEstimator])
def test_silence_and_bad_shapes(kind):
    samples, pilots, symbols, chips, *_ = frame(0, 2, 2, 4, 3, 5)
    estimate = kind(4, 3)
    assert not estimate(0 * samples, pilots, 0.0, symbols, chips).taps.any()
    for arguments, message in [
        ((samples, pilots[:, :8], 0.1), "training is too short"),
        ((samples[:, :45], pilots, 0.1, symbols, chips), "45 samples are too few"),
        ((samples, pilots[:1], 0.1, symbols, chips), "symbols is shaped"),
        ((samples, pilots, 0.1, symbols), "needs chips"),
        ((samples[0], pilots, 0.1), "branches, time"),
        ((samples, pilots, -1.0), "negative"),
    ]:
        with pytest.raises(tg.InputError, match=message):
            estimate(*arguments)


def assert_near(errors, expected, slack):
    assert abs(errors.mean() - expected) < 4 * errors.std() / np.sqrt(len(errors)) + slack * expected


def test_closed_forms_for_the_training():
    graph = mimo_cdma(10.0, estimator="training", iterations=1, symbols=16)
    graph.output(pilots=graph["spreader"])
    run, theory = graph.run(32), tb.MultipassTheory(CHANNEL, 400, 0.1)
    errors = run["channel_mse"].total[0]
    assert_near(errors / [theory.exact_mse(pilots) for pilots in run["pilots"]], 1, slack=0)
    assert_near(errors, theory.mse(15), slack=0.08)  # It does not know that the frame starts from silence.
    assert graph.theory["(38) corrected"] == ("channel_mse", pytest.approx(0.4 * 160 / 65 / (4 / 3)))
    assert graph.theory["(38) as printed"][1] == pytest.approx(0.1 * 16 * 2 * 5 * 2 * 2 / 225 / (4 / 3))


@pytest.mark.parametrize("error_rate", [0.0, 0.03, 0.3])
def test_closed_form_for_wrong_decisions(error_rate):
    errors = mimo_cdma(10.0, error_rate=error_rate).run(16)["channel_mse"].total[0]
    assert_near(errors, tb.MultipassTheory(CHANNEL, 400, 0.1).mse(15, error_rate), slack=0.02)


def test_costs_are_47_and_48_and_the_best_training_minimizes_them():
    printed, corrected = (tb.MultipassTheory(CHANNEL, 300, 0.25, is_printed) for is_printed in (True, False))
    assert printed.cost(40) == pytest.approx(0.25 * 300 * 640 / (15 * 40 * 260))
    assert printed.cost(40, 0.1) == pytest.approx(0.04 * 260 / 300 * 4 / 3 + 0.25 * 640 / (260 * 15))
    assert (printed.best_training(), printed.best_training(0.01), printed.least_training) == (150, 11, 11)
    assert corrected.best_training() == round((300 + 160 / 15) / 2)
    assert corrected.best_training(0.2) == min(range(11, 300), key=lambda length: corrected.cost(length, 0.2))
    for length in (10, 300):
        with pytest.raises(tg.InputError, match="training"):
            printed.mse(length)
