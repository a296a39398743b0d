"""A life table in cells that the user names."""

import os
import re
from collections.abc import Mapping
from typing import Any

from gmwb.errors import InputError
from gmwb.files import life_table, named_cells, numbers
from gmwb.files.named_cells import Cell, Page
from gmwb.files.sheet import heading
from gmwb.files.text import PathLike, plain


def death_rates(
    path: PathLike,
    ranges: Mapping[str, Any],
    unit: str | None,
    sheet: str | None,
    encoding: str | None,
) -> life_table.Rates:
    """`ranges` has `ages`, and `qx` or `lx`. The arguments are those of `LifeTable.read`."""
    if set(ranges) not in ({"ages", "qx"}, {"ages", "lx"}):
        raise InputError(
            f"the cells of {list(ranges)} are named: give ages and one of qx and lx, as in "
            "ages='A25:A125', qx='B25:B125'."
        )
    kind = "qx" if "qx" in ranges else "lx"
    span = re.fullmatch(r"(\d{1,3}) ?(?:-|to) ?(\d{1,3})", plain(str(ranges["ages"])))
    page = named_cells.read(path, {kind: ranges[kind]} if span else ranges, sheet, encoding)
    where = os.fspath(path)
    with named_cells.blamed(where):
        aged = _counted(page, kind, int(span[1]), int(span[2])) if span else _aged(page, kind)
        filled = [at for at, (_, cell) in enumerate(aged) if not cell.missing]
        if not filled:
            raise InputError(
                f"{kind}={ranges[kind]!r} holds nothing: check the cells and the sheet."
            )
        aged = sorted(aged[filled[0] : filled[-1] + 1])  # a table may start late, or stop early
        title = page.heading(kind)
        life_table.check_kind(title, aged[0][1].text)
        if kind == "qx":
            unit = heading(title).unit if unit is None else unit
            return _values(aged, kind, unit.replace("decimal", ""), "")
        readings = [_values(aged, kind, "", mark) for mark in ".,"]
    return life_table.from_survivors(readings, where)


def _counted(page: Page, kind: str, first: int, last: int) -> list[tuple[float, Cell]]:
    cells = page.cells(kind)
    if len(cells) != last + 1 - first:
        raise InputError(
            f"ages={first}-{last} is {last + 1 - first} ages, and {kind} names {len(cells)} "
            "cells: give as many of each."
        )
    return list(enumerate(cells, first))


def _aged(page: Page, kind: str) -> list[tuple[float, Cell]]:
    found = []
    for key, cell in page.pairs("ages", kind):
        with named_cells.blamed(f"cell {key.address}"):
            if (age := life_table.age_of(key.text)) is None:
                raise InputError(f"{key.text!r} is no age: name only cells with one, such as 65.")
        found.append((age, cell))
    return found


def _values(aged: list[tuple[float, Cell]], kind: str, unit: str, guess: str) -> life_table.Rates:
    mark = numbers.decimal_mark(cell.text for _, cell in aged) or guess
    found = []
    for age, cell in aged:
        with named_cells.blamed(f"cell {cell.address}"):
            text = plain(cell.text).rstrip("*†‡")
            number = numbers.parse(kind, text, amount=kind == "lx", mark=mark, unit=unit)
        found.append((age, number.value))
    return found
