"""The band of a matrix's inverse Z, from its L D L' factors, by Takahashi's recursion.

It runs from the last column to the first, and each column of Z takes the place of that of L.
"""

from turbograph.blocks.algebra.ldl_kernel import column_below
from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import Lanes, add_product, conj, real_dot, splat
from turbograph.blocks.simd.memory import Vectors


@step
def multiply_hermitian(triangle: Vectors, stride: int, x: Vectors, size: int, product: Vectors) -> None:
    """The product with x of the matrix whose lower `triangle` has a row every `stride` places.

    Each entry is loaded once, for itself and for its mirror image, and two rows share the other loads.
    """
    if size & 1:
        product[0] = triangle[0].real * x[0]
    for j in range(size & 1, size, 2):
        upper, lower, x_upper, x_lower = triangle + j * stride, triangle + (j + 1) * stride, x[j], x[j + 1]
        first = add_product(upper[j].real * x_upper, conj(lower[j]), x_lower)
        second = add_product(lower[j + 1].real * x_lower, lower[j], x_upper)
        for k in range(j):
            first, second = add_product(first, upper[k], x[k]), add_product(second, lower[k], x[k])
            product[k] = add_product(add_product(product[k], conj(upper[k]), x_upper), conj(lower[k]), x_lower)
        product[j], product[j + 1] = first, second


@step
def invert_column(rows: Vectors, band: int, i: int, size: int, scratch: Vectors) -> Lanes:
    """Column i of Z below its diagonal, with room for two columns in `scratch`.

    Returns what the diagonal entry has beyond 1 / D. The caller puts their sum in the place of the pivot.
    """
    column, reach, product = column_below(rows, band, i), min(band, size - 1 - i), scratch + band
    for j in range(reach):
        scratch[j] = -column[j * band]
    multiply_hermitian(column + 1, band, scratch, reach, product)
    spread = splat(0)
    for j in range(reach):
        column[j * band] = product[j]
        spread += real_dot(product[j], scratch[j])
    return spread
