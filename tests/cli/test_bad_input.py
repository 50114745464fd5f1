"""Every option of every command, and every parameter of every graph, as a user could mistype it."""

import dataclasses
import pkgutil
import re
import shutil
from pathlib import Path
from typing import Literal, get_origin, get_type_hints

import numpy as np
import pytest

from tests import specimens
from turbograph.cli import app, main
from turbograph.engine.arguments import options
from turbograph.experiments.recipes import Recipe
from turbograph.experiments.sources import registered

COMMANDS = {name: point.value for name, point in registered("command").items()} | app._COMMANDS
LINK = f"{Path(__file__).parents[1] / 'experiments' / 'links.py'}:bpsk"
HUGE = "1000000000000"

# Each would work, and write over what `folder` holds.
VALID = {
    "run": ["run", LINK, "--out", "saved"],
    "exit": ["exit", "turbo-code", "--out", "saved"],
    "reproduce": ["reproduce", "ferrara-4", "--out", "saved"],
    "list": ["list"],
    "show": ["show", "conv-code", "--out", "kept.png"],
    "plot": ["plot", "saved", "--out", "kept.png"],
    "check": ["check", "detector", "window"],
    "bench": ["bench", "--out", "saved"],
    "transmit": ["transmit", "kept.txt", "--out", "kept.sigmf-meta"],
    "receive": ["receive", "signal.npy", "--out", "kept.txt"],
}
NEEDS = {"within": ["--threshold"], "plot_sample": ["--plot", "kept.png"]}
FREE_TEXT = {"title", "label", "cluster"}
UNBOUNDED = {"seed", "errors", "transmission", "plot_sample", ("run", "frames")}  # No memory or time grows with them.


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    assert main(["run", LINK, "--frames", "2", "--workers", "1", "--quiet", "--out", str(folder / "saved")]) == 0
    np.save(folder / "signal.npy", np.ones(1000, np.complex64))
    for name in ("kept.txt", "kept.png", "kept.sigmf-meta", "kept.sigmf-data"):
        (folder / name).write_text("kept")
    (folder / "whole.toml").write_text('graph = "conv-code"\n[set]\ngenerators = "13,15"\n')
    (folder / "whole.py").write_text("def link(ebn0_db: float):\n    return (ebn0_db,\n" + " " * 40 + "1)\n")
    (folder / "whole.csv").write_text("ebn0_db,ber\n1,")
    for whole in [folder / "signal.npy", folder / "saved" / "results.json", folder / "whole.toml", folder / "whole.py"]:
        (folder / f"cut{whole.suffix}").write_bytes(whole.read_bytes()[:-5])
    for suffix in (".npy", ".mat", ".wav", ".csv", ".toml", ".py", ".json", ".sigmf", ".sigmf-meta"):
        (folder / f"empty{suffix}").touch()
        (folder / f"folder{suffix}").mkdir()
    return folder


@pytest.fixture
def faults(cli, originals, tmp_path, capsys):
    """Runs a command that must be refused, and lists what was wrong with the refusal."""
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    capsys.readouterr()

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*") if path.name != ".lock"}

    def faults(*words, says="error"):
        before, case = contents(), " ".join(words)
        try:
            status, out, err = cli(*words)
        except Exception as error:
            return [f"{case}: {error!r:.100}"]
        errors = [line for line in err.splitlines() if not line.startswith(("Preparing", "Resuming"))]
        if status != 2 or out or len(errors) != 1 or not re.search(says, err):
            return [f"{case}: status {status}, {out + err!r:.200}"]
        return [] if contents() == before else [f"{case} changed a file"]

    return faults


def never_right(annotation):
    kinds = set(options(annotation))
    if int in kinds:
        return ["nan", "2.5", "-1"]
    if kinds & {float, bool} or any(get_origin(kind) in (Literal, tuple) for kind in kinds):
        return ["nan", "inf"]
    return ["?"]


