"""White Gaussian noise, and its variance for a given Eb/N0."""

import numpy as np

import turbograph as tg
from turbograph.blocks.sources.draws import with_gaussian
from turbograph.errors import require_number

MAX_DECIBELS = 200


def noise_var_for(ebn0_db: float, rate: float = 1.0, bits_per_symbol: int = 1) -> float:
    r"""Converts Eb/N0 in dB to the noise variance, for symbols of unit energy.

    A symbol of $m$ code bits carries $R m$ information bits, so

    $$
    N_0 = \frac{1}{R \, m \, (E_b / N_0)}.
    $$

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        ebn0_db: The energy per information bit over the noise power spectral density, in dB.
        rate: The code rate $R$, at most 1.
        bits_per_symbol: The number $m$ of code bits in a symbol.

    Returns:
        $N_0$, the variance of a complex sample. Its real and imaginary parts have half of it each.

    Examples:
        >>> from turbograph import blocks as tb
        >>> round(tb.noise_var_for(10.0, rate=1 / 2, bits_per_symbol=4), 6)
        0.05
    """
    ebn0 = 10 ** (require_number("ebn0_db", ebn0_db, -MAX_DECIBELS, MAX_DECIBELS) / 10)
    return 1 / (ebn0 * require_number("rate", rate, 1e-9, 1) * require_number("bits_per_symbol", bits_per_symbol, 1))


class AWGN(tg.Block):
    r"""Adds circular white Gaussian noise.

    The real and imaginary parts each get the variance $N_0 / 2$, even if the signal is real:

    $$
    y[k] = x[k] + v[k], \quad E|v[k]|^2 = N_0.
    $$

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        noise_var: The variance $N_0$ of a complex sample. `noise_var_for` computes it from Eb/N0.

    Inputs:
        signal: The noiseless samples, (..., time).

    Outputs:
        samples: The noisy samples, shaped like `signal`.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> noise = tb.AWGN(noise_var=0.2)(np.zeros(10000), seed=0)
        >>> round(float(noise.var()), 2), round(float(noise.real.var()), 2)
        (0.2, 0.1)
    """

    noise_var: float

    def check(self) -> None:
        if require_number("noise_var", self.noise_var, most=1e60) < 0:
            raise tg.InputError(f"noise_var is a variance and cannot be negative, got {self.noise_var:g}")

    def compute(self, signal: tg.Samples, rng: tg.Random) -> tg.Samples:
        return with_gaussian(signal, np.array(self.noise_var, float), rng)
