"""MIMO-OFDM with iterative detection, decoding and channel estimation."""

import math
from typing import Any, Literal, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.channels.tdl import TDL_PROFILES
from turbograph.blocks.channels.watterson import refuse_doppler_spread
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.blocks.ofdm.channel import carrier_powers
from turbograph.blocks.ofdm.grid import MAX_ELEMENTS, MAX_FFT_SIZE
from turbograph.errors import require_choice, require_count, require_number
from turbograph.experiments import sweep_defaults
from turbograph.graphs.parts import Code, Coding
from turbograph.graphs.parts.choosing import OFDMDetector, OFDMEstimator, Own
from turbograph.graphs.receiver import receiver
from turbograph.graphs.snr import noise_level
from turbograph.io.notes import doubt

__all__ = ["mimo_ofdm"]

Domain = Literal["auto", "time", "frequency"]
DELAY_SPREAD_NS = 300.0
LONGEST_WORD = 2 * 8448  # Of the 5G code at rate 1/2.


@sweep_defaults("6:12:1", errors=100, frames=640)
def mimo_ofdm(
    ebn0_db: float = 9.0,
    *,
    esn0_db: float | None = None,
    channel: str | tb.Multipath = "tdl-a",
    delay_spread_ns: float | None = None,
    estimator: OFDMEstimator = "soft",
    detector: OFDMDetector = "mmse",
    code: str | Code | None = "auto",
    decoder: Own | None = None,
    constellation: ConstellationName = "16qam",
    iterations: int = 4,
    tx_antennas: int = 4,
    antennas: int = 4,
    fft_size: int = 128,
    carriers: int = 72,
    spacing_hz: float = 15e3,
    prefix: int | None = None,
    symbols: int = 14,
    pilot_symbols: int = 1,
    pilot_spacing: int | None = None,
    slots: int = 1,
    domain: Domain = "auto",
    algorithm: Algorithm = "log-map",
    check_priors: bool = True,
) -> tg.Graph:
    """MIMO-OFDM with the 5G LDPC code, and with detector, decoder and channel estimator in one loop.

    Args:
        ebn0_db: Mean Eb/N0, received by all antennas together. It counts the code's rate and the data symbols, not
            pilots, prefix or padding.
        esn0_db: Es/N0 of one stream, in place of `ebn0_db`.
        channel: tdl-a to tdl-e, another fading profile's name, or a power-delay profile in a file. All pairs of
            antennas fade independently.
        delay_spread_ns: The RMS delay spread, for a profile whose delays are normalized; 300 for TDL unless given.
        estimator: "known" is perfect CSI, "pilots" is linear MMSE interpolation, and "soft" adds the decoder's soft
            symbols. Both learn the delays from each frame. Your own is file.py:Class.
        detector: Linear MMSE with soft interference cancellation, expectation propagation, the exact MAP detector, or
            file.py:Class.
        code: "auto" is the 5G LDPC code of rate 1/2, with a word as long as a stream's data in a slot. Else a name
            such as nr-1872-2/3, lte-turbo or 7,5, an alist file, or file.py:Class.
        decoder: Your own, as file.py:Class, in place of the code's.
        constellation: The constellation of the data symbols.
        iterations: Iterations of estimator, detector and decoder.
        tx_antennas: The number of transmit antennas. Each sends a stream with code words of its own.
        antennas: The number of receive antennas.
        fft_size: Samples of an OFDM symbol, without its prefix.
        carriers: The subcarriers in use, around zero frequency. The others are null.
        spacing_hz: The subcarrier spacing.
        prefix: Samples of the cyclic prefix; the channel's memory unless given.
        symbols: OFDM symbols in a slot.
        pilot_symbols: The OFDM symbols in a slot that have pilots.
        pilot_spacing: The carriers from one pilot of a stream to its next; `tx_antennas` unless given.
        slots: The number of slots in a frame, each with its own fading.
        domain: The domain in which the channel acts. "auto" is "frequency", which is faster, unless the prefix is too
            short.
        algorithm: The decoding algorithm: exact log-MAP, or its max-log approximation.
        check_priors: Whether the detector discounts a priori LLRs that the samples contradict.
    """
    require_choice("algorithm", algorithm, get_args(Algorithm))
    rate = require_count("fft_size", fft_size, limit=MAX_FFT_SIZE) * require_number(
        "spacing_hz", spacing_hz, 1e-3, 1e10
    )
    if delay_spread_ns is None and isinstance(channel, str) and channel.lower() in TDL_PROFILES:
        delay_spread_ns = DELAY_SPREAD_NS
    refuse_doppler_spread(channel, "slot")
    profile = tb.channel_profile(channel, rate, delay_spread_ns=delay_spread_ns)
    if not isinstance(profile, tb.Multipath):
        raise tg.InputError("the links need a profile that fades, such as tdl-a, not fixed or measured taps")
    require_count("tx_antennas", tx_antennas)
    require_count("antennas", antennas)
    grid = tb.ResourceGrid(
        fft_size,
        carriers,
        symbols,
        min(profile.span - 1, fft_size) if prefix is None else prefix,
        pilot_symbols=_evenly(pilot_symbols, symbols),
        pilot_spacing=pilot_spacing,
        streams=tx_antennas,
        slots=slots,
    )
    gain, interference = carrier_powers(grid, profile)
    in_time = _is_in_time(domain, grid, profile.span, interference / gain)
    length = grid.data * tb.Constellation.of(constellation).bits_per_symbol
    coding = Coding(
        _half_rate_code(length) if isinstance(code, str) and code == "auto" else code,
        slots * length,
        [tb.Split(grid.blocks, per_stream=True)],
        streams=tx_antennas,
        decoder=algorithm if decoder is None else decoder,
    )
    noise_var = gain * noise_level(ebn0_db, esn0_db, coding.rate, constellation)
    link: dict[str, Any] = {"grid": grid, "constellation": constellation, "profile": profile, "span": profile.span}
    link |= {"streams": tx_antennas, "tx_antennas": tx_antennas, "antennas": antennas, "check_priors": check_priors}

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(coding.info_bits, tx_antennas))
    taps = graph.source(tb.ChannelTaps(profile, slots, array=antennas, users=tx_antennas))
    sent, response = (
        tb.GridFramer(grid)(tb.Mapper(constellation)(coding.encode(bits))),
        tb.FrequencyResponse(grid)(taps),
    )
    if in_time:
        faded = tb.OFDMDemodulator(grid)(tb.FIR(tail=False, mimo=True)(tb.OFDMModulator(grid)(sent), taps))
    else:
        faded = tb.GridChannel(grid)(sent, response)
    samples = tb.AWGN(noise_var)(faded)  # The transform keeps noise white, and so both domains get the same noise.
    noise_var += interference * tx_antennas / antennas
    received = receiver(samples, link, coding, estimator, detector, iterations, taps=response, noise_var=noise_var)
    received.measure(bits, response)
    return graph


