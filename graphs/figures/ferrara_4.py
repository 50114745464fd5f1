"""Fig. 4 of Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels"."""

from typing import Any

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.estimation.theory import symbol_var_at
from turbograph.experiments import Claim, Study, plot_results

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
    """MSE of the soft estimators against the information in their priors, on channel C1 at 3 dB."""
    levels = [0, 0.056, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    results = study.sweep(
        soft_estimation,
        vary={"information": levels},
        variants={name: {"estimator": name} for name in ESTIMATORS},
        frames=96 if study.quick else 1000,
    )
    plot_results(results, ax=study.axes()[0]).set_xlabel("mutual information of the priors")

    curves = {name: results.curve(variant=name) for name in ESTIMATORS}
    training = curves["SB-LS"].at(0).value
    db = {name: dict(zip(levels, 10 * np.log10(c.value / training), strict=True)) for name, c in curves.items()}
    claims = []
    level: float
    for names, level in [(["SB-C", "SB-LS", "SB-ML"], 0), (["SB-M", "SB-C", "SB-LS", "SB-ML"], 1)]:
        spread = float(np.ptp([db[name][level] for name in names]))
        claims.append(Claim(f"{', '.join(names)} are equal at I = {level} (spread)", spread, spread < 0.1, "dB"))
    gain, worst = -db["SB-ML"][1], max(db["SB-ML"][level] for level in levels[1:])
    claims.append(Claim("Known data gain about 200/31, or 8.1 dB (within 0.5)", gain, abs(gain - 8.1) < 0.5, "dB"))
    claims.append(Claim("SB-ML is never worse than training alone (its worst for I > 0)", worst, worst <= 0, "dB"))
    for name, level in [("SB-LS", 0.2), ("SB-C", 0.5)]:
        loss = db[name][level]
        claims.append(Claim(f"{name} is worse than training alone up to I = {level} (there)", loss, loss > 0, "dB"))
    known = 200 * (1 - symbol_var_at(0.1))
    claims.append(Claim("I = 0.1 is worth about 15 known symbols", known, abs(known - 15) < 2))
    for level, where in [(0.1, "I = 0.1"), (0.056, "15 known symbols")]:
        for name, said in [("SB-LS", 0.34), ("SB-C", 0.34), ("SB-M", 4), ("SB-ML", -0.67)]:
            text, found = f"{name} is {said:+} dB from training alone at {where} (within 0.15)", db[name][level]
            claims.append(Claim(text, found, abs(found - said) < 0.15, "dB"))
    lead = db["SB-ML"][0.1] - db["MB-ML, true projector"][0.1]
    claims.append(Claim("The true projector gains 4.2 dB over SB-ML (within 0.15)", lead, abs(lead - 4.2) < 0.15, "dB"))
    for name in (name for name, (_, row) in ESTIMATORS.items() if row):
        table = [point.theory["Table I"][1] for point in results.points if point.variant == name]
        gap = float(np.abs(10 * np.log10(curves[name].value / table)).max())
        claims.append(Claim(f"Table I predicts {name} (largest gap, within 0.5)", gap, gap < 0.5, "dB"))
    return claims
