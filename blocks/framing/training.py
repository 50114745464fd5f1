"""Training sequences."""

import math

import numpy as np

import turbograph as tg
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_TRAINING = 100_000


def zadoff_chu(length: int, root: int = 1, prefix: int = 0) -> Array:
    r"""Generates a Zadoff-Chu sequence, which has unit magnitude and is orthogonal to all of its cyclic shifts.

    For the length $N$ and the root $u$,

    $$
    z[n] = e^{-j \pi u n (n + (N \bmod 2)) / N}.
    $$

    With a cyclic prefix of W - 1, it minimizes the error of the least-squares estimate of W taps, for any W up to $N$.

    Source: Chu, "Polyphase codes with good periodic correlation properties" (1972).

    Args:
        length: The period $N$.
        root: The root $u$, which has no common factor with $N$.
        prefix: The length of the cyclic prefix.

    Returns:
        The complex sequence, (prefix + length,).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> z = tb.zadoff_chu(5)
        >>> [round(float(abs(np.vdot(z, np.roll(z, lag)))), 6) for lag in range(5)]
        [5.0, 0.0, 0.0, 0.0, 0.0]
    """
    length = require_count("the training length", length, limit=MAX_TRAINING)
    if math.gcd(require_count("root", root), length) != 1:
        raise tg.InputError(f"the root {root} and the length {length} must have no common factor")
    n = np.arange(-require_count("prefix", prefix, least=0, limit=MAX_TRAINING), length) % length
    return np.exp(-1j * np.pi * (root % (2 * length) * n * (n + length % 2) % (2 * length)) / length)


def midambles(length: int, users: int, prefix: int = 0) -> Array:
    r"""Generates training for several users, as cyclic shifts of one Zadoff-Chu sequence.

    With the sequence $z$ of length $N$ and root 1, user $k$ of $K$ sends

    $$
    m_k[n] = z[(n - k \lfloor N / K \rfloor) \bmod N].
    $$

    The users' channels can be separated, and their estimates are uncorrelated, for up to $\lfloor N / K \rfloor$ taps
    each.

    Source: Steiner and Jung, "Optimum and suboptimum channel estimation for the uplink of CDMA mobile radio systems
    with joint detection" (1994), for the shifts of one basic code.

    Args:
        length: The period $N$.
        users: The number $K$ of users, at most $N$.
        prefix: The length of the cyclic prefix. A channel of W taps needs W - 1.

    Returns:
        The complex training, (users, prefix + length).

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> first, second = tb.midambles(8, users=2)
        >>> np.array_equal(second, np.roll(first, 4)), round(float(abs(np.vdot(first, second))), 6)
        (True, 0.0)
    """
    base = zadoff_chu(length)
    if require_count("users", users) > length:
        raise tg.InputError(f"there are more users than midambles: {users} users, but a length of {length}")
    places = np.arange(-require_count("prefix", prefix, least=0, limit=MAX_TRAINING), length)
    require_count("the chips of all midambles", users * len(places), limit=10 * MAX_TRAINING)
    return base[(places - length // users * np.arange(users)[:, None]) % length]
