"""A piece of graph that serves as a block."""

import functools
from collections.abc import Mapping
from typing import Any

from turbograph.engine.block import Block
from turbograph.engine.execution import run_admitted
from turbograph.engine.graph import Graph
from turbograph.engine.meanings import check_port
from turbograph.engine.messages import arrays_of, map_arrays
from turbograph.engine.ports import Interface, interface_of
from turbograph.engine.schedule import Schedule
from turbograph.engine.wires import Wire
from turbograph.errors import InputError, WiringError


class Subgraph(Block):
    """A block made of other blocks, loops included. Write `build` instead of `compute`.

    On wires, its nodes join the host graph under its name, so they are checked, scheduled, timed
    and probed like any others. On arrays, it runs as a graph of its own.
    """

    def build(self, *args: Any, **kwargs: Any) -> Any:
        """`build(self, graph, inputs...)`, annotated as `compute` would be, returns wires."""
        raise NotImplementedError

    @property
    def _interface(self) -> Interface:
        if type(self).build is Subgraph.build:
            raise WiringError("has no build method")
        return interface_of(type(self).build, skip=2)

    def _on_wires(self, graph: Graph, given: Mapping[str, Any]) -> Any:
        for name, value in given.items():
            if isinstance(value, Wire):
                check_port(self._label, self._interface.inputs[name], value._meaning)
        with graph._grouped(self._stem):
            outputs = self._interface.unpack(self.build(graph, **given))
            return self._interface.pack({port: graph._handed_out(port, wire) for port, wire in outputs.items()})

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        if frames is not None and given:
            raise InputError("takes no frames argument: its input sets their number")
        ports = self._interface.inputs
        arguments = {name: ports[name].admit(value, name not in self._screens) for name, value in given.items()}
        return self._on_admitted(arguments, seed, frames)

    def _on_admitted(self, arguments: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        """Run as a graph. Nobody can look inside such a call, so a subclass may take a faster way to its results."""
        ports = self._interface.inputs
        framed = [name for name, value in arguments.items() if arrays_of(value)[0].ndim > ports[name].kinds[0].axes]
        first = next(iter(arguments), None)
        is_bare = first not in framed if arguments else frames is None
        if is_bare and first is not None:  # One frame without the frames axis.
            framed = [name for name in arguments if ports[name].kinds[0].axes]
        elif first is not None:  # Plain values are shared by all frames, unless there is one for each.
            count = len(arrays_of(arguments[first])[0])
            framed = [name for name in framed if ports[name].kinds[0].axes or len(arguments[name]) == count]
        inputs = {name: map_arrays(lambda a: a[None] if is_bare else a, arguments[name]) for name in framed}

        constants = {name: value for name, value in arguments.items() if name not in inputs}
        if constants or not _is_hashable(self):
            schedule, offered = self._scheduled(tuple(inputs), constants)
        else:
            schedule, offered = _scheduled_once(self, id(self), tuple(inputs))
        run = run_admitted(schedule, inputs, 1 if is_bare else frames, seed)
        results = {name: run[f"result {name}"] for name in offered}
        return self._interface.pack(
            {name: map_arrays(lambda a: a[0] if is_bare else a, v) for name, v in results.items()}
        )

    def _scheduled(self, inputs: tuple[str, ...], constants: Mapping[str, Any]) -> tuple[Schedule, list[str]]:
        """Its schedule as a graph of its own, and the outputs that it gives."""
        graph = Graph()
        wires = {name: graph._input(self._interface.inputs[name]) for name in inputs}
        outputs = self._interface.unpack(self.build(graph, **constants, **wires))
        offered = [name for name, wire in outputs.items() if wire is not None and name in self._offered]
        graph._recordings.clear()
        graph.output(**{f"result {name}": outputs[name] for name in offered})
        return graph._schedule, offered


@functools.lru_cache(maxsize=16)
def _scheduled_once(block: Subgraph, identity: int, inputs: tuple[str, ...]) -> tuple[Schedule, list[str]]:
    """Building takes longer than decoding a frame. Equal blocks may share interleavers unlike, hence `identity`."""
    return block._scheduled(inputs, {})


def _is_hashable(block: Block) -> bool:
    try:
        hash(block)
    except TypeError:
        return False
    return True
