"""A table in a text or .xlsx file, as rows of text under a header."""

import csv
import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files.numbers import UNITS, Text, is_number
from gmwb.files.spool import Spool
from gmwb.files.text import PathLike, checked_path, encoding_of, plain, read_blocks, text_blocks
from gmwb.files.workbook import Row, Workbook

DELIMITERS = ",;\t|"
SPACES = " "
"""Stands for columns that are lined up with spaces."""

HEADER_WITHIN = 50
"""Rows of titles and notes that may stand above the header."""

BLOCK_ROWS = 10_000
"""Rows that are read at a time."""

WATCHER: ContextVar[Callable[[int], object]] = ContextVar("watcher", default=lambda rows: None)
"""Is told of each batch of rows that is read or written, for a progress bar."""

_END = "\x1a"
"""A line that we add after a file's last. If it is not read as a row, a quote was left open."""

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_UNIT = r"%|‰|bps?|per ?cent|per (?:mille|1,?000)|years?|decimal|[$€£¥]|usd|eur|gbp|aud|chf"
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


@dataclass(frozen=True)
class Sheet:
    """Rows that are empty, or repeat the header, are left out.

    Every row is at least as long as the header, and longer only if it has text out there.
    """

    header: list[str]
    groups: list[str]
    """For each column, the heading above its own, such as "Males" over `qx`."""
    rows: list[Row]
    delimiter: str
    """Empty for a workbook."""
    overlong: set[int]
    """The rows that ran past the header, if only with a blank: a cell may have been cut in two."""


class Body:
    """The rows of a `Sheet` that may be too long for memory. They can be read again and again."""

    def __init__(self, header: list[str], delimiter: str, blocks: Spool[Block]) -> None:
        self._blocks = blocks
        self._width = len(header)
        self._last = max(i for i, cell in enumerate(header) if plain(cell))
        self._count = 0
        self._any_overlong = False
        # These have no heading, or share a merged one with the column before them.
        idle = {
            i
            for i in range(self._last + 1)
            if not (plain(header[i]) and (i == 0 or header[i] != header[i - 1] or delimiter))
        }
        for _, rows in blocks:
            self._count += len(rows)
            self._any_overlong |= max(map(len, rows), default=0) > self._width
            idle -= {i for i in idle if any(_says_more(x, i, header[i]) for x in rows)}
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

    def release(self) -> None:
        """Free the rows, which cannot be read after this."""
        del self._blocks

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
        if len(self.used) < width or self._any_overlong:
            rows = [[*(x[i] for i in self.used), *filter(plain, x[self._last + 1 :])] for x in rows]
        return list(map(Row, numbers, rows)), overlong


def _says_more(cells: list[str], at: int, title: str) -> bool:
    """Whether a cell has text, other than the copy that a merged cell leaves."""
    return at < len(cells) and bool(plain(cells[at])) and (not title or cells[at] != cells[at - 1])


class LongSheet(NamedTuple):
    """A `Sheet` whose rows may wait on disk."""

    header: list[str]
    groups: list[str]
    rows: Body
    delimiter: str


