"""The source of information bits."""

import numpy as np

import turbograph as tg
from turbograph.errors import require_count

MAX_LENGTH = 1 << 24  # About the most that fits a decoder's workspace.
MAX_FRAME_BITS = 100_000_000


class RandomBits(tg.Block):
    """Draws independent, equally likely information bits.

    This is the binary symmetric source, with $P(b = 0) = P(b = 1) = 1 / 2$. A frame's bits depend on the seed and on
    the frame's number, but not on the size of the batch.

    Source: Shannon, "A mathematical theory of communication" (1948).

    Args:
        length: The number of bits in a frame, or in each of its streams.
        streams: The number of streams, such as users. With None, the bits have no such axis.

    Outputs:
        bits: Zeros and ones, (frames, [streams,] length).

    Examples:
        >>> from turbograph import blocks as tb
        >>> bits = tb.RandomBits(1000)(seed=1, frames=4)
        >>> bits.shape, round(float(bits.mean()), 1)
        ((4, 1000), 0.5)
    """

    length: int
    streams: int | None = None

    def check(self) -> None:
        streams = 1 if self.streams is None else require_count("streams", self.streams)
        length = require_count("the number of bits", require_count("length", self.length), limit=MAX_LENGTH)
        require_count("the number of bits in all streams", length * streams, limit=MAX_FRAME_BITS)

    def compute(self, rng: tg.Random) -> tg.Bits:
        rows = rng.shape if self.streams is None else (*rng.shape, self.streams)
        words = rng.keys((*rows, -(-self.length // 64))).astype("<u8", copy=False)
        return np.unpackbits(words.view(np.uint8), axis=-1, count=self.length).view(np.int8)
