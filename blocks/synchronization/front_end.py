"""From a stream of samples at any rate to the matched filter's output at any instants."""

import functools
import math
from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np
import scipy.fft

from turbograph.blocks.synchronization.passband import Passband, oversampling_of, phasor, tone
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_number
from turbograph.io.samples import Recording, checked_chunks

HISTORY = 1 << 14  # Symbols that are kept before a released position. The search's blocks reach back so far.
MARGIN = 32  # Symbols on each side of a read, in which the matched filter dies away.
WIDEST_OFFSET = (
    0.25  # Relative to the symbol rate. The decimating filters pass the signal up to this far off its carrier.
)
LEAST_OVERSAMPLING = 4  # That decimation leaves.
MOST_DECIMATION = 32  # In one stage.
STOPBAND_DB = 80


class FrontEnd:
    r"""A recording, seen through the mixer, the resampler and the matched filter.

    It reads the recording as far as it is asked to, and holds it until it is released, so a stream of any length takes
    the same memory. A `PreambleSearch` finds signals in it, and each `Detection` reads, at instants $t$ of its choice,

    $$
    y(t) = \int x(\tau) \, e^{-j 2 \pi (f_c + \Delta f) \tau} \, p(\tau - t) \, d\tau.
    $$

    Kaiser filters decimate a high sample rate by whole factors. The rest is done in the frequency domain, where the
    chirp z-transform resamples by any ratio. No result depends on how the stream is cut into chunks.

    Source: Meyr, Moeneclaey and Fechtel, "Digital Communication Receivers" (1998), chapter 4.

    Args:
        band: The signal's symbol rate, pulse and carrier.
        signal: An array of samples, an iterable of such arrays, or what `open_recording` returns.
        sample_rate: In Hz. A recording that states its own needs none.
        real: Whether the samples are real, as audio is. A recording knows this itself.

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import Detection, FrontEnd, Passband
        >>> band = Passband(1800, 0.31, carrier=1440)
        >>> front = FrontEnd(band, band.modulate(np.array([1, 1j, -1]), 11025, real=True), 11025, real=True)
        >>> np.abs(Detection(front, position=16).read(0, 4)).round(2)
        array([1., 1., 1., 0.])
    """

    band: Passband
    sample_rate: float
    real: bool
    samples: int
    """How many samples have been read so far."""

    def __init__(
        self, band: Passband, signal: Array | Iterable[Array], sample_rate: float | None = None, *, real: bool = False
    ) -> None:
        if isinstance(signal, Recording):
            sample_rate, real = signal.sample_rate if sample_rate is None else sample_rate, signal.is_real or real
        if sample_rate is None:
            raise InputError("the signal states no sample rate: give sample_rate, in Hz")
        self._ratio = oversampling_of(band, sample_rate, real)
        if not _is_signal(signal):
            raise InputError(f"signal must be an array of samples, or an iterable of such arrays; got {signal!r:.60}")
        self.band, self.sample_rate, self.real, self.samples = band, float(sample_rate), real, 0
        self._chunks, self._has_ended = checked_chunks(signal, real=real), False
        # Swapping I and Q mirrors the spectrum about 0 Hz. Audio from the other sideband is mirrored about its carrier.
        self._carriers = {False: band.carrier, True: band.carrier if real else -band.carrier}
        self._streams = {carrier: _Stream(band, carrier, self.sample_rate) for carrier in self._carriers.values()}
        self._searched: dict[object, object] = {}

    def release(self, position: float) -> None:
        """Forget the signal before this position, in symbol periods from the first sample."""
        position = require_number("position", position, -1e15, 1e15)
        for stream in self._streams.values():
            stream.release((position - HISTORY) * stream.rate / self.band.symbol_rate)

    def _length(self, until: float) -> float:
        """The recording's last position, or a later one than `until` if it goes on."""
        self._pull(until * self._ratio + 2)
        return (self.samples - 1) / self._ratio

    def _pull(self, samples: float) -> None:
        chunks = []
        while self.samples < samples and not self._has_ended:
            if (chunk := next(self._chunks, None)) is None:
                self._has_ended = True
            else:
                chunks.append(chunk)
                self.samples += len(chunk)
            if chunks and (self._has_ended or self.samples >= samples or len(chunks[-1]) > 4096):
                for stream in self._streams.values():
                    stream.push(np.concatenate(chunks))
                chunks = []
            if self._has_ended:
                for stream in self._streams.values():
                    stream.finish()

    def _filtered(
        self, position: float, count: int, oversampling: int, clock: float, offset: float, swapped: bool
    ) -> Array:
        """The matched filter's output over `count` symbols. Beyond its ends, the recording keeps its mean."""
        carrier = self._carriers[swapped]
        stream = self._streams[carrier]
        ratio = stream.rate / self.band.symbol_rate
        first, period = math.floor((position - MARGIN) * ratio), ratio * clock
        symbols = scipy.fft.next_fast_len(count + 2 * MARGIN + 1)
        size = int(period) * symbols if period.is_integer() else scipy.fft.next_fast_len(math.ceil(period * symbols))
        self._pull((first + size) * self.sample_rate / stream.rate + stream.delay)
        samples, peak = stream.take(first, size)
        if frequency := carrier + (-offset if swapped else offset):
            samples *= tone(-frequency / stream.rate, size, first)

        response = _response(size / period, self.band.roll_off, (size - 1) // 2)
        edge, spectrum = len(response) // 2, scipy.fft.fft(samples, norm="forward", overwrite_x=True)
        lines = np.concatenate([spectrum[size - edge :], spectrum[: edge + 1]]) * response
        lines *= tone((position * ratio - first) / size, len(lines), -edge)
        if period.is_integer():
            folded = np.zeros(symbols * oversampling, np.complex64)
            folded[: edge + 1] = lines[edge:]
            folded[len(folded) - edge :] += lines[:edge]
            output = scipy.fft.ifft(folded, norm="forward", overwrite_x=True)[: count * oversampling]
        else:
            output = _chirp_z(lines, period / oversampling / size, count * oversampling)
        output = output.astype(complex) * (peak * 2**0.5 if self.real else peak)
        return output.conj() if swapped else output


def _is_signal(signal: object) -> bool:
    if isinstance(signal, list | tuple):
        return bool(signal) and all(isinstance(chunk, np.ndarray) for chunk in signal)
    return isinstance(signal, Iterable) and not isinstance(signal, str | bytes | Mapping)


@functools.lru_cache(maxsize=8)
def _response(bins: float, roll_off: float, most: int) -> Array:
    """The matched filter at the lines that it passes, with so many `bins` in the symbol rate."""
    edge = min(math.ceil((1 + roll_off) / 2 * bins) - 1, most)
    into_edge = (np.abs(np.arange(-edge, edge + 1) / bins) - (1 - roll_off) / 2) / roll_off
    return np.cos(np.pi / 2 * np.clip(into_edge, 0, 1)).astype(np.float32)


def _chirp_z(lines: Array, step: float, count: int) -> Array:
    """The sum of spectral lines, centred on 0 Hz, at `count` instants that are `step` of their period apart.

    This is Bluestein's convolution. scipy's `zoom_fft` takes longer to set up, for each new step, than all of a read.
    """
    edge, size = len(lines) // 2, scipy.fft.next_fast_len(len(lines) + count)
    chirp = phasor(step / 2 * np.square(np.arange(-edge, count + edge + 1, dtype=float)))
    spectrum = scipy.fft.fft(lines * chirp[: len(lines)], size) * scipy.fft.fft(chirp[:-1].conj(), size)
    return scipy.fft.ifft(spectrum, overwrite_x=True)[2 * edge :][:count] * chirp[edge:][:count]


class _Stream:
    """The samples that are held of the band around one carrier. Decimation aliases it, and mixing comes later."""

    def __init__(self, band: Passband, carrier: float, rate: float) -> None:
        self.stages: list[_Decimator] = []
        self.rate, self.delay = rate, 1.0  # The delay is how far the filters look ahead, in samples of the recording.
        width = band.bandwidth + 2 * WIDEST_OFFSET * band.symbol_rate
        while (factor := min(int(self.rate / band.symbol_rate / LEAST_OVERSAMPLING), MOST_DECIMATION)) > 1:
            self.stages.append(_Decimator(factor, carrier / self.rate, width / self.rate))
            self.delay += (self.stages[-1].reach + 1) * rate / self.rate
            self.rate /= factor
        self.pieces: deque[Array] = deque()
        self.first = self.end = 0

    def push(self, chunk: Array, from_stage: int = 0) -> None:
        for stage in self.stages[from_stage:]:
            chunk = stage.push(chunk)
        self.pieces.append(chunk)
        self.end += len(chunk)

    def finish(self) -> None:
        for index, stage in enumerate(self.stages):
            self.push(np.repeat(stage.held[-1:], stage.reach), index)

    def release(self, index: float) -> None:
        while self.pieces and self.first + len(self.pieces[0]) <= index:
            self.first += len(self.pieces.popleft())

    def take(self, first: int, count: int) -> tuple[Array, float]:
        """A copy of these samples, divided by their peak so that no level overflows an FFT, and that peak."""
        if max(first, 0) < self.first:
            raise InputError("this part of the signal has been released: read it before `release` or a later search")
        parts, start = [np.empty(0, np.complex64)], self.first
        for piece in self.pieces:
            parts.append(piece[max(first - start, 0) : max(first + count - start, 0)])
            start += len(piece)
        present = np.concatenate(parts)
        peak = float(np.clip(np.abs(present.view(present.real.dtype)).max(initial=0), 1e-37, 1e37))
        present = (present * (1 / peak)).astype(np.complex64, copy=False)
        if len(present) == count:
            return present, peak
        # With zeros, a receiver's DC offset would end in a step.
        samples = np.full(count, present.mean() if len(present) else 0, np.complex64)
        samples[max(-first, 0) :][: len(present)] = present
        return samples, peak


class _Decimator:
    """A band-pass filter without delay, of which every `factor`th output is kept. Frequencies are cycles a sample."""

    def __init__(self, factor: int, centre: float, width: float) -> None:
        from scipy.signal import firwin, kaiserord  # It takes long to import, and most commands need none of it.

        length, beta = kaiserord(STOPBAND_DB, 2 * (1 / factor - width))
        self.factor, self.reach = factor, factor * math.ceil(length / 2 / factor)
        lowpass = firwin(2 * self.reach + 1, 1 / factor, window=("kaiser", beta))
        self.taps = lowpass * np.exp(2j * np.pi * centre * np.arange(-self.reach, self.reach + 1))
        self.held = np.empty(0, complex)

    def push(self, chunk: Array) -> Array:
        from scipy.signal import upfirdn

        self.held = np.concatenate([self.held if len(self.held) else np.repeat(chunk[:1], self.reach), chunk])
        count = (len(self.held) - len(self.taps)) // self.factor + 1
        if count < 1:
            return chunk[:0]
        output = upfirdn(self.taps, self.held, down=self.factor)[2 * self.reach // self.factor :][:count]
        self.held = self.held[count * self.factor :].copy()
        return output
