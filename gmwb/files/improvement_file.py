"""An improvement scale's file: by age, or by age and calendar year."""

import os
import re
from typing import Any, NamedTuple

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files import life_table, named_cells, numbers, selection
from gmwb.files.named_cells import NamedCells
from gmwb.files.sheet import Sheet, heading, read_sheet
from gmwb.files.text import plain

_YEAR = re.compile(r"((?:19|2[01])\d\d)(?:\.0)? ?(?:\+|(?:and|&) (?:later|after|beyond))?")
_YEARS = ("year", "calendar_year")
_RATES = r"(^|_)(rates?|improvements?|scale|(fe)?males?|(wo)?men)(_|$)"


class Entry(NamedTuple):
    """The texts of one rate, and where it stands. A scale by age alone has no `year`."""

    age: str
    year: str | None
    rate: str
    unit: str
    place: str


def read(path: str, options: dict[str, str]) -> dict[Any, float]:
    """The rates by age, or by (age, year). `options` are those after the path."""
    options = dict(options)
    units = [options.pop(key).lower() for key in list(options) if key.lower() == "unit"]
    unit = checks.choice("unit", units[0], ["%", "bp", "decimal"]) if units else None
    ranges = named_cells.taken(options, ("ages", "years", "rates"))
    choices = selection.file_choices(options)
    column = choices.pop("column", None)
    rows = choices.pop("rows")
    if ranges:
        named_cells.check_no_search(column, rows)
        if not {"ages", "rates"} <= set(ranges):
            raise InputError(f"the cells of {list(ranges)} are named: give both ages and rates.")
        page = named_cells.read(path, ranges, choices.get("sheet"), choices.get("encoding"))
        with named_cells.blamed(path):
            return _rates(_named(page), unit)
    with named_cells.offered(path, ages="A3:A103", years="B2:CI2", rates="B3:CI103"):
        table = read_sheet(path, _known, "age, 2013, 2014", **choices)
        entries = _found(table, column, rows, os.fspath(path))
        with named_cells.blamed(path):
            return _rates(entries, unit)


def year_of(text: str) -> int | None:
    """The calendar year in `2036` or `2036+`, if any."""
    match = _YEAR.fullmatch(plain(text).lower())
    return int(match[1]) if match else None


def _known(text: str) -> bool:
    name = heading(text).name
    return bool(year_of(text) or _is_age(text) or name in _YEARS or re.search(_RATES, name))


def _is_age(text: str) -> bool:
    return life_table.kind_of(text) == "age"


def _found(
    table: Sheet, column: str | None, rows: selection.Rows | None, where: str
) -> list[Entry]:
    """Years across and ages down; or a column each of ages, of rates, and perhaps of years."""
    header = table.header
    everywhere = range(len(header))
    across = [at for at in everywhere if year_of(header[at])]
    ages = [at for at in everywhere if _is_age(header[at])] or [at - 1 for at in across[:1] if at]
    if not ages:
        raise InputError(f"{where} has the columns {header}: name the one with the ages age.")
    years = [at for at in everywhere if heading(header[at]).name in _YEARS and at not in ages]
    figures = across
    if across and column is not None:
        raise InputError(f"column={column!r} is given, but {where} has one a year: leave it out.")
    if not across:
        figures = [at for at in everywhere if at not in ages + years]
        if column is not None:
            figures = [selection.column_at(table, column, figures, where)]
        figures = [at for at in figures if numbers.is_number(table.rows[0].cells[at])]
        if len(figures) != 1:
            raise InputError(f"{where} has the columns {header}: choose the rates with column=...")
    entries = []
    for number, cells in selection.chosen_rows(table, rows, where):
        if len(cells) > len(header):
            raise InputError(f"{where}, row {number} has more cells than the header: quote commas.")
        if not any(numbers.is_number(cells[at]) for at in [ages[0], *figures]):
            continue  # a note
        for at in figures:
            year = header[at] if across else cells[years[0]] if years else None
            unit = heading(header[at]).unit
            entries.append(Entry(cells[ages[0]], year, cells[at], unit, f"row {number}"))
    return entries


def _named(page: NamedCells) -> list[Entry]:
    """A rate's age and year are the named cells in its own row or column."""
    unit = heading(page.heading("rates")).unit
    if "years" not in page.ranges:
        pairs = page.pairs("ages", "rates")
        return [Entry(age.text, None, x.text, unit, f"cell {x.address}") for age, x in pairs]
    rates = page.cells("rates")

    def labels(name: str) -> list[str]:
        cells = page.cells(name)
        for line in ("row", "column"):
            texts = {getattr(cell, line): cell.text for cell in cells}
            if len(texts) == len(cells) and set(texts) == {getattr(x, line) for x in rates}:
                return [texts[getattr(rate, line)] for rate in rates]
        raise InputError(
            f"{name} runs from {cells[0].address} to {cells[-1].address}, and rates from "
            f"{rates[0].address} to {rates[-1].address}: name the same rows, or the same columns."
        )

    return [
        Entry(age, year, rate.text, unit, f"cell {rate.address}")
        for age, year, rate in zip(labels("ages"), labels("years"), rates, strict=True)
    ]


def _rates(entries: list[Entry], unit: str | None) -> dict[Any, float]:
    rates: dict[Any, float] = {}
    for entry in entries:
        with named_cells.blamed(entry.place):
            # The ends of a scale stand for the ages beyond them, as in "≤ 20".
            key: Any = life_table.age_of(re.sub(r"^(≤|<=|≥|>=) ?", "", plain(entry.age)))
            if key is None:
                raise InputError(f"{entry.age!r} is no age: write one such as 65.")
            if entry.year is not None:
                if not (year := year_of(entry.year)):
                    raise InputError(f"{entry.year!r} is no calendar year: write one such as 2030.")
                key = key, year
            if key in rates:
                raise InputError(
                    f"the age {entry.age} comes again, as if there were several scales: choose "
                    "one by its rows, as with '; sex=F' or '; rows=5-105'."
                )
            bare = (unit or entry.unit).replace("decimal", "")
            rates[key] = numbers.parse("the rate", entry.rate, unit=bare).value
    return rates
