"""The colours and layout of every figure. The colours are Okabe and Ito's, for colour blindness."""

import io
import math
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
MARKERS = "os^Dv<>PX"
METHODS = {
    "Convolution": BLUE,
    "GHQC": ORANGE,
    "GHQC-M": GREEN,
    "FD": PINK,
    "MC": GREY,
    "LSMC": RED,
    "COS": SKY,
    "QMC": "#999933",
}
SHORT_NAMES = {
    "GHQCM": "GHQC-M",
    "MonteCarlo": "MC",
    "LeastSquares": "LSMC",
    "QuasiMonteCarlo": "QMC",
}

COLUMN = 4.0
"""The width in inches of a figure that can be read in a journal's column."""

PAGE = (4.75, 7.2)
"""The most inches that a figure takes: the text of an A4 article, less room for a caption."""


class Look(NamedTuple):
    colour: str
    marker: str


def method_looks(names: Iterable[str]) -> dict[str, Look]:
    """Give each method's name a distinct colour, and a marker.

    A built-in method has the same colour in every figure. Any other name, or a second setting of
    the same method, takes a spare colour.
    """
    unused = dict(METHODS)
    hues = (to_hex(hsv_to_rgb((0.618034 * n % 1, 0.8, 0.6)).tolist()) for n in count())
    spare = chain(["#000000"], hues)
    looks = {}
    for at, name in enumerate(names):
        kind = str(name).partition("(")[0].strip()
        colour = unused.pop(SHORT_NAMES.get(kind, kind), None) or next(spare)
        looks[name] = Look(colour, MARKERS[at % len(MARKERS)])
    return looks


def line_look(at: int) -> dict[str, Any]:
    """The colour and the dashes of a figure's line with this number. No two lines have the same."""
    turn, place = divmod(at, len(SERIES))
    dashes = ("-", "--", "-.", ":")[at % 4] if turn < 4 else (0, (turn, 1, 1, 1))
    return {"color": SERIES[place], "linestyle": dashes}


class Chart(Figure):
    """A figure that shows itself in Jupyter, without pyplot and its global state."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panels(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (PAGE[0], 3.5), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of panels, and return it with a flat list of their axes.

    `size` is one panel's width and height in inches. `sharing` is passed to `Figure.subplots`.
    """
    width, height = size
    figure = Chart(figsize=(width * columns, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def on_a_page(
    count: int, height: float, extra: float = 0, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure that fits a `PAGE`, with `count` panels and `extra` inches for a legend.

    The panels have the given `height` and stand one above another if they fit, and else in columns.
    """
    room = PAGE[1] - extra
    columns = 1 if count * height <= room else max(math.ceil(math.sqrt(count / 3)), 2)
    rows = math.ceil(count / columns)
    size = (COLUMN if columns == 1 else PAGE[0] / columns, min(height, room / rows) + extra / rows)
    figure, axes = panels(rows, columns, size=size, **sharing)
    for at in range(count, len(axes)):
        axes[at].remove()
        axes[at - columns].tick_params(labelbottom=True)
    return figure, axes[:count]


def given_or_new(ax: Axes | None, size: tuple[float, float] = (PAGE[0], 3.5)) -> Axes:
    """The axes that a user gave, or those of a new figure."""
    return panels(size=size)[1][0] if ax is None else checks.instance("ax", ax, Axes, "plt.gca()")


def legend_above(ax: Axes, columns: int) -> None:
    """Put the legend above the axes, where it cannot hide any data."""
    ax.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, fontsize="small", frameon=False
    )


def mark_floor(ax: Axes, floor: float) -> None:
    """Draw a dotted line at `floor`, with a note that smaller errors are drawn on that line."""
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
    """Escape a user's text, so that matplotlib reads it neither as mathematics nor as hidden.

    A dollar sign would start mathematics, and a leading underscore would hide a legend's label.
    """
    return str(text).replace("$", r"\$").replace("_", " ")
