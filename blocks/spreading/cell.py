"""A WCDMA cell's users and their slots.

The blocks of the downlink use the equation numbers of Chaufray, Loubaton and Chevalier, "Consistent estimation of
Rayleigh fading channel second-order statistics in the context of the wideband CDMA mode of the UMTS". Their
messages, after the frames axis:

    chips       (slots, 2560)
    samples     (slots, branches, 2560 + span - 1): all that a slot's chips reach, so the next slot's start too
    taps        (slots, branches, span)
    fingers     (slots, symbols, branches, span): each symbol, despread at each delay
    covariance  (size, size), of taps or fingers laid out branch after branch; size is branches times span
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

import turbograph as tg
from turbograph.blocks.shapes import freeze, number_list
from turbograph.blocks.spreading.codes import allocate_ovsf, hadamard_row, require_orthogonal
from turbograph.engine.messages import Array
from turbograph.errors import require_count

CHIP_RATE = 3_840_000
SLOT_CHIPS = 2560
PHASES = 2  # Samples in a chip.
MAX_SLOTS = 9600
MAX_SPAN = 128
PILOT = np.complex64((1 + 1j) / 2**0.5)  # Under the scrambling, one sequence of pilots is as good as another.


@dataclass(frozen=True)
class Cell:
    r"""The users of a WCDMA downlink cell, with their OVSF codes. The first is the desired user.

    A slot has 2560 chips. The desired user's slots start with pilots, each $(1 + j) / \sqrt{2}$, and all data are QPSK.
    That user's chips have unit power, and all users' symbols have the same energy. With the spreading factors $N_q$,
    the total `power` is therefore

    $$
    P = \sum_q N_1 / N_q.
    $$

    Source: Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel second-order statistics
    in the context of the wideband CDMA mode of the UMTS" (2001), section II-A; 3GPP TS 25.213, section 4.3.1, for the
    codes.

    Args:
        spreading: The spreading factor of each user, a power of two up to 512. Their reciprocals sum to at most 1.
        pilots: The number of the desired user's pilot symbols in a slot, at least 2.
        code_indices: The index of each user's OVSF code. By default, orthogonal codes are allocated.

    Examples:
        >>> from turbograph import blocks as tb
        >>> cell = tb.Cell([256, 128, 16])
        >>> cell.codes, cell.power, cell.data
        (((256, 18), (128, 8), (16, 0)), 19.0, 6)
    """

    spreading: Sequence[int] = field(repr=False)
    pilots: int = 4
    code_indices: Sequence[int] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        freeze(self, spreading=number_list("spreading", self.spreading, "iu"))
        if self.code_indices is not None:
            freeze(self, code_indices=number_list("code_indices", self.code_indices, "iu"))
            if len(self.code_indices) != len(self.spreading):
                raise tg.InputError(f"there are {len(self.spreading)} users but {len(self.code_indices)} code indices")
        require_orthogonal(self.codes)
        if SLOT_CHIPS % max(self.spreading):
            raise tg.InputError(f"a slot of {SLOT_CHIPS} chips takes factors up to 512, got {max(self.spreading)}")
        if require_count("pilots", self.pilots, least=2) >= self.symbols:
            raise tg.InputError(f"{self.pilots} pilots leave no room for data in a slot of {self.symbols} symbols")

    @functools.cached_property
    def codes(self) -> tuple[tuple[int, int], ...]:
        """Each user's OVSF code, as (spreading factor, index)."""
        if self.code_indices is None:
            return tuple(allocate_ovsf(self.spreading))
        return tuple(zip(self.spreading, self.code_indices, strict=True))

    @property
    def _factor(self) -> int:
        """The desired user's spreading factor, N in the paper."""
        return self.spreading[0]

    @property
    def symbols(self) -> int:
        """The number of the desired user's symbols in a slot."""
        return SLOT_CHIPS // self._factor

    @property
    def data(self) -> int:
        """The number of the desired user's data symbols in a slot."""
        return self.symbols - self.pilots

    @property
    def pilot_chips(self) -> int:
        """The number of chips that the pilots of a slot take."""
        return self.pilots * self._factor

    @property
    def power(self) -> float:
        """The power of all users' chips together, which is the load times the desired user's spreading factor."""
        return sum(self._factor / factor for factor in self.spreading)

    @functools.cached_property
    def _hadamard_rows(self) -> dict[int, Array]:
        """For each factor, the desired user's first, its users' codes as rows of the Hadamard matrix."""
        return {
            factor: np.array([hadamard_row(*code) for code in self.codes if code[0] == factor])
            for factor in dict.fromkeys(self.spreading)
        }


class CellBlock(tg.Block):
    """A block whose first parameter is a cell."""

    cell: Cell

    def check(self) -> None:
        if not isinstance(self.cell, Cell):
            raise tg.InputError(f"cell must be a Cell, got {type(self.cell).__name__}")

    def _require_fingers(self, fingers: Array) -> None:
        if fingers.ndim < 4 or fingers.shape[-3] != self.cell.symbols:
            raise tg.InputError(
                f"fingers must be shaped (..., slots, {self.cell.symbols}, branches, span), got {fingers.shape}"
            )


def span_of(samples: Array) -> int:
    """The number of delays that the samples of these slots cover."""
    if samples.ndim < 3 or samples.shape[-1] < SLOT_CHIPS:
        raise tg.InputError(
            f"samples must be shaped (..., slots, branches, {SLOT_CHIPS} + span - 1), got {samples.shape}"
        )
    return require_count("the span", samples.shape[-1] - SLOT_CHIPS + 1, limit=MAX_SPAN)


def as_vectors(taps: Array) -> Array:
    """(..., branches, span) as (..., size), in double precision."""
    return taps.reshape(*taps.shape[:-2], -1).astype(complex)
