"""`turbograph transmit` and `turbograph receive`."""

import dataclasses
import math
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from turbograph import blocks as tb
from turbograph.cli.modem_frames import FrameReport
from turbograph.cli.modem_io import Source, require_outputs, require_room
from turbograph.cli.modem_report import Report
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number
from turbograph.experiments import style
from turbograph.experiments.sources import blaming_user_files
from turbograph.experiments.tables import counted
from turbograph.graphs.waveforms import EndMark, Waveform, find_waveform
from turbograph.graphs.waveforms.modem.description import LEVEL, SYMBOL_RATE, described
from turbograph.graphs.waveforms.modem.link import Link, receiver
from turbograph.graphs.waveforms.modem.packets import MAX_FILE_BYTES, frames_for
from turbograph.graphs.waveforms.modem.plots import plot_frame
from turbograph.graphs.waveforms.modem.streams import batch_size, frames_in
from turbograph.io.recordings import open_recording
from turbograph.io.samples import Recording
from turbograph.io.sigmf_files import DATA, META, write_sigmf
from turbograph.io.text import printable, read_bytes
from turbograph.io.wav import write_wav

MODEM = "modem"
AUDIO_RATE = 48_000

_OWN = "Only for --waveform modem"
LinkOptions = Annotated[Link, Parameter(name="*", group="The modem's link, the same at both ends")]
_DEFAULT_LINK = Link()


def transmit(
    file: Path,
    /,
    *,
    out: Path,
    waveform: str = MODEM,
    mode: str | None = None,
    sample_rate: float | None = None,
    carrier: float | None = None,
    symbol_rate: Annotated[float | None, Parameter(group=_OWN)] = None,
    link: LinkOptions = _DEFAULT_LINK,
) -> None:
    """Turn any file into a signal, saved as a WAV file or a SigMF recording.

    Args:
        file: To send.
        out: NAME.wav for audio, or I and Q if the carrier is 0. NAME.sigmf-meta for I and Q, in NAME.sigmf-data.
        waveform: modem, hfdl, m110a, another from `turbograph list`, or file.py:NAME.
        mode: One of the waveform's, such as 2400L. Its first unless given.
        sample_rate: In Hz. Unless given, 48000; for the modem, the symbol rate times --samples-per-symbol.
        carrier: In Hz. Unless given, the waveform's own.
        symbol_rate: In Hz; 1 MHz unless given.
    """
    if waveform == MODEM:
        _refuse(waveform, "its link's options say what is sent", mode=mode)
        _require_one_rate(link, "--sample-rate", sample_rate)
        signal: Waveform = described(link, _symbol_rate(SYMBOL_RATE if symbol_rate is None else symbol_rate))
        usual_rate = signal.band.symbol_rate * link.samples_per_symbol
    else:
        signal, usual_rate = _other(waveform, link, symbol_rate=symbol_rate), None
    signal = _tuned(signal, carrier)
    band, chosen = signal.band, signal._mode(mode)
    if sample_rate is None:
        sample_rate = usual_rate or max(AUDIO_RATE, math.ceil(2 * abs(band.carrier) + 2 * band.bandwidth))
    require_number("--sample-rate", sample_rate, 1, 1e12)
    if not (is_wav := out.suffix.lower() == ".wav") and out.suffix != META:
        raise InputError(f"--out must end in {META} or .wav, got {out}")
    if not (is_real := is_wav and band.carrier != 0):
        require_room(band, sample_rate, band.bandwidth)
    require_outputs([out] if is_wav else [out, out.with_suffix(DATA)], inputs=[file])

    data = read_bytes(file, MAX_FILE_BYTES)
    frames = frames_for(len(data), link.payload) if waveform == MODEM else 8 * len(data) // chosen.info_bits
    size = int(frames * chosen.length * sample_rate / band.symbol_rate) * (8 if not is_wav else 2 if is_real else 4)
    if size > (free := shutil.disk_usage(out.parent).free):
        raise InputError(f"the signal takes over {size} bytes, above the limit of the {free} that are free on the disk")
    lengths: list[int] = []
    with blaming_user_files():
        symbols = _measured(signal.symbols(data, mode), lengths)
        chunks = (np.float32(LEVEL) * chunk for chunk in band.modulate(symbols, sample_rate, real=is_real))
        write_wav(out, chunks, sample_rate, is_real) if is_wav else write_sigmf(out, chunks, sample_rate)
    manner = counted(frames) if waveform == MODEM else f"mode {mode or next(iter(signal.modes))}"
    print(printable(f"{len(data)} bytes in {manner}, {sum(lengths) / band.symbol_rate:.4g} s: {out}"))


