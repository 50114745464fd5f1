"""The turbo encoder and decoder, as graphs of convolutional ones."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.bcjr import Algorithm, BCJRDecoder
from turbograph.blocks.coding.columns import RowDecoder
from turbograph.blocks.coding.crc import CRC, CRCCheck
from turbograph.blocks.coding.encoder import ConvEncoder
from turbograph.blocks.coding.frames import refuse_nan_in
from turbograph.blocks.coding.options import TrellisOptions
from turbograph.blocks.coding.rate_matching import ExtrinsicMatcher, Filler, FillerRemover, RateMatcher
from turbograph.blocks.coding.saturation import Saturating
from turbograph.blocks.coding.turbo_fusion import Fused, fused
from turbograph.blocks.coding.turbo_kernel import Stop
from turbograph.blocks.coding.turbo_words import (
    Demultiplexer,
    ExtrinsicMultiplexer,
    Multiplexer,
    combiner_for,
    require_turbo_code,
)
from turbograph.blocks.coding.windows import usual_overlap
from turbograph.blocks.shapes import require_shape
from turbograph.engine.graph import MAX_ITERATIONS
from turbograph.errors import require_choice, require_count

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.turbo_code import TurboCode

MAX_LOG_SCALE = 0.75


def extrinsic_scale(algorithm: Algorithm, scale: float | None) -> float:
    """`scale`, or else the usual one for this algorithm."""
    require_choice("algorithm", algorithm, get_args(Algorithm))
    return scale if scale is not None else MAX_LOG_SCALE if algorithm == "max-log" else 1.0


class TurboEncoder(tg.Subgraph):
    r"""Encodes information bits with a turbo code, including its termination, puncturing and any rate matching.

    It is a subgraph of two `ConvEncoder` blocks, of which the second reads the bits $u$ through the interleaver $\Pi$.
    A systematic constituent code with the parity bits $p$ gives

    $$
    c = (u, \; p(u), \; p(\Pi u)).
    $$

    Source: Berrou, Glavieux and Thitimajshima, "Near Shannon limit error-correcting coding and decoding: turbo-codes"
    (1993).

    Args:
        code: The `TurboCode`, which also defines the order of the code bits.

    Inputs:
        bits: The information bits, (..., k).

    Outputs:
        bits: The code bits, (..., `code.code_bits(k)`).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.TurboEncoder(tb.TurboCode())([0, 1] * 20).shape
        (132,)
    """

    code: TurboCode

    def check(self) -> None:
        require_turbo_code(self.code)

    def build(self, graph: tg.Graph, bits: tg.Bits) -> tg.Bits:
        mother, matching = self.code._stages
        if matching:
            bits = Filler(matching)(bits)
        first = ConvEncoder(mother.constituent, name="first")(bits)
        second = ConvEncoder(mother.constituent, name="second")(mother.interleaver(bits))
        word = Multiplexer(mother)(first, second)
        return RateMatcher(matching)(word) if matching else word


class Agreement(tg.Block):
    """Whether two decoders decide every bit of a row alike, with none undecided."""

    def compute(self, first: tg.LLR, second: tg.LLR) -> tg.Values:
        require_shape("second", second, first.shape, "the first LLRs")
        return np.asarray(((first > 0) & (second > 0) | (first < 0) & (second < 0)).all(axis=-1))


class TurboDecoded(NamedTuple):
    """What `TurboDecoder` gives."""

    info: Annotated[tg.Posterior, tg.Uncoded()]
    """A posteriori LLRs of the information bits, (..., k)."""
    extrinsic: tg.Extrinsic
    """LLRs of the code bits, each without its own input, shaped like `llr`: a prior for a demapper or equalizer."""
    iterations: tg.Values
    """The number that each frame took."""


class TurboDecoder(TrellisOptions, Saturating, RowDecoder, tg.Subgraph):
    r"""Decodes a turbo code with two BCJR decoders that exchange extrinsic LLRs.

    An iteration runs both decoders once. Each takes the other's extrinsic LLRs, times `scale`, as its a priori LLRs
    $L_a$. With the channel LLR $L_c$ of the systematic bit:

    $$
    L_e(u_k) = L(u_k) - L_a(u_k) - L_c(u_k)
    $$

    On wires it is a subgraph, which can be probed and charted. On arrays it runs as one fused kernel where it can,
    with the same result.

    Source: Berrou, Glavieux and Thitimajshima, "Near Shannon limit error-correcting coding and decoding: Turbo-codes"
    (1993).

    Args:
        code: The encoder's code.
        iterations: The maximum number of iterations.
        algorithm: "log-map" or "max-log", for both BCJR decoders.
        scale: Multiplies their extrinsic LLRs. The default is 0.75 for "max-log", and 1 for "log-map".
        stop_early: Ends a frame once both decoders decide all its bits alike.
        extrinsic: Whether a call on arrays gives the LLRs of the code bits. A graph computes them if they are read.
        crc: The CRC that ends the information bits. A frame then ends once it passes, in place of `stop_early`.
        exact: As in `BCJRDecoder`: True for the values of LLRs beyond 50, and False for no warning about them.
        precision: "float32", or "int16" for max-log on quantized LLRs, with twice as many frames in a vector.
        step: The LLR that one integer stands for in int16. The default, 1/8, suits true LLRs.
        windows: The pieces of a frame that are decoded side by side, for a low latency. The number is halved until
            no window is shorter than its overlap.
        overlap: The trellis steps on either side of a window in which its state metrics settle, rounded up to a
            multiple of 8. The default grows with the constraint length and the code rate.

    Inputs:
        llr: The channel LLRs of the code bits, (..., n).

    Outputs:
        info: The a posteriori LLRs of the information bits, (..., k).
        extrinsic: The extrinsic LLRs of the code bits, (..., n), for a demapper or an equalizer.
        iterations: The number that each frame took, (frames,).

    Examples:
        >>> from turbograph.blocks import TurboCode, TurboDecoder, TurboEncoder
        >>> code = TurboCode()
        >>> llr = 1 - 2.0 * TurboEncoder(code)([0, 1] * 512)
        >>> TurboDecoder(code, algorithm="max-log", precision="int16", windows=16)(llr).info[:4] < 0
        array([False,  True, False,  True])
    """

    code: TurboCode
    iterations: int = 6
    algorithm: Algorithm = "log-map"
    scale: float | None = None
    stop_early: bool = False
    extrinsic: bool = field(default=False, kw_only=True)
    crc: str | CRC | None = field(default=None, kw_only=True)

    _screens = ("llr",)

    def check(self) -> None:
        require_turbo_code(self.code)
        self._check_options()
        require_count("iterations", self.iterations, limit=MAX_ITERATIONS)
        self._decoder("constituent")
        if self.crc is not None:
            CRCCheck(self.crc)

    @property
    def _offered(self) -> frozenset[str]:
        return frozenset(TurboDecoded._fields) - (frozenset() if self.extrinsic else {"extrinsic"})

    def build(self, graph: tg.Graph, llr: tg.LLR) -> TurboDecoded:
        info, extrinsics, iterations = self._iterate(graph, llr)
        mother, matching = self.code._stages
        extrinsic = ExtrinsicMultiplexer(mother)(*extrinsics)
        if matching:
            extrinsic = ExtrinsicMatcher(matching)(llr, extrinsic)
        return TurboDecoded._make([info, extrinsic, iterations])

    def _iterate(self, graph: tg.Graph, llr: Any) -> tuple[tg.Wire, tuple[tg.Wire, tg.Wire], tg.Wire]:
        """Add the loop to a graph. Unlike a call, it gives the wires inside, which have a value for each iteration."""
        mother, matching = self.code._stages
        if matching:
            llr = combiner_for(matching)(llr)
        interleave, received = mother.interleaver, Demultiplexer(mother)(llr)
        with graph.loop(self.iterations, "turbo") as turbo:
            prior = turbo.feedback(tg.LLR, name="prior")
            first = self._decoder("first_decoder")(received.first, prior)
            second = self._decoder("second_decoder")(received.second, interleave(first.info_extrinsic))
            prior.connect(interleave.inverse(second.info_extrinsic))
            filled = interleave.inverse(second.info)
            info = FillerRemover(matching)(filled) if matching else filled
            if self.crc is not None:
                turbo.stop_when(CRCCheck(self.crc)(info))
            elif self.stop_early:
                turbo.stop_when(Agreement()(first.info, filled))
            return info, (first.extrinsic, second.extrinsic), turbo.iteration

    def _decoder(self, name: str) -> BCJRDecoder:
        scale = extrinsic_scale(self.algorithm, self.scale)
        rate = max(self.code.rate, self.code._stages[0].rate)  # Repeated bits add no redundancy to the trellis.
        overlap = usual_overlap(
            self.code.constituent.constraint_length, 2 * rate / (1 + rate)
        )  # Each has half the parity.
        return BCJRDecoder(
            self.code.constituent,
            self.algorithm,
            systematic=False,
            scale=scale,
            exact=self.exact,
            precision=self.precision,
            step=self.step,
            windows=self.windows,
            overlap=self.overlap or overlap if self.windows > 1 else None,
            name=name,
        )

    def _on_admitted(self, arguments: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        llr = arguments["llr"]
        # A subclass may have changed the loop. And only the subgraph stops the several words of a frame together.
        is_plain = type(self) is TurboDecoder and not self.extrinsic and (llr.ndim < 3 or self._stop == "never")
        if not is_plain or (job := _fused(self, llr.shape[-1], llr.size == llr.shape[-1])) is None:
            refuse_nan_in(llr=llr)
            return super()._on_admitted(arguments, seed, frames)
        rows = np.ascontiguousarray(llr).reshape(-1, llr.shape[-1])
        info, iterations, failed = job.decode(rows)
        if failed is not None:
            refuse_nan_in(llr=llr)
            info[failed], _, iterations[failed] = super()._on_admitted({"llr": rows[failed]}, seed, frames)
        self._check_scale_of(llr, self.code.constituent._trellis)
        if llr.ndim == 1:
            return TurboDecoded._make((info[0], None, iterations[0]))
        return TurboDecoded._make((info.reshape(*llr.shape[:-1], -1), None, iterations[: len(llr)]))

    @property
    def _stop(self) -> Stop:
        return "crc" if self.crc is not None else "agreement" if self.stop_early else "never"


@functools.lru_cache(maxsize=16)
def _fused(block: TurboDecoder, code_bits: int, is_alone: bool) -> Fused | None:
    crc = None if block.crc is None else CRC.of(block.crc)
    return fused(block.code, code_bits, block._decoder("constituent"), block.iterations, block._stop, crc, is_alone)
