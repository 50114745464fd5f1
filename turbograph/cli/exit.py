"""`turbograph exit`."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import turbograph
from turbograph import convergence
from turbograph.cli import options
from turbograph.convergence import ExitChart
from turbograph.convergence.cutting import cut_loop
from turbograph.convergence.information import Method, PriorModel
from turbograph.convergence.prediction import TARGET, require_goal
from turbograph.convergence.settings import Settings
from turbograph.engine import arguments
from turbograph.engine.graph import Graph
from turbograph.errors import InputError
from turbograph.experiments import exports, first_release, storage, style, values
from turbograph.experiments.axes import (
    EBN0,
    ESN0,
    LEVELS,
    are_numbers,
    by_preference,
    is_in_db,
    is_snr,
    label_of,
    rounded,
    usual_axis,
)
from turbograph.experiments.dependencies import Dependencies, Ledger
from turbograph.experiments.experiment import Experiment
from turbograph.experiments.recipes import REQUIRED
from turbograph.experiments.simulator import Simulator
from turbograph.experiments.sources import blaming_user_files
from turbograph.experiments.tables import joined
from turbograph.io.documents import plain_data, stamp
from turbograph.io.text import printable, write_text

FORMAT = 1
CHARTS, TABLE = "exit.json", "exit.csv"
MOST_CHARTS = 100
START_DB = 4.0  # Of a search along a parameter that has no default.


def exit_analysis(
    graph: options.GraphName,
    /,
    *,
    ebn0: options.Ebn0 = None,
    esn0: options.Esn0 = None,
    settings: options.Settings = None,
    vary: options.Words = None,
    frames: int | None = None,
    points: int = 21,
    prior: PriorModel = "gaussian",
    method: Method = "average",
    threshold: bool = False,
    axis: str | None = None,
    target: float = TARGET,
    within: int | None = None,
    loop: str | None = None,
    forward: options.Words = None,
    back: options.Words = None,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: options.Out = None,
    format: Literal["png", "svg", "pdf"] = "png",
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Draw a graph's EXIT chart with its measured trajectory, and predict its iterations and BER.

    Several values of --ebn0 or --vary give a chart each, on the same frames and in one picture.

    Args:
        vary: KEY=A,B,C or KEY=start:stop:step, for a parameter whose curves to compare. It may be repeated.
        frames: The frames for each curve and the trajectory; unless given, as many as hold 640,000 LLRs, from 4 to
            4096.
        points: The points of each curve, evenly spaced from 0 to 1.
        prior: The model of the a priori LLRs.
        method: How mutual information is measured. The average is exact only for consistent LLRs.
        threshold: Search for the Eb/N0 at which the tunnel opens. Without --ebn0, the chart is drawn just above it.
        axis: For --threshold, the parameter to search over, if it is not the graph's SNR.
        target: The outer component's extrinsic information at which the tunnel counts as passed.
        within: For --threshold, the iterations that passing may take; any number unless given.
        loop: The loop to cut; the outermost unless given.
        forward: To cut by hand, a wire that the inner component gives, as `turbograph show` names it. It may be
            repeated.
        back: To cut by hand, a wire that the outer component gives. It may be repeated.
        format: The file format of the plots.
    """
    require_goal(target, within)
    if within is not None and not threshold:
        raise InputError("--within limits the iterations of a search, so it needs --threshold")
    if axis is not None and not threshold:
        raise InputError("--axis names the parameter of a search, so it needs --threshold")

    def say(text: str) -> None:
        if not quiet:
            print(printable(text), file=sys.stderr)

    with options.stdout_reserved(), blaming_user_files():
        experiment = options.experiment_from(graph, settings, ebn0, esn0, vary).changed(seed=seed, axis=axis)
        typed = options.typed_names(experiment.recipe, settings, ebn0, esn0, vary)
        experiment = options.without_ranges(experiment, typed)
        search: dict[str, Any] | None = None
        if threshold:
            experiment, axis = _searched(experiment)
            search = {"within": within, "draws_there": axis not in {*typed, *experiment.vary}}
            search |= {} if axis == EBN0 else {"axis": axis}
        chosen = Settings(frames, experiment.seed, points, prior, method, loop, forward or [], back or [])
        chosen = replace(chosen, workers=workers)
        ledger = Ledger(Simulator(experiment.recipe, [each.arguments for each in experiment.settings()], chosen.seed))
        plans = list(_plans(experiment, ledger, chosen, target, search))
        with options.output_folder(out, f"exit-{experiment.recipe.name}") as folder, storage.claimed(folder):
            with closing(ledger):
                charts = _measured(ledger, plans, folder / CHARTS, workers, say)
            write_text(folder / TABLE, exports.csv_text(list(_rows(charts))))
            pictures = _draw(charts, experiment.recipe.name, folder, format)

    if json:
        options.print_json({**stamp(FORMAT), "graph": experiment.recipe.name, "folder": str(folder)} | _parts(charts))
        return
    for chart in charts:
        print(chart)
        if threshold:
            print(_threshold_in_words(chart.about, within))
        print()
    options.print_saved(folder, [CHARTS, TABLE, *pictures])


