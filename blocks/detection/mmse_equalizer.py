"""The soft-in soft-out linear MMSE equalizers."""

import warnings
from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Literal

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.detection.linear_detector import estimate_real_streams, whitened
from turbograph.blocks.detection.linear_equalizer import estimate_symbols
from turbograph.blocks.detection.moving_equalizer import MovingRows, estimate_moving, is_moving, moving_rows
from turbograph.blocks.detection.prior_check import checked_symbols, variance_ceiling
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.modulation.mapping import Modulated, extrinsic_llrs, require_prior_fits, soft_symbols
from turbograph.blocks.shapes import noise_levels, spread
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MARGIN = 7
CHIP_TOLERANCE = 1e-3  # Admits a table with three decimals, such as 0.707 + 0.707j.
Window = tuple[int, int] | Literal["auto"] | None


def checked_window(window: Window) -> Window:
    """`window` in a form that can be hashed, once it is known to be one."""
    if window is None or (isinstance(window, str) and window == "auto"):
        return window
    if not isinstance(window, tuple | list) or len(window) != 2:
        raise tg.InputError(f"window must be (before, after), or None for the whole block; got {window!r}")
    before, after = (require_count("each side of window", side, least=0) for side in window)
    return before, after


def prior_symbols(alphabet: Constellation, prior: Array | None, shape: tuple[int, ...]) -> tg.SoftSymbols:
    """What `prior` says of symbols, in this `shape`. Without one, all points are equally likely."""
    if prior is not None:
        return soft_symbols(alphabet, prior.reshape(*shape[:-1], -1))
    points = np.array(alphabet.points)
    return tg.SoftSymbols(np.full(shape, points.mean(), np.complex64), np.full(shape, points.var(), np.float32))


def symbol_shape(samples: Array, taps: Array) -> tuple[int, ...]:
    """(..., n), for the symbols whose full convolution with `taps` is `samples`."""
    span = require_count("the number of taps", taps.shape[-1], limit=MAX_TAPS)
    if samples.shape[-1] < span:
        raise tg.InputError(
            f"{samples.shape[-1]} samples are too few: n symbols through {span} taps give n + {span - 1}"
        )
    return (*samples.shape[:-1], samples.shape[-1] - span + 1)


def block_rows(samples: Array, taps: Array, noise_var: Array) -> tuple[Array, Array, Array]:
    """All three with one row for each block."""
    leading = samples.shape[:-1]
    return (
        samples.reshape(-1, samples.shape[-1]),
        spread("taps", taps, leading, axes=1).reshape(-1, taps.shape[-1]),
        spread("noise_var", noise_levels(noise_var), leading).ravel(),
    )


def rotation_rows(chips: Array, shape: tuple[int, ...]) -> Array:
    """The `chips` of symbols in this `shape` with one row for each block, once they are known to be rotations."""
    fitting = dict.fromkeys([shape[-1:], shape[-2:], shape])
    if chips.shape not in fitting:
        choices = " or ".join(map(str, fitting))
        raise tg.InputError(f"chips is shaped {chips.shape}, but must be shaped {choices}: one for each symbol")
    sizes = np.abs(chips.astype(complex)).ravel()
    if abs((worst := sizes[np.abs(sizes - 1).argmax()]) - 1) > CHIP_TOLERANCE:
        raise tg.InputError(f"chips must have magnitude 1, got {worst:g}: for phases in radians, pass exp(1j * phases)")
    return np.broadcast_to(chips.astype(np.complex64), shape).reshape(-1, shape[-1])


