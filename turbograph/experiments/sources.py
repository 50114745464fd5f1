"""Finds a function by its registered name, or as `file.py:function`."""

import ast
import inspect
import re
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import metadata
from pathlib import Path
from typing import Any

from turbograph.errors import InputError, add_context, context_of, exited, unknown
from turbograph.experiments import numba_caches
from turbograph.experiments.files_read import Files, digest_of_code
from turbograph.io.text import read_text

_USER_MODULE = "turbograph_user_"
_FILES = "__files_read__"

_loaded: ContextVar[dict[Path, types.ModuleType] | None] = ContextVar("loaded", default=None)


def registered(kind: str) -> dict[str, metadata.EntryPoint]:
    """The entry points of the group `turbograph.<kind>s`, by name, with numbers in their order."""
    points = {point.name: point for point in metadata.entry_points(group=f"turbograph.{kind}s")}
    return dict(sorted(points.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(6), item[0])))


def load_point(point: metadata.EntryPoint) -> Any:
    """What an entry point names. Another package's may be misspelt, or fail as it is imported."""
    try:
        return point.load()
    except Exception as error:
        package = f" of the package {point.dist.name}" if point.dist else ""
        raise InputError(
            f'the entry point {point.name} = "{point.value}"{package} cannot be loaded: {type(error).__name__}: '
            f"{error}. Correct it, and install that package again"
        ) from error


def find(kind: str, spec: str, folder: Path = Path()) -> tuple[str, Callable[..., Any]]:
    """The name and function of a "graph" or a "figure". A file's path counts from `folder`."""
    file, colon, name = spec.rpartition(":")
    if spec.endswith(".py"):
        file, name = spec, ""
    elif not (colon and file.endswith(".py")):
        if spec not in (known := registered(kind)):
            if spec in registered("waveform"):
                raise _is_a_waveform(kind, spec)
            raise InputError(f"{unknown(kind, spec, known)}, or give your own as file.py:function")
        return spec, load_point(known[spec])
    module = load_file(folder / file)
    own = [key for key, value in vars(module).items() if _is_defined_in(value, module) and not key.startswith("_")]
    if not name and len(own) != 1:
        raise InputError(f"name the function, as {file}:function. The file has: {', '.join(own) or 'none'}")
    name = name or own[0]
    if type(getattr(module, name, None)).__name__ == "Waveform":
        raise _is_a_waveform(kind, spec)
    if not callable(getattr(module, name, None)):
        raise InputError(f"{file}: {unknown('function', name, own)}")
    return name, getattr(module, name)


def _is_a_waveform(kind: str, spec: str) -> InputError:
    return InputError(f"{spec} is a waveform, not a {kind}: simulate it with the graph waveform --set waveform={spec}")


def find_in_file(spec: str) -> Any:
    """The class or object that `file.py:name` names. The name of a file's only class may be left out."""
    file, _, name = (spec, "", "") if spec.endswith(".py") else spec.rpartition(":")
    module = load_file(Path(file))
    own = [key for key, value in vars(module).items() if inspect.isclass(value) and value.__module__ == module.__name__]
    if not name and len(own) != 1:
        raise InputError(f"name the class, as {file}:Class. The file has: {', '.join(own) or 'none'}")
    if not hasattr(module, name or own[0]):
        raise InputError(f"{file}: {unknown('class', name, own)}")
    return getattr(module, name or own[0])


def summary_of(function: Callable[..., Any]) -> str:
    """The first line of its docstring."""
    return (inspect.getdoc(function) or "").partition("\n")[0]


def _is_defined_in(value: Any, module: types.ModuleType) -> bool:
    return inspect.isfunction(value) and value.__module__ == module.__name__


def load_file(path: Path) -> types.ModuleType:
    """Run a user's Python file as a module. Like a script, it can import the files beside it."""
    location, loaded, files = path.resolve(), _loaded.get(), Files()
    if loaded is not None and location in loaded:
        return loaded[location]
    with files.watching():
        source = read_text(path)
    try:
        tree = ast.parse(source, str(location))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}") from None
    # Named by what it says, not by its comments or its place: a folder of results knows its graph by this name.
    module = types.ModuleType(_USER_MODULE + digest_of_code(tree))
    vars(module).update({"__file__": str(location), _FILES: files.digests})
    sys.modules[module.__name__] = module
    if str(location.parent) not in sys.path:
        sys.path.append(str(location.parent))
    numba_caches.keep_apart(is_user_file)
    with files.watching(), blaming_user_files():
        exec(compile(tree, location, "exec"), vars(module))
    if loaded is not None:
        loaded[location] = module
    return module


@contextmanager
def loading_once(loaded: dict[Path, types.ModuleType]) -> Iterator[None]:
    """Within it `load_file` runs only the files that `loaded` lacks, so that no edit reaches a running sweep."""
    token = _loaded.set(loaded)
    try:
        yield
    finally:
        _loaded.reset(token)


def files_read_by(variables: dict[str, Any]) -> dict[str, str]:
    """The digests of what was read as `load_file` made the module with these variables, its own file included."""
    return variables.get(_FILES, {})


def is_user_file(module: str) -> bool:
    """Whether `load_file` made the module of this name."""
    return module.startswith(_USER_MODULE)


@contextmanager
def blaming_user_files() -> Iterator[None]:
    """Turn an exception that passes through a file from `load_file` into an `InputError` that names the line.

    A call of `sys.exit` becomes one wherever it is made.
    """
    try:
        yield
    except InputError:
        raise
    except SystemExit as stop:
        frame, line = list(traceback.walk_tb(stop.__traceback__))[-1]
        raise InputError(f"{frame.f_code.co_filename}, line {line}: {exited(stop)}") from stop
    except Exception as error:
        for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
            if is_user_file(frame.f_globals.get("__name__", "")):
                blamed = InputError(f"{frame.f_code.co_filename}, line {line}: {type(error).__name__}: {error}")
                add_context(blamed, *context_of(error))
                raise blamed from error
        raise
