"""The search for the Eb/N0, or the value of any other parameter, at which the tunnel opens."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from turbograph.convergence.curves import exit_curves
from turbograph.convergence.cutting import cut_loop, keeps_state
from turbograph.convergence.prediction import TARGET, predict, require_goal
from turbograph.convergence.settings import Settings
from turbograph.engine.arguments import checked
from turbograph.engine.graph import Graph
from turbograph.errors import SIGN_HINT, InputError, require_number
from turbograph.experiments.axes import EBN0, LEVELS, is_in_db, is_snr

LOWEST_DB, HIGHEST_DB = -20.0, 50.0
DOUBLINGS = 10
WHOLE_DOUBLINGS = 6  # A count often sets the size of a frame.

Margin = Callable[[float], float]


@checked
def find_threshold(
    build: Callable[[Any], Graph],
    *,
    start: float = 3.0,
    target: float = TARGET,
    within: int | None = None,
    tolerance: float = 0.01,
    report: Callable[[float, bool], None] | None = None,
    axis: str = EBN0,
    whole: bool = False,
    **options: Any,
) -> float:
    """The convergence threshold: the lowest Eb/N0 at which the tunnel of `build(ebn0_db)` is open up to `target`.

    The search widens from `start`, and then narrows, on the same frames throughout.

    Args:
        build: Makes the graph for a value of the parameter.
        start: The first value to try.
        target: The outer component's extrinsic information at which the tunnel counts as passed.
        within: The iterations that passing may take; any number unless given.
        tolerance: In dB, or as a fraction of the value for a parameter that is not in dB.
        report: Is called with each value that was tried, and whether the tunnel was open.
        axis: The name of the parameter, if it is not Eb/N0. Unless it is an SNR in dB, the search goes both ways.
        whole: Whether it takes only whole numbers. The result is then the one beside the edge, on its open side.
        **options: Those of `exit_chart`.
    """
    from scipy.optimize import brentq  # Slow to import.

    if isinstance(build, Graph) or not callable(build):
        raise InputError("the search takes a function that builds the graph for an Eb/N0, not the graph")
    near = require_number("start", start, *((LOWEST_DB, HIGHEST_DB) if axis in LEVELS else ()))
    near = round(near) if whole else near
    require_number("tolerance", tolerance, 1e-4)
    require_goal(target, within)
    measuring = {"check_consistency": False} | options
    if within is not None:
        _warn_of_state(build(near), Settings.of(measuring), within)

    @functools.cache
    def margin(value: float) -> float:
        course = predict(exit_curves(build(round(value) if whole else value), **measuring), within, target)
        found = course.opening if within is None else float(course.back[-1]) - target
        if report:
            report(value, found > 0)
        return found or -1e-12  # Curves that touch leave no tunnel.

    if is_snr(axis) and is_in_db(axis):
        near, far = _along_snr(margin, near, axis, target)
    else:
        near, far = _both_ways(margin, near, axis, target, whole)
    if whole:
        closed, opened = sorted((near, far), key=margin)
        while abs(opened - closed) > 1:
            middle = (opened + closed) // 2
            closed, opened = (closed, middle) if margin(middle) > 0 else (middle, opened)
        return round(opened)
    scale = 1 if is_in_db(axis) else max(abs(near), abs(far)) / 2
    return float(brentq(margin, near, far, xtol=tolerance * scale))


def _warn_of_state(graph: Graph, settings: Settings, within: int) -> None:
    cut = cut_loop(graph, settings.loop, settings.forward, settings.back)
    if names := [component.name for component in (cut.first, cut.second) if keeps_state(graph, component)]:
        warnings.warn(
            f"the curve of {names[0]} is measured once its state has settled, so the threshold for {within} "
            "iterations is only a bound, and the loop itself may need more: confirm it with a sweep",
            stacklevel=4,
        )


def _along_snr(margin: Margin, near: float, axis: str, target: float) -> tuple[float, float]:
    """Two values with the threshold between them."""
    ends = (LOWEST_DB, HIGHEST_DB) if axis in LEVELS else (min(LOWEST_DB, near - 30), max(HIGHEST_DB, near + 30))
    step = -1.0 if margin(near) > 0 else 1.0
    while (margin(far := min(max(near + step, ends[0]), ends[1])) > 0) == (margin(near) > 0):
        if far in ends:
            state = "open" if margin(far) > 0 else "closed"
            hint = "" if margin(far) > 0 else f". {SIGN_HINT}"
            raise InputError(f"the tunnel to an information of {target:g} is still {state} at {far:g} dB{hint}")
        near, step = far, 2 * step
    return near, far


def _both_ways(margin: Margin, start: float, axis: str, target: float, whole: bool) -> tuple[float, float]:
    """The same, where it is not known which way the tunnel opens. The side that is nearer to it goes first."""
    is_open, reached = margin(start) > 0, [start, start]
    refusals: dict[int, str] = {}
    walks = {side: _outwards(margin, start, 2 * side - 1, is_in_db(axis), whole, refusals) for side in (0, 1)}
    while walks:
        side = min(walks, key=lambda side: abs(margin(reached[side])))
        if (far := next(walks[side], None)) is None:
            del walks[side]
        elif (margin(far) > 0) != is_open:
            return reached[side], far
        else:
            reached[side] = far
    raise InputError(
        f"the tunnel to an information of {target:g} is {'open' if is_open else 'closed'} at every {axis} that was "
        f"tried, from {reached[0]:g} to {reached[1]:g}" + "".join(refusals.values())
    )


def _outwards(
    margin: Margin, near: float, direction: int, in_db: bool, whole: bool, refusals: dict[int, str]
) -> Iterator[float]:
    """Values in growing steps. Past one that the graph refuses, they close in on the edge of what it takes."""
    is_scaled, refused = near > 0 and not in_db, None
    for count in range(WHOLE_DOUBLINGS if whole or in_db else DOUBLINGS):
        far = near * 2.0**direction if is_scaled else near + direction * 2.0**count
        far = far if refused is None else (near + refused) / 2
        far = round(far) if whole else far
        if far in (near, refused):
            return
        try:
            margin(far)
        except InputError as error:
            refused, refusals[direction] = far, f". {far:g} is refused: {error}"
        else:
            yield (near := far)
