"""The layout that the papers' figures share: panels of a column's width, above one legend."""

from typing import TYPE_CHECKING, Any

from turbograph.experiments import Results, Study, plot_results

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANEL_INCHES = (4.2, 3.3)
LEGEND_ROW_INCHES = 0.19
APPROXIMATE = "approximation of COST 259"


def curves(results: Results, ax: "Axes", names: Any, metric: str | None = None, **options: Any) -> None:
    """Draw some of the variants, in this order."""
    for name in names:
        plot_results(results, metric, ax=ax, where={"variant": name}, **options)


def finish(study: Study, legend_columns: int = 2) -> None:
    """Size the panels, and gather their legends below them, where no curve is hidden."""
    figure, entries = study.figure, dict[str, Any]()
    assert figure is not None
    for ax in figure.axes:
        ax.title.set_fontsize("medium")
        if legend := ax.get_legend():
            labels = [text.get_text() for text in legend.get_texts()]
            entries = entries | dict(zip(labels, legend.legend_handles, strict=True)) | entries
            legend.remove()
    labels = sorted(entries, key=lambda label: entries[label].get_color() == "0.25")  # The grey keys come last.
    options: dict[str, Any] = {"fontsize": "small", "frameon": False, "handlelength": 3, "columnspacing": 1.2}
    figure.legend(
        [entries[name] for name in labels], labels, loc="outside lower center", ncols=legend_columns, **options
    )
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    below = LEGEND_ROW_INCHES * -(-len(labels) // legend_columns)
    figure.set_size_inches(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows + below)
