"""The OFDM modulator and demodulator."""

import numpy as np

import turbograph as tg
from turbograph.blocks.ofdm.grid import GridBlock, require_axes


class OFDMModulator(GridBlock):
    r"""Turns a resource grid into OFDM symbols with a cyclic prefix.

    With the FFT size $N$, a prefix of $P$ samples and the used frequency indices $k$, an OFDM symbol is

    $$
    x[n] = \frac{1}{\sqrt{N}} \sum_k X[k] \, e^{j 2 \pi k n / N}, \quad n = -P, \ldots, N - 1.
    $$

    Source: Peled and Ruiz, "Frequency domain data transmission using reduced computational complexity algorithms"
    (1980).

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        signal: The grid $X$, (..., symbols, carriers).

    Outputs:
        samples: The signal in time, (..., symbols x (prefix + fft_size)).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, [-2], symbols=1, prefix=1, pilot_symbols=[])
        >>> tb.OFDMModulator(grid)([[2]]).real
        array([-1.,  1., -1.,  1., -1.], dtype=float32)
    """

    def compute(self, signal: tg.Samples) -> tg.Samples:
        grid = self.grid
        require_axes("signal", signal, symbols=grid.symbols, carriers=len(grid.frequencies))
        spectrum = np.zeros((*signal.shape[:-1], grid.fft_size), np.complex64)
        spectrum[..., grid.frequencies] = signal
        bodies = np.fft.ifft(spectrum, norm="ortho")
        whole = np.concatenate([bodies[..., grid.fft_size - grid.prefix :], bodies], axis=-1)
        return whole.reshape(*signal.shape[:-2], -1)


class OFDMDemodulator(GridBlock):
    r"""Removes the cyclic prefixes, and turns OFDM symbols back into a resource grid.

    For the $N$ samples after each prefix and the used frequency indices $k$,

    $$
    Y[k] = \frac{1}{\sqrt{N}} \sum_{n=0}^{N-1} y[n] \, e^{-j 2 \pi k n / N}.
    $$

    The transform is unitary, so white noise has the same variance in time and in frequency.

    Source: Peled and Ruiz, "Frequency domain data transmission using reduced computational complexity algorithms"
    (1980).

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        samples: The signal in time, (..., symbols x (prefix + fft_size)). A channel's tail of fewer than $N$ further
            samples is dropped.

    Outputs:
        samples: The received grid $Y$, (..., symbols, carriers).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, [-2], symbols=1, prefix=1, pilot_symbols=[])
        >>> tb.OFDMDemodulator(grid)([9, 1, -1, 1, -1]).real
        array([[2.]], dtype=float32)
    """

    def compute(self, samples: tg.Samples) -> tg.Samples:
        grid = self.grid
        length = grid.symbols * (grid.prefix + grid.fft_size)
        if not 0 <= samples.shape[-1] - length < grid.fft_size:
            raise tg.InputError(
                f"{grid.symbols} symbols of {grid.prefix} + {grid.fft_size} samples are {length}, and a channel's tail "
                f"adds less than {grid.fft_size}, but there are {samples.shape[-1]}"
            )
        bodies = samples[..., :length].reshape(*samples.shape[:-1], grid.symbols, -1)[..., grid.prefix :]
        return np.take(np.fft.fft(np.ascontiguousarray(bodies), norm="ortho"), grid.frequencies, axis=-1)
