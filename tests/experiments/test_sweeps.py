import itertools
import math
import os
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import turbograph as tg
from tests.experiments import links
from tests.experiments.links import Coin, bpsk, bpsk_ber, coin, fragile
from turbograph import blocks as tb
from turbograph.experiments import sources, sweep, sweep_defaults, sweeps, workers


def test_counts_are_those_of_the_graph_itself():
    results = sweep(bpsk, "0:4:2", parameters={"iterations": 2}, frames=70, seed=5, workers=1)
    assert len(results.rows()) == 3 * 2 * 3
    for row in results.rows():
        run = bpsk(row["ebn0_db"], iterations=2).run(70, seed=5)
        assert row["value"] == pytest.approx(run.mean(row["metric"])[row["iteration"] - 1], rel=1e-12)
        assert row["frames"] == 70
        assert row["low"] <= row["value"] <= row["high"]


@pytest.mark.parametrize("rule", [{"frames": 111}, {"errors": 25}, {"precision": 0.4}, {"frames": 50, "floor": 1e-3}])
def test_results_are_identical_for_any_workers_and_batch(rule):
    first, *others = (
        sweep(bpsk, [1, 5, 7.5], vary={"loss_db": [0, 1]}, workers=count, batch=batch, **rule).rows()
        for count, batch in [(1, None), (1, 27), (3, 16)]
    )
    assert all(other == first for other in others)


def test_a_sweep_takes_a_worker_for_each_core_that_it_may_use(monkeypatch):
    counts, hire = [], sweeps.local_workers
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {2, 5, 7})
    monkeypatch.setattr(sweeps, "local_workers", lambda simulator, count: counts.append(count) or hire(simulator, 1))
    sweep(bpsk, frames=40, batch=4)
    assert counts == [3]


def test_a_point_ends_on_the_very_frame_that_brings_its_errors():
    (point,) = sweep(bpsk, 7, errors=20, workers=1).points
    wrong = np.flatnonzero(bpsk(7).run(1000)["fer"].total[0])
    assert (point.frames, point.ended) == (wrong[19] + 1, "errors")


def test_the_first_rule_that_is_reached_ends_a_point():
    results = sweep(bpsk, [0, 12], errors=10, frames=40, workers=1)
    assert [(point.frames, point.ended) for point in results.points] == [(10, "errors"), (40, "frames")]


def test_precision_is_reached_and_not_far_passed():
    (point,) = sweep(coin, precision=0.05, workers=1).points
    value, low, high = point.estimate("heads")
    assert 0.047 < (high - low) / 2 / value <= 0.05


def test_time_ends_a_point():
    (point,) = sweep(bpsk, parameters={"pause": 0.01}, seconds=0.05, batch=1, workers=1).points
    assert point.ended == "seconds"
    assert 1 <= point.frames <= 5


def test_each_curve_skips_its_own_points_beyond_the_floor():
    results = sweep(bpsk, "0:12:3", vary={"loss_db": [0, 3]}, frames=100, floor=5e-3, workers=1)
    assert [point.frames for point in results.points] == [100, 100, 100, 0, 0, 100, 100, 100, 100, 0]
    assert "skipped" in str(results)


def test_variants_see_the_same_frames():
    results = sweep(bpsk, [2, 3], variants={"ideal": {}, "lossy": {"loss_db": 1}}, frames=50, workers=1)
    assert results.curve(variant="ideal").at(2) == results.curve(variant="lossy").at(3)


def test_users_are_counted_together_and_apart():
    (point,) = sweep(bpsk, parameters={"users": 3}, frames=40, workers=1).points
    each = [point.estimate(f"ber_user{user}").value for user in (1, 2, 3)]
    assert each == pytest.approx(bpsk(users=3).run(40)["ber"].total[0].sum(axis=0) / (40 * 200))
    assert point.estimate("ber").value == pytest.approx(np.mean(each))


def test_intervals_cover_the_closed_form_under_an_error_rule():
    runs, truth, target = 60, 20 * math.log10(special.erfcinv(2e-2)), 1e-2
    curves = [sweep(bpsk, [4, 4.6], errors=20, seed=seed, batch=24, workers=1).curve() for seed in range(runs)]
    least = 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)
    assert np.mean([curve.low[0] <= bpsk_ber(4) <= curve.high[0] for curve in curves]) > least
    assert np.mean([curve.required(target).low <= truth <= curve.required(target).high for curve in curves]) > least


def test_a_graph_without_ebn0_is_swept_over_its_own_parameter():
    curve = sweep(coin, vary={"chance": [0.5, 0.1]}, frames=20_000, workers=1).curve()
    assert (curve.axis, list(curve.x)) == ("chance", [0.1, 0.5])
    assert curve.value == pytest.approx([0.1, 0.5], abs=4 * math.sqrt(0.25 / 20_000))


def test_a_graphs_own_defaults_hold_until_replaced():
    @sweep_defaults("1:3:1", errors=5, frames=30)
    def link(ebn0_db: float):
        return bpsk(ebn0_db)

    assert [(p.parameters["ebn0_db"], p.frames) for p in sweep(link).points] == [(1, 5), (2, 5), (3, 5)]
    assert [point.frames for point in sweep(link, 0, frames=50, workers=1).points] == [50]
    assert [point.frames for point in sweep(link, errors=40, workers=1).points] == [40, 40, 40]


def test_probes_are_not_computed_and_the_users_graph_keeps_them():
    graph = coin()
    graph.probe(unused=graph.source(Coin(0.5, name="unused")))
    assert list(sweep(graph, frames=10, workers=1).profile) == ["coin"]
    assert "unused" in graph._recordings


