"""The soft-in soft-out decoder of convolutional codes."""

import functools
import math
from dataclasses import KW_ONLY, replace
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.bcjr_kernel import decoder, workspace_size
from turbograph.blocks.coding.columns import RowDecoder
from turbograph.blocks.coding.encoder import Coded, inverted, punctured
from turbograph.blocks.coding.frames import (
    NOTHING,
    VECTOR_BYTES,
    Layout,
    end_metrics,
    layout_for,
    refuse_nan_in,
    require_room,
)
from turbograph.blocks.coding.options import TrellisOptions
from turbograph.blocks.coding.recursions import Plan
from turbograph.blocks.coding.saturation import Saturating, note_saturation
from turbograph.blocks.coding.semirings import LOG_SUM, MAX_LOG, PROBABILITIES, QUICK_MAX_LOG, FixedMaxLog, Semiring
from turbograph.blocks.simd.compiler import Kernel
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.layouts import aligned, is_time_major
from turbograph.blocks.simd.memory import lane_groups
from turbograph.blocks.simd.scratch import scratch
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_number

Algorithm = Literal["log-map", "max-log"]

WHOLE_FRAME_BYTES = 4 << 20  # Alphas up to this size are all kept.
SEGMENT_BYTES = 256 << 10
CHECKPOINT_BYTES = 64 << 20

# The first is the faster. The frames that leave its range are decoded again in the second.
_SEMIRINGS = {"log-map": (PROBABILITIES, LOG_SUM), "max-log": (QUICK_MAX_LOG, MAX_LOG)}
_groups_of = functools.lru_cache(maxsize=8)(lane_groups)


class Decoded(NamedTuple):
    """What `BCJRDecoder` gives."""

    info: Annotated[tg.Posterior, tg.Uncoded()]
    """A posteriori LLRs of the information bits, (..., k)."""
    extrinsic: tg.Extrinsic
    """LLRs of the code bits, each without its own input, shaped like `llr`."""
    info_extrinsic: Annotated[tg.Extrinsic, tg.Uncoded()]
    """`info` without the prior. With no prior and nothing else to change, it is the same array."""


