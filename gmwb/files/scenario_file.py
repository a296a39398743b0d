"""A file or a DataFrame of scenarios: from its cells to an array [path, step].

That takes three steps. `read_table` or `frame_table` parts the labels from the numbers; a table may
have no header at all. `arranged` finds which way the table runs, as the user or its labels say.
`checked_dates` then makes sure that the steps run evenly forwards, at the pace that the user gave.
"""

import datetime
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.errors import InputError, warn
from gmwb.files import dates, numbers, selection
from gmwb.files.cells import HEADER_WITHIN, SPACES, pages_of
from gmwb.files.sheet import Sheet, heading, with_units
from gmwb.files.text import PathLike, checked_path, plain
from gmwb.files.workbook import Row

_NUMBERED = r"(_?(id|no|nr|num|number|index))?"
PATH = re.compile(rf"(path|scenario|scen|scn|sim|simulation|trial|run)s?{_NUMBERED}")
STEP = re.compile(rf"((time_?)?step|time|t|period|date|day|week|month|quarter|year)s?{_NUMBERED}")
_INDEX = re.compile(r"|index|id|no|unnamed_0")
_MISSING = re.compile(r"(?i)|nan|-?inf|#?n/?a|null|none|[-.]|#[a-z/0]+[!?]")


class PathTable(NamedTuple):
    """Columns of labels, and columns of numbers. Headings are empty if there is no header."""

    where: str
    labels: list[tuple[str, list[str]]]
    """Each column's heading, and its cells."""
    headings: list[str]
    values: NDArray[np.float64]
    groups: Sequence[str] = ()
    """The heading above each of `headings`, if the header has two rows."""


