"""Files, pictures and the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

import turbograph as tg
from tests.convergence import links
from turbograph import convergence
from turbograph.cli import main
from turbograph.convergence import running
from turbograph.experiments.style import new_axes
from turbograph.graphs.turbo_equalizer import turbo_equalizer

OWN = f"{Path(links.__file__)}:repetition_link"


@pytest.fixture(scope="module")
def charts():
    return [
        convergence.exit_chart(turbo_equalizer(level, blocks=4), frames=3, points=5, label=f"{level} dB")
        for level in (3, 5)
    ]


def test_charts_load_as_they_were_saved(charts, tmp_path):
    convergence.save_charts(charts, tmp_path / "one.json")
    loaded = convergence.load_charts(tmp_path / "one.json")
    convergence.save_charts(loaded, tmp_path / "two.json")
    assert (tmp_path / "one.json").read_text() == (tmp_path / "two.json").read_text()
    assert [str(chart) for chart in loaded] == [str(chart) for chart in charts]
    assert np.array_equal(loaded[0].curves[0].band(), charts[0].curves[0].band())


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:-99], "damaged"),
        (lambda text: text.replace('"ia": [0.0, ', '"ia": ['), "damaged"),
        (lambda text: "[]", "holds no EXIT charts"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "has format 2"),
    ],
)
def test_a_spoiled_file_is_named(charts, tmp_path, spoil, words):
    convergence.save_charts(charts[0], file := tmp_path / "exit.json")
    file.write_text(spoil(file.read_text()))
    with pytest.raises(tg.InputError, match=words):
        convergence.load_charts(file)


def test_overlaid_charts_share_their_decoder_curve_and_step_between_the_curves(charts):
    (ax,) = new_axes()
    for chart in charts:
        assert convergence.plot_chart(chart, ax=ax, prediction=True) is ax
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[:3] == ["equalizer, 3 dB", "equalizer, 5 dB", "decoder"]
    real = charts[0].trajectory
    corners = [[0, 0], [0, real.ie[0]], [real.back[0], real.ie[0]], [real.back[0], real.ie[1]]]
    assert [line.get_xydata()[:4].tolist() for line in ax.lines].count(corners) == 1


def test_metrics_are_drawn_against_iteration_and_prior(charts):
    by_iteration, by_prior = new_axes(1, 2)
    convergence.plot_iterations(charts[0], "channel_mse", ax=by_iteration)
    convergence.plot_against_prior(charts[0], "channel_mse", ax=by_prior)
    assert np.array_equal(by_iteration.lines[0].get_ydata(), charts[0].trajectory.metrics["channel_mse"].value)
    assert np.array_equal(by_prior.lines[0].get_ydata(), charts[0].curves[0].metrics["channel_mse"])
    assert by_iteration.get_yscale() == by_prior.get_yscale() == "log"
    with pytest.raises(tg.InputError, match="did you mean 'ber'"):
        convergence.plot_iterations(charts[0], "BER", ax=by_iteration)


def test_a_chart_keeps_its_colour_in_a_panel_that_lacks_the_others(charts):
    both, one = new_axes(1, 2)
    for ax, chart in ((both, charts[0]), (both, charts[1]), (one, charts[1])):
        convergence.plot_against_prior(chart, "ber", ax=ax)
    assert both.lines[0].get_color() != both.lines[1].get_color() == one.lines[0].get_color()


def test_the_command_prints_one_json_object_and_saves_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["exit", "turbo-equalizer", "--ebn0", "4", "--set", "blocks=4", "--frames", "3", "--json"]) == 0
    document = json.loads(capsys.readouterr().out)
    chart = convergence.exit_chart(turbo_equalizer(4, blocks=4), frames=3)
    assert [curve["name"] for curve in document["curves"]] == ["equalizer", "decoder"]
    assert [curve["ie"] for curve in document["curves"]] == [curve.ie.tolist() for curve in chart.curves]
    assert [step["back"] for step in document["trajectory"]] == chart.trajectory.back.tolist()
    assert {"exit.json", "exit.csv", "exit.png", "iterations.png"} <= {
        f.name for f in Path(document["folder"]).iterdir()
    }


def test_a_folder_is_extended_by_the_same_experiment_and_refused_to_another(tmp_path, capsys):
    command = ["exit", OWN, "--frames", "10", "--out", str(tmp_path), "--format", "svg", "--threshold"]
    assert main([*command, "--ebn0", "1"]) == 0
    assert "It opens at Eb/N0 = 5." in capsys.readouterr().out
    assert main([*command, "--ebn0", "1,2"]) == 0
    assert capsys.readouterr().err.splitlines() == ["[2/2] 2 dB: measuring the curves and the trajectory"]
    saved = (tmp_path / "exit.json").read_text()
    assert main([*command, "--ebn0", "1,2", "--seed", "1"]) == 2
    assert "another experiment" in capsys.readouterr().err
    assert (tmp_path / "exit.json").read_text() == saved


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["conv-code"], "no loop"),
        (["turbo-code", "--points", "1"], "points must be"),
        (["turbo-code", "--workers", "9999"], "limit of 1024"),
        (["turbo-code", "--within", "5"], "needs --threshold"),
        (["turbo-code", "--axis", "bits"], "needs --threshold"),
        (["turbo-code", "--threshold", "--axis", "interleaver"], "searches over a number"),
        (["turbo-code", "--ebn0", "0:200:1"], "limit of 100"),
        (["turbo-code", "--forward", "prio", "--back", "prior"], "did you mean 'prior'"),
        ([OWN.replace("repetition", "hard"), "--threshold"], "hard_link lacks"),
    ],
)
def test_bad_input_ends_with_one_line_and_no_folder(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["exit", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(tmp_path.iterdir())


def test_charts_are_not_taken_over_once_a_users_block_has_changed(tmp_path, capsys):
    file, source = tmp_path / "link.py", (Path(__file__).parents[2] / "examples/own_block.py").read_text()
    command = ["exit", f"{file}:link", "--frames", "1", "--points", "2", "--out", str(tmp_path / "charts")]
    for sign, status in [("", 0), ("-", 2)]:
        file.write_text(source.replace("return step", f"return {sign}step"))
        assert main(command) == status
    assert "another experiment" in capsys.readouterr().err


@pytest.mark.parametrize("place", [None, "detected", "deinterleaved", "extrinsic", "prior"])
def test_a_flipped_sign_anywhere_in_the_loop_is_pointed_out(place, tmp_path):
    chart = convergence.exit_chart(links.flipped_link(place), frames=4, points=3)
    assert ("flip the sign" in str(chart)) == (place is not None)
    convergence.save_charts(chart, tmp_path / "exit.json")
    assert str(convergence.load_charts(tmp_path / "exit.json")[0]) == str(chart)


@pytest.mark.parametrize("place", [None, "detected", "prior"])
def test_a_run_points_out_a_flipped_sign_too(place, tmp_path, capsys):
    link = f"{Path(links.__file__)}:flipped_link"
    assert (
        main(["run", link, "--set", f"place={place}", "--frames", "16", "--workers", "1", "--out", str(tmp_path)]) == 0
    )
    assert ("flip the sign" in capsys.readouterr().out) == (place is not None)


def test_a_half_that_passes_its_prior_on_is_pointed_out(charts):
    assert "output extrinsic" in str(convergence.exit_chart(links.leaking_link(), frames=8, points=7))
    assert "output extrinsic" not in str(charts[1])


def test_a_chart_is_the_same_for_any_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "LARGEST_BATCH", 2)
    for count in (1, 3):
        command = ["exit", OWN, "--set", "users=2", "--frames", "9", "--points", "3", "--format", "svg"]
        assert main([*command, "--workers", str(count), "--out", str(tmp_path / str(count))]) == 0
    assert (tmp_path / "1/exit.json").read_text() == (tmp_path / "3/exit.json").read_text()
