"""The power-delay-angle diagrams of Nicoli and Spagnolini, "Subspace methods for space-time processing"."""

from typing import Any, get_args

import numpy as np
from scipy.stats import binomtest

from turbograph import blocks as tb
from turbograph.blocks.channels.scattering import Environment
from turbograph.engine.messages import Array
from turbograph.experiments import Claim, Estimate, Study, jackknife
from turbograph.graphs.figures.drawing import APPROXIMATE
from turbograph.graphs.figures.judging import (
    POSITIVE,
    decibels,
    each,
    exactly,
    judged,
)
from turbograph.graphs.space_time import space_time

ARRAY = tb.LinearArray(8)
ANGLES = np.arange(-90, 90.5, 1.0)
RANGE_DB = 25
# Example 3.1 gives the powers, and which angles and delays are equal. Their values and the SNR are ours.
EXAMPLE = tb.Multipath([1, 4, 7, 10, 10], [0.33, 0.25, 0.19, 0.14, 0.083], span=16, angles=[-30, -30, 10, 10, 45])
EXAMPLE_SNR_DB = 6.0


def nicoli_3_2(study: Study) -> list[Claim]:
    """Full-rank estimates of a channel whose angles and delays stay while its amplitudes fade."""
    taps, estimates = _example(study, estimator="fr")
    powers = _diagram(estimates, EXAMPLE)
    panels = {
        "paths (mean power)": _diagram(taps, EXAMPLE).mean(axis=0),
        "channel, block 1": _diagram(taps[0], EXAMPLE),
    }
    _draw(study, 4, panels | {f"FR estimate, block {block + 1}": powers[block] for block in range(6)}, EXAMPLE)

    angle, delay = np.unravel_index(powers.reshape(len(powers), -1).argmax(axis=1), powers.shape[1:])
    is_near = np.abs(ANGLES[angle, None] - np.array(EXAMPLE.angles)) < 5
    is_near &= np.abs(_delays(EXAMPLE)[delay, None] - EXAMPLE.delays) < 0.5
    on_path = binomtest(int(is_near.any(axis=1).sum()), len(is_near))
    share = Estimate(on_path.statistic, *on_path.proportion_ci(jackknife.LEVEL))
    return [exactly("The pattern is invariant: 95% of the estimates peak on a path", share, (0.95, np.inf))]


def nicoli_3_3(study: Study) -> list[Claim]:
    """The same channel's first block, as each subspace method estimates it."""
    variants: dict[str, dict[str, Any]] = {"FR": {"estimator": "fr"}}
    variants |= {f"SB, q = {q}": {"estimator": "sb", "spatial_rank": q} for q in (1, 2, 3)}
    variants |= {f"MB-T, qT = {q}": {"estimator": "mb-t", "temporal_rank": q} for q in (1, 2, 3, 4)}
    variants |= {f"MB-S, qS = {q}": {"estimator": "mb-s", "spatial_rank": q} for q in (1, 2, 3)}
    variants["MB-ST"] = {"estimator": "mb-st"}
    runs = {name: _example(study, **options) for name, options in variants.items()}
    energy = jackknife.of_means(np.sum(np.abs(runs["FR"][0]) ** 2, axis=(1, 2)))
    errors = {name: np.sum(np.abs(taps - found) ** 2, axis=(1, 2)) for name, (taps, found) in runs.items()}
    mse = {name: decibels(jackknife.of_means(error) / energy) for name, error in errors.items()}
    panels = {f"{name}: MSE {mse[name][0]:.1f} dB": _diagram(found[0], EXAMPLE) for name, (_, found) in runs.items()}
    _draw(study, 4, panels, EXAMPLE)

    true_ranks = ("SB, q = 3", "MB-T, qT = 4", "MB-S, qS = 3")
    leads = each(other - mse["MB-ST"] for name, other in mse.items() if name != "MB-ST")
    claims = [judged(f"{name} has a lower MSE than FR", mse["FR"] - mse[name], POSITIVE) for name in true_ranks]
    return [*claims, judged("MB-ST is the most accurate", leads, POSITIVE)]


