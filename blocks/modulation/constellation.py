"""Constellations: points, and the bits that each one carries."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from turbograph.blocks.shapes import freeze, number_list
from turbograph.engine.arguments import require_type
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_choice

ConstellationName = Literal[
    "bpsk", "qpsk", "8psk", "16psk", "4qam", "16qam", "32qam", "64qam", "256qam", "1024qam", "4pam", "8pam", "16pam",
    "16apsk", "16apsk-2/3", "16apsk-3/4", "16apsk-4/5", "16apsk-5/6", "16apsk-8/9", "16apsk-9/10",
    "32apsk", "32apsk-3/4", "32apsk-4/5", "32apsk-5/6", "32apsk-8/9", "32apsk-9/10",
]  # fmt: skip
MAX_BITS_PER_SYMBOL = 12
MAX_AMPLITUDE = 1e6  # And its inverse is the least. Single precision must hold fourth powers.

# DVB-S2 (ETSI EN 302 307-1, 5.4.3 and 5.4.4). For each ring from the innermost: the angle of its first point in
# degrees, and its labels anticlockwise. Then the outer rings' radii over the innermost's, for each code rate.
_RINGS = {
    "16apsk": [(45, [12, 14, 15, 13]), (15, [4, 0, 8, 10, 2, 6, 7, 3, 11, 9, 1, 5])],
    "32apsk": [
        (45, [17, 21, 23, 19]),
        (15, [16, 0, 1, 5, 4, 20, 22, 6, 7, 3, 2, 18]),
        (0, [24, 8, 25, 9, 13, 29, 12, 28, 30, 14, 31, 15, 11, 27, 10, 26]),
    ],
}
_RADII = {
    "16apsk": {"2/3": [3.15], "3/4": [2.85], "4/5": [2.75], "5/6": [2.7], "8/9": [2.6], "9/10": [2.57]},
    "32apsk": {"3/4": [2.84, 5.27], "4/5": [2.72, 4.87], "5/6": [2.64, 4.64], "8/9": [2.54, 4.33], "9/10": [2.53, 4.3]},
}


class Factors(NamedTuple):
    """A constellation as a sum of orthogonal ones, which can be demapped one by one. Square QAM has two."""

    bits: Array  # (factors, bits of a factor): their places in the symbol's label.
    points: Array  # (factors, points of a factor), complex64, by label.


@dataclass(frozen=True, init=False, repr=False)
class Constellation:
    r"""A signal constellation, which is a set of points with the bits that each one carries.

    The $M = 2^m$ points $x_i$ are scaled to the mean symbol energy $E_s = \frac{1}{M} \sum_i |x_i|^2 = 1$, unless
    `normalize` is False. The attribute `points` holds them in the order of their labels. `Constellation.of` gives the
    built-in ones by name, such as "bpsk", "qpsk", "8psk", "4pam", "16qam" and "32apsk".

    Source: 3GPP TS 36.211, section 7.1, for the labels of square QAM; ETSI EN 302 307-1 (DVB-S2), sections 5.4.3 and
    5.4.4, for APSK.

    Args:
        points: Distinct real or complex points. Their number is a power of two, from 2 to 4096.
        labels: For each point, the number whose binary digits it carries, with the first bit as the most significant.
            By default, point i carries i.
        normalize: Whether to scale the points to unit mean energy.

    Examples:
        >>> from turbograph import blocks as tb
        >>> pam = tb.Constellation([-3, -1, 1, 3], labels=[0b00, 0b01, 0b11, 0b10], normalize=False)
        >>> pam.bits_per_symbol, pam.energy, [point.real for point in pam.points]
        (2, 5.0, [-3.0, -1.0, 3.0, 1.0])
    """

    points: tuple[complex, ...]

    def __init__(
        self, points: Sequence[complex] | Array, labels: Sequence[int] | Array | None = None, *, normalize: bool = True
    ) -> None:
        require_type("normalize", normalize, bool)
        values = number_list("points", points).astype(complex)
        size = len(values)
        if size < 2 or size & (size - 1):
            raise InputError(f"a constellation needs 2, 4, 8, ... points, got {size}")
        if size > 1 << MAX_BITS_PER_SYMBOL:
            raise InputError(f"a constellation of {size} points is above the limit of {1 << MAX_BITS_PER_SYMBOL}")
        if len(np.unique(values)) < size:
            raise InputError("two points of the constellation are the same")
        numbers = np.arange(size) if labels is None else number_list("labels", labels, "iu")
        if sorted(numbers) != list(range(size)):
            raise InputError(f"labels must hold each number from 0 to {size - 1} once")
        largest = np.abs(values).max()
        if normalize:
            values /= largest
            values /= np.sqrt(np.mean(np.abs(values) ** 2))
        elif not 1 / MAX_AMPLITUDE <= largest <= MAX_AMPLITUDE:
            raise InputError(
                f"the largest point has the magnitude {largest:g}, outside the limits of {1 / MAX_AMPLITUDE:g} and "
                f"{MAX_AMPLITUDE:g}: scale points and samples alike"
            )
        freeze(self, points=values[np.argsort(numbers)])

    @staticmethod
    def of(given: "str | Constellation") -> "Constellation":
        """The constellation of this name, such as "16qam". A `Constellation` is returned unchanged."""
        if isinstance(given, Constellation):
            return given
        require_choice("constellation", given, get_args(ConstellationName))
        return _named(given)

    @property
    def bits_per_symbol(self) -> int:
        return len(self.points).bit_length() - 1

    @functools.cached_property
    def energy(self) -> float:
        """The mean symbol energy. Multiply `noise_var_for` by it to keep Eb/N0."""
        energy = float(np.mean(np.abs(self.points) ** 2))
        return 1.0 if abs(energy - 1) < 1e-12 else energy

    @functools.cached_property
    def _unit(self) -> "Constellation":
        """The same at unit mean energy."""
        return self if self.energy == 1 else Constellation(self.points)

    @property
    def _is_real(self) -> bool:
        return bool(np.abs(np.imag(self._unit.points)).max() < 1e-9)

    def __repr__(self) -> str:
        return f"<constellation of {len(self.points)} points>"

    @functools.cached_property
    def _factors(self) -> Factors:
        count = self.bits_per_symbol
        cube, least = np.reshape(self.points, (2,) * count), 1e-9 * self.energy**0.5
        real, imag = ([b for b in range(count) if np.ptp(p, axis=b).max() > least] for p in (cube.real, cube.imag))
        if len(real) != len(imag) or set(real) & set(imag):
            return Factors(np.arange(count)[None], cube.astype(np.complex64).reshape(1, -1))
        parts = [cube.real.mean(axis=tuple(imag)), 1j * cube.imag.mean(axis=tuple(real))]
        return Factors(np.array([real, imag]), np.array(parts, np.complex64).reshape(2, -1))


def _gray_levels(signs: Array) -> Array:
    """The odd amplitude for each row of 1 - 2 bits, nested as in 3GPP TS 36.211, section 7.1."""
    count = signs.shape[1]
    return signs[:, 0] if count == 1 else signs[:, 0] * (2 ** (count - 1) - _gray_levels(signs[:, 1:]))


def _apsk(family: str, rate: str) -> Constellation:
    rings = zip([1, *_RADII[family][rate]], _RINGS[family], strict=True)
    points = {
        label: radius * np.exp(2j * np.pi * (first / 360 + place / len(labels)))
        for radius, (first, labels) in rings
        for place, label in enumerate(labels)
    }
    return Constellation(list(points.values()), list(points))


@functools.cache
def _named(name: str) -> Constellation:
    family, _, rate = {"bpsk": "2pam", "qpsk": "4qam"}.get(name, name).partition("-")
    if family in _RINGS:
        return _apsk(family, rate or "3/4")
    k = np.arange(int(family[:-3]))
    if family.endswith("psk"):
        return Constellation(np.exp(2j * np.pi * k / len(k)), labels=k ^ (k >> 1))
    signs = 1 - 2 * (k[:, None] >> np.arange(len(k).bit_length() - 1)[::-1] & 1)
    if family.endswith("pam"):
        return Constellation(_gray_levels(signs))
    real, imag = _gray_levels(signs[:, 0::2]), _gray_levels(signs[:, 1::2])
    if family == "32qam":  # The outer columns of 8 by 4 points become the top and the bottom row of the cross.
        real, imag = np.where(np.abs(real) == 7, [np.sign(real) * np.abs(imag), 5 * np.sign(imag)], [real, imag])
    return Constellation(real + 1j * imag)
