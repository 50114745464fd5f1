"""A SIMD vector as a numba type: real or complex, in single or double precision.

The operators are those of numbers, and a plain number on either side fills all lanes. Vectors are
generic LLVM ones, so the same source compiles to AVX-512, AVX2, SSE or NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.core.imputils import lower_cast
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_builtin, lower_getattr, models, register_model, type_callable

CPU_FEATURES: str = binding.get_host_cpu_features().flatten() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in CPU_FEATURES.split(",") else 8
# Zen 5 takes maxima in its two adders, and leaves its two multipliers idle in a max-log trellis.
_HAS_BUSY_ADDERS = (config.CPU_NAME or binding.get_host_cpu_name()) == "znver5"

Lanes: TypeAlias = Any
"""A vector, in a kernel's annotations."""

I32 = ir.IntType(32)
_CONTRACT = ["contract"]  # Lets a product and a sum fuse.


class LanesType(types.Type):
    def __init__(self, bits: int, is_complex: bool = False) -> None:
        self.bits, self.is_complex = bits, is_complex
        super().__init__(f"{'Complex' if is_complex else ''}Lanes{bits}")

    @property
    def part(self) -> ir.VectorType:
        """The LLVM type of the real part."""
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), LANES)

    def unify(self, context: Any, other: types.Type) -> "LanesType | None":
        return _common(self, other) if isinstance(other, LanesType) else None

    def can_convert_to(self, context: Any, other: types.Type) -> Any:
        from numba.core.typeconv import Conversion

        return Conversion.safe if isinstance(other, LanesType) and _common(self, other) == other else None


class MaskType(types.Type):
    def __init__(self) -> None:
        super().__init__("LaneMask")


SINGLE, MASK = LanesType(32), MaskType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.part, 2) if kind.is_complex else kind.part)


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), LANES))


def _common(*kinds: types.Type) -> LanesType | None:
    """The type of a result, if the operands are vectors and real numbers, with at least one vector."""
    vectors = [kind for kind in kinds if isinstance(kind, LanesType)]
    if not vectors or not all(isinstance(kind, LanesType | types.Float | types.Integer) for kind in kinds):
        return None
    return LanesType(max(kind.bits for kind in vectors), any(kind.is_complex for kind in vectors))


def broadcast(builder: Any, scalar: Any, count: int = LANES) -> Any:
    """An LLVM vector with `scalar` in each of `count` lanes."""
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, count), None), scalar, I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(I32, count), [0] * count))


def split(context: Any, builder: Any, value: Any, kind: types.Type, like: LanesType) -> list[Any]:
    """The real part of a value and, if it is complex, the imaginary one, in the precision of `like`."""
    if not isinstance(kind, LanesType):
        return [broadcast(builder, context.cast(builder, value, kind, getattr(types, f"float{like.bits}")))]
    parts = cgutils.unpack_tuple(builder, value, 2) if kind.is_complex else [value]
    resize = builder.fpext if kind.bits < like.bits else builder.fptrunc
    return [resize(part, like.part) for part in parts]


def padded(parts: list[Any], kind: LanesType) -> list[Any]:
    """`parts`, with an imaginary part of zero if `kind` needs one."""
    return [*parts, ir.Constant(kind.part, None)] if kind.is_complex and len(parts) == 1 else parts


def join(builder: Any, parts: list[Any]) -> Any:
    return cgutils.pack_array(builder, parts) if len(parts) == 2 else parts[0]


@lower_cast(LanesType, LanesType)
def _widen(context: Any, builder: Any, source: LanesType, target: LanesType, value: Any) -> Any:
    return join(builder, padded(split(context, builder, value, source, target), target))


def _emitter(body: Callable[..., list[Any]]) -> Callable[..., Any]:
    """Code for `body(builder, *operands)`, where each operand and the result is a list of parts."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        like = _common(*signature.args) or SINGLE
        operands = [split(context, builder, v, kind, like) for v, kind in zip(values, signature.args, strict=True)]
        return join(builder, body(builder, *operands))

    return emit


# Operators


def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_CONTRACT) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return [builder.fneg(x) for x in a]


def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return _add(builder, a, _negate(builder, b))


def _terms(builder: Any, a: list[Any], b: list[Any]) -> list[list[Any]]:
    """The products whose sum is a * b."""
    terms = [[builder.fmul(x, y, flags=_CONTRACT) for y in b] for x in a]
    if len(a) == 2 and len(b) == 2:
        return [terms[0], [builder.fneg(terms[1][1]), terms[1][0]]]
    return [[product for term in terms for product in term]]


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = _terms(builder, a, b)
    return terms[0] if len(terms) == 1 else _add(builder, *terms)


def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(x, divisor) for x in a]


def _comparison(symbol: str) -> Callable[..., list[Any]]:
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: [compare(builder, symbol, *a, *b)]


def _binary_operator(function: Any, body: Callable[..., list[Any]], result: types.Type | None = None) -> None:
    type_callable(function)(lambda _: lambda a, b: _common(a, b) and (result or _common(a, b)))
    for operands in [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]:
        lower_builtin(function, *operands)(_emitter(body))


def _mask_operator(function: Any, instruction: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda a, b: MASK if a == b == MASK else None)
    lower_builtin(function, MaskType, MaskType)(lambda _, builder, __, values: instruction(builder, *values))


for _name, _body in [("add", _add), ("sub", _subtract), ("mul", _multiply), ("truediv", _divide)]:
    _binary_operator(getattr(operator, _name), _body)
    _binary_operator(getattr(operator, f"i{_name}"), _body)
for _name, _symbol in [("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">="), ("eq", "=="), ("ne", "!=")]:
    _binary_operator(getattr(operator, _name), _comparison(_symbol), MASK)
for _name in ["and_", "or_"]:
    _mask_operator(getattr(operator, _name), getattr(ir.IRBuilder, _name))
    _mask_operator(getattr(operator, f"i{_name[:-1]}"), getattr(ir.IRBuilder, _name))
type_callable(operator.neg)(lambda _: lambda a: _common(a))
lower_builtin(operator.neg, LanesType)(_emitter(_negate))


@infer_getattr
class _Parts(AttributeTemplate):
    key = LanesType

    def generic_resolve(self, kind: LanesType, name: str) -> LanesType | None:
        return LanesType(kind.bits) if kind.is_complex and name in ("real", "imag") else None


lower_getattr(LanesType, "real")(lambda _, builder, kind, value: builder.extract_value(value, 0))
lower_getattr(LanesType, "imag")(lambda _, builder, kind, value: builder.extract_value(value, 1))


# Functions


def _typed(body: Callable[..., list[Any]], *kinds: types.Type, is_complex: bool | None = None) -> Any:
    common = _common(*kinds)
    if common is None:
        return None
    return LanesType(common.bits, common.is_complex if is_complex is None else is_complex)(*kinds), _emitter(body)


def call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    """Call an elementwise LLVM intrinsic such as "sqrt" on vectors."""
    vector = operands[0].type
    signature = ir.FunctionType(vector, [vector] * len(operands))
    function = cgutils.get_or_insert_function(
        builder.module, signature, f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}"
    )
    return builder.call(function, operands)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A single-precision vector with `number` in every lane. It widens as it meets wider vectors."""
    return SINGLE(number), _emitter(lambda builder, a: a)


