"""Convolutional codes of rate 1/n."""

import functools
import numbers
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from turbograph.blocks.coding.bcjr import Algorithm, BCJRDecoder
from turbograph.blocks.coding.encoder import ConvEncoder, circulation_states
from turbograph.blocks.coding.puncturing import (
    Pattern,
    count_sent,
    info_bits_of,
    longest_within,
    puncturing_pattern,
    sent_bits,
)
from turbograph.blocks.coding.trellis import Trellis, edge_bits
from turbograph.engine.messages import Array
from turbograph.errors import InputError, blaming, require_choice, require_count

Termination = Literal["zero", "truncated", "tail-biting", "open"]

MAX_CONSTRAINT_LENGTH = 15
MAX_GENERATORS = 8

# The generators of textbooks and standards, as their octal digits read. Each is sorted.
_WELL_KNOWN = {
    *[(13, 15), (15, 17), (13, 17), (23, 35), (23, 33), (21, 37), (27, 31), (53, 75), (133, 171), (247, 371)],
    *[(561, 753), (1167, 1545), (13, 15, 17), (25, 33, 37), (47, 53, 75), (133, 165, 171), (133, 145, 175)],
    *[(225, 331, 367), (557, 663, 711), (13, 15, 15, 17), (133, 133, 145, 171), (473, 513, 671, 765)],
}
# Those of standards. Reversed, the others are codes of textbooks too.
_STANDARD = {(133, 171), (133, 165, 171), (561, 753), (557, 663, 711)}


