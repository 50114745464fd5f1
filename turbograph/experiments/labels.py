"""The names of parameters and metrics as words, for the axes and legends of plots."""

import re

from turbograph.experiments.axes import EBN0, ESN0
from turbograph.experiments.style import plain
from turbograph.experiments.tables import title_of

_UNITS = {"db": "dB", "dbm": "dBm", "hz": "Hz", "khz": "kHz", "mhz": "MHz", "kmh": "km/h", "ns": "ns", "us": "µs"}
_WORDS = {"tx": "transmit", "rx": "receive", "var": "variance", "cov": "covariance", "doppler": "Doppler"}
_WORDS |= {word: word.upper() for word in ("llr", "evm", "bler", "nmse", "crc", "ldpc")}
_SYMBOLS = {EBN0: "$E_b/N_0$ (dB)", ESN0: "$E_s/N_0$ (dB)"}


def _words_and_unit(name: str) -> tuple[str, str]:
    words = re.sub(r"_user(\d+)$", r"_of_user_\1", name).split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    return " ".join(_WORDS.get(word) or title_of(word) for word in words if word), unit


def axis_title(name: str) -> str:
    """As in "delay spread (ns)" for `delay_spread_ns`, ready for matplotlib."""
    words, unit = _words_and_unit(name)
    return _SYMBOLS.get(name) or plain(f"{words} ({unit})" if unit else words)


def label_in_words(label: str) -> str:
    """A label that was made for a table, with each `name=value` in words."""
    return re.sub(r"(?<![^ ])([a-z]\w*)=(.+?)(?=, |$)", lambda found: _worded(*found.groups()), label)


def _worded(name: str, value: str) -> str:
    words, unit = _words_and_unit(name)
    return f"{words}: { {'true': 'on', 'false': 'off'}.get(value.lower(), value) } {unit}".rstrip()
