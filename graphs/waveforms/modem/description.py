"""The modem as a `Waveform`."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.description import Waveform
from turbograph.graphs.waveforms.mode import Mode
from turbograph.graphs.waveforms.modem import streams
from turbograph.graphs.waveforms.modem.link import Link, checked, receiver
from turbograph.graphs.waveforms.modem.packets import FilePackets, carried
from turbograph.graphs.waveforms.reception import Frame

SYMBOL_RATE = 1e6  # In Hz, unless given. Nothing in the signal depends on it.
LEVEL = 0.2  # A signal's RMS amplitude. The peaks stay below 1, where a converter clips.


@dataclass(frozen=True, kw_only=True)
class Modem(Waveform):
    """Its bursts are made for a channel that holds still, so it receives them with a block estimator, not a tracker."""

    link: Link = field(repr=False)

    def _frames_in(self, front: tb.FrontEnd, iterations: int) -> Iterator[Frame]:
        frames = streams.frames_in(front, self.link, receiver(self.link, iterations), batch_frames=1)
        return (self._described(frame, front) for frame in frames)

    def _described(self, frame: streams.Frame, front: tb.FrontEnd) -> Frame:
        data, payload = carried(frame.packet) if frame.packet else (b"", b"")
        return Frame(
            time=frame.sample / front.sample_rate,
            mode=next(iter(self.modes)),
            snr_db=frame.snr_db,
            offset=frame.offset * self.band.symbol_rate,
            swapped=frame._swapped,
            iterations=frame.iterations,
            crc=frame.packet is not None,
            data=data,
            payload=payload,
            bits=self.link.bits,
            expected_errors=frame._expected_errors,
            index=0,
            ending="truncated" if frame._is_cut else "complete",
        )


def described(link: Link, symbol_rate: float = SYMBOL_RATE, carrier: float = 0.0) -> Modem:
    """The waveform of a link."""
    frame, band = link._frame, tb.Passband(symbol_rate, link.roll_off, carrier)
    name: str = link.constellation if isinstance(link.constellation, str) else "own"
    modes = {name: Mode(frame.preamble, frame.burst, link.constellation, link.code)}
    max_offset = streams.WIDEST_OFFSET * symbol_rate
    return Modem(band, modes, FilePackets(), link.span, sync=frame.preamble, max_offset=max_offset, link=link)


def modulate(data: bytes | bytearray, link: Link | None = None) -> Iterator[Array]:
    """The signal that carries `data`, in complex64 pieces."""
    link = checked(link)
    pieces = described(link, 1).transmit(bytes(data) if isinstance(data, bytearray) else data, link.samples_per_symbol)
    return (np.float32(LEVEL) * piece for piece in pieces)


MODEM = described(Link())
