"""Two ways to share a user's symbols among its transmit antennas."""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph.engine.messages import Array
from turbograph.errors import require_count


class Demultiplexer(tg.Rearrangement):
    """Divides each user's data among its transmit antennas, for spatial multiplexing.

    It takes bits, LLRs or symbols, and its `inverse` joins the parts again. Antenna $a$ of user $u$ gets the $a$-th run
    of $n$ consecutive values:

    $$
    y_{u A + a}[k] = x_u[a n + k].
    $$

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), section 2.

    Args:
        tx_antennas: The number $A$ of antennas of each user.

    Inputs:
        values: Any message, (..., users, A x n).

    Outputs:
        values: One stream for each antenna, (..., users x A, n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Demultiplexer(2)([[1, 2, 3, 4]])
        array([[1, 2],
               [3, 4]])
    """

    tx_antennas: int
    keeps_order = True

    def check(self) -> None:
        require_count("tx_antennas", self.tx_antennas)

    def forward(self, values: Array, rng: tg.Random) -> Array:
        if values.ndim < 2 or values.shape[-1] % self.tx_antennas:
            raise tg.InputError(f"takes (..., users, a multiple of {self.tx_antennas}), but got {values.shape}")
        return values.reshape(*values.shape[:-2], -1, values.shape[-1] // self.tx_antennas)

    def backward(self, values: Array, rng: tg.Random) -> Array:
        if values.ndim < 2 or values.shape[-2] % self.tx_antennas:
            raise tg.InputError(f"takes (..., a multiple of {self.tx_antennas}, time), but got {values.shape}")
        return values.reshape(*values.shape[:-2], -1, values.shape[-1] * self.tx_antennas)

    def same_as(self, other: tg.Rearrangement) -> bool:
        return self == other


class AlamoutiEncoder(tg.Block):
    r"""Encodes each user's symbols for two transmit antennas with Alamouti's space-time block code.

    A pair of symbols $a, b$ is sent as follows, with a row for each antenna and a column for each symbol period:

    $$
    \begin{pmatrix} a & -b^* \\ b & a^* \end{pmatrix}
    $$

    Each antenna transmits at the symbols' own energy, so the total energy per symbol is twice that.

    Source: Alamouti, "A simple transmit diversity technique for wireless communications" (1998).

    Inputs:
        symbols: Symbols or soft symbols, (..., users, n), where n is even.

    Outputs:
        symbols: The same kind of message, (..., 2 x users, n). The antennas of a user are adjacent.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.AlamoutiEncoder()([[1, 2]]).real
        array([[ 1., -2.],
               [ 2.,  1.]], dtype=float32)
    """

    passes_silence = True

    def compute(self, symbols: tg.SoftSymbols | tg.Symbols) -> Any:
        if isinstance(symbols, tg.SoftSymbols):
            return tg.SoftSymbols(alamouti(symbols.mean), np.abs(alamouti(symbols.variance)))
        return alamouti(symbols)


def alamouti(symbols: Array) -> Array:
    """What the two antennas of each user send."""
    if symbols.ndim < 2 or symbols.shape[-1] % 2:
        raise tg.InputError(f"Alamouti's code takes (..., users, an even number of symbols), got {symbols.shape}")
    a, b = symbols[..., 0::2], symbols[..., 1::2]
    antennas = [np.stack(pair, axis=-1) for pair in [(a, -b.conj()), (b, a.conj())]]
    return np.stack(antennas, axis=-3).reshape(*symbols.shape[:-2], -1, symbols.shape[-1])
