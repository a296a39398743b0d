"""Finding the totals and footnotes among a table's rows."""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.sheet import Body
from gmwb.files.text import plain
from gmwb.files.workbook import Row

_TOTAL = re.compile(
    r"(?i)\W*((grand |sub-? ?)?(totals?|totale|sum|summe|gesamt|average|mean|count)\b.*|.*\btotal:?"
    r"|итого.*|合计|合計|합계)"
)
_NOTE = re.compile(r"(?i)[*†‡#©]|(source|notes?|nb)\b|\(?\w{1,2}[.)] +[^\W\d]|\[\w+\] ")


def extra_rows(rows: Sequence[Row] | Body, numeric: Sequence[int]) -> dict[int, str]:
    """By row number, what each such row is. The columns `numeric` hold the table's figures."""
    found: dict[int, str] = {}
    end = len(rows)
    for number, cells in itertools.islice(reversed(rows), max(end - 1, 0)):
        if not _is_note(cells, numeric):
            break
        found[number] = "a note"
        end -= 1
    above = _Above(rows, numeric, found)
    kept = 0
    previous: list[str] = []
    for place, (number, cells) in enumerate(itertools.islice(rows, end)):
        labelled = _TOTAL.fullmatch(next(filter(None, map(str.strip, cells)), ""))
        if kept and (labelled or (place == end - 1 and kept > 1 and not plain(cells[0]))):
            gaps = any(not plain(cells[at]) and plain(previous[at]) for at in numeric)
            if (gaps and labelled) or ((gaps or labelled) and above.add_up_to(cells, place)):
                found[number] = "a total"
                continue
        kept += 1
        previous = cells
    return dict(sorted(found.items()))


def _is_note(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """It has words and no figures, or begins as notes do and has too few."""
    words = [text for text in map(plain, cells) if text]
    figures = sum(numbers.is_number(cells[at]) for at in numeric)
    if _NOTE.match(words[0]):
        return figures <= 1 and (len(words[0].split()) > 1 or not figures)
    return not figures and len(words[0].split()) > 2 and not _TOTAL.fullmatch(words[0])


@dataclass
class _Sum:
    """Of one column. A cell that is no number makes it NaN."""

    total: float = 0.0
    terms: int = 0

    def add(self, figure: float) -> None:
        self.total += figure
        self.terms += bool(figure)

    def equals(self, figure: float) -> bool:
        return self.terms > 1 and math.isclose(figure, self.total, rel_tol=1e-6)


class _Above:
    """Running sums, which read the rows only as far as they are asked. `totals` are left out."""

    def __init__(
        self, rows: Iterable[Row], numeric: Sequence[int], totals: Collection[int]
    ) -> None:
        self._rows = iter(rows)
        self._read = 0
        self._totals = totals
        self._of_all = {at: _Sum() for at in numeric}
        self._since_subtotal = {at: _Sum() for at in numeric}

    def add_up_to(self, cells: Sequence[str], place: int) -> bool:
        """Whether one of the figures of the row at `place` is the sum of several above it."""
        for number, above in itertools.islice(self._rows, place - self._read):
            if number in self._totals:
                self._since_subtotal = {at: _Sum() for at in self._of_all}
                continue
            for at, column in self._of_all.items():
                figure = _figure(above[at])
                column.add(figure)
                self._since_subtotal[at].add(figure)
        self._read = place
        sums = [*self._since_subtotal.items(), *self._of_all.items()]
        return any(column.equals(_figure(cells[at])) for at, column in sums)


@lru_cache(maxsize=4096)
def _figure(cell: str) -> float:
    try:
        return (
            numbers.plain_number(cell, ".") or numbers.parse("", cell, amount=True, mark=".").value
        )
    except InputError:
        return math.nan
