"""The pictures and the table of docs/ldpc.md: 5G's LDPC code in the turbo equalizer, beside two other codes.

    python -m benchmarks.ldpc_in_the_loop [PART ...] [--frames N] [--out FOLDER]

Each part takes a minute or two.
"""

import numpy as np

from benchmarks.gains import print_table
from benchmarks.which_receiver import run_parts, save
from turbograph import blocks as tb
from turbograph.convergence import exit_curves
from turbograph.experiments.style import line_style, new_axes
from turbograph.graphs.turbo_equalizer import turbo_equalizer

ITERATIONS = 10
CODES = {"(7,5)": "7,5", "LTE turbo": "lte-turbo-10000-1/2", "5G LDPC": "nr-10000-1/2"}
# Each channel's settings, its Eb/N0 for the curves, for the EXIT chart, and for the table.
CHANNELS = {
    "C1, estimated": ({"channel": "c1"}, np.arange(2, 7.1, 0.5), 4.0, 3.5),
    "Proakis C, known": ({"channel": "proakis-c", "estimator": "known"}, np.arange(4, 12, 0.25), 7.0, 9.8),
}


def link(channel, code, ebn0_db):
    return turbo_equalizer(ebn0_db, code=code, equalizer="block", iterations=ITERATIONS, **CHANNELS[channel][0])


def curves(frames, out):
    axes = new_axes(columns=2)
    for ax, (channel, (_, grid, *_)) in zip(axes, CHANNELS.items(), strict=True):
        for index, (label, code) in enumerate(CODES.items()):
            points = []
            for ebn0_db in grid:
                graph = link(channel, code, ebn0_db)
                run = graph.run(16)
                if run.mean("fer")[-1] < 1 or run.mean("ber")[-1] < 0.05:  # Where all frames fail, a few will do.
                    run = graph.run(frames)
                print(
                    f"{channel}, {label}, {ebn0_db:g} dB: BER {run.mean('ber')[-1]:.1e}, FER {run.mean('fer')[-1]:.3f}"
                )
                points.append((ebn0_db, max(run.mean("ber")[-1], 1e-9)))
                if points[-1][1] < 1e-5:
                    break
            ax.semilogy(*zip(*points, strict=True), label=label, **line_style(index))
        ax.set(xlabel="$E_b/N_0$ (dB)", ylabel="BER", ylim=(1e-5, 0.5), title=f"{channel}, {ITERATIONS} iterations")
        ax.legend(loc="lower left")
    save(axes, out / "ldpc-turbo-equalizer.png")


def charts(frames, out):
    axes = new_axes(columns=2)
    for ax, (channel, (_, _, ebn0_db, _)) in zip(axes, CHANNELS.items(), strict=True):
        for index, (label, code) in enumerate(CODES.items()):
            inner, outer = exit_curves(link(channel, code, ebn0_db), frames=max(frames // 32, 2), points=41, workers=1)
            ax.plot(outer.ie, outer.ia, label=f"{label} decoder", markevery=4, **line_style(index))
        ax.plot(inner.ia, inner.ie, color="black", label="equalizer")  # All three codes have the rate 1/2.
        ax.set(xlabel="$I_A$ of the equalizer, $I_E$ of the decoder", xlim=(0, 1), title=f"{channel}, {ebn0_db:g} dB")
        ax.set(ylabel="$I_E$ of the equalizer, $I_A$ of the decoder", ylim=(0, 1))
        ax.legend(loc="lower right")
    save(axes, out / "ldpc-exit.png")


def state(frames, out):
    """All cells of a column see the same frames."""
    code = tb.LDPCCode.named(CODES["5G LDPC"])

    def cell(channel, inner, keep_state):
        graph = link(channel, code.with_decoder(iterations=inner, keep_state=keep_state), CHANNELS[channel][3])
        rates = graph.run(2 * frames).mean("fer")
        return f"{rates[3]:.2f} / {rates[-1]:.2f}"

    columns = [(channel, keep) for channel in CHANNELS for keep in (False, True)]
    rows = ((inner, [cell(channel, inner, keep) for channel, keep in columns]) for inner in (2, 5, 20))
    names = [f"{channel}, {'state kept' if keep else 'restarted'}" for channel, keep in columns]
    print_table(f"inner iterations; FER after 4 / {ITERATIONS} outer ones", names, rows)


if __name__ == "__main__":
    run_parts((curves, charts, state), __doc__, 256, "at each point of a curve")
