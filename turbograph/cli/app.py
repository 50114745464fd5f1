"""Finds the command, runs it, and turns its errors into one line and an exit status."""

import ast
import dataclasses
import importlib.machinery
import importlib.util
import io
import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import cyclopts

import turbograph
from turbograph.engine.compiling import limited
from turbograph.errors import InputError, out_of_memory, unknown
from turbograph.experiments import values
from turbograph.experiments.sources import load_point, registered
from turbograph.io.notes import showing_notes
from turbograph.io.text import printable

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141

_COMMANDS = {
    "run": "turbograph.cli.run:run",
    "exit": "turbograph.cli.exit:exit_analysis",
    "reproduce": "turbograph.cli.reproduce:reproduce",
    "list": "turbograph.cli.list:list_all",
    "show": "turbograph.cli.show:show",
    "plot": "turbograph.cli.plot:plot",
    "check": "turbograph.cli.check:check",
    "bench": "turbograph.cli.bench:bench",
    "receive": "turbograph.cli.modem:receive",
    "transmit": "turbograph.cli.modem:transmit",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return the exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if arguments is None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # A batch system's warning ends a run like Ctrl-C.
        warnings.formatwarning = _each_warning_once()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # A label may hold more than the terminal's encoding.
    try:
        command, bound, _ = _app(words).parse_args(words, exit_on_error=False, print_error=False)
        with showing_notes(), limited(bound.arguments.get("workers"), bound.arguments.get("quiet", False)):
            status = command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
    except (InputError, cyclopts.CycloptsError) as error:
        if os.environ.get("TURBOGRAPH_TRACEBACK"):
            raise
        if isinstance(error, cyclopts.CycloptsError):
            error.verbose = False
        return _fail(f"error: {error}", BAD_INPUT)
    except MemoryError as error:
        return _fail(f"error: {out_of_memory(error)}", BAD_INPUT)
    except KeyboardInterrupt as interrupt:
        return _fail(" ".join(["interrupted.", *getattr(interrupt, "__notes__", [])]), INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it ends.
        return BROKEN_PIPE
    except OSError as error:  # Even asking whether a path exists can fail.
        if error.filename is None or os.environ.get("TURBOGRAPH_TRACEBACK"):
            raise
        return _fail(f"error: cannot use {error.filename}: {error.strerror}", BAD_INPUT)
    return status if isinstance(status, int) else 0


def _each_warning_once() -> Callable[..., str]:
    """A format for warnings. A sweep builds its graph several times, and would repeat what that warns of."""
    said: set[str] = set()

    def line(message: object, *_: object, **__: object) -> str:
        if (text := str(message)) in said:
            return ""
        said.add(text)
        return f"turbograph: warning: {printable(text)}\n"

    return line


def _fail(message: str, status: int) -> int:
    print("turbograph:", printable(" ".join(message.split())), file=sys.stderr)
    return status


def _app(words: list[str]) -> cyclopts.App:
    app = cyclopts.App(
        name="turbograph",
        help="Simulate and analyse iterative (turbo) receivers.",
        version=turbograph.__version__,
        default_parameter=cyclopts.Parameter(negative=()),
    )
    added = registered("command")
    commands = {name: point.value for name, point in added.items()} | _COMMANDS
    if words and (first := words[0]) in commands:
        command = pkgutil.resolve_name(_COMMANDS[first]) if first in _COMMANDS else load_point(added[first])
        app.command(_with_whole_numbers(command), name=first)
    elif words and not words[0].startswith("-"):
        raise unknown("command", words[0], sorted(commands))
    else:
        for name, address in commands.items():
            app.command(_stand_in(), name=name, help=_summary(address))
    return app


def _with_whole_numbers(command: Callable[..., Any]) -> Callable[..., Any]:
    """Makes a command's `int` options refuse 2.5, which cyclopts would round."""

    def whole(_: Any, tokens: Sequence[cyclopts.Token]) -> int:
        return values.parse(tokens[-1].keyword or "the argument", tokens[-1].value, int)

    annotated = get_type_hints(command, include_extras=True)
    for name, hint in get_type_hints(command).items():
        if hint in (int, int | None) and name != "return":
            command.__annotations__[name] = Annotated[annotated[name], cyclopts.Parameter(converter=whole)]
        elif isinstance(hint, type) and dataclasses.is_dataclass(hint):  # Its fields are options too.
            _with_whole_numbers(hint)
    return command


def _stand_in() -> Callable[[], None]:
    def command() -> None:
        raise InputError("the command must come first, before any option")

    return command


def _summary(address: str) -> str:
    """The first line of a function's docstring, read from its source: an import could take seconds."""
    module, _, function = address.partition(":")
    top, *parts = module.split(".")
    with suppress(OSError, SyntaxError, ImportError, ValueError):
        spec = importlib.util.find_spec(top)
        for part in parts:
            spec = spec and importlib.machinery.PathFinder.find_spec(part, spec.submodule_search_locations)
        for node in ast.parse(Path(spec.origin).read_bytes()).body if spec and spec.origin else ():
            if isinstance(node, ast.FunctionDef) and node.name == function:
                return (ast.get_docstring(node) or "").partition("\n")[0]
    return f"From {module}."
