"""When the holder of a lifetime contract should start to draw."""

import pandas as pd
from matplotlib.figure import Figure

from gmwb.workbench import style


def best_years(values: pd.DataFrame) -> pd.DataFrame:
    """For each age, the best year to fix in advance, and the optimal holder's median year."""
    best = values.loc[values.groupby("age")["value"].idxmax()].set_index("age")
    median = values[values["started"] >= 0.5].groupby("age")["year"].min()
    columns = {
        "fair fee, bp": best["fee_bp"],
        "best fixed year": best["year"],
        "its value": best["value"],
    }
    return pd.DataFrame(columns | {"median year if optimal": median}).reset_index()


def start_figure(values: pd.DataFrame) -> Figure:
    """The value against the start year, with a dot at the best."""
    figure, (ax,) = style.panels(size=(style.COLUMN, 3.4))
    for (age, own), colour in zip(values.groupby("age"), style.SERIES, strict=False):
        best = own.loc[own["value"].idxmax()]
        ax.plot(own["year"], own["value"], color=colour, label=f"{age:g}")
        ax.plot(best["year"], best["value"], "o", color=colour)
    ax.axhline(1, color=style.GREY, linestyle=":", label="Optimal holder")
    ax.set(xlabel="Year of the first withdrawal", ylabel="Value (share of the premium)")
    ax.locator_params(axis="x", integer=True)
    figure.legend(
        title="Age at the start",
        fontsize="small",
        frameon=False,
        loc="outside lower center",
        ncols=3,
    )
    return figure
