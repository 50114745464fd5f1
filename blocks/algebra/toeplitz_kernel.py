"""A Hermitian band matrix I + T whose diagonals are constant, in a time that grows with the band, not its square.

The factors are laid out as in `ldl_kernel`, but a pivot's real part holds D - 1. Nothing here waits for
them to reach a steady state, so a slow approach to one costs neither time nor digits.
"""

from turbograph.blocks.algebra.ldl_kernel import column_below, substitute_back
from turbograph.blocks.simd.compiler import step
from turbograph.blocks.simd.lanes import add_product, conj, make_complex, real_dot, splat
from turbograph.blocks.simd.memory import Vectors


@step
def factorize_toeplitz(lags: Vectors, rows: Vectors, band: int, size: int, scratch: Vectors) -> None:
    """Schur's algorithm. `lags[k]` is entry (k, 0) of T, and is overwritten with the current column of L D.

    The next column follows from it and from a second generator in `scratch`, by one hyperbolic rotation.
    """
    excess, second = lags[0].real, scratch
    for k in range(band):
        second[k] = lags[k + 1]
    second[band] = 0
    for i in range(size):
        reciprocal, column = 1 / (1 + excess), column_below(rows, band, i)
        rows[i * (band + 1) + band] = make_complex(excess, reciprocal)
        reflection = second[0] * reciprocal
        excess -= real_dot(reflection, second[0])
        for k in range(min(band, size - 1 - i)):
            entry, other = lags[k + 1], second[k + 1]
            column[k * band] = entry * reciprocal
            lags[k + 1] = add_product(entry, -conj(reflection), other)
            second[k] = add_product(other, -reflection, entry)


@step
def inverse_diagonal(rows: Vectors, band: int, size: int, scratch: Vectors, spread: Vectors) -> None:
    """What each diagonal entry of the inverse has beyond 1 / D of the last row, by Gohberg and Semencul's formula.

    It needs only the last column of the inverse, which is the `predictor` over that D.
    """
    predictor, last = scratch, size - 1
    predictor[last] = 1
    for i in range(last - 1, -1, -1):
        predictor[i] = substitute_back(splat(0), rows, predictor, band, i, size)
    spread[0] = spread[last] = 0
    for i in range(1, last // 2 + 1):
        gained, lost = predictor[last - i], predictor[i - 1]
        change = (real_dot(gained, gained) - real_dot(lost, lost)) * rows[last * (band + 1) + band].imag
        spread[i] = spread[last - i] = spread[i - 1] + change
