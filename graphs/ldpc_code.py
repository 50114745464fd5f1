"""An LDPC code in white noise."""

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.ldpc.decoder import CheckRule, Precision, Schedule
from turbograph.experiments import sweep_defaults
from turbograph.graphs.codes import ldpc_code_from
from turbograph.graphs.snr import over_bpsk

__all__ = ["ldpc_code"]


@sweep_defaults("0:2.5:0.5", errors=100, frames=100_000)
def ldpc_code(
    ebn0_db: float = 1.5,
    *,
    esn0_db: float | None = None,
    code: str | tb.LDPCCode = "nr-1000-1/2",
    algorithm: CheckRule = "sum-product",
    schedule: Schedule = "layered",
    iterations: int = 20,
    scale: float | None = None,
    offset: float | None = None,
    precision: Precision = "float32",
    step: float | None = None,
    stop_early: bool = True,
) -> tg.Graph:
    """An LDPC code with BPSK in white noise: a standard's, or your own matrix.

    Args:
        ebn0_db: Eb/N0. Its rate is k / n, where n counts the bits that are sent.
        esn0_db: Es/N0, in place of `ebn0_db`.
        code: A standard's code as family-n-rate, such as nr-1000-1/2, 802.11n-648-5/6, dvb-s2-16200-8/9,
            ccsds-tc-128-1/2, ccsds-ar4ja-2048-1/2 or ccsds-c2-8160-7/8; or a parity-check matrix in an .alist file.
        algorithm: Exact belief propagation, or its min-sum approximation.
        schedule: Checks one after another, or all at once, which takes about twice the iterations.
        iterations: The maximum number of iterations. The iterations that frames took are measured.
        scale: The normalization factor of min-sum's messages. With neither scale nor offset, both are chosen for the
            code.
        offset: Subtracted from the magnitude of min-sum's messages.
        precision: The number format of the decoder's messages. int8 is for min-sum, and is faster.
        step: The LLR that one integer stands for in int8, 0.25 unless given.
        stop_early: Ends a frame once its decisions meet every check.
    """
    ldpc = ldpc_code_from(code)
    if ldpc._settings:
        raise tg.InputError("this graph has the decoder's parameters as its own: give them in place of with_decoder")
    decoder = tb.LDPCDecoder(
        ldpc, iterations, algorithm, schedule, stop_early, precision, scale, offset, step=step, name="decoder"
    )

    graph = tg.Graph()
    sent = graph.source(tb.RandomBits(ldpc.k))
    decoded = decoder(over_bpsk(tb.LDPCEncoder(ldpc)(sent), ebn0_db, esn0_db, ldpc.rate))
    graph.measure(tb.ErrorRate()(sent, decoded.info), iterations=decoded.iterations)
    return graph
