"""A user's file, from which the specimens were made."""

import turbograph as tg
from turbograph import blocks as tb
from turbograph.experiments import Claim, Study, plot_results


def link(ebn0_db: float = 3.0, iterations: int = 2) -> tg.Graph:
    code, interleave = tb.ConvCode([0o7, 0o5]), tb.RandomInterleaver()
    noise_var = tb.noise_var_for(ebn0_db, rate=1 / 2, bits_per_symbol=2)
    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(200))
    samples = tb.AWGN(noise_var)(tb.Mapper("qpsk")(interleave(tb.ConvEncoder(code)(bits))))
    with graph.loop(iterations) as turbo:
        prior = turbo.feedback(tg.LLR)
        decoded = tb.BCJRDecoder(code)(interleave.inverse(tb.Demapper("qpsk")(samples, noise_var, prior)))
        prior.connect(interleave(decoded.extrinsic))
        graph.measure(tb.ErrorRate()(bits, decoded.info))
    graph.theory["a guess"] = ("ber", 0.5)
    return graph


def figure(study: Study) -> list[Claim]:
    """BER of a small code."""
    results = study.sweep(link, "0,2", frames=8)
    plot_results(results, ax=study.axes()[0])
    needed = results.curve("ber").required(0.05).value
    return [Claim("BER 0.05 needs under 3 dB", needed, needed < 3, unit="dB")]
