"""The parameters that the BCJR, Viterbi and turbo decoders share: the number format, and windows."""

from dataclasses import KW_ONLY
from typing import Literal, get_args

import turbograph as tg
from turbograph.blocks.coding.quantizer import quantizer_step, warn_if_lost
from turbograph.blocks.coding.windows import MAX_OVERLAP, MAX_WINDOWS
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count

Precision = Literal["float32", "int16"]

DEFAULT_STEP = 0.125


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

    def _check_scale_of(self, llr: Array) -> None:
        if self.precision == "int16":
            warn_if_lost(self._label, llr, self._step)
