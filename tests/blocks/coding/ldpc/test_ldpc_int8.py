"""Min-sum in int8 against a twin in plain integers, and where it saturates."""

import copy
import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.blocks.coding.ldpc.test_ldpc_decoder import TREE, assert_same, received
from tests.reference import ldpc as twin
from turbograph.blocks import LDPCCode, LDPCDecoder
from turbograph.blocks.simd.integers import INT8_LANES
from turbograph.graphs.ldpc_code import ldpc_code

SCHEDULES = ["layered", "flooding"]


def int8(code, iterations=20, **options):
    return LDPCDecoder(code, iterations, "min-sum", precision="int8", extrinsic=True, **options)


def check_against_twin(code, layers, frames=3, size=1, iterations=4, step=0.25, scale=0.875, offset=0.3):
    llr = size * received(code, frames, 8 * code.rate)[2]
    matrix, bounded = code.parity_check.toarray(), llr.clip(-63 * step, 63 * step)
    whole = np.zeros((frames, matrix.shape[1]), np.float32)
    np.add.at(whole.T, code.sent_positions, bounded.T)
    channel = twin.quantized(whole, step)
    channel[:, code._definition.zeros] = 127
    bias = 128 - round(256 * offset / step)
    expected = twin.propagate_integers(matrix, channel, iterations, layers, round(256 * scale), bias)
    options = {"step": step, "scale": scale, "offset": offset, "schedule": SCHEDULES[not layers]}
    with warnings.catch_warnings(action="ignore"):
        decoded = int8(code, iterations, stop_early=False, **options)(llr)
    assert_array_equal(decoded.info, np.float32(expected[:, code.info_positions]) * np.float32(step))
    extrinsic = (step * (expected - channel).clip(-127, 127) + whole)[:, code.sent_positions] - bounded
    assert_allclose(decoded.extrinsic, extrinsic, atol=1e-4)
    return expected


def one_by_one(code):
    return [[row] for row in range(code.parity_check.shape[0])]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(1, 140),
    st.integers(0, 99),
    st.booleans(),
    st.sampled_from([1, 3, 70]),
    st.sampled_from([1, 4, 30]),
    st.sampled_from([(0.25, 0.9, 0.3), (0.1, 1, 0), (0.5, 0.7, 0.1), (0.3, 1, 2)]),
)
@example(100, 0, True, 1, 4, (0.25, 1, 0))  # One vector more than a tile, with 32 lanes and with 64.
@example(200, 0, True, 1, 4, (0.25, 1, 0))
@example(192, 1, False, 2, 4, (0.25, 1, 0))
def test_any_lifting_size_gives_exactly_what_the_twin_does(lifting, seed, is_layered, frames, size, rule):
    rng = np.random.default_rng(seed)
    base = np.where(rng.random((4, 7)) < 0.8, rng.integers(lifting, size=(4, 7)), -1)
    base[:, 3:], base[:, 0] = np.eye(4) + np.eye(4, k=-1) - 1, rng.integers(lifting, size=4)
    code = LDPCCode.from_base_matrix(base.astype(int), lifting)
    check_against_twin(code, one_by_one(code) * is_layered, frames, size, 4, *rule)


@pytest.mark.parametrize("lifting", [21, 64, 75])
def test_checks_that_share_bits_are_updated_at_once(lifting):
    base = [[[0, 1], [3, lifting - 1], [2, -1], [0, -1]], [[5, -1], [7, -1], [0, -1], [-1, -1]]]
    code = LDPCCode.from_base_matrix(base, lifting)
    assert np.abs(check_against_twin(code, None, size=5)).max() == 127
    layers = [range(lifting), range(lifting, 2 * lifting)]
    assert np.abs(check_against_twin(code, layers, iterations=2, step=0.5)).max() < 127


def test_a_matrix_in_the_form_of_dvb():
    j, matrix = np.arange(360), np.hstack([np.zeros((720, 720)), np.eye(720) + np.eye(720, k=-1)])
    for group, address in [(0, 5), (0, 100), (1, 0), (1, 333)]:
        matrix[(address + 2 * j) % 720, 360 * group + j] = 1
    for layers in (None, [[row] for row in [*range(0, 720, 2), *range(1, 720, 2)]]):
        check_against_twin(LDPCCode(matrix), layers, 2, size=3, iterations=3)


@pytest.mark.parametrize(("k", "n", "rv"), [(24, 60, 0), (100, 950, 0), (30, 80, (0, 2, 0)), (500, 900, 0)])
def test_rate_matching_with_fillers_idle_rows_and_repetition(k, n, rv):
    code = LDPCCode.nr(k, n, rv, bits_per_symbol=2)
    check_against_twin(code, one_by_one(code), iterations=3)


CODES = ["nr-80-1/2", "nr-1200-1/2", "802.11n-1944-1/2", "ccsds-tc-128-1/2", "ccsds-tc-512-1/2"]


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("name", CODES)
def test_each_word_stops_by_itself_whatever_its_batch_and_its_lanes(name, schedule):
    code = LDPCCode.named(name)
    llr = received(code, 150, 6.4 * code.rate)[2]
    llr[::5] *= 4
    llr[1::8] = llr[1::8, ::-1]  # These cannot be decoded.
    decode = int8(code, 14, schedule=schedule, keep_state=True)
    together = decode(llr)
    assert together.iterations.min() < together.iterations.max() == 14
    resumed = decode(llr[::-1], together.state)
    for frame in range(0, 150, 13):
        assert_same(decode(llr[frame]), together, frame)
        assert_same(decode(llr[149 - frame], together.state[frame]), resumed, frame)
        fixed = dataclasses.replace(decode, iterations=int(together.iterations[frame]), stop_early=False)
        assert_same(fixed(llr[frame]), together, frame)
    other = copy.copy(code)
    other._int8_layout = code._layout_in(INT8_LANES, across_frames=True)
    assert_same(dataclasses.replace(decode, code=other)(llr[::-1], together.state), resumed)


