"""The mutual information between bits and their LLRs, and a priori LLRs with a given mutual information.

Information is in bits per bit, from 0 to 1. The terms are those of ten Brink, "Convergence
behavior of iteratively decoded parallel concatenated codes".
"""

import functools
import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from turbograph.engine.block import Block
from turbograph.engine.messages import BITS, LLR, LLRS, Array, Bits, Extrinsic, Tally, Values
from turbograph.engine.ports import Port
from turbograph.engine.randomness import Random
from turbograph.errors import InputError, require_choice, require_number

Method = Literal["average", "histogram"]
PriorModel = Literal["gaussian", "erasure"]

LARGEST_LLR = 80.0  # Larger LLRs are clipped, so that one wrong infinite LLR has a finite cost.
WIDEST_SIGMA = 20.0  # From 17.2 on, J is 1 in double precision.
BINS = 1 << 12  # A float32's sign, exponent and three more bits: eight bins to an octave.
FEWEST_IN_BIN = 16


# The J function


@functools.cache
def _splines() -> tuple[Any, Any]:
    """sqrt(-ln(1 - J)) from sigma, and back. It is nearly a straight line, so both ends keep their precision."""
    from scipy.interpolate import CubicSpline  # Slow to import.

    sigma, normal = np.linspace(0, WIDEST_SIGMA, 801), np.linspace(-14, 10, 801)
    weights = np.exp(-(normal**2) / 2)
    llr = sigma[:, None] * (sigma[:, None] / 2 + normal)
    missing = np.logaddexp(0, -llr) @ weights / (weights.sum() * math.log(2))
    depth = np.concatenate([[0], np.sqrt(-np.log(missing[1:]))])
    return CubicSpline(sigma, depth), CubicSpline(depth, sigma)


def _within(what: str, given: ArrayLike, most: float) -> Array:
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{what} has rows of unequal length") from None
    if values.dtype.kind not in "iuf":
        raise InputError(f"{what} must be real numbers, got {given!r:.60}")
    if not values.size:
        raise InputError(f"{what} is empty")
    stray = values[~((values >= 0) & (values <= most))]
    if stray.size:
        raise InputError(f"{what} must be from 0 to {most:g}, got {stray[0]}")
    return values.astype(float)


def j_function(sigma: ArrayLike) -> Any:
    """The information in Gaussian LLRs of deviation `sigma` and mean sigma^2 / 2, to 1e-9.

    >>> j_function([1, 2, 3]).round(5)
    array([0.16075, 0.48594, 0.75998])
    """
    depth = _splines()[0](np.minimum(_within("sigma", sigma, math.inf), WIDEST_SIGMA))
    return -np.expm1(-(depth**2))


def j_inverse(information: ArrayLike) -> Any:
    """The `sigma` at which `j_function` gives this information; infinite for 1.

    >>> float(j_inverse(0.5).round(4))
    2.0435
    """
    values = _within("information", information, 1)
    is_certain = values == 1
    depth = np.sqrt(-np.log1p(-np.where(is_certain, 0, values)))
    return np.where(is_certain, np.inf, _splines()[1](depth))[()]


# Measuring


def _admitted(bits: ArrayLike, llr: ArrayLike) -> tuple[Array, Array]:
    return _matched(Port("bits", (BITS,)).admit(bits), Port("llr", (LLRS,)).admit(llr))


def _matched(bits: Array, llr: Array) -> tuple[Array, Array]:
    if llr.shape != bits.shape:
        raise InputError(f"llr is shaped {llr.shape}, but must be shaped {bits.shape} for these bits")
    return bits, llr


def _agreement(bits: Array, llr: Array) -> Array:
    """The LLRs, positive where they are right."""
    return np.clip(llr, -LARGEST_LLR, LARGEST_LLR) * (1 - 2 * bits)


def averaged(bits: Array, llr: Array) -> Array:
    """1 - mean log2(1 + exp(-L)) along the last axis, with each L signed by its bit."""
    agreement = _agreement(bits, llr)
    loss = np.log2(1 + np.exp(-agreement))
    return 1 - loss.mean(axis=-1, dtype=float)


def histogram(bits: Array, llr: Array) -> Array:
    """Counts shaped (2, BINS), for bit 0 and bit 1. The bins are fixed, so histograms add."""
    bins = (llr + np.float32(0)).view(np.uint32) >> 20  # Adding 0 turns -0 into +0.
    bins |= bits.astype(np.uint32) << 12
    return np.bincount(bins.ravel(), minlength=2 * BINS).reshape(2, BINS)


