"""Cells that the user names as a spreadsheet does, such as B11:B160, in a workbook or in text."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from gmwb.errors import InputError, warn
from gmwb.files import numbers
from gmwb.files.cells import pages_of
from gmwb.files.text import PathLike, checked_path, plain

MISSING = ("", "n/a", "na", "nd", "#n/a", "-", ".")
"""What a file has in place of a figure."""

_CELL = r"\$?([A-Za-z]{1,3})\$?([1-9]\d{0,6})"
_RANGE = re.compile(rf"{_CELL}(?: ?: ?{_CELL})?")
_MOST_CELLS = 100_000


class Cell(NamedTuple):
    """Its row and its column, both from 1, and what it shows."""

    row: int
    column: int
    text: str = ""

    @property
    def address(self) -> str:
        """Such as B11."""
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.column)}{self.row}"

    @property
    def missing(self) -> bool:
        """Whether it is blank, or says that it has no figure."""
        return plain(self.text).lower() in MISSING


class NamedCells(NamedTuple):
    """Some ranges of cells, and the rows of the sheet or the text file that holds them."""

    name: str
    rows: Mapping[int, list[str]]
    delimiter: str
    ranges: Mapping[str, list[Cell]]

    def text(self, row: int, column: int) -> str:
        """What a cell shows."""
        cells = self.rows.get(row, [])
        return cells[column - 1] if column <= len(cells) else ""

    def cells(self, name: str) -> list[Cell]:
        """Those that an argument names, row by row."""
        return [Cell(x.row, x.column, self.text(x.row, x.column)) for x in self.ranges[name]]

    def heading(self, name: str) -> str:
        """The nearest words above a column of cells, or to the left of a row, with any unit."""
        first, *others = self.ranges[name]
        if others and others[0].row == first.row:
            before = [self.text(first.row, at) for at in range(first.column - 1, 0, -1)]
        else:
            above = (row for row in range(first.row - 1, 0, -1) if not self._title(row))
            before = [self.text(row, first.column) for row in above]
        texts = [x for x in map(plain, before) if x.lower() not in MISSING]
        words = [x for x in texts if not re.fullmatch(r"[-+.,\d]+ ?\S*", x) or "q" in x]
        if words and (unit := words[0].strip("()[]").lower()) in numbers.UNITS:
            return f"{' '.join(words[1:2])} ({unit})"
        return words[0] if words else ""

    def titles(self) -> list[str]:
        """The sheet's name, and the lines that stand alone above the cells."""
        top = min(cells[0].row for cells in self.ranges.values())
        return [self.name, *filter(None, (self._title(row) for row in self.rows if row < top))]

    def _title(self, row: int) -> str:
        filled = list(filter(None, map(plain, self.rows.get(row, []))))
        return filled[0] if len(filled) == 1 else ""

    def pairs(self, axis: str, figures: str) -> list[tuple[Cell, Cell]]:
        """Each cell of one range with its fellow in another. Pairs of blanks are left out."""
        keys = self.cells(axis)
        values = self.cells(figures)
        if len(keys) != len(values):
            raise InputError(
                f"{axis} names {len(keys)} cells and {figures} names {len(values)}: "
                "name as many of each."
            )
        if shared := set(keys) & set(values):
            raise InputError(f"{axis} and {figures} both name {min(shared).address}: mend one.")
        if keys[0].row != values[0].row and keys[0].column != values[0].column:
            warn(
                f"{axis} starts at {keys[0].address} and {figures} at {values[0].address}, which "
                "is neither in its row nor in its column: check that they belong together."
            )
        self._check_commas(values)
        pairs = zip(keys, values, strict=True)
        filled = [(key, value) for key, value in pairs if plain(key.text) or not value.missing]
        if len(filled) < len(keys) and self._goes_on(keys) and self._goes_on(values):
            warn(
                f"{figures} takes in blank cells, and stops at {values[-1].address} although the "
                "figures go on: if they have moved, name their cells again."
            )
        return filled

    def _goes_on(self, cells: list[Cell]) -> bool:
        """Whether the last of several cells is filled, and a figure follows it."""
        last = cells[-1]
        across = cells[0].row == last.row
        following = self.text(last.row + (not across), last.column + across)
        return not last.missing and plain(following)[:1].isdigit()

    def _check_commas(self, cells: list[Cell]) -> None:
        """A decimal comma with no quotes round it cuts a figure in two."""
        if self.delimiter != ",":
            return
        above = (self.rows.get(row, []) for row in range(cells[0].row, 0, -1))
        header = next((x for x in above if len(x) > 1 and not x[0][:1].isdigit()), None)
        for cell in cells:
            after = self.text(cell.row, cell.column + 1)
            overlong = header and len(self.rows.get(cell.row, [])) > len(header)
            if overlong and numbers.cut_by_comma(cell.text, after, amount=True, mark=""):
                raise InputError(
                    f"row {cell.row} has more cells than the header: quote any decimal commas."
                )


