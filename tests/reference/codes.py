"""Convolutional codes by their definition: a shift register, sums over all code words, and float64 BCJR."""

import itertools

import numpy as np
from scipy.special import logsumexp


def _taps(polynomial, length):
    return np.array([int(digit) for digit in f"{polynomial:0{length}b}"])


def _shift(code, register, bit):
    """The outputs and the next register. A bit of None is a tail step."""
    feedback = _taps(code.feedback, code.constraint_length)[1:] @ register % 2 if code.feedback else 0
    window = np.array([0 if bit is None else (bit + feedback) % 2, *register])
    return [(_taps(abs(g), code.constraint_length) @ window + (g < 0)) % 2 for g in code.generators], tuple(window[:-1])


def sent_mask(code, steps):
    pattern = np.array(code.puncture or [[1]] * len(code.generators), bool)
    return np.array([pattern[:, t % pattern.shape[1]] for t in range(steps)]).ravel()


def encode(code, bits):
    inputs = [*bits, *[None] * (code.memory if code.termination == "zero" else 0)]
    for start in itertools.product([0, 1], repeat=code.memory):
        register, word = start, []
        for bit in inputs:
            outputs, register = _shift(code, register, bit)
            word += outputs
        if code.termination != "tail-biting" or register == start:
            return np.array(word)[sent_mask(code, len(inputs))]
    raise ValueError("no state closes the circle")


def code_book(code, count):
    messages = np.array(list(itertools.product([0, 1], repeat=count)))
    return messages, messages @ np.array([encode(code, unit) for unit in np.eye(count, dtype=int)]) % 2


def _penalties(llr, bits):
    return np.minimum(0, np.where(bits, -llr, llr))


def by_enumeration(code, count, llr, prior=None, algorithm="log-map"):
    """Info, extrinsic and info_extrinsic of one frame, each summed over all code words without its own input."""
    total = logsumexp if algorithm == "log-map" else np.max
    bits = np.hstack(code_book(code, count))
    given = np.concatenate([np.zeros(count) if prior is None else prior, llr]).astype(float)
    terms = _penalties(given, bits)
    extrinsic = np.empty(len(given))
    for j in range(len(given)):
        metric = np.delete(terms, j, axis=1).sum(axis=1)
        zero, one = (total(np.append(metric[bits[:, j] == value], -np.inf)) for value in (0, 1))
        extrinsic[j] = zero - one
    return extrinsic[:count] + given[:count], extrinsic[count:], extrinsic[:count]


def bcjr(code, llr, prior=None, algorithm="log-map"):
    """Info and extrinsic of frames (frames, n) of finite LLRs. Tail-biting sums over all start states."""
    plus = np.logaddexp if algorithm == "log-map" else np.maximum
    registers = list(itertools.product([0, 1], repeat=code.memory))
    moves = [_shift(code, register, bit) for register in registers for bit in (0, 1)]
    words, after = np.array([word for word, _ in moves]), np.array([registers.index(r) for _, r in moves])
    before, inputs = np.divmod(np.arange(len(moves)), 2)
    count, frames = code.info_bits(llr.shape[1]), len(llr)
    steps, sent = count + code.tail, sent_mask(code, count + code.tail)
    whole, priors = np.zeros((frames, len(sent))), np.zeros((frames, steps))
    whole[:, sent], priors[:, :count] = llr, 0 if prior is None else prior
    gamma = -(whole.reshape(frames, steps, -1) @ words.T + priors[..., None] * inputs).transpose(1, 0, 2)[:, :, None]

    certain = np.where(np.eye(len(registers)), 0, -np.inf)
    start = certain if code.termination == "tail-biting" else certain[:1]
    alphas = [np.broadcast_to(start, (frames, *start.shape))]
    entering = np.argsort(after).reshape(-1, 2)
    for t in range(steps):
        alphas.append(plus.reduce((alphas[t][..., before] + gamma[t])[..., entering], axis=-1))
    beta = np.zeros_like(alphas[0]) if code.termination == "truncated" else alphas[0]
    posterior = np.empty((frames, steps, 1 + words.shape[1]))
    for t in reversed(range(steps)):
        ahead = gamma[t] + beta[..., after]
        edges = plus.reduce(alphas[t][..., before] + ahead, axis=1)
        for j, bit in enumerate([inputs, *words.T]):
            posterior[:, t, j] = plus.reduce(edges[:, bit == 0], axis=1) - plus.reduce(edges[:, bit == 1], axis=1)
        beta = plus(ahead[..., 0::2], ahead[..., 1::2])
    return posterior[:, :count, 0], posterior[..., 1:].reshape(frames, -1)[:, sent] - llr