def test_memory_is_flat_in_the_number_of_frames():
    def peak(frames):
        tracemalloc.start()
        try:
            sweep(coin, frames=frames, workers=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2_000_000) < 1.5 * peak(400_000)


def test_a_dead_worker_is_replaced(tmp_path):
    results = sweep(fragile, parameters={"marker": str(tmp_path / "died")}, frames=300, batch=16, workers=2)
    assert (tmp_path / "died").exists()
    assert results.points[0].estimate("ber") == sweep(bpsk, frames=300, workers=1).points[0].estimate("ber")


@pytest.mark.parametrize(
    ("kind", "error", "words"),
    [
        ("die", tg.InputError, "3 workers died.*in one of the frames .*, at ebn0_db=2"),
        ("nan", tg.InputError, "NaN"),
        ("raise", IndexError, "In a worker"),
    ],
)
def test_a_lasting_fault_in_a_worker_is_reported(kind, error, words):
    with pytest.raises(error, match=words):
        sweep(fragile, parameters={"kind": kind}, frames=300, batch=16, workers=2)


def test_workers_that_are_not_forked_get_the_graph_too(monkeypatch):
    def local(ebn0_db=3.0):
        return bpsk(ebn0_db)

    monkeypatch.setattr(workers, "START_METHOD", "spawn")
    assert sweep(local, frames=40, workers=2).rows() == sweep(local, frames=40, workers=1).rows()


def test_workers_that_are_not_forked_get_the_blocks_of_a_finished_graph(monkeypatch, tmp_path):
    (tmp_path / "own.py").write_text(Path(links.__file__).read_text())
    monkeypatch.setattr(sys, "path", list(sys.path))
    graph = sources.load_file(tmp_path / "own.py").bpsk()
    monkeypatch.setattr(workers, "START_METHOD", "spawn")
    assert sweep(graph, frames=4, workers=2).rows() == sweep(graph, frames=4, workers=1).rows()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ebn0_db": "0:10:1e-12"}, "limit of 10000"),
        ({"ebn0_db": itertools.count()}, "limit of 10000"),
        ({"ebn0_db": range(200), "vary": {"bits": range(1, 200)}}, "limit of 10000"),
        ({"ebn0_db": []}, "no values"),
        ({"ebn0_db": math.nan}, "finite"),
        ({"parameters": {"bist": 3}}, "did you mean 'bits'"),
        ({"parameters": {"bits": 3}, "vary": {"bits": [4]}}, "both set and varied"),
        ({"vary": {"bits": 4}}, "list of values"),
        ({"vary": {"bits": [4, 4]}}, "same parameters"),
        ({"vary": {"bits": [4]}, "variants": {"a": {"bits": 5}}}, "which the sweep varies"),
        ({"variants": [{"bits": 5}]}, "map each label"),
        ({"frames": 0}, "at least 1"),
        ({"frames": 10**20}, "limit"),
        ({"precision": 10}, "below 1"),
        ({"seconds": -1}, "above 0"),
        ({"metric": "bre", "workers": 1}, "did you mean 'ber'"),
        ({"seed": -1}, "at least 0"),
        ({"workers": 0}, "at least 1"),
        ({"workers": 2, "cluster": object()}, "either workers or cluster"),
    ],
)
def test_bad_sweeps_are_refused(arguments, words):
    with pytest.raises(tg.InputError, match=words):
        sweep(bpsk, **arguments)


@pytest.mark.parametrize(
    ("graph", "ebn0_db", "words"),
    [
        (lambda: tg.Graph(), None, "measures nothing"),
        (lambda: 3, None, "must return a turbograph.Graph"),
        (lambda size: coin(), None, "no default for size"),
        (coin, 3, "takes no Eb/N0"),
        (3, None, "function that returns a graph"),
    ],
)
def test_bad_graphs_are_refused(graph, ebn0_db, words):
    with pytest.raises(tg.InputError, match=words):
        sweep(graph, ebn0_db)


def maybe_estimated(ebn0_db: float = 0.0, is_estimated: bool = True, kind: object = None) -> tg.Graph:
    graph = bpsk(ebn0_db)
    if is_estimated:
        taps = graph.source(tb.ChannelTaps("flat"))
        graph.measure(tb.ChannelMSE()(taps, graph.cast(tb.AWGN(0.5)(graph.cast(taps, tg.Samples)), tg.Taps)))
    return graph


def test_points_without_the_chosen_metric_are_simulated_too():
    options = {"vary": {"is_estimated": [False, True]}, "frames": 4, "workers": 1}
    results = sweep(maybe_estimated, [0, 1], metric="channel_mse", floor=100, **options)
    assert [point.frames for point in results.points] == [4, 4, 4, 0]
    assert [curve.label for curve in results.curves()] == ["is_estimated=true"]
    for metric in ("mse", "ber_user3"):
        with pytest.raises(tg.InputError, match=f"unknown metric '{metric}'.*channel_mse"):
            sweep(maybe_estimated, 0, metric=metric, **options)


def test_a_class_is_labelled_by_its_name():
    results = sweep(maybe_estimated, 0, vary={"kind": [Coin, partial(Coin, a=1)]}, frames=1, workers=1)
    name = "tests.experiments.links.Coin"
    assert [curve.label for curve in results.curves(axis="ebn0_db")] == [f"kind={name}", f"kind=partial({name}, a=1)"]