@intrinsic
def make_complex(_: Any, real: Any, imag: Any) -> Any:
    return _typed(lambda builder, a, b: a + b, real, imag, is_complex=True)


@intrinsic
def conj(_: Any, z: Any) -> Any:
    return _typed(lambda builder, a: a[:1] + _negate(builder, a[1:]), z)


@intrinsic
def real_dot(_: Any, x: Any, y: Any) -> Any:
    """Re(x conj(y)), so that `real_dot(z, z)` is the squared magnitude."""

    def body(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        products = [[builder.fmul(p, q, flags=_CONTRACT)] for p, q in zip(a, b, strict=False)]
        return products[0] if len(products) == 1 else _add(builder, *products)

    return _typed(body, x, y, is_complex=False)


@intrinsic
def add_product(_: Any, total: Any, x: Any, y: Any) -> Any:
    """total + x * y, in four fused operations where `total + x * y` takes six, but with a longer wait for `total`."""

    def body(builder: Any, c: list[Any], a: list[Any], b: list[Any]) -> list[Any]:
        for term in _terms(builder, a, b):
            c = _add(builder, c, term)
        return c

    return _typed(body, total, x, y)


@intrinsic
def add_aside(_: Any, x: Any, y: Any) -> Any:
    """x + y, for real vectors in code full of maxima. Where that is faster it is x * 1 + y, which rounds alike."""

    def body(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        if not _HAS_BUSY_ADDERS:
            return _add(builder, a, b)
        if not hasattr(builder.function, "opaque_one"):
            with builder.goto_entry_block():  # Empty assembly hides the value, or LLVM would drop the product.
                bits = builder.asm(ir.FunctionType(I32, [I32]), "", "=r,0", [I32(0x3F800000)], side_effect=False)
                builder.function.opaque_one = broadcast(builder, builder.bitcast(bits, ir.FloatType()))
        return [call_llvm(builder, "fmuladd", *a, builder.function.opaque_one, *b)]

    return _typed(body, x, y) if x == y == SINGLE else None


@intrinsic
def maximum(_: Any, x: Any, y: Any) -> Any:
    """The larger in each lane; `y` where either is NaN."""
    return _typed(lambda builder, a, b: [builder.select(builder.fcmp_ordered(">", *a, *b), *a, *b)], x, y)


@intrinsic
def minimum(_: Any, x: Any, y: Any) -> Any:
    """The smaller in each lane; `y` where either is NaN."""
    return _typed(lambda builder, a, b: [builder.select(builder.fcmp_ordered("<", *a, *b), *a, *b)], x, y)


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    return _typed(lambda builder, a: [call_llvm(builder, "fabs", *a)], x)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _typed(lambda builder, a: [call_llvm(builder, "sqrt", *a)], x)


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    """`x` in the lanes where `mask` holds, and `y` in the others."""
    result = _common(x, y) or SINGLE

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (padded(split(context, builder, values[i], signature.args[i], result), result) for i in (1, 2))
        return join(builder, [builder.select(values[0], p, q) for p, q in zip(a, b, strict=True)])

    return result(mask, x, y), emit


@intrinsic
def permuted(_: Any, x: Any, order: Any) -> Any:
    """Lane i gets lane `order[i]` of a real or integer vector. The bits of `order` are read as integers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(x.part, None)
        numbers = builder.bitcast(values[1], ir.VectorType(ir.IntType(x.bits), x.part.count))
        for lane in map(I32, range(x.part.count)):  # LLVM makes one shuffle of this.
            chosen = builder.extract_element(values[0], builder.extract_element(numbers, lane))
            result = builder.insert_element(result, chosen, lane)
        return result

    return (x(x, order), emit) if x == order else None


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with bit i for lane i: zero if it holds nowhere."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), emit
