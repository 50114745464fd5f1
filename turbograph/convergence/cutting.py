"""Finds the LLR wires at which a loop falls into two components.

The interleavers divide the nodes of a loop into stages. The inner component starts at the stage that reads the
channel first, and the outer component is the stages farthest from it: the outer decoder, or one for each user.
Where no interleaver divides the loop, the outer component is its last decoder, with any state that it keeps.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import networkx as nx

from turbograph.engine.arguments import require_type
from turbograph.engine.block import Block, Cast, Inverse, Rearrangement
from turbograph.engine.graph import Graph
from turbograph.engine.messages import LLRS, VALUES, Role
from turbograph.engine.wires import BlockNode, FeedbackNode, InputNode, LoopBody, Node, Wire, flow_of, reads
from turbograph.errors import InputError, unknown

_BY_HAND = "name the wires to cut with forward and back"


@dataclass(frozen=True)
class Component:
    """One side of a cut loop, by the names of its wires and nodes."""

    name: str
    takes: tuple[str, ...]
    gives: tuple[str, ...]
    nodes: tuple[str, ...]


@dataclass(frozen=True)
class Cut:
    """A loop in two components. The first gives its LLRs forward, and the second gives its own back."""

    loop: str
    first: Component
    second: Component

    def __str__(self) -> str:
        return "; ".join(
            f"{component.name} gives {', '.join(component.gives)}" for component in (self.first, self.second)
        )


def cut_loop(graph: Graph, loop: str | None = None, forward: Sequence[str] = (), back: Sequence[str] = ()) -> Cut:
    """Cut the outermost loop that exchanges LLRs, or the one named `loop`.

    `forward` and `back` set the cut by hand: the names of the wires that the inner and the outer component give.
    """
    if not isinstance(graph, Graph):
        raise InputError(f"the analysis takes a Graph, got {type(graph).__name__}: call the function that builds it")
    require_type("loop", loop, str | None)
    for what, names in [("forward", forward), ("back", back)]:
        require_type(what, names, Sequence | str)
    if inputs := [node.name for node in graph._nodes.values() if isinstance(node, InputNode)]:
        raise InputError(f"the analysis needs the transmitter and its true bits, but {inputs[0]!r} comes from outside")
    if bool(forward) != bool(back):
        raise InputError("a cut by hand needs both the forward and the back wires")
    loops = {each.name: each for each in sorted(graph._loops, key=lambda each: len(each.scope))}
    if loop is not None and loop not in loops:
        raise unknown("loop", loop, loops)
    given = [[graph[name] for name in ([names] if isinstance(names, str) else names)] for names in (forward, back)]
    refusals = []
    for candidate in loops.values() if loop is None else [loops[loop]]:
        try:
            return _cut(candidate, *given)
        except InputError as error:
            refusals.append(error)
    raise refusals[0] if refusals else InputError("the graph has no loop, so there is no convergence to analyse")


def ring_of(loop: LoopBody) -> list[Node]:
    """The nodes on the cycles that the loop's own feedback closes, in the order that they were written."""
    flow = flow_of(node for node in loop.graph._nodes.values() if loop in node.scope)
    closers = set(loop.feedbacks)
    cycles = [part for part in nx.strongly_connected_components(flow) if len(part) > 1 and part & closers]
    return [node for node in flow if any(node in part for part in cycles)]


def _cut(loop: LoopBody, forward: list[Wire], back: list[Wire]) -> Cut:
    ring = ring_of(loop)
    if not ring:
        raise InputError(f"nothing is fed back in {loop.name}, so there is no convergence to analyse")
    if not forward:
        outer = _outer_stages(loop, ring) or _with_state(_last_decoders(loop, ring), ring)
        inner = [node for node in ring if node not in outer]
        forward, back = _crossing(inner, outer), _crossing(outer, inner)
    for wires in (forward, back):
        _require_cuttable(loop, ring, wires)
    first, second = _behind(ring, forward, back), _behind(ring, back, forward)
    if shared := [node.name for node in first if node in second]:
        cut = ", ".join(wire.name for wire in (*forward, *back))
        raise InputError(f"a cut at {cut} leaves {shared[0]} in both components of {loop.name}: {_BY_HAND}")
    names = _names(loop, first, second)
    sent, returned = (tuple(wire.name for wire in wires) for wires in (forward, back))
    return Cut(
        loop.name,
        Component(names[0], returned, sent, tuple(node.name for node in first)),
        Component(names[1], sent, returned, tuple(node.name for node in second)),
    )


