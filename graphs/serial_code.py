"""A serial concatenation of two convolutional codes in white noise."""

from typing import Literal

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.coding.turbo import extrinsic_scale
from turbograph.experiments import sweep_defaults
from turbograph.graphs.codes import code_from, interleaver_from, recursive_code_from
from turbograph.graphs.snr import over_bpsk

__all__ = ["serial_code"]


@sweep_defaults("0:1.25:0.25", errors=100, frames=5000)
def serial_code(
    ebn0_db: float = 1.0,
    *,
    esn0_db: float | None = None,
    bits: int = 1024,
    iterations: int = 8,
    algorithm: Algorithm = "log-map",
    outer: str | tb.ConvCode = "7,5",
    inner: str | tb.ConvCode = "7,5",
    inner_feedback: str | None = "auto",
    inner_puncture: str | None = None,
    interleaver: Literal["random", "s-random"] = "random",
    scale: float | None = None,
) -> tg.Graph:
    """An outer code, an interleaver and a recursive inner code, with BPSK in white noise.

    Args:
        ebn0_db: Eb/N0. Its rate counts both tails and the puncturing.
        esn0_db: Es/N0, in place of `ebn0_db`.
        bits: Information bits in a frame.
        iterations: Iterations of both decoders.
        algorithm: The algorithm of both BCJR decoders.
        outer: Generators in octal, or a standard's code.
        inner: Generators in octal. With inner_feedback=3, inner=2 is an accumulator.
        inner_feedback: The feedback polynomial, in octal. "auto" is the first generator.
        inner_puncture: The puncturing pattern, with a row for each inner generator: 11,10 gives rate 1/3 in all.
        interleaver: A new random one for each frame, or one fixed S-random one.
        scale: The scaling factor of the extrinsic LLRs. Without one it is 0.75 for max-log, and 1 for log-map.
    """
    outer, inner = code_from(outer), recursive_code_from(inner, inner_feedback, puncture=inner_puncture)
    scale = extrinsic_scale(algorithm, scale)

    graph = tg.Graph()
    sent = graph.source(tb.RandomBits(bits))
    interleave = interleaver_from(interleaver, outer.code_bits(bits))
    code_bits = tb.ConvEncoder(inner, name="inner_encoder")(interleave(tb.ConvEncoder(outer)(sent)))
    llr = over_bpsk(code_bits, ebn0_db, esn0_db, rate=bits / inner.code_bits(outer.code_bits(bits)))

    with graph.loop(iterations, "turbo") as turbo:
        prior = turbo.feedback(tg.LLR, name="prior")
        heard = tb.BCJRDecoder(inner, algorithm, scale=scale, name="inner_decoder")(llr, prior).info_extrinsic
        decoded = tb.BCJRDecoder(outer, algorithm, scale=scale, name="outer_decoder")(interleave.inverse(heard))
        prior.connect(interleave(decoded.extrinsic))
        graph.measure(tb.ErrorRate()(sent, decoded.info))
    return graph
