"""How a sweep scales with local workers: `python -m benchmarks.workers`, on an idle machine.

Unlike the other benchmarks it needs the wall clock. The CPU time, of all processes together, shows
what the workers cost even where other programs take some of the cores.
"""

import os
import tempfile
import time

from turbograph.engine.compiling import local_cores
from turbograph.experiments import sweep
from turbograph.graphs.turbo_equalizer import turbo_equalizer

EBN0_DB, FRAMES, ROUNDS = (4, 6), 480, 3


def timed(workers: int | None) -> tuple[float, float]:
    """Wall and CPU seconds of a sweep with its saving, or of the bare graph if `workers` is None."""
    cpu, start = sum(os.times()[:4]), time.perf_counter()
    if workers is None:
        for ebn0_db in EBN0_DB:
            turbo_equalizer(ebn0_db).run(FRAMES)
    else:
        with tempfile.TemporaryDirectory() as folder:
            sweep(turbo_equalizer, EBN0_DB, frames=FRAMES, workers=workers, out=folder)
    return time.perf_counter() - start, sum(os.times()[:4]) - cpu


def main() -> None:
    sweep(turbo_equalizer, EBN0_DB, frames=1, workers=1)  # Compiles.
    counts = [None, *sorted({1, 2, local_cores()})]
    rounds = [[timed(count) for count in counts] for _ in range(ROUNDS)]
    best = {count: [min(each[i][kind] for each in rounds) for kind in (0, 1)] for i, count in enumerate(counts)}
    print(f"turbo-equalizer, {len(EBN0_DB) * FRAMES} frames, best of {ROUNDS}, {local_cores()} cores")
    print(f"{'workers':>10}{'frames/s':>10}{'speed-up':>10}{'CPU time':>10}")
    for count, (wall, cpu) in best.items():
        rate = len(EBN0_DB) * FRAMES / wall
        print(f"{count or 'bare graph':>10}{rate:10.0f}{best[1][0] / wall:10.2f}{cpu / best[1][1]:10.2f}")


if __name__ == "__main__":
    main()
