"""Choosing one column and some rows of a sheet that holds several tables."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gmwb.errors import InputError
from gmwb.files.sheet import Sheet, heading
from gmwb.files.text import plain
from gmwb.files.workbook import Row

Rows = Mapping[str, Any] | range
"""Headings with the value that a row must have under each; or row numbers, as the file has them."""


def source_options(text: str) -> tuple[str, dict[str, str]]:
    """`life.csv; column=qx; Year=2020` as a source and its options."""
    source, *options = re.split(r"\s*;\s*(?=[^;=]+=)", text.strip().rstrip(";"))
    pairs = (option.split("=", 1) for option in options)
    return source, {name.strip(): value.strip().strip("'\"") for name, value in pairs}


def beside(source: str, folder: Path) -> str:
    """A source with each file that it names, in its options too, from `folder` if it is there."""

    def found(name: str) -> str:
        return str(folder / name) if os.path.isfile(folder / name) else name  # noqa: PTH113 (it never raises)

    if found(source) != source:
        return found(source)
    name = source_options(source)[0]
    source = source.replace(name, found(name), 1)
    return re.sub(r"(?i)(;\s*improved\s*=\s*)([^;]*[^;\s])", lambda x: x[1] + found(x[2]), source)


def files_named(source: str) -> list[str]:
    """Whatever in a source may be a file's name: the whole of it, its start, and its options."""
    name, options = source_options(source)
    return [name, *options.values(), *([] if name.lower().startswith("soa") else [source])]


def file_choices(options: Mapping[str, str]) -> dict[str, Any]:
    """Such options as a reader's arguments. Any other name is a heading that chooses rows."""
    own = {k.lower(): x for k, x in options.items() if k.lower() in ("sheet", "column", "encoding")}
    rows = {k: x for k, x in options.items() if k.lower() not in own}
    if span := re.fullmatch(r"(\d+) ?- ?(\d+)", rows.get("rows", "")):
        first, last = map(int, span.groups())
        return own | {"rows": range(first, last + 1)}
    return own | {"rows": rows or None}


def labels(sheet: Sheet) -> list[str]:
    """A name for each column that no other has: its heading, after its group if need be."""
    own = [" ".join(plain(text).split()) for text in sheet.header]
    pairs = zip(sheet.groups, own, strict=True)
    full = [f"{group} {text}".strip() if own.count(text) > 1 else text for group, text in pairs]
    return [f"{x} {full[: i + 1].count(x)}" if full.count(x) > 1 else x for i, x in enumerate(full)]


def column_at(sheet: Sheet, name: Any, among: Sequence[int], where: str) -> int:
    """The one column of `among` that a user's name fits: by its label, or else by its group."""
    names = labels(sheet)
    wanted = heading(str(name)).name
    for fits in (
        lambda at: names[at] == str(name),
        lambda at: heading(names[at]).name == wanted,
        lambda at: heading(f"{sheet.groups[at]} {sheet.header[at]}").name == wanted,
        lambda at: wanted in (heading(sheet.groups[at]).name, heading(sheet.header[at]).name),
    ):
        if len(found := list(filter(fits, among))) == 1:
            return found[0]
    listed = [names[at] for at in found or among]
    raise InputError(f"{where} has no one column {name!r}: choose one of {listed}.")


def chosen_rows(sheet: Sheet, rows: Rows | None, where: str) -> list[Row]:
    """The rows that fit a choice, of which there must be some."""
    if isinstance(rows, range):
        if not (found := [row for row in sheet.rows if row.number in rows]):
            raise InputError(f"rows={rows} has no row of {where}: give its own row numbers.")
        return found
    if not isinstance(rows, Mapping | None):
        raise InputError(f"rows={rows!r} is no choice of rows: give one such as {{'sex': 'M'}}.")
    found = sheet.rows
    for name, value in (rows or {}).items():
        at = column_at(sheet, name, range(len(sheet.header)), where)
        choices = values_under(found, at)
        if not (found := [row for row in found if _key(row.cells[at]) == _key(str(value))]):
            raise InputError(
                f"{where} has no row with {name}={value}: choose from {brief(choices)}."
            )
    return found


def values_under(rows: Sequence[Row], at: int) -> list[str]:
    """The different values in a column, in order."""
    return list(dict.fromkeys(plain(cells[at]) for _, cells in rows))


def brief(values: Sequence[str]) -> str:
    """A list of any length, in a few words."""
    return ", ".join(values if len(values) <= 12 else [*values[:3], "...", *values[-3:]])


def _key(text: str) -> str:
    return plain(text).lower().removesuffix(".0")
