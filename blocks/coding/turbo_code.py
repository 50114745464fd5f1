"""Parallel concatenated codes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import turbograph as tg
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.coding.code import ConvCode
from turbograph.blocks.coding.puncturing import (
    Pattern,
    count_sent,
    info_bits_of,
    longest_within,
    puncturing_pattern,
    sent_bits,
)
from turbograph.blocks.coding.qpp import QPPInterleaver
from turbograph.blocks.coding.rate_matching import Matching
from turbograph.blocks.coding.turbo import TurboDecoder, TurboEncoder
from turbograph.blocks.coding.turbo_standards import CCSDSInterleaver, ccsds_parts, lte_matching
from turbograph.blocks.framing.interleavers import Interleaver
from turbograph.engine.messages import Array
from turbograph.errors import blaming, require_count

_LTE_CONSTITUENT = ConvCode([0o13, 0o15], feedback=0o13)
_LTE_INTERLEAVER = QPPInterleaver()


@dataclass(frozen=True)
class TurboCode:
    r"""A parallel concatenated (turbo) code, by default that of LTE.

    Two encoders of one convolutional code read the information bits $u$, the second through the interleaver $\Pi$. A
    systematic constituent code with the parity bits $p$ gives

    $$
    c = (u, \; p(u), \; p(\Pi u)).
    $$

    For each information bit, a code word has the first encoder's outputs, then the second's without its systematic bit.
    The first encoder's tail follows, then the second's. `TurboCode.lte` adds that standard's rate matching, and
    `TurboCode.ccsds` is the code for space telemetry.

    Source: Berrou, Glavieux and Thitimajshima, "Near Shannon limit error-correcting coding and decoding: turbo-codes"
    (1993); 3GPP TS 36.212, section 5.1.3.2.

    Args:
        constituent: The `ConvCode` of both encoders, with any termination and without puncturing.
        interleaver: The interleaver before the second encoder.
        puncture: A row of 0 and 1 for each of a step's bits: systematic, first parity, second parity. The tails are
            sent whole.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.TurboCode().code_bits(40), tb.TurboCode(puncture=[[1, 1], [1, 0], [0, 1]]).code_bits(40)
        (132, 92)
    """

    constituent: ConvCode = _LTE_CONSTITUENT
    interleaver: Interleaver = _LTE_INTERLEAVER
    puncture: Pattern | None = None

    def __post_init__(self) -> None:
        with blaming("TurboCode"):
            if not isinstance(self.constituent, ConvCode):
                raise tg.InputError(f"constituent must be a ConvCode, got {self.constituent!r:.60}")
            if self.constituent.puncture:
                raise tg.InputError("the constituent code is punctured: give the pattern to TurboCode instead")
            if not isinstance(self.interleaver, Interleaver):
                raise tg.InputError(f"interleaver must be like RandomInterleaver(), got {self.interleaver!r:.60}")
            rows = len(self.constituent.generators) + len(self._second_columns)
            object.__setattr__(self, "puncture", puncturing_pattern(self.puncture, rows, "bit of a step"))

    @staticmethod
    def lte(
        k: int,
        n: int | Sequence[int],
        rv: int | Sequence[int] = 0,
        *,
        fillers: int | None = None,
        buffer: int | None = None,
    ) -> "TurboCode":
        """One code block of LTE (3GPP TS 36.212), with its filler bits and its rate matching.

        Args:
            k: Information bits, with any CRC, up to 6144.
            n: Bits in one transmission, or a length for each. Beyond the mother code's, bits are repeated.
            rv: The redundancy version, 0 to 3. Several, as (0, 2), are sent end to end and decoded together.
            fillers: The zeros before the information bits. Without a number, the fewest that reach one of LTE's sizes.
            buffer: The length of a limited circular buffer, N_cb.

        >>> code = TurboCode.lte(1000, 1200, rv=(0, 2))
        >>> code.code_bits(1000), round(code.rate, 3)
        (2400, 0.417)
        """
        with blaming("TurboCode.lte"):
            return MatchedTurboCode(matching=lte_matching(k, n, rv, fillers, buffer))

    @staticmethod
    def ccsds(k: int, rate: str = "1/2") -> "TurboCode":
        """The 16-state code of CCSDS 131.0-B, without the synchronization marker and the randomizer.

        Args:
            k: Information bits: 1784, 3568, 7136 or 8920.
            rate: "1/2", "1/3", "1/4" or "1/6". A word has (k + 4) / rate bits.

        >>> TurboCode.ccsds(1784, "1/6").code_bits(1784)
        10728
        """
        with blaming("TurboCode.ccsds"):
            constituent, matching = ccsds_parts(k, rate)
            return MatchedTurboCode(constituent, CCSDSInterleaver(), matching=matching)

    @property
    def rate(self) -> float:
        """The rate with puncturing, but without the tails. A frame's own rate is `bits / code.code_bits(bits)`."""
        return len(self._pattern) / int(self._pattern.sum())

    def code_bits(self, info_bits: int) -> int:
        """The length of a code word for this many information bits."""
        tails = 2 * self.constituent.tail * len(self.constituent.generators)
        return count_sent(self._pattern, require_count("info_bits", info_bits)) + tails

    def info_bits(self, code_bits: int) -> int:
        """The inverse of `code_bits`. A length that no frame has is an error that names the nearest."""
        return info_bits_of(self, len(self._pattern), code_bits, self.interleaver._lengths)

    def info_bits_within(self, code_bits: int) -> int:
        """The information bits of the longest word that fits in `code_bits`, and that the interleaver can take."""
        return longest_within(
            self, len(self._pattern), code_bits, self.interleaver._lengths, self.constituent._require_steps
        )

    def encoder(self) -> TurboEncoder:
        return TurboEncoder(self)

    def decoder(self, algorithm: Algorithm = "log-map") -> TurboDecoder:
        return TurboDecoder(self, algorithm=algorithm, extrinsic=True)

    @property
    def _stages(self) -> tuple["TurboCode", Matching | None]:
        """The mother code, and the rate matching around it."""
        return self, None

    @property
    def _second_columns(self) -> list[int]:
        trellis = self.constituent._trellis
        return [column for column in range(len(trellis.generators)) if column != trellis.info_column]

    @functools.cached_property
    def _pattern(self) -> Array:
        return sent_bits(self.puncture, len(self.constituent.generators) + len(self._second_columns))