@dataclass(frozen=True, init=False, repr=False)
class ConvCode:
    r"""A convolutional code of rate 1/n, with its termination and its puncturing.

    For the information bits $u(D)$, the generators $g_j(D)$ and any feedback $f(D)$, output $j$ is, over GF(2),

    $$
    c_j(D) = u(D) \, g_j(D) / f(D).
    $$

    `ConvCode.named` gives the codes of standards, and `ConvCode.from_poly2trellis` reads MATLAB's notation.

    Source: Lin and Costello, "Error Control Coding" (2004).

    Args:
        generators: One for each output, as `0o171` or "171". The top bit taps the current input. A negative one inverts
            its output.
        feedback: The polynomial that makes the code recursive. A generator that equals it sends the information bit.
        termination: "zero" appends the steps that empty the register, "truncated" stops after the last bit, and
            "tail-biting" starts in the state in which the frame ends. "open" is a piece of a stream: it is encoded like
            "truncated", but decoders know neither its first state nor its last.
        puncture: A row of 0 and 1 for each generator, with a column for each step. 1 is sent. The pattern repeats, and
            runs on through the tail.
        constraint_length: The memory plus one, from 2 to 15. None is the length of the longest polynomial.

    Examples:
        >>> from turbograph import blocks as tb
        >>> code = tb.ConvCode([0o133, 0o171], puncture=[[1, 1, 0], [1, 0, 1]])
        >>> code.states, code.rate, code.code_bits(30)
        (64, 0.75, 48)
    """

    generators: tuple[int, ...]
    feedback: int | None
    termination: Termination
    puncture: tuple[tuple[int, ...], ...] | None
    constraint_length: int

    def __init__(
        self,
        generators: Sequence[int | str] | Array,
        feedback: int | str | None = None,
        termination: Termination = "zero",
        puncture: Pattern | None = None,
        *,
        constraint_length: int | None = None,
    ) -> None:
        with blaming("ConvCode"):
            require_choice("termination", termination, get_args(Termination))
            taps = _polynomials(generators)
            loop = None if feedback is None else _polynomial("feedback", feedback)
            length = _constraint_length(taps, loop, constraint_length)
            pattern = puncturing_pattern(puncture, len(taps), "generator")
        loop = None if loop == 1 << length - 1 else loop
        for field, value in zip(fields(ConvCode), (taps, loop, termination, pattern, length), strict=True):
            object.__setattr__(self, field.name, value)
        if not any(isinstance(generator, str) for generator in generators):
            _warn_of_decimal(taps)
            _warn_of_reversal(taps)
        if self.is_catastrophic:
            warnings.warn(f"{self} is catastrophic: a few channel errors can cause endless bit errors", stacklevel=2)

    @classmethod
    def from_poly2trellis(
        cls,
        constraint_length: int,
        generators: Sequence[int | str] | Array,
        feedback: int | str | None = None,
        termination: Termination = "zero",
        puncture: Pattern | None = None,
    ) -> "ConvCode":
        """The code of MATLAB's `poly2trellis(7, [171 133])`. As there, the digits of a plain number are octal.

        `puncture` may be MATLAB's flat vector, with an entry for each code bit in the order of sending.
        """
        if np.size(constraint_length) != 1:
            raise InputError(f"only codes with one input are supported, got constraint lengths {constraint_length}")
        digits = _as_typed(generators)
        loop = None if feedback is None else " ".join(_as_typed(feedback))
        if all(part.isdecimal() for part in digits):
            typed, as_octal = (tuple(sorted(int(format(int(part), base)) for part in digits)) for base in "do")
            if as_octal in _WELL_KNOWN and typed not in _WELL_KNOWN:
                warnings.warn(f"poly2trellis reads digits as octal: write {list(as_octal)}, without 0o", stacklevel=2)
        length = "".join(_as_typed(constraint_length))
        flat = np.array(puncture, object)
        if flat.ndim == 1 and len(digits) and not flat.size % len(digits) and all(map(np.isscalar, flat)):
            puncture = flat.reshape(-1, len(digits)).T.tolist()
        return cls(
            digits,
            loop,
            termination,
            puncture,
            constraint_length=int(length) if length.isdecimal() else np.ravel(constraint_length).item(),
        )

    @classmethod
    def named(cls, name: str) -> "ConvCode":
        """A standard's code: "ccsds-1/2", "802.11", "lte" or "umts", or one with another rate, as "802.11-3/4"."""
        require_choice("code", name, NAMED_CODES)
        if name == "ccsds":
            warnings.warn(
                "the code 'ccsds' does not invert its second output, as the standard does: use 'ccsds-1/2' for the "
                "standard's code, or the generators 171,133 (in octal) for this one",
                stacklevel=2,
            )
        return cls(**NAMED_CODES[name])

    def __repr__(self) -> str:
        parts = [f"[{', '.join(map(oct, self.generators))}]"]
        parts += [f"feedback={self.feedback:#o}"] if self.feedback else []
        parts += [f"termination={self.termination!r}"] if self.termination != "zero" else []
        parts += [f"puncture={[list(row) for row in self.puncture]}"] if self.puncture else []
        if self.constraint_length != max(*self._trellis.generators, self.feedback or 0).bit_length():
            parts.append(f"constraint_length={self.constraint_length}")
        return f"ConvCode({', '.join(parts)})"

    @property
    def memory(self) -> int:
        return self.constraint_length - 1

    @property
    def states(self) -> int:
        return 1 << self.memory

    @property
    def tail(self) -> int:
        """The steps that follow the last information bit."""
        return self.memory if self.termination == "zero" else 0

    @property
    def rate(self) -> float:
        """The rate with puncturing, but without the tail. A frame's own rate is `bits / code.code_bits(bits)`."""
        return self._pattern.shape[0] / int(self._pattern.sum())

    @property
    def is_catastrophic(self) -> bool:
        """Whether some input with infinitely many ones gives a code word with finitely many."""
        return bool(edge_bits(self._trellis)[0][silent_cycles(self)].any())

    def code_bits(self, info_bits: int) -> int:
        """The length of a code word for this many information bits."""
        return count_sent(self._pattern, require_count("info_bits", info_bits) + self.tail)

    def info_bits(self, code_bits: int) -> int:
        """The inverse of `code_bits`. A length that no frame has is an error that names the nearest."""
        return info_bits_of(self, len(self._pattern), code_bits)

    def info_bits_within(self, code_bits: int) -> int:
        """The information bits of the longest word that fits in `code_bits`."""
        return longest_within(self, len(self._pattern), code_bits, None, self._require_steps)

    def encoder(self) -> ConvEncoder:
        return ConvEncoder(self)

    def decoder(self, algorithm: Algorithm = "log-map") -> BCJRDecoder:
        return BCJRDecoder(self, algorithm)

    def _require_steps(self, steps: int) -> None:
        if self.termination == "tail-biting":
            circulation_states(self, steps)

    @functools.cached_property
    def _trellis(self) -> Trellis:
        return Trellis(self.memory, tuple(map(abs, self.generators)), self.feedback or self.states)

    @functools.cached_property
    def _inverted(self) -> list[int]:
        """The outputs that are inverted. The trellis knows nothing of that, and so stays linear."""
        return [column for column, generator in enumerate(self.generators) if generator < 0]

    @functools.cached_property
    def _pattern(self) -> Array:
        return sent_bits(self.puncture, len(self.generators))


def _as_typed(values: object) -> list[str]:
    """Each number's digits. MATLAB stores whole numbers as doubles."""
    return [str(value).removesuffix(".0") for value in np.ravel(np.array(values, object))]


def _polynomial(what: str, given: object) -> int:
    if isinstance(given, str):
        digits = given.strip().removeprefix("0o")
        if not digits or set(digits) - set("01234567"):
            raise InputError(f"{what} must be octal, with the digits 0 to 7, got {given!r}")
        given = int(digits, 8)
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or int(given) < 1:
        raise InputError(f"{what} must be a whole number above 0, such as 0o171 or '171', got {given!r}")
    return int(given)


def _generator(given: object) -> int:
    if isinstance(given, str) and given.strip().startswith("-"):
        return -_polynomial("a generator", given.strip()[1:])
    if isinstance(given, numbers.Integral) and int(given) < 0:
        return int(given)
    return _polynomial("a generator", given)


