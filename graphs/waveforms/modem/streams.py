"""Runs the modem's graphs over files and recordings of any length, a batch of frames at a time."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.synchronization.synchronizer import Synchronizer, centred
from turbograph.engine.messages import Array
from turbograph.errors import require_count
from turbograph.graphs.parts.choosing import Detector, Estimator
from turbograph.graphs.waveforms.modem import packets
from turbograph.graphs.waveforms.modem.link import Link, receiver, transmitter
from turbograph.graphs.waveforms.modem.packets import Packet
from turbograph.io.samples import Recording, checked_chunks

LEVEL = 0.2  # The signal's RMS amplitude. The peaks stay below 1, where a converter clips.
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


def modulate(data: bytes | bytearray, link: Link | None = None) -> Iterator[Array]:
    """The signal that carries `data`, in complex64 pieces."""
    link = _checked(link)
    signal = tb.Passband(1, link.roll_off).modulate(symbols_of(data, link), link.samples_per_symbol)
    return (np.float32(LEVEL) * piece for piece in signal)


def symbols_of(data: bytes | bytearray, link: Link) -> Iterator[Array]:
    """The symbols that carry `data`, in pieces."""
    if not isinstance(data, bytes | bytearray):
        raise tg.InputError(f"data must be bytes, got {type(data).__name__}")
    length = require_count("the number of bytes", len(data), least=0, limit=packets.MAX_FILE_BYTES)
    digest, size = hashlib.sha256(data).digest()[: packets.DIGEST_BYTES], link.payload
    frames = (
        packets.packed(Packet(length, number, digest, bytes(data[number * size : (number + 1) * size])), link.bits)
        for number in range(packets.frames_for(length, size))
    )
    graph, preamble = transmitter(link), np.array(link._frame.preamble, np.complex64)
    batches = (graph.run(inputs={"bits": np.stack(bits)})["bursts"] for bits in _batches(frames, batch_size(link)))
    return (np.concatenate([preamble, bursts.ravel()]) for batch in batches for bursts in batch)


def demodulate(
    signal: Array | Iterable[Array],
    link: Link | None = None,
    iterations: int = 8,
    *,
    estimator: Estimator = "mb-ml",
    equalizer: Detector = "block",
) -> Iterator[Frame]:
    """The frames in complex samples, which come as one array or in pieces.

    >>> [frame.packet.payload[: frame.packet.length] for frame in demodulate(modulate(b"turbo"))]
    [b'turbo']
    """
    link = _checked(link)
    if isinstance(signal, Recording) and signal.is_real:
        raise tg.InputError(f"{signal.path} holds real samples, not I and Q: shift its carrier to 0 Hz first")
    front = tb.FrontEnd(tb.Passband(1, link.roll_off), checked_chunks(signal), link.samples_per_symbol)
    graph = receiver(link, iterations, estimator=estimator, equalizer=equalizer)
    return frames_in(front, link, graph, batch_size(link))


def _checked(link: Link | None) -> Link:
    if not isinstance(link, Link | None):
        raise tg.InputError(f"link must be a Link, got {type(link).__name__}")
    return link or Link()


def frames_in(front: tb.FrontEnd, link: Link, graph: tg.Graph, batch_frames: int) -> Iterator[Frame]:
    """The frames in a recording, through the receiver `graph`."""
    synchronize, oversampling = Synchronizer(link._frame), front.sample_rate / front.band.symbol_rate
    for batch in _batches(_segments(front, link), batch_frames):
        starts, offsets, segments = map(np.array, zip(*batch, strict=True))
        aligned = synchronize(segments, offsets)
        rows = np.flatnonzero(aligned.found)
        if not len(rows):
            continue
        inputs: dict[str, Any] = {"samples": aligned.samples[rows], "noise_var": aligned.noise_var[rows]}
        run = graph.run(inputs=inputs, batch=len(rows))
        for index, row in enumerate(rows):
            yield Frame(
                sample=round((starts[row] + aligned.delay[row]) * oversampling),
                snr_db=float(10 * np.log10(aligned.snr[row])),
                offset=float(aligned.offset[row]),
                iterations=int(run["iterations"][index]),
                packet=packets.unpacked(run["info"][index]) if run["crc"][index] else None,
                inputs={name: array[[index]] for name, array in inputs.items()},
            )


def _segments(front: tb.FrontEnd, link: Link) -> Iterator[tuple[float, float, Array]]:
    """For each detection: the position of its segment, its carrier offset in cycles a symbol, and the segment."""
    frame, rate, resume = link._frame, front.band.symbol_rate, 0.0
    search = tb.PreambleSearch(frame.preamble, link.span, WIDEST_OFFSET * rate, false_alarm=FALSE_ALARM)
    while found := search.find(front, resume):
        # The offset stays in, so that the receiver's DC stands still. A frame that is cut short may hold the next.
        start, resume = found.position - frame.margin, found.at(3 * link.span)
        yield start, found.offset / rate, centred(front._filtered(start, frame.segment, 2, 1.0, 0.0, found.swapped))


def batch_size(link: Link) -> int:
    """The frames that are worked on together."""
    return min(BATCH_FRAMES, BATCH_SYMBOLS // link._frame.segment)


def _batches(items: Iterator[Item], count: int) -> Iterator[list[Item]]:
    while batch := list(itertools.islice(items, count)):
        yield batch
