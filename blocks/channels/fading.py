"""The source of a channel's taps."""

import functools
import numbers

import numpy as np

import turbograph as tg
from turbograph.blocks.channels.antennas import MAX_ANTENNAS, Steering, require_array, steering_vectors
from turbograph.blocks.channels.catalogue import channel_profile
from turbograph.blocks.channels.doppler import Fading
from turbograph.blocks.channels.measured import MeasuredTaps
from turbograph.blocks.channels.profiles import FixedTaps, Multipath
from turbograph.blocks.channels.scattering import Clustered, Drift
from turbograph.engine.messages import Array
from turbograph.errors import require_count

MAX_BLOCKS = 1_000_000
MAX_USERS = 1024
MAX_FRAME_TAPS = 50_000_000


class ChannelTaps(tg.Block):
    r"""Draws the taps of a block-fading channel, for one antenna or for an array.

    The paths of a `Multipath` keep their delays $\tau_p$ and angles $\theta_p$ during a frame, unless they drift, while
    their amplitudes $\alpha_p$ fade. With the pulse $g$ and the array's response $a_n$, antenna $n$ has in block $l$

    $$
    h_n[l, w] = c \sum_p \sqrt{P_p} \, \alpha_p[l] \, a_n(\theta_p) \, g(w - \mathrm{lead} - \tau_p).
    $$

    The users fade independently, and $c$ gives each a mean energy of 1 over all antennas together. `FixedTaps` are the
    same in all blocks, and `MeasuredTaps` are played back in order. Neither takes a fading, an array or a drift.

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), equation (3.3).

    Args:
        profile: A `Multipath`, `FixedTaps`, or a name or file as in `channel_profile`.
        blocks: The number of blocks in a frame. With None, the taps have no such axis.
        fading: How the amplitudes change. By default each block draws new Rayleigh amplitudes, to which the profile's
            `rice` adds any line-of-sight components.
        array: A `LinearArray`, `SteeringVectors` or another function of the paths' angles. A number gives that many
            antennas with independent fading, which is the i.i.d. MIMO channel, with a user for each input.
        users: The number of users. More than one needs an `array`.
        drift: How fast the angles and delays change, a `Drift`.

    Outputs:
        taps: The channel, (frames, [blocks,] W), or (frames, [blocks,] antennas, users, W) with an array.

    Examples:
        >>> from turbograph import blocks as tb
        >>> taps = tb.ChannelTaps("c1", blocks=20)(seed=0, frames=100)
        >>> taps.shape, round(float((abs(taps) ** 2).sum(axis=-1).mean()), 1)
        ((100, 20, 16), 1.0)
        >>> tb.ChannelTaps("c1", array=4, users=2)(seed=0).shape
        (4, 2, 16)
    """

    profile: str | Multipath | FixedTaps
    blocks: int | None = None
    fading: Fading = Fading()
    array: Steering | int | None = None
    users: int = 1
    drift: Drift = Drift()

    def check(self) -> None:
        for given, kind in [(self.fading, Fading), (self.drift, Drift)]:
            if not isinstance(given, kind):
                raise tg.InputError(f"{kind.__name__.lower()} must be a {kind.__name__}, got {type(given).__name__}")
        if self.blocks is not None:
            require_count("blocks", self.blocks, limit=MAX_BLOCKS)
        if require_count("users", self.users, limit=MAX_USERS) > 1 and self.array is None:
            raise tg.InputError("several users need an array, if only array=1")
        profile = channel_profile(self.profile)
        object.__setattr__(self, "profile", profile)  # A file is read once.
        if isinstance(profile, FixedTaps):
            if (self.fading, self.array, self.drift) != (Fading(), None, Drift()):
                raise tg.InputError("fixed taps do not fade: Doppler, Rice, drift and arrays need a Multipath")
            return
        if profile.rice and self.fading.rice:
            raise tg.InputError("the profile has K-factors of its own: leave out the fading's rice")
        if self.array is not None:
            size = self._antennas(profile) * self.users * (self.blocks or 1) * profile.span
            require_count("the number of taps in a frame", size, limit=MAX_FRAME_TAPS)
        reach = self.drift.delay * ((self.blocks or 1) - 1)
        room = min(profile.lead + min(profile.delays), profile.span - 1 - profile.lead - max(profile.delays))
        if reach > room:
            raise tg.InputError(f"delays drift by up to {reach:g} in a frame, but leave the taps after {room:g}")

    def _antennas(self, profile: Multipath) -> int:
        if isinstance(self.array, numbers.Integral):
            return require_count("array", self.array, limit=MAX_ANTENNAS)
        array = require_array(self.array)
        if profile.angles is None and not isinstance(profile, Clustered):
            raise tg.InputError(
                "an array needs the paths' angles: give the Multipath some, or use Clustered. For antennas that fade "
                "independently, give their number"
            )
        return steering_vectors(array, np.array(profile.angles or [0.0])).shape[-1]

    def compute(self, rng: tg.Random) -> tg.Taps:
        blocks, profile = () if self.blocks is None else (self.blocks,), channel_profile(self.profile)
        if isinstance(profile, MeasuredTaps):
            return profile._played(blocks, rng)
        if isinstance(profile, Multipath) and (self.array is not None or self.drift != Drift()):
            draws = (rng.branch(f"user {user}") for user in range(self.users))
            taps = np.stack([self._user_taps(profile, own) for own in draws], axis=-2)
            return taps.reshape(rng.shape + blocks + taps.shape[-1 if self.array is None else -3 :])
        shape = (*blocks, self._modes.shape[1])
        if isinstance(profile, FixedTaps):
            amplitudes = np.ones(rng.shape + shape, np.complex64)
        else:
            amplitudes = self.fading._amplitudes(self.blocks or 1, shape[-1], rng, profile.rice)
            amplitudes = amplitudes.reshape(rng.shape + shape)
        return np.einsum("...p,wp->...w", amplitudes, self._modes)  # BLAS would round by the batch's size.

    def _true_signatures(self) -> tuple[Array, Array]:
        """A (antennas, paths) and G (W, paths), without drift. A user's taps are A diag(amplitudes) G^T."""
        profile = channel_profile(self.profile)
        if not callable(self.array) or type(profile) is not Multipath or self.drift != Drift():
            raise tg.InputError(
                "the true subspaces are those of an array and a Multipath with fixed angles, not drifting"
            )
        spatial, temporal = self._signatures(profile, np.array(profile.angles), np.array(profile.delays))
        return spatial.T, temporal.T

    def _signatures(self, profile: Multipath, angles: Array, delays: Array) -> tuple[Array, Array]:
        """(..., paths, antennas) and (..., paths, W), scaled to a mean energy of 1."""
        spatial = (
            steering_vectors(self.array, angles) if callable(self.array) else np.ones((*angles.shape, self.array or 1))
        )
        temporal = profile.pulse(np.arange(profile.span) - profile.lead - delays[..., None])
        temporal = temporal * np.sqrt(profile.powers)[:, None]
        energy = np.square(np.linalg.norm(spatial, axis=-1) * np.linalg.norm(temporal, axis=-1)).sum(axis=-1)
        return spatial / np.sqrt(energy)[..., None, None], temporal

    def _user_taps(self, profile: Multipath, rng: tg.Random) -> Array:
        """(frames, blocks, antennas, W)"""
        blocks, paths = self.blocks or 1, len(profile.delays)

        def geometry(generator: np.random.Generator) -> Array:
            angles = profile._draw_angles(generator) if isinstance(profile, Clustered) else profile.angles
            return np.array([np.zeros(paths) if angles is None else angles, *generator.uniform(-1, 1, (2, paths))])

        drawn = rng.branch("paths").draw(geometry)
        angles, turning, receding = np.moveaxis(drawn, -2, 0)[..., None, :]
        time = np.arange(1 if self.drift == Drift() else blocks)[:, None]
        spatial, temporal = self._signatures(
            profile, angles + time * self.drift.angle * turning, profile.delays + time * self.drift.delay * receding
        )
        fades = 1 if callable(self.array) else spatial.shape[-1]  # For each path.
        amplitudes = [
            self.fading._amplitudes(blocks, paths, rng.branch(f"antenna {n}") if n else rng, profile.rice)
            for n in range(fades)
        ]
        faded = spatial.astype(np.complex64) * np.stack(amplitudes, axis=-1)
        return faded.swapaxes(-1, -2) @ temporal.astype(np.complex64)

    @functools.cached_property
    def _modes(self) -> Array:
        return channel_profile(self.profile).modes.astype(np.complex64)
