"""The layout of a burst: which of its symbols are known, and which carry data."""

import dataclasses
import functools
import itertools
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.shapes import freeze, number_list, number_table
from turbograph.engine.arguments import require_type
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_BURST_SAMPLES = 50_000_000  # The limit for a frame.
FEW_PIECES = 16  # Up to so many runs, joining them is faster than indexing each symbol.


class Piece(NamedTuple):
    """A run of known symbols or of data."""

    start: int
    stop: int
    is_data: bool
    offset: int  # The index of its first symbol among all of its kind.


class Run(NamedTuple):
    """Symbols (..., n) that are sent one after another, from `start` on."""

    start: int
    values: Array

    def clean(self, span: int) -> slice:
        """The samples that these symbols alone reach."""
        return slice(self.start + span - 1, self.start + self.values.shape[-1])


@dataclass(frozen=True)
class BurstFormat:
    """The layout of a frame of bursts, each with known training symbols, data symbols and a guard interval.

    By default the training comes first. `BurstFormat.of` builds any other layout, such as one with probes, which are
    known symbols between the data. If the symbols are spread, all lengths count chips.

    For a channel of W taps, a guard of at least W - 1 isolates the bursts, so that silence precedes each. With a
    shorter guard the received bursts overlap, nothing is assumed about what precedes a burst, and `BurstSlicer` cuts
    them from the stream.

    Args:
        training: The known symbols, as one row or as a row for each stream. With rows, transmitted signals have an axis
            of streams, and received ones an axis of branches.
        data: The number of data symbols in a burst.
        guard: The number of zeros at the end of a burst.
        blocks: The number of bursts in a frame.
        midamble: Whether the training lies between two equal data fields. These form an axis after the blocks.
        runs: The lengths of the alternating runs of training and of data, starting with training.
        continues: Whether the frame is part of a continuous transmission, so that no silence precedes its first burst
            and another burst follows its last.

    Examples:
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat.of([[1, -1, 1], 4, [1, 1], 4, [1, 1]])
        >>> burst.length, burst.data, burst.probes
        (15, 8, (4, 5))
    """

    training: Sequence[complex] | Sequence[Sequence[complex]] | Array = field(repr=False)
    data: int
    guard: int
    blocks: int = 1
    midamble: bool = False
    runs: Sequence[int] | None = field(default=None, kw_only=True)
    continues: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        require_type("midamble", self.midamble, bool)
        require_type("continues", self.continues, bool)
        freeze(self, training=_known_symbols(self.training))
        if require_count("data", self.data) % 2 and self.midamble:
            raise tg.InputError(f"a midamble needs two equal fields of data, but data is {self.data}")
        require_count("guard", self.guard, least=0)
        samples = require_count("blocks", self.blocks) * int(self.length) * (self.streams or 1)
        require_count("the number of samples in a frame", samples, limit=MAX_BURST_SAMPLES)
        if self.runs is not None:
            runs = number_list("runs", self.runs, "iu")
            if self.midamble or runs.min() < 0 or (runs[::2].sum(), runs[1::2].sum()) != self._counts:
                raise tg.InputError(
                    f"the alternating runs of training and data must add up to {self._counts}, with no midamble"
                )
            freeze(self, runs=runs)

    @classmethod
    def of(cls, pieces: Sequence[Any], guard: int = 0, blocks: int = 1, *, continues: bool = False) -> "BurstFormat":
        """The layout with these `pieces` in order. Each is a number of data symbols, or an array of known symbols."""
        require_type("pieces", pieces, Sequence)
        runs, known = [0], []
        for piece in pieces:
            is_data = isinstance(piece, numbers.Number)
            known += [] if is_data else [_known_symbols(piece)]
            runs += [0] * (len(runs) % 2 == is_data)
            runs[-1] += (
                require_count("a run of data", piece, limit=MAX_BURST_SAMPLES) if is_data else known[-1].shape[-1]
            )
        if len({symbols.shape[:-1] for symbols in known}) != 1 or len(runs) < 2:
            raise tg.InputError("pieces must hold data and known symbols, and all of the latter for the same streams")
        return cls(np.concatenate(known, axis=-1), sum(runs[1::2]), guard, blocks, runs=runs, continues=continues)

    @property
    def length(self) -> int:
        """The number of symbols in one burst, with its training and guard."""
        return self.training_length + self.data + self.guard

    @property
    def streams(self) -> int | None:
        """The number of rows of training, or None if it is a single flat row."""
        return len(self._pilots) if self._pilots.ndim > 1 else None

    @property
    def training_length(self) -> int:
        return self._pilots.shape[-1]

    @property
    def training_start(self) -> int:
        return next(piece.start for piece in self._pieces if not piece.is_data)

    @property
    def field_length(self) -> int:
        return self.data // 2 if self.midamble else self.data

    @property
    def field_starts(self) -> tuple[int, ...]:
        return tuple(start for start, _ in self._fields)

    @functools.cached_property
    def probes(self) -> tuple[int, ...]:
        """The positions of the known symbols among the data, counted from the first data symbol."""
        first, last = self._fields[0]
        inside = (
            range(p.start - first, p.stop - first) for p in self._pieces if not p.is_data and first < p.start < last
        )
        return tuple(itertools.chain(*inside))

    @property
    def known(self) -> Array:
        """A whole burst ([streams,] length), with zeros in place of its data."""
        return self._known.copy()

    @property
    def is_known(self) -> Array:
        """For each position in a burst, whether it holds a known symbol or the guard, and not data."""
        mask = np.ones(self.length, bool)
        for piece in self._pieces:
            mask[piece.start : piece.stop] = not piece.is_data
        return mask

    def preamble(self, span: int) -> Array | None:
        """The training if all of it comes first and the guard covers the memory of `span` taps, or else None."""
        is_first = self._pieces[0][:3] == (0, self.training_length, False)
        return self._pilots.copy() if is_first and self._is_after_silence(require_count("span", span)) else None

    @property
    def _counts(self) -> tuple[int, int]:
        return self.training_length, self.data

    @property
    def _inner(self) -> tuple[int, ...]:
        """The data's axes between blocks and time."""
        return ((2,) if self.midamble else ()) + self._pilots.shape[:-1]

    @functools.cached_property
    def _pilots(self) -> Array:
        return np.array(self.training, np.complex64)

    @functools.cached_property
    def _pieces(self) -> list[Piece]:
        half = self.field_length
        runs = self.runs or ((0, half, self.training_length, half) if self.midamble else self._counts)
        pieces: list[Piece] = []
        taken = [0, 0]
        for index, count in ((index, count) for index, count in enumerate(runs) if count):
            pieces.append(Piece(sum(taken), sum(taken) + count, bool(index % 2), taken[index % 2]))
            taken[index % 2] += count
        return pieces

    @functools.cached_property
    def _places(self) -> tuple[Array, Array]:
        """The positions of the training, and those of the data."""
        is_known = self.is_known[: self.length - self.guard]
        return np.flatnonzero(is_known), np.flatnonzero(~is_known)

    @functools.cached_property
    def _fields(self) -> list[tuple[int, int]]:
        """The start and the end of each stretch that is equalized by itself."""
        data = [(piece.start, piece.stop) for piece in self._pieces if piece.is_data]
        return data if self.midamble else [(data[0][0], data[-1][1])]

    @functools.cached_property
    def _known(self) -> Array:
        """A whole burst, with zeros for its data."""
        return self._placed(np.zeros((*self._inner, self.field_length), np.complex64), self._pilots)

    def _is_after_silence(self, span: int) -> bool:
        return self.guard >= span - 1 and not self.continues

    def _with_rows(self, has_rows: bool) -> "BurstFormat":
        """The same layout of one stream, with or without an axis for it."""
        if has_rows == (self.streams is not None):
            return self
        return dataclasses.replace(self, training=np.array([self.training] if has_rows else self.training[0]))

    def _values(self, piece: Piece, data: Array, training: Array) -> Array:
        """A piece's part of `training`, or of `data` (..., *inner, field_length), with the data's leading axes."""
        own = slice(piece.offset, piece.offset + piece.stop - piece.start)
        if self.midamble:
            data = np.moveaxis(data, -1 - self._pilots.ndim, 0)[piece.is_data * piece.offset // self.field_length]
        if piece.is_data:
            return data if self.midamble else data[..., own]
        return np.broadcast_to(training[..., own], (*data.shape[:-1], own.stop - own.start))

    def _placed(self, data: Array, training: Array) -> Array:
        """Whole bursts (..., length)."""
        if len(self._pieces) > FEW_PIECES:
            whole = np.zeros((*data.shape[:-1], self.length), np.result_type(data, training))
            whole[..., self._places[0]], whole[..., self._places[1]] = training, data
            return whole
        parts = [self._values(piece, data, training) for piece in self._pieces]
        return np.concatenate([*parts, np.zeros((*parts[0].shape[:-1], self.guard), parts[0].dtype)], axis=-1)

    def _training_runs(self, span: int, after_silence: bool = False) -> list[Run]:
        """The runs of known symbols that alone reach some samples, or else the longest.

        With `after_silence`, the silence before an isolated burst counts as known.
        """
        known = [piece for piece in self._pieces if not piece.is_data]
        runs = [Run(piece.start, self._known[..., piece.start : piece.stop]) for piece in known]
        if after_silence and self._is_after_silence(span) and not runs[0].start:
            runs[0] = Run(1 - span, with_silence(runs[0].values, span))
        return [run for run in runs if run.values.shape[-1] >= span] or [max(runs, key=lambda run: run.values.size)]

    def _data_runs(self, span: int, data: Array, training: Array | None = None) -> list[Run]:
        """The stretches of `span` symbols or more between the training runs: `data`, and any short probes among it."""
        training, runs = self._pilots if training is None else training, []
        for is_soft, group in itertools.groupby(self._pieces, lambda p: p.is_data or p.stop - p.start < span):
            pieces = list(group)
            if is_soft and pieces[-1].stop - pieces[0].start >= span:
                parts = [self._values(piece, data, training) for piece in pieces]
                runs.append(Run(pieces[0].start, np.concatenate(parts, axis=-1) if parts[1:] else parts[0]))
        return runs

    def _data_samples(self, span: int) -> int:
        """The number of samples that data alone reach, for formulas that have no place for short probes."""
        if any(not piece.is_data and piece.stop - piece.start < span for piece in self._pieces):
            raise tg.InputError(f"this formula treats training and data apart, so each probe needs {span} symbols")
        return sum(max(piece.stop - piece.start - span + 1, 0) for piece in self._pieces if piece.is_data)


def _known_symbols(training: Any) -> Array:
    has_rows = np.iterable(training) and all(np.iterable(row) for row in training)
    is_table = has_rows and len(training) > 0 and not isinstance(training, str)
    return (number_table if is_table else number_list)("training", training)


def with_silence(signal: Array, span: int) -> Array:
    """`signal` after span - 1 zeros."""
    return np.concatenate([np.zeros((*signal.shape[:-1], span - 1), signal.dtype), signal], axis=-1)


class BurstBlock(tg.Block):
    """A block whose first parameter is a burst format."""

    burst: BurstFormat

    def check(self) -> None:
        if not isinstance(self.burst, BurstFormat):
            raise tg.InputError(f"burst must be a BurstFormat, got {type(self.burst).__name__}")

    def _require_bursts(
        self, what: str, array: Array, least: int, most: float = math.inf, inner: tuple[int | None, ...] = ()
    ) -> None:
        """`inner` has the axes between blocks and time, with None for any number of branches."""
        wanted = (self.burst.blocks, *inner)
        found = array.shape[-1 - len(wanted) : -1]
        fits = len(found) == len(wanted) and all(w in (None, f) for w, f in zip(wanted, found, strict=True))
        if not fits or not least <= array.shape[-1] <= most:
            axes = ", ".join(str(size or "branches") for size in wanted)
            length = least if least == most else f"{least} or more"
            raise tg.InputError(f"{what} must be shaped (..., {axes}, {length}) for these bursts, got {array.shape}")
