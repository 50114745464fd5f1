"""Orthogonal spreading codes: Walsh's, and the OVSF tree of 3GPP TS 25.213, section 4.3.1.

A code of the tree is named (factor, index). Its children are (2 factor, 2 index), which repeats it,
and (2 factor, 2 index + 1), which follows it with its negative. Two codes are orthogonal unless one
descends from the other.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from turbograph.blocks.shapes import number_list
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count

MAX_FACTOR = 4096


def require_factor(factor: object) -> int:
    """Refuse a spreading factor that is not a power of two."""
    chips = require_count("the spreading factor", factor, limit=MAX_FACTOR)
    if chips & (chips - 1):
        raise InputError(f"the spreading factor must be a power of two, got {chips}")
    return chips


def hadamard_row(factor: int, index: int) -> int:
    """The row of Sylvester's Hadamard matrix that is this OVSF code: the index with its bits reversed."""
    depth = require_factor(factor).bit_length() - 1
    if require_count("a code's index", index, least=0) >= factor:
        raise InputError(f"the codes of factor {factor} are numbered 0 to {factor - 1}, got {index}")
    return int(f"{index:0{depth}b}"[::-1], 2)


def _signs(rows: Array, factor: int) -> Array:
    return 1 - 2 * (np.bitwise_count(rows[..., None] & np.arange(factor)) % 2).astype(np.float32)


def ovsf_code(factor: int, index: int) -> Array:
    """The `factor` chips, +1 or -1, of one code of the tree.

    >>> ovsf_code(4, 1)
    array([ 1.,  1., -1., -1.], dtype=float32)
    """
    return _signs(np.array(hadamard_row(factor, index)), factor)


def walsh_codes(spreading: int, users: int | None = None) -> Array:
    r"""Generates orthogonal Walsh-Hadamard spreading codes, in the order of the OVSF tree.

    Starting from $c_{1,0} = (1)$, each code of length $N$ gives two of length $2 N$:

    $$
    c_{2N, 2k} = (c_{N,k}, c_{N,k}), \quad c_{2N, 2k+1} = (c_{N,k}, -c_{N,k}).
    $$

    Source: 3GPP TS 25.213, section 4.3.1.

    Args:
        spreading: The length of the codes, a power of two up to 4096.
        users: The number of codes, from the first on. The default is all of them.

    Returns:
        The chips, +1 or -1, (users, spreading).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.walsh_codes(4, users=3)
        array([[ 1.,  1.,  1.,  1.],
               [ 1.,  1., -1., -1.],
               [ 1., -1.,  1., -1.]], dtype=float32)
    """
    chips = require_factor(spreading)
    count = chips if users is None else require_count("users", users)
    if count > chips:
        raise InputError(f"there are more users than codes: {count} users, but a spreading factor of {chips}")
    return _signs(np.array([hadamard_row(chips, index) for index in range(count)]), chips)


def require_load(factors: Sequence[int]) -> float:
    """The sum of 1 / factor, which is the share of the tree that these codes take. It cannot exceed 1."""
    load = sum(1 / require_factor(factor) for factor in factors)
    if load > 1:
        raise InputError(f"the load, the sum of 1 / spreading factor, is {load:.4g}: above 1, the codes run out")
    return load


def require_orthogonal(codes: Sequence[tuple[int, int]]) -> None:
    """Refuse codes (factor, index) of which one is another, or descends from it."""
    for code in codes:
        hadamard_row(*code)
    require_load([factor for factor, _ in codes])
    # A code owns the leaves from index / factor to (index + 1) / factor.
    for first, second in pairwise(sorted(codes, key=lambda code: (code[1] / code[0], code[0]))):
        if second[1] / second[0] < (first[1] + 1) / first[0]:
            raise InputError(
                f"the codes {first} and {second}, as (factor, index), collide in the OVSF tree: "
                "they lie on one branch, and so are not orthogonal"
            )


def allocate_ovsf(factors: Sequence[int]) -> list[tuple[int, int]]:
    """Orthogonal codes (factor, index) for users with these spreading factors, in their order.

    >>> allocate_ovsf([8, 2, 8])
    [(8, 4), (2, 0), (8, 5)]
    """
    require_load(number_list("factors", factors, "iu").tolist())
    codes, taken = {}, 0.0
    for user in sorted(range(len(factors)), key=lambda user: factors[user]):  # Short codes first leave no gaps.
        codes[user] = (int(factors[user]), int(taken * factors[user]))
        taken += 1 / factors[user]
    return [codes[user] for user in range(len(factors))]
