"""Steps whose Python runs once, while their kernel compiles.

In an `unrolled` step, each argument is a `Value` that stands for what the kernel will hold, and each
operation on one becomes an instruction. Loops, lists and dictionaries leave no trace. So a trellis
becomes straight code with constant indices, which a compiler's own unrolling does not promise, and
numba has no types to infer, which is most of its time.
"""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from turbograph.blocks.simd.lanes import SINGLE
from turbograph.blocks.simd.memory import VectorsType

_emitting: contextvars.ContextVar[tuple[Any, Any]] = contextvars.ContextVar("numba's context and builder")


@dataclass(eq=False)
class Value:
    """A vector, pointer, array or number of the kernel. It has the operators that it has there."""

    kind: types.Type
    code: ir.Value


def apply(function: Any, *arguments: Any) -> Any:
    """Call an operator, an intrinsic or a `step` on values and plain numbers."""
    context, builder = _emitting.get()
    values = [_value(context, argument) for argument in arguments]
    signature, emit = _resolved(context, function, tuple(value.kind for value in values))
    given = [context.cast(builder, v.code, v.kind, kind) for v, kind in zip(values, signature.args, strict=True)]
    return Value(signature.return_type, emit(builder, given))


def _value(context: Any, number: Value | float) -> Value:
    if isinstance(number, Value):
        return number
    kind = types.intp if isinstance(number, int) else types.float64
    return Value(kind, context.get_constant(kind, number))


@functools.cache
def _resolved(context: Any, function: Any, kinds: tuple[types.Type, ...]) -> tuple[Any, Any]:
    callee = context.typing_context.resolve_value_type(function)
    signature = context.typing_context.resolve_function_type(callee, kinds, {})
    return signature, context.get_function(callee, signature)


def _define_operator(name: str) -> None:
    function = getattr(operator, f"__{name}__")
    setattr(Value, f"__{name}__", lambda *operands: apply(function, *operands))
    if hasattr(int, f"__r{name}__"):
        setattr(Value, f"__r{name}__", lambda right, left: apply(function, left, right))


for _name in ["add", "sub", "mul", "neg", "and", "or", "xor", "rshift", "lt", "gt", "ge", "getitem", "setitem"]:
    _define_operator(_name)


def looped(count: Any) -> Iterator[Any]:
    """Like `range`, but the loop stays a loop in the kernel. Only memory carries values out of a pass."""
    if count == 1:
        yield 0
        return
    context, builder = _emitting.get()
    with cgutils.for_range(builder, _value(context, count).code) as loop:
        yield Value(types.intp, loop.index)


def when(condition: Any) -> contextlib.AbstractContextManager[Any]:
    """What `if` is to a kernel."""
    _, builder = _emitting.get()
    return builder.if_then(condition.code)


def unpacked(values: Value) -> list[Value]:
    """The items of a tuple."""
    _, builder = _emitting.get()
    return list(map(Value, values.kind, cgutils.unpack_tuple(builder, values.code)))


def local_vectors(count: int) -> Any:
    """What `stack` is to a kernel."""
    _, builder = _emitting.get()
    return Value(VectorsType(SINGLE), cgutils.alloca_once(builder, SINGLE.part, size=count))


def unrolled(function: Callable[..., None], *constants: Any) -> Any:
    """A step that does `function(*constants, *arguments)`, and returns nothing."""

    def typed(_: Any, *arguments: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in arguments]

        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            token = _emitting.set((context, builder))
            try:
                function(*constants, *map(Value, kinds, cgutils.unpack_tuple(builder, packed[0])))
            finally:
                _emitting.reset(token)
            return context.get_dummy_value()

        return types.none(types.StarArgTuple.from_types(kinds)), emit

    return intrinsic(typed)
