"""Buzzi's equations in dense float64 algebra, for one frame.

Samples are (branches, time), taps (branches, streams, N + 1) and chips (streams, n N). The paper's Kronecker
products with I_M and I_Nr only repeat one problem for each branch, so they are left out.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def regressors(sent, span):
    """The F_p of (18), one below the other."""
    padded = np.pad(np.real_if_close(sent.astype(complex)), [(0, 0), (span - 1, 0)])
    return np.hstack(list(sliding_window_view(padded, span, axis=1)[..., ::-1]))


def least_squares(samples, sent, span):
    """(21) and (39)."""
    matrix = regressors(sent, span)
    taps = np.linalg.solve(matrix.conj().T @ matrix, matrix.conj().T @ samples[:, : len(matrix)].T)
    return taps.T.reshape(len(samples), len(sent), span)


def gradient(samples, sent, span, factor, mu):
    """(22)."""
    matrix = regressors(sent, span)
    taps = np.zeros((matrix.shape[1], len(samples)))
    for n in range(1, -(-len(matrix) // factor) + 1):
        seen, heard = matrix[: n * factor], samples[:, : n * factor].T
        taps = (np.eye(len(taps)) - mu / n * seen.conj().T @ seen) @ taps + mu / n * seen.conj().T @ heard
    return taps.T.reshape(len(samples), len(sent), span)


def signatures(taps, chips, factor):
    """C g of (9) and (11): (n, 2 N, branches, streams)."""
    codes = np.pad(chips.reshape(len(chips), -1, factor), [(0, 0), (0, 0), (factor, factor)])
    shifted = sliding_window_view(codes, factor + 1, axis=2)[..., ::-1]
    return (shifted @ taps.astype(complex).transpose(1, 2, 0)[:, None]).transpose(1, 2, 3, 0)


def windows(samples, taps, chips, factor):
    """H(p) and r_2(p) of (27), in the order (time, branch). The middle third of the columns is interval p's."""
    own = signatures(taps, chips, factor)
    n, _, branches, streams = own.shape
    matrix = np.zeros((n, 2 * factor, branches, 3, streams), complex)
    matrix[1:, :factor, :, 0], matrix[:, :, :, 1], matrix[:-1, factor:, :, 2] = own[:-1, factor:], own, own[1:, :factor]
    heard = sliding_window_view(samples.T.astype(complex).ravel(), 2 * factor * branches)[:: factor * branches]
    return matrix.reshape(n, -1, 3 * streams), heard[..., None]


def covariance(matrix, noise_var):
    return matrix @ matrix.conj().mT + noise_var * np.eye(matrix.shape[-2])


def middle(matrix):
    return np.split(matrix, 3, axis=-1)[1]


def mmse(matrix, heard, noise_var):
    """The statistics of (28), (streams, n)."""
    return (middle(matrix).conj().mT @ np.linalg.solve(covariance(matrix, noise_var), heard))[..., 0].T


def gauss_seidel_solve(system, side, sweeps):
    solution = np.zeros_like(side)
    for _ in range(sweeps):
        solution = np.linalg.solve(np.tril(system), side - np.triu(system, 1) @ solution)
    return solution


def gauss_seidel(matrix, heard, noise_var, sweeps, branches, oversampling):
    """(31) and (32), with the samples of one antenna after another."""
    time, branch = np.divmod(np.arange(matrix.shape[1]), branches)
    order = np.lexsort([branch, time, branch // oversampling])
    matrix, heard = matrix[:, order], heard[:, order]
    return (middle(matrix).conj().mT @ gauss_seidel_solve(covariance(matrix, noise_var), heard, sweeps))[..., 0].T


def serial(matrix, heard, noise_var, sweeps):
    adjoint = matrix.conj().mT
    return middle(gauss_seidel_solve(covariance(adjoint, noise_var), adjoint @ heard, sweeps)[..., 0]).T


def blast(matrix, heard, noise_var, antennas, points):
    """(35), the whitening, and V-BLAST with pseudo-inverses. Returns each symbol's estimate and its variance."""
    wanted = middle(matrix)
    estimates, variances = np.zeros((2, wanted.shape[2], len(matrix)), complex)
    for p, user in np.ndindex(len(matrix), wanted.shape[2] // antennas):
        left = list(range(user * antennas, (user + 1) * antennas))
        own = wanted[p][:, left]
        filters = np.linalg.solve(covariance(matrix[p], noise_var), own)
        filters = filters @ np.linalg.inv(own.conj().T @ filters)
        values, vectors = np.linalg.eigh(filters.conj().T @ filters)
        channel = (vectors / np.sqrt(values)).conj().T
        white = channel @ filters.conj().T @ heard[p, :, 0]
        while left:
            nulling = np.linalg.pinv(channel)
            best = np.linalg.norm(nulling, axis=1).argmin()
            estimate, stream = nulling[best] @ white, left.pop(best)
            estimates[stream, p], variances[stream, p] = estimate, noise_var * np.linalg.norm(nulling[best]) ** 2
            white = white - channel[:, best] * points[np.abs(points - estimate).argmin()]
            channel = np.delete(channel, best, axis=1)
    return estimates, variances.real


def responses(taps, chips, factor, sent):
    """(time, branches, cases): the samples for each case of `sent` (cases, streams, n)."""
    own = signatures(taps, chips, factor)
    heard = np.zeros(((len(own) + 1) * factor, own.shape[2], len(sent)), complex)
    for p, signature in enumerate(own):
        heard[p * factor : (p + 2) * factor] += signature @ sent[:, :, p].T
    return heard


def alamouti(symbols):
    sent = np.zeros((2 * len(symbols), symbols.shape[1]), complex)
    for user, p in np.ndindex(len(symbols), symbols.shape[1] // 2):
        a, b = symbols[user, 2 * p : 2 * p + 2]
        sent[2 * user : 2 * user + 2, 2 * p : 2 * p + 2] = [[a, -np.conj(b)], [b, np.conj(a)]]
    return sent


def extrinsic(matrix, heard, noise_var, mean, variance, unknown):
    """One unknown's unbiased MMSE estimate without its own prior, and the variance of that."""
    own, others = matrix[:, unknown], np.delete(matrix * np.sqrt(variance), unknown, axis=1)
    weights = np.linalg.solve(covariance(others, noise_var), own)
    gain = np.vdot(weights, own).real
    return mean[unknown] + np.vdot(weights, heard - matrix @ mean) / gain, 1 / gain


def multipass(samples, pilots, chips, factor, noise_var, passes):
    """The receiver of Fig. 2 with (21), (28) and (39). Returns the last statistics and taps."""
    sent, start = pilots, pilots.shape[1]
    for _ in range(passes):
        taps = least_squares(samples, sent, factor + 1)
        data = samples[:, start:].astype(complex)
        echo = regressors(np.pad(pilots, [(0, 0), (0, factor)]), factor + 1)[start:]
        data[:, :factor] -= taps.reshape(len(taps), -1) @ echo.T
        statistics = mmse(*windows(data, taps, chips, factor), noise_var).real
        sent = np.hstack([pilots, np.repeat(np.sign(statistics), factor, axis=1) * chips])
    return statistics, taps
