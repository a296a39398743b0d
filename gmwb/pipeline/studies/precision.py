"""Error against time for several cases, as a table and as a panel each."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gmwb.errors import warn
from gmwb.pipeline.own_code import checked_case
from gmwb.workbench import style
from gmwb.workbench.method_plots import draw_runs, reference_note
from gmwb.workbench.precision import FLOOR_BP


def methods_of(
    terms: Mapping[str, Any], ladders: Mapping[str, Sequence[Mapping[str, Any]]]
) -> dict[str, list[Any]]:
    """Each ladder's starting methods. Its name is the method's, unless a start gives `method`."""
    return {
        name: [checked_case(terms, {"method": name}, start).method for start in starts]
        for name, starts in ladders.items()
    }


def joined(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The runs of all cases. A method that served none gets a warning."""
    runs = pd.concat(frames, names=["case"]).reset_index("case").reset_index(drop=True)
    for name, own in runs.groupby("method", sort=False):
        if own["error_bp"].isna().all():
            warn(f"{name} gave no price: {own['error'].iloc[0]}")
    return runs


def time_to_reach(runs: pd.DataFrame, targets_bp: Sequence[float]) -> pd.DataFrame:
    """For each case and error, each method's least milliseconds; blank if it never got there."""
    rows = [
        {"case": title, "error, bp": target}
        | (1e3 * own[own["error_bp"] <= target].groupby("method")["seconds"].min()).to_dict()
        for title, own in runs.groupby("case", sort=False)
        for target in targets_bp
    ]
    return pd.DataFrame(rows, columns=["case", "error, bp", *runs["method"].unique()])


def precision_figure(runs: pd.DataFrame) -> Figure:
    """A panel for each case."""
    cases = runs.groupby("case", sort=False)
    figure, axes = style.on_a_page(len(cases), 2.0, 0.8, sharex=True, sharey=True)
    columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    looks = style.method_looks(runs["method"].unique())
    keys: dict[str, Any] = {}
    for ax, (title, own) in zip(axes, cases, strict=True):
        priced = own.dropna(subset="error_bp")
        draw_runs(priced, ax, looks)
        lines_of_title = [
            style.literal(title),
            *textwrap.wrap(reference_note(priced), 52 if columns == 1 else 34),
        ]
        ax.set_title("\n".join(lines_of_title), fontsize="small" if columns == 1 else "x-small")
        place = axes.index(ax)
        ax.set(xlabel=ax.get_xlabel() * (place + columns >= len(axes)))
        ax.set(ylabel=ax.get_ylabel() * (place % columns == 0))
        ax.set_xlim(runs["seconds"].min() / 1.3, runs["seconds"].max() * 1.3)
        lines, names = ax.get_legend_handles_labels()
        keys |= dict(zip(names, lines, strict=True))
    least = max(runs["error_bp"].min(), FLOOR_BP)
    axes[0].set_ylim(least / 8, 2 * max(runs["error_bp"].max(), least))
    figure.legend(
        keys.values(), keys, loc="outside upper center", ncols=3, fontsize="small", frameon=False
    )
    return figure
