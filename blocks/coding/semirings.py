"""The arithmetics in which a trellis is summed. Their methods run inside `unrolled` steps.

Each turns an LLR into `evidence`, the one vector that is kept of it, and that into the `weights` of a
0 and a 1. Where the likelier bit weighs as much as no evidence at all, a certain bit costs no precision.
"""

import abc
import functools
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from turbograph.blocks.coding.trellis import Trellis
from turbograph.blocks.simd import integers, lanes
from turbograph.blocks.simd.functions import CERTAIN, clip, exp, log_ratio, rescaler
from turbograph.blocks.simd.lanes import Lanes, absolute, add_aside, maximum, minimum, splat
from turbograph.blocks.simd.memory import Vectors
from turbograph.blocks.simd.odds import llr_of, odds_between, odds_of, weight_of_one
from turbograph.blocks.simd.unrolling import apply, local_vectors
from turbograph.engine.messages import Array

LARGEST_EXACT = 50.0  # Of the LLRs that `Probabilities` gives.


class Semiring(abc.ABC):
    possible: float  # The metric of a state that is certain.
    impossible: float
    widest_block: int  # In butterflies. A larger trellis is a loop over such blocks.
    floor: float | None = None  # Added to the sums that `llr` gets, so that neither is 0.
    least_overlap: float | None = None  # Of alpha and beta. Below it, a frame has left the range of floats.
    period = 4  # The steps between normalizations. It divides LANES, and any plan's stride divides it.
    packs = 1  # The vectors of floats whose lanes one of its own vectors holds.
    dtype: type = np.float32
    operations: ModuleType = lanes  # It has `where` and `lane_bits` for these vectors.

    @abc.abstractmethod
    def evidence(self, llr: Lanes) -> Lanes: ...

    @abc.abstractmethod
    def weights(self, evidence: Lanes) -> tuple[Lanes, Lanes]: ...

    @abc.abstractmethod
    def times(self, a: Lanes, b: Lanes) -> Lanes: ...

    @abc.abstractmethod
    def plus(self, a: Lanes, b: Lanes) -> Lanes: ...

    @abc.abstractmethod
    def llr(self, zero: Lanes, one: Lanes) -> Lanes: ...

    @abc.abstractmethod
    def normalizer(self, total: Lanes) -> Lanes:
        """The factor that brings metrics back to `possible`, given their `rough_plus`."""

    @property
    def excluded(self) -> float:
        """The metric of a state in which a frame cannot start or end."""
        return self.impossible

    def view(self, memory: Vectors) -> Vectors:
        """The memory of single-precision vectors, as its own."""
        return memory

    def local(self, count: int) -> Vectors:
        return self.view(local_vectors(count))

    def from_floats(self, parts: list[Lanes], step: Any, is_prior: bool = False) -> Lanes:
        """`packs` vectors of LLRs as one of its own. Only integers use the quantizer's `step`."""
        return parts[0]

    def to_floats(self, llr: Lanes, step: Any) -> list[Lanes]:
        return [llr]

    def multiplier(self, scale: float) -> Any:
        """`scale` as `scaled` takes it. Unlike the other methods, this one runs outside the kernel."""
        return np.float32(scale)

    def scaled(self, llr: Lanes, multiplier: Any) -> Lanes:
        return llr * multiplier

    def prior_from(self, extrinsic: Lanes, multiplier: Any) -> Lanes:
        """An extrinsic LLR as the next decoder takes it. Clipping also keeps the product from fusing with a sum."""
        return apply(clip, self.scaled(extrinsic, multiplier), CERTAIN)

    def relayed(self, zero: Lanes, one: Lanes, systematic: Lanes, multiplier: Any) -> tuple[Lanes, Lanes | None]:
        """The evidence of an extrinsic LLR plus a `systematic` one, and the lanes that are sound, unless all are."""
        prior = self.prior_from(self.llr(zero, one), multiplier)
        return self.times(systematic, prior), self.admits(prior)

    def admits(self, llr: Lanes) -> Lanes:
        """The lanes whose LLR this arithmetic can take. NaN is never among them."""
        return llr >= llr

    def finite(self, llr: Lanes) -> Lanes:
        return apply(clip, llr, CERTAIN)

    def times_aside(self, a: Lanes, b: Lanes) -> Lanes:
        """`times`, for the bulk of a step's products, in which neither factor is a constant."""
        return self.times(a, b)

    def even_share(self, count: Array) -> Array | float:
        """The metric of each of `count` equally likely states."""
        return self.possible

    def rough_plus(self, a: Lanes, b: Lanes) -> Lanes:
        return self.plus(a, b)

    def total(self, terms: Iterable[Lanes]) -> Lanes:
        return functools.reduce(self.plus, terms)

    def product(self, factors: Iterable[Lanes]) -> Lanes:
        return functools.reduce(self.times, factors)

    def __repr__(self) -> str:
        return type(self).__name__


