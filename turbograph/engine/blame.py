"""Looks back from a node that has failed, for a user's block whose output had the wrong shape.

Most blocks take any length, so such a mistake shows only further on.
"""

from collections.abc import Iterable, Mapping

import networkx as nx

from turbograph.engine.block import Cast, Inverse, Rearrangement
from turbograph.engine.messages import BITS, LLRS, SOFT_SYMBOLS, SYMBOLS, Kind
from turbograph.engine.wires import BlockNode, Node, Sequence, Wire, flow_of
from turbograph.errors import InputError

Shape = tuple[int, ...]

_SENT_AS = {LLRS: BITS, BITS: BITS, SOFT_SYMBOLS: SYMBOLS}  # A belief has the shape of what was sent.


def is_foreign(node: Node) -> bool:
    """Whether a node runs code from outside this package, whose results need checking."""
    if not isinstance(node, BlockNode):
        return False
    block = node.block.of if isinstance(node.block, Inverse) else node.block
    method = type(block).forward if isinstance(block, Rearrangement) else type(block).compute
    return not method.__module__.startswith("turbograph.")


def traced(error: Exception, failed: BlockNode, history: Iterable[tuple[Wire, Shape]]) -> Exception:
    """What to raise for an `error` in the node `failed`. `history` has the shapes of a frame, in the order of time."""
    is_refusal = isinstance(error, InputError)
    problem = f"{failed.label}: {error}" if is_refusal else f"{failed.label}: {type(error).__name__}: {error}"
    suspects, shapes, hints = _suspects(failed), dict[Wire, Shape](), []
    for wire, shape in history:
        shapes[wire] = shape
        inputs = [given for given in wire._node.inputs.values() if given in shapes]
        if wire not in suspects or any(_contradicted(given, shapes) for given in inputs):
            continue
        gives = f"{wire._node.label} gives frames of {wire._meaning.kind.name} shaped {shape}"
        gives += f" at {wire._port!r}" if wire._port else ""
        if truth := _contradicted(wire, shapes):
            sent = f"the {truth._meaning.kind.name} that they refer to are shaped {shapes[truth]}"
            return InputError(f"{gives}, but {sent}. It showed in {problem}")
        # Without a truth, a change of shape may be meant, as a channel's is.
        alike = [shapes[given] for given in inputs if _is_about(given, wire._meaning.kind, wire._meaning.about)]
        hints += [f"Before it, {gives} from {before}" for before in alike if before != shape]
    if is_refusal:
        error.args = (". ".join([problem, *hints[-1:]]),)
    else:
        error.add_note(". ".join([f"in the block {failed.label} (node {failed.name})", *hints[-1:]]))
    return error


def _suspects(failed: BlockNode) -> set[Wire]:
    """The outputs of users' blocks upstream, except those that a cast describes anew."""
    nodes = next(iter(failed.outputs.values())).graph._nodes.values()
    recast = {node.inputs["message"] for node in nodes if isinstance(node, BlockNode) and isinstance(node.block, Cast)}
    upstream = filter(is_foreign, nx.ancestors(flow_of(nodes), failed))
    return {wire for node in upstream for wire in node.outputs.values()} - recast


def _contradicted(wire: Wire, shapes: Mapping[Wire, Shape]) -> Wire | None:
    """The transmitter's wire with the bits or symbols that `wire` refers to, if that has another shape."""
    kind, about = _SENT_AS.get(wire._meaning.kind), wire._meaning.about
    if not (kind and about and about.known):
        return None
    truth = next((other for other in shapes if _is_about(other, kind, about)), wire)
    return truth if shapes[truth] != shapes[wire] else None


def _is_about(wire: Wire, kind: Kind, about: Sequence | None) -> bool:
    return about is not None and (wire._meaning.kind, wire._meaning.about) == (kind, about)
