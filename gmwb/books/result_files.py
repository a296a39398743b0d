"""Result files: CSV, or a workbook with its totals and a record of the run."""

import datetime
import hashlib
import itertools
import math
import os
import platform
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from gmwb import __version__, checks
from gmwb.books import journal, totals
from gmwb.books.basis import Basis
from gmwb.books.cases.arguments import GREEKS
from gmwb.books.cases.headings import OWN
from gmwb.books.source import PROVENANCE
from gmwb.contracts.by_age import ByAge
from gmwb.errors import InputError
from gmwb.files.numbers import typed
from gmwb.files.sheet import WATCHER
from gmwb.files.spool import Spool
from gmwb.files.text import PathLike, checked_path
from gmwb.files.workbook import escaped
from gmwb.files.writing import csv_field, csv_text, replacing
from gmwb.holders.behaviour import DynamicLapse
from gmwb.markets.curves import Piecewise

AT_ONCE = 5_000
"""Rows that are turned into text at a time."""

WORKBOOK_ROWS = 1_048_575
CELL_CHARACTERS = 32_767


def write_results(results: pd.DataFrame, path: PathLike) -> None:
    """Write the results of `sweep` to a file, which appears whole or not at all.

    The index is left out. In a workbook, text stays text, and the numbers and dates in your own
    columns are stored as numbers and dates. In CSV, text that a spreadsheet would run as a formula
    gets a leading apostrophe.

    Args:
        results: The DataFrame that `sweep` returned.
        path: The file to write or replace. It is a workbook if its name ends in .xlsx, and
            otherwise CSV in UTF-8.

    Raises:
        InputError: If the name ends in .xls, or if a workbook cannot hold the results because they
            have too many rows or too long a text.
    """
    checks.instance("results", results, pd.DataFrame, "sweep(cases)")
    workbook = is_workbook(checked_path("path", path), len(results), [results])
    with replacing(path) as file:
        if workbook:
            _write_workbook(results, file)
        else:
            file.writelines(text.encode() for text in csv_parts(results))


def is_workbook(path: PathLike, rows: int, chunks: Iterable[pd.DataFrame]) -> bool:
    """Whether a path asks for one. It must be able to hold the table."""
    ending = Path(path).suffix.lower()
    if ending == ".xls" or (ending == ".xlsx" and rows > WORKBOOK_ROWS):
        mend = ".xlsx or .csv" if ending == ".xls" else ".csv"
        raise InputError(f"{path} cannot hold these results: give it the ending {mend}.")
    if ending == ".xlsx":
        for table in chunks:
            _check_lengths(path, table)
    return ending == ".xlsx"


def _check_lengths(path: PathLike, table: pd.DataFrame) -> None:
    for name, column in table.items():
        cells = column.items() if column.dtype.kind == "O" else ()
        for row, cell in itertools.chain([("of headings", name)], cells):
            text = cell_text(cell) if isinstance(cell, str | list | tuple | dict) else ""
            # An escape takes seven characters.
            if 7 * len(text) > CELL_CHARACTERS and len(escaped(text)) > CELL_CHARACTERS:
                raise InputError(
                    f"{path} cannot hold the text in row {row}, column {str(name)[:40]!r}, as a "
                    f"cell takes {CELL_CHARACTERS:,} characters: shorten it, or write a .csv."
                )


def csv_parts(results: pd.DataFrame, header: bool = True) -> Iterator[str]:
    """The header, and then some rows at a time. The index is left out."""
    if header:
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
    distinct = {id(x): x for x in cells}
    texts = {key: csv_field(cell_text(x)) for key, x in distinct.items()}
    return [texts[id(x)] for x in cells]


