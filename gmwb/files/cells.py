"""The one reader of cells: from a text or .xlsx file to numbered rows of text.

A file may be read in several ways: by each of a workbook's sheets, or by each delimiter that a text
file holds. `pages_of` gives a `Page` for each way. The readers of books, curves, life tables and
scenarios then take the page on which they find what they are looking for.
"""

import csv
import itertools
import os
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files.text import PathLike, checked_path, encoding_of, plain, read_blocks, text_blocks
from gmwb.files.workbook import Row, Workbook

DELIMITERS = ",;\t|"
SPACES = " "
"""Stands for columns that are lined up with spaces."""

HEADER_WITHIN = 50
"""A header must be among this many first rows."""

_END = "\x1a"
"""A line that we add after a file's last. If it is not read as a row, a quote was left open."""

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


class Page:
    """One way to read a file. Each loop over it reads the rows afresh.

    Attributes:
        name: The name of a workbook's sheet, or "" for text.
        delimiter: The delimiter of text, or "" for a workbook.
    """

    def __init__(
        self, where: str, rows: Callable[[], Iterator[Row]], name: str = "", delimiter: str = ""
    ) -> None:
        self._where = where
        self._rows = rows
        self.name = name
        self.delimiter = delimiter

    def first(self, count: int) -> list[Row]:
        """Some first rows. An open quote is no error here, as the delimiter may be a wrong one."""
        return [row for row in itertools.islice(self._rows(), count) if row.cells != [_END]]

    @cached_property
    def top(self) -> list[Row]:
        """The rows that hold something, among those in which a header is sought."""
        return [row for row in self.first(HEADER_WITHIN) if any(map(plain, row.cells))]

    def __iter__(self) -> Iterator[Row]:
        if not self.delimiter:
            yield from self._rows()
            return
        rows = self._rows()
        last = next(rows)
        for row in rows:
            yield last
            last = row
        if last.cells != [_END]:
            raise InputError(
                f'{self._where}, row {last.number}: a quote is never closed: add the second ".'
            )


def pages_of(path: PathLike, sheet: str | None, encoding: str | None) -> list[Page]:
    """The ways to read a file. The user may have named a workbook's sheet, or a text's encoding."""
    where = os.fspath(checked_path("path", path))
    blocks = read_blocks(path)
    if blocks[0].startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{where} is an old or a locked workbook: save it as plain .xlsx or CSV.")
    if blocks[0].startswith(b"PK\x03\x04"):
        book = Workbook(b"".join(blocks), where)
        names = book.sheets if sheet is None else [_named(str(sheet), book.sheets, where)]
        return [Page(where, partial(book.rows, name), name) for name in names]
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} is given, but {where} is no workbook: leave it out.")
    texts = partial(text_blocks, blocks, encoding_of(blocks, path, encoding))
    present = {x for text in texts() for x in DELIMITERS if x in text}
    delimiters = [*([x for x in DELIMITERS if x in present] or ","), SPACES]
    return [Page(where, partial(_split, texts, x, where), delimiter=x) for x in delimiters]


def _named(sheet: str, sheets: list[str], where: str) -> str:
    for name in sheets:
        if plain(name).lower() == plain(sheet).lower():
            return name
    hint = checks.suggestion(sheet, sheets)
    raise InputError(f"sheet={sheet!r} is not in {where}: choose one of {sheets}.{hint}")


def _lines(texts: Iterable[str]) -> Iterator[str]:
    last = ""
    for last in filter(None, texts):
        yield from _LINE.findall(last)
    yield from ["\n", _END] if last.endswith(("\n", "\r")) else [_END]


def _split(texts: Callable[[], Iterable[str]], delimiter: str, where: str) -> Iterator[Row]:
    """The rows of a text file, and a last one of ours, which an unclosed quote would swallow.

    Rows are numbered as a spreadsheet does: blank lines count, and a cell of several lines counts
    once.
    """
    lines = _lines(texts())
    if delimiter == SPACES:
        yield from map(Row, itertools.count(1), map(str.split, lines))
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from map(Row, itertools.count(1), reader)
    except csv.Error as error:
        raise InputError(f"{where}, line {reader.line_num}: {error}. Check its quotes.") from None
