"""The CDMA receivers of Nicoli and Spagnolini, "Subspace methods for space-time processing"."""

from collections.abc import Iterator
from typing import Any, get_args

from turbograph.blocks.channels.scattering import Environment
from turbograph.experiments import Claim, Results, Study, plot_results
from turbograph.graphs.figures.drawing import APPROXIMATE, curves, finish
from turbograph.graphs.figures.judging import (
    CLOSE,
    FAR,
    KNOWN,
    LARGE,
    POSITIVE,
    VERY_CLOSE,
    each,
    judged,
    level,
    needed,
)
from turbograph.graphs.tdd_uplink import tdd_uplink
from turbograph.graphs.turbo_mud import turbo_mud

Variants = dict[str, dict[str, Any]]
SB, MB = "SB, rank by MDL", "MB-ST, ranks by MDL"


def _estimators(ranks: tuple[int, ...]) -> Variants:
    fixed: Variants = {f"SB, rank {q}": {"estimator": "sb", "spatial_rank": q} for q in ranks}
    return {"FR": {"estimator": "fr"}, SB: {"estimator": "sb"}, MB: {"estimator": "mb-st"}} | fixed


def _environments(study: Study, metric: str, ebn0_db: str, **options: Any) -> Iterator[tuple[str, Results]]:
    """Sweeps and draws each environment."""
    parameters = options.pop("parameters", {})
    for ax, channel in zip(study.axes(2, 2), get_args(Environment), strict=True):
        results = study.sweep(tdd_uplink, ebn0_db, parameters={"channel": channel, **parameters}, **options)
        plot_results(results, metric, ax=ax).set_title(f"{channel.upper()} ({APPROXIMATE})")
        if metric == "channel_mse":  # With 16 chips, 2 bits and 8 antennas, the two are equal.
            ax.set(xlabel="SNR (dB)")
        else:
            ax.set(ylim=(1e-4, 0.3))
        yield channel.upper(), results
    finish(study, 4)


def nicoli_3_8(study: Study) -> list[Claim]:
    """MSE of the UMTS-TDD uplink's estimators in our approximation of the four COST 259 environments."""
    variants, claims = _estimators((1, 2, 3, 4)), []
    # The estimators do not see the data, so the bursts carry next to none.
    options = {"parameters": {"data": 2}, "variants": variants, "frames": 4 if study.quick else 16}
    for name, results in _environments(study, "channel_mse", "-16:20:9", **options):
        mse = {variant: level(results, variant) for variant in variants}
        over_one = [mse[f"SB, rank {q}"] - mse["SB, rank 1"] for q in (2, 3, 4)]
        over_mdl = each(curve - mse[SB] for variant, curve in mse.items() if variant not in (SB, MB))
        over_mb = each(curve - mse[MB] for variant, curve in mse.items() if variant != MB)
        claims += [
            judged(f"{name}: rank 1 is the best fixed rank at -16 dB", each(gap[:, 0] for gap in over_one), POSITIVE),
            judged(f"{name}: rank 2 beats rank 1 at 20 dB", -over_one[0][:, -1], POSITIVE),
            judged(f"{name}: MDL beats FR and each fixed rank at every SNR", over_mdl, POSITIVE),
            judged(f"{name}: MB-ST has the least MSE at every SNR", over_mb, POSITIVE),
        ]
    return claims


def nicoli_3_9(study: Study) -> list[Claim]:
    """Uncoded BER of the UMTS-TDD uplink with the MMSE block detector, in our approximation of COST 259."""
    variants, claims = _estimators((1, 2)) | {KNOWN: {"estimator": "known"}}, []
    options = {"variants": variants, "frames": 3 if study.quick else 32, "floor": 2e-3}
    for name, results in _environments(study, "ber", "-12:9:3", **options):
        ebn0 = {variant: needed(results, variant, 1e-2) for variant in variants}
        over_mb, over_mdl = (
            each(ebn0[v] - ebn0[MB] for v in ("FR", SB)),
            each(ebn0[f"SB, rank {q}"] - ebn0[SB] for q in (1, 2)),
        )
        claims += [
            judged(f"{name}: MB-ST beats FR and SB at BER 1e-2", over_mb, POSITIVE),
            judged(f"{name}: MB-ST approaches the known channel at BER 1e-2", ebn0[MB] - ebn0[KNOWN], CLOSE),
            judged(f"{name}: for SB, MDL beats the ranks 1 and 2 at BER 1e-2", over_mdl, POSITIVE),
        ]
    return claims


def nicoli_3_12(study: Study) -> list[Claim]:
    """BER of the TD-SCDMA turbo multiuser receiver, with training-based and with soft estimates."""
    variants: Variants = {KNOWN: {"estimator": "known"}}
    for kind in ("training", "soft"):
        variants |= {
            f"{kind} {n}": {"estimator": e, "soft": kind == "soft"} for n, e in [("FR", "fr"), ("MB", "mb-st")]
        }
    options: dict[str, Any] = {"variants": variants, "frames": 24 if study.quick else 256, "floor": 1e-4}
    results = study.sweep(turbo_mud, "0:9:1.5", parameters={"check_priors": False}, **options)
    for ax, kind in zip(study.axes(columns=2), ("training", "soft"), strict=True):
        curves(results, ax, [KNOWN, f"{kind} FR", f"{kind} MB"], "ber", iterations=[1, 2, 5])
        ax.set(xlim=(-0.4, 9.4), ylim=(1e-5, 0.2), title=f"{kind}-based estimation")
    finish(study, 4)

    last = {name: needed(results, name, 1e-3) for name in variants}
    leads = each(last[name] - last["soft MB"] for name in ("training FR", "training MB", "soft FR"))
    return [
        judged("Training FR ends far from the known channel at BER 1e-3", last["training FR"] - last[KNOWN], FAR),
        judged("Training MB gains remarkably over training FR", last["training FR"] - last["training MB"], LARGE),
        judged("Soft MB beats all other estimators", leads, POSITIVE),
        judged("Soft MB closely approaches the known channel", last["soft MB"] - last[KNOWN], VERY_CLOSE),
    ]
