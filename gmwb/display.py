"""How objects print, in a terminal and in Jupyter."""

import dataclasses
import html
from collections.abc import Mapping
from typing import Any

import numpy as np


class Printable:
    """A base for dataclasses that print as a table of names and values, in text or in HTML.

    `repr` stays the dataclass's own. A subclass overrides `_rows` to choose what is shown.
    """

    def _rows(self) -> dict[str, str]:
        """The text of each row, by its label. By default there is a row for each field."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: shown(getattr(self, field.name)) for field in fields if field.repr}

    def __str__(self) -> str:
        rows = self._rows()
        width = max(map(len, rows))
        lines = (f"  {name:<{width}}  {text}" for name, text in rows.items())
        return "\n".join([type(self).__name__, *lines])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><td {left}>{html.escape(name)}</td><td {left}>{html.escape(text)}</td></tr>"
            for name, text in self._rows().items()
        )
        return f'<table><tr><th colspan="2" {left}>{type(self).__name__}</th></tr>{rows}</table>'


def percent(value: Any) -> str:
    """Format a decimal, or a mapping from start years to decimals, in per cent."""
    if isinstance(value, Mapping):
        return ", ".join(f"{percent(x)} from year {start:g}" for start, x in value.items())
    return f"{100 * value:.6g}%" if isinstance(value, float | int) else str(value)


def shown(value: Any, spec: str = ".6g") -> str:
    """Format a value for a table. Numbers follow `spec`, and a long array shows only its ends."""
    if isinstance(value, np.ndarray):
        return np.array2string(
            value, threshold=6, edgeitems=2, formatter={"all": f"{{:{spec}}}".format}
        )
    return format(value, spec) if isinstance(value, float) else str(value)
