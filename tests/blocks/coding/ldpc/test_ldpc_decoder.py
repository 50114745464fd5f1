"""The LDPC decoder against enumeration and a float64 twin."""

import copy
import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.reference import ldpc as twin
from turbograph.blocks import LDPCCode, LDPCDecoder, LDPCEncoder
from turbograph.blocks.coding.ldpc.decoder_kernel import decoder
from turbograph.blocks.simd.lanes import LANES

TREE = np.zeros((5, 12), int)
for _row, _bits in enumerate([(0, 1, 2, 7), (2, 3, 8), (2, 4, 9), (4, 5, 6, 10), (6, 11)]):
    TREE[_row, list(_bits)] = 1


def received(code, frames, mean, seed=0):
    """Information bits, the signs that were sent, and LLRs of this mean size."""
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=(frames, code.k))
    signs = 1.0 - 2 * LDPCEncoder(code)(bits)
    return bits, signs, rng.normal(mean * signs, np.sqrt(2 * mean)).astype(np.float32)


def plain(code, iterations, **options):
    return LDPCDecoder(code, iterations, stop_early=False, extrinsic=True, **options)


def assert_same(got, expected, rows=slice(None)):
    for one, other in zip(got, expected, strict=True):
        assert_array_equal(one, other[rows])


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("size", [1e-3, 1, 12, 100, 1e4, 1e12])
def test_sum_product_is_enumeration_on_a_tree(schedule, size):
    llr = (size * np.random.default_rng(1).uniform(-3, 3, (6, 12))).astype(np.float32)
    decoded = plain(code := LDPCCode(TREE), 6, schedule=schedule)(llr)
    exact = np.array([twin.exact_extrinsic(TREE, row.astype(float)) for row in llr])
    assert_allclose(decoded.extrinsic, exact, atol=1e-6 + 3e-6 * size)
    assert_allclose(decoded.info, (exact + llr)[:, code.info_positions], atol=1e-6 + 5e-6 * size)


def test_large_llrs_of_nearly_one_size_are_summed_exactly():
    llr = np.array([[300, 300.5, -301, 302], [3, 500, 500.25, -501], [55, 71, 73, 90], [-80, 80, 80, 80]])
    exact = [twin.exact_extrinsic(np.ones((1, 4), int), row) for row in llr]
    assert_allclose(plain(LDPCCode([[1, 1, 1, 1]]), 1)(llr).extrinsic, exact, atol=1e-4)


@pytest.mark.parametrize("lifting", [1, 32])
def test_messages_that_outgrow_their_limit_are_exact_on_request_and_else_warn(lifting):
    code = LDPCCode.from_base_matrix([[0, 0, -1, -1], [-1, 0, 0, -1], [-1, -1, 0, 0]], lifting)  # Four repetitions.
    llr = np.outer([2, -20, 100, -60], np.ones(code.n))
    with warnings.catch_warnings(action="error"):
        assert_allclose(plain(code, 4, exact=True)(llr).extrinsic, 3 * llr, rtol=1e-5)
        assert_allclose(plain(code, 4)(llr[:3]).extrinsic, 3 * llr[:3], rtol=1e-5)
        plain(code, 4, algorithm="min-sum")(llr)
        fast = plain(code, 4, exact=False)(llr)
    with pytest.warns(UserWarning, match="may be too small. Pass exact=True"):
        assert_array_equal(plain(code, 4)(llr).extrinsic, fast.extrinsic)


def test_certain_bits_leave_the_others_exact():
    llr = np.random.default_rng(2).normal(0, 2, 12)
    llr[[3, 8, 11]], llr[0] = [np.inf, -np.inf, np.inf], 0
    exact, got = twin.exact_extrinsic(TREE, llr), plain(LDPCCode(TREE), 6)(llr).extrinsic
    assert 0 < np.isinf(exact).sum() < 6
    assert_allclose(got.clip(-70, 70), exact.clip(-70, 70), atol=1e-4)


