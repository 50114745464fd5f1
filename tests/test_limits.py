"""The table in docs/limits.md holds the code's own constants."""

import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Each row's quantity, and its constant under `turbograph`.
CONSTANTS = {
    "information bits in a frame, for each stream": "blocks.sources.bits.MAX_LENGTH",
    "bits or chips in a frame, over all streams": "blocks.sources.bits.MAX_FRAME_BITS",
    "samples in a frame of bursts, over all streams": "blocks.framing.burst.MAX_BURST_SAMPLES",
    "blocks in a frame": "blocks.channels.fading.MAX_BLOCKS",
    "training symbols": "blocks.framing.training.MAX_TRAINING",
    "iterations of a loop": "engine.graph.MAX_ITERATIONS",
    "bits in a symbol": "blocks.modulation.constellation.MAX_BITS_PER_SYMBOL",
    "a kernel's working memory": "blocks.simd.memory.MAX_WORKSPACE_BYTES",
    "constraint length": "blocks.coding.code.MAX_CONSTRAINT_LENGTH",
    "constraint length for exact tail-biting": "blocks.coding.frames.MAX_CIRCULAR_CONSTRAINT_LENGTH",
    "generators": "blocks.coding.code.MAX_GENERATORS",
    "period of a puncturing pattern": "blocks.coding.puncturing.MAX_PERIOD",
    "windows of a frame": "blocks.coding.windows.MAX_WINDOWS",
    "steps by which windows overlap": "blocks.coding.windows.MAX_OVERLAP",
    "terms of a distance spectrum": "blocks.coding.distance.MAX_TERMS",
    "length of a random or QPP interleaver": "blocks.sources.draws.LONGEST_PERMUTATION",
    "length of an S-random interleaver": "blocks.coding.spread.LONGEST",
    "bits of a CRC": "blocks.coding.crc.MAX_WIDTH",
    "bits that are sent of an LTE code block": "blocks.coding.turbo_standards.MAX_SENT",
    "redundancy versions of an LTE code block": "blocks.coding.turbo_standards.MAX_VERSIONS",
    "rows or columns of a parity-check matrix": "io.alist.MAX_NODES",
    "ones in a parity-check matrix": "io.alist.MAX_EDGES",
    "checks in the dense part of an LDPC encoder": "blocks.coding.ldpc.elimination.MAX_GAP",
    "those checks times the matrix's columns": "blocks.coding.ldpc.elimination.MAX_DENSE_BITS",
    "redundancy versions of a 5G code block": "blocks.coding.ldpc.code.MAX_VERSIONS",
    "an alist file": "io.alist.MAX_ALIST_BYTES",
    "Eb/N0": "blocks.channels.noise.MAX_DECIBELS",
    "taps": "blocks.channels.profiles.MAX_TAPS",
    "taps in a frame, over all blocks and links": "blocks.channels.fading.MAX_FRAME_TAPS",
    "Doppler tones in a frame, over all paths": "blocks.channels.doppler.MAX_TONES",
    "antennas of an array": "blocks.channels.antennas.MAX_ANTENNAS",
    "users": "blocks.channels.fading.MAX_USERS",
    "interferers": "blocks.channels.interference.MAX_INTERFERERS",
    "spreading factor": "blocks.spreading.codes.MAX_FACTOR",
    "trellis states of the MAP equalizer": "blocks.detection.map_equalizer.MAX_STATES",
    "candidates of the MAP detector": "blocks.detection.map_detector.MAX_CANDIDATES",
    "passes of expectation propagation": "blocks.detection.ep_equalizer.MAX_PASSES",
    "unknown taps of an estimator, over all streams": "blocks.estimation.estimators.MAX_UNKNOWNS",
    "unknown taps times training symbols": "blocks.estimation.estimators.MAX_TRAINING_MATRIX",
    "entries of a detector's band matrix": "blocks.detection.linear_detector.MAX_FACTOR_ENTRIES",
    "sweeps of a cancelling detector": "blocks.detection.cancellation.MAX_SWEEPS",
    "samples in a frame, over all antennas": "graphs.uplink.MAX_FRAME_SAMPLES",
    "taps of the tracking estimator": "blocks.estimation.tracking.MAX_SPAN",
    "`fft_size`": "blocks.ofdm.grid.MAX_FFT_SIZE",
    "resource elements in a frame, over all streams": "blocks.ofdm.grid.MAX_ELEMENTS",
    "taps of all streams, for `GridEstimator`": "blocks.ofdm.estimator.MAX_UNKNOWNS",
    "chips in a frame, over all antennas": "graphs.cdma.MAX_FRAME_CHIPS",
    "antennas at each end": "blocks.channels.asynchronous.MAX_ANTENNAS",
    "samples in a chip": "blocks.channels.asynchronous.MAX_OVERSAMPLING",
    "paths of a link": "blocks.channels.asynchronous.MAX_PATHS",
    "taps in a frame, over all links": "blocks.channels.asynchronous.MAX_FRAME_TAPS",
    "slots in a frame": "blocks.spreading.cell.MAX_SLOTS",
    "chips in the receiver's window": "blocks.spreading.cell.MAX_SPAN",
    "finger outputs or covariance entries in a frame": "blocks.spreading.correlators.MAX_FRAME_VALUES",
    "points in a sweep": "experiments.values.MAX_POINTS",
    "frames at a point": "experiments.stopping.MAX_FRAMES",
    "frames in a batch": "engine.block.MAX_BATCH",
    "memory of a batch that you choose": "engine.execution.MAX_BATCH_BYTES",
    "frames in one `Graph.run`": "engine.execution.MAX_RUN_FRAMES",
    "workers": "experiments.workers.MAX_WORKERS",
    "digits of a whole number": "experiments.values.MAX_DIGITS",
    "points on a curve": "convergence.settings.MOST_POINTS",
    "frames for a curve": "convergence.settings.MOST_FRAMES",
    "charts in one command": "cli.exit.MOST_CHARTS",
    "rows or columns of panels": "experiments.study.MOST_PANELS",
    "code bits in the batches of all threads": "cli.bench.MAX_CODE_BITS",
    "a table, a Python file or SigMF metadata": "io.text.MAX_TEXT_BYTES",
    "a TOML profile or experiment": "io.text.MAX_TOML_BYTES",
    "rows of a table": "io.tables.MAX_ROWS",
    "rows down to a table's header": "io.tables.MAX_TITLE_LINES",
    "paths in a profile": "blocks.channels.files.MAX_PATHS",
    "numbers in a file of measured responses": "io.arrays.MAX_LOADED_VALUES",
    "curves in a reference file": "experiments.references.MAX_CURVES",
    "`results.json`": "io.documents.MAX_DOCUMENT_BYTES",
    "`exit.json`": "io.documents.MAX_DOCUMENT_BYTES",
    "a file to transmit": "graphs.waveforms.modem.packets.MAX_FILE_BYTES",
    "samples in a symbol": "graphs.waveforms.modem.link.MAX_SAMPLES_PER_SYMBOL",
    "taps of the link's channel": "graphs.waveforms.modem.link.MAX_SPAN",
}
UNITS = {"": 1, "MiB": 1 << 20, "GiB": 1 << 30, "dB": 1}
ROWS = re.findall(
    r"^\|[^|]*\| ([^|]+) \| ±?(\d[\d,]*) ?(\w*) \|$", (ROOT / "docs" / "limits.md").read_text("utf-8"), re.MULTILINE
)


def test_each_row_has_its_constant():
    text = (ROOT / "docs" / "limits.md").read_text("utf-8")
    table = text[text.index("| part |") :].partition("\n\n")[0].splitlines()[2:]
    assert len(table) == len(ROWS) == len(CONSTANTS)


@pytest.mark.parametrize("quantity", CONSTANTS)
def test_a_figure_is_the_constant(quantity):
    ((number, unit),) = [(number, unit) for text, number, unit in ROWS if text == quantity]
    module, _, name = CONSTANTS[quantity].rpartition(".")
    assert int(number.replace(",", "")) * UNITS[unit] == pkgutil.resolve_name(f"turbograph.{module}:{name}")