class BCJRDecoder(TrellisOptions, Saturating, RowDecoder, Coded):
    r"""Computes the a posteriori and extrinsic LLRs of a convolutional code's bits with the BCJR algorithm.

    The forward and backward metrics $\alpha$ and $\beta$ and the branch metrics $\gamma$ are summed over the trellis
    edges $(s', s)$ of each bit value:

    $$
    L(u_k) = \log \frac{\sum_{u_k = 0} \alpha_{k-1}(s') \gamma_k(s', s) \beta_k(s)}
                       {\sum_{u_k = 1} \alpha_{k-1}(s') \gamma_k(s', s) \beta_k(s)}
    $$

    Source: Bahl, Cocke, Jelinek and Raviv, "Optimal decoding of linear codes for minimizing symbol error rate" (1974).

    Args:
        code: The encoder's code.
        algorithm: "log-map" sums over all paths, and "max-log" keeps the largest term of each sum.
        extrinsic: False skips the LLRs of the code bits.
        systematic: Whether `info_extrinsic` includes the channel LLR of a systematic bit. A serial concatenation
            needs it. In a parallel one, the other decoder has that LLR already.
        scale: Multiplies both extrinsic outputs. About 0.75 corrects the overconfidence of max-log in a loop.
        exact: True makes "log-map" exact at any size, and several times slower. Otherwise an LLR beyond 50 has the
            right sign but may be too small, and a call on arrays warns of that unless this is False.
        precision: "float32", or "int16" for max-log on quantized LLRs, with twice as many frames in a vector.
        step: The LLR that one integer stands for in int16. The default, 1/8, suits true LLRs.
        windows: The pieces of a frame that are decoded side by side, for a low latency. The number is halved until
            no window is shorter than its overlap.
        overlap: The trellis steps on either side of a window in which its state metrics settle, rounded up to a
            multiple of 8. The default grows with the constraint length and the code rate.

    Inputs:
        llr: The channel LLRs of the code bits, (..., n).
        prior: Optional a priori LLRs of the information bits, (..., k).

    Outputs:
        info: The a posteriori LLRs of the information bits, (..., k).
        extrinsic: The extrinsic LLRs of the code bits, (..., n).
        info_extrinsic: `info` without the a priori LLRs, (..., k).

    Examples:
        >>> from turbograph.blocks import BCJRDecoder, ConvCode, ConvEncoder
        >>> code = ConvCode([0o7, 0o5])
        >>> BCJRDecoder(code, "max-log")(1 - 2.0 * ConvEncoder(code)([1, 0, 1, 1])).info
        array([-5.,  5., -5., -5.], dtype=float32)
    """

    algorithm: Algorithm = "log-map"
    extrinsic: bool = True
    _: KW_ONLY
    systematic: bool = True
    scale: float = 1.0

    _screens = ("llr", "prior")

    def check(self) -> None:
        super().check()
        require_choice("algorithm", self.algorithm, get_args(Algorithm))
        require_number("scale", self.scale, 0, 10)
        self._check_options()
        if self.precision == "int16" and self.algorithm != "max-log":
            raise tg.InputError('precision="int16" has no exact log-MAP: pass algorithm="max-log" as well')
        if self.precision == "int16" and self.scale > 1:
            raise tg.InputError(f'scale must be at most 1 with precision="int16", got {self.scale}')

    @functools.cached_property
    def _offered(self) -> frozenset[str]:
        return frozenset(Decoded._fields) - (frozenset() if self.extrinsic else {"extrinsic"})

    @property
    def _semirings(self) -> tuple[Semiring, Semiring]:
        if self.precision == "int16":
            return (FixedMaxLog(self.code._trellis),) * 2
        return (LOG_SUM, LOG_SUM) if self.exact and self.algorithm == "log-map" else _SEMIRINGS[self.algorithm]

    def _require_fit(self, code_bits: int) -> None:
        """Refuse frames that are too long to decode, before there are any."""
        _job(self, code_bits, False, frozenset(["info"]), self._semirings[0])

    def compute(
        self, llr: tg.LLR, prior: Annotated[tg.Prior, tg.Uncoded()] | None = None, *, wanted: tg.Wanted
    ) -> Decoded:
        quick, safe = self._semirings
        has_prior, code = prior is not None, self.code
        job = _job(self, llr.shape[-1], has_prior, wanted, quick)
        plan, layout = job.plan, job.layout
        inputs = layout.rows_of(llr, prior, keeps_time_major=True)
        outputs, failed = job.decode(*inputs)
        if failed is not None:
            refuse_nan_in(llr=llr, prior=prior)
            count = layout.windows.number  # The kernel tells a window by its row, so frames stay whole.
            failed = (np.unique(failed // count)[:, None] * count + np.arange(count)).ravel()
            again = (np.ascontiguousarray(rows[failed]) if rows.size else rows for rows in inputs)
            mended, _ = _job(self, llr.shape[-1], has_prior, wanted, safe).decode(*again)
            for output, rows in zip(outputs, mended, strict=True):
                if output.size:
                    output[failed] = rows
        self._check_scale_of(llr, plan.trellis)

        info, extrinsic, info_extrinsic = outputs
        if plan.wants_extrinsic:
            extrinsic = punctured(code, layout.unwrapped(inverted(code, extrinsic), len(code.generators)))
        info = layout.unwrapped(info)
        results = info, extrinsic, layout.unwrapped(info_extrinsic) if plan.wants_info_extrinsic else info
        return Decoded._make([result.reshape(*llr.shape[:-1], -1) if result.size else None for result in results])


class _Job(NamedTuple):
    """A kernel, with all its arguments that follow from the frame's length."""

    plan: Plan
    layout: Layout
    kernel: Kernel
    constants: tuple[Any, ...]
    vectors: int

    def decode(self, llr: Array, prior: Array) -> tuple[list[Array], Array | None]:
        """The outputs, and the rows that hold NaN or left the range of the plan's arithmetic, if any did.

        The extrinsic outputs stay in the loop, so they are time-major if the inputs are.
        """
        plan, is_turned = self.plan, is_time_major(llr)
        groups = _groups_of(len(llr), plan.semiring.packs * LANES)
        shape, order = (len(llr), self.layout.steps - self.layout.code.tail), -1 if is_turned else 1
        info = aligned(shape) if plan.wants_info else NOTHING
        extrinsics = (
            aligned(llr.shape[::order]) if plan.wants_extrinsic else NOTHING,
            aligned(shape[::order]) if plan.wants_info_extrinsic else NOTHING,
        )
        inputs, failed = (llr.T, prior.T) if is_turned else (llr, prior), np.empty(len(groups), np.int64)
        has_failed, has_saturated = self.kernel(
            *inputs, is_turned, groups, *self.constants, info, *extrinsics, failed, scratch(self.vectors)
        )
        if has_saturated:
            note_saturation()
        outputs = [info, *(array.T if is_turned else array for array in extrinsics)]
        return outputs, np.unique(
            groups[failed[:, None] >> np.arange(groups.shape[1]) % LANES & 1 == 1]
        ) if has_failed else None


@functools.lru_cache(maxsize=64)
def _job(block: BCJRDecoder, code_bits: int, has_prior: bool, wanted: frozenset[str], semiring: Semiring) -> _Job:
    layout, trellis = layout_for(block.code, code_bits, block.windows, block.overlap), block.code._trellis
    counts_systematic = block.systematic or not trellis.is_systematic
    is_same_as_info = not has_prior and block.scale == 1 and counts_systematic
    plan = Plan(
        trellis,
        semiring,
        layout.is_circular,
        has_prior,
        wants_info="info" in wanted or (is_same_as_info and "info_extrinsic" in wanted),
        wants_extrinsic="extrinsic" in wanted,
        wants_info_extrinsic="info_extrinsic" in wanted and not is_same_as_info,
        counts_systematic=counts_systematic,
    )
    plan = replace(plan, has_spare_steps=plan.reads_states and layout.has_spare_steps)
    segment = _segment(layout.steps, plan.size * VECTOR_BYTES // plan.stride)
    vectors = workspace_size(plan, layout.steps, segment)
    require_room(layout, vectors * VECTOR_BYTES)
    sizes = layout.windows.number, segment, layout.steps - block.code.tail
    constants = end_metrics(layout, semiring), *sizes, semiring.multiplier(block.scale), np.float32(block._step)
    return _Job(plan, layout, decoder(plan).settled(), constants, vectors)


def _segment(steps: int, step_bytes: int) -> int:
    """The steps between checkpoints. The square root of the frame's length takes the least memory."""
    length = steps
    if steps * step_bytes > WHOLE_FRAME_BYTES:
        length = max(SEGMENT_BYTES // step_bytes, min(steps * step_bytes // CHECKPOINT_BYTES, math.isqrt(steps)), 1)
    return length + -length % LANES
