"""Monte Carlo sweeps of any graph."""

import dataclasses
import importlib
import math
import re
import time
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import turbograph
from turbograph.engine.arguments import require_type
from turbograph.engine.block import MAX_BATCH
from turbograph.engine.compiling import limited, local_cores
from turbograph.engine.execution import require_batch
from turbograph.engine.graph import Graph
from turbograph.errors import InputError, require_choice, require_count, unknown
from turbograph.experiments import resuming, sources, storage
from turbograph.experiments.axes import are_numbers, is_snr
from turbograph.experiments.cluster import Cluster
from turbograph.experiments.dependencies import Ledger
from turbograph.experiments.dispatch import Dispatcher, Walk
from turbograph.experiments.experiment import Axis, Experiment, GraphLike, Setting
from turbograph.experiments.experiment_file import find_experiment
from turbograph.experiments.findings import findings
from turbograph.experiments.progress import Progress
from turbograph.experiments.results import Point, Results
from turbograph.experiments.simulator import Simulator
from turbograph.experiments.workers import MAX_WORKERS, Workers, local_workers
from turbograph.io.text import PathLike

SAVE_SECONDS = 1.0
SAVE_SHARE = 0.05  # Of the time, at most, however large the file.


def sweep(
    graph: GraphLike,
    ebn0_db: Axis | None = None,
    *,
    esn0_db: Axis | None = None,
    parameters: Mapping[str, Any] | None = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    axis: str | None = None,
    frames: int | None = None,
    errors: int | None = None,
    precision: float | None = None,
    seconds: float | None = None,
    floor: float | None = None,
    metric: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    cluster: Any = None,
    batch: int | None = None,
    progress: bool = False,
) -> Results:
    """Measure a graph at each Eb/N0, for each variant and each combination of `vary`, all on the same frames.

    A point ends at the first of `frames`, `errors`, `precision` and `seconds` that it reaches; with none
    given, the graph's own rule holds. Only `seconds` makes the results depend on workers or batch.
    A loop whose last iteration is far worse than an earlier one gives a warning.

    Args:
        graph: A function that returns a graph, a registered name, "file.py:function" or an experiment's .toml.
        ebn0_db: A number, several, or text such as "0:8:2", for the function's parameter of that name.
        esn0_db: The same for Es/N0, in place of Eb/N0.
        parameters: Fixed values for the function's other parameters.
        vary: Lists of values for them, or text such as "1:9:2".
        variants: Labels, each with the parameters that set it apart.
        axis: The parameter along which curves run. Unless given, an SNR, or else the last number that is varied.
        frames: The most frames at a point.
        errors: Frames with errors at the last iteration.
        precision: Half the width of the 95% interval, over the value.
        seconds: Time at a point.
        floor: Once the metric is below it, the rest of the curve is skipped.
        metric: The one that these rules look at: "ber", or else the graph's first.
        seed: The seed of all random numbers; 0 unless given.
        out: A folder to save to as frames come in, and to go on from.
        workers: Processes on this machine; one for each core unless given.
        cluster: The address of a dask scheduler, or a dask client or cluster, to run on instead.
        batch: Frames that a graph runs at once; the engine's choice unless given.
        progress: Whether to report on standard error.
    """
    require_type("out", out, PathLike | None)
    require_type("progress", progress, bool)
    stop = {"frames": frames, "errors": errors, "precision": precision, "seconds": seconds, "floor": floor}
    experiment = find_experiment(graph).changed(
        ebn0_db, parameters, vary, variants, seed, esn0_db, axis, metric=metric, **stop
    )
    results = conduct(experiment, None if out is None else Path(out), Means(workers, cluster, batch, progress))
    for finding in findings(results):
        warnings.warn(finding, stacklevel=2)
    return results


@dataclass(frozen=True)
class Means:
    """How a sweep is run. None of it changes the results."""

    workers: int | None = None
    cluster: Any = None
    batch: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_count("workers", self.workers, limit=MAX_WORKERS)
            if self.cluster is not None:
                raise InputError("a cluster brings its own workers: give either workers or cluster")
        if self.batch is not None:
            require_count("batch", self.batch, limit=MAX_BATCH)

    def hire(self, simulator: Simulator) -> Workers:
        if self.cluster is not None:
            return Cluster(simulator, self.cluster)
        return local_workers(simulator, self.workers or local_cores())


