"""Figures that compare methods: error against time, convergence, and the rank on the suite."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gmwb import checks
from gmwb.errors import InputError
from gmwb.workbench import style
from gmwb.workbench.arena import TARGETS_BP, time_to_reach
from gmwb.workbench.precision import FLOOR_BP


def plot_work_precision(frame: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """Plot each method's error against the time of one price, on logarithmic axes.

    A run is left out if a faster run of the same method is at least as accurate. Errors that are
    smaller than the reference's own lie in a shaded band. A method's message, if it failed, stands
    below the axis.

    Args:
        frame: The result of `work_precision`, or any DataFrame with its columns `method`, `seconds`
            and `error_bp`.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.
    """
    _check("frame", frame, "work_precision", ["method", "seconds", "error_bp"])
    ax = style.given_or_new(ax)
    draw_runs(frame, ax, style.method_looks(frame["method"].unique()))
    notes = [reference_note(frame)]
    if "error" in frame:
        failed = frame[frame["error"].fillna("") != ""].drop_duplicates("method")
        notes += [
            textwrap.shorten(style.literal(f"{x.method}: {x.error}"), 200)
            for x in failed.itertuples()
        ]
    if any(notes):
        lines = (line for note in notes for line in textwrap.wrap(note, 70))
        ax.set_xlabel("\n".join([ax.get_xlabel(), *lines]), fontsize="small")
    _, names = ax.get_legend_handles_labels()
    if len(names) <= 9 and all(len(name) <= 14 for name in names):
        style.legend_above(ax, columns=3)
    else:  # above the axes it would leave them no room
        ax.legend(fontsize="small", frameon=False)
    return ax.figure.figure


def draw_runs(frame: pd.DataFrame, ax: Axes, looks: Mapping[str, style.Look]) -> None:
    """Draw a labelled line for each method, and shade the errors below the reference's own."""
    ax.set(xscale="log", yscale="log", xlabel="Time for one price (s)", ylabel="Error (bp of fee)")
    ax.tick_params(which="minor", labelbottom=False, labelleft=False)
    for name, runs in frame.groupby("method", sort=False):
        line = runs.dropna(subset=["seconds", "error_bp"]).sort_values("seconds")
        line = line[line["error_bp"] <= line["error_bp"].cummin()].drop_duplicates("error_bp")
        ax.plot(
            line["seconds"],
            np.maximum(line["error_bp"], FLOOR_BP),
            color=looks[name].colour,
            marker=looks[name].marker,
            markersize=4,
            label=style.literal(name) + (" (failed)" if line.empty else ""),
        )
    if frame["error_bp"].isna().all():
        ax.set(xlim=(1e-3, 1), ylim=(FLOOR_BP, 10))  # a log axis needs some range
    if (frame["error_bp"] < FLOOR_BP).any():
        style.mark_floor(ax, FLOOR_BP)
    if reference_note(frame):
        doubt = frame["reference_error_bp"].max()
        bottom, top = ax.get_ylim()
        ax.axhspan(FLOOR_BP / 100, max(doubt, FLOOR_BP / 100), color="0.93", lw=0, zorder=0)
        ax.set_ylim(bottom / 2, top, auto=None)


def reference_note(frame: pd.DataFrame) -> str:
    """A caption that names the reference and its error, or "" if the frame does not hold them."""
    if frame.empty or not {"reference", "reference_error_bp"} <= set(frame):
        return ""
    doubt = frame["reference_error_bp"].max()
    return style.literal(f"Reference: {frame['reference'].iloc[0]}, ±{doubt:.2g} bp")


def plot_convergence(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame], ax: Axes | None = None
) -> Figure:
    """Plot the size of each change against the refinement, on logarithmic axes.

    The slope of a line is its method's order, and the legend gives the slope that fits the last
    three doublings. For a random method the standard error is drawn.

    Args:
        tables: The result of `convergence`, or a mapping from your own names to several.
        ax: The matplotlib axes to draw in. By default a new figure is made.

    Returns:
        The matplotlib figure.
    """
    if not isinstance(tables, Mapping):
        _check("tables", tables, "convergence", ["settings"])
        tables = {tables["settings"].iloc[0].partition("(")[0]: tables}
    ax = style.given_or_new(ax, (style.COLUMN, 3.4))
    for (name, table), look in zip(
        tables.items(), style.method_looks(tables).values(), strict=True
    ):
        _check("tables", table, "convergence", ["change", "error"])
        is_random = table.attrs.get("random")
        sizes = table["error" if is_random else "change"].abs().reset_index(drop=True)
        sizes = sizes[sizes > 0]
        last = sizes.tail(4)
        order = (
            f": order {-np.polyfit(last.index, np.log2(last), 1)[0]:.1f}" if len(last) > 1 else ""
        )
        label = style.literal(name) + ", standard error" * bool(is_random) + order
        ax.plot(
            2.0**sizes.index,
            sizes,
            color=look.colour,
            marker=look.marker,
            markersize=4,
            label=label,
        )
    units = {table.attrs.get("unit", "") for table in tables.values()}
    unit = f" ({units.pop()})" if len(units) == 1 and "" not in units else ""
    ax.set(xlabel="Refinement (times the first level)", ylabel=f"Change{unit}", yscale="log")
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    style.legend_above(ax, columns=1 if len(tables) < 3 else 2)
    return ax.figure.figure