class Reading(NamedTuple):
    """What the user has said of a file. The fields are arguments of `Scenarios.read`."""

    per_year: float
    layout: str | None = None
    kind: str = "returns"
    path_column: str | None = None
    step_column: str | None = None
    encoding: str | None = None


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
    path: PathLike, said: Reading, unit: str | None, sheet: str | None, column: str | None
) -> PathTable:
    """The table in a text, .xlsx or .npy file. `unit` is that of bare numbers.

    A `column` that the user names holds numbers, even if its heading is one such as "index".

    In a table of prices a gap is NaN, as it may be a holiday. In any other it is refused.
    """
    where = os.fspath(checked_path("path", path))
    unit = "" if unit is None else checks.choice("unit", unit, ["%", "bp"])
    if where.lower().endswith(".npy"):
        return PathTable(where, [], [], _saved_array(where) / 10 ** -numbers.UNITS[unit])
    named = {heading(str(x)).name for x in (said.path_column, said.step_column) if x is not None}

    def is_data(cells: list[str]) -> bool:
        if any(_counts(x, said.per_year) for x in (cells, cells[1:] * (len(cells) > 2))):
            return False
        if (cells[0] and _names_labels(cells[0])) or named & {heading(x).name for x in cells}:
            return False
        return any(numbers.is_number(x) or (len(x) > 1 and _MISSING.fullmatch(x)) for x in cells)

    def holds_labels(at: int, is_leading: bool) -> bool:
        """Among the numbers, only a heading or a lack of digits marks a column as labels."""
        title = header[at] if header else None
        if title and heading(title).name == heading(str(column)).name:
            return False
        if (title or (is_leading and title == "")) and _names_labels(title):
            return True
        if title and heading(title).name in named:
            return True
        cells = [row[at] for row in data if at < len(row)]
        if not is_leading:
            gaps = len(cells) < len(data) or any(map(_MISSING.fullmatch, cells))
            return not gaps and not re.search(r"\d", "".join(cells))
        words = not any(numbers.is_number(x) or _MISSING.fullmatch(x) for x in cells)
        return words or _counts(cells, said.per_year)

    rows = _rows(path, sheet, said.encoding)
    top = list(itertools.islice(rows, HEADER_WITHIN))
    start = next((at for at, row in enumerate(top) if is_data(row.cells)), None)
    if start is None:
        raise InputError(f"{where} has no rows of numbers: give decimals such as 0.012, or 1.2%.")
    while start and _are_alike(top[start - 1].cells, top[start].cells):
        start -= 1  # a row that has lost its numbers is no header
    width = max(len(row.cells) for row in top[start:])
    groups, header = _header([row.cells for row in top[:start]], width)
    width = len(header) or width
    data = [row.cells for row in top[start:] if is_data(row.cells)]
    count = 0  # of the leading columns of labels
    while count < width - 1 and holds_labels(count, True):
        count += 1
    held = [*range(count), *(at for at in range(count + 1, width) if holds_labels(at, False))]
    titles = header or [""] * width
    units = {at: heading(x).unit or unit for at, x in enumerate(titles) if at not in held}

    labels: list[list[str]] = []
    values = []
    note = None  # harmless, if no numbers follow it
    last = top[start].number - 1
    for number, cells in itertools.chain(top[start:], rows):
        if cells == header:
            continue
        if width > 1 and _is_note(cells):
            note = note or number
            continue
        if note:
            raise InputError(
                f"{where}, row {note} holds words, and a second table seems to follow it: keep one "
                "table in the file, or on each sheet."
            )
        if 0 < len(cells) <= count:  # a label that has lost its numbers
            cells += [""] * (width - len(cells))
        if len(cells) != width:
            raise InputError(
                f"{where}, row {number} has {len(cells)} cells, not {width}: fill the gap, or "
                "remove what is no part of the table."
            )
        if width == 1 and number > last + 1:
            raise InputError(f"{where}, row {last + 1} is a gap: fill it, or remove it.")
        last = number
        labels.append([cells[at] for at in held])
        values.append(_numbers(f"{where}, row {number}", cells, units, said.kind == "prices"))
    return PathTable(
        where,
        [(titles[at], [x[i] for x in labels]) for i, at in enumerate(held)],
        [header[at] for at in units if header],
        np.array(values),
        [groups[at] for at in units if groups],
    )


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
    """The rows that hold something, without their trailing blanks, on the page that has numbers."""
    pages = pages_of(path, sheet, encoding)

    def tidied(rows: Iterable[Row]) -> Iterator[Row]:
        for number, written in rows:
            cells = list(map(plain, written))
            while cells and not cells[-1]:
                cells.pop()
            if cells and not cells[0].startswith("# "):
                yield Row(number, cells)

    least = 2 if any(page.delimiter for page in pages) else 1
    found = [
        page
        for page in pages
        if any(len(x) >= least and numbers.is_number(x[-1]) for _, x in tidied(page.top))
    ]
    if len(found) > 1 and found[0].name:
        raise InputError(
            f"{os.fspath(path)} has numbers on the sheets {[page.name for page in found]}: choose "
            "one with sheet."
        )
    # A comma may be a decimal one, so the other delimiters go first.
    found.sort(key=lambda page: f"\t;|,{SPACES}".find(page.delimiter))
    return tidied(next(iter([*found, *pages]), ()))


def _names_labels(title: str) -> bool:
    name = heading(title).name
    corner = re.fullmatch(rf"{PATH.pattern}_{STEP.pattern}|{STEP.pattern}_{PATH.pattern}", name)
    return bool(corner or any(words.fullmatch(name) for words in (PATH, STEP, _INDEX)))


def _counts(cells: Sequence[str], per_year: float) -> bool:
    """Whether some cells count steps from the first or from 0: one by one, or as times in years."""
    if len(cells) < 2 or not all(map(_NUMBER.fullmatch, cells)):
        return False
    times = np.array([x.replace(",", ".") for x in cells], float)
    counts = np.arange(len(times)) + (times[0] > 0)
    if all(map(str.isdecimal, cells)):
        return bool((times == counts).all())
    gap = times[-1] / counts[-1]
    is_even = len(times) > 2 and np.abs(times - gap * counts).max() < 0.25 * gap
    return bool(is_even and (abs(gap * per_year - 1) < 0.02 or (gap <= 0.5 and times[-1] >= 1)))


