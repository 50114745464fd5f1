"""A channel estimator for taps that move within a burst."""

import functools
import math
from dataclasses import field
from typing import NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.estimation.segments import LEAST_POWER, Stretches, segment_edges
from turbograph.blocks.estimation.smoother import Likelihoods, Motion, Track, likeliest_motion, posterior, rough_powers
from turbograph.blocks.framing.burst import BurstBlock
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.shapes import require_shape
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_SPAN = 256
LONGEST_STEP = 16  # The most symbols that share one set of output taps.
KNOWN_ROUNDS, SOFT_ROUNDS = 4, 2
FIRST_NOISE = 0.1  # Relative to the samples' power.
SAMPLES_AT_ONCE = 100_000


class Tracked(NamedTuple):
    """What `TrackingEstimator` gives. The noise includes what the error of the taps leaves in each sample."""

    taps: tg.Taps
    noise_var: tg.Values


class TrackingEstimator(BurstBlock):
    r"""Tracks time-varying taps through a frame, from known and soft symbols.

    It needs neither the Doppler spread nor the noise variance. Each tap is modelled as an independent second-order
    autoregressive process with its own power, over short segments $k$ of the frame:

    $$
    y[n] = \sum_t h_t[n - t] \, x[n - t] + w[n], \qquad h_t^{(k)} = a_1 h_t^{(k-1)} + a_2 h_t^{(k-2)} + u_t^{(k)}
    $$

    Weighted least squares within each segment and a Kalman smoother along each tap exchange extrinsic messages, as in
    expectation propagation. The noise variance, the taps' powers and fading rate, and whether the bursts fade
    independently are estimated from each frame by maximum likelihood. Runs of known symbols may be shorter than the
    channel.

    A symbol's taps use no soft symbol from the segments that its channel response reaches, so they are extrinsic: its
    prior affects them only through those few statistics of the whole frame.

    Source: the method is this project's own. It builds on Minka, "Expectation propagation for approximate Bayesian
    inference" (2001), and on Komninakis, Fragouli, Sayed and Wesel, "Multi-input multi-output fading channel tracking
    and equalization using Kalman estimation" (2002).

    Args:
        burst: The format of the bursts, which are assumed to follow each other without a pause.
        span: The number of taps, up to 256.
        constellation: The data's `Constellation`, or its name. Only its energy is used.
        segment: The approximate number of samples in a segment, within which the taps should change little. None is 2
            span, and at least 16. Shorter segments follow faster fading, and longer ones take less time.

    Inputs:
        samples: The received bursts, (..., blocks, time).
        symbols: The soft data symbols, (..., blocks, data). Without them, only the known symbols are used.

    Outputs:
        taps: The estimate as `MovingFIR` and the equalizers take it, (..., blocks x steps, span).
        noise_var: The noise variance plus the taps' estimation error, for each sample, (..., blocks, time).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.zadoff_chu(31), data=1, guard=0, blocks=8)
        >>> samples = tb.Framer(burst)(np.ones((8, 1))) * np.linspace(1, 2, 256).reshape(8, 32)  # The gain doubles.
        >>> tb.TrackingEstimator(burst, span=1)(samples).taps[[0, -1], 0].real.round()
        array([1., 2.], dtype=float32)
    """

    span: int
    constellation: str | Constellation = "qpsk"
    segment: int | None = field(default=None, kw_only=True)
    mimo = False

    def check(self) -> None:
        super().check()
        burst, span = self.burst, require_count("span", self.span, limit=MAX_SPAN)
        Constellation.of(self.constellation)
        if burst.streams:
            raise tg.InputError("follows one stream at one antenna, so its bursts need one flat training sequence")
        if self.segment is not None and require_count("segment", self.segment, limit=100 * MAX_SPAN) < span:
            raise tg.InputError(
                f"a segment must hold the channel's whole response of {span} samples, got {self.segment}"
            )
        if burst.length < span:
            raise tg.InputError(f"a burst of {burst.length} symbols is shorter than the channel's {span} taps")
        if (known := burst.blocks * np.count_nonzero(burst._known)) < span:
            raise tg.InputError(f"a frame needs at least as many known symbols as the {span} taps, but has {known}")

    def compute(self, samples: tg.Samples, symbols: tg.SoftSymbols | None = None) -> Tracked:
        burst, leading = self.burst, samples.shape[:-2]
        self._require_bursts("samples", samples, burst.length)
        frames, soft = samples.reshape(-1, *samples.shape[-2:]), None
        if symbols is not None:
            require_shape("symbols", symbols.mean, (*leading, burst.blocks, *self._data_shape), "these bursts")
            largest = max(float(np.abs(symbols.mean).max()), math.sqrt(np.abs(symbols.variance).max()))
            if largest > 100 * math.sqrt(self._energy):
                raise tg.InputError(f"symbols reach {largest:.3g}, far outside the constellation that was given")
            soft = [part.reshape(-1, burst.blocks, *self._data_shape) for part in symbols]
        count = max(SAMPLES_AT_ONCE // frames[0].size, 1)
        parts = [
            self._track(frames[first : first + count], soft and [part[first : first + count] for part in soft])
            for first in range(0, len(frames), count)
        ]
        taps, noise = (np.concatenate(part) if parts[1:] else part[0] for part in zip(*parts, strict=True))
        return Tracked(taps.reshape(*leading, -1, self.span), noise.reshape(samples.shape))

    def _track(self, bursts: Array, soft: list[Array] | None) -> tuple[Array, Array]:
        burst, frames = self.burst, len(bursts)
        stream = bursts[..., : burst.length].reshape(frames, -1)
        level = np.sqrt(np.square(np.abs(stream), dtype=float).mean(axis=1, keepdims=True))
        level = np.maximum(level, 1e-30)
        stream = stream * (1 / level).astype(np.float32)

        known, motion, noise = self._from_known(stream)
        track = motion.smoothed(known, known)
        if soft:
            # The other taps are cancelled as the known symbols show them, so no prior reaches beyond its own segments.
            segments, mean, variance = self._whole.cut(stream, *self._sent(*soft)), track.mean, track.variance
            powers, missed = np.square(np.abs(mean)) + variance, 0.0
            for _ in range(SOFT_ROUNDS):
                seen, noise = segments.fit(powers + missed, mean, variance + missed, noise)
                motion = likeliest_motion(seen, motion.powers, burst.blocks)
                motion = motion.with_powers_of(*posterior(motion.smoothed(seen), seen), LEAST_POWER * noise)
                track = motion.smoothed(seen, known)
                missed = np.maximum((np.square(np.abs(track.mean - mean)) - variance).mean(axis=1, keepdims=True), 0)
        return self._in_steps(track, noise, level, bursts.shape[-1])

    def _from_known(self, stream: Array) -> tuple[Likelihoods, Motion, Array]:
        """What the known symbols alone say about the taps, with the statistics and the noise that fit them."""
        frames, shape = len(stream), (len(stream), self.burst.blocks, *self._data_shape)
        sent = self._sent(np.zeros(shape, np.complex64), np.full(shape, self._energy, np.float32))
        probes, noise = self._probed.cut(stream, *sent), np.full((frames, 1), FIRST_NOISE)
        zeros = np.zeros((frames, len(self._whole.places), self.span), np.complex64)
        even = np.full(zeros.shape, 1 / self.span, np.float32)
        gap = int(np.diff(probes.places).max(initial=1))
        known, noise = probes.fit(even, zeros, even, noise)
        motion = likeliest_motion(known, rough_powers(known), self.burst.blocks, gap)
        for _ in range(KNOWN_ROUNDS):
            others = motion.smoothed(known)
            mean, variance = posterior(others, known)
            powers, prior = np.square(np.abs(mean)) + variance, motion.powers
            _, noise = probes.fit(powers, others.mean, others.variance, noise)
            motion = motion.with_powers_of(mean, variance, LEAST_POWER * noise)
            # Equal probes confuse the same taps each time, which no averaging undoes, and cancelling them in turns
            # would diverge. So each of the probes that the smoother pools takes its share of the prior's precision.
            error, precision = variance[:, probes.places], known.precision[:, probes.places]
            pooled = (1 - error.mean(axis=1) / prior) / ((error * precision).mean(axis=1) + 1e-9)
            shared = (motion.powers * np.clip(pooled, 1, len(probes.places))).astype(np.float32)
            known, _ = probes.fit(powers, zeros, np.broadcast_to(shared[:, None], zeros.shape), noise)
        motion = likeliest_motion(known, motion.powers, self.burst.blocks, gap)
        return known, motion.with_powers_of(*posterior(motion.smoothed(known), known), LEAST_POWER * noise), noise

    def _sent(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The means and variances of all symbols (frames, span - 1 + time), at unit power, from those of the data."""
        burst = self.burst

        def whole(data: Array, training: Array, before: float, unit: float) -> Array:
            placed = burst._placed(data, training).reshape(len(data), -1)
            earlier = np.full((len(data), self.span - 1), before, placed.dtype)
            return np.concatenate([earlier, placed], axis=1) * np.float32(1 / unit)

        doubt = 0 if burst._is_after_silence(self.span) else self._energy
        certain = np.zeros(burst.training_length, np.float32)
        return whole(mean, burst._pilots, 0, self._unit), whole(variance, certain, doubt, self._unit**2)

    def _in_steps(self, track: Track, noise: Array, level: Array, time: int) -> tuple[Array, Array]:
        """The taps of each step, and the noise of each sample, at the samples' own `level`."""
        edges, span, length = self._edges, self.span, self.burst.length
        mean, slope, variance = (part.reshape(len(part), self.burst.blocks, -1, span) for part in track)
        common = math.gcd(*edges)
        hop = max(size for size in range(1, LONGEST_STEP + 1) if common % size == 0)
        owner = np.minimum(np.searchsorted(edges, np.arange(time), "right"), len(edges) - 1) - 1
        steps = owner[:length:hop]
        # A segment's taps are those at its middle sample, and tap t of a symbol acts t samples after it is sent.
        offsets = np.arange(0, length, hop) + (hop - edges[steps] - edges[steps + 1]) / 2
        shares = ((offsets[:, None] + np.arange(span)) * (len(edges) - 1) / length).astype(np.float32)
        gain = (level / self._unit).astype(np.float32)[..., None, None]
        taps = (slope * gain).take(steps, axis=2)
        taps *= shares
        taps += (mean * gain).take(steps, axis=2)
        total = (noise[..., None] + variance.sum(axis=-1)) * level[..., None] ** 2
        return taps, total.take(owner, axis=2)

    @property
    def _data_shape(self) -> tuple[int, ...]:
        return (*self.burst._inner, self.burst.field_length)

    @functools.cached_property
    def _energy(self) -> float:
        return Constellation.of(self.constellation).energy

    @functools.cached_property
    def _unit(self) -> float:
        """The rms of the symbols, known or not."""
        burst = self.burst
        total = np.square(np.abs(burst._pilots), dtype=float).sum() + burst.data * self._energy
        return math.sqrt(total / (burst.length - burst.guard))

    @functools.cached_property
    def _edges(self) -> Array:
        return segment_edges(self.burst.length, self.span, self.segment or max(2 * self.span, 16))

    @functools.cached_property
    def _whole(self) -> Stretches:
        return Stretches.whole(self.burst, self._edges)

    @functools.cached_property
    def _probed(self) -> Stretches:
        return Stretches.known(self.burst, self._edges, self.span)
