"""Where the papers' low-complexity methods win: each beside the exact method, in time and in error.

    python -m benchmarks.cheap_methods [gradient] [sweeps] [tracking] [--frames N]

Times are those of the block alone, over the exact block's. Intervals are 95%, on the same frames.
"""

from functools import partial

import numpy as np

from benchmarks.gains import decibels, print_table, resampled, shown
from benchmarks.timing import best_seconds
from benchmarks.which_receiver import run_parts
from turbograph.graphs.mimo_cdma import mimo_cdma
from turbograph.graphs.space_time import space_time
from turbograph.graphs.tdd_uplink import tdd_uplink
from turbograph.graphs.turbo_mud import turbo_mud


def relative_times(graphs, wire, frames=16):
    """Of the block behind this wire in each graph but the first, all on the inputs of the first one's last pass."""
    watched = graphs[0].copy()
    node = watched[wire]._node
    watched.output(**{f"seen_{port}": source for port, source in node.inputs.items()})
    run = watched.run(frames)
    inputs = node.constants | {port: run[f"seen_{port}"] for port in node.inputs}
    exact, *others = best_seconds(*(partial(graph[wire]._node.block, **inputs) for graph in graphs), rounds=3)
    return [f"{seconds / exact:.2f}" for seconds in others]


def last(graphs, frames, *metrics):
    """For each metric, the figure of each graph's last iteration."""
    runs = [graph.run(max(frames, 2)) for graph in graphs]
    return [np.array([resampled(run[metric])[-1] for run in runs]) for metric in metrics]


def gradient(frames, out):
    short = {"estimator": "training", "iterations": 1}
    large = {"users": 15, "spreading": 31, "training": 40, "symbols": 100, "ebn0_db": 4.0}
    settings = {
        "160 taps, 15 training symbols": short | {"ebn0_db": 4.0},
        "160 taps, 400 symbols, 4 passes": {"ebn0_db": 4.0},
        "960 taps, 40 training symbols": short | large,
    }

    def cells(setting):
        graphs = [mimo_cdma(method=method, **setting) for method in ("ls", "gradient")]
        mse, ber = last(graphs, frames // (4 if "users" in setting else 1), "channel_mse", "ber")
        return [*relative_times(graphs, "estimator.taps"), shown(decibels(mse[1] / mse[0])), shown(ber[1] / ber[0], 2)]

    columns = ["time", "MSE, dB", "BER"]
    print_table("gradient over least squares, 4 dB", columns, ((name, cells(s)) for name, s in settings.items()))


def sweeps(frames, out):
    detectors = [("gauss-seidel", 2), ("gauss-seidel", 5), ("gauss-seidel", 20), ("serial", 2), ("serial", 5)]
    settings = {
        "10 streams, 15 chips": {},
        "40 streams, 31 chips": {"users": 20, "spreading": 31, "symbols": 50},
    }

    def rows():
        for name, setting in settings.items():
            link = partial(mimo_cdma, 6.0, estimator="known", iterations=1, **setting)
            graphs = [link(), *(link(detector=detector, sweeps=count) for detector, count in detectors)]
            (ber,) = last(graphs, frames, "ber")
            yield f"{name}: time", relative_times(graphs, "detector")
            yield "BER", [shown(own / ber[0], 2) for own in ber[1:]]

    print_table("over linear MMSE, perfect CSI, 6 dB", [f"{name}, {count}" for name, count in detectors], rows())


def tracking(frames, out):
    ranks = {"spatial_rank": 3, "temporal_rank": 6}
    links = {
        "space-time, training only": (partial(space_time, -14.0, soft=False), frames),
        "space-time, soft symbols": (partial(space_time, -14.0), frames),
        "turbo-mud, training only": (partial(turbo_mud, 3.0, soft=False, detector="block"), frames // 2),
        "turbo-mud, soft symbols": (partial(turbo_mud, 3.0, detector="block"), frames // 2),
        "tdd-uplink, training only": (partial(tdd_uplink, **ranks), frames // 16),
    }

    def cells(link, count):
        graphs = [link(forgetting=0.9, tracker=tracker) for tracker in ("exact", "loraf")]
        mse, ber = last(graphs, count, "channel_mse", "ber")
        time = relative_times(graphs, "estimator.taps", min(count, 8))
        return [*time, shown(decibels(mse[1] / mse[0]), 2), shown(ber[1] / ber[0], 2)]

    rows = ((name, cells(*link)) for name, link in links.items())
    print_table("loraf over exact, forgetting 0.9", ["time", "MSE, dB", "BER"], rows)


if __name__ == "__main__":
    run_parts((gradient, sweeps, tracking), __doc__, 96, "for each error rate")
