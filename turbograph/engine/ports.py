"""A block's ports, read from the annotations of its `compute`."""

import functools
import inspect
import types
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NewType

from turbograph.engine import annotations, messages
from turbograph.engine.messages import Aside, Kind, Role, Uncoded
from turbograph.engine.randomness import Random
from turbograph.errors import InputError, WiringError, blaming

Wanted = NewType("Wanted", frozenset[str])
"""The outputs that someone reads. A `compute` with `wanted: tg.Wanted` may give None for the rest."""

SOLE_OUTPUT = ""

_PLAIN_TYPES = {
    messages.SoftSymbols: messages.SOFT_SYMBOLS,
    messages.Tally: messages.TALLY,
    float: messages.VALUES,
    int: messages.VALUES,
}


@dataclass(frozen=True)
class Port:
    """An input or output of a block."""

    name: str
    kinds: tuple[Kind, ...]
    role: Role | None = None
    uncoded: Uncoded | None = None
    optional: bool = False
    aside: bool = False

    def takes(self, kind: Kind) -> bool:
        if messages.ANYTHING in (kind, *self.kinds):
            return True
        return kind in self.kinds or (kind == messages.SYMBOLS and messages.SAMPLES in self.kinds)

    @functools.cached_property
    def _takes_bits_and_llrs(self) -> bool:
        return messages.BITS in self.kinds and messages.LLRS in self.kinds

    def admit(self, value: Any, screened: bool = True) -> Any:
        """A value from outside the graph as a message of the first kind that it fits."""
        kinds = self.kinds
        if hasattr(value, "_fields") and not {messages.ANYTHING, messages.SOFT_SYMBOLS, messages.TALLY} & set(kinds):
            raise InputError(f"{self.name} got all outputs of a block: pick one of .{', .'.join(value._fields)}")
        if self._takes_bits_and_llrs:  # [1, 1] are bits, and [1.0, 1.0] are LLRs.
            with blaming(self.name):
                is_whole = messages.VALUES.convert(value).dtype.kind in "biu"
            kinds = (messages.BITS, messages.LLRS) if is_whole else (messages.LLRS, messages.BITS)
        if isinstance(value, messages.SoftSymbols) and messages.SOFT_SYMBOLS in kinds:  # Not two rows of symbols.
            kinds = (messages.SOFT_SYMBOLS,)
        for kind in kinds:
            try:
                message = kind.admit(value, screened)
                if kind == messages.LLRS:
                    messages.refuse_hard_bits(value)
                return message
            except InputError as error:
                problem = error
        raise InputError(f"{self.name} {problem}")


def port_for(name: str, annotation: Any, optional: bool = False) -> Port:
    """The port that an annotation such as `tg.Prior | None` describes."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    marks: list[Any] = []
    for choice in typing.get_args(annotation) if is_union else [annotation]:
        base, *extras = typing.get_args(choice) if typing.get_origin(choice) is Annotated else [choice]
        marks += [_PLAIN_TYPES.get(base), *extras]
    kinds = tuple(mark for mark in marks if isinstance(mark, Kind))
    role = next((mark for mark in marks if isinstance(mark, Role)), None)
    uncoded = next((mark for mark in marks if isinstance(mark, Uncoded)), None)
    return Port(name, kinds or (messages.ANYTHING,), role, uncoded, optional, Aside() in marks)


@dataclass(frozen=True)
class Interface:
    """All ports of a block, and the arguments by which it asks the engine for something."""

    signature: inspect.Signature
    inputs: Mapping[str, Port]
    outputs: Mapping[str, Port]
    bundle: Any  # The named tuple that holds several outputs, or None.
    rng_argument: str | None
    wanted_argument: str | None

    def bind(self, args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of a call by port, without the optional ones that were left out."""
        if len(args) == 1 and not kwargs and args[0] is not None and (names := self._port_names.get(1)):
            return {names[0]: args[0]}
        try:
            given = self.signature.bind(*args, **kwargs).arguments if kwargs else self._by_position(args)
        except TypeError as error:
            raise InputError(f"{error}; its inputs are ({', '.join(self.inputs)})") from None
        for name, value in given.items():
            if value is None and not self.inputs[name].optional:
                raise InputError(f"{name} is required, got None")
        return {name: value for name, value in given.items() if value is not None}

    def _by_position(self, args: tuple[Any, ...]) -> dict[str, Any]:
        """`inspect` is asked once for each number of arguments: it is slow beside decoding one frame."""
        if len(args) not in self._port_names:
            self._port_names[len(args)] = tuple(self.signature.bind(*args).arguments)
        return dict(zip(self._port_names[len(args)], args, strict=True))

    @functools.cached_property
    def _port_names(self) -> dict[int, tuple[str, ...]]:
        return {}

    def pack(self, outputs: Mapping[str, Any]) -> Any:
        if self.bundle is None:
            return outputs[SOLE_OUTPUT]
        return self.bundle(*(outputs.get(name) for name in self.outputs))

    def unpack(self, result: Any) -> dict[str, Any]:
        if self.bundle is None:
            return {SOLE_OUTPUT: result}
        if not isinstance(result, tuple) or len(result) != len(self.outputs):
            raise InputError(f"must return a {self.bundle.__name__}, got {type(result).__name__}")
        return dict(zip(self.outputs, result, strict=True))


def _annotations(owner: Any) -> dict[str, Any]:
    try:
        return annotations.hints(owner)
    except NameError as error:
        raise WiringError(f"cannot read the annotations of {owner.__qualname__}: {error}") from None


@functools.cache
def interface_of(method: Callable[..., Any], skip: int = 1) -> Interface:
    """The interface of an unbound method whose first `skip` parameters are not ports."""
    hints = _annotations(method)
    parameters = list(annotations.signature(method).parameters.values())[skip:]
    asks = {hints[p.name]: p.name for p in parameters if hints.get(p.name) in (Random, Wanted)}
    ports = [p for p in parameters if p.name not in asks.values()]
    for p in ports:
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) or p.name in ("seed", "frames"):
            raise WiringError(f"{method.__qualname__} cannot have the input {p}: ports have fixed names of their own")
    inputs = {p.name: port_for(p.name, hints.get(p.name), p.default is not p.empty) for p in ports}
    returned = hints.get("return")
    bundle = returned if hasattr(returned, "_fields") and returned not in _PLAIN_TYPES else None
    fields = _annotations(bundle) if bundle else {SOLE_OUTPUT: returned}
    outputs = {name: port_for(name, annotation) for name, annotation in fields.items()}
    return Interface(inspect.Signature(ports), inputs, outputs, bundle, asks.get(Random), asks.get(Wanted))
