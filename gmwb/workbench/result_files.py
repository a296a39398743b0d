"""Result files: CSV, or a workbook."""

import datetime
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from gmwb import checks
from gmwb.cases.arguments import GREEKS
from gmwb.errors import InputError
from gmwb.files.sheet import WATCHER
from gmwb.files.text import PathLike, checked_path
from gmwb.files.writing import csv_field, csv_text, replacing
from gmwb.workbench import totals

AT_ONCE = 20_000
"""Rows."""

WORKBOOK_ROWS = 1_048_575


def write_results(results: pd.DataFrame, path: PathLike) -> None:
    """Write a workbook if the path ends in .xlsx, and otherwise UTF-8 CSV; whole, or not at all.

    Text stays text. In CSV, what a spreadsheet would run gets a leading apostrophe.
    """
    checks.instance("results", results, pd.DataFrame, "sweep(cases)")
    workbook = is_workbook(checked_path("path", path), len(results))
    with replacing(path) as file:
        if workbook:
            _write_workbook(results, file)
        else:
            file.writelines(text.encode() for text in csv_parts(results))


def is_workbook(path: PathLike, rows: int) -> bool:
    """Whether a path asks for one. It must be able to hold the rows."""
    ending = Path(path).suffix.lower()
    if ending == ".xls" or (ending == ".xlsx" and rows > WORKBOOK_ROWS):
        mend = ".xlsx or .csv" if ending == ".xls" else ".csv"
        raise InputError(f"{path} cannot hold these results: give it the ending {mend}.")
    return ending == ".xlsx"


def csv_parts(results: pd.DataFrame) -> Iterator[str]:
    """The header, and then some rows at a time. The index is left out."""
    yield csv_text([map(str, results.columns)])
    for start in range(0, len(results), AT_ONCE):
        part = results.iloc[start : start + AT_ONCE]
        columns = [_fields(part.iloc[:, at]) for at in range(part.shape[1])]
        yield "".join([(",".join(row) or '""') + "\n" for row in zip(*columns, strict=True)])
        WATCHER.get()(len(part))


def _fields(column: pd.Series) -> list[str]:
    if column.dtype == np.float64:
        return [repr(x).removesuffix(".0") if x == x else "" for x in column.tolist()]
    cells = column.tolist()  # which keeps each alive, and so its id its own
    texts = {key: csv_field(cell_text(x)) for key, x in {id(x): x for x in cells}.items()}
    return [texts[id(x)] for x in cells]


def cell_text(cell: Any) -> str:
    """A value as a case file would spell it."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, Mapping):
        return "; ".join(f"{cell_text(start)}: {cell_text(x)}" for start, x in cell.items())
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    return repr(float(cell)).removesuffix(".0") if isinstance(cell, float) else str(cell)


def _write_workbook(results: pd.DataFrame, file: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if type(value) is datetime.date or (isinstance(value, int) and abs(value) < 1e15):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        text = re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", cell_text(value))
        if not text.startswith(("=", "#")):
            return text or None
        kept = WriteOnlyCell(sheet, text)
        kept.data_type = "s"  # and neither a formula nor an error
        return kept

    sheet.append([cell(str(name)) for name in results.columns])
    tell = WATCHER.get()
    for row in results.itertuples(index=False, name=None):
        sheet.append(list(map(cell, row)))
        tell(1)
    if "totals" in results.attrs and {"value", *list(GREEKS)[:3]} <= set(results.columns):
        summary = book.create_sheet("totals")
        units = [(f"{name} is", unit) for name, unit in GREEKS.items() if name in results]
        for pair in (*totals.of(results).items(), (), *units):
            summary.append(pair)
    book.save(file)