def keeps_state(graph: Graph, component: Component) -> bool:
    """Whether something goes round within `component`, from one iteration of the cut loop to the next."""
    nodes = [graph._nodes[name] for name in component.nodes]
    depth = min(len(node.scope) for node in nodes)
    flow = flow_of(nodes, without=[graph[name] for name in component.takes])
    cycles = [part for part in nx.strongly_connected_components(flow) if len(part) > 1]
    return any(isinstance(node, FeedbackNode) and len(node.scope) == depth for part in cycles for node in part)


def has_truth(wire: Wire) -> bool:
    """Whether a wire carries LLRs of bits that the graph holds."""
    about = wire._meaning.about
    return wire._meaning.kind == LLRS and about is not None and about.has_truth


def _require_cuttable(loop: LoopBody, ring: list[Node], wires: list[Wire]) -> None:
    if not wires:
        raise InputError(f"{loop.name} does not fall into two components that exchange LLRs")
    for wire in wires:
        if wire._node not in ring:
            raise InputError(
                f"{wire.name} is not on the feedback path of {loop.name}, so a cut there separates nothing"
            )
        if wire._meaning.kind != LLRS:
            raise InputError(
                f"an EXIT chart needs components that exchange LLRs, but {wire.name} carries {wire._meaning.kind.name}"
            )
        if not has_truth(wire):
            raise InputError(
                f"the true bits of {wire.name} are not known: say what it refers to with "
                f"graph.cast(wire, about=bits), or {_BY_HAND}"
            )
    posterior = [wire.name for wire in wires if wire._meaning.role is Role.POSTERIOR]
    if 0 < len(posterior) < len(wires):
        raise InputError(
            f"an EXIT chart has one mutual information for each direction, but {posterior[0]} passes a posteriori LLRs "
            "beside the extrinsic ones"
        )


# Where to cut


def _is_mover(node: Node) -> bool:
    return not isinstance(node, BlockNode) or isinstance(node.block, Rearrangement | Inverse | Cast)


def _is_filter(node: Node) -> bool:
    """Whether it only reshapes one message, as a scaling or a soft mapper does."""
    if _is_mover(node) or not isinstance(node, BlockNode):
        return True
    messages = [wire for wire in node.inputs.values() if wire._meaning.kind != VALUES]
    return len(messages) == 1 and not any(port.role or port.uncoded for port in node.block._interface.outputs.values())


def _is_decoder(node: Node) -> bool:
    return isinstance(node, BlockNode) and any(port.uncoded for port in node.block._interface.outputs.values())


def _is_interleaver(node: Node, loop: LoopBody) -> bool:
    block = node.block if isinstance(node, BlockNode) else None
    block = block.of if isinstance(block, Inverse) else block
    is_permuting = isinstance(block, Rearrangement) and not block.keeps_order
    return is_permuting and node.scope == loop.scope and all(map(has_truth, node.inputs.values()))


def _workers(nodes: Iterable[Node]) -> list[Node]:
    """The nodes that weigh evidence or, where none seems to, all that compute."""
    return [node for node in nodes if not _is_filter(node)] or [node for node in nodes if not _is_mover(node)]


def _listeners(ring: list[Node]) -> list[Node]:
    """The nodes that bring evidence into the loop."""
    return [node for node in ring if any(w._node not in ring and w._meaning.kind != VALUES for w in reads(node))]


def _outer_stages(loop: LoopBody, ring: list[Node]) -> list[Node]:
    flow = flow_of(ring)
    parted = flow.subgraph(node for node in ring if not _is_interleaver(node, loop)).copy()
    for interleaver in (node for node in ring if node not in parted):  # All who read one lie on one side of it.
        nx.add_path(parted, [reader for reader in flow[interleaver] if reader in parted])
    stages = nx.quotient_graph(flow, _with_singletons(flow, nx.weakly_connected_components(parted)))
    stage_of = {node: stage for stage in stages for node in stage}
    roots, depth = set(), dict[frozenset[Node], int]()
    for node in [*_listeners(ring), *ring]:  # Users who share no node have a ring each.
        if stage_of[node] not in depth:
            roots.add(stage_of[node])
            depth |= nx.single_source_shortest_path_length(stages, stage_of[node])
    stages.remove_nodes_from(roots)
    working = {stage_of[node] for node in _workers([node for node in ring if stage_of[node] in stages])}
    farthest = [s for s in working if all(depth[next_] <= depth[s] for next_ in nx.descendants(stages, s) & working)]
    outer = [node for node in ring if stage_of[node] in farthest]
    # What only works on the fed-back LLRs runs a pass later, so it goes with the inner component.
    one_pass, workers = loop.graph._dataflow().subgraph(outer), _workers(outer)
    beside = set(workers).union(*(nx.ancestors(one_pass, node) | nx.descendants(one_pass, node) for node in workers))
    return [node for node in outer if node in beside]


