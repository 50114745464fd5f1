"""`turbograph receive` for a waveform that others have defined: it reports the frames, and saves what they carry."""

import shutil
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from turbograph.cli.modem_io import LOST, Source, spool, tell
from turbograph.cli.modem_report import FORMAT
from turbograph.errors import InputError
from turbograph.experiments.tables import counted
from turbograph.graphs.waveforms import EndMark, Frame, Waveform
from turbograph.graphs.waveforms.framing import number_after
from turbograph.io.documents import json_text, stamp
from turbograph.io.notes import amount
from turbograph.io.text import printable, replacing

DOUBTFUL = 0.1  # Expected bit errors in a message, from which it gets a warning.
GARBLED = 0.01  # The expected bit error rate from which a message does not count as received.
PREVIEW = 40  # Bytes of a frame that are shown when they go to a file.
_LINE = "{:>10}  {:>6}  {:>8}  {:>11}  {:>10}  {:>15}  {}"


@dataclass
class _Message:
    """The sums over one transmission of a waveform with an end mark."""

    time: float
    mode: str
    chosen: bool
    ending: str | None = None
    frames: int = 0
    bytes: int = 0
    bits: int = 0
    expected_errors: float = 0.0

    @property
    def is_garbled(self) -> bool:
        return self.expected_errors > GARBLED * self.bits

    def __str__(self) -> str:
        return f"the message at {self.time:z.3f} s"