class Plan(NamedTuple):
    """A chart to measure."""

    asked: dict[str, Any]  # All that decides its outcome, as plain data.
    labelled: list[str]  # The parameters that its label names, beside its family.
    old_fingerprints: set[str]  # By which the first release may have known its graph.


def _searched(experiment: Experiment) -> tuple[Experiment, str]:
    """The parameter that --threshold searches over, and the experiment with a number there to start from."""
    recipe = experiment.recipe
    snrs = [name for name in by_preference(recipe.parameters) if is_snr(name)]
    axis = experiment.axis or experiment.level or next(iter(snrs), None) or usual_axis(experiment.vary)
    if axis is None:
        raise InputError(f"--threshold searches over an SNR, which {recipe.name} lacks: name a parameter with --axis")
    if axis == EBN0 and experiment.level == ESN0:
        raise InputError("Es/N0 is given, so the search cannot be over Eb/N0: drop one of the two")
    if axis == ESN0 and experiment._takes_either and experiment.level == EBN0:
        experiment = experiment.changed(esn0_db=START_DB)
    if axis not in {*experiment.axes, *experiment.parameters} and recipe.parameters[axis].default is REQUIRED:
        experiment = experiment.changed(parameters={axis: START_DB} if is_in_db(axis) else {})
    for start in (setting.arguments[axis] for setting in experiment.settings()):
        if not are_numbers([start]):
            raise InputError(
                f"--threshold searches over a number, but {axis} is {values.shown(start)!r}: --set it to one"
            )
    return experiment, axis


def _plans(
    experiment: Experiment, ledger: Ledger, chosen: Settings, target: float, search: dict[str, Any] | None
) -> Iterator[Plan]:
    settings = experiment.settings()
    if len(settings) > MOST_CHARTS:
        raise InputError(f"these are {len(settings)} charts, above the limit of {MOST_CHARTS}")
    axis = search.get("axis", EBN0) if search else None
    labelled = [name for name in dict.fromkeys([axis, experiment.level]) if name]
    for point, setting in enumerate(settings):
        built, fingerprint = ledger.built(point)
        varied = [label_of(name, setting.arguments[name]) for name in experiment.vary if name not in labelled]
        asked = {
            "graph": experiment.recipe.name,
            "family": joined(setting.variant, *varied),
            "parameters": experiment.stated(setting),
            "options": {name: value for name, value in asdict(chosen).items() if name != "workers"},
            "version": turbograph.__version__,
            "target": target,
            "search": search,
            "cut": asdict(cut_loop(built, chosen.loop, chosen.forward, chosen.back)),
            "fingerprint": fingerprint,
        }
        yield Plan(plain_data(asked), labelled, first_release.fingerprints(built))


