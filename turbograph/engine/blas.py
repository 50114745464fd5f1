"""Holds BLAS to one thread while a graph runs.

A receiver's matrices are small and many, so more threads mostly wait for each other. They also change the rounding.
"""

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_runs = 0  # The setting belongs to the process, so the last run to end restores it.
_before: list[tuple[Any, int]] = []


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The search takes milliseconds. It is repeated once there are more `modules`, which may bring a BLAS."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    global _runs
    with _lock:
        for library in _libraries(len(sys.modules)):
            if ((threads := library.get_num_threads()) or 1) > 1:
                _before.append((library, threads))
                library.set_num_threads(1)
        _runs += 1
    try:
        yield
    finally:
        with _lock:
            _runs -= 1
            while _before and not _runs:
                library, threads = _before.pop()
                library.set_num_threads(threads)
