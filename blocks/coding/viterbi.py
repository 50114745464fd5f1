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
    r"""Finds the information bits of a convolutional code's most likely code word with the Viterbi algorithm.

    With the channel LLRs $L$ of the code bits $c$ and the a priori LLRs $L_a$ of the information bits $u$:

    $$
    \hat u = \mathrm{argmin}_u \sum_i c_i(u) L(c_i) + \sum_k u_k L_a(u_k)
    $$

    It traces back from the end of the frame, so the output has no delay and no tail. For hard decisions, pass
    `1 - 2.0 * bits`.

    Source: Viterbi, "Error bounds for convolutional codes and an asymptotically optimum decoding algorithm" (1967).

    Args:
        code: The encoder's code.
        precision: "float32", or "int16" for quantized LLRs, with twice as many frames in a vector.
        step: The LLR that one integer stands for in int16. The default, 1/8, suits true LLRs.
        windows: The pieces of a frame that are decoded side by side, for a low latency. The number is halved until
            no window is shorter than its overlap.
        overlap: The trellis steps on either side of a window in which its state metrics settle, rounded up to a
            multiple of 8. The default grows with the constraint length and the code rate.

    Inputs:
        llr: The channel LLRs of the code bits, (..., n).
        prior: Optional a priori LLRs of the information bits, (..., k).

    Outputs:
        bits: The decided information bits, (..., k).

    Examples:
        >>> import numpy as np
        >>> from turbograph.blocks import ConvCode, ViterbiDecoder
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
        constants = end_metrics(layout, plan.semiring), layout.windows.number, np.float32(self._step)
        groups, info_of = lane_groups(len(rows), packs * LANES), edge_bits(plan.trellis)[0]
        if path_finder(plan)(rows, priors, *constants, groups, info_of, bits, *scratch):
            refuse_nan_in(llr=llr, prior=prior)
        self._check_scale_of(llr, plan.trellis)
        return layout.unwrapped(bits).reshape(*llr.shape[:-1], -1)
