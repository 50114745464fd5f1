"""Faster-than-Nyquist (FTN) signalling with an LDPC code of one's own, in a turbo equalizer.

Root raised cosine pulses that are orthogonal at the period T are sent every tau T, so the bit rate in the same band is
1 / tau times that of Nyquist signalling. Run this file, or:

    turbograph run examples/faster_than_nyquist.py:link --vary tau=1,0.8,0.7 --ebn0 1:3:0.25 --errors 50 --frames 2000
    turbograph exit examples/faster_than_nyquist.py:link --vary tau=1,0.8,0.7 --ebn0 2.5
"""

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph import convergence


def gallager_code(n: int = 2004) -> tb.LDPCCode:
    """A regular (3, 6) code. `tb.LDPCCode.from_alist(path)` reads a matrix from a file instead."""
    rng, band = np.random.default_rng(1), np.kron(np.eye(n // 6, dtype=int), np.ones(6, int))
    return tb.LDPCCode(np.vstack([band[:, rng.permutation(n)] for _ in range(3)]))


def white_noise_taps(tau: float, roll_off: float, half: int = 16) -> np.ndarray:
    """The 2 half + 1 taps h of a channel with white noise that is equivalent to the matched filter's samples.

    Those samples have the raised cosine g[k] = g(k tau T) as their response, and coloured noise with the
    autocorrelation N0 g[k]. Filtering the output of h by h again gives the same two, since h * h = g. Unlike a
    minimum-phase factor, this square root exists also where the spectrum has a gap, for tau < 1 / (1 + roll_off).
    """
    lags = np.fft.fftfreq(4096, 1 / 4096)
    folded_spectrum = np.fft.fft(tb.RaisedCosine(roll_off)(tau * lags)).real
    taps = np.fft.ifft(np.sqrt(folded_spectrum.clip(0))).real[np.arange(-half, half + 1)]
    if abs(taps @ taps - 1) > 0.002:
        raise tg.InputError(f"{len(taps)} taps hold {taps @ taps:.1%} of the pulse's energy: raise half")
    return taps


CODE = gallager_code()


def link(ebn0_db: float = 2.5, tau: float = 0.8, roll_off: float = 0.3, iterations: int = 8) -> tg.Graph:
    taps, interleave = white_noise_taps(tau, roll_off), tb.RandomInterleaver()
    # Each pulse has unit energy at any tau. Dependent checks make the code's rate slightly more than 1/2.
    noise_var = tb.noise_var_for(ebn0_db, rate=CODE.rate, bits_per_symbol=2)

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(CODE.k))
    samples = tb.AWGN(noise_var)(tb.FIR()(tb.Mapper("qpsk")(interleave(tb.LDPCEncoder(CODE)(bits))), taps))

    with graph.loop(iterations) as turbo:
        prior = turbo.feedback(tg.LLR)
        detected = tb.MMSEEqualizer("qpsk", window=None, check_priors=True)(samples, taps, noise_var, prior)
        decoded = tb.LDPCDecoder(CODE)(interleave.inverse(detected))
        prior.connect(interleave(decoded.extrinsic))
        graph.measure(tb.ErrorRate()(bits, decoded.info))
    return graph


if __name__ == "__main__":
    chart = convergence.exit_chart(link(tau=0.7), frames=16)
    print(chart)
    convergence.plot_chart(chart).figure.savefig("faster_than_nyquist.png")
