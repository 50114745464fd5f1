"""The channel's convolution."""

import math

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.fir_kernel import convolve_rows
from turbograph.blocks.shapes import spread
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.engine.messages import Array


class FIR(tg.Block):
    r"""Passes a signal through a channel with a finite impulse response.

    With $W$ taps, and zeros before and after the signal, branch $r$ receives the sum over the streams $s$:

    $$
    y_r[k] = \sum_s \sum_{w=0}^{W-1} h_{r,s}[w] \, x_s[k - w].
    $$

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        tail: Whether to keep the last W - 1 samples. A burst that ends in a guard interval does not need them.
        mimo: Whether there are axes of streams and branches. Without them, each row is convolved by itself.

    Inputs:
        signal: The transmitted signal, (..., n), or (..., streams, n) with `mimo`.
        taps: The channel, (..., W), or (..., branches, streams, W) with `mimo`. Without leading axes it serves all
            frames.

    Outputs:
        samples: The noiseless received signal, (..., [branches,] n + W - 1), or n samples without the tail.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.FIR()([1, -1], taps=[1, 0.5]).real
        array([ 1. , -0.5, -0.5], dtype=float32)
    """

    tail: bool = True
    mimo: bool = False

    def compute(self, signal: tg.Samples, taps: tg.Taps) -> tg.Samples:
        duration = signal.shape[-1] + (taps.shape[-1] - 1 if self.tail else 0)
        if not self.mimo:
            links = spread("taps", taps, signal.shape[:-1], axes=1)[..., None, None, :]
            return convolve(signal[..., None, :], links, duration)[..., 0, :]
        if signal.ndim < 2 or taps.ndim < 3 or taps.shape[-2] != signal.shape[-2]:
            raise tg.InputError(
                "with mimo=True the signal is (..., streams, time) and the taps are (..., branches, streams, delay), "
                f"but they are shaped {signal.shape} and {taps.shape}"
            )
        return convolve(signal, spread("taps", taps, signal.shape[:-2], axes=3), duration)


def convolve(signal: Array, taps: Array, duration: int) -> Array:
    """(..., streams, n) through (..., branches, streams, W) gives (..., branches, duration). All complex64."""
    *leading, branches, streams, _ = taps.shape
    rows, output = math.prod(leading), np.empty((*leading, branches, duration), np.complex64)
    room = workspace((signal.size + taps.size + output.size) // rows, np.complex64)
    arrays = (as_rows(array, rows) for array in (signal, taps, output))
    convolve_rows(*arrays, lane_groups(rows), room, streams, branches)
    return output
