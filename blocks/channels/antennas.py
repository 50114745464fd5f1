"""Antenna arrays: functions from angles of arrival, in degrees from broadside, to steering vectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from turbograph.blocks.shapes import freeze, number_list, number_table
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number

MAX_ANTENNAS = 1024
Steering = Callable[[Array], Array]
"""Takes angles of any shape, and adds an axis of antennas."""


@dataclass(frozen=True)
class LinearArray:
    r"""A uniform linear array, as a function from angles of arrival to steering vectors.

    Call it with angles $\theta$ of any shape, in degrees from broadside. The result has one more axis, of antennas:

    $$
    a_n(\theta) = e^{-j 2 \pi d n \sin \theta}, \quad n = 0, \ldots, N - 1.
    $$

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), section 3.1.2.

    Args:
        antennas: The number $N$ of antennas.
        spacing: The distance $d$ between neighbouring antennas, in wavelengths.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> np.angle(tb.LinearArray(2)(30), deg=True)[1].round(3).item()
        -90.0
    """

    antennas: int
    spacing: float = 0.5

    def __post_init__(self) -> None:
        require_count("antennas", self.antennas, limit=MAX_ANTENNAS)
        require_number("spacing", self.spacing, least=0)

    def __call__(self, angles: Array) -> Array:
        return np.exp(-2j * np.pi * self.spacing * np.sin(np.radians(angles))[..., None] * np.arange(self.antennas))


@dataclass(frozen=True)
class SteeringVectors:
    """An antenna array of any geometry, given by a table of its steering vectors.

    Like a `LinearArray`, it is called with angles of any shape and adds an axis of antennas. It interpolates the
    complex responses linearly between the rows of the table, and refuses an angle outside it.

    Args:
        angles: The angles of the table in degrees, in increasing order.
        vectors: The steering vector at each angle, (angles, antennas).

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.SteeringVectors([0, 10], [[1, 1], [1, 1j]])(5)
        array([1. +0.j , 0.5+0.5j])
    """

    angles: Sequence[float] | Array
    vectors: Sequence[Sequence[complex]] | Array = field(repr=False)

    def __post_init__(self) -> None:
        angles, vectors = number_list("angles", self.angles, "iuf"), number_table("vectors", self.vectors)
        if len(vectors) != len(angles) or (np.diff(angles) <= 0).any():
            raise InputError(f"the {len(vectors)} rows of vectors need as many angles, in increasing order")
        freeze(self, angles=angles, vectors=vectors)

    def __call__(self, angles: Array) -> Array:
        first, last = self.angles[0], self.angles[-1]
        if (outside := np.extract((np.asarray(angles) < first) | (np.asarray(angles) > last), angles)).size:
            raise InputError(f"the steering vectors cover {first:g} to {last:g} degrees, but not {outside[0]:g}")
        return np.stack([np.interp(angles, self.angles, antenna) for antenna in np.transpose(self.vectors)], axis=-1)


def require_array(array: object) -> Steering:
    """Refuse what cannot be an array."""
    if not callable(array):
        raise InputError(f"array must be a LinearArray, SteeringVectors or a function of angles, got {array!r}")
    return array


def steering_vectors(array: Steering, angles: Array) -> Array:
    """`array(angles)`, once it is known to have a nonzero vector for each angle."""
    vectors = np.asarray(array(angles))
    if vectors.shape[:-1] != angles.shape or not np.isfinite(vectors).all() or not vectors.any(axis=-1).all():
        raise InputError("array must give a finite, nonzero steering vector for each angle, as its last axis")
    return vectors