def conduct(experiment: Experiment, folder: Path | None, means: Means) -> Results:
    """Run what `folder` lacks of `experiment`, and save it there."""
    settings = experiment.settings()
    simulator = Simulator(experiment.recipe, [setting.arguments for setting in settings], experiment.seed)
    with ExitStack() as stack:
        stack.enter_context(limited(means.workers))
        ledger = stack.enter_context(closing(Ledger(simulator)))
        results = _planned(experiment, settings, ledger)
        if folder is not None:
            stack.enter_context(storage.claimed(folder))
            resuming.resume(results, folder, ledger)
            results.folder = folder
        progress = stack.enter_context(closing(Progress(results, experiment.stop, means.progress)))
        if saved := sum(point.frames for point in results.points):
            progress.say(f"Resuming from the {saved} frames in {folder}")
        progress.say(f"Preparing {results.graph}")
        # One thread for BLAS, here and in each worker: more would fight over the cores, and change the rounding.
        stack.enter_context(threadpool_limits(1))
        curve_length = len(experiment.axes.get(experiment.level or "", [None]))
        compiled = [
            _batch_for(simulator, first, means.batch, experiment.stop.most_frames)
            for first in range(0, len(settings), curve_length)
        ]
        batches = [compiled[index // curve_length] for index in range(len(settings))]
        importlib.import_module("scipy.special")  # For the intervals. Its import is start-up, not simulation.
        dispatcher = Dispatcher(results, experiment.stop, batches, _walks(experiment))
        _work(dispatcher, stack.enter_context(closing(means.hire(simulator))), progress)
    if results.metrics:  # Only the frames show which users have a metric of their own.
        require_choice("metric", results._main_metric, results.metrics)
    return results


def _walks(experiment: Experiment) -> list[Walk]:
    """Each curve, along a rising SNR, or else along its axis in the direction in which the values were given."""
    axes, axis = experiment.axes, experiment.main_axis
    if axis is None or not are_numbers(axes[axis]):
        return []
    order = np.argsort(axes[axis])[:: 1 if is_snr(axis) or axes[axis][0] < axes[axis][-1] else -1]
    shape = (len(experiment.variants) or 1, *map(len, axes.values()))
    grid = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), 1 + list(axes).index(axis), -1)
    return [Walk(curve, is_snr(axis)) for curve in grid[..., order].reshape(-1, len(order)).tolist()]


def _batch_for(simulator: Simulator, point: int, chosen: int | None, frames: int) -> int:
    """The user's batch or else the engine's. Either way, the point's kernels are compiled."""
    usual = simulator.batch_size(point)
    if chosen:
        require_batch(simulator.graph(point)._schedule, min(chosen, frames))
    return chosen or usual


def _planned(experiment: Experiment, settings: list[Setting], ledger: Ledger) -> Results:
    """Results without frames. It builds every graph, so that a bad value is refused before any work."""
    recipe = experiment.recipe
    points, metrics = [], dict[str, None]()
    for index, setting in enumerate(settings):
        graph, fingerprint = ledger.built(index)
        points.append(_point(experiment, setting, graph, fingerprint))
        metrics |= dict.fromkeys(name for name, recording in graph._recordings.items() if recording.is_metric)
    metric = experiment.stop.metric
    if metric is not None and not {str(metric), re.sub(r"_user\d+$", "", str(metric))} & metrics.keys():
        raise unknown("metric", metric, metrics)
    if len({resuming.key_of(point) for point in points}) < len(points):
        raise InputError("two points of the sweep have the same parameters: give each value once, or label variants")
    module = getattr(recipe.function, "__module__", "")
    return Results(
        graph=recipe.name,
        seed=experiment.seed,
        axes=list(experiment.axes),
        stop=dataclasses.asdict(experiment.stop) | ({"axis": experiment.main_axis} if experiment.axis else {}),
        points=points,
        version=turbograph.__version__,
        _source=module.rpartition("_")[2] if sources.is_user_file(module) else "",
        _depends=ledger.found,
    )


def _point(experiment: Experiment, setting: Setting, graph: Graph, fingerprint: str) -> Point:
    recipe = experiment.recipe
    if not any(recording.is_metric for recording in graph._recordings.values()):
        raise InputError(f"{recipe.name} measures nothing: add graph.measure(ErrorRate()(bits, decided))")
    for name in graph._schedule.inputs:
        raise InputError(f"{recipe.name} takes the input {name!r}, but a sweep gives none")
    theory = {label: (metric, float(value)) for label, (metric, value) in graph.theory.items() if math.isfinite(value)}
    return Point(setting.variant, experiment.stated(setting), fingerprint, theory)


def _work(dispatcher: Dispatcher, workers: Workers, progress: Progress) -> None:
    results = dispatcher.results
    progress.start()
    start, before, next_save = time.perf_counter(), results.seconds, 0.0

    def save() -> float:
        """Returns the time for the next one."""
        now = time.perf_counter()
        results.seconds = before + now - start
        if results.folder and results.metrics:
            storage.save(results, results.folder)
        return now + max(SAVE_SECONDS, (time.perf_counter() - now) / SAVE_SHARE)

    try:
        for _ in dispatcher.run(workers):
            if time.perf_counter() >= next_save and results.metrics:
                next_save = save()
            if progress.is_due():
                progress.update(dispatcher.seconds_left(workers.count))
    except BaseException:
        with suppress(InputError):  # The cause may be a full disk, and is the one to report.
            save()
        raise
    save()
    progress.update(None)
    if results.folder:
        results.export(results.folder / storage.TABLE)
