import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TURBOGRAPH_COMPILE_PROCESSES"):
    os.environ.setdefault(variable, "1")  # The tests run in one process for each core.

from hypothesis import settings  # noqa: E402

# No deadline, since the first example may compile a kernel.
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
