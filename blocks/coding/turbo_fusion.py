"""Runs a turbo decoder as one kernel, where nobody looks inside its subgraph."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.bcjr import BCJRDecoder
from turbograph.blocks.coding.crc import CRC
from turbograph.blocks.coding.frames import VECTOR_BYTES, end_metrics, layout_for
from turbograph.blocks.coding.gather_kernel import gather_rows
from turbograph.blocks.coding.rate_matching import SoftCombiner
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.runs import MOST_IN_REGISTERS
from turbograph.blocks.coding.saturation import note_saturation
from turbograph.blocks.coding.semirings import LOG_SUM
from turbograph.blocks.coding.turbo_kernel import FAILED, SATURATED, Stop, turbo_decoder
from turbograph.blocks.coding.turbo_layout import TurboLayout
from turbograph.blocks.coding.turbo_words import combiner_for, unpunctured_places
from turbograph.blocks.simd.compiler import Kernel
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.layouts import aligned
from turbograph.blocks.simd.memory import as_rows
from turbograph.blocks.simd.scratch import scratch
from turbograph.engine.messages import Array

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.turbo_code import TurboCode

MOST_BYTES = 1 << 30  # The subgraph needs less for the longest frames.
SHORTEST_WINDOW = 17  # More than a tile, on any processor.
EXPANDED_BITS = 1 << 18  # Punctured words are expanded in batches of about so many information bits.


class Fused(NamedTuple):
    """A kernel, with all its arguments that follow from the code and the frame's length."""

    kernel: Kernel
    constants: tuple[Any, ...]
    bits: int  # With the fillers.
    fillers: int
    combiner: SoftCombiner | None
    places: Array | None  # Of each bit of the unpunctured word, if the code is punctured.
    starts_shape: tuple[int, int]
    vectors: int

    def decode(self, llr: Array) -> tuple[Array, Array, Array | None]:
        """The LLRs and iterations of each row, and the rows that hold NaN or left the semiring's range, if any did."""
        frames, flaws = len(llr), 0
        info, outcomes = aligned((frames + 1, self.bits)), np.empty((2, frames), np.int64)
        if self.combiner is None and self.places is None:
            flaws = self._run(llr, info, outcomes)
        else:
            batch = 32 * max(EXPANDED_BITS // (32 * self.bits), 1)
            for first in range(0, frames, batch):
                words = self._expanded(llr[first : first + batch])
                flaws |= self._run(words, info[first:], own := np.empty((2, len(words)), np.int64))
                outcomes[:, first : first + batch] = own
        if flaws & SATURATED:
            note_saturation()
        failed = np.flatnonzero(outcomes[1] == FAILED) if flaws & FAILED else None
        return info[:frames, self.fillers :].copy() if self.fillers else info[:frames], outcomes[0], failed

    def _run(self, words: Array, info: Array, outcomes: Array) -> int:
        starts = np.empty(self.starts_shape, np.int64)
        return self.kernel(words, *self.constants, info, outcomes, starts, scratch(self.vectors))

    def _expanded(self, llr: Array) -> Array:
        if self.combiner:
            llr = as_rows(self.combiner.compute(llr), len(llr))
        if self.places is None:
            return llr
        gather_rows(llr, self.places, words := np.empty((len(llr), len(self.places)), np.float32))
        return words


def fused(
    code: TurboCode, code_bits: int, part: BCJRDecoder, iterations: int, stop: Stop, crc: CRC | None, is_alone: bool
) -> Fused | None:
    """For a loop of two such decoders as `part`. None if the kernel does not cover it.

    A frame that `is_alone` may leave half of the lanes idle. Its windows are then halved, and the halves exchange their
    metrics at the cut. That takes a third less time, and in integers it gives the very same result.
    """
    (mother, matching), constituent, semiring = code._stages, code.constituent, part._semirings[0]
    trellis, fillers = constituent._trellis, matching.fillers if matching else 0
    bits = code.info_bits(code_bits) + fillers
    is_usual = trellis.is_systematic and len(trellis.generators) > 1 and trellis.states <= MOST_IN_REGISTERS
    if not is_usual or constituent._inverted or constituent.termination == "tail-biting":
        return None
    if semiring is LOG_SUM or (part.algorithm == "log-map" and part.scale != 1) or not code.interleaver._is_fixed:
        return None
    frame = layout_for(constituent, constituent.code_bits(bits), part.windows, part.overlap)
    order = code.interleaver.forward(np.arange(bits), tg.Random(None, "", np.array(0)))
    windows, lanes = frame.windows, semiring.packs * LANES
    can_halve = 1 < windows.number <= lanes // 2 and bits % (2 * windows.number) == 0
    if is_halved := is_alone and part.precision == "int16" and can_halve and windows.length >= 2 * SHORTEST_WINDOW:
        windows = windows._replace(number=2 * windows.number)
    layout = TurboLayout(trellis, windows, order, lanes)
    if windows.length < SHORTEST_WINDOW or layout.size * VECTOR_BYTES > MOST_BYTES:
        return None
    if crc and bits - fillers <= crc.width:
        return None

    (routing, sources, orders), (places, tiles) = layout.routes(), layout.loads()
    roles: Array = layout.roles().astype(semiring.dtype)
    vectors = np.vstack([roles, orders.astype(f"i{roles.itemsize}").view(roles.dtype)]).view(np.float32)
    constants = aligned(vectors.shape)
    constants[:] = vectors
    syndromes, target = crc._syndromes(bits - fillers) if crc else (None, 0)
    words = np.empty((0, 0, 0), np.int64) if syndromes is None else layout.by_lane(np.pad(syndromes, (fillers, 0)))
    whole = unpunctured_places(mother, bits)
    sizes = iterations, len(whole), bits, windows.number, layout.vectors, windows.length, windows.overlap, windows.tail
    tables = (
        np.array([*sizes, layout.segment, is_halved, target], np.int64),
        places,
        tiles,
        layout.indices(),
        sources,
        constants,
    )
    plan = Plan(trellis, semiring, has_prior=True, wants_info_extrinsic=True, counts_systematic=False)
    return Fused(
        turbo_decoder(plan, routing, stop).settled(),
        (*tables, end_metrics(frame, semiring), words, semiring.multiplier(part.scale), np.float32(part._step)),
        bits,
        fillers,
        combiner_for(matching) if matching else None,
        whole if mother.puncture else None,
        (len(places), lanes),
        layout.size,
    )
