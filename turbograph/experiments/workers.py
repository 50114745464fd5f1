"""Where tasks run: in this process, or in a pool of processes on this machine."""

import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import types
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from multiprocessing import connection, resource_tracker
from typing import Any

from threadpoolctl import threadpool_limits

from turbograph.errors import InputError, add_context
from turbograph.experiments import shipping
from turbograph.experiments.simulator import Outcome, Simulator, Task

MAX_WORKERS = 1024
MAX_DEATHS = 3  # Over one task.
BACKLOG = 8  # Results for each worker that may wait for a slow one before them.
TICK_SECONDS = 0.25
MOST_HANDLES = 60 if sys.platform == "win32" else MAX_WORKERS  # Windows waits for at most 63 at once.

# A forked worker starts at once, with all kernels compiled. Only Linux forks safely.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

_exclusive = threading.RLock()


def _threading_layer() -> str | None:
    """The library that runs numba's `parallel=True` kernels in this process, once one has needed it."""
    with suppress(KeyError, ValueError):
        return sys.modules["numba"].threading_layer()
    return None


def forks_safely() -> bool:
    """Whether workers can be forked. The threads of OpenMP and TBB may not survive it."""
    return START_METHOD == "fork" and _threading_layer() not in ("omp", "tbb")


def _on_one_thread(simulator: Simulator, task: Task) -> Outcome:
    """Run a task, with a user's parallel kernels held to one thread as BLAS is, and for the same reasons."""
    if not _threading_layer():
        return simulator(task)
    numba = sys.modules["numba"]
    before = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        return simulator(task)
    finally:
        numba.set_num_threads(before)


class Workers:
    """One worker, which is this process. The base of all others."""

    count = 1
    tasks_each = 1  # More than one keeps a worker busy while its last result travels.
    task_seconds = 0.25

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self._tasks: list[Task] = []

    def submit(self, task: Task) -> None:
        self._tasks.append(task)

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        """The tasks that are done, as soon as there is one. A task whose worker died is run again."""
        task = self._tasks.pop()
        return [(task, _on_one_thread(self.simulator, task))]

    def cancel(self, point: int) -> int:
        """Drop those tasks of a point that can be called back, and count them. `collect` never gives them."""
        return 0

    def in_order(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Outcome]]:
        """Run `tasks`, and give their outcomes in the same order."""
        waiting, due, early = iter(tasks), deque[Task](), dict[Task, Outcome]()
        while True:
            room = min(self.count * self.tasks_each + len(early), self.count * BACKLOG) - len(due)
            for task in itertools.islice(waiting, room):
                self.submit(task)
                due.append(task)
            if not due:
                return
            early.update(self.collect(TICK_SECONDS))
            while due and due[0] in early:
                yield due[0], early.pop(due.popleft())

    def close(self) -> None:
        """Drop the tasks that are left."""


