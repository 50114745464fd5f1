"""The wait for kernels: who compiles them, and what is said meanwhile."""

import io
import json
import os
import subprocess
import sys
import threading

import numba
import pytest

import turbograph as tg
from turbograph.blocks.simd.compiler import Kernel
from turbograph.engine import compiling

# A script without a main guard. Its own block holds the run up until a helper has compiled what comes after it.
SCRIPT = """
import json, pathlib, time
from numba.core import event
import turbograph as tg
from turbograph.blocks import Demapper, Mapper
from turbograph.engine import compiling

with open("starts", "a") as starts:
    starts.write("x")
compiling.local_cores = lambda: 2

class Pause(tg.Block):
    def compute(self, symbols: tg.Symbols) -> tg.Symbols:
        deadline = time.monotonic() + 300
        while not list(pathlib.Path("cache").rglob("demap*.kernel")) and time.monotonic() < deadline:
            time.sleep(0.05)
        return symbols

graph = tg.Graph()
bits = graph.input(tg.Bits, "bits")
graph.output(llr=Demapper("bpsk")(Pause()(Mapper("bpsk")(bits)), 0.5))
with event.install_recorder("numba:compile") as seen:
    llr = graph.run(inputs={"bits": [[0, 1, 1]]})["llr"]
print(json.dumps([llr.tolist(), " ".join(each.data["dispatcher"].py_func.__qualname__ for _, each in seen.buffer)]))
"""


def test_a_helper_compiles_past_a_users_block_and_runs_none_of_the_script(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "temporary").mkdir()
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path / "temporary")}
    variables = os.environ | variables | {compiling.LIMIT_VARIABLE: ""}
    ended = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    llr, compiled = json.loads(ended.stdout)
    assert llr == [[8, -8, -8]]  # 4 y / noise_var
    assert ("map_symbols" in compiled, "demap" in compiled) == (True, False)
    assert (tmp_path / "starts").read_text() == "x"
    assert not list((tmp_path / "temporary").iterdir())


@pytest.fixture
def cores(monkeypatch):
    monkeypatch.delenv(compiling.LIMIT_VARIABLE, raising=False)
    monkeypatch.setattr(compiling, "local_cores", lambda: 3)


@pytest.fixture
def idler(tmp_path, monkeypatch):
    """A helper that never ends by itself."""
    (tmp_path / "idler.py").write_text("import time\ntime.sleep(600)")
    monkeypatch.syspath_prepend(tmp_path)
    return "idler"


def test_an_interrupt_leaves_no_helper_and_no_file(cores, idler):
    with pytest.raises(KeyboardInterrupt), compiling.Wait(tuple) as wait, compiling.kernel("a", "a", idler):
        raise KeyboardInterrupt
    assert [helper.returncode is not None for helper in wait.helpers] == [True, True]
    assert not wait.folder.exists()


def test_a_kernel_is_not_awaited_from_a_helper_that_has_failed(cores):
    with compiling.Wait(tuple) as wait:
        wait.share("first", "no_such_module")
        assert compiling.claim(wait.folder, "second")
        wait.share("second", "no_such_module")
        assert {helper.returncode for helper in wait.helpers} - {None} == {1}


def test_helpers_keep_to_the_cores_that_are_allowed(cores, idler, monkeypatch):
    def hired(limit=None):
        with compiling.limited(limit), compiling.Wait(tuple) as wait:
            wait.share("a", idler)
        return len(wait.helpers)

    assert [hired(limit) for limit in (None, 1, 2, 8)] == [2, 0, 1, 2]
    in_thread = []
    (thread := threading.Thread(target=lambda: in_thread.append(hired()))).start()
    thread.join()
    assert in_thread == [0]
    monkeypatch.setenv(compiling.LIMIT_VARIABLE, "1")
    assert hired(8) == 0
    monkeypatch.setenv(compiling.LIMIT_VARIABLE, "all")
    with pytest.raises(tg.InputError, match="must be a whole number from 1 up, got 'all'"):
        hired()


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


def test_only_a_terminal_or_a_notebook_is_told_what_compiles(tmp_path, monkeypatch):
    class Counter(tg.Block):
        amount: int

        def compute(self, values: tg.Values) -> tg.Values:
            amount = self.amount

            def add(number):
                return number + amount

            return values + Kernel(add, (amount,))(0)

    def said(stream, amount, is_quiet=False):
        monkeypatch.setattr(sys, "stderr", stream)
        with compiling.limited(None, is_quiet):
            assert Counter(amount)([1.0]) == 1 + amount
        return stream.getvalue()

    said(io.StringIO(), 0)  # What every kernel needs.
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    line = "Compiling add for Counter (first use)"
    assert said(Terminal(), 1) == f"\r{line}\r\r{' ' * len(line)}\r"
    assert said(Terminal(), 1) == said(io.StringIO(), 2) == said(Terminal(), 3, is_quiet=True) == ""
    assert said(Notebook(), 4).split("\r")[-1].startswith("Compiled 1 kernel in ")
    monkeypatch.setattr(numba.config, "CACHE_DIR", os.path.join(__file__, "cache"))
    assert "(it cannot be cached)" in said(Terminal(), 5)