def histogram_information(counts: Array) -> float:
    """The information in a `histogram` about equally likely bits, less Miller and Madow's estimate of its bias."""
    groups = []
    for side in np.split(counts, 2, axis=1):  # Thin bins are pooled, but never across the sign.
        total = side.sum(axis=0)
        group = (np.cumsum(total) - total) // FEWEST_IN_BIN
        groups.append(np.stack([np.bincount(group, row) for row in side]))
    joint = np.concatenate(groups, axis=1)
    mixed = joint[:, (joint > 0).all(axis=0)]
    if not joint.sum(axis=1).all():
        raise InputError("a histogram needs both zeros and ones among the bits: use random bits, or the average")
    likelihood = mixed / joint.sum(axis=1, keepdims=True)
    missing = -(likelihood * np.log2(likelihood / likelihood.sum(axis=0))).sum() / 2
    bias = max(mixed.shape[1] - 1, 0) / (2 * joint.sum() * math.log(2))
    return max(0.0, float(1 - missing - bias))


def mutual_information(bits: ArrayLike, llr: ArrayLike, method: Method = "average") -> float:
    """The mutual information between `bits` and `llr`, which have the same shape.

    "average" assumes consistent LLRs: it is unbiased for those, and lower for others, even below 0.
    "histogram" does not depend on their scale, and needs some thousands of bits.

    >>> mutual_information([0, 1, 1, 0], [np.inf, -np.inf, 0.0, 0.0])
    0.5
    """
    require_choice("method", method, get_args(Method))
    sent, llrs = _admitted(bits, llr)
    if method == "histogram":
        return histogram_information(histogram(sent, llrs))
    return float(averaged(sent.ravel(), llrs.ravel()))


class Consistency(NamedTuple):
    """Whether LLRs are the log-odds that they claim to be."""

    holds: bool
    scale: float
    """The factor that fits them best. Below 1 they are overconfident, above 1 underconfident, and below 0 inverted."""
    loss: float
    """The information lost by assuming consistency, which is the histogram's estimate minus the average's."""


def consistency(bits: ArrayLike, llr: ArrayLike, tolerance: float = 0.05) -> Consistency:
    """Check that a bit whose LLR has size L is wrong with probability 1 / (1 + exp(L)).

    It holds if the scale is within `tolerance` of 1 and the loss is under a tenth of `tolerance`,
    each with four standard errors to spare. The errors assume independent bits.
    """
    tolerance = require_number("tolerance", tolerance, 0, 1)
    sent, llrs = _admitted(bits, llr)
    agreement = _agreement(sent, llrs).ravel().astype(float)
    loss = histogram_information(histogram(sent, llrs)) - float(averaged(sent.ravel(), llrs.ravel()))

    def slope(scale: float) -> float:
        """The derivative of the bits' log-likelihood, which is concave in the scale."""
        return float(agreement @ (1 - np.tanh(scale * agreement / 2))) / 2

    spread = 4 * math.sqrt(np.sum((agreement / (2 * np.cosh(agreement / 2))) ** 2)) + 1e-9
    is_scaled = slope(1 + tolerance) <= spread and slope(1 - tolerance) >= -spread
    is_whole = loss <= tolerance / 10 + (BINS / 32 + 2 * math.sqrt(agreement.size)) / agreement.size
    return Consistency(is_scaled and is_whole, _best_scale(slope, agreement), loss)


def _best_scale(slope: Any, agreement: Array) -> float:
    from scipy.optimize import brentq  # Slow to import.

    if slope(0) < 0:
        return -_best_scale(lambda scale: -slope(-scale), -agreement)
    if agreement.min() >= 0:  # Without an error, there is no evidence of overconfidence.
        is_modest = np.sum(1 / (1 + np.exp(agreement[agreement > 0]))) > 10  # They predicted many errors.
        return math.inf if is_modest else 1.0
    high = 2.0
    while slope(high) > 0:
        high *= 4
    return float(brentq(slope, 0, high, rtol=1e-6))


class Information(NamedTuple):
    mutual_information: Tally