def _with_singletons(flow: "nx.DiGraph[Node]", parts: Iterable[set[Node]]) -> list[set[Node]]:
    parts = list(parts)
    return [*parts, *({node} for node in flow if not any(node in part for part in parts))]


def _last_decoders(loop: LoopBody, ring: list[Node]) -> list[Node]:
    flow = loop.graph._dataflow()
    decoders = [node for node in ring if _is_decoder(node)]
    if not decoders:  # None declares itself, so take all that follows the last look at the channel.
        return [node for listener in _listeners(ring)[-1:] for node in ring if node in nx.descendants(flow, listener)]
    last = [node for node in decoders if not nx.descendants(flow, node).intersection(decoders)]
    inner_loops = {each for node in last for each in node.scope[len(loop.scope) :]}
    return [node for node in ring if node in last or inner_loops.intersection(node.scope)]


def _with_state(outer: list[Node], ring: list[Node]) -> list[Node]:
    """`outer`, and all that leads from it back to it without another look at the channel."""
    channel = [node for node in _listeners(ring) if node not in outer and isinstance(node, BlockNode)]
    flow = flow_of(node for node in ring if node not in channel) if channel else flow_of(outer)
    kept = set[Node]().union(*(part for part in nx.strongly_connected_components(flow) if part.intersection(outer)))
    return [node for node in ring if node in kept]


def _crossing(givers: list[Node], takers: list[Node]) -> list[Wire]:
    wires = (_as_made(wire) for node in takers for wire in reads(node) if wire._node in givers)
    return list(dict.fromkeys(wires))


def _as_made(wire: Wire) -> Wire:
    """The same LLRs before they were moved about, so that a cut reaches all who read them."""
    while _is_mover(wire._node) and not (isinstance(wire._node, BlockNode) and isinstance(wire._node.block, Cast)):
        earlier = reads(wire._node)[-1]
        if not has_truth(earlier) or earlier._node.scope != wire._node.scope:
            break
        wire = earlier
    return wire


def _behind(ring: list[Node], gives: list[Wire], takes: list[Wire]) -> list[Node]:
    flow = flow_of(ring, without=takes)
    found = {wire._node for wire in gives}.union(*(nx.ancestors(flow, wire._node) for wire in gives))
    return [node for node in ring if node in found]


# What to call the components


def _names(loop: LoopBody, *components: list[Node]) -> list[str]:
    """The shortest names that tell the components apart: "equalizer" for `mmse_equalizer`, where that will do."""
    prefix = loop.name[: loop.name.rfind("/") + 1]
    for is_short in (True, False):
        names = [_name(_leaders(component), prefix, is_short) for component in components]
        if names[0] != names[1]:
            return names
    return [f"{names[0]} (first)", f"{names[1]} (second)"]


def _leaders(component: list[Node]) -> list[Node]:
    """The nodes that a person would name a component after: its detectors and decoders."""
    workers = _workers(component) or component
    blocks: dict[Node, Block] = {node: node.block for node in workers if isinstance(node, BlockNode)}
    declared = [node for node, block in blocks.items() if any(port.role for port in block._interface.outputs.values())]
    weighing = [
        node
        for node in declared
        if hasattr(blocks[node], "code") or any(wire._meaning.kind not in (LLRS, VALUES) for wire in reads(node))
    ]
    return weighing or declared[:1] or workers[-1:]


def _name(leaders: list[Node], prefix: str, is_short: bool) -> str:
    found = []
    for node in leaders:
        name, is_grouped, _ = node.name.removeprefix(prefix).partition("/")
        if is_short and (is_grouped or (isinstance(node, BlockNode) and node.block.name is None)):
            name = re.sub(r".*_([a-z]+(?:er|or))(_\d+)?$", r"\1", name)
        found.append(name)
    if len(set(found)) > 1:  # One decoder for each user.
        found = [re.sub(r"_?\d+$", "", name) or name for name in found]
    return " + ".join(dict.fromkeys(found))
