"""The channels of asynchronous users with several antennas, for rectangular chips."""

from collections.abc import Sequence

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.fading import MAX_USERS
from turbograph.blocks.channels.profiles import MAX_TAPS
from turbograph.blocks.shapes import freeze, number_list
from turbograph.blocks.sources.draws import gaussian
from turbograph.errors import require_count, require_number

MAX_ANTENNAS = 64
MAX_OVERSAMPLING = 16
MAX_PATHS = 64
MAX_POWER_DB = 100
MAX_FRAME_TAPS = 1_000_000


class AsynchronousTaps(tg.Block):
    r"""Draws the Rayleigh channels of asynchronous CDMA users with several antennas, for rectangular chips.

    In each frame, a user has a timing offset and path delays, all uniformly distributed, whose sums are $\tau_p$. The
    user's antennas share them, but each pair of antennas has its own Gaussian amplitudes $\alpha_p$. With $M$ samples
    in a chip and the unit pulse $u$ on $[0, 1)$, tap $w$ of sampling phase $m$ is

    $$
    h_m[w] = c \sum_p \alpha_p \int_{w + m / M}^{w + (m + 1) / M} u(t - \tau_p) \, dt.
    $$

    The factor $c$ gives a pair of antennas the mean energy 1 / `spreading` over all phases, so that a symbol of chips
    +1 and -1 is received with the energy 1, times the user's power.

    Source: Buzzi, "Multipass channel estimation and joint multiuser detection and equalization for MIMO long-code
    DS/CDMA systems" (2006), equations (3) and (7).

    Args:
        users: The number of users.
        tx_antennas: The number of transmit antennas of each user.
        antennas: The number of receive antennas.
        spreading: The number of chips in a symbol.
        oversampling: The number $M$ of samples in a chip.
        paths: The number of paths, which have equal mean powers.
        offset: The largest timing offset, in chips.
        delay_spread: The largest path delay, in chips. Its sum with `offset` is at most `spreading`.
        user_powers_db: The received power of each user, in dB. The default is 0 for all.

    Outputs:
        taps: The channels, (frames, antennas x oversampling, users x tx_antennas, spreading + 1). A branch is one
            sampling phase of one receive antenna, and the phases of an antenna are adjacent.

    Examples:
        >>> from turbograph import blocks as tb
        >>> channel = tb.AsynchronousTaps(users=5, tx_antennas=2, antennas=2)
        >>> channel(seed=0, frames=3).shape, round(channel.energy, 3)  # 20 pairs of antennas, with 1/15 each.
        ((3, 4, 10, 16), 1.333)
    """

    users: int
    tx_antennas: int = 1
    antennas: int = 1
    spreading: int = 15
    oversampling: int = 2
    paths: int = 3
    offset: float = 10.0
    delay_spread: float = 5.0
    user_powers_db: Sequence[float] | None = None

    def check(self) -> None:
        require_count("users", self.users, limit=MAX_USERS)
        require_count("tx_antennas", self.tx_antennas, limit=MAX_ANTENNAS)
        require_count("antennas", self.antennas, limit=MAX_ANTENNAS)
        require_count("spreading", self.spreading, limit=MAX_TAPS - 1)
        require_count("oversampling", self.oversampling, limit=MAX_OVERSAMPLING)
        require_count("paths", self.paths, limit=MAX_PATHS)
        require_count("the number of taps in a frame", self.branches * self.streams * self.span, limit=MAX_FRAME_TAPS)
        if (
            require_number("offset", self.offset, 0) + require_number("delay_spread", self.delay_spread, 0)
            > self.spreading
        ):
            raise tg.InputError(
                f"the delay spread is beyond the model: offset + delay_spread is {self.offset:g} + "
                f"{self.delay_spread:g} chips, but must stay within one symbol of {self.spreading}"
            )
        if self.user_powers_db is not None:
            powers = number_list("user_powers_db", self.user_powers_db, "iuf")
            if len(powers) != self.users:
                raise tg.InputError(f"there are {self.users} users but {len(powers)} user_powers_db")
            for power in powers:
                require_number("each of user_powers_db", power, -MAX_POWER_DB, MAX_POWER_DB)
            freeze(self, user_powers_db=powers)

    @property
    def branches(self) -> int:
        return self.antennas * self.oversampling

    @property
    def streams(self) -> int:
        return self.users * self.tx_antennas

    @property
    def span(self) -> int:
        return self.spreading + 1

    @property
    def energy(self) -> float:
        """The mean energy of all taps of a frame together."""
        return float(self._powers.sum()) * self.tx_antennas * self.antennas / self.spreading

    @property
    def _powers(self) -> tg.Values:
        return 10 ** (np.array(self.user_powers_db or [0] * self.users) / 10)

    def compute(self, rng: tg.Random) -> tg.Taps:
        drawn = rng.branch("delays").draw(lambda generator: generator.random((self.users, 1 + self.paths, 1)))
        starts = (self.offset * drawn[..., :1, :] + self.delay_spread * drawn[..., 1:, :]) * self.oversampling
        # Each sample integrates the part of a chip that falls into it.
        edges = np.arange(self.span * self.oversampling + 1)
        pulses = np.diff(np.clip(edges - starts, 0, self.oversampling))
        pulses *= np.sqrt(self._powers / self.spreading / np.square(pulses).sum(axis=(-1, -2)))[..., None, None]
        phases = pulses.reshape(*pulses.shape[:-1], self.span, self.oversampling).astype(np.complex64)
        amplitudes = gaussian((self.users, self.tx_antennas, self.antennas, self.paths), rng)
        taps = np.einsum("...utrp,...upwm->...rmutw", amplitudes, phases)
        return taps.reshape(*rng.shape, self.branches, self.streams, self.span)
