"""Runs the benches of an analysis on the workers that sweeps use."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from threadpoolctl import threadpool_limits

from turbograph.convergence.settings import Settings
from turbograph.engine.compiling import limited, local_cores
from turbograph.engine.graph import Graph
from turbograph.engine.messages import Tally
from turbograph.experiments import workers
from turbograph.experiments.recipes import Recipe
from turbograph.experiments.simulator import Simulator, Task

LARGEST_BATCH = 1024


def tallies_of(benches: Sequence[Graph], frames: int, settings: Settings) -> Iterator[tuple[int, dict[str, Tally]]]:
    """The number of a bench with the metrics of its next batch. The batches are the same for any workers."""
    points = range(len(benches))
    simulator = Simulator(
        Recipe("graph", lambda _bench: benches[_bench]), [{"_bench": p} for p in points], settings.seed
    )
    # A process that is not forked takes longer to start than most charts take.
    count = settings.workers or (local_cores() if workers.forks_safely() else 1)
    with threadpool_limits(1):
        with limited(settings.workers):
            batches = [min(simulator.batch_size(point), LARGEST_BATCH) for point in points]
        tasks = (
            Task(point, first, min(batch, frames - first), batch)
            for point, batch in enumerate(batches)
            for first in range(0, frames, batch)
        )
        with closing(workers.local_workers(simulator, min(count, sum(-(-frames // b) for b in batches)))) as hired:
            for task, outcome in hired.in_order(tasks):
                yield task.point, outcome.tallies
