"""Finds preambles in a stream of samples."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import binom, gammaincc

from turbograph.blocks.shapes import number_list
from turbograph.blocks.synchronization.detection import MAX_SPAN, Detection
from turbograph.blocks.synchronization.front_end import WIDEST_OFFSET, FrontEnd
from turbograph.blocks.synchronization.passband import tone
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number

LEAST_PREAMBLE, MAX_PREAMBLE = 32, 2048
COMB = 3 / 8  # The cycles by which neighbouring offsets differ over the preamble. Half way between, 0.5 dB is lost.
PATH = 2.0  # Relative to the noise's power: what a lag must exceed to count as a path.
TAPER = 128  # Symbols at each end of a block. Without it, a strong tone would leak all over the spectrum.
BANDS = 32  # That the whitening treats apart.
LINE = 6.0  # Of its band's level: the power to which a spectral line is limited.
ROUNDING = 1e-5  # Of a block's mean power: what the FFTs leave in digital silence.
PLAIN = 0.15  # The share of the energy that one path must explain, for a preamble to need no search.
GROUP = 16  # Offsets that are tried together, within the processor's cache.


class _Block(NamedTuple):
    """One stretch of the search, with a row for the normal spectrum and maybe one for the mirrored."""

    whitened: list[Array]
    metric: Array
    """For the window that ends at each lag, the best of all offsets."""


class PreambleSearch:
    r"""Finds known symbols in a `FrontEnd`, at any carrier offset, and in a normal or a mirrored spectrum.

    The signal is whitened, which also limits steady tones, and correlated with the preamble $s$ at a comb of offsets.
    Each lag is normalized by the energy that it has seen, and the lags that stand out are summed over the channel:

    $$
    \Lambda = \sum_{l = 0}^{span - 1} \max(\rho_l - 2, 0), \qquad
    \rho_l = \frac{|\sum_n s_n^* y_{n + l}|^2}{\sum_n |s_n|^2 |y_{n + l}|^2}.
    $$

    This approximates the log-likelihood ratio for a few Rayleigh paths at unknown delays. Without a preamble each
    $\rho_l$ is nearly exponential with mean 1, at any level and in any spectrum: the false-alarm rate is constant.

    Source: Kay, "Fundamentals of Statistical Signal Processing: Detection Theory" (1998), chapters 7 and 9.

    Args:
        known: The preamble, of 32 to 2048 symbols, with 0 for any that is unknown.
        span: The symbol periods over which paths are summed.
        max_offset: The largest carrier frequency offset, in Hz, up to a quarter of the symbol rate.
        false_alarm: The probability of a detection in noise, at most, for each lag and offset that is tried.
        swapped: Whether to search the mirrored spectrum too.

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import FrontEnd, Passband, PreambleSearch
        >>> known = np.random.default_rng(0).choice([1, 1j, -1, -1j], 256)
        >>> signal = np.concatenate(list(Passband(2400, 0.35, 1850).modulate(known, 11025)))
        >>> front = FrontEnd(Passband(2400, 0.35, 1800), signal.conj(), 11025)
        >>> found = PreambleSearch(known, span=12, max_offset=90).find(front)
        >>> round(found.position), round(found.offset), found.swapped
        (16, 50, True)
    """

    def __init__(
        self, known: ArrayLike, span: int, max_offset: float, *, false_alarm: float = 1e-7, swapped: bool = True
    ) -> None:
        known = number_list("known", known)
        require_count("the number of known symbols", int(np.count_nonzero(known)), least=LEAST_PREAMBLE)
        require_count("the length of the preamble", len(known), limit=MAX_PREAMBLE)
        if not isinstance(swapped, bool):
            raise InputError(f"swapped must be True or False, got {swapped!r:.60}")
        self._known, self._swapped = (known / np.abs(known).max()).astype(np.complex64), swapped
        self._span = require_count("span", span, limit=MAX_SPAN)
        self._max_offset = require_number("max_offset", max_offset, 0)
        self._threshold = _threshold(self._span, require_number("false_alarm", false_alarm, 1e-30, 1e-2))
        self._size = max(4096, 1 << (4 * len(known) - 1).bit_length())
        self._hop = self._size - len(known) - self._span - 2 * TAPER
        weights = np.square(np.abs(self._known))
        self._template = scipy.fft.fft(self._known, self._size).conj()
        self._weights = scipy.fft.rfft(weights, self._size).conj()
        self._is_real = bool(abs(self._known @ self._known) > 0.99 * weights.sum())

    def find(self, front: FrontEnd, start: float = 0.0, *, stop: float | None = None) -> Detection | None:
        """The first preamble with a path from this position on, or None if the recording's end or `stop` comes first.

        Of detections that overlap, the best is taken. All that the search has passed is released. To go on after
        a frame, start a `span` before its end; and after a false alarm, a `span` after its position.
        """
        if not isinstance(front, FrontEnd):
            raise InputError(f"front must be a FrontEnd, got {type(front).__name__}")
        require_number("max_offset", self._max_offset, 0, WIDEST_OFFSET * front.band.symbol_rate)
        lag = max(math.ceil(require_number("start", start, -1e15, 1e15)), 0)
        end = math.ceil(1e15 if stop is None else require_number("stop", stop, -1e15, 1e15))
        while lag < end and front._length(lag) >= lag:
            front.release(lag)
            metric = self._metric(front, lag, min(self._hop - lag % self._hop, end - lag)).max(axis=0)
            if (above := np.flatnonzero(metric > self._threshold)).size:
                return self._peak(front, lag + int(above[0]))
            lag += len(metric)
        return None

    def _again(self, last: Detection, period: int) -> Detection | None:
        """The preamble `period` symbols after the last, if it is plainly there, with about its timing and offset."""
        length, rate, position = len(self._known), last.front.band.symbol_rate, last.at(period) - 1
        samples = last.front._filtered(position, length + 2, 1, 1.0, 0.0, last.swapped)
        samples = (samples - samples.mean()) / (np.abs(samples).max() + 1e-300)
        offsets = np.clip(last.offset / rate + COMB / length * np.arange(-2, 3) / 2, -WIDEST_OFFSET, WIDEST_OFFSET)
        power = np.square(np.abs(sliding_window_view(samples, length) @ (self._known * tone(offsets, length)).conj().T))
        lag, tooth = divmod(int(power.argmax()), len(offsets))
        score = float(power.max() / (np.vdot(samples, samples).real * np.vdot(self._known, self._known).real + 1e-300))
        if score < PLAIN or tooth in (0, len(offsets) - 1):
            return None
        return dataclasses.replace(last, position=position + lag, offset=float(offsets[tooth] * rate), score=score)

    def _peak(self, front: FrontEnd, lag: int) -> Detection:
        """Climbs to the best window within a preamble's length, since a preamble that repeats has high sidelobes."""
        while True:
            metric = self._metric(front, lag, max(len(self._known) - self._span, self._span))
            row, ahead = map(int, np.unravel_index(metric.argmax(), metric.shape))
            if not ahead:
                break
            lag += ahead
        number, end = divmod(lag, self._hop)
        whitened = self._block(front, number).whitened[row][TAPER + end + 1 :]
        windows = sliding_window_view(whitened, len(self._known))[: self._span]
        rate, size = front.band.symbol_rate, 8 * scipy.fft.next_fast_len(len(self._known))
        offsets = scipy.fft.fftfreq(size, 1 / rate)
        allowed = np.abs(offsets) <= self._max_offset + rate / size
        energy = np.square(np.abs(windows)) @ np.square(np.abs(self._known))
        power = np.square(np.abs(scipy.fft.fft(windows * self._known.conj(), size)[:, allowed]))
        power = np.maximum(power / (energy.max() + 1e-30) - PATH, 0)
        best = power.sum(axis=0).argmax()
        offset, mirrored = float(offsets[allowed][best]), 0 if front.real else 2 * front.band.carrier
        return Detection(
            front,
            position=float(lag - self._span + 1 + power[:, best].argmax()),
            offset=offset,
            swapped=bool(row),
            score=float(metric[row, 0] / np.count_nonzero(self._known)),
            ambiguous=bool(
                self._swapped and self._is_real and abs(mirrored + offset) <= np.abs(offsets[allowed]).max()
            ),
        )

    def _metric(self, front: FrontEnd, lag: int, count: int) -> Array:
        """For the windows that end at so many lags from this one on."""
        numbers = range(lag // self._hop, (lag + count - 1) // self._hop + 1)
        return np.hstack([self._block(front, number).metric for number in numbers])[:, lag % self._hop :][:, :count]

    def _block(self, front: FrontEnd, number: int) -> _Block:
        """Blocks lie on a fixed grid, so that no result depends on where a search starts. The last few are kept."""
        kept = front._searched
        if not isinstance(block := kept.get((self, number)), _Block):
            block = kept[self, number] = self._correlated(front, number * self._hop - self._span - TAPER)
            if len(kept) > 8:
                del kept[next(iter(kept))]
        return block

    def _correlated(self, front: FrontEnd, position: int) -> _Block:
        rows = [self._prepared(front._filtered(position, self._size, 1, 1.0, 0.0, False))]
        if self._swapped and len(front._streams) > 1:
            rows.append(self._prepared(front._filtered(position, self._size, 1, 1.0, 0.0, True)))
        elif self._swapped and not self._is_real:
            whitened, spectrum, scale = rows[0]
            rows.append((whitened.conj(), np.roll(spectrum[::-1], 1).conj(), scale))
        lags = slice(TAPER + 1, TAPER + self._span + self._hop)
        step = int(COMB * self._size / len(self._known))
        reach = step * math.ceil(self._max_offset / front.band.symbol_rate * self._size / step - 1 / 2)
        metric = np.zeros((len(rows), self._hop), np.float32)
        for (_, spectrum, scale), best in zip(rows, metric, strict=True):
            shifted = sliding_window_view(
                np.concatenate([spectrum[self._size - reach :], spectrum, spectrum[:reach]]), self._size
            )[::step]
            for group in np.array_split(shifted, -(-len(shifted) // GROUP)):
                power = np.abs(scipy.fft.ifft(group * self._template, overwrite_x=True)[:, lags])
                power *= power
                power *= scale[lags]
                np.maximum(best, _running_sums(np.maximum(power, PATH, out=power), self._span).max(axis=0), out=best)
        return _Block([row[0] for row in rows], metric - PATH * self._span)

    def _prepared(self, samples: Array) -> tuple[Array, Array, Array]:
        """The whitened block, its spectrum, and what normalizes each lag."""
        samples = samples - samples.mean()
        samples = (samples * (1 / (np.abs(samples.view(float)).max() + 1e-300))).astype(np.complex64)
        samples[:TAPER] *= _ramp()
        samples[-TAPER:] *= _ramp()[::-1]
        bands = scipy.fft.fft(samples).reshape(BANDS, -1)
        power, middle = np.square(np.abs(bands)), bands.shape[1] // 2
        levels = np.sort(power)[:, middle, None] / math.log(2) + 1e-12  # The median, which a tone does not raise.
        spectrum = (bands * (1 / np.sqrt(np.maximum(levels, power / LINE)))).ravel()
        whitened = scipy.fft.ifft(spectrum)
        # The whitening rings into the silence beside a signal. That is not white, and the samples could not cause it.
        powers = np.square(np.abs([whitened, samples - np.roll(samples, 1)]))
        energy, changes = np.abs(scipy.fft.irfft(scipy.fft.rfft(powers) * self._weights))
        energy += ROUNDING * energy.mean() + 1e-30
        return whitened, spectrum, np.minimum(2 * changes / np.median(levels) / energy, 1) / energy


@functools.cache
def _ramp() -> Array:
    return np.square(np.sin(np.pi / 2 * (np.arange(TAPER) + 0.5) / TAPER)).astype(np.float32)


def _running_sums(values: Array, count: int) -> Array:
    """The sums of `count` neighbours in each row, by doubling. A cumulative sum would lose the digits of float32."""
    if count == 1:
        return values
    halves = _running_sums(values, count // 2)
    sums = halves[:, : -(count // 2)] + halves[:, count // 2 :]
    return sums[:, :-1] + values[:, count - 1 :] if count % 2 else sums


def _threshold(span: int, false_alarm: float) -> float:
    """In noise a binomial number of lags exceed `PATH`, each by an exponential amount, which sum to a gamma variate."""
    paths, chance, levels = np.arange(1, span + 1), math.exp(-PATH), np.arange(0, 250, 0.1)
    weights = binom(span, paths) * chance**paths * (1 - chance) ** (span - paths)
    return float(levels[np.argmax(gammaincc(paths, levels[:, None]) @ weights < false_alarm)])
