"""A channel estimator that needs neither the channel's rank nor the noise variance."""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.special

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.estimation.joint import JointEstimator, each_row_times, scatter
from turbograph.blocks.estimation.subspace import stream_errors
from turbograph.blocks.estimation.two_sided import shrink_taps
from turbograph.blocks.estimation.weighted import weighted_fit
from turbograph.blocks.framing.burst import with_silence
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.spreading.spreader import spread_symbols, symbol_chips
from turbograph.engine.messages import Array
from turbograph.errors import warn

FEW_UNKNOWNS = 128  # With more, and no symbols, the samples at the training's edges are not worth a solve of their own.
FALSE_ALARM = 1e-12  # The probability, for each frame, of a false warning that a guard is not silent.
LEAST_NOISE = 1e-10  # Relative to the samples' power.


class Learned(NamedTuple):
    """What `BayesEstimator` gives. The noise includes what the error of the taps leaves in the samples."""

    taps: tg.Taps
    noise_var: tg.Values
    noise_cov: tg.Values


class BayesEstimator(JointEstimator):
    r"""Estimates the taps and the noise from a frame of bursts, for one antenna or for users at an array.

    It needs neither the channel's rank nor the noise variance. The noise is measured on the training's residual, and
    whitened. In each spatial direction the taps are then fitted to all samples by weighted least squares, for symbols
    with the means $m$ and variances $v$, and a first estimate $P_t$ of the taps' powers:

    $$
    \hat h = \mathrm{argmin}_h \sum_n \frac{|y_n - \sum_t h_t m_{n-t}|^2}{1 + \sum_t P_t v_{n-t}}
    $$

    Finally, the taps are shrunk towards the spatial and temporal subspaces that the frame's blocks share, with a gain
    for each eigenvector that depends on its SNR. The noise output includes the remaining estimation error, so that the
    detector's LLRs are not overconfident. If the guard outlasts the channel, the first samples of each burst are used
    too, and a warning is given if they show that no silence came before.

    Source: the method is this project's own. It extends Nicoli and Spagnolini, "Subspace methods for space-time
    processing" (2005), with the rule of Gavish and Donoho, "Optimal shrinkage of singular values" (2017).

    Args:
        burst: The format of the bursts, with one training sequence, or with a row of training for each user.
        span: The number of taps from a user to an antenna.
        spreading: The number of chips in a symbol. Above 1, the bursts need a row of training for each user.

    Inputs:
        samples: The received bursts, (..., blocks, time), or (..., blocks, branches, time) with rows of training.
        symbols: The soft data symbols, shaped as before `Spreader(spreading)` and `Framer`.
        chips: The spreading codes, (users, length) or (..., users, length), as `Spreader` takes them.

    Outputs:
        taps: (..., blocks, span), or (..., blocks, branches, users, span) with rows of training.
        noise_var: The noise variance of each frame, (...). It is None with rows of training.
        noise_cov: The noise covariance, (..., branches, branches). It is None without rows of training.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.zadoff_chu(7), data=20, guard=1, blocks=4)
        >>> sent = tb.Framer(burst)(np.ones((4, 20)))
        >>> samples = tb.AWGN(1e-4)(tb.FIR(tail=False)(sent, [1.0, 0.5]), seed=0)
        >>> tb.BayesEstimator(burst, span=2)(samples).taps[0].real.round(1)
        array([1. , 0.5], dtype=float32)
    """

    _precision = np.complex128
    _uses_silence = True

    def check(self) -> None:
        super().check()
        if self.spreading > 1 and self.burst.streams is None:
            raise tg.InputError("spread bursts need a row of training for each user, even for one: use midambles")
        self._require_branches(1)
        _ = self._gram

    def _require_branches(self, branches: int) -> None:
        """Refuse a number of antennas whose noise cannot be estimated from the training."""
        if self._freedom < branches:
            raise tg.InputError(
                "the training is too short to estimate both the channel and the noise: blocks x (training samples - "
                f"unknown taps) must be at least the antennas, but {self.burst.blocks} x "
                f"({max(self._clean, 0)} - {self._unknowns}) < {branches}"
            )

    @property
    def _offered(self) -> frozenset[str]:
        return frozenset(["taps", "noise_var" if self.burst.streams is None else "noise_cov"])

    def compute(
        self, samples: tg.Samples, symbols: tg.SoftSymbols | None = None, chips: tg.Values | None = None
    ) -> Learned:
        burst, is_flat = self.burst, self.burst.streams is None
        self._require_bursts("samples", samples, burst.length - burst.guard, inner=() if is_flat else (None,))
        received = samples[..., None, :] if is_flat else samples
        leading, frames = received.shape[:-3], received.reshape(-1, *received.shape[-3:])
        self._require_branches(frames.shape[2])
        known, power = self._known(leading, symbols, chips)
        pieces = [piece for piece in burst._pieces if symbols is not None or not piece.is_data]
        first = max(pieces[0].start, 0 if burst._is_after_silence(self.span) else self.span - 1)
        used = slice(first, min(pieces[-1].stop + self.span - 1, burst.length, frames.shape[-1]))
        is_refitted = symbols is not None or self._unknowns <= FEW_UNKNOWNS

        parts = [
            self._estimate(frames[some], _rows(known, some), power[some], used if is_refitted else None)
            for some in self._turns(len(frames), math.prod(frames.shape[1:3]))
        ]
        taps, noise = (np.concatenate(part).reshape(leading + part[0].shape[1:]) for part in zip(*parts, strict=True))
        if is_flat:
            return Learned._make([taps[..., 0, 0, :], noise[..., 0, 0].real, None])
        return Learned._make([taps, None, noise])

    def _known(
        self, leading: tuple[int, ...], symbols: tg.SoftSymbols | None, chips: Array | None
    ) -> tuple[tg.SoftSymbols, Array]:
        """Whole bursts (frames, blocks, streams, span - 1 + length) after silence, and their chips' mean power."""
        burst, frames = self.burst, math.prod(leading)
        shape = self._symbol_shape(leading)
        if symbols is None:
            symbols = tg.SoftSymbols(np.zeros(shape, np.complex64), np.ones(shape, np.float32))
        require_shape("symbols", symbols.mean, shape, "these bursts")
        power = np.ones(frames)
        if chips is not None or self.spreading > 1:
            codes = symbol_chips(chips, self.spreading, shape)
            powers = np.square(np.abs(codes))
            symbols = tg.SoftSymbols(spread_symbols(symbols.mean, codes), spread_symbols(symbols.variance, powers))
            power = powers.reshape(frames, -1).mean(axis=1, dtype=float)
        parts = (
            burst._placed(symbols.mean, burst._pilots),
            burst._placed(symbols.variance, np.zeros(burst._counts[0], "f")),
        )
        whole = (part.reshape(frames, burst.blocks, -1, burst.length) for part in parts)
        return tg.SoftSymbols(*(with_silence(part, self.span) for part in whole)), power

    def _estimate(self, samples: Array, known: tg.SoftSymbols, power: Array, used: slice | None) -> tuple[Array, Array]:
        training = self._training(samples).astype(complex)
        taps = self._fit_training(training)
        noise = self._unexplained(training, taps).sum(axis=1) / self._freedom
        loudness = np.square(np.abs(training)).mean(axis=(1, 2, 3))[:, None, None]
        noise += (LEAST_NOISE * loudness + 1e-60) * np.eye(samples.shape[2])
        self._check_silence(training, noise, loudness)
        colouring = _directions(noise, scatter(taps).sum(axis=1))
        whitening = np.linalg.inv(colouring)[:, None]
        errors = np.broadcast_to(self._errors, (*noise.shape[:2], *self._errors.shape))
        fit = shrink_taps((whitening @ taps).reshape(*taps.shape[:-1], -1, self.span), errors, self._freedom)
        if used is not None:
            white = whitening.astype(np.complex64) @ samples[..., used]
            reaching = tg.SoftSymbols(*(part[..., used.start : used.stop + self.span - 1] for part in known))
            fit = shrink_taps(*weighted_fit(white, reaching, fit), self._freedom)
        taps = (colouring[:, None] @ fit.taps.reshape(taps.shape)).reshape(fit.taps.shape)
        error = colouring @ fit.error.sum(axis=1) @ adjoint(colouring)
        return taps.astype(np.complex64), noise + power[:, None, None] * error

    def _check_silence(self, training: Array, noise: Array, loudness: Array) -> None:
        """An F test: the first samples of the bursts, which rest on silence, must fit as well as the later ones."""
        blocks, head = self.burst.blocks, self.span - 1
        freedom = self._freedom - blocks * head
        if self._runs[0].start >= 0 or freedom < 1:
            return
        later = training[..., head:]
        explained = each_row_times(each_row_times(later, self._later_axes.conj()), self._later_axes.T)
        rest = np.square(np.abs(later - explained)).sum(axis=(1, 2, 3))
        rest += freedom * LEAST_NOISE * loudness.ravel() * training.shape[2]
        added = np.trace(noise, axis1=1, axis2=2).real * self._freedom - rest
        bound = max(2, scipy.special.fdtri(2 * blocks * head, 2 * freedom, 1 - FALSE_ALARM))
        if (added / (blocks * head) > bound * rest / freedom + 1e-50).any():
            warn(
                f"{self._label}: the bursts do not start from silence, which biases the estimate. If they follow each "
                "other directly, state guard=0; if the channel is longer, raise span and guard"
            )

    @functools.cached_property
    def _later_axes(self) -> Array:
        """An orthonormal basis of what taps can explain in the training's later samples."""
        return np.linalg.qr(self._matrix[self.span - 1 :])[0]

    @property
    def _clean(self) -> int:
        """The number of samples that no data reach."""
        return sum(run.values.shape[-1] - self.span + 1 for run in self._runs)

    @property
    def _unknowns(self) -> int:
        return (self.burst.streams or 1) * self.span

    @property
    def _freedom(self) -> int:
        """The samples of noise that a fit to the training leaves, in each branch of a frame."""
        return self.burst.blocks * (self._clean - self._unknowns)

    @functools.cached_property
    def _errors(self) -> Array:
        return stream_errors(self._gram, self.span)


def _rows(symbols: tg.SoftSymbols, rows: slice) -> tg.SoftSymbols:
    return tg.SoftSymbols(symbols.mean[rows], symbols.variance[rows])


def _directions(noise: Array, signal: Array) -> Array:
    """The root C C' = `noise` after whose inverse `signal` is diagonal too, so that branches can be fitted apart."""
    root = np.linalg.cholesky(noise)
    return root @ np.linalg.eigh(np.linalg.solve(root, adjoint(np.linalg.solve(root, signal))))[1]
