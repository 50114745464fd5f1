"""Experiments on any graph: sweeps, their results and plots, and the figures of papers."""

from turbograph.experiments.claims import Claim
from turbograph.experiments.experiment import sweep_defaults
from turbograph.experiments.intervals import Estimate
from turbograph.experiments.plots import plot_results
from turbograph.experiments.references import plot_references
from turbograph.experiments.results import Curve, Point, Results
from turbograph.experiments.storage import load_results
from turbograph.experiments.study import Study, reproduce
from turbograph.experiments.sweeps import sweep

__all__ = [
    "Claim",
    "Curve",
    "Estimate",
    "Point",
    "Results",
    "Study",
    "load_results",
    "plot_references",
    "plot_results",
    "reproduce",
    "sweep",
    "sweep_defaults",
]
