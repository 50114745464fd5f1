"""How convolutional decoding scales with the trellis and the frame, beside BCJR in plain numpy.

`turbograph bench` has the turbo and LDPC decoders, windows and latencies.

python -m benchmarks.decoders
"""

import functools
import tracemalloc

import numpy as np

from benchmarks.timing import best_seconds
from turbograph import blocks as tb
from turbograph.blocks.coding.trellis import edge_bits
from turbograph.cli.bench import cpu_name
from turbograph.cli.bench_cases import noisy_llrs

PRECISIONS = ("float32", "int16")


def numpy_bcjr(code, llr):
    """Exact MAP on scaled probabilities, with all frames in each array operation."""
    (info_of, word_of), edges = edge_bits(code._trellis), np.arange(2 * code.states)
    gamma = np.exp(-llr.reshape(len(llr), -1, word_of.shape[1]) @ word_of.T.astype("f")).swapaxes(0, 1)
    alphas = [np.eye(1, code.states, dtype="f").repeat(len(llr), axis=0)]
    for branches in gamma:
        arriving = np.tile(alphas[-1], 2) * branches
        alphas.append((arriving[:, 0::2] + arriving[:, 1::2]) / arriving.sum(axis=1, keepdims=True))
    beta, sums, sides = alphas[0], [], np.stack([1 - info_of, info_of], axis=1).astype("f")
    for branches, alpha in zip(gamma[::-1], alphas[-2::-1], strict=True):
        ahead = branches * beta[:, edges >> 1]
        sums.append(np.tile(alpha, 2) * ahead @ sides)
        beta = (ahead[:, : code.states] + ahead[:, code.states :]) / ahead.sum(axis=1, keepdims=True)
    zero, one = np.array(sums[: code.tail - 1 : -1]).T
    return np.log(zero / one)


def rates(jobs, llr, bits, rounds=15):
    seconds = best_seconds(*(functools.partial(job, llr) for job in jobs), rounds=rounds)
    return [len(llr) * bits / 1e6 / time for time in seconds]


def convolutional():
    columns = ["states", "bits", "frames", "log-MAP", "+ code", "max-log", "int16", "Viterbi", "int16", "numpy"]
    print("".join(f"{column:>8}" for column in columns))
    for generators, bits, frames in [
        ([0o7, 0o5], 10_000, 64),
        ([0o13, 0o15], 1024, 512),
        ([0o133, 0o171], 10_000, 32),
        ([0o561, 0o753], 1024, 64),
    ]:
        code = tb.ConvCode(generators)
        llr = noisy_llrs(tb.ConvEncoder(code), bits, frames, ebn0_db=2.0)
        exact, plain = tb.BCJRDecoder(code, extrinsic=False), functools.partial(numpy_bcjr, code)
        np.testing.assert_allclose(exact(llr[:2]).info.clip(-25, 25), plain(llr[:2]).clip(-25, 25), atol=1e-3)
        ours = [exact, tb.BCJRDecoder(code)]
        ours += [tb.BCJRDecoder(code, "max-log", extrinsic=False, precision=precision) for precision in PRECISIONS]
        ours += [tb.ViterbiDecoder(code, precision=precision) for precision in PRECISIONS]
        figures = rates(ours, llr, bits) + rates([plain], llr, bits, rounds=2)
        print(f"{code.states:8}{bits:8}{frames:8}" + "".join(f"{figure:8.4g}" for figure in figures))


def long_frame():
    code = tb.ConvCode([0o171, 0o133])
    print("\nOne frame, 64 states, exact, with code-bit LLRs")
    for bits in (100_000, 1_000_000):
        llr, decode = noisy_llrs(tb.ConvEncoder(code), bits, 1, 2.0), tb.BCJRDecoder(code)
        (rate,) = rates([decode], llr, bits, rounds=2)
        tracemalloc.start()
        decode(llr)
        print(f"{bits:8} bits{rate:6.2f}, in {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


if __name__ == "__main__":
    print(f"{cpu_name()}, one core, information Mbit/s\n")
    convolutional()
    long_frame()
