"""The classic turbo mistakes are refused while the graph is built, with both ends named."""

from typing import Annotated, NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import turbograph as tg
from tests.engine.toys import (
    Add,
    Confident,
    Count,
    Decide,
    Decode,
    Detect,
    Repeat,
    Scale,
    Shuffle,
    Signs,
    Source,
    transmitter,
)


def receiver(forward=lambda pi, llr: pi.inverse(llr), back=lambda pi, decoded: pi(decoded.extrinsic), initial=None):
    graph, bits, shuffle, samples = transmitter()
    start = initial and initial(shuffle, Decode()(shuffle.inverse(Detect()(samples))))
    with graph.loop(2) as turbo:
        prior = turbo.feedback(initial=start)
        decoded = Decode()(forward(shuffle, Detect()(samples, prior)))
        prior.connect(back(shuffle, decoded))
        graph.measure(ber=Count()(bits, decoded.info))
    return graph


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"forward": lambda pi, llr: llr}, r"Decode takes LLRs in code order, but Detect .* through Shuffle\.inverse"),
        ({"forward": lambda pi, llr: pi.inverse(pi.inverse(llr))}, "Detect's LLRs .* nothing left to undo"),
        ({"forward": lambda pi, llr: pi(llr)}, r"Shuffle\.inverse, then Shuffle\.inverse"),
        ({"forward": lambda pi, llr: Shuffle().inverse(llr)}, "another Shuffle"),
        ({"forward": lambda pi, llr: Decide()(pi.inverse(llr))}, "Decode takes LLRs at 'llr', but Decide gives bits"),
        ({"back": lambda pi, d: d.extrinsic}, "Detect, at 'prior', .* but Decode .* through Shuffle$"),
        ({"back": lambda pi, d: pi(d.posterior)}, "Detect takes extrinsic .* Decode gives a posteriori"),
        ({"back": lambda pi, d: Scale()(pi(d.posterior))}, "a posteriori"),
        ({"back": lambda pi, d: d.info.graph.cast(d.info, tg.Extrinsic)}, "bits from repeat, but .* from source"),
        ({"back": lambda pi, d: d}, r"pick one of \.info, \.extrinsic"),
        ({"initial": lambda pi, d: d.extrinsic}, "at 'initial', .* through Shuffle"),
        ({"initial": lambda pi, d: pi(d.posterior)}, "a posteriori"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(tg.WiringError, match=message):
        receiver(**mistake)


def test_a_cast_lets_posteriors_feed_back():
    cast = receiver(back=lambda pi, d: pi(d.info.graph.cast(d.posterior, tg.Extrinsic))).run(200).mean("ber")
    plain = receiver().run(200).mean("ber")
    assert cast[0] == plain[0]
    assert cast[1] != plain[1]


def test_a_decoder_of_another_code_and_errors_against_other_bits():
    graph, _, shuffle, samples = transmitter()
    llr = shuffle.inverse(Detect()(samples))
    with pytest.raises(tg.WiringError, match=r"decodes 4, .* encodes 2"):
        Decode(4)(llr)
    with pytest.raises(tg.WiringError, match="bits from source_2"):
        Count()(graph.source(Source()), Decode()(llr).info)


class Cancel(tg.Block):
    def compute(self, samples: tg.Samples, decided: tg.Symbols) -> tg.Samples:
        return samples - 0.8 * np.roll(decided, 1, -1)


def test_decisions_that_are_encoded_again_must_be_interleaved_again():
    graph, _, shuffle, samples = transmitter()
    code_bits = Repeat()(Decide()(Decode()(shuffle.inverse(Detect()(samples))).info))
    with pytest.raises(tg.WiringError, match=r"Cancel, at 'decided', .* through Shuffle"):
        Cancel()(samples, Signs()(code_bits))
    assert graph.truth(Cancel()(samples, Signs()(shuffle(code_bits)))) is graph["shuffle"]


def test_an_input_marked_aside_keeps_the_checks_alive():
    class Superimpose(tg.Block):
        def compute(self, data: tg.Samples, pilots: Annotated[tg.Symbols, tg.Aside()]) -> tg.Samples:
            return data + pilots

    graph, _, _, samples = transmitter()
    with pytest.raises(tg.WiringError, match="code order"):
        Decode()(Detect()(Superimpose()(samples, Signs()(graph.source(Source(16))))))


First, Second = (Annotated[tg.LLR, tg.Uncoded(port)] for port in ("first", "second"))


class Pair(NamedTuple):
    first: First
    second: Second


class Mux(tg.Block):
    def compute(self, first: tg.Bits, second: tg.Bits) -> tg.Bits:
        return np.concatenate([first, second], -1)


class Demux(tg.Block):
    def compute(self, llr: tg.LLR) -> Pair:
        return Pair(*np.split(llr, 2, -1))


class Remux(tg.Block):
    def compute(self, first: First, second: Second) -> tg.LLR:
        return np.concatenate([first, second], -1)


def test_truth_is_followed_through_a_multiplexer_and_back():
    graph = tg.Graph()
    first, second = graph.source(Source()), graph.source(Source())
    both = Mux()(first, second)
    pair = Demux()(Detect()(Signs()(both)))
    assert [graph.truth(wire) for wire in (*pair, Remux()(*pair))] == [first, second, both]
    with pytest.raises(tg.WiringError, match="Remux, at 'first'"):
        Remux()(pair.second, pair.first)


def test_a_slicer_makes_no_true_bits():
    class Slice(tg.Block):
        def compute(self, values: tg.Values) -> tg.Bits:
            return values

    graph, _, _, samples = transmitter()
    with pytest.raises(tg.WiringError, match="true bits"):
        graph.truth(Slice()(Confident()(Detect()(samples))))


def test_two_random_permutations_of_a_recording_need_names():
    def receive(inner, outer):
        graph = tg.Graph()
        graph.output(llr=inner.inverse(outer.inverse(graph.input(tg.LLR, "llr"))))
        return graph

    with pytest.raises(tg.WiringError, match="give each a name"):
        receive(Shuffle(), Shuffle())
    inner, outer, llr = Shuffle(name="inner"), Shuffle(name="outer"), np.arange(2.0, 22.0).reshape(2, 10)
    sent = outer(inner(llr, seed=3), seed=3)
    assert_array_equal(receive(inner, outer).run(seed=3, inputs={"llr": sent})["llr"], llr)


def unconnected(graph, llr):
    with graph.loop(2) as loop:
        loop.feedback()


def connected_twice(graph, llr):
    with graph.loop(2) as loop:
        (prior := loop.feedback()).connect(llr)
        prior.connect(llr)


def zeros_of_no_known_shape(graph, llr):
    with graph.loop(2) as loop:
        (prior := loop.feedback()).connect(total := Add()(llr, prior))
    graph.output(total=total)


def silence_after_a_stop(graph, llr):
    with graph.loop(2) as loop:
        (prior := loop.feedback(like=llr)).connect(total := Add()(llr, prior))
        loop.stop_when(Confident()(total))
    graph.output(prior=prior)


def silence_in_the_second_pass(graph, llr):
    with graph.loop(3) as loop:
        (prior := loop.feedback(like=llr)).connect(llr)
        (older := loop.feedback(initial=llr)).connect(prior)
    graph.output(older=older)


def reader_before_writer(graph, llr):
    with graph.loop(2) as loop:
        first = Add()(llr, prior := loop.feedback(like=llr))
        prior.connect(second := Scale()(first))
        loop.order(second, first)
    graph.output(second=second)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (unconnected, "never connected"),
        (connected_twice, "already connected"),
        (zeros_of_no_known_shape, "like=wire"),
        (silence_after_a_stop, "silent in a frame that stops"),
        (silence_in_the_second_pass, "needs one too"),
        (reader_before_writer, "whose output it reads"),
        (lambda graph, llr: None, "records nothing"),
        (lambda graph, llr: np.tanh(llr), "no values yet"),
        (lambda graph, llr: Add()(llr, tg.Graph().input(tg.LLR, "other")), "another graph"),
        (lambda graph, llr: Add()(llr), "missing a required argument: 'b'"),
        (lambda graph, llr: graph.measure(llr), "takes a tally"),
        (lambda graph, llr: graph.loop(0).__enter__(), "iterations must be"),
    ],
)
def test_graphs_that_cannot_run(build, message):
    graph = tg.Graph()
    llr = graph.input(tg.LLR, "llr")
    with pytest.raises(tg.InputError, match=message):
        build(graph, llr) or graph.schedule
