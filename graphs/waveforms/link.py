"""One frame of any waveform through a simulated channel, for sweeps and EXIT charts."""

from typing import Literal

import turbograph as tg
from turbograph import blocks as tb
from turbograph.errors import require_number
from turbograph.experiments import sweep_defaults
from turbograph.graphs.parts.choosing import Own
from turbograph.graphs.snr import noise_level
from turbograph.graphs.waveforms.description import Waveform, find_waveform
from turbograph.graphs.waveforms.loop import Window

__all__ = ["waveform_link"]


@sweep_defaults("4:12:2", errors=100, frames=160)
def waveform_link(
    ebn0_db: float = 8.0,
    *,
    esn0_db: float | None = None,
    waveform: str | Waveform = "hfdl",
    mode: str | None = None,
    channel: str | tb.Multipath | tb.FixedTaps = "hf-mid-disturbed",
    doppler_hz: float | None = None,
    estimator: Literal["tracking", "known"] | Own = "tracking",
    equalizer: Literal["block", "window", "ep", "map"] | Own = "block",
    iterations: int = 4,
) -> tg.Graph:
    """A frame of HFDL, MIL-STD-188-110A or another waveform, once a symbol and with perfect synchronization.

    Args:
        ebn0_db: Mean received Eb/N0. It counts the code's rate, any repetition and the data symbols, not known ones.
        esn0_db: Es/N0, in place of `ebn0_db`.
        waveform: hfdl, m110a, another package's, or your own as file.py:NAME.
        mode: One of the waveform's, such as 1800S or 2400L. Its first unless given.
        channel: An HF channel such as hf-mid-disturbed, or any other of `turbo-equalizer`.
        doppler_hz: Replaces the frequency spread of an HF channel. For another, it is the greatest Doppler shift.
        estimator: "known" is perfect CSI. Your own is file.py:Class.
        equalizer: "block", "window", "ep", "map" for short channels, or file.py:Class.
        iterations: Iterations of estimator, equalizer and decoder.
    """
    described = waveform if isinstance(waveform, Waveform) else find_waveform(waveform)
    chosen, rate = described._mode(mode), described.band.symbol_rate
    profile = tb.channel_profile(channel, rate)
    window, is_hf = Window(chosen, profile.span), isinstance(profile, tb.Watterson)
    doppler = profile.spread if isinstance(profile, tb.Watterson) else None
    if doppler_hz is not None:
        doppler = require_number("doppler_hz", doppler_hz, 0, rate / 4) / rate
    steps = 1 if doppler is None else window.burst.length
    fading = tb.Fading() if doppler is None else tb.Fading(doppler, "gaussian" if is_hf else "jakes")
    noise_var = noise_level(ebn0_db, esn0_db, chosen.coding.rate, chosen.constellation)

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(chosen.info_bits))
    taps = graph.source(tb.ChannelTaps(profile, steps, fading))
    symbols = tb.Spreader(1)(tb.Mapper(chosen.constellation)(window.coding.encode(bits)), window.chips)
    faded = tb.MovingFIR(tail=False)(tb.Framer(window.burst)(symbols), taps).samples
    samples = tb.AWGN(noise_var)(faded)
    window.receiver(samples, iterations, estimator, equalizer, taps=taps, noise_var=noise_var).measure(bits, taps)
    return graph