def options_of(command):
    hints = get_type_hints(pkgutil.resolve_name(COMMANDS[command]))
    for hint in [hint for hint in hints.values() if dataclasses.is_dataclass(hint)]:
        hints |= get_type_hints(hint)
    left_out = {"return", "graph", "figure", "role", "part", "link", "settings", *FREE_TEXT}
    return {name: hint for name, hint in hints.items() if name not in left_out and "Path" not in str(hint)}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_bad_option_is_refused(faults, command):
    found = faults(*VALID[command], "--no-such-option")
    for name, hint in options_of(command).items():
        words, flag = [*VALID[command], *NEEDS.get(name, [])], f"--{name.replace('_', '-')}"
        for text in never_right(hint):
            found += faults(*words, f"{flag}={text}")
        if int in options(hint) and not {name, (command, name)} & UNBOUNDED:
            found += faults(*words, f"{flag}={HUGE}", says="limit")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("graph", specimens.GRAPHS)
def test_a_bad_parameter_is_refused(faults, graph):
    found, small = [], specimens.SMALL[graph]
    for name, parameter in Recipe(graph, specimens.GRAPHS[graph]).parameters.items():
        others = [f"--set={key}={value}" for key, value in small.items() if key != name]
        for text in never_right(parameter.annotation)[-1:]:
            found += faults("show", graph, "--out", "kept.png", *others, f"--set={name}={text}")
        if int in options(parameter.annotation):
            says = "limit|rank|leaves? no|more users than"  # The last three are bounded by other parameters.
            found += faults("show", graph, "--out", "kept.png", *others, f"--set={name}={HUGE}", says=says)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("run conv-code --ebn0 0:10:1e-12", "limit of 10000"),
        ("run conv-code --ebn0 0:10:0", "never gets"),
        ("run conv-code --ebn0 0:10:-1", "never gets"),
        ("run conv-code --ebn0 0:99:1 --vary bits=1:101:1", "limit of 10000"),
        ("run conv-code --set generators=7777777777777,5", "limit of 15"),
        ("run conv-code --set generators=19,5", "octal"),
        ("run turbo-code --set feedback=8", "octal"),
        ("run conv-code --set generators=46321,51271 --set bits=1e7 --set algorithm=viterbi", "limit of 4 GiB"),
        ("run turbo-equalizer --set blocks=1e5 --set training=1e5 --set data=2", "limit of 50000000"),
        ("run LINK --set bits=1e5 --batch 1e6 --frames 1e6", "limit of 8 GiB"),
        ("run conv-code --frames 0", "at least 1"),
        ("run conv-code --cluster=", "empty"),
        ("bench --generators 7,9", "octal"),
        ("exit turbo-code --ebn0 0:10:0.01", "limit of 100"),
    ],
)
def test_the_refusal_names_the_cause(faults, words, says):
    assert not faults(*(LINK if word == "LINK" else word for word in words.split()), says=says)


@pytest.mark.parametrize("state", ["missing", "empty", "folder", "cut"])
@pytest.mark.parametrize(
    ("words", "suffixes"),
    [
        ("run {} --out saved", ".toml .py"),
        ("exit {} --out saved", ".toml .py"),
        ("reproduce {} --out saved", ".py"),
        ("list {}", ".toml .py"),
        ("show {} --out kept.png", ".toml .py"),
        ("show turbo-equalizer --set channel={} --out kept.png", ".csv .toml .npy .mat"),
        ("plot {} --out kept.png", ".json"),
        ("plot saved --reference {} --out kept.png", ".csv"),
        ("receive {} --out kept.txt", ".npy .mat .wav .sigmf .sigmf-meta"),
    ],
)
def test_a_bad_file_is_named(faults, words, suffixes, state):
    found = [fault for end in suffixes.split() for fault in faults(*words.format(state + end).split(), says=state)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("command", sorted(COMMANDS.keys() - {"list", "check"}))
def test_an_output_that_cannot_be_written_is_refused(faults, command):
    *words, out = VALID[command]
    found = faults(*words, f"kept.txt/{out}") + faults(*words, "x" * 300 + out)
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "command",
    [
        "run conv-code --ebn0 1e18",
        "run conv-code --ebn0 -1e18",
        "exit turbo-code --target 1e18",
        "transmit a --out a.sigmf-meta --symbol-rate 1e18",
        "transmit a --out a.sigmf-meta --roll-off 1e18",
    ],
)
def test_a_huge_real_number_is_refused_with_its_limit(cli, command):
    ended = cli(*command.split())
    assert (ended.status, "past the limit of" in ended.err) == (2, True)
