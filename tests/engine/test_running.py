"""Schedules and runs, against the same receivers written as Python loops."""

import pickle
import random
import weakref
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import turbograph as tg
from tests.engine.toys import (
    Add,
    Confident,
    Count,
    Decode,
    Detect,
    Echo,
    Repeat,
    Scale,
    Shuffle,
    Signs,
    Source,
    link,
    transmitter,
)


def spy(log, tag):
    class Spy(tg.Block):
        def compute(self, llr: tg.LLR, other: tg.LLR | None = None) -> tg.LLR:
            log.append(tag)
            return np.sin(llr + (0 if other is None else other))

    return Spy(name=tag)


def with_llr():
    graph = tg.Graph()
    return graph, graph.input(tg.LLR, "llr")


LLRS = np.random.default_rng(0).normal(size=(5, 6)).astype("f")


def test_a_graph_gives_what_its_blocks_give_on_arrays():
    run, shuffle, prior = link(3).run(6, seed=4), Shuffle(), None
    bits = Source()(frames=6, seed=4)
    samples = Echo()(Signs()(shuffle(Repeat()(bits), seed=4)), seed=4)
    assert_array_equal(run["bits"], bits)
    for iteration in range(3):
        decoded = Decode()(shuffle.inverse(Detect()(samples, prior), seed=4))
        prior = shuffle(decoded.extrinsic, seed=4)
        assert_allclose(run["each"][iteration], decoded.info, atol=1e-5)
        assert run.mean("ber")[iteration] == np.mean((decoded.info < 0) != bits)


@given(batch=st.integers(1, 9), first=st.integers(0, 8), stop=st.sampled_from([None, 1.0]))
def test_a_frame_is_the_same_in_any_batch(batch, first, stop):
    whole, part = link(4, stop).run(9, batch=9), link(4, stop).run(9 - first, first_frame=first, batch=batch)
    assert_array_equal(part["each"], whole["each"][:, first:])
    assert_array_equal(part["passes"], whole["passes"][first:])


def test_seeds_and_frames_differ_but_receivers_share_the_transmitter():
    one, longer, other = link(1).run(2), link(5, stop=1.0).run(2), link(1).run(2, seed=1)
    assert_array_equal(one["samples"], longer["samples"])
    assert len({row.tobytes() for run in (one, other) for row in run["samples"]}) == 4


def test_a_frame_that_stops_keeps_the_results_of_that_pass():
    full, stopped = link(6).run(40)["each"], link(6, stop=1.0).run(40)
    done = np.abs(full).min(axis=-1) > 1
    passes = np.where(done.any(axis=0), done.argmax(axis=0) + 1, 6)
    assert {1, 2, 6} <= set(passes)
    assert_array_equal(stopped["passes"], passes)
    assert_array_equal(stopped["each"], full[np.minimum(np.arange(6)[:, None], passes - 1), np.arange(40)])
    assert_array_equal(stopped["info"], stopped["each"][-1])


def test_invariant_nodes_run_once_and_unread_ones_never():
    (graph, llr), log = with_llr(), []
    with graph.loop(3) as loop:
        prior = loop.feedback()
        result = spy(log, "looped")(spy(log, "invariant")(llr), prior)
        spy(log, "unread")(result)
        prior.connect(spy(log, "return")(result))
    graph.output(result=result)
    run = graph.run(inputs={"llr": LLRS})
    assert log == ["invariant", "looped", "return", "looped", "return", "looped"]
    assert run.seconds.keys() == set(log)
    assert "not needed: unread" in str(graph.schedule)


def test_a_block_is_told_which_outputs_are_read():
    asked = []

    class Both(NamedTuple):
        kept: tg.LLR
        fed: tg.LLR

    class Twice(tg.Block):
        def compute(self, llr: tg.LLR, wanted: tg.Wanted, prior: tg.LLR | None = None) -> Both:
            asked.append(set(wanted))
            return Both(llr, llr)

    graph, llr = with_llr()
    with graph.loop(2) as loop:
        prior = loop.feedback()
        both = Twice()(llr, prior)
        prior.connect(both.fed)
    graph.output(kept=both.kept)
    graph.run(inputs={"llr": LLRS})
    assert asked == [{"fed"}, {"kept"}]