@dataclass(frozen=True, repr=False)
class MatchedTurboCode(TurboCode):
    """A standard's code of one length. The fields of `TurboCode` describe its mother code."""

    matching: Matching = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if super().code_bits(self.matching.info_bits + self.matching.fillers) != self.matching.mother_bits:
            raise tg.InputError(f"the rate matching of {self} does not fit a mother code of another length")

    def __repr__(self) -> str:
        return self.matching.call

    @property
    def rate(self) -> float:
        """For LTE, k over all bits that are sent. For CCSDS, the nominal rate, which leaves out the tail."""
        return self.matching.rate

    def code_bits(self, info_bits: int) -> int:
        self.matching.require_info_bits(require_count("info_bits", info_bits))
        return len(self.matching.places)

    def info_bits(self, code_bits: int) -> int:
        self.matching.require_code_bits(require_count("code_bits", code_bits))
        return self.matching.info_bits

    def info_bits_within(self, code_bits: int) -> int:
        if require_count("code_bits", code_bits, least=0) < (length := len(self.matching.places)):
            raise tg.InputError(f"no word of {self} fits in {code_bits} bits: it has {length}")
        return self.matching.info_bits

    @property
    def _stages(self) -> tuple[TurboCode, Matching]:
        return TurboCode(self.constituent, self.interleaver, self.puncture), self.matching
