"""A channel that plays back measured impulse responses."""

import functools
import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import turbograph as tg
from turbograph.blocks.channels.profiles import MAX_TAPS, FixedTaps
from turbograph.engine.messages import VALUES, Array, read_only
from turbograph.errors import blaming, require_count


@dataclass(frozen=True, init=False, eq=False, repr=False)
class MeasuredTaps(FixedTaps):
    """A channel profile that plays back measured impulse responses.

    The responses are scaled together to a mean energy of 1. In `ChannelTaps`, each frame starts at a random response,
    and its blocks take the following ones in order, so the time variation of the measurement is kept. The first
    response follows the last.

    Args:
        responses: Impulse responses with one tap per symbol, (responses, W). A vector is one response.

    Examples:
        >>> from turbograph import blocks as tb
        >>> measured = tb.MeasuredTaps([[2, 0], [0, 2]])
        >>> sorted(tb.ChannelTaps(measured, blocks=2)(seed=0).real.tolist())
        [[0.0, 1.0], [1.0, 0.0]]
    """

    responses: Array

    def __init__(self, responses: ArrayLike) -> None:
        with blaming("the array of responses"):
            given = VALUES.admit(responses)
        if given.ndim not in (1, 2):
            raise tg.InputError(f"impulse responses are shaped (taps,) or (responses, taps), got {given.shape}")
        rows = given.reshape(1, -1) if given.size in given.shape else given
        require_count("the number of taps (each row is one response)", rows.shape[1], limit=MAX_TAPS)
        parts = np.array(rows, complex, order="C").view(float)
        if not parts.any():
            raise tg.InputError("the impulse responses are all zero")
        scaled = (parts / np.abs(parts).max()).view(complex)
        scaled *= np.sqrt(len(scaled)) / np.linalg.norm(scaled)
        object.__setattr__(self, "responses", read_only(scaled))
        object.__setattr__(self, "taps", tuple(scaled[0].tolist()))

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.responses.astype(np.complex64).tobytes()).hexdigest()[:12]
        return f"<{len(self.responses)} measured responses of {self.span} taps, {digest}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MeasuredTaps) and np.array_equal(self.responses, other.responses)

    def __hash__(self) -> int:
        return hash(self.taps)

    @property
    def modes(self) -> Array:
        return self._modes

    @functools.cached_property
    def _modes(self) -> Array:
        """A root of the responses' mean h h', without the directions that only rounding to float32 has made."""
        _, strengths, directions = np.linalg.svd(self.responses, full_matrices=False)
        return (directions.T * strengths / np.sqrt(len(self.responses)))[:, strengths > 1e-6 * strengths[0]]

    def _played(self, blocks: tuple[int, ...], rng: tg.Random) -> Array:
        """The taps (frames, *blocks, W)."""
        count = len(self.responses)
        starts = rng.draw(lambda generator: generator.integers(count))
        return self.responses[np.add.outer(starts, np.arange(*blocks) if blocks else 0) % count].astype(np.complex64)
