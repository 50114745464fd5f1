"""A process that compiles the kernels of a batch for the one that runs it. `engine/compiling.py` starts it."""

import gc
import os
import shutil
import sys
import threading
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from turbograph.blocks.simd.compiler import Kernel, signature_of
from turbograph.engine import compiling
from turbograph.engine.rehearsal import rehearse


def kernels_of(batch: Any) -> dict[str, tuple[Any, Any]]:
    """The dispatcher and the signature of each kernel that a batch calls, in that order. None of them is run."""
    found: dict[tuple[Kernel, Any], Any] = {}

    def note(kernel: Kernel, *arguments: Any) -> Any:
        if (call := (kernel, signature_of(arguments))) not in found:
            found[call] = kernel.dispatcher_for(*arguments)
        return lambda *_: 0

    # What a kernel would have filled in is then zero, which passes for bits, indices and signals alike.
    with (
        mock.patch.object(Kernel, "compiled_for", note),
        mock.patch.multiple(np, empty=np.zeros, empty_like=np.zeros_like),
    ):
        rehearse(*batch)
    return {each.py_func.__qualname__: (each, signature) for (_, signature), each in found.items()}


def _follow_parent(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(folder: Path) -> None:
    gc.disable()  # This process is short-lived.
    follower = threading.Thread(target=_follow_parent, args=(folder,), daemon=True)
    kernels = kernels_of(compiling.batch_in(folder))
    follower.start()  # Only now: on Windows, a read that waits on the input can block the import of a library.
    for key, (dispatcher, signature) in reversed(kernels.items()):
        if compiling.claim(folder, key):
            dispatcher.compile(signature)
            compiling.report_done(folder, key)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
