"""The setting of `wcdma-downlink`, and the estimators among which it chooses."""

from collections.abc import Sequence
from typing import Literal

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.wiener_theory import Covariances
from turbograph.blocks.shapes import number_list
from turbograph.blocks.spreading.cell import CHIP_RATE, MAX_SLOTS, PHASES, SLOT_CHIPS
from turbograph.blocks.spreading.correlators import MAX_FRAME_VALUES
from turbograph.errors import require_count, require_number

Estimator = Literal[
    "known", "pilot", "classical", "consistent", "true-wiener", "bayes", "delay-doppler", "doppler-wiener"
]
Detector = Literal["rake", "mmse"]
Scrambling = Literal["random", "gold"]
MAX_USERS = 512  # The codes of the greatest spreading factor.


def dealt(spreading: Sequence[int], users: int) -> list[int]:
    """Each user's spreading factor."""
    listed = number_list("spreading", spreading, "iu").tolist()
    if len(listed) > require_count("users", users, limit=MAX_USERS):
        raise tg.InputError(f"there are {len(listed)} spreading factors but only {users} users")
    return [listed[user % len(listed)] for user in range(users)]


def linear(powers_db: Sequence[float]) -> list[float]:
    levels = number_list("powers_db", powers_db, "iuf").astype(float)
    return (10 ** ((levels - levels.max()) / 10)).tolist()


def doppler(speed_kmh: float, steps: int) -> float:
    """The maximum Doppler shift, in cycles for each of the `steps` of a slot."""
    if SLOT_CHIPS % require_count("steps", steps, limit=80):
        raise tg.InputError(f"steps must divide the {SLOT_CHIPS} chips of a slot, as 10 does; got {steps}")
    return tb.doppler_hz(require_number("speed_kmh", speed_kmh, 0, 2000)) * SLOT_CHIPS / CHIP_RATE / steps


def front_end(ebn0_db: float, neighbour: float, cell: tb.Cell, channel: tb.DownlinkTaps) -> tb.MobileFrontEnd:
    """With N0 divided between a second cell, whose share is `neighbour`, and noise."""
    n0 = tb.noise_var_for(ebn0_db, bits_per_symbol=2) * cell.spreading[0] * channel.peak_power
    gain = require_number("neighbour", neighbour, 0, 1) * n0 * PHASES / cell.power
    return tb.MobileFrontEnd((1 - neighbour) * n0, gain)


def require_frame(name: Estimator, wiener: tb.WienerEstimator, cell: tb.Cell, slots: int, span: int) -> None:
    """Refuse a frame that is too large, or too short for the estimator."""
    size = PHASES * span
    values = require_count("slots", slots, limit=MAX_SLOTS) * size * max(cell.symbols, size)
    require_count("the number of fingers or covariances in a frame", values, limit=MAX_FRAME_VALUES)
    if name in ("classical", "consistent"):
        wiener._require_fit(slots, size)


def wiener_bound(name: Estimator, fading: tb.Fading, slots: int, steps: int) -> tb.DopplerWienerEstimator | None:
    """The filter of "doppler-wiener", if that is chosen."""
    if name != "doppler-wiener":
        return None
    if steps > 1:
        raise tg.InputError("doppler-wiener is the bound for a channel that is constant within a slot: set steps=1")
    return tb.DopplerWienerEstimator(fading, slots, name="doppler_wiener")


def estimate(
    name: Estimator,
    cell: tb.Cell,
    wiener: tb.WienerEstimator,
    truth: Covariances,
    bound: tb.DopplerWienerEstimator | None,
    fingers: tg.Wire,
    sample_cov: tg.Wire,
) -> tg.Wire:
    """Add the estimator of this name. Where a rule finds the rank, that is measured too."""
    if name == "bayes":
        return tb.DopplerBayesEstimator(cell)(fingers, sample_cov)
    if name == "delay-doppler":
        return tb.DelayDopplerEstimator(cell)(fingers, sample_cov)
    estimates = tb.PilotEstimator(cell)(fingers)
    if bound:
        return bound(estimates, truth.channel_cov, truth.estimate_cov)
    match name:
        case "true-wiener":
            return tb.WienerEstimator()(estimates, truth.channel_cov, truth.estimate_cov).taps
        case "classical":
            channel_cov = tb.ClassicalCovariance(wiener.centred)(estimates)
        case "consistent":
            channel_cov = tb.ConsistentCovariance(cell, wiener.centred)(estimates, sample_cov)
        case _:
            return estimates
    improved = wiener(estimates, channel_cov)
    if wiener.rank in ("gap", "positive"):
        fingers.graph.measure(improved.rank)
    return improved.taps
