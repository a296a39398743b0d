"""A life table in a file, with the columns `age` and `qx` or `lx`."""

import os
from itertools import pairwise

from gmwb.errors import InputError
from gmwb.files import numbers
from gmwb.files.sheet import heading, read_sheet
from gmwb.files.text import PathLike, plain

_SPELLINGS = {"age": "age", "x": "age", "age_x": "age"} | {
    spelling: name for name in ("qx", "lx") for spelling in (name, f"{name[0]}_x")
}


def read_life_table(path: PathLike) -> tuple[list[float], list[float]]:
    """The ages and their death probabilities. `qx` is used if there are both."""
    sheet, where = read_sheet(path, _SPELLINGS, "age, qx"), os.fspath(path)
    headings = [heading(text) for text in sheet.header]
    names = [_SPELLINGS.get(name) for name, _ in headings]
    kind = "qx" if "qx" in names else "lx"
    if names.count("age") != 1 or names.count(kind) != 1:
        raise InputError(
            f"{where} has the columns {sheet.header}: give it one named age, and one qx or lx."
        )
    age_at, value_at = names.index("age"), names.index(kind)
    mark = numbers.decimal_mark(cell for _, cells in sheet.rows for cell in cells)
    rows = []
    for number, cells in sheet.rows:
        try:
            left, right, *_ = [*cells[value_at:], ""]
            cut = sheet.delimiter == "," and number in sheet.overlong
            cut = cut and numbers.cut_by_comma(left, right, amount=kind == "lx", mark=mark)
            if cut or len(cells) > len(names):
                raise InputError("it has more cells than the header: quote any decimal commas.")
            age = numbers.parse("age", plain(cells[age_at]).removesuffix("+"))
            value = numbers.parse(
                kind, cells[value_at], amount=kind == "lx", mark=mark, unit=headings[value_at].unit
            )
        except InputError as error:
            raise InputError(f"{where}, row {number}: {error}") from None
        rows.append((age.value, value.value))
    rows.sort()
    if kind == "lx":
        rows = _from_survivors(rows, where)
    return [age for age, _ in rows], [q for _, q in rows]


def _from_survivors(rows: list[tuple[float, float]], where: str) -> list[tuple[float, float]]:
    rates = []
    for (age, alive), (following, left) in pairwise(rows):
        if following != age + 1:
            raise InputError(f"{where}: age {following:g} follows {age:g}: give each age once.")
        if not 0 <= left <= alive:
            raise InputError(
                f"{where}: lx={left:g} at age {following:g} is not between 0 and the {alive:g} "
                "before it: give the number still alive, without marks for thousands."
            )
        rates.append((age, 1 - left / alive if alive else 1.0))
    return rates
