"""Linear MMSE channel estimation on a resource grid, with a power-delay profile that is learnt from the frame."""

import functools
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.algebra.whitening import adjoint
from turbograph.blocks.channels.profiles import MAX_TAPS, RaisedCosine
from turbograph.blocks.ofdm.channel import carrier_gains
from turbograph.blocks.ofdm.grid import GridBlock
from turbograph.blocks.shapes import noise_levels, require_shape, spread
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_UNKNOWNS = 2048  # The taps of all streams, which are solved for together.
MAX_PASSES = 1000
DELAYS_PER_TAP = 3
LEAST_POWER = 1e-8  # Relative to the received power, for the noise and each tap. It keeps the inverses accurate.
MOST_AMBIGUITY = 1e-3  # The share of a channel's power that noiseless pilots may leave undetermined.


class GridEstimate(NamedTuple):
    taps: tg.Taps
    noise_var: tg.Values


class GridEstimator(GridBlock):
    r"""Computes the linear MMSE estimate of each slot's frequency response, from pilots and any soft data symbols.

    At each branch the samples are $y = A h + e$. The vector $h$ holds the taps of all streams, and $A$ holds the pilots
    and the data's means, each times its carrier's row of the DFT matrix. The diagonal covariance $V$ of $e$ accounts
    for the noise and for the data's variances. Then

    $$
    \hat{h} = (A^H V^{-1} A + I \otimes R^{-1})^{-1} A^H V^{-1} y.
    $$

    The covariance $R$ of a link's taps is estimated too. The delays are constant while the amplitudes fade, so all
    links and slots of a frame share $R = \sum_p P_p \, g_p g_p^H$, where $g_p$ is the pulse at delay $p$. The powers
    $P_p$, three for each tap, are fitted by maximum likelihood with a fixed-point rule. Most of them vanish, which
    leaves the channel's delay subspace.

    Source: Edfors, Sandell, van de Beek, Wilson and Börjesson, "OFDM channel estimation by singular value
    decomposition" (1998); Tipping, "Sparse Bayesian learning and the relevance vector machine" (2001), for the fit.

    Args:
        grid: The layout of the OFDM frame, a `ResourceGrid`. Its data must have unit energy.
        span: The number of taps within which the channel lies. If that is unknown, give the prefix plus one.
        passes: The number of iterations of the fit. With 0 all delays have equal power, which is the usual robust
            interpolator.
        pulse: The overall pulse shape, as in `Multipath`.

    Inputs:
        samples: The received grid, (..., slots, branches, symbols, carriers).
        noise_var: The noise variance. It is one number, or one for each frame or slot.
        symbols: Soft data symbols, (..., blocks, streams, block_length). Without them, only the pilots are used.

    Outputs:
        taps: The estimated frequency response, (..., slots, branches, streams, carriers).
        noise_var: The variance of the noise plus that of the estimation error, (..., slots, carriers).

    Examples:
        >>> from turbograph import blocks as tb
        >>> grid = tb.ResourceGrid(8, 4, symbols=2, prefix=0, pilot_spacing=2)
        >>> tb.GridEstimator(grid, span=1)(3 * grid.known[None], noise_var=1e-6).taps.real.round(3).ravel()
        array([3., 3., 3., 3.], dtype=float32)
    """

    span: int
    _: KW_ONLY
    passes: int = 10
    pulse: Callable[[Array], Array] = RaisedCosine()
    mimo = True

    def check(self) -> None:
        grid, span = self.grid, require_count("span", self.span, limit=MAX_TAPS)
        require_count("the number of taps of all streams", span * grid.streams, limit=MAX_UNKNOWNS)
        require_count("passes", self.passes, least=0, limit=MAX_PASSES)
        if self._paths.shape != (span, len(self._delays)) or not 0 < np.linalg.norm(self._paths) < np.inf:
            raise tg.InputError("pulse must be a function of time that gives finite values, not all of them zero")
        if not grid.pilot_symbols:
            raise tg.InputError("the grid has no pilots, from which to estimate the channel: give it pilot_symbols")
        spacing = grid.pilot_spacing or grid.streams
        if (ambiguity := self._ambiguity(spacing)) > MOST_AMBIGUITY:
            closer = range(min(spacing - 1, grid.fft_size // span), grid.streams - 1, -1)
            best = next((other for other in closer if self._ambiguity(other) <= MOST_AMBIGUITY), None)
            works = f"a pilot_spacing of {best}{' or less' * (best != grid.streams)}"
            advice = works if best else "fewer streams, or more carriers that lie closer"
            raise tg.InputError(
                f"the pilots are too sparse for a channel of {span} taps: even without noise they leave "
                f"{ambiguity:.2%} of its power unknown, where {MOST_AMBIGUITY:.1%} is allowed. A pilot on every "
                f"{spacing} carriers resolves at most fft_size / {spacing} = {grid.fft_size // spacing} taps, and "
                f"fewer in a narrow band or at its edges: use {advice}"
            )

    def _ambiguity(self, spacing: int) -> float:
        """The worst stream's normalized MSE, if all taps have equal power and the noise has none."""
        gains = self._gains
        combs = (gains[stream::spacing] for stream in range(self.grid.streams))
        errors = (np.linalg.inv(np.eye(self.span) + adjoint(seen) @ seen / LEAST_POWER) for seen in combs)
        return max(float(np.vdot(gains, gains @ error).real) for error in errors) / gains.size

    def compute(self, samples: tg.Samples, noise_var: tg.Values, symbols: tg.SoftSymbols | None = None) -> GridEstimate:
        self._require_slots("samples", samples)
        grid, leading = self.grid, samples.shape[:-4]
        if not np.isfinite(samples).all():
            raise tg.InputError("samples must be finite")
        given = spread("noise_var", noise_levels(noise_var), (*leading, grid.slots)).reshape(-1, grid.slots, 1)
        used = slice(None) if symbols is not None else list(grid.pilot_symbols)
        received = np.ascontiguousarray(samples.reshape(-1, *samples.shape[-4:])[..., used, :], complex)

        # From here on, a link has a power of about 1.
        powers = (received.real**2 + received.imag**2).mean(axis=2)
        level = np.ascontiguousarray(powers[..., grid.is_known[used]]).reshape(len(powers), -1).mean(axis=1)
        level = np.maximum(level / grid.streams, 1e-80)[:, None, None]
        noise = np.clip(given, level * LEAST_POWER, level / LEAST_POWER**2) / level
        if symbols is None:
            sent, weights = grid.known[:, used].astype(complex), grid.is_known[used] / noise[..., None]
        else:
            shape = (*leading, grid.blocks, grid.streams, grid.block_length)
            require_shape("the soft symbols' mean", symbols.mean, shape, "this grid")
            mean, variance = (grid.place(part.reshape(-1, *shape[-3:])) for part in symbols)
            if not (np.abs(mean).max() < 1e3 and 0 <= variance.min() <= variance.max() < 1e6):
                raise tg.InputError("the soft symbols must have about unit energy, and no negative variance")
            signal = np.maximum(powers.mean(axis=2) / level - noise, 0)  # All streams' power on each carrier.
            sent = (mean + grid.known).astype(complex)
            weights = 1 / (noise[..., None] + variance.mean(axis=2) * signal[:, :, None])
        gram, matched = self._normal_equations(received, sent, weights)
        matched /= np.sqrt(level)[..., None]

        taps, error = self._posterior(gram, matched, np.linalg.inv(self._covariance(gram, matched))[:, None])
        response = (np.moveaxis(taps, -1, 2) @ self._gains.T * np.sqrt(level)[..., None, None]).astype(np.complex64)
        mse = np.sum(self._gains @ error.sum(axis=2) * self._gains.conj(), axis=-1).real
        total = given + level * np.maximum(mse, 0)
        return GridEstimate(response.reshape(*leading, *response.shape[1:]), total.reshape(*leading, *total.shape[1:]))

    def _normal_equations(self, received: Array, sent: Array, weights: Array) -> tuple[Array, Array]:
        """A' V^-1 A (frames, slots, streams W, streams W) and A' V^-1 y (frames, slots, streams W, branches)."""
        span, size = self.span, self.grid.streams * self.span
        weighted = np.ascontiguousarray(np.moveaxis(sent.conj() * weights[:, :, None], -1, -3))
        products, sums = (  # Over the symbols of each carrier, which then becomes the last axis again.
            np.ascontiguousarray(np.moveaxis(weighted @ np.ascontiguousarray(other.swapaxes(-1, -3)), -3, -1))
            for other in (sent, received)
        )
        delays, shares = np.arange(span), np.abs(self._gains[0])
        by_lag = products @ self._lag_tones  # Each pair of streams has a Toeplitz matrix, but for the shares.
        gram = by_lag[..., delays - delays[:, None] + span - 1] * np.outer(shares, shares)
        matched = (sums @ self._gains.conj()).swapaxes(-1, -2)
        return gram.swapaxes(-2, -3).reshape(*gram.shape[:2], size, size), matched.reshape(*gram.shape[:2], size, -1)

    def _posterior(self, gram: Array, matched: Array, precision: Array) -> tuple[Array, Array]:
        """The taps (frames, slots, streams, W, branches), and the covariance (..., streams, W, W) of their error."""
        rows = [slice(start, start + self.span) for start in range(0, gram.shape[-1], self.span)]
        matrix = gram.copy()
        for own in rows:
            matrix[..., own, own] += precision
        # Null carriers make the matrix ill-conditioned, and at a high SNR a product with its inverse loses the taps.
        sides = np.concatenate([np.broadcast_to(np.eye(gram.shape[-1]), gram.shape), matched], axis=-1)
        solved = np.linalg.solve(matrix, sides)
        taps = solved[..., gram.shape[-1] :].reshape(*gram.shape[:2], len(rows), self.span, -1)
        return taps, np.stack([solved[..., own, own] for own in rows], axis=2)

    def _covariance(self, gram: Array, matched: Array) -> Array:
        """R (frames, W, W).

        Under a prior of I, a link's estimate is T h + n, with T = I - C and cov n = T C, where C is its error's
        covariance. So over all links, the estimates have about the covariance mean(T) R mean(T)' + mean(T C).
        """
        unit = np.eye(self.span)
        powers = np.full((len(gram), 1, len(self._delays)), 1 / len(self._delays))
        if self.passes:
            taps, error = self._posterior(gram, matched, unit)
            observed = (taps @ adjoint(taps)).mean(axis=(1, 2)) / taps.shape[-1]
            noise = (error - error @ error).mean(axis=(1, 2)) + LEAST_POWER / 100 * unit
            paths = (unit - error.mean(axis=(1, 2))) @ self._paths
            for _ in range(self.passes):
                filters = np.linalg.solve(paths * powers @ adjoint(paths) + noise, paths)
                found, expected = (np.sum(filters.conj() * a, axis=1).real for a in (observed @ filters, paths))
                powers = np.clip(powers * (found / np.maximum(expected, 1e-100))[:, None], 0, 1e3)
        return self._paths * powers @ adjoint(self._paths) + LEAST_POWER * unit

    @functools.cached_property
    def _gains(self) -> Array:
        return carrier_gains(self.grid, self.span)

    @functools.cached_property
    def _lag_tones(self) -> Array:
        return self.grid._tones(np.arange(1 - self.span, self.span))

    @property
    def _delays(self) -> Array:
        return np.linspace(0, self.span - 1, DELAYS_PER_TAP * (self.span - 1) + 1)

    @functools.cached_property
    def _paths(self) -> Array:
        """The taps (W, delays) of a path at each delay."""
        return np.asarray(self.pulse(np.arange(self.span)[:, None] - self._delays), complex)
