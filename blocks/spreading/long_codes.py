"""Long spreading codes, which give each symbol chips of its own."""

import numpy as np

import turbograph as tg
from turbograph.blocks.sources.bits import MAX_FRAME_BITS, RandomBits
from turbograph.errors import require_count


class LongCodes(tg.Block):
    """Draws long spreading codes, which give each symbol its own chips.

    Each frame has new, independent chips with $P(c = 1) = P(c = -1) = 1 / 2$.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), section 2.

    Args:
        length: The number of chips of a code in a frame.
        codes: The number of different codes.
        copies: The number of adjacent streams that share each code, such as the antennas of one user.

    Outputs:
        chips: The chips for `Spreader`, (frames, codes x copies, length).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> chips = tb.LongCodes(30, codes=5, copies=2)(seed=0, frames=3)
        >>> chips.shape, np.array_equal(chips[:, 0], chips[:, 1])
        ((3, 10, 30), True)
    """

    length: int
    codes: int
    copies: int = 1

    def check(self) -> None:
        rows = require_count("codes", self.codes) * require_count("copies", self.copies)
        require_count("the number of chips", rows * require_count("length", self.length), limit=MAX_FRAME_BITS)

    def compute(self, rng: tg.Random) -> tg.Values:
        return np.repeat(1 - 2 * RandomBits(self.length, self.codes).compute(rng), self.copies, axis=-2)
