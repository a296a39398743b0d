"""The cells of a file or a DataFrame as they stand, by chunk and by column.

A file may be too long for memory, so its chunks wait on disk. Rows of totals and footnotes are left
out here, and a row that has run past its header is marked.
"""

import itertools
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gmwb.books.basis import NUMERIC, Basis
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED
from gmwb.books.cases.cells import Unreadable
from gmwb.books.cases.headings import FIRST
from gmwb.books.layout import Layout
from gmwb.books.rows import as_column
from gmwb.errors import InputError, warn
from gmwb.files import numbers
from gmwb.files.extra_rows import extra_rows
from gmwb.files.sheet import heading, read_long_sheet
from gmwb.files.spool import Spool
from gmwb.files.text import PathLike

CHUNK_ROWS = 100_000
CHUNK_CELLS = 3_000_000
"""The most in a chunk. Rows share their work only within one, so it is as large as will fit."""

PROVENANCE = "gmwb"
"""The key in a DataFrame's `attrs` of what its reading has settled. It holds only plain data, as
Parquet stores `attrs`. If it is lost, as by a merge, a sweep judges the values afresh.

    settled     The arguments whose column, or lack of one, is in no doubt.
    headings    For each argument, its heading in the file, or "" if it was given for every row.
    doubts      For each argument that was read, pairs of a value and a warning about its unit.
    typed       For each of the user's own columns whose text may spell numbers, the decimal mark.
"""


class Source(NamedTuple):
    """An extract's cells.

    Attributes:
        layout: What each column is.
        names: The columns' own names. Those of a DataFrame need not be text.
        indexes: For each chunk, its rows' labels, which in a file are their numbers.
        columns: A Series for each column of the first chunk, then for each of the next, and so on.
        attrs: Those of a DataFrame, among which may be its `PROVENANCE`.
        levels: How many of the last columns are the named levels of a DataFrame's index.
        folder: The folder of a file, or None for a DataFrame.
        mark: A file's decimal mark, if it shows one.
    """

    layout: Layout
    names: list[Any]
    indexes: Sequence[pd.Index]
    columns: Sequence[pd.Series]
    attrs: dict[Any, Any]
    levels: int = 0
    folder: Path | None = None
    mark: str = ""

    def cells(self, chunk: int, at: int) -> pd.Series:
        return self.columns[chunk * len(self.names) + at]


def of_frame(frame: pd.DataFrame, basis: Basis) -> Source:
    """A DataFrame, as one chunk."""
    attrs = frame.attrs
    frame = frame.copy(deep=False)
    frame.attrs = {}  # pandas would copy them with every column that is taken
    columns = [pd.Series(x.array, name=name, dtype=x.dtype) for name, x in frame.items()]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        repeats = name in frame.columns and values.equals(pd.Index(frame[name]))
        if name not in (None, "row") and not repeats:
            columns.append(pd.Series(values))
    names = [column.name for column in columns]
    known = attrs.get(PROVENANCE, {}).get("settled", ())
    layout = Layout(basis, list(map(str, names)), columns.__getitem__, known)
    for at, name in layout.held.items():
        if heading(layout.header[at]).unit and not basis.name:
            raise InputError(f"The column {names[at]!r} has a unit: make it {name!r}, in decimals.")
    return Source(layout, names, [frame.index], columns, attrs, len(names) - frame.shape[1])


def of_file(path: PathLike, basis: Basis, in_chunks: bool) -> Source:
    """A file, in chunks of equal length or as one."""
    named = [x.content for x in basis.headings()]
    usual = ARGUMENTS if basis.name else [*FIRST, "issue_date", "birth_date"]
    wanted = {*usual, *(heading(text).name for text in named)}
    table, body = read_long_sheet(
        path,
        lambda text: heading(text).name in wanted,
        ", ".join(named[:3] or [*REQUIRED, "or name your own with --column"]),
        sheet=basis.parts["sheet"].word(),
        encoding=basis.parts["encoding"].word(),
        cells_held=CHUNK_CELLS // 2 if in_chunks else math.inf,
    )
    try:
        layout = Layout(basis, table.header, body.column)
    except InputError as error:
        raise error if basis.name else InputError(f"{path}, header: {error}") from None
    kinds = {at: ARGUMENTS[name].kind for at, name in sorted(layout.held.items())}
    numeric = [at for at, kind in kinds.items() if kind not in ("text", "date")]
    extra = extra_rows(body, numeric)
    for number, what in extra.items():
        warn(f"{path}, row {number} was skipped, as it is {what}.")
    mark = numbers.decimal_mark(row[at] for n, row in body if n not in extra for at in numeric)
    mark = mark or numbers.DOUBTFUL * (table.delimiter not in ("", ","))
    width = len(table.header)

    def is_cut(kind: str, left: str, right: str = "") -> bool:
        """Whether an argument's cell may have spilt into the next."""
        if kind == "curve" and ":" in left:
            return bool(re.match(r"\s*[\d.,]*[1-9][\d.,]*\s*:", right))  # none starts after 0
        has_commas = table.delimiter == "," and kind in NUMERIC
        return has_commas and numbers.cut_by_comma(left, right, amount=kind == "amount", mark=mark)

    def overlong(number: int, row: list[str]) -> list[str]:
        """If the row is at fault, one cell takes all of it, so that a result file fails alike."""
        if len(row) > width or any(is_cut(x, *row[at : at + 2]) for at, x in kinds.items()):
            why = (
                f"The row has {max(len(row), width + 1)} cells under {width} headings: put quotes "
                "round any cell that holds the delimiter, such as a decimal comma or a curve, and "
                "remove any delimiter after the last cell."
            )
            if not kinds:
                raise InputError(f"{path}, row {number}: {why}")
            row[min(kinds)] = Unreadable.of((table.delimiter or "|").join(row), why)
        return row

    count = len(body) - len(extra)
    runs = 1 + len(basis.parts["stresses"].content or ())  # which are all held at once
    most = max(min(CHUNK_ROWS // runs, CHUNK_CELLS // width), 1)
    chunks = math.ceil(count / most) if in_chunks else 1
    indexes, columns = (Spool[Any](math.inf if chunks == 1 else 0) for _ in range(2))
    typed = {at: mark if table.delimiter else "." for at in range(width) if at not in kinds}
    remaining = (
        (number, overlong(number, row) if number in long_rows else row)
        for some, long_rows in body.blocks()
        for number, row in some
        if number not in extra
    )
    while rows := list(itertools.islice(remaining, math.ceil(count / chunks))):
        indexes.append(pd.Index([number for number, _ in rows], name="row"))
        for at in range(width):
            texts = [row[at] for _, row in rows]
            if at in typed and numbers.are_labels(texts):
                del typed[at]
            texts = [str(x) if type(x) is numbers.Text else x for x in texts]
            columns.append(pd.Series(as_column(texts), dtype=object))
        rows.clear()
    attrs = {PROVENANCE: {"typed": {layout.labels[at]: x for at, x in typed.items()}}}
    return Source(layout, table.header, indexes, columns, attrs, 0, Path(path).parent, mark)
