"""The analysis finds its way through graphs of any shape."""

import numpy as np
import pytest

import turbograph as tg
from tests.convergence import links
from turbograph import blocks as tb
from turbograph.convergence import exit_chart, exit_curves, j_function, j_inverse, predict
from turbograph.convergence.cutting import cut_loop
from turbograph.graphs.bicm_id import bicm_id
from turbograph.graphs.conv_code import conv_code
from turbograph.graphs.serial_code import serial_code
from turbograph.graphs.turbo_code import turbo_code
from turbograph.graphs.turbo_equalizer import turbo_equalizer
from turbograph.graphs.turbo_mud import turbo_mud

QUICK = {"frames": 4, "points": 3, "check_consistency": False}


@pytest.fixture(scope="module")
def plain_chart():
    return exit_chart(links.equalizer_link(), **QUICK)


@pytest.mark.parametrize(
    ("build", "names"),
    [
        (turbo_equalizer, ("equalizer", "decoder")),
        (links.equalizer_link, ("equalizer", "decoder")),
        (turbo_code, ("first_decoder", "second_decoder")),
        (serial_code, ("inner_decoder", "outer_decoder")),
        (turbo_mud, ("detector", "decoder")),
        (bicm_id, ("demapper", "decoder")),
        (links.two_user_link, ("detector", "decoder")),
        (links.precoded_link, ("demapper + accumulator", "decoder")),
        (links.repetition_link, ("demapper", "combine")),
    ],
)
def test_halves_are_named_after_their_blocks(build, names):
    cut = cut_loop(build())
    assert (cut.first.name, cut.second.name) == names


def test_the_estimator_is_in_the_first_half():
    cut = cut_loop(turbo_equalizer())
    assert "multi_block_estimator" in cut.first.nodes
    assert (cut.first.gives, cut.second.gives) == (("equalizer",), ("decoder.extrinsic",))


@pytest.mark.parametrize(
    "shape",
    ["fed in code order", "subgraph", "own block", "two feedbacks", "early stop", "no metric", "measured after"],
)
def test_the_same_receiver_written_another_way_has_the_same_chart(shape, plain_chart):
    chart = exit_chart(links.equalizer_link(shape=shape), **QUICK)
    for ours, plain in zip(chart.curves, plain_chart.curves, strict=True):
        assert ours.name == plain.name
        assert ours.ie == pytest.approx(plain.ie, abs=1e-4)
    assert chart.trajectory.back == pytest.approx(plain_chart.trajectory.back, abs=1e-4)
    assert chart.trajectory.metrics["ber"].value == pytest.approx(plain_chart.trajectory.metrics["ber"].value)
    assert predict(chart.curves, 4).ber == pytest.approx(predict(plain_chart.curves, 4).ber, rel=1e-2)


def test_feedback_within_a_half_settles(plain_chart):
    first, _ = exit_curves(links.equalizer_link(shape="damped", iterations=16), **QUICK)
    assert first.ie == pytest.approx(plain_chart.curves[0].ie, abs=1e-4)


def test_three_stages_have_the_same_curve_in_one_loop_or_two():
    flat, nested = (exit_curves(links.precoded_link(nested=nested), **QUICK)[0] for nested in (False, True))
    assert flat.ie == pytest.approx(nested.ie, abs=1e-6)
    assert flat.ie[-1] == pytest.approx(1, abs=1e-3)  # The accumulator lifts it to the corner.


def test_an_inner_loop_can_be_named():
    cut = cut_loop(links.precoded_link(nested=True), loop="inner")
    first, _ = exit_curves(links.precoded_link(nested=True), loop="inner", **QUICK)
    assert (cut.first.name, cut.second.name) == ("demapper", "accumulator")
    assert first.ie[0] < first.ie[1] < first.ie[2]


@pytest.mark.parametrize("options", [{}, {"users": 3}, {"interleaved": False}])
def test_a_repetition_code_meets_its_closed_form(options):
    demapper, decoder = exit_curves(links.repetition_link(3.0, **options), frames=10, points=5)
    noise = 4 / np.sqrt(60_000 / 3)
    assert demapper.ie == pytest.approx(j_function(np.sqrt(8 / 3 * 10**0.3)), abs=noise)
    assert decoder.ie == pytest.approx(j_function(np.sqrt(2) * j_inverse(decoder.ia)), abs=noise)


def test_a_feedback_wire_for_each_user_is_pooled():
    graph = links.two_user_link()
    chart = exit_chart(graph, frames=8, points=3)
    assert len(cut_loop(graph).second.gives) == 2
    assert chart.curves[1].ie[1] == pytest.approx(0.5, abs=0.03)
    run = graph.run(8)
    assert chart.trajectory.metrics["ber"].value == pytest.approx((run.mean("ber_user1") + run.mean("ber_user2")) / 2)


def test_a_cut_by_hand_moves_a_block_to_the_other_half():
    cut = cut_loop(links.equalizer_link(shape="own block"), forward=["mmse_equalizer"], back=["feedback"])
    assert "clip" in cut.second.nodes


def test_the_graph_is_left_as_it_was():
    graph = links.equalizer_link()
    before = str(graph.schedule), list(graph._nodes)
    exit_chart(graph, **QUICK)
    assert (str(graph.schedule), list(graph._nodes)) == before


def receiver_alone():
    graph = tg.Graph()
    graph.output(info=tb.TurboDecoder(tb.TurboCode())(graph.input(tg.LLR, "llr")).info)
    return graph


@pytest.mark.parametrize(
    ("build", "options", "words"),
    [
        (conv_code, {}, "no loop"),
        (links.hard_link, {}, "exchange LLRs"),
        (receiver_alone, {}, "'llr' comes from outside"),
        (lambda: turbo_code, {}, "call the function"),
        (turbo_code, {"loop": "turbi"}, "did you mean 'turbo'"),
        (turbo_code, {"forward": ["prior"]}, "both the forward and the back"),
        (turbo_code, {"forward": ["prior"], "back": ["random_bits"]}, "is not on the feedback path"),
        (turbo_code, {"forward": ["prior"], "back": ["prior"]}, "in both components"),
        (turbo_code, {"frames": 0}, "frames must be"),
        (turbo_code, {"points": 10**9}, "limit of 1001"),
        (turbo_code, {"points": [0, 0.5]}, "rise from 0 to 1"),
        (turbo_code, {"prior": "gauss"}, "did you mean 'gaussian'"),
        (turbo_code, {"frame": 3}, "did you mean 'frames'"),
        (turbo_code, {"target": 1}, "target must be"),
        (lambda: turbo_code(bits=40), {"method": "histogram"}, "use longer frames"),
    ],
)
def test_what_cannot_be_analysed_is_refused(build, options, words):
    with pytest.raises(tg.InputError, match=words):
        exit_chart(build(), **options)


def test_two_readers_of_one_deinterleaver_lie_in_one_half():
    cut = cut_loop(turbo_equalizer(channel="proakis-b", estimator="known", equalizer="map", precoder=True))
    assert {"equalizer", "precoder", "precoder_2"} <= set(cut.first.nodes)
    assert cut.second.gives == ("decoder.extrinsic",)