class Probabilities(Semiring):
    """Exact MAP on scaled probabilities, with no exp or log in the recursions.

    Alpha and beta each add up to 2^56, so that their products just fit in a float32. A branch below
    e^-87 is lost, which does no harm while the paths that remain have an overlap of 2^-48 (e^-33).
    """

    possible, impossible, widest_block = 2.0**56, 0.0, 32
    floor = 2.0**-120
    least_overlap = 2.0 ** (2 * 56 - 48)

    def evidence(self, llr: Lanes) -> Lanes:
        return apply(odds_of, llr)

    def weights(self, evidence: Lanes) -> tuple[Lanes, Lanes]:
        return apply(weight_of_one, -evidence), apply(weight_of_one, evidence)

    def times(self, a: Lanes, b: Lanes) -> Lanes:
        return a * b

    def plus(self, a: Lanes, b: Lanes) -> Lanes:
        return a + b

    def llr(self, zero: Lanes, one: Lanes) -> Lanes:
        return apply(llr_of, zero, one)

    def normalizer(self, total: Lanes) -> Lanes:
        return apply(rescaler, total) * self.possible

    def relayed(self, zero: Lanes, one: Lanes, systematic: Lanes, multiplier: Any) -> tuple[Lanes, Lanes]:
        """With no exp or log, and so with no scale. Odds end at e^-86, which matters only in a strong conflict."""
        weighted = [a * b for a, b in zip((zero, one), self.weights(systematic), strict=True)]
        return apply(odds_between, *weighted), apply(maximum, *weighted) > apply(maximum, zero, one) * 2.0**-48

    def even_share(self, count: Array) -> Array:
        return self.possible / count


class MaxLog(Semiring):
    """Logarithms of probabilities, with the largest term for a sum."""

    possible, impossible, widest_block = 0.0, -1e4 * CERTAIN, 32

    def evidence(self, llr: Lanes) -> Lanes:
        return self.finite(llr)

    def weights(self, evidence: Lanes) -> tuple[Lanes, Lanes]:
        zero = apply(minimum, evidence, 0)
        return zero, zero - evidence

    def times(self, a: Lanes, b: Lanes) -> Lanes:
        return a + b

    def times_aside(self, a: Lanes, b: Lanes) -> Lanes:
        return apply(add_aside, a, b)

    def plus(self, a: Lanes, b: Lanes) -> Lanes:
        return self.rough_plus(a, b)

    def rough_plus(self, a: Lanes, b: Lanes) -> Lanes:
        return apply(maximum, a, b)

    def llr(self, zero: Lanes, one: Lanes) -> Lanes:
        return zero - one

    def normalizer(self, total: Lanes) -> Lanes:
        return -total


class LogSum(MaxLog):
    """Exact MAP on logarithms. It is several times slower than `Probabilities`, but has no limit of range."""

    widest_block = 2
    times_aside = MaxLog.times  # Its exp and log keep the multipliers busy.

    def plus(self, a: Lanes, b: Lanes) -> Lanes:
        smaller = apply(exp, -apply(minimum, 30.0, apply(absolute, a - b)))
        return apply(maximum, a, b) + apply(log_ratio, 1 + smaller, apply(splat, 1))


