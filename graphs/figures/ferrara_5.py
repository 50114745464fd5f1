"""Fig. 5 of Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels"."""

from turbograph.experiments import Claim, Study
from turbograph.graphs.figures.drawing import curves, finish
from turbograph.graphs.figures.judging import AGREES, KNOWN, POSITIVE, SLIGHT, judged, level, needed
from turbograph.graphs.turbo_equalizer import turbo_equalizer

NAMES = {"known": KNOWN, "sb-m": "SB-M", "sb-c": "SB-C", "sb-ls": "SB-LS", "sb-ml": "SB-ML"}


def ferrara_5(study: Study) -> list[Claim]:
    """BER of the turbo equalizer with the single-block estimators, on channel C1."""
    results = study.sweep(
        turbo_equalizer,
        "0:8:1",
        parameters={"channel": "c1", "check_priors": False},
        variants={name: {"estimator": estimator} for estimator, name in NAMES.items()},
        frames=32 if study.quick else 320,
    )
    for ax, names in zip(study.axes(columns=2), [["SB-M"], ["SB-C", "SB-LS", "SB-ML"]], strict=True):
        curves(results, ax, [KNOWN])
        curves(results, ax, names, iterations=[1, 2, 4])
        ax.set_ylim(1e-5, 0.5)
    finish(study, 4)

    claims = []
    for name in ("SB-LS", "SB-M", "SB-C"):
        loss = needed(results, name, 1e-3) - needed(results, "SB-ML", 1e-3)
        claims.append(judged(f"SB-ML is slightly better than {name} at BER 1e-3", loss, SLIGHT))
        claims.append(judged(f"{name} is comparable to SB-ML at BER 1e-3", loss, AGREES))
    rise = level(results, "SB-M", "ber", 4) - level(results, "SB-M", "ber", 1)
    x = results.curve("ber", variant="SB-M").x
    return claims + [
        judged(f"At {ebn0_db} dB, the BER of SB-M rises from iteration 1 to 4", rise[:, x == ebn0_db], POSITIVE)
        for ebn0_db in (0, 2, 4)
    ]
