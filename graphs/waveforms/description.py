"""A waveform as a short description, from which its transmitter and its receiver follow."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.tracking import MAX_SPAN
from turbograph.blocks.shapes import freeze, number_list
from turbograph.engine.arguments import require_type
from turbograph.engine.messages import Array
from turbograph.errors import blaming, require_choice, require_count, require_number, unknown
from turbograph.experiments.sources import load_file, load_point, registered
from turbograph.graphs.parts.choosing import is_name
from turbograph.graphs.waveforms.decoding import FrameDecoder
from turbograph.graphs.waveforms.framing import EndMark, Framing, Packets
from turbograph.graphs.waveforms.identification import places_of
from turbograph.graphs.waveforms.mode import Mode
from turbograph.graphs.waveforms.reception import Frame, Reception

SHORTEST_SYNC, LONGEST_SYNC = 32, 320
MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Waveform:
    r"""A single-carrier signal: its band, its modes, and how bytes fill their frames.

    The receiver searches for the `sync` over time and carrier offset, and takes the mode whose known symbols match what
    follows. It then decodes each frame by turbo equalization, with a `TrackingEstimator` in the loop, for the model

    $$
    y_n = \sum_{t=0}^{W-1} h_{n,t} \, x_{n-t} + w_n.
    $$

    Args:
        band: The symbol rate, the pulse and the carrier.
        modes: By their names. The first is the default.
        framing: `Packets` or another `Framing`, for frames that each have a preamble and a check; or an `EndMark`.
        span: $W$, the taps of the longest channel. The tails of the pulse take about 8 of them.
        sync: The symbols to search for, which each preamble holds once or several times. Unless given, those with which
            all preambles start, up to 320. The channel should change little while they last.
        prekey: Symbols that are sent before each preamble, for the radios to settle. The receiver ignores them.
        max_offset: The greatest mistuning that the search covers, in Hz.

    Examples:
        >>> from turbograph import blocks as tb
        >>> from turbograph.graphs.waveforms import Mode, Waveform
        >>> layout = tb.BurstFormat.of([30, tb.zadoff_chu(15)], blocks=20)
        >>> modes = {"qpsk": Mode(tb.Mapper("qpsk")(tb.Scrambler()([0] * 254)), layout, "qpsk", "7,5")}
        >>> waveform = Waveform(tb.Passband(2400, 0.35, carrier=1800), modes)
        >>> audio = waveform.transmit(b"turbo", 8000, real=True)
        >>> [frame.payload for frame in waveform.receive(audio, sample_rate=8000, real=True)]
        [b'turbo']
    """

    band: tb.Passband
    modes: Mapping[str, Mode] = field(repr=False, hash=False)
    framing: Framing | EndMark = field(default_factory=Packets)
    span: int = 16
    _: KW_ONLY
    sync: Sequence[complex] | Array | None = field(default=None, repr=False)
    prekey: Sequence[complex] | Array = field(default=(), repr=False)
    max_offset: float = 90.0

    def __post_init__(self) -> None:
        with blaming("Waveform"):
            require_type("band", self.band, tb.Passband)
            modes = dict(self.modes) if isinstance(self.modes, Mapping) else {}
            if not modes or not all(isinstance(name, str) and isinstance(mode, Mode) for name, mode in modes.items()):
                raise tg.InputError(f"modes must be a dict from names to Mode objects, got {self.modes!r:.60}")
            object.__setattr__(self, "modes", modes)
            if not isinstance(self.framing, Framing | EndMark):
                raise tg.InputError("framing must be Packets(), an EndMark, or an object with methods pack and unpack")
            for code in [mode._stream_code for mode in modes.values() if isinstance(self.framing, EndMark)]:
                if code and (code.feedback or code.puncture):
                    raise tg.InputError(f"a code that runs on can have neither feedback nor puncturing, but got {code}")
            require_count("span", self.span, limit=MAX_SPAN)
            require_number("max_offset", self.max_offset, 0)
            freeze(self, sync=self._checked_sync())
            is_empty = isinstance(self.prekey, tuple | list) and not self.prekey
            freeze(self, prekey=np.zeros(0) if is_empty else number_list("prekey", self.prekey))

    def symbols(self, data: bytes, mode: str | None = None) -> Iterator[Array]:
        """The symbols that carry `data` in this `mode`, in complex64 pieces."""
        chosen, framing = self._mode(mode), self.framing
        if not isinstance(data, bytes | bytearray):
            raise tg.InputError(f"data must be bytes, got {type(data).__name__}")
        head = np.concatenate([self.prekey, chosen.preamble]).astype(np.complex64)
        if isinstance(framing, EndMark):
            framing._require_unmarked(data)
            return itertools.chain([head], chosen._frames(framing._pack(data, chosen.info_bits), runs_on=True))
        frames = chosen._frames(framing.pack(bytes(data), chosen.info_bits), runs_on=False)
        return (np.concatenate([head, frame]) for frame in frames)

    def transmit(
        self, data: bytes, sample_rate: float, mode: str | None = None, *, real: bool = False
    ) -> Iterator[Array]:
        """The signal that carries `data`, in pieces at unit mean power: I and Q, or audio if `real`."""
        return self.band.modulate(self.symbols(data, mode), sample_rate, real=real)

    def receive(
        self,
        signal: tb.FrontEnd | Array | Iterable[Array],
        sample_rate: float | None = None,
        *,
        iterations: int = 8,
        real: bool = False,
    ) -> Iterator[Frame]:
        """The frames in a signal of any length, as they come.

        Args:
            signal: Samples, as one array, in pieces or as a `Recording`; or a `FrontEnd` for this waveform's `band`.
            iterations: The most for each frame. They stop once it passes its check, or the decoder is sure of it.
            sample_rate: In Hz. A `FrontEnd` has its own, and a `Recording` may.
            real: Whether the samples are audio, and not I and Q.
        """
        if not isinstance(signal, tb.FrontEnd):
            signal = tb.FrontEnd(self.band, signal, sample_rate, real=real)
        elif signal.band.symbol_rate != self.band.symbol_rate:
            raise tg.InputError(f"the FrontEnd is for {signal.band}, but the waveform has {self.band}")
        return self._frames_in(signal, iterations)

    def _frames_in(self, front: tb.FrontEnd, iterations: int) -> Iterator[Frame]:
        require_count("iterations", iterations, limit=MAX_ITERATIONS)
        return iter(Reception(self, front, iterations))

    @functools.cached_property
    def _decoders(self) -> dict[tuple[str, bool, int], FrameDecoder]:
        """The receivers' graphs, which take longer to build than a frame takes to decode."""
        return {}

    def _mode(self, name: str | None) -> Mode:
        if name is not None:
            require_choice("mode", name, self.modes)
        return self.modes[name or next(iter(self.modes))]

    def _checked_sync(self) -> Array:
        preambles = {name: np.array(mode.preamble) for name, mode in self.modes.items()}
        if self.sync is None:
            length = min(LONGEST_SYNC, *map(len, preambles.values()))
            starts = np.array([preamble[:length] for preamble in preambles.values()])
            sync = starts[0, : np.append((starts == starts[0]).all(axis=0), False).argmin()]
        else:
            sync = number_list("sync", self.sync)
        if len(sync) < SHORTEST_SYNC:
            raise tg.InputError(
                f"the search needs {SHORTEST_SYNC} symbols that all preambles share, but has {len(sync)}: start them "
                "alike, or give those symbols as sync"
            )
        for name, preamble in preambles.items():
            if not len(places_of(sync, preamble)):
                raise tg.InputError(f"the preamble of the mode {name!r} does not hold the sync")
        for (first, one), (second, other) in itertools.combinations(preambles.items(), 2):
            if np.array_equal(one[: len(other)], other[: len(one)]):
                raise tg.InputError(f"no receiver could tell the modes {first!r} and {second!r} by their preambles")
        return sync


def find_waveform(name: str) -> Waveform:
    """The waveform of this name in the entry point group `turbograph.waveforms`, or the one that "file.py:NAME" names.

    >>> from turbograph.graphs.waveforms import find_waveform
    >>> list(find_waveform("hfdl").modes)[:4]
    ['300S', '600S', '1200S', '1800S']
    """
    require_type("name", name, str)
    if is_name(name):
        if name not in (known := registered("waveform")):
            raise tg.InputError(f"{unknown('waveform', name, known)}, or give your own as file.py:NAME")
        found = load_point(known[name])
    else:
        file, _, wanted = (name, "", "") if name.endswith(".py") else name.rpartition(":")
        own = {key: value for key, value in vars(load_file(Path(file))).items() if isinstance(value, Waveform)}
        if wanted not in own and (wanted or len(own) != 1):
            raise tg.InputError(f"name a Waveform of the file, as {file}:NAME. It has: {', '.join(own) or 'none'}")
        found = own[wanted or next(iter(own))]
    if not isinstance(found, Waveform):
        raise tg.InputError(f"the entry point {name!r} must name a Waveform, but names {found!r:.60}")
    return found
