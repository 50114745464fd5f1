"""What the mobile samples: its own cell, a second one, and noise that has passed the receive filter."""

import functools
import math
from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.downlink import PULSE
from turbograph.blocks.channels.front_end_kernel import RUN, add_disturbances
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import as_rows
from turbograph.blocks.sources.draws import gaussian
from turbograph.blocks.spreading.cell import PHASES, SLOT_CHIPS, span_of
from turbograph.engine.messages import Array
from turbograph.errors import require_number

_FILTER_CHIPS = 17  # The receive filter's correlation is then within 0.005 of the pulse.


@functools.cache
def receive_filter(span: int) -> Array:
    """The root raised cosine, cut to the window, from white noise in each phase to each branch: (2, 2, delay)."""
    chips = min(span, _FILTER_CHIPS)
    frequency = np.linspace(0, 1, 4097)  # In cycles a chip.
    spectrum = np.cos(np.pi / 2 * np.clip((frequency - 0.5) / PULSE.roll_off + 0.5, 0, 1))
    time = np.arange(chips) - (chips - 1) / 2 + np.subtract.outer(range(PHASES), range(PHASES))[..., None] / PHASES
    taps = np.trapezoid(spectrum * np.cos(2 * np.pi * frequency * time[..., None]))
    return taps / np.linalg.norm(taps, axis=(1, 2), keepdims=True)


class MobileFrontEnd(tg.Block):
    r"""Forms what a WCDMA mobile samples from its own cell, a neighbouring cell and filtered noise.

    The noise $v$ has passed the root raised cosine receive filter, so its autocorrelation is the raised cosine:

    $$
    y_b[n] = x_b[n] + \sqrt{G} \, z_b[n] + v_b[n].
    $$

    The slots were convolved with their channels one by one, and this block joins them by overlap and add. The tail of a
    slot falls into the next, and that of the last slot into the first, so that all slots have the same statistics.

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equations (2) and (3).

    Args:
        noise_var: The variance of each noise sample.
        neighbour_gain: The linear power gain $G$ of the neighbouring cell. It is above 0 exactly if there is one.

    Inputs:
        signal: The own cell's slots $x$ after their channels, (..., slots, 2, 2560 + span - 1).
        neighbour: The other cell's slots $z$, shaped like `signal`. Optional.

    Outputs:
        samples: The received slots, shaped like `signal`. The last span - 1 samples of each are the first of the next.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> samples = tb.MobileFrontEnd(noise_var=0.5)(np.zeros((1, 4, 2, 2580)), seed=0)
        >>> round(float(samples.var()), 1), np.array_equal(samples[0, 0, :, 2560:], samples[0, 1, :, :20])
        (0.5, True)
    """

    noise_var: float
    neighbour_gain: float = 0.0

    def check(self) -> None:
        require_number("noise_var", self.noise_var, 0, 1e30)
        require_number("neighbour_gain", self.neighbour_gain, 0, 1e30)

    def compute(
        self, signal: tg.Samples, rng: tg.Random, neighbour: Annotated[tg.Samples, tg.Aside()] | None = None
    ) -> tg.Samples:
        span, rows = span_of(signal), math.prod(signal.shape[:-2])
        require_shape("signal", signal, (*signal.shape[:-2], PHASES, signal.shape[-1]), "two samples per chip")
        if (neighbour is not None) != (self.neighbour_gain > 0):
            raise tg.InputError("a neighbour's signal and a neighbour_gain above 0 go together: give both or neither")
        other = signal if neighbour is None else neighbour
        require_shape("neighbour", other, signal.shape, "this signal")
        white, received = (
            gaussian((*signal.shape[len(rng.shape) : -1], SLOT_CHIPS), rng),
            np.empty_like(signal, order="C"),
        )
        taps = (receive_filter(span) * self.noise_var**0.5).astype(np.float32)
        arrays = (as_rows(array, rows).reshape(rows, PHASES, -1) for array in (signal, other, white, received))
        padded = np.zeros((PHASES, 2 * (signal.shape[-1] + taps.shape[-1]) + RUN * LANES), np.float32)
        add_disturbances(*arrays, np.float32(self.neighbour_gain**0.5), taps, padded)
        received[..., : span - 1] += np.roll(received[..., SLOT_CHIPS:], 1, axis=-3)
        received[..., SLOT_CHIPS:] = np.roll(received[..., : span - 1], -1, axis=-3)
        return received
