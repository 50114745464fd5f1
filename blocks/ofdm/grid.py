"""The layout of an OFDM frame: its carriers, its pilots and its data."""

import functools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.antennas import MAX_ANTENNAS
from turbograph.blocks.shapes import freeze, number_list
from turbograph.engine.arguments import checked_fields
from turbograph.engine.messages import Array, read_only
from turbograph.errors import require_count

MAX_FFT_SIZE = 1 << 15
MAX_ELEMENTS = 10_000_000  # For all streams of a frame together.


@dataclass(frozen=True)
class ResourceGrid:
    r"""The layout of an OFDM frame, with its carriers, pilots and data. The channel is constant in each slot.

    In each OFDM symbol with pilots, stream $s$ of $S$ has a comb of $Q$ pilots, on the used carriers $s + q D$. The
    other streams are silent there, so a pilot has the energy of all streams together. The pilots form a chirp, which
    keeps the peak power low:

    $$
    p[q] = \sqrt{S} \, e^{-j \pi q^2 / Q}, \quad q = 0, \ldots, Q - 1.
    $$

    Every other resource element carries a data symbol of each stream. The data fill the grid carrier by carrier, and
    are shaped (..., blocks, streams, block_length). A block is a run of elements on one carrier, so its channel is
    flat. It is the whole carrier if all carriers hold equally many data symbols.

    Source: Coleri, Ergen, Puri and Bahai, "Channel estimation techniques based on pilot arrangement in OFDM systems"
    (2002), for block and comb pilots.

    Args:
        fft_size: The number of samples in an OFDM symbol, without its prefix.
        carriers: The number of used carriers around zero frequency, or their increasing indices from -fft_size / 2 on.
            The others are null carriers.
        symbols: The number of OFDM symbols in a slot.
        prefix: The length of the cyclic prefix, in samples.
        pilot_symbols: The OFDM symbols of a slot that have pilots, counted from 0.
        pilot_spacing: The spacing $D$, in used carriers. The default is $S$, which leaves no data among the pilots.
        streams: The number $S$ of transmit antennas.
        slots: The number of slots in a frame.

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(8, [-2, -1, 1, 2], symbols=2, prefix=2, pilot_symbols=[0], pilot_spacing=2)
        >>> grid.is_known.astype(int), grid.data
        (array([[1, 0, 1, 0],
               [0, 0, 0, 0]]), 6)
    """

    fft_size: int
    carriers: int | Sequence[int]
    symbols: int
    prefix: int
    _: KW_ONLY
    pilot_symbols: Sequence[int] = (0,)
    pilot_spacing: int | None = None
    streams: int = 1
    slots: int = 1

    def __post_init__(self) -> None:
        with checked_fields(self):
            size = require_count("fft_size", self.fft_size, limit=MAX_FFT_SIZE)
            require_count("prefix", self.prefix, least=0, limit=size)
            streams = require_count("streams", self.streams, limit=MAX_ANTENNAS)
            samples = require_count("symbols", self.symbols) * require_count("slots", self.slots) * size
            require_count("the number of resource elements in a frame", samples * streams, limit=MAX_ELEMENTS)
            if isinstance(self.carriers, int | np.integer):
                if require_count("carriers", self.carriers, limit=MAX_FFT_SIZE) > size:
                    raise tg.InputError(f"{self.carriers} carriers need an fft_size of as many or more, got {size}")
            elif not len(self.carriers):
                raise tg.InputError("the grid has no data, since it has no carriers")
            else:
                freeze(self, carriers=_rising("carriers", self.carriers, -(size // 2), (size - 1) // 2))
            freeze(self, pilot_symbols=_rising("pilot_symbols", self.pilot_symbols, 0, self.symbols - 1))
            spacing = streams if self.pilot_spacing is None else self.pilot_spacing
            if require_count("pilot_spacing", spacing, limit=MAX_FFT_SIZE) < streams:
                raise tg.InputError(f"{streams} streams need a pilot_spacing of {streams} or more, got {spacing}")
            object.__setattr__(self, "pilot_spacing", spacing)
            if not self.data:
                raise tg.InputError(
                    f"the grid has no data: it needs more symbols than its {len(self.pilot_symbols)} with pilots, or a "
                    f"pilot_spacing and a number of carriers above its {streams} streams"
                )

    @functools.cached_property
    def frequencies(self) -> Array:
        """The indices of the used carriers, in carrier spacings from zero frequency."""
        if isinstance(self.carriers, Sequence):
            return read_only(np.array(self.carriers, int))
        return read_only(np.arange(self.carriers) - self.carriers // 2)

    @functools.cached_property
    def known(self) -> Array:
        """The grid (streams, symbols, carriers) with its pilots, and zeros elsewhere."""
        known = np.zeros((self.streams, self.symbols, len(self.frequencies)), np.complex64)
        for stream, own in enumerate(known):
            comb = own[:, stream :: self.pilot_spacing]
            chirp = np.exp(-1j * np.pi * np.arange(comb.shape[1]) ** 2 / max(comb.shape[1], 1))  # For a low peak power.
            comb[list(self.pilot_symbols)] = math.sqrt(self.streams) * chirp
        return read_only(known)

    @functools.cached_property
    def is_known(self) -> Array:
        """Which elements (symbols, carriers) hold a pilot."""
        return read_only(np.asarray(self.known.any(axis=0)))

    @property
    def data(self) -> int:
        """The number of data symbols of each stream in a slot."""
        return int(np.count_nonzero(~self.is_known))

    @functools.cached_property
    def block_length(self) -> int:
        """The number of data symbols of each stream in a block."""
        return int(np.gcd.reduce(np.count_nonzero(~self.is_known, axis=0)))

    @property
    def blocks(self) -> int:
        """The number of blocks of data in a frame."""
        return self.slots * self.data // self.block_length

    def place(self, data: Array) -> Array:
        """Put values (..., blocks, streams, block_length) on the grid (..., slots, streams, symbols, carriers).

        The pilots' elements are zero, so add `known` for what is sent.
        """
        data = np.asarray(data)
        require_axes("the data", data, blocks=self.blocks, streams=self.streams, block_length=self.block_length)
        rows = data.reshape(*data.shape[:-3], self.slots, -1, *data.shape[-2:]).swapaxes(-2, -3)
        placed = np.zeros((*rows.shape[:-2], self.is_known.size), data.dtype)
        placed[..., self._places] = rows
        return placed.reshape(*placed.shape[:-1], *self.is_known.shape)

    @functools.cached_property
    def _places(self) -> Array:
        """Where the data (blocks of a slot, block_length) lie among the flattened elements."""
        carrier, symbol = np.nonzero(~self.is_known.T)
        return (symbol * len(self.frequencies) + carrier).reshape(-1, self.block_length)

    def _tones(self, delays: Array) -> Array:
        """The response (carriers, delays) to a unit tap at each of these delays."""
        return np.exp(-2j * np.pi * np.outer(self.frequencies, delays) / self.fft_size)


def _rising(what: str, given: Sequence[int], least: int, most: int) -> Array:
    indices = number_list(what, given, "iu").astype(int) if len(given) else np.empty(0, int)
    if (np.diff(indices) <= 0).any() or (indices < least).any() or (indices > most).any():
        raise tg.InputError(f"{what} must be increasing whole numbers from {least} to {most}, got {given!r:.60}")
    return indices


def require_axes(what: str, array: Array, **sizes: int | None) -> None:
    """Refuse an array whose last axes do not have these sizes. None stands for any."""
    found = array.shape[-len(sizes) :]
    if len(found) < len(sizes) or any(size not in (None, own) for size, own in zip(sizes.values(), found, strict=True)):
        axes = ", ".join(name if size is None else f"{name}={size}" for name, size in sizes.items())
        raise tg.InputError(f"{what} must be shaped (..., {axes}) for this grid, got {array.shape}")


class GridBlock(tg.Block):
    """A block that works on a resource grid."""

    grid: ResourceGrid

    def _require_slots(self, what: str, array: Array, streams: int | None = None) -> None:
        """(..., slots, branches, symbols, carriers), or with so many streams in place of the branches."""
        grid, rows = self.grid, {"streams" if streams else "branches": streams}
        require_axes(what, array, slots=grid.slots, **rows, symbols=grid.symbols, carriers=len(grid.frequencies))