class MutualInformation(Block):
    r"""Measures the mutual information between bits and their LLRs in each frame, as an EXIT chart needs it.

    The method "average" takes the mean over the $n$ bits $b_k$ of a frame:

    $$
    I = 1 - \frac{1}{n} \sum_k \log_2 (1 + e^{-(1 - 2 b_k) L_k}).
    $$

    This is unbiased for consistent LLRs, and lower for others, even below 0. It limits the LLRs to $\pm 80$. The method
    "histogram" estimates their conditional distributions instead. It does not depend on the LLRs' scale, but needs some
    thousands of bits in a frame.

    Source: ten Brink, "Convergence behavior of iteratively decoded parallel concatenated codes" (2001), for the
    histogram; Hagenauer, "The EXIT chart: introduction to extrinsic information transfer in iterative processing"
    (2004), for the average.

    Args:
        method: "average" or "histogram".
        per_user: Whether to measure each user separately. The users are then the inputs' second axis.

    Inputs:
        bits: The transmitted bits, (frames, [users,] ..., n). A single row is one frame.
        llr: Their LLRs $L_k$, shaped like `bits`.

    Outputs:
        mutual_information: A `Tally` of the information in bits and the number of bits, (frames,) or (frames, users).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> tally = tb.MutualInformation()([0, 1], [np.inf, 0.0]).mutual_information
        >>> float(tally.total / tally.weight)
        0.5
    """

    method: Method = "average"
    per_user: bool = False

    def check(self) -> None:
        require_choice("method", self.method, get_args(Method))

    def compute(self, bits: Bits, llr: LLR) -> Information:
        _matched(bits, llr)
        if self.per_user and bits.ndim < 3:
            raise InputError(f"with per_user=True the bits must be shaped (frames, users, time), got {bits.shape}")
        kept = bits.shape[: min(1 + self.per_user, bits.ndim - 1)]
        sent, llrs = (array.reshape(math.prod(kept), -1) for array in (bits, llr))
        if self.method == "average":
            means = averaged(sent, llrs)
        else:
            means = np.array([histogram_information(histogram(*row)) for row in zip(sent, llrs, strict=True)])
        return Information(Tally(means.reshape(kept) * sent.shape[1], np.full(kept, sent.shape[1])))


# Drawing


class SimulatedPrior(Block):
    r"""Draws a priori LLRs that have a given mutual information with the bits, as an EXIT chart needs them.

    The "gaussian" model gives consistent LLRs. With standard normal noise $z_k$ and the function `j_inverse`,

    $$
    L_k = (1 - 2 b_k) (\sigma^2 / 2 + \sigma z_k), \quad \sigma = J^{-1}(I).
    $$

    The "erasure" model reveals each bit with the probability $I$, and otherwise gives 0. One object draws the same
    noise at each use and in each iteration, so its LLRs change smoothly with $I$.

    Source: ten Brink, "Convergence behavior of iteratively decoded parallel concatenated codes" (2001); Ashikhmin,
    Kramer and ten Brink, "Extrinsic information transfer functions: model and erasure channel properties" (2004).

    Args:
        model: "gaussian" or "erasure".
        certain: The largest magnitude of an LLR, which is also that of a revealed bit.

    Inputs:
        bits: The transmitted bits $b_k$, (..., n).
        information: $I$, from 0 to 1. It is one number, or one for each frame.

    Outputs:
        llr: The LLRs, shaped like `bits`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> bits = tb.RandomBits(100000)(seed=0)
        >>> tally = tb.MutualInformation()(bits, tb.SimulatedPrior()(bits, 0.7, seed=0)).mutual_information
        >>> round(float(tally.total / tally.weight), 1)
        0.7
    """

    model: PriorModel = "gaussian"
    certain: float = math.inf

    def check(self) -> None:
        require_choice("prior model", self.model, get_args(PriorModel))
        if self.certain != math.inf:
            require_number("certain", self.certain, 0, 1e30)

    @property
    def _shares_draws_with(self) -> Block:
        return self

    def compute(self, bits: Bits, information: Values, rng: Random) -> Extrinsic:
        level = _within("information", information, 1)
        if level.shape not in ((), rng.shape):
            raise InputError(f"information is shaped {level.shape}, but must be one number or one for each frame")
        level = level.reshape(level.shape + (1,) * (bits.ndim - level.ndim))
        shape = bits.shape[len(rng.shape) :]
        sample = np.random.Generator.standard_normal if self.model == "gaussian" else np.random.Generator.random
        noise = rng.once(shape, lambda: rng.draw(lambda generator: sample(generator, shape, np.float32)))
        if self.model == "gaussian":
            sigma = np.asarray(j_inverse(level), np.float32)
            agreement = np.clip(sigma * (sigma / 2 + noise), -self.certain, self.certain)
        else:
            agreement = np.where(noise < level, np.float32(self.certain), np.float32(0))
        return agreement * (1 - 2 * bits)
