"""One mode of a waveform: its known symbols, and the way from information bits to the symbols between them."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.detection.mmse_equalizer import rotation_rows
from turbograph.blocks.shapes import freeze, number_list, number_table
from turbograph.engine.messages import Array
from turbograph.errors import blaming
from turbograph.graphs.parts import Code, Coding, part
from turbograph.graphs.waveforms.repetition import RepeatedCode


@dataclass(frozen=True)
class Mode:
    r"""One data rate and frame length of a `Waveform`.

    The information bits of a frame pass the code, the interleaver, the `words` if there are any, and the mapper. Data
    symbol $i$ is then multiplied by `scrambler[i]`, and takes its place among the known symbols of the `layout`.

    Args:
        preamble: The known symbols that begin a transmission. They tell this mode from the waveform's others.
        layout: The known symbols and the data of one frame, such as `BurstFormat.of([30, probe], blocks=72)`.
        constellation: Of the data symbols.
        code: A name such as "133,171", or any `Code`. As many of its words as fit fill a frame. In a waveform with
            an `EndMark`, a `ConvCode` with `termination="open"` runs on from each frame into the next.
        interleaver: A fixed one, or an array that names the code bit in each place. An array that names a bit
            several times repeats it.
        scrambler: Rotations of magnitude 1 for the data symbols. They start anew in each frame, and repeat within it.
        words: A table with $2^k$ rows of bits. Each $k$ interleaved bits, the first highest, are replaced by the row
            with that number, as in orthogonal signalling.

    Examples:
        >>> from turbograph import blocks as tb
        >>> from turbograph.graphs.waveforms import Mode
        >>> probe = tb.zadoff_chu(15)
        >>> mode = Mode(tb.zadoff_chu(127), tb.BurstFormat.of([30, probe], blocks=40), "qpsk", "133,171")
        >>> mode.length, mode.info_bits
        (1800, 1194)
    """

    preamble: Sequence[complex] | Array = field(repr=False)
    layout: tb.BurstFormat = field(repr=False)
    constellation: str | tb.Constellation
    code: str | Code
    interleaver: tg.Rearrangement | Sequence[int] | Array = field(default=tb.RandomInterleaver(seed=1), repr=False)
    scrambler: Sequence[complex] | Array | None = field(default=None, repr=False)
    words: Sequence[Sequence[int]] | Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        with blaming("Mode"):
            freeze(self, preamble=number_list("preamble", self.preamble))
            if not isinstance(self.layout, tb.BurstFormat) or self.layout.streams:
                raise tg.InputError("layout must be a BurstFormat of one stream, such as BurstFormat.of([30, probe])")
            tb.Constellation.of(self.constellation)
            if self.code is None or (isinstance(self.code, str) and self.code == "none"):
                raise tg.InputError("needs a code, such as '133,171'")
            object.__setattr__(self, "code", part("code", self.code))
            if self.scrambler is not None:
                rotations = number_list("scrambler", self.scrambler)
                with blaming("scrambler"):
                    rotation_rows(rotations, rotations.shape)
                freeze(self, scrambler=rotations)
            if self.words is not None:
                freeze(self, words=self._checked_words())
            if not isinstance(self.interleaver, tg.Rearrangement):
                freeze(self, interleaver=self._checked_order())
            elif not getattr(self.interleaver, "_is_fixed", True):
                raise tg.InputError("both ends must know the interleaver: give it a seed, as RandomInterleaver(seed=1)")
            else:
                self.interleaver(
                    np.zeros(self.coding.length - self.coding.padding if self.words is None else self._places)
                )

    @property
    def length(self) -> int:
        """The symbols in a frame, without the preamble."""
        return self.layout.blocks * self.layout.length

    @property
    def info_bits(self) -> int:
        """The information bits of a frame, with any header and check."""
        return self.coding.info_bits

    @functools.cached_property
    def coding(self) -> Coding:
        """The way from a frame's information bits to its mapper."""
        if self.words is None and isinstance(self.interleaver, tg.Rearrangement):
            return Coding(self.code, self._sent_bits, interleaver=self.interleaver)
        repeated = self._repeated
        if self.words is None and len(repeated.order) == max(repeated.order) + 1:
            return Coding(self.code, self._sent_bits, interleaver=tb.Permutation(repeated.order))
        return Coding(repeated, self._sent_bits, interleaver=tb.BlockInterleaver(1, self._sent_bits))

    def _frames(self, messages: Iterable[Array], runs_on: bool) -> Iterator[Array]:
        """The symbols of a frame for each array of information bits."""
        graph, code = tg.Graph(), self._stream_code if runs_on else None
        graph.output(sent=self.coding.encode(graph.input(tg.Bits, "bits")))
        register = np.zeros(code.constraint_length - 1 if code else 0, np.int8)
        for bits in messages:
            if code:
                both = np.concatenate([register, bits])
                sent = self._repeated.sent(code.encoder()(both)[len(register) * len(code.generators) :])
                register = both[len(bits) :]
            else:
                sent = graph.run(inputs={"bits": np.asarray(bits)[None]})["sent"][0]
            symbols = self._known.copy()
            symbols[self._is_data] = tb.Mapper(self.constellation)(sent) * self._chips
            yield symbols

    @property
    def _stream_code(self) -> tb.ConvCode | None:
        """The code, if it is one that runs on from frame to frame."""
        return self.code if isinstance(self.code, tb.ConvCode) and self.code.termination == "open" else None

    @functools.cached_property
    def _known(self) -> Array:
        """A frame with zeros for its data."""
        return np.tile(self.layout.known, self.layout.blocks)

    @functools.cached_property
    def _is_data(self) -> Array:
        return np.tile(~self.layout.is_known, self.layout.blocks)

    @functools.cached_property
    def _chips(self) -> Array:
        rotations = np.array([1] if self.scrambler is None else self.scrambler, np.complex64)
        return np.resize(rotations, self.layout.blocks * self.layout.data)

    @property
    def _sent_bits(self) -> int:
        return self.layout.blocks * self.layout.data * tb.Constellation.of(self.constellation).bits_per_symbol

    @property
    def _places(self) -> int:
        """The bits that leave the interleaver."""
        if self.words is None:
            return self._sent_bits
        return self._sent_bits // len(self.words[0]) * (len(self.words).bit_length() - 1)

    @functools.cached_property
    def _repeated(self) -> RepeatedCode:
        order: Any = self.interleaver
        if isinstance(order, tg.Rearrangement):
            order = tuple(order(np.arange(self._places)).tolist())
            dataclasses.replace(self, interleaver=order)  # It checks that a code word fills them.
        return RepeatedCode(self.code, order, self.words)  # type: ignore[arg-type]

    def _checked_words(self) -> Array:
        words = number_table("words", self.words).real.astype(int)
        count, length = words.shape
        if count < 2 or count & (count - 1) or not np.isin(self.words, (0, 1)).all():  # type: ignore[arg-type]
            raise tg.InputError("words must have 2, 4, 8, ... rows of zeros and ones")
        if len(np.unique(words, axis=0)) < count or not np.ptp(words, axis=0).all():
            raise tg.InputError("the words must differ, and no bit may be the same in all: put that in the layout")
        if self._sent_bits % length:
            raise tg.InputError(f"words of {length} bits do not fill the {self._sent_bits} bits of a frame's data")
        return words

    def _checked_order(self) -> Array:
        order, code = number_list("interleaver", self.interleaver, "iu"), part("code", self.code)
        if len(order) != self._places:
            raise tg.InputError(f"the layout has places for {self._places} bits, but the interleaver for {len(order)}")
        count = int(order.max()) + 1
        if order.min() < 0 or len(np.unique(order)) < count:
            raise tg.InputError("the interleaver must name each code bit at least once, counting from 0")
        word = code.code_bits(code.info_bits_within(count))
        is_permutation = count == self._sent_bits and self.words is None and not self._stream_code
        if count % word if is_permutation else count != word:
            raise tg.InputError(f"the interleaver names {count} code bits, but no word of {code} has that length")
        return order
