"""The channel estimate's error in Buzzi's paper on multipass MIMO CDMA: Figs. 3 and 8."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from turbograph import blocks as tb
from turbograph.experiments import Claim, Study, jackknife, plot_results
from turbograph.experiments.style import CLOSED_FORM_DASHES, line_style
from turbograph.graphs.figures.drawing import finish
from turbograph.graphs.figures.judging import (
    AGREES,
    EQUAL,
    OURS,
    POSITIVE,
    decibels,
    exactly,
    judged,
    printed,
)
from turbograph.graphs.mimo_cdma import mimo_cdma

ERROR_RATES = (1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5)


def buzzi_3(study: Study) -> list[Claim]:
    """The multipass estimate's error against the error rate of the decisions that are fed back, at 10 dB."""
    channel, frames = tb.AsynchronousTaps(users=5, tx_antennas=2, antennas=2), 48 if study.quick else 320
    results = study.sweep(mimo_cdma, 10, vary={"error_rate": ERROR_RATES}, variants={"multipass": {}}, frames=frames)
    variants = {"training only": {"estimator": "training", "iterations": 1}, "no wrong decision": {"error_rate": 0.0}}
    ends = study.sweep(mimo_cdma, 10, variants=variants, frames=frames)
    trained, ideal = (jackknife.of_point(point, "channel_mse")[:, None] for point in ends.points)
    theories = {
        "corrected": tb.MultipassTheory(channel, 400, 0.1),
        "as printed": tb.MultipassTheory(channel, 400, 0.1, printed=True),
    }

    (ax,), span = study.axes(), [ERROR_RATES[0], ERROR_RATES[-1]]
    plot_results(results, "channel_mse", ax=ax, theory=False)
    for index, (name, mse) in enumerate(zip(variants, (trained, ideal), strict=True), 1):
        ax.plot(span, [mse[0, 0]] * 2, label=name, **_line(index))
    measured, claims = jackknife.of_curve(results, "channel_mse"), []
    for (name, theory), dashes in zip(theories.items(), CLOSED_FORM_DASHES, strict=False):
        helped = np.array([theory.mse(15, rate) for rate in ERROR_RATES]) / channel.energy
        alone, whose = theory.mse(15) / channel.energy, "" if theory.printed else f"{OURS} "
        ax.plot(ERROR_RATES, helped, label=f"(45) {name}", **_line(0, dashes))
        ax.plot(span, [alone] * 2, label=f"(38) {name}", **_line(1, dashes))
        claims.append(judged(f"{whose}(45) {name} agrees with the simulation", decibels(measured / helped), AGREES))
        claims.append(judged(f"{whose}(38) {name} agrees with training alone", decibels(trained / alone), AGREES))
    ax.set(xscale="log", xlabel="error rate of the decisions")
    ax.legend()
    finish(study)

    rare = measured[:, np.array(ERROR_RATES) <= 0.01]
    return [
        *claims,
        judged("An error rate of 0.5 still beats training alone", decibels(trained / measured[:, -1:]), POSITIVE),
        judged("Error rates up to 0.01 give the same MSE as no errors", decibels(rare / ideal), EQUAL),
    ]


def buzzi_8(study: Study) -> list[Claim]:
    """The least ratio of estimation error to throughput, and the training length that gives it, at 6 dB."""
    channel, noise_var, rates = (
        tb.AsynchronousTaps(users=4, tx_antennas=2, antennas=2),
        10**-0.6,
        np.geomspace(1e-3, 0.5, 80),
    )
    theories = {
        "as printed": tb.MultipassTheory(channel, 300, noise_var, printed=True),
        "as printed, with 6 dB per chip": tb.MultipassTheory(channel, 300, noise_var / channel.spreading, printed=True),
        "corrected": tb.MultipassTheory(channel, 300, noise_var),
    }
    costs, lengths = study.axes(columns=2)
    for dashes, (name, theory) in zip(("--", "-.", "-"), theories.items(), strict=True):
        for index, strategy in enumerate(["multipass", "training only"]):
            given = [None if index else rate for rate in rates]
            costs.loglog(rates, [_least_cost(theory, rate) for rate in given], **_line(index, dashes))
            best = [theory.best_training(rate) for rate in given]
            lengths.semilogx(rates, best, label=f"{strategy}, {name}", **_line(index, dashes))
    costs.set(xlabel="error rate of the decisions", ylabel="least ratio of MSE to throughput")
    lengths.set(xlabel="error rate of the decisions", ylabel="best training length (symbols)")
    lengths.legend()
    finish(study, 3)

    paper = theories["as printed"]
    alone, helped, least = paper.best_training(), paper.best_training(0.01), paper.least_training
    claims = [
        exactly("Without multipass, half of the 300 symbols should be training", alone, (150, 150), "symbols"),
        exactly("At an error rate of 0.01, the least training of (20) is best", helped, (least, least), "symbols"),
    ]
    for name, theory in theories.items():
        even = brentq(lambda rate, own: _least_cost(own, rate) - _least_cost(own, None), 1e-6, 0.5, (theory,))
        claims.append(exactly(f"Multipass wins up to an error rate of 0.04, by (48) {name}", even, printed("0.04")))
    return claims


def _line(index: int, dashes: Any = "-") -> dict[str, Any]:
    return line_style(index) | {"marker": "", "linestyle": dashes}


def _least_cost(theory: tb.MultipassTheory, error_rate: float | None) -> float:
    return theory.cost(theory.best_training(error_rate), error_rate)
