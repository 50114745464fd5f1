"""A user's block that gives a wrong shape is named, wherever the mistake shows."""

import numpy as np
import pytest

import turbograph as tg
from tests.engine.toys import Count, Decode, Detect, Scale, transmitter
from turbograph import blocks as tb

CODE = tb.ConvCode([0o7, 0o5])


class Short(tg.Block):
    by: int = 2

    def compute(self, values):
        if isinstance(values, tg.SoftSymbols):
            return tg.SoftSymbols(*(part[..., : -self.by] for part in values))
        return values[..., : -self.by]


class Refuse(tg.Block):
    def compute(self, llr: tg.LLR) -> tg.LLR:
        raise tg.InputError("never")


def link(place, by):
    def at(here, wire):
        return Short(by)(wire) if here == place else wire

    graph, interleave = tg.Graph(), tb.RandomInterleaver()
    bits = graph.source(tb.RandomBits(30))
    samples = tb.AWGN(0.5)(tb.Mapper("qpsk")(interleave(tb.ConvEncoder(CODE)(bits))))
    with graph.loop(2) as turbo:
        prior = turbo.feedback(tg.LLR)
        detected = Scale()(at("detected", tb.Demapper("qpsk")(at("samples", samples), 0.5, prior)))
        decoded = tb.BCJRDecoder(CODE)(at("deinterleaved", interleave.inverse(detected)))
        prior.connect(interleave(at("extrinsic", decoded.extrinsic)))
        graph.measure(tb.ErrorRate()(bits, at("info", decoded.info)))
    return graph


@pytest.mark.parametrize("by", [1, 2])  # The decoder takes a word that is short of a whole step.
@pytest.mark.parametrize("place", ["detected", "deinterleaved", "extrinsic", "info"])
def test_short_llrs_are_traced_to_their_maker(place, by):
    length = 30 if place == "info" else 64
    with pytest.raises(tg.InputError, match=rf"^Short gives frames of LLRs shaped \({length - by},\), .*\({length},\)"):
        link(place, by).run(3)


def test_short_samples_have_no_truth_and_so_are_a_hint():
    with pytest.raises(tg.InputError, match=r"Before it, Short gives frames of samples shaped \(30,\) from \(32,\)"):
        link("samples", 2).run(3)


def test_numpys_error_in_another_users_block_is_traced_too():
    graph, bits, shuffle, samples = transmitter()
    graph.measure(ber=Count()(bits, Short()(Decode()(shuffle.inverse(Detect()(samples))).info)))
    with pytest.raises(tg.InputError, match=r"^Short gives .* It showed in Count: ValueError"):
        graph.run(2)


def test_short_soft_symbols_are_traced():
    class Residual(tg.Block):
        def compute(self, samples: tg.Samples, soft: tg.SoftSymbols) -> tg.Values:
            return np.abs(samples - soft.mean)

    graph = link(None, 0)
    graph.output(rest=Residual()(graph["awgn"], Short()(tb.SoftMapper("qpsk")(graph["demapper"]))))
    with pytest.raises(tg.InputError, match=r"^Short gives frames of soft symbols shaped \(30,\)"):
        graph.run(2)


def test_a_block_that_is_not_upstream_or_is_cast_is_not_blamed():
    graph = link(None, 0)
    aside, meant = Short()(graph["demapper"]), graph.cast(Short()(graph["demapper"]), about=graph["random_bits"])
    graph.output(aside=aside, failing=Refuse()(meant))
    with pytest.raises(tg.InputError, match=r"^Refuse: never$"):
        graph.run(2)


@pytest.mark.parametrize("bits", [[0, 1, 1], [0.0, -1.0, 0.0], [-1, -0.0, -1], np.array([1, 1], bool)])
def test_hard_bits_of_either_sign_are_no_llrs(bits):
    with pytest.raises(tg.InputError, match="hard bits"):
        Scale()(bits)


@pytest.mark.parametrize("llr", [[1, -1, 1], [1, 0, -1], [0, 0, 0], [-1, -1], [0, -0.5, -1]])
def test_signs_and_erasures_are_llrs(llr):
    assert list(Scale(1)(llr)) == llr
