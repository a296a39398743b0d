"""The numbers and the labels in a file or a DataFrame of scenarios. It may have no header."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.path_steps import are_dates
from gmwb.files.sheet import HEADER_WITHIN, SPACES, closed, heading, readings_of, with_units
from gmwb.files.text import PathLike, checked_path, plain
from gmwb.files.workbook import Row

_NUMBERED = r"(_?(id|no|nr|num|number|index))?"
PATH = re.compile(rf"(path|scenario|scen|scn|sim|simulation|trial|run)s?{_NUMBERED}")
STEP = re.compile(rf"((time_?)?step|time|t|period|date|day|week|month|quarter|year)s?{_NUMBERED}")
_INDEX = re.compile(r"|index|id|no|unnamed_0")
_MISSING = re.compile(r"(?i)|nan|-?inf|#?n/?a|null|none|-|#[a-z/0]+[!?]")


class Table(NamedTuple):
    """Columns of labels, and columns of numbers. Headings are empty if there is no header."""

    where: str
    labels: list[tuple[str, list[str]]]
    """Each column's heading, and its cells."""
    headings: list[str]
    values: NDArray[np.float64]


def frame_table(name: str, frame: Any) -> Table:
    """Of a DataFrame or a Series."""
    frame = frame.to_frame(name="") if frame.ndim == 1 else frame
    index = frame.index
    labels = [
        (str(title or ""), list(map(str, index.get_level_values(at))))
        for at, title in enumerate(index.names)
    ]
    titles = list(map(str, frame.columns))
    held = [at for at, title in enumerate(titles) if title and _names_labels(title)]
    labels += [(titles[at], list(map(str, frame.iloc[:, at]))) for at in held]
    kept = [at for at in range(len(titles)) if at not in held]
    for at, kind in enumerate(frame.dtypes):
        if at in kept and kind.kind in "mMbc":
            raise InputError(f"{name} has {kind} in the column {titles[at]!r}: make it the index.")
    try:
        values = (frame.iloc[:, kept] if held else frame).to_numpy(float, True, np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}): put labels in the index.") from None
    return Table(name, labels, [titles[at] for at in kept], values)


def read_table(path: PathLike, unit: str | None, sheet: str | None, encoding: str | None) -> Table:
    """Of a text, .xlsx or .npy file. `unit` is that of bare numbers."""
    where = os.fspath(checked_path("path", path))
    unit = "" if unit is None else checks.choice("unit", unit, ["%", "bp"])
    if where.lower().endswith(".npy"):
        return Table(where, [], [], _saved_array(where) / 10 ** -numbers.UNITS[unit])
    rows = _rows(path, sheet, encoding)
    top = list(itertools.islice(rows, HEADER_WITHIN))
    start = next((at for at, row in enumerate(top) if _is_data(row.cells)), None)
    if start is None:
        raise InputError(f"{where} has no rows of numbers: give decimals such as 0.012, or 1.2%.")
    while start and _are_alike(top[start - 1].cells[0], top[start].cells[0]):
        start -= 1  # a row that has lost its numbers is no header
    width = max(len(row.cells) for row in top[start:])
    header = _header([row.cells for row in top[:start]], width)
    width = len(header) or width
    data = [row.cells for row in top[start:] if _is_data(row.cells)]
    count = 0  # of the columns of labels
    while count < width - 1 and _holds_labels(header, count, data):
        count += 1
    held = [*range(count), *(x for x in range(count + 1, width) if _is_aside(header, x, data))]
    units = {
        at: (heading(header[at]).unit if header else "") or unit
        for at in range(width)
        if at not in held
    }

    labels: list[list[str]] = []
    values = []
    note = None
    last = top[start].number - 1
    for row in itertools.chain(top[start:], rows):
        if row.cells == header:
            continue
        if width > 1 and len(row.cells) == 1 and _is_note(row.cells[0]):
            note = note or row  # harmless if no numbers follow
            continue
        if len((bad := note or row).cells) != width:
            raise InputError(
                f"{where}, row {bad.number} has {len(bad.cells)} cells, not {width}: fill the gap, "
                "or remove what is no part of the table."
            )
        if width == 1 and row.number > last + 1:
            raise InputError(f"{where}, row {last + 1} is a gap: fill it, or remove it.")
        last = row.number
        labels.append([row.cells[at] for at in held])
        values.append(_numbers(f"{where}, row {row.number}", row.cells, units))
    columns = [(header[at] if header else "", [x[i] for x in labels]) for i, at in enumerate(held)]
    return Table(where, columns, [header[at] for at in units if header], np.array(values))


