"""The turbo equalizer of Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels"."""

from typing import Any, Literal, get_args

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.channels.fading import MAX_BLOCKS, MAX_FRAME_TAPS
from turbograph.blocks.coding.bcjr import Algorithm
from turbograph.blocks.modulation.constellation import ConstellationName
from turbograph.errors import require_choice, require_count, require_number
from turbograph.experiments import sweep_defaults
from turbograph.graphs.parts import Code, Coding, part
from turbograph.graphs.parts.choosing import Detector, Estimator, Own
from turbograph.graphs.receiver import receiver
from turbograph.graphs.snr import noise_level

__all__ = ["turbo_equalizer"]

MAX_PROBES = MAX_PROBE_LENGTH = 1000


@sweep_defaults("2:8:1", errors=100, frames=320)
def turbo_equalizer(
    ebn0_db: float = 5.0,
    *,
    esn0_db: float | None = None,
    channel: str | tb.Multipath | tb.FixedTaps = "c1",
    delay_spread_ns: float | None = None,
    doppler_hz: float | None = None,
    fading: Literal["block", "symbol"] | None = None,
    rice: float = 0.0,
    estimator: Estimator = "mb-ml",
    equalizer: Detector = "window",
    code: str | Code | None = "7,5",
    decoder: Own | None = None,
    constellation: ConstellationName = "qpsk",
    iterations: int = 4,
    blocks: int = 20,
    data: int = 500,
    training: int | None = None,
    guard: int | None = None,
    prefix: int = 0,
    midamble: bool = False,
    probes: int = 0,
    probe_length: int = 16,
    rank: int | Literal["known", "mdl"] = "known",
    algorithm: Algorithm = "log-map",
    symbol_rate: float = 1e6,
    precoder: bool = False,
    check_priors: bool = True,
) -> tg.Graph:
    """Turbo equalization of block-fading bursts, with the channel estimated inside the loop.

    Args:
        ebn0_db: Mean received Eb/N0. It counts the code's rate and the data symbols, not training, tail or padding.
        esn0_db: Es/N0, in place of `ebn0_db`.
        channel: flat, c1, c2, proakis-a/b/c, dicode, pr4, epr4, e2pr4, me2pr4, pedestrian-a/b, vehicular-a/b, epa,
            eva, etu, tdl-a to tdl-e, or an HF channel such as hf-mid-disturbed; a power-delay profile in a CSV or TOML
            file; or measured responses in a .npy or .mat file.
        delay_spread_ns: The RMS delay spread, for a profile whose delays are normalized.
        doppler_hz: The maximum Doppler shift. The taps then change with each symbol, within and across the bursts of
            a frame. Without it, each burst has one independent set. An HF channel is always time-varying, and this
            replaces its frequency spread.
        fading: Independent taps for each block or for each symbol, in place of a Doppler spectrum.
        rice: The linear K-factor of the first path, whose specular component has a random phase in each frame.
        estimator: "known" is perfect CSI, and "mb-ml-true" knows the channel's subspace. "bayes" needs neither the
            rank nor the noise variance, which it estimates for the equalizer too. Nor does "tracking", which tracks a
            time-varying channel. Your own is file.py:Class.
        equalizer: Linear MMSE over a sliding window, over the whole block, with one filter for the block's average
            prior, or in the frequency domain; expectation propagation; the MAP equalizer, for short channels; or
            file.py:Class.
        code: Octal generators, a standard's code such as 802.11-3/4, lte-turbo or nr-1000-1/2, an LDPC matrix in an
            .alist file, or your own as file.py:Class.
        decoder: Your own, as file.py:Class, in place of the code's.
        constellation: The constellation of the data symbols.
        iterations: Iterations of estimator, equalizer and decoder.
        blocks: Bursts in a frame, each with its own fading.
        data: Data symbols in a burst.
        training: Length of the Zadoff-Chu sequence, to which a prefix as long as the channel's memory is added.
            Unless given, 31 or the number of taps, whichever is more.
        guard: Zeros after each burst; the channel's memory unless given. With fewer, it interferes with the next.
        prefix: Symbols of a cyclic prefix before a burst's data, for the equalizer "frequency". Eb/N0 leaves it out.
        midamble: Whether the training lies in the middle of the data, and not before it.
        probes: Runs of known symbols, spread evenly among a burst's data.
        probe_length: Symbols in each of them.
        rank: The rank of the subspace that the multi-block estimators keep: a number, the known one, or estimated by
            MDL.
        algorithm: The decoding algorithm: exact log-MAP, or its max-log approximation.
        symbol_rate: The symbol rate in Hz, for `doppler_hz` and for a channel whose delays are times.
        precoder: Whether a recursive code of rate 1 comes before the mapper. It takes 10 or more iterations.
        check_priors: Whether the equalizer discounts a priori LLRs that the samples contradict. The paper's does not,
            and its loop can diverge at a high Eb/N0.
    """
    require_choice("algorithm", algorithm, get_args(Algorithm))
    profile = tb.channel_profile(channel, symbol_rate, delay_spread_ns=delay_spread_ns)
    width = tb.Constellation.of(constellation).bits_per_symbol
    if require_count("prefix", prefix, least=0, limit=require_count("data", data)) and (midamble or probes):
        raise tg.InputError("a cyclic prefix needs the data in one run, without a midamble or probes")
    burst = _bursts(profile.span, training, prefix + data, guard, blocks, midamble, probes, probe_length)
    stages = [tb.Split(blocks), *[tb.Split(2)] * midamble]
    coding = Coding(
        code, blocks * data * width, stages, decoder=algorithm if decoder is None else decoder, precoder=precoder
    )
    noise_var = noise_level(ebn0_db, esn0_db, coding.rate, constellation)
    link: dict[str, Any] = {"burst": burst, "constellation": constellation, "profile": profile, "span": profile.span}
    kept = profile.rank if rank == "known" else rank
    link |= {"energy": profile.energy, "rank": kept, "temporal_rank": kept, "check_priors": check_priors}
    link["prefix"], extend = prefix, tb.CyclicPrefix(prefix) if prefix else None
    if extend and not hasattr(part("detector", equalizer, link), "prefix"):
        raise tg.InputError("a cyclic prefix needs equalizer=frequency, or one of your own with a field `prefix`")

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(coding.info_bits))
    taps = graph.source(source := _channel(profile, burst, doppler_hz, symbol_rate, fading, rice))
    symbols = tb.Mapper(constellation)(coding.encode(bits))
    sent = tb.Framer(burst)(extend(symbols) if extend else symbols)
    overlaps = burst.guard < profile.span - 1
    faded = tb.FIR(overlaps)(sent, taps) if source.blocks == blocks else tb.MovingFIR(tail=overlaps)(sent, taps).samples
    if overlaps:
        samples = tb.BurstSlicer(burst, profile.span)(tb.AWGN(noise_var)(tb.BurstJoiner(burst)(faded)))
    else:
        samples = tb.AWGN(noise_var)(faded)
    received = receiver(
        samples, link, coding, estimator, equalizer, iterations, taps=taps, noise_var=noise_var, after_mapper=extend
    )
    received.measure(bits, taps)
    return graph