def receive(
    recording: Annotated[Path, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    waveform: str = MODEM,
    out: Path | None = None,
    datatype: str | None = None,
    sample_rate: float | None = None,
    carrier: float | None = None,
    iterations: int = 8,
    transmission: int | None = None,
    json: bool = False,
    symbol_rate: Annotated[float | None, Parameter(group=_OWN)] = None,
    estimator: Annotated[str | None, Parameter(group=_OWN)] = None,
    equalizer: Annotated[str | None, Parameter(group=_OWN)] = None,
    partial: Annotated[Path | None, Parameter(group=_OWN)] = None,
    plot: Annotated[Path | None, Parameter(group=_OWN)] = None,
    plot_sample: Annotated[int | None, Parameter(group=_OWN)] = None,
    link: LinkOptions = _DEFAULT_LINK,
) -> int:
    """Decode the frames in a recording, and get back what they carry.

    The exit status is 1 if no frame is found, or if what was sent did not arrive whole. Ctrl-C keeps what did.

    Args:
        recording: .wav, SigMF, .npy, .mat (or x.mat:variable), .cfile, raw samples, or - for standard input.
        waveform: modem, hfdl, m110a, another from `turbograph list`, or file.py:NAME. The mode is read from the signal.
        out: The file for the bytes that were sent. The modem needs it, and writes it only if all of it is right.
        datatype: Of a raw recording: cf32, cf64, ci16, ci8, cu8, or the real rf32 or ri16; with _le (default) or _be.
        sample_rate: In Hz, for a recording that states none.
        carrier: In Hz: in audio, or from the centre of I and Q. Unless given, the waveform's own.
        iterations: The most that a frame gets. It stops once its CRC passes, or the decoder is sure.
        transmission: Which of several, from 1. Unless given, the modem's first complete file, or all messages.
        json: Print one JSON object in place of the table.
        symbol_rate: In Hz, in place of --samples-per-symbol, for a recording at any sample rate.
        estimator: Of the channel: a name, as for turbo-equalizer, or file.py:Class; mb-ml unless given.
        equalizer: The same, for the equalizer; block unless given.
        partial: Where to write what did arrive, with zeros in the gaps, if frames are lost.
        plot: A .png, .svg or .pdf file for one frame's channel and constellation, by iteration.
        plot_sample: Plot the frame that starts nearest to this sample. Unless given, the one with the most iterations.
    """
    if transmission is not None:
        require_count("--transmission", transmission)
    if waveform != MODEM:
        own = {"estimator": estimator, "equalizer": equalizer, "partial": partial, "plot": plot}
        signal = _tuned(_other(waveform, link, symbol_rate=symbol_rate, plot_sample=plot_sample, **own), carrier)
        if not isinstance(signal.framing, EndMark):
            _refuse(waveform, "each of its frames stands alone", transmission=transmission)
        source = _opened(recording, datatype, sample_rate, [out])
        rate = _rate(source.recording, f"--waveform {waveform}")
        if not source.recording.is_real:
            require_room(signal.band, rate, signal.band.symbol_rate)
        frames = signal.receive(
            tb.FrontEnd(signal.band, source, rate, real=source.recording.is_real), iterations=iterations
        )
        with source.stoppable(), blaming_user_files():
            return FrameReport(signal, source, out, transmission, json).run(frames)

    if out is None:
        raise InputError(
            "give --out FILE for the modem's file, or --waveform for another signal, such as hfdl or m110a"
        )
    if plot_sample is not None:
        require_count("--plot-sample", plot_sample, least=0)
    if plot is not None:
        style.require_format(plot)
    elif plot_sample is not None:
        raise InputError("--plot-sample needs --plot FILE")
    source = _opened(recording, datatype, sample_rate, [out, partial, plot])
    front = _modem_front_end(source, link, symbol_rate, carrier)
    estimator, equalizer = "mb-ml" if estimator is None else estimator, "block" if equalizer is None else equalizer
    graph = receiver(link, iterations, estimator=estimator, equalizer=equalizer)
    found = frames_in(front, link, graph, batch_size(link) if source.recording.length else 1)
    report = Report(source, json, source.recording.sample_rate and front.band.symbol_rate, plot_sample)
    with source.stoppable(), blaming_user_files():
        status = report.run(found, link.payload, out, partial, transmission)
    if plot and report.shown:
        style.save_figure(plot_frame(report.shown, link, estimator, equalizer), plot)
    return status


def _other(name: str, link: Link, **modem_options: object) -> Waveform:
    """A waveform other than the modem, which takes none of the modem's options."""
    found = find_waveform(name)
    _refuse(name, "it is an option of the modem", **modem_options)
    if link is not _DEFAULT_LINK:
        flags = ", ".join(_flag(field.name) for field in dataclasses.fields(link))
        raise InputError(f"the modem's link ({flags}) does not apply to --waveform {name}, which fixes these itself")
    return found


def _refuse(waveform: str, reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{_flag(name)} does not apply to --waveform {waveform}: {reason}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _require_one_rate(link: Link, flag: str, rate: float | None) -> None:
    if rate is not None and link.samples_per_symbol != _DEFAULT_LINK.samples_per_symbol:
        raise InputError(f"{flag} and --samples-per-symbol say the same thing: give one of them")


def _symbol_rate(given: float) -> float:
    return require_number("--symbol-rate", given, 1, 1e10)


def _tuned(waveform: Waveform, carrier: float | None) -> Waveform:
    if carrier is None:
        return waveform
    band = dataclasses.replace(waveform.band, carrier=require_number("--carrier", carrier))
    return dataclasses.replace(waveform, band=band)


def _measured(pieces: Iterable[Array], lengths: list[int]) -> Iterator[Array]:
    for piece in pieces:
        lengths.append(len(piece))
        yield piece


def _opened(path: Path, datatype: str | None, sample_rate: float | None, outputs: list[Path | None]) -> Source:
    recording = open_recording(path, datatype, sample_rate=sample_rate)
    require_outputs([each for each in outputs if each], inputs=[recording.path, *recording._companions])
    return Source(recording)


def _rate(recording: Recording, purpose: str) -> float:
    if recording.sample_rate is None:
        raise InputError(f"{recording.path} states no sample rate, which {purpose} needs: give --sample-rate, in Hz")
    return recording.sample_rate


def _modem_front_end(source: Source, link: Link, symbol_rate: float | None, carrier: float | None) -> tb.FrontEnd:
    """Without a carrier or a symbol rate, the modem needs no sample rate, only the samples in a symbol."""
    recording, rate = source.recording, source.recording.sample_rate or link.samples_per_symbol
    if carrier is not None:
        if abs(require_number("--carrier", carrier)) > _rate(recording, "--carrier") / 2:
            raise InputError(f"--carrier counts from the recording's centre, so it is within {rate / 2:g} Hz of 0")
    elif recording.is_real:
        raise InputError(f"{recording.path} holds real samples, not I and Q: give the signal's --carrier, in Hz")
    _require_one_rate(link, "--symbol-rate", symbol_rate)
    if symbol_rate is not None:
        _rate(recording, "--symbol-rate")
    symbol_rate = rate / link.samples_per_symbol if symbol_rate is None else _symbol_rate(symbol_rate)
    # In real samples, a carrier and its negative are the same signal, mirrored.
    band = tb.Passband(symbol_rate, link.roll_off, abs(carrier or 0) if recording.is_real else carrier or 0)
    return tb.FrontEnd(band, source, rate, real=recording.is_real)
