"""Expectation propagation around any linear MMSE filter, and the equalizer that it makes."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph.blocks.detection.ep_kernel import moment_matcher
from turbograph.blocks.detection.mmse_equalizer import MMSEEqualizer, Window, prior_symbols, rotation_rows, symbol_shape
from turbograph.blocks.detection.moving_equalizer import is_moving
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.modulation.mapping import Modulated, SoftMapper, extrinsic_llrs, require_prior_fits
from turbograph.blocks.shapes import require_shape, sample_levels, spread
from turbograph.blocks.simd.memory import as_floats
from turbograph.engine.messages import Array
from turbograph.errors import require_count, require_number

MAX_PASSES = 1000
WEIGHT_GROWTH = 1.5  # The turbo iterations in which the weight of an update grows by a factor of e.


class Estimates(NamedTuple):
    """Each symbol's unbiased estimate without its own prior, and the inverse of that estimate's variance."""

    estimate: tg.Samples
    precision: tg.Values


def given_or_blank(alphabet: Constellation, symbols: tg.SoftSymbols | None, shape: tuple[int, ...]) -> tg.SoftSymbols:
    """`symbols`, once they are known to have this `shape`. Without them, all points are equally likely."""
    if symbols is None:
        return prior_symbols(alphabet, None, shape)
    require_shape("the prior, as symbols,", symbols.mean, shape, "these samples")
    return symbols


class MomentMatcher(Modulated):
    """The Gaussians that, times the estimates' own, have the mean and the variance of the symbols' posteriors."""

    first_weight: float
    last_weight: float
    floor: float

    def compute(
        self,
        estimate: tg.Samples,
        precision: tg.Values,
        symbols: tg.SoftSymbols | None = None,
        prior: tg.Prior | None = None,
        iteration: tg.Values | None = None,
    ) -> tg.SoftSymbols:
        (places, points), shape = self._alphabet._factors, estimate.shape
        new = tg.SoftSymbols(np.empty(shape, np.complex64), np.empty(shape, np.float32))
        priors = np.empty(0, np.float32) if prior is None else as_floats(prior)
        moment_matcher(places.size, places.shape[1])(
            *map(as_floats, (estimate, precision)),
            priors,
            *map(as_floats, given_or_blank(self._alphabet, symbols, shape)),
            places,
            points,
            as_floats(self._weights(np.array(1) if iteration is None else iteration, shape)),
            float(self.floor),
            2.0 if self._alphabet._is_real else 1.0,
            *map(as_floats, new),
        )
        return new

    def _weights(self, iteration: Array, shape: tuple[int, ...]) -> Array:
        if iteration.dtype.kind not in "iu" or iteration.min() < 1:
            raise tg.InputError(f"iteration counts the turbo iterations from 1, got {iteration.min()}")
        grown = self.first_weight * np.exp(np.minimum((iteration - 1) / WEIGHT_GROWTH, 100))
        weights = spread("iteration", np.minimum(grown, self.last_weight).astype(np.float32), shape)
        return weights if np.ptp(iteration) else weights.flat[:1]


class EstimateDemapper(Modulated):
    """`Demapper`, for a precision in place of a variance."""

    def compute(self, estimate: tg.Samples, precision: tg.Values, prior: tg.Prior | None = None) -> tg.Extrinsic:
        return extrinsic_llrs(self._alphabet, estimate, precision, prior)


class ExpectationPropagation(Modulated, tg.Subgraph):
    """The parameters and the loop that `EPEqualizer` and `EPDetector` share."""

    _: KW_ONLY
    window: Window = None
    passes: int = 3
    first_weight: float = 0.1
    last_weight: float = 0.7
    floor: float = 1e-3
    check_priors: bool = False

    def check(self) -> None:
        object.__setattr__(self, "window", MMSEEqualizer(self.constellation, self.window, name="its filter").window)
        require_count("passes", self.passes, least=0, limit=MAX_PASSES)
        require_number("first_weight", self.first_weight, 0, 1)
        require_number("last_weight", self.last_weight, self.first_weight, 1)
        require_number("floor", self.floor, 1e-18, 1)

    def _propagate(self, graph: tg.Graph, linear: Callable[[Any], Any], prior: Any, iteration: Any) -> Any:
        """Add the loop around `linear`, which turns soft symbols into `Estimates`."""
        match = MomentMatcher(self.constellation, self.first_weight, self.last_weight, self.floor)
        start = None if prior is None else SoftMapper(self.constellation)(prior)
        with graph.loop(self.passes + 1, "ep") as ep:
            symbols = ep.feedback(tg.SoftSymbols, initial=start, name="symbols")
            filtered = linear(symbols)
            symbols.connect(match(*filtered, symbols, prior, iteration))
        return EstimateDemapper(self.constellation, name="demapper")(*filtered, prior)


class SymbolFilter(tg.Block):
    """A linear equalizer without its demapper."""

    equalizer: MMSEEqualizer

    def compute(
        self,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values,
        symbols: tg.SoftSymbols | None = None,
        chips: tg.Values | None = None,
    ) -> Estimates:
        known = given_or_blank(self.equalizer._alphabet, symbols, symbol_shape(samples, taps))
        return Estimates(*self.equalizer._estimate(samples, taps, noise_var, chips, known, is_uniform=symbols is None))


class EPEqualizer(ExpectationPropagation):
    r"""The expectation propagation (EP) equalizer, which refines the linear MMSE equalizer with the constellation.

    The linear filter gives each symbol an estimate $\hat x$ with the variance $\sigma^2$. Together with the prior, that
    gives a posterior over the constellation's points, with the mean $\mu$ and the variance $s^2$. The filter then runs
    again, on the Gaussian prior $(m, v)$ that has the same effect:

    $$
    \frac{1}{v} = \frac{1}{s^2} - \frac{1}{\sigma^2}, \qquad \frac{m}{v} = \frac{\mu}{s^2} - \frac{\hat x}{\sigma^2}
    $$

    Each update is damped, and one with a negative precision is skipped. For real symbols, such as BPSK, the filter is
    widely linear.

    Source: Santos, Murillo-Fuentes, Arias-de-Reyna and Olmos, "Turbo EP-based equalization: a filter-type
    implementation" (2018).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        window: The linear filter's window, as in `MMSEEqualizer`. None uses the whole block.
        passes: The number of EP updates. The filter runs once more than that, so 0 gives the linear MMSE result.
        first_weight: The damping weight of an update, from 0 to 1, in turbo iteration 1 or without `iteration`.
        last_weight: The limit of that weight, which grows by a factor of e in every 1.5 turbo iterations.
        floor: The least variance of a symbol. It slows the spread of errors from overconfident priors.
        check_priors: Whether each update is checked against the samples, as the priors of `MMSEEqualizer` are. This
            stops that spread, so pass True in a turbo loop.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., n + W - 1).
        taps: (W,) or (..., W). Taps that vary within a block are (..., blocks x steps, W), as in `MovingFIR`.
        noise_var: One number, or one for each frame, block or sample.
        prior: The a priori LLRs, (..., m n) for m bits in a symbol.
        chips: Known rotations of magnitude 1 that multiplied the symbols, (n,), (blocks, n) or (..., n).
        iteration: The number of the turbo iteration, counted from 1.

    Outputs:
        extrinsic: The extrinsic LLRs, (..., m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.EPEqualizer("bpsk")([1.0, -0.5, -0.5], taps=[1.0, 0.5], noise_var=1.0).round(1)
        array([ 4.5, -4.5], dtype=float32)
    """

    mimo = False

    def build(
        self,
        graph: tg.Graph,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values,
        prior: tg.Prior | None = None,
        iteration: tg.Values | None = None,
        *,
        chips: tg.Values | None = None,
    ) -> tg.Extrinsic:
        linear = SymbolFilter(
            MMSEEqualizer(self.constellation, self.window, widely_linear=True, check_priors=self.check_priors)
        )
        return self._propagate(
            graph, lambda symbols: linear(samples, taps, noise_var, symbols, chips), prior, iteration
        )

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        """Gives the inputs a frames axis, which a subgraph could not tell from an axis of blocks, steps or time."""
        ports = self._interface.inputs
        arrays = {port: ports[port].admit(value, screened=False) for port, value in given.items()}
        samples, taps, noise_var = arrays["samples"], arrays["taps"], arrays["noise_var"]
        shape, framed = symbol_shape(samples, taps), dict(given)
        if "chips" in given:
            framed["chips"] = rotation_rows(ports["chips"].admit(given["chips"]), shape).reshape(shape)
        if not is_moving(samples, taps, noise_var):
            return super()._on_arrays(framed, seed, frames)
        if (levels := sample_levels(noise_var, samples.shape)) is not None:
            framed["noise_var"] = levels
        if samples.ndim > 2:
            return super()._on_arrays(framed, seed, frames)
        require_prior_fits(self._alphabet, arrays.get("prior"), shape)
        added = (None,) * (3 - samples.ndim)  # One frame, of one block or several.
        framed = {port: np.asarray(value)[added] if np.ndim(value) else value for port, value in framed.items()}
        framed["taps"] = taps[None] if taps.ndim == 2 else taps
        return super()._on_arrays(framed, seed, frames)[(0,) * len(added)]
