"""Runs the manual's code blocks and the examples, and checks the manual's links.

    .venv/bin/python .ci/examples.py [docs/tutorial.md examples/tour.ipynb ...]

Each page runs from top to bottom, in one namespace and in a temporary folder that holds a copy of `examples/`.

    ```python            runs as it stands
    ```sh, or plain ```  each `turbograph` command is parsed as it stands, and run with the least effort
    ```toml              is parsed, and run if it names a graph
    ```csv site.csv      a name after the language saves the block to that file, before anything runs
    ```text              is left alone, as is any other language
"""

import ast
import contextlib
import io
import json
import os
import random
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import tomllib
import traceback
import types
from pathlib import Path
from string import Template
from typing import NamedTuple
from unittest import mock
from urllib.parse import unquote

import matplotlib
import numpy as np
from matplotlib import pyplot
from scipy.io import savemat

from turbograph.cli import app
from turbograph.experiments import sources

ROOT = Path(__file__).resolve().parents[1]

# Code that holds one of these patterns is compiled, or parsed, but not run.
NOT_RUN = {
    r"SLURMCluster": "needs a SLURM cluster",
    r"from gnuradio import": "needs GNU Radio, which pip cannot install",
    r"^dask |--cluster\b|tcp://": "needs a dask scheduler on another host",
    r"^turbograph reproduce ": "takes minutes",
    r"^\S*python3? (-m )?benchmarks[./]": "takes minutes, and only times",
    r"^(git|cd|make|source|\.ci/run|\S*pip|\S*pytest|\S*python3? -m (venv|pip|pytest))\b": "installs or tests",
}

# These options take the place of the stated ones.
LEAST_EFFORT = {
    "run": {"frames": 1, "workers": 1},
    "exit": {"frames": 1, "points": 5},
    "bench": {"rounds": 1, "frames": 1},
}

FENCE = re.compile(r"^( *)```([\w{}]*) *(\S*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)|\b(?:src|href)=\"([^\"]+)")


class Block(NamedTuple):
    language: str
    file: str
    text: str
    line: int


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    for found in FENCE.finditer(text):
        indent, language, file, body = found.groups()
        if language.startswith("{"):  # A directive for the site.
            continue
        yield Block(language, file, re.sub(f"(?m)^{indent}", "", body), text.count("\n", 0, found.start(4)))


def prose_of(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def check_links(page):
    broken = []
    for found in LINK.finditer(re.sub(r"`[^`\n]*`", "", prose_of(page))):
        link = found[1] or found[2]
        if re.match(r"\w+:", link):
            continue
        file, _, anchor = unquote(link).partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors_of(target)):
            broken.append(link)
    assert not broken, f"broken links: {', '.join(broken)}"