class MMSEEqualizer(Modulated):
    r"""The exact, time-varying linear MMSE equalizer with a priori information.

    The priors give each symbol a mean $m_j$ and a variance $v_j$. Symbol $i$, with the channel response $h_i$, gets its
    own filter, which is applied once the other symbols' means are cancelled:

    $$
    \hat x_i = \frac{f_i^H (y - \sum_{j \ne i} h_j m_j)}{f_i^H h_i}, \qquad
    f_i = (N_0 I + \sum_{j \ne i} v_j h_j h_j^H)^{-1} h_i
    $$

    The error of $\hat x_i$ is taken as Gaussian with the variance $1 / f_i^H h_i$, and the demapping is exact.

    The taps may vary within a block, in equal steps of at least one symbol: symbol $i$ reaches sample $i + t$ through
    tap $t$ of its own step. `chips` are the rotations of a scrambler or of pi/2-BPSK, as `Spreader(1)` applies them.
    The LLRs refer to the symbols before their rotation.

    Source: Tuechler, Singer and Koetter, "Minimum mean squared error equalization using a priori information" (2002).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        window: With (before, after), symbol i uses the samples i - before to i + after. "auto" is (7, W + 7). None uses
            the whole block, which is both better and faster.
        widely_linear: Whether real symbols, such as BPSK, get a filter on the real and imaginary parts of the samples.
            Pass True for them: the papers' strictly linear filter underestimates real interference by half, so on a
            severe channel its LLRs are overconfident and a turbo loop diverges. None is strictly linear, with a warning
            in a loop over real symbols. Complex symbols are not affected.
        check_priors: Whether to raise the variances of symbols around which the residual has over four times its
            expected power. Pass True in a turbo loop: a confident but wrong prior leaves unexpected interference, and
            at a high SNR such errors multiply with each iteration. False gives the textbook's values.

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
        >>> tb.MMSEEqualizer("bpsk")([1.0, -0.5, -0.5], taps=[1.0, 0.5], noise_var=1.0).round(1)
        array([ 3.7, -3.7], dtype=float32)
    """

    window: Window = "auto"
    widely_linear: bool | None = field(default=None, kw_only=True)
    check_priors: bool = field(default=False, kw_only=True)
    mimo = False
    _is_averaged: ClassVar[bool] = False

    def check(self) -> None:
        super().check()
        object.__setattr__(self, "window", checked_window(self.window))

    def _on_wires(self, graph: Any, given: Mapping[str, Any]) -> Any:
        if self.widely_linear is None and self._alphabet._is_real and "prior" in given and not self._is_averaged:
            warnings.warn(
                f"{self._label} is strictly linear, which can make a loop over real symbols diverge: pass "
                "widely_linear=True, or False to keep it so",
                stacklevel=3,
            )
        return super()._on_wires(graph, given)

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
        symbols = prior_symbols(alphabet, prior, shape)
        estimate, precision = self._estimate(samples, taps, noise_var, chips, symbols, is_uniform=prior is None)
        return extrinsic_llrs(alphabet, estimate, precision, prior)

    def _estimate(
        self,
        samples: Array,
        taps: Array,
        noise_var: Array,
        chips: Array | None,
        symbols: tg.SoftSymbols,
        is_uniform: bool,
    ) -> tuple[Array, Array]:
        if is_moving(samples, taps, noise_var):
            return self._estimate_moving(moving_rows(samples, taps, noise_var), chips, symbols, is_uniform)
        shape, (rows, links, noise) = symbols.mean.shape, block_rows(samples, taps, noise_var)
        window = (MARGIN, taps.shape[-1] + MARGIN) if self.window == "auto" else self.window
        known = tg.SoftSymbols(*(part.reshape(len(rows), 1, -1) for part in symbols))
        turns = None if chips is None else rotation_rows(chips, shape)
        is_wide, is_checked = self.widely_linear and self._alphabet._is_real, self.check_priors and not is_uniform
        if is_wide or is_checked:  # One stream of one chip, in one branch.
            codes = np.ones((len(rows), 1), np.complex64) if turns is None else turns
            stream = *whitened(rows[:, None], links[:, None, None], noise, None), codes[:, None, :, None]
        if is_checked:
            known = checked_symbols(*stream, known, variance_ceiling(self._alphabet))
        if is_wide:
            estimate, precision = estimate_real_streams(*stream, known, window)
        else:
            own, is_real = (
                tg.SoftSymbols(*(part[:, 0] for part in known)),
                self.check_priors and self._alphabet._is_real,
            )
            estimate, precision = estimate_symbols(
                rows, links, noise, own, window, is_uniform, self._is_averaged, is_real, turns
            )
        return estimate.reshape(shape), precision.reshape(shape)

    def _estimate_moving(
        self, blocks: MovingRows, chips: Array | None, symbols: tg.SoftSymbols, is_uniform: bool
    ) -> tuple[Array, Array]:
        shape, span = symbols.mean.shape, blocks.taps.shape[-1]
        usual = None if self._is_averaged else (MARGIN, span + MARGIN)
        estimate, precision = estimate_moving(
            blocks,
            tg.SoftSymbols(*(part.reshape(-1, shape[-1]) for part in symbols)),
            usual if self.window == "auto" else self.window,
            self._alphabet._is_real and bool(self.check_priors if self._is_averaged else self.widely_linear),
            variance_ceiling(self._alphabet) if self.check_priors and not is_uniform else None,
            None if chips is None else rotation_rows(chips, shape),
        )
        return estimate.reshape(shape), precision.reshape(shape)


class AverageEqualizer(MMSEEqualizer):
    r"""The linear MMSE equalizer with one filter for each block, designed for the mean a priori variance.

    For the prior means $m$, their block's mean variance $\bar v$, and a window's convolution matrix $H$ with the
    symbol's own column $h$,

    $$
    \hat x_i = m_i + \frac{f^H (y - H m)}{f^H h}, \qquad f = (N_0 I + \bar v H H^H)^{-1} h.
    $$

    The time grows with the number of taps, not with its square. Only the filter is an approximation: each output's
    variance is computed from the actual priors.

    One filter cannot follow taps or noise that vary within a block, and one for each step would cost more than the
    exact equalizer. For such inputs this block is `MMSEEqualizer`, over the whole block unless a `window` is given, and
    widely linear if `check_priors` is set.

    Source: Tuechler, Singer and Koetter, "Minimum mean squared error equalization using a priori information" (2002).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        window: With (before, after), symbol i uses the samples i - before to i + after. "auto" is (7, W + 7).
        widely_linear: Must not be True, since there is no widely linear form.
        check_priors: Whether to raise the variances of priors that the samples contradict, as `MMSEEqualizer` does.
            Pass True in a turbo loop. For real symbols it also removes the strictly linear filter's overconfidence, by
            using the variance of the output's real part.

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
        >>> tb.AverageEqualizer("bpsk")([1.0, -0.5, -0.5], taps=[1.0, 0.5], noise_var=1.0).round(1)
        array([ 3.3, -3.3], dtype=float32)
    """

    _is_averaged = True

    def check(self) -> None:
        super().check()
        if self.window is None:
            raise tg.InputError("one filter needs a window, (before, after): MMSEEqualizer uses the whole block")
        if self.widely_linear:
            raise tg.InputError("has no widely linear form: use MMSEEqualizer")
