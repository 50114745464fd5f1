"""The multiuser detector that expectation propagation makes of the linear one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import turbograph as tg
from turbograph.blocks.detection.ep_equalizer import Estimates, ExpectationPropagation, given_or_blank
from turbograph.blocks.detection.linear_detector import whitened
from turbograph.blocks.detection.mmse_detector import MultiuserDetector
from turbograph.blocks.detection.widely_linear import WidelyLinearDetector
from turbograph.blocks.modulation.mapping import require_prior_fits
from turbograph.blocks.shapes import spread
from turbograph.blocks.spreading.spreader import symbol_chips

_OWN_AXES = {"samples": 2, "taps": 3, "noise_var": 0, "prior": 2, "chips": 2, "noise_cov": 2, "iteration": 0}


class White(NamedTuple):
    samples: tg.Samples
    taps: tg.Taps


class Whitener(tg.Block):
    """Samples and taps in white noise of variance 1. All runs of the filter share them."""

    detector: MultiuserDetector

    def compute(
        self, samples: tg.Samples, taps: tg.Taps, noise_var: tg.Values | None = None, noise_cov: tg.Values | None = None
    ) -> White:
        leading = self.detector._symbol_shape(samples, taps)[:-2]
        return White(
            *(part.reshape(leading + part.shape[1:]) for part in whitened(samples, taps, noise_var, noise_cov))
        )


class StreamFilter(tg.Block):
    """A linear detector without its demapper, after a `Whitener`."""

    detector: MultiuserDetector

    def compute(
        self, samples: tg.Samples, taps: tg.Taps, chips: tg.Values | None = None, symbols: tg.SoftSymbols | None = None
    ) -> Estimates:
        detector, shape = self.detector, self.detector._symbol_shape(samples, taps)
        known = given_or_blank(detector._alphabet, symbols, shape)
        samples, taps, codes, mean, variance = (
            array.reshape(-1, *array.shape[len(shape) - 2 :])
            for array in (samples, taps, symbol_chips(chips, detector.spreading, shape), *known)
        )
        known = tg.SoftSymbols(mean, variance)
        if symbols is not None:
            known = detector._checked(samples, taps, codes, known)
        estimates = detector._estimate(samples, taps, codes, known)
        return Estimates(*(part.reshape(shape) for part in estimates))


class EPDetector(ExpectationPropagation):
    r"""The expectation propagation (EP) detector for CDMA and MIMO, built around `WidelyLinearDetector`.

    The linear filter gives each symbol an estimate $\hat x$ with the variance $\sigma^2$, and its posterior over the
    constellation's points has the mean $\mu$ and the variance $s^2$. As in `EPEqualizer`, the filter runs again after a
    damped step towards the Gaussian prior $(m, v)$ with

    $$
    \frac{1}{v} = \frac{1}{s^2} - \frac{1}{\sigma^2}, \qquad
    \frac{m}{v} = \frac{\mu}{s^2} - \frac{\hat x}{\sigma^2}.
    $$

    EP fits one mode of the posterior, so at a high SNR its LLRs can be larger than the exact ones of `MAPDetector`.

    Source: Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz, "Expectation propagation detection for high-order
    high-dimensional MIMO systems" (2014).

    Args:
        constellation: The symbols' `Constellation`, or its name.
        spreading: The number of chips in a symbol.
        window: The linear filter's window, as in `MultiuserDetector`. None uses the whole block.
        passes: The number of EP updates. The filter runs once more than that, so 0 gives the linear MMSE result.
        first_weight: The damping weight of an update, from 0 to 1, in turbo iteration 1 or without `iteration`.
        last_weight: The limit of that weight, which grows by a factor of e in every 1.5 turbo iterations.
        floor: The least variance of a symbol. It slows the spread of errors from overconfident priors.
        check_priors: Whether each update is checked against the samples, as the priors of `MMSEEqualizer` are. This
            stops that spread, so pass True in a turbo loop.

    Inputs:
        samples: The full convolution of n symbols with W taps, (..., branches, n spreading + W - 1).
        taps: (branches, streams, W) or (..., branches, streams, W).
        noise_var: One number, or one for each frame or block.
        prior: The a priori LLRs, (..., streams, m n) for m bits in a symbol.
        chips: The spreading codes, (streams, length) or (..., streams, length), as `Spreader` takes them.
        noise_cov: The noise covariance in place of `noise_var`, (branches, branches) or (..., branches, branches).
        iteration: The number of the turbo iteration, counted from 1.

    Outputs:
        extrinsic: The extrinsic LLRs, (..., streams, m n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.EPDetector("bpsk")([[0.5], [-0.5]], taps=[[[1], [0.5]], [[0.5], [1]]], noise_var=0.1).round(1)
        array([[ 47.2],
               [-47.2]], dtype=float32)
    """

    spreading: int = 1
    mimo = True

    def check(self) -> None:
        super().check()
        _ = self._detector

    @property
    def _detector(self) -> MultiuserDetector:
        return WidelyLinearDetector(
            self.constellation, self.spreading, self.window, check_priors=self.check_priors, name="its filter"
        )

    def build(
        self,
        graph: tg.Graph,
        samples: tg.Samples,
        taps: tg.Taps,
        noise_var: tg.Values | None = None,
        prior: tg.Prior | None = None,
        chips: tg.Values | None = None,
        noise_cov: tg.Values | None = None,
        iteration: tg.Values | None = None,
    ) -> tg.Extrinsic:
        white, linear = Whitener(self._detector)(samples, taps, noise_var, noise_cov), StreamFilter(self._detector)
        return self._propagate(graph, lambda symbols: linear(*white, chips, symbols), prior, iteration)

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        """Gives every input the frames axis, which a subgraph could not tell from an axis of branches or streams."""
        arrays = {name: self._interface.inputs[name].admit(value) for name, value in given.items()}
        shape = self._detector._symbol_shape(arrays["samples"], arrays["taps"])
        require_prior_fits(self._detector._alphabet, arrays.get("prior"), shape)
        framed = {name: spread(name, array, shape[:-2], _OWN_AXES[name]) for name, array in arrays.items()}
        if shape[:-2]:
            return super()._on_arrays(framed, seed, frames)
        return super()._on_arrays({name: array[None] for name, array in framed.items()}, seed, frames)[0]