def _channel(
    profile: tb.Multipath | tb.FixedTaps,
    burst: tb.BurstFormat,
    doppler_hz: float | None,
    symbol_rate: float,
    fading: Literal["block", "symbol"] | None,
    rice: float,
) -> tb.ChannelTaps:
    doppler = spread = profile.spread if isinstance(profile, tb.Watterson) and fading is None else None
    if fading is not None:
        require_choice("fading", fading, ["block", "symbol"])
        if doppler_hz is not None or isinstance(profile, tb.FixedTaps):
            raise tg.InputError(f"fading={fading} draws independent taps: it needs a fading channel, and no doppler_hz")
    if doppler_hz is not None:
        if require_number("doppler_hz", doppler_hz, least=0) > symbol_rate / 2:
            raise tg.InputError(
                f"doppler_hz is {doppler_hz:g}, but can be at most half the symbol_rate of {symbol_rate:g}"
            )
        doppler = doppler_hz / symbol_rate
    if doppler is None and fading != "symbol":
        return tb.ChannelTaps(profile, burst.blocks, tb.Fading(rice=rice))
    most = min(MAX_BLOCKS, MAX_FRAME_TAPS // profile.span)
    symbols = require_count("with time-varying taps, the symbols in a frame", burst.blocks * burst.length, limit=most)
    return tb.ChannelTaps(profile, symbols, tb.Fading(doppler, "jakes" if spread is None else "gaussian", rice))


def _bursts(
    span: int, training: int | None, data: int, guard: int | None, blocks: int, midamble: bool, probes: int, length: int
) -> tb.BurstFormat:
    known = tb.zadoff_chu(max(31, span) if training is None else training, prefix=span - 1)
    burst = tb.BurstFormat(known, data, span - 1 if guard is None else guard, blocks, midamble)
    require_count("probe_length", length, limit=MAX_PROBE_LENGTH)
    if not require_count("probes", probes, least=0, limit=min(data - 1, MAX_PROBES)):
        return burst
    if midamble:
        raise tg.InputError("a burst has either a midamble or probes")
    probe = tb.zadoff_chu(length | 1)[:length]
    first, *others = (len(run) for run in np.array_split(range(data), probes + 1))
    return tb.BurstFormat.of([known, first, *(piece for run in others for piece in (probe, run))], burst.guard, blocks)
