import subprocess
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

from tests.experiments import links
from turbograph.cli import app
from turbograph.experiments import load_results, sweep

BPSK, COIN = f"{links.__file__}:bpsk", f"{links.__file__}:coin"
QUICK = ("--frames", 20, "--workers", 1)


def test_run_prints_one_json_object_with_the_rows_of_the_sweep(cli):
    found = cli("run", BPSK, "--ebn0", "-2:2:2", "--set", "iterations=2", "--seed", 4, "--json", *QUICK).json
    assert found["rows"] == sweep(links.bpsk, [-2, 0, 2], parameters={"iterations": 2}, frames=20, seed=4).rows()
    assert found["rows"][0].keys() >= {"ebn0_db", "iteration", "metric", "value", "low", "high", "frames"}
    assert found["seconds"] > 0


def test_run_prints_a_table_and_plain_progress_and_saves_to_a_fresh_folder(cli):
    for _ in range(2):
        status, out, err = cli("run", BPSK, "--ebn0", "0:6:3", "--target", 0.01, "--profile", "--mat", *QUICK)
    assert status == 0
    assert all(words in out for words in ["95% interval", "Needed for BER 0.01", "ms a frame"])
    assert "[1/3] 0 dB: 20 frames, 20 in error" in err
    assert "\x1b" not in out + err
    first, second = Path("results").iterdir()
    for folder in (first, second):
        assert {file.suffix for file in folder.glob("results.*")} == {".json", ".csv", ".png", ".mat"}


def test_a_terminal_gets_a_live_line_that_obeys_no_markup(cli, monkeypatch):
    for name, value in {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "200"}.items():
        monkeypatch.setenv(name, value)
    _, _, err = cli("run", BPSK, "--vary", "note=[/b],[red]", "--set", "pause=0.02", "--batch", 1, *QUICK)
    assert "\x1b[2K" in err
    assert "note=[/b]" in err
    assert " left" in err


def test_the_turbo_equalizer_gains_with_iterations(cli):
    rows = cli("run", "turbo-equalizer", "--ebn0", 5, "--frames", 16, "--json").json["rows"]
    for metric in ("ber", "channel_mse"):
        first, second, _, last = (row["value"] for row in rows if row["metric"] == metric)
        assert first > second > last


def test_options_override_an_experiment_file_and_its_graph_may_print(cli):
    Path("lab").mkdir()
    Path("lab/mine.py").write_text("from tests.experiments.links import coin\ndef f(p=0.5): print(p); return coin(p)")
    Path("lab/a.toml").write_text('graph = "mine.py"\nseed = 2\nvary.p = [0.1, 0.2]\nstop.errors = 3')
    found = cli("run", "lab/a.toml", "--json").json
    assert [(row["ebn0_db"], row["p"], row["errors"]) for row in found["rows"]] == [(None, 0.1, 3), (None, 0.2, 3)]
    found = cli("run", "lab/a.toml", "--set", "p=1", "--json", *QUICK).json
    assert (found["seed"], [row["errors"] for row in found["rows"]]) == (2, [20])


def test_esn0_overrides_a_files_ebn0_and_is_not_plotted_as_one(cli):
    Path("a.toml").write_text(f"graph = '{links.__file__}:either'\nebn0_db = [1, 2]")
    out = cli("run", "a.toml", "--esn0", "-2:8:5", "--target", 0.05, "--out", "es", *QUICK).out
    assert "Es/N0 (dB)" in out
    assert [point.parameters["esn0_db"] for point in load_results("es").points] == [-2, 3, 8]
    assert cli("run", "a.toml", "--out", "eb", *QUICK).status == 0
    assert "es: this run has no Eb/N0" in cli("plot", "eb", "es").err
    assert cli("show", "a.toml", "--esn0", 3, "--dot").status == 0
    assert "one value" in cli("show", "a.toml", "--esn0", "3,4").err


def test_the_json_names_the_axis_and_warns_of_divergence(cli):
    words = "--set estimator=sb-c --set blocks=4 --ebn0 30 --vary training=31,41 --frames 4 --workers 1 --json"
    with pytest.warns(UserWarning, match="diverges"):
        found = cli("run", "turbo-equalizer", *words.split()).json
    assert (found["axis"], len(found["warnings"])) == ("training", 1)


