"""Small graphs of many shapes, written as a user would, with nothing in them for the analysis."""

from typing import Annotated, NamedTuple

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.graphs.turbo_equalizer import turbo_equalizer

CODE = tb.ConvCode([0o7, 0o5])
PROAKIS_C = [0.227, 0.460, 0.688, 0.460, 0.227]


class Clip(tg.Block):
    def compute(self, llr: tg.LLR) -> tg.LLR:
        return np.clip(llr, -20, 20)


class Mean(tg.Block):
    def compute(self, new: tg.LLR, old: tg.LLR) -> tg.LLR:
        return (new + old) / 2


class Decide(tg.Block):
    def compute(self, llr: tg.LLR) -> tg.Bits:
        return llr < 0


class Sure(tg.Block):
    def compute(self, llr: tg.LLR) -> tg.Values:
        return np.abs(llr).min(axis=-1) > 3


class Refined(tg.Subgraph):
    """An equalizer with a loop of its own, whose passes all give the same."""

    def build(self, graph, samples: tg.Samples, noise_var: tg.Values, prior: tg.Prior) -> tg.Extrinsic:
        with graph.loop(2, "inner") as inner:
            detected = tb.MMSEEqualizer("qpsk")(samples, PROAKIS_C, noise_var, prior)
            before = inner.feedback(tg.LLR)
            kept = Keep()(detected, before)
            before.connect(kept)
        return kept


class Keep(tg.Block):
    def compute(self, new: tg.LLR, old: tg.LLR | None = None) -> tg.LLR:
        return new if old is None else old


def equalizer_link(ebn0_db: float = 6.0, shape: str = "plain", bits: int = 1022, iterations: int = 4) -> tg.Graph:
    """Proakis C and the (7,5) code. Each `shape` writes the same receiver, or nearly, in another way."""
    interleave = tb.RandomInterleaver()
    noise_var = tb.noise_var_for(ebn0_db, rate=1 / 2, bits_per_symbol=2)
    graph = tg.Graph()
    sent = graph.source(tb.RandomBits(bits))
    samples = tb.AWGN(noise_var)(tb.FIR()(tb.Mapper("qpsk")(interleave(tb.ConvEncoder(CODE)(sent))), PROAKIS_C))
    with graph.loop(iterations, "turbo") as turbo:
        fed = turbo.feedback(tg.LLR)
        prior = interleave(Clip()(fed)) if shape == "fed in code order" else fed
        if shape == "subgraph":
            detected = Refined(name="equalizer")(samples, noise_var, prior)
        else:
            detected = tb.MMSEEqualizer("qpsk")(samples, PROAKIS_C, noise_var, prior)
        heard = interleave.inverse(Clip()(detected) if shape == "own block" else detected)
        if shape == "two feedbacks":
            passed = turbo.feedback(tg.LLR)
            passed.connect(heard)
            heard = passed
        decoded = tb.BCJRDecoder(CODE)(heard)
        back = decoded.extrinsic if shape == "fed in code order" else interleave(decoded.extrinsic)
        fed.connect(Mean()(back, fed) if shape == "damped" else back)
        if shape == "two feedbacks":
            turbo.order(detected, decoded)
        if shape == "early stop":
            turbo.stop_when(Sure()(decoded.info))
        if shape not in ("no metric", "measured after"):
            graph.measure(tb.ErrorRate()(sent, decoded.info))
    if shape == "measured after":
        graph.measure(tb.ErrorRate()(sent, decoded.info))
    return graph


class Flip(tg.Block):
    def compute(self, llr: tg.LLR) -> tg.LLR:
        return -llr


def flipped_link(place: str | None) -> tg.Graph:
    """With the other convention for the sign of LLRs at one place."""
    graph = equalizer_link()
    names = {"detected": "mmse_equalizer", "deinterleaved": "random_interleaver_inverse"}
    names |= {"extrinsic": "bcjr_decoder.extrinsic", "prior": "feedback"}
    if place:
        with graph.beside(wire := graph[names[place]]):
            graph.drive(wire, Flip()(wire))
    return graph


class Leak(tg.Block):
    def compute(self, llr: tg.LLR, prior: tg.Prior | None = None) -> tg.Extrinsic:
        return llr if prior is None else llr + prior


def leaking_link() -> tg.Graph:
    """Its equalizer calls a posteriori LLRs extrinsic."""
    graph = turbo_equalizer(5, channel="proakis-c", estimator="known", iterations=6, blocks=4)
    with graph.beside(wire := graph["equalizer"]):
        graph.drive(wire, Leak()(wire, graph["prior"]))
    return graph


class Repeat(tg.Block):
    def compute(self, bits: tg.Bits) -> tg.Bits:
        return np.repeat(bits, 3, axis=-1)