def check_against_twin(code, layers, frames=3, atol=2e-4, **options):
    matrix, llr = code.parity_check.toarray(), received(code, frames, 3 * code.rate)[2]
    whole = np.zeros((frames, matrix.shape[1]))
    whole[:, code._definition.zeros] = 1e3
    np.add.at(whole.T, code.sent_positions, llr.T)
    expected = twin.propagate(matrix, whole, 3, layers, **options)
    decoded = plain(code, 3, schedule="layered" if layers else "flooding", **options)(llr)
    assert_allclose(decoded.info, expected[:, code.info_positions], atol=atol)
    assert_allclose(decoded.extrinsic, expected[:, code.sent_positions] - llr, atol=atol)


RULES = [{}, {"algorithm": "min-sum", "scale": 0.8, "offset": 0.1}]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 70), st.integers(0, 99), st.booleans(), st.sampled_from(RULES), st.sampled_from([1, 3, 70]))
@example(100, 0, True, {}, 1)  # One vector more than a tile, with 8 lanes and with 16.
@example(200, 0, True, {}, 1)
def test_any_lifting_size_gives_what_the_twin_does(size, seed, is_layered, rule, frames):
    rng = np.random.default_rng(seed)
    base = np.where(rng.random((3, 6)) < 0.7, rng.integers(size, size=(3, 6)), -1)
    base[:, 3:], base[0, :3] = [[0, -1, -1], [0, 0, -1], [-1, 0, 0]], rng.integers(size, size=3)
    code = LDPCCode.from_base_matrix(base, size)
    assert code._layers.size == (size if size >= 16 else 1)
    check_against_twin(code, [[row] for row in range(3 * size)] * is_layered, frames, **rule)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("size", [16, 21, 43])
def test_checks_that_share_bits_are_updated_at_once(size, rule):
    base = [[[0, 1], [3, size - 1], [2, -1], [0, -1]], [[5, -1], [7, -1], [0, -1], [-1, -1]]]
    code = LDPCCode.from_base_matrix(base, size)
    for layers in (None, [range(size), range(size, 2 * size)]):
        check_against_twin(code, layers, **rule)


def test_a_matrix_in_the_form_of_dvb_is_decoded_in_groups_of_360():
    j, matrix = np.arange(360), np.hstack([np.zeros((720, 720)), np.eye(720) + np.eye(720, k=-1)])
    for group, address in [(0, 5), (0, 100), (0, 719), (1, 0), (1, 333)]:
        matrix[(address + 2 * j) % 720, 360 * group + j] = 1
    code = LDPCCode(matrix)
    assert code._layers.size == 360
    for layers in (None, [range(0, 720, 2), range(1, 720, 2)]):
        check_against_twin(code, layers, 2)


@pytest.mark.parametrize(("k", "n", "rv"), [(24, 60, 0), (100, 150, 0), (100, 950, 0), (30, 80, (0, 2, 0))])
def test_rate_matching_is_undone_with_fillers_idle_rows_and_repetition(k, n, rv):
    code = LDPCCode.nr(k, n, rv, bits_per_symbol=2)
    check_against_twin(code, [[row] for row in range(code.parity_check.shape[0])], atol=1e-3)


def test_a_check_of_one_bit_makes_it_zero():
    decoded = plain(LDPCCode([[1, 1, 1, 0], [0, 0, 0, 1], [0, 1, 1, 1]]), 4)([-1.5, 2.0, -0.5, -3.0])
    assert decoded.extrinsic[3] > 70
    assert decoded.extrinsic[0] > 0


