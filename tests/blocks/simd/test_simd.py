"""The vector functions, and the cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import turbograph
from turbograph.blocks.simd import compiler
from turbograph.blocks.simd.compiler import Kernel
from turbograph.blocks.simd.functions import exp, log_ratio, phasor
from turbograph.blocks.simd.lanes import LANES
from turbograph.blocks.simd.memory import as_complex, load_records, stack, store_records


@Kernel
def apply_functions(arguments, results):
    given, found = stack(4), stack(4)
    for first in range(0, len(arguments), LANES):
        load_records(arguments, first, given, 4)
        found[0], found[1] = exp(given[0]), log_ratio(given[1], given[2])
        as_complex(found)[1] = phasor(given[3])
        store_records(results, first, found, 4)


def test_functions_over_their_whole_range():
    rng, count = np.random.default_rng(0), 20_003
    wide, near = np.exp(rng.uniform(-85, 85, (2, count))), np.exp(rng.uniform(-1, 1, (2, count)))
    for pair in (wide, near):
        arguments = np.float32([rng.uniform(-87, 87, count), *pair, rng.uniform(-0.5, 0.5, count)]).T.copy()
        results, (x, a, b, turns) = np.zeros((count + 1, 4), "f"), arguments.T.astype(float)
        apply_functions(arguments, results[:-1])
        assert_allclose(results[:-1, 0], np.exp(x), rtol=1e-5)
        assert_allclose(results[:-1, 1], np.log(a / b), rtol=3e-7, atol=5e-7)
        assert_allclose(results[:-1, 2] + 1j * results[:-1, 3], np.exp(2j * np.pi * turns), atol=1e-6)
        assert not results[-1].any()


@pytest.fixture
def adder(tmp_path, monkeypatch):
    """Gives a fresh dispatcher of a small kernel, as a new process would have, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def adder(amount):
        dispatcher = Kernel(lambda number: number + amount, (amount,)).dispatcher_for(0)
        return dispatcher, dispatcher._cache.load_overload((numba.int64,), dispatcher.targetctx) is not None

    return adder


def test_no_damaged_kernel_is_loaded_and_the_next_start_replaces_it(adder, tmp_path):
    assert adder(1)[0](10) == 11
    (file,) = tmp_path.rglob("*.kernel")
    assert adder(2)[0](10) == 12
    (other,) = set(tmp_path.rglob("*.kernel")) - {file}
    whole = file.read_bytes()
    zeroed = [whole[:at] + bytes(len(whole[at : at + 512])) + whole[at + 512 :] for at in range(0, len(whole), 512)]
    for content in [whole, *zeroed, b"", whole[:-1], whole + whole, other.read_bytes()]:
        file.write_bytes(content)
        assert adder(1)[1] == (content == whole)
    assert adder(1)[0](10) == 11
    assert adder(1)[1]


def test_a_kernel_whose_source_changed_while_the_process_ran_is_not_kept(adder, tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_STARTED", os.path.getmtime(__file__) - 1)
    monkeypatch.setattr(compiler, "_source_digest", compiler._source_digest.__wrapped__)
    assert adder(1)[0](10) == 11
    assert not list(tmp_path.rglob("*.kernel"))


PROGRAM = """
import sys
from numba.core import event
from turbograph.blocks import Mapper
with event.install_recorder("numba:compile") as compilations:
    symbol = Mapper(sys.argv[1])([1] * 6)[0]
print(f"{symbol:.2f}", "compiled" if compilations.buffer else "loaded")
"""


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no cache, and a function that starts programs on it."""
    package = tmp_path / "turbograph"
    shutil.copytree(Path(turbograph.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))

    def start(*constellations, **variables):
        env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
        commands = [[sys.executable, "-B", "-c", PROGRAM, name] for name in constellations]
        running = [subprocess.Popen(c, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) for c in commands]
        return [process.communicate()[0].strip() for process in running]

    return package, start


def test_the_cache_survives_races_and_edits(install):
    package, start = install
    assert [line.split()[0] for line in start("bpsk", "qpsk")] == ["-1.00+0.00j", "-0.71-0.71j"]
    assert start("bpsk", "qpsk") == ["-1.00+0.00j loaded", "-0.71-0.71j loaded"]
    with (package / "blocks/simd/lanes.py").open("a") as helper:
        helper.write("# A change in what a kernel imports.\n")
    assert start("bpsk") == ["-1.00+0.00j compiled"]


def test_kernels_run_where_no_folder_can_be_written(install):
    package, start = install
    for folder in [path for path in package.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()  # A file in the folder's place stops even root.
    nowhere = str(package / "py.typed" / "home")
    assert start("bpsk", HOME=nowhere, XDG_CACHE_HOME=nowhere) == ["-1.00+0.00j compiled"]
    assert not list(package.parent.rglob("*.kernel"))
