"""Vectors in memory, and the transposes between them and frames-first arrays.

A `Vectors` is a bare pointer: `p[i]` is a vector, and `p + i` points at it. Arrays come into lanes
in two ways. `load_rows` gives each lane a row, for recursions in time. `load_records` gives each lane
one of a run of short records, for work on each symbol by itself.
"""

import operator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from turbograph.blocks.simd.compiler import step, subroutine
from turbograph.blocks.simd.lanes import I32, LANES, SINGLE, LanesType, broadcast, join, padded, split
from turbograph.blocks.simd.layouts import aligned
from turbograph.engine.messages import Array
from turbograph.errors import InputError

Vectors: TypeAlias = Any
"""A pointer to vectors, in a kernel's annotations."""

_FLOAT = ir.FloatType()
MAX_WORKSPACE_BYTES = 4 << 30


def workspace(count: int, dtype: DTypeLike = np.float32) -> Array:
    """Room for `count` vectors, not cleared, on a cache line's edge. A kernel reads it through `vectors`."""
    size = int(count) * LANES * np.dtype(dtype).itemsize
    if size > MAX_WORKSPACE_BYTES:
        raise InputError(
            f"these sizes need {size / 2**30:.1f} GiB at once, above the limit of {MAX_WORKSPACE_BYTES >> 30} GiB: "
            "use shorter frames or windows, or fewer frames"
        )
    return aligned((int(count) * LANES,), dtype)


def lane_groups(rows: int | Array, lanes: int = LANES) -> Array:
    """Row numbers in groups of `lanes`. The last row fills the spare lanes, which then repeat its work."""
    numbers = np.arange(rows) if isinstance(rows, int) else rows
    return numbers[np.minimum(np.arange(len(numbers) + -len(numbers) % lanes), len(numbers) - 1)].reshape(-1, lanes)


def as_rows(array: Array, rows: int) -> Array:
    """A float32 or complex64 array as `rows` contiguous rows of floats, as `load_rows` takes it."""
    return np.ascontiguousarray(array).reshape(rows, -1).view(np.float32)


def as_floats(array: Array) -> Array:
    """A float32 or complex64 array as one contiguous run of floats, as `load_records` takes it."""
    return as_rows(array, 1)[0]


class VectorsType(types.Type):
    def __init__(self, item: LanesType) -> None:
        self.item = item
        super().__init__(f"Vectors({item})")


@register_model(VectorsType)
class _VectorsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorsType) -> None:
        super().__init__(manager, kind, kind.item.part.as_pointer())


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Where the parts of `values[0][values[1]]` lie."""
    parts = 2 if signature.args[0].item.is_complex else 1
    index = context.cast(builder, values[1], signature.args[1], types.intp)
    first = builder.gep(values[0], [builder.mul(index, index.type(parts), flags=["nsw"])], inbounds=True)
    return [builder.gep(first, [I32(part)], inbounds=True) for part in range(parts)]


def _is_indexed(pointer: types.Type, index: types.Type) -> bool:
    return isinstance(pointer, VectorsType) and isinstance(index, types.Integer)


type_callable(operator.add)(lambda _: lambda p, i: p if _is_indexed(p, i) else None)
type_callable(operator.getitem)(lambda _: lambda p, i: p.item if _is_indexed(p, i) else None)
type_callable(operator.setitem)(lambda _: lambda p, i, value: types.none if _is_indexed(p, i) else None)


@lower_builtin(operator.add, VectorsType, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _addresses(context, builder, signature, values)[0]


@lower_builtin(operator.getitem, VectorsType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return join(builder, [builder.load(at, align=4) for at in _addresses(context, builder, signature, values)])


@lower_builtin(operator.setitem, VectorsType, types.Integer, types.Any)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = signature.args[0].item
    parts = padded(split(context, builder, values[2], signature.args[2], item), item)
    for part, address in zip(parts, _addresses(context, builder, signature, values), strict=True):
        builder.store(part, address, align=4)
    return context.get_dummy_value()


def _data(context: Any, builder: Any, kind: types.Array, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


@intrinsic
def vectors(_: Any, array: Any) -> Any:
    """A pointer to the vectors of a `workspace`, typed by its dtype."""
    is_complex = isinstance(array.dtype, types.Complex)
    pointer = VectorsType(LanesType(array.dtype.bitwidth // (2 if is_complex else 1), is_complex))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_data(context, builder, array, values[0]), context.get_value_type(pointer))

    return pointer(array), emit


@intrinsic
def elements(_: Any, array: Any) -> Any:
    """A pointer to the elements of any array. Unlike the array, it tests no index for being negative."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _data(context, builder, array, values[0])

    return types.CPointer(array.dtype)(array), emit


@intrinsic
def as_real(_: Any, pointer: Any) -> Any:
    """The same memory as real vectors: a complex vector is its real part, then its imaginary part."""
    return VectorsType(LanesType(pointer.item.bits))(pointer), lambda context, builder, signature, values: values[0]


