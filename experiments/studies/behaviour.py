"""The fair fee for holders who lapse, or are rational in part."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from gmwb.display import percent
from gmwb.workbench import style


def behaviour_figure(by_rationality: pd.DataFrame, by_lapse_rate: pd.DataFrame) -> Figure:
    """A line for each column of fees. Those of `by_rationality` are named by their lapse rates."""
    figure, (upper, lower) = style.panels(2, size=(3.5, 2.6), sharey=True)
    for ax, fees in (upper, by_rationality.rename(columns=percent)), (lower, by_lapse_rate):
        for label, colour, marker in zip(fees, style.SERIES, style.MARKERS, strict=False):
            ax.plot(fees[label].sort_index(), color=colour, marker=marker, ms=3, label=label)
        ax.set(ylabel="Fair fee (bp a year)")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    upper.set(xlabel="Rationality (chance a year)", ylim=(0, None))
    upper.legend(title="Lapses a year", title_fontsize="small", fontsize="small", frameon=False)
    lower.set(xlabel="Lapse rate (a year)")
    lower.legend(fontsize="small", frameon=False)
    return figure
