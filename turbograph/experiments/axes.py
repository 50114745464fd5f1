"""Which of a sweep's parameters is the axis of its curves, and what its name says of it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from turbograph.experiments.values import shown
from turbograph.io.documents import plain_data

EBN0, ESN0 = "ebn0_db", "esn0_db"
LEVELS = {EBN0: "Eb/N0", ESN0: "Es/N0"}
"""The two parameters that have options of their own."""


def is_snr(name: str) -> bool:
    """Whether a parameter is named as a signal-to-noise or signal-to-interference ratio, so that more is better."""
    kind, ratio = "mean|average|input|rx|received|channel|symbol|chip|bit", "snr|sinr|sir|cnr|cinr|(e[bsc]|c)_?n[0o]"
    return bool(re.fullmatch(f"(({kind})_)?({ratio})(_?db(_?hz)?|_lin(ear)?)?", name.lower()))


def is_in_db(name: str) -> bool:
    """An SNR is, unless its name says that it is linear."""
    words = name.lower().split("_")
    return bool({"db", "dbm"} & set(words)) or (is_snr(name) and not words[-1].startswith("lin"))


def are_numbers(column: Iterable[Any]) -> bool:
    return all(type(value) in (int, float) for value in map(plain_data, column))


def by_preference(names: Iterable[str]) -> list[str]:
    """Eb/N0 or Es/N0, then any other SNR, then the rest; among equals, the one named last comes first."""
    return sorted(names, key=lambda name: (name in LEVELS, is_snr(name)))[::-1]


def usual_axis(columns: Mapping[str, Sequence[Any]]) -> str | None:
    """The preferred one of the parameters that have several values, a number if possible."""
    swept = [name for name in by_preference(columns) if len(set(map(shown, columns[name]))) > 1]
    return next(iter([name for name in swept if are_numbers(columns[name])] + swept), None)


def label_of(name: str, value: Any) -> str:
    """A parameter's value, for a legend or a table."""
    if name not in LEVELS:
        return name + "=" + re.sub(r"<class '(?:__main__\.)?([^']+)'>|functools\.(?=partial)", r"\1", shown(value))
    return f"{shown(value)} dB" if name == EBN0 else f"{LEVELS[name]} {shown(value)} dB"


def rounded(name: str, value: float) -> str:
    """A place on an axis that was interpolated or searched for."""
    return f"{value:.2f}" if is_in_db(name) else f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
