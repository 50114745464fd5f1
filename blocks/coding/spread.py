"""The S-random interleaver."""

import functools
import math

import numpy as np

import turbograph as tg
from turbograph.blocks.coding.spread_kernel import spread_out
from turbograph.blocks.framing.interleavers import Interleaver
from turbograph.blocks.sources.draws import permutations
from turbograph.engine.messages import Array
from turbograph.errors import require_count

LONGEST = 1 << 18
ATTEMPTS = 20


class SRandomInterleaver(Interleaver):
    r"""Interleaves with one fixed random permutation that separates neighbouring values.

    Its `inverse` is the deinterleaver. The permutation $\pi$ has the spread $S$:

    $$
    0 < |i - j| \le S \quad \Rightarrow \quad |\pi(i) - \pi(j)| > S
    $$

    Source: Dolinar and Divsalar, "Weight distributions for turbo codes using random and nonrandom permutations" (1995).

    Args:
        spread: $S$. For $n$ values, up to about $\sqrt{n / 2}$ can be found. None is nine tenths of that, less one.
        seed: The seed that selects the permutation.

    Inputs:
        values: Any message, (..., n).

    Outputs:
        values: The interleaved message, shaped like the input.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> order = tb.SRandomInterleaver(spread=5)(range(100))
        >>> bool(np.abs(np.diff(order)).min() > 5)
        True
    """

    spread: int | None = None
    seed: int = 0

    def check(self) -> None:
        require_count("seed", self.seed, least=0)
        if self.spread is not None:
            require_count("spread", self.spread, least=0)

    def _orders(self, shape: tuple[int, ...], rng: tg.Random) -> Array:
        return _order(require_count("the length", shape[-1], limit=LONGEST), self.spread, self.seed)


@functools.lru_cache(maxsize=8)
def _order(length: int, spread: int | None, seed: int) -> Array:
    usual = max(int(0.9 * math.sqrt(length / 2)) - 1, 0)
    spread = usual if spread is None else int(spread)
    keys = tg.Random(seed, "S-random permutation", np.arange(ATTEMPTS)).keys()
    for key in keys if spread * (spread + 1) < length else ():  # Else spread + 1 neighbours find no room.
        order = permutations(np.array(key), length).astype(np.int32)
        if spread_out(order, spread, np.zeros(length, np.int16)):
            return order.view(np.uint32)
    raise tg.InputError(f"found no permutation of {length} values with a spread of {spread}: try {usual} or less")
