"""The error rates in Buzzi's paper on multipass MIMO CDMA (Figs. 4 to 7, 9 and 10), and those of its coded version."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from turbograph.convergence import exit_chart, plot_chart
from turbograph.engine.messages import Array
from turbograph.experiments import Claim, Results, Study, jackknife, plot_results
from turbograph.graphs.figures.drawing import curves, finish
from turbograph.graphs.figures.judging import (
    AGREES,
    CLOSE,
    KNOWN,
    LARGE,
    OURS,
    POSITIVE,
    SLIGHT,
    judged,
    level,
    needed,
    printed,
)
from turbograph.graphs.mimo_cdma import mimo_cdma
from turbograph.graphs.parts.choosing import Detector

PERFECT_CSI: dict[str, Any] = {"estimator": "known", "detector": "mmse", "iterations": 1}
MULTIPASS, OWN_CODES = "multipass", "one code per antenna"


def _passes(
    study: Study, parameters: Mapping[str, Any], others: Mapping[str, Any], frames: int, last_db: int = 16, **stop: Any
) -> Results:
    """Draws each pass of the multipass receiver, the linear MMSE detector with the known channel, and `others`."""
    results = study.sweep(
        mimo_cdma,
        f"0:{last_db}:2",
        parameters=parameters,
        variants={MULTIPASS: {}, KNOWN: PERFECT_CSI, **others},
        frames=32 if study.quick else frames,
        **stop,
    )
    (ax,) = study.axes()
    curves(results, ax, [MULTIPASS], iterations=[1, 2, 3, 4])
    curves(results, ax, [KNOWN, *others])
    ax.set_ylim(1e-5, 0.5)
    finish(study)
    return results


def _gain(results: Results, iteration: int = -1) -> Array:
    return needed(results, MULTIPASS, 1e-2, 1) - needed(results, MULTIPASS, 1e-2, iteration)


def _behind(results: Results, variant: str, target: float = 1e-2) -> Array:
    return needed(results, MULTIPASS, target) - needed(results, variant, target)


def buzzi_4(study: Study) -> list[Claim]:
    """BER of the multipass receiver with the linear MMSE detector."""
    results = _passes(study, {}, {}, frames=320)
    return [
        judged("Multipass gains 10 dB at BER 1e-2", _gain(results), printed("10")),
        judged("It ends close to the known channel at BER 1e-2", _behind(results, KNOWN), CLOSE),
        judged("Two passes after the first give a huge gain at BER 1e-2", _gain(results, 3), LARGE),
    ]


def buzzi_5(study: Study) -> list[Claim]:
    """BER of the multipass receiver with the iterative MMSE detector, at five Gauss-Seidel sweeps."""
    exact, by_samples, by_symbols = "linear MMSE (28)", "Gauss-Seidel (31), one sweep", "serial cancellation, one sweep"
    others = {exact: {"detector": "mmse"}, by_samples: {"sweeps": 1}, by_symbols: {"detector": "serial", "sweeps": 1}}
    results = _passes(study, {"detector": "gauss-seidel"}, others, frames=64, last_db=18)
    differ = _one_sweep("gauss-seidel", study.seed) != _one_sweep("serial", study.seed)
    share = jackknife.of_means(100 * differ.reshape(len(differ), -1).mean(axis=1))
    return [
        judged("Multipass gives a remarkable gain at BER 1e-2", _gain(results), LARGE),
        judged("It ends behind the linear MMSE detector at BER 1e-2", _behind(results, exact), POSITIVE),
        judged("(31) is serial cancellation: their decisions do not differ", share, (0, 0), "%"),
    ]


def _one_sweep(detector: Detector, seed: int) -> Array:
    """The decisions on 16 frames, with a known channel at 8 dB."""
    graph = mimo_cdma(8, estimator="known", detector=detector, iterations=1, sweeps=1)
    graph.output(llr=graph["detector"])
    return graph.run(16, seed=seed)["llr"] < 0


def _shared_codes(study: Study, detector: str) -> list[Claim]:
    results = _passes(study, {"codes": "user", "detector": detector}, {OWN_CODES: {"codes": "antenna"}}, 64, last_db=12)
    # With five sweeps, the first pass stays above BER 1e-2, so the gain is a ratio of error rates.
    fall = level(results, MULTIPASS, "ber", 1) - level(results, MULTIPASS, "ber")
    at_8_db = results.curve("ber", variant=MULTIPASS).x == 8
    return [
        judged("Multipass works with one code per user: the BER at 8 dB falls tenfold", fall[:, at_8_db], (10, np.inf)),
        judged("One code per user costs practically nothing at BER 1e-2", _behind(results, OWN_CODES), AGREES),
    ]


def buzzi_6(study: Study) -> list[Claim]:
    """BER with the linear MMSE detector, when a user's antennas share one code."""
    return _shared_codes(study, "mmse")


