"""The mapper, the soft mapper and the demapper."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, Literal

import numpy as np

import turbograph as tg
from turbograph.blocks.modulation.constellation import Constellation
from turbograph.blocks.modulation.symbol_kernel import binary_demapper, demapper, mapper, soft_mapper
from turbograph.blocks.shapes import noise_levels, require_shape, spread
from turbograph.blocks.simd.functions import CERTAIN
from turbograph.blocks.simd.layouts import aligned
from turbograph.blocks.simd.memory import as_floats
from turbograph.engine.messages import Array
from turbograph.errors import blaming, warn

NULL_VARIANCE = np.float64(1e300)  # Its inverse is 0 in single precision.


class TapGain(tg.Block):
    """Taps times a constant."""

    gain: float

    def compute(self, taps: tg.Taps) -> tg.Taps:
        return taps * np.float32(self.gain)


class Modulated(tg.Block):
    """A block whose first parameter is a constellation, or the name of one.

    A detector's floors and its choice of precision suit symbols of unit energy. So a block that turns `taps`
    into LLRs takes the scale of any other constellation as a part of the channel.
    """

    constellation: str | Constellation

    def check(self) -> None:
        Constellation.of(self.constellation)

    @property
    def _alphabet(self) -> Constellation:
        return Constellation.of(self.constellation)

    def _is_rescaled(self, given: Mapping[str, Any]) -> bool:
        return "taps" in given and "symbols" not in self._interface.inputs and self._alphabet.energy != 1

    def _at_unit_energy(self, given: Mapping[str, Any]) -> tuple["Modulated", dict[str, Any]]:
        taps = TapGain(self._alphabet.energy**0.5, name="constellation_scale")(given["taps"])
        return replace(self, constellation=self._alphabet._unit), {**given, "taps": taps}

    def _on_wires(self, graph: Any, given: Mapping[str, Any]) -> Any:
        if self._is_rescaled(given):
            block, given = self._at_unit_energy(given)
            return super(Modulated, block)._on_wires(graph, given)
        return super()._on_wires(graph, given)

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        if self._is_rescaled(given):
            block, given = self._at_unit_energy(given)
            return super(Modulated, block)._on_arrays(given, seed, frames)
        return super()._on_arrays(given, seed, frames)


class Mapper(Modulated):
    r"""Maps bits to the symbols of a constellation.

    Each group of $m$ adjacent bits is the label of a point, with the first bit as the most significant:

    $$
    s[k] = x_i, \quad i = \sum_{j=0}^{m-1} 2^{m-1-j} \, c[k m + j].
    $$

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        constellation: A `Constellation`, or the name of one, such as "qpsk" or "16qam".

    Inputs:
        bits: The bits $c$, (..., m x n).

    Outputs:
        symbols: The complex symbols $s$, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.Mapper("bpsk")([0, 1, 1]).real
        array([ 1., -1., -1.], dtype=float32)
    """

    def compute(self, bits: tg.Bits) -> tg.Symbols:
        alphabet = self._alphabet
        symbols = aligned(_symbol_shape(alphabet, bits), np.complex64)
        points = np.array(alphabet.points, np.complex64)
        mapper(alphabet.bits_per_symbol)(bits.ravel(), points.view(np.uint64), symbols.ravel().view(np.uint64))
        return symbols


class SoftMapper(Modulated):
    r"""Computes the mean and the variance of each symbol from the LLRs of its bits.

    The bits are taken as independent, so the point $x$ with the bits $c_j(x)$ has the probability
    $P(x) \propto e^{-\sum_j c_j(x) L_j}$. Then

    $$
    \bar{s} = \sum_x P(x) \, x, \quad v = \sum_x P(x) \, |x - \bar{s}|^2.
    $$

    Source: Tüchler, Singer and Koetter, "Minimum mean squared error equalization using a priori information" (2002).

    Args:
        constellation: A `Constellation`, or the name of one, such as "qpsk" or "16qam".

    Inputs:
        llr: The LLRs $L_j$, (..., m x n), for m bits in a symbol.

    Outputs:
        symbols: `SoftSymbols`, whose `mean` and `variance` are (..., n).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> soft = tb.SoftMapper("bpsk")([0.0, 2.0, np.inf])  # The mean is tanh(L / 2).
        >>> soft.mean.real.round(2), soft.variance.round(2)
        (array([0.  , 0.76, 1.  ], dtype=float32), array([1.  , 0.42, 0.  ], dtype=float32))
    """

    passes_silence = True

    def compute(self, llr: tg.LLR) -> tg.SoftSymbols:
        return soft_symbols(self._alphabet, llr)


class Demapper(Modulated):
    r"""Computes the extrinsic LLRs of the bits of symbols that were received in white Gaussian noise.

    For the sample $y$, each point $x$ is weighted by the a priori LLRs $L_a$ of its other bits $c_j(x)$:

    $$
    L_e(c_k) = \ln \frac{\sum_{x: c_k(x) = 0} e^{-d_k(x)}}{\sum_{x: c_k(x) = 1} e^{-d_k(x)}}, \quad
    d_k(x) = \frac{|y - x|^2}{N_0} + \sum_{j \neq k} c_j(x) \, L_a(c_j).
    $$

    Source: ten Brink, Speidel and Yan, "Iterative demapping and decoding for multilevel modulation" (1998).

    Args:
        constellation: A `Constellation`, or the name of one, such as "qpsk" or "16qam".
        algorithm: "log-map" is exact for LLRs of any size, and "max-log" keeps the largest term of each sum.

    Inputs:
        samples: The received symbols, (..., n).
        noise_var: The variance $N_0$ of a complex sample. It is one number, one for each frame, block or sample, or a
            row (n,) for all frames. Where it is infinite, as at a null of the channel, the LLRs are 0 whatever the
            sample is.
        prior: The a priori LLRs, (..., m x n), for m bits in a symbol. Optional.

    Outputs:
        extrinsic: The extrinsic LLRs, (..., m x n).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> tb.Demapper("bpsk")([0.5, -1.0, 3.0], noise_var=[2.0, 2.0, np.inf])
        array([ 1., -2.,  0.], dtype=float32)
    """

    algorithm: Literal["log-map", "max-log"] = field(default="log-map", kw_only=True)
    _unbounded = ("noise_var",)

    def compute(self, samples: tg.Samples, noise_var: tg.Values, prior: tg.Prior | None = None) -> tg.Extrinsic:
        precision = (1 / np.maximum(noise_levels(noise_var), 1 / CERTAIN)).astype(np.float32)
        if precision.ndim:
            precision = _for_each_sample(precision, samples.shape)
        require_prior_fits(self._alphabet, prior, samples.shape)
        return extrinsic_llrs(self._alphabet, samples, precision, prior, self.algorithm == "max-log")

    def _on_wires(self, graph: Any, given: Mapping[str, Any]) -> Any:
        if not isinstance(given["noise_var"], tg.Wire):
            with blaming(self._label):
                given = {**given, "noise_var": self._finite(given["noise_var"])}
        return super()._on_wires(graph, given)

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        samples = self._interface.inputs["samples"].admit(given["samples"], screened=False)
        noise_var = self._finite(given["noise_var"])
        if 0 < noise_var.ndim < samples.ndim and noise_var.shape == samples.shape[-noise_var.ndim :]:
            if noise_var.shape != samples.shape[: noise_var.ndim]:
                noise_var = np.broadcast_to(noise_var, samples.shape)
            elif (noise_var != noise_var.flat[0]).any():
                spare = (1,) * (samples.ndim - noise_var.ndim)
                warn(
                    f"{self._label} reads noise_var as one value for each frame, but it fits the samples' last axis "
                    f"too: shape it {noise_var.shape + spare} to say so, or {spare + noise_var.shape} for all frames"
                )
        if (is_null := noise_var == NULL_VARIANCE).any():  # Zero forcing has divided these samples by 0.
            samples = np.where(_for_each_sample(is_null, samples.shape), 0, samples)
        return super()._on_arrays({**given, "samples": samples, "noise_var": noise_var}, seed, frames)

    def _finite(self, noise_var: Any) -> Array:
        """With a number in place of infinity, which only a wire may carry."""
        levels = self._interface.inputs["noise_var"].admit(noise_var, screened=False)
        is_null = levels == np.inf
        return np.asarray(np.where(is_null, NULL_VARIANCE, levels) if is_null.any() else levels)


def _for_each_sample(values: Array, shape: tuple[int, ...]) -> Array:
    if values.ndim == len(shape) and all(own in (1, whole) for own, whole in zip(values.shape, shape, strict=True)):
        return np.broadcast_to(values, shape)
    return spread("noise_var", values, shape)


def _symbol_shape(alphabet: Constellation, bits: Array) -> tuple[int, ...]:
    count, spare = divmod(bits.shape[-1], alphabet.bits_per_symbol)
    if spare:
        raise tg.InputError(f"{bits.shape[-1]} bits do not fill symbols of {alphabet.bits_per_symbol} bits each")
    return (*bits.shape[:-1], count)


def require_prior_fits(alphabet: Constellation, prior: Array | None, symbols: tuple[int, ...]) -> None:
    """Refuse a prior that does not have one LLR for each bit of symbols in this shape."""
    if prior is not None:
        count, width = symbols[-1], alphabet.bits_per_symbol
        require_shape("prior", prior, (*symbols[:-1], count * width), f"{count} symbols of {width} bits")


def soft_symbols(alphabet: Constellation, llr: Array) -> tg.SoftSymbols:
    """The mean and the variance of each symbol."""
    shape, (places, points) = _symbol_shape(alphabet, llr), alphabet._factors
    mean, variance = aligned(shape, np.complex64), aligned(shape)
    kernel = soft_mapper(places.size, places.shape[1])
    kernel(as_floats(llr), places, points, as_floats(mean), as_floats(variance))
    return tg.SoftSymbols(mean, variance)


def extrinsic_llrs(
    alphabet: Constellation, estimate: Array, precision: Array, prior: Array | None, is_max_log: bool = False
) -> Array:
    """The LLRs for unbiased estimates of symbols, whose errors are Gaussian with the variance 1 / `precision`."""
    places, points = alphabet._factors
    llr = aligned((*estimate.shape[:-1], estimate.shape[-1] * places.size))
    observed = as_floats(estimate), as_floats(precision)
    if places.shape[1] == 1:
        binary_demapper(places.size)(*observed, places, points, as_floats(llr))
    else:
        priors = np.empty(0, np.float32) if prior is None else as_floats(prior)
        demapper(places.size, places.shape[1], is_max_log)(*observed, priors, places, points, as_floats(llr))
    return llr
