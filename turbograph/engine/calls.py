"""One call of a node's block on some frames: what it is given, and what it must give."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from turbograph.engine.blame import is_foreign
from turbograph.engine.messages import (
    LLRS,
    SAMPLES,
    SYMBOLS,
    TAPS,
    Array,
    arrays_of,
    joined,
    map_arrays,
    read_only,
    rows_of,
)
from turbograph.engine.randomness import Random
from turbograph.engine.strays import Strays
from turbograph.engine.wires import BlockNode, kind_on
from turbograph.errors import InputError, add_context, exited

Outputs = dict[str, Any]


@dataclass(slots=True)
class Call:
    """A node with the values of its wires, for the frames of these numbers."""

    node: BlockNode
    inputs: dict[str, Any]
    wanted: frozenset[str]
    frames: Array
    seed: int | None
    passes: tuple[int, ...]  # From 0, for each loop that is running.
    drawn: dict[Any, Any]

    def outputs(self, strays: Strays | None = None) -> Outputs:
        """The wanted outputs, checked.

        A block tells what is given for each frame from what is given for all by its shape alone. So that no constant
        passes for the former, our blocks get it with the frames axis. A user's block gets it as it was written, and
        never together with as many frames as the constant is long.
        """
        if not is_foreign(self.node):
            constants = {port: self._framed(port, value) for port, value in self.node.constants.items()}
            return self._computed(constants | self.inputs, is_checked=False)
        if strays is None:
            return self._foreign()
        if (outputs := strays.unless_drawing(self.node, self._foreign)) is not None:
            return outputs
        keys = Random(self.seed, f"{self.node.stream}{list(self.passes)}/strays", self.frames).keys()
        return _merged(strays.each_frame(self.node, keys, lambda row: self._part(row, row + 1)._foreign()))

    def _framed(self, port: str, constant: Any) -> Any:
        count = len(self.frames)
        if port in self.node.block._sequences:
            return np.broadcast_to(constant, (count, *constant.shape)) if constant.ndim > 1 else constant
        # A copy, as a wire would hold: the rounding of numpy's products depends on the layout.
        return map_arrays(lambda array: np.repeat(array[None], count, axis=0) if array.ndim else array, constant)

    def _foreign(self) -> Outputs:
        count, constants = len(self.frames), self.node.constants
        if count > 1 and any(array.shape[:1] == (count,) for each in constants.values() for array in arrays_of(each)):
            return _merged([self._part(0, count // 2)._foreign(), self._part(count // 2, count)._foreign()])
        # Other nodes may read the same buffers.
        inputs = {port: map_arrays(read_only, value) for port, value in self.inputs.items()}
        return self._computed(constants | inputs, is_checked=True)

    def _part(self, start: int, stop: int) -> "Call":
        inputs = {port: rows_of(value, slice(start, stop)) for port, value in self.inputs.items()}
        return replace(self, inputs=inputs, frames=self.frames[start:stop], drawn={})

    def _computed(self, arguments: dict[str, Any], is_checked: bool) -> Outputs:
        node, interface = self.node, self.node.block._interface
        if interface.rng_argument:
            is_fresh = node.block._shares_draws_with is None and self.passes
            stream = f"{node.stream}{list(self.passes)}" if is_fresh else node.stream
            arguments[interface.rng_argument] = Random(self.seed, stream, self.frames, self.drawn)
        if interface.wanted_argument:
            arguments[interface.wanted_argument] = self.wanted
        try:
            outputs = interface.unpack(node.block.compute(**arguments))
        except SystemExit as stop:
            raise exited(stop) from stop
        return {port: self._admitted(port, outputs[port], is_checked) for port in self.wanted}

    def _admitted(self, port: str, value: Any, is_checked: bool) -> Any:
        output = f"its output {port}".strip()
        if value is None:
            raise InputError(f"{output} is None")
        # Our own blocks are trusted, but a kernel would take the bytes of a double-precision message for singles.
        is_double = isinstance(value, np.ndarray) and value.dtype.char in "dD"
        if is_checked or (is_double and kind_on(self.node.outputs[port]) in (LLRS, SAMPLES, SYMBOLS, TAPS)):
            try:
                value = kind_on(self.node.outputs[port]).admit(value)
            except InputError as error:
                raise InputError(f"{output} {error}") from None
        elif getattr(value, "ndim", None) == 0:  # Our block has passed on a number that is the same for all frames.
            value = np.full(self.frames.shape, value)
        for array in arrays_of(value):
            if array.shape[:1] != self.frames.shape:
                raise InputError(f"{output} is shaped {array.shape}, but must have {len(self.frames)} frames first")
        return value

    def locate(self, error: Exception, strays: Strays | None) -> None:
        """Add to the `error` of this call the frame that causes it, found by trying each alone, and the iteration."""

        def fails(row: int) -> bool:
            try:
                self._part(row, row + 1).outputs(strays)
            except Exception:
                return True
            return False

        count, text = len(self.frames), str(error)
        if not is_foreign(self.node) and "shaped" in text:
            for port, value in self.node.constants.items():
                if (shape := arrays_of(value)[0].shape) and port in text:
                    add_context(error, f"the first axis counts frames, and {port} is the constant {shape} of each")
        row = 0 if count == 1 else next(filter(fails, range(count)), None)
        is_from_the_start = row == 0 and not (self.frames[0] or any(self.passes)) and (count == 1 or fails(count - 1))
        if strays or not is_from_the_start:  # Outside a sweep, a call that can never work needs no number.
            frames = f"one of the frames {self.frames[0]} to {self.frames[-1]}"
            add_context(error, f"in {frames if row is None else f'frame {self.frames[row]}'}")
            if self.passes:
                add_context(error, f"iteration {'.'.join(str(index + 1) for index in self.passes)}")


def _merged(parts: list[Outputs]) -> Outputs:
    return {port: joined([part[port] for part in parts], axis=0) for port in parts[0]}
