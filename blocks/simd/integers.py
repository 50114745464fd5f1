"""SIMD vectors of int16 and int8 as numba types. One is as large as a single-precision vector, so it has more lanes.

`+`, `-`, negation and `absolute` saturate. `&`, `|`, `^`, `>>` and `<<` work on the bits, and comparisons give a mask
for `where`. A plain integer on either side fills all lanes. Every operation is exact, so no result depends on the
processor.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from turbograph.blocks.simd.lanes import CPU_FEATURES, I32, LANES, SINGLE, broadcast
from turbograph.blocks.simd.memory import VectorsType

Integers: TypeAlias = Any
"""A vector of integers, in a kernel's annotations."""

INT16_LANES, INT8_LANES = 2 * LANES, 4 * LANES
_ROUNDER = 1.5 * 2**23  # Adding it leaves the nearest integer in the low bits.


class IntegersType(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits, self.count = bits, LANES * 32 // bits
        super().__init__(f"Integers{bits}")

    @property
    def part(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(self.bits), self.count)


class IntegerMaskType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"IntegerMask{count}")

    @property
    def part(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(1), self.count)


class IntegerVectorsType(types.Type):
    """A bare pointer: `p[i]` is a vector, and `p + i` points at it."""

    def __init__(self, item: IntegersType) -> None:
        self.item = item
        super().__init__(f"Vectors({item})")

    @property
    def part(self) -> ir.PointerType:
        return self.item.part.as_pointer()


INT16, INT8 = IntegersType(16), IntegersType(8)


@register_model(IntegersType)
@register_model(IntegerMaskType)
@register_model(IntegerVectorsType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: IntegersType | IntegerMaskType | IntegerVectorsType) -> None:
        super().__init__(manager, kind, kind.part)


def _common(*kinds: types.Type) -> IntegersType | None:
    """The type of a result, if the operands are plain integers and vectors of one type."""
    vectors = {kind for kind in kinds if not isinstance(kind, types.Integer)}
    return only if len(vectors) == 1 and isinstance(only := vectors.pop(), IntegersType) else None


def _filled(context: Any, builder: Any, value: Any, kind: types.Type, like: IntegersType) -> Any:
    if isinstance(kind, IntegersType):
        return value
    return broadcast(builder, context.cast(builder, value, kind, getattr(types, f"int{like.bits}")), like.count)