def _are_alike(upper: list[str], lower: list[str]) -> bool:
    """Whether a row with no numbers begins as the next does: with a date, or with "path 1"."""
    shapes = {re.sub(r"\d+", "0", cells[0]) for cells in (upper, lower)}
    is_series = are_dates([upper[0], lower[0]]) or (len(shapes) == 1 and upper[0] != lower[0])
    return is_series and not any(map(numbers.is_number, upper[1:]))


def _is_note(cells: list[str]) -> bool:
    """Whether a row is words, such as a footnote or a header, and not a label that lost its row."""
    if len(cells) == 1:
        return len(re.findall(r"[^\W\d]{2,}", cells[0])) > 1
    return not any(numbers.is_number(x) or _MISSING.fullmatch(x) for x in cells[1:]) and not (
        re.search(r"\d", cells[0]) or re.match(r"\W*\d", cells[1])
    )


def _header(above: list[list[str]], width: int) -> tuple[list[str], list[str]]:
    """Any headings of groups, and the header: the last of the rows that are more than a title.

    A last row that holds only units is joined to the one before it.
    """
    wide = [row for row in above if len(row) >= min(width, 2)]
    if len(wide) > 1 and (joined := with_units(wide[-2], wide[-1])):
        wide[-2:] = [joined]
    groups, header = [[], [], *wide][-2:]
    return groups * (len(groups) == len(header)), header


def _numbers(
    where: str, cells: list[str], units: dict[int, str], are_prices: bool
) -> NDArray[np.float64]:
    """The numbers of a row. `units` has the place of each."""
    if not any(units.values()):
        with suppress(ValueError):  # the careful reading says why
            if np.isfinite(values := np.array([cells[at] for at in units], float)).all():
                return values
    found = []
    for at, unit in units.items():
        cell = cells[at]
        name = f"{where}, column {at + 1}"
        if not _MISSING.fullmatch(cell):
            found.append(numbers.parse(name, cell, amount=are_prices, unit=unit).value)
        elif are_prices:
            found.append(np.nan)
        else:
            raise InputError(
                f"{name} is a gap ({cell or 'blank'}): give a number there. If the file holds "
                "prices, and this is a holiday, say kind='prices'."
            )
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
    starts: Sequence[str] = ()
    """For returns that were made from prices, the label of the price at each step's start."""

    def at_steps(self, kept: Any) -> "Paths":
        """With only some of the steps, which a slice or a mask chooses."""

        def chosen(labels: Sequence[Any]) -> list[Any]:
            return np.array(labels, object)[kept].tolist() if labels else []

        return self._replace(
            values=self.values[:, kept], steps=chosen(self.steps), dates=chosen(self.dates)
        )


