"""A signal that has been found, and the reader through which a receiver follows it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from turbograph.blocks.shapes import number_list
from turbograph.blocks.synchronization.alignment import PHASES, align
from turbograph.blocks.synchronization.front_end import WIDEST_OFFSET, FrontEnd
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number

MAX_READ = 1 << 20  # Symbols.
MAX_SPAN = 256
WIDEST_CLOCK = 1e-3  # That `aligned` follows.


@dataclass(frozen=True)
class Detection:
    r"""A signal in a `FrontEnd`, with the timing and the carrier offset at which it is read.

    Symbol $k$ is read at the position $t_0 + k c$, in symbol periods from the recording's first sample. `aligned`
    refines $t_0$, the clock $c$ and the offset from known symbols, and `dataclasses.replace` sets them by hand.
    A receiver that aligns each block of symbols before it reads it follows a transmission of any length.

    Source: Oerder and Meyr, "Digital filter and square timing recovery" (1988), for the sampling phase.

    Args:
        front: The recording.
        position: $t_0$, where symbol 0 peaks: on the strongest path, and after `aligned` in the middle of the paths.
        offset: The carrier frequency offset, in Hz, once any mirroring is undone.
        clock: $c$, the recording's symbol periods in one of the sender's.
        swapped: Whether the spectrum is mirrored, as by swapped I and Q. Reading undoes this.
        score: The share of the received energy that the preamble explains, from 0 to about 1.
        ambiguous: Whether the preamble fits the mirrored signal as well: see `mirror`.

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import Detection, FrontEnd, Passband
        >>> known = np.random.default_rng(0).choice([1, 1j, -1, -1j], 1000)
        >>> front = FrontEnd(Passband(2400, 0.35, 1800), Passband(2400, 0.35, 1803).modulate(known, 9600), 9600)
        >>> found = Detection(front, position=14.6).aligned(known, span=9)
        >>> round(found.position, 1), round(found.offset, 1)
        (16.0, 3.0)
    """

    front: FrontEnd = field(repr=False)
    position: float
    offset: float = 0.0
    clock: float = 1.0
    swapped: bool = False
    score: float = 0.0
    ambiguous: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.front, FrontEnd):
            raise InputError(f"front must be a FrontEnd, got {type(self.front).__name__}")
        widest = 2 * WIDEST_OFFSET * self.front.band.symbol_rate
        require_number("position", self.position, -1e15, 1e15)
        require_number("offset", self.offset, -widest, widest)
        require_number("clock", self.clock, 0.9, 1.1)
        require_number("score", self.score, 0)
        if not isinstance(self.swapped, bool) or not isinstance(self.ambiguous, bool):
            raise InputError("swapped and ambiguous must be True or False")

    @property
    def time(self) -> float:
        """Of symbol 0, in seconds from the recording's first sample."""
        return self.position / self.front.band.symbol_rate

    @property
    def mirror(self) -> "Detection | None":
        """The same signal with its spectrum mirrored, or None if the preamble has ruled that out.

        A real preamble, as in BPSK, is its own mirror image. In audio, only the data can then tell the two apart.
        """
        if not self.ambiguous:
            return None
        shift = 0 if self.front.real else 2 * self.front.band.carrier
        return replace(self, swapped=not self.swapped, offset=-shift - self.offset)

    def at(self, symbol: float) -> float:
        """The position of a symbol."""
        return self.position + require_number("the symbol's number", symbol, -1e15, 1e15) * self.clock

    def available(self, start: float, count: int) -> int:
        """How many of `count` symbols, from symbol `start` on, come before the recording's end."""
        count = require_count("count", count, least=0, limit=MAX_READ)
        last = (self.front._length(self.at(start + count)) - self.at(start)) / self.clock
        return min(max(math.floor(last) + 1, 0), count)

    def read(self, start: float, count: int, oversampling: int = 1) -> Array:
        """The matched filter's output for `count` symbols from symbol `start` on, (count * oversampling,).

        It has the recording's level, and is zero outside the recording. The phase is continuous between reads at one
        offset. With `start = -(span // 2)`, the paths lie in the middle of a causal channel of `span` taps.
        """
        count = require_count("count", count, limit=MAX_READ)
        oversampling = require_count("oversampling", oversampling, limit=8)
        samples = self.front._filtered(self.at(start), count, oversampling, self.clock, self.offset, self.swapped)
        positions = self.at(start) + np.arange(len(samples)) * (self.clock / oversampling)
        samples[(positions < -0.5) | (positions > self.front._length(positions[-1] + 1) + 0.5)] = 0
        return samples

    def aligned(
        self, known: ArrayLike, span: int, *, start: float = 0, max_offset: float = 10.0, doppler: float = 4.0
    ) -> "Detection":
        """This signal with its offset, position and clock refined, or unchanged if it has faded away.

        The position goes to the sampling phase with the most energy, and to the middle of the paths.

        Args:
            known: The symbols from symbol `start` on, with 0 for each that is unknown. Soft symbols serve too.
            span: The taps of the receiver's channel. Paths are looked for this far on both sides of the position.
            start: The number of the first of them.
            max_offset: The largest change of the offset, in Hz. It must be below half the rate of any probes.
            doppler: The largest Doppler shift, in Hz.
        """
        known, rate = number_list("known", known).astype(complex), self.front.band.symbol_rate
        span = require_count("span", span, limit=MAX_SPAN)
        limits = [
            require_number(*pair, 0, rate / 8) / rate for pair in [("max_offset", max_offset), ("doppler", doppler)]
        ]
        if not known.any():
            return self
        change = align(self.read(start - span, len(known) + 2 * span, PHASES), known, span, *limits)
        if change is None:
            return self
        clock = self.clock + change.drift if abs(self.clock + change.drift - 1) <= WIDEST_CLOCK else self.clock
        middle = start + len(known) / 2
        position = self.at(middle + change.delay) - middle * clock
        return replace(self, position=position, offset=self.offset + change.offset * rate, clock=clock)
