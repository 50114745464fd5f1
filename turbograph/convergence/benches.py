"""Copies of a graph, rewired to measure one component of its loop, or the whole loop at work.

A copy keeps the names of its nodes, so all of them see the same bits, channel and noise.
"""

import functools
from collections.abc import Sequence

import networkx as nx
import numpy as np

from turbograph.convergence.cutting import Component, Cut, has_truth, ring_of
from turbograph.convergence.information import Method, MutualInformation, PriorModel, SimulatedPrior
from turbograph.engine.block import Block
from turbograph.engine.graph import Graph
from turbograph.engine.loop import Loop
from turbograph.engine.messages import LLR, Bits, Role, Tally, Values
from turbograph.engine.wires import LoopBody, Recording, Wire, flow_of

FORWARD, BACK = "information_forward", "information_back"
GIVEN = "information given"
CERTAIN = 40.0  # As good as infinite, and a user's block can still subtract it from itself.


class _Level(Block):
    """The prior information of each point of a curve."""

    levels: tuple[float, ...]

    def compute(self, point: Values) -> Values:
        return np.array(self.levels)[point - 1]


class _WordInformation(Block):
    """The information in each code word of a frame: one for each user."""

    method: Method

    def compute(self, bits: Bits, llr: LLR) -> Tally:
        rows = (array.reshape(len(array), -1, array.shape[-1]) for array in (bits, llr))
        return MutualInformation(self.method, per_user=True).compute(*rows).mutual_information


class _Joined(Block):
    def compute(self, one: Tally, other: Tally) -> Tally:
        return Tally(*(np.column_stack(parts) for parts in zip(one, other, strict=True)))


class _WrongBits(Block):
    def compute(self, bits: Bits, llr: LLR) -> Tally:
        wrong = ((llr < 0) != bits).reshape(len(bits), -1)
        return Tally(wrong.sum(axis=1), np.full(len(bits), wrong.shape[1]))


def running_loop(graph: Graph, cut: Cut, method: Method) -> Graph:
    """The graph as it is, with the information of both directions measured at each iteration."""
    bench = graph.copy(recordings=False)
    loop = _loop_of(bench, cut)
    metrics = _metrics(graph, bench, cut)
    with bench.beside(loop.feedbacks[0].wire):
        for name, component in ((FORWARD, cut.first), (BACK, cut.second)):
            metrics[name] = _information([bench[wire] for wire in component.gives], method)
    for name, wire in metrics.items():
        bench._recordings[name] = Recording(name, wire, loop.scope, is_metric=True)
        if loop not in wire._node.scope:
            _move_into(loop, wire)
    return bench


def first_pass(graph: Graph, cut: Cut, method: Method) -> Graph:
    """The first iteration, as far as the inner component. It measures `GIVEN`."""
    bench = graph.copy(recordings=False)
    for loop in _loop_of(bench, cut).scope:
        loop.iterations, loop.stop = 1, None
    bench.measure(**{GIVEN: _information([bench[wire] for wire in cut.first.gives], method)})
    return bench


def measured_component(
    graph: Graph, cut: Cut, component: Component, levels: Sequence[float], prior: PriorModel, method: Method
) -> Graph:
    """One component on a priori LLRs of each level in turn. It measures `GIVEN`, and the metrics of its own."""
    bench = graph.copy(recordings=False)
    metrics = _metrics(graph, bench, cut)
    points = _drive(bench, cut, component, levels, prior)
    flow = flow_of(bench._nodes.values())
    own = {}
    for name, wire in metrics.items():
        upstream = {node.name for node in nx.ancestors(flow, wire._node)}
        sides = [side for side in (cut.first, cut.second) if upstream.intersection(side.nodes)]
        if upstream and (sides or [cut.first]) == [component]:  # A count of iterations has nothing upstream.
            own[name] = wire
    with bench.beside(points.iteration):
        bench.measure(**own, **{GIVEN: _information([bench[wire] for wire in component.gives], method)})
    return bench


def probed_component(graph: Graph, cut: Cut, component: Component, level: float) -> Graph:
    """One component on Gaussian priors of one level. Its outputs are "llr 0", "bits 0", and so on for each wire."""
    bench = graph.copy(recordings=False)
    _drive(bench, cut, component, [level], "gaussian")
    for index, wire in enumerate(bench[name] for name in component.gives):
        bench.output(**{f"llr {index}": wire, f"bits {index}": bench.truth(wire)})
    return bench


