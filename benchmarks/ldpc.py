"""LDPC decoding beside plain numpy, its growth with the edges, and what a long code costs to build.

python -m benchmarks.ldpc

The comparison with Sionna is in `benchmarks.peers`.
"""

import functools
import time
import tracemalloc

import numpy as np
from scipy import sparse

from benchmarks.timing import best_seconds
from turbograph.blocks import LDPCCode, LDPCDecoder, LDPCEncoder
from turbograph.cli.bench import cpu_name
from turbograph.cli.bench_cases import noisy_llrs
from turbograph.graphs.ldpc_code import ldpc_code

ITERATIONS = 10
CODES = ["nr-25344-1/3", "nr-1000-1/2", "802.11n-1944-1/2", "802.11n-648-5/6", "dvb-s2-16200-1/2"]
CODES += ["dvb-s2-64800-1/2", "ccsds-ar4ja-2048-1/2", "ccsds-ar4ja-32768-1/2", "ccsds-c2-8160-7/8"]


def fixed(code, **options):
    return LDPCDecoder(code, ITERATIONS, stop_early=False, exact=False, **options)


def batch(code, bits=300_000):
    return noisy_llrs(LDPCEncoder(code), code.k, 64 * (bits // (64 * code.n)) or 8, ebn0_db=1.0)


def unstructured(n):
    """Gallager's (3, 6) code."""
    rng, bits = np.random.default_rng(0), np.arange(n)
    return LDPCCode(sparse.vstack([sparse.csr_array((np.ones(n), (bits // 6, rng.permutation(n)))) for _ in range(3)]))


def numpy_decoder(code):
    """Flooding sum-product, with all edges and frames in each array operation."""
    matrix = code.parity_check
    rows, bits = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices
    adder = sparse.csr_array((np.ones(len(bits), np.float32), (bits, np.arange(len(bits)))))

    def decode(llr):
        channel = posterior = np.ascontiguousarray(llr.T)
        messages = 0
        for _ in range(ITERATIONS):
            means = np.tanh((posterior[bits] - messages) / 2)
            means[means == 0] = 1e-20
            others = np.multiply.reduceat(means, matrix.indptr[:-1])[rows] / means
            messages = 2 * np.arctanh(others.clip(-0.9999999, 0.9999999))
            posterior = channel + adder @ messages
        return posterior.T[:, : code.k]

    return decode


def throughput():
    print(f"\nMbit/s{'':18}{'layered':>9}{'one frame':>10}{'flooding':>9}{'min-sum':>9}", end="")
    print(f"{'int8':>9}{'one frame':>10}{'encoder':>9}")
    for name, code in [*((name, LDPCCode.named(name)) for name in CODES), ("(3, 6), n = 4002", unstructured(4002))]:
        llr = batch(code)
        bits = np.zeros((32 * -(-len(llr) // 32), code.k), np.int8)
        jobs = [(fixed(code), llr), (fixed(code), llr[:1]), (fixed(code, schedule="flooding"), llr)]
        int8 = fixed(code, algorithm="min-sum", precision="int8")
        jobs += [(fixed(code, algorithm="min-sum"), llr), (int8, llr), (int8, llr[:1]), (LDPCEncoder(code), bits)]
        jobs = [(block, [rows] * (8 if len(rows) == 1 else 1)) for block, rows in jobs]  # One short call runs cold.
        seconds = best_seconds(*(lambda job=job: list(map(*job)) for job in jobs))
        rates = [sum(map(len, calls)) * code.k / 1e6 / taken for (_, calls), taken in zip(jobs, seconds, strict=True)]
        print(f"{name:24}" + "{:9.1f}{:10.1f}{:9.1f}{:9.1f}{:9.1f}{:10.1f}{:9.0f}".format(*rates))


def beside_numpy():
    print(f"\n{'flooding sum-product':24}{'numpy':>8}{'ours':>8}{'ratio':>8}{'LLRs differ by':>16}")
    for name in ("802.11n-1944-1/2", "dvb-s2-16200-1/2"):
        code = LDPCCode.named(name)
        llr, ours, plain = batch(code), fixed(code, schedule="flooding"), numpy_decoder(code)
        difference = np.abs(plain(llr).clip(-8, 8) - ours(llr).info.clip(-8, 8)).max()
        if not difference < 0.05:
            print(f"{name:24}not timed: the LLRs differ by {difference:.2g}")
            continue
        seconds = best_seconds(functools.partial(plain, llr), functools.partial(ours, llr), rounds=3)
        slow, fast = (len(llr) * code.k / 1e6 / taken for taken in seconds)
        print(f"{name:24}{slow:8.2f}{fast:8.1f}{fast / slow:8.0f}{difference:16.0e}")


def growth():
    print(f"\n{'layered sum-product':24}{'edges':>9}{'ns for each edge and iteration':>32}")
    codes = [(f"5G, Z = {size}", LDPCCode.nr(22 * size, 66 * size, base_graph=1)) for size in (48, 96, 192, 384)]
    codes += [(name, LDPCCode.named(name)) for name in ("dvb-s2-16200-2/3", "dvb-s2-64800-2/3")]
    codes += [(f"(3, 6), n = {n}", unstructured(n)) for n in (1002, 4002, 16002)]
    batches = [batch(code) for _, code in codes]
    jobs = [functools.partial(fixed(code), llr) for (_, code), llr in zip(codes, batches, strict=True)]
    for (name, code), llr, seconds in zip(codes, batches, best_seconds(*jobs), strict=True):
        edges = code.parity_check.nnz
        print(f"{name:24}{edges:9}{1e9 * seconds / (ITERATIONS * len(llr) * edges):32.2f}")


def longest():
    """Of DVB-S2's codes, this one has the most edges."""
    name, start = "dvb-s2-64800-3/5", time.process_time()
    code = LDPCCode.named(name)
    LDPCDecoder(code, 1)(np.full(code.n, 2.0))
    seconds = time.process_time() - start
    tracemalloc.start()
    ldpc_code(2.2, code=name).run(32)
    print(f"\n{name} is built in {seconds:.2f} s, and a run allocates {tracemalloc.get_traced_memory()[1] >> 20} MiB")


if __name__ == "__main__":
    print(f"{cpu_name()}, one core, information bits through the public call, {ITERATIONS} full iterations")
    throughput()
    beside_numpy()
    growth()
    longest()
