"""The command that measures throughput."""

import json

import numpy as np
import pytest

import turbograph as tg
from turbograph.cli import bench_cases
from turbograph.cli.bench import bench


def test_it_prints_and_saves_the_same_figures(tmp_path, capsys):
    bench(bits=100, frames=3, threads=2, only="turbo", rounds=2, out=tmp_path, json=True)
    document = json.loads(capsys.readouterr().out)
    assert document.pop("folder") == str(tmp_path)
    assert document == json.loads((tmp_path / "bench.json").read_text())
    assert [(row["algorithm"], row["precision"], row["bits"], row["frames"]) for row in document["rows"]] == [
        ("exact", "float32", 96, 3),
        ("max-log", "float32", 96, 3),
        ("max-log, int16", "int16", 96, 3),
        ("max-log, int16, 16 windows", "int16", 96, 3),
    ]
    assert all(0 < row["low"] <= row["mbit_per_s"] <= row["high"] for row in document["rows"])
    assert (tmp_path / "bench.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def cases_of(monkeypatch, tmp_path):
    """Runs the command without timing anything, and gives the cases that it would have timed."""

    def cases_of(**options):
        cases = []

        def measure(case, threads, rounds):
            cases.append(case)
            return bench_cases.Speed(
                case.name, case.algorithm, "float32", case.bits, len(case.inputs[0]), 2, 1, 3, 1, 0
            )

        monkeypatch.setattr(bench_cases, "measure", measure)
        bench(out=tmp_path, **options)
        return cases

    return cases_of


def test_each_row_times_what_it_names(cases_of, capsys):
    cases = cases_of(bits=40, frames=2, ldpc="802.11n-648-1/2")
    assert len({(case.name, case.algorithm) for case in cases}) == len(cases) == 17
    for case in cases[:-2]:
        rule, *others = case.algorithm.split(", ")
        assert case.call.precision == ({rule, *others} & {"int16", "int8"} or {"float32"}).pop()
        assert getattr(case.call, "windows", 1) == (16 if "16 windows" in others else 1)
        assert getattr(case.call, "algorithm", None) == (
            None if case.name == "Viterbi" else rule.replace("exact", "log-map")
        )
        assert not getattr(case.call, "stop_early", False)
    assert "LDPC, 10 iterations: 2 x 324 bits" in capsys.readouterr().out


def test_a_catastrophic_code_keeps_its_rows_without_windows(cases_of):
    with pytest.warns(UserWarning, match="catastrophic"):
        cases = cases_of(generators="6,5", bits=40, frames=1, only="decoder")
    assert [case.call.windows for case in cases] == [1] * 6


def test_a_batch_that_suits_short_frames_is_cut_for_the_ldpc_code(cases_of, monkeypatch):
    monkeypatch.setattr("turbograph.cli.bench.MAX_CODE_BITS", 2000)
    options = {"bits": 40, "frames": 8, "ldpc": "802.11n-648-1/2"}
    assert {(case.name.startswith("LDPC"), len(case.inputs[0])) for case in cases_of(**options)} == {
        (False, 8),
        (True, 3),
    }
    with pytest.raises(tg.InputError, match="limit"):
        cases_of(only="ldpc", **options)


def test_figures_follow_from_the_clock(monkeypatch):
    now, costs = [0.0], iter([2.0])

    def call(frames):
        now[0] += next(costs, 0) + 0.002 * len(frames)

    monkeypatch.setattr(bench_cases.time, "perf_counter", lambda: now[0])
    speed = bench_cases.measure(bench_cases.Case("job", "exact", call, (np.zeros(4),), 1000), threads=1, rounds=3)
    assert (speed.mbit_per_s, speed.latency_ms, speed.compile_s) == pytest.approx((0.5, 2, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 0}, "threads"),
        ({"frames": 10**9}, "limit"),
        ({"bits": 0}, "bits"),
        ({"generators": "9"}, "octal"),
        ({"ldpc": "802.11n-649-1/2"}, "648"),
    ],
)
def test_bad_input(options, message, tmp_path):
    with pytest.raises(tg.InputError, match=message):
        bench(out=tmp_path, **options)
