"""The maximum-likelihood sequence decoder of convolutional codes."""

from typing import Annotated

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.columns import RowDecoder
from turbograph.blocks.coding.encoder import Coded
from turbograph.blocks.coding.frames import end_metrics, layout_for, refuse_nan_in, require_room
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.semirings import MAX_LOG
from turbograph.blocks.coding.trellis import edge_bits
from turbograph.blocks.coding.viterbi_kernel import path_finder
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import lane_groups, workspace


class ViterbiDecoder(RowDecoder, Coded):
    """LLRs of code bits (..., n), and a `prior` (..., k), to the information bits (..., k) of the likeliest word.

    There is no delay and no tail. For hard decisions, pass `1 - 2.0 * bits`.

    >>> from turbograph.blocks import ConvCode
    >>> received = np.array([1, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1, 1])  # The fifth bit is wrong.
    >>> ViterbiDecoder(ConvCode([0o7, 0o5]))(1 - 2.0 * received)
    array([1, 0, 1, 1], dtype=int8)
    """

    _screens = ("llr", "prior")

    def _require_fit(self, code_bits: int) -> None:
        """Refuse frames that are too long to decode, before there are any."""
        layout = layout_for(self.code, code_bits)
        require_room(layout, 2 * layout.steps * Plan(self.code._trellis, MAX_LOG, layout.is_circular, False).size)

    def compute(
        self, llr: tg.LLR, prior: Annotated[tg.Prior, tg.Uncoded()] | None = None
    ) -> Annotated[tg.Bits, tg.Uncoded()]:
        layout, trellis = layout_for(self.code, llr.shape[-1]), self.code._trellis
        plan = Plan(trellis, MAX_LOG, layout.is_circular, has_prior=prior is not None)
        self._require_fit(llr.shape[-1])
        rows, priors = layout.rows_of(llr, prior)
        bits = np.empty((len(rows), layout.steps - self.code.tail), np.int8)
        scratch = np.empty((layout.steps, plan.size), np.uint16), np.empty(LANES, np.int64), workspace(2 * plan.size)
        ends, groups, info_of = end_metrics(layout, MAX_LOG), lane_groups(len(rows)), edge_bits(trellis)[0]
        if path_finder(plan)(rows, priors, ends, groups, info_of, bits, *scratch):
            refuse_nan_in(llr=llr, prior=prior)
        return layout.unwrapped(bits).reshape(*llr.shape[:-1], -1)
