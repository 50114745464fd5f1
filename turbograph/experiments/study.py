"""Reproduces a paper's figure, and checks what the paper claims of it.

A figure is a function in the entry point group `turbograph.figures`. Its docstring's first line is its title:

    def my_figure(study: Study) -> list[Claim]:
        results = study.sweep(my_link, "0:8:1", frames=100 if study.quick else 2000)
        plot_results(results, ax=study.axes()[0])
        needed = results.curve("ber").required(1e-3)
        return [Claim.within("BER 1e-3 needs under 5 dB", needed, most=5, unit="dB")]
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from turbograph.engine.arguments import checked
from turbograph.errors import InputError, require_count
from turbograph.experiments import sources, storage, style
from turbograph.experiments.claims import Claim
from turbograph.experiments.experiment import Axis, GraphLike
from turbograph.experiments.results import Results
from turbograph.experiments.sweeps import Means, sweep
from turbograph.experiments.tables import Table
from turbograph.io.documents import json_text, reading_document, stamp
from turbograph.io.text import PathLike, file_stem, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMAT = 1
MOST_PANELS = 16
CLAIMS = "claims.json"


@dataclass
class Study:
    """What a figure's function works with, and what `reproduce` returns."""

    name: str
    title: str
    quick: bool
    """Whether to take under a minute, with fewer frames. More claims are then undecided."""
    seed: int
    folder: Path | None
    _means: Means
    claims: list[Claim] = field(default_factory=list)
    results: list[Results] = field(default_factory=list)
    figure: "Figure | None" = None

    @property
    def workers(self) -> int | None:
        """The processes that the user has asked for, to pass on to `exit_chart`."""
        return self._means.workers

    def sweep(self, graph: GraphLike, ebn0_db: Axis | None = None, **options: Any) -> Results:
        """`sweep`, with the user's seed and workers, saved in a folder of its own so that it can be resumed."""
        out = self.folder and self.folder / f"sweep-{len(self.results) + 1}"
        options = {"seed": self.seed, "out": out, **vars(self._means), **options}
        self.results.append(sweep(graph, ebn0_db, **options))
        return self.results[-1]

    def axes(self, rows: int = 1, columns: int = 1) -> list["Axes"]:
        """The panels of the figure, row by row. For any other layout, set `figure` instead."""
        panels = style.new_axes(
            require_count("rows", rows, limit=MOST_PANELS), require_count("columns", columns, limit=MOST_PANELS)
        )
        self.figure = panels[0].get_figure()  # type: ignore[assignment]
        return panels

    def _as_dict(self) -> dict[str, Any]:
        about = {"figure": self.name, "title": self.title, "quick": self.quick, "seed": self.seed}
        claims = [claim._as_dict() for claim in self.claims]
        return {**stamp(FORMAT), **about, "claims": claims}

    def _table(self) -> Table:
        head = ["verdict", "claim", "claimed", "measured", "interval"]
        return Table(f"{self.name}: {self.title}", head, [claim._cells() for claim in self.claims], left=len(head))

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


@checked
def reproduce(
    figure: str | Callable[[Study], Iterable[Claim]],
    *,
    quick: bool = False,
    out: PathLike | None = None,
    seed: int = 0,
    workers: int | None = None,
    cluster: Any = None,
    progress: bool = False,
) -> Study:
    """Run a figure: a registered name, "file.py:function" or a function. The other arguments are as in `sweep`.

    The folder `out` gets the figure as PNG, SVG and PDF, the claims as JSON, and each sweep.
    """
    name, function = sources.find("figure", figure) if isinstance(figure, str) else (figure.__name__, figure)
    folder, title = None if out is None else Path(out), sources.summary_of(function)
    means = Means(workers, cluster, progress=progress)
    study = Study(name, title, quick, require_count("seed", seed, least=0), folder, means)
    with storage.claimed(folder) if folder else nullcontext():
        if folder:
            _require_own(study, folder)
        with sources.blaming_user_files():
            study.claims = list(function(study))
        if folder:
            write_text(folder / CLAIMS, json_text(study._as_dict(), indent=1))
            for suffix in style.FORMATS if study.figure else ():
                style.save_figure(study.figure, folder / f"{file_stem(name)}{suffix}")  # type: ignore[arg-type]
    return study


def _require_own(study: Study, folder: Path) -> None:
    """Refuse a folder with a sweep of its own or another figure. A quick run may grow into a full one."""
    if (folder / storage.RESULTS).exists():
        raise InputError(f"{folder} holds another experiment (a sweep): choose another folder")
    if (folder / CLAIMS).exists():
        with reading_document(folder / CLAIMS, FORMAT, "claims", "remove it, or choose another folder") as stored:
            name, seed, quick = stored["figure"], stored["seed"], stored["quick"]
        if (name, seed) != (study.name, study.seed) or (study.quick and not quick):
            held = f"{name}, {'quick' if quick else 'in full'}, with seed {seed}"
            raise InputError(f"{folder} holds another experiment ({held}): choose another folder")
