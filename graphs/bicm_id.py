"""Bit-interleaved coded modulation with iterative demapping."""

from typing import Literal, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.errors import require_choice, require_count
from turbograph.experiments import sweep_defaults
from turbograph.graphs.codes import code_from
from turbograph.graphs.parts import Code, Coding
from turbograph.graphs.parts.choosing import Own
from turbograph.graphs.receiver import receiver
from turbograph.graphs.snr import noise_level

__all__ = ["bicm_id"]

Labels = Literal["gray", "set-partition"]


@sweep_defaults("3:7:1", errors=100, frames=1000)
def bicm_id(
    ebn0_db: float = 5.0,
    *,
    esn0_db: float | None = None,
    constellation: ConstellationName | tb.Constellation = "16qam",
    labels: Labels = "set-partition",
    code: str | Code | None = None,
    decoder: Own | None = None,
    generators: str | tb.ConvCode = "7,5",
    feedback: str | None = None,
    symbols: int = 2000,
    iterations: int = 8,
    algorithm: Algorithm = "log-map",
) -> tg.Graph:
    """A code, a bit interleaver and a mapper in white noise, with the demapper inside the loop.

    Args:
        ebn0_db: Eb/N0. Its rate counts the tail, but no padding.
        esn0_db: Es/N0, in place of `ebn0_db`.
        constellation: The constellation of the symbols. One of your own keeps its labels.
        labels: Gray labels are best without iterations, and gain little from them. Set partitioning gains much.
        code: Octal generators, a standard's code such as 802.11-3/4, lte-turbo or nr-1000-1/2, an LDPC matrix in an
            .alist file, or your own as file.py:Class.
        decoder: Your own, as file.py:Class, in place of the code's.
        generators: The generators of the convolutional code that is used without a `code`: in octal, or a standard's
            name.
        feedback: The feedback polynomial, in octal. It makes the code recursive.
        symbols: The number of symbols in a frame.
        iterations: Iterations of demapper and decoder.
        algorithm: The decoding algorithm: exact log-MAP, or its max-log approximation.
    """
    require_choice("labels", labels, get_args(Labels))
    require_choice("algorithm", algorithm, get_args(Algorithm))
    if code is not None and (generators != "7,5" or feedback is not None):
        raise tg.InputError("give either code, or generators and feedback")
    alphabet = tb.Constellation.of(constellation)
    if labels == "set-partition" and isinstance(constellation, str):
        alphabet = tb.Constellation(_partitioned(np.array(alphabet.points)))
    room = require_count("symbols", symbols) * alphabet.bits_per_symbol
    coding = Coding(
        code_from(generators, feedback) if code is None else code,
        room,
        decoder=algorithm if decoder is None else decoder,
    )
    noise_var = noise_level(ebn0_db, esn0_db, coding.info_bits / (room - coding.padding), alphabet)

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(coding.info_bits))
    samples = tb.AWGN(noise_var)(tb.Mapper(alphabet)(coding.encode(bits)))
    link, demapper = {"constellation": alphabet}, tb.Demapper(alphabet, name="demapper")
    receiver(samples, link, coding, None, demapper, iterations, noise_var=noise_var).measure(bits)
    return graph


def _partitioned(points: tg.Symbols) -> list[complex]:
    """PSK or QAM points by Ungerboeck's labels: each bit halves a set so that nearest neighbours part."""
    if len(points) == 1:
        return list(points)
    distances = np.abs(points[:, None] - points)
    are_neighbours = np.isclose(distances, distances[distances > 0].min())
    is_with_first = np.arange(len(points)) == 0
    for _ in range(min(len(points), 32)):  # The neighbours of neighbours stay together.
        is_with_first |= are_neighbours @ (are_neighbours @ is_with_first)
    if is_with_first.sum() != 2 and len(points) == 4:  # The cross has such subsets. Take the pairs furthest apart.
        mate = max((1, 2, 3), key=lambda i: min(distances[0, i], distances[i % 3 + 1, (i + 1) % 3 + 1]))
        is_with_first = np.isin(range(4), (0, mate))
    if 2 * is_with_first.sum() != len(points):
        raise tg.InputError("set partitioning needs evenly spaced points: set labels=gray for the constellation's own")
    return _partitioned(points[is_with_first]) + _partitioned(points[~is_with_first])
