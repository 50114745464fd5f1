"""Finds the mode of a transmission, and where it starts, from the known symbols that follow a detected `sync`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from turbograph import blocks as tb
from turbograph.engine.messages import Array
from turbograph.graphs.waveforms.mode import Mode

CHUNK = 64  # Symbols over which the channel counts as constant.
LONGEST = 60 * CHUNK
PATHS = 4
CERTAIN = 20.0  # The log-likelihood ratio that makes a detection worth decoding. Noise reaches it with e^-20 at most.
CLOSE = 10.0  # A candidate that is less likely than the best by more than this is ruled out.


class Candidate(NamedTuple):
    mode: str
    place: int  # Of the detected symbols in its preamble.
    score: float


def places_of(sync: Array, preamble: Array) -> Array:
    """Where a preamble holds these symbols."""
    places = np.arange(len(preamble) - len(sync) + 1)
    for index, symbol in enumerate(sync):
        places = places[np.abs(preamble[places + index] - symbol) < 1e-6]
    return places


class Identifier:
    """Tests each mode, and each place of `sync` in its preamble, against noise.

    In each chunk, the correlation with the known symbols at each of a few delays is a complex Gaussian, whose variance
    is raised by a path that is there. The delays and their powers come from the `sync`, and the test uses only later
    symbols, so it is independent of the search that found it.

    Without a check, nothing later would show a wrong start: a block interleaver that is read some columns late gives a
    code word too, with the message shifted. So if it `is_strict`, the preamble must be there, and leave no doubt.
    """

    def __init__(self, modes: Mapping[str, Mode], sync: Array, span: int, is_strict: bool) -> None:
        preambles = {name: np.array(mode.preamble, np.complex64) for name, mode in modes.items()}
        self.sync, self.span, self.is_strict = sync, span, is_strict
        self.options = [Candidate(name, int(place), 0) for name in modes for place in places_of(sync, preambles[name])]
        shortest = min(len(mode.preamble) + mode.length for mode in modes.values())
        self.count = min(max(shortest, 2 * len(sync)), LONGEST + len(sync)) - len(sync)
        self.known = {name: np.concatenate([preambles[name], modes[name]._known]) for name in modes}
        self.templates = _unit_chunks(np.array([self._after(preambles[name], at) for name, at, _ in self.options]))

    def __call__(self, found: tb.Detection) -> list[Candidate]:
        """The likely candidates, the best first. None for a false alarm."""
        head = self._delayed(found, 0, len(self.sync))
        matched, sizes = _unit_chunks(self.sync[None])
        shares = np.maximum(np.square(np.abs(matched @ head)).sum(axis=(0, 1)) - len(head), 0) / sizes.sum()
        paths = np.argsort(shares)[-PATHS:]
        delayed = self._delayed(found, len(self.sync), self.count)
        arrived = np.arange(len(delayed)) * CHUNK < found.available(len(self.sync), self.count)

        def evidence(energies: Array, sizes: Array) -> Array:
            snr = (sizes * arrived[:, None])[..., None] * shares[paths] / 2  # Half, as the paths fade meanwhile.
            return (energies * snr / (1 + snr) - np.log1p(snr)).sum(axis=(0, 2))

        # Only the preambles choose: idle data of one mode may look like the probes of another.
        templates, sizes = self.templates
        scores = evidence(np.square(np.abs(templates @ delayed[..., paths])), sizes)
        order = [index for index in np.argsort(-scores) if scores[index] > scores.max() - CLOSE]
        if self.is_strict and (order[1:] or (scores.max() < CLOSE and sizes[:, order[0]].sum() >= CHUNK)):
            return []
        name, place, _ = self.options[order[0]]
        template, sizes = _unit_chunks(self._after(self.known[name], place)[None])
        energies = np.square(np.abs(template @ delayed))
        # A steady tone may match a periodic preamble, but then it does so at every delay.
        floor = np.maximum(np.median(energies, axis=-1, keepdims=True), 1)
        if (total := float(evidence(energies[..., paths] / floor, sizes)[0])) < CERTAIN:
            return []
        return [self.options[index]._replace(score=total) for index in order]

    def _after(self, known: Array, place: int) -> Array:
        rest = known[place + len(self.sync) :][: self.count]
        return np.pad(rest, (0, self.count - len(rest)))

    def _delayed(self, found: tb.Detection, start: int, count: int) -> Array:
        """The samples (chunks, CHUNK, delays), at unit power in each chunk."""
        chunks = -(-count // CHUNK)
        samples = found.read(start - self.span, chunks * CHUNK + 2 * self.span)
        delayed = sliding_window_view(samples, 2 * self.span + 1).reshape(chunks, CHUNK, -1)
        power = np.square(np.abs(delayed)).mean(axis=(1, 2), keepdims=True)
        return (delayed / np.sqrt(np.maximum(power, 1e-300))).astype(np.complex64)


def _unit_chunks(rows: Array) -> tuple[Array, Array]:
    """Matched filters (chunks, rows, CHUNK) of unit energy, and the energy (chunks, rows) that each had."""
    chunks = np.pad(rows, [(0, 0), (0, -rows.shape[1] % CHUNK)]).reshape(len(rows), -1, CHUNK).swapaxes(0, 1)
    energy = np.square(np.abs(chunks)).sum(axis=-1)
    return (chunks.conj() / np.sqrt(np.maximum(energy, 1e-30))[..., None]).astype(np.complex64), energy