def read_sheet(
    path: PathLike,
    known: Callable[[str], bool],
    example: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """The table under the row with the most `known` headings, of which `example` lists a few."""
    table = read_long_sheet(path, known, example, sheet=sheet, encoding=encoding)
    overlong = {number for _, some in table.rows.blocks() for number in some}
    return Sheet(table.header, table.groups, list(table.rows), table.delimiter, overlong)


def read_long_sheet(
    path: PathLike,
    known: Callable[[str], bool],
    example: str,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    cells_held: float = math.inf,
) -> LongSheet:
    """The same. A table of more than `cells_held` cells waits on disk."""
    where = os.fspath(checked_path("path", path))
    readings, workbook = readings_of(path, sheet, encoding)
    tops = {
        label: list(itertools.islice(rows(), HEADER_WITHIN)) for label, rows in readings.items()
    }
    scores = {label: _scores(rows, known, label == SPACES) for label, rows in tops.items()}
    best = {label: max(found) for label, found in scores.items() if any(found)}
    if not best:
        raise InputError(
            f"{where} has no header: give it a row of column names such as {example}."
            + _found_instead(cells for label in tops if label != SPACES for _, cells in tops[label])
        )
    if workbook and len(tables := [label for label, score in best.items() if score > 1]) > 1:
        raise InputError(
            f"{where} has a table on each of the sheets {tables}: choose one, as with "
            f"sheet={tables[0]!r}."
        )

    def splits_header(label: str) -> bool:
        """Of tied delimiters, the one that does is right: a decimal comma splits only the rows."""
        return label != SPACES and len(tops[label][scores[label].index(best[label])].cells) > 1

    label = max(best, key=lambda label: (best[label], splits_header(label)))
    rows = tops[label]
    at = scores[label].index(best[label])
    if scores[label][at + 1 : at + 2] == [best[label]] and not any(
        map(is_number, rows[at + 1].cells)
    ):
        at += 1  # the upper row names groups of columns
    above = rows[at - 1].cells if at and rows[at - 1].number == rows[at].number - 1 else []
    every = readings[label]() if workbook else closed(readings[label](), where)
    body = itertools.islice(every, at + 1, None)
    return _tidied(above, rows[at].cells, body, "" if workbook else label, where, cells_held)


def readings_of(
    path: PathLike, sheet: str | None, encoding: str | None
) -> tuple[dict[str, Callable[[], Iterator[Row]]], bool]:
    """The rows by each sheet or by each delimiter, and whether the file is a workbook."""
    where = os.fspath(path)
    blocks = read_blocks(path)
    readings: dict[str, Callable[[], Iterator[Row]]] = {}
    if blocks[0].startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{where} is an old or a locked workbook: save it as plain .xlsx or CSV.")
    if workbook := blocks[0].startswith(b"PK\x03\x04"):
        book = Workbook(b"".join(blocks), where)
        names = book.sheets if sheet is None else [_named(str(sheet), book.sheets, where)]
        readings = {name: partial(book.rows, name) for name in names}
    elif sheet is not None:
        raise InputError(f"sheet={sheet!r} is given, but {where} is no workbook: leave it out.")
    else:
        texts = partial(text_blocks, blocks, encoding_of(blocks, path, encoding))
        present = {d for text in texts() for d in DELIMITERS if d in text}
        delimiters = [*([d for d in DELIMITERS if d in present] or ","), SPACES]
        readings = {d: partial(_split, texts, d, where) for d in delimiters}
    return readings, workbook


def closed(rows: Iterator[Row], where: str) -> Iterator[Row]:
    """All but the last, which is ours unless a quote was left open."""
    last = next(rows)
    for row in rows:
        yield last
        last = row
    if last.cells != [_END]:
        raise InputError(f'{where}, row {last.number}: a quote is never closed: add the second ".')


def _gathered(rows: Iterator[Row], cells_held: float) -> Spool[Block]:
    """Repeated cells are held once, and any watcher hears how far the reading has come."""
    found = Spool[Block](cells_held)
    seen: dict[str, str] = {}
    tell = WATCHER.get()
    while some := list(itertools.islice(rows, BLOCK_ROWS)):
        shared = [[x if type(x) is Text else seen.setdefault(x, x) for x in y] for _, y in some]
        found.append(([number for number, _ in some], shared), sum(map(len, shared)))
        seen = seen if len(seen) < 300_000 else {}
        tell(len(some))
    return found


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
    return Sheet(list(map(str, frame.columns)), [""] * frame.shape[1], rows, "", set())


def _named(sheet: str, sheets: list[str], where: str) -> str:
    for name in sheets:
        if plain(name).lower() == plain(sheet).lower():
            return name
    hint = checks.suggestion(sheet, sheets)
    raise InputError(f"sheet={sheet!r} is not in {where}: choose one of {sheets}.{hint}")


def _scores(rows: list[Row], known: Callable[[str], bool], spaced: bool) -> list[int]:
    """How many different known headings each row has."""
    scores = [len({heading(x).name for x in cells if x and known(x)}) for _, cells in rows]
    if spaced:  # any sentence splits at spaces, but only a header has as many words as the next row
        widths = [len(cells) for _, cells in rows if cells]
        below = iter([*widths[1:], 0])
        fits = [bool(cells) and len(cells) == next(below) > 1 for _, cells in rows]
        return [score if fit else 0 for score, fit in zip(scores, fits, strict=True)]
    return scores


def _found_instead(rows: Iterable[list[str]]) -> str:
    """The row that looks most like a header: the first with the most words."""
    filled = [[x for x in map(plain, cells) if x and x != _END] for cells in rows]
    best = max(
        filled, key=lambda cells: (sum(x[0].isalpha() for x in cells), len(cells)), default=[]
    )
    return f" It has {[cell[:40] for cell in best[:40]]}." if best else ""


def _lines(texts: Iterable[str]) -> Iterator[str]:
    last = ""
    for last in filter(None, texts):
        yield from _LINE.findall(last)
    yield from ["\n", _END] if last.endswith(("\n", "\r")) else [_END]


def _split(texts: Callable[[], Iterable[str]], delimiter: str, where: str) -> Iterator[Row]:
    """The rows, and a last one that an unclosed quote would swallow."""
    lines = _lines(texts())
    if delimiter == SPACES:
        yield from map(Row, itertools.count(1), map(str.split, lines))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from map(Row, itertools.count(1), reader)
    except csv.Error as error:
        raise InputError(f"{where}, line {reader.line_num}: {error}. Check its quotes.") from None


def _tidied(
    above: list[str],
    header: list[str],
    rows: Iterator[Row],
    delimiter: str,
    where: str,
    cells_held: float,
) -> LongSheet:
    written = header
    body: Iterator[Row] = (x for x in rows if any(map(plain, x.cells)) and x.cells != written)
    if sum(bool(plain(cell)) for cell in set(above)) < 2:
        above = []  # a title
    pairs = list(itertools.zip_longest(above[: len(header)], header, fillvalue=""))
    header = [own if plain(own) else upper for upper, own in pairs]
    first = list(itertools.islice(body, 1))
    if first and (joined := with_units(header, first[0].cells)):
        header = joined
        first = []
    blocks = _gathered(itertools.chain(first, body), cells_held)
    if not blocks:
        raise InputError(f"{where} has a header and no rows: add some below it.")
    uppers = [plain(upper) for upper, _ in pairs]
    groups = [next(filter(None, uppers[at::-1]), "") for at in range(len(uppers))]
    kept = Body(header, delimiter, blocks)
    return LongSheet(
        [header[i] for i in kept.used], [groups[i] for i in kept.used], kept, delimiter
    )


def with_units(header: list[str], below: list[str]) -> list[str] | None:
    """The headings with their units, if the row below them holds only those."""
    pairs = itertools.zip_longest(header, below, fillvalue="")
    units = ["" if cell == name else plain(cell).strip("()[]").lower() for name, cell in pairs]
    units = ["" if _KIND.fullmatch(unit) else unit for unit in units]
    if not all(re.fullmatch(rf"((in )?({_UNIT})( p\.?a\.?)?)?", unit) for unit in units):
        return None
    return [f"{name} ({unit})" if unit else name for name, unit in zip(header, units, strict=False)]
