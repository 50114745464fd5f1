"""Puts data on a resource grid, and cuts what is received into the blocks that a MIMO detector takes."""

import numpy as np

import turbograph as tg
from turbograph.blocks.ofdm.grid import GridBlock, require_axes
from turbograph.blocks.shapes import spread
from turbograph.engine.messages import Array


class GridFramer(GridBlock):
    """Places data symbols and pilots on an OFDM resource grid.

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        symbols: The data, (..., blocks, streams, block_length).

    Outputs:
        signal: The transmitted grid, (..., slots, streams, symbols, carriers).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, 1, symbols=3, prefix=0)  # One carrier, with a pilot in its first symbol.
        >>> tb.GridFramer(grid)([[[5, 6]]]).real.ravel()
        array([1., 5., 6.], dtype=float32)
    """

    def compute(self, symbols: tg.Symbols) -> tg.Samples:
        return self.grid.place(symbols) + self.grid.known


class GridDeframer(GridBlock):
    """Takes the data out of a received OFDM grid, in the blocks that a MIMO detector takes.

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        samples: The received grid, (..., slots, branches, symbols, carriers).

    Outputs:
        samples: Its data elements, (..., blocks, branches, block_length).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, 1, symbols=3, prefix=0)  # One carrier, with a pilot in its first symbol.
        >>> tb.GridDeframer(grid)([[[[1], [5], [6]]]]).real
        array([[[5., 6.]]], dtype=float32)
    """

    def compute(self, samples: tg.Samples) -> tg.Samples:
        self._require_slots("samples", samples)
        data = np.take(samples.reshape(*samples.shape[:-2], -1), self.grid._places, axis=-1).swapaxes(-2, -3)
        return np.ascontiguousarray(data).reshape(*samples.shape[:-4], -1, *data.shape[-2:])


class _ToBlocks(GridBlock):
    def _of_blocks(self, values: Array, axes: int) -> Array:
        """(..., slots, carriers) to (..., blocks), before so many further axes."""
        chosen = np.take(values, self.grid._places[:, 0] % len(self.grid.frequencies), axis=-1 - axes)
        return chosen.reshape(*values.shape[: -2 - axes], -1, *values.shape[values.ndim - axes :])


class GridTaps(_ToBlocks):
    """Rearranges a frequency response into a flat channel for each block of `GridDeframer`.

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.

    Inputs:
        taps: The frequency response, (..., slots, branches, streams, carriers).

    Outputs:
        taps: The response at each block's carrier, as a single tap, (..., blocks, branches, streams, 1).

    Examples:
        >>> from turbograph import blocks as tb
        >>> taps = tb.GridTaps(tb.ResourceGrid(4, 2, symbols=3, prefix=0))([[[[1, 2]]]])
        >>> taps.shape, taps.real.ravel()
        ((2, 1, 1, 1), array([1., 2.], dtype=float32))
    """

    def compute(self, taps: tg.Taps) -> tg.Taps:
        grid = self.grid
        require_axes(
            "taps", taps, slots=grid.slots, branches=None, streams=grid.streams, carriers=len(grid.frequencies)
        )
        return self._of_blocks(np.moveaxis(taps, -1, -3), 2)[..., None]


class GridNoise(_ToBlocks):
    """Rearranges noise variances or covariances into one for each block of `GridDeframer`.

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`.
        covariance: Whether the input `noise` and the output have two more axes, (..., branches, branches).

    Inputs:
        samples: The received grid, (..., slots, branches, symbols, carriers). Only its shape is used.
        noise: One number, or one for each frame, for each slot, or for each slot and carrier, (..., slots, carriers).

    Outputs:
        noise: The value at each block's slot and carrier, (..., blocks).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(4, 2, symbols=3, prefix=0)
        >>> tb.GridNoise(grid)(np.ones((1, 1, 3, 2)), noise=[[0.1, 0.2]])
        array([0.1, 0.2])
    """

    covariance: bool = False

    def compute(self, samples: tg.Samples, noise: tg.Values) -> tg.Values:
        self._require_slots("samples", samples)
        name, axes = ("noise_cov", 2) if self.covariance else ("noise_var", 0)
        return self._of_blocks(spread(name, noise, (*samples.shape[:-3], samples.shape[-1]), axes), axes)
