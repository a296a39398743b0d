"""Tools for studies: sweeps, comparisons of methods, labelled arrays, plots and the paper's fees.

The names in `__all__` are public. Import them from `gmwb.workbench` itself.

    comparison.py  `compare`: several methods' fair fees for one case.
    precision.py   `work_precision`: error against time, as each method is refined.
    paper.py       `published`: the fees in the paper's tables, read from `data/`.
    surfaces.py    `surface` and `history`: a solution and a simulation as xarray datasets.
    plots.py       The `plot_` functions, each of which returns a matplotlib figure.
    style.py       The colours and the layout that all figures share.
    widgets.py     `explorer`: a Jupyter widget with sliders.

`sweep`, `read_cases` and `write_results` value many cases at once. They come from `gmwb.books`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gmwb.books.result_files import write_results
from gmwb.books.sweeps import read_cases, sweep
from gmwb.workbench.comparison import compare
from gmwb.workbench.paper import published
from gmwb.workbench.precision import work_precision

if TYPE_CHECKING:
    from gmwb.workbench.plots import (
        plot_hedge,
        plot_loss,
        plot_simulation,
        plot_strategy,
        plot_value,
        plot_work_precision,
    )
    from gmwb.workbench.surfaces import history, surface
    from gmwb.workbench.widgets import explorer

__all__ = [
    "compare",
    "explorer",
    "history",
    "plot_hedge",
    "plot_loss",
    "plot_simulation",
    "plot_strategy",
    "plot_value",
    "plot_work_precision",
    "published",
    "read_cases",
    "surface",
    "sweep",
    "work_precision",
    "write_results",
]


def __getattr__(name: str) -> Any:
    """Load matplotlib and xarray on demand: they take a second, and no sweep needs them."""
    if name in __all__:
        for part in ("surfaces", "plots", "widgets"):
            if hasattr(module := import_module(f"{__name__}.{part}"), name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
