"""`turbograph run`."""

from dataclasses import asdict
from typing import Any

from turbograph.cli import options
from turbograph.errors import SIGN_HINT, InputError, require_number
from turbograph.experiments import storage, style, tables
from turbograph.experiments.plots import plot_results
from turbograph.experiments.results import Results
from turbograph.experiments.stopping import Stop
from turbograph.experiments.sweeps import Means, conduct

MAT = "results.mat"
GUESSING = 0.35  # A decoder that takes negated LLRs has a BER from about 0.4 up.


def run(
    graph: options.GraphName,
    /,
    *,
    ebn0: options.Ebn0 = None,
    settings: options.Settings = None,
    vary: options.Words = None,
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
    the graph's own rule holds. The same command with the same --out goes on where it stopped.

    Args:
        vary: KEY=A,B,C or KEY=start:stop:step, for a parameter to sweep on the same frames. It may be repeated.
        frames: End a point at this many frames.
        errors: End a point at this many frames with errors.
        precision: End a point when half its 95% interval is this fraction of its value.
        seconds: End a point after this time.
        floor: Once the metric is below this, skip the curve's higher Eb/N0.
        metric: The one to watch, print and plot: ber, or else the graph's first.
        target: Give the Eb/N0 that the metric needs to fall to this, with its interval.
        batch: Frames that a graph runs at once. No result depends on it.
        mat: Write results.mat too, for MATLAB.
        profile: Print the time in each block.
    """
    means = Means(workers, cluster, batch, progress=not quiet)
    stop: dict[str, Any] = asdict(Stop(frames, errors, precision, seconds, floor, metric))
    with options.stdout_reserved():
        experiment = options.experiment_from(graph, settings, ebn0, vary)
        experiment = experiment.changed(seed=seed, **stop)
        if target is not None:
            _require_curve(target, experiment.axes)
        with options.output_folder(out, experiment.recipe.name) as folder:
            results = conduct(experiment, folder, means)
    ax = plot_results(results, ax=style.new_axes()[0])
    ax.set_title(style.plain(results.graph))
    style.save_figure(ax, folder / storage.PLOT)
    if mat:
        results.export(folder / MAT)

    if json:
        options.print_json(_document(results, target))
        return
    print(results, end="\n\n")
    if suspicion := _suspicion(results):
        print(suspicion, end="\n\n")
    if target is not None:
        print(tables.of_requirements(results, target).text(), end="\n\n")
    if profile:
        print(tables.of_profile(results).text(), end="\n\n")
    print(f"Simulated {tables.counted(sum(point.frames for point in results.points))} in {results.seconds:.1f} s")
    options.print_saved(folder, [storage.RESULTS, storage.TABLE, storage.PLOT, *[MAT] * mat])


def _suspicion(results: Results) -> str | None:
    """Words for a BER that no sound receiver has, beyond chance."""
    ends = [(p.estimate("ber", 1), p.estimate("ber")) for p in results.points if "ber" in p._sums and p.frames]
    if ends and all(last.low > GUESSING for _, last in ends):
        return f"The receiver does little better than guess, or worse. Is the SNR far too low? {SIGN_HINT}"
    if any(last.low > 1.5 * first.high for first, last in ends):
        return f"The BER rises with the iterations: `turbograph exit` checks each half of the loop. {SIGN_HINT}"
    return None


def _require_curve(target: float, axes: dict[str, tuple[Any, ...]]) -> None:
    if require_number("--target", target) <= 0:
        raise InputError(f"--target must be above 0, got {target:g}")
    if not any(len(axis) > 1 and all(isinstance(value, int | float) for value in axis) for axis in axes.values()):
        raise InputError("--target needs a curve: give several values to --ebn0, or --vary a number")


def _document(results: Results, target: float | None) -> dict[str, Any]:
    about = {name: getattr(results, name) for name in ("graph", "version", "seed", "stop", "seconds", "profile")}
    points = [{name: getattr(p, name) for name in ("variant", "parameters", "frames", "ended")} for p in results.points]
    document = {"format": storage.FORMAT, **about, "folder": str(results.folder), "points": points}
    if target is not None:
        needed = [{"curve": curve.label, **curve.required(target)._asdict()} for curve in results.curves()]
        document["required"] = [{"target": target, **entry} for entry in needed]
    return document | {"rows": results.rows()}
