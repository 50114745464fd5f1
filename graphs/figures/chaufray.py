"""Figs. 1 to 3 of Chaufray, Loubaton and Chevalier on the WCDMA downlink, and the Bayesian estimators beyond it."""

import dataclasses
from typing import Any

from turbograph.engine.messages import Array
from turbograph.experiments import Claim, Results, Study, plot_results
from turbograph.graphs.figures.drawing import curves, finish
from turbograph.graphs.figures.judging import (
    AGREES,
    CLOSE,
    FAR,
    KNOWN,
    LARGE,
    OURS,
    POSITIVE,
    SIGNIFICANT,
    SLIGHT,
    each,
    judged,
    level,
    needed,
    printed,
)
from turbograph.graphs.wcdma_downlink import wcdma_downlink

MSE = "channel_mse"
PILOT, CLASSICAL, CONSISTENT = "pilots only (7)", "classical (6), full rank", "consistent (16), full rank"
REDUCED, GAP, NONNEGATIVE = "classical (6), true rank", "consistent, rank by (19)", "consistent, positive eigenvalues"
TRUE, BAYES = "true Wiener, slot by slot", "Bayesian, subspace"
PROFILE, BOUND = "Bayesian, delay profile", "Doppler-aware Wiener bound"
BAYES_MMSE, KNOWN_MMSE = "Bayesian, chip equalizer", f"{KNOWN}, chip equalizer"
PATHS = 3
VARIANTS: dict[str, dict[str, Any]] = {
    PILOT: {"estimator": "pilot"},
    CLASSICAL: {"estimator": "classical"},
    CONSISTENT: {"estimator": "consistent"},
    # On (6), the rule (19) removes no noise, so the comparator gets the true rank.
    REDUCED: {"estimator": "classical", "rank": PATHS},
    GAP: {"estimator": "consistent", "rank": "gap"},
    NONNEGATIVE: {"estimator": "consistent", "rank": "positive"},
    TRUE: {"estimator": "true-wiener"},
    BAYES: {"estimator": "bayes"},
    PROFILE: {"estimator": "delay-doppler"},
    BOUND: {"estimator": "doppler-wiener"},
    KNOWN: {"estimator": "known"},
    BAYES_MMSE: {"estimator": "bayes", "detector": "mmse"},
    KNOWN_MMSE: {"estimator": "known", "detector": "mmse"},
}
RULES = (GAP, NONNEGATIVE)


def _sweep(study: Study, *names: str) -> Results:
    variants = {name: VARIANTS[name] for name in names}
    return study.sweep(wcdma_downlink, "0:16:4", variants=variants, frames=8 if study.quick else 32)


def _lead(results: Results, name: str, over: str, metric: str = MSE, **where: Any) -> Array:
    """How much lower one variant's metric is than another's, in dB, at each point."""
    return level(results, over, metric, **where) - level(results, name, metric, **where)


def _lead_above_8_db(results: Results, name: str, metric: str) -> Array:
    return _lead(results, name, REDUCED, metric)[:, results.curve(metric, variant=name).x > 8]


def chaufray_1(study: Study) -> list[Claim]:
    """MSE of the modified Wiener estimates."""
    results = _sweep(study, PILOT, CLASSICAL, CONSISTENT, TRUE, BAYES, PROFILE, BOUND)
    plot_results(results, MSE, ax=study.axes()[0])
    finish(study)
    return [
        judged("The gain of (6) over the pilots is insignificant", _lead(results, CLASSICAL, PILOT), AGREES),
        judged("(16) gains 4 to 5 dB over the pilots", _lead(results, CONSISTENT, PILOT), (4, 5)),
        judged("(16) is poor beside the true Wiener estimate", _lead(results, TRUE, CONSISTENT), LARGE),
        judged(f"{OURS} bayes beats the slot-by-slot Wiener estimate", _lead(results, BAYES, TRUE), POSITIVE),
        judged(f"{OURS} delay-doppler beats bayes", _lead(results, PROFILE, BAYES), POSITIVE),
        judged(f"{OURS} delay-doppler is close to the Doppler-aware bound", _lead(results, BOUND, PROFILE), CLOSE),
    ]


