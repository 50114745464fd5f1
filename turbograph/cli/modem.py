"""`turbograph transmit` and `turbograph receive`."""

import dataclasses
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Annotated

from cyclopts import Parameter

from turbograph.blocks.synchronization.passband import _mixed
from turbograph.cli.modem_report import Report, gaps
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number
from turbograph.experiments import style
from turbograph.experiments.sources import blaming_user_files
from turbograph.experiments.tables import counted
from turbograph.graphs.waveforms.modem.assembly import Assembly, Transmission, WrongDigestError
from turbograph.graphs.waveforms.modem.link import Link
from turbograph.graphs.waveforms.modem.packets import MAX_FILE_BYTES, frames_for
from turbograph.graphs.waveforms.modem.plots import plot_frame
from turbograph.graphs.waveforms.modem.streams import demodulate, modulate
from turbograph.io.recordings import open_recording
from turbograph.io.samples import Recording
from turbograph.io.sigmf_files import DATA, META, write_sigmf
from turbograph.io.text import printable, read_bytes, replacing

LOST = 1  # The exit status when the file did not arrive.

LinkOptions = Annotated[Link, Parameter(name="*", group="The link, the same at both ends")]
_DEFAULT_LINK = Link()


def transmit(file: Path, /, *, out: Path, symbol_rate: float = 1e6, link: LinkOptions = _DEFAULT_LINK) -> None:
    """Turn any file into a signal, saved as a SigMF recording.

    Args:
        file: To send.
        out: NAME.sigmf-meta. The samples go to NAME.sigmf-data, as cf32_le.
        symbol_rate: In Hz. It only sets the sample rate in the metadata.
    """
    sample_rate = require_number("--symbol-rate", symbol_rate, 1, 1e10) * link.samples_per_symbol
    if out.suffix != META:
        raise InputError(f"--out must end in {META}, got {out}")
    _require_outputs([out, out.with_suffix(DATA)], inputs=[file])
    data = read_bytes(file, MAX_FILE_BYTES)
    frames = frames_for(len(data), link.payload)
    samples = frames * link._frame.length * link.samples_per_symbol
    if 8 * samples > (free := shutil.disk_usage(out.parent).free):
        raise InputError(
            f"the signal takes {8 * samples} bytes, above the limit of the {free} that are free on the disk"
        )
    write_sigmf(out, modulate(data, link), sample_rate)
    print(printable(f"{len(data)} bytes in {counted(frames)}, {samples / sample_rate:.4g} s: {out}"))


def receive(
    recording: Path,
    /,
    *,
    out: Path,
    datatype: str | None = None,
    sample_rate: float | None = None,
    carrier: float | None = None,
    iterations: int = 8,
    estimator: str = "mb-ml",
    equalizer: str = "block",
    transmission: int | None = None,
    partial: Path | None = None,
    plot: Path | None = None,
    plot_sample: int | None = None,
    json: bool = False,
    link: LinkOptions = _DEFAULT_LINK,
) -> int:
    """Get a file back from a recording of its signal.

    The exit status is 1 if frames are lost, or none is found.

    Args:
        recording: SigMF (.sigmf-meta or an archive), .npy, .mat (or x.mat:variable), .wav, .cfile, or raw samples.
        out: The file to write. It is written only if all of it is right.
        datatype: Of a raw recording: cf32, cf64, ci16, ci8, cu8, or the real rf32 or ri16; with _le (default) or _be.
        sample_rate: In Hz, for a recording that states none.
        carrier: The signal's centre frequency in the recording, in Hz. Real samples, such as a mono .wav, need it.
        iterations: The most that a frame gets. It stops once its CRC passes.
        estimator: Of the channel: a name, as for turbo-equalizer, or file.py:Class.
        equalizer: The same, for the equalizer.
        transmission: Which of several files in the recording, from 1. Unless given, the first that is complete.
        partial: Where to write what did arrive, with zeros in the gaps, if frames are lost.
        plot: A .png, .svg or .pdf file for one frame's channel and constellation, by iteration.
        plot_sample: Plot the frame that starts nearest to this sample. Unless given, the one with the most iterations.
        json: Print one JSON object in place of the table.
    """
    source = open_recording(recording, datatype, sample_rate=sample_rate)
    frames = demodulate(_baseband(source, carrier, link), link, iterations, estimator=estimator, equalizer=equalizer)
    if transmission is not None:
        require_count("--transmission", transmission)
    if plot_sample is not None:
        require_count("--plot-sample", plot_sample, least=0)
    if plot is not None:
        style.require_format(plot)
    elif plot_sample is not None:
        raise InputError("--plot-sample needs --plot FILE")
    _require_outputs([path for path in (out, partial, plot) if path], inputs=[source.path, *source._companions])

    report = Report(json, source.sample_rate and source.sample_rate / link.samples_per_symbol, plot_sample)
    with _spool(out) as spool, blaming_user_files():
        assembly = Assembly(spool, link.payload)
        for found in frames:
            frame = dataclasses.replace(found, sample=source.first_sample + found.sample)
            report.add(frame, is_kept=frame.packet is not None and assembly.add(frame.packet))
        chosen = _chosen(assembly.transmissions, transmission)
        problem = _write(assembly, chosen, out, partial) if chosen else report.why_nothing()
    report.close(assembly.transmissions, chosen, out, problem)
    if plot and report.shown:
        style.save_figure(plot_frame(report.shown, link, estimator, equalizer), plot)
    return LOST if problem else 0


def _baseband(source: Recording, carrier: float | None, link: Link) -> Iterable[Array]:
    """The recording with the signal at 0 Hz. The matched filter removes the mirror image of a real one."""
    if carrier is None:
        if source.is_real:
            raise InputError(f"{source.path} holds real samples, not I and Q: give the signal's --carrier, in Hz")
        return source
    if source.sample_rate is None:
        raise InputError(f"{source.path} states no sample rate, which --carrier needs: give --sample-rate, in Hz")
    rate = source.sample_rate
    edge = (1 + link.roll_off) / 2 * rate / link.samples_per_symbol
    if abs(require_number("--carrier", carrier)) > rate / 2:
        raise InputError(f"--carrier counts from the recording's centre, so it is within {rate / 2:g} Hz of 0")
    if source.is_real and not edge <= abs(carrier) <= rate / 2 - edge:
        raise InputError(
            f"a signal {2 * edge:g} Hz wide at {carrier:g} Hz does not fit between 0 and {rate / 2:g} Hz, as a real "
            "one must: check --carrier and --samples-per-symbol"
        )
    return _mixed(source, -carrier / rate, False)


def _require_outputs(outputs: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work, what could not be written or would destroy something."""
    for index, path in enumerate(outputs):
        try:
            if not path.parent.is_dir():
                raise InputError(f"cannot write {path}: there is no folder {path.parent}")
            with suppress(FileNotFoundError):  # `exists` may hide an overlong name, or links that go in a circle.
                if not stat.S_ISREG(path.stat().st_mode):
                    raise InputError(f"cannot write {path}: it is not a regular file")
            for other in [*inputs, *outputs[:index]]:
                if path.resolve() == other.resolve():
                    raise InputError(f"cannot write {path}: this command has another use for that file")
        except (OSError, RuntimeError) as error:  # The latter is for links that go round in a circle.
            raise InputError(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def _spool(out: Path) -> Iterator[IO[bytes]]:
    """A nameless file beside `out`. The system's own folder for such files may lie in memory."""
    try:
        with tempfile.TemporaryFile(dir=out.parent) as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}") from None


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
