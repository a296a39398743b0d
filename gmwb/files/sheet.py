"""A table in a file: the header is found among the first rows, and the rows below it are tidied.

The header is the row with the most headings that the caller knows. Titles may stand above it, and
so may a row that names groups of columns. A row of units may stand below it.
"""

import itertools
import math
import os
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

from gmwb.errors import InputError
from gmwb.files.cells import SPACES, Page, pages_of
from gmwb.files.numbers import UNITS, Text, is_number
from gmwb.files.spool import Spool
from gmwb.files.text import PathLike, plain
from gmwb.files.workbook import Row

BLOCK_ROWS = 10_000
"""Rows that are read at a time."""

WATCHER: ContextVar[Callable[[int], object]] = ContextVar("watcher", default=lambda rows: None)
"""Is told of each batch of rows that is read or written, for a progress bar."""

_UNIT = r"%|‰|bps?|per ?cent|per (?:mille|1,?000)|years?|decimal|[$€£¥]|usd|eur|gbp|aud|chf"
SCALES = {
    "days": "days?",
    "weeks": "weeks?|wks?",
    "months": "months?|mths?|mos?|mnths?|monate?|mois|meses",
    "quarters": "quarters?|qtrs?",
    "1000000": "millions?|mio|000_?000s?|m_?(eur|usd|gbp|chf)",
    "1000": "000s?|1000s|thousands?|tsd|[kt]_?(eur|usd|gbp|chf)",
    "0.01": "cents|pence",
}
"""Units that only the user can apply, each with the words by which a heading may state it."""

_KIND = re.compile(
    r"units?:?|date(time)?|timestamp|[dmy]{1,4}([-./ ]?[dmy]{1,4}){2}|text|string|(var)?char"
    r"|id|code|#|no\.?|number|numeric|int(eger)?|float|count|amount|currency|ccy|euros?|dollars?"
    r"|[-—]+|n/a|none|yrs?|age|m/f|y/n|yes/no|cad|jpy|cny|hkd|sgd|nzd|sek|nok|dkk|krw|inr|zar|pln|brl|mxn"
)
"""What else a row of units may say of a column, without changing the scale of its numbers."""


Block = tuple[list[int], list[list[str]]]
"""The numbers and the cells of some rows. Plain lists go to disk much sooner than `Row`s."""


class Heading(NamedTuple):
    """`Withdrawal Rate (%)` has the name `withdrawal_rate` and the unit `%`."""

    name: str
    unit: str


