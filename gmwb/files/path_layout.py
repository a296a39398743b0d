"""Which way a table of scenarios runs, as the user or its labels say."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files.path_steps import are_dates, checked_dates, stem
from gmwb.files.path_table import PATH, STEP, Table
from gmwb.files.sheet import heading

ROWS = "paths in rows"
COLUMNS = "paths in columns"
LONG = "long"

_SUMMARY = re.compile(r"(?i)(grand )?total|sum|mean|average|avg|median|st ?d(ev)?|min|max")


class Paths(NamedTuple):
    """[path, step], with any labels of each."""

    values: NDArray[np.float64]
    names: Sequence[str] = ()
    steps: Sequence[str] = ()
    dates: Sequence[datetime.date] = ()
    oriented: bool = False
    """Whether the user or the labels have said which way the table runs."""


def arranged(
    table: Table,
    per_year: float,
    layout: str | None = None,
    column: str | None = None,
    *,
    usual: str | None = None,
    may_be_shared: bool = False,
) -> Paths:
    """The table's paths.

    Args:
        table: As it was read.
        per_year: The steps in a year.
        layout: What the user has said.
        column: The one heading to keep.
        usual: The layout if nothing shows it. Without one, such a table is refused.
        may_be_shared: Whether one series may serve all paths, whatever their `layout`.
    """
    where = table.where
    if layout is not None:
        layout = checks.choice(
            "layout", re.sub("[-_]", " ", str(layout).lower()), [ROWS, COLUMNS, LONG]
        )
    if column is not None:
        at = table.headings.index(checks.choice("column", column, table.headings))
        table = table._replace(headings=[column], values=table.values[:, [at]])
    if not table.values.size:
        raise InputError(f"{where} has no numbers: give some.")
    for _, cells in table.labels:
        if summary := next(filter(_SUMMARY.fullmatch, cells), None):
            raise InputError(f"{where} has a row {summary!r}, which is no scenario: remove it.")
    paths = [cells for title, cells in table.labels if PATH.fullmatch(heading(title).name)]
    times = [x for x in table.labels if are_dates(x[1])][:1]
    times = times or [x for x in table.labels if STEP.fullmatch(heading(x[0]).name)]
    if len(times) > 1:
        raise InputError(f"{where} has the times {[x for x, _ in times]}: join them in one column.")
    title, steps = times[0] if times else ("", [])
    side = paths[0] if paths else table.labels[0][1] if table.labels else []

    shown = LONG if paths and times else ROWS if paths else COLUMNS if times else None
    shown = shown or _shown_by_cells(side, table.headings)
    is_bare_array = usual and table.headings == ["0"]
    if 1 in table.values.shape and (may_be_shared or not layout) and not is_bare_array:
        layout = shown or (ROWS if len(table.values) == 1 else COLUMNS)
    if layout == LONG and shown != LONG:
        raise InputError(f"{where} is not plainly long: head two columns 'path' and 'step'.")
    if layout and shown and layout != shown:
        raise InputError(
            f"layout={layout!r}, but {where} is labelled as {shown!r}, so it looks transposed: "
            "leave out the layout, or mend the labels."
        )
    mixed = len({stem(x) for x in table.headings}) > 1 and not are_dates(table.headings)
    if (shown == LONG and len(table.headings) > 1) or (mixed and layout != COLUMNS):
        odd = list({stem(x): x for x in table.headings}.values())[:6]
        raise InputError(
            f"{where} has columns of different kinds, such as {odd}: keep only the scenarios, or "
            "choose one with column. If each is a path, head them 'path 1', 'path 2' and so on, or "
            f"read the file with layout={COLUMNS!r}."
        )
    said = layout or shown
    if not (said or usual):
        rows, columns = table.values.shape
        raise InputError(
            f"{where} may be {rows:,} paths of {columns:,} steps, or {columns:,} of {rows:,}: say "
            f"which with layout={ROWS!r} or {COLUMNS!r}."
        )
    if said == LONG:
        found = _pivoted(table, side, steps)
    elif said == COLUMNS:
        found = Paths(table.values.T, table.headings, steps or side)
    else:
        found = Paths(table.values, side, table.headings)
        if paths and len(set(side)) < len(side):
            raise InputError(f"{where} repeats a path's label: if it is long, add a column 'step'.")
    dates = checked_dates(where, title, found.steps, per_year)
    return found._replace(dates=dates, oriented=bool(said))


def _shown_by_cells(side: list[str], headings: list[str]) -> str | None:
    """From labels such as "path 1" and "month 1"."""
    down = stem(side[0]) if side else ""
    across = stem(headings[0]) if len(headings) > 1 else ""
    if PATH.fullmatch(down) or STEP.fullmatch(across) or are_dates(headings):
        return ROWS
    return COLUMNS if STEP.fullmatch(down) or PATH.fullmatch(across) else None


def _pivoted(table: Table, paths: list[str], steps: list[str]) -> Paths:
    row_of = {name: at for at, name in enumerate(dict.fromkeys(paths))}
    column_of = {name: at for at, name in enumerate(dict.fromkeys(steps))}
    if all(map(str.isdecimal, column_of)):
        column_of = {name: at for at, name in enumerate(sorted(column_of, key=int))}
    checks.memory(16 * len(row_of) * len(column_of), table.where, "give all paths the same steps")
    places = [row_of[x] for x in paths], [column_of[x] for x in steps]
    counts = np.zeros((len(row_of), len(column_of)), int)
    np.add.at(counts, places, 1)
    if (counts != 1).any():
        path, step = np.argwhere(counts != 1)[0]
        raise InputError(
            f"{table.where} has {'several rows' if counts[path, step] else 'a gap'} at path "
            f"{list(row_of)[path]}, step {list(column_of)[step]}: give one row for each."
        )
    values = np.empty(counts.shape)
    values[places] = table.values[:, 0]
    return Paths(values, list(row_of), list(column_of))