class Combine(tg.Block):
    """The decoder of `Repeat`, which declares nothing but LLRs."""

    def compute(self, llr: tg.LLR) -> tg.LLR:
        triples = llr.reshape(*llr.shape[:-1], -1, 3)
        return (triples.sum(axis=-1, keepdims=True) - triples).reshape(llr.shape)


def repetition_link(ebn0_db: float = 3.0, users: int | None = None, interleaved: bool = True) -> tg.Graph:
    interleave = tb.RandomInterleaver()
    moved, restored = (interleave, interleave.inverse) if interleaved else (lambda wire: wire,) * 2
    noise_var = tb.noise_var_for(ebn0_db, rate=1 / 3, bits_per_symbol=2)
    graph = tg.Graph()
    samples = tb.AWGN(noise_var)(tb.Mapper("qpsk")(moved(Repeat()(graph.source(tb.RandomBits(2000, users))))))
    with graph.loop(2) as loop:
        prior = loop.feedback(tg.LLR)
        prior.connect(moved(Combine()(restored(tb.Demapper("qpsk")(samples, noise_var, prior)))))
    return graph


class Multiplex(tg.Block):
    def compute(self, one: tg.Bits, two: tg.Bits) -> tg.Bits:
        return np.stack([one, two], axis=-1).reshape(len(one), -1)


class Users(NamedTuple):
    one: Annotated[tg.Extrinsic, tg.Uncoded("one")]
    two: Annotated[tg.Extrinsic, tg.Uncoded("two")]


class JointDetector(tg.Block):
    """Two users on the bits of one 4-PAM signal, whose labels make each need the other."""

    noise_var: float

    def compute(
        self,
        samples: tg.Samples,
        one: Annotated[tg.Prior, tg.Uncoded("one")],
        two: Annotated[tg.Prior, tg.Uncoded("two")],
    ) -> Users:
        llr = tb.Demapper(PAM)(samples, self.noise_var, np.stack([one, two], axis=-1).reshape(len(one), -1) + 1e-9)
        return Users(llr[:, 0::2], llr[:, 1::2])


PAM = tb.Constellation(np.array([-3, -1, 1, 3]) / np.sqrt(5))


def two_user_link(ebn0_db: float = 5.0) -> tg.Graph:
    """A feedback wire, an interleaver and a decoder for each user."""
    noise_var, interleavers = tb.noise_var_for(ebn0_db, 1 / 2, 2), [tb.RandomInterleaver() for _ in range(2)]
    graph = tg.Graph()
    sent = [graph.source(tb.RandomBits(4094)) for _ in interleavers]
    coded = [interleave(tb.ConvEncoder(CODE)(bits)) for interleave, bits in zip(interleavers, sent, strict=True)]
    samples = tb.AWGN(noise_var)(tb.Mapper(PAM)(Multiplex()(*coded)))
    with graph.loop(3) as loop:
        priors = [loop.feedback(tg.LLR) for _ in interleavers]
        detected = JointDetector(noise_var)(samples, *priors)
        for user, interleave in enumerate(interleavers):
            decoded = tb.BCJRDecoder(CODE)(interleave.inverse(detected[user]))
            priors[user].connect(interleave(decoded.extrinsic))
            graph.measure(**{f"ber_user{user + 1}": tb.ErrorRate()(sent[user], decoded.info).ber})
    return graph


def precoded_link(ebn0_db: float = 7.0, nested: bool = False) -> tg.Graph:
    """Three stages: a demapper and an accumulator's decoder exchange LLRs too, in the same loop or in their own."""
    accumulator = tb.ConvCode([0o2], feedback=0o3, termination="truncated")
    outer, inner, noise_var = tb.RandomInterleaver(), tb.RandomInterleaver(), tb.noise_var_for(ebn0_db, 1 / 2, 2)
    graph = tg.Graph()
    sent = graph.source(tb.RandomBits(4094))
    coded = inner(tb.ConvEncoder(accumulator)(outer(tb.ConvEncoder(CODE)(sent))))
    samples = tb.AWGN(noise_var)(tb.Mapper(PAM)(coded))

    def front(loop, prior):
        near = loop.feedback(tg.LLR)
        heard = inner.inverse(tb.Demapper(PAM)(samples, noise_var, near))
        undone = tb.BCJRDecoder(accumulator, name="accumulator")(heard, prior)
        near.connect(inner(undone.extrinsic))
        return undone.info_extrinsic

    with graph.loop(3, "outer") as loop:
        prior = loop.feedback(tg.LLR)
        if nested:
            with graph.loop(3, "inner") as near_loop:
                detected = front(near_loop, prior)
        else:
            detected = front(loop, prior)
        decoded = tb.BCJRDecoder(CODE)(outer.inverse(detected))
        prior.connect(outer(decoded.extrinsic))
        graph.measure(tb.ErrorRate()(sent, decoded.info))
    return graph


