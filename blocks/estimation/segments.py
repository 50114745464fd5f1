"""Cuts a frame into short segments, and finds what each says about the taps."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from turbograph.blocks.estimation.segment_kernel import fit_segments, segment_room
from turbograph.blocks.estimation.smoother import Likelihoods
from turbograph.blocks.framing.burst import BurstFormat
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.engine.messages import Array

LEAST_NOISE = 1e-5  # Relative to the samples' power.
LEAST_POWER = 1e-4  # Of a tap, against the noise. Single precision resolves no less.
ERASED = 1e12  # The noise variance of the samples that fill up a short stretch.


def segment_edges(length: int, span: int, wanted: int) -> Array:
    """In a burst. The segments are equally long if a size near the `wanted` one divides its `length`."""
    sizes = [n for n in range(max(span, math.ceil(0.8 * wanted)), wanted * 5 // 4 + 1) if length % n == 0]
    size = min(sizes, key=lambda n: abs(n - wanted), default=wanted)
    count = max(min(round(length / size), length // span), 1)
    return np.arange(count + 1) * length // count


class Stretches(NamedTuple):
    """Runs of a frame's samples, in rising order, each with the number of the segment to which it belongs."""

    starts: Array
    lengths: Array
    places: Array

    @classmethod
    def whole(cls, burst: BurstFormat, edges: Array) -> "Stretches":
        """The segments themselves."""
        return cls(edges[:-1], np.diff(edges), np.arange(len(edges) - 1))._in_each(burst, edges)

    @classmethod
    def known(cls, burst: BurstFormat, edges: Array, span: int) -> "Stretches":
        """The samples of each run of known symbols. Only a long one is cut, as a part may not resolve the taps."""
        counts = np.convolve(burst._known != 0, np.ones(span))[: burst.length]
        found = []
        for start, stop in np.flatnonzero(np.diff(counts > 0, prepend=False, append=False)).reshape(-1, 2):
            pieces = max((stop - start) // max(edges[1], 2 * span), 1)
            for first, last in itertools.pairwise(start + np.arange(pieces + 1) * (stop - start) // pieces):
                middle = np.average(np.arange(first, last), weights=counts[first:last] ** 2)
                found.append((first, last - first, np.searchsorted(edges, middle, "right") - 1))
        return cls(*np.transpose(found))._in_each(burst, edges)

    def _in_each(self, burst: BurstFormat, edges: Array) -> "Stretches":
        blocks = np.arange(burst.blocks)[:, None]
        starts, places = self.starts + blocks * burst.length, self.places + blocks * (len(edges) - 1)
        return Stretches(starts.ravel(), np.tile(self.lengths, burst.blocks), places.ravel())

    def cut(self, samples: Array, means: Array, variances: Array) -> "Observed":
        """From `samples` (frames, time) of unit power, and symbols that start span - 1 earlier."""
        count, memory = self.lengths.max(), means.shape[1] - samples.shape[1]
        windows = self.starts[:, None] + np.arange(count + memory)
        sent = [part.take(windows, axis=1, mode="clip") for part in (means, variances)]
        erased = np.where(np.arange(count) < self.lengths[:, None], 0, ERASED).astype(np.float32)
        return Observed(self.places, sent[0], sent[1], samples.take(windows[:, :count], axis=1, mode="clip"), erased)


class Observed(NamedTuple):
    """The samples of some `Stretches`, and the symbols that reach them."""

    places: Array
    means: Array  # (frames, stretches, samples + span - 1)
    variances: Array
    samples: Array  # (frames, stretches, samples)
    erased: Array  # (stretches, samples)

    def fit(self, powers: Array, mean: Array, variance: Array, noise: Array) -> tuple[Likelihoods, Array]:
        """What they say about taps (frames, segments, span) with these priors, and a better `noise` (frames, 1).

        The `powers` are those with which each tap passes on the symbols' uncertainty.
        """
        leading, span = self.samples.shape[:2], mean.shape[-1]
        level = noise.astype(np.float32)[..., None]
        prior = powers[:, self.places], mean[:, self.places], np.maximum(variance[:, self.places], LEAST_POWER * level)
        found = Likelihoods(np.empty((*leading, span), np.float32), np.empty((*leading, span), np.complex64))
        scores, rows = np.empty((*leading, 2), np.float32), math.prod(leading)
        arrays = (self.means, self.variances, self.samples, level + self.erased, *prior, *found, scores)
        room = workspace(segment_room(self.samples.shape[-1], span), np.complex64)
        fit_segments(*(as_rows(array, rows) for array in arrays), lane_groups(rows), room)

        slope, curvature = scores.sum(axis=1, dtype=float).T[..., None]
        curvature += 1
        # Where unknown data disturb every sample, noise below its own standard error is indistinguishable from none.
        noise = np.clip(np.maximum(noise + slope / curvature, curvature**-0.5), LEAST_NOISE, 1)
        if np.array_equal(self.places, np.arange(mean.shape[1])):
            return found, noise
        seen = Likelihoods(np.zeros(mean.shape, np.float32), np.zeros(mean.shape, np.complex64))
        places, firsts = np.unique(self.places, return_index=True)
        for total, each in zip(seen, found, strict=True):
            total[:, places] = np.add.reduceat(each, firsts, axis=1)
        return seen, noise
