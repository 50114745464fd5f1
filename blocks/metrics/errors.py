"""Error rates of bits and frames, and the error of a channel estimate."""

from typing import NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.shapes import require_shape
from turbograph.engine.messages import Array


class Errors(NamedTuple):
    ber: tg.Tally
    fer: tg.Tally


def frame_sums(values: Array, kept: int = 1) -> Array:
    """Sums over all but the first `kept` axes. A bare row is one frame."""
    return values.reshape(*values.shape[: min(kept, values.ndim - 1)], -1).sum(axis=-1)


class ErrorRate(tg.Block):
    r"""Counts bit errors and frame errors, for the BER and the FER.

    A frame is in error if any of its bits is. If frame $f$ of $F$ has $e_f$ errors among its $n$ bits,

    $$
    \mathrm{BER} = \frac{1}{F n} \sum_f e_f, \quad \mathrm{FER} = \frac{1}{F} \sum_f \min(e_f, 1).
    $$

    Each output is a `Tally`, whose rate is `total.sum() / weight.sum()`.

    Source: Jeruchim, "Techniques for estimating the bit error rate in the simulation of digital communication systems"
    (1984).

    Args:
        per_user: Whether to count for each user separately. The users are then the inputs' second axis.

    Inputs:
        bits: The transmitted bits, (frames, [users,] ..., n). A single row is one frame.
        decided: Bits, or LLRs of which a negative one means 1, shaped like `bits`.

    Outputs:
        ber: The numbers of bit errors and of bits, (frames,) or (frames, users).
        fer: The numbers of frame errors and of frames, shaped like `ber`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> ber = tb.ErrorRate()([[0, 1, 1], [0, 0, 1]], [[2.0, -1.0, 0.5], [1.0, 3.0, -2.0]]).ber
        >>> ber.total, ber.weight
        (array([1, 0]), array([3, 3]))
    """

    per_user: bool = False

    def compute(self, bits: tg.Bits, decided: tg.LLR | tg.Bits) -> Errors:
        require_shape("decided", decided, bits.shape, "these bits")
        if self.per_user and bits.ndim < 3:
            raise tg.InputError(f"with per_user=True the bits must be shaped (frames, users, time), got {bits.shape}")
        wrong = (decided < 0 if decided.dtype.kind == "f" else decided.view(bool)) != bits.view(bool)
        errors = np.asarray(frame_sums(np.bitwise_count(np.packbits(wrong, axis=-1)), 1 + self.per_user), np.int64)
        ones = np.ones_like(errors)
        return Errors(tg.Tally(errors, ones * (bits.size // errors.size)), tg.Tally(np.minimum(errors, 1), ones))


class ChannelError(NamedTuple):
    channel_mse: tg.Tally


class ChannelMSE(tg.Block):
    r"""Measures the normalized mean squared error of a channel estimate.

    It is a ratio of sums over all frames, blocks and antennas, and not a mean of ratios:

    $$
    \mathrm{MSE} = \frac{\sum \| \hat{h} - h \|^2}{\sum \| h \|^2}.
    $$

    Time-varying taps are (frames, blocks x steps, ..., W). If one input has fewer steps, each of them is held for the
    corresponding steps of the other.

    Source: Kay, "Fundamentals of Statistical Signal Processing: Estimation Theory" (1993), for the MSE criterion.

    Args:
        per_user: Whether to measure each user separately. The inputs are then (frames, ..., users, W).

    Inputs:
        taps: The true channel $h$, (frames, ..., W).
        estimate: Its estimate $\hat{h}$, shaped like `taps`.

    Outputs:
        channel_mse: A `Tally` of the squared error and the channel's energy, (frames,) or (frames, users).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tally = tb.ChannelMSE()(taps=[[2, 0]], estimate=[[2, 1]]).channel_mse
        >>> float(tally.total.sum() / tally.weight.sum())
        0.25
    """

    per_user: bool = False

    def compute(self, taps: tg.Taps, estimate: tg.Taps) -> ChannelError:
        if taps.ndim == estimate.ndim > 2 + self.per_user and taps.shape[1] != estimate.shape[1]:
            fewer, more = sorted([taps.shape[1], estimate.shape[1]])
            if not more % fewer:
                taps, estimate = (p if p.shape[1] == more else p.repeat(more // fewer, 1) for p in (taps, estimate))
        require_shape("estimate", estimate, taps.shape, "these taps")
        if self.per_user and taps.ndim < 3:
            raise tg.InputError(f"with per_user=True the taps must be shaped (frames, ..., users, W), got {taps.shape}")
        parts = [np.moveaxis(part, -2, 1) if self.per_user else part for part in (estimate - taps, taps)]
        error, energy = (frame_sums(np.square(np.abs(part), dtype=float), 1 + self.per_user) for part in parts)
        return ChannelError(tg.Tally(error, energy))
