"""The parts of a graph: nodes, the wires between them, loops, and what a wire knows of its message."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NoReturn

import networkx as nx

from turbograph.engine.messages import VALUES, Kind, Role, refuse_nan
from turbograph.errors import WiringError

if TYPE_CHECKING:
    from turbograph.engine.block import Block, Rearrangement
    from turbograph.engine.graph import Graph

Scope = tuple["LoopBody", ...]
"""Nested loops, outermost first."""


@dataclass(frozen=True, eq=False)
class Move:
    """One rearrangement that a sequence has been through."""

    block: Rearrangement
    inverted: bool
    of_symbols: bool  # Moving symbols is not the same as moving their bits.

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Move)
            and (self.inverted, self.of_symbols) == (other.inverted, other.of_symbols)
            and self.block.same_as(other.block)
        )


@dataclass(frozen=True)
class Sequence:
    """Which bits a message refers to, and in which order: those of `root`, after `moves`.

    Where the graph does not hold the bits, as with recorded samples, `known` is false and `root`
    only tells one such sequence from another.
    """

    root: Wire
    known: bool
    moves: tuple[Move, ...] = ()

    @property
    def has_truth(self) -> bool:
        """Whether the graph can give the transmitted bits in this order."""
        return self.known and not any(move.of_symbols for move in self.moves)


@dataclass(frozen=True)
class Meaning:
    """All that is known of a wire's message before anything runs."""

    kind: Kind
    about: Sequence | None = None
    role: Role | None = None
    giver: str = field(default="", compare=False)  # The last block that did more than move it.


@dataclass(eq=False, repr=False)
class Wire:
    """One output of a node. Pass it to a block to connect the two."""

    graph: Graph
    _node: Node
    _port: str
    _meaning: Meaning

    @property
    def name(self) -> str:
        """As the schedule shows it, and as `graph[name]` finds it."""
        return f"{self._node.name}.{self._port}" if self._port else self._node.name

    def __repr__(self) -> str:
        return f"<wire {self.name}: {self._meaning.kind.name}>"

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise WiringError(f"{self.name} is a wire, which has no values yet: compute inside a Block, or probe it")


@dataclass(eq=False, repr=False)
class Node:
    """A place in a graph that gives values to wires."""

    name: str
    scope: Scope  # Where it was written. The schedule may run it further out.
    inputs: dict[str, Wire] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, Wire] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<node {self.name}>"


@dataclass(eq=False, repr=False, kw_only=True)
class BlockNode(Node):
    """One use of a block."""

    block: Block
    stream: str  # Keys its random numbers.

    @property
    def label(self) -> str:
        return self.block._label


class InputNode(Node):
    """Gives an array from outside the graph."""


class CounterNode(Node):
    """Gives the number of its loop's current pass."""


@dataclass(eq=False, repr=False)
class FeedbackNode(Node):
    """Gives what `source` held in the pass before. Its only input, `initial`, is optional."""

    source: Wire | None = None
    like: Wire | None = None  # Gives the shape of its zeros.

    @property
    def wire(self) -> Wire:
        (wire,) = self.outputs.values()
        return wire


@dataclass(eq=False, repr=False)
class LoopBody:
    """What a graph knows of a loop. Its nodes are those that have it in their scope."""

    graph: Graph
    name: str
    iterations: int
    outer: Scope
    feedbacks: list[FeedbackNode] = field(default_factory=list)
    updates: tuple[Node | LoopBody, ...] = ()
    stop: Wire | None = None
    counter: Wire | None = None

    @property
    def scope(self) -> Scope:
        return (*self.outer, self)

    def __repr__(self) -> str:
        return f"<loop {self.name}: {self.iterations} iterations>"


@dataclass(frozen=True, eq=False)
class Recording:
    """A wire whose values a run returns, once for each pass of the loops in `scope`."""

    name: str
    wire: Wire
    scope: Scope
    is_metric: bool = False


def reads(node: Node) -> list[Wire]:
    """The wires that a node reads, on this pass or the one before."""
    return [*node.inputs.values(), *([node.source] if isinstance(node, FeedbackNode) and node.source else [])]


def kind_on(wire: Wire) -> Kind:
    """The wire's kind of message, which may be infinite too if all its readers take that."""
    kind = wire._meaning.kind
    readers = [node for node in wire.graph._nodes.values() if wire in reads(node)] if kind == VALUES else []
    takes = [
        isinstance(node, BlockNode) and all(p in node.block._unbounded for p, w in node.inputs.items() if w is wire)
        for node in readers
    ]
    return replace(kind, screen=refuse_nan) if takes and all(takes) else kind


def flow_of(nodes: Iterable[Node], without: Iterable[Wire] = ()) -> nx.DiGraph[Node]:
    """Who reads whom among `nodes`, feedback included, over all wires but `without`."""
    flow: nx.DiGraph[Node] = nx.DiGraph()
    flow.add_nodes_from(nodes)
    skipped = set(without)
    flow.add_edges_from([(w._node, node) for node in flow for w in reads(node) if w._node in flow and w not in skipped])
    return flow
