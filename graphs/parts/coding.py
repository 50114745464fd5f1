"""The way from a frame's information bits to its mapper, and from its detector back."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple, cast, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.sources.bits import MAX_FRAME_BITS
from turbograph.engine.arguments import checked_fields
from turbograph.errors import require_count
from turbograph.graphs.parts.choosing import Own, part
from turbograph.graphs.parts.contracts import Code
from turbograph.graphs.parts.wiring import connect

ACCUMULATOR = tb.ConvCode([0o2], feedback=0o3, termination="truncated")


class Decoded(NamedTuple):
    info: tg.Wire
    """A posteriori LLRs of the information bits."""
    extrinsic: tg.Wire | None
    """The decoder's extrinsic LLRs, in the detector's order. There are none without a code."""


class Erasures(tg.Block):
    """LLRs that say nothing."""

    shape: tuple[int, ...]

    def compute(self, rng: tg.Random) -> tg.Extrinsic:
        return np.zeros((*rng.shape, *self.shape), np.float32)


class Join(tb.Split):
    """Code words (..., blocks, n), end to end."""

    forward, backward = tb.Split.backward, tb.Split.forward


class InformationBits(tg.Block):
    """Marks the `info` of a decoder that does not do so itself, for the wiring checks."""

    def compute(self, llr: tg.LLR) -> Annotated[tg.Posterior, tg.Uncoded()]:
        return llr


@dataclasses.dataclass(frozen=True)
class Coding:
    """As many code words as fit in a frame, an interleaver over all of them, known padding, and further `stages`.

    A code that has words of any length, such as a convolutional one, fills the frame with one.

    Args:
        code: A name such as "7,5", "802.11-3/4" or "lte-turbo", any `Code`, or None for uncoded bits.
        length: The bits that each stream of a frame holds, before the `stages`.
        stages: Rearrangements on the way to the mapper, such as `Split`, `Scrambler` and `KnownBits`.
        streams: The users, each of whom has code words of its own. Without it, bits have no such axis.
        interleaver: A new random one for each frame, unless given.
        decoder: "log-map" or "max-log" for the code's own, or a block, a class or "file.py:Class" in its place.
        precoder: Whether the rate-1 code 1 / (1 + D) and a second interleaver follow. It is recursive, so with
            certain priors its decoder is certain too, which no equalizer is.

    >>> coding = Coding("lte-turbo", length=40_000)
    >>> coding.words, coding.info_bits, coding.padding
    (2, 12288, 3112)
    """

    code: str | Code | None
    length: int
    stages: Sequence[tg.Rearrangement] = ()
    _: dataclasses.KW_ONLY
    streams: int | None = None
    interleaver: tg.Rearrangement = dataclasses.field(default_factory=tb.RandomInterleaver)
    decoder: Algorithm | Own = "log-map"
    precoder: bool = False

    def __post_init__(self) -> None:
        with checked_fields(self):
            require_count("the number of bits in a frame", self.length, limit=MAX_FRAME_BITS)
            require_count("streams", 1 if self.streams is None else self.streams)
            if not all(isinstance(stage, tg.Rearrangement) for stage in self.stages):
                raise tg.InputError(f"stages must be rearrangements such as Split(4), got {self.stages!r:.60}")
            is_uncoded = self.code is None or (isinstance(self.code, str) and self.code == "none")
            if is_uncoded and (self.precoder or self.decoder not in get_args(Algorithm)):
                raise tg.InputError("without a code, there can be neither a precoder nor a decoder")
            object.__setattr__(self, "code", None if is_uncoded else part("code", self.code))
            _ = self.words, self._decoder

    @property
    def rate(self) -> float:
        """The code's. It counts neither tail nor padding."""
        return self._code.rate if self._code else 1.0

    @property
    def words(self) -> int:
        """The code words of each stream in a frame."""
        return self.length // self._word[1]

    @property
    def info_bits(self) -> int:
        """The information bits of each stream in a frame."""
        return self.words * self._word[0]

    @property
    def padding(self) -> int:
        """The known pseudo-random bits that fill the frame after the interleaver."""
        return self.length % self._word[1]

    def encode(self, bits: tg.Wire) -> tg.Wire:
        """From the information bits (frames, [streams,] bits) to the mapper."""
        if self._code:
            words = self._code.encoder()(_moved(bits, self._split))
            bits = self.interleaver(_moved(words, self._join))
        if self.precoder:
            bits = self._second_interleaver(tb.ConvEncoder(ACCUMULATOR, name="accumulator")(bits))
        return _moved(bits, self._stages)

    def decode(self, loop: tg.Loop, llr: tg.Wire) -> Decoded:
        """From the detector's LLRs, inside a `loop` that carries any state of the decoder to its next iteration."""
        llr = _undone(llr, self._stages)
        if not self._decoder:
            return Decoded(llr, None)
        if self.precoder:  # Its decoder runs in each direction, both times on the newest LLRs.
            inner = tb.BCJRDecoder(ACCUMULATOR, "max-log" if self.decoder == "max-log" else "log-map", name="precoder")
            received, earlier = self._second_interleaver.inverse(llr), loop.feedback(tg.LLR, name="precoder_prior")
            llr = inner(received, earlier).info_extrinsic
        llr = _undone(llr, [*self._join, self.interleaver])
        decoded = connect(self._decoder, {"llr": llr}, loop=loop)
        is_marked = decoded["info"]._meaning.about != llr._meaning.about
        info = decoded["info"] if is_marked else InformationBits()(decoded["info"])
        extrinsic = self.interleaver(_moved(decoded["extrinsic"], self._join))
        if self.precoder:
            earlier.connect(extrinsic)
            extrinsic = self._second_interleaver(inner(received, extrinsic).extrinsic)
        return Decoded(_undone(info, self._split), _moved(extrinsic, self._stages))

    def known(self, graph: tg.Graph) -> tg.Wire:
        """The detector's prior before any decoding: certain of the padding and of any `KnownBits`, and else zero."""
        shape = (*([self.streams] if self.streams else []), self.length - self.padding)
        return _moved(graph.source(Erasures(shape)), self._stages)

    @property
    def has_known_bits(self) -> bool:
        return any(isinstance(stage, tb.KnownBits) for stage in self._stages)

    @property
    def _code(self) -> Code | None:
        return cast(Code | None, self.code)

    @functools.cached_property
    def _word(self) -> tuple[int, int]:
        """Its information bits and its length."""
        try:
            bits = self._code.info_bits_within(self.length) if self._code else self.length
        except tg.InputError as error:
            raise tg.InputError(f"{error}. Give the frame more data symbols, or choose a shorter code") from None
        word = self._code.code_bits(bits) if self._code else bits
        if not 0 < word <= self.length:
            raise tg.InputError(f"a word of {self._code} has {word} bits, but the frame holds {self.length}")
        return bits, word

    @functools.cached_property
    def _decoder(self) -> tg.Block | None:
        if self._code is None:
            return None
        given: Any = self.decoder
        if given in get_args(Algorithm):
            given = self._code.decoder(given)
            given = dataclasses.replace(given, name="decoder") if isinstance(given, tg.Block) else given
        return part("decoder", given, {"code": self._code}, name="decoder")

    @functools.cached_property
    def _split(self) -> list[tg.Rearrangement]:
        return [tb.Split(self.words, name="words")] if self.words > 1 else []

    @functools.cached_property
    def _join(self) -> list[tg.Rearrangement]:
        return [Join(self.words)] if self.words > 1 else []

    @functools.cached_property
    def _second_interleaver(self) -> tg.Rearrangement:
        seed = getattr(self.interleaver, "seed", None)
        return tb.RandomInterleaver(None if seed is None else seed + 1, name="precoder_interleaver")

    @functools.cached_property
    def _stages(self) -> list[tg.Rearrangement]:
        if not self.padding:
            return list(self.stages)
        bits = tb.Scrambler((15, 14), "100101010000000")(np.zeros(self.padding, np.int8))
        return [tb.KnownBits(range(self.length - self.padding, self.length), bits, name="padding"), *self.stages]


def _moved(wire: tg.Wire, stages: Sequence[tg.Block]) -> tg.Wire:
    for stage in stages:
        wire = stage(wire)
    return wire


def _undone(wire: tg.Wire, stages: Sequence[tg.Rearrangement]) -> tg.Wire:
    return _moved(wire, [stage.inverse for stage in reversed(stages)])
