"""`turbograph reproduce`."""

from typing import Any

from turbograph import experiments
from turbograph.cli import options
from turbograph.experiments.sources import registered
from turbograph.experiments.study import FORMAT
from turbograph.io.documents import stamp
from turbograph.io.text import file_stem


def reproduce(
    figure: str,
    /,
    *,
    quick: bool = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    out: options.Out = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Run a paper's figure, draw it, and judge each of the paper's claims: it holds, fails or is undecided.

    Args:
        figure: A name from `turbograph list`, file.py:function, or "all".
        quick: Use fewer frames, to take under a minute for a figure. More claims are then undecided.
    """
    documents: list[dict[str, Any]] = []
    with options.output_folder(out, figure.rpartition(":")[2]) as folder:
        for name in registered("figure") if figure == "all" else [figure]:
            place = folder / file_stem(name) if figure == "all" else folder
            with options.stdout_reserved():
                study = experiments.reproduce(
                    name, quick=quick, out=place, seed=seed or 0, workers=workers, cluster=cluster, progress=not quiet
                )
            documents.append(study._as_dict())
            if not json:
                print(study, end="\n\n", flush=True)
    if not json:
        options.print_saved(folder, ["the figures and claims" if figure == "all" else "the figure and its claims"])
    elif figure == "all":
        claims = [{"figure": each["figure"], **claim} for each in documents for claim in each["claims"]]
        options.print_json({**stamp(FORMAT), "figures": documents, "claims": claims, "folder": str(folder)})
    else:
        options.print_json(documents[0] | {"folder": str(folder)})
