"""Block diagrams of graphs, with no Graphviz needed. Users reach them through `Graph.draw`."""

import io
from pathlib import Path

import matplotlib as mpl

from turbograph.diagram.dot_text import dot
from turbograph.diagram.picture import figure
from turbograph.engine.graph import Graph
from turbograph.errors import require_choice
from turbograph.io.text import PathLike, replacing

_MOST_PIXELS = 16_000  # Across. Wider diagrams get a lower resolution.


def _rendered(graph: Graph, suffix: str) -> bytes:
    if suffix == ".dot":
        return dot(graph).encode()
    picture, buffer = figure(graph), io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "turbograph", "pdf.fonttype": 42}):
        picture.savefig(buffer, format=suffix[1:], dpi=min(130, _MOST_PIXELS / max(picture.get_size_inches())))
    return buffer.getvalue()


def svg(graph: Graph) -> str:
    """The diagram as SVG text."""
    return _rendered(graph, ".svg").decode()


def save(graph: Graph, path: PathLike) -> None:
    """Write the diagram in the format that the file's name ends in: .svg, .png, .pdf or .dot."""
    file = Path(path)
    require_choice("diagram format", file.suffix.lower(), [".svg", ".png", ".pdf", ".dot"])
    content = _rendered(graph, file.suffix.lower())
    with replacing(file) as partial:
        partial.write_bytes(content)
