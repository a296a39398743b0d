"""What a hedge leaves: the figures, the table's rows, and the history for a back-test.

Every amount is shown in per cent of the premium.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

from gmwb.risk.outcome import Hedge
from gmwb.workbench import style

SIZE = (3.5, 2.9)

FEWEST_SHOWN = 10
"""A tail is drawn as far as this many paths are left."""


def monthly_history() -> pd.DataFrame | None:
    """The US market's "returns" and the bills' "rates", as `Scenarios` takes them.

    They are Kenneth French's, from the package arch. Without that there is None.
    """
    try:
        from arch.data import frenchdata
    except ImportError:
        return None
    data = frenchdata.load() / 100
    return pd.DataFrame(
        {"returns": data["Mkt-RF"] + data["RF"], "rates": 12 * np.log1p(data["RF"])}
    )


def frequency_figure(
    by_cost: Mapping[float, Mapping[float, Hedge]], premium: float, level: float
) -> Figure:
    """The CTE against the rebalancings a year, with a line for each cost."""
    figure, (ax,) = style.panels(size=SIZE)
    looks = zip(by_cost.items(), style.SERIES, style.MARKERS, strict=False)
    for (cost, results), colour, marker in looks:
        frequencies = sorted(results)
        tails = [100 * results[x].cte(level) / premium for x in frequencies]
        ax.plot(frequencies, tails, color=colour, marker=marker, ms=3, label=f"{1e4 * cost:g} bp")
    ax.set(xscale="log", xlabel="Rebalancings a year", ylim=(0, None))
    ax.set_ylabel(f"CTE {100 * level:g}% (% of premium)")
    ax.set_xticks(frequencies, [f"{x:g}" for x in frequencies])
    ax.minorticks_off()
    ax.legend(title="Cost of a trade", title_fontsize="small", fontsize="small", frameon=False)
    return figure


def tail_figure(results: Mapping[str, Hedge], premium: float) -> Figure:
    """The chance that each hedge loses more than an amount."""
    figure, (ax,) = style.panels(size=SIZE)
    for (label, result), colour in zip(results.items(), style.SERIES, strict=False):
        worst_first = -100 * np.sort(result.profit) / premium
        chances = 100 * np.arange(len(worst_first)) / len(worst_first)
        shown = slice(FEWEST_SHOWN, None)
        ax.plot(worst_first[shown], chances[shown], color=colour, label=style.literal(label))
    ax.set(yscale="log", xlabel="Hedged loss (% of premium)", xlim=(0, None))
    ax.set_ylabel("Chance of a greater loss")
    ax.yaxis.set_major_formatter("{x:g}%")
    style.legend_above(ax, columns=2)
    return figure


def history_figure(profits: pd.DataFrame, premium: float) -> Figure:
    """A line for each column of profits, which are indexed by the month of sale."""
    figure, (ax,) = style.panels(size=(SIZE[0], 3.2))
    for label, colour in zip(profits, (style.ORANGE, style.BLUE, style.GREEN), strict=True):
        ax.plot(-100 * profits[label] / premium, color=colour, linewidth=0.9, label=label)
    ax.set(xlabel="Month of sale", ylabel="Loss (% of premium)")
    ax.xaxis.set_major_locator(AutoDateLocator(minticks=3, maxticks=6))
    style.legend_above(ax, columns=1)
    return figure


def summary(results: Mapping[str, Hedge], premium: float, level: float) -> pd.DataFrame:
    """A row for each result."""
    tail = f"CTE {100 * level:g}%"
    rows = {
        label: {
            "Hedged mean": -result.profit.mean(),
            "Hedged deviation": result.profit.std(),
            f"Hedged {tail}": result.cte(level),
            "Hedged s.e.": result.cte_error(level),
            "Unhedged mean": -result.unhedged.mean(),
            f"Unhedged {tail}": result.cte(level, hedged=False),
        }
        for label, result in results.items()
    }
    frame = 100 * pd.DataFrame.from_dict(rows, orient="index", dtype=float) / premium
    return frame.reset_index(names="Case")
