"""`turbograph plot`."""

from pathlib import Path

from turbograph.cli import options
from turbograph.errors import InputError, blaming
from turbograph.experiments import load_results, plot_references, plot_results, style, values
from turbograph.experiments.axes import label_of
from turbograph.experiments.labels import label_in_words
from turbograph.experiments.results import Results


def plot(
    *folders: Path,
    metric: str | None = None,
    iterations: str | None = None,
    axis: str | None = None,
    label: list[str] | None = None,
    reference: list[Path] | None = None,
    title: str = "",
    out: Path | None = None,
) -> None:
    """Overlay the results of runs in one plot.

    Args:
        folders: The folders of the runs. A .csv file among them is a reference.
        metric: The metric to plot; unless given, ber or else the first one.
        iterations: The iterations to plot, such as 1,4. Unless given, one curve shows all, and several their last.
        axis: The parameter along x, or "iteration".
        label: A legend entry, once for each folder; unless given, the parameters that differ.
        reference: A CSV file with curves from elsewhere, in columns such as ebn0_db,ber. It may repeat.
        title: The title of the plot.
        out: A .png, .svg or .pdf file; plot.png in a fresh folder in results/ unless given.
    """
    is_table = {path: path.suffix.lower() in (".csv", ".tsv") and not path.is_dir() for path in folders}
    tables = [*(reference or []), *(path for path in folders if is_table[path])]
    folders = tuple(path for path in folders if not is_table[path])
    if not folders:
        raise InputError("name the folder of at least one run, as in: turbograph plot results/*")
    if label and len(label) != len(folders):
        raise InputError(f"give --label once for each of the {len(folders)} folders, not {len(label)} times")
    style.require_format(out or "plot.png")
    chosen = [values.parse("--iterations", item, int) for item in values.expand("--iterations", iterations or "")]
    runs = [load_results(folder) for folder in folders]
    metric, axis = metric or runs[0]._main_metric, axis or next(filter(None, (run._main_axis for run in runs)), None)
    (ax,) = style.new_axes()
    for folder, run, name in zip(folders, runs, label or _labels(runs, folders), strict=True):
        with blaming(str(folder)):
            plot_results(run, metric, ax=ax, iterations=chosen, axis=axis, label=name)
    swept = runs[0].axes if runs[0]._iterations(metric) == 1 else ()
    for table in tables:
        plot_references(table, ax, metric, axis or (swept[-1] if swept else "iteration"))
    ax.set_title(style.plain(title))
    with options.output_folder(out and out.parent, "plot") as folder:
        style.save_figure(ax, path := out or folder / "plot.png")
    options.print_saved(path)


def _labels(runs: list[Results], folders: tuple[Path, ...]) -> list[str]:
    """The graphs' names or the parameters that differ, or else the folders' names."""
    if len(runs) == 1:
        return [""]
    swept = {axis for run in runs for axis in run.axes}
    fixed = [{k: v for k, v in run.points[0].parameters.items() if k not in swept} for run in runs]
    if len({run.graph for run in runs}) > 1:
        labels = [run.graph for run in runs]
    else:
        differing = [name for name in fixed[0] if any(own.get(name) != fixed[0][name] for own in fixed)]
        labels = [label_in_words(", ".join(label_of(name, own.get(name)) for name in differing)) for own in fixed]
    return labels if len(set(labels)) == len(labels) else [str(folder) for folder in folders]
