"""Derives the steps of a run from a graph.

Three stages. Each node is placed in the innermost loop whose feedback it depends on, which hoists
the invariant ones. The nodes and inner loops of each loop are put in order. Then a backward sweep
over the steps finds which wires are still to be read: it drops the nodes and outputs that nobody
reads, and releases each buffer after its last reader.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import networkx as nx

from turbograph.engine.messages import LLRS
from turbograph.engine.ordering import Unit, follow_order
from turbograph.engine.steps import Compute, FeedBack, Record, Repeat, Step, listing
from turbograph.engine.wires import (
    BlockNode,
    CounterNode,
    FeedbackNode,
    InputNode,
    LoopBody,
    Node,
    Recording,
    Scope,
    Wire,
    flow_of,
)
from turbograph.errors import WiringError

if TYPE_CHECKING:
    from turbograph.engine.graph import Graph
    from turbograph.engine.strays import Strays


@dataclass
class Schedule:
    """What a run does, in order."""

    steps: tuple[Step, ...]
    inputs: dict[str, Wire]
    recordings: tuple[Recording, ...]
    placement: dict[Node, Scope]  # The loops in which each node that is needed runs.
    blank_shapes: dict[Node, Wire]  # For a feedback that is read as zeros, a wire of the same shape.
    unused: tuple[Node, ...]
    frame_bytes: int | None = None  # Known after the first run.
    strays: Strays | None = None  # Set by a sweep, to seed the generators that users' blocks draw from.

    def __str__(self) -> str:
        lines = [*(f"{name} = input" for name in self.inputs), *listing(self.steps)]
        if self.unused:
            lines.append(f"not needed: {', '.join(node.name for node in self.unused)}")
        return "\n".join(lines)


def derive_schedule(graph: Graph) -> Schedule:
    if not graph._recordings:
        raise WiringError("the graph records nothing, so nothing would run: call its measure, output or probe")
    planner = _Planner(graph)
    steps, _ = planner.prune(planner.one_pass(()), set())
    running = set(_nodes_in(steps))
    return Schedule(
        steps,
        inputs={node.name: node.outputs[""] for node in graph._nodes.values() if isinstance(node, InputNode)},
        recordings=tuple(graph._recordings.values()),
        placement={node: planner.placement[node] for node in graph._nodes.values() if node in running},
        blank_shapes=planner.blank_shapes,
        unused=tuple(node for node in graph._nodes.values() if isinstance(node, BlockNode) and node not in running),
    )


def _nodes_in(steps: tuple[Step, ...]) -> Iterator[Node]:
    for step in steps:
        if isinstance(step, Compute):
            yield from (step.node, *(wire._node for wire in step.node.inputs.values()))
        elif isinstance(step, Record):
            yield step.recording.wire._node
        elif isinstance(step, Repeat):
            yield from (*(wire._node for wire in step.start), *_nodes_in(step.earlier), *_nodes_in(step.last))


def passes_silence(node: Node) -> bool:
    return isinstance(node, BlockNode) and node.block.passes_silence and len(node.inputs) == 1


def _silent_feedback(wire: Wire) -> FeedbackNode | None:
    """The feedback whose silence in the first iteration can reach `wire`, through `initial` too."""
    node = wire._node
    upstream = next(iter(node.inputs.values()), None)
    if upstream is None:
        return node if isinstance(node, FeedbackNode) and not node.constants else None
    return _silent_feedback(upstream) if isinstance(node, FeedbackNode) or passes_silence(node) else None


def _refuse_late_silence(node: FeedbackNode) -> None:
    if node.source and (silent := _silent_feedback(node.source)) and not _silent_feedback(node.wire):
        raise WiringError(f"{node.name} has an initial value, so {silent.name}, which feeds it, needs one too")


def _shared(a: Scope, b: Scope) -> Scope:
    return tuple(loop for loop in a if loop in b)


class _Planner:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.blank_shapes: dict[Node, Wire] = {}
        self.reads: dict[Node | Recording, set[Wire]] = {}
        needed = self._needed_nodes()
        for recording in graph._recordings.values():
            self.reads[recording] = self._with_blank(recording.wire, f"the recording {recording.name!r}")
        for node in needed:
            self.reads[node] = self._reads_of(node)
            if isinstance(node, FeedbackNode):
                _refuse_late_silence(node)
        self.placement: dict[Node, Scope] = {}
        for node in nx.topological_sort(graph._dataflow()):
            self.reads.setdefault(node, set(node.inputs.values()))
            around = [_shared(node.scope, self.placement[wire._node]) for wire in node.inputs.values()]
            is_pinned = isinstance(node, FeedbackNode | CounterNode)
            self.placement[node] = node.scope if is_pinned else max(around, key=len, default=())

    def _needed_nodes(self) -> list[Node]:
        flow = flow_of(self.graph._nodes.values())
        ends = [recording.wire._node for recording in self.graph._recordings.values()]
        ends += [loop.stop._node for loop in self.graph._loops if loop.stop]
        needed = set(ends).union(*(nx.ancestors(flow, end) for end in ends))
        return [node for node in self.graph._nodes.values() if node in needed]

    def _reads_of(self, node: Node) -> set[Wire]:
        reads = set(node.inputs.values())
        if isinstance(node, BlockNode) and not passes_silence(node):
            for port, wire in node.inputs.items():
                if not node.block._interface.inputs[port].optional:
                    reads |= self._with_blank(wire, f"{node.label}'s input {port!r}")
        return reads

    def _with_blank(self, wire: Wire, reader: str) -> set[Wire]:
        """`wire`, and the one that gives the shape of its zeros if it can be silent."""
        feedback = _silent_feedback(wire)
        if feedback is None:
            return {wire}
        looped = feedback.wire
        kind, about = looped._meaning.kind, looped._meaning.about
        if kind != LLRS or not (feedback.like or (about and about.known)):
            raise WiringError(
                f"{reader} needs a value in the first iteration, but the graph cannot tell what {feedback.name} holds "
                "then: give feedback(initial=...), or feedback(like=wire) for zero LLRs, or make the input optional"
            )
        self.blank_shapes[feedback] = feedback.like or self.graph.truth(looped)
        return {wire, self.blank_shapes[feedback]}

    # Ordering

    def _unit(self, thing: Node | LoopBody | Recording, scope: Scope) -> Unit | None:
        """The node or inner loop of `scope` that `thing` is or lies in; None if it lies outside."""
        place = self.placement[thing] if isinstance(thing, Node) else thing.scope
        if place[: len(scope)] != scope:
            return None
        if len(place) > len(scope):
            return place[len(scope)]
        return thing if isinstance(thing, Node) else None

    def _flow(self, scope: Scope) -> nx.DiGraph[Unit]:
        """Who reads whom among the nodes and inner loops of `scope`."""
        readers: list[tuple[Node | LoopBody | Recording, set[Wire]]] = list(self.reads.items())
        for loop in self.graph._loops:
            ends = [loop.stop, *(feedback.source for feedback in loop.feedbacks)]
            readers.append((loop, {wire for wire in ends if wire}))
        flow: nx.DiGraph[Unit] = nx.DiGraph()
        things: list[Node | LoopBody] = [*self.graph._nodes.values(), *self.graph._loops]
        for thing in things:
            if unit := self._unit(thing, scope):
                flow.add_node(unit)
        for reader, wires in readers:
            unit = self._unit(reader, scope)
            givers = (self._unit(wire._node, scope) for wire in wires)
            flow.add_edges_from((giver, unit) for giver in givers if unit and giver and giver is not unit)
        return flow

    def one_pass(self, scope: Scope) -> list[Step]:
        """All steps of one pass through `scope`, needed or not."""
        flow = self._flow(scope)
        if not nx.is_directed_acyclic_graph(flow):
            names = ", ".join(edge[0].name for edge in nx.find_cycle(flow))
            raise WiringError(f"{names} wait for each other: connect a feedback wire to a wire of its own loop")
        age = {unit: index for index, unit in enumerate(flow)}
        order: list[Unit] = list(nx.lexicographical_topological_sort(flow, key=age.__getitem__))
        loop = scope[-1] if scope else None
        feedbacks = loop.feedbacks if loop else []
        if loop and loop.updates:
            sources = {node: self._unit(node.source._node, scope) for node in feedbacks if node.source}
            updates = [unit for update in loop.updates if (unit := self._unit(update, scope))]
            order = follow_order(updates, order, flow, sources)
        else:
            order = [unit for unit in order if unit not in feedbacks]
        steps = [(unit, step) for unit in order if (step := self._step(unit))]
        return [*self._with_records(steps, scope), FeedBack(tuple(feedbacks))]

    def _step(self, unit: Unit) -> Step | None:
        if isinstance(unit, LoopBody):
            body = tuple(self.one_pass(unit.scope))
            return Repeat(unit, earlier=body, last=body)
        if isinstance(unit, FeedbackNode):
            return FeedBack((unit,))
        return Compute(unit) if isinstance(unit, BlockNode) else None

    def _with_records(self, steps: list[tuple[Unit, Step]], scope: Scope) -> list[Step]:
        """Record each wire as soon as it has its last value of the pass."""
        last = {unit: index for index, (unit, _) in enumerate(steps)}
        placed = [(index, step) for index, (_, step) in enumerate(steps)]
        for recording in self.graph._recordings.values():
            if recording.scope == scope:
                givers = [unit for wire in self.reads[recording] if (unit := self._unit(wire._node, scope))]
                placed.append((max((last.get(unit, -1) for unit in givers), default=-1), Record(recording)))
        return [step for _, step in sorted(placed, key=lambda pair: pair[0])]

    # Pruning

    def prune(self, steps: list[Step] | tuple[Step, ...], after: set[Wire]) -> tuple[tuple[Step, ...], set[Wire]]:
        """The steps that it takes to record and to give the wires `after`, and the wires that they need."""
        kept: list[Step] = []
        live = set(after)
        for whole in reversed(steps):
            step, reads, writes = self._pruned(whole, live)
            if step is not None:
                kept.append(replace(step, release=tuple(sorted(reads - live, key=lambda wire: wire.name))))
                live = (live - writes) | reads
        return tuple(reversed(kept)), live

    def _pruned(self, step: Step, live: set[Wire]) -> tuple[Step | None, set[Wire], set[Wire]]:
        """The needed part of a step, or None; what it reads; what it writes."""
        if isinstance(step, Record):
            return step, self.reads[step.recording], set()
        if isinstance(step, Compute):
            writes = live.intersection(step.node.outputs.values())
            wanted = frozenset(wire._port for wire in writes)
            return replace(step, wanted=wanted) if wanted else None, self.reads[step.node], writes
        if isinstance(step, FeedBack):
            nodes = tuple(node for node in step.nodes if node.wire in live)
            reads = {node.source for node in nodes if node.source}
            return FeedBack(nodes) if nodes else None, reads, {node.wire for node in nodes}
        return self._pruned_loop(step, live)

    def _pruned_loop(self, step: Repeat, after: set[Wire]) -> tuple[Step | None, set[Wire], set[Wire]]:
        loop = step.loop
        *body, closing = step.earlier
        inside = {wire for node, place in self.placement.items() if loop in place for wire in node.outputs.values()}
        results = after & inside
        for wire in results:
            if loop.stop and (silent := _silent_feedback(wire)):
                raise WiringError(
                    f"{wire.name} is read after {loop.name}, but is silent in a frame that stops at once: "
                    f"read the wire that feeds {silent.name}, or give that an initial value"
                )
        last, live = self.prune(body, after)
        if not last and not results:
            return None, set(), set()
        earlier: tuple[Step, ...] = ()
        between: tuple[Step, ...] = ()
        while loop.iterations > 1:  # What a pass must leave behind depends on what the next one needs.
            between, needed = self.prune([closing], live - {loop.counter})
            ending = {loop.stop, *results} if loop.stop else set()
            earlier, before = self.prune(body, needed | ending)
            if before <= live:
                break
            live |= before
        start = tuple(node.wire for node in loop.feedbacks if node.wire in live)
        reads = (live - inside) | {initial for wire in start for initial in wire._node.inputs.values()}
        return Repeat(loop, earlier, last, between, start, tuple(results)), reads, results
