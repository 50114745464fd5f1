"""A code whose bits are sent several times, or in groups that choose among longer words, such as Walsh functions."""

import functools
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.engine.messages import Array
from turbograph.graphs.parts import Code, connect


@dataclass(frozen=True)
class RepeatedCode:
    """A `Code` of one length: place i holds bit `order[i]` of the outer code's word, and groups of places a word."""

    outer: Code
    order: tuple[int, ...] = field(repr=False)
    words: tuple[tuple[int, ...], ...] | None = field(default=None, repr=False)

    @property
    def rate(self) -> float:
        return self.outer.rate * (max(self.order) + 1) / self._length

    def code_bits(self, info_bits: int) -> int:
        return self._length

    def info_bits_within(self, code_bits: int) -> int:
        return self.outer.info_bits_within(max(self.order) + 1)

    def encoder(self) -> tg.Block:
        return RepeatingEncoder(self)

    def decoder(self, algorithm: Algorithm = "log-map") -> tg.Block:
        return CombiningDecoder(self, self.outer.decoder(algorithm))

    def sent(self, code_bits: Array) -> Array:
        """The bits on their way to the mapper."""
        placed = code_bits[..., self._order]
        if self.words is None:
            return placed
        width = self._labels.shape[1]
        chosen = placed.reshape(*placed.shape[:-1], -1, width) @ (1 << np.arange(width)[::-1])
        return self._words[chosen].reshape(*placed.shape[:-1], -1)

    def combined(self, llr: Array) -> Array:
        """The LLRs of the outer code's bits, from the detector's."""
        return self._summed(self._placed(llr))

    def extrinsic(self, llr: Array, outer: Array) -> Array:
        """For each of the detector's LLRs, what all the others say, given the `outer` decoder's extrinsic LLRs."""
        placed = self._placed(llr)
        others = (outer + self._summed(placed))[..., self._order] - placed
        if self.words is None:
            return others
        return _bit_llrs(_metrics(llr, self._words) + _metrics(others, self._labels), self._words) - llr

    def _placed(self, llr: Array) -> Array:
        return llr if self.words is None else _bit_llrs(_metrics(llr, self._words), self._labels)

    def _summed(self, placed: Array) -> Array:
        sums = [np.bincount(self._order, row) for row in placed.reshape(-1, placed.shape[-1])]
        return np.array(sums, np.float32).reshape(*placed.shape[:-1], -1)

    @property
    def _length(self) -> int:
        return len(self.order) if self.words is None else len(self.order) // self._labels.shape[1] * len(self.words[0])

    @functools.cached_property
    def _order(self) -> Array:
        return np.array(self.order)

    @functools.cached_property
    def _words(self) -> Array:
        return np.array(self.words, np.int8)

    @functools.cached_property
    def _labels(self) -> Array:
        count = len(self._words)
        return np.arange(count)[:, None] >> np.arange(count.bit_length() - 1)[::-1] & 1


def _metrics(llr: Array, table: Array) -> Array:
    """The log-likelihoods (..., groups, rows) of the rows of a table of bits."""
    return llr.reshape(*llr.shape[:-1], -1, table.shape[1]) @ (0.5 - table.T).astype(np.float32)


def _bit_llrs(metrics: Array, table: Array) -> Array:
    """The a posteriori LLRs (..., groups x columns) of the table's bits. Equal columns are summed once."""
    columns, places = np.unique(table.T, axis=0, return_inverse=True)
    rows = np.moveaxis(metrics, -1, 0)
    llr = [np.logaddexp.reduce(rows[bits == 0]) - np.logaddexp.reduce(rows[bits == 1]) for bits in columns]
    return np.stack(llr, axis=-1)[..., places.ravel()].reshape(*metrics.shape[:-2], -1)


class Repeater(tg.Block):
    code: RepeatedCode

    def compute(self, bits: tg.Bits) -> tg.Bits:
        return self.code.sent(bits)


class RepeatingEncoder(tg.Subgraph):
    """The encoder of a `RepeatedCode`."""

    code: RepeatedCode

    def build(self, graph: tg.Graph, bits: tg.Bits) -> tg.Bits:
        return Repeater(self.code)(self.code.outer.encoder()(bits))


class Decoded(NamedTuple):
    info: Annotated[tg.Posterior, tg.Uncoded()]
    extrinsic: tg.Extrinsic


class Combiner(tg.Block):
    code: RepeatedCode

    def compute(self, llr: tg.LLR) -> Annotated[tg.LLR, tg.Uncoded()]:
        return self.code.combined(llr)


class SoftRepeater(tg.Block):
    code: RepeatedCode

    def compute(self, llr: tg.LLR, outer: Annotated[tg.LLR, tg.Aside()]) -> tg.Extrinsic:
        return self.code.extrinsic(llr, outer)


class CombiningDecoder(tg.Subgraph):
    """The soft-in soft-out decoder of a `RepeatedCode`, around that of its outer code."""

    code: RepeatedCode
    outer: Any

    def build(self, graph: tg.Graph, llr: tg.LLR) -> Decoded:
        decoded = connect(self.outer, {"llr": Combiner(self.code)(llr)})
        return Decoded(decoded["info"], SoftRepeater(self.code)(llr, decoded["extrinsic"]))
