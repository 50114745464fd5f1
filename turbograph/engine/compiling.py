"""The wait for kernels on their first use: a line that says what compiles, and other processes that help.

A batch meets its kernels one after the other, and numba compiles on one core. So at the first kernel that is missing,
helper processes rehearse the batch to find the others, and compile them into the cache from the last one backwards.
They are new interpreters that load none of the user's code. If they fail, this process compiles everything itself.
"""

import io
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from turbograph.engine.block import Block
from turbograph.errors import InputError

MAX_HELPERS = 4  # With more, the wait is that for their imports and for the longest kernel.
LIMIT_VARIABLE = "TURBOGRAPH_COMPILE_PROCESSES"
BATCH_FILE = "batch"

_LIBRARIES = {"turbograph", "numpy", "scipy", *sys.stdlib_module_names}
_cores: ContextVar[int | None] = ContextVar("cores", default=None)
_is_quiet = ContextVar("is_quiet", default=False)
_current: ContextVar["Wait | None"] = ContextVar("wait", default=None)


def local_cores() -> int:
    """The cores that this process may start workers on."""
    if multiprocessing.current_process().daemon:  # It is a worker itself, and may have no children.
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def limited(cores: int | None, is_quiet: bool = False) -> Iterator[None]:
    """Compile on at most so many `cores`, and perhaps in silence."""
    tokens = _cores.set(cores or _cores.get()), _is_quiet.set(is_quiet or _is_quiet.get())
    try:
        yield
    finally:
        _cores.reset(tokens[0])
        _is_quiet.reset(tokens[1])


@contextmanager
def kernel(name: str, key: str, helper: str | None) -> Iterator[None]:
    """Surrounds the compilation of a kernel that is not in the cache. On entry, a helper may have put it there.

    `helper` is the module that helpers run, or None if the cache cannot be written.
    """
    with Wait() as wait:
        wait.show(f"Compiling {name}{_for_block()} ({'first use' if helper else 'it cannot be cached'})")
        if helper:
            wait.share(key, helper)
        yield


def claim(folder: Path, key: str) -> bool:
    """Whether this process is the first to ask for a kernel, and so has to compile it."""
    try:
        (folder / key).mkdir()
    except OSError:
        return False
    return True


def report_done(folder: Path, key: str) -> None:
    (folder / key / "done").mkdir()


class Wait:
    """All the compiling within one batch, or one kernel outside any. Only the outermost of nested ones counts."""

    def __init__(self, batch: Callable[[], Any] | None = None) -> None:
        self.batch = batch  # Gives what a helper needs to rehearse.
        self.helpers: list[subprocess.Popen[bytes]] = []
        self.folder: Path | None = None
        self.width, self.count, self.start = 0, 0, 0.0

    def __enter__(self) -> "Wait":
        outer = _current.get()
        self.token = _current.set(outer or self)
        return outer or self

    def __exit__(self, failure: object, *_: object) -> None:
        _current.reset(self.token)
        if self.folder:
            self._dismiss(self.folder)
        if self.width:
            self._write("")
            if _is_notebook() and not failure:  # It would keep an empty box.
                kernels = f"{self.count} kernel{'s' * (self.count > 1)}"
                self._write(f"Compiled {kernels} in {time.monotonic() - self.start:.1f} s", end="\n")

    def show(self, text: str) -> None:
        self.count, self.start = self.count + 1, self.start or time.monotonic()
        if not _is_quiet.get() and _is_in_charge() and (_is_notebook() or _is_terminal()):
            self._write(text[: shutil.get_terminal_size().columns - 1])  # A line that wraps cannot be erased.

    def _write(self, text: str, end: str = "\r") -> None:
        with suppress(OSError, ValueError):
            print(f"\r{text:{self.width}}", end=end, file=sys.stderr, flush=True)
        self.width = len(text)

    def share(self, key: str, helper: str) -> None:
        """Take a kernel for this process, or else wait for the helper that has taken it."""
        batch, self.batch = self.batch, None
        if batch and (count := _helper_count()):
            with suppress(Exception):  # Pickling can raise anything.
                self._hire(count, helper, batch())
        if self.folder and not claim(self.folder, key):
            while not (self.folder / key / "done").exists() and self._is_working():
                time.sleep(0.01)

    def _is_working(self) -> bool:
        statuses = {helper.poll() for helper in self.helpers}
        return None in statuses and statuses <= {None, 0}

    def _hire(self, count: int, helper: str, batch: Any) -> None:
        _OwnPickler(packed := io.BytesIO()).dump(batch)
        self.folder = Path(tempfile.mkdtemp(prefix="turbograph-"))
        (self.folder / BATCH_FILE).write_bytes(packed.getvalue())
        command = [sys.executable, "-P", "-m", helper, str(self.folder)]
        variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        nowhere = subprocess.DEVNULL
        for _ in range(count):  # A helper ends when its input does, so also if this process is killed.
            self.helpers.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere, env=variables)
            )

    def _dismiss(self, folder: Path) -> None:
        for helper in self.helpers:
            helper.kill()
        for helper in self.helpers:
            helper.communicate()
        shutil.rmtree(folder, ignore_errors=True)


class _OwnPickler(pickle.Pickler):
    """Leaves out the user's objects and all that has no name to be imported by."""

    def persistent_id(self, value: Any) -> str | None:
        named = value if isinstance(value, type | types.FunctionType) else type(value)
        is_known = str(named.__module__).partition(".")[0] in _LIBRARIES and "<" not in named.__qualname__
        return None if is_known else "left out"


class _OwnUnpickler(pickle.Unpickler):
    def persistent_load(self, _: Any) -> None:
        return None


def batch_in(folder: Path) -> Any:
    """What a helper is to rehearse, with None in place of each of the user's objects."""
    return _OwnUnpickler(io.BytesIO((folder / BATCH_FILE).read_bytes())).load()


def _helper_count() -> int:
    limit = os.environ.get(LIMIT_VARIABLE) or str(MAX_HELPERS + 1)
    if not limit.isdecimal() or not int(limit):
        raise InputError(f"{LIMIT_VARIABLE} must be a whole number from 1 up, got {limit!r}")
    # In a frozen or embedding application, `sys.executable` is that application.
    has_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    cores = min(local_cores(), int(limit), _cores.get() or int(limit))
    return max(cores - 1, 0) if has_python and _is_in_charge() else 0


def _is_in_charge() -> bool:
    """False for one of several workers, which share the cores and the terminal already."""
    return multiprocessing.parent_process() is None and threading.current_thread() is threading.main_thread()


def _is_terminal() -> bool:
    with suppress(AttributeError, ValueError):  # There is no stream, or it is closed.
        return sys.stderr.isatty()
    return False


def _is_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")


def _for_block() -> str:
    """Names the block that has called the kernel. Looking for it here costs the other calls nothing."""
    frame: Any = sys._getframe()
    while frame and not (frame.f_code.co_name == "compute" and isinstance(frame.f_locals.get("self"), Block)):
        frame = frame.f_back
    return f" for {type(frame.f_locals['self']).__name__}" if frame else ""
