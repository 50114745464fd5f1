"""The MAP equalizer."""

import math
from typing import get_args

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.coding.frames import NOTHING, VECTOR_BYTES
from turbograph.blocks.coding.saturation import Saturating, note_saturation
from turbograph.blocks.coding.semirings import LARGEST_EXACT, LOG_SUM, MAX_LOG, PROBABILITIES
from turbograph.blocks.detection.linear_equalizer import require_in_range, unit_noise
from turbograph.blocks.detection.mmse_equalizer import block_rows, rotation_rows, symbol_shape
from turbograph.blocks.detection.moving_equalizer import is_moving, moving_rows
from turbograph.blocks.detection.trellis_kernel import Plan, equalizer, trellis_room
from turbograph.blocks.modulation.mapping import Modulated, require_prior_fits
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import MAX_WORKSPACE_BYTES, as_rows, lane_groups, workspace
from turbograph.engine.messages import Array
from turbograph.errors import require_choice, require_count

MAX_STATES = 4096


class MAPEqualizer(Saturating, Modulated):
    r"""The BCJR equalizer, which is optimal and suits short channels.

    It sums over all symbol sequences $x$ on the channel's trellis, leaving out each bit's own prior:

    $$
    L_e(c_k) = \log \frac{\sum_{x: c_k = 0} p(y | x) \prod_{j \ne k} P(c_j)}
    {\sum_{x: c_k = 1} p(y | x) \prod_{j \ne k} P(c_j)}
    $$

    $M$ points and $W$ taps make $M^{W-1}$ states, up to a limit of 4096. Real taps keep the two axes of QPSK or square
    QAM apart, so each axis then has its own trellis, with the square root of that many states. Complex `chips` mix the
    axes, and so need the full number.

    Source: Bahl, Cocke, Jelinek and Raviv, "Optimal decoding of linear codes for minimizing symbol error rate" (1974);
    Douillard et al., "Iterative correction of intersymbol interference: turbo-equalization" (1995).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        algorithm: "log-map" sums over all paths, and "max-log" keeps the best path of each sum.
        exact: As in `BCJRDecoder`, an LLR of "log-map" beyond 50 may be too small. True gives its value, more slowly.
            False accepts it, and None also warns of it outside a graph.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., n + W - 1).
        taps: (W,) or (..., W). Taps that vary within a block are (..., blocks x steps, W), as in `MovingFIR`.
        noise_var: One number, or one for each frame, block or sample.
        prior: The a priori LLRs, (..., m n) for m bits in a symbol.
        chips: Known rotations of magnitude 1 that multiplied the symbols, (n,), (blocks, n) or (..., n).

    Outputs:
        extrinsic: The extrinsic LLRs, (..., m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.MAPEqualizer("bpsk", "max-log")([1.0, -0.5, -0.5], taps=[1.0, 0.5], noise_var=1.0).round(1)
        array([ 5., -5.], dtype=float32)
    """

    algorithm: Algorithm = "log-map"
    mimo = False

    def check(self) -> None:
        super().check()
        require_choice("algorithm", self.algorithm, get_args(Algorithm))

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values,
        prior: tg.Prior | None = None,
        *,
        chips: tg.Values | None = None,
    ) -> tg.Extrinsic:
        alphabet, shape = self._alphabet, symbol_shape(samples, taps)
        require_prior_fits(alphabet, prior, shape)
        turns = None if chips is None else rotation_rows(chips, shape)
        is_split = len(alphabet._factors.bits) > 1 and _is_real(taps) and (turns is None or _is_real(turns))
        self._require_few_states(taps.shape[-1], is_split)
        rows, links, scale = _in_unit_noise(samples, taps, noise_var)
        priors = None if prior is None else prior.reshape(len(rows), shape[-1], -1)
        if not is_split:
            return self._equalize(rows, links, scale, np.array(alphabet.points), priors, turns).reshape(*shape[:-1], -1)
        llr = np.empty((len(rows), shape[-1], alphabet.bits_per_symbol), np.float32)
        for places, points, axis in zip(*alphabet._factors, (np.real, np.imag), strict=True):
            own = None if priors is None else priors[..., places]
            llr[..., places] = self._equalize(axis(rows).astype(np.complex64), links, scale, axis(points), own, turns)
        return llr.reshape(*shape[:-1], -1)

    def _require_few_states(self, span: int, is_split: bool) -> None:
        size = len(self._alphabet.points)
        if (math.isqrt(size) if is_split else size) ** (span - 1) > MAX_STATES:
            count = size ** (span - 1)
            raise tg.InputError(
                f"{size} points and {span} taps make {size}^{span - 1}{f' = {count}' if count < 10**30 else ''} "
                f"states{', whose square root for each real axis is' if is_split else ','} above the limit of "
                f"{MAX_STATES}: use EPEqualizer (equalizer=ep), whose time grows only with the square of the taps"
            )

    def _equalize(
        self, samples: Array, taps: Array, scale: Array | None, points: Array, prior: Array | None, chips: Array | None
    ) -> Array:
        """LLRs (rows, n, bits of a point), from what `_in_unit_noise` gives."""
        (rows, steps), memory, width = samples.shape, taps.shape[-1] - 1, len(points).bit_length() - 1
        inputs = [NOTHING if array is None else as_rows(array, rows) for array in (samples, taps, prior, chips, scale)]
        llr, segment = np.empty((rows, (steps - memory) * width), np.float32), math.isqrt(steps)
        groups = lane_groups(rows)
        sums = (LOG_SUM,) if self.exact else (PROBABILITIES, LOG_SUM)
        for semiring in sums if self.algorithm == "log-map" else (MAX_LOG,):
            plan, failed = Plan(width, memory, semiring), np.empty(len(groups), np.int64)
            size = trellis_room(plan, steps, segment, scale is not None)
            what = f"the memory for {plan.states} states and {steps} samples, in MiB,"
            require_count(what, size * VECTOR_BYTES >> 20, least=0, limit=MAX_WORKSPACE_BYTES >> 20)
            equalizer(plan)(*inputs, points.astype(np.complex64), groups, segment, llr, failed, workspace(size))
            again = np.unique(groups[failed[:, None] >> np.arange(LANES) & 1 == 1])
            if semiring is PROBABILITIES and np.delete(np.abs(llr).max(axis=1) > LARGEST_EXACT, again).any():
                note_saturation()
            if not len(again):
                break
            groups = lane_groups(again)
        return llr.reshape(rows, -1, width)


def _is_real(values: Array) -> bool:
    return not (values.flat[-1].imag or values.imag.any())  # The first test mostly spares the pass over them.


def _in_unit_noise(samples: Array, taps: Array, noise_var: Array) -> tuple[Array, Array, Array | None]:
    """Samples and taps in rows. Moving taps come unscaled, and with the scale of each sample."""
    moves = is_moving(samples, taps, noise_var)
    if moves:
        rows, links, scale, _ = moving_rows(samples, taps, noise_var)
    else:
        rows, links, noise = block_rows(samples, taps, noise_var)
        scale = unit_noise(links, noise)[0].astype(np.float32)[:, None]
    with np.errstate(over="ignore"):
        rows, links = rows * scale, links if moves else links * scale
        require_in_range(np.square(np.abs(rows).max(keepdims=True) * np.float32(1e5)))
    if links.shape[-1] == 1:  # A trellis needs a memory.
        rows, links, scale = (np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, 1)]) for part in (rows, links, scale))
    return rows, links, scale if moves else None