def _polynomials(generators: Any) -> tuple[int, ...]:
    is_list = isinstance(generators, Sequence | np.ndarray) and not isinstance(generators, str | bytes)
    if not is_list or getattr(generators, "ndim", 1) != 1:
        raise InputError(f"generators must be a flat list such as [0o171, 0o133], got {generators!r:.60}")
    require_count("the number of generators", len(generators), limit=MAX_GENERATORS)
    return tuple(map(_generator, generators))


def _constraint_length(generators: tuple[int, ...], feedback: int | None, given: int | None) -> int:
    longest = max(*map(abs, generators), feedback or 0)
    length = longest.bit_length() if given is None else given
    length = require_count("the constraint length", length, least=2, limit=MAX_CONSTRAINT_LENGTH)
    if longest.bit_length() > length:
        raise InputError(f"{longest:#o} has {longest.bit_length()} bits, more than the constraint length of {length}")
    if feedback is not None and feedback.bit_length() != length:
        raise InputError(f"feedback must tap the current input, so it needs {length} bits, but {feedback:#o} has fewer")
    return length


def _octal_digits(generators: Sequence[int]) -> tuple[int, ...]:
    return tuple(sorted(int(f"{abs(generator):o}") for generator in generators))


def _warn_of_reversal(generators: tuple[int, ...]) -> None:
    length = max(map(abs, generators)).bit_length()
    meant = [int("-" * (generator < 0) + f"{abs(generator):0{length}b}"[::-1], 2) for generator in generators]
    if _octal_digits(meant) in _STANDARD:
        warnings.warn(
            f"the generators {list(generators)} are a standard's with their bits reversed, as in GNU Radio and libfec, "
            f"which here gives another code: write [{', '.join(map(oct, meant))}], or else "
            f"{[f'{generator:o}' for generator in generators]} if the reversed code is meant",
            stacklevel=3,
        )


def _warn_of_decimal(generators: tuple[int, ...]) -> None:
    if tuple(sorted(map(abs, generators))) in _WELL_KNOWN and _octal_digits(generators) not in _WELL_KNOWN:
        meant = ", ".join(f"{'-' * (generator < 0)}0o{abs(generator)}" for generator in generators)
        warnings.warn(
            f"the generators {list(generators)} look like octal typed as decimal, which gives another code: "
            f"write [{meant}], or strings",
            stacklevel=3,
        )


@functools.lru_cache(maxsize=64)
def silent_cycles(code: ConvCode) -> Array:
    """The edges that lie on a cycle which sends only zeros, at some phase of the puncturing."""
    edges = np.arange(2 * code.states)
    silent = edge_weights(code) == 0
    while True:  # Drop the edges that no other leads to or follows. In a linear code, the rest lie on cycles.
        is_reached = np.roll(silent.reshape(len(silent), -1, 2).any(axis=2), 1, axis=0)
        goes_on = np.roll(silent.reshape(len(silent), 2, -1).any(axis=1), -1, axis=0)
        kept = silent & is_reached[:, edges % code.states] & goes_on[:, edges >> 1]
        if np.array_equal(kept, silent):
            return edges[silent.any(axis=0)]
        silent = kept


def edge_weights(code: ConvCode) -> Array:
    """The ones that each edge sends, shaped (phase of the puncturing, edges)."""
    return code._pattern.astype(np.int8) @ edge_bits(code._trellis)[1].T


_CCSDS, _WIFI = [0o171, 0o133], [0o133, 0o171]
NAMED_CODES: dict[str, dict[str, Any]] = {
    "ccsds": {"generators": _CCSDS},
    "ccsds-1/2": {"generators": [0o171, -0o133]},
    "ccsds-2/3": {"generators": _CCSDS, "puncture": [[1, 0], [1, 1]]},
    "ccsds-3/4": {"generators": _CCSDS, "puncture": [[1, 0, 1], [1, 1, 0]]},
    "ccsds-5/6": {"generators": _CCSDS, "puncture": [[1, 0, 1, 0, 1], [1, 1, 0, 1, 0]]},
    "ccsds-7/8": {"generators": _CCSDS, "puncture": [[1, 0, 0, 0, 1, 0, 1], [1, 1, 1, 1, 0, 1, 0]]},
    "802.11": {"generators": _WIFI},
    "802.11-2/3": {"generators": _WIFI, "puncture": [[1, 1], [1, 0]]},
    "802.11-3/4": {"generators": _WIFI, "puncture": [[1, 1, 0], [1, 0, 1]]},
    "802.11-5/6": {"generators": _WIFI, "puncture": [[1, 1, 0, 1, 0], [1, 0, 1, 0, 1]]},
    "lte": {"generators": [0o133, 0o171, 0o165], "termination": "tail-biting"},
    "umts": {"generators": [0o561, 0o753]},
    "umts-1/3": {"generators": [0o557, 0o663, 0o711]},
}
