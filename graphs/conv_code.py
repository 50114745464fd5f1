"""A convolutional code in white noise."""

import contextlib
from typing import Literal, get_args

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.code import Termination
from turbograph.errors import require_choice
from turbograph.experiments import sweep_defaults
from turbograph.graphs.codes import code_from
from turbograph.graphs.snr import ebn0_from, over_bpsk

__all__ = ["conv_code"]

Decoding = Literal["log-map", "max-log", "viterbi"]


@sweep_defaults("0:6:1", errors=200, frames=100_000)
def conv_code(
    ebn0_db: float = 3.0,
    *,
    esn0_db: float | None = None,
    code: str | tb.ConvCode | None = None,
    generators: str | tb.ConvCode = "7,5",
    feedback: str | None = None,
    bits: int = 1024,
    algorithm: Decoding = "log-map",
    termination: Termination | Literal["auto"] = "auto",
    puncture: str | None = None,
) -> tg.Graph:
    """A convolutional code with BPSK in white noise, beside its union bound.

    Args:
        ebn0_db: Eb/N0. Its rate counts the tail and the puncturing.
        esn0_db: Es/N0, in place of `ebn0_db`.
        code: The same as `generators`, under the name that the other links have for it.
        generators: Octal generators such as 133,171, or a standard's code, such as ccsds-1/2, 802.11-3/4, lte or umts.
        feedback: The feedback polynomial, in octal. It makes the code recursive.
        bits: Information bits in a frame.
        algorithm: BCJR, exact or max-log, or Viterbi.
        termination: "auto" is that of a standard's code, or else zero.
        puncture: The puncturing pattern, with a row for each generator, as 110,101.
    """
    require_choice("algorithm", algorithm, get_args(Decoding))
    if code is not None and generators != "7,5":
        raise tg.InputError("give either code or generators")
    code, graph = code_from(generators if code is None else code, feedback, termination, puncture), tg.Graph()

    sent = graph.source(tb.RandomBits(bits))
    rate = bits / code.code_bits(bits)
    llr = over_bpsk(tb.ConvEncoder(code)(sent), ebn0_db, esn0_db, rate)
    decoder: tb.ViterbiDecoder | tb.BCJRDecoder
    if algorithm == "viterbi":
        decoder = tb.ViterbiDecoder(code, name="decoder")
        decided = decoder(llr)
    else:
        decoder = tb.BCJRDecoder(code, algorithm, name="decoder")
        decided = decoder(llr).info
    decoder._require_fit(code.code_bits(bits))
    graph.measure(tb.ErrorRate()(sent, decided))

    # Open ends and short circles have error events that an endless frame has not.
    if code.termination == "zero" or (code.termination == "tail-biting" and bits >= 8 * code.constraint_length):
        with contextlib.suppress(tg.InputError):  # A catastrophic code has no bound.
            if (bound := float(tb.union_bound(code, ebn0_from(ebn0_db, esn0_db, rate), rate=rate))) < 0.5:
                graph.theory["union bound"] = ("ber", bound)
    return graph
