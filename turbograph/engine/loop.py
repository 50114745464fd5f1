"""Loops, and the feedback wires that close them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from turbograph.engine.meanings import check_port
from turbograph.engine.messages import LLR, VALUES
from turbograph.engine.ports import SOLE_OUTPUT, Port, port_for
from turbograph.engine.short_names import show_ports
from turbograph.engine.wires import CounterNode, FeedbackNode, LoopBody, Meaning, Wire
from turbograph.errors import WiringError, blaming


@dataclass(eq=False, repr=False)
class Feedback(Wire):
    """A wire that is read before it is written: it holds what the pass before gave it."""

    _node: FeedbackNode

    def connect(self, source: Wire) -> None:
        """Close the loop: from the second pass on, this wire holds what `source` held."""
        source = self.graph._own(source, f"{self.name}.connect")
        if self._node.source is not None:
            raise WiringError(f"{self.name} is already connected, to {self._node.source.name}")
        check_port(self.name, Port("connect", (self._meaning.kind,)), source._meaning)
        self._node.source = source
        try:
            self.graph._describe()
        except WiringError:
            self._node.source = None
            self.graph._describe()
            raise


class Loop:
    """The handle that `with graph.loop(iterations) as turbo` gives."""

    def __init__(self, body: LoopBody) -> None:
        self._body, self._graph = body, body.graph

    def __repr__(self) -> str:
        return repr(self._body)

    def feedback(
        self, kind: Any = LLR, initial: Any = None, like: Wire | None = None, name: str = "feedback"
    ) -> Feedback:
        """A wire to use now and to `connect` later.

        In the first iteration it holds `initial`: a wire from outside the loop, or one frame's array.
        Without one it is silent, which an optional input sees as None and a required one as zero
        LLRs. Those are shaped like the true bits or, in a graph that has none, like the wire `like`.

        An inner loop starts afresh on each outer pass; to carry its state over, give it a
        feedback wire of the outer loop as `initial`.
        """
        self._require_open("feedback")
        port = port_for("initial", kind)
        node = FeedbackNode(self._graph._fresh_name(name), self._body.scope)
        node.like = None if like is None else self._from_outside(like, node.name)
        if isinstance(initial, Wire):
            check_port(node.name, port, self._from_outside(initial, node.name)._meaning)
            node.inputs["initial"] = initial
        elif initial is not None:
            with blaming(node.name):
                node.constants["initial"] = port.admit(initial)
        wire = Feedback(self._graph, node, SOLE_OUTPUT, Meaning(port.kinds[0], giver=node.name))
        self._body.feedbacks.append(node)
        self._graph._adopt(wire)
        return wire

    @property
    def iteration(self) -> Wire:
        """A wire with the number of the pass, from 1. After the loop: the passes that each frame took."""
        if self._body.counter is None:
            node = CounterNode(self._graph._fresh_name("iteration"), self._body.scope)
            self._body.counter = Wire(self._graph, node, SOLE_OUTPUT, Meaning(VALUES, giver=node.name))
            self._graph._adopt(self._body.counter)
        return self._body.counter

    def stop_when(self, done: Wire) -> None:
        """End the loop for each frame whose flag is true. Its results stay those of that pass."""
        self._require_open("stop_when")
        loop = self._body
        if loop.stop is not None:
            raise WiringError(f"{loop.name} already stops on {loop.stop.name}: combine the conditions in one block")
        check_port(loop.name, Port("stop_when", (VALUES,)), self._graph._own(done, "stop_when")._meaning)
        loop.stop = done

    def order(self, *updates: Any) -> None:
        """Set the order of updates in a pass. Name a node by its output, an inner loop by its handle.

        A node may come more than once. Each reads the newest values, through feedback wires too,
        and the nodes left out run when their results are needed. A probe sees a wire's last value
        in the pass.
        """
        self._require_open("order")
        units = [u._body if isinstance(u, Loop) else self._graph._own(_any_output(u), "order")._node for u in updates]
        loop = self._body
        for unit in units:
            if loop not in unit.scope or unit is loop or isinstance(unit, FeedbackNode | CounterNode):
                raise WiringError(f"order takes blocks and loops inside {loop.name}, and {unit.name} is not one")
        loop.updates = tuple(units)

    def _from_outside(self, wire: Wire, taker: str) -> Wire:
        if self._body in self._graph._own(wire, taker)._node.scope:
            raise WiringError(f"{taker} must start from a wire made before its loop, not from {wire.name}")
        return wire

    def _require_open(self, method: str) -> None:
        if self._body not in self._graph._scope:
            raise WiringError(f"{self._body.name} is closed: call {method} inside its `with` statement")
        self._graph._changed()


show_ports(Loop.feedback)


def _any_output(outputs: Any) -> Any:
    return next((wire for wire in outputs if wire is not None), None) if isinstance(outputs, tuple) else outputs
