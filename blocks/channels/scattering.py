"""Where paths come from and how they move: clusters with random directions, drift, and the COST 259 environments."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from turbograph.blocks.channels.profiles import Multipath
from turbograph.blocks.shapes import freeze, number_list
from turbograph.engine.messages import Array
from turbograph.errors import InputError, require_choice, require_number

Environment = Literal["gtu", "gra", "gbu", "ght"]


@dataclass(frozen=True)
class Clustered(Multipath):
    r"""A `Multipath` whose angles of arrival are drawn in clusters, anew for each user and frame.

    Each cluster $c$ has a uniformly distributed direction $\phi_c$. A path $p$ of that cluster deviates from it by a
    fixed offset $\delta_p$ and by a Laplacian angle $\epsilon_p$:

    $$
    \theta_p = \phi_{c(p)} + \delta_p + \epsilon_p.
    $$

    Source: Spencer, Jeffs, Jensen and Swindlehurst, "Modeling the statistical time and angle of arrival characteristics
    of an indoor multipath channel" (2000).

    Args:
        delays: The delay of each path, in symbols.
        powers: The mean power of each path, linear and in any scale.
        span: The number of taps. With 0, there are enough for `lead` more after the last path.
        pulse: The overall pulse shape, as a function of time in symbols.
        lead: The number of taps before delay 0, which hold the pulse's precursors.
        angles: The offset $\delta_p$ of each path, in degrees. The default is 0.
        rice: The linear K-factor of each path, as in `Multipath`. By default all paths are Rayleigh.
        clusters: The cluster $c(p)$ of each path, counted from 0. By default there is one cluster.
        sector: The clusters lie within this many degrees of broadside.
        angle_spread: The RMS value of $\epsilon_p$, in degrees.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> profile = tb.Clustered([0, 1, 2], [1, 1, 1], clusters=[0, 0, 1])
        >>> taps = tb.ChannelTaps(profile, array=tb.LinearArray(8))(seed=0)
        >>> int(np.linalg.matrix_rank(taps[:, 0], tol=1e-4))  # Three paths arrive from two directions.
        2
    """

    clusters: Sequence[int] | None = field(default=None, kw_only=True)
    sector: float = field(default=60.0, kw_only=True)
    angle_spread: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_number("sector", self.sector, 0, 180)
        require_number("angle_spread", self.angle_spread, 0, 180)
        paths = len(self.delays)
        clusters = number_list("clusters", [0] * paths if self.clusters is None else self.clusters, "iu")
        if len(clusters) != paths or not 0 <= clusters.min() <= clusters.max() < paths:
            raise InputError(f"clusters needs a number from 0 to {paths - 1} for each of the {paths} paths")
        freeze(self, clusters=clusters)

    def _draw_angles(self, generator: np.random.Generator) -> Array:
        """The paths' angles for one user in one frame."""
        paths = len(self.delays)
        directions = generator.uniform(-self.sector, self.sector, paths)[np.array(self.clusters)]
        return directions + generator.laplace(0, self.angle_spread / np.sqrt(2), paths) + np.array(self.angles or 0)


@dataclass(frozen=True)
class Drift:
    r"""Bounds on how fast the angles and delays of a channel's paths change within a frame.

    In each frame, `ChannelTaps` draws two rates $u_p$ and $v_p$ for each path, uniformly between plus and minus these
    bounds. In block $l$, the path has the angle $\theta_p + l u_p$ and the delay $\tau_p + l v_p$.

    Args:
        angle: The largest change of an angle from block to block, in degrees.
        delay: The largest change of a delay from block to block, in symbols or chips.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> path = tb.Multipath([0.5], [1])
        >>> for drift in tb.Drift(), tb.Drift(delay=0.1):
        ...     taps = tb.ChannelTaps(path, blocks=10, drift=drift)(seed=0)
        ...     print(np.linalg.matrix_rank(taps, tol=1e-4) > 1)  # Drift enlarges the channel's subspace.
        False
        True
    """

    angle: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        require_number("the drift of angle", self.angle, 0, 180)
        require_number("the drift of delay", self.delay, least=0)


