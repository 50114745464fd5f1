"""A parallel concatenated code in white noise."""

from typing import Literal

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.coding.code import Termination
from turbograph.blocks.coding.options import Precision
from turbograph.blocks.coding.turbo_code import MatchedTurboCode
from turbograph.experiments import sweep_defaults
from turbograph.graphs.codes import (
    InterleaverName,
    interleaver_from,
    pattern_from,
    recursive_code_from,
    turbo_code_named,
)
from turbograph.graphs.snr import over_bpsk

__all__ = ["turbo_code"]


@sweep_defaults("0:1.25:0.25", errors=100, frames=10_000)
def turbo_code(
    ebn0_db: float = 1.0,
    *,
    esn0_db: float | None = None,
    code: str | tb.TurboCode | None = None,
    bits: int = 1024,
    iterations: int = 6,
    algorithm: Algorithm = "log-map",
    generators: str | tb.ConvCode = "13,15",
    feedback: str | None = "auto",
    termination: Termination | Literal["auto"] = "auto",
    interleaver: InterleaverName = "qpp",
    puncture: str | None = None,
    scale: float | None = None,
    stop_early: bool = False,
    precision: Precision = "float32",
    windows: int = 1,
) -> tg.Graph:
    """A turbo code with BPSK in white noise: that of LTE, by default.

    Args:
        ebn0_db: Eb/N0. Its rate counts the tails and the puncturing.
        esn0_db: Es/N0, in place of `ebn0_db`.
        code: A standard's code, such as lte-turbo-2000-1/2 (2000 bits after rate matching) or ccsds-turbo-1784-1/6
            (1784 information bits). It replaces the generators, feedback, termination, interleaver and puncturing.
        bits: Information bits in a frame. LTE has 188 sizes, from 40 to 6144. A `code` of one length has its own.
        iterations: Iterations of both decoders.
        algorithm: The algorithm of both BCJR decoders.
        generators: The generators of the constituent code, in octal.
        feedback: The feedback polynomial, in octal. "auto" is the first generator, so that the code is recursive and
            systematic.
        termination: The termination of each encoder. "auto" is zero, or that of a ConvCode given from Python.
        interleaver: LTE's, a new random one for each frame, or one fixed S-random one.
        puncture: Rows for the systematic and both parity bits: 11,10,01 gives rate 1/2.
        scale: The scaling factor of the extrinsic LLRs. Without one it is 0.75 for max-log, and 1 for log-map.
        stop_early: Ends a frame once both decoders decide alike, and measures the iterations that it took.
        precision: Of the decoders' arithmetic. int16 needs algorithm=max-log.
        windows: The pieces of a frame that are decoded side by side.
    """
    if code is None:
        constituent = recursive_code_from(generators, feedback, termination=termination)
        code = tb.TurboCode(constituent, interleaver_from(interleaver, bits), pattern_from(puncture))
    elif (generators, feedback, termination, interleaver, puncture) != ("13,15", "auto", "auto", "qpp", None):
        raise tg.InputError("give either code, or its generators, feedback, termination, interleaver and puncturing")
    elif isinstance(code, str):
        code = turbo_code_named(code)
    if isinstance(code, MatchedTurboCode) and bits == 1024:
        bits = code.matching.info_bits

    graph = tg.Graph()
    sent = graph.source(tb.RandomBits(bits))
    llr = over_bpsk(tb.TurboEncoder(code)(sent), ebn0_db, esn0_db, rate=bits / code.code_bits(bits))
    decoder = tb.TurboDecoder(code, iterations, algorithm, scale, stop_early, precision=precision, windows=windows)
    info, _, iteration = decoder._iterate(graph, llr)
    with graph.beside(info):
        graph.measure(tb.ErrorRate()(sent, info))
        if stop_early:
            graph.measure(iterations=iteration)
    return graph
