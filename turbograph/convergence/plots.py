"""Pictures of convergence. Each function draws beside what its axes already hold, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from turbograph.convergence.benches import BACK, FORWARD
from turbograph.convergence.charts import ExitChart
from turbograph.convergence.curves import TransferCurve
from turbograph.engine.arguments import checked
from turbograph.engine.messages import Array
from turbograph.errors import require_choice
from turbograph.experiments.labels import axis_title, label_in_words
from turbograph.experiments.style import BAND_LAYER, axes_or_new, draw_interval, line_style, place_of, plain
from turbograph.experiments.tables import joined

if TYPE_CHECKING:
    from matplotlib.axes import Axes

INFORMATION = "information"
_SMOOTH = np.linspace(0, 1, 201)
_PREDICTED: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2}


@checked
def plot_chart(
    chart: ExitChart,
    *,
    ax: "Axes | None" = None,
    band: float = 0.9,
    trajectory: bool = True,
    prediction: bool = False,
) -> "Axes":
    """Draw both curves, the second with its axes swapped, and the trajectory as a staircase between them.

    Args:
        chart: From `exit_chart`.
        ax: Where to draw; a new figure unless given. A second curve that it already shows is not drawn again.
        band: The share of single code words' curves to shade; 0 for none.
        trajectory: Whether to draw the measured staircase.
        prediction: Whether to draw the staircase between the curves.
    """
    ax, (first, second) = axes_or_new(ax), chart.curves
    index = _style_of(ax, chart)
    style = line_style(index)
    _draw_curve(ax, first, joined(first.name, label_in_words(chart.label)), style, band)
    twins = [line for line in ax.lines if line.get_gid() == "second"]
    shared = next((line for line in twins if np.allclose(line.get_xdata(), second(_SMOOTH), atol=5e-3)), None)
    if shared is None:
        _draw_curve(
            ax,
            second,
            joined(second.name, label_in_words(chart.label)),
            line_style(index, dash=1),
            band,
            is_swapped=True,
        )
    else:
        _make_common(shared, second.name)
    if trajectory:
        steps = _staircase(chart.trajectory.ie, chart.trajectory.back)
        ax.plot(*steps, color=style["color"], linewidth=0.8, marker=".", markersize=4, zorder=3, clip_on=False)
        _key(ax, "measured trajectory", linewidth=0.8, marker=".", markersize=4)
    if prediction:
        ax.plot(*_staircase(chart._unconfirmed.ie, chart._unconfirmed.back), color=style["color"], **_PREDICTED)
        _key(ax, "predicted trajectory", **_PREDICTED)
    names = plain(first.name), plain(second.name)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="$I_A$ of {}, $I_E$ of {}".format(*names))
    ax.set_ylabel("$I_E$ of {}, $I_A$ of {}".format(*names))
    return _with_legend(ax, "lower right")


@checked
def plot_iterations(chart: ExitChart, metric: str = INFORMATION, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a metric against iteration, with its 95% intervals, and its prediction where there is one.

    `metric` is "information", for both directions, or one of the graph's, such as "ber" or "channel_mse".
    """
    from matplotlib.ticker import MaxNLocator

    measured, foretold, (first, second) = chart.trajectory.metrics, chart.prediction, chart.curves
    require_choice("metric", metric, [INFORMATION, *measured])
    lines: list[tuple[str, str, Array | None]] = [(metric, "", foretold.ber if metric == "ber" else None)]
    if metric == INFORMATION:
        lines = [(FORWARD, f"from {first.name}", foretold.ie), (BACK, f"from {second.name}", foretold.back)]
    ax, passes = axes_or_new(ax), np.arange(1, len(foretold.ie) + 1)
    index, is_log = _style_of(ax, chart), _scale_for(ax, metric, measured[lines[0][0]].value)
    for dash, (name, direction, predicted) in enumerate(lines):
        value, low, high = measured[name]
        value, style = np.where(is_log & (value <= 0), np.nan, value), line_style(index, dash)
        ax.plot(passes, value, label=None if dash else plain(label_in_words(chart.label) or "measured"), **style)
        if direction:
            _key(ax, plain(direction), linestyle=style["linestyle"], linewidth=style["linewidth"])
        draw_interval(ax, passes, value, low, high, style)
        limits = ax.dataLim.frozen()
        if predicted is not None:
            ax.plot(passes, predicted, color=style["color"], marker="_", **_PREDICTED)
        if is_log:  # A prediction may reach down many decades, and must not stretch the axis.
            ax.dataLim.y0 = max(ax.dataLim.y0, limits.y0 / 10)
    if any(predicted is not None and np.isfinite(predicted).any() for *_, predicted in lines):
        _key(ax, "predicted", **_PREDICTED)
    ax.autoscale_view()
    ax.set(xlabel="iteration", ylabel="mutual information" if metric == INFORMATION else axis_title(metric))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _with_legend(ax)