def heading(text: str) -> Heading:
    """A column's heading as an argument's name."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain(text)).lower()
    text = re.sub(r"\s*(\[(note )?\d\]|[*†‡]+)$", "", " ".join(text.split()))  # a footnote's mark
    match = re.search(rf"[(\[] ?(?:in )?({_UNIT})(?: p\.?a\.?)? ?[)\]]$|(?: in )?(%)$", text)
    unit = (match[1] or match[2]) if match else ""
    if unit.startswith("per"):
        unit = "%" if unit.endswith("cent") else "‰"
    name = re.sub(r"[\W_]+", "_", text[: match.start()] if match else text).strip("_")
    return Heading(name, unit if unit in UNITS else "")


class Sheet(NamedTuple):
    """A table that is held in memory. Rows that are empty, or repeat the header, are left out.

    Attributes:
        header: The headings.
        rows: Each is at least as long as the header, and longer only if it has text out there.
        groups: For each column, the heading above its own, such as "Males" over `qx`.
        titles: The name of a workbook's sheet, and the lines above the header.
        places: Each column's place in the file, from 0.
        delimiter: It is empty for a workbook.
        overlong: The rows that ran past the header, if only with a blank. A cell of theirs may have
            been cut in two.
    """

    header: list[str]
    rows: list[Row]
    groups: Sequence[str]
    titles: Sequence[str] = ()
    places: Sequence[int] = ()
    delimiter: str = ""
    overlong: Container[int] = ()


class Body:
    """The rows of a `Sheet` that may be too long for memory. They can be read again and again."""

    def __init__(
        self, header: list[str], delimiter: str, rows: Iterator[Row], cells_held: float
    ) -> None:
        self._blocks = Spool[Block](cells_held)
        self._width = len(header)
        self._last = max(i for i, cell in enumerate(header) if plain(cell))
        self._count = 0
        # These have no heading, or share a merged one with the column before them.
        idle = {
            i
            for i in range(self._last + 1)
            if not (plain(header[i]) and (i == 0 or header[i] != header[i - 1] or delimiter))
        }
        while some := list(itertools.islice(rows, BLOCK_ROWS)):
            seen: dict[str, str] = {}  # so that a text that is repeated is held once
            block = [[x if type(x) is Text else seen.setdefault(x, x) for x in y] for _, y in some]
            self._blocks.append(([number for number, _ in some], block), sum(map(len, block)))
            self._count += len(block)
            idle -= {i for i in idle if any(_says_more(x, i, header[i]) for x in block)}
            WATCHER.get()(len(block))
        self.used = [i for i in range(self._last + 1) if i not in idle]
        """The places in the file of the columns that are kept."""

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Row]:
        for rows, _ in self.blocks():
            yield from rows

    def __reversed__(self) -> Iterator[Row]:
        for block in reversed(self._blocks):
            rows, _ = self._tidied(block)
            yield from reversed(rows)

    def column(self, at: int) -> Iterator[str]:
        for _, cells in self:
            yield cells[at]

    def blocks(self) -> Iterator[tuple[list[Row], set[int]]]:
        """Some rows at a time, and the numbers of the overlong ones."""
        return map(self._tidied, self._blocks)

    def _tidied(self, block: Block) -> tuple[list[Row], set[int]]:
        numbers, rows = block
        width = self._width
        overlong = {number for number, x in zip(numbers, rows, strict=True) if len(x) > width}
        rows = [x if len(x) >= width else x + [""] * (width - len(x)) for x in rows]
        if len(self.used) < width or overlong:
            rows = [[*(x[i] for i in self.used), *filter(plain, x[self._last + 1 :])] for x in rows]
        return list(map(Row, numbers, rows)), overlong


def _says_more(cells: list[str], at: int, title: str) -> bool:
    """Whether a cell has text, other than the copy that a merged cell leaves."""
    return at < len(cells) and bool(plain(cells[at])) and (not title or cells[at] != cells[at - 1])


def read_sheet(
    path: PathLike,
    known: Callable[[str], bool],
    example: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """The table under the row with the most `known` headings, of which `example` lists a few."""
    table, body = read_long_sheet(path, known, example, sheet=sheet, encoding=encoding)
    overlong = {number for _, some in body.blocks() for number in some}
    return table._replace(rows=list(body), overlong=overlong)


def read_long_sheet(
    path: PathLike,
    known: Callable[[str], bool],
    example: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    cells_held: float = math.inf,
) -> tuple[Sheet, Body]:
    """As `read_sheet`, with the rows apart. More than `cells_held` cells of them wait on disk."""
    pages = pages_of(path, sheet, encoding)
    where = os.fspath(path)
    found = {page: best for page in pages if (best := _header(page, known))}
    if not found:
        raise InputError(
            f"{where} has no header: give it a row of column names such as {example}."
            + _found_instead(
                x.cells for page in pages if page.delimiter != SPACES for x in page.top
            )
        )
    if len(tables := [page.name for page, (_, score, _) in found.items() if score > 1]) > 1 and all(
        tables
    ):
        raise InputError(
            f"{where} has a table on each of the sheets {tables}: choose one, as with "
            f"sheet={tables[0]!r}."
        )
    page = max(found, key=lambda page: found[page][:2])
    *titles, (number, written) = page.top[: found[page][2] + 1]
    above = titles[-1].cells if titles and titles[-1].number == number - 1 else []
    if sum(bool(plain(cell)) for cell in set(above)) < 2:
        above = []  # a title
    pairs = list(itertools.zip_longest(above[: len(written)], written, fillvalue=""))
    header = [own if plain(own) else upper for upper, own in pairs]
    rows: Iterator[Row] = (
        x for x in page if x.number > number and any(map(plain, x.cells)) and x.cells != written
    )
    first = list(itertools.islice(rows, 1))
    if first and (joined := with_units(header, first[0].cells)):
        header = joined
        first = []
    if not (body := Body(header, page.delimiter, itertools.chain(first, rows), cells_held)):
        raise InputError(f"{where} has a header and no rows: add some below it.")
    uppers = [plain(upper) for upper, _ in pairs]
    return Sheet(
        header=[header[at] for at in body.used],
        rows=[],
        groups=[next(filter(None, uppers[at::-1]), "") for at in body.used],
        titles=[page.name, *(" ".join(dict.fromkeys(x)) for _, x in titles if x is not above)],
        places=body.used,
        delimiter=page.delimiter,
    ), body


def _header(page: Page, known: Callable[[str], bool]) -> tuple[bool, int, int] | None:
    """The row of `page.top` that is most like a header, if any has a known heading.

    Returns whether the delimiter splits both that row and the next, how many different known
    headings the row has, and its index. A wrong delimiter seldom splits both: a comma in a title
    splits only the title, and a decimal comma only the figures.
    """
    rows = [*(x.cells for x in page.top), []]
    spaced = page.delimiter == SPACES
    # Any sentence splits at spaces, but only a header has as many words as the next row.
    scores = [
        len({heading(x).name for x in cells if x and known(x)})
        * (not spaced or len(cells) == len(below) > 1)
        for cells, below in itertools.pairwise(rows)
    ]
    if not any(scores):
        return None
    at = scores.index(max(scores))
    while any(scores[at + 1 : at + 2]) and not any(map(is_number, below := rows[at + 1])):
        apart = page.top[at + 1].number > page.top[at].number + 1
        is_title = (apart or len(set(rows[at]) - {""}) < 2) and len(set(below) - {""}) > 1
        names_groups = not apart and scores[at + 1] == scores[at]
        if not (names_groups or (is_title and not with_units(rows[at], below))):
            break
        at += 1
    splits = page.delimiter.strip(SPACES) != "" and min(map(len, rows[at : at + 2])) > 1
    return splits, scores[at], at


def frame_sheet(frame: Any, index: str, values: str) -> Sheet:
    """A DataFrame, with a named index as a column; or a Series, under these two headings."""
    if frame.ndim == 1:
        frame = frame.rename(values).rename_axis(index).to_frame()
    if any(frame.index.names):
        frame = frame.reset_index(drop=frame.index.name in frame.columns)
    texts = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    if not texts:
        raise InputError("The DataFrame has no rows: add some.")
    rows = [Row(number, list(map(str, cells))) for number, cells in enumerate(texts)]
    return Sheet(list(map(str, frame.columns)), rows, [""] * frame.shape[1])


def _found_instead(rows: Iterable[list[str]]) -> str:
    """The row that looks most like a header: the first with the most words."""
    filled = [[x for x in map(plain, cells) if x] for cells in rows]
    best = max(
        filled, key=lambda cells: (sum(x[0].isalpha() for x in cells), len(cells)), default=[]
    )
    return f" It has {[cell[:40] for cell in best[:40]]}." if best else ""


def with_units(header: list[str], below: list[str]) -> list[str] | None:
    """The headings with their units, if the row below them holds only those."""
    pairs = itertools.zip_longest(header, below, fillvalue="")
    units = ["" if cell == name else plain(cell).strip("()[]").lower() for name, cell in pairs]
    units = ["" if _KIND.fullmatch(unit) else unit for unit in units]
    known = rf"((in )?({_UNIT}|\W*({'|'.join(SCALES.values())}))( p\.?a\.?)?)?"
    if not all(re.fullmatch(known, unit) for unit in units):
        return None
    return [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=False)]
