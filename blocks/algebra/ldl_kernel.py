"""The L D L' factorization of a Hermitian band matrix, one row at a time.

A row of the unit triangle L is stored as its `band` entries left of the diagonal, the nearest one
last, and then the pivot: its real part is D and its imaginary part 1 / D. Rows follow each other.
A dense matrix is one whose band is as wide as itself.
"""

from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import Lanes, add_product, conj, make_complex, real_dot, splat
from turbograph.blocks.simd.memory import Vectors


@step
def dot(a: Vectors, b: Vectors, count: int) -> Lanes:
    """The sum of a[k] b[k]."""
    total = make_complex(splat(0), 0)
    for k in range(count):
        total += a[k] * b[k]
    return total


@step
def dot_conj(a: Vectors, b: Vectors, count: int) -> Lanes:
    """The sum of a[k] conj(b[k])."""
    total = make_complex(splat(0), 0)
    for k in range(count):
        total += a[k] * conj(b[k])
    return total


@step
def as_pivot(value: Lanes) -> Lanes:
    return make_complex(value, 1 / value)


@step
def settle_entry(entries: Vectors, row: Vectors, band: int, reach: int, k: int, entry: Lanes) -> Lanes:
    """Store entry k of L D and of L. Returns its share of the diagonal."""
    above = row + (k - reach) * (band + 1)
    entries[k] = entry
    row[band - reach + k] = factor = entry * above[band].imag
    return real_dot(entry, factor)


@step
def eliminate_row(entries: Vectors, row: Vectors, band: int, reach: int) -> Lanes:
    """Fill the last `reach` entries of `row` from the matrix's `entries` there, which are overwritten.

    Returns what the rows above explain of the diagonal entry: the pivot is the rest of it. Entries go in
    pairs, which share their loads and wait half as often for the one before.
    """
    explained = settle_entry(entries, row, band, reach, 0, entries[0]) if reach & 1 else splat(0)
    for k in range(reach & 1, reach, 2):
        upper = row + ((k - reach) * (band + 1) + band - k)
        lower, first, second = upper + band, entries[k], entries[k + 1]
        for m in range(k):
            first = add_product(first, -entries[m], conj(upper[m]))
            second = add_product(second, -entries[m], conj(lower[m]))
        second = add_product(second, -first, conj(lower[k]))
        explained += settle_entry(entries, row, band, reach, k, first)
        explained += settle_entry(entries, row, band, reach, k + 1, second)
    return explained


@step
def substitute(value: Lanes, row: Vectors, solved: Vectors, band: int, reach: int) -> Lanes:
    """One step of solving L x = b: x's entry for `row`, from b's `value` and the `reach` entries before `solved`."""
    return value - dot(row + (band - reach), solved + -reach, reach)


@step
def column_below(rows: Vectors, band: int, i: int) -> Vectors:
    """Where entry (i + 1, i) lies. Entry (i + 1 + j, i + k) is `j * band + k` further on."""
    return rows + ((i + 1) * (band + 1) + band - 1)


@step
def substitute_back(value: Lanes, rows: Vectors, x: Vectors, band: int, i: int, size: int) -> Lanes:
    """One step of solving L' x = b: entry i of x, from b's `value` and the entries after i."""
    column, total = column_below(rows, band, i), make_complex(splat(0), 0)
    for j in range(min(band, size - 1 - i) - 1, -1, -1):  # The newest entry comes last, so the others need not wait.
        total += conj(column[j * band]) * x[i + 1 + j]
    return value - total


@step
def back_substitute(rows: Vectors, x: Vectors, band: int, size: int) -> None:
    """Turn x = L^-1 b into (L D L')^-1 b, in place."""
    for i in range(size - 1, -1, -1):
        x[i] = substitute_back(x[i] * rows[i * (band + 1) + band].imag, rows, x, band, i, size)