def anchors_of(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_excused(code):
    for pattern, reason in NOT_RUN.items():
        if found := re.search(f".*(?:{pattern}).*", code):
            print(f"not run, as it {reason}: {found[0]}", file=sys.__stdout__)
            return True
    return False


def make_readers_files(text):
    """Stand-ins for the data that the manual expects a reader to bring."""
    if "photo.jpg" in text:
        Path("photo.jpg").write_bytes(random.Random(0).randbytes(1000))
        run_command("turbograph transmit photo.jpg --out received.sigmf-meta")
        parts = np.fromfile("received.sigmf-data", np.float32)
        np.round(127.5 + 127 * parts).astype(np.uint8).tofile("dongle.bin")
    if "soundings.mat" in text:
        savemat("soundings.mat", {"h": np.random.default_rng(0).normal(size=(20, 6, 2)) @ [1, 1j]})


def run_command(line):
    words = shlex.split(line)[1:]
    command, bound, _ = app._app(words).parse_args(words, exit_on_error=False, print_error=False)
    if words[0] == "reproduce" and bound.args and bound.args[0] != "all":
        sources.find("figure", bound.args[0])
    if not is_excused(line):
        effort = LEAST_EFFORT.get(words[0], {}) if "--help" not in words else {}
        status = command(*bound.args, **bound.kwargs | effort)
        assert not status, f"{line} ended with status {status}"


def run_shell(text):
    subprocess.run(["bash", "-n"], input=text, text=True, check=True)
    variables = {}
    for stated in re.split(r"\n|&&", text.replace("\\\n", " ")):
        words = shlex.split(Template(stated).safe_substitute(variables), comments=True)
        line = re.sub(r"^(\S*/|\S*python3? -m )(?=turbograph )", "", shlex.join(words))
        print("$", line)
        if len(words) == 1 and "=" in line:
            variables.update([words[0].split("=", 1)])
        elif line.startswith("turbograph "):
            run_command(line)
        elif re.match(r"\S*python3? examples/", line):
            run_script(Path(words[1]), *words[2:])
        elif words:
            assert is_excused(line), f"unknown command {line!r}: list it in NOT_RUN, or mark the block as text"


def run_page(page):
    blocks, namespace = list(blocks_of(page)), vars(sys.modules["__main__"])
    make_readers_files("".join(block.text for block in blocks))
    for block in blocks:
        if block.file:
            Path(block.file).write_text(block.text, encoding="utf-8")
    for block in blocks:
        if block.language == "python":
            code = compile("\n" * block.line + block.text, page, "exec")  # A traceback then shows the page's lines.
            if not is_excused(block.text):
                exec(code, namespace)
        elif block.language in ("", "sh", "bash", "shell"):
            run_shell(block.text)
        elif block.language == "toml" and "graph" in tomllib.loads(block.text):
            Path("experiment.toml").write_text(block.text, encoding="utf-8")
            run_experiment(Path("experiment.toml"))


def run_experiment(file):
    run_command(shlex.join(["turbograph", "run", str(file)]))


def run_script(file, *arguments):
    text = file.read_text(encoding="utf-8")
    compile(text, file, "exec")
    if is_excused(text):
        return
    with mock.patch.object(sys, "argv", [str(file), *arguments]):
        try:
            runpy.run_path(str(file), run_name="__main__")
        except SystemExit as end:
            if end.code:
                raise
    for command in re.findall(r"`(turbograph [^`]+)`", ast.get_docstring(ast.parse(text)) or ""):
        run_command(command)


def run_notebook(file):
    namespace = vars(sys.modules["__main__"])
    for number, cell in enumerate(json.loads(file.read_text(encoding="utf-8"))["cells"], 1):
        if cell["cell_type"] != "code":
            continue
        assert not cell["outputs"], f"cell {number} is saved with its output"
        # In this mode, as in a notebook, an expression's value is shown.
        tree = ast.Interactive(ast.parse("".join(cell["source"])).body)
        with mock.patch.object(sys, "displayhook", display):
            exec(compile(tree, f"cell {number}", "single"), namespace)


def display(value):
    for method in ("__repr__", "_repr_html_", "_repr_svg_"):
        getattr(value, method, str)()


RUNNERS = {".md": run_page, ".py": run_script, ".toml": run_experiment, ".ipynb": run_notebook}


def passes(file):
    output, start = io.StringIO(), time.perf_counter()
    failures = []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(output),
        stand_in_main(),
    ):
        shutil.copytree(ROOT / "examples", "examples")
        for check in [RUNNERS[file.suffix], *[check_links] * (file.suffix == ".md")]:
            try:
                check(file)
            except (Exception, SystemExit):
                failures.append(traceback.format_exc())
    pyplot.close("all")
    print(f"{'FAILED' if failures else 'ok':7}{time.perf_counter() - start:5.1f} s  {os.path.relpath(file, ROOT)}")
    if failures:
        print(*output.getvalue().splitlines()[-10:], *failures, sep="\n")
    sys.stdout.flush()
    return not failures


@contextlib.contextmanager
def stand_in_main():
    """An empty `__main__`, in which a page's classes find their annotations, as those of a script do."""
    own, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = own


def main():
    matplotlib.use("agg")
    everything = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*"))]
    files = [Path(name).resolve() for name in sys.argv[1:]] or [file for file in everything if file.suffix in RUNNERS]
    failed = [file.name for file in files if not passes(file)]
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())
