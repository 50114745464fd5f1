"""The layout of the package: what is shipped, who imports whom, and the examples in its docstrings."""

import ast
import doctest
import functools
import importlib
import re
import tomllib
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"turbograph": "turbograph", "blocks": "turbograph.blocks", "graphs": "turbograph.graphs"}
# From the bottom up. The root, "", is the engine's public face.
LAYERS = ["errors", "engine", "", "io", "diagram", "experiments", "convergence", "blocks", "graphs", "cli", "__main__"]
MODULES = {
    ".".join([package, *file.relative_to(ROOT / folder).with_suffix("").parts]).removesuffix(".__init__"): file
    for folder, package in FOLDERS.items()
    for file in sorted((ROOT / folder).rglob("*.py"))
    if file.resolve().is_relative_to((ROOT / folder).resolve())
}


def test_every_package_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    assert set(listed) == {
        name if file.stem == "__init__" else name.rpartition(".")[0] for name, file in MODULES.items()
    }


def imported_by(node):
    """The package's modules that a file imports when it runs, inside functions too."""
    if isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test):
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names if alias.name in MODULES)
    elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
        yield from (n if (n := f"{node.module}.{alias.name}") in MODULES else node.module for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported_by(child)


@functools.cache
def imports():
    return [(name, other) for name, file in MODULES.items() for other in imported_by(ast.parse(file.read_bytes()))]


def test_imports_run_one_way():
    def layer(module):
        return LAYERS.index([*module.split("."), ""][1])

    assert [(name, other) for name, other in imports() if layer(other) > layer(name)] == []


@pytest.mark.parametrize("depth", [3, 9], ids=["packages", "files"])
def test_imports_have_no_cycle(depth):
    edges = [[".".join(module.split(".")[:depth]) for module in pair] for pair in imports()]
    assert next(nx.simple_cycles(nx.DiGraph([edge for edge in edges if edge[0] != edge[1]])), None) is None


def test_the_tests_have_the_tree_of_the_source():
    folders = {file.parent.relative_to(ROOT / "tests") for file in (ROOT / "tests").rglob("test_*.py")}
    assert {each for each in folders if ".".join(["turbograph", *each.parts]) not in MODULES} == {Path("formats")}


@pytest.mark.parametrize("name", [name for name, file in MODULES.items() if ">>>" in file.read_text(encoding="utf-8")])
def test_docstring_examples(name):
    result = doctest.testmod(importlib.import_module(name))
    assert (result.failed, result.attempted > 0) == (0, True)


def test_no_advice_installs_the_package_by_a_name_that_no_index_has():
    files = [ROOT / "README.md", *MODULES.values()]
    files += [file for folder in ("docs", "examples", "benchmarks") for file in (ROOT / folder).glob("*.*")]
    by_name = re.compile(rb"install[ `'\"]+(-\S+ +['\"]?)*turbograph|turbograph-rx\[", re.IGNORECASE)
    assert by_name.search(b"pip install -U 'turbograph-rx'")
    assert [file.name for file in files if by_name.search(file.read_bytes())] == []
