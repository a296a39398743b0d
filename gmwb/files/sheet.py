"""A table in a CSV or .xlsx file, as rows of text under a header."""

import csv
import datetime
import io
import os
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from gmwb.errors import InputError
from gmwb.files.numbers import UNITS
from gmwb.files.text import PathLike, decoded, plain, read_bytes

Rows = list[tuple[int, list[str]]]
"""Each row's number in the file, from 1, and its cells."""

DELIMITERS = ",;\t|"
HEADER_WITHIN = 50
"""Rows of titles and notes that may stand above the header."""


class Heading(NamedTuple):
    """`Withdrawal Rate (%)` has the name `withdrawal_rate` and the unit `%`."""

    name: str
    unit: str


def heading(text: str) -> Heading:
    """A column's heading as an argument's name."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", plain(text)).lower()
    units = r"%|‰|bps?|years?|decimal|[$€£¥]|usd|eur|gbp|aud|chf"
    match = re.search(rf"[(\[] ?(?:in )?({units})(?: p\.?a\.?)? ?[)\]]$|(?: in )?(%)$", text)
    unit = (match[1] or match[2]) if match else ""
    name = re.sub(r"[\W_]+", "_", text[: match.start()] if match else text).strip("_")
    return Heading(name, unit if unit in UNITS else "")


@dataclass(frozen=True)
class Sheet:
    """Rows that are empty, or repeat the header, are left out.

    Every row is at least as long as the header, and longer only if it has text out there.
    """

    header: list[str]
    rows: Rows
    delimiter: str
    """Empty for a workbook."""
    overlong: set[int]
    """The rows that ran past the header, if only with a blank: a cell may have been cut in two."""


def read_sheet(path: PathLike, names: Collection[str], example: str) -> Sheet:
    """The table under the row that holds most of `names`, of which `example` lists a few."""
    data, where = read_bytes(path), os.fspath(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{where} is an old or a locked workbook: save it as plain .xlsx or CSV.")
    workbook = data.startswith(b"PK\x03\x04")
    readings = _worksheets(data, where) if workbook else _splittings(decoded(data, path), where)
    found = []
    for label, rows in readings:
        tops = [{heading(cell).name for cell in cells} for _, cells in rows[:HEADER_WITHIN]]
        scores = [len(top.intersection(names)) for top in tops]
        if max(scores, default=0):
            found.append((max(scores), label, rows[scores.index(max(scores)) :]))
    if not found:
        raise InputError(f"{where} has no header: give it a row of column names such as {example}.")
    if workbook and len(tables := [label for score, label, _ in found if score > 1]) > 1:
        raise InputError(f"{where} has a table on each of the sheets {tables}: keep one.")
    _, label, rows = max(found, key=lambda reading: reading[0])
    return _tidied(rows, "" if workbook else label, where)


def _tidied(rows: Rows, delimiter: str, where: str) -> Sheet:
    header = rows[0][1]
    body = [(n, cells) for n, cells in rows[1:] if any(map(plain, cells)) and cells != header]
    if not body:
        raise InputError(f"{where} has a header and no rows: add some below it.")
    width = len(header)
    body = [(n, cells + [""] * (width - len(cells))) for n, cells in body]
    last = max(i for i, cell in enumerate(header) if plain(cell))
    used = [i for i in range(last + 1) if plain(header[i]) or any(plain(c[i]) for _, c in body)]
    return Sheet(
        [header[i] for i in used],
        [(n, [c[i] for i in used] + [x for x in c[last + 1 :] if plain(x)]) for n, c in body],
        delimiter,
        {number for number, cells in body if len(cells) > width},
    )


def _splittings(text: str, where: str) -> Iterator[tuple[str, Rows]]:
    """The rows under each delimiter that the text holds. The header decides between them."""
    for delimiter in [d for d in DELIMITERS if d in text] or [","]:
        # An unclosed quote would silently swallow every later row, but for this last one.
        lines = io.StringIO(text + "\n\x1a")
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            rows = list(enumerate(reader, 1))
        except csv.Error as error:
            raise InputError(
                f"{where}, line {reader.line_num}: {error}. Check its quotes."
            ) from None
        if rows[-1][1] == ["\x1a"]:
            yield delimiter, rows[:-1]
        elif delimiter == max(DELIMITERS, key=text.count):
            raise InputError(
                f'{where}, row {len(rows)}: a quote is never closed: add the second ".'
            )


def _worksheets(data: bytes, where: str) -> Iterator[tuple[str, Rows]]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), data_only=only) for only in (True, False)
            )
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{where} is not a sound .xlsx file ({error}): save it again.") from None
    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            pairs = zip(sheet.iter_rows(), formulas[sheet.title].iter_rows(), strict=True)
            yield sheet.title, list(enumerate((list(map(_shown, *pair)) for pair in pairs), 1))


def _shown(cell: Any, source: Any) -> str:
    """A cell as text, at full precision. A formula that was never calculated stays a formula."""
    value, style = cell.value, cell.number_format
    if value is None:
        return str(source.value) if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", style):
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    if re.fullmatch("0+", style) and isinstance(value, int):
        return str(value).zfill(len(style))
    return repr(value)
