"""The channel estimate's error in Buzzi's paper on multipass MIMO CDMA: Figs. 3 and 8."""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from turbograph import blocks as tb
from turbograph.experiments import Claim, Study, plot_results
from turbograph.experiments.style import line_style
from turbograph.graphs.mimo_cdma import mimo_cdma

ERROR_RATES = (1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5)


def buzzi_3(study: Study) -> list[Claim]:
    """The multipass estimate's error against the error rate of the decisions that are fed back, at 10 dB."""
    channel, frames = tb.AsynchronousTaps(users=5, tx_antennas=2, antennas=2), 48 if study.quick else 320
    results = study.sweep(mimo_cdma, 10, vary={"error_rate": ERROR_RATES}, frames=frames)
    variants = {"training only": {"estimator": "training", "iterations": 1}, "no wrong decision": {"error_rate": 0.0}}
    ends = study.sweep(mimo_cdma, 10, variants=variants, frames=frames)
    trained, ideal = (point.estimate("channel_mse").value for point in ends.points)
    printed, corrected = (tb.MultipassTheory(channel, 400, 0.1, is_printed) for is_printed in (True, False))

    (ax,) = study.axes()
    levels = {
        "training only": trained,
        "(38) corrected": corrected.mse(15) / channel.energy,
        "(38) as printed": printed.mse(15) / channel.energy,
        "no wrong decision": ideal,
    }
    for (name, level), index, dash in zip(levels.items(), (1, 1, 1, 2), (0, 3, 2, 0), strict=True):
        ax.plot([ERROR_RATES[0], ERROR_RATES[-1]], [level] * 2, **_line(name, index, dash))
    plot_results(results, "channel_mse", ax=ax, label="multipass")
    ax.set(xscale="log", xlabel="error rate of the decisions")
    for line in (line for line in ax.lines if str(line.get_gid()).startswith("theory: ")):
        line.set_label(str(line.get_gid()).removeprefix("theory: "))
    ax.legend(loc=(0.03, 0.14), fontsize="small", handlelength=3)

    measured = results.curve("channel_mse").value
    worst = [
        max(abs(10 * np.log10(measured * channel.energy / [theory.mse(15, rate) for rate in ERROR_RATES])))
        for theory in (printed, corrected)
    ]
    short, fits = (10 * np.log10(trained / levels[name]) for name in ("(38) as printed", "(38) corrected"))
    near = 10 * np.log10(measured[ERROR_RATES.index(0.01)] / ideal)
    half = measured[ERROR_RATES.index(0.4)] / trained
    return [
        Claim("(45) as printed is within 0.3 dB of the simulation (largest gap)", worst[0], worst[0] < 0.3, "dB"),
        Claim("(45) as corrected is within 0.3 dB of the simulation (largest gap)", worst[1], worst[1] < 0.3, "dB"),
        Claim("(38) as printed is within 0.5 dB of training alone (too low by)", short, abs(short) < 0.5, "dB"),
        Claim("(38) as corrected is within 0.5 dB of training alone (too low by)", fits, abs(fits) < 0.5, "dB"),
        Claim("Error rates near 0.5 still beat training alone (ratio of the errors at 0.4)", half, half < 1),
        Claim("An error rate of 0.01 is as good as none (within 0.5 dB)", near, near < 0.5, "dB"),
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
        "as printed, 6 dB for each chip": tb.MultipassTheory(channel, 300, noise_var / channel.spreading, printed=True),
        "corrected": tb.MultipassTheory(channel, 300, noise_var),
    }
    costs, lengths = study.axes(columns=2)
    for index, (name, theory) in enumerate(theories.items()):
        for dash, strategy in enumerate(["multipass", "training only"]):
            style, given = _line(f"{strategy}, {name}", index, dash), [None if dash else rate for rate in rates]
            costs.loglog(rates, [_least_cost(theory, rate) for rate in given], **style)
            lengths.semilogx(rates, [theory.best_training(rate) for rate in given], **style)
    costs.set(xlabel="error rate of the decisions", ylabel="least error over throughput")
    lengths.set(xlabel="error rate of the decisions", ylabel="best training length")
    lengths.legend(fontsize="x-small", loc="upper left")

    printed = theories["as printed"]
    alone, helped = printed.best_training(), printed.best_training(0.01)
    claims = [
        Claim("Without multipass, half of the 300 symbols should train", alone, alone == 150, "symbols"),
        Claim(
            "At an error rate of 0.01, the least training of (20) is best",
            helped,
            helped == printed.least_training,
            "symbols",
        ),
    ]
    for name, theory in theories.items():
        even = brentq(lambda rate, own: _least_cost(own, rate) - _least_cost(own, None), 1e-6, 0.5, (theory,))
        claims.append(Claim(f"Multipass wins up to an error rate of about 0.04 ({name})", even, 0.03 < even < 0.05))
    return claims


def _line(label: str, index: int, dash: int) -> dict[str, Any]:
    return line_style(index, dash) | {"marker": "", "label": label}


def _least_cost(theory: tb.MultipassTheory, error_rate: float | None) -> float:
    return theory.cost(theory.best_training(error_rate), error_rate)
