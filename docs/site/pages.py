"""Writes the pages of the API reference into docs/api/, from each package's `__all__`."""

import importlib
import inspect
import pkgutil
import shutil
from collections import defaultdict

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

from turbograph import blocks, graphs

PACKAGES = {
    "turbograph": "Graphs, blocks and messages",
    "turbograph.experiments": "Sweeps and results",
    "turbograph.convergence": "EXIT analysis",
}
# The subpackages of `blocks`, from the transmitter to the receiver.
TOPICS = {
    "sources": "Sources",
    "coding": "Codes and decoders",
    "framing": "Interleavers and frames",
    "modulation": "Modulation",
    "spreading": "Spreading",
    "ofdm": "OFDM",
    "channels": "Channels",
    "synchronization": "Synchronization",
    "estimation": "Channel estimators",
    "detection": "Equalizers and detectors",
    "metrics": "Metrics",
}
OF_GRAPHS = {"parts": "Receivers", "receiver": "Receivers", "modem": "Waveforms", "waveforms": "Waveforms"}
CALLED_BY_THE_ENGINE = "compute, build, check, forward, backward, same_as"


def exported(module: str) -> list[str]:
    return [f"{module}.{name}" for name in getattr(importlib.import_module(module), "__all__", [])]


def reference() -> dict[str, list[str]]:
    """The public names on each page, by its title."""
    pages = defaultdict(list, {title: exported(package) for package, title in PACKAGES.items()})
    pages |= {title: [] for title in TOPICS.values()}
    for name in blocks.__all__:
        _, package, topic, *_ = getattr(blocks, name).__module__.split(".")
        pages[TOPICS[{"io": "sources", "convergence": "metrics"}.get(package, topic)]].append(
            f"{blocks.__name__}.{name}"
        )
    for module in pkgutil.iter_modules(graphs.__path__):
        pages[OF_GRAPHS.get(module.name, "Links")] += exported(f"{graphs.__name__}.{module.name}")
    return {title: names for title, names in pages.items() if names}


def entry(path: str) -> str:
    value = pkgutil.resolve_name(path)
    if inspect.isclass(value):
        hidden = f"   :exclude-members: {CALLED_BY_THE_ENGINE}\n" if path.startswith(blocks.__name__) else ""
        return f".. autoclass:: {path}\n{hidden}"
    return f".. autofunction:: {path}\n"


def page(title: str, names: list[str]) -> str:
    """A table of the names with their summaries, and then each one's docstring."""
    modules = ", ".join(f"`{module}`" for module in dict.fromkeys(path.rpartition(".")[0] for path in names))
    documented = [path for path in names if inspect.isroutine(v := pkgutil.resolve_name(path)) or inspect.isclass(v)]
    head = f"{title}\n{'=' * len(title)}\n\nFrom {modules}."
    if ports := [f"`{path.rpartition('.')[2]}`" for path in names if path not in documented]:
        head += f" The annotations {', '.join(ports)} declare :doc:`a block's ports <../writing-blocks>`."
    table = "".join(f"   ~{path}\n" for path in documented)
    return "\n".join([f"{head}\n\n.. autosummary::\n   :signatures: none\n\n{table}", *map(entry, documented)])


def write_pages(app: Sphinx) -> None:
    folder = app.srcdir / "api"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    pages = {
        title.lower().replace(",", "").replace(" ", "-"): page(title, names) for title, names in reference().items()
    }
    pages["index"] = "API reference\n=============\n\n.. toctree::\n   :maxdepth: 1\n\n   " + "\n   ".join(pages)
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text + "\n", encoding="utf-8")


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("builder-inited", write_pages)
