import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.reference import downlink as plain
from tests.reference.link import complex_normal
from turbograph import blocks as tb
from turbograph.blocks.channels.front_end import receive_filter
from turbograph.blocks.spreading.codes import ovsf_code
from turbograph.blocks.spreading.scrambling import gold_code

CELL = tb.Cell([256, 16, 512, 256, 4])


def windows(signal, slots):
    """An unbroken signal (branches, time) as the blocks take it."""
    return np.stack(
        [signal[:, plain.SLOT * slot :][:, : signal.shape[1] - plain.SLOT * (slots - 1)] for slot in range(slots)]
    )


def test_gold_codes_against_shift_registers():
    x, y = [1] + [0] * 17, [1] * 18
    for i in range(2**18 - 19):
        x.append(x[i + 7] ^ x[i])
        y.append(y[i + 10] ^ y[i + 7] ^ y[i + 5] ^ y[i])
    for number in (0, 16, 8176, 2**18 - 2):
        signs = 1 - 2 * (np.roll(x, -number) ^ y)
        assert_allclose(gold_code(number) * 2**0.5, signs[:38400] + 1j * signs[131072:][:38400], atol=1e-6)
    code = tb.ScramblingCode(17, 16)(frames=2)
    assert_array_equal(code[1].ravel(), np.tile(gold_code(16), 2)[: 17 * 2560])


def test_random_scrambling_is_white_qpsk():
    code = tb.ScramblingCode(4)(seed=0, frames=2)
    assert_allclose(code**4, -1, atol=1e-5)
    for other in (code.conj(), *(np.roll(code, 1, axis) for axis in range(3))):
        assert abs(np.mean(code * other.conj())) < 4 / code.size**0.5


def test_each_user_has_its_code_and_the_same_energy_in_a_symbol():
    symbols = plain.qpsk(np.random.default_rng(0), 2, 3, 6)
    scrambling = tb.ScramblingCode(3)(seed=0, frames=2)
    chips = tb.CellSpreader(CELL)(symbols, scrambling, seed=1) / scrambling
    left = chips.astype(complex)
    for user, (factor, index) in enumerate(CELL.codes):
        sent = chips.reshape(2, 3, -1, factor) @ ovsf_code(factor, index) / factor
        assert_allclose(sent**4, -((256 / factor) ** 2), rtol=1e-4)
        left -= (sent[..., None] * ovsf_code(factor, index)).reshape(left.shape)
        if user == 0:
            assert_allclose(sent, np.concatenate([np.full((2, 3, 4), plain.PILOT), symbols], axis=-1), atol=1e-5)
    assert_allclose(left, 0, atol=1e-4)
    assert np.mean(np.abs(chips) ** 2) == pytest.approx(CELL.power, rel=1e-4)


