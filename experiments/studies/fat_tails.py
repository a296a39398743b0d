"""GHQC-M's error as the tails of the fund's return grow fat."""

import itertools
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gmwb.methods.ghqc import FAT_TAILS
from gmwb.workbench import style


def moment_figure(errors: pd.DataFrame) -> Figure:
    """The size of the error against the excess kurtosis."""
    figure, (ax,) = style.panels(size=(style.COLUMN, 3.4))
    for (count, own), marker in zip(errors.groupby("points"), itertools.cycle(style.MARKERS)):
        look: dict[str, Any] = {"fillstyle": "full" if marker == "o" else "none"}
        sizes = own["error, bp"].abs()
        colour = style.METHODS["GHQC-M"]
        ax.loglog(
            own["excess kurtosis"], sizes, marker, color=colour, label=f"{count} points", **look
        )
    ax.axvline(FAT_TAILS, color=style.GREY, linestyle="--", linewidth=1, label="Warns above this")
    ax.set(xlabel="Excess kurtosis of one period's log return", ylabel="GHQC-M's error (bp of fee)")
    ax.legend(fontsize="small", frameon=False)
    return figure
