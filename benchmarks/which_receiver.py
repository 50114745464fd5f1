"""The tables and the pictures of docs/receivers.md, printed as Markdown.

    python -m benchmarks.which_receiver [PART ...] [--frames N] [--out FOLDER]

Intervals are 95%, from resampling the frames. The slower links use a share of `--frames`.
"""

import argparse
import contextlib
import functools
from pathlib import Path

import numpy as np

import turbograph as tg
from benchmarks.gains import STEP_DB, error_rates, print_table, required, resampled, shown
from benchmarks.timing import best_seconds
from turbograph import blocks as tb
from turbograph.convergence import exit_chart, plot_chart
from turbograph.experiments.style import line_style, new_axes
from turbograph.graphs.space_time import space_time
from turbograph.graphs.tdd_uplink import tdd_uplink
from turbograph.graphs.turbo_equalizer import turbo_equalizer
from turbograph.graphs.turbo_mud import turbo_mud

BOUND = "matched filter bound"
CHANNELS = {"c1": 1, "c2": 1, "proakis-b": 1 / 2, "proakis-c": 1 / 2}  # Shares of the frames.
ARRAYS = {"space-time": (space_time, 1, -15), "tdd-uplink": (tdd_uplink, 1 / 8, 0), "turbo-mud": (turbo_mud, 1 / 2, 3)}
EQUALIZERS = {name: {"estimator": "known", "equalizer": name} for name in ("window", "block", "average", "ep", "map")}
ESTIMATORS = {
    name: {"estimator": name, "equalizer": "block"}
    for name in ("training", "sb-ls", "sb-m", "sb-c", "sb-ml", "mb-ml", "mb-ml-true", "bayes")
}
ESTIMATORS["bayes, with ep"] = {"estimator": "bayes", "equalizer": "ep"}
AT_ARRAYS = {
    name: {"estimator": name, "detector": "block"} for name in ("known", "fr", "sb", "mb-s", "mb-t", "mb-st", "bayes")
}
AT_ARRAYS["bayes, with ep"] = {"estimator": "bayes", "detector": "ep"}


def save(axes, path):
    axes[0].figure.savefig(path, dpi=80)


def bound(link):
    """The link with perfect CSI and a detector that knows all other symbols, so that none interferes."""

    def build(ebn0_db):
        graph = link(ebn0_db, estimator="known", iterations=1)
        detected = graph["equalizer" if "equalizer" in graph.wires else "detector"]
        detected._node.inputs["prior"] = tb.SimulatedPrior()(graph.truth(detected), 1.0)
        return graph

    return build


def needs(link, frames, iterations, start):
    """The Eb/N0 that is needed after each of `iterations`, counted from 1, or 0 for the last."""
    rates, found = error_rates(link, frames), []
    try:
        for iteration in reversed(iterations):
            found.insert(0, required(rates, iteration - 1, min(found[0][0], 32) if found else start))
    except tg.InputError:  # The MAP equalizer has too many states.
        return []
    return found


def differences(firsts, seconds):
    return " / ".join(shown(a - b, 2) for a, b in zip(firsts, seconds, strict=False)) or "-"


def print_needs(corner, links, receivers, iterations, pairs):
    """The distances from the bound, and the gains of some `pairs`. `links` has a function, its frames and a guess."""
    bounds = [required(error_rates(bound(link), frames), 0, guess) for link, frames, guess in links.values()]
    found = {}

    def rows():
        yield f"{BOUND}, Eb/N0", [shown(figure, 2) for figure in bounds]
        for name, settings in receivers.items():
            found[name] = [
                needs(functools.partial(link, **settings), frames, iterations, least[0] + STEP_DB / 2)
                for (link, frames, _), least in zip(links.values(), bounds, strict=True)
            ]
            yield name, [differences(own, [least] * len(own)) for own, least in zip(found[name], bounds, strict=True)]
        for better, other in pairs:
            yield f"gain of {better} over {other}", list(map(differences, found[other], found[better]))

    print_table(corner, links, rows())


def single_links(frames, iterations):
    link = functools.partial(turbo_equalizer, iterations=iterations)
    return {name: (functools.partial(link, channel=name), frames * share, 4) for name, share in CHANNELS.items()}


def equalizers(frames, out):
    pairs = [("ep", "block"), ("block", "average")]
    print_needs("dB after 2 / 10 iterations", single_links(frames, 10), EQUALIZERS, (2, 10), pairs)


def qam(frames, out):
    link = functools.partial(turbo_equalizer, iterations=10, channel="proakis-c", constellation="16qam")
    receivers = {name: EQUALIZERS[name] for name in ("block", "ep")}
    print_needs(
        "dB after 10 iterations", {"proakis-c, 16-QAM": (link, frames / 2, 7)}, receivers, (0,), [("ep", "block")]
    )


def estimators(frames, out):
    print_needs("dB after 2 / 4 iterations", single_links(frames, 4), ESTIMATORS, (2, 4), [("bayes", "mb-ml")])


def arrays(frames, out):
    links = {name: (link, frames * share, guess) for name, (link, share, guess) in ARRAYS.items()}
    print_needs(
        "dB after the last iteration", links, AT_ARRAYS, (0,), [("bayes", "mb-st"), ("bayes, with ep", "bayes")]
    )


def relative_times(link, receivers, frames):
    """Over that of the first receiver, in turns."""
    jobs = {}
    for name, settings in receivers.items():
        with contextlib.suppress(tg.InputError):  # The MAP equalizer has too many states.
            link(**settings).run(1)
            jobs[name] = functools.partial(link(**settings).run, frames)
    seconds = dict(zip(jobs, best_seconds(*jobs.values(), rounds=3), strict=True))
    return [f"{seconds[name] / next(iter(seconds.values())):.1f}" if name in seconds else "-" for name in receivers]