CODES = ["nr-80-1/2", "nr-600-1/6", "802.11n-648-1/2", "ccsds-tc-128-1/2"]


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum"])
@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("name", CODES)
def test_each_word_stops_by_itself_whatever_its_batch(name, schedule, algorithm):
    code = LDPCCode.named(name)
    llr = received(code, 70, 6 * code.rate)[2]
    llr[::5] *= 30
    decode = LDPCDecoder(code, 12, algorithm, schedule, extrinsic=True, keep_state=True)
    together = decode(llr)
    assert together.iterations.min() < together.iterations.max() == 12
    resumed = decode(llr[::-1], together.state)
    for frame in range(0, 70, 4):
        assert_same(decode(llr[frame]), together, frame)
        assert_same(decode(llr[69 - frame], together.state[frame]), resumed, frame)
        fixed = dataclasses.replace(decode, iterations=int(together.iterations[frame]), stop_early=False)
        assert_same(fixed(llr[frame]), together, frame)


@pytest.mark.parametrize("name", ["802.11n-648-1/2", "ccsds-tc-128-1/2"])
def test_a_word_stops_at_the_first_iteration_that_meets_every_check(name):
    code = LDPCCode.named(name)
    llr = received(code, 20, 3.2)[2]
    decisions = np.array([llr + plain(code, count)(llr).extrinsic < 0 for count in range(1, 9)])
    is_met = ~(decisions.astype(int) @ code.parity_check.T.toarray() % 2).any(axis=-1)
    assert_array_equal(LDPCDecoder(code, 8)(llr).iterations, np.where(is_met.any(0), is_met.argmax(0) + 1, 8))


@pytest.mark.parametrize("schedule", ["layered", "flooding"])
@pytest.mark.parametrize("name", CODES)
def test_going_on_from_the_state_is_like_never_having_stopped(name, schedule):
    code = LDPCCode.named(name)
    llr = received(code, 6, 3 * code.rate)[2].reshape(2, 3, -1)
    half = plain(code, 2, schedule=schedule, keep_state=True)
    assert_allclose(half(llr, half(llr).state).extrinsic, plain(code, 4, schedule=schedule)(llr).extrinsic, atol=1e-4)


def test_with_state_the_extrinsic_holds_neither_the_new_input_nor_the_old():
    old, new = np.random.default_rng(3).normal(0, 3, (2, 12))
    decode = plain(LDPCCode(TREE), 6, keep_state=True)
    assert_allclose(decode(new, decode(old).state).extrinsic, twin.exact_extrinsic(TREE, new), atol=2e-5)


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum"])
def test_erasures_are_filled_in_or_stay_erased(algorithm):
    code, rng = LDPCCode.named("802.11n-648-1/2"), np.random.default_rng(4)
    bits, signs, _ = received(code, 2, 1)
    llr = np.where(rng.random(signs.shape) < [[0.3], [0.6]], 0, np.inf * signs)
    decoded = LDPCDecoder(code, 50, algorithm)(llr)
    agreement = decoded.info * (1 - 2 * bits)
    assert (agreement[0] > 50).all()
    assert (agreement[1].min(), decoded.iterations[1]) == (0, 50)


@pytest.mark.parametrize("algorithm", ["sum-product", "min-sum"])
@pytest.mark.parametrize("name", CODES)
def test_llrs_of_any_size_and_many_iterations_give_numbers(name, algorithm):
    code = LDPCCode.named(name)
    bits, signs, llr = received(code, 1, 10 * code.rate, seed=1)
    rows = np.concatenate([*(llr * np.float32(size) for size in (1, 30, 1e4, 1e15, 1e-3, 1e30)), np.inf * llr, 0 * llr])
    decoded = plain(code, 300, algorithm=algorithm, keep_state=True)(rows)
    assert (llr * signs < 0).any()
    assert all(np.isfinite(output).all() for output in decoded)
    assert_array_equal(decoded.info[:4] < 0, bits.repeat(4, axis=0))
    assert not decoded.info[-1].any()


