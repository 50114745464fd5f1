"""A first start, with an empty kernel cache, against a second: `python -m benchmarks.first_start [GRAPH ...]`.

It needs the wall clock, and so an idle machine. The CPU time is that of all processes together, except on Windows.
"""

import os
import subprocess
import sys
import tempfile
import time

from turbograph.engine.compiling import LIMIT_VARIABLE, local_cores

ROUNDS = 3
IN_PYTHON = "from importlib.metadata import entry_points; entry_points(group='turbograph.graphs')[{!r}].load()().run(1)"


def timed(words: list[str], folder: str, processes: str) -> tuple[float, float]:
    """Wall and CPU seconds of Python with these arguments, and with its kernels and results in `folder`."""
    variables = os.environ | {"NUMBA_CACHE_DIR": folder, LIMIT_VARIABLE: processes}
    cpu, start = sum(os.times()[2:4]), time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, env=variables, check=True, capture_output=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - cpu


def starts(words: list[str], processes: str) -> list[tuple[float, float]]:
    with tempfile.TemporaryDirectory() as folder:
        return [timed(words, folder, processes) for _ in range(2)]


def main() -> None:
    print(f"Seconds, best of {ROUNDS}, {local_cores()} cores")
    print(f"{'':52}{'first':>8}{'second':>8}{'ratio':>8}{'first, CPU':>12}{'second, CPU':>13}")
    for graph in sys.argv[1:] or ["turbo-equalizer"]:
        cases = {
            f"turbograph run {graph}": (["-m", "turbograph", "run", graph], ""),
            "one frame through Graph.run": (["-c", IN_PYTHON.format(graph)], ""),
            "the same, compiled on one core": (["-c", IN_PYTHON.format(graph)], "1"),
        }
        rounds = [[starts(*case) for case in cases.values()] for _ in range(ROUNDS)]
        for index, name in enumerate(cases):
            (first, first_cpu), (second, second_cpu) = (min(each[index][i] for each in rounds) for i in (0, 1))
            print(f"{name:52}{first:8.1f}{second:8.1f}{first / second:8.2f}{first_cpu:12.1f}{second_cpu:13.1f}")


if __name__ == "__main__":
    main()
