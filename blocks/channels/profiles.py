"""What a channel is made of: paths with delays and mean powers, or taps that never change."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from turbograph.blocks.shapes import freeze, number_list
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_count, require_number

MAX_TAPS = 1024


@dataclass(frozen=True)
class RaisedCosine:
    r"""The raised cosine pulse, which is the response of a matched pair of root raised cosine filters.

    Call it with times $t$ of any shape, in symbols. Its peak is 1, and it is 0 at all other whole $t$:

    $$
    g(t) = \frac{\sin \pi t}{\pi t} \, \frac{\cos \pi \beta t}{1 - 4 \beta^2 t^2}.
    $$

    Source: Proakis and Salehi, "Digital Communications" (2008).

    Args:
        roll_off: The excess bandwidth $\beta$, from 0 to 1.

    Examples:
        >>> from turbograph import blocks as tb
        >>> tb.RaisedCosine(roll_off=1.0)([0, 0.5, 1]).round(6).tolist()
        [1.0, 0.5, 0.0]
    """

    roll_off: float = 0.22

    def __post_init__(self) -> None:
        require_number("roll_off", self.roll_off, 0, 1)

    def __call__(self, time: Array) -> Array:
        # cos(pi x) / (1 - 4 x^2) as two sincs, which have no pole at x = 1/2.
        x = self.roll_off * np.asarray(time)
        return np.sinc(time) * np.pi / 4 * (np.sinc(x + 0.5) + np.sinc(x - 0.5))


class Profile:
    """A channel whose taps are `modes` (W, paths) times one amplitude of unit power for each path."""

    @property
    def modes(self) -> Array:
        raise NotImplementedError

    @property
    def covariance(self) -> Array:
        """The covariance $E[h h^H]$ of the taps, shaped (W, W)."""
        return self.modes @ self.modes.conj().T

    @property
    def rank(self) -> int:
        """The dimension of the subspace in which the taps lie."""
        return int(np.linalg.matrix_rank(self.modes))

    @property
    def energy(self) -> float:
        """The mean energy $E[h^H h]$ of the taps."""
        return float(np.sum(np.abs(self.modes) ** 2))


@dataclass(frozen=True)
class Multipath(Profile):
    r"""A power-delay profile of independently fading paths, sampled through a pulse at the symbol rate.

    Path $p$ has the delay $\tau_p$, the mean power $P_p$ and an amplitude $\alpha_p$ of unit power, which `ChannelTaps`
    draws. With the pulse $g$, and the factor $c$ that makes the mean energy 1, the taps are

    $$
    h[w] = c \sum_p \sqrt{P_p} \, \alpha_p \, g(w - \mathrm{lead} - \tau_p).
    $$

    A line-of-sight component has a random phase in each frame, so the properties `covariance`, `rank` and `energy` do
    not depend on `rice`.

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), equations (3.3) and (3.4).

    Args:
        delays: The delay of each path, in symbols.
        powers: The mean power of each path, linear and in any scale.
        span: The number of taps. With 0, there are enough for `lead` more after the last path.
        pulse: The overall pulse shape, as a function of time in symbols.
        lead: The number of taps before delay 0, which hold the pulse's precursors.
        angles: The angle of arrival of each path, in degrees from broadside. Only an antenna array uses them.
        rice: The K-factor of each path, which is the linear ratio of its line-of-sight power to its scattered power. It
            is `math.inf` for a path that does not fade. By default all paths are Rayleigh.

    Examples:
        >>> from turbograph import blocks as tb
        >>> profile = tb.Multipath(delays=[0, 1], powers=[3, 1], lead=0)
        >>> profile.covariance.diagonal().round(2), profile.rank
        (array([0.75, 0.25]), 2)
    """

    delays: Sequence[float]
    powers: Sequence[float]
    span: int = 0
    pulse: Callable[[Array], Array] = RaisedCosine()
    lead: int = 2
    angles: Sequence[float] | None = None
    rice: Sequence[float] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        delays, powers = number_list("delays", self.delays, "iuf"), number_list("powers", self.powers, "iuf")
        if len(delays) != len(powers):
            raise InputError(f"there are {len(delays)} delays but {len(powers)} powers")
        if delays.min() < 0:
            raise InputError(f"a delay cannot be negative, got {delays.min():g}")
        if powers.min() < 0 or not powers.any():
            raise InputError("powers are linear, not in dB: none may be negative, and one must be above zero")
        freeze(self, delays=delays, powers=powers)
        if self.angles is not None:
            freeze(self, angles=number_list("angles", self.angles, "iuf"))
            if len(self.angles) != len(delays):
                raise InputError(f"there are {len(delays)} delays but {len(self.angles)} angles")
        if self.rice is not None:
            object.__setattr__(self, "rice", _k_factors(self.rice, len(delays)))
        last = require_count("lead", self.lead, least=0, limit=MAX_TAPS) + delays.max()
        span = require_count("span", self.span, least=0) or int(np.ceil(last)) + self.lead + 1
        object.__setattr__(self, "span", require_count("the number of taps", span, limit=MAX_TAPS))
        if last > span - 1:
            raise InputError(
                f"the path at delay {delays.max():g} peaks at tap {last:g}, outside the span of {span} taps"
            )
        if not callable(self.pulse) or not 0 < np.linalg.norm(self._unscaled_modes()) < np.inf:
            raise InputError("pulse must be a function of time that gives finite values, not all of them zero")

    @property
    def modes(self) -> Array:
        modes = self._unscaled_modes()
        return modes / np.linalg.norm(modes)

    def _unscaled_modes(self) -> Array:
        return self.pulse(np.arange(self.span)[:, None] - self.lead - np.array(self.delays)) * np.sqrt(self.powers)


def _k_factors(given: Sequence[float], paths: int) -> tuple[float, ...] | None:
    """None if all paths are Rayleigh, so that equal channels compare equal."""
    if not isinstance(given, Sequence | np.ndarray) or np.shape(np.array(given, object)) != (paths,):
        raise InputError(f"rice needs a K-factor for each of the {paths} paths, got {given!r:.60}")
    factors = tuple(np.inf if k == np.inf else require_number("a linear K-factor in rice", k, 0, 1e30) for k in given)
    return factors if any(factors) else None


@dataclass(frozen=True)
class FixedTaps(Profile):
    """A channel profile that does not fade.

    The taps are used as given, without scaling. The properties `energy`, `covariance` and `rank` give $h^H h$, $h h^H$
    and the rank of that matrix.

    Args:
        taps: The impulse response $h$, with one real or complex tap per symbol.

    Examples:
        >>> from turbograph import blocks as tb
        >>> profile = tb.FixedTaps([1, 0.5])
        >>> tb.ChannelTaps(profile)().real, profile.energy
        (array([1. , 0.5], dtype=float32), 1.25)
    """

    taps: Sequence[complex]

    def __post_init__(self) -> None:
        freeze(self, taps=number_list("taps", self.taps))
        require_count("the number of taps", self.span, limit=MAX_TAPS)

    @property
    def span(self) -> int:
        return len(self.taps)

    @property
    def modes(self) -> Array:
        return np.array(self.taps, complex)[:, None]