def _emitter(body: Callable[..., Any], like: IntegersType | None = None) -> Callable[..., Any]:
    """Code for `body(builder, *vectors)`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        common = like or _common(*signature.args)
        assert common is not None
        return body(
            builder, *(_filled(context, builder, *pair, common) for pair in zip(values, signature.args, strict=True))
        )

    return emit


def _llvm(name: str) -> Callable[..., Any]:
    def body(builder: Any, x: Any, y: Any) -> Any:
        kind, suffix = ir.FunctionType(x.type, [x.type, x.type]), f"v{x.type.count}i{x.type.element.width}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [x, y])

    return body


def _negated(builder: Any, x: Any) -> Any:
    return _llvm("ssub.sat")(builder, ir.Constant(x.type, None), x)


# Operators


def _binary_operator(function: Any, body: Callable[..., Any], compares: bool = False) -> None:
    def result(a: types.Type, b: types.Type) -> types.Type | None:
        common = _common(a, b)
        return IntegerMaskType(common.count) if common and compares else common

    type_callable(function)(lambda _: result)
    for operands in [(IntegersType, IntegersType), (IntegersType, types.Integer), (types.Integer, IntegersType)]:
        lower_builtin(function, *operands)(_emitter(body))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.icmp_signed(symbol, x, y)


def _mask_operator(function: Any, instruction: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: a if a == b and isinstance(a, IntegerMaskType) else None)
    lower_builtin(function, IntegerMaskType, IntegerMaskType)(lambda _, builder, __, pair: instruction(builder, *pair))


_BITWISE = {"and": ir.IRBuilder.and_, "or": ir.IRBuilder.or_, "xor": ir.IRBuilder.xor}
_ARITHMETIC = {
    "add": _llvm("sadd.sat"),
    "sub": _llvm("ssub.sat"),
    "rshift": ir.IRBuilder.ashr,
    "lshift": ir.IRBuilder.shl,
}
for _prefix in ["", "i"]:
    for _name, _body in (_BITWISE | _ARITHMETIC).items():
        _binary_operator(getattr(operator, f"__{_prefix}{_name}__"), _body)
    for _name, _body in _BITWISE.items():
        _mask_operator(getattr(operator, f"__{_prefix}{_name}__"), _body)
for _name, _symbol in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")]:
    _binary_operator(getattr(operator, _name), _comparison(_symbol), compares=True)
type_callable(operator.neg)(lambda _: lambda a: _common(a))
lower_builtin(operator.neg, IntegersType)(_emitter(_negated))


# Functions


def _of_one(body: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x: (x(x), _emitter(body)) if _common(x) else None)


def _of_two(body: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, x, y: (common(x, y), _emitter(body)) if (common := _common(x, y)) else None)


def _splat(kind: IntegersType) -> Any:
    return intrinsic(lambda _, number: (kind(types.int64), _emitter(lambda builder, x: x, kind)))


def _flipped(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.icmp_signed("<", y, ir.Constant(y.type, None)), builder.neg(x), x)


def _rounded_product(builder: Any, x: Any, y: Any) -> Any:
    """x86 has one instruction for it in int16, which LLVM does not find by itself."""
    feature, name = ("+avx512bw", "avx512.pmul.hr.sw.512") if LANES == 16 else ("+avx2", "avx2.pmul.hr.sw")
    if x.type == INT16.part and feature in CPU_FEATURES.split(","):
        kind = ir.FunctionType(x.type, [x.type, x.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), [x, y])
    wide, places = ir.VectorType(ir.IntType(2 * x.type.element.width), x.type.count), x.type.element.width - 1
    product = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
    halves = builder.add(builder.ashr(product, wide([places - 1] * wide.count)), wide([1] * wide.count))
    return builder.trunc(builder.ashr(halves, wide([1] * wide.count)), x.type)


def _magnitude(builder: Any, x: Any) -> Any:
    return builder.select(builder.icmp_signed("<", x, ir.Constant(x.type, None)), builder.neg(x), x)


splat16, splat8 = _splat(INT16), _splat(INT8)
maximum, minimum = _of_two(_llvm("smax")), _of_two(_llvm("smin"))
absolute = _of_one(lambda builder, x: _llvm("smax")(builder, x, _negated(builder, x)))
magnitude = _of_one(_magnitude)
"""|x| as an unsigned integer, in one instruction: the least integer keeps its bits."""
unsigned_maximum, unsigned_minimum = _of_two(_llvm("umax")), _of_two(_llvm("umin"))
wrapping_add, wrapping_subtract = _of_two(ir.IRBuilder.add), _of_two(ir.IRBuilder.sub)
"""For sums that cannot overflow. Some processors do twice as many of them in a cycle."""
reduced = _of_two(_llvm("usub.sat"))
"""`reduced(x, y)` is max(x - y, 0), for x and y that are not negative."""
flipped = _of_two(_flipped)
"""`flipped(x, y)` is x, negated where y is negative. x must be above the least integer."""
times_fraction = _of_two(_rounded_product)
"""`times_fraction(x, y)` is x y / 2^15 in int16, and x y / 2^7 in int8, with halves rounded up."""


def _affine(builder: Any, x: Any, gain: Any, bias: Any) -> Any:
    """No processor multiplies bytes. Taking the even and the odd ones of each int16 needs no shuffle."""
    pairs = builder.bitcast(x, INT16.part)
    zero, low, high, eight = (INT16.part([number] * INT16_LANES) for number in (0, 0xFF, 0xFF00, 8))
    halves = builder.and_(pairs, low), builder.lshr(pairs, eight)
    even, odd = (_llvm("smax")(builder, builder.add(builder.mul(half, gain), bias), zero) for half in halves)
    return builder.bitcast(builder.or_(builder.lshr(even, eight), builder.and_(odd, high)), INT8.part)


@intrinsic
def affine(_: Any, x: Any, gain: Any, bias: Any) -> Any:
    """max(`gain` x + `bias`, 0) / 256, rounded down, for int8 from 0 to 63. The numerator must fit in int16."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        line = [_filled(context, builder, value, types.int64, INT16) for value in values[1:]]
        if LANES < 16 or "+avx512vbmi" not in CPU_FEATURES.split(","):
            return _affine(builder, values[0], *line)
        kind = ir.FunctionType(INT8.part, [INT8.part] * 2)
        look_up = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.permvar.qi.512")
        return builder.call(look_up, [_affine(builder, INT8.part(list(range(64))), *line), values[0]])

    return (INT8(INT8, types.int64, types.int64), emit) if x == INT8 else None


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    """`x` in the lanes where `mask` holds, and `y` in the others."""
    result = IntegersType(LANES * 32 // mask.count)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0], *(_filled(context, builder, values[i], signature.args[i], result) for i in (1, 2))
        )

    return (result(mask, x, y), emit) if _common(result, x, y) else None


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with bit i for lane i: zero if it holds nowhere."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def lane_count(_: Any, mask: Any) -> Any:
    """The number of lanes in which a mask holds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.ctpop(builder.bitcast(values[0], ir.IntType(mask.count))), ir.IntType(64))

    return types.int64(mask), emit


# Memory


def _is_indexed(pointer: types.Type, index: types.Type) -> bool:
    return isinstance(pointer, IntegerVectorsType) and isinstance(index, types.Integer)


type_callable(operator.add)(lambda _: lambda p, i: p if _is_indexed(p, i) else None)
type_callable(operator.getitem)(lambda _: lambda p, i: p.item if _is_indexed(p, i) else None)
type_callable(operator.setitem)(
    lambda _: lambda p, i, x: types.none if _is_indexed(p, i) and _common(p.item, x) else None
)


@lower_builtin(operator.add, IntegerVectorsType, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.intp)], inbounds=True)


@lower_builtin(operator.getitem, IntegerVectorsType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_offset(context, builder, signature, values), align=1)


@lower_builtin(operator.setitem, IntegerVectorsType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _filled(context, builder, values[2], signature.args[2], signature.args[0].item)
    builder.store(value, _offset(context, builder, signature, values), align=1)
    return context.get_dummy_value()


def _viewed_as(item: IntegersType) -> Any:
    pointer = IntegerVectorsType(item)
    return intrinsic(lambda _, p: (pointer(p), lambda _, builder, __, values: builder.bitcast(values[0], pointer.part)))


as_int16, as_int8 = _viewed_as(INT16), _viewed_as(INT8)
"""The memory of other vectors, such as those of a `stack` or a `workspace`, as integer ones."""


def _first_integer(builder: Any, pointer: Any, kind: IntegerVectorsType) -> Any:
    return builder.bitcast(pointer, kind.item.part.element.as_pointer())


@intrinsic
def shifted(_: Any, pointer: Any, integers: Any) -> Any:
    """A pointer to vectors, moved on by so many integers. Vectors need no alignment."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(builder.gep(_first_integer(builder, values[0], pointer), [values[1]]), pointer.part)

    return pointer(pointer, types.intp), emit