def test_an_edited_graph_is_another_experiment_but_a_new_comment_is_not(cli):
    source = Path(links.__file__).read_text()
    for text, status in [(source, 0), (f"# More.\n{source}", 0), (source.replace("noise < -", "noise <= -"), 2)]:
        Path("mine.py").write_text(text)
        assert cli("run", "mine.py:bpsk", "--out", "a", *QUICK).status == status


def test_plot_overlays_runs_under_the_parameters_that_differ(cli):
    for loss in (0, 1):
        sweep(links.bpsk, [0, 2], parameters={"loss_db": loss}, frames=10, workers=1, out=f"run{loss}")
    assert cli("plot", "run0", "run1", "--out", "both.svg", "--title", "$x_").status == 0
    assert all(f"loss: {loss} dB" in Path("both.svg").read_text() for loss in (0, 1))
    assert cli("plot", "run0", "--metric", "noise_mse").status == 0
    assert len(list(Path("results").glob("*/plot.png"))) == 1


def test_list_names_graphs_parameters_and_figures(cli):
    out = cli("list").out
    assert all(words in out for words in ["turbo-equalizer", "estimator=mb-ml", "sb-ls", "ferrara-4"])
    (graph,) = cli("list", COIN, "--json").json["graphs"]
    assert graph["parameters"] == [{"name": "chance", "accepts": "a number", "help": "", "default": 0.1}]


def test_show_prints_the_schedule_and_draws(cli):
    assert str(links.bpsk(iterations=3).schedule) in cli("show", BPSK, "--set", "iterations=3", "--out", "a.svg").out
    assert "<svg" in Path("a.svg").read_text()
    assert cli("show", "turbo-equalizer", "--dot").out.startswith("digraph")
    assert cli("show", COIN, "--out", "folder").status == 0
    assert Path("folder/diagram.svg").exists()


def test_reproduce_lists_the_claims(cli):
    found = cli("reproduce", f"{Path(links.__file__).parent}/test_figures.py:textbook", "--quick", "--json").json
    assert [claim["holds"] for claim in found["claims"]] == [True, False]
    assert found["claims"][0]["measured"] == pytest.approx(6.79, abs=0.5)
    assert load_results(Path(found["folder"], "sweep-1")).complete


def test_another_package_adds_a_command(cli, monkeypatch):
    Path("greeter.py").write_text('def greet(times: int = 1):\n  """Say hello."""\n  print("hi" * times)\n  return 3')
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(app, "registered", lambda kind: {"greet": EntryPoint("greet", "greeter:greet", kind)})
    assert "Say hello." in cli("--help").out
    assert "greeter" not in sys.modules
    assert cli("greet", "--times", 2)[:2] == (3, "hihi\n")


@pytest.mark.parametrize("address", ["no_such_module:thing", "json:no_such_name"])
def test_a_broken_entry_point_is_one_line_and_hides_no_other(cli, monkeypatch, address):
    Path("broken-1.dist-info").mkdir()
    Path("broken-1.dist-info/METADATA").write_text("Name: broken\nVersion: 1\n")
    groups = [f"[turbograph.{kind}s]\nmine = {address}\n" for kind in ("graph", "figure", "waveform", "command")]
    Path("broken-1.dist-info/entry_points.txt").write_text("".join(groups))
    monkeypatch.syspath_prepend(Path.cwd())
    for words in (["run", "mine"], ["reproduce", "mine"], ["mine"], ["run", "waveform", "--set", "waveform=mine"]):
        ended = cli(*words)
        assert ended.status == 2
        assert f'mine = "{address}" of the package broken cannot be loaded' in ended.err
    with pytest.warns(UserWarning, match="mine is left out") as warned:
        assert "hfdl" in cli("list").out
    assert len(warned) == 3


def test_a_waveform_in_place_of_a_graph_leads_to_its_graph(cli):
    Path("own.py").write_text("from turbograph.graphs.waveforms import find_waveform\nOWN = find_waveform('hfdl')")
    for name in ("hfdl", "own.py:OWN"):
        assert f"graph waveform --set waveform={name}" in cli("run", name).err


