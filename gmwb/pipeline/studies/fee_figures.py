"""A study as curves of the fee."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmwb.errors import InputError
from gmwb.pipeline.studies.labels import SYMBOLS, described, in_percent, label
from gmwb.pipeline.studies.study import Study
from gmwb.workbench import style


def fee_figure(study: Study) -> Figure:
    """A line for each column against the last argument that varies; a panel for each of the rest.

    Published fees are open markers.
    """
    *others, across = study.rows.columns
    try:
        x = pd.to_numeric(study.rows[across]) * (100 if in_percent(across) else 1)
    except (TypeError, ValueError):
        raise InputError(
            f"{across} is no number to plot against: list one last in cases."
        ) from None
    titles = (
        study.rows[others].apply(lambda row: described(row.to_dict()), axis=1)
        if others
        else x.map(lambda _: "")
    )
    size = (5.4, 4.2) if titles.nunique() == 1 else (4.6, 4.0)
    figure, axes = style.panels(1, titles.nunique(), size=size, sharey=True)
    words = f"{across.replace('_', ' ').capitalize()} {label(across) if across in SYMBOLS else ''}"
    for ax, title in zip(axes, titles.unique(), strict=True):
        _draw(ax, study, x[titles == title].sort_values())
        ax.set(title=style.literal(title), xlabel=words.strip() + " (%)" * in_percent(across))
    axes[0].set_ylabel("Fair fee (bp a year)")
    axes[0].legend(fontsize="small", frameon=False)
    return figure


def _draw(ax: Axes, study: Study, x: pd.Series) -> None:
    quoted: dict[str, str] = {}
    for at, (name, column) in enumerate(study.columns.items()):
        results, colour = column.loc[x.index], style.SERIES[at % len(style.SERIES)]
        gaps = bool(column["fee_bp"].isna().any())
        text = style.literal(name) + " (where any fee is fair)" * gaps
        dashes, dot = ("-", "--", "-.", ":")[at % 4], "." * gaps  # a lone point must show too
        ax.plot(x, results["fee_bp"], linestyle=dashes, marker=dot, color=colour, label=text)
        for source, rows in results.dropna(subset="published").groupby("source"):
            marker = quoted.setdefault(source, style.MARKERS[len(quoted)])
            fees = pd.to_numeric(rows["published"])
            ax.plot(x[rows.index], fees, marker, color=colour, fillstyle="none", markersize=5.5)
    for source, marker in quoted.items():
        text = source.partition(" as quoted")[0]
        ax.plot([], [], marker, color=style.GREY, fillstyle="none", label=text)
