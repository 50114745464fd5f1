"""Valid uses of all that is public, for the tests that go through the whole of it.

Blocks and their inputs are taken from small instances of the built-in graphs, whose kernels other tests compile too.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

import turbograph as tg
from turbograph import blocks as tb
from turbograph.engine.messages import map_arrays
from turbograph.engine.wires import BlockNode
from turbograph.experiments.sources import registered

FRAMES = 3

GRAPHS = {name: point.load() for name, point in registered("graph").items() if point.module.startswith("turbograph.")}
BLOCKS = [name for name in tb.__all__ if isinstance(kind := getattr(tb, name), type) and issubclass(kind, tg.Block)]

SMALL = {
    "bicm-id": {"symbols": 24, "iterations": 2},
    "conv-code": {"bits": 40},
    "ldpc-code": {"code": "nr-80-1/2", "iterations": 3},
    "mimo-cdma": {"users": 2, "symbols": 24, "training": 12, "iterations": 2},
    "mimo-ofdm": {"tx_antennas": 2, "antennas": 2, "carriers": 12, "symbols": 3, "slots": 2, "iterations": 2},
    "serial-code": {"bits": 40, "iterations": 2},
    "space-time": {"antennas": 4, "blocks": 3, "data": 40, "iterations": 2},
    "tdd-uplink": {"users": 2, "antennas": 2, "blocks": 2, "data": 8, "training": 128},
    "turbo-code": {"bits": 40, "iterations": 2},
    "turbo-equalizer": {"blocks": 3, "data": 40, "iterations": 2},
    "turbo-mud": {"users": 2, "antennas": 2, "blocks": 3, "data": 16, "iterations": 2},
    "waveform": {"mode": "1200S", "iterations": 2},
    "wcdma-downlink": {"slots": 18, "users": 2, "span": 8, "delays": (2.0, 3.7), "powers_db": (0.0, -3.0)},
}

# Changes to the small graphs that bring in further blocks.
VARIANTS = [
    ("conv-code", {"algorithm": "viterbi"}),
    ("mimo-cdma", {"detector": "gauss-seidel", "method": "gradient"}),
    ("mimo-cdma", {"detector": "blast", "soft": True}),
    ("mimo-cdma", {"detector": "serial"}),
    ("mimo-cdma", {"detector": "widely-linear"}),
    ("mimo-cdma", {"alamouti": True}),
    ("mimo-cdma", {"error_rate": 0.1}),
    ("mimo-ofdm", {"domain": "time"}),
    ("serial-code", {"interleaver": "s-random"}),
    ("space-time", {"information": 0.5}),
    ("turbo-equalizer", {"estimator": "sb-ml", "equalizer": "average"}),
    ("turbo-equalizer", {"estimator": "sb-c"}),
    ("turbo-equalizer", {"guard": 0, "probes": 2, "probe_length": 3, "constellation": "bpsk", "data": 41}),
    ("turbo-equalizer", {"estimator": "mb-ml-true"}),
    ("turbo-equalizer", {"estimator": "bayes"}),
    ("turbo-equalizer", {"estimator": "tracking", "doppler_hz": 1000.0}),
    ("turbo-equalizer", {"estimator": "known", "equalizer": "block", "doppler_hz": 1000.0}),
    ("turbo-equalizer", {"equalizer": "frequency", "prefix": 15}),
    ("turbo-equalizer", {"estimator": "known", "equalizer": "map", "channel": tb.FixedTaps([0.4, 0.8j, 0.4])}),
    ("waveform", {"mode": "300S"}),
    ("wcdma-downlink", {"estimator": "classical", "detector": "mmse", "steps": 2}),
    ("wcdma-downlink", {"estimator": "bayes"}),
    ("wcdma-downlink", {"estimator": "delay-doppler"}),
    ("wcdma-downlink", {"estimator": "doppler-wiener"}),
]


class Call(NamedTuple):
    """A block, and inputs that it takes."""

    block: tg.Block
    framed: dict[str, Any]  # With `FRAMES` frames first.
    shared: dict[str, Any]

    def __call__(self, rows=slice(None), **changed):
        """The outputs by port, for these rows of the frames."""
        inputs = {name: map_arrays(lambda array: array[rows], value) for name, value in self.framed.items()}
        interface = self.block._interface
        options = {"seed": 1} if interface.rng_argument else {}
        if options and not inputs:
            options["frames"] = np.empty(FRAMES)[rows].size if isinstance(rows, slice) else None
        outputs = interface.unpack(self.block(**(self.shared | inputs | changed), **options))
        return {name: value for name, value in outputs.items() if value is not None}


def small_graph(name, **changes):
    return GRAPHS[name](**(SMALL[name] | changes))


@functools.cache
def _nodes():
    """For each class of block, the first node that uses it."""
    found = {}
    for name, changes in [*((name, {}) for name in GRAPHS), *VARIANTS]:
        graph = small_graph(name, **changes)
        for node in graph._nodes.values():
            if isinstance(node, BlockNode):
                found.setdefault(type(node.block).__name__, (node.block, graph, node))
    for subgraph, twin in [(tb.EPEqualizer, "MMSEEqualizer"), (tb.EPDetector, "MultiuserDetector")]:
        block, graph, node = found[twin]  # A subgraph is no node itself, so it takes the place of its linear twin.
        shared = {name: getattr(block, name) for name in ("constellation", "spreading") if hasattr(block, name)}
        found[subgraph.__name__] = subgraph(**shared), graph, node
    return found


@functools.cache
def _written():
    """The blocks that are no node of a built-in graph."""
    rng = np.random.default_rng(0)
    bits, llr = rng.integers(0, 2, (FRAMES, 40), np.int8), rng.normal(size=(FRAMES, 132)).astype(np.float32)
    flat = {"samples": llr[:, :20].reshape(FRAMES, 2, 10), "taps": llr[:, 20:24].reshape(FRAMES, 2, 2, 1)}
    flat = {name: array.astype(np.complex64) for name, array in flat.items()}
    calls = [
        Call(tb.APosteriori(), {"one": llr, "other": llr[::-1].copy()}, {}),
        Call(tb.BlockInterleaver(4, 33), {"values": llr}, {}),
        Call(tb.CRCEncoder("32"), {"bits": bits}, {}),
        Call(tb.CRCCheck("6"), {"llr": llr}, {}),
        Call(tb.CRCRemover("24a"), {"llr": llr}, {}),
        Call(
            tb.MAPDetector("qpsk"),
            flat | {"prior": llr[:, -40:].reshape(FRAMES, 2, 20).copy()},
            {"noise_var": np.ones(())},
        ),
        Call(tb.Permutation(rng.permutation(132)), {"values": llr}, {}),
        Call(tb.MutualInformation(), {"bits": bits, "llr": llr[:, :40].copy()}, {}),
        Call(tb.Scrambler(), {"values": llr}, {}),
        Call(tb.TurboEncoder(tb.TurboCode()), {"bits": bits}, {}),
        Call(tb.TurboDecoder(tb.TurboCode(), 2), {"llr": llr}, {}),
    ]
    return {type(call.block).__name__: call for call in calls}


def covered():
    return _nodes().keys() | _written().keys()


def block_named(name):
    """An instance of the class. Nothing is run."""
    return _written()[name].block if name in _written() else _nodes()[name][0]


@functools.cache
def call_of(name):
    """An instance of the class, with what its node gets in the last iteration."""
    if name in _written():
        return _written()[name]
    block, graph, node = _nodes()[name]
    if not node.inputs:
        return Call(block, {}, node.constants)
    probed = graph.copy(recordings=False)
    probed.output(**{port: probed[wire.name] for port, wire in node.inputs.items()})
    run = probed.run(FRAMES, batch=FRAMES)
    return Call(block, {port: run[port] for port in node.inputs}, node.constants)
