"""Runs the modem's receiver over recordings of any length, a batch of frames at a time."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.synchronization.synchronizer import Synchronizer, centred
from turbograph.engine.messages import Array
from turbograph.graphs.parts.choosing import Detector, Estimator
from turbograph.graphs.waveforms.decoding import expected_errors
from turbograph.graphs.waveforms.modem import packets
from turbograph.graphs.waveforms.modem.link import Link, checked, receiver
from turbograph.graphs.waveforms.modem.packets import Packet
from turbograph.io.samples import Recording, checked_chunks

WIDEST_OFFSET = 0.0125  # Of the symbol rate.
FALSE_ALARM = 1e-8  # For each offset and lag. `Synchronizer` weeds out the few that there are.
BATCH_FRAMES, BATCH_SYMBOLS = 64, 1 << 20

Item = TypeVar("Item")


@dataclass(frozen=True)
class Frame:
    """A frame that was found in a recording."""

    sample: int
    """Where its first symbol peaks."""
    snr_db: float
    """Es/N0."""
    offset: float
    """Of the carrier, as a fraction of the symbol rate."""
    iterations: int
    packet: Packet | None
    """What it carries, or None if its CRC failed."""
    inputs: dict[str, Array] = field(repr=False)
    """What the receiver's graph was given, as a batch of one, to run it again with probes."""
    _swapped: bool = field(default=False, repr=False)
    _is_cut: bool = field(default=False, repr=False)
    _expected_errors: float = field(default=0.0, repr=False)


def demodulate(
    signal: Array | Iterable[Array],
    link: Link | None = None,
    iterations: int = 8,
    *,
    estimator: Estimator = "mb-ml",
    equalizer: Detector = "block",
) -> Iterator[Frame]:
    """The frames in complex samples, which come as one array or in pieces.

    >>> from turbograph.graphs.modem import modulate
    >>> [frame.packet.payload[: frame.packet.length] for frame in demodulate(modulate(b"turbo"))]
    [b'turbo']
    """
    link = checked(link)
    if isinstance(signal, Recording) and signal.is_real:
        raise tg.InputError(f"{signal.path} holds real samples, not I and Q: shift its carrier to 0 Hz first")
    front = tb.FrontEnd(tb.Passband(1, link.roll_off), checked_chunks(signal), link.samples_per_symbol)
    graph = receiver(link, iterations, estimator=estimator, equalizer=equalizer)
    return frames_in(front, link, graph, batch_size(link))


def frames_in(front: tb.FrontEnd, link: Link, graph: tg.Graph, batch_frames: int) -> Iterator[Frame]:
    """The frames in a recording, through the receiver `graph`."""
    synchronize, oversampling = Synchronizer(link._frame), front.sample_rate / front.band.symbol_rate
    for batch in _batches(_segments(front, link), batch_frames):
        starts, offsets, swapped, segments = map(np.array, zip(*batch, strict=True))
        aligned = synchronize(segments, offsets)
        rows = np.flatnonzero(aligned.found)
        if not len(rows):
            continue
        inputs: dict[str, Any] = {"samples": aligned.samples[rows], "noise_var": aligned.noise_var[rows]}
        run = graph.run(inputs=inputs, batch=len(rows))
        for index, row in enumerate(rows):
            position = float(starts[row] + aligned.delay[row])
            end = position + link._frame.length - link.span
            yield Frame(
                sample=round(position * oversampling),
                snr_db=float(10 * np.log10(aligned.snr[row])),
                offset=float(aligned.offset[row]),
                iterations=int(run["iterations"][index]),
                packet=packets.unpacked(run["info"][index] < 0) if run["crc"][index] else None,
                inputs={name: array[[index]] for name, array in inputs.items()},
                _swapped=bool(swapped[row]),
                _is_cut=front._length(end) < end,
                _expected_errors=float(expected_errors(run["info"][index])),
            )


def _segments(front: tb.FrontEnd, link: Link) -> Iterator[tuple[float, float, bool, Array]]:
    """For each detection: its segment's start, its offset in cycles a symbol, any swap, and the segment."""
    frame, rate = link._frame, front.band.symbol_rate
    search = tb.PreambleSearch(frame.preamble, link.span, WIDEST_OFFSET * rate, false_alarm=FALSE_ALARM)
    found = search.find(front)
    while found:
        front.release(start := found.position - frame.margin)
        # The offset stays in, so that the receiver's DC stands still.
        segment = centred(front._filtered(start, frame.segment, 2, 1.0, 0.0, found.swapped))
        yield start, found.offset / rate, found.swapped, segment
        # Unless another follows without a gap, this frame may have been cut short, and the next may start within it.
        found = search._again(found, frame.length) or search.find(front, found.at(3 * link.span))


def batch_size(link: Link) -> int:
    """The frames that are worked on together."""
    return min(BATCH_FRAMES, BATCH_SYMBOLS // link._frame.segment)


def _batches(items: Iterator[Item], count: int) -> Iterator[list[Item]]:
    while batch := list(itertools.islice(items, count)):
        yield batch