@dataclass
class _Worker:
    process: Any
    pipe: Any
    tasks: list[Task] = field(default_factory=list)

    def kill(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


class Pool(Workers):
    """Processes on this machine. They end when this one does, even if it is killed.

    Each has a pipe of its own. Those of `ProcessPoolExecutor` share one, and hang if a worker dies while it writes.
    """

    tasks_each = 2

    def __init__(self, simulator: Simulator, count: int) -> None:
        super().__init__(simulator)
        self.count, self.deaths = count, Counter[Task]()
        self.load: Simulator | bytes = simulator
        if START_METHOD != "fork":
            self.load = shipping.pack(simulator)
        elif not forks_safely():
            with suppress(InputError):  # A graph that cannot be sent may have no use for the threads.
                self.load = shipping.pack(simulator)
        self.workers: list[_Worker] = []

    def _started(self) -> _Worker:
        is_fresh = isinstance(self.load, bytes)
        context: Any = multiprocessing.get_context("spawn" if is_fresh else "fork")
        try:
            ours, theirs = context.Pipe()
            with theirs, _script_hidden() if is_fresh else nullcontext(), _interrupts_held(is_fresh):
                process = context.Process(target=_serve, args=(self.load, theirs), daemon=True)
                process.start()
                self.workers.append(_Worker(process, ours))
        except OSError as error:
            raise InputError(f"cannot start {self.count} workers ({error.strerror}): ask for fewer") from None
        return self.workers[-1]

    def submit(self, task: Task) -> None:
        worker = min(self.workers, key=lambda worker: len(worker.tasks), default=None)
        if worker is None or (worker.tasks and len(self.workers) < self.count):
            worker = self._started()
        worker.tasks.append(task)
        with suppress(OSError):  # It is dead, as `collect` will find.
            worker.pipe.send(task)

    def collect(self, timeout: float) -> list[tuple[Task, Outcome]]:
        ready, done = _ready([worker.pipe for worker in self.workers], timeout), []
        for worker in [worker for worker in self.workers if worker.pipe in ready]:
            try:
                answer = worker.pipe.recv()
            except (EOFError, OSError):
                self._replace(worker)
                continue
            if isinstance(answer, Exception):
                raise answer
            done.append((worker.tasks.pop(0), answer))
        return done

    def _replace(self, worker: _Worker) -> None:
        worker.kill()
        self.workers.remove(worker)
        self.deaths.update(worker.tasks[:1])
        if worker.tasks and self.deaths[worker.tasks[0]] >= MAX_DEATHS:
            code = worker.process.exitcode
            cause = "a block may have crashed, so run with one worker to see it"
            if code == -9:  # SIGKILL, by which the system frees memory.
                cause = "they may be out of memory, so try fewer workers or a smaller batch"
            error = InputError(f"{MAX_DEATHS} workers died on the same frames (exit code {code}): {cause}")
            point, first, count, _ = worker.tasks[0]
            add_context(error, f"in one of the frames {first} to {first + count - 1}", *self.simulator.place(point))
            raise error
        for task in worker.tasks:
            self.submit(task)

    def close(self) -> None:
        for worker in self.workers:
            worker.kill()


@contextmanager
def _script_hidden() -> Iterator[None]:
    """A spawned process runs the user's script again, sweep and all, if it finds one. `shipping` has all it needs."""
    with _exclusive:
        script, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
        try:
            yield
        finally:
            sys.modules["__main__"] = script


@contextmanager
def _interrupts_held(is_fresh: bool) -> Iterator[None]:
    """A worker inherits this, or else Ctrl-C would print the traceback of each one that is still importing."""
    if sys.platform == "win32":
        yield
        return
    if is_fresh:
        resource_tracker.ensure_running()  # Its start lets them through again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _ready(pipes: list[Any], timeout: float) -> list[Any]:
    """The pipes that can be read, as soon as there is one."""
    if len(pipes) <= MOST_HANDLES:
        return connection.wait(pipes, timeout)
    groups = [pipes[first : first + MOST_HANDLES] for first in range(0, len(pipes), MOST_HANDLES)]
    deadline = time.monotonic() + timeout
    while not (ready := [pipe for group in groups for pipe in connection.wait(group, 0)]):
        if time.monotonic() > deadline:
            break
        time.sleep(0.002)
    return ready


def local_workers(simulator: Simulator, count: int) -> Workers:
    """So many workers on this machine."""
    if count > 1 and multiprocessing.current_process().daemon:
        raise InputError(f"a worker of a process pool cannot start {count} workers of its own: use one")
    return Pool(simulator, count) if count > 1 else Workers(simulator)


def _serve(load: Simulator | bytes, pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches all processes, and the parent acts on it.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while task := pipe.recv():
            try:
                pipe.send(run_shipped(load, task) if isinstance(load, bytes) else _on_one_thread(load, task))
            except Exception as error:
                pipe.send(_portable(error))


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _portable(error: Exception) -> Exception:
    """`error` with its traceback as a note, in a form that survives pickling."""
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    error.add_note(f"In a worker:\n{trace}")
    return error


def run_shipped(packed: bytes, task: Task) -> Outcome:
    """Run a task in a process that was not forked, and so has neither the graph nor its kernels."""
    simulator = shipping.unpack(packed)
    with _exclusive:
        simulator.batch_size(task.point)  # Compile off the clock, which sizes the next tasks and may end the point.
    threadpool_limits(1)
    # That layer ends the process if two threads use it at once, as those of a dask worker would.
    with _exclusive if _threading_layer() == "workqueue" else nullcontext():
        return _on_one_thread(simulator, task)
