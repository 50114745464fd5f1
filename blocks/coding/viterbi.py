"""The maximum-likelihood sequence decoder of convolutional codes."""

from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.columns import RowDecoder
from turbograph.blocks.coding.encoder import Coded
from turbograph.blocks.coding.frames import Layout, end_metrics, layout_for, refuse_nan_in, require_room
from turbograph.blocks.coding.options import TrellisOptions
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.semirings import MAX_LOG, FixedMaxLog
from turbograph.blocks.coding.trellis import edge_bits
from turbograph.blocks.coding.viterbi_kernel import path_finder
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import lane_groups, workspace


class ViterbiDecoder(TrellisOptions, RowDecoder, Coded):
    """LLRs of code bits (..., n), and a `prior` (..., k), to the information bits (..., k) of the likeliest word.

    There is no delay and no tail. For hard decisions, pass `1 - 2.0 * bits`.

    >>> from turbograph.blocks import ConvCode
    >>> received = np.array([1, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1, 1])  # The fifth bit is wrong.
    >>> ViterbiDecoder(ConvCode([0o7, 0o5]))(1 - 2.0 * received)
    array([1, 0, 1, 1], dtype=int8)
    """

    _screens = ("llr", "prior")

    def check(self) -> None:
        super().check()
        self._check_options()

    def _planned(self, code_bits: int, has_prior: bool) -> tuple[Layout, Plan]:
        layout, trellis = layout_for(self.code, code_bits, self.windows, self.overlap), self.code._trellis
        semiring = FixedMaxLog(trellis) if self.precision == "int16" else MAX_LOG
        plan = Plan(trellis, semiring, layout.is_circular, has_prior)
        require_room(layout, 2 * semiring.packs * layout.steps * plan.size)
        return layout, plan

    def _require_fit(self, code_bits: int) -> None:
        """Refuse frames that are too long to decode, before there are any."""
        self._planned(code_bits, False)

    def compute(
        self, llr: tg.LLR, prior: Annotated[tg.Prior, tg.Uncoded()] | None = None
    ) -> Annotated[tg.Bits, tg.Uncoded()]:
        layout, plan = self._planned(llr.shape[-1], prior is not None)
        (rows, priors), packs = layout.rows_of(llr, prior), plan.semiring.packs
        bits = np.empty((len(rows), layout.steps - self.code.tail), np.int8)
        choices = np.empty((layout.steps, plan.size), f"u{2 * packs}")  # A bit for each lane.
        scratch = choices, np.empty(packs * LANES, np.int64), workspace(2 * plan.size)
        constants = end_metrics(layout, plan.semiring), layout.windows.count, np.float32(self._step)
        groups, info_of = lane_groups(len(rows), packs * LANES), edge_bits(plan.trellis)[0]
        if path_finder(plan)(rows, priors, *constants, groups, info_of, bits, *scratch):
            refuse_nan_in(llr=llr, prior=prior)
        self._check_scale_of(llr)
        return layout.unwrapped(bits).reshape(*llr.shape[:-1], -1)
