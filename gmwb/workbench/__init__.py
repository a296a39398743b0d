"""Sweeps, labelled arrays, plots and the published figures. These names are public."""

from gmwb.workbench.case_files import read_cases
from gmwb.workbench.comparison import compare
from gmwb.workbench.paper import published
from gmwb.workbench.plots import plot_simulation, plot_strategy, plot_value
from gmwb.workbench.result_files import write_results
from gmwb.workbench.surfaces import history, surface
from gmwb.workbench.sweeps import sweep
from gmwb.workbench.widgets import explorer

__all__ = [
    "compare",
    "explorer",
    "history",
    "plot_simulation",
    "plot_strategy",
    "plot_value",
    "published",
    "read_cases",
    "surface",
    "sweep",
    "write_results",
]
