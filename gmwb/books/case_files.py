"""Reading a file of cases into a DataFrame, or into chunks if it may be too long for memory.

Whatever depends on a whole column, such as its unit or the order of its dates, is settled before
any chunk is read. So no value and no message depends on where the chunks end.
"""

import itertools
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmwb.books.basis.basis import Basis
from gmwb.books.basis.layout import Layout
from gmwb.books.cases import cells, headings
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED, SOURCES
from gmwb.books.provenance import Provenance
from gmwb.errors import InputError, warn
from gmwb.files import numbers, selection
from gmwb.files.dates import checked_order, order_of, telling
from gmwb.files.extra_rows import extra_rows
from gmwb.files.sheet import LongSheet, heading, read_long_sheet
from gmwb.files.spool import Spool
from gmwb.files.text import PathLike
from gmwb.files.workbook import Row

CHUNK_ROWS = 100_000
CHUNK_CELLS = 3_000_000
"""The most in a chunk. Rows share their work only within one, so it is as large as will fit."""


def read_cases(
    path: PathLike,
    *,
    columns: headings.Columns | None = None,
    common: Mapping[str, Any] | None = None,
    dates: Literal["day first", "month first"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the cases in a text or .xlsx file, for `sweep`.

    The file has a row for each case, and its headings are gmwb's argument names unless `columns`
    says otherwise. Cells may carry units, such as "5%" or "136bp". Rows of totals and footnotes are
    skipped, with a warning. A life table's path is looked for beside the case file first.
    docs/cases.md has the columns and the rules in full.

    Args:
        path: The file, which is CSV or other delimited text, or an .xlsx workbook.
        columns: A mapping from argument names to your own headings, such as `{"wealth": "AV"}`.
            None in place of a heading says that no column holds that argument, even one that has
            the argument's name.
        common: Arguments that every row has, such as `{"rate": curve}`. Each becomes a column.
        dates: How to read a date such as "01/03/2019": "day first" or "month first".
        sheet: The name of the sheet to read, in a workbook that has several.
        encoding: The encoding of a text file that is not in UTF-8, such as "cp1251".

    Returns:
        A DataFrame with a row for each case, indexed by its row number in the file. Columns that
        are not arguments stay as text. So does a cell that cannot be read, and `sweep` then reports
        an error for its row.

    Raises:
        InputError: If the file cannot be read, or its headings are wrong.
    """
    (cases,) = read_chunks(
        path,
        columns=columns,
        common=common,
        dates=dates,
        sheet=sheet,
        encoding=encoding,
        whole=True,
    )
    return cases


def read_chunks(
    path: PathLike,
    *,
    columns: headings.Columns | None = None,
    common: Mapping[str, Any] | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    whole: bool = False,
) -> Sequence[pd.DataFrame]:
    """What `read_cases` gives, in chunks that wait on disk; or in one chunk, if `whole`."""
    order = checked_order(dates)
    columns = headings.checked_columns(columns)
    common = headings.checked_common(common, order)
    wanted = {
        *headings.FIRST,
        "issue_date",
        "birth_date",
        *(heading(str(text)).name for text in columns.values() if text),
    }
    example = f"{', '.join(REQUIRED)}, or name your own with --column"
    table = read_long_sheet(
        path,
        lambda text: heading(text).name in wanted,
        example,
        sheet=sheet,
        encoding=encoding,
        cells_held=math.inf if whole else CHUNK_CELLS // 2,
    )
    try:
        header = headings.resolved(table.header, columns, table.rows.column, common)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}, header: {error}") from None
    most = _chunk_rows(table, whole, runs=1)
    return _chunks(path, table, header, order, most, columns, common)


def read_extract(
    path: PathLike, basis: Basis, whole: bool
) -> tuple[Sequence[pd.DataFrame], Layout]:
    """A file's chunks, with the cells read that a basis makes arguments, and its layout."""
    named = [x.content for x in basis.headings()]
    wanted = {*ARGUMENTS, *(heading(text).name for text in named)}
    table = read_long_sheet(
        path,
        lambda text: heading(text).name in wanted,
        ", ".join(named[:3] or ["wealth", "guarantee"]),
        sheet=basis.sheet,
        encoding=basis.encoding,
        cells_held=math.inf if whole else CHUNK_CELLS // 2,
    )
    layout = Layout(basis, table.header)
    if not any(column.ours for column in layout.columns):  # no cell could carry a row's fault
        for row in table.rows:
            if len(row.cells) > len(table.header):
                raise InputError(
                    f"{os.fspath(path)}, row {row.number} has more cells than headings: put "
                    "quotes round any cell that holds the delimiter."
                )
    most = _chunk_rows(table, whole, runs=1 + len(basis.stresses))
    return _chunks(path, table, layout.columns, basis.order, most, (), {}), layout


def _chunk_rows(table: LongSheet, whole: bool, runs: int) -> int:
    """The most rows in a chunk. Its `runs`, the base and each stress, are all held at once."""
    if whole:
        return len(table.rows)
    return max(min(CHUNK_ROWS // runs, CHUNK_CELLS // len(table.header)), 1)


def _chunks(
    path: PathLike,
    table: LongSheet,
    header: list[headings.Column],
    order: str,
    most: int,
    columns: Iterable[str],
    common: Mapping[str, Any],
) -> Sequence[pd.DataFrame]:
    known = [at for at, column in enumerate(header) if column.ours]
    numeric = [at for at in known if ARGUMENTS[header[at].name].kind not in ("text", "date")]
    skipped = extra_rows(table.rows, numeric)
    for number, what in skipped.items():
        warn(f"{os.fspath(path)}, row {number} was skipped, as it is {what}.")
    texts = _Texts(table, skipped, most)
    delimiter = table.delimiter
    written = table.header
    table.rows.release()  # a large book must not be held twice
    mark = numbers.decimal_mark(text for at in numeric for text in texts.cells(at))
    if not mark and delimiter not in ("", ","):
        mark = numbers.DOUBTFUL

    provenance = Provenance(
        frozenset([*columns, *common]), dict.fromkeys(common, ""), {name: {} for name in common}
    )
    chunks = _Chunks(header, texts.indexes, provenance, common)
    for at, column in enumerate(header):
        if not column.ours and not numbers.are_labels(texts.cells(at)):
            provenance.typed[column.name] = mark if delimiter else "."
        if column.ours:
            provenance.doubts.setdefault(column.name, {})
            provenance.headings[column.name] = written[at]
        read = _reader(column, texts, at, mark, order, Path(path).parent)
        for chunk, some in enumerate(texts.chunks(at)):
            values, doubts = read(some)
            if doubts:
                provenance.doubts[column.name].update(doubts)
            if at in known[:1]:
                for place, row in texts.overlong[chunk].items():
                    values[place] = _spilt(row, header, delimiter, mark) or values[place]
            chunks.add(at, values, is_numeric=at in numeric and column.name != "seed")
    return chunks


class _Texts:
    """A table's cells by column, in chunks of equal length, none longer than `most`."""

    def __init__(self, table: LongSheet, skipped: Mapping[int, str], most: int) -> None:
        self.count = len(table.rows) - len(skipped)
        self._width = len(table.header)
        self._is_workbook = not table.delimiter
        chunks = math.ceil(self.count / most)
        room = math.inf if chunks == 1 else 0
        self._columns = Spool[list[str]](room)
        self.indexes = Spool[pd.Index](room)
        self.overlong = Spool[dict[int, list[str]]](room)
        """For each chunk, by their place in it, the rows that ran past the header."""
        long_rows: set[int] = set()

        def kept() -> Iterator[Row]:
            for some, overlong in table.rows.blocks():
                for row in some:
                    if row.number in overlong:
                        long_rows.add(row.number)
                    if row.number not in skipped:
                        yield row

        remaining = kept()
        while rows := list(itertools.islice(remaining, math.ceil(self.count / chunks))):
            self.indexes.append(pd.Index([number for number, _ in rows], name="row"))
            self.overlong.append({i: x.cells for i, x in enumerate(rows) if x.number in long_rows})
            for at in range(self._width):
                self._columns.append([row[at] for _, row in rows])
            long_rows.clear()
            rows.clear()

    def cells(self, at: int) -> Iterator[str]:
        """A whole column, with a workbook's `Text` marks."""
        for place in range(at, len(self._columns), self._width):
            yield from self._columns[place]

    def chunks(self, at: int) -> Iterator[list[str]]:
        """A column's chunks, as plain text."""
        for place in range(at, len(self._columns), self._width):
            yield (
                list(map(str, self._columns[place])) if self._is_workbook else self._columns[place]
            )


class _Chunks(Sequence[pd.DataFrame]):
    """The values that were read. A column has the same dtype in every chunk."""

    def __init__(
        self,
        header: list[headings.Column],
        indexes: Sequence[pd.Index],
        provenance: Provenance,
        common: Mapping[str, Any],
    ) -> None:
        self._names = [column.name for column in header]
        self._indexes = indexes
        self._provenance = provenance
        self._common = common
        self._values = Spool[Any](math.inf if len(indexes) == 1 else 0)
        self._examples: dict[int, dict[type, Any]] = {}
        """For each numeric column, a value of each type. An int may be too large for a dtype."""

    def add(self, at: int, values: list[Any], is_numeric: bool) -> None:
        """A column's next chunk. All of one column come before any of the next."""
        if is_numeric:
            examples = self._examples.setdefault(at, {})
            largest = max(
                (x for x in (*examples.values(), *values) if type(x) is int), key=abs, default=None
            )
            examples.update(zip(map(type, values), values, strict=True))
            if largest is not None:
                examples[int] = largest
        self._values.append(values)

    def __len__(self) -> int:
        return len(self._indexes)

    def __getitem__(self, chunk: Any) -> Any:
        index = self._indexes[chunk]
        frame = pd.DataFrame(index=index)
        for at in range(len(self._names)):
            values = np.fromiter(self._values[at * len(self) + chunk], object)
            examples = np.fromiter(self._examples.get(at, {str: ""}).values(), object)
            frame[at] = pd.Series(values, index, object)
            if not any(isinstance(x, str) for x in examples):
                frame[at] = frame[at].astype(pd.Series(examples).infer_objects().dtype)
        frame.columns = self._names
        return self._provenance.attached(with_common(frame, self._common))


def _reader(
    column: headings.Column, texts: _Texts, at: int, mark: str, order: str, folder: Path
) -> Callable[[list[str]], tuple[list[Any], dict[Any, str]]]:
    """From a chunk of a column to its values, and a warning for each value that is in doubt."""
    name = column.name
    if not column.ours:
        return lambda some: (some, {})
    kind = ARGUMENTS[name].kind
    if kind == "date":
        different = telling(x for some in texts.chunks(at) for x in dict.fromkeys(some))
        shown = order or order_of(different)
        days, warnings = cells.read_dates(name, different, shown)
        known = dict(zip(different, days, strict=True))

        def read_days(some: list[str]) -> tuple[list[Any], dict[Any, str]]:
            read = known | {x: cells.read_date(name, x, shown) for x in set(some) - known.keys()}
            return [read[x] for x in some], warnings

        return read_days
    doubts = None
    if len(texts.indexes) > 1 and kind in ("curve", "decimal"):
        doubts = cells.judged_texts(name, texts.chunks(at), column.unit)

    def read_values(some: list[str]) -> tuple[list[Any], dict[Any, str]]:
        values, warnings = cells.read_column(
            name, some, mark=mark, unit=column.unit, rows=texts.count, doubts=doubts
        )
        if name in SOURCES:
            beside = {x: selection.beside(x, folder) for x in set(values) if type(x) is str}
            values = [beside.get(x, x) for x in values]
        return values, warnings

    return read_values


def _spilt(
    row: list[str], header: list[headings.Column], delimiter: str, mark: str
) -> cells.Unreadable | None:
    """A cell that takes all of a faulty row, so that a result file keeps it and fails alike."""
    cut = any(_cut(*pair, delimiter, mark) for pair in zip(header, row, row[1:], strict=False))
    if not cut and len(row) <= len(header):
        return None
    return cells.Unreadable.of(
        (delimiter or "|").join(row),
        f"The row has {max(len(row), len(header) + 1)} cells under {len(header)} "
        "headings: put quotes round any cell that holds the delimiter, such as a decimal "
        "comma or a curve, and remove any delimiter after the last cell.",
    )


def with_common(frame: pd.DataFrame, common: Mapping[str, Any]) -> pd.DataFrame:
    """With a last column for each argument that every row has."""
    frame = frame.copy(deep=False)
    for name, value in common.items():
        column = np.fromiter(itertools.repeat(value), object, len(frame))
        frame.insert(
            frame.shape[1], name, pd.Series(column, frame.index, object), allow_duplicates=True
        )
    return frame


def _cut(column: headings.Column, left: str, right: str, delimiter: str, mark: str) -> bool:
    """Whether an argument's cell may have spilt into the next."""
    kind = ARGUMENTS[column.name].kind if column.ours else "text"
    if kind == "curve" and ":" in left:
        return bool(re.match(r"\s*[\d.,]*[1-9][\d.,]*\s*:", right))  # no curve starts after 0
    fractional = delimiter == "," and kind in ("curve", "decimal", "amount", "number")
    return fractional and numbers.cut_by_comma(left, right, amount=kind == "amount", mark=mark)
