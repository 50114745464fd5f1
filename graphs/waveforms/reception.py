"""The streaming receiver: it searches a recording for transmissions, and gives their frames as they come."""

import dataclasses
import itertools
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.decoding import USELESS, Decoded, FrameDecoder, expected_errors
from turbograph.graphs.waveforms.framing import EndMark, Packets, serial_bytes
from turbograph.graphs.waveforms.identification import Candidate, Identifier
from turbograph.graphs.waveforms.loop import Window
from turbograph.graphs.waveforms.mode import Mode

if TYPE_CHECKING:
    from turbograph.graphs.waveforms.description import Waveform

Ending = Literal["complete", "lost", "truncated"]

FALSE_ALARM = 1e-5
EVIDENT = 50.0  # The score from which a failure is reported. Idle data repeat, and so may score more than noise.
CLEARER = 1.25
TRIALS = 8  # Of modes, for a frame with a check.
ALIGNED = 5000  # Symbols. Shorter frames share an estimate of the timing and the offset.
PATIENCE = 23_000  # Symbols without a useful frame, after which a message is lost.
SEAM = 96  # Bits at the end of a frame that are decoded again with the next.
KNOWN = 30.0  # An LLR that leaves no doubt.


@dataclass(frozen=True)
class Frame:
    """A frame that `Waveform.receive` has found. A message with an `EndMark` has one for each interleaver block."""

    time: float
    """In seconds from the recording's start: of the preamble, or of a later frame of a message."""
    mode: str
    snr_db: float
    """Es/N0, averaged over the frame. What the tracker cannot follow counts as noise."""
    offset: float
    """Of the carrier, in Hz."""
    swapped: bool
    """Whether I and Q are swapped, or the sideband is the other one."""
    iterations: int
    crc: bool | None
    """Whether it passed its check. None if the waveform has none."""
    data: bytes
    """Its bytes, with any headers and checksums. Empty if it failed its check, or if nothing could be decoded."""
    payload: bytes
    """The part of them that was given to the transmitter."""
    bits: int
    """Its information bits."""
    expected_errors: float
    """How many of those the decoder expects to be wrong, from their a posteriori LLRs."""
    index: int
    """Its number within its message, from 0. A gap in the numbers of `Packets` means that some were lost."""
    ending: Ending | None
    """None if the message continues. "lost" if the signal ends before the mark, "truncated" if the recording does."""

    @property
    def truncated(self) -> bool:
        """Whether the recording ends within it, or before its message does."""
        return self.ending == "truncated"


