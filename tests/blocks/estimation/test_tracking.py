"""The tracking estimator: its kernels against dense algebra, and the whole against a Kalman smoother and the truth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import toeplitz

import turbograph as tg
from tests.reference.tracking import kalman_smoother
from turbograph import blocks as tb
from turbograph.blocks.estimation import tracking
from turbograph.blocks.estimation.segments import Observed, Stretches
from turbograph.blocks.estimation.smoother import Likelihoods, Motion, evidence, resonances
from turbograph.graphs.turbo_equalizer import turbo_equalizer

PROBE = 1.0 - 2 * np.array([0, 0, 0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 1])
PROBED = tb.BurstFormat.of([PROBE, 30] * 48 + [PROBE], guard=17)  # Its runs of 15 are shorter than the channel.
HF = tb.Watterson([0, 4.8], [1, 1], span=18, lead=5, spread=1 / 2400)
BURSTS = tb.BurstFormat(tb.zadoff_chu(31, prefix=15), 500, 15, 12)


def normal(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype(np.complex64)


def received(burst, source, noise_var, reliability, frames=4):
    """The taps of each symbol, the samples, and consistent priors with this mean."""
    rng = np.random.default_rng(0)
    bits, taps = rng.integers(2, size=(frames, burst.blocks, 2 * burst.data)), source(seed=1, frames=frames)
    taps = for_each_symbol(burst, taps)
    clean = tb.MovingFIR(tail=False)(tb.Framer(burst)(tb.Mapper("qpsk")(bits)), taps).samples
    return taps, tb.AWGN(noise_var)(clean, seed=2), rng.normal(reliability * (1 - 2 * bits), (2 * reliability) ** 0.5)


def for_each_symbol(burst, taps):
    return taps.repeat(burst.blocks * burst.length // taps.shape[1], axis=1)


def squared_error(burst, estimate, taps):
    return np.square(np.abs(for_each_symbol(burst, estimate) - taps)).sum(axis=-1)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 30), st.integers(0, 99))
def test_a_segments_likelihoods_are_those_of_dense_algebra(span, count, seed):
    rng, shape = np.random.default_rng(seed), (1, 3, span)
    symbols, samples, mean = normal(rng, 1, 3, count + span - 1), normal(rng, 1, 3, count), normal(rng, *shape)
    doubts, powers, variance = (rng.uniform(0.1, 1, size).astype("f") for size in (symbols.shape, shape, shape))
    observed = Observed(np.arange(3), symbols, doubts, samples, np.zeros((3, count), "f"))
    seen, _ = observed.fit(powers, mean, variance, np.array([[0.2]]))
    for k in range(3):
        rows, missed = (toeplitz(part[0, k, span - 1 :], part[0, k, span - 1 :: -1]) for part in (symbols, doubts))
        weighted = rows.conj().T.astype(complex) / (0.2 + missed @ powers[0, k])
        cov = np.linalg.inv(weighted @ rows + np.diag(1 / variance[0, k]))
        found, error = cov @ (weighted @ samples[0, k] + mean[0, k] / variance[0, k]), cov.diagonal().real
        assert_allclose(seen.precision[0, k], 1 / error - 1 / variance[0, k], rtol=1e-3, atol=1e-4)
        assert_allclose(seen.information[0, k], found / error - mean[0, k] / variance[0, k], rtol=1e-3, atol=1e-3)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 20), st.integers(1, 3), st.sampled_from([4e-4, 0.02, 1.2]), st.sampled_from([0.12, 0.5]))
def test_the_smoother_and_its_evidence_are_those_of_dense_algebra(period, runs, speed, damping):
    rng, count, powers = np.random.default_rng(period), period * runs, np.array([[0.3, 2.0]])
    model = resonances(np.array([speed]), np.array(damping))
    seen, own = (Likelihoods(rng.uniform(0.1, 5, (1, count, 2)).astype("f"), normal(rng, 1, count, 2)) for _ in "ab")
    (a1, a2), motion = model[0, :2], Motion(powers, model, np.array([period]))
    lags = [1, a1 / (1 - a2)]
    while len(lags) < period:
        lags.append(a1 * lags[-1] + a2 * lags[-2])
    others, extrinsic, total = motion.smoothed(seen), motion.smoothed(seen, own), 0

    def posterior(tap, precision, information):
        prior = np.kron(np.eye(runs), toeplitz(lags[:period])) * powers[0, tap]
        cov = np.linalg.solve(spread := np.eye(count) + prior * precision, prior)
        return cov @ information, cov.diagonal(), np.linalg.slogdet(spread)[1]

    for tap in range(2):
        both = [part[0, :, tap] for part in seen]
        mean, _, volume = posterior(tap, *both)
        total += np.vdot(both[1], mean).real - volume
        for k in range(count):
            offset = np.arange(count) - k
            swapped = (np.where((offset == 0) | (offset == 1), o[0, :, tap], s) for o, s in zip(own, both, strict=True))
            for track, parts in [(others, [part * (offset != 0) for part in both]), (extrinsic, swapped)]:
                mean, variance, _ = posterior(tap, *parts)
                assert_allclose([track.mean[0, k, tap], track.variance[0, k, tap]], [mean[k], variance[k]], atol=1e-3)
                if (k + 1) % period:
                    assert_allclose(track.slope[0, k, tap], mean[k + 1] - mean[k], atol=1e-3)
    assert_allclose(evidence(seen, powers, model, period), [[total]], atol=1e-2)


@pytest.mark.parametrize("reliability", [0, 2, 50])
def test_it_is_near_a_kalman_smoother_that_is_given_the_statistics(reliability):
    source = tb.ChannelTaps("c1", 12 * 561, tb.Fading(5e-4))
    taps, samples, prior = received(BURSTS, source, 0.3, reliability, frames=2)
    symbols, powers = tb.SoftMapper("qpsk")(prior), source.profile.covariance.diagonal().real + 1e-9
    model = resonances(np.array(0.083), np.array(0.12))[:2]
    mean, variance = tb.Framer(BURSTS)(symbols.mean), tb.Framer(BURSTS)(symbols.variance).real * ~BURSTS.is_known
    each = zip(samples, mean, variance, strict=True)
    kalman = np.array([kalman_smoother(*(part.ravel() for part in one), powers, 0.3, model, 33)[0] for one in each])
    ours = tb.TrackingEstimator(BURSTS, 16)(samples, symbols if reliability else None).taps
    assert squared_error(BURSTS, ours, taps).mean() < 1.4 * squared_error(BURSTS, kalman, taps).mean()


@pytest.mark.parametrize(("noise_var", "first", "last"), [(0.3, 0.03, 0.008), (1e-3, 0.002, 2e-4), (0, 0.002, 1e-4)])
def test_it_follows_a_channel_that_is_longer_than_the_probes(noise_var, first, last):
    taps, samples, prior = received(PROBED, tb.ChannelTaps(HF, PROBED.length, HF.fading()), noise_var, 50)
    track = tb.TrackingEstimator(PROBED, 18)
    assert squared_error(PROBED, track(samples).taps, taps).mean() < first
    found = track(samples, tb.SoftMapper("qpsk")(prior)).taps
    assert squared_error(PROBED, found, taps).mean() < last
    # The first five delays are empty. Had it not learned that, each would have an 18th of the error.
    assert (
        np.mean(np.abs(for_each_symbol(PROBED, found) - taps)[..., :4] ** 2)
        < squared_error(PROBED, found, taps).mean() / 18 / 2
    )


@pytest.mark.parametrize(("sets", "pooled"), [(12, 1), (1, 12)])
@pytest.mark.parametrize("noise_var", [0.3, 1e-3])
def test_on_taps_that_stay_it_is_near_least_squares_on_all_that_they_share(sets, pooled, noise_var):
    taps, samples, prior = received(BURSTS, tb.ChannelTaps("c1", sets), noise_var, 50)
    for symbols, used in [(None, 31), (tb.SoftMapper("qpsk")(prior), 460)]:
        found = tb.TrackingEstimator(BURSTS, 16)(samples, symbols).taps
        assert squared_error(BURSTS, found, taps).mean() < 1.5 * noise_var * 16 / (used * pooled)


def test_one_training_in_each_burst_bridges_a_third_of_a_cycle():
    burst = tb.BurstFormat(BURSTS.training, 500, 15, 20)
    taps, samples, _ = received(burst, tb.ChannelTaps("c1", 20 * 561, tb.Fading(6e-4)), 0.25, 0, frames=4)
    assert squared_error(burst, tb.TrackingEstimator(burst, 16)(samples).taps, taps).mean(axis=1).max() < 0.15


def test_it_takes_no_alias_of_the_fading_for_the_fading():
    """Sparse probes fit faster models as well, whose taps are wrong between them by about their whole power."""
    burst = tb.BurstFormat.of([PROBE, 200] * 8 + [PROBE], guard=0)
    taps, samples, _ = received(burst, tb.ChannelTaps("flat", burst.length, tb.Fading(0.33 / 215)), 0.03, 0, frames=64)
    assert squared_error(burst, tb.TrackingEstimator(burst, 1)(samples).taps, taps).mean(axis=1).max() < 0.1


def test_the_noise_that_it_gives_includes_its_own_error_where_that_is():
    taps, samples, _ = received(BURSTS, tb.ChannelTaps("c1", 12 * 561, tb.Fading(5e-4)), 0.03, 0, frames=8)
    found, noise_var = tb.TrackingEstimator(BURSTS, 16)(samples)
    true = 0.03 + squared_error(BURSTS, found, taps).reshape(samples.shape)
    beyond, near = np.s_[:, -1, 300:], np.s_[:, :, :46]  # After the last training, and within each.
    assert true[beyond].mean() > 3 * true[near].mean()
    for part in (beyond, near):
        assert 0.7 < noise_var[part].mean() / true[part].mean() < 2


@pytest.mark.parametrize("place", [0, 29, 615, 700, 1439])
def test_a_symbols_own_prior_stays_out_of_its_taps(place, monkeypatch):
    _, samples, prior = received(PROBED, tb.ChannelTaps(HF, PROBED.length, HF.fading()), 0.1, 4, frames=8)
    sent = np.flatnonzero(~PROBED.is_known)[place]

    def change():
        both = []
        for llr in (9, -9):
            prior[..., 2 * place : 2 * place + 2] = llr
            both.append(tb.TrackingEstimator(PROBED, 18)(samples, tb.SoftMapper("qpsk")(prior)).taps)
        return np.linalg.norm(for_each_symbol(PROBED, both[0] - both[1]), axis=-1)

    moved = change()
    assert np.median(moved[:, sent] / moved.max(axis=1)) < 0.3
    # What is left comes through the statistics of the whole frame. With those held, there is nothing.
    monkeypatch.setattr(tracking, "SOFT_ROUNDS", 1)
    monkeypatch.setattr(Motion, "with_powers_of", lambda motion, *_: motion)
    held = Motion(np.tile(HF.covariance.diagonal() + 1e-3, (8, 1)), resonances(np.full(8, 0.05), 0.5), np.full(8, 61))
    monkeypatch.setattr(
        tracking, "likeliest_motion", lambda seen, *_: held._replace(period=np.full(8, seen[0].shape[1]))
    )
    moved = change()
    assert_array_equal(moved[:, sent], 0)
    assert moved.max(axis=1).min() > 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 40), min_size=2, max_size=6), st.integers(1, 12), st.integers(1, 3), st.integers(0, 12))
def test_any_layout_is_covered_once_and_gives_numbers(runs, span, blocks, guard):
    rng = np.random.default_rng(0)
    pieces = [normal(rng, 12), *(normal(rng, n) if i % 2 else n for i, n in enumerate(runs))]
    track = tb.TrackingEstimator(burst := tb.BurstFormat.of(pieces, guard, blocks), span)
    assert np.diff(track._edges).min() >= span
    for stretches in (whole := Stretches.whole(burst, track._edges), track._probed):
        assert (stretches.starts[1:] >= (stretches.starts + stretches.lengths)[:-1]).all()
    assert whole.lengths.sum() == blocks * burst.length
    symbols = tb.SoftMapper("qpsk")(rng.normal(size=(blocks, 2 * burst.data)) * 9)
    taps, noise_var = track(normal(rng, blocks, burst.length), symbols)
    assert burst.length % (len(taps) // blocks) == 0
    assert np.abs(taps).max() < 10
    assert 0 < noise_var.min() <= noise_var.max() < 100


@pytest.mark.parametrize(
    "layout", [{}, {"guard": 0}, {"midamble": True}, {"training": 3, "probes": 9, "probe_length": 7}], ids=str
)
def test_in_the_loop_it_decodes_any_layout(layout):
    link = {"doppler_hz": 500, "blocks": 10, "equalizer": "block"}
    run = turbo_equalizer(10, estimator="tracking", **link, **layout).run(4)
    assert run.mean("ber")[-1] < 2e-3
    assert run.mean("channel_mse")[-1] < min(0.02, run.mean("channel_mse")[0])


@pytest.mark.parametrize(
    ("burst", "fields", "message"),
    [
        (tb.BurstFormat([1, -1], 40, 7), {"span": 8}, "as many known symbols as the 8 taps, but has 2"),
        (tb.BurstFormat([1, -1], 4, 0, 9), {"span": 8}, "shorter than the channel's 8 taps"),
        (tb.BurstFormat([[1, 1], [1, -1]], 40, 7), {"span": 1}, "one stream"),
        (BURSTS, {"span": 16, "segment": 8}, "whole response of 16 samples"),
    ],
)
def test_what_it_cannot_follow_is_refused(burst, fields, message):
    with pytest.raises(tg.InputError, match=message):
        tb.TrackingEstimator(burst, **fields)
