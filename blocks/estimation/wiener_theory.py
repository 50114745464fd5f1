"""The closed forms of Proposition 1 in the paper that `wiener` cites."""

from typing import NamedTuple

import numpy as np

from turbograph.blocks.channels.downlink import DownlinkTaps
from turbograph.blocks.channels.front_end import MobileFrontEnd, receive_filter
from turbograph.blocks.spreading.cell import PHASES, Cell
from turbograph.engine.arguments import checked
from turbograph.engine.messages import Array


class Covariances(NamedTuple):
    """Means over fading, symbols and random scrambling."""

    channel_cov: Array  # Gamma
    sample_cov: Array  # (10)
    estimate_cov: Array  # (11)

    @property
    def pilot_mse(self) -> float:
        """The MSE of `PilotEstimator`, divided by the channel's energy."""
        return float(np.trace(self.estimate_cov).real / np.trace(self.channel_cov).real - 1)

    @property
    def wiener_mse(self) -> float:
        """The MSE of the true Wiener estimate, divided by the channel's energy."""
        explained = self.channel_cov @ np.linalg.pinv(self.estimate_cov, hermitian=True) @ self.channel_cov
        return float(1 - np.trace(explained).real / np.trace(self.channel_cov).real)


def _toeplitz(covariance: Array, span: int) -> Array:
    """(12): the covariance of `span` chips of output, for white input to taps with this covariance."""
    blocks = covariance.reshape(PHASES, -1, PHASES, len(covariance) // PHASES)
    sums = np.stack([blocks.trace(-lag, axis1=1, axis2=3) for lag in range(1 - span, span)])
    lags = np.subtract.outer(range(span), range(span))
    return sums[lags + span - 1].transpose(2, 0, 3, 1).reshape(PHASES * span, -1)


@checked
def downlink_covariances(cell: Cell, channel: DownlinkTaps, front_end: MobileFrontEnd) -> Covariances:
    r"""Computes the true covariances of the WCDMA downlink's taps, samples and pilot estimates.

    They are means over the fading, the symbols and random scrambling. For the taps' covariance $\Gamma$, the cell's
    power $\mu$, and $P$ pilots of $N$ chips,

    $$
    R = \mu \, T(\Gamma) + R_w, \qquad \Delta = \Gamma + \frac{R - \mu \Gamma}{N P},
    $$

    where the block Toeplitz matrix $T(\Gamma)$ holds the sums along the diagonals of $\Gamma$. $R_w$ is the covariance
    of the noise and of any second cell, which is assumed to have the load and the channel profile of the first.

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equations (10) to (12).

    Args:
        cell: The cell's users and pilots.
        channel: The channel, which gives $\Gamma$.
        front_end: The front end, which gives the noise variance and the second cell's gain.

    Returns:
        A named tuple of `channel_cov` ($\Gamma$), `sample_cov` ($R$) and `estimate_cov` ($\Delta$), each (2 span, 2
        span). Its properties `pilot_mse` and `wiener_mse` are the normalized MSE of the pilot estimate and of the true
        Wiener estimate.

    Examples:
        >>> from turbograph import blocks as tb
        >>> cell, channel = tb.Cell([256] * 32), tb.DownlinkTaps([5.0, 7.7], [2, 1])
        >>> exact = tb.downlink_covariances(cell, channel, tb.MobileFrontEnd(noise_var=10.0))
        >>> round(exact.pilot_mse, 2), round(exact.wiener_mse, 2)
        (1.04, 0.05)
    """
    taps, span = channel.covariance, channel.span
    noise = receive_filter(span).swapaxes(0, 1).reshape(PHASES, -1)
    samples = cell.power * (1 + front_end.neighbour_gain) * _toeplitz(taps, span)
    samples = samples + front_end.noise_var * _toeplitz(noise.T @ noise, span)
    return Covariances(taps, samples, taps + (samples - cell.power * taps) / cell.pilot_chips)
