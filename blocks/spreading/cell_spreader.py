"""What a base station sends."""

from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.modulation.mapping import Mapper
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.blocks.sources.bits import RandomBits
from turbograph.blocks.spreading.cell import PILOT, SLOT_CHIPS, CellBlock
from turbograph.blocks.spreading.cell_kernel import spread_rows
from turbograph.engine.messages import Array


class CellSpreader(CellBlock):
    r"""Spreads, sums and scrambles the signals of all users of a WCDMA cell, as its base station does.

    It puts the pilots before the desired user's data, and draws QPSK symbols for the other users. User $q$ has the
    symbols $b_q$ and the OVSF code $c_q$ of length $N_q$, and the desired user is $q = 1$:

    $$
    x[n] = s[n] \sum_q \sqrt{N_1 / N_q} \, b_q[\lfloor n / N_q \rfloor] \, c_q[n \bmod N_q].
    $$

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), equation (1).

    Args:
        cell: The users and their codes, a `Cell`.

    Inputs:
        symbols: The desired user's data symbols, (frames, slots, data).
        scrambling: The scrambling code $s$, (frames, slots, 2560).

    Outputs:
        chips: The transmitted signal $x$, (frames, slots, 2560).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> cell, scrambling = tb.Cell([256, 128, 16]), tb.ScramblingCode(slots=1)(seed=0, frames=1)
        >>> chips = tb.CellSpreader(cell)(np.ones((1, 1, cell.data)), scrambling, seed=0)
        >>> round(float(np.mean(abs(chips) ** 2)), 2), cell.power
        (19.0, 19.0)
    """

    def compute(self, symbols: tg.Symbols, scrambling: Annotated[tg.Samples, tg.Aside()], rng: tg.Random) -> tg.Samples:
        cell = self.cell
        if symbols.ndim not in (2, 3) or symbols.shape[-1] != cell.data:
            raise tg.InputError(f"symbols must be shaped (frames, slots, {cell.data}), got {symbols.shape}")
        require_shape("scrambling", scrambling, (*symbols.shape[:-1], SLOT_CHIPS), "these symbols")
        users = cell._hadamard_rows
        counts = [len(rows) * SLOT_CHIPS // factor for factor, rows in users.items()]
        bits = RandomBits(2 * sum(counts), symbols.shape[1] if symbols.ndim == 3 else None).compute(rng)
        traffic = Mapper("qpsk").compute(bits)
        groups = np.split(traffic, np.cumsum(counts)[:-1], axis=-1)
        desired = groups[0][..., :: len(users[cell._factor])]
        desired[..., : cell.pilots], desired[..., cell.pilots :] = PILOT, symbols
        chips = self._spread(groups[0], cell._factor)
        for group, factor in zip(groups[1:], list(users)[1:], strict=True):
            chips += self._spread(group, factor)
        chips *= scrambling
        return chips

    def _spread(self, symbols: Array, factor: int) -> Array:
        """The chips of all users of one factor, whose symbols are interleaved along the last axis."""
        rows, chips = self.cell._hadamard_rows[factor], np.empty((*symbols.shape[:-1], SLOT_CHIPS), np.complex64)
        periods, room = chips.size // factor, workspace(len(rows) + factor, np.complex64)
        amplitude = (self.cell._factor / factor) ** 0.5
        spread_rows(as_rows(symbols, periods), as_rows(chips, periods), lane_groups(periods), room, rows, amplitude)
        return chips
