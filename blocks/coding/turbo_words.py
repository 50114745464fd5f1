"""The layout of a turbo code's words."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.gather_kernel import gather_instants, gather_rows
from turbograph.blocks.coding.rate_matching import Matching, SoftCombiner
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.layouts import aligned, fills_lanes
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.engine.messages import Array

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.turbo_code import TurboCode


@functools.lru_cache(maxsize=8)
def _sources(code: TurboCode, bits: int) -> Array:
    """Where each bit of a code word stands in the two encoders' outputs, laid end to end."""
    first, second = np.arange(2 * code.constituent.code_bits(bits)).reshape(2, -1, len(code.constituent.generators))
    steps = np.hstack([first[:bits], second[:bits, code._second_columns]])
    return np.concatenate([steps[np.resize(code._pattern, steps.shape)], first[bits:].ravel(), second[bits:].ravel()])


@functools.lru_cache(maxsize=8)
def _places(code: TurboCode, code_bits: int) -> tuple[int, Array]:
    """The information bits, and the place in a code word of each bit of both encoders: -1 if it is not sent."""
    bits = code.info_bits(code_bits)
    places = np.full(2 * code.constituent.code_bits(bits), -1, np.int32)
    places[_sources(code, bits)] = np.arange(code_bits)
    return bits, places.reshape(2, -1)


def unpunctured_places(code: TurboCode, bits: int) -> Array:
    """The place in a code word of each bit that the code would send without puncturing: -1 if it is not sent."""
    return _places(code, code.code_bits(bits))[1].ravel()[_sources(replace(code, puncture=None), bits)]


def combiner_for(matching: Matching) -> SoftCombiner:
    """Only LTE has fillers, and its systematic bit is the first of each three."""
    return SoftCombiner(matching, known=range(0, 3 * matching.fillers, 3))


def _systematic(code: TurboCode, bits: int) -> slice | None:
    """The places of the information bits in either encoder's word, if it sends them."""
    trellis = code.constituent._trellis
    n = len(trellis.generators)
    return slice(trellis.info_column, bits * n, n) if trellis.is_systematic else None


def require_turbo_code(code: object) -> None:
    if not hasattr(code, "constituent"):
        raise tg.InputError(f"code must be a TurboCode, got {code!r:.60}")


class Multiplexer(tg.Block):
    """The code words of both encoders to the turbo code's word."""

    code: TurboCode

    def compute(self, first: tg.Bits, second: tg.Bits) -> tg.Bits:
        require_shape("second", second, first.shape, "the first encoder's bits")
        bits = self.code.constituent.info_bits(first.shape[-1])
        return np.concatenate([first, second], axis=-1).take(_sources(self.code, bits), axis=-1)


class Constituents(NamedTuple):
    first: Annotated[tg.LLR, tg.Uncoded("first")]
    second: Annotated[tg.LLR, tg.Uncoded("second")]


class Demultiplexer(tg.Block):
    """The LLRs of a turbo code's word to those of both encoders' words. Both get the systematic ones."""

    code: TurboCode

    @property
    def _shares_draws_with(self) -> tg.Block:
        return self.code.interleaver

    def compute(self, llr: tg.LLR, rng: tg.Random) -> Constituents:
        (bits, places), rows = _places(self.code, llr.shape[-1]), as_rows(llr, llr.size // llr.shape[-1])
        if self.code.interleaver._is_fixed and fills_lanes(llr):  # Then the whole loop can stay time-major.
            places, instants = places.copy(), aligned((places.size, len(rows)))
            self._share_systematic(places[0], places[1], bits, rng)
            gather_instants(rows, places.ravel(), instants, lane_groups(len(rows)), workspace(llr.shape[-1]))
            return Constituents(instants[: places.shape[1]].T, instants[places.shape[1] :].T)
        first, second = (aligned((*llr.shape[:-1], len(own))) for own in places)
        for own, target in zip(places, (first, second), strict=True):
            gather_rows(rows, own, target.reshape(len(rows), -1))
        self._share_systematic(first, second, bits, rng)
        return Constituents(first, second)

    def _share_systematic(self, first: Array, second: Array, bits: int, rng: tg.Random) -> None:
        if systematic := _systematic(self.code, bits):
            second[..., systematic] = self.code.interleaver.forward(first[..., systematic], rng)


class ExtrinsicMultiplexer(tg.Block):
    """The extrinsic LLRs of both encoders' words to those of the turbo code's word.

    A systematic bit's come from the second decoder, whose prior has brought it what the first one found.
    """

    code: TurboCode

    @property
    def _shares_draws_with(self) -> tg.Block:
        return self.code.interleaver

    def compute(
        self,
        first: Annotated[tg.Extrinsic, tg.Uncoded("first")],
        second: Annotated[tg.Extrinsic, tg.Uncoded("second")],
        rng: tg.Random,
    ) -> tg.Extrinsic:
        bits, both = self.code.constituent.info_bits(first.shape[-1]), np.concatenate([first, second], axis=-1)
        if systematic := _systematic(self.code, bits):
            both[..., systematic] = self.code.interleaver.backward(second[..., systematic], rng)
        return both.take(_sources(self.code, bits), axis=-1)
