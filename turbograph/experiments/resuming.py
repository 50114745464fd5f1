"""Decides whether the frames in a folder belong to a planned sweep, and takes them over."""

import dataclasses
import json
from pathlib import Path

from turbograph.errors import InputError
from turbograph.experiments import first_release, storage
from turbograph.experiments.dependencies import Ledger
from turbograph.experiments.recipes import REQUIRED
from turbograph.experiments.results import Point, Results
from turbograph.experiments.values import shown
from turbograph.io.documents import plain_data


def resume(planned: Results, folder: Path, ledger: Ledger) -> None:
    """Give `planned` the frames that `folder` holds, which must all belong to it."""
    if (stored := storage.stored_in(folder)) is None:
        return
    places = {key_of(point): index for index, point in enumerate(planned.points)}
    if stored._depends is None:
        stored.points = [_upgraded(point, planned, places, ledger) for point in stored.points]
    if difference := _difference(stored, planned, places, ledger):
        raise InputError(f"{folder} holds another experiment ({difference}): choose another folder")
    ledger.adopt(stored._depends, folder)
    for point in stored.points:
        planned.points[places[key_of(point)]] = dataclasses.replace(point, ended=None)
    planned.seconds, planned.profile = stored.seconds, stored.profile


def key_of(point: Point) -> str:
    """What makes two points the same."""
    return json.dumps([point.variant, {name: shown(value) for name, value in point.parameters.items()}], sort_keys=True)


def _upgraded(point: Point, planned: Results, places: dict[str, int], ledger: Ledger) -> Point:
    """A point of the first release, with the parameters that have come since, and today's fingerprint if it fits."""
    declared = ledger.simulator.recipe.parameters
    later = {name: plain_data(each.default) for name, each in declared.items() if each.default is not REQUIRED}
    point = dataclasses.replace(point, parameters=later | point.parameters)
    index = places.get(key_of(point))
    if index is None or point._fingerprint not in first_release.fingerprints(ledger.built(index)[0]):
        return point
    return dataclasses.replace(point, _fingerprint=planned.points[index]._fingerprint)


def _difference(stored: Results, planned: Results, places: dict[str, int], ledger: Ledger) -> str | None:
    # A graph of the first release that still has its fingerprint still gives the same frames.
    is_first = stored._depends is None and stored.version == first_release.VERSION
    for name in ("graph", "seed") if is_first else ("graph", "seed", "version"):
        if getattr(stored, name) != getattr(planned, name):
            return f"its {name} is {getattr(stored, name)}, not {getattr(planned, name)}"
    for point in stored.points:
        if key_of(point) not in places:
            for name, value in point.parameters.items():
                if all(shown(other.parameters.get(name)) != shown(value) for other in planned.points):
                    return f"it has {name}={shown(value)}, and this one does not"
            return f"it has the point {stored._label(point)!r}, and this one does not"
    if stored._depends and (change := ledger.change_since(stored._depends)):
        return change
    is_same = all(point._fingerprint == planned.points[places[key_of(point)]]._fingerprint for point in stored.points)
    if not is_same or stored._source != planned._source:
        return f"the code of {stored.graph} has changed since, or its data"
    return None