@intrinsic
def integers_of(_: Any, pointer: Any) -> Any:
    """The integers of vectors, one by one."""
    result = types.CPointer(getattr(types, f"int{pointer.item.bits}"))
    return result(pointer), lambda _, builder, __, values: _first_integer(builder, values[0], pointer)


# To and from floats


def _run_of_floats(builder: Any, pointer: Any, count: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(ir.FloatType(), count).as_pointer())


def _quantizer(kind: IntegersType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factor, limit = (broadcast(builder, value, kind.count) for value in values[1:])
        x = builder.fmul(builder.load(_run_of_floats(builder, values[0], kind.count), align=4), factor)
        for symbol, bound in [("<", limit), (">", builder.fneg(limit))]:
            x = builder.select(builder.fcmp_ordered(symbol, x, bound), x, bound)
        rounded = builder.fadd(x, x.type([_ROUNDER] * kind.count))
        return builder.trunc(builder.bitcast(rounded, ir.VectorType(I32, kind.count)), kind.part)

    signature = kind(VectorsType(SINGLE), types.float32, types.float32)
    return intrinsic(lambda _, floats, factor, limit: (signature, emit))


quantize16, quantize8 = _quantizer(INT16), _quantizer(INT8)
"""`quantize16(floats, factor, limit)`: two vectors from the pointer `floats`, or four for int8, as one of integers.

Each is multiplied by `factor`, clipped to the whole number `limit`, and rounded as by `np.rint`. NaN gives `limit`.
"""


@intrinsic
def quantize_pairs(_: Any, even: Any, odd: Any, factor: Any, limit: Any) -> Any:
    """Like `quantize16`, but the lanes of two vectors take turns, and NaN gives any value.

    So a transpose of floats moves both at once. The clipping is done on the bits, which spares the float units.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words, halves = ir.VectorType(I32, LANES), []
        zero, bound = builder.bitcast(SINGLE.part([_ROUNDER] * LANES), words), broadcast(builder, values[3])
        for x in values[:2]:
            rounded = builder.fadd(builder.fmul(x, broadcast(builder, values[2])), SINGLE.part([_ROUNDER] * LANES))
            below = _llvm("smin")(builder, builder.bitcast(rounded, words), builder.add(zero, bound))
            halves.append(_llvm("smax")(builder, below, builder.sub(zero, bound)))
        low, high = builder.and_(halves[0], words([0xFFFF] * LANES)), builder.shl(halves[1], words([16] * LANES))
        return builder.bitcast(builder.or_(low, high), INT16.part)

    return INT16(SINGLE, SINGLE, types.float32, types.int32), emit


@intrinsic
def dequantize_pairs(_: Any, x: Any, step: Any) -> Any:
    """The inverse of `quantize_pairs`: the even and the odd lanes of `x`, times `step`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = ir.VectorType(I32, LANES)
        pairs, half, factor = builder.bitcast(values[0], words), words([16] * LANES), broadcast(builder, values[1])
        halves = builder.ashr(builder.shl(pairs, half), half), builder.ashr(pairs, half)
        floats = [builder.fmul(builder.sitofp(own, SINGLE.part), factor) for own in halves]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(SINGLE, 2)(INT16, types.float32), emit


@intrinsic
def dequantize(_: Any, floats: Any, x: Any, step: Any) -> Any:
    """Store `x` times `step` as two vectors at the pointer `floats`, or four for int8."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = builder.sitofp(values[1], ir.VectorType(ir.FloatType(), x.count))
        scaled = builder.fmul(converted, broadcast(builder, values[2], x.count))
        builder.store(scaled, _run_of_floats(builder, values[0], x.count), align=4)

    return (types.none(VectorsType(SINGLE), x, types.float32), emit) if _common(x) else None
