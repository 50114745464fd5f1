"""The jobs that `turbograph bench` times, and how it times them."""

import bisect
import functools
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.blocks.coding.qpp import LTE_SIZES
from turbograph.engine.messages import Array

TURBO_ITERATIONS = 6
LDPC_ITERATIONS = 10
WINDOWS = 16
BLOCK_SYMBOLS = 500
ROUND_SECONDS = 0.03  # Far longer than it takes to start a thread.


class Case(NamedTuple):
    """A public call, its inputs with frames first, and the information bits in each frame.

    No two cases have the same name and algorithm: programs that read `bench.json` find a row by them.
    """

    name: str
    algorithm: str
    call: Callable[..., Any]
    inputs: tuple[Array, ...]
    bits: float


class Speed(NamedTuple):
    """The median throughput of the rounds, with the slowest and the fastest."""

    name: str
    algorithm: str
    precision: str
    bits: float
    frames: int
    mbit_per_s: float
    low: float
    high: float
    latency_ms: float
    compile_s: float


def noisy_llrs(encoder: tg.Block, bits: int, frames: int, ebn0_db: float) -> Array:
    """Of random code words, sent by BPSK through white noise."""
    words = encoder(tb.RandomBits(bits)(seed=1, frames=frames))
    noise_var = tb.noise_var_for(ebn0_db, bits / words.shape[-1])
    return tb.Demapper("bpsk")(tb.AWGN(noise_var)(tb.Mapper("bpsk")(words), seed=2), noise_var)


def _in_int16(case: Case) -> list[Case]:
    """The same decoder in fixed point, on whole frames and on windows."""
    name = "int16" if case.algorithm == "exact" else f"{case.algorithm}, int16"
    decoder: Any = case.call
    return [
        case._replace(algorithm=algorithm, call=replace(decoder, precision="int16", windows=windows))
        for algorithm, windows in [(name, 1), (f"{name}, {WINDOWS} windows", WINDOWS)]
    ]


def _is_possible(case: Case) -> bool:
    """A catastrophic code has no windows, but its other rows are still of use."""
    decoder: Any = case.call
    try:
        decoder._require_fit(case.inputs[0].shape[-1])
    except tg.InputError:
        return False
    return True


def decoder_cases(code: tb.ConvCode, bits: int, frames: int) -> list[Case]:
    llr = (noisy_llrs(tb.ConvEncoder(code), bits, frames, ebn0_db=3.0),)
    max_log = Case("BCJR", "max-log", tb.BCJRDecoder(code, "max-log", extrinsic=False), llr, bits)
    viterbi = Case("Viterbi", "exact", tb.ViterbiDecoder(code), llr, bits)
    return [
        Case("BCJR", "exact", tb.BCJRDecoder(code, extrinsic=False, exact=False), llr, bits),
        max_log,
        *filter(_is_possible, _in_int16(max_log)),
        Case("BCJR with code-bit LLRs", "exact", tb.BCJRDecoder(code, exact=False), llr, bits),
        viterbi,
        *filter(_is_possible, _in_int16(viterbi)),
    ]


def turbo_cases(bits: int, frames: int) -> list[Case]:
    """At the longest of LTE's sizes that is not above `bits`, or at its shortest."""
    code, bits = tb.TurboCode(), LTE_SIZES[max(bisect.bisect_right(LTE_SIZES, bits) - 1, 0)]
    llr, name = (noisy_llrs(tb.TurboEncoder(code), bits, frames, 1.0),), f"LTE turbo, {TURBO_ITERATIONS} iterations"
    exact = Case(name, "exact", tb.TurboDecoder(code, TURBO_ITERATIONS, exact=False), llr, bits)
    max_log = Case(name, "max-log", tb.TurboDecoder(code, TURBO_ITERATIONS, "max-log"), llr, bits)
    return [exact, max_log, *_in_int16(max_log)]


def ldpc_cases(code: tb.LDPCCode, frames: int) -> list[Case]:
    """The layered schedule without early stopping, so that the time does not depend on the SNR."""
    llr, name = (noisy_llrs(tb.LDPCEncoder(code), code.k, frames, 1.0),), f"LDPC, {LDPC_ITERATIONS} iterations"
    decoder = functools.partial(tb.LDPCDecoder, code, LDPC_ITERATIONS, stop_early=False, exact=False)
    return [
        Case(name, "sum-product", decoder("sum-product"), llr, code.k),
        Case(name, "min-sum", decoder("min-sum"), llr, code.k),
        Case(name, "min-sum, int8", decoder("min-sum", precision="int8"), llr, code.k),
    ]


def equalizer_cases(constellation: str, span: int, code_bits: int, rate: float, frames: int) -> list[Case]:
    """One pass with priors over a frame's code bits, in blocks that each have a channel of their own."""
    rng, width = np.random.default_rng(0), tb.Constellation.of(constellation).bits_per_symbol
    blocks = math.ceil(code_bits / width / BLOCK_SYMBOLS)
    sent = rng.integers(0, 2, (frames, blocks, math.ceil(code_bits / width / blocks) * width), np.int8)
    taps = rng.standard_normal((frames, blocks, 2 * span), np.float32).view(np.complex64) / math.sqrt(2 * span)
    samples = tb.AWGN(0.1)(tb.FIR()(tb.Mapper(constellation)(sent), taps), seed=3)
    prior = 2 - 4 * sent + 2 * rng.standard_normal(sent.shape, np.float32)
    inputs, bits = (samples, taps, np.full(frames, 0.1), prior), rate * sent[0].size
    return [
        Case(f"MMSE window, {span} taps", "exact", tb.MMSEEqualizer(constellation), inputs, bits),
        Case(f"MMSE block, {span} taps", "exact", tb.MMSEEqualizer(constellation, window=None), inputs, bits),
    ]


def _seconds(call: Callable[..., Any], inputs: tuple[Array, ...], calls: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(calls):
        call(*inputs)
    return time.perf_counter() - start


def measure(case: Case, threads: int, rounds: int) -> Speed:
    """By the clock on the wall. Each thread makes the same calls, on whole batches."""
    first, later = _seconds(case.call, case.inputs), _seconds(case.call, case.inputs)
    calls, rates = math.ceil(ROUND_SECONDS / later), []
    with ThreadPoolExecutor(threads) as pool:
        for _ in range(rounds):
            start = time.perf_counter()
            list(pool.map(lambda _: _seconds(case.call, case.inputs, calls), range(threads)))
            rates.append(threads * calls * len(case.inputs[0]) * case.bits / 1e6 / (time.perf_counter() - start))
    one_frame = tuple(array[:1] for array in case.inputs)
    latency = float(np.median([_seconds(case.call, one_frame) for _ in range(2 * rounds + 1)]))
    spread = float(np.median(rates)), min(rates), max(rates)
    setting = getattr(case.call, "precision", "float32"), case.bits, len(case.inputs[0])
    return Speed(case.name, case.algorithm, *setting, *spread, 1e3 * latency, max(first - later, 0))
