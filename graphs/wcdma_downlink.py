"""The WCDMA downlink of Chaufray, Loubaton and Chevalier, "Consistent estimation of Rayleigh fading channel ..."."""

from collections.abc import Sequence
from typing import Literal, get_args

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.wiener import RankRule
from turbograph.errors import require_choice
from turbograph.experiments import sweep_defaults
from turbograph.graphs import downlink as parts
from turbograph.graphs.downlink import Detector, Estimator, Scrambling
from turbograph.graphs.snr import ebn0_from

__all__ = ["wcdma_downlink"]


@sweep_defaults("0:16:4", frames=40)
def wcdma_downlink(
    ebn0_db: float = 8.0,
    *,
    esn0_db: float | None = None,
    estimator: Estimator = "consistent",
    rank: RankRule | int = "full",
    detector: Detector = "rake",
    slots: int = 240,
    speed_kmh: float = 50.0,
    users: int = 51,
    spreading: Sequence[int] = (256,),
    code_indices: Sequence[int] | None = None,
    pilots: int = 4,
    scrambling: Scrambling = "random",
    neighbour: float = 0.9,
    delays: Sequence[float] = (5.0, 7.7, 12.3),
    powers_db: Sequence[float] = (0.0, -3.0, -6.0),
    span: int = 21,
    spectrum: Literal["jakes", "flat"] = "jakes",
    rice: float = 0.0,
    centred: bool = False,
    steps: int = 1,
) -> tg.Graph:
    """One mobile in a loaded WCDMA cell, at two samples a chip, with its channel estimated over many slots.

    Args:
        ebn0_db: Eb is a data bit's chips times the paths' mean power at their peaks. N0 is a sample's power from
            the second cell and the noise; the mobile's own cell is not in it.
        esn0_db: Es/N0, in place of `ebn0_db`.
        estimator: "pilot" is (7). "classical" and "consistent" are Wiener estimates with (6) and (16), and
            "true-wiener" with the true covariances, each slot by slot. "bayes" learns the subspace and the Doppler
            spectrum, and smooths over the slots; "delay-doppler" learns a delay profile in place of the subspace.
            "doppler-wiener" is their bound: the Wiener filter with the true covariances and Doppler spectrum.
        rank: The rank for "classical" and "consistent": all taps, the rule (19), the positive eigenvalues, or a number.
        detector: The RAKE, or the chip-level MMSE equalizer.
        slots: The number of slots in a frame, over which the estimators pool. There are 1500 in a second.
        speed_kmh: The mobile's speed, on a carrier of 2 GHz.
        users: The number of users in each cell, all with the same energy in a symbol.
        spreading: Spreading factors, assigned to the users in turn. The first user is the mobile.
        code_indices: Each user's index in the OVSF tree; by default, free ones.
        pilots: Known symbols at the start of the mobile's slots.
        scrambling: Random QPSK chips, or the first two primary Gold codes of 3GPP TS 25.213.
        neighbour: The share of N0 that comes from a second cell like the first. The rest is filtered noise.
        delays: The paths' delays, in chips.
        powers_db: The paths' relative powers.
        span: The length of the window in which the paths lie, in chips.
        spectrum: The Doppler spectrum.
        rice: The linear K-factor of the first path.
        centred: Whether "classical" and "consistent" estimate the channel's mean apart, as suits Rice fading.
        steps: How often the channel changes in a slot. "known" and the MSE then refer to its mean over the slot.
    """
    require_choice("estimator", estimator, get_args(Estimator))
    require_choice("detector", detector, get_args(Detector))
    require_choice("scrambling", scrambling, get_args(Scrambling))
    cell, wiener = tb.Cell(parts.dealt(spreading, users), pilots, code_indices), tb.WienerEstimator(rank, centred)
    parts.require_frame(estimator, wiener, cell, slots, span)
    fading = tb.Fading(parts.doppler(speed_kmh, steps), spectrum, rice)
    channel = tb.DownlinkTaps(delays, parts.linear(powers_db), span, slots * steps, fading, name="channel_taps")
    front_end, split = parts.front_end(ebn0_from(ebn0_db, esn0_db, bits=2), neighbour, cell, channel), tb.Split(slots)
    truth, bound = (
        tb.downlink_covariances(cell, channel, front_end),
        parts.wiener_bound(estimator, fading, slots, steps),
    )

    graph = tg.Graph()

    def base_station(number: int) -> tuple[tg.Wire, ...]:
        bits = graph.source(tb.RandomBits(2 * cell.data * slots))
        code = graph.source(tb.ScramblingCode(slots, 16 * number if scrambling == "gold" else None))
        chips = tb.CellSpreader(cell)(tb.Mapper("qpsk")(split(bits)), code)
        return bits, code, *tb.MovingFIR()(chips, graph.source(channel))

    bits, code, signal, taps = base_station(0)
    samples = front_end(signal, base_station(1)[2] if neighbour else None)

    fingers, sample_cov = tb.FingerBank(cell)(samples, code), tb.SlotCovariance()(samples)
    heard = taps if estimator == "known" else parts.estimate(estimator, cell, wiener, truth, bound, fingers, sample_cov)
    if detector == "rake":
        combined = tb.Rake(cell)(fingers, heard)
    else:
        combined = tb.ChipEqualizer(cell)(fingers, heard, sample_cov)
    graph.measure(tb.ErrorRate()(bits, split.inverse(tb.Demapper("qpsk")(*combined))).ber)
    if estimator != "known":
        graph.measure(tb.ChannelMSE()(taps, heard))
    if steps == 1 and scrambling == "random" and estimator in ("pilot", "true-wiener"):
        graph.theory["closed form"] = ("channel_mse", truth.pilot_mse if estimator == "pilot" else truth.wiener_mse)
    if bound and scrambling == "random":
        graph.theory["closed form"] = ("channel_mse", bound._mse(truth.channel_cov, truth.estimate_cov))
    return graph