class Reception:
    """One pass over one recording."""

    def __init__(self, waveform: "Waveform", front: tb.FrontEnd, iterations: int) -> None:
        self.waveform, self.front, self.iterations = waveform, front, iterations
        sync, self.is_stream = np.array(waveform.sync, np.complex64), isinstance(waveform.framing, EndMark)
        paths = max(2 * waveform.span // 3, 1)
        self.search = tb.PreambleSearch(sync, paths, waveform.max_offset, false_alarm=FALSE_ALARM)
        self.identify = Identifier(waveform.modes, sync, waveform.span, is_strict=self.is_stream)

    def __iter__(self) -> Iterator[Frame]:
        """A frame that fails may be a misreading of one that overlaps it, so it waits for the search to pass it."""
        waveform, position, span = self.waveform, 0.0, self.waveform.span
        failed: _Failure | None = None
        while found := self.search.find(self.front, position):
            if failed and found.position > failed.end - len(self.identify.sync):
                yield failed.frame
                failed = None
            if (candidates := self.identify(found)) and self.is_stream:
                found, candidates = self._clearest(found, candidates)
            position = found.at(span)
            if not candidates:
                continue
            best = candidates[0]
            start = found.at(-best.place)
            if failed and failed.frame.mode == best.mode and abs(start - failed.start) < span:
                continue
            if self.is_stream:
                outcome = yield from self._message(dataclasses.replace(found, position=start), best.mode)
            else:
                outcome = yield from self._packet(found, candidates)
            if not isinstance(outcome, Frame):
                failed, position = None, max(outcome - span, position)
            elif best.score > (failed.score if failed else EVIDENT):
                mode = waveform.modes[best.mode]
                failed = _Failure(outcome, start, start + len(mode.preamble) + mode.length, best.score)
        if failed:
            yield failed.frame

    def _clearest(self, found: tb.Detection, candidates: list[Candidate]) -> tuple[tb.Detection, list[Candidate]]:
        """A false alarm shortly before a preamble that repeats may fit it too, but less well than its own detection."""
        last: tb.Detection | None = found
        while last:
            name, place, score = candidates[0]
            mode = self.waveform.modes[name]
            reach = min(self.identify.count, len(mode.preamble) + mode.length - place - len(self.identify.sync))
            last = self.search.find(self.front, last.at(self.waveform.span), stop=found.at(reach))
            if last and (others := self.identify(last)) and others[0].score > CLEARER * score:
                found, candidates = last, others
        return found, candidates

    def _packet(self, found: tb.Detection, candidates: list[Candidate]) -> Generator[Frame, None, Frame | float]:
        """Gives the frame if it passes, and returns the position of its end. Otherwise it returns the frame."""
        failures = []
        for name, place, _ in candidates[:TRIALS]:
            mode, decode = self.waveform.modes[name], self._decoder(name, True)
            reader = self._aligned(dataclasses.replace(found, position=found.at(-place)), mode, 0)
            for view in _views(reader, mode):
                frame = self._frame(view, name, 0, decode(view, len(mode.preamble)))
                if frame.crc:
                    yield frame
                    return view.at(len(mode.preamble) + mode.length)
                failures.append(frame)
                if frame.expected_errors < USELESS * frame.bits:  # No wrong view comes so near.
                    break
        return min(failures, key=lambda frame: frame.expected_errors / frame.bits)

    def _message(self, found: tb.Detection, name: str) -> Generator[Frame, None, Frame | float]:
        """Gives a message's frames, and returns where to search on. If none is useful, it returns the first."""
        mode, framing = self.waveform.modes[name], self.waveform.framing
        assert isinstance(framing, EndMark)
        message, resume, last, first = _Message(mode, framing), None, -1, None
        for index in itertools.count():
            start, decode = len(mode.preamble) + index * mode.length, self._decoder(name, index == 0)
            if index and not found.available(start, mode.length // 8):
                break
            reader = self._aligned(found, mode, index)
            trials = [(decode(view, start), view) for view in (_views(reader, mode) if last < 0 else [reader])]
            decoded, reader = min(trials, key=lambda trial: float(expected_errors(trial[0].info)))
            frame = self._frame(reader, name, index, decoded)
            first = first or frame
            if message.add(frame, decoded):
                found, last, resume = reader, index, reader.at(start)
                self.front.release(resume)
                yield from message.finished()
            if frame.truncated or message.is_complete or (index - last) * mode.length > PATIENCE:
                break
        assert first
        if resume is None:
            return dataclasses.replace(first, ending=first.ending or "lost")
        is_cut = not found.available(len(mode.preamble) + (last + 2) * mode.length - self.waveform.span, 1)
        yield from message.rest("truncated" if is_cut else "lost")
        return resume + message.is_complete * mode.length * found.clock

    def _decoder(self, name: str, is_first: bool) -> FrameDecoder:
        waveform, key = self.waveform, (name, is_first, self.iterations)
        if key not in waveform._decoders:
            window = Window(waveform.modes[name], waveform.span, is_first)
            waveform._decoders[key] = FrameDecoder(window, waveform.framing, self.iterations)
        return waveform._decoders[key]

    def _aligned(self, found: tb.Detection, mode: Mode, index: int) -> tb.Detection:
        """`found`, steered to a frame of its message."""
        span, count = self.waveform.span, -(-ALIGNED // mode.length)
        if index >= count:
            if index % count:
                return found
            start = len(mode.preamble) + (index + 1 - count) * mode.length
            return found.aligned(np.tile(mode._known, count), span, start=start)
        if not index and len(mode.preamble) >= ALIGNED:  # Over so long a time, the clock takes two steps.
            found = found.aligned(mode.preamble, span)
        return found.aligned(np.concatenate([mode.preamble, *[mode._known] * (index + 1)]), span)

    def _frame(self, reader: tb.Detection, name: str, index: int, decoded: Decoded) -> Frame:
        mode, has_check = self.waveform.modes[name], not self.is_stream
        start = len(mode.preamble) + index * mode.length
        is_whole = reader.available(start, mode.length) >= mode.length - self.waveform.span
        ending: Ending | None = "truncated" if not is_whole else "complete" if has_check else None
        number = index
        if decoded.unpacked and isinstance(self.waveform.framing, Packets):
            number, is_last = self.waveform.framing._place(decoded.unpacked[0])
            ending = ending if is_last else None
        return Frame(
            reader.at(start if index else 0) / self.waveform.band.symbol_rate,
            name,
            decoded.snr_db,
            reader.offset,
            reader.swapped,
            decoded.iterations,
            decoded.unpacked is not None if has_check else None,
            *(decoded.unpacked or (b"", b"")),
            mode.info_bits,
            float(expected_errors(decoded.info)),
            number,
            ending,
        )


@dataclass(frozen=True)
class _Failure:
    frame: Frame
    start: float
    end: float
    score: float


def _views(reader: tb.Detection, mode: Mode) -> list[tb.Detection]:
    """The signal, and its mirror image if the preamble cannot tell them apart and the data can."""
    is_real = tb.Constellation.of(mode.constellation)._is_real and not (
        mode._chips.imag.any() or mode._known.imag.any()
    )
    return [reader] if is_real or reader.mirror is None else [reader, reader.mirror]


class _Message:
    """Joins the frames of a message. Each waits until a useful one has settled its last bits, and any mark in them."""

    def __init__(self, mode: Mode, framing: EndMark) -> None:
        self.mode, self.framing, self.code = mode, framing, mode._stream_code
        self.waiting: deque[Frame] = deque()
        self.useless, self.given, self.is_complete = 0, 0, False
        self.llr: Array = np.zeros(0, np.float32)  # Of the bits that have not been given yet.
        self.before: Array = np.full(2 * SEAM * len(self.code.generators) if self.code else 0, KNOWN, np.float32)
        if self.code:  # The encoder starts as if zeros had come before.
            self.before *= 1 - 2 * self.code.encoder()(np.zeros(2 * SEAM, np.int8))

    def add(self, frame: Frame, decoded: Decoded) -> bool:
        """Returns whether the frame is useful."""
        info, kept = decoded.info, len(self.llr)
        if self.code:
            both = np.concatenate([self.before, self.mode._repeated.combined(decoded.detected)])
            kept, self.before = max(kept - SEAM, 0), both[-len(self.before) :]
            info = tb.BCJRDecoder(self.code).compute(both[None], wanted=tg.Wanted(frozenset(["info"]))).info[0]
            info = info[2 * SEAM - len(self.llr) + kept :]
        self.llr = np.concatenate([self.llr[:kept], info])
        self.waiting.append(frame)
        is_useful = bool(expected_errors(self.llr[-frame.bits :]) < USELESS * frame.bits)
        if (end := self.framing._find(self.llr)) is not None:
            self.llr, self.is_complete = self.llr[:end], True
        self.useless = 0 if is_useful or self.is_complete else self.useless + 1
        return not self.useless

    def finished(self) -> Iterator[Frame]:
        """The frames that no later one can change."""
        while not self.is_complete and len(self.waiting) > 1:
            if len(self.llr) < self.mode.info_bits + 8 + SEAM + len(self.framing._pattern):
                return
            yield self._next()

    def rest(self, ending: Ending) -> Iterator[Frame]:
        """All others, but for the useless ones at the end, and those that hold only the mark and its zeros."""
        self.llr = self.llr[: len(self.llr) - self.useless * self.mode.info_bits]
        while (frame := self._next()) and len(self.llr) >= (1 if self.is_complete else 8):
            yield frame
        yield dataclasses.replace(frame, ending="complete" if self.is_complete else ending)

    def _next(self) -> Frame:
        """The oldest frame, with the bytes that end in it."""
        frame = self.waiting.popleft()
        count = (frame.index + 1) * frame.bits // 8 * 8 - self.given
        if self.is_complete and len(self.llr) < count + 8:
            count = len(self.llr)
        own, self.llr, self.given = self.llr[:count], self.llr[count:], self.given + count
        data = serial_bytes(own < 0)
        errors = float(expected_errors(own))
        return dataclasses.replace(frame, data=data, payload=data, bits=len(own), expected_errors=errors, ending=None)
