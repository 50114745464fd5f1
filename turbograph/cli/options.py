"""The options that commands share, and what they print and save with."""

import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from turbograph.engine.graph import Graph
from turbograph.errors import InputError
from turbograph.experiments import storage
from turbograph.experiments.axes import LEVELS
from turbograph.experiments.experiment import Experiment
from turbograph.experiments.experiment_file import find_experiment, parse_axes, parse_settings
from turbograph.experiments.recipes import Recipe
from turbograph.io.documents import json_text
from turbograph.io.text import printable

GraphName = Annotated[str, Parameter(help="A name from `turbograph list`, file.py:function, or an experiment's .toml.")]
Ebn0 = Annotated[
    str | None,
    Parameter(
        name="--ebn0",
        allow_leading_hyphen=True,
        help="Eb/N0 in dB: a value, a list such as 1,2,5, or start:stop:step with the stop included.",
    ),
]
OneEbn0 = Annotated[str | None, Parameter(name="--ebn0", allow_leading_hyphen=True, help="Eb/N0 in dB.")]
Esn0 = Annotated[
    str | None, Parameter(name="--esn0", allow_leading_hyphen=True, help="Es/N0 in dB, in place of --ebn0.")
]
Settings = Annotated[
    list[str] | None,
    Parameter(name="--set", json_list=False, help="KEY=VALUE for a parameter of the graph. It may be repeated."),
]
Words = Annotated[list[str] | None, Parameter(json_list=False)]
Seed = Annotated[int | None, Parameter(help="The seed of all random numbers; 0 unless given.")]
Workers = Annotated[int | None, Parameter(help="Processes on this machine; one for each core unless given.")]
Cluster = Annotated[str | None, Parameter(help="The address of a dask scheduler to run on, as tcp://HOST:PORT.")]
Out = Annotated[Path | None, Parameter(help="The folder to save to; a fresh one in results/ unless given.")]
Json = Annotated[bool, Parameter(name="--json", help="Print one JSON object, and nothing else, on standard output.")]
Quiet = Annotated[bool, Parameter(help="Show no progress.")]


def experiment_from(
    graph: str,
    settings: list[str] | None = None,
    ebn0: str | None = None,
    esn0: str | None = None,
    vary: list[str] | None = None,
) -> Experiment:
    """The experiment that GRAPH, --set, --ebn0, --esn0 and --vary describe."""
    experiment = find_experiment(graph)
    parameters = parse_settings(experiment.recipe, _pairs("--set", settings))
    return experiment.changed(ebn0, parameters, parse_axes(experiment.recipe, _pairs("--vary", vary)), esn0_db=esn0)


def graph_from(graph: str, settings: list[str] | None, ebn0: str | None, esn0: str | None) -> Graph:
    """One graph: the experiment's first, with the function's own defaults in place of its ranges."""
    experiment = experiment_from(graph, settings, ebn0, esn0)
    for name, given in zip(LEVELS, (ebn0, esn0), strict=True):
        if given is not None and len(experiment.axes[name]) > 1:
            raise InputError(f"--{name.removesuffix('_db')} takes one value here, got {given}")
    return experiment.recipe.build(without_ranges(experiment).settings()[0].arguments)


def without_ranges(experiment: Experiment, kept: Collection[str] = ()) -> Experiment:
    """With one value in place of the range of Eb/N0 or Es/N0, and of the function's own ranges, but for `kept`."""
    for name in experiment.axes:
        if name not in experiment.vary and name not in kept:
            experiment = experiment.at_one(name)
    return experiment


def typed_names(
    recipe: Recipe, settings: list[str] | None, ebn0: str | None, esn0: str | None, vary: list[str] | None
) -> set[str]:
    """The parameters that have a value on the command line."""
    levels = {name for name, given in zip(LEVELS, (ebn0, esn0), strict=True) if given is not None}
    return levels | {recipe.known(name) for name, _ in (*_pairs("--set", settings), *_pairs("--vary", vary))}


def _pairs(option: str, words: Iterable[str] | None) -> Iterator[tuple[str, str]]:
    for word in words or ():
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"{option} takes KEY=VALUE, got {word!r}")
        yield name, value


@contextmanager
def output_folder(out: Path | None, name: str) -> Iterator[Path]:
    """`out`, or a fresh folder that is removed if it stays empty. An interrupt learns how to go on from it."""
    folder = out or storage.fresh_folder(name)
    try:
        yield folder
    except KeyboardInterrupt as interrupt:
        if any(folder.glob(f"**/{storage.RESULTS}")):
            interrupt.add_note(f"To resume, run the same command with --out {folder}")
        raise
    finally:
        if out is None:
            storage.remove_if_unused(folder)
            storage.remove_if_unused(folder.parent)


def stdout_reserved() -> redirect_stdout[Any]:
    """Sends what a user's code prints to standard error, so that it cannot spoil the results."""
    return redirect_stdout(sys.stderr)


def print_json(document: dict[str, Any]) -> None:
    print(json_text(document), end="")


def print_saved(place: Path, files: Iterable[str] = ()) -> None:
    names = ", ".join(files)
    print(printable(f"Saved {names} in {place}" if names else f"Saved {place}"))
