"""A receiver of three stages with nested loops: an equalizer, an inner decoder and an outer decoder.

Run this file, or `turbograph run examples/three_stages.py:link --ebn0 3:6:1 --set inner_passes=3`.
"""

import turbograph as tg
from turbograph import blocks as tb


def link(ebn0_db: float = 5.5, iterations: int = 10, inner_passes: int = 2) -> tg.Graph:
    outer_code, inner_code = tb.ConvCode([0o7, 0o5]), tb.ConvCode([0o2], feedback=0o3, termination="truncated")
    outer_order, inner_order = tb.RandomInterleaver(name="outer"), tb.RandomInterleaver(name="inner")
    taps, noise_var = [0.407, 0.815, 0.407], tb.noise_var_for(ebn0_db, rate=1 / 2, bits_per_symbol=2)

    graph = tg.Graph()
    bits = graph.source(tb.RandomBits(4094))
    code_bits = inner_order(tb.ConvEncoder(inner_code)(outer_order(tb.ConvEncoder(outer_code)(bits))))
    samples = tb.AWGN(noise_var)(tb.FIR()(tb.Mapper("qpsk")(code_bits), taps))

    with graph.loop(iterations, "outer_loop") as outer:
        from_outer, kept = outer.feedback(tg.LLR, name="from_outer"), outer.feedback(tg.LLR, name="kept")
        with graph.loop(inner_passes, "inner_loop") as inner:
            from_inner = inner.feedback(tg.LLR, initial=kept, name="from_inner")
            detected = tb.MMSEEqualizer("qpsk")(samples, taps, noise_var, from_inner)
            middle = tb.BCJRDecoder(inner_code, name="inner_decoder")(inner_order.inverse(detected), from_outer)
            from_inner.connect(returned := inner_order(middle.extrinsic))
        kept.connect(returned)  # The inner loop resumes where it stopped.
        decoded = tb.BCJRDecoder(outer_code, name="outer_decoder")(outer_order.inverse(middle.info_extrinsic))
        from_outer.connect(outer_order(decoded.extrinsic))
        graph.measure(tb.ErrorRate()(bits, decoded.info))
    return graph


if __name__ == "__main__":
    print("BER by outer iteration:", link().run(frames=16).mean("ber"))