def times(frames, out):
    receivers = {"block": EQUALIZERS["block"]} | EQUALIZERS | {name: ESTIMATORS[name] for name in ("mb-ml", "bayes")}
    links = {name: functools.partial(turbo_equalizer, channel=name) for name in ("c1", "proakis-c")}
    print_table(
        "relative time", receivers, ((name, relative_times(link, receivers, 16)) for name, link in links.items())
    )
    rows = (
        (name, relative_times(link, AT_ARRAYS, 1 if link is tdd_uplink else 8)) for name, (link, _, _) in ARRAYS.items()
    )
    print_table("relative time", AT_ARRAYS, rows)


def draw_curve(ax, rates, grid, label, index):
    """BER after the last iteration, up to the first point that has next to no errors."""
    points = []
    for ebn0_db in grid:
        points.append((ebn0_db, max(rates(ebn0_db)[-1, 0], 1e-9)))
        if points[-1][1] < 1e-5:
            break
    style = {"color": "0.5", "linestyle": "--"} if label == BOUND else line_style(index)
    ax.semilogy(*zip(*points, strict=True), label=label, **style)
    ax.set(xlabel="$E_b/N_0$ (dB)", ylabel="BER", ylim=(1e-5, 0.5))
    ax.legend(loc="best")


def curves(frames, out):
    axes = new_axes(columns=2)
    for ax, constellation, grid in zip(
        axes, ["qpsk", "16qam"], [np.arange(2, 12, 0.5), np.arange(6.0, 21)], strict=True
    ):
        link = functools.partial(turbo_equalizer, channel="proakis-c", constellation=constellation)
        draw_curve(ax, error_rates(bound(link), frames), grid, BOUND, 0)
        for index, name in enumerate(["average", "block", "ep", "map"]):
            own = functools.partial(link, iterations=10, **EQUALIZERS[name])
            share = 1 / 8 if (name, constellation) == ("map", "16qam") else 1 / 2
            draw_curve(ax, error_rates(own, frames * share), grid, name, index)
        ax.set_title(f"Proakis C, {constellation}, perfect CSI, 10 iterations")
    axes[1].get_legend().remove()
    save(axes, out / "receivers-equalizers.png")


def precoder(frames, out):
    link = functools.partial(turbo_equalizer, channel="proakis-b", estimator="known")
    left, right = axes = new_axes(columns=2)
    rows = []
    draw_curve(right, error_rates(bound(link), frames), np.arange(2, 7, 0.5), BOUND, 0)
    for index, (name, is_used) in enumerate([("map", False), ("map", True), ("ep", False), ("ep", True)]):
        own = functools.partial(link, equalizer=name, precoder=is_used, iterations=15)
        label = name + ", precoded" * is_used
        rates, step = error_rates(own, frames / 2), 0.25 if is_used else 0.5
        draw_curve(right, rates, np.arange(2, 7, step), label, index)
        rows.append((label, [shown(required(rates, -1, 4, target, step), 2) for target in (1e-3, 1e-4)]))
        if name == "map":
            plot_chart(exit_chart(own(4.0), label=label, frames=max(frames // 8, 1)), ax=left, band=0)
    print_table("Eb/N0 in dB", ["BER 1e-3", "BER 1e-4"], rows)
    left.set_title("Proakis B at 4 dB")
    right.set_title("Proakis B, 15 iterations")
    save(axes, out / "receivers-precoder.png")


def training(frames, out):
    """A length that an estimator refuses has a dash."""

    def cell(link, count, **settings):
        try:
            return shown(1e4 * resampled(link(**settings).run(max(round(count), 2))["ber"])[-1])
        except tg.InputError:
            return "-"

    single = functools.partial(turbo_equalizer, 5.0, channel="c2", equalizer="block", iterations=10)
    several = functools.partial(turbo_mud, 3.0, detector="block")
    for corner, link, paper, lengths, count in [
        ("C2 at 5 dB, BER x 10,000", single, "mb-ml", [31, 16, 8, 4, 3], frames),
        ("turbo-mud at 3 dB, BER x 10,000", several, "mb-st", [128, 72, 64], frames / 4),
    ]:
        rows = ((name, [cell(link, count, estimator=name, training=n) for n in lengths]) for name in (paper, "bayes"))
        print_table(corner, lengths, rows)


def weak_priors(frames, out):
    def mse(name, information):
        graph = space_time(3.0, estimator=name, soft=information is not None, information=information or 0)
        return shown(1e3 * resampled(graph.run(max(frames, 2))["channel_mse"])[0], 2)

    levels = [None, 0.1, 0.4, 0.8, 1]
    rows = ((name, [mse(name, level) for level in levels]) for name in ("mb-st", "bayes"))
    print_table("MSE x 1000", ["training alone", *(f"I = {level}" for level in levels[1:])], rows)


def run_parts(functions, description, frames, counted):
    """The command line of a benchmark whose parts each take the frames and the folder for their pictures."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)}; all unless given")
    parser.add_argument("--frames", type=int, default=frames, help=f"{counted} (default: {frames})")
    parser.add_argument("--out", type=Path, default=Path("docs/images"), help="the folder for the pictures")
    options = parser.parse_args()
    if options.frames < 1 or not set(options.parts) <= set(parts):
        parser.error(f"needs at least one frame, and parts among {', '.join(parts)}")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.parts or parts:
        parts[name](options.frames, options.out)


if __name__ == "__main__":
    everything = equalizers, qam, estimators, arrays, times, curves, precoder, training, weak_priors
    run_parts(everything, __doc__, 64, "at each point of a fading channel")
