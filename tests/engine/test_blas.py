"""BLAS has one thread while a graph runs."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import turbograph as tg
from turbograph.engine.blas import one_blas_thread


def threads():
    return max((each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"), default=0)


class Threads(tg.Block):
    def compute(self, values: tg.Values) -> tg.Values:
        return np.full(len(values), threads())


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2):
        if threads() != 2:
            pytest.skip("this BLAS has no threads to set")
        yield


def test_a_run_has_one_thread_and_gives_the_others_back():
    graph = tg.Graph()
    graph.output(threads=Threads()(graph.input(tg.Values, "x")))
    assert graph.run(inputs={"x": [0.0]})["threads"] == [1]
    assert threads() == 2
    with pytest.raises(tg.InputError):
        graph.run()
    assert threads() == 2


def test_of_two_runs_that_overlap_the_last_gives_them_back():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert threads() == 1
    assert threads() == 2
