"""Saves the first figure of each notebook named, for readers who see it with no outputs."""

import ast
import json
import sys
from pathlib import Path
from typing import Any, cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gmwb.errors import InputError

DOTS_PER_INCH = 100
"""Enough for a screen, in a small file."""


def first_figure(notebook: Path) -> Figure:
    """Runs the notebook as far as the first cell that ends in a figure."""
    names: dict[str, Any] = {"__name__": "__main__"}
    for cell in json.loads(notebook.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            shown = run_cell("".join(cell["source"]), names)
            if isinstance(shown, Figure | Axes):
                return cast(Figure, shown.figure)
    raise InputError(f"{notebook} has no cell that ends in a figure.")


def run_cell(source: str, names: dict[str, Any]) -> object:
    """What Jupyter would show: the value of the last statement, if that is an expression."""
    cell = ast.parse(source)
    last = cell.body[-1] if cell.body else None
    if not isinstance(last, ast.Expr):
        exec(source, names)
        return None
    cell.body.pop()
    exec(ast.unparse(cell), names)
    return eval(ast.unparse(last), names)


if __name__ == "__main__":
    for notebook in map(Path, sys.argv[1:]):
        figure = first_figure(notebook)
        figure.savefig(f"docs/images/{notebook.stem}.png", dpi=DOTS_PER_INCH, bbox_inches="tight")
