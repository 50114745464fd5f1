"""Timing, carrier offset, DC offset and noise level of frames of bursts that have been detected."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

import turbograph as tg
from turbograph.blocks.framing.burst import BurstFormat
from turbograph.blocks.shapes import freeze, number_list, spread
from turbograph.blocks.synchronization.passband import PULSE_REACH, tone
from turbograph.blocks.synchronization.search import COMB
from turbograph.engine.messages import Array

LEAST_NOISE = 2e-3  # Relative to the signal's power. No radio keeps to the model more closely, between two trainings.
WIDEST_SNR = 1e6
SIGNIFICANCE = 4.5  # Standard deviations by which the trainings must agree. White noise gets there with e^-20.
MOST_UNEXPLAINED = 0.75  # Relative to the power in a frame's head. A true frame has this much at an SNR of -5 dB.
SPARE_ENERGY = (
    0.15  # Relative to the noise variance: what a window may miss of the channel and still count as the best.
)


@dataclass(frozen=True)
class BurstFrame:
    """A known `preamble`, and then the bursts of `burst`, whose guard sets the longest channel."""

    preamble: Sequence[complex] | Array = field(repr=False)
    burst: BurstFormat

    def __post_init__(self) -> None:
        freeze(self, preamble=number_list("preamble", self.preamble))

    @property
    def span(self) -> int:
        """The taps of the longest channel, the pulse's tails included."""
        return self.burst.guard + 1

    @property
    def length(self) -> int:
        """The symbols in one frame."""
        return len(self.preamble) + self.burst.blocks * self.burst.length

    @property
    def margin(self) -> int:
        """The symbols that a segment has before the frame's strongest path."""
        return 3 * self.span // 2 + PULSE_REACH

    @property
    def segment(self) -> int:
        """The symbols in a segment: a piece of the recording that is sure to hold a detected frame."""
        return scipy.fft.next_fast_len(self.length + 2 * self.margin + PULSE_REACH)


class Synchronized(NamedTuple):
    samples: tg.Samples
    """The bursts (frames, blocks, time), once a symbol and with unit power."""
    noise_var: tg.Values
    snr: tg.Values
    """Es/N0 of the data symbols, not in dB."""
    offset: tg.Values
    """The carrier frequency offset, in cycles per symbol."""
    delay: tg.Values
    """The symbol periods into the segment at which the frame's first symbol peaks, on the strongest path."""
    found: tg.Values
    """Whether preamble and trainings are there, so that the detection was no false alarm."""


