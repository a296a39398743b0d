"""Tools for studies: sweeps, comparisons of methods, labelled arrays, plots and the paper's fees.

The names in `__all__` are public. Import them from `gmwb.workbench` itself.

    comparison.py  `compare`: several methods' fair fees for one case.
    precision.py   `work_precision`: error against time, as each method is refined.
    orders.py      `convergence`: a method's values and its observed order, as it is refined.
    arena.py       `suite`, `rank` and `time_to_reach`: standard problems, and who solves them
    soonest. tables.py      `write_table`: a DataFrame as CSV, Markdown and LaTeX, which `latex.py`
    sets. paper.py       `published`: the fees in the paper's tables, read from `data/`. surfaces.py
    `surface` and `history`: a solution and a simulation as xarray datasets. plots.py       The
    `plot_` functions of policies. Those of methods are in `method_plots.py`. style.py       The
    colours and the layout that all figures share. widgets.py     `explorer`: a Jupyter widget with
    sliders.

`sweep`, `read_cases` and `write_results` value many cases at once. They come from `gmwb.books`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gmwb.books.result_files import write_results
from gmwb.books.sweeps import read_cases, sweep
from gmwb.workbench.arena import rank, suite, time_to_reach
from gmwb.workbench.comparison import compare
from gmwb.workbench.orders import convergence
from gmwb.workbench.paper import published
from gmwb.workbench.precision import work_precision
from gmwb.workbench.tables import write_table

if TYPE_CHECKING:
    from gmwb.workbench.method_plots import plot_convergence, plot_rank, plot_work_precision
    from gmwb.workbench.plots import (
        plot_hedge,
        plot_loss,
        plot_simulation,
        plot_strategy,
        plot_value,
    )
    from gmwb.workbench.surfaces import history, surface
    from gmwb.workbench.widgets import explorer

__all__ = [
    "compare",
    "convergence",
    "explorer",
    "history",
    "plot_convergence",
    "plot_hedge",
    "plot_loss",
    "plot_rank",
    "plot_simulation",
    "plot_strategy",
    "plot_value",
    "plot_work_precision",
    "published",
    "rank",
    "read_cases",
    "suite",
    "surface",
    "sweep",
    "time_to_reach",
    "work_precision",
    "write_results",
    "write_table",
]


def __getattr__(name: str) -> Any:
    """Load matplotlib and xarray on demand: they take a second, and no sweep needs them."""
    if name in __all__:
        for part in ("method_plots", "surfaces", "plots", "widgets"):
            if hasattr(module := import_module(f"{__name__}.{part}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