def chaufray_2(study: Study) -> list[Claim]:
    """MSE of the reduced-rank Wiener estimates, and the ranks that the rules find."""
    results = _sweep(study, PILOT, REDUCED, *RULES, TRUE, BAYES)
    left, right = study.axes(columns=2)
    plot_results(results, MSE, ax=left)
    plot_results(results, "rank", ax=right).set(ylim=(0, 42), ylabel="mean rank, of 42")
    right.axhline(PATHS, color="0.25", linewidth=0.8)
    right.annotate("true rank", (0, PATHS), (0, 3), textcoords="offset points", fontsize="small")
    finish(study, 3)
    gains, bayes = each(_lead(results, n, PILOT) for n in RULES), each(_lead(results, BAYES, n) for n in RULES)
    return [
        judged("Rank reduction gains 8 to 10 dB over the pilots", gains, (8, 10)),
        *(
            judged(f"Above 8 dB, '{name}' beats rank reduction on (6)", _lead_above_8_db(results, name, MSE), POSITIVE)
            for name in RULES
        ),
        judged(f"{OURS} bayes is far ahead of both rules", bayes, FAR),
    ]


def chaufray_3(study: Study) -> list[Claim]:
    """BER of the RAKE with each estimate, and of the chip equalizer."""
    results = _sweep(study, *(name for name in VARIANTS if name not in (PROFILE, BOUND)))
    left, right = study.axes(columns=2)
    curves(results, left, [PILOT, CLASSICAL, CONSISTENT, REDUCED, *RULES, TRUE, KNOWN], "ber")
    curves(results, right, [NONNEGATIVE, BAYES, KNOWN, BAYES_MMSE, KNOWN_MMSE], "ber")
    left.set(title="the paper's receivers", ylim=(1e-4, 0.5))
    right.set(title="beyond the paper", ylim=(1e-4, 0.5))
    finish(study, 3)

    def lead(name: str, over: str) -> Array:
        return _lead(results, name, over, "ber")

    def gain(name: str, over: str) -> Array:
        return needed(results, over, 0.05) - needed(results, name, 0.05)

    high = each(_lead_above_8_db(results, name, "ber") for name in RULES)
    return [
        judged("The true Wiener estimate loses 2 dB at BER 0.05", gain(KNOWN, TRUE), printed("2")),
        judged("(6) has the BER of the pilots alone", lead(CLASSICAL, PILOT), AGREES),
        judged("(16) has a significantly lower BER than (6)", lead(CONSISTENT, CLASSICAL), SIGNIFICANT),
        judged("Both rank rules lower the BER of (16)", each(lead(name, CONSISTENT) for name in RULES), POSITIVE),
        judged("The positive eigenvalues give a slightly lower BER than (19)", lead(NONNEGATIVE, GAP).mean(1), SLIGHT),
        judged("Above 8 dB, both have a significantly lower BER than rank reduction on (6)", high, SIGNIFICANT),
        judged(f"{OURS} bayes gains on the paper's best at BER 0.05", gain(BAYES, NONNEGATIVE), POSITIVE),
        judged(f"{OURS} the chip equalizer gains on the RAKE at BER 0.05", gain(KNOWN_MMSE, KNOWN), POSITIVE),
    ]


def chaufray_bayes(study: Study) -> list[Claim]:
    """MSE of the Bayesian estimators and the Doppler-aware Wiener bound, against frame length and speed."""
    speeds, slots, panels = [3.0, 50.0, 250.0], [15, 60, 240, 960], study.axes(3, 2)
    pairs = [(BAYES, PILOT), (PROFILE, BAYES), (BOUND, PROFILE)]
    leads: dict[str, list[Array]] = {name: [] for name, _ in pairs}
    for column, ebn0_db in enumerate((0, 16)):
        results = study.sweep(
            wcdma_downlink,
            ebn0_db,
            vary={"speed_kmh": speeds, "slots": slots},
            variants={name: VARIANTS[name] for name in (PILOT, TRUE, BAYES, PROFILE, BOUND)},
            frames=4 if study.quick else 16,
        )
        for ax, speed in zip(panels[column::2], speeds, strict=True):
            # The speed is in the title, so it is left out of the legend.
            points = [point for point in results.points if point.parameters["speed_kmh"] == speed]
            own = dataclasses.replace(results, points=points, axes=["slots"])
            plot_results(own, MSE, ax=ax).set(xscale="log", xlabel="slots in a frame", ylim=(3e-4, 10))
            ax.set_xticks(slots, labels=map(str, slots))
            ax.set_xticks([], minor=True)
            ax.set_title(f"{speed:g} km/h, $E_b/N_0$ = {ebn0_db} dB")
            for name, over in pairs:
                leads[name].append(_lead(own, name, over))
    finish(study, 3)
    return [
        judged(f"{OURS} bayes always beats the pilots alone", each(leads[BAYES]), POSITIVE),
        judged(f"{OURS} delay-doppler always beats bayes", each(leads[PROFILE]), POSITIVE),
        judged(f"{OURS} delay-doppler is always close to the Doppler-aware bound", each(leads[BOUND]), CLOSE),
    ]
