"""`turbograph receive` for our own modem: it reports the frames, and puts the file together."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from turbograph.cli.modem_io import LOST, Source, spool, tell
from turbograph.cli.options import print_json
from turbograph.errors import InputError
from turbograph.experiments.tables import counted
from turbograph.graphs.waveforms.modem.assembly import Assembly, Transmission, WrongDigestError
from turbograph.graphs.waveforms.modem.packets import VERSION
from turbograph.graphs.waveforms.modem.streams import Frame
from turbograph.io.documents import stamp
from turbograph.io.text import printable, replacing

FORMAT = 1
MOST_GAPS = 40  # That a message names.
_LINE = "{:>12}  {:>7}  {:>8}  {:>10}  {:>11}  {:>10}  {}"


class Report:
    """Prints a line for each frame as it comes, or one JSON object at the end. `shown` is the frame to plot."""

    def __init__(self, source: Source, as_json: bool, symbol_rate: float | None, plot_sample: int | None) -> None:
        self.as_json, self.symbol_rate, self.plot_sample = as_json, symbol_rate, plot_sample
        self.source = source
        self.cut: Frame | None = None
        self.rows: list[dict[str, Any]] = []
        self.count = 0
        self.versions: set[int] = set()
        self.shown: Frame | None = None

    def run(self, frames: Iterable[Frame], payload: int, out: Path, partial: Path | None, wanted: int | None) -> int:
        """Report all frames, write the file, and return the exit status."""
        with spool(out) as file:
            assembly = Assembly(file, payload)
            for found in frames:
                frame = dataclasses.replace(found, sample=self.source.recording.first_sample + found.sample)
                self.add(frame, is_kept=frame.packet is not None and assembly.add(frame.packet))
            if self.source.error:
                raise self.source.error
            chosen = _chosen(assembly.transmissions, wanted)
            problem = _write(assembly, chosen, out, partial) if chosen else self.why_nothing()
        self.close(assembly.transmissions, chosen, out, problem)
        return LOST if problem else 0

    def add(self, frame: Frame, is_kept: bool) -> None:
        sequence = frame.packet.sequence if frame.packet and is_kept else None
        hertz = self.symbol_rate and frame.offset * self.symbol_rate
        self.count += 1
        self.cut = frame if frame._is_cut and not frame.packet else None
        self.versions |= {frame.packet.version} if frame.packet else set()
        self.shown = max(self.shown or frame, frame, key=self._interest)
        if self.as_json:
            row = {"sample": frame.sample, "sequence": sequence, "snr_db": frame.snr_db, "offset": frame.offset}
            self.rows.append(row | {"offset_hz": hertz, "iterations": frame.iterations, "crc": bool(frame.packet)})
            return
        if self.count == 1:
            print(_LINE.format("sample", "frame", "SNR (dB)", "offset (%)", "offset (Hz)", "iterations", "CRC"))
        figures = f"{frame.snr_db:z.1f}", f"{100 * frame.offset:+z.4f}", "-" if hertz is None else f"{hertz:+z.1f}"
        number, crc = "?" if sequence is None else sequence, "ok" if frame.packet else "FAILED"
        print(_LINE.format(frame.sample, number, *figures, frame.iterations, crc), flush=True)

    def _interest(self, frame: Frame) -> tuple[int, ...]:
        if self.plot_sample is not None:
            return (-abs(frame.sample - self.plot_sample),)
        return frame.packet is not None, frame.iterations

    def why_nothing(self) -> str:
        """The reason why no frame was of any use."""
        if others := self.versions - {VERSION}:
            return f"the signal is of format version {max(others)}, and this turbograph reads {VERSION}: upgrade it"
        if not self.count:
            return f"{self.source.no_frame()}. Check --waveform, the link's options, --symbol-rate and --carrier"
        return (
            f"lost all frames: {self.count} found, and none decoded. "
            "The signal is too weak, or the link's options are not the sender's"
        )

    def close(self, found: list[Transmission], chosen: Transmission | None, out: Path, problem: str | None) -> None:
        """Say how it ended. What needs the user's attention goes to standard error."""
        notes = [
            f"the recording also holds transmission {number}, of {each.length} bytes, with {len(each.places)} of "
            f"{counted(each.frames)}: --transmission {number} picks it"
            for number, each in enumerate(found, 1)
            if each is not chosen
        ]
        if self.cut:
            notes.append(f"the recording ends within the frame at sample {self.cut.sample}")
        if self.as_json:
            files = [{"bytes": t.length, "frames": t.frames, "lost": t.lost, "chosen": t is chosen} for t in found]
            ending = {"out": None if problem else str(out), "problem": problem}
            print_json({**stamp(FORMAT), "frames": self.rows, "transmissions": files, **ending})
        elif chosen and not problem:
            print(printable(f"{chosen.length} bytes in {counted(chosen.frames)}: {out}"))
        tell([*notes, problem])


def _chosen(found: list[Transmission], number: int | None) -> Transmission | None:
    if not found:
        return None
    if number is None:
        return next((each for each in found if not each.lost), None) or max(found, key=lambda each: len(each.places))
    if number > len(found):
        raise InputError(f"--transmission is {number}, but the recording holds {len(found)}")
    return found[number - 1]


def _write(assembly: Assembly, chosen: Transmission, out: Path, partial: Path | None) -> str | None:
    """Write what may be written, and say what is wrong, if anything is."""
    try:
        if target := partial if chosen.lost else out:
            with replacing(target) as temporary:
                assembly.write(chosen, temporary)
    except WrongDigestError as error:
        return f"{error}. {out} was not written"
    if not chosen.lost:
        return None
    rest = f"the rest is in {partial}" if partial else "--partial FILE keeps the rest"
    count = chosen.frames - len(chosen.places)
    return f"lost {count} of {counted(chosen.frames)}: {gaps(chosen.lost)}. {out} was not written; {rest}"


def gaps(ranges: list[tuple[int, int]]) -> str:
    """Such as "2, 5-9"."""
    names = [str(first) if first == last else f"{first}-{last}" for first, last in ranges]
    return ", ".join(names[:MOST_GAPS]) + (" and more, which --json lists" if len(names) > MOST_GAPS else "")
