"""Reading a file of cases into a DataFrame."""

import itertools
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from gmwb.books.cases import cells, headings
from gmwb.books.cases.arguments import ARGUMENTS, REQUIRED
from gmwb.books.provenance import Provenance
from gmwb.errors import InputError, warn
from gmwb.files import numbers, selection, typed_cells
from gmwb.files.dates import checked_order
from gmwb.files.extra_rows import extra_rows
from gmwb.files.sheet import heading, read_sheet
from gmwb.files.text import PathLike


def read_cases(
    path: PathLike,
    *,
    columns: headings.Columns | None = None,
    common: Mapping[str, Any] | None = None,
    dates: Literal["day first", "month first"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The cases in a text or .xlsx file, for `sweep`, indexed by their row in the file.

    Other columns stay text. So does a cell that cannot be read, and `sweep` then fails its row.
    A life table's path is taken from the case file's folder, if it is found there. Totals and
    footnotes are skipped, with a warning.

    Args:
        path: The file.
        columns: Your own headings, such as `{"wealth": "AV"}`. None for a heading says that no
            column holds that argument, whatever its name.
        common: Arguments that every row has, such as `{"rate": curve}`. Each becomes a column.
        dates: How to read a date such as "01/03/2019".
        sheet: Of a workbook.
        encoding: Of a text file that is not in UTF-8, such as "cp1251".
    """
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
    table = read_sheet(
        path, lambda text: heading(text).name in wanted, example, sheet=sheet, encoding=encoding
    )
    try:
        header = headings.resolved(
            table.header, columns, lambda at: (row[at] for _, row in table.rows), common
        )
    except InputError as error:
        raise InputError(f"{os.fspath(path)}, header: {error}") from None
    known = [at for at, column in enumerate(header) if column.ours]
    numeric = [at for at in known if ARGUMENTS[header[at].name].kind not in ("text", "date")]
    skipped = extra_rows(table.rows, numeric)
    for number, what in skipped.items():
        warn(f"{os.fspath(path)}, row {number} was skipped, as it is {what}.")
    rows = table.rows
    delimiter = table.delimiter
    rows[:] = [row for row in rows if row.number not in skipped]
    texts: list[Any] = [[row[at] for _, row in rows] for at in range(len(header))]
    index = pd.Index([number for number, _ in rows], name="row")
    suspects = [
        (place, row) for place, (number, row) in enumerate(rows) if number in table.overlong
    ]
    rows.clear()  # a large book must not be held twice
    mark = numbers.decimal_mark(text for at in numeric for text in texts[at])
    if not mark and table.delimiter not in ("", ","):
        mark = numbers.DOUBTFUL

    provenance = Provenance(
        frozenset([*columns, *common]), dict.fromkeys(common, ""), {name: {} for name in common}
    )
    for at, column in enumerate(header):
        if not column.ours and not typed_cells.are_labels(texts[at]):
            provenance.typed[column.name] = mark if delimiter else "."
        if not delimiter:
            texts[at] = list(map(str, texts[at]))  # a workbook's `Text` marks are no longer needed
    for at in known:
        name = header[at].name
        if ARGUMENTS[name].kind == "date":
            texts[at], doubts = cells.read_dates(name, texts[at], order)
        else:
            texts[at], doubts = _values(header[at], texts[at], mark, Path(path).parent)
        provenance.doubts[name] = doubts
        provenance.headings[name] = table.header[at]
    for place, row in suspects:
        cut = any(_cut(*pair, delimiter, mark) for pair in zip(header, row, row[1:], strict=False))
        if cut or len(row) > len(header):
            # The cell takes the whole row, so that the result file keeps it and fails alike.
            texts[known[0]][place] = cells.Unreadable.of(
                (table.delimiter or "|").join(row),
                f"The row has {max(len(row), len(header) + 1)} cells under {len(header)} "
                "headings: put quotes round any cell that holds the delimiter, such as a decimal "
                "comma or a curve, and remove any delimiter after the last cell.",
            )
    frame = pd.DataFrame(index=index)
    for at in range(len(header)):
        frame[at] = pd.Series(np.fromiter(texts[at], object), index, object)
        texts[at] = None  # to free its memory
        if (
            at in numeric
            and header[at].name != "seed"
            and not any(isinstance(x, str) for x in frame[at].to_numpy())
        ):
            frame[at] = frame[at].infer_objects()
    frame.columns = [column.name for column in header]
    return provenance.attached(with_common(frame, common))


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


def _values(
    column: headings.Column, texts: Sequence[str], mark: str, folder: Path
) -> tuple[list[Any], dict[Any, str]]:
    """A column's values, and a warning for each value whose unit is in doubt."""
    values, doubts = cells.read_column(column.name, texts, mark=mark, unit=column.unit)
    if column.name in ("table", "second_table", "rate"):
        beside = {x: _beside(x, folder) for x in set(values) if type(x) is str}
        values = [beside.get(x, x) for x in values]
    return values, doubts


def _beside(source: str, folder: Path) -> str:
    """A file's name, with any options after it, from `folder` if it is there."""
    source = re.sub(
        r"(?i)(; *improved *= *)([^;]+)", lambda x: x[1] + _beside(x[2], folder), source
    )
    names = source, selection.source_options(source)[0]
    found = any(os.path.isfile(folder / name) for name in names)  # noqa: PTH113 (it never raises)
    return str(folder / source) if found else source