def word_shapes(graph: Graph, component: Component) -> list[tuple[int, ...]]:
    """The shape of one frame's bits, in code order, for each wire that `component` gives."""
    bench = graph.copy(recordings=False)
    bench.output(**{name: bench.truth(_in_code_order(bench[name])) for name in component.gives})
    return [bits.shape for bits in bench.run(1).recorded.values()]


def _loop_of(bench: Graph, cut: Cut) -> LoopBody:
    return next(loop for loop in bench._loops if loop.name == cut.loop)


def _information(wires: list[Wire], method: Method) -> Wire:
    tallies = [_WordInformation(method)(wire.graph.truth(wire), wire) for wire in map(_in_code_order, wires)]
    return functools.reduce(_Joined(), tallies)


def _in_code_order(wire: Wire) -> Wire:
    for move in reversed(wire._meaning.about.moves if wire._meaning.about else ()):
        wire = (move.block if move.inverted else move.block.inverse)(wire)
    return wire


def _metrics(graph: Graph, bench: Graph, cut: Cut) -> dict[str, Wire]:
    """The graph's metrics as wires of its copy, with a BER from the last decoders if the graph counts none."""
    metrics = {name: bench[each.wire.name] for name, each in graph._recordings.items() if each.is_metric}
    outputs = [wire for name in cut.second.nodes for wire in bench._nodes[name].outputs.values()]
    decided = [wire for wire in outputs if wire._meaning.role is Role.POSTERIOR and has_truth(wire)]
    flow = bench._dataflow()
    last = [wire for wire in decided if not nx.descendants(flow, wire._node) & {other._node for other in decided}]
    if last and "ber" not in metrics:
        with bench.beside(_loop_of(bench, cut).feedbacks[0].wire):
            metrics["ber"] = functools.reduce(_Joined(), [_WrongBits()(bench.truth(wire), wire) for wire in last])
    return metrics


def _move_into(loop: LoopBody, wire: Wire) -> None:
    """Compute at each iteration what was written after the loop, for its last one."""
    flow = loop.graph._dataflow()
    for node in (wire._node, *nx.ancestors(flow, wire._node)):
        is_after = any(loop in earlier.scope for earlier in nx.ancestors(flow, node))
        if is_after and loop not in node.scope:
            for inner in node.scope[len(loop.outer) :]:
                if loop not in inner.outer:
                    inner.outer = (*loop.scope, *inner.outer[len(loop.outer) :])
            node.scope = (*loop.scope, *node.scope[len(loop.outer) :])


def _drive(bench: Graph, cut: Cut, component: Component, levels: Sequence[float], prior: PriorModel) -> Loop:
    """Feed `component` simulated priors, inside a new loop over their levels, which is returned.

    The schedule then runs the transmitter once for all levels, as it does for all iterations.
    """
    loop, taken = _loop_of(bench, cut), [bench[name] for name in component.takes]
    truths = [bench.truth(wire) for wire in taken]
    around = [each for each in bench._loops if each.scope[0] is loop.scope[0]]
    later = nx.descendants(flow_of(bench._nodes.values()), taken[0]._node)
    around += [each for each in bench._loops if each not in around and any(each.scope[0] in n.scope for n in later)]
    nodes = [node for node in bench._nodes.values() if not node.scope or node.scope[0] in around]
    with bench.loop(len(levels), "points") as points:
        level = _Level(tuple(levels))(points.iteration)
        priors = [SimulatedPrior(prior, CERTAIN)(bits, level) for bits in truths]
    for node in nodes:
        node.scope = (points._body, *node.scope)
    for each in around:
        each.outer = (points._body, *each.outer)
    loop.stop = None
    for wire, simulated in zip(taken, priors, strict=True):
        bench.drive(wire, simulated)
    ring = ring_of(loop)
    for feedback in loop.feedbacks:  # One that still closes a cycle lies within the component, and keeps iterating.
        if feedback not in ring and feedback.source:
            bench.drive(feedback.wire, feedback.source)
    return points