def buzzi_7(study: Study) -> list[Claim]:
    """BER with the iterative MMSE detector, when a user's antennas share one code."""
    return _shared_codes(study, "gauss-seidel")


def buzzi_9(study: Study) -> list[Claim]:
    """BER of three BPSK antennas with multipass, against one 8-PSK antenna with a known channel."""
    single = f"8-PSK, 1 x 1, {KNOWN}"
    arrays = {f"BPSK, 3 x {n}": {"tx_antennas": 3, "antennas": n} for n in (1, 2, 3)}
    results = study.sweep(
        mimo_cdma,
        "0:20:2",
        parameters={"users": 4, "symbols": 200, "training": 20},
        variants={single: PERFECT_CSI | {"constellation": "8psk", "tx_antennas": 1, "antennas": 1}, **arrays},
        frames=32 if study.quick else 192,
        floor=5e-4,
    )
    plot_results(results, ax=study.axes()[0])
    finish(study)
    psk, one, two, three = (needed(results, name, 1e-2) for name in (single, *arrays))
    return [
        judged("One receive antenna is slightly worse than 8-PSK at BER 1e-2", one - psk, SLIGHT),
        judged("Two receive antennas are better than 8-PSK by many dB", psk - two, LARGE),
        judged("Three are better than two", two - three, POSITIVE),
    ]


def buzzi_10(study: Study) -> list[Claim]:
    """BER of the multipass receiver under Alamouti's code, with one receive antenna."""
    sizes = {"alamouti": True, "users": 6, "antennas": 1, "symbols": 200, "training": 20}
    results = _passes(study, sizes, {}, frames=640, last_db=20, errors=64, floor=1e-4)
    return [
        judged("One more pass gives a huge gain at BER 1e-2", _gain(results, 2), LARGE),
        judged("Three more end under 1 dB from the known channel at BER 1e-4", _behind(results, KNOWN, 1e-4), CLOSE),
    ]


def buzzi_coded(study: Study) -> list[Claim]:
    """The coded turbo receiver that the paper leaves open, with each of its two gains; and its EXIT chart."""
    paper, better, turbo = (
        "hard feedback, least squares",
        "hard feedback, MMSE estimator",
        "turbo: soft feedback, MMSE estimator",
    )
    variants: dict[str, dict[str, Any]] = {
        paper: {"soft": False},
        better: {"soft": False, "estimator": "soft-multipass"},
        turbo: {},
        KNOWN: PERFECT_CSI | {"iterations": 3},
    }
    parameters: dict[str, Any] = {"coded": True, "iterations": 6, "check_priors": False}
    frames = 32 if study.quick else 1280
    results = study.sweep(
        mimo_cdma, "2:12:2", parameters=parameters, variants=variants, frames=frames, errors=128, floor=1e-4
    )
    rates, chart = study.axes(columns=2)
    plot_results(results, ax=rates).set(ylim=(1e-5, 0.1), title="after the last iteration")
    for name in (turbo, KNOWN):
        graph = mimo_cdma(4.0, **parameters | variants[name])
        options = {"frames": 16 if study.quick else 32, "points": 6, "seed": study.seed}
        plot_chart(exit_chart(graph, label=name, workers=study.workers, **options), ax=chart, band=0)
    keys = [line for line in chart.lines if line.get_gid() in ("second", "key")]  # The receivers have entries already.
    chart.legend(handles=keys)
    chart.set_title("EXIT chart at $E_b/N_0$ = 4 dB")
    finish(study, 3)

    claims = []
    for text in ("1e-3", "1e-4"):
        hard, estimated, soft, ideal = (needed(results, name, float(text)) for name in variants)
        claims += [
            judged(f"{OURS} the MMSE estimator alone gains at BER {text}", hard - estimated, POSITIVE),
            judged(f"{OURS} soft feedback gains further at BER {text}", estimated - soft, POSITIVE),
            judged(f"{OURS} the turbo receiver ends close to the known channel at BER {text}", soft - ideal, CLOSE),
        ]
    return claims
