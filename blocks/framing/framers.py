"""Puts data into bursts and bursts into a stream, and takes them out again."""

import math
from dataclasses import field

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.fir import convolve
from turbograph.blocks.channels.moving import tap_steps
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.framing.burst import BurstBlock, BurstFormat
from turbograph.blocks.shapes import number_list, sample_levels, spread
from turbograph.engine.messages import Array
from turbograph.errors import require_count


class Framer(BurstBlock):
    """Builds bursts from data symbols, by inserting the training and appending the guard interval.

    Args:
        burst: The layout of the bursts, a `BurstFormat`.

    Inputs:
        symbols: The data, (..., blocks, [streams,] data), or (..., blocks, 2, [streams,] data / 2) with a midamble.

    Outputs:
        bursts: The transmitted signal, (..., blocks, [streams,] training + data + guard).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Framer(tb.BurstFormat.of([[9], 1, [8], 1], guard=1))([[1, 2]]).real
        array([[9., 1., 8., 2., 0.]], dtype=float32)
    """

    def compute(self, symbols: tg.Symbols) -> tg.Samples:
        burst, length = self.burst, self.burst.field_length
        self._require_bursts("symbols", symbols, length, length, burst._inner)
        return burst._placed(symbols, burst._pilots)


class Deframer(BurstBlock):
    r"""Cancels the known symbols in received bursts, and keeps the samples that an equalizer needs.

    Let $t$ be the burst with zeros in place of its data. From the first data symbol to the end of the channel's
    response to the last, the output is

    $$
    z[k] = y[k] - \sum_{w=0}^{W-1} h[w] \, t[k - w].
    $$

    If the data's response reaches into the next burst, the known symbols at its start are cancelled too, with that
    burst's taps.

    Source: Tüchler, Singer and Koetter, "Minimum mean squared error equalization using a priori information" (2002),
    whose interference cancellation this is for symbols that are known exactly.

    Args:
        burst: The layout of the bursts, a `BurstFormat`.
        filler: The symbol that replaces each probe among the data, as if it had been sent instead. See `Probes`.

    Inputs:
        samples: The received bursts $y$, (..., blocks, time), or (..., blocks, branches, time) with streams.
        taps: The channel, (..., blocks, W), or (..., blocks, branches, streams, W). Time-varying taps have blocks x
            steps in place of blocks, where the steps divide the burst's length. `DataTaps` cuts them for the equalizer.

    Outputs:
        samples: $z$, (..., blocks, [branches,] data + probes + W - 1), or with a midamble
            (..., blocks, 2, [branches,] data / 2 + W - 1).

    Examples:
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat([2], data=1, guard=1)  # The training symbol 2 precedes the data symbol 1.
        >>> tb.Deframer(burst)([[2, 2, 0.5]], taps=[1, 0.5]).real
        array([[1. , 0.5]], dtype=float32)
    """

    filler: complex | float = field(default=0, kw_only=True)

    def check(self) -> None:
        super().check()
        number_list("filler", [self.filler])

    def compute(self, samples: tg.Samples, taps: tg.Taps) -> tg.Samples:
        burst, memory, is_flat = self.burst, taps.shape[-1] - 1, self.burst.streams is None
        overhang = _overhang(burst, memory)
        if overhang and samples.shape[-1] < burst.length + overhang:
            raise tg.InputError(
                f"with less than a guard of {memory}, each burst needs the {overhang} samples after it too, in which "
                "the channel's response ends: cut the bursts from the stream with BurstSlicer"
            )
        self._require_bursts("samples", samples, burst._fields[-1][1] + memory, inner=() if is_flat else (None,))
        links, samples = _in_steps(burst, samples, taps), samples[..., None, :] if is_flat else samples
        self._require_guard(samples, memory, overhang)

        known, hop = np.atleast_2d(burst._known), burst.length // links.shape[-4]
        data = np.stack([samples[..., start : stop + memory] for start, stop in burst._fields], -3)
        for field_samples, (start, stop) in zip(np.moveaxis(data, -3, 0), burst._fields, strict=True):
            first = max(start - memory, 0)
            _cancel(field_samples, known[:, first:start], links, hop, first, first - start)
            _cancel(field_samples, known[:, stop : stop + memory], links, hop, stop, stop - start)
            if burst.probes:
                inside = known[:, start:stop].copy()
                inside[:, burst.probes] -= self.filler
                _cancel(field_samples, inside, links, hop, start, 0)
        if overhang:
            heads = links[..., : -(-overhang // hop), :, :, :]
            held = np.broadcast_to(links[..., -1:, -1:, :, :, :] * burst.continues, heads[..., :1, :, :, :, :].shape)
            following = np.concatenate([heads[..., 1:, :, :, :, :], held], axis=-5)
            _cancel(data[..., -1, :, :], known[:, :overhang], following, hop, 0, data.shape[-1] - overhang)
        data = data if burst.midamble else data[..., 0, :, :]
        return data[..., 0, :] if is_flat else data

    def _require_guard(self, samples: Array, memory: int, overhang: int) -> None:
        """Bursts that are cut from one stream share samples, which shows whether the guard is as stated."""
        burst = self.burst
        start, count = (burst.length, overhang) if overhang else (burst.length - burst.guard, min(burst.guard, memory))
        ends, heads = samples[..., :-1, :, start : start + count], samples[..., 1:, :, :count]
        if not (ends.size and ends.shape == heads.shape):
            return
        if overhang and not np.array_equal(ends, heads):
            raise tg.InputError(
                f"the bursts do not overlap as those of BurstSlicer do: if silence follows each, state guard={memory}"
            )
        if (
            not overhang
            and count > 1
            and ends.flat[0] == heads.flat[0]
            and np.ptp(ends)
            and np.array_equal(ends, heads)
        ):
            raise tg.InputError("each burst's guard holds the start of the next burst, not silence: state guard=0")


class DataTaps(BurstBlock):
    """Selects the time-varying taps that belong to the samples of `Deframer`, for the equalizer.

    It keeps the steps in which data are sent, and shortens the steps if the data start or end within one. Taps that are
    constant in each burst are returned unchanged.

    Args:
        burst: The layout of the bursts, a `BurstFormat`.

    Inputs:
        samples: The received bursts, (..., blocks, [branches,] time). Only their shape is used.
        taps: The channel as `Deframer` takes it, (..., blocks x steps, [branches, streams,] W).

    Outputs:
        taps: The data's steps in the same form, or (..., blocks, 2 x steps, [branches, streams,] W) with a midamble.

    Examples:
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat([1, 1], data=2, guard=0)
        >>> tb.DataTaps(burst)([[0, 0, 0, 0]], taps=[[1], [2], [3], [4]]).real
        array([[3.],
               [4.]], dtype=float32)
    """

    def compute(self, samples: tg.Samples, taps: tg.Taps) -> tg.Taps:
        burst = self.burst
        self._require_bursts("samples", samples, 1, inner=(None,) if burst.streams else ())
        links = _in_steps(burst, samples, taps)
        if (hop := burst.length // links.shape[-4]) == burst.length:
            return taps
        shorter = math.gcd(hop, *(end for ends in burst._fields for end in ends))
        cut = links.take(np.concatenate([np.arange(*ends, shorter) for ends in burst._fields]) // hop, axis=-4)
        return cut.reshape(*cut.shape[: -4 if burst.midamble else -5], -1, *taps.shape[-3 if burst.streams else -1 :])


class DataNoise(BurstBlock):
    """Selects the noise variances that belong to the samples of `Deframer`, for the equalizer.

    Args:
        burst: The layout of the bursts, a `BurstFormat`.

    Inputs:
        samples: The received bursts, (..., blocks, [branches,] time). Only their shape is used.
        taps: The channel, (..., W). Only its length is used.
        noise_var: The variance of each sample, shaped like `samples`. One number, or one for each frame or block, is
            returned unchanged.

    Outputs:
        noise_var: The variances, shaped like the output of `Deframer`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat([1], data=1, guard=2)
        >>> tb.DataNoise(burst)([[0, 0, 0, 0]], taps=[1, 0.5], noise_var=[[1, 2, 3, 4]])
        array([[2., 3.]])
    """

    def compute(self, samples: tg.Samples, taps: tg.Taps, noise_var: tg.Values) -> tg.Values:
        burst, memory, inner = self.burst, taps.shape[-1] - 1, (None,) if self.burst.streams else ()
        self._require_bursts("samples", samples, burst._fields[-1][1] + memory, inner=inner)
        if (levels := sample_levels(noise_var, samples.shape)) is None:
            return noise_var
        fields = [levels[..., start : stop + memory] for start, stop in burst._fields]
        return np.stack(fields, axis=-2 - len(inner)) if burst.midamble else fields[0].copy()


def _in_steps(burst: BurstFormat, samples: Array, taps: Array) -> Array:
    """The taps of these bursts as (..., blocks, steps, branches, streams, W)."""
    if burst.streams and taps.shape[-3:-1] != (samples.shape[-2], burst.streams):
        raise tg.InputError(f"taps is shaped {taps.shape}, not (..., {samples.shape[-2]}, {burst.streams}, delay)")
    leading, axes = (samples.shape[:-2], 3) if burst.streams else (samples.shape[:-1], 1)
    steps = tap_steps(taps.shape[:-axes], leading, burst.length)
    links = taps if steps > 1 else spread("taps", taps, leading, axes)
    return links.reshape(*leading, steps, *(1, 1, *taps.shape[-axes:])[-3:])


def _overhang(burst: BurstFormat, memory: int) -> int:
    """How far the response to a burst's data reaches into the next burst, once the data are known to stay apart."""
    if burst.midamble and burst.training_length < memory:
        raise tg.InputError(f"{memory + 1} taps need a midamble of {memory} to keep the data fields apart")
    if burst.guard < memory and burst._fields[0][0] < memory:
        raise tg.InputError(
            f"{memory + 1} taps need a guard of {memory}, or as many known symbols at the start of a burst, to keep "
            f"its data apart from what came before; the bursts have {burst.guard} and {burst._fields[0][0]}"
        )
    return max(burst._fields[-1][1] + memory - burst.length, 0)


def _cancel(samples: Array, known: Array, links: Array, hop: int, sent: int, start: int) -> None:
    """Subtract the response to the `known` symbols (streams, n), through `links` that change every `hop`.

    The first of them is symbol `sent` of its burst, and its response begins at sample `start`.
    """
    if not known.any():
        return
    length = known.shape[-1] + links.shape[-1] - 1
    duration = min(length, samples.shape[-1] - start)
    if links.shape[-4] == 1:
        replica = convolve(np.broadcast_to(known, (*links.shape[:-4], *known.shape)), links[..., 0, :, :, :], duration)
    else:
        replica, places = np.zeros((*samples.shape[:-1], length), np.complex64), np.flatnonzero(known.any(axis=0))
        each = (links.take((sent + places) // hop, axis=-4) * known.T[places, None, :, None]).sum(axis=-2)
        for delay in range(links.shape[-1]):
            replica[..., places + delay] += each[..., delay].swapaxes(-1, -2)
    samples[..., max(start, 0) : start + duration] -= replica[..., max(-start, 0) : duration]


class BurstJoiner(BurstBlock):
    r"""Joins bursts that have passed their channels into one stream, by overlap and add.

    With bursts of length $L$, the stream is $y[k] = \sum_l y_l[k - l L]$, so the tail of each falls into the next.

    Args:
        burst: The layout of the bursts, a `BurstFormat`.

    Inputs:
        bursts: The bursts $y_l$ with their tails, (..., blocks, [branches,] time).

    Outputs:
        stream: Their sum, (..., [branches,] (blocks - 1) x L + time).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.BurstJoiner(tb.BurstFormat([1], data=1, guard=0, blocks=2))([[1, 2, 3], [4, 5, 6]]).real
        array([1., 2., 7., 5., 6.], dtype=float32)
    """

    def compute(self, bursts: tg.Samples) -> tg.Samples:
        burst, time = self.burst, bursts.shape[-1]
        self._require_bursts("bursts", bursts, burst.length, inner=(None,) if burst.streams else ())
        rows = np.moveaxis(bursts, -3 if burst.streams else -2, 0)
        stream = np.zeros((*rows.shape[1:-1], (burst.blocks - 1) * burst.length + time), np.complex64)
        for index, row in enumerate(rows):
            stream[..., index * burst.length : index * burst.length + time] += row
        return stream


class BurstSlicer(BurstBlock):
    """Cuts a received stream into the bursts of a frame.

    If the channel's response to the data lasts beyond the end of a burst, the slices overlap by that many samples.

    Args:
        burst: The layout of the bursts, a `BurstFormat`.
        span: The number of taps of the channel.

    Inputs:
        stream: Samples that start with the frame, (..., [branches,] time). Any after the last slice are dropped.

    Outputs:
        bursts: The slices, (..., blocks, [branches,] length + overlap).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.BurstSlicer(tb.BurstFormat([1], data=1, guard=0, blocks=2), span=2)([1, 2, 7, 5, 6]).real
        array([[1., 2., 7.],
               [7., 5., 6.]], dtype=float32)
    """

    span: int

    def check(self) -> None:
        super().check()
        _overhang(self.burst, require_count("span", self.span, limit=MAX_TAPS) - 1)

    def compute(self, stream: tg.Samples) -> tg.Samples:
        burst, overhang = self.burst, _overhang(self.burst, self.span - 1)
        needed = burst.blocks * burst.length + overhang
        if stream.shape[-1] < needed or (burst.streams and stream.ndim < 2):
            axes = "branches, " if burst.streams else ""
            raise tg.InputError(
                f"stream must be shaped (..., {axes}{needed} or more) for these bursts, got {stream.shape}"
            )
        rows = np.lib.stride_tricks.sliding_window_view(stream[..., :needed], burst.length + overhang, axis=-1)
        return np.array(np.moveaxis(rows[..., :: burst.length, :], -2, -3 if burst.streams else -2), order="C")
