"""Users' scripts, on workers that are started in each way."""

import multiprocessing
import os
import subprocess
import sys
import types
from multiprocessing import connection

import numpy as np
import pytest

from tests.experiments.links import bpsk
from turbograph import InputError
from turbograph.experiments import pickling, sweep, workers

SCRIPT = """
import functools, time
from typing import TYPE_CHECKING, NamedTuple
import numpy as np
from turbograph import Block, Graph, Tally
from turbograph.experiments import sweep, workers

if TYPE_CHECKING:
    import turbograph as tg
    from absent import Number

print("started")

@functools.cache
def unit() -> Number:
    return 1.0

def power(noise):
    return (noise**2).sum(axis=1)

class Measures(NamedTuple):
    mse: tg.Tally

class Noise(Block):
    pause: Number

    def compute(self, rng: tg.Random) -> Measures:
        time.sleep(self.pause * len(rng.frames))
        noise = rng.draw(lambda generator: generator.standard_normal(50))
        return Measures(Tally(unit() * power(noise), np.full(len(noise), 50)))

def link(pause: Number = 0.0) -> tg.Graph:
    graph = Graph()
    graph.measure(graph.source(Noise(pause)))
    return graph

def agrees(frames=40, **means):
    return sweep(link, frames=frames, batch=4, **means).rows() == sweep(link, frames=frames, workers=1).rows()
"""
PARALLEL = """
import numba

@numba.njit(parallel=True)
def count_threads(counts):
    for frame in numba.prange(len(counts)):
        counts[frame] = numba.get_num_threads()

def power(noise):
    count_threads(counts := np.empty(len(noise)))
    return (noise**2).sum(axis=1) * counts

try:
    threads = numba.get_num_threads()
except ValueError:
    raise SystemExit("no such layer")
assert agrees(workers=2)
assert abs(sweep(link, frames=40, workers=1).rows()[0]["value"] - 1) < 0.2  # So it had one thread.
assert numba.get_num_threads() == threads
"""
HELPER = """
import threading
import numpy as np

GAIN, DRAWN, LOCK, ABSENT = 1.0, np.random.default_rng().random((2, 3)).T, threading.Lock(), object()

class Settings:
    offset = 0.0

def shape(noise):
    return noise

def power(noise, extra=ABSENT):
    assert extra is ABSENT
    return GAIN * (shape(noise) ** 2).sum(axis=1) + DRAWN.sum() + Settings.offset
"""
SPAWNED = """
import helper
from helper import power

workers.START_METHOD = "spawn"
helper.GAIN, helper.Settings.offset, helper.shape = 2.0, 3.0, lambda noise: noise + 1
assert agrees(workers=2)
"""
INTERRUPTED = """
import os, signal

def interrupted(pool, started=workers.Pool._started):
    worker = started(pool)
    for _ in range(20):  # All through its start.
        os.kill(worker.process.pid, signal.SIGINT)
        time.sleep(0.02)
    return worker

if os.name == "posix":
    workers.Pool._started = interrupted
"""
ADAPTIVE = """
from distributed import LocalCluster

local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://", "silence_logs": 50}
with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **local) as cluster:
    adaptive = cluster.adapt(minimum=0, maximum=3, interval="100ms")
    (point,) = sweep(link, parameters={"pause": 0.05}, frames=500, batch=4, cluster=cluster).points
    assert max(change.get("n", 0) for _, change in adaptive.log) == 3  # A slow first task alone can bring a second.
assert point.estimate("mse") == sweep(link, frames=500, workers=1).points[0].estimate("mse")
"""


@pytest.fixture
def run(tmp_path):
    """Runs the script with more lines at its end. It has no `__main__` guard, and must start only once."""

    def run(ending, **environment):
        header = "from __future__ import annotations" if sys.version_info < (3, 14) else ""
        (tmp_path / "script.py").write_text(header + SCRIPT + ending)
        options = {"cwd": tmp_path, "env": os.environ | environment, "capture_output": True, "text": True}
        ended = subprocess.run([sys.executable, "script.py"], timeout=300, **options)
        if "no such layer" in ended.stderr:
            pytest.skip("numba lacks this threading layer here")
        assert not ended.stderr, ended.stderr
        assert (ended.returncode, ended.stdout) == (0, "started\n")

    return run


def test_spawned_workers_need_no_guard_ignore_ctrl_c_and_see_what_the_script_has_set(run, tmp_path):
    (tmp_path / "helper.py").write_text(HELPER)
    run(INTERRUPTED + SPAWNED)


def test_a_variable_too_large_to_send_must_be_what_an_import_gives(monkeypatch):
    monkeypatch.setattr(pickling, "MAX_VARIABLE_BYTES", 1000)
    module = types.ModuleType("site")
    module.__file__, module.TAPS = "site.py", np.ones(200)
    sent = pickling.variables_of(module)
    pickling.restore(module, sent)
    module.TAPS[-1] = 2
    with pytest.raises(InputError, match=r"TAPS in site\.py .* too large to send"):
        pickling.restore(module, sent)


def test_a_worker_of_the_users_own_pool_starts_none(monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert sweep(bpsk, frames=4).complete
    with pytest.raises(InputError, match="cannot start 2 workers of its own"):
        sweep(bpsk, frames=4, workers=2)


@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_a_parallel_kernel_runs_on_one_thread_of_each_worker(run, layer):
    run(PARALLEL, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2")


def test_an_adaptive_cluster_grows(run):
    pytest.importorskip("distributed")
    run(ADAPTIVE)


def test_more_workers_than_one_wait_can_take(monkeypatch):
    def wait(pipes, timeout, real=connection.wait):
        assert len(pipes) <= 2
        return real(pipes, timeout)

    monkeypatch.setattr(workers, "MOST_HANDLES", 2)
    monkeypatch.setattr(connection, "wait", wait)
    rows = [sweep(bpsk, "1:5:1", frames=40, batch=4, workers=count).rows() for count in (1, 5)]
    assert rows[0] == rows[1]
