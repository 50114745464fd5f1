"""The two ends of a multiuser link, where each user's bits are coded and decoded."""

from typing import NamedTuple

import turbograph as tg
from turbograph import blocks as tb
from turbograph.graphs.parts.codes import CODE_75, information_bits


class Decoded(NamedTuple):
    info: tg.Wire
    extrinsic: tg.Wire | None  # In the detector's order. There is none without a code.


class UserCoding:
    """From each user's information bits to its mapper, and back: any (7,5) code with its interleaver, then `moves`."""

    def __init__(self, is_coded: bool, *moves: tg.Rearrangement) -> None:
        self.is_coded, self.rate = is_coded, 1 / 2 if is_coded else 1
        self._moves = (tb.RandomInterleaver(), *moves) if is_coded else moves

    def source(self, users: int, room: int, remedy: str) -> tg.Block:
        """The bits with which each user fills the `room` of a frame, in mapped bits."""
        return tb.RandomBits(information_bits(CODE_75, room, remedy) if self.is_coded else room, users)

    def encode(self, bits: tg.Wire) -> tg.Wire:
        return self._moved(tb.ConvEncoder(CODE_75)(bits) if self.is_coded else bits)

    def decode(self, llr: tg.Wire) -> Decoded:
        for move in reversed(self._moves):
            llr = move.inverse(llr)
        if not self.is_coded:
            return Decoded(llr, None)
        decoded = tb.BCJRDecoder(CODE_75, name="decoder")(llr)
        return Decoded(decoded.info, self._moved(decoded.extrinsic))

    def _moved(self, wire: tg.Wire) -> tg.Wire:
        for move in self._moves:
            wire = move(wire)
        return wire
