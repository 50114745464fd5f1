"""turbograph: iterative receivers as dataflow graphs.

This package is the engine. Blocks are in `turbograph.blocks`, and ready links in `turbograph.graphs`.
"""

from turbograph.engine.block import Block, Rearrangement
from turbograph.engine.execution import Run
from turbograph.engine.graph import Graph
from turbograph.engine.loop import Feedback, Loop
from turbograph.engine.messages import (
    LLR,
    Aside,
    Bits,
    Extrinsic,
    Posterior,
    Prior,
    Samples,
    SoftSymbols,
    Symbols,
    Tally,
    Taps,
    Uncoded,
    Values,
)
from turbograph.engine.ports import Wanted
from turbograph.engine.randomness import Random
from turbograph.engine.subgraph import Subgraph
from turbograph.engine.wires import Wire
from turbograph.errors import InputError, WiringError

__version__ = "0.2.0"

__all__ = [
    "LLR",
    "Aside",
    "Bits",
    "Block",
    "Extrinsic",
    "Feedback",
    "Graph",
    "InputError",
    "Loop",
    "Posterior",
    "Prior",
    "Random",
    "Rearrangement",
    "Run",
    "Samples",
    "SoftSymbols",
    "Subgraph",
    "Symbols",
    "Tally",
    "Taps",
    "Uncoded",
    "Values",
    "Wanted",
    "Wire",
    "WiringError",
]
