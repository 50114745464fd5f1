"""The figure on which plots are drawn. It stands apart from `style`, since it needs matplotlib to be imported."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}  # Publishers refuse Type 3 fonts, the default.


class PrintableFigure(Figure):
    """A figure whose own `savefig` writes a PDF or EPS file that a publisher accepts."""

    def savefig(self, fname: Any, **options: Any) -> None:
        kind = options.get("format") or Path(str(fname)).suffix[1:]
        # PostScript has no transparency, so there the bands become an image beneath the curves.
        flattened = [ax for ax in self.axes if kind.lower() in ("eps", "ps") and ax.get_rasterization_zorder() is None]
        for ax in flattened:
            ax.set_rasterization_zorder(0)
        try:
            with matplotlib.rc_context(TRUE_TYPE):
                super().savefig(fname, **options)
        finally:
            for ax in flattened:
                ax.set_rasterization_zorder(None)
