"""Closed forms of the estimators' mean squared errors.

They are from Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels" (Table I),
and from Nicoli and Spagnolini, "Subspace methods for space-time processing".
"""

import dataclasses
from typing import Literal, get_args

import numpy as np

from turbograph.blocks.algebra.whitening import adjoint, noise_root
from turbograph.blocks.channels.catalogue import channel_profile
from turbograph.blocks.channels.fading import ChannelTaps
from turbograph.blocks.channels.profiles import FixedTaps, Multipath
from turbograph.blocks.estimation.estimators import training_gram
from turbograph.blocks.estimation.space_time import Method
from turbograph.blocks.estimation.subspace import leading_projector, stream_metrics
from turbograph.blocks.framing.burst import BurstFormat
from turbograph.convergence.information import j_inverse
from turbograph.engine.arguments import checked
from turbograph.engine.messages import VALUES, Array
from turbograph.engine.ports import Port
from turbograph.errors import require_choice, require_number

Estimator = Literal["training", "sb-ls", "sb-m", "sb-c", "sb-ml", "mb-ml"]
FADING_DRAWS = 1000


def symbol_var_at(information: float) -> float:
    """The mean variance of BPSK or QPSK symbols under Gaussian priors: E[1 - tanh(L / 2)^2], by quadrature."""
    if information == 1:
        return 0.0
    sigma, (nodes, weights) = j_inverse(information), np.polynomial.hermite_e.hermegauss(150)
    return float(np.average(1 - np.tanh(sigma**2 / 4 + sigma * nodes / 2) ** 2, weights=weights))


@checked
def predicted_mse(
    estimator: Estimator,
    burst: BurstFormat,
    profile: str | Multipath | FixedTaps,
    noise_var: float,
    symbol_var: float = 1.0,
) -> float:
    r"""Computes the normalized MSE of a single-antenna channel estimator in closed form.

    The forms hold for any training sequence, with the Gram matrix $R_t$, and for $N_d$ data samples that are so many
    that their Gram matrix is a multiple of $I$. For example, "sb-ml" has

    $$
    E \|\hat h - h\|^2 = N_0 \, \mathrm{tr} (R_t + \gamma N_d (1 - \bar v) I)^{-1}, \quad
    \gamma = 1 / (1 + \bar v E \|h\|^2 / N_0).
    $$

    "mb-ml" assumes the true projector. "sb-c" assumes the true product of the soft and the true symbols, which no
    receiver has. "sb-m" inverts $R_t + N_d I$, where the paper's table misprints the soft symbols' Gram matrix.

    Source: Ferrara, Nicoli and Spagnolini, "Soft-iterative estimation of structured channels: performance analysis and
    comparison" (about 2005), Table I.

    Args:
        estimator: "training", "sb-ls", "sb-m", "sb-c", "sb-ml" or "mb-ml".
        burst: The format of the bursts.
        profile: The channel profile, or its name.
        noise_var: The noise variance $N_0$.
        symbol_var: The data symbols' mean variance $\bar v$, from 0 (known) to 1 (unknown).

    Returns:
        The ratio $E \|\hat h - h\|^2 / E \|h\|^2$.

    Examples:
        >>> from turbograph import blocks as tb
        >>> burst, flat = tb.BurstFormat(tb.zadoff_chu(31), data=69, guard=0), tb.FixedTaps([1.0])
        >>> [round(tb.predicted_mse("sb-ml", burst, flat, 0.1, symbol_var), 4) for symbol_var in (1.0, 0.0)]
        [0.0032, 0.001]
    """
    require_choice("estimator", estimator, get_args(Estimator))
    channel = channel_profile(profile)
    noise_var = require_number("noise_var", noise_var, least=1e-30)
    symbol_var = 1.0 if estimator == "training" else require_number("symbol_var", symbol_var, 0, 1)
    training, eye = (
        training_gram([run.values for run in burst._training_runs(channel.span)], channel.span),
        np.eye(channel.span),
    )
    count = burst._data_samples(channel.span)
    effective, weight = count * (1 - symbol_var), 1 / (1 + symbol_var * channel.energy / noise_var)

    if estimator in ("sb-ls", "sb-m"):
        solved_for = count if estimator == "sb-m" else effective
        inverse = np.linalg.inv(training + solved_for * eye)
        bias = (solved_for - effective) ** 2 * channel.covariance
        error = inverse @ (noise_var * (training + effective / weight * eye) + bias) @ inverse
    elif estimator == "mb-ml":
        root = np.linalg.cholesky(training + weight * effective * eye).conj().T
        inverse = np.linalg.inv(root)
        projector = leading_projector(root @ channel.covariance @ root.conj().T, channel.rank)
        error = noise_var * inverse @ projector @ inverse.conj().T
    else:
        error = noise_var * np.linalg.inv(training + (effective if estimator == "sb-c" else weight * effective) * eye)
    return float(np.trace(error).real / channel.energy)