@given(seed=st.integers(0, 99), slots=st.integers(1, 3), steps=st.sampled_from([1, 2, 160]), span=st.integers(1, 25))
def test_the_slots_are_stretches_of_one_convolution(seed, slots, steps, span):
    rng = np.random.default_rng(seed)
    chips, taps = complex_normal(rng, slots, 2560), complex_normal(rng, slots * steps, 2, span)
    signal = plain.through(chips.reshape(slots * steps, -1), taps)
    signal[:, : span - 1] += signal[:, chips.size :]
    signal[:, chips.size :] = signal[:, : span - 1]
    convolved = tb.MovingFIR()(chips, taps)
    assert_allclose(tb.MobileFrontEnd(0)(convolved.samples, seed=0), windows(signal, slots), atol=1e-4)
    assert_allclose(tb.MovingFIR()(chips, taps[:, 1]).samples, convolved.samples[:, 1])
    assert_allclose(convolved.mean_taps[-1], taps[-steps:].mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("span", [1, 6, 21])
def test_the_front_end_adds_the_neighbour_and_white_noise_through_the_filter(span):
    signal, neighbour = complex_normal(np.random.default_rng(0), 2, 2, 3, 2, 2559 + span)
    white = tb.AWGN(2.0, name="noise")(np.zeros((2, 3 * 2 * 2560)), seed=4).reshape(2, 3, 2, 2560)
    noise = tb.FIR(mimo=True)(white, receive_filter(span))
    total = signal + 3 * neighbour + np.pad(noise, [(0, 0)] * 3 + [(0, signal.shape[-1] - noise.shape[-1])])
    heard = tb.MobileFrontEnd(2.0, 9.0, name="noise")(signal, neighbour, seed=4)
    assert_allclose(heard, tb.MobileFrontEnd(0)(total, seed=0), atol=2e-5)


def test_the_noise_has_the_pulses_correlation():
    noise = tb.MobileFrontEnd(3.0)(np.zeros((1, 40, 2, 2580)), seed=0)[0, ..., :2560]
    samples, lags = noise.swapaxes(1, 2).ravel().astype(complex), np.arange(24)
    measured = [np.vdot(samples, np.roll(samples, lag)) / samples.size / 3 for lag in lags]
    assert_allclose(measured, plain.raised_cosine(lags / 2), atol=4 / (samples.size / 2) ** 0.5)
    taps = receive_filter(21)[0].T[:, ::-1].ravel()
    assert_allclose(
        np.correlate(taps, taps, "full")[len(taps) - 1 :][:12], plain.raised_cosine(lags[:12] / 2), atol=2e-3
    )


def test_paths_are_sampled_twice_a_chip():
    paths = tb.DownlinkTaps([3.3], [2.0], span=8)
    taps = paths(seed=0)
    pulse = plain.raised_cosine(np.arange(8) + np.array([[0], [0.5]]) - 3.3)
    assert_allclose(taps / taps[0, 3], pulse / pulse[0, 3], atol=1e-5)
    assert_allclose(paths.covariance, np.outer(pulse, pulse) * paths.peak_power, atol=1e-12)
    assert paths.peak_power == pytest.approx(1 / np.sum(pulse**2))


@given(seed=st.integers(0, 99), slots=st.sampled_from([1, 2, 17]), span=st.integers(1, 8), user=st.integers(0, 2))
def test_correlators_against_dense_windows(seed, slots, span, user):
    rng, (factor, index) = np.random.default_rng(seed), [(4, 3), (256, 77), (512, 1)][user]
    cell = tb.Cell([factor], pilots=3, code_indices=[index])
    signal, scrambling = complex_normal(rng, 1 + seed % 2, slots * 2560 + span - 1), plain.qpsk(rng, slots, 2560)
    signature = scrambling * np.resize(ovsf_code(factor, index), 2560)
    fingers, covariances = plain.correlate(signal, signature, factor)
    found = tb.FingerBank(cell)(windows(signal, slots), scrambling)
    assert_allclose(found.reshape(fingers.shape), fingers, atol=1e-5)
    assert_allclose(tb.SlotCovariance()(windows(signal, slots)), covariances, atol=2e-5)
    pilots = signature[-1, : 3 * factor] * plain.PILOT
    estimate = [np.correlate(row[-2559 - span :], pilots)[:span] / len(pilots) for row in signal]  # (7)
    assert_allclose(tb.PilotEstimator(cell)(found)[-1], estimate, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.Cell([256, 4], code_indices=[70, 1]), r"\(4, 1\) and \(256, 70\).* collide"),
        (lambda: tb.Cell([256, 4], code_indices=[70]), "2 users but 1 code"),
        (lambda: tb.Cell([1024]), "up to 512"),
        (lambda: tb.Cell([256], pilots=10), "no room for data"),
        (lambda: tb.CellSpreader(256), "must be a Cell"),
        (lambda: tb.CellSpreader(CELL)(np.ones((1, 2, 5)), np.ones((1, 2, 2560)), seed=0), r"\(frames, slots, 6\)"),
        (lambda: tb.CellSpreader(CELL)(np.ones((1, 2, 6)), np.ones((1, 2560)), seed=0), "scrambling is shaped"),
        (lambda: tb.ScramblingCode(1, 2**18), "limit"),
        (lambda: tb.DownlinkTaps([1, -2], [1, 1]), "outside the window"),
        (lambda: tb.MovingFIR()(np.ones((2, 10)), np.ones((6, 2))), "equal steps"),
        (lambda: tb.MovingFIR()(np.ones((2, 10)), np.ones((1, 2))), "equal steps"),
        (lambda: tb.MovingFIR()(np.ones(10), np.ones(2)), "blocks, time"),
        (lambda: tb.MobileFrontEnd(1)(np.ones((1, 3, 2560)), seed=0), "two samples per chip"),
        (lambda: tb.MobileFrontEnd(1, 0.5)(np.ones((1, 2, 2560)), seed=0), "give both or neither"),
        (lambda: tb.MobileFrontEnd(1)(np.ones((1, 2, 2560)), np.ones((1, 2, 2560)), seed=0), "give both or neither"),
        (lambda: tb.MobileFrontEnd(1, 1)(np.ones((1, 2, 2560)), np.ones((1, 2, 2561)), seed=0), "neighbour is shaped"),
        (lambda: tb.FingerBank(CELL)(np.ones((1, 2, 2000)), np.ones((1, 2560))), "2560 \\+ span - 1"),
        (lambda: tb.FingerBank(CELL)(np.ones((2, 2, 2570)), np.ones((1, 2560))), "scrambling is shaped"),
        (lambda: tb.SlotCovariance()(np.ones((1, 2, 9000))), "limit"),
        (lambda: tb.SlotCovariance()(np.full((1, 2, 2570), 1e30)), "too large"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(tg.InputError, match=message):
        call()
