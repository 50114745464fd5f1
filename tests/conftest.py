import gc
import os

import pytest

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TURBOGRAPH_COMPILE_PROCESSES"):
    os.environ.setdefault(variable, "1")  # The tests run in one process for each core.

from hypothesis import settings  # noqa: E402

# No deadline, since the first example may compile a kernel.
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def _one_core():
    """A sweep or a chart forks only if its test asks for workers: forking this large process takes half a second."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "sched_getaffinity", lambda pid: {0}, raising=False)
        yield


@pytest.fixture(scope="module", autouse=True)
def _frozen_heap():
    """Compiled kernels leave millions of objects, which each full garbage collection would search again."""
    gc.freeze()