def _evenly(count: int, symbols: int) -> list[int]:
    require_count("symbols", symbols, limit=MAX_ELEMENTS)
    if require_count("pilot_symbols", count, least=0, limit=MAX_ELEMENTS) > symbols:
        raise tg.InputError(f"a slot of {symbols} symbols cannot have {count} pilot_symbols")
    return ((np.arange(count) + 0.5) * symbols / max(count, 1)).astype(int).tolist()


def _half_rate_code(length: int) -> tb.LDPCCode:
    k = length // math.ceil(length / LONGEST_WORD) // 2
    return tb.LDPCCode.nr(k, 2 * k)


def _is_in_time(domain: Domain, grid: tb.ResourceGrid, span: int, interference: float) -> bool:
    require_choice("domain", domain, get_args(Domain))
    if grid.prefix >= span - 1:
        return domain == "time"
    fault = f"a channel of {span} taps needs a prefix of {span - 1} samples or more, but it has {grid.prefix}"
    if domain == "frequency":
        raise tg.InputError(f"{fault}. The frequency domain cannot show the interference that follows: use domain=time")
    level = 10 * math.log10(max(interference, 1e-30))
    doubt(
        "the prefix is too short", f"{fault}. Symbols and carriers interfere, at {level:.0f} dB of the received power"
    )
    return True