def test_a_buffer_is_released_after_its_last_reader():
    made, alive = [], []

    class Fresh(tg.Block):
        def compute(self, llr: tg.LLR) -> tg.LLR:
            alive.append(sum(reference() is not None for reference in made))
            made.append(weakref.ref(result := llr + 1))
            return result

    graph, wire = with_llr()
    for _ in range(5):
        wire = Fresh()(wire)
    graph.output(last=wire)
    graph.run(inputs={"llr": LLRS})
    assert alive == [0, 1, 1, 1, 1]


@pytest.mark.parametrize("carries_over", [False, True])
def test_nested_loops(carries_over):
    graph, llr = with_llr()
    with graph.loop(2) as outer:
        slow = outer.feedback(like=llr)
        with graph.loop(3) as inner:
            fast = inner.feedback(initial=slow if carries_over else None, like=llr)
            total = Add()(Add()(llr, slow), Scale(0.25)(fast))
            fast.connect(total)
            graph.probe(total=total)
        slow.connect(Scale()(total))
    expected, slow = [], 0
    for _ in range(2):
        fast = slow if carries_over else 0
        for _ in range(3):
            expected.append(fast := LLRS + slow + fast / 4)
        slow = fast / 2
    assert_allclose(graph.run(inputs={"llr": LLRS})["total"], np.reshape(expected, (2, 3, 5, 6)), atol=1e-6)


def test_an_order_of_updates_reads_the_newest_messages():
    (graph, llr), log = with_llr(), []
    with graph.loop(2) as loop:
        to_a, to_b = loop.feedback(), loop.feedback()
        a, b = spy(log, "a")(llr, to_a), spy(log, "b")(Scale()(llr), to_b)
        to_a.connect(b)
        to_b.connect(a)
        loop.order(b, a, b)
    graph.output(b=b)
    result, a = graph.run(inputs={"llr": LLRS})["b"], 0
    for _ in range(2):
        a = np.sin(LLRS + np.sin(LLRS / 2 + a))
    assert_allclose(result, np.sin(LLRS / 2 + a), atol=1e-6)
    assert log[-3:] == ["b", "a", "b"]


def test_a_random_block_in_a_loop_draws_anew_in_each_pass():
    class Jitter(tg.Block):
        def compute(self, llr: tg.LLR, prior: tg.LLR | None = None, *, rng: tg.Random) -> tg.LLR:
            return rng.draw(lambda generator: generator.normal(size=6))

    graph, llr = with_llr()
    with graph.loop(2) as loop:
        prior = loop.feedback()
        prior.connect(jitter := Jitter()(llr, prior))
        graph.probe(jitter=jitter)
    first, second = graph.run(inputs={"llr": LLRS})["jitter"]
    assert (first != second).all()


class Smooth(tg.Subgraph):
    passes: int = 3

    def build(self, graph, llr: tg.LLR) -> tg.LLR:
        with graph.loop(self.passes) as loop:
            state = loop.feedback(like=llr)
            total = Add()(llr, Scale()(state))
            state.connect(total)
        return total


def test_a_subgraph_works_on_arrays_and_keeps_its_loop_to_itself():
    assert_allclose(Smooth()(LLRS), 1.75 * LLRS, rtol=1e-6)
    assert_allclose(Smooth(2)(LLRS[0]), 1.5 * LLRS[0], rtol=1e-6)
    graph, llr = with_llr()
    with graph.loop(2) as loop:
        state = loop.feedback(initial=llr)
        state.connect(smoothed := Smooth()(state))
    graph.probe(smoothed=smoothed)
    run = graph.run(inputs={"llr": LLRS})
    assert_allclose(run["smoothed"], [1.75 * LLRS, 1.75**2 * LLRS], rtol=1e-6)
    assert "smooth/add" in run.seconds


def test_recorded_samples_decode_as_they_did_in_the_simulation():
    simulated, graph, shuffle = link(3).run(4, seed=2), tg.Graph(), Shuffle()
    samples = graph.input(tg.Samples, "samples")
    with graph.loop(3) as turbo:
        prior = turbo.feedback()
        decoded = Decode()(shuffle.inverse(Detect()(samples, prior)))
        prior.connect(shuffle(decoded.extrinsic))
    graph.output(info=decoded.info)
    assert_array_equal(graph.run(seed=2, inputs={"samples": simulated["samples"]})["info"], simulated["info"])
    with pytest.raises(tg.WiringError, match="true bits"):
        graph.truth(prior)


