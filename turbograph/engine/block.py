"""Blocks: small frozen objects that compute on arrays and add nodes on wires."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any, ClassVar, dataclass_transform

import numpy as np

from turbograph.engine.arguments import checked_fields
from turbograph.engine.messages import OUT_OF_RANGE, Array, arrays_of, map_arrays, refuse_overflow
from turbograph.engine.ports import Interface, interface_of
from turbograph.engine.randomness import Random
from turbograph.engine.short_names import show_ports
from turbograph.engine.wires import Wire
from turbograph.errors import InputError, WiringError, blaming, out_of_memory, require_count

MAX_BATCH = 1 << 20  # Frames that are computed at once.


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
@dataclasses.dataclass(frozen=True)
class _Parameters:
    """Makes each subclass a frozen dataclass, so that a block only lists its fields."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)


class Block(_Parameters):
    """The base of every block. Declare parameters as fields, and write `compute` in numpy.

    >>> import numpy as np, turbograph as tg
    >>> class Clip(tg.Block):
    ...     limit: float = 10.0
    ...
    ...     def compute(self, llr: tg.LLR) -> tg.LLR:
    ...         return np.clip(llr, -self.limit, self.limit)
    >>> Clip(2.0)([0.5, -7.0])
    array([ 0.5, -2. ], dtype=float32)

    The annotations of `compute` are the ports; a `NamedTuple` as its return type gives several
    outputs. In a graph, every wire's array has the frames axis, and a plain value in a wire's
    place has none: it is the same for all frames. `compute` leaves its inputs unchanged and treats
    each frame by itself.

    `name` replaces the class's name in schedules, diagrams and the keys of random numbers.
    """

    name: str | None = dataclasses.field(default=None, kw_only=True, repr=False)

    passes_silence: ClassVar[bool] = False
    """True where no information in gives none out. Such a block is skipped until its loop has fed back."""
    _unbounded: ClassVar[tuple[str, ...]] = ()
    """Inputs of plain values whose wires may carry infinity."""
    _screens: ClassVar[tuple[str, ...]] = ()
    """Inputs in which `compute` itself looks for NaN, which saves a pass over them."""
    _sequences: ClassVar[tuple[str, ...]] = ("chips",)
    """Inputs at which one axis is time alone, for all frames, blocks and streams, and two are never frames and time."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for method in ("compute", "build"):
            show_ports(vars(cls).get(method))

    def __post_init__(self) -> None:
        with blaming(self._label if isinstance(self.name, str | None) else type(self).__name__), checked_fields(self):
            self.check()

    def check(self) -> None:
        """Raise `InputError` for parameters that cannot work. Runs when the block is made."""

    def compute(self, *args: Any, **kwargs: Any) -> Any:
        """The block's work, on arrays."""
        raise NotImplementedError

    @property
    def _label(self) -> str:
        """What errors and diagrams call this block."""
        return self.name or type(self).__name__

    @property
    def _stem(self) -> str:
        """The start of its nodes' names: `bcjr_decoder` for `BCJRDecoder`."""
        return self.name or re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", self._label).lower()

    @property
    def _interface(self) -> Interface:
        if type(self).compute is Block.compute:
            raise WiringError("has no compute method")
        return interface_of(type(self).compute)

    @property
    def _offered(self) -> frozenset[str]:
        """The outputs that exist with these parameters."""
        return frozenset(self._interface.outputs)

    @property
    def _shares_draws_with(self) -> "Block | None":
        """The block whose random numbers all of this one's nodes share; None gives each node its own."""
        return None

    def __call__(self, *args: Any, seed: int | None = None, frames: int | None = None, **kwargs: Any) -> Any:
        """Compute on arrays, or add a node if any input is a wire.

        On arrays, a random block takes `seed`, and a source takes the number of `frames`.
        """
        with blaming(self._label):
            given = self._interface.bind(args, kwargs)
            if not (wires := [value for value in given.values() if isinstance(value, Wire)]):
                return self._on_arrays(given, seed, frames)
            if seed is not None or frames is not None:
                raise WiringError("takes no seed or frames on wires: give them to the run")
        return self._on_wires(wires[0].graph, given)

    def _on_wires(self, graph: Any, given: Mapping[str, Any]) -> Any:
        return graph._add(self, given)

    def _on_arrays(self, given: Mapping[str, Any], seed: int | None, frames: int | None) -> Any:
        interface = self._interface
        arguments = {
            name: interface.inputs[name].admit(value, screened=name not in self._screens)
            for name, value in given.items()
        }
        if frames is not None and arguments:
            raise InputError("takes no frames argument: its input sets their number")
        if interface.rng_argument:
            seed = None if seed is None else require_count("seed", seed, least=0)
            stream = (self._shares_draws_with or self)._stem
            arguments[interface.rng_argument] = Random(seed, stream, _frame_numbers(arguments, frames))
        elif seed is not None:
            raise InputError("draws no random numbers, so it takes no seed")
        if interface.wanted_argument:
            arguments[interface.wanted_argument] = self._offered
        # Bits and LLRs cannot overflow, which spares the decoders a pass over their results.
        has_signals = any(array.dtype.kind == "c" for name in given for array in arrays_of(arguments[name]))
        try:
            if not has_signals or not type(self).compute.__module__.startswith("turbograph."):
                return self.compute(**arguments)
            with np.errstate(over="raise", invalid="raise"):
                result = self.compute(**arguments)
        except FloatingPointError as error:
            raise InputError(OUT_OF_RANGE) from error
        except MemoryError as error:
            raise out_of_memory(error) from None
        refuse_overflow(result)
        return result


def _frame_numbers(arguments: Mapping[str, Any], frames: int | None) -> Array:
    if frames is not None:
        return np.arange(require_count("frames", frames, limit=MAX_BATCH))
    first = arrays_of(next(iter(arguments.values()), None))
    return np.arange(len(first[0])) if first and first[0].ndim > 1 else np.array(0)


class Rearrangement(Block):
    """A block that moves values about, whatever their kind, and has an `inverse`.

    Wires remember the rearrangements that they have been through, which is how a missing or
    doubled deinterleaver is found. Write `forward` and `backward`.
    """

    passes_silence = True
    keeps_order: ClassVar[bool] = False
    """True if only the shape changes, so that it does the same to symbols as to their bits."""

    def forward(self, values: Array, rng: Random) -> Array:
        raise NotImplementedError

    def backward(self, values: Array, rng: Random) -> Array:
        raise NotImplementedError

    def compute(self, values: Any, rng: Random) -> Any:
        return map_arrays(lambda array: self.forward(array, rng), values)

    @property
    def inverse(self) -> Block:
        """The block that undoes this one."""
        return Inverse(self)

    @property
    def _shares_draws_with(self) -> Block:
        return self

    def same_as(self, other: "Rearrangement") -> bool:
        """Whether both move values alike. Override it where equal parameters are enough."""
        return self is other


class Inverse(Block):
    """Undoes a rearrangement, with the same random numbers."""

    of: Rearrangement
    passes_silence = True

    def compute(self, values: Any, rng: Random) -> Any:
        return map_arrays(lambda array: self.of.backward(array, rng), values)

    @property
    def _label(self) -> str:
        return f"{self.of._label}.inverse"

    @property
    def _stem(self) -> str:
        return f"{self.of._stem}_inverse"

    @property
    def _shares_draws_with(self) -> Block:
        return self.of


class Cast(Block):
    """Passes a message on unchanged, under another description. See `Graph.cast`."""

    kind: Any = None
    about: Wire | None = None
    passes_silence = True

    def compute(self, message: Any) -> Any:
        return message