def cell_text(cell: Any) -> str:
    """A value as a case file would spell it."""
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, ByAge):
        return f"age {cell_text(cell.bands)}"
    if isinstance(cell, DynamicLapse):
        return "; ".join(f"{name}={cell_text(x)}" for name, x in vars(cell).items())
    if isinstance(cell, Piecewise):
        return f"{cell.since} {cell_text(dict(cell))}"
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

    def cell(value: Any, mark: str | None = None) -> Any:
        """`mark` is the decimal one, if its text may spell a number."""
        stored = _stored(typed(value, mark) if mark is not None and type(value) is str else value)
        if stored is None:
            text = escaped(cell_text(value))
            if not text.startswith(("=", "#")):
                return text or None
            kept = WriteOnlyCell(sheet, text)
            kept.data_type = "s"  # and neither a formula nor an error
            return kept
        if isinstance(value, str) and value.endswith("%"):
            stored = WriteOnlyCell(sheet, stored)
            stored.number_format = "0.00%"
        return stored

    sheet.append([cell(str(name)) for name in results.columns])
    own = results.attrs.get(PROVENANCE, {}).get("typed", {})
    marks = [own.get(name, own.get(name.removesuffix(OWN))) for name in map(str, results.columns)]
    tell = WATCHER.get()
    for row in results.itertuples(index=False, name=None):
        sheet.append(list(map(cell, row, marks)))
        tell(1)
    if sums := totals.of(results):
        summary = book.create_sheet("totals")
        units = [
            (f"{name} is", unit) for name, unit in GREEKS.items() if name in totals.ours(results)
        ]
        groups = totals.by_group(results)
        table: list[Any] = (
            [groups[0].keys(), *(group.values() for group in groups), ()] if groups else []
        )
        table += [*sums.items(), (), *units]
        for line in table:
            summary.append(list(map(cell, line)))
        # The flows were added up during the run, so they would not follow a user's choice of rows.
        is_whole = sums["rows in these totals"] == results.attrs.get("totals", {}).get(
            "rows in these totals"
        )
        if is_whole and (years := results.attrs.get(totals.BY_YEAR)):
            page = book.create_sheet("flows")
            for line in [years[0].keys(), *(year.values() for year in years)]:
                page.append(list(map(cell, line)))
    if record := results.attrs.get(totals.BASIS, {}).get("record"):
        page = book.create_sheet("record")
        for line in record:
            page.append([cell(text[: CELL_CHARACTERS // 7]) for text in line])
    book.save(file)


def _stored(value: Any) -> Any:
    """A number or a date as a workbook holds it; None if only text would keep it whole."""
    if isinstance(value, str) or value is pd.NaT:
        return None
    if isinstance(value, float | np.floating | Decimal):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, np.datetime64):
        return _stored(pd.Timestamp(value))
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return int(value) if abs(int(value)) < 1e15 else None
    if not isinstance(value, datetime.date) or value.year < 1900:
        return None
    if isinstance(value, datetime.datetime):  # a workbook has no zones, and shows the local clock
        return value.date() if value.time() == datetime.time() else value.replace(tzinfo=None)
    return value


BYTES_HELD = 2**24


class GatheredResults:
    """CSV waits in a temporary file, so that a killed run leaves nothing half written.

    A workbook's rows, whose number is bounded, wait in memory.
    """

    def __init__(self, workbook: bool) -> None:
        self._workbook = workbook
        self._chunks: list[pd.DataFrame] = []
        self._rows = 0
        self.any_valued = False
        self.csv = Spool[bytes](BYTES_HELD)
        self.totals: dict[str, float] = {}
        self.groups: list[dict[str, Any]] = []
        self._years: list[dict[str, Any]] = []

    def add(self, results: pd.DataFrame) -> None:
        self._rows += len(results)
        self.any_valued |= bool(results[["value", "fee_bp"]].notna().to_numpy().any())
        self.totals = totals.added(self.totals, results.attrs.get("totals", {}))
        self.groups = totals.merged([*self.groups, *results.attrs.get(totals.BY_GROUP, [])])
        if self._workbook:
            self._years = totals.merged_years(
                [*self._years, *results.attrs.get(totals.BY_YEAR, [])]
            )
            self._chunks.append(results)
            return
        for text in csv_parts(results, header=not self.csv):
            self.csv.append(text.encode(), len(text))

    def write(self, path: PathLike) -> None:
        """Whole, or not at all."""
        if self._workbook:
            results = pd.concat(self._chunks)
            results.attrs = self._chunks[0].attrs | {
                "totals": self.totals,
                totals.BY_YEAR: self._years,
            }
            self._chunks.clear()
            write_results(results, path)
        else:
            with replacing(path) as file:
                file.writelines(self.csv)
            WATCHER.get()(self._rows)


LIBRARIES = ("numpy", "scipy", "numba", "pandas", "openpyxl", "pymort")


def record(
    basis: Basis, extract: PathLike | pd.DataFrame, paths: list[str], sources: list[Any]
) -> list[list[str]]:
    """What a reviewer needs to repeat a run: the versions, the inputs' checksums and the basis.

    `paths` may name files, and `sources` are the life tables and curves of the run.
    """
    rows = [["version", "gmwb", __version__], ["version", "Python", platform.python_version()]]
    for library in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            rows.append(["version", library, metadata.version(library)])
    rows.append(["SHA-256", "gmwb's code", journal.code_digest()])
    if isinstance(extract, pd.DataFrame):
        text = extract.to_csv(lineterminator="\n").encode(errors="backslashreplace")
        rows.append(["SHA-256", "the DataFrame, as CSV", hashlib.sha256(text).hexdigest()])
    for path in dict.fromkeys(paths):
        if os.path.isfile(os.path.expanduser(path)):  # noqa: PTH111, PTH113 (they never raise)
            with Path(path).expanduser().open("rb") as file:
                rows.append(["SHA-256", path, hashlib.file_digest(file, "sha256").hexdigest()])
        elif path.lower().startswith("soa"):
            rows.append(["published table", path, "as in that version of pymort"])
    objects = {
        id(x): x for x in sources if not isinstance(x, str | os.PathLike | float | int | None)
    }
    rows += [["SHA-256", type(x).__name__, journal.digest(x)] for x in objects.values()]
    rows += [["beside the basis", key, str(value)] for key, value in basis.beside.items()]
    lines = enumerate(basis.text.splitlines(), 1)
    return rows + [["basis", f"line {number}", line] for number, line in lines]