class Synchronizer(tg.Block):
    """Segments (frames, time), and their rough carrier offsets, to bursts for an estimator.

    A segment is the matched filter's output, twice a symbol. Gain, phase and the rest of the timing stay in the
    channel. So does a clock offset, which moves the channel a little from burst to burst.
    """

    frame: BurstFrame

    def compute(self, segments: tg.Samples, offset: tg.Values) -> Synchronized:
        frame, burst = self.frame, self.frame.burst
        start = len(frame.preamble)
        if segments.shape[1:] != (2 * frame.segment,):
            raise tg.InputError(f"segments must be shaped (frames, {2 * frame.segment}), got {segments.shape}")
        if offset.dtype.kind == "c":
            raise tg.InputError("offset must be real, got complex numbers")
        symbols, timing = self._sampled(centred(np.ascontiguousarray(segments)))
        offset = self._refined(symbols[:, PULSE_REACH:], spread("offset", offset, segments.shape[:1]))
        first, strongest = self._placed(symbols[:, PULSE_REACH:], offset)
        frames = sliding_window_view(symbols, frame.length, axis=1)[np.arange(len(first)), PULSE_REACH + first]
        offset, has_trainings = self._between_bursts(frames, offset)
        back = tone(-offset, frame.length)
        frames, noise_var = self._cleaned(frames * back, back)
        found = has_trainings & self._has_preamble(frames)

        bursts = frames[:, start:].reshape(-1, burst.blocks, burst.length)
        power = _energy(bursts[..., frame.span : -frame.span]).mean(axis=1) / (burst.length - 2 * frame.span)
        power = np.maximum(power, 1e-30)
        snr = np.maximum(1 / np.maximum(noise_var / power, 1 / WIDEST_SNR) - 1, 1 / WIDEST_SNR)
        noise_var, delay = np.maximum(noise_var / power, LEAST_NOISE), PULSE_REACH + strongest + timing
        return Synchronized(bursts / np.sqrt(power)[:, None, None], noise_var, snr, offset, delay, found)

    def _sampled(self, segments: Array) -> tuple[Array, Array]:
        """The matched filter's output at the instants that have the most energy, and those in parts of a symbol.

        The sidebands overlap in the roll-off, and the right delay adds them in phase there. This is
        the square timing recovery of Oerder and Meyr, in the frequency domain.
        """
        upper, lower = np.split(scipy.fft.fft(segments), 2, axis=1)
        timing = np.angle(np.vecdot(upper, lower)) / (2 * np.pi)
        folded = upper + lower * np.exp(-2j * np.pi * timing).astype(np.complex64)[:, None]
        return scipy.fft.ifft(folded * tone(timing / folded.shape[1], folded.shape[1]), overwrite_x=True), timing

    def _refined(self, symbols: Array, offset: Array) -> Array:
        """The offset, near the given one, at which some channel best explains the frame's head."""
        fit, grid = self._wide_fit, COMB / len(self.frame.preamble) * np.linspace(-1.5, 1.5, 19)
        head = symbols[:, fit.rows] * tone(-offset, fit.count)
        explained = _energy((head[:, None] * tone(-grid, fit.count)) @ fit.basis.conj())
        return offset + grid[explained.argmax(axis=1)]

    def _placed(self, symbols: Array, offset: Array) -> tuple[Array, Array]:
        """The first tap of the window that holds the channel, with even room on both sides, and the strongest tap."""
        fit = self._wide_fit
        head = symbols[:, fit.rows] * tone(-offset, fit.count)
        powers, noise_var = np.square(np.abs(head @ fit.solver.T)), _energy(fit.residual(head)) / fit.freedom
        caught = sliding_window_view(powers, self.frame.span, axis=1).sum(axis=-1)
        is_good = caught >= (caught.max(axis=1) - SPARE_ENERGY * noise_var)[:, None]
        middle = (is_good.cumsum(axis=1) >= is_good.sum(axis=1, keepdims=True) / 2).argmax(axis=1)
        return middle, powers.argmax(axis=1)

    def _between_bursts(self, frames: Array, offset: Array) -> tuple[Array, Array]:
        """The offset from the phase rotation between one training and the next, and whether they are alike at all."""
        period, trainings = self.frame.burst.length, self._trainings(frames)
        earlier, later = (part.reshape(len(frames), -1) for part in (trainings[:, :-1], trainings[:, 1:]))
        turn = np.vecdot(earlier, later) * np.exp(-2j * np.pi * offset * period)
        by_chance = np.sqrt(np.square(np.abs(earlier * later), dtype=float).sum(axis=1))
        return offset + np.angle(turn) / (2 * np.pi * period), np.abs(turn) > SIGNIFICANCE * by_chance

    def _cleaned(self, frames: Array, back: Array) -> tuple[Array, Array]:
        """Frames without DC, and the noise variance from all known symbols.

        The sender's DC now stands still, and the receiver's turns as `back` does. Taking out both takes
        some of the signal too, which is put back as far as the noise lets the known symbols show it. It
        takes those of the whole frame: at a small offset, the two shapes look alike in any one part of it.
        """
        length = frames.shape[1]
        apart = back - back.mean(axis=1, keepdims=True)
        apart /= np.sqrt(_energy(apart) / length + 1e-8)[:, None]  # Without an offset, the two are one.
        shapes = np.stack([np.ones_like(apart), apart], axis=1)
        frames = frames - (np.vecdot(shapes, frames[:, None])[:, None] / length @ shapes)[:, 0]

        residual, traces = self._unexplained(frames), self._unexplained(shapes)
        freedom = self._head_fit.freedom + (self.frame.burst.blocks - 1) * self._training_fit.freedom
        taken = 8 * _energy(frames) / length**2 + 1e-30  # Its variance. The trainings repeat, and so add to it.
        doubt = (_energy(residual) / freedom / taken + 1e-3)[:, None, None] * np.eye(2, dtype=np.float32)
        levels = np.linalg.solve(traces.conj() @ traces.mT + doubt, traces.conj() @ residual[..., None]).mT
        return frames - (levels @ shapes)[:, 0], _energy(residual - (levels @ traces)[:, 0]) / freedom

    def _unexplained(self, frames: Array) -> Array:
        """What no channel explains of the head and of each later training, joined along the last axis."""
        head = self._head_fit.residual(frames[..., self._head_fit.rows])
        rest = self._training_fit.residual(self._trainings(frames)[..., 1:, :])
        return np.concatenate([head, rest.reshape(*head.shape[:-1], -1)], axis=-1)

    def _has_preamble(self, frames: Array) -> Array:
        fit = self._head_fit
        head = frames[:, fit.rows]
        return _energy(fit.residual(head)) / fit.freedom < MOST_UNEXPLAINED * _energy(head) / fit.count

    def _trainings(self, frames: Array) -> Array:
        bursts = frames[..., len(self.frame.preamble) :].reshape(*frames.shape[:-1], self.frame.burst.blocks, -1)
        return bursts[..., self._training_fit.rows]

    @property
    def _head(self) -> Array:
        """The known symbols at a frame's start: the preamble and the first training."""
        return np.concatenate([self.frame.preamble, self.frame.burst.training])

    @functools.cached_property
    def _wide_fit(self) -> "_Fit":
        """For every tap that the channel can have, given where it was detected."""
        return _Fit(self._head, 3 * self.frame.span)

    @functools.cached_property
    def _head_fit(self) -> "_Fit":
        return _Fit(self._head, self.frame.span)

    @functools.cached_property
    def _training_fit(self) -> "_Fit":
        return _Fit(self.frame.burst.training, self.frame.span)


class _Fit:
    """Least squares for `span` taps, from the `rows` of a signal that depend on the `known` symbols alone."""

    def __init__(self, known: ArrayLike, span: int) -> None:
        matrix = sliding_window_view(known, span)[:, ::-1]
        self.rows, self.count, self.freedom = slice(span - 1, span - 1 + len(matrix)), len(matrix), len(matrix) - span
        self.basis = np.linalg.qr(matrix).Q.astype(np.complex64)
        self.solver = np.linalg.pinv(matrix).astype(np.complex64)

    def residual(self, samples: Array) -> Array:
        return samples - samples @ self.basis.conj() @ self.basis.T


def centred(samples: Array) -> Array:
    """Each row without its mean, and scaled to a peak near 1, so that no gain makes a square overflow."""
    peak = np.abs(samples.view(samples.real.dtype)).max(axis=-1, keepdims=True)
    scaled = samples * (1 / np.maximum(peak, 1e-37))
    scaled -= scaled.mean(axis=-1, keepdims=True)
    return scaled.astype(np.complex64, copy=False)


def _energy(values: Array) -> Array:
    return np.vecdot(values, values).real
