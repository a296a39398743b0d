"""The one look of every figure. Colours are Okabe and Ito's, safe for colour blindness."""

import io
from collections.abc import Iterable
from itertools import chain, count
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb, to_hex
from matplotlib.figure import Figure

from gmwb import checks

BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
PINK = "#CC79A7"
RED = "#D55E00"
SKY = "#56B4E9"
GREY = "#555555"

SERIES = (BLUE, ORANGE, GREEN, PINK, RED, SKY, GREY)
MARKERS = "os^Dv<>"
METHODS = {
    "Convolution": BLUE,
    "GHQC": ORANGE,
    "GHQC-M": GREEN,
    "FD": PINK,
    "MC": GREY,
    "LSMC": RED,
}
SHORT_NAMES = {"GHQCM": "GHQC-M", "MonteCarlo": "MC", "LeastSquares": "LSMC"}

COLUMN = 4.0
"""The width in inches of a figure that can be read in a journal's column."""


class Look(NamedTuple):
    colour: str
    marker: str


def method_looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour of its own for each name. Ours keep theirs, and the rest take others."""
    unused = dict(METHODS)
    hues = (to_hex(hsv_to_rgb((0.618034 * n % 1, 0.8, 0.6)).tolist()) for n in count())
    spare = chain([SKY, "#000000"], hues)
    looks = {}
    for at, name in enumerate(names):
        kind = str(name).partition("(")[0].strip()
        colour = unused.pop(SHORT_NAMES.get(kind, kind), None) or next(spare)
        looks[name] = Look(colour, MARKERS[at % len(MARKERS)])
    return looks


class Chart(Figure):
    """A figure that shows itself in Jupyter, without pyplot and its global state."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (5.4, 3.8), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure and its axes. `size` is one panel's, in inches."""
    width, height = size
    figure = Chart(figsize=(width * columns, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def given_or_new(ax: Axes | None) -> Axes:
    """The axes that a user gave, or those of a new figure."""
    return panels()[1][0] if ax is None else checks.instance("ax", ax, Axes, "plt.gca()")


def legend_above(ax: Axes, columns: int) -> None:
    """There it hides nothing, wherever the data fall."""
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize="small", frameon=False
    )


def mark_floor(ax: Axes, floor: float) -> None:
    """Say that smaller errors are drawn at this one."""
    ax.axhline(floor, color=GREY, linestyle=":", linewidth=0.9)
    ax.annotate(
        "smaller errors are drawn here",
        xy=(0.02, floor),
        xycoords=ax.get_yaxis_transform(),
        xytext=(0, -4),
        textcoords="offset points",
        va="top",
        fontsize="x-small",
        color=GREY,
    )


def literal(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics or as a hidden label."""
    return str(text).replace("$", r"\$").replace("_", " ")
