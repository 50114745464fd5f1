"""Plots of results."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from turbograph.engine.arguments import checked
from turbograph.errors import InputError
from turbograph.experiments.axes import are_numbers, is_in_db
from turbograph.experiments.labels import axis_title, label_in_words
from turbograph.experiments.results import Curve, Point, Results, curve_through
from turbograph.experiments.style import (
    CLOSED_FORM_DASHES,
    DASHES,
    KEY_COLOUR,
    axes_or_new,
    draw_interval,
    line_style,
    place_of,
    plain,
)
from turbograph.experiments.tables import joined, spaced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ITERATIONS = 6
MOST_IN_LEGEND = 24  # More would hide the plot.
ITERATION = "iteration"
_NO_ERRORS, _THEORY = "no errors", "theory: "


@checked
def plot_results(
    results: Results,
    metric: str | None = None,
    *,
    ax: "Axes | None" = None,
    iterations: Iterable[int] | None = None,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    label: str = "",
    theory: bool = True,
) -> "Axes":
    """Draw a metric with its 95% intervals as light bands, beside any curves that `ax` has, and return the axes.

    A label keeps its colour and marker in all panels of a figure. The last iteration is solid, earlier ones are
    dashed, and closed forms are dotted.
    A point without errors has no place on a logarithmic axis: it is a triangle on the lower edge.

    Args:
        results: Of a sweep.
        metric: "ber", or else the first one, unless given.
        ax: Where to draw; a new figure unless given.
        iterations: Counted from 1, with -1 for the last. Unless given, one curve shows all and several their last.
        axis: The parameter along x, or "iteration". Unless given, the sweep's axis.
        where: Values of parameters, or of "variant", that the curves must have.
        label: The start of each curve's entry in the legend.
        theory: Whether to draw the closed forms that the graph states.
    """
    metric = metric or results._main_metric
    count = results._iterations(metric)
    axis = axis or results._main_axis or (results.axes[-1] if results.axes and count == 1 else ITERATION)
    families = results._families(None if axis == ITERATION else axis, where)
    families = {name: kept for name, points in families.items() if (kept := [p for p in points if metric in p._sums])}
    if not families:
        raise InputError(f"no point has {metric} and matches {dict(where or {})}")
    is_alone = len(families) == 1 and not label and not where
    chosen = list(iterations or (spaced(count, MOST_ITERATIONS) if is_alone and count > 1 else [-1]))
    for iteration in chosen:
        results._require_iteration(metric, iteration)

    ax = axes_or_new(ax)
    points = [point for family in families.values() for point in family]
    if axis != ITERATION and not ax.lines and _is_geometric([point.parameters[axis] for point in points], axis):
        ax.set_xscale("log")
    if _is_logarithmic(points, metric):
        ax.set_yscale("log")
        drawn = [(p, i) for p in points for i in chosen if i <= len(p._sums[metric])]
        if not any(point.estimate(metric, i).value > 0 for point, i in drawn):  # Zeros give the axis no range.
            trials = max(point._sums[metric][-1].weight for point in points)
            ax.update_datalim([(1, 1 / (trials + 1)), (1, 1)], updatex=False)
    for name, family in families.items():
        name = joined(label, _in_words(name, family[0].variant))
        index = _style_of(ax, name)
        if axis == ITERATION:
            _draw(ax, _by_iteration(family[0], name, metric), index)
            continue
        last = max(len(point._sums[metric]) for point in family)
        for iteration in chosen:
            suffix = f"iteration {iteration}" if iteration > 0 else "last iteration" if len(chosen) > 1 else ""
            curve = curve_through(family, joined(name, suffix), axis, metric, iteration)
            dash = 0 if iteration in (-1, last) else 1 + place_of(ax, "iterations", iteration) % (len(DASHES) - 1)
            if is_alone and iteration != chosen[0]:  # With no other receiver, colours can tell the iterations apart.
                _draw(ax, curve, _style_of(ax, curve.label), dash)
            else:
                _draw(ax, curve, index, dash, parts=None if is_alone else (name, suffix))
        if theory:
            _draw_theory(ax, family, axis, metric, KEY_COLOUR if is_alone else line_style(index)["color"])
    _annotate(ax, axis, metric)
    return ax


def _is_logarithmic(points: list[Point], metric: str) -> bool:
    """Error rates and squared errors are, and any other metric that is positive and spans two decades."""
    every = [point._sums[metric][index] for point in points for index in range(len(point._sums[metric]))]
    if "information" in metric:
        return False
    if all(moments.counts_errors for moments in every):
        return True
    values = np.array([moments.total / moments.weight for moments in every if moments.weight])
    return bool((values > 0).any() and ("mse" in metric.split("_") or 0 < 100 * values.min() < values.max()))


def _is_geometric(column: list[Any], axis: str) -> bool:
    """Whether an axis spans decades in growing steps, as 0.001, 0.01, 0.1 do."""
    if is_in_db(axis) or not are_numbers(column):
        return False
    x = np.unique(column)
    return bool(0 < 100 * x[0] <= x[-1] and np.median(x) < x[-1] / 4)


def _by_iteration(point: Point, label: str, metric: str) -> Curve:
    passes = np.arange(1, len(point._sums[metric]) + 1)
    return Curve(label, ITERATION, passes, *np.array([point.estimate(metric, int(n)) for n in passes]).T)


def _in_words(label: str, variant: str) -> str:
    """A variant's name is the user's own, and stays as it is."""
    return variant + label_in_words(label.removeprefix(variant))


def _style_of(ax: "Axes", name: str) -> int:
    """The style that `name` has in the figure's other panels. Two curves of one panel never share it."""
    return place_of(ax, "receivers", name, {getattr(line, "style_index", -1) for line in ax.lines})