class QuickMaxLog(MaxLog):
    """Max-log in which a 1 weighs nothing, which saves a third of the additions.

    Metrics then grow as large as the LLRs, and would round the small ones away beside a huge one.
    """

    def admits(self, llr: Lanes) -> Lanes:
        return apply(absolute, llr) < 1000

    def finite(self, llr: Lanes) -> Lanes:
        return llr

    def weights(self, evidence: Lanes) -> tuple[Lanes, Lanes]:
        return evidence, apply(splat, -0.0)  # Unlike +0, the compiler may leave it out of a sum.


@dataclass(frozen=True)
class FixedMaxLog(QuickMaxLog):
    """`QuickMaxLog` in int16, on LLRs that are clipped so that no sum can overflow.

    Let G bound the sum of a step's |LLRs|. Any state is reached in m steps, the memory, so a start or an end that
    costs m G + 1 is as good as excluded, and two metrics differ by at most 2 m G + 1. State 0 is normalized to 0,
    from where it drifts by G in each step. So alpha + gamma + beta stays within (4 m + 2 period + 1) G + 2.
    """

    trellis: Trellis

    possible, impossible, period, packs = 0, -(2**15), 8, 2
    dtype, operations = np.int16, integers

    @property
    def limit(self) -> int:
        """Of a code bit's LLR, in steps. A prior may be twice as large, so that it can overrule a wrong one."""
        return (2**15 - 3) // (4 * self.trellis.memory + 2 * self.period + 1) // (len(self.trellis.generators) + 2)

    @property
    def excluded(self) -> int:
        return -self.trellis.memory * (len(self.trellis.generators) + 2) * self.limit - 1

    def view(self, memory: Vectors) -> Vectors:
        return apply(integers.as_int16, memory)

    def from_floats(self, parts: list[Lanes], step: Any, is_prior: bool = False) -> Lanes:
        pair = local_vectors(2)
        pair[0], pair[1] = parts
        return apply(integers.quantize16, pair, apply(operator.truediv, 1.0, step), self.limit * (1 + is_prior))

    def to_floats(self, llr: Lanes, step: Any) -> list[Lanes]:
        pair = local_vectors(2)
        apply(integers.dequantize, pair, llr, step)
        return [pair[0], pair[1]]

    def multiplier(self, scale: float) -> int:
        return min(round(scale * 2**15) | 1, 2**15 - 1)  # An odd one leaves no ties, so both signs are rounded alike.

    def scaled(self, llr: Lanes, multiplier: Any) -> Lanes:
        return apply(integers.times_fraction, llr, multiplier)

    def prior_from(self, extrinsic: Lanes, multiplier: Any) -> Lanes:
        below = apply(integers.minimum, self.scaled(extrinsic, multiplier), 2 * self.limit)
        return apply(integers.maximum, below, -2 * self.limit)

    def relayed(self, zero: Lanes, one: Lanes, systematic: Lanes, multiplier: Any) -> tuple[Lanes, None]:
        return super().relayed(zero, one, systematic, multiplier)[0], None

    def admits(self, llr: Lanes) -> Lanes:
        return llr >= llr

    def weights(self, evidence: Lanes) -> tuple[Lanes, Lanes]:
        return evidence, apply(integers.splat16, 0)

    def times(self, a: Lanes, b: Lanes) -> Lanes:
        return apply(integers.wrapping_add, a, b)

    times_aside = times

    def rough_plus(self, a: Lanes, b: Lanes) -> Lanes:
        return apply(integers.maximum, a, b)

    def llr(self, zero: Lanes, one: Lanes) -> Lanes:
        return apply(integers.wrapping_subtract, zero, one)

    def normalizer(self, total: Lanes) -> Lanes:
        return apply(integers.wrapping_subtract, 0, total)


PROBABILITIES, LOG_SUM, MAX_LOG, QUICK_MAX_LOG = Probabilities(), LogSum(), MaxLog(), QuickMaxLog()
