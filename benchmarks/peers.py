"""BCJR, turbo and LDPC decoding beside the peers that are installed, once their LLRs are seen to agree with ours.

python -m benchmarks.peers

The peers are komm, Sionna (`pip install sionna-no-rt`) and IT++ (Debian's libitpp-dev, and a C++ compiler). In each row
both sides run the same algorithm on the same LLRs, and return the a posteriori LLRs of the information bits. A peer is
timed at several batch sizes, and its best one counts. PyTorch runs in eager mode, on one thread.
"""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import best_seconds
from turbograph import blocks as tb
from turbograph.cli.bench import cpu_name
from turbograph.cli.bench_cases import noisy_llrs

CODE = tb.ConvCode([0o13, 0o15])
TURBO_ITERATIONS, LDPC_ITERATIONS = 6, 20  # The defaults of both Sionna and turbograph.
COMPARED_UP_TO = 12  # Sionna clips its messages at 20, so larger LLRs differ by design.


def komm_decoder(bits):
    import komm

    mirrored = [int(f"{generator:0{CODE.constraint_length}b}"[::-1], 2) for generator in CODE.generators]
    code = komm.TerminatedConvolutionalCode(komm.ConvolutionalCode([mirrored]), bits, "zero-termination")
    decoder = komm.BCJRDecoder(code)
    return lambda llr: decoder.decode(llr.astype(float))


def on_arrays(decoder):
    """Sionna's LLRs have the other sign."""
    import torch

    torch.set_num_threads(1)
    return torch.no_grad()(lambda llr: -decoder(torch.from_numpy(-llr)).numpy())


def sionna_bcjr(bits):
    from sionna.phy.fec import conv

    polynomials = [f"{generator:0{CODE.constraint_length}b}" for generator in CODE.generators]
    return on_arrays(conv.BCJRDecoder(gen_poly=polynomials, terminate=True, hard_out=False, device="cpu"))


def sionna_turbo():
    from sionna.phy.fec import turbo

    encoder = turbo.TurboEncoder(constraint_length=4, terminate=True, device="cpu")
    return on_arrays(turbo.TurboDecoder(encoder, num_iter=TURBO_ITERATIONS, hard_out=False, device="cpu"))


def sionna_ldpc(code, rule):
    from sionna.phy.fec import ldpc

    encoder = ldpc.LDPC5GEncoder(code.k, code.n, device="cpu")
    return on_arrays(ldpc.LDPC5GDecoder(encoder, rule, hard_out=False, num_iter=LDPC_ITERATIONS, device="cpu"))


@functools.cache
def itpp_library():
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("itpp_driver.cpp"), f"{folder}/driver.so"
        command = ["c++", "-O3", "-shared", "-fPIC", source, "-o", library, "-litpp"]
        subprocess.run(command, check=True, capture_output=True)
        return ctypes.CDLL(library)


def itpp_decoder(bits):
    library = itpp_library()

    def decode(llr):
        info = np.empty((len(llr), bits + CODE.tail), np.float32)
        library.decode(*CODE.generators, CODE.constraint_length, *info.shape, llr.ctypes, info.ctypes)
        return info[:, :bits]

    return decode


def rates(decode, llr, bits, batches, rounds):
    """Information Mbit/s for each batch size."""
    seconds = best_seconds(*(functools.partial(decode, llr[:size]) for size in batches), rounds=rounds)
    return np.array(batches) * bits / 1e6 / seconds


