"""A channel as the carriers of a resource grid see it."""

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.profiles import Profile
from turbograph.blocks.ofdm.grid import GridBlock, ResourceGrid, require_axes
from turbograph.blocks.shapes import spread
from turbograph.engine.messages import Array


class FrequencyResponse(GridBlock):
    r"""Computes the channel's frequency response at the used carriers of an OFDM grid.

    With the FFT size $N$ and a prefix of $P$ samples, the carrier at the frequency index $k$ has the gain

    $$
    H[k] = \sum_w c[w] \, h[w] \, e^{-j 2 \pi k w / N}, \quad c[w] = 1 - \max(w - P, 0) / N.
    $$

    So $c$ is 1 within the prefix. A later tap brings only that share of its own OFDM symbol into the demodulator's
    window, and the rest is interference.

    Source: Steendam and Moeneclaey, "Analysis and optimization of the performance of OFDM on frequency-selective
    time-selective fading channels" (1999).

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        taps: The impulse response $h$, (..., W), with at most $N$ taps.

    Outputs:
        response: $H$, (..., carriers).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, [-2, 0], symbols=2, prefix=1)
        >>> abs(tb.FrequencyResponse(grid)([1, 0.5]))
        array([0.5, 1.5], dtype=float32)
    """

    def compute(self, taps: tg.Taps) -> tg.Taps:
        gains = carrier_gains(self.grid, taps.shape[-1]).T.astype(np.complex64)
        return (np.ascontiguousarray(taps)[..., None, :] @ gains)[..., 0, :]  # Row by row, to round alike in any batch.


class GridChannel(GridBlock):
    r"""Applies a MIMO channel to an OFDM grid in the frequency domain.

    On carrier $k$ of OFDM symbol $t$, branch $r$ receives the sum over the streams $s$:

    $$
    Y_r[t, k] = \sum_s H_{r,s}[k] \, X_s[t, k].
    $$

    This equals the chain of `OFDMModulator`, `FIR` and `OFDMDemodulator` if the prefix covers the channel's memory.

    Source: Tse and Viswanath, "Fundamentals of Wireless Communication" (2005).

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        signal: The transmitted grid $X$, (..., slots, streams, symbols, carriers).
        response: $H$, as from `FrequencyResponse`, (..., slots, branches, streams, carriers).

    Outputs:
        samples: The noiseless received grid $Y$, (..., slots, branches, symbols, carriers).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, 1, symbols=2, prefix=0)
        >>> tb.GridChannel(grid)([[[[1], [2]]]], response=[[[3]]]).real.ravel()
        array([3., 6.], dtype=float32)
    """

    def compute(self, signal: tg.Samples, response: tg.Taps) -> tg.Samples:
        streams = self.grid.streams
        self._require_slots("signal", signal, streams)
        require_axes("response", response, branches=None, streams=streams, carriers=signal.shape[-1])
        links = np.ascontiguousarray(spread("response", response, signal.shape[:-3], axes=3))
        signal = np.ascontiguousarray(signal)
        return np.asarray(sum(links[..., s, None, :] * signal[..., None, s, :, :] for s in range(streams)))


def carrier_gains(grid: ResourceGrid, span: int) -> Array:
    """The matrix (carriers, span) from taps to their `FrequencyResponse`."""
    if span > grid.fft_size:
        raise tg.InputError(f"a channel of {span} taps needs an fft_size of {span} or more, got {grid.fft_size}")
    delays = np.arange(span)
    return grid._tones(delays) * (1 - np.maximum(delays - grid.prefix, 0) / grid.fft_size)


def carrier_powers(grid: ResourceGrid, profile: Profile) -> tuple[float, float]:
    """The mean power that a stream of unit energy brings to a used carrier: in all, and as interference.

    Taps beyond the prefix take samples from the symbol before, through a Hankel matrix, and miss as many of their own
    symbol. Both parts have the same power. All of it is interference, but for what falls on the carrier itself.
    """
    modes, size, count = profile.modes, grid.fft_size, len(grid.frequencies)
    useful, whole = carrier_gains(grid, len(modes)) @ modes, grid._tones(np.arange(len(modes))) @ modes
    late = modes[grid.prefix + 1 :]
    tones, steps = grid._tones(np.arange(len(late))), np.arange(len(late))
    overlap, crossing = tones.conj().T @ tones / size, 0.0
    for mode in late.T:
        hankel = np.append(mode, 0 * mode)[steps[:, None] + steps]
        crossing += np.vdot(hankel, overlap @ hankel @ overlap.T).real
    interference = max(2 * crossing - np.sum(np.abs(whole - useful) ** 2), 0) / count
    return float(np.sum(np.abs(useful) ** 2) / count + interference), float(interference)
