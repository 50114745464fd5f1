"""A paper's claim, and the verdict that a measurement gives on it."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from turbograph.engine.arguments import require_type
from turbograph.errors import InputError
from turbograph.experiments.intervals import Estimate

_UNSEEN = "out of the measured range"


@dataclass(frozen=True)
class Claim:
    """What a paper says, what was measured, and whether the two agree.

    `Claim.within` judges a measurement by its confidence interval. A claim that is constructed directly takes `holds`
    as its verdict, and so ignores sampling error.

    Args:
        claim: The statement, in words.
        measured: A number in `unit`, or text.
        holds: Whether the verdict is "holds". It is false for an undecided claim.
        unit: Of the numbers, such as "dB".
        low: The lower end of the confidence interval of `measured`, if it has one.
        high: Its upper end.
        claimed: The least and the greatest value that the statement allows.

    Examples:
        >>> Claim.within("The gain is 4 to 5 dB", Estimate(4.9, 4.7, 5.1), least=4, most=5, unit="dB").verdict
        'undecided'
    """

    claim: str
    measured: float | str
    holds: bool
    unit: str = ""
    _: KW_ONLY
    low: float | None = None
    high: float | None = None
    claimed: tuple[float, float] | None = None

    @staticmethod
    def within(
        claim: str, measured: Estimate | float, *, least: float = -math.inf, most: float = math.inf, unit: str = ""
    ) -> "Claim":
        """The claim that a quantity lies from `least` to `most`.

        It holds if the whole confidence interval lies in that range, fails if none of it does, and is otherwise
        undecided. A plain number counts as exact.
        """
        require_type("claim", claim, str)
        require_type("unit", unit, str)
        ends = list(measured) if isinstance(measured, Estimate) else [measured] * 3
        if not all(isinstance(number, numbers.Real) for number in (*ends, least, most)):
            given = f"{measured!r}, {least!r} and {most!r}"
            raise InputError(f"measured must be an Estimate or a number, and least and most numbers; got {given}")
        if not least <= most or (math.isinf(least) and math.isinf(most)):
            raise InputError(f"a claim needs least, most or both, with least <= most; got {least} and {most}")
        value, low, high = map(float, ends)
        low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        if low > high:
            raise InputError(f"an Estimate is (value, low, high), but its low, {low}, is above its high, {high}")
        return Claim(claim, value, bool(least <= low and high <= most), unit, low=low, high=high, claimed=(least, most))

    @property
    def verdict(self) -> Literal["holds", "fails", "undecided"]:
        """One of "holds", "fails" and "undecided"."""
        if self.holds:
            return "holds"
        if self.claimed and self.low is not None and self.high is not None:
            return "fails" if self.high < self.claimed[0] or self.low > self.claimed[1] else "undecided"
        return "fails" if isinstance(self.measured, str) or not math.isnan(self.measured) else "undecided"

    def _as_dict(self) -> dict[str, Any]:
        """JSON has no infinity, so an open end is None."""
        measured = self.measured if isinstance(self.measured, str) else _finite(self.measured)
        return {
            "claim": self.claim,
            "measured": _UNSEEN if measured is None else measured,
            "unit": self.unit,
            "holds": bool(self.holds),
            "verdict": self.verdict,
            "low": _finite(self.low),
            "high": _finite(self.high),
            "claimed": self.claimed and [_finite(end) for end in self.claimed],
        }

    def _cells(self) -> list[str]:
        measured = self._as_dict()["measured"]
        return [
            "FAILS" if self.verdict == "fails" else self.verdict,
            self.claim,
            _span(*self.claimed) if self.claimed else "",
            measured if isinstance(measured, str) else f"{measured:z.3g} {self.unit}".strip(),
            "" if self.low is None else "exact" if self.low == self.high else _span(self.low, self.high),
        ]


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _span(*ends: float | None) -> str:
    low, high = ("" if _finite(end) is None else f"{end:z.3g}" for end in ends)
    if low and high:
        return low if ends[0] == ends[1] else f"{low} to {high}"
    return f"{low} or more" if low else f"{high} or less" if high else "unbounded"
