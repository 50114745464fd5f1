"""The Watterson model of ionospheric HF channels, and the test channels of Recommendation ITU-R F.1487."""

from dataclasses import dataclass, field

from turbograph.blocks.channels.doppler import Fading
from turbograph.blocks.channels.profiles import Multipath
from turbograph.errors import InputError, require_count, require_number

WIDEST_HZ = 48e3  # The largest bandwidth of an HF modem.

# Two paths of equal mean power: the delay between them in ms, and the frequency spread of each in Hz.
HF_CHANNELS = {
    "hf-low-quiet": (0.5, 0.5),
    "hf-low-moderate": (2.0, 1.5),
    "hf-low-disturbed": (6.0, 10.0),
    "hf-mid-quiet": (0.5, 0.1),
    "hf-mid-moderate": (1.0, 0.5),
    "hf-mid-disturbed": (2.0, 1.0),
    "hf-mid-nvis": (7.0, 1.0),
    "hf-high-quiet": (1.0, 0.5),
    "hf-high-moderate": (3.0, 10.0),
    "hf-high-disturbed": (7.0, 30.0),
}


@dataclass(frozen=True)
class Watterson(Multipath):
    r"""The Watterson model of an ionospheric HF channel, a `Multipath` with a Gaussian Doppler spectrum.

    Give `ChannelTaps` both the profile and the result of its method `fading`. With the frequency spread $\nu$, the
    autocorrelation of a path's amplitude at a lag of $k$ symbols is

    $$
    r[k] = e^{-(\pi \nu k)^2 / 2}.
    $$

    Source: Watterson, Juroshek and Bensema, "Experimental confirmation of an HF channel model" (1970); Recommendation
    ITU-R F.1487.

    Args:
        delays: The delay of each path, in symbols.
        powers: The mean power of each path, linear and in any scale.
        span: The number of taps. With 0, there are enough for `lead` more after the last path.
        pulse: The overall pulse shape, as a function of time in symbols.
        lead: The number of taps before delay 0, which hold the pulse's precursors.
        angles: The angle of arrival of each path, in degrees from broadside. Only an antenna array uses them.
        rice: The linear K-factor of each path, as in `Multipath`. By default all paths are Rayleigh.
        spread: $\nu$, which is twice the spectrum's standard deviation, in cycles per symbol from 0 to 0.25.

    Examples:
        >>> from turbograph import blocks as tb
        >>> channel = tb.Watterson.two_paths(delay_ms=2, spread_hz=1, symbol_rate=2000)
        >>> channel.delays, channel.fading(hop=10).doppler
        ((0.0, 4.0), 0.005)
    """

    spread: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("spread", self.spread, 0, 0.25)

    @classmethod
    def two_paths(cls, delay_ms: float, spread_hz: float, symbol_rate: float | None) -> "Watterson":
        """The test channel of most HF standards, with two paths of equal mean power. `symbol_rate` is in Hz."""
        if symbol_rate is None:
            raise InputError("its delays are times, so it needs a symbol rate: use channel_profile(name, symbol_rate)")
        if require_number("symbol_rate", symbol_rate, 1e-3) > WIDEST_HZ:
            raise InputError(
                f"an HF channel is at most {WIDEST_HZ:g} Hz wide, but the symbol rate is {symbol_rate:g} Hz: give a "
                "modem's, as in --set symbol_rate=2400"
            )
        delay = require_number("delay_ms", delay_ms, 0, 1000) * symbol_rate / 1000
        spread = require_number("spread_hz", spread_hz, 0, symbol_rate / 4) / symbol_rate
        return cls([0.0, delay], [1, 1], spread=spread)

    def fading(self, hop: int = 1) -> Fading:
        """The `Fading` for `ChannelTaps`, if there is one set of taps for every `hop` symbols."""
        return Fading(self.spread * require_count("hop", hop), "gaussian")


def refuse_doppler_spread(channel: object, unit: str) -> None:
    """Refuse an HF channel, given by name or as a profile, in a link that keeps its taps for each `unit` of time."""
    is_named = isinstance(channel, str) and channel.lower() in HF_CHANNELS
    if is_named or (isinstance(channel, Watterson) and channel.spread):
        raise InputError(
            f"an HF channel has a Doppler spread, but the channel of this link is constant in each {unit}: the graph "
            "turbo-equalizer takes it"
        )
