"""The folder of a run: one JSON file that holds all of it, replaced whole as frames come in."""

import dataclasses
import hashlib
import itertools
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from turbograph.engine.arguments import checked
from turbograph.errors import InputError
from turbograph.experiments.dependencies import Dependencies
from turbograph.experiments.intervals import GROUPS, Moments, Sums
from turbograph.experiments.results import Point, Results
from turbograph.io.documents import json_text, reading_document, stamp
from turbograph.io.text import PathLike, file_stem, write_text

FORMAT = 2
RESULTS, TABLE, PLOT, LOCK = "results.json", "results.csv", "results.png", ".lock"
LOCK_PATIENCE = 1.0  # Seconds. The workers of a killed run share its lock, and take a moment to follow it.

_OF_RESULTS = ("graph", "seed", "axes", "stop", "version", "seconds", "profile")
_OF_POINT = ("variant", "parameters", "theory", "frames", "seconds", "ended")


def save(results: Results, folder: Path) -> None:
    """Write all that is needed to go on, and the rows for other programs to read."""
    state = {name: getattr(results, name) for name in _OF_RESULTS}
    state |= {"source": results._source, "points": [_state_of(point) for point in results.points]}
    state["depends"] = results._depends and dataclasses.asdict(results._depends)
    document = {**stamp(FORMAT), "checksum": _checksum(state), **state, "rows": results.rows()}
    write_text(folder / RESULTS, json_text(document))


def _checksum(state: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True).encode()).hexdigest()[:16]


@checked
def load_results(path: PathLike) -> Results:
    """The results in a run's folder, or in its `results.json`. The run may still be going on."""
    file = Path(path) / RESULTS if os.path.isdir(path) else Path(path)
    with reading_document(file, FORMAT, "sweep", "restore it, or run again into another folder") as state:
        checksum, _, _ = (state.pop(key) for key in ("checksum", "format", "rows"))
        if checksum != _checksum(state):
            raise ValueError("its contents do not match its checksum")
        points, about = list(map(_point, state["points"])), {name: state[name] for name in _OF_RESULTS}
        depends = Dependencies(**state["depends"]) if state.get("depends") else None
        return Results(**about, points=points, folder=file.parent, _source=state["source"], _depends=depends)


def _state_of(point: Point) -> dict[str, Any]:
    sums = {metric: each.table.tolist() for metric, each in point._sums.items()}
    groups = {metric: each.groups.tolist() for metric, each in point._sums.items() if each.groups is not None}
    own = {"fingerprint": point._fingerprint, "sums": sums, "groups": groups}
    return {name: getattr(point, name) for name in _OF_POINT} | own


def _point(state: dict[str, Any]) -> Point:
    tables = {metric: np.array(table, float) for metric, table in state["sums"].items()}
    groups = {
        m: np.array(kept, float).reshape(2, len(tables[m]), GROUPS) for m, kept in state.get("groups", {}).items()
    }
    sums = {m: Sums(table.reshape(len(table), len(Moments._fields)), groups.get(m)) for m, table in tables.items()}
    state["theory"] = {label: tuple(pair) for label, pair in state["theory"].items()}
    return Point(**{name: state[name] for name in _OF_POINT}, _fingerprint=state["fingerprint"], _sums=sums)


def fresh_folder(name: str, parent: Path = Path("results")) -> Path:
    """Make a folder that no other run has had."""
    stem = f"{file_stem(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    make_folder(parent)
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(parent / name for name in names if make_folder(parent / name, may_be_a_file=True))


def make_folder(folder: Path, may_be_a_file: bool = False) -> bool:
    """Make `folder` unless it exists, and tell whether it is new."""
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        if isinstance(error, FileExistsError) and (may_be_a_file or folder.is_dir()):
            return False
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    return True


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`. The system frees the lock when its holder dies, so none is ever stale."""
    import filelock

    is_new, lock = make_folder(folder), filelock.FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=LOCK_PATIENCE)
    except filelock.Timeout:
        raise InputError(f"another run is writing to {folder}: wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
        if is_new:
            remove_if_unused(folder)


def remove_if_unused(folder: Path) -> None:
    """Remove a folder in which no run has saved anything."""
    with suppress(OSError):
        if {file.name for file in folder.iterdir()} <= {LOCK}:
            (folder / LOCK).unlink(missing_ok=True)
            folder.rmdir()


def stored_in(folder: Path) -> Results | None:
    """The results that a run in `folder` has to go on from, if there are any."""
    if (folder / RESULTS).exists():
        return load_results(folder)
    for name in (TABLE, PLOT):
        if (folder / name).exists():
            raise InputError(f"{folder} holds {name} but no {RESULTS} to resume from: choose another folder")
    return None
