"""A study as curves of the fee."""

import math
import textwrap
from itertools import combinations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gmwb.errors import InputError
from gmwb.pipeline.studies.labels import in_percent, label, title
from gmwb.pipeline.studies.study import Study
from gmwb.workbench import style

LEGEND_LINE = 0.18
"""The height of a line of the legend, in inches."""

TITLE_LETTERS = 42
"""That fit on a line of a title."""

LEGEND_LETTERS = 22
"""That fit in each of two columns of the legend."""


def fee_figure(study: Study) -> Figure:
    """A line for each column against the last argument that varies; a panel for each of the rest.

    Published fees are open markers.
    """
    if any("fee" in results for results in study.columns.values()):
        raise InputError("fee is given, but these are curves of the fair fee: use fee_table.")
    *others, across = study.rows.columns
    try:
        x = pd.to_numeric(study.rows[across]) * (100 if in_percent(across) else 1)
    except (TypeError, ValueError):
        raise InputError(
            f"{across} is no number to plot against: list one last in cases."
        ) from None
    titles = (
        study.rows[others].apply(lambda row: title(row.to_dict()), axis=1)
        if others
        else x.map(lambda _: "")
    )
    height = 3.2 if titles.nunique() == 1 else 2.7
    legend = LEGEND_LINE * min(len(study.columns) + 2, 12)
    figure, axes = style.on_a_page(titles.nunique(), height, legend, sharey=True)
    letters = TITLE_LETTERS // axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    symbol = label(across) if len(label(across)) == 1 else ""
    words = f"{across.replace('_', ' ').capitalize()} {symbol}"
    unit = " (%)" if in_percent(across) else ""
    for ax, text in zip(axes, titles.unique(), strict=True):
        _draw(ax, study, x[titles == text].sort_values())
        ax.set_title(textwrap.fill(style.literal(text), letters), fontsize="medium")
        ax.locator_params(axis="x", nbins=7, steps=[1, 2, 5, 10])
        ax.set(xlabel=words.strip() + unit, ylabel="Fair fee (bp a year)")
    fees = pd.concat([column["fee_bp"] for column in study.columns.values()])
    # One curve would flatten the rest.
    spread = 0 < 4 * fees.median() < fees.max() and fees.min() > 0
    axes[0].set(yscale="log" if spread else "linear")
    if spread:
        axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes[0].yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    keys = {
        str(line.get_label()): line for line in axes[0].lines if str(line.get_label())[0] != "_"
    }
    columns = 2 if max(map(len, keys)) <= LEGEND_LETTERS else 1
    spare = max(legend - LEGEND_LINE * math.ceil(len(keys) / columns), 0)
    figure.set_figheight(figure.get_figheight() - spare)
    figure.legend(
        keys.values(),
        keys,
        loc="outside lower center",
        ncols=columns,
        fontsize="small",
        frameon=False,
        handlelength=2.8,
    )
    return figure


def _draw(ax: Axes, study: Study, x: pd.Series) -> None:
    quoted: dict[str, str] = {}  # each source's marker
    covered = _covered(study)
    for at, (name, column) in enumerate(study.columns.items()):
        results = column.loc[x.index]
        look = style.line_look(at)
        colour = look.pop("color")
        text = style.literal(name)
        if column["fee_bp"].isna().any():
            text += " (not drawn where no fee is fair)"
            look["marker"] = "."  # a fee between two gaps has no line
        if name in covered:  # a broad pale band, through which the later curve shows
            look |= {"linewidth": 6, "alpha": 0.3, "solid_capstyle": "butt"}
            look |= {"linestyle": "-"} if at < len(style.SERIES) else {}  # its colour is its own
        ax.plot(x, results["fee_bp"], color=colour, label=text, **look)
        for source, rows in results.dropna(subset="published").groupby("source"):
            marker = quoted.setdefault(source, style.MARKERS[len(quoted)])
            fees = pd.to_numeric(rows["published"])
            ax.plot(x[rows.index], fees, marker, color=colour, fillstyle="none", markersize=5.5)
    for source, marker in quoted.items():
        text = source.partition(" as quoted")[0]
        ax.plot([], [], marker, color=style.GREY, fillstyle="none", label=text)


def _covered(study: Study) -> set[str]:
    """The curves that a later one would hide for much of their length."""
    fees = pd.DataFrame({name: column["fee_bp"] for name, column in study.columns.items()})
    near = 0.015 * (fees.max(axis=None) - fees.min(axis=None))
    covered = set()
    for under, over in combinations(fees, 2):
        gaps = (fees[under] - fees[over]).abs()
        if ((gaps < near) & (gaps < 0.05 * fees[under])).mean() > 0.4:
            covered.add(under)
    return covered
