"""BCJR and Viterbi. Each trellis and set of outputs compiles a kernel, so the tests share a few."""

import tracemalloc
from dataclasses import replace

import komm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.reference import codes as reference
from turbograph.blocks import BCJRDecoder, ConvCode, ConvEncoder, ViterbiDecoder

PLAIN = ConvCode([0o7, 0o5])
RECURSIVE = ConvCode([0o13, 0o15], feedback=0o13)
PUNCTURED = replace(RECURSIVE, puncture=[[1, 1, 1], [1, 0, 0]])
LTE = ConvCode.named("lte")


def received(code, bits, frames=3, mean=2.0, seed=0):
    """Information bits, the LLRs of their code word in white noise, and weak priors."""
    rng = np.random.default_rng(seed)
    sent = rng.integers(0, 2, (frames, bits))
    signs = 1 - 2.0 * ConvEncoder(code)(sent)
    llr = mean * signs + np.sqrt(2 * mean) * rng.standard_normal(signs.shape)
    return sent, llr.astype("f"), rng.standard_normal(sent.shape, "f")


def assert_llrs(actual, expected, limit=30):
    assert_allclose(np.clip(actual, -limit, limit), np.clip(expected, -limit, limit), atol=2e-4)


@pytest.mark.parametrize(
    ("code", "algorithm", "has_prior"),
    [
        (PLAIN, "log-map", False),
        (replace(PLAIN, termination="truncated"), "log-map", False),
        (RECURSIVE, "log-map", True),
        (RECURSIVE, "max-log", True),
        (PUNCTURED, "log-map", True),
        (replace(PUNCTURED, termination="truncated"), "max-log", True),
        (replace(PUNCTURED, termination="tail-biting"), "log-map", True),
        (ConvCode([0o13, 0o15], termination="tail-biting"), "max-log", True),
        (ConvCode([0o2], feedback=0o3), "log-map", True),
        (ConvCode.named("umts-1/3"), "log-map", True),
    ],
    ids=repr,
)
def test_bcjr_is_the_sum_over_all_code_words(code, algorithm, has_prior):
    for bits in (1, 2, 8):
        _, llr, prior = received(code, bits, mean=0.5)
        decoded = BCJRDecoder(code, algorithm)(llr, prior if has_prior else None)
        for frame in range(len(llr)):
            expected = reference.by_enumeration(code, bits, llr[frame], prior[frame] if has_prior else None, algorithm)
            for output, value in zip(decoded, expected, strict=True):
                assert_llrs(output[frame], value)


@pytest.mark.parametrize(
    ("code", "bits", "algorithm", "has_prior"),
    [
        (PLAIN, 1000, "log-map", False),
        (PUNCTURED, 500, "log-map", True),
        (RECURSIVE, 500, "max-log", True),
        (replace(PUNCTURED, termination="tail-biting"), 400, "log-map", True),
        (replace(PLAIN, termination="tail-biting"), 120, "log-map", False),
    ],
    ids=repr,
)
def test_long_frames_agree_with_float64(code, bits, algorithm, has_prior):
    _, llr, prior = received(code, bits)
    decoded = BCJRDecoder(code, algorithm)(llr, prior if has_prior else None)
    info, extrinsic = reference.bcjr(code, llr, prior if has_prior else None, algorithm)
    assert_llrs(decoded.info, info)
    assert_llrs(decoded.extrinsic, extrinsic)


@pytest.mark.parametrize(
    ("code", "bits", "algorithm"), [(LTE, 40, "log-map"), (ConvCode.named("umts"), 150, "max-log")]
)
def test_information_bits_alone(code, bits, algorithm):
    _, llr, _ = received(code, bits, frames=2, mean=1)
    decoded = BCJRDecoder(code, algorithm, extrinsic=False)(llr)
    assert decoded.extrinsic is None
    assert_llrs(decoded.info, reference.bcjr(code, llr, None, algorithm)[0])


def test_information_bits_read_from_states_at_any_length_and_scale():
    code = ConvCode([0o13, 0o15])
    for bits, scale in [(1, 1), (12, 1), (13, 1), (14, 1), (30, 1), (30, 1000)]:
        llr = scale * received(code, bits, mean=1)[1]
        assert_llrs(BCJRDecoder(code, extrinsic=False)(llr).info / scale, reference.bcjr(code, llr)[0] / scale)