def read(
    path: PathLike, ranges: Mapping[str, Any], sheet: str | None, encoding: str | None
) -> NamedCells:
    """The page that holds some ranges, which are given by their arguments' names."""
    where = os.fspath(checked_path("path", path))
    places = {name: _places(name, text) for name, text in ranges.items()}
    sheets = {text.rpartition("!")[0].strip("=' ").replace("''", "'") for text in ranges.values()}
    sheets = (sheets | {"" if sheet is None else str(sheet)}) - {""}
    if len(sheets) > 1:
        raise InputError(f"the cells are on the sheets {sorted(sheets)}: name those of one.")
    last = max(cell.row for cells in places.values() for cell in cells) + 1  # and what follows
    pages = pages_of(path, min(sheets, default=None), encoding)
    if len(pages) > 1 and pages[0].name:
        raise InputError(
            f"{where} has the sheets {[x.name for x in pages]}: say which holds the cells, with "
            "sheet=..., or in a case file with '; sheet=...'."
        )
    found = []
    for page in pages:
        rows = page.first(last + 1)
        # A spreadsheet hides a first line such as `sep=;`, and counts from the next.
        hidden = bool(page.delimiter and rows and re.fullmatch("sep=.?", "".join(rows[0].cells)))
        numbered = {number - hidden: cells for number, cells in rows[hidden:]}
        found.append(NamedCells(page.name, numbered, page.delimiter, places))
    return max(found, key=_figures)


def _figures(page: NamedCells) -> int:
    """How many of the named cells hold one figure: most do under the right delimiter."""
    texts = (plain(cell.text) for name in page.ranges for cell in page.cells(name))
    return sum(numbers.is_number(x) or bool(re.fullmatch(r"\d+ ?[A-Za-z+]+", x)) for x in texts)


def _places(name: str, text: Any) -> list[Cell]:
    """The cells of `B11:B160`, `Sheet!$B$11:$B$160` or `B85:P85, B180:B210`."""
    from openpyxl.utils import column_index_from_string

    parts = text.rpartition("!")[2].split(",") if isinstance(text, str) else [""]
    cells: list[Cell] = []
    for part in parts:
        match = _RANGE.fullmatch(plain(part).removeprefix("="))
        if not match or str(text).count("!") > 1:
            raise InputError(
                f"{name}={text!r} names no cells: give the first and the last, as in 'B11:B160'."
            )
        left, right = sorted(map(column_index_from_string, [match[1], match[3] or match[1]]))
        top, bottom = sorted(map(int, [match[2], match[4] or match[2]]))
        if (right + 1 - left) * (bottom + 1 - top) > _MOST_CELLS:
            raise InputError(f"{name}={text!r} is too many cells: end at the last figure.")
        cells += [Cell(y, x) for y in range(top, bottom + 1) for x in range(left, right + 1)]
    return cells


def check_no_search(column: Any, rows: Any) -> None:
    """`column` and `rows` choose within a layout that is recognised."""
    if column is not None or rows is not None:
        choice = f"rows={rows!r}" if column is None else f"column={column!r}"
        raise InputError(f"{choice} is given, but so are the cells to read: leave one out.")


def taken(options: dict[str, str], names: Iterable[str]) -> dict[str, Any]:
    """Remove and return these options, if one names cells. If none does, they may be headings."""
    keys = [key for key in options if key.lower() in names]
    if not any(re.search(rf"{_CELL} ?:|: ?{_CELL}", options[key]) for key in keys):
        return {}
    return {key.lower(): options.pop(key) for key in keys}


@contextmanager
def blamed(place: str) -> Iterator[None]:
    """Begin any error with the file or the cell that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix(place).lstrip()}") from None


@contextmanager
def offered(path: PathLike, **example: str) -> Iterator[None]:
    """End any error about a file's layout with the way round it."""
    try:
        yield
    except InputError as error:
        if not (isinstance(path, str | os.PathLike) and os.path.isfile(path)):  # noqa: PTH113
            raise
        options = "; ".join(f"{name}={cells}" for name, cells in example.items())
        raise InputError(
            f"{error} In any layout you can name the cells instead, with arguments or after the "
            f"path, as in '; {options}'."
        ) from None
