"""The kinds of feedback for a channel estimator: a posteriori LLRs, and real or simulated hard decisions."""

import numpy as np

import turbograph as tg
from turbograph.blocks.shapes import require_shape
from turbograph.blocks.simd.functions import CERTAIN
from turbograph.engine.messages import Array
from turbograph.errors import require_number


def _certain(is_one: Array) -> Array:
    return np.where(is_one, np.float32(-np.inf), np.float32(np.inf))


class APosteriori(tg.Block):
    r"""Adds the extrinsic LLRs of two components, which gives the a posteriori LLRs.

    The extrinsic output of one component is the a priori input of the other, so

    $$
    L(c_k) = L_{e,1}(c_k) + L_{e,2}(c_k).
    $$

    Each term is first limited to $\pm 10^{30}$, so that opposite infinities give 0.

    Source: Hagenauer, Offer and Papke, "Iterative decoding of binary block and convolutional codes" (1996).

    Inputs:
        one: The extrinsic LLRs of one component, (..., n).
        other: Those of the other component for the same bits, shaped like `one`.

    Outputs:
        posterior: The a posteriori LLRs, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.APosteriori()([0.5, -2.0], [1.0, 0.5])
        array([ 1.5, -1.5], dtype=float32)
    """

    passes_silence = True

    def compute(self, one: tg.Prior, other: tg.Prior) -> tg.Posterior:
        require_shape("other", other, one.shape, "these LLRs")
        return np.clip(one, -CERTAIN, CERTAIN) + np.clip(other, -CERTAIN, CERTAIN)


class HardDecisions(tg.Block):
    r"""Makes hard decisions, and expresses them as infinite LLRs.

    An LLR $L \geq 0$ becomes $+\infty$, for the bit 0, and $L < 0$ becomes $-\infty$. Any block that takes soft
    feedback can therefore take hard decision feedback too.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), section 5, for their use in channel estimation.

    Inputs:
        llr: LLRs, (..., n).

    Outputs:
        llr: The decisions, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.HardDecisions()([0.3, -2.0])
        array([ inf, -inf], dtype=float32)
    """

    passes_silence = True

    def compute(self, llr: tg.LLR) -> tg.LLR:
        return _certain(llr < 0)


class SimulatedDecisions(tg.Block):
    r"""Simulates hard decisions with a given bit error rate, to test a decision-directed estimator without a detector.

    The errors are independent of each other and of the noise, with $P(\hat{b} \neq b) = p$, as in a binary symmetric
    channel. The decisions are infinite LLRs, like those of `HardDecisions`.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), section 5.1.

    Args:
        error_rate: The probability $p$, from 0 to 1.

    Inputs:
        bits: The transmitted bits, (..., n).

    Outputs:
        llr: The decisions, (..., n).

    Examples:
        >>> from turbograph import blocks as tb
        >>> llr = tb.SimulatedDecisions(error_rate=0.1)([0] * 100000, seed=0)
        >>> round(float((llr < 0).mean()), 2)
        0.1
    """

    error_rate: float

    def check(self) -> None:
        require_number("error_rate", self.error_rate, 0, 1)

    def compute(self, bits: tg.Bits, rng: tg.Random) -> tg.LLR:
        is_wrong = rng.draw(lambda generator: generator.random(bits.shape[len(rng.shape) :]) < self.error_rate)
        return _certain(is_wrong != bits)
