"""Case files in, and result files out."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gmwb.cases import arguments, cells
from gmwb.cases.arguments import ARGUMENTS
from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.sheet import Heading, heading, read_sheet
from gmwb.files.text import PathLike
from gmwb.files.writing import csv_text, write_atomically


def read_cases(path: PathLike) -> pd.DataFrame:
    """The cases in a CSV or .xlsx file, for `sweep`, indexed by their row in the file.

    Other columns stay text. So does a cell that cannot be read, and `sweep` then fails its row.
    A life table's path is taken from the case file's folder, if it is found there.
    """
    sheet = read_sheet(path, ARGUMENTS, ", ".join(arguments.REQUIRED))
    headings = [heading(text) for text in sheet.header]
    try:
        # `sweep` judges a column fee_bp, which may be an earlier result.
        arguments.check_names([name for name, _ in headings if name != "fee_bp"], others=True)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}, header: {error}") from None
    known = [at for at, (name, _) in enumerate(headings) if name in ARGUMENTS]
    numeric = [at for at in known if ARGUMENTS[headings[at].name].kind != "text"]
    mark = numbers.decimal_mark(row[at] for _, row in sheet.rows for at in numeric)
    if not mark and sheet.delimiter not in ("", ","):
        mark = numbers.DOUBTFUL

    rows = []
    for number, texts in sheet.rows:
        row: list[Any] = texts[: len(headings)]
        for at in known:
            row[at] = _value(headings[at], row[at], mark, Path(path).parent)
        pairs = zip(headings, texts, texts[1:], strict=False)
        cut = number in sheet.overlong and any(_cut(*p, sheet.delimiter, mark) for p in pairs)
        if cut or len(texts) > len(headings):
            # The cell takes the whole row, so that the result file keeps it and fails alike.
            row[known[0]] = cells.Unreadable.of(
                (sheet.delimiter or "|").join(texts),
                f"The row has {max(len(texts), len(headings) + 1)} cells under {len(headings)} "
                "headings: put quotes round any cell that holds the delimiter, such as a decimal "
                "comma or a curve, and remove any delimiter after the last cell.",
            )
        rows.append(row)
    columns = [headings[at].name if at in known else text for at, text in enumerate(sheet.header)]
    index = pd.Index([number for number, _ in sheet.rows], name="row")
    frame = pd.DataFrame(rows, index=index, columns=columns, dtype=object)
    for at in numeric:
        if not any(isinstance(row[at], str) for row in rows) and columns[at] != "seed":
            frame[columns[at]] = frame[columns[at]].infer_objects()
    return frame


def _cut(column: Heading, left: str, right: str, delimiter: str, mark: str) -> bool:
    """Whether an argument's cell may have spilt into the next."""
    kind = ARGUMENTS[column.name].kind if column.name in ARGUMENTS else "text"
    if kind == "curve" and ":" in left:
        return bool(re.match(r"\s*[\d.,]*[1-9][\d.,]*\s*:", right))  # no curve starts after 0
    fractional = delimiter == "," and kind in ("curve", "decimal", "amount", "number")
    return fractional and numbers.cut_by_comma(left, right, amount=kind == "amount", mark=mark)


def _value(column: Heading, text: str, mark: str, folder: Path) -> Any:
    try:
        value = cells.parse(column.name, text, mark=mark, unit=column.unit)
    except InputError as error:
        return cells.Unreadable.of(text, str(error))
    if column.name == "table" and value and (folder / value).is_file():
        return str(folder / value)
    return value


def results_text(results: pd.DataFrame) -> str:
    """A DataFrame as CSV, without its index."""
    rows = (map(cell_text, row) for row in results.itertuples(index=False, name=None))
    return csv_text([map(str, results.columns), *rows])


def write_results(results: pd.DataFrame, path: PathLike) -> None:
    """Write UTF-8 CSV, atomically. Text that a spreadsheet would run gets a leading apostrophe."""
    write_atomically(path, results_text(results))


def cell_text(cell: Any) -> str:
    """A value as a case file would spell it."""
    if isinstance(cell, Mapping):
        return "; ".join(f"{cell_text(start)}: {cell_text(x)}" for start, x in cell.items())
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)