def _measured(
    ledger: Ledger, plans: list[Plan], file: Path, workers: int | None, say: Callable[[str], None]
) -> list[ExitChart]:
    """The chart of each plan. They are saved as they come, and those that `file` already has are not measured again."""
    charts, recipe = _stored(ledger, plans, file), ledger.simulator.recipe
    for number, (asked, labelled, _) in enumerate(plans, 1):
        if any(chart.about["asked"] == asked for chart in charts):
            continue
        about: dict[str, Any] = {"asked": asked}
        moved: dict[str, Any] = {}
        if asked["search"]:
            kin = next((chart.about for chart in charts if _search_of(chart.about["asked"]) == _search_of(asked)), None)
            about |= _found(kin) if kin else _threshold(ledger.simulator, number - 1, asked, workers, say)
            moved = {about["axis"]: _just_open(about)} if asked["search"]["draws_there"] else {}
        drawn = asked["parameters"] | moved
        about |= {EBN0: drawn.get(EBN0)} | {name: drawn[name] for name in labelled if name == ESN0} | {"moved": moved}
        label = joined(asked["family"], *(label_of(name, drawn[name]) for name in labelled if drawn[name] is not None))
        say(f"[{number}/{len(plans)}] {label or recipe.name}: measuring the curves and the trajectory")
        built = ledger.simulator.built(number - 1, moved)
        with ledger.files.watching():
            chart = convergence.exit_chart(
                built, target=asked["target"], label=label, workers=workers, **asked["options"]
            )
        ledger.found.add_files(ledger.files.digests)
        charts.append(replace(chart, about=about | {"depends": asdict(ledger.found)}))
        convergence.save_charts(charts, file)
    return [next(chart for chart in charts if chart.about["asked"] == plan.asked) for plan in plans]


def _stored(ledger: Ledger, plans: list[Plan], file: Path) -> list[ExitChart]:
    """The charts in `file`, which must all belong to `plans`, and come from the same code and data."""
    charts = convergence.load_charts(file) if file.exists() else []
    refusal = f"{file.parent} holds the charts of another experiment"
    for index, about in enumerate(dict(chart.about) for chart in charts):
        depends = Dependencies(**about["depends"]) if "depends" in about else None
        if depends and (change := ledger.change_since(depends)):
            raise InputError(f"{refusal} ({change}): choose another folder")
        for plan in plans if depends is None else ():
            as_then = plan.asked | {"version": first_release.VERSION}
            if about.get("asked") in [as_then | {"fingerprint": old} for old in plan.old_fingerprints]:
                about["asked"] = plan.asked
        if about.get("asked") not in [plan.asked for plan in plans]:
            raise InputError(f"{refusal}: choose another folder")
        ledger.adopt(depends, file.parent)
        charts[index] = replace(charts[index], about=about | {"depends": asdict(ledger.found)})
    return charts


def _search_of(asked: dict[str, Any]) -> dict[str, Any]:
    """The parameters that decide a threshold: all but the one that is searched over."""
    return {name: value for name, value in asked["parameters"].items() if name != asked["search"].get("axis", EBN0)}


def _threshold(
    simulator: Simulator, point: int, asked: dict[str, Any], workers: int | None, say: Callable[[str], None]
) -> dict[str, Any]:
    recipe = simulator.recipe
    axis, tried = asked["search"].get("axis", EBN0), dict[float, bool]()
    start, kinds = simulator.arguments[point][axis], arguments.options(recipe.parameters[axis].annotation)
    whole = int in kinds and isinstance(start, int) and not (float in kinds and is_in_db(axis))

    def build(value: float) -> Graph:
        return simulator.built(point, {axis: value})

    def report(value: float, is_open: bool) -> None:
        tried[value] = is_open
        say(f"{asked['family'] or recipe.name}: the tunnel is {'open' if is_open else 'closed'} at {_at(axis, value)}")

    goal = {"start": start, "target": asked["target"], "within": asked["search"]["within"], "axis": axis}
    found = convergence.find_threshold(
        build, report=report, whole=whole, workers=workers, **goal | asked["options"] | {"check_consistency": False}
    )
    nearest = {tried[value]: value for value in sorted(tried, key=lambda value: -abs(value - found))}
    in_db = found if is_in_db(axis) else None
    return {"axis": axis, "threshold": found, "opens_above": nearest[True] > nearest[False], "threshold_db": in_db}


def _found(about: Mapping[str, Any]) -> dict[str, Any]:
    """What a search has found. The first release searched only over Eb/N0, and stored only `threshold_db`."""
    in_db = about.get("threshold_db")
    usual = {"axis": EBN0, "threshold": in_db, "opens_above": True, "threshold_db": in_db}
    return {name: about.get(name, value) if about["asked"]["search"] else None for name, value in usual.items()}