def test_checkpoints_change_nothing():
    _, llr, prior = received(RECURSIVE, 40_000, frames=1)
    whole = BCJRDecoder(RECURSIVE)(llr, prior)
    short = BCJRDecoder(replace(RECURSIVE, termination="truncated"))(llr[:, :8000], prior[:, :4000])
    for long_output, short_output in zip(whole, short, strict=True):
        assert_llrs(long_output[:, :3800], short_output[:, :3800])


def test_info_extrinsic_can_be_scaled_and_leave_out_the_systematic_llr():
    _, llr, prior = received(RECURSIVE, 50)
    decoded = BCJRDecoder(RECURSIVE, extrinsic=False, systematic=False, scale=0.5)(llr, prior)
    info = reference.bcjr(RECURSIVE, llr, prior)[0]
    assert_llrs(decoded.info, info)
    assert_llrs(decoded.info_extrinsic, 0.5 * (info - prior - llr[:, :100:2]))


def test_decoders_agree_with_komm():
    theirs = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([[0o7, 0o5]]), 40, "zero-termination")
    _, llr, _ = received(PLAIN, 40, mean=1)
    assert_llrs(BCJRDecoder(PLAIN)(llr).info, komm.BCJRDecoder(theirs).decode(llr.astype(float)))
    assert_array_equal(ViterbiDecoder(PLAIN)(llr), komm.ViterbiDecoder(theirs, input_type="soft").decode(llr))


@given(
    st.integers(0, 1000), st.floats(-3, 4), st.sampled_from([0.01, 2, 10, 40]), st.sampled_from(["log-map", "max-log"])
)
def test_any_scale_of_input(seed, exponent, mean, algorithm):
    _, llr, prior = received(RECURSIVE, 60, frames=8, mean=mean, seed=seed)
    llr, prior = llr * 10**exponent, prior * 10**exponent
    decoded, rounding = BCJRDecoder(RECURSIVE, algorithm)(llr, prior), 2e-4 + 2e-6 * np.abs(llr).max()
    for output, expected in zip(decoded, reference.bcjr(RECURSIVE, llr, prior, algorithm), strict=False):
        assert_allclose(output.clip(-30, 30), expected.clip(-30, 30), atol=rounding)


@pytest.mark.parametrize(("systematic", "belief"), [(900, -300), (-300, 900)])
def test_a_prior_that_contradicts_its_systematic_bit(systematic, belief):
    llr, prior = np.full((1, 46), 100.0), np.zeros((1, 20))
    llr[0, 20], prior[0, 10] = systematic, belief
    decoded, (info, extrinsic) = BCJRDecoder(RECURSIVE)(llr, prior), reference.bcjr(RECURSIVE, llr, prior)
    assert_llrs(decoded.extrinsic, extrinsic)
    assert_llrs(decoded.info_extrinsic, info - prior)


@pytest.mark.parametrize("size", [8, 15, 25, 60])
def test_llrs_that_are_no_code_word(size):
    llr = np.random.default_rng(size).uniform(-size, size, (40, 204)).astype("f")
    for output, expected in zip(BCJRDecoder(PLAIN)(llr), reference.bcjr(PLAIN, llr), strict=False):
        assert_llrs(output, expected)


@pytest.mark.parametrize("algorithm", ["log-map", "max-log"])
def test_certain_bits_cost_the_others_no_precision(algorithm):
    sent, llr, prior = received(RECURSIVE, 8, frames=1, mean=1)
    signs = 1 - 2.0 * ConvEncoder(RECURSIVE)(sent)
    llr[0, [2, 9]], prior[0, [1, 6]] = np.inf * signs[0, [2, 9]], np.inf * (0.5 - sent[0, [1, 6]])
    expected = reference.by_enumeration(RECURSIVE, 8, llr[0], prior[0], algorithm)
    for output, value in zip(BCJRDecoder(RECURSIVE, algorithm)(llr, prior), expected, strict=True):
        assert_llrs(output[0], value)


@pytest.mark.parametrize("algorithm", ["log-map", "max-log"])
def test_certainties_that_contradict_each_other_give_no_nan(algorithm):
    llr, prior = (np.inf * np.random.default_rng(0).standard_normal((20, size)) for size in (206, 100))
    assert all(np.isfinite(output).all() for output in BCJRDecoder(RECURSIVE, algorithm)(llr, prior))


