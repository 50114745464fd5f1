"""Noise that is white in time but correlated across antennas, as that of other cells is."""

from collections.abc import Sequence

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import noise_root
from turbograph.blocks.channels.antennas import Steering, require_array, steering_vectors
from turbograph.blocks.shapes import freeze, number_list, spread
from turbograph.blocks.sources.draws import with_gaussian
from turbograph.engine.messages import Array
from turbograph.errors import require_count, require_number

MAX_INTERFERERS = 1000


class Interferers(tg.Block):
    r"""Draws the spatial covariance of co-channel interference at an antenna array.

    Interferer $k$ has the angle $\theta_k$ and the power $P_k$. It is not a plane wave: the correlation of its field
    falls by the factor $\rho$ from each antenna to the next. With the array's response $a$,

    $$
    Q_{m,n} = \rho^{|m - n|} \sum_k P_k \, a_m(\theta_k) \, a_n^*(\theta_k).
    $$

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), section 3.4.

    Args:
        array: A `LinearArray`, `SteeringVectors` or another function of angles.
        noise_var: The sum of the powers $P_k$, which is the variance at an antenna of unit gain.
        interferers: A list of angles in degrees, with equal powers. Or a number of interferers, for which each frame
            draws the angles, and the shares of the power from Rayleigh fading and log-normal shadowing.
        correlation: $\rho$, from 0 for spatially white noise to 1 for plane waves.
        sector: Random angles are uniform within this many degrees of broadside.
        shadowing_db: The standard deviation of the shadowing, in dB.

    Outputs:
        noise_cov: The covariance $Q$ for `CorrelatedNoise`, (frames, antennas, antennas).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Interferers(tb.LinearArray(2), noise_var=2.0, interferers=[0])(seed=0).real
        array([[2. , 1.8],
               [1.8, 2. ]])
    """

    array: Steering
    noise_var: float
    interferers: int | Sequence[float] = 1
    correlation: float = 0.9
    sector: float = 60.0
    shadowing_db: float = 12.0

    def check(self) -> None:
        require_array(self.array)
        require_number("noise_var", self.noise_var, 1e-30, 1e30)
        require_number("correlation", self.correlation, 0, 1)
        require_number("sector", self.sector, 0, 180)
        require_number("shadowing_db", self.shadowing_db, 0, 100)
        if np.isscalar(self.interferers):
            require_count("interferers", self.interferers, limit=MAX_INTERFERERS)
        else:
            freeze(self, interferers=number_list("the interferers' angles", self.interferers, "iuf"))

    def compute(self, rng: tg.Random) -> tg.Values:
        angles, powers = np.moveaxis(rng.draw(self._draw), -2, 0)
        vectors = steering_vectors(self.array, angles)
        shares = self.noise_var * powers / powers.sum(axis=-1, keepdims=True)
        places = np.arange(vectors.shape[-1])
        waves = (vectors * shares[..., None]).swapaxes(-1, -2) @ vectors.conj()
        return waves * self.correlation ** np.abs(places[:, None] - places)

    def _draw(self, generator: np.random.Generator) -> Array:
        if isinstance(self.interferers, Sequence):
            return np.array([self.interferers, np.ones(len(self.interferers))])
        angles = generator.uniform(-self.sector, self.sector, self.interferers)
        shadows = 10 ** (generator.normal(0, self.shadowing_db, self.interferers) / 10)
        return np.array([angles, generator.exponential(size=self.interferers) * shadows])


class CorrelatedNoise(tg.Block):
    r"""Adds circular Gaussian noise that is white in time and correlated across the branches.

    For the vector of all branches at time $k$,

    $$
    y[k] = x[k] + v[k], \quad E[v[k] \, v[k]^H] = Q.
    $$

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), equations (3.1) and (3.2).

    Inputs:
        signal: The noiseless samples, (..., branches, time).
        noise_cov: The covariance $Q$, (branches, branches), or one for each frame or block, (..., branches, branches).

    Outputs:
        samples: The noisy samples, shaped like `signal`.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> noise = tb.CorrelatedNoise()(np.zeros((1, 2, 20000)), noise_cov=[[1, 0.8], [0.8, 1]], seed=0)
        >>> np.cov(noise[0]).real.round(1)
        array([[1. , 0.8],
               [0.8, 1. ]])
    """

    def compute(self, signal: tg.Samples, noise_cov: tg.Values, rng: tg.Random) -> tg.Samples:
        if signal.ndim < 2:
            raise tg.InputError(f"the signal must be shaped (..., branches, time), got {signal.shape}")
        root = noise_root(noise_cov, signal.shape[-2]).astype(np.complex64)
        white = with_gaussian(np.zeros_like(signal), np.ones(()), rng)
        noisy = spread("noise_cov", root, signal.shape[:-2], axes=2) @ white
        noisy += signal
        return noisy
