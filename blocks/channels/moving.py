"""A time-varying channel, whose taps change in steps within a block."""

from dataclasses import field
from typing import NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.fir import convolve
from turbograph.engine.messages import Array


class Convolved(NamedTuple):
    samples: tg.Samples
    mean_taps: tg.Taps  # One set for each block, which is all that a block-fading receiver can know.


def tap_steps(sets: tuple[int, ...], leading: tuple[int, ...], length: int | None = None) -> int:
    """The steps in each of the blocks `leading`, (..., blocks), whose taps have the leading axes `sets`.

    Taps that do not have the form (..., blocks steps) count as one step. The steps must divide a block's `length`.
    """
    blocks = leading[-1] if leading else 1
    if len(sets) != max(len(leading), 1) or sets[:-1] != leading[:-1] or sets[-1] <= blocks:
        return 1
    steps, spare = divmod(sets[-1], blocks)
    if spare or (length or 0) % steps:
        each = f" of {length} symbols" if length else ""
        raise tg.InputError(
            f"{sets[-1]} sets of taps do not cut {blocks} block{'s' * (blocks > 1)}{each} into equal steps: moving "
            "taps are (..., blocks x steps, delay), where steps divides the symbols of a block"
        )
    return steps


def require_fixed(sets: tuple[int, ...], leading: tuple[int, ...], reason: str) -> None:
    """Refuse taps that move within a block. The shapes are those of `tap_steps`."""
    if leading and not (sets and sets[-1] % leading[-1]) and (steps := tap_steps(sets, leading)) > 1:
        raise tg.InputError(
            f"these taps change {steps} times in a block, but {reason}. With one antenna, the equalizers window, "
            "block, ep and map take moving taps"
        )


class MovingFIR(tg.Block):
    r"""Passes a signal through a time-varying channel, whose taps change in equal steps within each block.

    Each value of the signal is convolved with the taps $h^{(i)}$ of the step $i$ in which it is sent. If a step lasts
    $S$ symbols,

    $$
    y[k] = \sum_m h^{(\lfloor m / S \rfloor)}[k - m] \, x[m].
    $$

    Source: Bello, "Characterization of randomly time-variant linear channels" (1963).

    Args:
        tail: Whether to keep the last W - 1 samples, as in `FIR`.

    Inputs:
        signal: The transmitted signal, (..., blocks, n).
        taps: The taps of each step, (..., blocks x steps, [branches,] W). The number of steps must divide n.

    Outputs:
        samples: The noiseless received signal, (..., blocks, [branches,] n + W - 1), or n samples without the tail.
        mean_taps: The mean of the taps over each block, (..., blocks, [branches,] W).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.MovingFIR()([[1, 1]], taps=[[1, 0.5], [2, 1]]).samples.real
        array([[1. , 2.5, 1. ]], dtype=float32)
    """

    tail: bool = field(default=True, kw_only=True)

    def compute(self, signal: tg.Samples, taps: tg.Taps) -> Convolved:
        axis = signal.ndim - 2
        if axis < 0 or taps.ndim - signal.ndim not in (0, 1) or taps.shape[:axis] != signal.shape[:axis]:
            raise tg.InputError(
                "the signal is (..., blocks, time) and the taps are (..., blocks steps, [branches,] delay), "
                f"but they are shaped {signal.shape} and {taps.shape}"
            )
        *leading, blocks, length = signal.shape
        steps, spare = divmod(taps.shape[axis], blocks)
        if spare or length % steps:
            raise tg.InputError(
                f"{taps.shape[axis]} sets of taps do not cut {blocks} blocks of length {length} into equal steps"
            )
        hop, span = length // steps, taps.shape[-1]
        links = taps.reshape(*leading, blocks, steps, -1, 1, span)
        pieces = signal.reshape(*leading, blocks, steps, 1, hop)
        if steps > 1 and hop < span:  # Few long sums, where `convolve` would leave many short ones.
            samples = _delay_by_delay(pieces, links[..., 0, :])
        else:
            samples = _overlapped(convolve(pieces, links, hop + span - 1), hop)
        branches = taps.shape[axis + 1 : -1]
        return Convolved(
            samples.reshape(*leading, blocks, *branches, -1)[..., : None if self.tail else length],
            taps.reshape(*leading, blocks, steps, *branches, span).mean(axis=axis + 1),
        )


def _delay_by_delay(pieces: Array, taps: Array) -> Array:
    """The samples (..., branches, time) of a signal (..., steps, 1, hop) through taps (..., steps, branches, W)."""
    (*leading, steps, branches, span), hop = taps.shape, pieces.shape[-1]
    total = np.zeros((*leading, branches, steps * hop + span - 1), np.complex64)
    for block in np.ndindex(*leading):  # A block's taps stay in the cache for all delays.
        products = taps[block].transpose(2, 1, 0)[..., None] * pieces[block][:, 0]
        for delay, product in enumerate(products.reshape(span, branches, -1)):
            total[block][:, delay : delay + steps * hop] += product
    return total


def _overlapped(pieces: Array, hop: int) -> Array:
    """The sum (..., branches, time) of pieces (..., steps, branches, length) that start `hop` apart."""
    *leading, steps, branches, length = pieces.shape
    if steps == 1:
        return pieces[..., 0, :, :]
    total = np.zeros((*leading, branches, (steps - 1) * hop + length), np.complex64)
    for step in range(steps):
        total[..., step * hop : step * hop + length] += pieces[..., step, :, :]
    return total