def test_no_frame_depends_on_its_batch():
    _, llr, prior = received(RECURSIVE, 70, frames=36)
    llr[5] *= 100  # This one leaves the range of probabilities.
    whole = BCJRDecoder(RECURSIVE)(llr.reshape(3, 12, -1), prior.reshape(3, 12, -1))
    for frame in (0, 4, 5, 35):
        for together, alone in zip(whole, BCJRDecoder(RECURSIVE)(llr[frame], prior[frame]), strict=True):
            assert_array_equal(together[divmod(frame, 12)], alone)


def test_any_layout_of_the_arrays():
    _, llr, prior = received(RECURSIVE, 70, frames=32)
    expected = BCJRDecoder(RECURSIVE)(llr, prior)
    for arrange in (np.asfortranarray, np.ndarray.tolist, lambda a: np.repeat(a, 2, axis=1)[:, ::2]):
        for output, value in zip(BCJRDecoder(RECURSIVE)(arrange(llr), arrange(prior)), expected, strict=True):
            assert_array_equal(output, value)


@pytest.mark.parametrize("bits", [3, 7, 24])
def test_tail_biting_without_noise(bits):
    sent, _, _ = received(LTE, bits)
    llr = 1 - 2.0 * ConvEncoder(LTE)(sent)
    assert_array_equal(BCJRDecoder(LTE, extrinsic=False)(llr).info < 0, sent)
    assert_array_equal(ViterbiDecoder(LTE)(llr), sent)


@pytest.mark.parametrize("code", [PUNCTURED, replace(RECURSIVE, termination="truncated"), LTE], ids=repr)
def test_viterbi_finds_the_likeliest_word(code):
    _, llr, prior = received(code, 9, frames=40, mean=0.5)
    messages, words = reference.code_book(code, 9)
    costs = llr @ words.T + (prior @ messages.T if code.feedback else 0)
    assert_array_equal(ViterbiDecoder(code)(llr, prior if code.feedback else None), messages[costs.argmin(axis=1)])


def test_viterbi_keeps_to_one_word_through_ties():
    heard = np.random.default_rng(0).integers(0, 2, (50, 22))
    words = ConvEncoder(PLAIN)(ViterbiDecoder(PLAIN)(1 - 2.0 * heard))
    nearest = (heard[:, None] != reference.code_book(PLAIN, 9)[1]).sum(axis=2).min(axis=1)
    assert_array_equal((words != heard).sum(axis=1), nearest)


@pytest.mark.parametrize("code", [ConvCode.named("umts"), replace(PLAIN, termination="tail-biting")], ids=repr)
def test_viterbi_decides_as_max_log_on_long_frames(code):
    _, llr, _ = received(code, 300, mean=1)
    assert_array_equal(ViterbiDecoder(code)(llr), reference.bcjr(code, llr, None, "max-log")[0] < 0)


@pytest.mark.parametrize(
    "decoder", [BCJRDecoder(RECURSIVE), BCJRDecoder(RECURSIVE, "max-log"), ViterbiDecoder(RECURSIVE)]
)
def test_bad_input(decoder):
    sent, llr, prior = received(RECURSIVE, 30, frames=20)
    word, stray = ConvEncoder(RECURSIVE)(sent), np.arange(20)[:, None] * np.arange(66) == 19 * 29
    for arguments, message in [
        ((word,), "hard bits"),
        ((word.astype(bool),), "hard bits"),
        ((word.astype(float),), "hard bits"),
        ((llr[:, :-1],), r"nearest have 64 \(for 29 bits\) or 66"),
        ((llr, prior[:, 1:]), r"prior is shaped \(20, 29\)"),
        ((np.where(stray, np.nan, llr), prior), r"llr holds NaN at index \[19, 29\]"),
        ((llr, np.where(stray[:, :30], np.nan, prior)), r"prior holds NaN at index \[19, 29\]"),
    ]:
        with pytest.raises(tg.InputError, match=message):
            decoder(*arguments)


def test_zero_llrs_are_valid_and_tell_nothing():
    assert_allclose(BCJRDecoder(PLAIN)(np.zeros(100)).info, 0, atol=1e-6)


def test_max_log_decodes_a_short_tail_biting_frame_of_64_states():
    _, llr, _ = received(LTE, 8, frames=1, mean=0.5)
    expected = reference.by_enumeration(LTE, 8, llr[0], None, "max-log")
    assert_llrs(BCJRDecoder(LTE, "max-log", extrinsic=False)(llr).info[0], expected[0])


