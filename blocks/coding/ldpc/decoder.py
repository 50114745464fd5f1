"""The belief-propagation decoder of LDPC codes."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.columns import RowDecoder
from turbograph.blocks.coding.frames import refuse_nan_in
from turbograph.blocks.coding.ldpc import int8_kernel
from turbograph.blocks.coding.ldpc.decoder_kernel import INFINITE, LARGE, decoder, workspace_size
from turbograph.blocks.coding.ldpc.encoder import require_ldpc_code
from turbograph.blocks.coding.ldpc.int8_checks_kernel import LARGEST_INPUT
from turbograph.blocks.coding.ldpc.layout import Layout
from turbograph.blocks.coding.quantizer import quantizer_step, warn_if_lost
from turbograph.blocks.coding.saturation import Saturating, note_saturation
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.functions import CERTAIN
from turbograph.blocks.simd.integers import INT8_LANES
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.scratch import scratch
from turbograph.engine.graph import MAX_ITERATIONS
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count, require_number, warn

if TYPE_CHECKING:  # A code builds on its encoder and decoder.
    from turbograph.blocks.coding.ldpc.code import LDPCCode

CheckRule = Literal["sum-product", "min-sum"]
Schedule = Literal["layered", "flooding"]
Precision = Literal["float32", "int8"]

DEFAULT_STEP = 0.25
_NO_ROWS = np.empty((0, 0), np.float32)


class LDPCDecoded(NamedTuple):
    """What `LDPCDecoder` gives."""

    info: Annotated[tg.Posterior, tg.Uncoded()]
    """A-posteriori LLRs of the information bits, (..., k)."""
    extrinsic: tg.Extrinsic
    """LLRs of the code bits, each without its own input, shaped like `llr`: a prior for a demapper or equalizer."""
    iterations: tg.Values
    """The number that each word took, (...)."""
    state: tg.Values
    """The messages from the checks, (..., edges), with which another call can go on."""


class LDPCDecoder(RowDecoder, Saturating):
    r"""Decodes an LDPC code by belief propagation, with the sum-product or the min-sum rule.

    A variable node sends each of its checks $L_i$, the sum of its channel LLR and the messages of its other checks.
    A check node answers with one of

    $$
    R_j = 2 \operatorname{artanh} \prod_{i \ne j} \tanh(L_i / 2), \qquad
    R_j = \max(\alpha \min_{i \ne j} |L_i| - \beta, 0) \prod_{i \ne j} \operatorname{sign} L_i,
    $$

    where $\alpha$ is `scale` and $\beta$ is `offset`.

    Source: Gallager, "Low-density parity-check codes" (1962); Chen and Fossorier, "Density evolution for two improved
    BP-based decoding algorithms of LDPC codes" (2002); for the layered schedule, Hocevar, "A reduced complexity decoder
    architecture via layered decoding of LDPC codes" (2004).

    Args:
        code: The encoder's `LDPCCode`.
        iterations: The most for one codeword. An iteration updates every check node once.
        algorithm: "sum-product" or "min-sum". Sum-product messages saturate at 86, unless `exact` is set or the
            codeword has a finite LLR above 64.
        schedule: "layered" lets each check use the results of the checks before it, and needs about half the
            iterations. "flooding" updates all checks at once.
        stop_early: Stops a codeword once its hard decisions satisfy every check and no LLR is 0.
        precision: "float32", or "int8" for min-sum in fixed point. There the channel LLRs and the messages saturate
            at 63 steps, and the a posteriori LLRs at 127.
        scale: The normalization factor of min-sum, above 0 and up to 1.
        offset: The offset of min-sum, as an LLR. If only one of the two is given, the other is neutral. If neither
            is, both are chosen for the code, and suit true LLRs.
        extrinsic: Whether a call on arrays gives `extrinsic`. A graph computes it if it is read.
        keep_state: Whether it gives `state`. A receiver then carries it from one outer iteration to the next.
        step: The quantizer's step in int8, as an LLR. The default of 0.25 suits true LLRs.
        exact: True allows sum-product messages of any size, which is slower. Otherwise a call on arrays warns where
            they come near saturation, unless it is False.

    Inputs:
        llr: Channel LLRs of the transmitted bits, (..., n).
        state: Optionally, the `state` of an earlier call, from which decoding resumes, (..., edges).

    Outputs:
        info: A posteriori LLRs of the information bits, (..., k).
        extrinsic: Extrinsic LLRs of the transmitted bits, (..., n).
        iterations: The number of iterations that each codeword took, (...).
        state: The check-to-variable messages, (..., edges).

    Examples:
        >>> from turbograph.blocks import LDPCCode, LDPCDecoder, LDPCEncoder
        >>> code = LDPCCode.named("802.11n-648-1/2")
        >>> llr = 2 - 4.0 * LDPCEncoder(code)([0, 1] * 162)
        >>> llr[:4] *= -1
        >>> decoded = LDPCDecoder(code)(llr)
        >>> decoded.info[:4] < 0, int(decoded.iterations)
        (array([False,  True, False,  True]), 1)
    """

    code: LDPCCode
    iterations: int = 20
    algorithm: CheckRule = "sum-product"
    schedule: Schedule = "layered"
    stop_early: bool = True
    precision: Precision = "float32"
    scale: float | None = None
    offset: float | None = None
    _: KW_ONLY
    extrinsic: bool = False
    keep_state: bool = False
    step: float | None = None

    _screens = ("llr",)

    def check(self) -> None:
        require_ldpc_code(self.code)
        require_count("iterations", self.iterations, limit=MAX_ITERATIONS)
        require_choice("algorithm", self.algorithm, get_args(CheckRule))
        require_choice("schedule", self.schedule, get_args(Schedule))
        require_choice("precision", self.precision, get_args(Precision))
        if self.scale is not None and not require_number("scale", self.scale, 0, 1):
            raise tg.InputError("scale must be above 0, or the checks send nothing")
        if self.offset is not None:
            require_number("offset", self.offset, 0, CERTAIN)
        if self.algorithm != "min-sum" and (self.scale, self.offset) != (None, None):
            raise tg.InputError("scale and offset correct min-sum: leave them out, or set algorithm to 'min-sum'")
        if self.precision == "int8" and self.algorithm != "min-sum":
            raise tg.InputError("precision 'int8' is for min-sum: set algorithm to 'min-sum', or leave precision out")
        if self.precision == "int8" and self.exact:
            raise tg.InputError("int8 saturates, so it cannot be exact: leave out exact or precision")
        step = quantizer_step(self.step, self.precision, DEFAULT_STEP)
        (scale, offset), (gain, bias) = self._correction, self._gain_and_bias
        if self.precision == "int8" and gain * LARGEST_INPUT + bias < 256:
            raise tg.InputError(
                f"a scale of {scale:g} and an offset of {offset:g} leave no message in int8, whose LLRs end at "
                f"{LARGEST_INPUT} steps of {step:g}. Give a larger step, or only a scale, such as 0.75"
            )

    @functools.cached_property
    def _offered(self) -> frozenset[str]:
        return frozenset(LDPCDecoded._fields if self.keep_state else LDPCDecoded._fields[:-1])

    @functools.cached_property
    def _correction(self) -> tuple[float, float]:
        """Min-sum's scale and offset."""
        if (self.scale, self.offset) != (None, None):
            return self.scale or 1.0, self.offset or 0.0
        return self.code._min_sum_correction

    @property
    def _step(self) -> float:
        return DEFAULT_STEP if self.step is None else float(self.step)

    @functools.cached_property
    def _gain_and_bias(self) -> tuple[int, int]:
        """The correction in 256ths of a step. The half step rounds a message to the nearest."""
        scale, offset = self._correction
        return round(256 * scale), 128 - round(256 * min(offset / self._step, LARGEST_INPUT))

    @functools.cached_property
    def _course(self) -> tuple[bool, bool, int]:
        return self.schedule == "flooding", bool(self.stop_early), int(self.iterations)

    @functools.cached_property
    def _int8_settings(self) -> tuple[Any, ...]:
        return *self._course, *self._gain_and_bias, np.float32(self._step)

    def _on_wires(self, graph: Any, given: Mapping[str, Any]) -> Any:
        return graph._add(replace(self, extrinsic=True, exact=bool(self.exact)), given)

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        decoded, (scale, offset) = super()._on_arrays(given, seed, frames), self._correction
        llr = np.asarray(given["llr"])
        is_in_doubt = self.algorithm == "min-sum" and scale * max(abs(llr.item(0)), abs(llr.item(-1))) <= offset
        if is_in_doubt and 0 < scale * (largest := float(np.abs(llr).max())) <= offset:
            warn(
                f"{self._label}: no LLR is above {largest:.2g}, so min-sum's offset of {offset:g} leaves no message. "
                "Pass true LLRs, or give only a scale, such as 0.75, which suits inputs of any size"
            )
        return decoded

    def compute(self, llr: tg.LLR, state: tg.Values | None = None, *, wanted: tg.Wanted) -> LDPCDecoded:
        code, leading = self.code, llr.shape[:-1]
        if llr.shape[-1] != code.n:
            code.info_bits(llr.shape[-1])
        words, layout = math.prod(leading), code._layout if self.precision == "float32" else code._int8_layout
        if state is not None:
            require_shape("state", state, (*leading, layout.edges), "these LLRs and this code")
            if state.dtype.kind == "c":
                raise tg.InputError("state must be real, got complex numbers")
            state = np.ascontiguousarray(np.clip(state, -CERTAIN, CERTAIN), np.float32).reshape(words, -1)

        info, iterations = np.empty((words, code.k), np.float32), np.empty(words, np.int64)
        extrinsic = np.empty((words, code.n), np.float32) if self.extrinsic and "extrinsic" in wanted else _NO_ROWS
        new_state = np.empty((words, layout.edges), np.float32) if "state" in wanted else _NO_ROWS
        rows, old_state = np.ascontiguousarray(llr).reshape(words, -1), _NO_ROWS if state is None else state
        decode = self._in_float32 if self.precision == "float32" else self._in_int8
        if decode(rows, old_state, layout, (info, extrinsic, iterations, new_state)):
            refuse_nan_in(llr=llr)
        shaped: list[Any] = [each.reshape(*leading, -1) if len(each) else None for each in (info, extrinsic, new_state)]
        return LDPCDecoded(shaped[0], shaped[1], iterations.reshape(leading), shaped[2])

    def _in_float32(self, llr: Array, state: Array, layout: Layout, outputs: tuple[Array, ...]) -> bool:
        """Fill the `outputs`, or return True if `llr` holds NaN."""
        saturated = np.zeros(int(self.algorithm == "sum-product" and self.exact is None), np.bool_)
        has_nan: bool = decoder(self.algorithm == "sum-product")(
            *(llr, state, *layout.tables, layout.room, self.code._has_repeats, *self._course),
            *map(np.float32, (*self._correction, 0 if self.exact else LARGE)),
            *(*outputs, saturated, np.empty(1 if layout.size else LANES, np.int64), np.empty(layout.room, np.int32)),
            scratch(workspace_size(layout.vectors, len(layout.reads), layout.room)),
        )
        if len(saturated) and saturated[0]:
            note_saturation()
        return has_nan

    def _in_int8(self, llr: Array, state: Array, layout: Layout, outputs: tuple[Array, ...]) -> bool:
        """As `_in_float32`."""
        step, totals, (info, extrinsic, iterations, _) = self._step, llr, outputs
        if self.code._has_repeats:  # Copies are added before they are rounded.
            llr = llr.clip(-LARGEST_INPUT * step, LARGEST_INPUT * step)
            totals = np.ascontiguousarray((self.code._adder @ llr.T)[self.code._sent].T)
        nonzero, clipped = int8_kernel.decode(
            *(totals, state, *layout.tables, *self._int8_settings, *outputs),
            np.empty(1 if layout.size else INT8_LANES, np.int64),
            scratch(int8_kernel.workspace_size(layout.vectors, len(layout.reads))),
        )
        if clipped and np.isnan(llr.max()):
            return True
        if self.code._has_repeats and len(extrinsic):
            extrinsic += totals - llr
        if 2 * nonzero < llr.size:
            warn_if_lost(self._label, totals, step)
        if 2 * clipped > nonzero:
            self._warn_if_clipped(totals, info, iterations)
        return False

    def _warn_if_clipped(self, llr: Array, info: Array, iterations: Array) -> None:
        """True LLRs are so large only at an SNR at which every word is decoded. Infinite ones lose nothing."""
        largest, unfinished = LARGEST_INPUT * self._step, iterations == self.iterations
        sizes = np.abs(llr[unfinished][np.abs(info[unfinished]).min(axis=1) < largest / 8])
        if 2 * np.count_nonzero((largest < sizes) & (sizes < INFINITE)) > np.count_nonzero(sizes):
            warn(
                f"{self._label}: most LLRs are clipped to {largest:g}, and some words are not decoded. Give true LLRs "
                '(2 y / noise variance for real BPSK), or pass a larger step or precision="float32"'
            )