class Canceller(tg.Block):
    def compute(self, samples: tg.Samples, decided: tg.Bits | None = None) -> tg.Bits:
        return samples.real < 0


def hard_link() -> tg.Graph:
    graph = tg.Graph()
    samples = tb.AWGN(0.1)(tb.Mapper("bpsk")(graph.source(tb.RandomBits(100))))
    with graph.loop(2) as loop:
        decided = loop.feedback(tg.Bits)
        decided.connect(Decide()(tb.Demapper("bpsk")(tb.Mapper("bpsk")(Canceller()(samples, decided)), 0.1)))
    return graph


def steep_link(ebn0_db: float = 3.0, bits: int = 4096, iterations: int = 4) -> tg.Graph:
    """Proakis B with a turbo code, whose decoder goes from guessing to no error within one step of its curve."""
    code, interleave, taps = tb.TurboCode(), tb.RandomInterleaver(), [0.407, 0.815, 0.407]
    noise_var = tb.noise_var_for(ebn0_db, rate=1 / 3, bits_per_symbol=2)
    graph = tg.Graph()
    sent = graph.source(tb.RandomBits(bits))
    samples = tb.AWGN(noise_var)(tb.FIR()(tb.Mapper("qpsk")(interleave(code.encoder()(sent))), taps))
    with graph.loop(iterations, "turbo") as turbo:
        prior = turbo.feedback(tg.LLR)
        decoded = code.decoder()(interleave.inverse(tb.MMSEEqualizer("qpsk")(samples, taps, noise_var, prior)))
        prior.connect(interleave(decoded.extrinsic))
        graph.measure(tb.ErrorRate()(sent, decoded.info))
    return graph


class Remembered(NamedTuple):
    info: Annotated[tg.Posterior, tg.Uncoded()]
    extrinsic: tg.Extrinsic
    state: tg.Values


class RingDecoder(tg.Block):
    """Decodes a repetition code by passing messages round a ring of its copies, one step in each call."""

    def compute(self, llr: tg.LLR, state: tg.Values | None = None) -> Remembered:
        copies = llr.reshape(len(llr), -1, 3)
        further = np.zeros_like(copies) if state is None else np.roll(state, 1, axis=-1)
        nearest = np.roll(copies, 1, axis=-1)
        return Remembered((copies + nearest + further)[..., 0], (nearest + further).reshape(llr.shape), nearest)


class Undeclared(NamedTuple):
    extrinsic: tg.LLR
    state: tg.Values


class PlainRingDecoder(tg.Block):
    def compute(self, llr: tg.LLR, state: tg.Values | None = None) -> Undeclared:
        return Undeclared(*RingDecoder().compute(llr, state)[1:])


class Copy(tg.Block):
    def compute(self, state: tg.Values) -> tg.Values:
        return state


def stateful_link(ebn0_db: float = 2.0, shape: str = "plain") -> tg.Graph:
    """`repetition_link` with a decoder that needs two iterations, and no interleaver unless `shape` asks for one."""
    interleave = tb.RandomInterleaver()
    moved, restored = (interleave, interleave.inverse) if shape == "interleaved" else (lambda wire: wire,) * 2
    noise_var = tb.noise_var_for(ebn0_db, rate=1 / 3, bits_per_symbol=2)
    graph = tg.Graph()
    samples = tb.AWGN(noise_var)(tb.Mapper("qpsk")(moved(Repeat()(graph.source(tb.RandomBits(2000))))))
    with graph.loop(3) as loop:
        prior, state = loop.feedback(tg.LLR), loop.feedback(tg.Values, name="state")
        decoder = PlainRingDecoder(name="decoder") if shape == "undeclared" else RingDecoder()
        decoded = decoder(restored(tb.Demapper("qpsk")(samples, noise_var, prior)), state)
        state.connect(Copy()(decoded.state) if shape == "through a block" else decoded.state)
        prior.connect(moved(decoded.extrinsic))
    return graph


def noisy_link(noise_var: float = 1.0, snr_db: float = 0.0, repeats: int = 1) -> tg.Graph:
    """`repetition_link` with an Eb/N0 of `repeats` times the SNR over `noise_var`."""
    if noise_var > 1.9 or repeats < 1:
        raise tg.InputError("noise_var or repeats is out of range")
    return repetition_link(snr_db + 10 * np.log10(repeats / noise_var))


def either_link(ebn0_db: float = 3.0, esn0_db: float | None = None) -> tg.Graph:
    return repetition_link(ebn0_db if esn0_db is None else esn0_db + 10 * np.log10(3 / 2))