def test_limits():
    with pytest.raises(tg.InputError, match="limit of 9"):
        BCJRDecoder(ConvCode([0o1167, 0o1545], termination="tail-biting"))(np.zeros(100))
    with pytest.raises(tg.InputError, match="limit of 4 GiB"):
        ViterbiDecoder(ConvCode([0o46321, 0o51271, 0o63667, 0o70535]))(np.zeros(1_000_000, "f"))


def test_a_long_frame_keeps_only_checkpoints():
    code, bits = replace(LTE, termination="zero"), 100_000
    sent, llr, _ = received(code, bits, frames=1, mean=4)
    decode = BCJRDecoder(code, extrinsic=False)
    decode(llr[:, :300])
    tracemalloc.start()
    info, (_, peak) = decode(llr).info, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert_array_equal(info < 0, sent)
    assert peak < 600 * bits  # All alphas would take 2048 or 4096 bytes for each bit.


@pytest.mark.parametrize("code", [RECURSIVE, PUNCTURED])
@pytest.mark.parametrize("bits", [1, 29, 9000])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.filterwarnings("ignore:.*columns is a frame")
def test_llrs_in_fortran_order_give_the_same_bits(code, bits, order):
    _, llr, prior = received(code, bits, frames=32)
    llr[17] *= 100  # It leaves the range of probabilities, and is decoded again.
    decode = BCJRDecoder(code)
    for turned, plain in zip(
        decode(np.asfortranarray(llr), np.array(prior, order=order)), decode(llr, prior), strict=True
    ):
        assert_array_equal(turned, plain)


@pytest.mark.parametrize("code", [RECURSIVE, PUNCTURED, replace(RECURSIVE, termination="tail-biting")], ids=repr)
@pytest.mark.parametrize("signs", [(1, -1), (-1, 1)])
def test_inverted_outputs_change_only_the_signs_of_their_llrs(code, signs):
    inverted = replace(code, generators=np.multiply(code.generators, signs))
    sent, llr, prior = received(code, 300, frames=16)
    flips = 1 - 2 * (ConvEncoder(code)(sent) ^ ConvEncoder(inverted)(sent))
    expected = BCJRDecoder(code)(llr, prior)
    for arrange in (np.ascontiguousarray, np.asfortranarray):
        decoded = BCJRDecoder(inverted)(arrange(flips * llr), prior)
        assert_array_equal(decoded.info, expected.info)
        assert_array_equal(decoded.extrinsic, flips * expected.extrinsic)
    if code.termination == "zero":
        assert_array_equal(ViterbiDecoder(inverted)(flips * llr, prior), ViterbiDecoder(code)(llr, prior))


@pytest.mark.parametrize("code", [PLAIN, RECURSIVE], ids=repr)
def test_an_open_frame_is_the_sum_over_all_pieces_of_a_stream(code):
    piece, stream = replace(code, termination="open"), replace(code, termination="truncated")
    _, llr, prior = received(piece, 7, mean=0.5)
    prior, skipped = prior if code.feedback else None, code.memory  # So many unknown bits reach every state.
    decoded = BCJRDecoder(piece)(llr, prior)
    for frame in range(len(llr)):
        known = None if prior is None else np.pad(prior[frame], (skipped, 0))
        info, extrinsic, _ = reference.by_enumeration(stream, 7 + skipped, np.pad(llr[frame], (2 * skipped, 0)), known)
        assert_llrs(decoded.info[frame], info[skipped:])
        assert_llrs(decoded.extrinsic[frame], extrinsic[2 * skipped :])


@pytest.mark.parametrize("code", [ConvCode.named("umts"), PLAIN, ConvCode([0o13, 0o15])], ids=repr)
def test_a_piece_from_the_middle_of_a_stream_decodes_without_errors(code):
    sent, piece = received(code, 100, frames=32)[0], replace(code, termination="open")
    llr = 1 - 2.0 * ConvEncoder(code)(sent)[:, 60:140]
    if code.states == 256:
        assert_array_equal(ViterbiDecoder(piece)(llr), sent[:, 30:70])
    else:  # Without the code bits' LLRs, the information bits are read from the states.
        assert_array_equal(BCJRDecoder(piece, extrinsic=code == PLAIN)(llr).info < 0, sent[:, 30:70])
