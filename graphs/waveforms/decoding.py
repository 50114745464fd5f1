"""Decodes one frame at a known place of a recording, and says how far its bits can be trusted."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import turbograph as tg
from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.framing import EndMark, Framing
from turbograph.graphs.waveforms.loop import Window

USELESS = 0.1  # Of the bits. With more expected errors, a frame counts as not received.
SURE = 1e-3  # Expected bit errors in a frame without a check, below which the iterations stop.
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


class Finished(tg.Block):
    """Whether a frame passes its check or, if it has none, whether the decoder is sure of it."""

    framing: Framing | EndMark

    def compute(self, llr: tg.LLR) -> tg.Values:
        if isinstance(self.framing, EndMark):
            edge = min(EDGE, llr.shape[-1] // 4)
            return expected_errors(llr[:, edge : llr.shape[-1] - edge]) < SURE
        return np.array([unpacked(self.framing, row) is not None for row in llr])


class FrameDecoder:
    """The receiver of the frames that have this `window`."""

    def __init__(self, window: Window, framing: Framing | EndMark, iterations: int) -> None:
        self.window, self.framing, self.iterations = window, framing, iterations

    def aligned(self, found: tb.Detection, start: int) -> tb.Detection:
        """`found`, steered to the frame that begins with its symbol `start`."""
        window = self.window
        if window.is_first:
            return found.aligned(np.concatenate([window.mode.preamble, window.mode._known]), window.span)
        return found.aligned(window.known, window.span, start=start - window.start)

    def __call__(self, found: tb.Detection, start: int) -> Decoded:
        window = self.window
        samples = found.read(start - window.start - window.span // 2, len(window.known))
        samples = samples / max(np.abs(samples).max(), 1e-300)
        samples = np.pad(samples, (0, window.burst.guard)).astype(np.complex64)[None]
        run = self._graph.run(inputs={"samples": samples[None]}, batch=1)
        detected, extrinsic = (window.margins.inverse(run[name][0, 0]) for name in ("detected", "extrinsic"))
        trust = reliability(detected, extrinsic)
        info = trust * run["info"][0]
        contents = None if isinstance(self.framing, EndMark) else unpacked(self.framing, run["info"][0])
        return Decoded(
            info,
            trust * detected,
            self._snr_db(samples, trust * run["extrinsic"][0]),
            int(run["iterations"][0]),
            contents,
        )

    def _snr_db(self, samples: Array, extrinsic: Array) -> float:
        """From the tracker, once it has the decoder's last word. Known symbols alone cannot show a high SNR."""
        window = self.window
        symbols = tb.Spreader(1)(tb.SoftMapper(window.mode.constellation)(extrinsic), window.chips)
        taps, noise_var = window.tracker(samples, symbols)
        power = (
            np.square(np.abs(taps), dtype=float).sum(axis=-1).mean()
            * tb.Constellation.of(window.mode.constellation).energy
        )
        return 10 * math.log10(max(power / max(float(np.median(noise_var)), 1e-30), 1e-6))

    @functools.cached_property
    def _graph(self) -> tg.Graph:
        graph = tg.Graph()
        received = self.window.receiver(
            graph.input(tg.Samples, "samples"), self.iterations, stop=Finished(self.framing)
        )
        assert received.extrinsic
        graph.output(info=received.info, detected=received.detected, extrinsic=received.extrinsic)
        graph.output(iterations=received.loop.iteration)
        return graph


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