class FixedPoint:
    """Max-log on whole numbers as the manual defines it, in int64, where nothing can overflow."""

    def __init__(self, code, step=0.125):
        self.code, self.step, self.n = code, np.float32(step), len(code.generators)
        self.limit = 32765 // (4 * code.memory + 17) // (self.n + 2)
        registers = sorted(itertools.product([0, 1], repeat=code.memory))
        number = {register: i for i, register in enumerate(registers)}
        moves = [_shift(code, register, bit) for register in registers for bit in (0, 1)]
        self.after, self.before = np.array([number[r] for _, r in moves]), np.arange(len(moves)) // 2
        self.bits = np.array([[edge % 2, *word] for edge, (word, _) in enumerate(moves)])

    def quantized(self, llr, limit):
        scaled = np.clip(np.float32(llr), -1e30, 1e30) * np.float32(1 / float(self.step))
        return np.clip(np.rint(scaled), -limit, limit).astype(int)

    def _posteriors(self, given, starts_known, ends_known):
        """Of the information bit and the code bits, (frames, steps, 1 + n), from LLRs of that shape."""
        states, gamma = self.code.states, -(given @ self.bits.T).swapaxes(0, 1)[:, :, None]
        known = (np.eye(states, dtype=int) - 1) * (self.code.memory * (self.n + 2) * self.limit + 1)
        known = np.tile(known if self.code.termination == "tail-biting" else known[:1], (len(given), 1, 1))
        alphas, beta, posterior = [known * starts_known], known * ends_known, np.empty_like(given)
        for branches in gamma:
            alphas.append((alphas[-1][..., self.before] + branches)[..., np.argsort(self.after).reshape(-1, 2)].max(-1))
        for t in reversed(range(len(gamma))):
            ahead = gamma[t] + beta[..., self.after]
            edges = (alphas[t][..., self.before] + ahead).max(axis=1)
            for j, bit in enumerate(self.bits.T):
                posterior[:, t, j] = edges[:, bit == 0].max(axis=1) - edges[:, bit == 1].max(axis=1)
            beta = np.maximum(ahead[..., 0::2], ahead[..., 1::2])
        return posterior

    def bcjr(self, llr, prior=None, windows=1, overlap=0):
        """Info and extrinsic, in steps. Tail-biting sums over all start states."""
        code, count = self.code, self.code.info_bits(llr.shape[1])
        steps, sent = count + code.tail, sent_mask(code, count + code.tail)
        given, whole = np.zeros((len(llr), steps, 1 + self.n), int), np.zeros((len(llr), len(sent)), int)
        whole[:, sent] = self.quantized(llr, self.limit)
        given[..., 1:] = whole.reshape(len(llr), steps, -1)
        given[:, :count, 0] = 0 if prior is None else self.quantized(prior, 2 * self.limit)
        posterior, length = np.empty_like(given), -(-count // windows)
        for window in reversed(range(windows)):
            start, is_last = window * count // windows, window == windows - 1
            first, stop = start - overlap * (window > 0), steps if is_last else start + length
            starts_known = window == 0 and code.termination != "open"
            ends_known = is_last and code.termination in ("zero", "tail-biting")
            found = self._posteriors(given[:, first : stop + overlap], starts_known, ends_known)
            posterior[:, start:stop] = found[:, start - first : stop - first]
        return posterior[:, :count, 0], (posterior - given)[..., 1:].reshape(len(llr), -1)[:, sent]

    @staticmethod
    def scaled(steps, scale):
        """To the nearest whole number, with halves away from zero."""
        return (np.sign(steps) * np.floor(np.abs(steps) * scale + 0.5)).astype(int)

    def turbo(self, words, order, iterations, **windows):
        """The last a-posteriori LLRs in steps, from the LLRs of both constituent words, which are systematic."""
        prior = np.zeros((len(words[0]), len(order)), int)
        for _ in range(iterations):
            for word, onward in zip(words, [order, np.argsort(order)], strict=True):
                info, _ = self.bcjr(word, prior * self.step, **windows)
                own = self.quantized(word[:, : self.n * len(order) : self.n], self.limit)
                prior = self.scaled(info - prior - own, 0.75).clip(-2 * self.limit, 2 * self.limit)[:, onward]
        return info[:, onward]
