"""Fig. 4 of Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels"."""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.theory import symbol_var_at
from turbograph.experiments import Claim, Study
from turbograph.graphs.figures.drawing import curves, finish
from turbograph.graphs.figures.judging import (
    AGREES,
    EQUAL,
    POSITIVE,
    each,
    exactly,
    excess,
    judged,
    level,
    printed,
)

PROFILE = tb.channel_profile("c1")
BURST = tb.BurstFormat(tb.zadoff_chu(31, prefix=15), 215, guard=15, blocks=20)  # 200 samples hold data alone.
NOISE_VAR = 10**-0.3

# Each estimator, with its row of Table I where it has one.
ESTIMATORS: dict[str, tuple[tg.Block, Any]] = {
    "SB-M": (tb.SingleBlockEstimator(BURST, 16, "mixing"), "sb-m"),
    "SB-C": (tb.CombiningEstimator(BURST, 16), "sb-c"),
    "SB-LS": (tb.SingleBlockEstimator(BURST, 16, "ls"), "sb-ls"),
    "SB-ML": (tb.SingleBlockEstimator(BURST, 16, "ml", energy=1.0), "sb-ml"),
    "MB-ML, L = 20": (tb.MultiBlockEstimator(BURST, 16, PROFILE.rank, energy=1.0), None),
    "MB-ML, true projector": (tb.TrueSubspaceEstimator(BURST, 16, PROFILE, energy=1.0), "mb-ml"),
}


def soft_estimation(information: float, estimator: str) -> tg.Graph:
    """One pass of an estimator at an SNR of 3 dB, on Gaussian priors that hold `information` of each bit."""
    estimate, row = ESTIMATORS[estimator]
    graph = tg.Graph()
    bits = tb.Split(BURST.blocks)(graph.source(tb.RandomBits(2 * BURST.blocks * BURST.data)))
    taps = graph.source(tb.ChannelTaps(PROFILE, BURST.blocks))
    samples = tb.AWGN(NOISE_VAR)(tb.FIR(tail=False)(tb.Framer(BURST)(tb.Mapper("qpsk")(bits)), taps))
    soft = tb.SoftMapper("qpsk")(tb.SimulatedPrior()(bits, information))
    graph.measure(tb.ChannelMSE()(taps, estimate(samples, NOISE_VAR, soft)))
    if row:
        predicted = tb.predicted_mse(row, BURST, PROFILE, NOISE_VAR, symbol_var_at(information))
        graph.theory["Table I"] = ("channel_mse", predicted)
    return graph


def ferrara_4(study: Study) -> list[Claim]:
    """MSE of the soft estimators against the a priori mutual information, on channel C1 at 3 dB."""
    levels = np.array([0, 0.056, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1])
    results = study.sweep(
        soft_estimation,
        vary={"information": levels.tolist()},
        variants={name: {"estimator": name} for name in ESTIMATORS},
        frames=96 if study.quick else 960,
    )
    left, right = study.axes(columns=2)
    # SB-C has a panel of its own: its row of Table I lies on the curve of MB-ML, and would pass for that one's.
    curves(results, left, [name for name in ESTIMATORS if name != "SB-C"])
    curves(results, right, ["SB-C"])
    for ax in (left, right):
        ax.set(xlabel="a priori mutual information", ylim=left.get_ylim())
    finish(study, 4)

    db = {name: level(results, name) - level(results, "SB-LS")[:, :1] for name in ESTIMATORS}
    claims = []
    for names, at in [(["SB-C", "SB-LS"], 0), (["SB-M"], 1), (["SB-C"], 1), (["SB-LS"], 1)]:
        gaps = each((db[name] - db["SB-ML"])[:, levels == at] for name in names)
        claims.append(judged(f"At I = {at}, the MSE of {' and '.join(names)} equals that of SB-ML", gaps, EQUAL))
    claims.append(judged("Known data gain 200/31, or 8.1 dB", -db["SB-ML"][:, -1], printed("8.1")))
    claims.append(judged("SB-ML beats training alone at every I > 0", -db["SB-ML"][:, 1:], POSITIVE))
    for name, most in [("SB-LS", 0.2), ("SB-C", 0.5)]:
        losses = db[name][:, (levels > 0) & (levels <= most)]
        claims.append(judged(f"{name} is worse than training alone up to I = {most}", losses, POSITIVE))
    claims.append(exactly("I = 0.1 is worth 15 known symbols", 200 * (1 - symbol_var_at(0.1)), printed("15")))
    weak = {name: curve[:, levels == 0.1] for name, curve in db.items()}
    for name, said in [("SB-LS", "+0.34"), ("SB-C", "+0.34"), ("SB-M", "+4"), ("SB-ML", "-0.67")]:
        claims.append(judged(f"At I = 0.1, {name} is {said} dB from training alone", weak[name], printed(said)))
    lead = weak["SB-ML"] - weak["MB-ML, true projector"]
    claims.append(judged("At I = 0.1, the true projector gains 4.2 dB over SB-ML", lead, printed("4.2")))
    tabled = [name for name, (_, row) in ESTIMATORS.items() if row]
    return claims + [judged(f"Table I predicts {name}", excess(results, name, "Table I"), AGREES) for name in tabled]
