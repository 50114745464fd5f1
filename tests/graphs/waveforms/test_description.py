"""A waveform of one's own, and the parts of its receiver against brute force."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import turbograph as tg
from tests.test_arguments import faults
from turbograph import blocks as tb
from turbograph.graphs.waveforms import EndMark, Mode, Packets, Waveform, find_waveform, framing
from turbograph.graphs.waveforms.decoding import reliability, unpacked
from turbograph.graphs.waveforms.link import waveform_link
from turbograph.graphs.waveforms.loop import InPieces
from turbograph.graphs.waveforms.repetition import RepeatedCode

EXAMPLE = str(Path(__file__).parents[3] / "examples" / "own_waveform.py")
RANDOM = np.random.default_rng(0).choice([1, 1j, -1, -1j], 300)
BAND, MARK = tb.Passband(1000, 0.3), EndMark(f"{0x1ACFFC1D:032b}", flush=32)
MODE = {"preamble": RANDOM[:128], "layout": tb.BurstFormat.of([20, RANDOM[-10:]], blocks=12), "constellation": "qpsk"}
MODE["code"] = "7,5"
MODES = {"only": Mode(**MODE)}


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({}, Packets("16")),
        ({"layout": tb.BurstFormat(RANDOM[-20:], 60, 15, 4), "scrambler": [1, 1j, -1]}, Packets()),
        ({"words": [[0, 0, 1], [1, 1, 0]], "interleaver": tb.BlockInterleaver(10, 16)}, Packets("8")),
        ({}, MARK),
        ({"code": tb.ConvCode([0o7, -0o5], termination="open")}, MARK),
    ],
)
def test_a_description_gives_a_transmitter_and_a_receiver(changes, kind):
    waveform, data = Waveform(BAND, {"only": Mode(**MODE | changes)}, kind), bytes(range(20)) + bytes(40)
    signal = np.convolve(np.concatenate(list(waveform.transmit(data, 3000))), [1, 0, 0, 0, 0.8j])
    frames = list(waveform.receive(tb.AWGN(0.1)(signal, seed=0).conj(), sample_rate=3000))
    assert b"".join(frame.payload for frame in frames) == data
    assert [frame.index for frame in frames] == list(range(len(frames)))
    assert [frame.ending for frame in frames] == [None] * (len(frames) - 1) + ["complete"]
    assert {(frame.mode, frame.swapped, frame.crc) for frame in frames} == {("only", True, kind is not MARK or None)}


def test_a_file_gives_a_waveform_and_its_graph():
    assert list(find_waveform(EXAMPLE).modes) == list(find_waveform(f"{EXAMPLE}:BEACON").modes) == ["robust", "fast"]
    errors = [waveform_link(snr, waveform=EXAMPLE, channel="flat").run(4).mean("ber")[-1] for snr in (-15, 25)]
    assert errors[0] > 0.2
    assert errors[1] == 0
    for name, message in [(f"{EXAMPLE}:LAYOUT", "It has: BEACON"), ("hdfl", "hfdl")]:
        with pytest.raises(tg.InputError, match=message):
            find_waveform(name)


@pytest.mark.parametrize("words", [None, ((0, 0, 0), (1, 0, 1), (1, 1, 0), (0, 1, 1))])
def test_repeated_bits_are_decoded_as_by_brute_force(words):
    """Without words the decoder is exact. With them it is where the outer code says nothing, or all."""
    outer, rng = tb.ConvCode([0o7, 0o5]), np.random.default_rng(1)
    code = RepeatedCode(outer, tuple(rng.permutation(np.arange(12 if words else 30) % 12).tolist()), words)
    messages = np.array(list(itertools.product([0, 1], repeat=4)))
    llr = rng.normal(size=code.code_bits(4)).astype(np.float32)

    def posterior(table, sent):
        metrics = (0.5 - sent) @ llr
        return np.array([logsumexp(metrics[bits == 0]) - logsumexp(metrics[bits == 1]) for bits in table.T])

    if words:
        free = np.array(list(itertools.product([0, 1], repeat=12)))
        sent = np.array(words)[free[:, code.order].reshape(-1, 6, 2) @ [2, 1]].reshape(len(free), -1)
        assert_allclose(code.combined(llr), posterior(free, sent), atol=1e-4)
        assert_allclose(code.extrinsic(llr, np.zeros(12)), posterior(sent, sent) - llr, atol=1e-4)
        assert (np.sign(code.extrinsic(llr, 40 * (0.5 - free[1234]))) == 1 - 2 * sent[1234]).all()
    else:
        sent, decoded = outer.encoder()(messages)[:, code.order], code.decoder()(llr)
        assert_allclose(decoded.info, posterior(messages, sent), atol=1e-4)
        assert_allclose(decoded.extrinsic, posterior(sent, sent) - llr, atol=1e-4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(10, 90), st.sampled_from([1, 8]), st.integers(2, 9))
def test_pieces_give_what_the_whole_block_does(steps, hop, span):
    rng, count = np.random.default_rng(steps), steps * hop
    taps = rng.normal(size=(2, 1, span, 2)) @ [1, 1j] + 0.2 * rng.normal(size=(2, steps, span))
    samples, prior = rng.normal(size=(2, 1, count + span - 1, 2)) @ [1, 1j], rng.normal(size=(2, 1, 2 * count))
    noise_var, chips = span * rng.uniform(1, 2, samples.shape), np.exp(1j * rng.normal(size=count))
    noise_var[..., : span - 1] = noise_var[..., count:] = 1e8
    whole = tb.MMSEEqualizer("qpsk", None)
    expected = whole(samples, taps, noise_var, prior, chips=chips)
    assert_allclose(InPieces(whole)(samples, taps, noise_var, prior, chips), expected, atol=0.01)


@pytest.mark.parametrize("factor", [1, 0.5, 0.1])
def test_the_reliability_is_the_factor_that_makes_llrs_consistent(factor):
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], 20_000)
    detected, extrinsic = rng.normal(3 * signs, 6**0.5, (2, len(signs)))
    assert reliability(detected / factor, extrinsic) == pytest.approx(factor, rel=0.08)
    assert reliability(60.0 * signs, 50.0 * signs) == 1


def test_only_the_first_packet_has_the_number_zero():
    assert [framing.number_after(number) for number in (0, 1, 32766, 32767)] == [1, 2, 32767, 1]


def test_guesses_and_zeros_pass_no_check():
    (bits,) = Packets("8").pack(b"abc", 80)
    assert unpacked(Packets("8"), 9.0 - 18 * bits) == (b"\0\3\x80\0abc", b"abc")
    assert unpacked(Packets("8"), 0.5 - 1.0 * bits) is None
    assert Packets("16").unpack(np.zeros(64, np.int8)) is None


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.binary(max_size=30), st.integers(1, 100))
def test_the_end_mark_follows_the_data_and_is_found_there(data, bits):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(framing, "BYTES_AT_ONCE", 4)
        sent = np.concatenate(list(MARK._pack(data, bits)))
    assert 0 <= len(sent) - 8 * len(data) - 64 < bits
    assert np.packbits(sent[: 8 * len(data)], bitorder="little").tobytes() == data
    assert MARK._find(5.0 - 10 * sent) == 8 * len(data)
    assert MARK._find(0.01 - 0.02 * sent) is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mode(**MODE, interleaver=tb.RandomInterleaver()), "give it a seed"),
        (lambda: Mode(**MODE, interleaver=tb.BlockInterleaver(3, 5)), "permutes 3 x 5 values, but got 480"),
        (lambda: Mode(**MODE, interleaver=np.arange(400)), "places for 480 bits, but the interleaver for 400"),
        (lambda: Mode(**MODE, interleaver=np.arange(480) + 1), "counting from 0"),
        (lambda: Mode(**MODE, interleaver=np.arange(480) % 101), "no word of"),
        (lambda: Mode(**MODE, scrambler=[0, 1, 2]), "magnitude 1"),
        (lambda: Mode(**MODE, words=[[0, 0], [0, 1]]), "put that in the layout"),
        (lambda: Waveform(BAND, {"a": Mode(**MODE), "b": Mode(**MODE)}), "no receiver could tell the modes"),
        (lambda: Waveform(BAND, MODES | {"b": Mode(**MODE | {"preamble": RANDOM[1:]})}), "start them alike"),
        (lambda: Waveform(BAND, MODES, sync=RANDOM[150:200]), "does not hold the sync"),
        (lambda: Waveform(BAND, MODES).symbols(b"", "other"), "unknown mode 'other'"),
        (lambda: Waveform(BAND, MODES).symbols("text"), "must be bytes"),
        (lambda: Waveform(BAND, MODES).receive(np.zeros(9, complex)), "give sample_rate"),
        (lambda: list(Packets().pack(b"a", 55)), "no room"),
        (
            lambda: Waveform(BAND, {"a": Mode(**MODE | {"code": tb.ConvCode([0o7, 0o5], 0o7, "open")})}, MARK),
            "neither feedback nor puncturing",
        ),
    ],
)
def test_a_faulty_description_is_refused(make, message):
    with pytest.raises(tg.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("kind", "valid"),
    [(Mode, MODE), (Waveform, {"band": BAND, "modes": MODES}), (EndMark, {"mark": MARK.mark}), (Packets, {})],
)
def test_a_bad_argument_is_refused(kind, valid):
    found = [fault for field in dataclasses.fields(kind) for fault in faults(kind, valid, field.name)]
    assert [fault for fault in found if fault != "prekey=[] is accepted"] == []
