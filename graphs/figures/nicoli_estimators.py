"""The estimators against their closed forms, in Nicoli and Spagnolini, "Subspace methods for space-time processing"."""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.experiments import Claim, Study, plot_results
from turbograph.graphs.figures.drawing import finish
from turbograph.graphs.figures.judging import (
    AGREES,
    POSITIVE,
    each,
    excess,
    judged,
    level,
    printed,
)
from turbograph.graphs.parts.choosing import Estimator
from turbograph.graphs.space_time import space_time

MSE = "channel_mse"
ARRAY_GAIN_DB = 10 * np.log10(8)
THREE_PATHS = tb.Multipath([0, 3.4, 8.7], [4, 2, 1], span=15, angles=[-20, 10, 40])  # The chapter gives only the ranks.
METHODS = {name.upper(): {"estimator": name} for name in ("fr", "sb", "mb-s", "mb-t", "mb-st")}


def trained(snr_db: float = 20, blocks: int = 40, estimator: Estimator = "fr") -> tg.Graph:
    """The setting of Fig. 3.4."""
    options: dict[str, Any] = {"channel": THREE_PATHS, "blocks": blocks, "data": 4, "training": 456}
    return space_time(snr_db - ARRAY_GAIN_DB, estimator=estimator, soft=False, information=0, **options)


def nicoli_3_4(study: Study) -> list[Claim]:
    """MSE of the training-based estimators in correlated noise, against the SNR and the number of blocks."""
    frames, counts = 32 if study.quick else 192, [1, 2, 5, 10, 20, 30, 60]
    by_snr = study.sweep(trained, vary={"snr_db": [0, 10, 20, 30]}, variants=METHODS, frames=frames // 2)
    by_blocks = study.sweep(trained, vary={"blocks": counts}, variants=METHODS, frames=frames)
    left, right = study.axes(columns=2)
    plot_results(by_snr, MSE, ax=left).set(title="40 blocks")
    plot_results(by_blocks, MSE, ax=right).set(title="SNR 20 dB", xlabel="number of blocks")
    finish(study, 6)

    at_30 = by_blocks.curve(MSE, variant="FR").x == 30
    mse = {name: level(by_blocks, name)[:, at_30] for name in METHODS}
    above = {name: excess(by_blocks, name)[:, at_30] for name in METHODS}
    order = [("FR", "SB"), ("SB", "MB-S"), ("SB", "MB-T"), ("MB-S", "MB-ST"), ("MB-T", "MB-ST")]
    steps = each(mse[worse] - mse[better] for worse, better in order)
    return [
        *(judged(f"Table 3.1 predicts {name}", above[name], AGREES) for name in ("FR", "SB")),
        judged("FR > SB > MB-S, MB-T > MB-ST in MSE, as (3.30) and (3.31) say", steps, POSITIVE),
        *(
            judged(f"{name} reaches its bound with 30 blocks", above[name], AGREES)
            for name in ("MB-S", "MB-T", "MB-ST")
        ),
    ]


def aided(
    information: float = 1, data_samples: int = 200, estimator: Estimator = "fr", true_subspaces: bool = False
) -> tg.Graph:
    """The setting of Fig. 3.5."""
    return space_time(
        12 - ARRAY_GAIN_DB,
        estimator=estimator,
        data=data_samples + 15,
        true_subspaces=true_subspaces,
        information=information,
    )


def nicoli_3_5(study: Study) -> list[Claim]:
    """MSE of the soft estimators, against the a priori mutual information and the number of data symbols."""
    ideal = "MB-ST, true subspaces"
    variants: dict[str, dict[str, Any]] = {"FR": {}, "SB": {"estimator": "sb"}, "MB-ST": {"estimator": "mb-st"}}
    variants[ideal] = {"estimator": "mb-st", "true_subspaces": True}
    frames, levels = 64 if study.quick else 320, [0, 0.02, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1]
    results = study.sweep(aided, vary={"information": levels}, variants=variants, frames=frames)
    left, right = study.axes(columns=2)
    plot_results(results, MSE, ax=left).set(title="200 data symbols", xlabel="a priori mutual information")
    lengths = {"data_samples": [25, 50, 100, 200, 400]}
    by_data = study.sweep(aided, parameters={"information": 0.8}, vary=lengths, variants=variants, frames=frames // 4)
    plot_results(by_data, MSE, ax=right).set(title="a priori mutual information 0.8", xlabel="data symbols")
    finish(study, 5)

    claims = []
    for name in ("FR", "MB-ST"):
        gains = level(results, name)[:, :1] - level(results, name)[:, 1:]
        claims.append(judged(f"{name} gains 9 dB from I = 0 to 1", gains[:, -1], printed("9")))
        claims.append(judged(f"{name} beats training alone at every I > 0", gains, POSITIVE))
    return claims + [judged(f"Table 3.2 predicts {name}", excess(results, name), AGREES) for name in ("FR", ideal)]