class FrameReport:
    """Prints each frame as it comes, as a line of a table or of one JSON object."""

    def __init__(self, waveform: Waveform, source: Source, out: Path | None, wanted: int | None, as_json: bool) -> None:
        self.waveform, self.source, self.out, self.wanted, self.as_json = waveform, source, out, wanted, as_json
        self.has_check = not isinstance(waveform.framing, EndMark)
        self.count = self.passed = self.swapped = self.size = 0
        self.messages: list[_Message] = []
        self.cut: Frame | None = None
        self.awaited, self.has_gap = 0, False  # The number of the next packet, and whether one was skipped.

    def run(self, frames: Iterable[Frame]) -> int:
        """Report all frames, write the file, and return the exit status."""
        with spool(self.out) if self.out else nullcontext() as file:
            for frame in frames:
                self._print(frame)
                if self._is_kept(frame) and file:
                    self.size += file.write(frame.payload)
            if self.source.error and not self.count:
                raise self.source.error
            is_whole = any(each.chosen and each.ending == "complete" for each in self.messages)
            is_written = bool(self.out and (self.size or self.passed or is_whole))
            if file and self.out and is_written:
                with replacing(self.out) as temporary, open(temporary, "wb") as target:
                    file.seek(0)
                    shutil.copyfileobj(file, target)
        problem = self._problem()
        if problem and self.out and self.count:
            problem += f". What did arrive is in {self.out}" if is_written else f". {self.out} was not written"
        self._close(is_written, str(self.source.error or "") or problem)
        tell([*self._notes(), problem])
        if self.source.error:
            raise InputError(f"{self.source.error} The frames before it are kept")
        return LOST if problem else 0

    def _is_kept(self, frame: Frame) -> bool:
        self.count, self.swapped = self.count + 1, self.swapped + frame.swapped
        if frame.truncated and not frame.crc:
            self.cut = frame
        if self.has_check:
            self.passed += bool(frame.crc)
            if frame.crc:
                self.has_gap |= frame.index != self.awaited
                self.awaited = 0 if frame.ending else number_after(frame.index)
            return bool(frame.crc)
        if not frame.index:
            self.messages.append(_Message(frame.time, frame.mode, self.wanted in (None, len(self.messages) + 1)))
        message = self.messages[-1]
        message.ending, message.frames = frame.ending, message.frames + 1
        message.bytes += len(frame.payload)
        message.bits += frame.bits
        message.expected_errors += frame.expected_errors
        return message.chosen

    def _print(self, frame: Frame) -> None:
        data = b"" if frame.crc is False else frame.data
        if self.as_json:
            row = {"time": frame.time, "mode": frame.mode, "snr_db": frame.snr_db, "offset_hz": frame.offset}
            names = ["swapped", "iterations", "crc", "bits", "expected_errors", "index", "ending"]
            row |= {name: getattr(frame, name) for name in names} | {"hex": data.hex()}
            print(("," if self.count else _opening()) + "\n" + _json(row), end="", flush=True)
            return
        if not self.count:
            last = ("CRC", "bytes") if self.has_check else ("expected errors", "text")
            print(_LINE.format("time (s)", "mode", "SNR (dB)", "offset (Hz)", "iterations", *last))
        shown = data[:PREVIEW] if self.out else data
        if self.has_check:
            check, text = "ok" if frame.crc else "CUT OFF" if frame.truncated else "FAILED", shown.hex()
        else:
            check, text = f"{frame.expected_errors:.2g}", printable(shown.decode("ascii", "backslashreplace"))
        figures = f"{frame.time:z.3f}", printable(frame.mode), f"{frame.snr_db:z.1f}", f"{frame.offset:+z.1f}"
        print(_LINE.format(*figures, frame.iterations, check, text + "..." * (shown != data)).rstrip(), flush=True)

    def _problem(self) -> str | None:
        """What makes the exit status 1. Failed frames do only if they leave gaps in a file, or if all have failed."""
        if not self.count:
            band, centre = self.waveform.band, "" if self.source.recording.is_real else " above the centre"
            return (
                f"{self.source.no_frame()}. Check --waveform, the sample rate, a raw file's --datatype, and that the "
                f"carrier is within {self.waveform.max_offset:g} Hz of {band.carrier:g} Hz{centre}, or give --carrier"
            )
        chosen = [each for each in self.messages if each.chosen]
        if self.messages and not chosen:
            return f"--transmission is {self.wanted}, but the recording holds {len(self.messages)}"
        problems = [f"{each} fades out before its end mark" for each in chosen if each.ending == "lost"]
        problems += [f"{each} is garbled: {_doubt(each)}" for each in chosen if each.bytes and each.is_garbled]
        problems += [f"the recording ends within {each}" for each in chosen if each.ending == "truncated"]
        if self.has_check:
            failed = self.count - self.passed - bool(self.cut)
            if failed and (self.out or not self.passed):
                problems.append(f"{failed} of {counted(self.count)} failed the check, and no bytes are given for them")
            elif (self.has_gap or self.awaited) and self.out and not self.cut:
                problems.append(f"{'some packets' if self.has_gap else 'the last packets'} of a message were not found")
            if self.cut:
                problems.append(f"the recording ends within the frame at {self.cut.time:z.3f} s")
        return "; ".join(problems) or None

    def _notes(self) -> list[str]:
        chosen = [each for each in self.messages if each.chosen]
        notes = [
            f"{each} may not be right: {_doubt(each)}"
            for each in chosen
            if each.expected_errors > DOUBTFUL and not each.is_garbled
        ]
        if self.swapped:
            cause = "the other sideband" if self.source.recording.is_real else "swapped I and Q"
            notes.append(f"the spectrum of {counted(self.swapped)} was mirrored, as by {cause}")
        if self.out and len(chosen) > 1:
            notes.append(f"{self.out} holds {len(chosen)} messages, one after another: --transmission N picks one")
        return notes

    def _close(self, is_written: bool, problem: str | None) -> None:
        if self.as_json:
            ending = {
                "transmissions": [vars(each) for each in self.messages],
                "samples": self.source.samples,
                "sample_rate": self.source.recording.sample_rate,
                "out": str(self.out) if is_written else None,
                "problem": problem,
            }
            print(("" if self.count else _opening()) + "\n], " + _json(ending)[1:])
            return
        for each in self.messages:
            summary = f"{amount(each.bytes, 'byte')} in {counted(each.frames)}, {each.ending}; {_doubt(each)}"
            print(f"{str(each).capitalize()}: {summary}")
        if self.has_check and self.count:
            print(f"{self.passed} of {counted(self.count)} passed the check")
        if is_written:
            print(printable(f"{amount(self.size, 'byte')}: {self.out}"))


def _doubt(message: _Message) -> str:
    return f"the decoder expects {message.expected_errors:.2g} of its {message.bits} bits to be wrong"


def _json(document: dict[str, Any]) -> str:
    return json_text(document).rstrip()


def _opening() -> str:
    return _json(stamp(FORMAT))[:-1] + ', "frames": ['
