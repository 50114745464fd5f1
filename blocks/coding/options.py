"""The parameters that the BCJR, Viterbi and turbo decoders share: the number format, and windows."""

import functools
from dataclasses import KW_ONLY
from typing import Literal, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.quantizer import quantizer_step, warn_if_lost
from turbograph.blocks.coding.semirings import FixedMaxLog
from turbograph.blocks.coding.trellis import Trellis
from turbograph.blocks.coding.windows import MAX_OVERLAP, MAX_WINDOWS
from turbograph.blocks.simd.functions import CERTAIN
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count, warn

Precision = Literal["float32", "int16"]

DEFAULT_STEP = 0.125
_GLANCE, _SAMPLE = 16, 2000  # LLRs that are looked at.


class TrellisOptions(tg.Block):
    """A decoder that can compute in fixed point, and on windows of a frame."""

    _: KW_ONLY
    precision: Precision = "float32"
    step: float | None = None
    windows: int = 1
    overlap: int | None = None

    def _check_options(self) -> None:
        require_choice("precision", self.precision, get_args(Precision))
        quantizer_step(self.step, self.precision, DEFAULT_STEP)
        require_count("windows", self.windows, limit=MAX_WINDOWS)
        if self.overlap is not None:
            require_count("overlap", self.overlap, limit=MAX_OVERLAP)
            if self.windows == 1:
                raise tg.InputError("overlap is that of windows, but the frame is one window: pass windows= as well")

    @property
    def _step(self) -> float:
        return DEFAULT_STEP if self.step is None else self.step

    def _check_scale_of(self, llr: Array, trellis: Trellis) -> None:
        """Warn of LLRs that the quantizer would ruin."""
        if self.precision == "float32":
            return
        flat, step, largest = llr.ravel("K"), self._step, _limit_of(trellis) * self._step
        sizes = sorted(map(abs, flat[:: len(flat) // _GLANCE | 1].tolist()))
        if step < sizes[len(sizes) // 8] and sizes[~(len(sizes) // 8)] < largest:  # A glance settles most calls.
            return
        warn_if_lost(self._label, llr, step)
        if self.step is None and _is_clipped(flat[:: len(flat) // _SAMPLE | 1], largest):
            warn(
                f"{self._label}: most LLRs are clipped to {largest:g}, although some are small. That is harmless for "
                "true LLRs, and passing step= ends this warning. LLRs of a larger scale need a larger step"
            )


@functools.cache
def _limit_of(trellis: Trellis) -> int:
    return FixedMaxLog(trellis).limit


def _is_clipped(llr: Array, largest: float) -> bool:
    """In white noise, true LLRs that are mostly beyond `largest` are hardly ever far below it."""
    sizes = np.abs(llr)
    sizes = sizes[(sizes > 0) & (sizes < CERTAIN)]
    return bool(2 * np.sum(sizes > largest) > len(sizes) and 50 * np.sum(sizes < largest / 4) > len(sizes))
