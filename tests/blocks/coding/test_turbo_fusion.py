"""The turbo decoder in int16 and in windows, and its fused kernel against its subgraph."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.blocks.coding.test_turbo import LTE, noisy, some_bits
from tests.reference import codes as reference
from turbograph import blocks as tb
from turbograph.blocks.coding import turbo

FIXED = {"algorithm": "max-log", "precision": "int16"}
HALF_RATE = tb.TurboCode(interleaver=tb.RandomInterleaver(3), puncture=[[1, 1], [1, 0], [0, 1]])
TRUNCATED = tb.TurboCode(replace(LTE.constituent, termination="truncated"), tb.RandomInterleaver(3))


def in_a_graph(decoder, llr):
    graph = tg.Graph()
    decoded = decoder(graph.input(tg.LLR, "llr"))
    graph.output(info=decoded.info, iterations=decoded.iterations)
    run = graph.run(inputs={"llr": llr})
    return run["info"], run["iterations"]


def assert_fused_as_in_a_graph(decoder, llr, atol=0):
    assert turbo._fused(decoder, llr.shape[-1], False)
    decoded, (info, iterations) = decoder(llr), in_a_graph(decoder, llr)
    assert_array_equal(decoded.iterations, iterations)
    assert_allclose(decoded.info, info, rtol=0, atol=atol)
    return decoded


@pytest.mark.parametrize(
    ("code", "bits", "windows"),
    [(LTE, 40, 1), (LTE, 512, 16), (LTE, 2048, 64), (LTE, 480, 3), (TRUNCATED, 203, 5), (TRUNCATED, 1203, 35)],
)
def test_int16_is_the_textbook_loop_on_whole_numbers(code, bits, windows):
    word, order, tail = (
        tb.TurboEncoder(code)(some_bits(4, bits)),
        code.interleaver(np.arange(bits)),
        code.constituent.tail,
    )
    llr = noisy(word, mean=1.7)
    llr[2], llr[3] = np.inf * llr[2], np.inf * (1 - 2.0 * word[3])
    systematic, *parities = (llr[:, j : 3 * bits : 3] for j in range(3))
    own, tails = (systematic, systematic[:, order]), np.split(llr[:, 3 * bits :], [2 * tail], axis=1)
    words = [np.hstack([np.stack([own[j], parities[j]], axis=2).reshape(4, -1), tails[j]]) for j in (0, 1)]
    expected = reference.FixedPoint(code.constituent).turbo(words, order, 3, windows=windows, overlap=32)
    decoded = assert_fused_as_in_a_graph(tb.TurboDecoder(code, 3, windows=windows, **FIXED), llr)
    assert_array_equal(8 * decoded.info, expected)
    for alone, row in zip(llr, expected, strict=True):
        assert_array_equal(8 * tb.TurboDecoder(code, 3, windows=windows, **FIXED)(alone).info, row)


@pytest.mark.parametrize(
    ("code", "bits", "windows"),
    [
        (HALF_RATE, 333, 1),
        (HALF_RATE, 333, 4),
        (tb.TurboCode.lte(1000, 1500), 1000, 8),
        (tb.TurboCode.lte(41, 400), 41, 1),
        (tb.TurboCode.ccsds(1784, "1/4"), 1784, 16),
    ],
    ids=repr,
)
def test_other_codes_in_int16(code, bits, windows):
    sent = some_bits(37, bits)
    llr = noisy(tb.TurboEncoder(code)(sent), mean=8 * code.rate)
    decoded = assert_fused_as_in_a_graph(tb.TurboDecoder(code, 4, windows=windows, step=0.1, **FIXED), llr)
    assert ((decoded.info < 0) != sent).any(axis=1).sum() <= 1


@pytest.mark.parametrize(("algorithm", "atol", "windows"), [("max-log", 0, 8), ("log-map", 2e-3, 1)])
def test_floats_with_frames_that_leave_the_range_of_the_kernel(algorithm, atol, windows):
    word = tb.TurboEncoder(LTE)(some_bits(21, 256))
    llr = noisy(word, mean=2.5)
    llr[3], llr[4], llr[5] = 1000 * llr[3], np.inf * (1 - 2.0 * word[4]), 40 * (1 - 2.0 * word[5])
    llr[6, :30] = 1e30 * (1 - 2.0 * word[6, :30])
    decoder = tb.TurboDecoder(LTE, 4, algorithm, windows=windows, exact=False)
    decoded = assert_fused_as_in_a_graph(decoder, llr, atol)
    assert_array_equal(decoder(llr[20]).info, decoded.info[20])
    assert_array_equal(decoder(llr.reshape(3, 7, -1)).info, decoded.info.reshape(3, 7, -1))


@pytest.mark.parametrize(
    ("windows", "crc"), [(1, None), (1, "24a"), (3, "32"), (3, tb.CRC(64, 0x42F0E1EBA9EA3693, start=5))], ids=repr
)
def test_each_frame_stops_as_in_the_subgraph(windows, crc):
    code = tb.TurboCode.lte(205, 600)
    sent = tb.CRCEncoder(crc)(some_bits(45, 205 - tb.CRC.of(crc).width)) if crc else some_bits(45, 205)
    llr = noisy(tb.TurboEncoder(code)(sent), mean=1.8)
    llr[1] = 0
    decoded = assert_fused_as_in_a_graph(tb.TurboDecoder(code, stop_early=True, crc=crc, windows=windows, **FIXED), llr)
    assert decoded.iterations[1] == 6
    assert len(set(decoded.iterations)) > 3


def test_a_code_that_the_kernel_does_not_cover_runs_as_a_subgraph():
    code, sent = tb.TurboCode(interleaver=tb.RandomInterleaver()), some_bits(3, 500)
    llr = noisy(tb.TurboEncoder(code)(sent, seed=1), mean=3)
    decoded = tb.TurboDecoder(code, windows=4, **FIXED)(llr, seed=1)
    assert_array_equal(decoded.info < 0, sent)


@pytest.mark.parametrize("code", [LTE, tb.TurboCode.lte(41, 400)], ids=repr)
def test_tiny_llrs_get_a_warning_and_nan_an_error(code):
    decode, llr = tb.TurboDecoder(code, **FIXED), noisy(tb.TurboEncoder(code)(some_bits(40, 40 if code is LTE else 41)))
    with pytest.warns(UserWarning, match="TurboDecoder: most LLRs are below"):
        decode(llr / 1000)
    llr[25, -1] = np.nan
    with pytest.raises(tg.InputError, match=rf"llr holds NaN at index \[25, {llr.shape[1] - 1}\]"):
        decode(llr)
