"""Channels by name, or by the name of their file."""

import math
import os

from turbograph.blocks.channels.files import read_channel, refuse_delay_spread, standard_profile, tdl_profile
from turbograph.blocks.channels.profiles import FixedTaps, Multipath
from turbograph.blocks.channels.standards import STANDARD_PROFILES
from turbograph.blocks.channels.tdl import TDL_PROFILES
from turbograph.blocks.channels.watterson import HF_CHANNELS, Watterson
from turbograph.errors import InputError, blaming, require_number, unknown
from turbograph.io.text import PathLike

# The targets of magnetic recording: (1 - D)(1 + D)^n for n from 0 to 3, and the modified E2PR4.
_PARTIAL_RESPONSES = {
    "dicode": [1, -1],
    "pr4": [1, 0, -1],
    "epr4": [1, 1, -1, -1],
    "e2pr4": [1, 2, 0, -2, -1],
    "me2pr4": [5, 4, -3, -4, -2],
}

# C1 and C2 are from Ferrara, Nicoli and Spagnolini, section V; the others from Proakis, "Digital Communications".
_NAMED: dict[str, Multipath | FixedTaps] = {
    "c1": Multipath([0, 1.2, 2.2, 8.2, 9.2, 10.2], [4, 2, 1, 4, 2, 1], span=16),
    "c2": Multipath([0, 1.1, 2.2, 5.8, 6.2, 7.2, 10.2, 11.2, 12.6], [4, 2, 1, 12, 6, 5, 8, 2, 1], span=16),
    "proakis-a": FixedTaps([0.04, -0.05, 0.07, -0.21, -0.5, 0.72, 0.36, 0, 0.21, 0.03, 0.07]),
    "proakis-b": FixedTaps([0.407, 0.815, 0.407]),
    "proakis-c": FixedTaps([0.227, 0.460, 0.688, 0.460, 0.227]),
    "flat": Multipath([0], [1], lead=0),
    **{name: FixedTaps([tap / math.hypot(*taps) for tap in taps]) for name, taps in _PARTIAL_RESPONSES.items()},
}


def channel_profile(
    channel: PathLike | Multipath | FixedTaps, symbol_rate: float | None = None, *, delay_spread_ns: float | None = None
) -> Multipath | FixedTaps:
    """Looks up a channel profile by its name, or reads it from a file.

    The names are:

    - flat, c1 and c2 (Ferrara, Nicoli and Spagnolini), and proakis-a, proakis-b and proakis-c;
    - the partial responses dicode, pr4, epr4, e2pr4 and me2pr4;
    - pedestrian-a, pedestrian-b, vehicular-a and vehicular-b (ITU-R M.1225);
    - epa, eva and etu (3GPP TS 36.101), and tdl-a to tdl-e (3GPP TR 38.901);
    - the `Watterson` channels hf-mid-nvis and hf-LATITUDE-CONDITION (ITU-R F.1487), where the latitude is low, mid or
      high, and the condition is quiet, moderate or disturbed.

    Args:
        channel: A name, or a file with a power-delay profile (CSV or TOML) or with measured impulse responses (.npy or
            .mat). A profile object is returned unchanged.
        symbol_rate: The symbol rate in Hz, which is needed if the delays are times.
        delay_spread_ns: The RMS delay spread that multiplies normalized delays, as in 3GPP's TDL tables. No other
            channel takes one.

    Returns:
        A `Multipath` or `FixedTaps`, for `ChannelTaps`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> profile = tb.channel_profile("pedestrian-a", symbol_rate=10e6)
        >>> [round(delay, 1) for delay in profile.delays]  # In symbols.
        [0.0, 1.1, 1.9, 4.1]
    """
    if symbol_rate is not None:
        require_number("symbol_rate", symbol_rate, 1e-3, 1e15)
    if delay_spread_ns is not None:
        require_number("delay_spread_ns", delay_spread_ns, 0, 1e12)
    name = channel.lower() if isinstance(channel, str) else None
    if isinstance(channel, Multipath | FixedTaps) or name in (*_NAMED, *STANDARD_PROFILES, *HF_CHANNELS):
        refuse_delay_spread(name or "this profile", delay_spread_ns)
    if isinstance(channel, Multipath | FixedTaps):
        return channel
    if name in _NAMED:
        return _NAMED[name]
    if name in STANDARD_PROFILES:
        return standard_profile(name, symbol_rate)
    if name in HF_CHANNELS:
        with blaming(name):
            return Watterson.two_paths(*HF_CHANNELS[name], symbol_rate)
    if name in TDL_PROFILES:
        return tdl_profile(name, symbol_rate, delay_spread_ns)
    if isinstance(channel, os.PathLike) or (name and ("." in name or os.path.isfile(channel))):
        return read_channel(os.fspath(channel), symbol_rate, delay_spread_ns)
    if not isinstance(channel, str):
        raise InputError(
            f"channel must be a name, a file or a profile, got {type(channel).__name__}: for an impulse response, "
            "give FixedTaps(taps)"
        )
    raise unknown("channel", channel, [*_NAMED, *STANDARD_PROFILES, *TDL_PROFILES, *HF_CHANNELS, "or a file"])
