"""`turbograph list`."""

import shutil
import textwrap
from collections.abc import Callable
from typing import Any

from turbograph.cli import options
from turbograph.errors import InputError, warn
from turbograph.experiments import values
from turbograph.experiments.experiment_file import find_experiment
from turbograph.experiments.recipes import REQUIRED
from turbograph.experiments.sources import find, registered, summary_of
from turbograph.io.documents import plain_data, stamp
from turbograph.io.text import printable

FORMAT = 1


def list_all(graph: str | None = None, /, *, json: options.Json = False) -> None:
    """Name the graphs with their parameters, the figures and the waveforms.

    Args:
        graph: Only this one: a name, file.py:function, or an experiment's .toml.
    """
    with options.stdout_reserved():
        graphs = [_graph(graph)] if graph else _each("graph", _graph)
        figures = [] if graph else _each("figure", _figure)
        waveforms = [] if graph else _each("waveform", _waveform)
    if json:
        options.print_json({**stamp(FORMAT), "graphs": graphs, "figures": figures, "waveforms": waveforms})
        return
    for entry in graphs:
        _print_entries([(entry["name"], entry["summary"])], indent=0)
        _print_entries([_parameter_entry(parameter) for parameter in entry["parameters"]], indent=2)
        print()
    if figures:
        print("Figures, for `turbograph reproduce`:")
        _print_entries([(figure["name"], figure["summary"]) for figure in figures], indent=2)
    if waveforms:
        print("\nWaveforms, for `turbograph transmit` and `turbograph receive`:")
        summary = "{symbol_rate:.10g} Bd on a carrier at {carrier:.10g} Hz. Modes: "
        _print_entries([(each["name"], summary.format(**each) + ", ".join(each["modes"])) for each in waveforms], 2)


def _each(kind: str, described: Callable[[str], dict[str, Any]]) -> list[dict[str, Any]]:
    """The entries of one kind. One broken package must not hide the others."""
    entries = []
    for name in registered(kind):
        try:
            entries.append(described(name))
        except InputError as error:
            warn(f"the {kind} {name} is left out: {error}")
    return entries


def _figure(name: str) -> dict[str, Any]:
    return {"name": name, "summary": summary_of(find("figure", name)[1])}


def _waveform(name: str) -> dict[str, Any]:
    from turbograph.graphs.waveforms import find_waveform  # Listing one graph needs none of this.

    found = find_waveform(name)
    return {"name": name, "symbol_rate": found.band.symbol_rate, "carrier": found.band.carrier, "modes": [*found.modes]}


def _graph(graph: str) -> dict[str, Any]:
    recipe = find_experiment(graph).recipe
    parameters = [
        {"name": name, "accepts": values.describe(parameter.annotation), "help": parameter.help}
        | ({} if parameter.default is REQUIRED else {"default": plain_data(parameter.default)})
        for name, parameter in recipe.parameters.items()
    ]
    return {"name": recipe.name, "summary": summary_of(recipe.function), "parameters": parameters}


def _parameter_entry(parameter: dict[str, Any]) -> tuple[str, str]:
    default = f"={values.shown(parameter['default'])}" if "default" in parameter else ""
    is_telling = "," in parameter["accepts"] or not parameter["help"]
    accepts = f" [{parameter['accepts']}]" if is_telling else ""
    return parameter["name"] + default, parameter["help"] + accepts


def _print_entries(entries: list[tuple[str, str]], indent: int) -> None:
    column = indent + min(max((len(name) for name, _ in entries), default=0), 28) + 2
    width = max(min(shutil.get_terminal_size().columns, 120), column + 30)
    for name, text in entries:
        head = f"{' ' * indent}{printable(name)}  ".ljust(column)
        wrapper = textwrap.TextWrapper(width, head, " " * column, break_on_hyphens=False)
        print(wrapper.fill(printable(text).strip()) or head.rstrip())
