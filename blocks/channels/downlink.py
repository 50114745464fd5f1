"""The paths from a base station to the mobile, at two samples per chip."""

import functools
from collections.abc import Sequence

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.doppler import Fading
from turbograph.blocks.channels.fading import ChannelTaps
from turbograph.blocks.channels.profiles import Multipath, RaisedCosine
from turbograph.blocks.shapes import freeze, number_list
from turbograph.blocks.spreading.cell import MAX_SPAN, PHASES
from turbograph.engine.messages import Array
from turbograph.errors import require_count

PULSE = RaisedCosine(0.22)


class DownlinkTaps(tg.Block):
    r"""Draws the multipath channel from a WCDMA base station to the mobile, at two samples per chip.

    Each sampling phase $b$, 0 or 1, is a branch. With the raised cosine pulse $g$ of roll-off 0.22 and the fading
    amplitudes $\alpha_p$, its taps are

    $$
    h_b[w] = c \sum_p \sqrt{P_p} \, \alpha_p \, g(w + b / 2 - \tau_p),
    $$

    where $c$ makes the mean energy 1 over both branches together.

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), section II-B.

    Args:
        delays: The delay $\tau_p$ of each path, in chips from 0 to `span` - 1.
        powers: The mean power $P_p$ of each path, linear and in any scale.
        span: The length of the impulse response, in chips.
        blocks: The number of slots in a frame. With None, the taps have no such axis.
        fading: How the amplitudes change from slot to slot. By default they are independent and Rayleigh.

    Outputs:
        taps: The channel, (frames, [blocks,] 2, span).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> channel = tb.DownlinkTaps([5.0, 7.7], [2, 1], blocks=15)
        >>> channel(seed=0, frames=3).shape, int(np.linalg.matrix_rank(channel.covariance))
        ((3, 15, 2, 21), 2)
    """

    delays: Sequence[float]
    powers: Sequence[float]
    span: int = 21
    blocks: int | None = None
    fading: Fading = Fading()

    def check(self) -> None:
        freeze(self, delays=number_list("delays", self.delays, "iuf"), powers=number_list("powers", self.powers, "iuf"))
        last = require_count("span", self.span, limit=MAX_SPAN) - 1
        for delay in self.delays:
            if not 0 <= delay <= last:
                raise tg.InputError(
                    f"the path at {delay:g} chips is outside the window, which a span of {self.span} makes 0 to {last}"
                )
        _ = self._interlaced

    def compute(self, rng: tg.Random) -> tg.Taps:
        return np.ascontiguousarray(_by_phase(self._interlaced.compute(rng)))

    @property
    def peak_power(self) -> float:
        """The sum of the paths' powers, each sampled at its pulse's peak."""
        pulses = PULSE(np.arange(PHASES * self.span)[:, None] / PHASES - self.delays)
        return float(sum(self.powers) / np.sum(pulses**2 * self.powers))

    @property
    def covariance(self) -> Array:
        r"""The covariance $\Gamma = E[h h^H]$ of the taps, which are stacked branch after branch."""
        order = _by_phase(np.arange(PHASES * self.span)).ravel()
        return self._profile.covariance[np.ix_(order, order)]

    @functools.cached_property
    def _profile(self) -> Multipath:
        delays = [PHASES * delay for delay in self.delays]
        return Multipath(delays, self.powers, PHASES * self.span, _pulse_in_samples, lead=0)

    @functools.cached_property
    def _interlaced(self) -> ChannelTaps:
        """The same taps in one row, half a chip apart."""
        return ChannelTaps(self._profile, self.blocks, self.fading, name="its paths")


def _pulse_in_samples(time: Array) -> Array:
    return PULSE(time / PHASES)


def _by_phase(taps: Array) -> Array:
    return taps.reshape(*taps.shape[:-1], -1, PHASES).swapaxes(-1, -2)