def _draw(ax: "Axes", curve: Curve, index: int, dash: int = 0, parts: tuple[str, str] | None = None) -> None:
    """`parts` are the receiver and the iteration in the curve's label."""
    if not len(curve.x):
        return
    style = line_style(index, dash)
    x = np.array([plain(name) for name in curve.x]) if curve.x.dtype.kind == "U" else curve.x
    if curve.x.dtype.kind == "U":
        style["linestyle"] = "none"
    hidden = (curve.value <= 0) & (ax.get_yscale() == "log")
    value = np.where(hidden, np.nan, curve.value)
    (line,) = ax.plot(x, value, label=plain(curve.label) or None, **style)
    vars(line).update(style_index=index, label_parts=parts)
    draw_interval(ax, x, value, curve.low, curve.high, style)
    if hidden.any():
        edge = {"transform": ax.get_xaxis_transform(), "clip_on": False, "color": style["color"]}
        ax.plot(x[hidden], np.full(hidden.sum(), 0.015), "v", markersize=5, gid=_NO_ERRORS, **edge)


def _draw_theory(ax: "Axes", points: list[Point], axis: str, metric: str, colour: str) -> None:
    labels = dict.fromkeys(label for point in points for label, (of, _) in point.theory.items() if of == metric)
    for label in labels:
        pairs = [(point.parameters[axis], point.theory[label][1]) for point in points if label in point.theory]
        if not all(isinstance(x, int | float) for x, _ in pairs):
            continue
        namesakes = [line for line in ax.lines if line.get_gid() == _THEORY + plain(label)]
        xy = np.array(sorted(pairs), float)
        if any(np.array_equal(line.get_xydata(), xy) for line in namesakes):
            continue
        # A bound may lie far below all that was measured, so it does not count for the axis.
        limits = ax.dataLim.frozen()
        dashes = CLOSED_FORM_DASHES[place_of(ax, "closed_forms", label) % len(CLOSED_FORM_DASHES)]
        style: dict[str, Any] = {"ls": dashes, "marker": "_" * (len(xy) == 1)}
        ax.plot(*xy.T, color=colour, linewidth=1.1, gid=_THEORY + plain(label), **style)
        if ax.get_yscale() == "log" and limits.y0 > 0:
            ax.dataLim.y0 = max(ax.dataLim.y0, limits.y0 / 10)


def _curve_entries(ax: "Axes") -> list[Any]:
    """The legend's entries for the curves: each receiver and then each iteration, or else each curve."""
    from matplotlib.lines import Line2D

    lines: list[Any] = ax.get_legend_handles_labels()[0]
    entries, iterations = dict[Any, Any](), dict[str, Any]()
    for line in lines:
        name, iteration = getattr(line, "label_parts", None) or ("", "")
        if not (name and iteration):
            entries[line] = line
            continue
        receiver, key = Line2D([], []), Line2D([], [])
        for entry in (receiver, key):
            entry.update_from(line)
        receiver.set(linestyle="-", label=plain(name))
        key.set(color=KEY_COLOUR, marker="", label=iteration)
        entries[line.style_index], iterations[iteration] = receiver, key
    return [*entries.values(), *iterations.values()] if len(iterations) > 1 else lines


def _annotate(ax: "Axes", axis: str, metric: str) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel(axis_title(axis))
    ax.set_ylabel(axis_title(metric))
    if axis == ITERATION:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif is_in_db(axis) and isinstance(ticks := ax.xaxis.get_major_locator(), MaxNLocator):
        ticks.set_params(steps=[1, 2, 5, 10])
    ax.autoscale_view()
    handles = _curve_entries(ax)
    for gid, line in {str(line.get_gid()): line for line in ax.lines}.items():
        if gid.startswith(_THEORY):  # One entry for all its curves, each in the colour of what it predicts.
            handles.append(key := Line2D([], []))
            key.update_from(line)
            key.set(color=KEY_COLOUR, label=gid.removeprefix(_THEORY))
    if any(line.get_gid() == _NO_ERRORS for line in ax.lines):
        handles.append(Line2D([], [], color=KEY_COLOUR, marker="v", markersize=5, linestyle="none", label=_NO_ERRORS))
    if 0 < len(handles) <= MOST_IN_LEGEND:
        size = "small" if len(handles) < 8 else "x-small" if len(handles) < 16 else "xx-small"
        ax.legend(handles=handles, fontsize=size, handlelength=4.5).set_in_layout(False)
