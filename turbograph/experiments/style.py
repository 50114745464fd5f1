"""How all plots look: fit for a paper's column, and legible in grey.

matplotlib is slow to import, so each function imports what it needs.
"""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from turbograph.errors import unknown
from turbograph.io.text import PathLike, printable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")
PANEL_INCHES = (5.6, 4.2)
BAND_LAYER = -1  # The z-order of all that is translucent. An EPS file holds what is below 0 as an image.

# Okabe and Ito's colours and then Tol's, which colour-blind readers can tell apart. In grey, the markers do it.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#882255", "#999933", "#332288", "#888888", "#44aa99"),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*", "h")
# Colour and marker name the receiver. Dashes mark its earlier iterations, and dots a closed form.
DASHES = ("-", "--", "-.", (0, (9, 2)), (0, (5, 1, 1, 1, 1, 1)), (0, (2.5, 3.5)))
CLOSED_FORM_DASHES = ((0, (1, 1.2)), (0, (1, 1, 1, 4)), (0, (1, 5)))
KEY_COLOUR = "0.25"  # Of a legend's entry for a kind of line that each receiver draws in its own colour.


def new_axes(rows: int = 1, columns: int = 1) -> list["Axes"]:
    """The panels of a new figure, row by row. It needs no display, and pyplot does not know of it."""
    from turbograph.experiments.printable import PrintableFigure

    figure = PrintableFigure(figsize=(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows), layout="constrained")
    return [styled(ax) for ax in figure.subplots(rows, columns, squeeze=False).flat]


def axes_or_new(ax: "Axes | None") -> "Axes":
    """`ax`, or else the axes of a new pyplot figure, which a notebook shows and `pyplot.show` opens."""
    if ax is None:
        from matplotlib import pyplot

        from turbograph.experiments.printable import PrintableFigure

        ax = pyplot.subplots(figsize=PANEL_INCHES, layout="constrained", FigureClass=PrintableFigure)[1]
    return styled(ax)


def styled(ax: "Axes") -> "Axes":
    ax.grid(which="major", color="0.82", linewidth=0.6)
    ax.grid(which="minor", color="0.93", linewidth=0.4)
    ax.tick_params(which="both", direction="in")
    ax.set_axisbelow(True)
    return ax


def line_style(index: int, dash: int = 0) -> dict[str, Any]:
    """The arguments of `plot` for the curve number `index`."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[dash % len(DASHES)],
        "linewidth": 1.2,
        "markersize": 5,
        "markerfacecolor": "white",
    }


def place_of(ax: "Axes", kind: str, name: Any, taken: Collection[int] = ()) -> int:
    """A number for `name` among the things of its `kind`, the same in all panels of the figure, and not `taken`."""
    names: list[Any] = vars(ax.figure.figure).setdefault(f"turbograph_{kind}", [])
    for place, other in enumerate(names):
        if other == name and place not in taken:
            return place
    names.append(name)
    return len(names) - 1


def draw_interval(ax: "Axes", x: Any, value: Any, low: Any, high: Any, style: dict[str, Any]) -> None:
    """Confidence intervals as a light band, and as a bar at a point that has no neighbour. NaN leaves a point out."""
    is_shown, limits = ~np.isnan(value), ax.dataLim.frozen()
    colour, alpha = style["color"], 0.12 if style["linestyle"] == "-" else 0.05  # Many bands may overlap.
    beside = np.pad(is_shown & (style["linestyle"] != "none"), 1)
    is_lone = is_shown & ~beside[:-2] & ~beside[2:]
    if (is_shown & ~is_lone).any():
        ax.fill_between(x, low, high, is_shown & ~is_lone, color=colour, alpha=alpha, linewidth=0, zorder=BAND_LAYER)
    if is_lone.any():
        ax.vlines(x[is_lone], low[is_lone], high[is_lone], color=colour, linewidth=0.7)
    if ax.get_yscale() == "log" and is_shown.any():  # An interval from very few errors reaches down many decades.
        ax.dataLim.y0 = max(ax.dataLim.y0, limits.y0 / 3)


def plain(text: str) -> str:
    """`text` as a label that matplotlib shows as it is: `$` starts no formula, and a leading `_` hides nothing."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def require_format(path: PathLike) -> None:
    """Refuse a file name that is not a picture's."""
    if Path(path).suffix.lower() not in FORMATS:
        raise unknown("format for a plot", Path(path).suffix, FORMATS)


def save_figure(of: "Axes | Figure", path: PathLike) -> None:
    """Write a figure, or that of some axes, to a .png, .svg or .pdf file."""
    import matplotlib

    from turbograph.experiments.printable import TRUE_TYPE

    require_format(path)
    figure: Any = of.figure
    with replacing(path) as partial, matplotlib.rc_context(TRUE_TYPE):
        figure.savefig(partial, format=Path(path).suffix[1:].lower(), dpi=150)
