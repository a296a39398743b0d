"""Finding the totals and footnotes among a table's rows."""

import math
import re
from collections.abc import Sequence

from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.text import plain
from gmwb.files.workbook import Row

_TOTAL = re.compile(
    r"(?i)\W*((grand |sub-? ?)?(totals?|totale|sum|summe|gesamt|average|mean|count)\b.*|.*\btotal:?"
    r"|итого.*|合计|合計|합계)"
)
_NOTE = re.compile(r"(?i)[*†‡#©]|(source|notes?|nb)\b|\(?\w{1,2}[.)] +[^\W\d]|\[\w+\] ")


def extra_rows(rows: Sequence[Row], numeric: Sequence[int]) -> dict[int, str]:
    """By row number, what each such row is. The columns `numeric` hold the table's figures."""
    found = {}
    end = len(rows)
    for number, cells in reversed(rows[1:]):
        if not _is_note(cells, numeric):
            break
        found[number] = "a note"
        end -= 1
    kept: list[list[str]] = []
    group = 0  # where the rows since the last subtotal begin in `kept`
    for place, (number, cells) in enumerate(rows[:end]):
        label = next((cell for cell in cells if cell.strip()), "")
        labelled = _TOTAL.fullmatch(label.strip())
        if kept and (labelled or (place == end - 1 and len(kept) > 1 and not plain(cells[0]))):
            gaps = [at for at in numeric if not plain(cells[at]) and plain(kept[-1][at])]
            sums = _adds_up(cells, kept[group:], numeric) or _adds_up(cells, kept, numeric)
            if (gaps or sums) if labelled else (gaps and sums):
                found[number] = "a total"
                group = len(kept)
                continue
        kept.append(cells)
    return dict(sorted(found.items()))


def _is_note(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """It has words and no figures, or begins as notes do and has too few."""
    words = [text for text in map(plain, cells) if text]
    figures = sum(numbers.is_number(cells[at]) for at in numeric)
    if _NOTE.match(words[0]):
        return figures <= 1 and (len(words[0].split()) > 1 or not figures)
    return not figures and len(words[0].split()) > 2 and not _TOTAL.fullmatch(words[0])


def _adds_up(cells: Sequence[str], above: Sequence[Sequence[str]], numeric: Sequence[int]) -> bool:
    """Whether one of its figures is the sum of several above it."""
    for at in numeric if len(above) > 1 else ():
        try:
            total, *parts = (
                numbers.parse("", row[at], amount=True, mark=".").value for row in (cells, *above)
            )
        except InputError:
            continue
        if sum(map(bool, parts)) > 1 and math.isclose(total, sum(parts), rel_tol=1e-6):
            return True
    return False
