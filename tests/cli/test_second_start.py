"""Kernels are compiled once, and kept on disk."""

import json
import subprocess
import sys

from tests.specimens import SMALL, small_graph
from turbograph.experiments import values
from turbograph.experiments.sources import registered

# Runs commands, and prints for each the functions that numba compiled.
WATCHED = """
import json, sys
from numba.core import event
from turbograph.cli import main
from turbograph.experiments import style

style.save_figure = lambda figure, path: None  # Drawing would take most of the time.
compiled = {}
for words in json.loads(sys.argv[1]):
    with event.install_recorder("numba:compile") as seen:
        assert main(words) == 0
    compiled[words[1]] = sorted({each.data["dispatcher"].py_func.__name__ for _, each in seen.buffer})
print(json.dumps(compiled))
"""


def test_a_second_start_of_any_graph_compiles_nothing(tmp_path):
    commands = []
    for name, parameters in SMALL.items():
        settings = [f"--set={key}={values.shown(value)}" for key, value in parameters.items()]
        commands.append(["run", name, *settings, "--ebn0", "4", "--frames", "2", "--workers", "1"])
        small_graph(name).run(2)
    ended = subprocess.run(
        [sys.executable, "-c", WATCHED, json.dumps(commands)], capture_output=True, text=True, cwd=tmp_path
    )
    assert ended.returncode == 0, ended.stderr
    assert json.loads(ended.stdout.splitlines()[-1]) == {name: [] for name in registered("graph")}