def arranged(
    table: PathTable,
    said: Reading,
    column: str | None = None,
    *,
    usual: str | None = None,
    may_be_shared: bool = False,
) -> Paths:
    """The table's paths.

    Args:
        table: The table as it was read.
        said: What the user has said of it.
        column: The one heading to keep.
        usual: The layout if nothing shows it. Without one, such a table is refused.
        may_be_shared: Whether one series may serve all paths, whatever their layout.
    """
    where = table.where
    if (layout := said.layout) is not None:
        layout = checks.choice(
            "layout", re.sub("[-_]", " ", str(layout).lower()), [ROWS, COLUMNS, LONG]
        )
    if column is not None:
        at = _place(table.headings, table.groups, column, where)
        table = table._replace(headings=[column], values=table.values[:, [at]])
    if not table.values.size:
        raise InputError(f"{where} has no numbers: give some.")
    for _, cells in table.labels:
        if summary := next(filter(_SUMMARY.fullmatch, cells), None):
            raise InputError(f"{where} has a row {summary!r}, which is no scenario: remove it.")
    titles = [title for title, _ in table.labels]
    named_paths, named_steps = (
        []
        if x is None or (may_be_shared and x not in titles)
        else [table.labels[_place(titles, (), x, where)]]
        for x in (said.path_column, said.step_column)
    )
    others = [x for x in table.labels if x not in (*named_paths, *named_steps)]
    paths = [x for _, x in named_paths or (x for x in others if PATH.fullmatch(heading(x[0]).name))]
    times = named_steps or [x for x in others if are_dates(x[1])][:1]
    times = times or [x for x in others if STEP.fullmatch(heading(x[0]).name)]
    if len(times) > 1:
        raise InputError(
            f"{where} has the times {[x for x, _ in times]}: name the one that labels the steps "
            "with step_column, or join them in one column."
        )
    title, steps = times[0] if times else ("", [])
    side = paths[0] if paths else table.labels[0][1] if table.labels else []

    shown = LONG if paths and times else ROWS if paths else COLUMNS if times else None
    shown = shown or _shown_by_cells(side, table.headings)
    is_bare_array = usual and table.headings == ["0"]
    if 1 in table.values.shape and (may_be_shared or not layout) and not is_bare_array:
        layout = shown or (ROWS if len(table.values) == 1 else COLUMNS)
    if layout == LONG and shown != LONG:
        raise InputError(f"{where} is not plainly long: name its path_column and step_column.")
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
    layout = layout or shown
    if not (layout or usual):
        rows, columns = table.values.shape
        raise InputError(
            f"{where} may be {rows:,} paths of {columns:,} steps, or {columns:,} of {rows:,}: say "
            f"which with layout={ROWS!r} or {COLUMNS!r}."
        )
    if layout == LONG:
        found = _pivoted(table, side, steps)
    elif layout == COLUMNS:
        found = Paths(table.values.T, table.headings, steps or side)
    else:
        found = Paths(table.values, side, table.headings)
        if paths and len(set(side)) < len(side):
            raise InputError(
                f"{where} repeats a path's label: of its columns {titles}, name the one that "
                "labels the paths with path_column. If it is long, name its step_column too."
            )
    if said.kind == "prices" and are_dates(found.steps):
        found = found.at_steps(~np.isnan(found.values).all(axis=0))  # without the holidays
    dates = checked_dates(where, title, found.steps, said.per_year)
    return found._replace(dates=dates, oriented=bool(layout))


def _place(headings: list[str], groups: Sequence[str], name: str, where: str) -> int:
    """The place of the one column that a user names."""
    sheet = Sheet(headings, [], groups or [""] * len(headings))
    return selection.column_at(sheet, name, range(len(headings)), where)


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
            f"{list(row_of)[path]}, step {list(column_of)[step]}: give one row for each. If "
            "other columns label them, name those with path_column and step_column."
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
        _check_pace(where, labels, days, gaps, per_year)
        return days
    found = [_NUMBER.findall(x) for x in labels]
    if len(labels) > 1 and all(len(x) == 1 for x in found):
        gaps = np.diff([float(x.replace(",", ".")) for (x,) in found])
        _check_forwards(where, labels, gaps)
        if gaps.max() > 1.5 * np.median(gaps) or gaps.max() >= 2 * gaps.min() >= 2:
            raise InputError(_gap(where, labels, gaps))
        unit = stem(title or labels[0]).removesuffix("s")
        # Labels less than 1 apart count no steps. Unless they say otherwise, they are years.
        in_a_year = _PER_YEAR.get(unit, gaps.mean() < 0.9)
        if in_a_year and abs(gaps.mean() * per_year / in_a_year - 1) > 0.1:
            raise _contradiction(where, per_year, in_a_year / gaps.mean())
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
    readings = [[dates.parse(f"{where}: date", x, order, True) for x in texts] for order in orders]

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


def _check_pace(
    where: str, labels: Sequence[str], days: list[datetime.date], gaps: np.ndarray, per_year: float
) -> None:
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if usual == 1 and gaps.max() > 1:  # trading days, on five, six or seven days of the week
        by_weekday = np.bincount([day.weekday() for day in days])
        open_days = max(int((by_weekday >= by_weekday.max() / 2).sum()), 5)
        if not 48 <= per_year / open_days <= 53:  # the weeks of a year, less any holidays
            raise _contradiction(where, per_year, {5: 252, 6: 312, 7: 365}[open_days])
        if gaps.max() > 3 * LONGEST_HOLIDAY or open_days == 7:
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
