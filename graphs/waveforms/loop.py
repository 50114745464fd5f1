"""The iterative receiver of one frame: the tracker, an equalizer and the decoder, in the public `receiver`."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.shapes import sample_levels, spread
from turbograph.engine.messages import Array
from turbograph.graphs.parts import Coding, connect, part
from turbograph.graphs.receiver import Received, receiver
from turbograph.graphs.waveforms.mode import Mode

LEAD = 576  # The most symbols before a frame that help to track its channel.
PIECES, MARGIN = 16, 16
ERASED = 1e8  # Times the noise variance.


@dataclass(frozen=True)
class Window:
    """A frame among its neighbours, as one burst: unknown symbols, the `lead`, the frame, unknown symbols, a guard.

    The lead is the end of the preamble or, if the frame is not the first, of the frame before. The unknown symbols
    stand for whatever is on the air, be it silence or more data.
    """

    mode: Mode
    span: int
    is_first: bool = True

    @property
    def segment(self) -> int:
        """The tracker's. It is short for fast fading, and divides the window, so that taps last 8 symbols or more."""
        return 8 * max(math.ceil(1.5 * self.span / 8), 2)

    @property
    def start(self) -> int:
        """The place of the frame's first symbol."""
        return self.span + len(self._lead[0])

    @functools.cached_property
    def burst(self) -> tb.BurstFormat:
        known, is_data = self.known, self._is_data
        changes = np.flatnonzero(np.diff(is_data, prepend=False, append=False))
        runs = np.diff(changes, prepend=0).tolist()
        return tb.BurstFormat(known[~is_data], int(is_data.sum()), self.segment, runs=runs, continues=True)

    @functools.cached_property
    def known(self) -> Array:
        """All symbols before the guard, with zeros for the data."""
        return self._joined(self._lead[0], self.mode._known, 0)

    @functools.cached_property
    def chips(self) -> Array:
        return np.pad(self.mode._chips, self._neighbours, constant_values=1)

    @functools.cached_property
    def coding(self) -> Coding:
        return dataclasses.replace(self.mode.coding, stages=[self.margins, tb.Split(1)])

    @functools.cached_property
    def margins(self) -> "Margins":
        width = tb.Constellation.of(self.mode.constellation).bits_per_symbol
        return Margins(*(width * count for count in self._neighbours))

    def receiver(
        self, samples: tg.Wire, iterations: int, estimator: Any = "tracking", equalizer: Any = "block", **options: Any
    ) -> Received:
        """Add the loop for `samples` (frames, 1, burst.length). The `options` are those of `receiver`."""
        link = {
            "burst": self.burst,
            "span": self.span,
            "constellation": self.mode.constellation,
            "segment": self.segment,
        }
        detector = InPieces(part("detector", equalizer, link), name="equalizer")
        return receiver(samples, link, self.coding, estimator, detector, iterations, chips=self.chips, **options)

    @functools.cached_property
    def _lead(self) -> tuple[Array, Array]:
        """Its known symbols, and where it has data."""
        if self.is_first:
            known = np.array(self.mode.preamble[-LEAD:], np.complex64)
            return known, np.zeros(len(known), bool)
        return self.mode._known[-LEAD:], self.mode._is_data[-LEAD:]

    @functools.cached_property
    def _is_data(self) -> Array:
        return self._joined(self._lead[1], self.mode._is_data, True)

    @property
    def _neighbours(self) -> tuple[int, int]:
        """The unknown symbols before the frame, and after it."""
        before, after = self._is_data[: self.start], self._is_data[self.start + self.mode.length :]
        return int(before.sum()), len(after)

    def _joined(self, lead: Array, frame: Array, unknown: Any) -> Array:
        after = self.span + -(2 * self.span + len(lead) + len(frame)) % self.segment
        return np.pad(np.concatenate([lead, frame]), (self.span, after), constant_values=unknown)


class Margins(tg.Rearrangement):
    """Puts zeros before and after bits or LLRs: the places of the neighbours' data, of which no decoder knows."""

    before: int
    after: int
    keeps_order = True

    def forward(self, values: Array, rng: tg.Random) -> Array:
        return np.pad(values, [*[(0, 0)] * (values.ndim - 1), (self.before, self.after)])

    def backward(self, values: Array, rng: tg.Random) -> Array:
        return values[..., self.inside].copy()

    @property
    def inside(self) -> slice:
        return slice(self.before, -self.after)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other


class InPieces(tg.Block):
    """Runs an `equalizer` on overlapping pieces of one long block, so that a single frame fills the vector lanes.

    The samples at both ends of a piece, which symbols outside it reach, are erased.
    """

    equalizer: Any
    mimo = False

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values,
        prior: tg.Prior,
        chips: tg.Values,
        iteration: tg.Values | None = None,
    ) -> tg.Extrinsic:
        frames, span, count = len(samples), taps.shape[-1], chips.shape[-1]
        taps = taps if taps.ndim == 3 else spread("taps", taps, (frames,), axes=1)[:, None]
        hop = count // taps.shape[1] if taps.shape[1] > 1 else 1
        margin, core = (-(-size // hop) * hop for size in (2 * span + MARGIN, -(-count // PIECES)))
        size = min(core + 2 * margin, count)
        starts = np.clip(np.arange(0, count, core) - margin, 0, count - size)

        def cut(values: Array, firsts: Array, length: int) -> Array:
            return values[:, firsts[:, None] + np.arange(length)]

        if (levels := sample_levels(noise_var, samples.shape)) is None:
            levels = spread("noise_var", noise_var, (frames,))[:, None, None]
        noise = cut(np.broadcast_to(levels, samples.shape)[:, 0].astype(float), starts, size + span - 1)
        noise[..., : span - 1] = noise[..., size:] = ERASED * max(noise.max(), 1)
        width = prior.shape[-1] // count
        steps: Sequence[Any] = (starts // hop, size // hop) if taps.shape[1] > 1 else (0 * starts, 1)
        pieces = {
            "samples": cut(samples[:, 0], starts, size + span - 1),
            "taps": cut(taps, *steps).reshape(frames, -1, span),
            "noise_var": noise,
            "prior": cut(prior[:, 0], width * starts, width * size),
            "chips": cut(chips.reshape(-1, count), starts, size)[0],
            "iteration": iteration,
        }
        llr = connect(self.equalizer, pieces, mimo=False)["extrinsic"].reshape(frames, -1, width)
        owner = np.arange(count) // core
        return llr[:, owner * size + np.arange(count) - starts[owner]].reshape(frames, 1, -1)