def nicoli_3_7(study: Study) -> list[Claim]:
    """Channels of the four COST 259 environments, in our approximation of that model."""
    panels, sizes = {}, {}
    profiles = {name.upper(): tb.cost259(name) for name in get_args(Environment)}
    for name, profile in profiles.items():
        frames = tb.ChannelTaps(profile, 100, array=ARRAY)(seed=study.seed, frames=20 if study.quick else 200)
        panels[name] = _diagram(frames[0, :, :, 0], profile).mean(axis=0)
        sizes[name] = jackknife.of_means(np.array([np.prod(_orders(taps[:, :, 0], 0.99)) for taps in frames]))
    _draw(study, 2, {f"{name} ({APPROXIMATE})": power for name, power in panels.items()}, profiles["GTU"], "chips")
    return [
        judged(f"{low} needs fewer dimensions qS qT than {high}", sizes[high] - sizes[low], POSITIVE, "")
        for low in ("GTU", "GRA")
        for high in ("GBU", "GHT")
    ]


def _example(study: Study, **options: Any) -> tuple[Array, Array]:
    """The taps and their estimates (blocks, antennas, W), from training in white noise."""
    ebn0_db, blocks = EXAMPLE_SNR_DB - 10 * np.log10(ARRAY.antennas), 500 if study.quick else 4000
    setting: dict[str, Any] = {"channel": EXAMPLE, "correlation": 0.0, "blocks": blocks, "data": 2}
    graph = space_time(ebn0_db, soft=False, information=0, **setting, **options)
    graph.output(taps=graph["channel_taps"], estimate=graph["estimator.taps"])
    run = graph.run(1, seed=study.seed)
    return run["taps"][0, :, :, 0], run["estimate"][0, :, :, 0]


def _orders(taps: Array, share: float) -> tuple[int, int]:
    """How many directions in space, and in time, hold this share of the energy of taps (blocks, antennas, W)."""
    energies = (
        np.linalg.svdvals(unfolded.astype(complex)) ** 2 for unfolded in (np.hstack(list(taps)), np.vstack(list(taps)))
    )
    spatial, temporal = (int(np.searchsorted(energy.cumsum(), share * energy.sum())) + 1 for energy in energies)
    return spatial, temporal


def _delays(profile: tb.Multipath) -> Array:
    return np.arange(0, profile.span - 0.9, 0.25) - profile.lead


def _diagram(taps: Array, profile: tb.Multipath) -> Array:
    """The power (..., angles, delays) that a beam and a matched pulse find in taps (..., antennas, W)."""
    pulses = profile.pulse(np.arange(profile.span)[:, None] - profile.lead - _delays(profile))
    return np.abs(ARRAY(ANGLES).conj().astype(np.complex64) @ taps @ pulses.astype(np.float32)) ** 2


def _draw(study: Study, columns: int, panels: dict[str, Array], profile: tb.Multipath, unit: str = "symbols") -> None:
    axes, peak = study.axes(len(panels) // columns, columns), max(power.max() for power in panels.values())
    assert study.figure is not None
    study.figure.set_size_inches(8.4, 2.1 * len(panels) / columns + 0.4)
    extent = (*_delays(profile)[[0, -1]], *ANGLES[[0, -1]])
    for ax, (title, power) in zip(axes, panels.items(), strict=True):
        shade = decibels(power / peak + 1e-9)
        image = ax.imshow(shade, "Greys", vmin=-RANGE_DB, vmax=0, origin="lower", aspect="auto", extent=extent)
        if profile.angles:
            ax.plot(profile.delays, profile.angles, "+", color="#d55e00", markersize=5)
        ax.set(xlabel=f"delay ({unit})", ylabel="angle (degrees)", yticks=range(-90, 91, 45))
        ax.set_title(title, fontsize="small")
        ax.grid(False)
        ax.label_outer()
    study.figure.colorbar(image, ax=axes, label="power (dB)", aspect=40)
