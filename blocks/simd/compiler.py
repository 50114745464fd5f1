"""Compiles kernels, and keeps them on disk.

numba's own `cache=True` falls short in four ways. It misses a change in an imported helper. All
specializations of a closure share one index and number their files, so two processes can claim the
same file. It loads damaged code unchecked. And it fails where no folder can be written. Here each specialization
has a file of its own, named by a digest of all that its code depends on, and any trouble with it means compiling.
"""

import contextlib
import copy
import functools
import hashlib
import importlib
import inspect
import os
import pickle
import platform
import re
import sys
import time
import types as python_types
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, cgutils, serialize
from numba.extending import intrinsic

from turbograph.blocks.simd.lanes import CPU_FEATURES, I32
from turbograph.blocks.simd.pipeline import Pipeline
from turbograph.engine import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they do without reference counts and their cost at each call of a step.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": Pipeline}
_OWN_IMPORT = re.compile(rb"^from (turbograph\.blocks\.[\w.]+) import", re.MULTILINE)
_HELPER = "turbograph.blocks.simd.helper"
_SEAL_BYTES = hashlib.sha256().digest_size
_STARTED = time.time()
_FLUSH_DENORMALS = 0x8040  # The bits of the x86 control register that treat denormal inputs and results as zero.


def step(function: Function) -> Function:
    """A named part of a kernel, always inlined. A constant that it is given stays a constant."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A step that stays a call: for long code that a kernel uses in several places, outside its inner loops."""
    return cast(Function, numba.njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(function))


class Kernel:
    """A function compiled on first use, for C-contiguous arrays and plain numbers.

    It runs without the GIL, and with denormals flushed to zero, since they slow some processors
    many times over. A closure names all that it is specialized on in `constants`, and holds nothing that another
    kernel has computed: a `helper` builds it without running any.
    """

    def __init__(self, function: Callable[..., Any], constants: tuple[Any, ...] = ()) -> None:
        self.function, self.constants = function, constants
        self._compiled: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self._is_settled = False
        self._only: Callable[..., Any] | None = None

    def settled(self) -> "Kernel":
        """A twin that looks at its arguments only once, for a caller whose arguments never change in type or layout."""
        twin = copy.copy(self)
        twin._is_settled = True
        return twin

    def __call__(self, *arguments: Any) -> Any:
        run, swap_mode = self.compiled_for(*arguments), _mode_swapper()
        mode = swap_mode(-1)
        try:
            return run(*arguments)
        finally:
            swap_mode(mode)

    def compiled_for(self, *arguments: Any) -> Callable[..., Any]:
        if self._only:
            return self._only
        key = tuple(
            [(a.dtype, a.ndim, a.flags.c_contiguous) if isinstance(a, np.ndarray) else type(a) for a in arguments]
        )
        if (compiled := self._compiled.get(key)) is None:
            compiled = self._compiled[key] = self._compile(arguments)
        if self._is_settled:
            self._only = compiled
        return compiled

    def _compile(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        dispatcher = self.dispatcher_for(*arguments)
        file = getattr(dispatcher._cache, "_cache_file", None)
        if file and os.path.exists(file.path):
            return dispatcher.compile(signature_of(arguments))
        helper = _HELPER if file and file.is_writable() else None
        with compiling.kernel(self.function.__name__, dispatcher.py_func.__qualname__, helper):
            return dispatcher.compile(signature_of(arguments))

    def dispatcher_for(self, *arguments: Any) -> Any:
        """A numba dispatcher with a cache of its own for these argument types."""
        function = self.function
        signature = [str(kind) for kind in signature_of(arguments)]
        facts = (self.constants, signature, CPU_FEATURES, numba.config.CPU_NAME, numba.__version__)
        sources = _source_digest(function.__module__)
        digest = hashlib.sha256(repr(facts).encode() + (sources or b"")).hexdigest()[:20]
        twin = python_types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        twin.__qualname__ = f"{function.__name__}_{digest}"
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(twin)
        if sources:
            with contextlib.suppress(RuntimeError):  # No folder can be written.
                dispatcher._cache = _Cache(twin)
        return dispatcher


def specialized(*constants: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Makes a `Kernel` of a closure. The `repr` of `constants` must tell it from its siblings."""
    return functools.partial(Kernel, constants=constants)


def signature_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(_numba_type, arguments))


def _numba_type(argument: Any) -> Any:
    if not isinstance(argument, np.ndarray):
        return numba.typeof(argument)
    if not argument.flags.c_contiguous:
        raise TypeError("a kernel takes only C-contiguous arrays")
    return numba.types.Array(numba.from_dtype(argument.dtype), argument.ndim, "C")  # Even if it is read-only.


@functools.cache
def _source_digest(module: str) -> bytes | None:
    """Covers a module and all that it imports from this package, however indirectly.

    There is none if a file was edited or upgraded while this process ran: its old code would be kept as the new.
    """
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            loaded = importlib.import_module(name)
            sources[name] = (file := Path(inspect.getfile(loaded))).read_bytes()
            if _STARTED < file.stat().st_mtime <= time.time():
                return None
            waiting += [found.decode() for found in _OWN_IMPORT.findall(sources[name])]
            if not hasattr(loaded, "__path__"):  # A package also holds whatever others have imported from it.
                whole = [value.__name__ for value in vars(loaded).values() if inspect.ismodule(value)]
                waiting += [other for other in whole if other.startswith("turbograph.blocks.")]
    return hashlib.sha256(b"".join(sources.values())).digest()


class _SealedFile:
    """Holds one specialization after a digest of it, since damaged machine code would crash the process."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self.path.name.encode() + payload).digest()  # Another kernel's file is damage too.

    def is_writable(self) -> bool:
        with contextlib.suppress(OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
        return os.access(self.path.parent, os.W_OK)

    def load(self, key: Any) -> Any:
        content = self.path.read_bytes()
        seal, payload = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if self._seal(payload) != seal:
            return None
        saved_key, data = pickle.loads(payload)
        return data if saved_key == key else None

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((key, data))
        partial = self.path.with_suffix(f".{uuid.uuid4().hex}.partial")  # Several processes may save at once.
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(self._seal(payload) + payload)
            partial.replace(self.path)
        finally:
            partial.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        folder = Path(numba.config.CACHE_DIR, "turbograph") if numba.config.CACHE_DIR else Path(self.cache_path)
        self._cache_file = _SealedFile(folder / f"{function.__qualname__}.{sys.implementation.cache_tag}.kernel")

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()  # numba adds the closure's pickle, which differs between processes.

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # The file is missing, or names something that cannot be imported.
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk only costs the next start its time.
            super().save_overload(signature, data)


@intrinsic
def _exchange_control_register(_: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return values[0]
        slot = cgutils.alloca_once(builder, I32)
        kind = ir.FunctionType(ir.VoidType(), [slot.type])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{op}mxcsr") for op in ("st", "ld")
        )
        builder.call(read, [slot])
        old, new = builder.load(slot), builder.trunc(values[0], I32)
        flushing = builder.or_(old, I32(_FLUSH_DENORMALS))
        builder.store(builder.select(builder.icmp_signed("<", new, I32(0)), flushing, new), slot)
        builder.call(write, [slot])
        return builder.zext(old, values[0].type)

    return numba.int64(numba.int64), emit


@Kernel
def _swap_mode(mode: int) -> Any:
    """Set the floating-point mode, or flush denormals if `mode` is negative. Returns the mode before."""
    return _exchange_control_register(mode)


@functools.cache
def _mode_swapper() -> Callable[[int], int]:
    return _swap_mode.compiled_for(0)
