"""Decodes one frame at a known place of a recording, and says how far its bits can be trusted."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.modulation.mapping import soft_symbols
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.framing import EndMark, Framing
from turbograph.graphs.waveforms.loop import Window

USELESS = 0.1  # Of the bits. With more expected errors, a frame counts as not received.
# Each word that is tried may pass a check by chance, so only a few likely ones are.
RUNNERS_UP, NEARLY, DOUBTFUL = 8, 12.0, 8.0  # Their number, the most expected errors, and the largest LLR to change.
QUIET, LOUD = 64, 5.0  # A Gaussian sample exceeds so many times the median size of so many with a probability of 3e-8.
SURE = 1e-3  # Expected bit errors in a frame without a check, below which the iterations stop.
STALLED = 0.02  # Of the expected errors, and of one more.
EDGE = 32  # The bits at each end of a frame that a code which runs on protects only with the neighbouring frame.


class Decoded(NamedTuple):
    info: Array
    """A posteriori LLRs."""
    detected: Array
    """The equalizer's last LLRs, in the order of sending."""
    snr_db: float
    iterations: int
    unpacked: tuple[bytes, bytes] | None


def expected_errors(llr: Array) -> Array:
    """The sum over the last axis of each bit's probability of being wrong."""
    return expit(-np.abs(llr)).sum(axis=-1, dtype=float)


def unpacked(framing: Framing, llr: Array) -> tuple[bytes, bytes] | None:
    """Bits of which many are guesses do not get the chance to pass a short check by luck."""
    return framing.unpack((llr < 0).view(np.int8)) if expected_errors(llr) < USELESS * len(llr) else None


class Progress(NamedTuple):
    done: tg.Values
    state: tg.Values


class Settled(tg.Block):
    """Whether a frame passes its check, or without one is sure; or else the last iteration has changed nothing."""

    framing: Framing | None

    def compute(self, llr: tg.LLR, state: tg.Values | None = None) -> Progress:
        edge = min(EDGE, llr.shape[-1] // 4)
        errors = expected_errors(llr[:, edge : llr.shape[-1] - edge])
        has_stalled = False if state is None else np.abs(errors - state) < STALLED * (errors + 1)
        is_right = [unpacked(self.framing, row) is not None for row in llr] if self.framing else errors < SURE
        return Progress(np.logical_or(is_right, has_stalled), errors)


class Tracker(tb.TrackingEstimator):
    """Remembers what the known symbols of the last frame have shown, which is the same in each of its iterations."""

    def _from_known(self, stream: Array) -> Any:
        last = self._last.get("frame")
        if not (last and np.array_equal(last[0], stream)):
            last = self._last["frame"] = stream, super()._from_known(stream)
        return last[1]

    @functools.cached_property
    def _last(self) -> dict[str, Any]:
        return {}


class FrameDecoder:
    """The receiver of the frames that have this `window`."""

    def __init__(self, window: Window, framing: Framing | EndMark, iterations: int) -> None:
        self.window, self.framing = window, None if isinstance(framing, EndMark) else framing
        self.alphabet = tb.Constellation.of(window.mode.constellation)
        self.tracker = Tracker(window.burst, window.span, self.alphabet, segment=window.segment)
        self.graph, stop = tg.Graph(), Settled(self.framing)
        received = window.receiver(self.graph.input(tg.Samples, "samples"), iterations, self.tracker, stop=stop)
        assert received.extrinsic
        self.graph.output(info=received.info, detected=received.detected, extrinsic=received.extrinsic)
        self.graph.output(iterations=received.loop.iteration)

    def __call__(self, found: tb.Detection, start: int) -> Decoded:
        """The frame that begins with this symbol of a signal."""
        window = self.window
        samples = blanked(found.read(start - window.start - window.span // 2, len(window.known)))
        samples = np.pad(samples / max(np.abs(samples).max(), 1e-300), (0, window.burst.guard))
        samples = samples.astype(np.complex64)[None]
        run = self.graph.run(inputs={"samples": samples[None]}, batch=1)
        detected, extrinsic = (run[name][0, 0, window.margins.inside] for name in ("detected", "extrinsic"))
        trust, info, contents = reliability(detected, extrinsic), run["info"][0], None
        if self.framing and not (contents := unpacked(self.framing, info)):
            for other in self._runners_up(detected, extrinsic) if expected_errors(trust * info) < NEARLY else ():
                if contents := unpacked(self.framing, other):
                    info = other
                    break
        snr_db = self._snr_db(samples, trust * run["extrinsic"][0])
        return Decoded(trust * info, trust * detected, snr_db, int(run["iterations"][0]), contents)

    def _runners_up(self, detected: Array, extrinsic: Array) -> Iterator[Array]:
        """A list decoder: the information bits' LLRs, each time with another doubtful code bit forced to change."""
        best = detected + extrinsic
        doubts = np.abs(best)
        for _ in range(RUNNERS_UP):
            if doubts[place := doubts.argmin()] > DOUBTFUL:
                return
            forced = detected.copy()
            forced[place] -= 2 * DOUBTFUL * math.copysign(1, best[place])
            run = self._decoder.run(inputs={"llr": forced[None]}, batch=1)
            doubts[place] = doubts[(forced + run["extrinsic"][0] < 0) != (best < 0)] = np.inf
            yield run["info"][0]

    @functools.cached_property
    def _decoder(self) -> tg.Graph:
        graph = tg.Graph()
        llr = graph.input(tg.LLR, "llr")
        with graph.loop(1) as loop:
            info, extrinsic = self.window.mode.coding.decode(loop, llr)
        assert extrinsic
        graph.output(info=info, extrinsic=extrinsic)
        return graph

    def _snr_db(self, samples: Array, extrinsic: Array) -> float:
        """From the tracker, once it has the decoder's last word. Known symbols alone cannot show a high SNR."""
        mean, variance = soft_symbols(self.alphabet, extrinsic)
        taps, noise_var = self.tracker(samples, tg.SoftSymbols(mean * self.window.chips, variance))
        power = np.square(np.abs(taps), dtype=float).sum(axis=-1).mean() * self.alphabet.energy
        return 10 * math.log10(max(power / max(float(np.median(noise_var)), 1e-30), 1e-6))


def blanked(samples: Array) -> Array:
    """Without short bursts of noise, as from lightning. The tracker would take their mean power for the noise level."""
    sizes = np.abs(samples)
    levels = np.sort(np.pad(sizes, (0, -len(sizes) % QUIET), "reflect").reshape(-1, QUIET))[:, QUIET // 2]
    is_loud = sizes > LOUD * maximum_filter1d(levels, 3).repeat(QUIET)[: len(sizes)]
    return np.where(maximum_filter1d(is_loud, 5), 0, samples)


def reliability(detected: Array, extrinsic: Array) -> float:
    """The factor, at most 1, with which the equalizer's LLRs best predict what the decoder knows from other bits.

    A decoder is sure of the nearest code word even where strong LLRs belong to none, as after a slip of the timing, or
    with another station's signal. The likelihood of the factor shows that.
    """
    low, high = 0.0, 1.0

    def rises(factor: float) -> bool:
        return bool(detected @ (expit(factor * detected + extrinsic) - expit(factor * detected)) > -1e-3)

    if rises(high):
        return high
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (middle, high) if rises(middle) else (low, middle)
    return (low + high) / 2
