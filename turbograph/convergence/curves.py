"""Transfer curves: the information that each component of a loop gives, against that which it takes."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from turbograph.convergence.benches import GIVEN, first_pass, measured_component, probed_component
from turbograph.convergence.cutting import Component
from turbograph.convergence.information import Consistency, PriorModel, consistency
from turbograph.convergence.running import tallies_of
from turbograph.convergence.settings import Settings
from turbograph.engine.graph import Graph
from turbograph.engine.messages import Array, Tally
from turbograph.errors import require_number

WORDS_KEPT = 1024  # Enough for a band, and memory stays flat.
BITS_IN_CHECK = 200_000


@dataclass(frozen=True, eq=False)
class TransferCurve:
    """One component's extrinsic information `ie` for each a priori information `ia`. Call it to interpolate."""

    name: str
    ia: Array
    ie: Array
    by_frame: Array
    """`ie` of single code words, (frames, words, points), with a word for each user. About 1024 are kept."""
    frames: int
    prior: PriorModel = "gaussian"
    metrics: dict[str, Array] = field(default_factory=dict)
    """The graph's metrics that this component decides alone, at each `ia`: an estimator's MSE, a decoder's BER."""
    trials: int = 0
    """The bits behind each value of the BER."""
    consistency: Consistency | None = None
    """Of the component's LLRs, given consistent priors with an information of 0.5."""
    start: float | None = None
    """An inner component's `ie` in the first iteration. It is `ie[0]` if it treats no prior like LLRs of zero."""
    start_by_frame: Array | None = None
    """The same for single code words, (frames, words)."""

    def __call__(self, ia: ArrayLike) -> Array:
        return self._spline(np.clip(ia, 0, 1))

    def _of_frames(self, ia: Array) -> Array:
        """What the words of `by_frame` give, with an `ia` for each frame."""
        place = np.interp(ia, self.ia, np.arange(len(self.ia)))
        left, rows = np.minimum(place.astype(int), len(self.ia) - 2), np.arange(len(ia))
        share = (place - left)[:, None]
        return self.by_frame[rows, :, left] * (1 - share) + self.by_frame[rows, :, left + 1] * share

    def band(self, share: float = 0.9) -> tuple[Array, Array]:
        """The edges between which this share of the code words lie, spread by fading or by their shortness."""
        tail = (1 - require_number("share", share, 0, 1)) / 2
        low, high = np.quantile(self.by_frame, [tail, 1 - tail], axis=(0, 1))
        return low, high

    @property
    def area(self) -> float:
        """Under the curve. With erasure priors, an optimal outer decoder's is 1 less the code's rate."""
        return float(self._spline.integrate(0, 1))

    @functools.cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import PchipInterpolator  # Slow to import.

        return PchipInterpolator(self.ia, self.ie)


def exit_curves(graph: Graph, **options: Any) -> tuple[TransferCurve, TransferCurve]:
    """The curves of the inner and the outer component of the graph's loop, on the same frames at all points.

    The options are those of `exit_chart`.
    """
    settings = Settings.of(options)
    cut, frames, bits = settings.plan(graph)
    checked = min(frames, -(-BITS_IN_CHECK // bits)) if settings.check_consistency else 0
    components, levels, method = (cut.first, cut.second), settings.levels, settings.method
    benches = [measured_component(graph, cut, component, levels, settings.prior, method) for component in components]
    totals = [_Totals() for _ in range(3)]
    for index, tallies in tallies_of([*benches, first_pass(graph, cut, method)], frames, settings):
        totals[index].add(tallies)

    def curve(component: Component, total: _Totals) -> TransferCurve:
        probed = probed_component(graph, cut, component, 0.5) if checked else None
        found = _consistency(probed, component, checked, settings.seed) if probed else None
        means, ia = total.means, np.array(levels)
        ie = means.pop(GIVEN)
        return TransferCurve(component.name, ia, ie, total.by_frame, frames, settings.prior, means, total.trials, found)

    (first, second), start = map(curve, components, totals), totals[-1]
    return replace(first, start=float(start.means[GIVEN][0]), start_by_frame=start.by_frame[..., 0]), second


class _Totals:
    """What a bench has measured at each point, over the batches so far."""

    def __init__(self) -> None:
        self.sums: dict[str, Array] = {}
        self.singles: list[Array] = []

    def add(self, tallies: dict[str, Tally]) -> None:
        for name, tally in tallies.items():
            parts = np.array([part.reshape(len(part), -1).sum(axis=1) for part in tally], float)
            self.sums[name] = self.sums.get(name, 0) + parts
        given = np.moveaxis(tallies[GIVEN].total / tallies[GIVEN].weight, 0, -1)
        self.singles += list(given[: -(-WORDS_KEPT // given.shape[1]) - len(self.singles)])

    @property
    def means(self) -> dict[str, Array]:
        means = {name: total / np.where(weight, weight, np.nan) for name, (total, weight) in self.sums.items()}
        return means | {GIVEN: np.clip(means[GIVEN], 0, 1)}  # The average is a lower bound, and so is 0.

    @property
    def trials(self) -> int:
        """The bits behind the BER."""
        return int(self.sums["ber"][1, 0]) if "ber" in self.sums else 0

    @property
    def by_frame(self) -> Array:
        """The information in single code words."""
        return np.clip(self.singles, 0, 1)


def _consistency(bench: Graph, component: Component, frames: int, seed: int) -> Consistency:
    run = bench.run(frames, seed=seed)
    wires = range(len(component.gives))
    bits, llr = (np.concatenate([run[f"{part} {index}"].ravel() for index in wires]) for part in ("bits", "llr"))
    return consistency(bits, llr)
