"""The numbers and the labels in a file or a DataFrame of scenarios. It may have no header.

Which way a table of scenarios runs, as the user or its labels say.

The labels of scenarios' steps, which must run evenly forwards at the pace that the user gave.
"""

import datetime
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.files import dates, numbers
from gmwb.files.sheet import HEADER_WITHIN, SPACES, closed, heading, readings_of, with_units
from gmwb.files.text import PathLike, checked_path, plain
from gmwb.files.workbook import Row

_NUMBERED = r"(_?(id|no|nr|num|number|index))?"
PATH = re.compile(rf"(path|scenario|scen|scn|sim|simulation|trial|run)s?{_NUMBERED}")
STEP = re.compile(rf"((time_?)?step|time|t|period|date|day|week|month|quarter|year)s?{_NUMBERED}")
_INDEX = re.compile(r"|index|id|no|unnamed_0")
_MISSING = re.compile(r"(?i)|nan|-?inf|#?n/?a|null|none|-|#[a-z/0]+[!?]")


class PathTable(NamedTuple):
    """Columns of labels, and columns of numbers. Headings are empty if there is no header."""

    where: str
    labels: list[tuple[str, list[str]]]
    """Each column's heading, and its cells."""
    headings: list[str]
    values: NDArray[np.float64]


def frame_table(name: str, frame: Any) -> PathTable:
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
    return PathTable(name, labels, [titles[at] for at in kept], values)


def read_table(
    path: PathLike, unit: str | None, sheet: str | None, encoding: str | None
) -> PathTable:
    """Of a text, .xlsx or .npy file. `unit` is that of bare numbers."""
    where = os.fspath(checked_path("path", path))
    unit = "" if unit is None else checks.choice("unit", unit, ["%", "bp"])
    if where.lower().endswith(".npy"):
        return PathTable(where, [], [], _saved_array(where) / 10 ** -numbers.UNITS[unit])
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
    return PathTable(where, columns, [header[at] for at in units if header], np.array(values))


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
    table: PathTable,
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


def _pivoted(table: PathTable, paths: list[str], steps: list[str]) -> Paths:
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


LONGEST_HOLIDAY = 5
"""Days between two trading days."""

_PER_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52}
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_MONTH = re.compile(r"((?:18|19|20|21)\d\d)[-/mM]?(0[1-9]|1[0-2])")
_QUARTER = re.compile(r"(\d{4})[- ]?[qQ]([1-4])")
_DATE = re.compile(r"\d+[-./ ]+\w+[-./ ]+\d\d.*|[A-Za-z]+ \d+,? \d{4}|(18|19|20|21)\d{6}")
_NAMED_MONTH = re.compile(r"(?i)(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[- ]\d{4}")


def stem(label: str) -> str:
    """A numbered label without its number: "month" for "Month 12"."""
    return re.sub(r"[\d_]", "", heading(label).name)


def are_dates(labels: Sequence[str]) -> bool:
    """Whether they begin as dates do."""
    return len(labels) > 1 and all(_DATE.fullmatch(_with_day(x)) for x in labels[:2])


def checked_dates(
    where: str, title: str, labels: Sequence[str], per_year: float
) -> list[datetime.date]:
    """Refuse steps that are out of order, or have gaps. Return their dates, if they have them."""
    if are_dates(labels):
        days = _days(where, [_with_day(x) for x in labels])
        gaps = np.diff([day.toordinal() for day in days])
        _check_forwards(where, labels, gaps)
        _check_pace(where, labels, gaps, per_year)
        return days
    found = [_NUMBER.findall(x) for x in labels]
    if len(labels) > 1 and all(len(x) == 1 for x in found):
        gaps = np.diff([float(x.replace(",", ".")) for (x,) in found])
        _check_forwards(where, labels, gaps)
        if gaps.max() > 1.5 * np.median(gaps) or gaps.max() >= 2 * gaps.min() >= 2:
            raise InputError(_gap(where, labels, gaps))
        unit = stem(title or labels[0]).removesuffix("s")
        if unit in _PER_YEAR and abs(gaps.mean() * per_year / _PER_YEAR[unit] - 1) > 0.1:
            raise _contradiction(where, per_year, _PER_YEAR[unit] / gaps.mean())
    return []


def _with_day(label: str) -> str:
    """A month or a quarter as its first day."""
    if match := _MONTH.fullmatch(label):
        return f"{match[1]}-{match[2]}-01"
    if match := _QUARTER.fullmatch(label):
        return f"{match[1]}-{3 * int(match[2]) - 2}-01"
    return f"1 {label}" if _NAMED_MONTH.fullmatch(label) else label


def _days(where: str, texts: list[str]) -> list[datetime.date]:
    """Where the dates do not show whether the day is first, the more even reading is checked."""
    shown = dates.order_of(texts)
    orders = [shown] if shown else [dates.DAY_FIRST, dates.MONTH_FIRST]
    readings = [[dates.parse(f"{where}: date", x, order) for x in texts] for order in orders]

    def unevenness(days: list[datetime.date]) -> float:
        gaps = np.diff([day.toordinal() for day in days])
        return float(np.ptp(gaps) / max(1, gaps.max()) if gaps.min() > 1 else 1)

    return min(readings, key=unevenness)


def _check_forwards(where: str, labels: Sequence[str], gaps: np.ndarray) -> None:
    if gaps.min() <= 0:
        at = int((gaps <= 0).argmax())
        raise InputError(
            f"{where} has the step {labels[at + 1]} after {labels[at]}: give each step once, the "
            "earliest first."
        )


def _check_pace(where: str, labels: Sequence[str], gaps: np.ndarray, per_year: float) -> None:
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if usual == 1 and gaps.max() > 1:  # trading days
        if not 240 <= per_year <= 265 and (per_year < 240 or (gaps > 1).mean() > 0.1):
            raise _contradiction(where, per_year, 252)
        if gaps.max() > 3 * LONGEST_HOLIDAY or per_year > 265:
            raise InputError(_gap(where, labels, gaps))
        if gaps.max() > LONGEST_HOLIDAY:
            warn(_gap(where, labels, gaps) + " If the market was shut, all is well.")
    elif usual == 1 and len(gaps) < 5 and per_year >= 240:
        return  # too few to show a weekend
    elif abs(usual * per_year / 365.25 - 1) > 0.15:
        raise _contradiction(where, per_year, 365.25 / usual)
    elif gaps.max() > 1.6 * usual:
        raise InputError(_gap(where, labels, gaps))


def _gap(where: str, labels: Sequence[str], gaps: np.ndarray) -> str:
    at = int(gaps.argmax())
    return f"{where} has a gap between {labels[at]} and {labels[at + 1]}: add the missing steps."


def _contradiction(where: str, per_year: float, found: float) -> InputError:
    return InputError(
        f"steps_per_year={per_year:g}, but the labels of {where} show about {found:.0f} steps a "
        "year: give that, or mend the labels."
    )
