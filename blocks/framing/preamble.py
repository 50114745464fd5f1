"""Training that changes from frame to frame, as under a long code, and so travels on a wire."""

from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.fir import convolve
from turbograph.blocks.shapes import spread

Training = Annotated[tg.Samples, tg.Aside()]
"""Known chips, (streams, length) or (..., streams, length)."""


class Preamble(tg.Block):
    """Prepends training to a signal.

    The training is an input, so it may change from frame to frame, as it does under a long spreading code. For fixed
    training, use `Framer`.

    Inputs:
        signal: The data symbols or chips, (..., streams, time).
        training: The known symbols or chips, (streams, length) or (..., streams, length).

    Outputs:
        signal: The training followed by the data, (..., streams, length + time).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Preamble()([[3, 4]], training=[[1]]).real
        array([[1., 3., 4.]], dtype=float32)
    """

    def compute(self, signal: tg.Samples, training: Training) -> tg.Samples:
        if signal.ndim < 2 or training.shape[-2:-1] != signal.shape[-2:-1]:
            raise tg.InputError(
                f"the signal and the training are both (..., streams, time), not {signal.shape} and {training.shape}"
            )
        return np.concatenate([spread("training", training, signal.shape[:-2], axes=2), signal], axis=-1)


class PreambleCanceller(tg.Block):
    r"""Removes a `Preamble` from received samples, and cancels its interference with the data.

    With the training $t_s$ of stream $s$, which has the length $T$ and is zero afterwards, branch $r$ gives

    $$
    z_r[k] = y_r[T + k] - \sum_s \sum_{w=0}^{W-1} h_{r,s}[w] \, t_s[T + k - w].
    $$

    Source: Tüchler, Singer and Koetter, "Minimum mean squared error equalization using a priori information" (2002),
    whose interference cancellation this is for symbols that are known exactly.

    Inputs:
        samples: The received signal $y$, (..., branches, time).
        taps: The channel, (..., branches, streams, W).
        training: The known symbols or chips, (streams, T) or (..., streams, T).

    Outputs:
        samples: The data's samples $z$, (..., branches, time - T).

    Examples:
        >>> from turbograph import blocks as tb
        >>> received = [[2, 2, 0.5]]  # The training symbol 2 precedes the data symbol 1.
        >>> tb.PreambleCanceller()(received, taps=[[[1, 0.5]]], training=[[2]]).real
        array([[1. , 0.5]], dtype=float32)
    """

    def compute(self, samples: tg.Samples, taps: tg.Taps, training: Training) -> tg.Samples:
        if min(samples.ndim, training.ndim) < 2 or taps.shape[-3:-1] != (samples.shape[-2], training.shape[-2]):
            raise tg.InputError(
                "the samples are (..., branches, time), the taps (..., branches, streams, delay) and the training "
                f"(..., streams, time), but they are shaped {samples.shape}, {taps.shape} and {training.shape}"
            )
        leading, length, span = samples.shape[:-2], training.shape[-1], taps.shape[-1]
        if samples.shape[-1] < length + span:
            raise tg.InputError(
                f"{samples.shape[-1]} samples hold no data after {length} of training and the channel's tail"
            )
        last = spread("training", training[..., -span:], leading, axes=2)
        replica = convolve(last, spread("taps", taps, leading, axes=3), last.shape[-1] + span - 1)
        data = samples[..., length:].copy()
        data[..., : span - 1] -= replica[..., last.shape[-1] :]
        return data