def plot_rank(runs: pd.DataFrame, targets_bp: Sequence[float] = TARGETS_BP) -> Figure:
    """Draw a grid of cases by methods, with the milliseconds that each needed to reach each error.

    A cell has a stripe for each target, the largest first. A stripe is paler the nearer its time is
    to the best, and the best is in bold. A target that was not reached has a word for the cause.

    Args:
        runs: The result of `rank`.
        targets_bp: The errors, in basis points of fee.

    Returns:
        The matplotlib figure.
    """
    _check("runs", runs, "rank", ["method", "seconds", "error_bp", "error", "reference_error_bp"])
    table = time_to_reach(runs, targets_bp)
    times = table.iloc[:, 2:-2]
    behind = times / times.groupby(table["case"], sort=False).transform("min")
    cases, methods = (list(table[name].unique()) for name in ("case", "method"))
    height = min(1.3 + 0.115 * len(targets_bp) * len(cases), style.PAGE[1])
    figure, (ax,) = style.panels(size=(style.PAGE[0], height))
    shades = ScalarMappable(
        LogNorm(1, 1000), ListedColormap(colormaps["Blues"](np.linspace(0.03, 0.65)))
    )
    stripe = 1 / len(targets_bp)
    for at, row in enumerate(table.itertuples()):
        x, y = methods.index(row.method), cases.index(row.case)
        reached = int(times.iloc[at].notna().sum())
        for n in range(reached):
            ms, ratio = times.iloc[at].dropna().iloc[n], behind.iloc[at].dropna().iloc[n]
            ax.add_patch(
                Rectangle((x, y + n * stripe), 1, stripe, color=shades.to_rgba(ratio), lw=0)
            )
            text = f"{ms:.1f}" if ms < 9.95 else f"{ms:,.0f}"
            weight = "bold" if ratio == 1 else "normal"
            ax.text(
                x + 0.5,
                y + (n + 0.55) * stripe,
                text,
                ha="center",
                va="center",
                size=6,
                weight=weight,
            )
        if row.outcome:
            rest = 1 - reached * stripe
            ax.add_patch(Rectangle((x, y + 1 - rest), 1, rest, color=_CAUSES[row.outcome][1], lw=0))
            ax.text(
                x + 0.5,
                y + 1.02 - rest / 2,
                _CAUSES[row.outcome][0],
                ha="center",
                va="center",
                size=5.5,
                style="italic",
            )
    ax.set(xlim=(0, len(methods)), ylim=(len(cases), 0), axisbelow=False)
    ax.set_xticks(
        np.arange(len(methods)) + 0.5,
        [textwrap.fill(style.literal(x), 56 // len(methods) + 4) for x in methods],
        size=6.5,
    )
    ax.set_yticks(np.arange(len(cases)) + 0.5, list(map(style.literal, cases)), size=7)
    ax.set_xticks(range(len(methods) + 1), minor=True)
    ax.set_yticks(range(len(cases) + 1), minor=True)
    ax.grid(False)
    ax.grid(which="minor", color=style.GREY, linewidth=0.5)
    ax.tick_params(which="both", length=0, labeltop=True, labelbottom=False)
    ax.spines[:].set(visible=True, linewidth=0.5, color=style.GREY)
    bar = figure.colorbar(
        shades,
        ax=ax,
        location="bottom",
        aspect=45,
        fraction=0.15 / height,
        pad=0.06 / height,
        format="{x:,.0f}×",
    )
    bar.ax.tick_params(labelsize=6.5)
    listed = ", ".join(f"{x:g}" for x in targets_bp)
    bar.set_label(
        f"Time over the best method's. A cell has the milliseconds to reach {listed} bp.", size=6.5
    )
    return figure


_CAUSES = {
    "cannot serve": ("cannot", "0.88"),
    "failed": ("failed", "#F4C7A8"),
    "out of time": ("no time", "#FBE9BF"),
    "cannot judge": ("no judge", "1"),
}
"""The word and the colour for each outcome of `time_to_reach`."""


def _check(name: str, frame: pd.DataFrame, maker: str, columns: Sequence[str]) -> None:
    checks.instance(name, frame, pd.DataFrame, f"{maker}(...)")
    for column in columns:
        if column not in frame:
            raise InputError(f"{name} has no column {column}: give what {maker}() returns.")