def _just_open(found: Mapping[str, Any]) -> float:
    """A round value on the open side of the threshold."""
    value: float = found["threshold"]
    side = 1 if found["opens_above"] else -1
    if isinstance(value, int):
        return value
    if is_in_db(found["axis"]):
        return side * math.ceil(10 * side * value + 0.5) / 10
    return float(f"{value + 0.02 * side * abs(value):.3g}")


def _at(axis: str, value: float) -> str:
    if axis in LEVELS:
        return f"{LEVELS[axis]} = {value:.2f} dB"
    return f"{axis} = {value if isinstance(value, int) else rounded(axis, value)}"


def _threshold_in_words(about: Mapping[str, Any], within: int | None) -> str:
    found = _found(about)
    place = _at(found["axis"], found["threshold"])
    if within:
        return f"It is passed in {within} iterations {'from' if found['opens_above'] else 'up to'} {place}."
    return f"It opens at {place}." if found["opens_above"] else f"It is open up to {place}."


def _draw(charts: list[ExitChart], title: str, folder: Path, format: str) -> list[str]:
    recorded = dict.fromkeys(name for chart in charts for name in chart.trajectory.metrics)
    shown = ["information", *(name for name in recorded if name == "ber" or "mse" in name.split("_"))]
    (main,), panels = style.new_axes(), style.new_axes(1, len(shown))
    for chart in charts:
        convergence.plot_chart(chart, ax=main, band=0.9 if len(charts) <= 2 else 0)
        for ax, metric in zip(panels, shown, strict=True):
            if metric == "information" or metric in chart.trajectory.metrics:
                convergence.plot_iterations(chart, metric, ax=ax)
    main.set_title(style.plain(title))
    pictures = {f"exit.{format}": main, f"iterations.{format}": panels[0]}
    for name, ax in pictures.items():
        style.save_figure(ax, folder / name)
    return list(pictures)


def _tag(chart: ExitChart) -> dict[str, Any]:
    return {"chart": chart.label} | {name: chart.about[name] for name in LEVELS if name in chart.about}


def _rows(charts: list[ExitChart]) -> Iterator[dict[str, Any]]:
    for chart in charts:
        for curve in chart.curves:
            for row in zip(*plain_data([curve.ia, curve.ie, *curve.band()]), strict=True):
                columns = dict(zip(("ia", "ie", "band_low", "band_high"), row, strict=True))
                yield _tag(chart) | {"name": curve.name} | columns


def _parts(charts: list[ExitChart]) -> dict[str, Any]:
    parts: dict[str, list[Any]] = {"charts": [], "curves": [], "trajectory": []}
    for chart in charts:
        real, foretold, asked = chart.trajectory, chart.prediction, chart.about["asked"]
        found = _fields(foretold, "is_open", "opening", "fixed_point", "iterations_needed")
        found |= {"follows_curves": chart._follows_curves}
        drawn = asked["parameters"] | chart.about.get("moved", {})
        given = {"parameters": {k: v for k, v in drawn.items() if k != EBN0}, "cut": asked["cut"]}
        parts["charts"].append(_tag(chart) | given | found | _found(chart.about))
        for curve in chart.curves:
            band = dict(zip(("band_low", "band_high"), curve.band(), strict=True))
            own = _fields(curve, "name", "ia", "ie", "area", "frames", "prior", "metrics")
            own["consistency"] = curve.consistency and curve.consistency._asdict()
            parts["curves"].append(own | band | _tag(chart))
        for index in range(len(real.ie)):
            steps = _row(index, _fields(real, "ia", "ie", "back"))
            metrics = {name: _row(index, course._asdict()) for name, course in real.metrics.items()}
            staircase = _row(index, _fields(chart._unconfirmed, "ia", "ie", "back"))
            predicted = staircase | _row(index, _fields(foretold, "ber", "ber_bound"))
            predicted["follows_curves"] = not math.isnan(foretold.ie[index] + foretold.back[index])
            row = {"iteration": index + 1, **steps, "metrics": metrics, "predicted": predicted}
            parts["trajectory"].append(row | _tag(chart))
    return parts


def _row(index: int, columns: dict[str, Any]) -> dict[str, Any]:
    return {name: column[index] for name, column in columns.items() if column is not None}


def _fields(owner: object, *names: str) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in names}
