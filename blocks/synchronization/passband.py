"""Linear modulation with root raised cosine pulses, on a carrier."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_number
from turbograph.io.samples import CHUNK, checked_chunks

PULSE_REACH = 16  # Symbols on each side of a pulse's peak.
FINE = 64  # Samples in a symbol, between which linear interpolation is good to -70 dB.
MAX_OVERSAMPLING = 1 << 20


@dataclass(frozen=True)
class Passband:
    r"""Where a single-carrier signal lies in the spectrum, and its pulse shaping.

    With the root raised cosine pulse $p$, the symbols $s_k$ make the signal

    $$
    x(t) = e^{j 2 \pi f_c t} \sum_k s_k \, p(t - k T),
    $$

    and audio is $\sqrt{2}$ times its real part.

    Source: Proakis and Salehi, "Digital Communications" (2008), section 9.2.

    Args:
        symbol_rate: $1 / T$, in Hz.
        roll_off: The pulse's roll-off factor, from 0.1 to 1.
        carrier: $f_c$, in Hz. In I and Q it counts from the recording's centre frequency.

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import Passband
        >>> band = Passband(2400, 0.35, carrier=1800)
        >>> audio = np.concatenate(list(band.modulate(np.ones(2368), 8000, real=True)))
        >>> len(audio), round(float(np.mean(audio[100:-100] ** 2)), 2)
        (8000, 1.0)
    """

    symbol_rate: float
    roll_off: float
    carrier: float = 0.0

    def __post_init__(self) -> None:
        require_number("symbol_rate", self.symbol_rate, 1e-6, 1e15)
        require_number("roll_off", self.roll_off, 0.1, 1)
        require_number("carrier", self.carrier, -1e15, 1e15)

    @property
    def bandwidth(self) -> float:
        """Between the edges of the spectrum, in Hz."""
        return (1 + self.roll_off) * self.symbol_rate

    def modulate(self, symbols: Array | Iterable[Array], sample_rate: float, *, real: bool = False) -> Iterator[Array]:
        """The signal of the symbols, which come as one array or in pieces, in complex64 or float32 chunks.

        It has the mean power of the symbols. The first pulse peaks 16 symbol periods after the first sample.
        """
        ratio = oversampling_of(self, sample_rate, real)
        whole = int(ratio) if ratio.is_integer() and ratio <= FINE else FINE
        step = max(1, int(CHUNK // max(ratio, whole)))
        pieces = (
            chunk[at : at + step] for chunk in checked_chunks(symbols, real=True) for at in range(0, len(chunk), step)
        )
        chunks = _shaped(pieces, pulse(self.roll_off, whole).astype(np.float32), whole)
        if whole != ratio:
            chunks = _interpolated(chunks, whole / ratio)
        return _mixed(chunks, self.carrier / sample_rate, real)


def oversampling_of(band: Passband, sample_rate: float, real: bool) -> float:
    """The samples in a symbol. Refuses a sample rate that cannot hold the signal."""
    if not isinstance(band, Passband):
        raise InputError(f"band must be a Passband, got {type(band).__name__}")
    if not isinstance(real, bool):
        raise InputError(f"real must be True or False, got {real!r:.60}")
    rate = require_number("the sample rate", sample_rate, 1e-6, MAX_OVERSAMPLING * band.symbol_rate)
    signal = f"a signal {band.bandwidth:g} Hz wide at {band.carrier:g} Hz"
    if real and band.carrier < band.bandwidth / 2:
        raise InputError(
            f"{signal} does not fit above 0 Hz, as a real one must: its carrier is at least {band.bandwidth / 2:g} Hz"
        )
    # The spectrum of I and Q is a circle, so a signal may lie across its ends.
    least = 2 * band.carrier + band.bandwidth if real else max(band.bandwidth, 2 * abs(band.carrier))
    if rate < least:
        raise InputError(
            f"a sample rate of {rate:.10g} Hz is too low: {signal} does not fit in {'real' if real else 'complex'} "
            f"samples at less than {least:g} Hz. Check the sample rate and the carrier"
        )
    return rate / band.symbol_rate


def pulse(roll_off: float, oversampling: int) -> Array:
    """The samples of the root raised cosine pulse, with an energy of 1 for each sample in a symbol."""
    time = np.arange(-PULSE_REACH * oversampling, PULSE_REACH * oversampling + 1) / oversampling
    # The spectrum's flat middle and its two cosine edges, as sincs, which have no poles.
    edges = sum(np.cos(np.pi * (time + side / 4)) * np.sinc(roll_off * time + side / 4) for side in (1, -1))
    shape = (1 - roll_off) * np.sinc((1 - roll_off) * time) + roll_off * edges
    return shape * (oversampling**0.5 / np.linalg.norm(shape))


def tone(frequency: Array | float, length: int, first: int = 0) -> Array:
    """exp(2 pi j f n) from n = `first`, for frequencies (...) in cycles for each step, shaped (..., length)."""
    return phasor(np.multiply.outer(frequency, np.arange(first, first + length)))


def phasor(cycles: Array) -> Array:
    """exp(2 pi j cycles), in complex64."""
    phase = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)  # Whole turns would use up the digits.
    wave = np.empty(phase.shape, np.complex64)
    wave.real, wave.imag = np.cos(phase), np.sin(phase)
    return wave


def _shaped(pieces: Iterable[Array], shape: Array, rate: int) -> Iterator[Array]:
    """One convolution of all the pieces with the pulse, by overlap and add."""
    tail = np.zeros(len(shape) - 1, np.complex64)
    for symbols in pieces:
        signal = np.zeros(len(symbols) * rate + len(tail), np.complex64)
        for phase in range(rate):
            for target, source in [(signal.real, symbols.real), (signal.imag, symbols.imag)]:
                shaped = np.convolve(source, shape[phase::rate])
                target[phase::rate][: len(shaped)] = shaped
        signal[: len(tail)] += tail
        signal, tail = signal[: -len(tail)], signal[-len(tail) :]
        yield signal
    yield tail


def _interpolated(chunks: Iterable[Array], step: float) -> Iterator[Array]:
    """The stream at every `step` samples."""
    first, done, last = -1, 0, np.zeros(1, np.complex64)
    for chunk in chunks:
        held, end = np.concatenate([last, chunk]), math.floor((first + len(chunk)) / step) + 1
        for start in range(done, end, CHUNK):
            times = np.arange(start, min(start + CHUNK, end)) * step - first
            yield np.interp(times, np.arange(len(held)), held).astype(np.complex64)
        first, done, last = first + len(chunk), end, chunk[-1:]


def _mixed(chunks: Iterable[Array], carrier: float, real: bool) -> Iterator[Array]:
    first = 0
    for chunk in chunks:
        signal = chunk * tone(carrier, len(chunk), first) if carrier else chunk
        first += len(chunk)
        yield signal.real * np.float32(2**0.5) if real else signal