def test_a_wire_knows_its_true_bits_and_a_copy_can_be_cut():
    class Perfect(tg.Block):
        def compute(self, bits: tg.Bits) -> tg.Extrinsic:
            return 50 - 100.0 * bits

    graph = link(2)
    cut = graph.copy(recordings=False)
    cut.drive(cut["feedback"], Perfect()(cut.truth(cut["feedback"])))
    cut.output(detected=cut["detect"], sent=cut["signs"], samples=cut["echo"])
    run = cut.run(3)
    assert_array_equal(run["samples"], graph.run(3)["samples"])
    assert_allclose(run["detected"], 2 * (run["samples"] - 0.8 * np.roll(run["sent"], 1, -1)).real, atol=1e-5)
    assert "perfect" not in graph._nodes


def test_a_graph_survives_pickling():
    graph = link(2, stop=1.0)
    assert_array_equal(graph.run(3)["each"], pickle.loads(pickle.dumps(graph)).run(3)["each"])


def random_graph(pick, probes_all):
    graph, _, _, samples = transmitter()
    wires = [Detect()(samples)]

    def grow(depth):
        for _ in range(pick.randint(1, 4)):
            if depth < 2 and pick.random() < 0.35:
                outside = list(wires)
                with graph.loop(pick.randint(1, 3)) as loop:
                    state = loop.feedback(initial=pick.choice([None, pick.choice(outside)]))
                    wires.extend([state, Add()(wires[0], state)])
                    grow(depth + 1)
                    state.connect(Add()(wires[0], pick.choice(wires)))
                    if pick.random() < 0.5:
                        loop.stop_when(Confident(0.2)(wires[-1]))
                wires.remove(state)
            else:
                wires.append(Add()(Scale(pick.uniform(-1, 1))(pick.choice(wires)), pick.choice(wires)))

    grow(0)
    graph.output(some=pick.choice(wires), last=wires[-1])
    graph.probe(**{f"probe{index}": wire for index, wire in enumerate(wires) if probes_all})
    return graph


@pytest.mark.parametrize("seed", range(40))
def test_random_graphs_do_not_depend_on_batches_or_probes(seed):
    plain, probed = (random_graph(random.Random(seed), probes) for probes in (False, True))
    alone, together = plain.run(4, batch=1), probed.run(4, batch=4)
    for name in ("some", "last"):
        assert_array_equal(alone[name], together[name])


class Misbehaving(tg.Block):
    how: str

    def compute(self, llr: tg.LLR, constant: tg.LLR) -> tg.LLR:
        if self.how == "input":
            llr *= 2
        if self.how == "constant":
            constant *= 2
        return {"nan": llr * np.nan, "frames": llr[0]}.get(self.how)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("nan", "holds NaN"),
        ("frames", "5 frames first"),
        ("none", "is None"),
        ("input", "read-only"),
        ("constant", "read-only"),
    ],
)
def test_a_users_block_is_watched(how, message):
    graph, llr = with_llr()
    graph.output(result=Misbehaving(how)(llr, [2.0]))
    with pytest.raises(ValueError, match=message):
        graph.run(inputs={"llr": LLRS})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs the input 'llr'"),
        ({"inputs": {"lr": LLRS}}, "did you mean 'llr'"),
        ({"inputs": {"llr": LLRS[0]}}, "frames as its first axis"),
        ({"inputs": {"llr": LLRS * np.nan}}, r"NaN at index \[0, 0\]"),
        ({"inputs": {"llr": LLRS > 0}}, "hard bits"),
        ({"inputs": {"llr": LLRS}, "frames": 4}, "numbers of frames differ"),
        ({"inputs": {"llr": LLRS}, "seed": -1}, "seed must be"),
    ],
)
def test_bad_arguments_of_a_run(arguments, message):
    graph, llr = with_llr()
    graph.output(result=Scale()(llr))
    with pytest.raises(tg.InputError, match=message):
        graph.run(**arguments)


def test_a_metric_after_the_loop_has_one_row():
    graph = link(3)
    graph.measure(final=Count()(graph["source"], graph["decode.info"]))
    run = graph.run(20)
    assert_array_equal(run.mean("final"), run.mean("ber")[-1:])


def test_a_built_in_block_cannot_put_double_precision_on_a_wire():
    class Careless(tg.Block):
        def compute(self, llr: tg.LLR) -> tg.LLR:
            return llr.astype(float)

    Careless.compute.__module__ = "turbograph.blocks"
    graph = tg.Graph()
    graph.output(llr=Careless()(graph.input(tg.LLR, "given")))
    assert graph.run(inputs={"given": [[-2.0, 3.0]]})["llr"].dtype == np.float32
