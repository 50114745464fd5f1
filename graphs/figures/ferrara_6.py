"""Fig. 6 of Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels"."""

from turbograph.experiments import Claim, Study, plot_results
from turbograph.graphs.figures.drawing import finish
from turbograph.graphs.figures.judging import (
    FAR,
    KNOWN,
    VERY_CLOSE,
    judged,
    needed,
)
from turbograph.graphs.turbo_equalizer import turbo_equalizer

NAMES = {"known": KNOWN, "sb-ml": "SB-ML", "mb-ml": "MB-ML"}


def ferrara_6(study: Study) -> list[Claim]:
    """BER of the turbo equalizer with single-block and multi-block ML estimation, on channel C2."""
    results = study.sweep(
        turbo_equalizer,
        "2:10:1",
        parameters={"channel": "c2", "check_priors": False},
        variants={name: {"estimator": estimator} for estimator, name in NAMES.items()},
        frames=48 if study.quick else 320,
    )
    plot_results(results, ax=study.axes()[0], iterations=[1, 2, 4]).set_ylim(1e-5, 0.5)
    finish(study)

    claims = []
    for iteration in (1, 2, 4):
        known, single, multi = (needed(results, name, 1e-3, iteration) for name in NAMES.values())
        where = f"at iteration {iteration} and BER 1e-3"
        claims.append(judged(f"MB-ML is far ahead of SB-ML {where}", single - multi, FAR))
        claims.append(judged(f"MB-ML is very close to the known channel {where}", multi - known, VERY_CLOSE))
    return claims
