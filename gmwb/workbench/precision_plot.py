"""The figure of error against time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmwb import checks
from gmwb.errors import InputError
from gmwb.workbench import style
from gmwb.workbench.precision import FLOOR_BP


def plot_work_precision(frame: pd.DataFrame, ax: Axes | None = None) -> Figure:
    """The result of `work_precision`, with the runs that no faster run of the same method beats."""
    checks.instance("frame", frame, pd.DataFrame, "work_precision(contract, market, methods)")
    for column in ("method", "seconds", "error_bp"):
        if column not in frame:
            raise InputError(f"frame has no column {column}: give what work_precision() returns.")
    ax = style.given_or_new(ax)
    draw_runs(frame, ax, style.method_looks(frame["method"].unique()))
    if note := reference_note(frame):
        ax.set_xlabel(f"{ax.get_xlabel()}\n{note}", fontsize="small")
    ax.legend(fontsize="small", frameon=False)
    return ax.figure.figure


def draw_runs(frame: pd.DataFrame, ax: Axes, looks: Mapping[str, style.Look]) -> None:
    """A labelled line for each method, and a band where the reference is in doubt."""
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
    """What the errors are measured against, if the frame says."""
    if frame.empty or not {"reference", "reference_error_bp"} <= set(frame):
        return ""
    doubt = frame["reference_error_bp"].max()
    return style.literal(f"Reference: {frame['reference'].iloc[0]}, ±{doubt:.2g} bp")