def test_a_new_code_compiles_no_new_kernel():
    for code in [LDPCCode(TREE), *map(LDPCCode.named, CODES)]:
        LDPCDecoder(code, schedule="flooding", keep_state=True)(np.full(code.n, 2.0))
        LDPCDecoder(code, np.int32(3), stop_early=np.True_)(np.full((9, code.n), 2.0))
    assert len(decoder(True)._compiled) == 1


def test_llrs_too_small_for_the_offset_get_a_warning_whose_advice_works():
    code = LDPCCode.named("802.11n-648-1/2")
    bits, _, llr = received(code, 4, 5)
    with pytest.warns(UserWarning, match="leaves no message"):
        LDPCDecoder(code, algorithm="min-sum")(llr / 1000)
    assert_array_equal(LDPCDecoder(code, algorithm="min-sum", scale=0.75)(llr / 1000).info < 0, bits)


@pytest.mark.parametrize("options", [{}, {"algorithm": "min-sum", "precision": "int8"}])
@pytest.mark.parametrize("name", ["nr-1000-1/2", "nr-90-1/6"])
@pytest.mark.parametrize("place", [3, 89])
def test_nan_is_named_wherever_it_is(options, name, place):
    llr = np.full((2, 3, (code := LDPCCode.named(name)).n), 2.0)
    llr[1, 2, -1 - place] = np.nan
    with pytest.raises(tg.InputError, match=rf"llr holds NaN at index \[1, 2, {code.n - 1 - place}\]"):
        LDPCDecoder(code, **options)(llr)


def test_outputs_are_offered_as_asked():
    code = LDPCCode(TREE)
    decoded = LDPCDecoder(code)(np.full(12, 2.0))
    assert (decoded.extrinsic, decoded.state, decoded.iterations.shape) == (None, None, ())
    graph = tg.Graph()
    graph.output(extrinsic=LDPCDecoder(code)(graph.input(tg.LLR, "llr")).extrinsic)
    assert (graph.run(inputs={"llr": np.full((1, 12), 2.0)})["extrinsic"] > 0).all()


@pytest.mark.parametrize(
    ("options", "inputs", "message"),
    [
        ({"scale": 0.75}, (), "correct min-sum"),
        ({"algorithm": "min-sum", "scale": 0}, (), "above 0"),
        ({"algorithm": "min-sum", "offset": -1}, (), "offset must be from 0"),
        ({"algorithm": "minsum"}, (), "did you mean 'min-sum'"),
        ({"precision": "float16"}, (), "unknown precision"),
        ({}, (np.full(13, 2.0),), "has 12 code bits, got 13"),
        ({}, (np.full((12, 3), 2.0),), "pass llr.T"),
        ({}, (np.full(12, 2.0), np.zeros(3)), r"state is shaped \(3,\), but must be shaped \(16,\)"),
    ],
)
def test_bad_input_is_refused(options, inputs, message):
    with pytest.raises(tg.InputError, match=message):
        LDPCDecoder(LDPCCode(TREE), **options)(*inputs)


@pytest.mark.parametrize("name", ["802.11n-648-1/2", "ccsds-tc-256-1/2"])
def test_frames_in_the_lanes_give_the_same_as_checks_in_the_lanes(name):
    code = LDPCCode.named(name)
    other, llr = copy.copy(code), received(code, 20, 3)[2]
    other._layout = code._layout_in(LANES, across_frames=True)
    assert_same(*(LDPCDecoder(each, extrinsic=True, keep_state=True)(llr) for each in (code, other)))


@pytest.mark.parametrize(("name", "mean"), [("nr-1000-1/2", 3.0), ("dvb-s2-16200-2/5", 1.98)])
def test_the_default_correction_of_min_sum_beats_the_plain_rule(name, mean):
    code = LDPCCode.named(name)
    bits, _, llr = received(code, 100_000 // code.n, mean)
    usual, bare = (((LDPCDecoder(code, 20, "min-sum", scale=s)(llr).info < 0) != bits).sum() for s in (None, 1))
    assert usual < bare / 5
