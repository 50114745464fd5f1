"""The graph: where blocks are wired together, and what is recorded of them."""

import copy
import importlib
import itertools
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import networkx as nx

from turbograph.engine import execution, meanings
from turbograph.engine.arguments import checked, require_type
from turbograph.engine.block import Block, Cast, Inverse, Rearrangement
from turbograph.engine.loop import Loop
from turbograph.engine.messages import ANYTHING, BITS, TALLY, TAPS, VALUES, map_arrays, read_only
from turbograph.engine.ports import SOLE_OUTPUT, Port, port_for
from turbograph.engine.schedule import Schedule, derive_schedule
from turbograph.engine.wires import (
    BlockNode,
    FeedbackNode,
    InputNode,
    LoopBody,
    Meaning,
    Node,
    Recording,
    Scope,
    Sequence,
    Wire,
)
from turbograph.errors import WiringError, blaming, require_count, unknown

MAX_ITERATIONS = 10_000
_RENDERER = "turbograph.diagram"  # It builds on the engine and on matplotlib, so it is loaded by name when needed.


class Graph:
    """A link or a receiver. Calling a block on one of its wires adds a node to it.

    `theory[label] = (metric, value)` states a closed form's value for this graph, which plots draw
    beside the measured one.
    """

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._loops: list[LoopBody] = []
        self._recordings: dict[str, Recording] = {}
        self.theory: dict[str, tuple[str, float]] = {}
        self._scope: Scope = ()
        self._prefix = ""
        self._groups: set[str] = set()
        self._streams: list[tuple[Block, str]] = []
        self._derived: Schedule | None = None

    # Building

    def source(self, block: Block, *args: Any, **kwargs: Any) -> Any:
        """Add a block that reads no wire, and return its output."""
        if not isinstance(block, Block):
            raise WiringError(f"source takes a block such as RandomBits(1000), got {block!r}")
        with blaming(block._label):
            given = block._interface.bind(args, kwargs)
        return block._on_wires(self, given)

    @checked
    def input(self, kind: Any, name: str) -> Wire:
        """A wire for an array that `run` gets from outside, frames first."""
        if name in self._nodes:
            raise WiringError(f"the graph already has a node named {name!r}")
        return self._input(port_for(name, kind))

    def _input(self, port: Port) -> Wire:
        name = port.name
        wire = Wire(self, InputNode(name, ()), SOLE_OUTPUT, Meaning(ANYTHING))
        about = None if port.kinds[0] in (TAPS, VALUES, TALLY) else Sequence(wire, known=port.kinds[0] == BITS)
        wire._meaning = Meaning(port.kinds[0], about, port.role, f"the input {name!r}")
        self._adopt(wire)
        return wire

    @contextmanager
    def loop(self, iterations: int, name: str = "loop") -> Iterator[Loop]:
        """Repeat the nodes written inside, as far as they depend on the loop's feedback."""
        iterations = require_count("iterations", iterations, limit=MAX_ITERATIONS)
        require_type("name", name, str)
        loop = LoopBody(self, self._fresh_name(name), iterations, self._scope)
        self._loops.append(loop)
        with self._within(loop.scope):
            yield Loop(loop)
        _require_connected(loop)

    def cast(self, wire: Wire, kind: Any = None, about: Wire | None = None) -> Wire:
        """The same message, declared to be of this `kind`, or to refer to the same bits as `about`.

        `graph.cast(decoded.info, tg.Extrinsic)` lets a posteriori LLRs serve as a prior.
        """
        cast: Wire = Cast(kind, about and self._own(about, "cast"))(self._own(wire, "cast"))
        return cast

    # Recording

    def output(self, **wires: Wire) -> None:
        """Return these wires from `run`, as they are at the end."""
        for name, wire in wires.items():
            self._record(Recording(name, self._own(wire, "output"), ()))

    def probe(self, **wires: Wire) -> None:
        """Return these wires from `run` for each iteration.

        They get a leading axis for each loop that is open here or, outside all loops, for each around the wire.
        """
        for name, wire in wires.items():
            self._record(Recording(name, wire, self._recording_scope(self._own(wire, "probe"))))

    def measure(self, *outputs: Any, **named: Wire) -> None:
        """Average these tallies, or numbers for each frame, over the frames, for each iteration.

        A metric block's outputs keep their own names, as in `measure(ErrorRate()(bits, llr))`.
        """
        found = list(named.items())
        for output in outputs:
            for wire in output if isinstance(output, tuple) else [output]:
                if wire is not None:
                    found.append((self._own(wire, "measure")._port or wire.name, wire))
        for name, wire in found:
            meanings.check_port("measure", Port(name, (TALLY, VALUES)), self._own(wire, "measure")._meaning)
            self._record(Recording(name, wire, self._recording_scope(wire), is_metric=True))

    # Analysis of a finished graph

    @property
    def wires(self) -> dict[str, Wire]:
        """Every wire, by the name that the schedule shows."""
        return {wire.name: wire for node in self._nodes.values() for wire in node.outputs.values()}

    def __getitem__(self, name: str) -> Wire:
        if name not in self.wires:
            raise unknown("wire", name, self.wires)
        return self.wires[name]

    def truth(self, wire: Wire) -> Wire:
        """The transmitted bits that `wire` refers to, in the same order."""
        about = self._own(wire, "truth")._meaning.about
        if about is None or not about.has_truth:
            raise WiringError(f"the true bits of {wire.name} are not in this graph")
        for other in self.wires.values():
            if other._meaning == Meaning(BITS, about, role=None):
                return other
        bits = about.root
        with self._within(bits._node.scope):
            for move in about.moves:
                bits = (move.block.inverse if move.inverted else move.block)(bits)
        return bits

    @contextmanager
    def beside(self, wire: Wire) -> Iterator[None]:
        """Add nodes inside the loops where `wire` was made, to work on it at each iteration."""
        with self._within(self._own(wire, "beside")._node.scope):
            yield

    @checked
    def copy(self, recordings: bool = True) -> "Graph":
        """A graph to change without changing this one. It keeps all names, and so all random numbers."""
        twin = copy.deepcopy(self, {id(self._derived): None})
        if not recordings:
            twin._recordings.clear()
        return twin

    def drive(self, wire: Wire, replacement: Wire) -> None:
        """Cut `wire`: the nodes that read it get `replacement` instead, except those that it is made from."""
        self._own(wire, "drive")
        makers = {self._own(replacement, "drive")._node, *nx.ancestors(self._dataflow(), replacement._node)}
        for node in self._nodes.values():
            if node not in makers:
                node.inputs = {port: replacement if old is wire else old for port, old in node.inputs.items()}
            if isinstance(node, FeedbackNode) and node.source is wire:
                node.source = replacement
        self._describe()

    def _dataflow(self) -> "nx.DiGraph[Node]":
        """The nodes and who reads whom, without the feedback edges, as a networkx graph."""
        flow: nx.DiGraph[Node] = nx.DiGraph()
        flow.add_nodes_from(self._nodes.values())
        flow.add_edges_from((wire._node, node) for node in self._nodes.values() for wire in node.inputs.values())
        return flow

    # Running and showing

    @property
    def schedule(self) -> str:
        """The steps of a run, for people to read."""
        return str(self._schedule)

    @property
    def _schedule(self) -> Schedule:
        if self._derived is None:
            if self._scope:
                raise WiringError(f"{self._scope[-1].name} is still open: run the graph after its `with` statement")
            for loop in self._loops:
                _require_connected(loop)
            self._derived = derive_schedule(self)
        return self._derived

    def run(
        self,
        frames: int | None = None,
        *,
        seed: int = 0,
        inputs: Mapping[str, Any] | None = None,
        first_frame: int = 0,
        batch: int | None = None,
    ) -> execution.Run:
        """Run `frames` frames, or those of `inputs`, and return what is recorded of each.

        Frames are numbered from `first_frame`. No result depends on `batch`, which the engine
        picks unless told. BLAS has one thread meanwhile, as in a sweep; a block with large matrices
        can ask for more with `threadpoolctl.threadpool_limits`.
        """
        require_type("inputs", inputs, Mapping | None)
        return execution.run(self._schedule, frames, seed, inputs or {}, first_frame, batch)

    def batch_size(self) -> int:
        """The frames in a batch, for a graph without inputs. The first call runs one frame, and so compiles."""
        return execution.batch_size(self._schedule)

    @checked
    def draw(self, path: str | os.PathLike[str]) -> None:
        """Write the block diagram to a .svg, .png, .pdf or .dot file."""
        importlib.import_module(_RENDERER).save(self, path)

    def _repr_svg_(self) -> str:
        return importlib.import_module(_RENDERER).svg(self)

    # For blocks, loops and subgraphs

    def _add(self, block: Block, given: Mapping[str, Any]) -> Any:
        name = self._fresh_name(block._stem)
        node = BlockNode(name, self._scope, block=block, stream=self._stream(block) or name)
        for port, value in given.items():
            if isinstance(value, Wire) or (isinstance(value, tuple) and any(isinstance(v, Wire) for v in value)):
                node.inputs[port] = self._own(value, block._label)
            else:
                with blaming(block._label):
                    message = block._interface.inputs[port].admit(value)
                node.constants[port] = map_arrays(lambda array: read_only(array.copy()), message)
        offered = [port for port in block._interface.outputs if port in block._offered]
        node.outputs = {port: Wire(self, node, port, Meaning(ANYTHING)) for port in offered}
        meanings.describe(node)
        if isinstance(block, Inverse) and node.stream != block.of._stem and _is_recorded(node.inputs.get("values")):
            raise WiringError(
                f"{block.of._label} is not the only one in this graph, and the sender's order of use is not known "
                "here: give each a name=, the same on both sides"
            )
        self._nodes[name] = node
        self._changed()
        return block._interface.pack(node.outputs)

    def _adopt(self, wire: Wire) -> None:
        wire._node.outputs[SOLE_OUTPUT] = wire
        self._nodes[wire._node.name] = wire._node
        self._changed()

    def _own(self, wire: Any, taker: str) -> Wire:
        if hasattr(wire, "_fields"):
            choices = ", ".join(f".{name}" for name in wire._fields)
            raise WiringError(f"{taker} takes one wire, but got all outputs of a block: pick one of {choices}")
        if not isinstance(wire, Wire):
            raise WiringError(f"{taker} takes a wire, got {type(wire).__name__}")
        if wire.graph is not self:
            raise WiringError(f"{taker} got {wire.name}, which is a wire of another graph")
        return wire

    def _fresh_name(self, stem: str) -> str:
        taken = {*self._nodes, *self._groups, *(loop.name for loop in self._loops)}
        return _numbered(self._prefix + stem, taken)

    def _handed_out(self, port: str, wire: Any) -> Any:
        """A subgraph's output as a wire of the caller's loops, so that its inner loops stay its own."""
        if not isinstance(wire, Wire) or len(wire._node.scope) <= len(self._scope):
            return wire
        return Cast(name=port or "output")(wire)

    def _stream(self, block: Block) -> str | None:
        """The name that keys the random numbers which several nodes share, if `block` has any."""
        owner = block._shares_draws_with
        if owner is None:
            return None
        if isinstance(owner, Rearrangement) and owner.same_as(copy.copy(owner)):  # Its parameters say it all.
            return owner._stem
        if not any(known is owner for known, _ in self._streams):
            self._streams.append((owner, _numbered(owner._stem, {name for _, name in self._streams})))
        return next(name for known, name in self._streams if known is owner)

    def _describe(self) -> None:
        self._changed()
        age = {node: index for index, node in enumerate(self._nodes.values())}
        meanings.describe_all(nx.lexicographical_topological_sort(self._dataflow(), key=age.__getitem__))

    def _changed(self) -> None:
        self._derived = None

    def _record(self, recording: Recording) -> None:
        if recording.name in self._recordings:
            raise WiringError(f"{recording.name!r} is already recorded: give this one another name, as name=wire")
        self._recordings[recording.name] = recording
        self._changed()

    def _recording_scope(self, wire: Wire) -> Scope:
        return self._scope or wire._node.scope

    @contextmanager
    def _within(self, scope: Scope) -> Iterator[None]:
        outer, self._scope = self._scope, scope
        try:
            yield
        finally:
            self._scope = outer

    @contextmanager
    def _grouped(self, stem: str) -> Iterator[None]:
        name = self._fresh_name(stem)
        self._groups.add(name)
        outer, self._prefix = self._prefix, f"{name}/"
        try:
            yield
        finally:
            self._prefix = outer


def _numbered(stem: str, taken: set[str]) -> str:
    names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def _is_recorded(wire: Wire | None) -> bool:
    about = wire._meaning.about if wire else None
    return about is not None and not about.known and isinstance(about.root._node, InputNode)


def _require_connected(loop: LoopBody) -> None:
    for feedback in loop.feedbacks:
        if feedback.source is None:
            raise WiringError(f"{feedback.name} of {loop.name} is never connected: call its connect(wire) in the loop")
