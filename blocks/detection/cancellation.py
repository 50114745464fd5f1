"""Detectors that cancel interference step by step. They take no prior.

The default window is that of Buzzi (2006): a symbol's interval and the next.
"""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.detection.block_kernel import block_room
from turbograph.blocks.detection.cancellation_kernel import filter_users, iterate_windows
from turbograph.blocks.detection.linear_detector import MAX_FACTOR_ENTRIES
from turbograph.blocks.detection.linear_equalizer import require_in_range
from turbograph.blocks.detection.mmse_detector import MultiuserDetector
from turbograph.blocks.detection.mmse_equalizer import Window
from turbograph.blocks.detection.signature_kernel import Layout, streams_room
from turbograph.blocks.modulation.mapping import Mapper, extrinsic_llrs
from turbograph.blocks.simd.memory import as_rows, lane_groups, workspace
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_SWEEPS = 100_000


class _WindowDetector(MultiuserDetector):
    window: Window = (0, 1)
    _refuses = ("prior",)  # So a receiver leaves that input open.

    def check(self) -> None:
        super().check()
        if not isinstance(self.window, tuple):
            raise tg.InputError(f"window must be (before, after), got {self.window!r}")

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values | None = None,
        prior: tg.Prior | None = None,
        chips: tg.Values | None = None,
        noise_cov: tg.Values | None = None,
    ) -> tg.Extrinsic:
        if prior is not None:
            raise tg.InputError("takes no prior: use MultiuserDetector or WidelyLinearDetector")
        return super().compute(samples, taps, noise_var, None, chips, noise_cov)

    def _staged(
        self, samples: Array, taps: Array, chips: Array, n: int, dtype: type
    ) -> tuple[list[Any], Layout, int, int]:
        """The arguments that both kernels start with."""
        assert isinstance(self.window, tuple)
        (rows, branches, streams, span), period = taps.shape, chips.shape[2]
        memory = -(-(span - 1) // self.spreading)
        before, after = min(self.window[0], n - 1), min(self.window[1], n - 1 + memory)
        layout = Layout(n, streams, 1, branches, self.spreading, span, period, memory, before + after + memory + 2)
        single, working = streams_room(layout)
        unknown = np.zeros((rows, n, streams), np.complex64), np.ones((rows, n, streams), np.float32)
        arrays = [as_rows(a, rows) for a in (samples.swapaxes(1, 2), taps.transpose(0, 2, 3, 1), chips, *unknown)]
        room = [lane_groups(rows), workspace(single, np.complex64), workspace(working, dtype)]
        return arrays + room, layout, before, after

    def _nearest(self, estimate: Array) -> Array:
        """The points that the bits' own decisions give."""
        llr = extrinsic_llrs(self._alphabet, estimate.astype(np.complex64), np.full(1, 1e3, np.float32), None)
        return Mapper(self._alphabet).compute((llr < 0).view(np.int8))


class SerialCanceller(_WindowDetector):
    r"""Approaches the linear MMSE detector by linear serial interference cancellation.

    In each sweep over a window's samples $r$, each symbol in turn is estimated with its signature $s_i$, once the
    latest estimates of all others are cancelled:

    $$
    \hat x_i = \frac{s_i^H (r - \sum_{j \ne i} s_j \hat x_j)}{\|s_i\|^2 + N_0}
    $$

    No matrix is inverted, so the estimates' gain and variance are unknown. The LLRs take them from each stream's
    scatter about its own decisions.

    Source: Rasmussen, Lim and Johansson, "A matrix-algebraic approach to successive interference cancellation in CDMA"
    (2000). The limit is equation (28) of Buzzi, "Multipass channel estimation and joint multiuser detection and
    equalization for MIMO long-code DS/CDMA systems" (2006).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        spreading: The number of chips in a symbol.
        sweeps: The number of sweeps over each window.
        window: The symbol intervals (before, after) a symbol's own whose samples are used.
        check_priors: Has no effect, since there are no priors.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., branches, n spreading + W - 1).
        taps: (branches, streams, W) or (..., branches, streams, W).
        noise_var: One number, or one for each frame or block.
        prior: Must be left out (None).
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).

    Outputs:
        extrinsic: The LLRs, (..., streams, m n) for m bits in a symbol.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.SerialCanceller("bpsk")([[0.5], [-0.5]], taps=[[[1], [0.5]], [[0.5], [1]]], noise_var=0.1) > 0
        array([[ True],
               [False]])
    """

    sweeps: int = 5

    def check(self) -> None:
        super().check()
        require_count("sweeps", self.sweeps, limit=MAX_SWEEPS)

    def _estimate(self, samples: Array, taps: Array, chips: Array, known: tg.SoftSymbols) -> tuple[Array, Array]:
        outputs = self._outputs(samples, taps, chips, known.mean.shape[-1]).astype(complex)
        scaled = outputs / np.sqrt(np.maximum(np.mean(np.abs(outputs) ** 2, axis=-1, keepdims=True), 1e-300))
        decided = self._nearest(scaled)
        gain = np.sum(scaled * decided.conj(), axis=-1).real / np.maximum(np.sum(np.abs(decided) ** 2, axis=-1), 1e-30)
        estimate = scaled / np.maximum(gain, 1e-3)[..., None]
        variance = np.maximum(np.mean(np.abs(estimate - decided) ** 2, axis=-1, keepdims=True), 1e-6)
        return estimate.astype(np.complex64), np.broadcast_to(1 / variance, estimate.shape).astype(np.float32)

    def _outputs(self, samples: Array, taps: Array, chips: Array, n: int) -> Array:
        """What stands for the MMSE filters' outputs, (rows, streams, n)."""
        arrays, layout, before, after = self._staged(samples, taps, chips, n, np.complex64)
        outputs, length = np.empty((len(taps), n, layout.streams), np.complex64), (before + after + 1) * self.spreading
        order = np.stack(np.divmod(self._order(length, layout.branches), self.spreading * layout.branches), axis=1)
        rows = len(order) * ((layout.memory + 1) * layout.streams + 2)
        room = workspace(length * layout.branches + layout.slots * layout.streams + rows, np.complex64)
        iterate_windows(*arrays, layout, before, after, as_rows(outputs, len(taps)), room, self.sweeps, order)
        require_in_range(outputs)
        return np.ascontiguousarray(outputs.swapaxes(1, 2))

    def _order(self, length: int, branches: int) -> Array:
        return np.empty(0, np.intp)


class GaussSeidelDetector(SerialCanceller):
    r"""Approaches the linear MMSE detector by Gauss-Seidel sweeps over the samples of a window.

    For a window's samples $r$ and signatures $H$, the sweeps start from $y = 0$, and $H^H y$ estimates the symbols:

    $$
    (H H^H + N_0 I) \, y = r
    $$

    The matrix is never formed, so a sweep costs two products for each entry of $H$. It goes from sample to sample, and
    converges far more slowly than `SerialCanceller`, which goes from symbol to symbol. The LLRs take their scale from
    each stream's scatter about its own decisions.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), equations (31) and (32).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        spreading: The number of chips in a symbol.
        sweeps: The number of sweeps over each window.
        oversampling: The number of branches of each antenna. A sweep takes one antenna after another.
        window: The symbol intervals (before, after) a symbol's own whose samples are used.
        check_priors: Has no effect, since there are no priors.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., branches, n spreading + W - 1).
        taps: (branches, streams, W) or (..., branches, streams, W).
        noise_var: One number, or one for each frame or block.
        prior: Must be left out (None).
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).

    Outputs:
        extrinsic: The LLRs, (..., streams, m n) for m bits in a symbol.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.GaussSeidelDetector("bpsk")([[0.5], [-0.5]], taps=[[[1], [0.5]], [[0.5], [1]]], noise_var=0.1) > 0
        array([[ True],
               [False]])
    """

    oversampling: int = 1

    def check(self) -> None:
        super().check()
        require_count("oversampling", self.oversampling)

    def _order(self, length: int, branches: int) -> Array:
        if branches % self.oversampling:
            raise tg.InputError(f"{branches} branches are not antennas with {self.oversampling} sampling phases each")
        return (
            np.arange(length * branches, dtype=np.intp).reshape(length, -1, self.oversampling).swapaxes(0, 1).flatten()
        )


class BlastDetector(_WindowDetector):
    """The MMSE-BLAST detector, which suppresses other users linearly and cancels a user's own antennas in turn.

    For the covariance $R$ of a window's samples and the signatures $H_u$ of one user's antennas, the filter is

    $$
    D_u = R^{-1} H_u (H_u^H R^{-1} H_u)^{-1}.
    $$

    V-BLAST then decides and cancels that user's symbols, starting with the antenna with the least noise. As in the
    paper, the residual interference of other users is neglected, so the LLRs are overconfident under a heavy load.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), equation (35).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        spreading: The number of chips in a symbol.
        tx_antennas: The number of each user's antennas, which are consecutive streams.
        window: The symbol intervals (before, after) a symbol's own whose samples are used.
        check_priors: Has no effect, since there are no priors.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., branches, n spreading + W - 1).
        taps: (branches, streams, W) or (..., branches, streams, W).
        noise_var: One number, or one for each frame or block.
        prior: Must be left out (None).
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).

    Outputs:
        extrinsic: The LLRs, (..., streams, m n) for m bits in a symbol.

    Examples:
        >>> from turbograph import blocks as tb
        >>> detector = tb.BlastDetector("bpsk", tx_antennas=2)
        >>> detector([[0.5], [-0.5]], taps=[[[1], [0.5]], [[0.5], [1]]], noise_var=0.1) > 0
        array([[ True],
               [False]])
    """

    tx_antennas: int = 1

    def check(self) -> None:
        super().check()
        require_count("tx_antennas", self.tx_antennas)

    def _estimate(self, samples: Array, taps: Array, chips: Array, known: tg.SoftSymbols) -> tuple[Array, Array]:
        (rows, streams, n), count = known.mean.shape, self.tx_antennas
        if streams % count:
            raise tg.InputError(f"{streams} streams are not users with {count} antennas each")
        arrays, layout, before, after = self._staged(samples, taps, chips, n, np.complex128)
        width, size, records = (
            (layout.memory + 1) * streams,
            (layout.slots - 1) * streams,
            n * streams * (1 + 2 * count),
        )
        require_count(
            "the size of the detector's matrices", block_room(width, size) + records, limit=MAX_FACTOR_ENTRIES
        )
        found = np.empty((rows, n, streams // count, count, 1 + 2 * count), np.complex64)
        room = [workspace(c, np.complex128) for c in (block_room(width, size), (width + count) * size + n * streams)]
        filter_users(
            *arrays, layout, before, after, as_rows(found, rows), workspace(records, np.complex64), *room, count
        )
        require_in_range(found)
        output, gain, noise = np.split(found.astype(complex), [1, 1 + count], axis=-1)
        inverse = np.linalg.inv(_loaded(gain))
        estimate, precision = self._cancelled((inverse @ output)[..., 0], inverse @ _loaded(noise) @ adjoint(inverse))
        return estimate.reshape(rows, n, -1).swapaxes(1, 2), precision.reshape(rows, n, -1).swapaxes(1, 2)

    def _cancelled(self, symbols: Array, covariance: Array) -> tuple[Array, Array]:
        """Once a symbol is decided, its noise is known, and so is a part of the others'. This equals V-BLAST."""
        estimate, variance = np.zeros(symbols.shape, np.complex64), np.zeros(symbols.shape, np.float32)
        is_done = np.zeros(symbols.shape, bool)
        for _ in range(self.tx_antennas):
            powers = np.maximum(np.einsum("...ii->...i", covariance).real, 1e-30)
            best = np.where(is_done, np.inf, powers).argmin(axis=-1, keepdims=True)
            own, power = np.take_along_axis(symbols, best, -1), np.take_along_axis(powers, best, -1)
            for target, value in [(estimate, own), (variance, power), (is_done, np.array(True))]:
                np.put_along_axis(target, best, value, -1)
            column = np.take_along_axis(covariance, best[..., None], -1)
            symbols = symbols - column[..., 0] / power * (own - self._nearest(own))
            covariance = covariance - column * adjoint(column) / power[..., None]
        return estimate, 1 / variance


def _loaded(matrices: Array) -> Array:
    """Kept invertible for antennas that are silent, or that look alike."""
    level = np.einsum("...ii->...", matrices).real[..., None, None]
    return matrices + (1e-6 * np.abs(level) + 1e-12) * np.eye(matrices.shape[-1])