@intrinsic
def as_complex(_: Any, pointer: Any) -> Any:
    """The inverse of `as_real`."""
    result = VectorsType(LanesType(pointer.item.bits, is_complex=True))
    return result(pointer), lambda context, builder, signature, values: values[0]


@intrinsic(prefer_literal=True)
def stack(_: Any, count: Any) -> Any:
    """A constant number of single-precision vectors on the stack. Under constant indices they become registers."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            memory = builder.alloca(ir.ArrayType(SINGLE.part, count.literal_value))
        return builder.bitcast(memory, SINGLE.part.as_pointer())

    return VectorsType(SINGLE)(count), emit


# One row in each lane


def _indices(numbers: list[int]) -> ir.Constant:
    return ir.Constant(ir.VectorType(I32, len(numbers)), numbers)


def _quads_transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Four rows, with each square of four columns transposed."""
    masks = [_indices([j // 4 * 4 + half + j % 4 // 2 + LANES * (j % 2) for j in range(LANES)]) for half in (0, 2)]
    for _round in range(2):
        rows = [builder.shuffle_vector(rows[i], rows[i + 2], mask) for i in range(2) for mask in masks]
    return rows


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """First within quads of floats, then of whole quads: each such shuffle is one instruction on any processor."""
    rows = [row for first in range(0, LANES, 4) for row in _quads_transposed(builder, rows[first : first + 4])]
    masks = [_indices([j // 4 * 8 + odd + j % 4 for j in range(LANES)]) for odd in (0, 4)]
    uppers = [first + i for first in range(0, LANES, 8) for i in range(4)]
    for _round in range(LANES.bit_length() - 3):
        rows = [builder.shuffle_vector(rows[i], rows[i + 4], mask) for mask in masks for i in uppers]
    return rows


def _tile_mover(into_lanes: bool) -> Any:
    def move(_: Any, array: Any, rows: Any, column: Any, tile: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            matrix = context.make_array(array)(context, builder, values[0])
            numbers, width = _data(context, builder, rows, values[1]), builder.extract_value(matrix.shape, 1)
            first = builder.gep(matrix.data, [values[2]])
            starts = [builder.mul(builder.load(builder.gep(numbers, [I32(i)])), width) for i in range(LANES)]
            in_array = [builder.bitcast(builder.gep(first, [start]), SINGLE.part.as_pointer()) for start in starts]
            in_tile = [builder.gep(values[3], [I32(i)]) for i in range(LANES)]
            sources, targets = (in_array, in_tile) if into_lanes else (in_tile, in_array)
            turned = _transposed(builder, [builder.load(source, align=4) for source in sources])
            for value, target in zip(turned, targets, strict=True):
                builder.store(value, target, align=4)

        is_valid = array.dtype == types.float32 and array.ndim == 2 and tile.item.bits == 32
        return (types.none(array, rows, types.intp, tile), emit) if is_valid else None

    return intrinsic(move)


load_tile = _tile_mover(into_lanes=True)
"""`load_tile(array, rows, column, tile)`: LANES columns of the LANES `rows`, as one vector for each column."""
store_tile = _tile_mover(into_lanes=False)
"""The inverse of `load_tile`."""


@intrinsic
def _floats(_: Any, pointer: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], _FLOAT.as_pointer())

    return types.CPointer(types.float32)(pointer), emit


@subroutine
def load_rows(array: Array, rows: Array, target: Vectors) -> None:
    """Put row `rows[lane]` of a float32 matrix in each lane of single-precision `target`, real or complex."""
    width, reals = array.shape[1], as_real(target)
    if width < LANES:
        for lane in range(LANES):
            for column in range(width):
                _floats(reals)[column * LANES + lane] = array[rows[lane], column]
        return
    for start in range(0, width, LANES):
        column = min(start, width - LANES)  # The last tile overlaps the one before.
        load_tile(array, rows, column, reals + column)


@subroutine
def store_rows(array: Array, rows: Array, source: Vectors) -> None:
    """The inverse of `load_rows`."""
    width, reals = array.shape[1], as_real(source)
    if width < LANES:
        for lane in range(LANES):
            for column in range(width):
                array[rows[lane], column] = _floats(reals)[column * LANES + lane]
        return
    for start in range(0, width, LANES):
        column = min(start, width - LANES)
        store_tile(array, rows, column, reals + column)


def _place_in_matrix(context: Any, builder: Any, kind: types.Array, values: Any) -> tuple[Any, Any]:
    """The address of `values[0][values[1], values[2]]`, and the length of a row."""
    matrix = context.make_array(kind)(context, builder, values[0])
    width = builder.extract_value(matrix.shape, 1)
    return builder.gep(matrix.data, [builder.add(builder.mul(values[1], width), values[2])]), width


def _prefetch(builder: Any, address: Any, locality: int) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(
        function, [builder.bitcast(address, cgutils.voidptr_t), I32(0), I32(locality), I32(1)]
    )  # To read data.


@intrinsic
def prefetch_vector(_: Any, pointer: Any) -> Any:
    """Ask for a vector in the first-level cache."""
    return types.none(pointer), lambda _, builder, __, values: _prefetch(builder, values[0], locality=3)


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask for the cache line of `array[row, column]`, which may lie outside the array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _prefetch(builder, _place_in_matrix(context, builder, array, values)[0], locality=2)  # The second level.

    return types.none(array, types.intp, types.intp), emit


@intrinsic
def load_vector(_: Any, array: Any, row: Any, column: Any) -> Any:
    """LANES values of one row of a float32 matrix, from `column` on. Those past the row's end are read as zeros."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, width = _place_in_matrix(context, builder, array, values)
        left = broadcast(builder, builder.trunc(builder.sub(width, values[2]), I32))
        inside = builder.icmp_signed("<", _indices(list(range(LANES))), left)
        arguments = [builder.bitcast(address, SINGLE.part.as_pointer()), I32(4), inside, ir.Constant(SINGLE.part, None)]
        return _masked(builder, "load", SINGLE.part, SINGLE.part, arguments)

    return SINGLE(array, types.intp, types.intp), emit


@intrinsic
def transpose_tile(_: Any, tile: Any) -> Any:
    """Turn LANES vectors, one of each row, into one of each column."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = [builder.gep(values[0], [I32(i)]) for i in range(LANES)]
        turned = _transposed(builder, [builder.load(place, align=4) for place in places])
        for value, place in zip(turned, places, strict=True):
            builder.store(value, place, align=4)

    return types.none(tile), emit


@step
def store_columns(array: Array, rows: Array, first: int, tiles: int, source: Vectors) -> None:
    """Like `store_rows`, for `tiles` times LANES columns from `first` on. Those past the end are dropped."""
    for tile in range(tiles):
        column, part = first + tile * LANES, source + tile * LANES
        if column + LANES <= array.shape[1]:
            store_tile(array, rows, column, part)
        else:
            _store_ragged(array, rows, column, part)


@step
def _store_ragged(array: Array, rows: Array, first: int, tile: Vectors) -> None:
    for place in range((array.shape[1] - first) * LANES):
        array[rows[place % LANES], first + place // LANES] = _floats(tile)[place]


# One record in each lane


def _run_of_records(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The address of LANES records as one wide vector, whether all lie in the array, and which floats do."""
    width = signature.args[3].literal_value
    array = context.make_array(signature.args[0])(context, builder, values[0])
    start = builder.mul(values[1], values[1].type(width))
    address = builder.bitcast(builder.gep(array.data, [start]), ir.VectorType(_FLOAT, width * LANES).as_pointer())
    left = builder.sub(array.nitems, start)
    inside = builder.icmp_signed(
        "<", _indices(list(range(width * LANES))), broadcast(builder, builder.trunc(left, I32), width * LANES)
    )
    return address, builder.icmp_signed(">=", left, left.type(width * LANES)), inside


def _masked(builder: Any, action: str, wide: Any, result: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{action}.v{wide.count}f32.p0")
    return builder.call(function, arguments)


@intrinsic(prefer_literal=True)
def load_records(_: Any, array: Any, first: Any, fields: Any, width: Any) -> Any:
    """Read LANES records of a constant `width` from a float32 array, as one vector for each field.

    `first` counts records. Those past the array's end are read as zeros.
    """
    if not isinstance(width, types.IntegerLiteral) or array.dtype != types.float32:
        return None
    count = width.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, is_whole, inside = _run_of_records(context, builder, signature, values)
        wide = ir.VectorType(_FLOAT, count * LANES)
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                plain, plain_block = builder.load(address, align=4), builder.block
            with partial:
                masked = _masked(builder, "load", wide, wide, [address, I32(4), inside, ir.Constant(wide, None)])
                masked_block = builder.block
        records = builder.phi(wide)
        records.add_incoming(plain, plain_block)
        records.add_incoming(masked, masked_block)
        for field in range(count):
            column = builder.shuffle_vector(records, records, _indices(list(range(field, count * LANES, count))))
            builder.store(column, builder.gep(values[2], [I32(field)]), align=4)

    return types.none(array, types.intp, fields, width), emit


@intrinsic(prefer_literal=True)
def store_records(_: Any, array: Any, first: Any, fields: Any, width: Any) -> Any:
    """The inverse of `load_records`. Records past the array's end are dropped."""
    if not isinstance(width, types.IntegerLiteral) or array.dtype != types.float32:
        return None
    count = width.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, is_whole, inside = _run_of_records(context, builder, signature, values)
        wide = ir.VectorType(_FLOAT, count * LANES)
        columns = builder.load(builder.bitcast(values[2], wide.as_pointer()), align=4)
        order = [field * LANES + lane for lane in range(LANES) for field in range(count)]
        records = builder.shuffle_vector(columns, columns, _indices(order))
        with builder.if_else(is_whole, likely=True) as (whole, partial):
            with whole:
                builder.store(records, address, align=4)
            with partial:
                _masked(builder, "store", wide, ir.VoidType(), [records, address, I32(4), inside])

    return types.none(array, types.intp, fields, width), emit