@checked
def plot_against_prior(chart: ExitChart, metric: str, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a metric such as an estimator's MSE against the a priori information of its component."""
    owners = {name: curve for curve in chart.curves for name in curve.metrics}
    require_choice("metric", metric, owners)
    ax, curve = axes_or_new(ax), owners[metric]
    values = curve.metrics[metric]
    shown = np.where(_scale_for(ax, metric, values) & (values <= 0), np.nan, values)
    ax.plot(curve.ia, shown, label=plain(label_in_words(chart.label) or curve.name), **line_style(_style_of(ax, chart)))
    ax.set(xlim=(0, 1), xlabel=f"$I_A$ of {plain(curve.name)}", ylabel=axis_title(metric))
    return _with_legend(ax)


def _draw_curve(
    ax: "Axes", curve: TransferCurve, label: str, style: dict[str, Any], band: float, is_swapped: bool = False
) -> None:
    xy = (curve(_SMOOTH), _SMOOTH) if is_swapped else (_SMOOTH, curve(_SMOOTH))
    marks: dict[str, Any] = {"markevery": 20, "gid": "second" if is_swapped else None, "clip_on": False}
    (line,) = ax.plot(*xy, label=plain(label), **marks, **style)
    if band:
        fill = ax.fill_betweenx if is_swapped else ax.fill_between
        vars(line)["band"] = fill(
            curve.ia, *curve.band(band), color=style["color"], alpha=0.15, linewidth=0, zorder=BAND_LAYER
        )
        unit = "frames" if curve.by_frame.shape[1] == 1 else "code words"
        _key(ax, f"{band:.0%} of {unit}", linewidth=8, alpha=0.2, solid_capstyle="butt")


def _make_common(line: Any, name: str) -> None:
    """Show a curve as belonging to all charts on these axes."""
    line.set(color="0.25", marker="none", label=plain(name))
    if "band" in vars(line):
        line.band.set_color("0.25")


def _staircase(forward: Array, back: Array) -> tuple[Array, Array]:
    return np.repeat([0, *back], 2)[:-1], np.repeat([0, *forward], 2)[1:]


def _scale_for(ax: "Axes", metric: str, values: Array) -> bool:
    """Make the axis logarithmic for error rates and squared errors, and tell whether it is."""
    if {"ber", "fer", "ser", "mse"} & set(metric.split("_")) and (values > 0).any():
        ax.set_yscale("log")
    return ax.get_yscale() == "log"


def _style_of(ax: "Axes", chart: ExitChart) -> int:
    """A chart keeps its colour and marker in all panels of a figure, and shares them with a sweep of its label."""
    styles: list[tuple[ExitChart, int]] = vars(ax.figure).setdefault("exit_charts", [])
    if not any(drawn is chart for drawn, _ in styles):
        styles.append((chart, place_of(ax, "receivers", label_in_words(chart.label), {index for _, index in styles})))
    return next(index for drawn, index in styles if drawn is chart)


def _key(ax: "Axes", label: str, **style: Any) -> None:
    """One grey entry in the legend for a kind of line that each chart draws in its own colour."""
    if not any(line.get_label() == label for line in ax.lines):
        ax.plot([], [], color="0.25", label=label, gid="key", **style)


def _with_legend(ax: "Axes", place: Any = "best") -> "Axes":
    handles = sorted(
        ax.get_legend_handles_labels()[0], key=lambda line: (line.get_gid() == "key", bool(line.get_gid()))
    )
    ax.legend(handles=handles, loc=place, fontsize="small" if len(handles) < 8 else "x-small", handlelength=3)
    return ax
