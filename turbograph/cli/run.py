"""`turbograph run`."""

import warnings
from dataclasses import asdict
from typing import Any

from turbograph.cli import options
from turbograph.errors import InputError, require_number
from turbograph.experiments import storage, style, tables
from turbograph.experiments.axes import are_numbers
from turbograph.experiments.experiment import Experiment
from turbograph.experiments.findings import findings
from turbograph.experiments.plots import plot_results
from turbograph.experiments.results import Results
from turbograph.experiments.stopping import Stop
from turbograph.experiments.sweeps import Means, conduct
from turbograph.io.text import printable

FORMAT = 1
MAT = "results.mat"


def run(
    graph: options.GraphName,
    /,
    *,
    ebn0: options.Ebn0 = None,
    esn0: options.Esn0 = None,
    settings: options.Settings = None,
    vary: options.Words = None,
    axis: str | None = None,
    frames: int | None = None,
    errors: int | None = None,
    precision: float | None = None,
    seconds: float | None = None,
    floor: float | None = None,
    metric: str | None = None,
    target: float | None = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    batch: int | None = None,
    out: options.Out = None,
    mat: bool = False,
    profile: bool = False,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Sweep a graph over Eb/N0 or other parameters, and save a table and a plot.

    A point ends at the first of --frames, --errors, --precision and --seconds that it reaches; with none of them,
    the graph's own rule holds. The same command with the same --out resumes where it stopped.

    Args:
        vary: KEY=A,B,C or KEY=start:stop:step, for a parameter to sweep on the same frames. It may be repeated.
            Values that hold commas are separated by semicolons, as in "code=7,5;13,15".
        axis: The parameter along which curves run. Unless given, an SNR, or else the last number that is varied.
        frames: End a point at this many frames.
        errors: End a point at this many frames with errors.
        precision: End a point when the half-width of its 95% confidence interval is this fraction of its value.
        seconds: End a point after this time.
        floor: Once the metric is below this, skip the rest of the curve.
        metric: The metric to print, plot and stop on: ber, or else the graph's first.
        target: Give the Eb/N0, or the value on another axis, at which the metric crosses this, with its interval.
        batch: Frames that a graph runs at once. No result depends on it.
        mat: Write results.mat too, for MATLAB.
        profile: Print the time in each block.
    """
    means = Means(workers, cluster, batch, progress=not quiet)
    stop: dict[str, Any] = asdict(Stop(frames, errors, precision, seconds, floor, metric))
    with options.stdout_reserved():
        experiment = options.experiment_from(graph, settings, ebn0, esn0, vary)
        experiment = experiment.changed(seed=seed, axis=axis, **stop)
        if target is not None:
            _require_curve(target, experiment)
        with options.output_folder(out, experiment.recipe.name) as folder:
            results = conduct(experiment, folder, means)
    ax = plot_results(results, ax=style.new_axes()[0])
    ax.set_title(style.plain(results.graph))
    style.save_figure(ax, folder / storage.PLOT)
    if mat:
        results.export(folder / MAT)

    if json:
        for finding in findings(results):
            warnings.warn(finding, stacklevel=1)
        options.print_json(_document(results, target))
        return
    print(results, end="\n\n")
    for finding in findings(results):
        print(printable(finding), end="\n\n")
    if target is not None:
        print(tables.of_requirements(results, target).text(), end="\n\n")
    if profile:
        print(tables.of_profile(results).text(), end="\n\n")
    print(f"Simulated {tables.counted(sum(point.frames for point in results.points))} in {results.seconds:.1f} s")
    options.print_saved(folder, [storage.RESULTS, storage.TABLE, storage.PLOT, *[MAT] * mat])


def _require_curve(target: float, experiment: Experiment) -> None:
    if require_number("--target", target) <= 0:
        raise InputError(f"--target must be above 0, got {target:g}")
    if experiment.main_axis is None or not are_numbers(experiment.axes[experiment.main_axis]):
        raise InputError("--target needs a curve along a number: give several values to --ebn0, or --vary a number")


def _document(results: Results, target: float | None) -> dict[str, Any]:
    about = {name: getattr(results, name) for name in ("graph", "version", "seed", "stop", "seconds", "profile")}
    about["axis"] = results._main_axis
    points = [{name: getattr(p, name) for name in ("variant", "parameters", "frames", "ended")} for p in results.points]
    document = {"format": FORMAT, **about, "folder": str(results.folder), "points": points}
    if target is not None:
        needed = [{"curve": curve.label, **curve.required(target)._asdict()} for curve in results.curves()]
        document["required"] = [{"target": target, **entry} for entry in needed]
    return document | {"warnings": findings(results), "rows": results.rows()}
