"""What the estimators of several users' taps at several branches share: the least-squares fit to the training."""

import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import field
from typing import Any, ClassVar

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.estimation.estimators import training_gram, training_matrix
from turbograph.blocks.framing.burst import BurstBlock, Run
from turbograph.blocks.spreading.codes import MAX_FACTOR
from turbograph.engine.messages import Array
from turbograph.errors import require_count

GRAM_ENTRIES = 1 << 18  # Frames are taken in turns, so that their Gram matrices have about this many together.


def scatter(columns: Array) -> Array:
    """The sum of the outer products of `columns` (..., branches, count), in double precision."""
    wide = columns.astype(complex, copy=False)
    return wide @ adjoint(wide)


def each_row_times(rows: Array, matrix: Array) -> Array:
    """`rows` (frames, ..., n) @ `matrix`, as one product for each frame: BLAS would round by the batch's size."""
    return (rows.reshape(len(rows), -1, len(matrix)) @ matrix).reshape(*rows.shape[:-1], -1)


class JointEstimator(BurstBlock):
    """Fits `span` taps of each stream to bursts whose symbols have `spreading` chips."""

    span: int
    spreading: int = field(default=1, kw_only=True)

    _precision: ClassVar[type] = np.complex64
    _uses_silence: ClassVar[bool] = False

    def check(self) -> None:
        super().check()
        require_count("span", self.span, limit=MAX_TAPS)
        if self.burst.field_length % require_count("spreading", self.spreading, limit=MAX_FACTOR):
            raise tg.InputError(
                f"a data field of {self.burst.field_length} chips is not a multiple of {self.spreading}"
            )

    def _require_link(self, link: Mapping[str, Any]) -> None:
        self._require_branches(link.get("antennas", 1))

    def _require_branches(self, branches: int) -> None:
        """Refuse a number of antennas at which it cannot work."""

    @functools.cached_property
    def _runs(self) -> list[Run]:
        return self.burst._training_runs(self.span, self._uses_silence)

    def _training(self, samples: Array) -> Array:
        """The samples that no data reach."""
        return np.concatenate([samples[..., run.clean(self.span)] for run in self._runs], axis=-1)

    def _symbol_shape(self, leading: tuple[int, ...]) -> tuple[int, ...]:
        return (*leading, self.burst.blocks, *self.burst._inner, self.burst.field_length // self.spreading)

    def _turns(self, frames: int, systems: int) -> Iterator[slice]:
        """The frames of each turn, where a frame has so many `systems` of normal equations."""
        turns = min(frames, math.ceil(frames * systems * self._gram.size / GRAM_ENTRIES))
        return (slice(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(frames), turns))

    def _fit_training(self, training: Array) -> Array:
        """The taps (frames, blocks, branches, unknowns), from the samples that hold training alone."""
        return each_row_times(training, self._solver)

    def _unexplained(self, training: Array, taps: Array) -> Array:
        """The `scatter` of what these taps leave of each block's training."""
        return scatter(training - each_row_times(taps, self._matrix.T))

    @functools.cached_property
    def _gram(self) -> Array:
        return training_gram([run.values for run in self._runs], self.span)

    @functools.cached_property
    def _matrix(self) -> Array:
        return training_matrix([run.values for run in self._runs], self.span).astype(self._precision)

    @functools.cached_property
    def _solver(self) -> Array:
        """All blocks have the same training, so it is solved for once."""
        return np.linalg.solve(self._gram, adjoint(self._matrix)).T.astype(self._precision, order="C")