def test_help_imports_nothing_heavy():
    code = "import sys; from turbograph.cli import main; main(['-h']); main(['run', '-h']); print(*sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"reproduce", "--ebn0"} <= set(words)
    assert not {"numba", "matplotlib", "scipy", "distributed"} & set(words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rnu"], "did you mean 'run'"),
        (["run"], "GRAPH"),
        (["run", "turbo-equaliser"], "did you mean 'turbo-equalizer'"),
        (["run", "turbo-equalizer", "--set", "estimater=known"], "did you mean 'estimator'"),
        (["run", "turbo-equalizer", "--set", "estimator=mbml"], "did you mean 'mb-ml'"),
        (["run", "turbo-equalizer", "--vary", "training=31,7"], "too short"),
        (["run", "turbo-equalizer", "--set", "data=1000000000000"], "limit"),
        (["run", BPSK, "--set", "bits"], "KEY=VALUE"),
        (["run", BPSK, "--ebn0", "0:10:1e-12"], "limit of 10000"),
        (["run", BPSK, "--ebn0", "1", "--set", "ebn0_db=2"], "given twice"),
        (["run", BPSK, "--frames", "many"], "--frames"),
        (["run", BPSK, "--frames", "2.5"], "--frames"),
        (["run", BPSK, "--frames", "-3"], "at least 1"),
        (["run", BPSK, "--fames", "3"], "--frames"),
        (["run", BPSK, "--metric", "bre"], "did you mean 'ber'"),
        (["run", BPSK, "--target", "0.1"], "needs a curve"),
        (["run", BPSK, "--target", "0.1", "--vary", "note=a,b"], "needs a curve"),
        (["run", BPSK, "--set", "loss_db=0:4:2"], "use --vary loss_db=0:4:2"),
        (["run", "conv-code", "--vary", "generators=7,5"], "semicolons"),
        (["run", BPSK, "--set", "bits=-1"], "links.py, line"),
        (["run", BPSK, "--cluster", ""], "address is empty"),
        (["run", f"{links.__file__}:bspk"], "did you mean 'bpsk'"),
        (["run", links.__file__], "name the function"),
        (["run", "missing.py:f"], "cannot read missing.py"),
        (["run", "missing.toml"], "cannot read missing.toml"),
        (["run", "broken.py:f"], "broken.py, line 2"),
        (["show", BPSK, "--out", "a.jpg"], ".svg"),
        (["show", BPSK, "--out", "missing/a.svg"], "missing/a.svg"),
        (["show", BPSK, "--ebn0", "1,2"], "one value"),
        (["plot"], "at least one"),
        (["plot", "."], "cannot read results.json"),
        (["reproduce", "ferrara4"], "did you mean 'ferrara-4'"),
    ],
)
def test_bad_input_is_one_line_and_status_2_and_leaves_nothing(cli, words, message):
    Path("broken.py").write_text("\ndef f(:")
    status, out, err = cli(*words)
    *progress, last = err.splitlines()
    assert (status, out) == (2, "")
    assert last.startswith("turbograph: error: ")
    assert message in last
    assert all(line.startswith("Preparing") for line in progress)
    assert [file.name for file in Path().iterdir()] == ["broken.py"]


def test_an_unknown_parameter_is_guessed_from_its_value(cli):
    assert "did you mean 'equalizer'" in cli("run", "turbo-equalizer", "--set", "detector=ep").err


def test_a_warning_is_printed_once_however_often_the_graph_is_built(tmp_path):
    (tmp_path / "link.py").write_text(
        "import turbograph as tg\n"
        "from turbograph import blocks as tb\n"
        "def link(ebn0_db: float = 0.0):\n"
        "    tb.ConvCode.named('ccsds')\n"
        "    graph = tg.Graph()\n"
        "    bits = graph.source(tb.RandomBits(8))\n"
        "    graph.measure(tb.ErrorRate()(bits, bits))\n"
        "    return graph\n"
    )
    words = ["run", "link.py:link", "--ebn0", "1,2", "--frames", "1", "--workers", "1"]
    ended = subprocess.run([sys.executable, "-m", "turbograph", *words], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0
    assert ended.stderr.count("turbograph: warning: the code 'ccsds'") == 1