def compare(title, ours, llr, peers, rounds=2):
    """Each of `peers` is a name, a function that builds its decoder, and the batch sizes to try."""
    print(f"\n{title}")
    for name, make, batches in peers:
        try:
            theirs = make()
        except (ImportError, OSError, subprocess.CalledProcessError):
            print(f"  {name:24}not installed")
            continue
        few = llr[: min(max(batches), 4)]
        own, other = (info.clip(-COMPARED_UP_TO, COMPARED_UP_TO) for info in (ours(few).info, theirs(few)))
        difference, bits = np.abs(own - other).max(), own.shape[-1]
        if np.mean(np.abs(own) < COMPARED_UP_TO) < 0.25:
            raise RuntimeError("most LLRs are clipped, so their agreement would show nothing: lower the SNR")
        if not difference < 1e-2:
            print(f"  {name:24}not timed: its LLRs differ from ours by {difference:.2g}")
            continue
        slow, fast = 0, 0
        for _ in range(rounds):
            slow = np.maximum(slow, rates(theirs, llr, bits, batches, rounds=1))
            fast = max(fast, *rates(ours, llr, bits, [min(len(llr), 256)], rounds=5))
        best = slow.argmax()
        print(f"  {name:24}{slow[best]:8.3f}{batches[best]:7}{fast:9.1f}{fast / slow[best]:8.0f}{difference:16.0e}")


def bcjr(bits, batches):
    llr = noisy_llrs(tb.ConvEncoder(CODE), bits, max(batches), ebn0_db=2.0)
    peers = [
        ("komm", functools.partial(komm_decoder, bits), batches[:2]),  # It splits larger batches itself.
        ("Sionna", functools.partial(sionna_bcjr, bits), batches),
        ("IT++", functools.partial(itpp_decoder, bits), batches[:1]),  # It decodes one frame at a time.
    ]
    compare(f"Log-MAP BCJR, {CODE}, {bits} bits", tb.BCJRDecoder(CODE, extrinsic=False), llr, peers)


def turbo(bits=512):
    code, batches = tb.TurboCode(), [512, 1024]
    llr, ours = noisy_llrs(tb.TurboEncoder(code), bits, max(batches), -1.0), tb.TurboDecoder(code, exact=False)
    title = f"LTE turbo code, {bits} bits, {TURBO_ITERATIONS} log-MAP iterations"
    compare(title, ours, llr, [("Sionna", sionna_turbo, batches)], rounds=1)


def ldpc(name, batches):
    """Below the waterfall, where the LLRs stay small. Without early stopping, the time does not depend on the SNR."""
    code = tb.LDPCCode.named(name)
    llr = noisy_llrs(tb.LDPCEncoder(code), code.k, max(batches), ebn0_db=-2.0)
    # Sionna's offset is 0.5. Without one, min-sum amplifies rounding errors in a frame that does not converge.
    cases = [("sum-product", None, ["boxplus-phi", "boxplus"]), ("min-sum", 0.5, ["offset-minsum"])]
    for algorithm, offset, rules in cases:
        ours = tb.LDPCDecoder(
            code, LDPC_ITERATIONS, algorithm, "flooding", stop_early=False, offset=offset, exact=False
        )
        peers = [(f"Sionna, {rule}", functools.partial(sionna_ldpc, code, rule), batches) for rule in rules]
        compare(f"LDPC code {name}, {LDPC_ITERATIONS} flooding iterations of {algorithm}", ours, llr, peers)
    llr, ours = noisy_llrs(tb.LDPCEncoder(code), code.k, 64, ebn0_db=2.0), tb.LDPCDecoder(code, exact=False)
    (rate,), iterations = rates(ours, llr, code.k, [len(llr)], rounds=7), ours(llr).iterations.mean()
    print(f"\nNot like with like: our defaults for {name} are layered sum-product with early stopping.")
    print(f"At an Eb/N0 of 2 dB they take {iterations:.1f} iterations, and reach {rate:.1f} Mbit/s.")


if __name__ == "__main__":
    print(f"{cpu_name()}, one core, information Mbit/s\n")
    print(f"{'':26}{'peer':>8}{'batch':>7}{'ours':>9}{'ratio':>8}{'LLRs differ by':>16}")
    bcjr(1024, batches=[256, 1024, 4096])
    bcjr(10_000, batches=[1])
    turbo()
    ldpc("nr-25344-1/3", batches=[1, 4, 16])