# Delays in microseconds and powers in dB of the profiles TUx, RAx and HTx, which 3GPP TR 25.943 derives from COST 259.
_URBAN = (
    "0 .217 .512 .514 .517 .674 .882 1.23 1.287 1.311 1.349 1.533 1.535 1.622 1.818 1.836 1.884 1.943 2.048 2.14",
    "-5.7 -7.6 -10.1 -10.2 -10.2 -11.5 -13.4 -16.3 -16.9 -17.1 -17.4 -19 -19 -19.8 -21.5 -21.6 -22.1 -22.6 -23.5 -24.3",
)
_RURAL = "0 .042 .101 .129 .149 .245 .312 .41 .469 .528", "-5.2 -6.4 -8.4 -9.3 -10 -13.1 -15.3 -18.5 -20.4 -22.4"
_VALLEY = "0 .356 .441 .528 .546 .609 .625 .842 .916 .941", "-3.6 -8.9 -10.2 -11.5 -11.8 -12.7 -13 -16.2 -17.3 -17.7"
_HILLS = (
    "15 16.172 16.492 16.876 16.882 16.978 17.615 17.827 17.849 18.016",
    "-17.6 -22.7 -24.1 -25.8 -25.8 -26.2 -29 -29.9 -30 -30.7",
)
# The rms angle spread; then each cluster, with what is added to its delays and to its powers.
_ENVIRONMENTS = {
    "gtu": (10.0, [(_URBAN, 0.0, 0.0)]),
    "gra": (5.0, [(_RURAL, 0.0, 0.0)]),
    "gbu": (10.0, [(_URBAN, 0.0, 0.0), (_URBAN, 5.0, -3.0)]),
    "ght": (5.0, [(_VALLEY, 0.0, 0.0), (_HILLS, -7.5, 0.0)]),
}


def cost259(environment: Environment, symbol_rate: float = 3.84e6, span: int = 45) -> Clustered:
    r"""Builds an approximation of the COST 259 directional channel model.

    The full model draws its delays and powers, whereas these are the fixed ones of the profiles TUx, RAx and HTx. A
    path at the time $t_p$ has the delay $\tau_p = t_p R$ in symbols. The following choices are not from the standard:

    - All paths are Rayleigh, and the RMS angle spread is 10 degrees in a town and 5 degrees outside.
    - Bad urban is two typical urban clusters, of which the second is 5 us later and 3 dB weaker.
    - The distant cluster of hilly terrain starts at 7.5 us instead of 15 us, so that it fits into 45 chips.

    Source: 3GPP TR 25.943, "Deployment aspects", for the delays and powers.

    Args:
        environment: "gtu" for typical urban, "gra" for rural area, "gbu" for bad urban, or "ght" for hilly terrain.
        symbol_rate: The symbol rate $R$ in Hz, or the chip rate if the symbols are spread.
        span: The number of taps.

    Returns:
        A `Clustered` profile, for `ChannelTaps`.

    Examples:
        >>> from turbograph import blocks as tb
        >>> profile = tb.cost259("gbu")
        >>> len(profile.delays), round(max(profile.delays), 1)  # In chips.
        (40, 27.4)
    """
    require_choice("environment", environment, get_args(Environment))
    chips = require_number("symbol_rate", symbol_rate, least=1) * 1e-6
    spread, clusters = _ENVIRONMENTS[environment]
    paths = [
        ((float(delay) + later) * chips, 10 ** ((float(power) + gain) / 10), number)
        for number, ((delays, powers), later, gain) in enumerate(clusters)
        for delay, power in zip(delays.split(), powers.split(), strict=True)
    ]
    delays, powers, numbers = zip(*paths, strict=True)
    return Clustered(delays, powers, span, clusters=numbers, angle_spread=spread)
