"""Shrinks the eigenvalues of a sample covariance, where a subspace method would need a rank to cut them at.

The model is a few strong directions in white noise of variance 1, so whiten first. With the ratio
b = size / snapshots, noise alone spreads the sample eigenvalues up to (1 + sqrt b)^2. A direction of
power p > sqrt b shows above that, at (p + 1)(p + b) / p, and its sample eigenvector misses the true one
by a known angle. Undoing both gives the least squared error that scaling the eigenvectors can: the rule
of Gavish and Donoho for singular values.
"""

from typing import NamedTuple

import numpy as np

from turbograph.engine.messages import Array


class Spikes(NamedTuple):
    """What stands behind each sample eigenvalue. Both are zero for one that noise explains."""

    power: Array  # The signal's power, divided by the noise's.
    alignment: Array  # The squared cosine between the sample eigenvector and the true one.

    @staticmethod
    def of(eigenvalues: Array, snapshots: float | Array) -> "Spikes":
        """For all eigenvalues (..., size) of a mean of `snapshots` outer products, which may be fewer than size."""
        ratio = eigenvalues.shape[-1] / np.asarray(snapshots, float)[..., None]
        excess = eigenvalues - 1 - ratio
        stands_out = excess > 2 * np.sqrt(ratio)
        root = np.sqrt(np.where(stands_out, excess**2 - 4 * ratio, 0))
        power = np.where(stands_out, (excess + root) / 2, 0)
        return Spikes(power, root / (power + ratio))

    @property
    def gains(self) -> Array:
        """The factor for each eigenvector's share of a snapshot: Wiener's, times the alignment."""
        return self.alignment * self.power / (self.power + 1)