@checked
def predicted_array_mse(
    estimator: Method, burst: BurstFormat, channel: ChannelTaps, noise_cov: Array, symbol_var: float = 1.0
) -> float:
    r"""Computes the normalized MSE of a `SpaceTimeEstimator` in closed form.

    The full-rank estimate's error has a spatial covariance $Q$ and a temporal one $C^{-1}$. Let $\Phi$ be the power
    that remains of such an error once it is whitened, projected onto a subspace and coloured again; without a
    projection it is the trace. Then all methods but "sb" have

    $$
    E \|\hat H - H\|^2 = \Phi_S(Q) \, \Phi_T(C^{-1}).
    $$

    The forms hold for long training and data, independent data chips, the true ranks and, for the MB methods, the true
    subspaces. That of "sb" depends on the fading, and is averaged over 1000 fixed draws of it. The soft symbols' error
    adds noise to $Q$ with the covariance of the unweighted channel, which the tables misprint as the weighted one.

    Source: Nicoli and Spagnolini, "Subspace methods for space-time processing" (2005), Tables 3.1 and 3.2.

    Args:
        estimator: "fr", "sb", "mb-s", "mb-t" or "mb-st".
        burst: The format of the bursts, with a row of training for each user.
        channel: The channel, with its antenna array. Each user has a mean energy of 1.
        noise_cov: The noise covariance, (branches, branches).
        symbol_var: The data chips' mean variance, from 0 (known) to 1 (training only).

    Returns:
        The ratio $E \|\hat H - H\|^2 / E \|H\|^2$, averaged over the users.

    Examples:
        >>> import numpy as np
        >>> from turbograph import blocks as tb
        >>> burst = tb.BurstFormat(tb.midambles(32, 1, 8), 64, 8, midamble=True)
        >>> channel = tb.ChannelTaps(tb.Multipath([0], [1], span=8, angles=[30]), array=tb.LinearArray(4))
        >>> [round(tb.predicted_array_mse(method, burst, channel, np.eye(4)), 3) for method in ("fr", "mb-st")]
        [0.975, 0.03]
    """
    require_choice("estimator", estimator, get_args(Method))
    symbol_var = require_number("symbol_var", symbol_var, 0, 1)
    spatial, temporal = channel._true_signatures()
    (branches, _), span, users = spatial.shape, len(temporal), burst.streams or 1
    noise_root(noise_cov := Port("noise_cov", (VALUES,)).admit(noise_cov), branches)
    runs = [run.values for run in burst._training_runs(span)]
    gram = training_gram(runs, span)
    effective = burst._data_samples(span) * (1 - symbol_var)
    share = effective / (effective + sum(run.shape[-1] - span + 1 for run in runs))
    missed = (spatial * np.square(np.abs(temporal)).sum(axis=0)) @ adjoint(spatial)
    across = noise_cov + share * symbol_var * users * missed
    along = np.linalg.inv(stream_metrics(gram + effective * np.eye(len(gram)), span))

    if estimator == "sb":
        draws = dataclasses.replace(channel, blocks=FADING_DRAWS, users=1)(seed=0)[:, :, 0].astype(complex)
        rank = min(np.linalg.matrix_rank(spatial), np.linalg.matrix_rank(temporal))
        in_space, in_time = _kept(across, draws, rank), _kept(along[:, None], draws.swapaxes(1, 2), rank)
        return float(np.mean(_kept(along)[:, None] * in_space + in_time * (_kept(across) - in_space)))
    in_space = _kept(across, spatial if estimator in ("mb-s", "mb-st") else None)
    return float(np.mean(in_space * _kept(along, temporal if estimator in ("mb-t", "mb-st") else None)))


def _kept(covariance: Array, signatures: Array | None = None, rank: int | None = None) -> Array:
    """The tables' Phi: the power that is left of an error once it is whitened, projected and coloured again."""
    if signatures is not None:
        root = np.linalg.cholesky(covariance)
        white = np.linalg.solve(root, signatures)
        projector = leading_projector(white @ adjoint(white), rank or int(np.linalg.matrix_rank(signatures)))
        covariance = root @ projector @ adjoint(root)
    return np.trace(covariance, axis1=-2, axis2=-1).real