def test_a_word_stops_at_the_first_iteration_that_meets_every_check_with_no_bit_undecided():
    code = LDPCCode.named("802.11n-1944-1/2")
    llr = twin.quantized(received(code, 20, 3.4)[2], 0.25) / 4
    totals = np.array([llr + int8(code, count, stop_early=False)(llr).extrinsic for count in range(1, 9)])
    is_met = ~((totals < 0) @ code.parity_check.T.toarray().astype("f") % 2).any(axis=-1) & totals.all(axis=-1)
    assert_array_equal(int8(code, 8)(llr).iterations, np.where(is_met.any(0), is_met.argmax(0) + 1, 8))
    assert int8(code, 8)(0 * llr[0]).iterations == 8


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("name", CODES)
def test_going_on_from_the_state_is_exactly_like_never_having_stopped(name, schedule):
    code = LDPCCode.named(name)
    llr = received(code, 6, 12 * code.rate)[2].reshape(2, 3, -1)
    half = int8(code, 5, schedule=schedule, stop_early=False, keep_state=True, step=0.2)
    first = half(llr)
    assert np.abs(first.info).max() > 25.3  # Some have saturated.
    resumed, whole = half(llr, first.state), dataclasses.replace(half, iterations=10)(llr)
    assert_same(resumed._replace(iterations=2 * resumed.iterations), whole)


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(
    "code", [LDPCCode.nr(8000, 24000), LDPCCode.nr(200, 1100), "dvb-s2-64800-1/2", "ccsds-c2-8160-7/8"], ids=str
)
def test_saturation_never_undoes_a_decoded_word(code, schedule):
    """5G's punctured columns have up to 30 checks, and both its codes have fillers."""
    code = LDPCCode.named(code) if isinstance(code, str) else code
    bits, signs, llr = received(code, 1, 13 * code.rate)
    rows = np.concatenate([llr, 3 * llr, received(code, 1, 40)[2], 1e30 * signs, np.inf * signs])
    assert (llr * signs < 0).any()
    decoded = int8(code, 100, schedule=schedule, stop_early=False)(rows)
    assert (decoded.info * (1 - 2 * bits) > 8).all()
    assert (decoded.extrinsic * signs >= 0).all()
    assert np.isfinite(decoded.extrinsic).all()


def test_erasures_between_infinite_llrs_are_filled_in_or_stay_erased():
    code, rng = LDPCCode.named("802.11n-648-1/2"), np.random.default_rng(4)
    bits, signs, _ = received(code, 2, 1)
    decoded = int8(code, 50)(np.where(rng.random(signs.shape) < [[0.3], [0.6]], 0, np.inf * signs))
    agreement = decoded.info * (1 - 2 * bits)
    assert (agreement[0] > 0).all()
    assert (agreement[1].min(), decoded.iterations[1]) == (0, 50)


def test_the_word_that_was_sent_changes_only_the_signs():
    code = LDPCCode.named("nr-1200-1/2")
    bits, signs, llr = received(code, 4, 4)
    decode = int8(code, stop_early=False)
    assert_array_equal(decode(llr).info * (1 - 2 * bits), decode(llr * signs).info)


def test_int8_is_within_a_tenth_of_a_db_of_float32():
    def fer(ebn0_db, **options):
        return ldpc_code(ebn0_db, code="nr-1000-1/2", algorithm="min-sum", **options).run(2000, seed=1).mean("fer")

    # The noise is the same, and there are about 200 errors: 0.1 dB is over 5 standard deviations of their number.
    assert fer(1.3, precision="int8") < fer(1.2) < fer(1.3, precision="int8", step=1)


@pytest.mark.parametrize(("factor", "message"), [(0.02, "rounded to 0"), (50, "are clipped")])
def test_llrs_of_another_scale_get_a_warning_whose_advice_works(factor, message):
    code = LDPCCode.named("802.11n-648-1/2")
    bits, _, llr = received(code, 8, 3.6)
    with pytest.warns(UserWarning, match=message):
        assert ((int8(code, scale=0.75)(factor * llr).info < 0) != bits).any()
    with warnings.catch_warnings(action="error"):
        assert_array_equal(int8(code, scale=0.75, step=factor / 4)(factor * llr).info < 0, bits)
        int8(code)(received(code, 8, 40)[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": "int8"}, "set algorithm to 'min-sum'"),
        ({"algorithm": "min-sum", "step": 0.5}, "leave step out"),
        ({"algorithm": "min-sum", "precision": "int8", "step": 0}, "step must be"),
        ({"algorithm": "min-sum", "precision": "int8", "exact": True}, "cannot be exact"),
        ({"algorithm": "min-sum", "precision": "int8", "step": 0.001}, "leave no message"),
        ({"algorithm": "min-sum", "precision": "int8", "scale": 0.001}, "leave no message"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(tg.InputError, match=message):
        LDPCDecoder(LDPCCode(TREE), **options)