def _saved_array(where: str) -> NDArray[np.float64]:
    try:
        with Path(where).expanduser().open("rb") as file:
            values = np.lib.format.read_array(file, allow_pickle=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{where} cannot be read ({error}): give a file of np.save().") from None
    if values.dtype.kind not in "fiu" or values.ndim not in (1, 2):
        raise InputError(f"{where} holds {values.dtype} {values.shape}: save a table of numbers.")
    return values.astype(float, copy=False).reshape(len(values), -1 if values.size else 0)


def _rows(path: PathLike, sheet: str | None, encoding: str | None) -> Iterator[Row]:
    """Those that hold something, without their trailing blanks."""
    where = os.fspath(path)
    readings, workbook = readings_of(path, sheet, encoding)

    def tidied(rows: Iterator[Row]) -> Iterator[Row]:
        for number, written in rows:
            cells = list(map(plain, written))
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("# "):
                yield Row(number, cells)

    def has_numbers(label: str, width: int) -> bool:
        top = itertools.islice(tidied(readings[label]()), HEADER_WITHIN)
        return any(len(cells) >= width and numbers.is_number(cells[-1]) for _, cells in top)

    if workbook:
        tables = [name for name in readings if has_numbers(name, 1)]
        if len(tables) > 1:
            raise InputError(f"{where} has numbers on the sheets {tables}: choose one with sheet.")
        return tidied(readings[tables[0]]()) if tables else iter([])
    # A comma may be a decimal one, so the other delimiters go first.
    fitting = (x for x in ("\t", ";", "|", ",", SPACES) if x in readings and has_numbers(x, 2))
    return tidied(closed(readings[next(fitting, next(iter(readings)))](), where))


def _names_labels(title: str) -> bool:
    name = heading(title).name
    corner = re.fullmatch(rf"{PATH.pattern}_{STEP.pattern}|{STEP.pattern}_{PATH.pattern}", name)
    return bool(corner or any(words.fullmatch(name) for words in (PATH, STEP, _INDEX)))


def _counts(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2... or 1, 2, 3..."""
    runs = (list(map(str, range(first, first + len(cells)))) for first in (0, 1))
    return len(cells) > 1 and list(cells) in runs


def _is_data(cells: list[str]) -> bool:
    if _counts(cells) or (len(cells) > 2 and _counts(cells[1:])):
        return False
    if cells[0] and _names_labels(cells[0]):
        return False
    return any(numbers.is_number(x) or (len(x) > 1 and _MISSING.fullmatch(x)) for x in cells)


def _are_alike(upper: str, lower: str) -> bool:
    """Whether two cells are labels of one series, as are two dates, or "path 1" and "path 2"."""
    shapes = {re.sub(r"\d+", "0", cell) for cell in (upper, lower)}
    return are_dates([upper, lower]) or (len(shapes) == 1 and upper != lower)


def _is_note(cell: str) -> bool:
    """Whether it is words, and not the label of a row that has lost its numbers."""
    return len(re.findall(r"[^\W\d]{2,}", cell)) > 1


def _header(above: list[list[str]], width: int) -> list[str]:
    """The last of some rows that is as wide as the table, with any units from the row below it."""
    wide = [row for row in above if len(row) >= min(width, 2)]
    if len(wide) > 1 and (joined := with_units(wide[-2], wide[-1])):
        return joined
    return wide[-1] if wide else []


def _holds_labels(header: list[str], at: int, rows: list[list[str]]) -> bool:
    if header and _names_labels(header[at]):
        return True
    cells = [row[at] for row in rows if at < len(row)]
    words = not any(numbers.is_number(x) or _MISSING.fullmatch(x) for x in cells)
    return words or _counts(cells)


def _is_aside(header: list[str], at: int, rows: list[list[str]]) -> bool:
    """Whether a column among the numbers holds labels or remarks."""
    if header and header[at] and _names_labels(header[at]):
        return True
    cells = [row[at] if at < len(row) else "" for row in rows]
    return not any(re.search(r"\d", x) or _MISSING.fullmatch(x) for x in cells)


def _numbers(where: str, cells: list[str], units: dict[int, str]) -> NDArray[np.float64]:
    """Those of a row. `units` has the place of each."""
    if not any(units.values()):
        try:
            if np.isfinite(values := np.array([cells[at] for at in units], float)).all():
                return values
        except ValueError:
            pass  # the careful reading says why
    found = []
    for at, unit in units.items():
        cell = cells[at]
        name = f"{where}, column {at + 1}"
        if _MISSING.fullmatch(cell):
            raise InputError(f"{name} is a gap ({cell or 'blank'}): give a number there.")
        found.append(numbers.parse(name, cell, unit=unit).value)
    return np.array(found)
