"""A life table's file, as it is published: among other columns, sexes, years and sheets.

`death_rates` finds the table by its headings, and `death_rates_in_cells` reads the cells that the
user names. Either takes qx, the chance of dying within a year, or lx, the number alive.
"""

import os
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from gmwb.errors import InputError, warn
from gmwb.files import named_cells, numbers, selection
from gmwb.files.named_cells import Cell, NamedCells, blamed
from gmwb.files.sheet import Sheet, heading
from gmwb.files.text import PathLike, plain
from gmwb.files.workbook import Row

Rates = list[tuple[float, float]]
"""Ages in order, each with a value."""

_KINDS = {
    "age": r"(exact_|attained_)?age(_[xy]|_years|_interval|_last_birthday)?|[xy]|a[nl]b|alter|âge",
    "qx": r"(.+_)?q_?[xy](_.+)?|q|(.+_)?(mort(ality)?_rates?|(death|dying)_prob(ability)?)(_.+)?"
    r"|prob(ability)?_of_d(eath|ying)(_.+)?",
    "lx": r"(.+_)?l_?[xy](_.+)?|(.+_)?(survivors|number_(of_lives|surviving|alive))(_.+)?",
}
_OTHERS = {
    "L": "years lived within each age",
    "m": "central death rates",
    "p": "chances of surviving",
    "d": "numbers of deaths",
    "e": "life expectancies",
    "T": "years lived beyond each age",
}
_AGE = re.compile(
    r"(?:age )?(\d+(?:[.,]0*)?)(?: ?(?:-|to) ?(\d+))?(?: years?)?"
    r" ?(?:\+|(?:and|or|&) (?:over|older|above|more|up))? ?\**"
)


def kind_of(text: str) -> str | None:
    """Which of "age", "qx" and "lx" a heading names, if any."""
    name = heading(text).name
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), None)


def death_rates(
    sheet: Sheet,
    where: str,
    column: str | None = None,
    rows: selection.Rows | None = None,
    kind: str | None = None,
) -> Rates:
    """The death probabilities in the one column and the rows that are chosen, or that there are.

    `kind` is "qx" or "lx", if the user has said what that column holds.
    """
    kinds = list(map(kind_of, sheet.header))
    ages = [at for at, kind in enumerate(kinds) if kind == "age"]
    if not ages:
        raise InputError(f"{where} has the columns {sheet.header}: name the one with the ages age.")
    later = {at: _years_later(sheet.header[at]) for at, kind in enumerate(kinds) if kind == "qx"}
    if column is None and any(later.values()):
        return _select(sheet, where, ages[0], later, rows)
    halves = _in_halves(sheet, kinds, where)
    if halves and column is None:
        raise InputError(halves)
    if halves:
        warn(halves)
    at = _column(sheet, where, kinds, column)
    age_at = max((age for age in ages if age < at), default=ages[0])
    found = _aged(selection.chosen_rows(sheet, rows, where), age_at, at, where)
    _check_one_table(sheet, where, [row for _, row in found], age_at)
    top = found[0][1].cells[at] if found else ""
    if not (kind or kinds[at]) and re.fullmatch(
        r"([1-9]\d\d|[1-9]\d?\D000)[\d,. ]*|9\d\D\d{3}", top
    ):
        raise InputError(
            f"{where} has {top} under {sheet.header[at]!r}, which is no chance of dying. If that "
            "column holds survivors, say kind='lx', or in a case file add '; kind=lx'."
        )
    return _values(sheet, where, found, at, kind or kinds[at] or "qx", later.get(at, 0))


def _in_halves(sheet: Sheet, kinds: list[str | None], where: str) -> str:
    """What to say if one table is printed in parts side by side, or else ""."""
    ages = [at for at, kind in enumerate(kinds[:-1]) if kind == "age" and kinds[at + 1]]
    if len(ages) < 2 or not sheet.places:
        return ""
    parts = [_aged(sheet.rows, at, at + 1, where) for at in ages]
    if not all(parts) or any(a[-1][0] + 1 != b[0][0] for a, b in pairwise(parts)):
        return ""

    def cells(offset: int) -> str:
        return ", ".join(
            ":".join(
                Cell(x[end][1].number, sheet.places[at + offset] + 1).address for end in (0, -1)
            )
            for at, x in zip(ages, parts, strict=True)
        )

    return (
        f"{where} is printed in parts, and its ages go on from {parts[0][-1][0]:g} in the next. To "
        f"read it whole, name its cells after the path: '; ages={cells(0)}; "
        f"{kinds[ages[0] + 1]}={cells(1)}'."
    )


def _years_later(text: str) -> int:
    """2 for the heading `q[x]+2` or `qx+2`."""
    match = re.search(r"\+ ?(\d+)\W*$", text)
    return int(match[1]) if match else 0


def _other_kind(title: str, first: str) -> str | None:
    """What a column holds, by its heading and first cell, if that is neither qx nor lx."""
    match = re.fullmatch(r"[n1]?([A-Za-z])[_(]?x\)?", plain(title))
    radix = re.fullmatch(r"1[0,. ]+", plain(first))  # an lx that has a capital
    return _OTHERS.get(match[1]) if match and not (match[1] == "L" and radix) else None


def check_kind(title: str, first: str) -> None:
    """Refuse another function of a life table."""
    if other := _other_kind(title, first):
        raise InputError(
            f"{plain(title)} holds {other}: give qx, the chance of dying within the "
            "year, or lx, the number alive at each exact age."
        )


def _column(sheet: Sheet, where: str, kinds: list[str | None], column: str | None) -> int:
    names = selection.labels(sheet)
    others = [at for at, kind in enumerate(kinds) if kind != "age"]
    top = sheet.rows[0].cells
    usable = [at for at in others if not _other_kind(sheet.header[at], top[at])]
    rates, survivors = ([at for at in usable if kinds[at] == kind] for kind in ("qx", "lx"))
    if column is not None:
        try:
            return selection.column_at(sheet, column, rates, where)
        except InputError:
            found = [selection.column_at(sheet, column, others, where)]
    else:
        found = rates or survivors or [at for at in others if kinds[at]]
    if len(found) == 1:
        with blamed(where):
            check_kind(sheet.header[found[0]], top[found[0]])
        return found[0]
    listed = [names[at] for at in found or usable]
    if not listed:
        raise InputError(f"{where} has the columns {names}: give it one named qx or lx.")
    mend = f"choose with column={listed[-1]!r}, or in a case file with '; column={listed[-1]}'"
    plainly = [at for at in found if heading(sheet.header[at]).name in ("qx", "q_x", "lx", "l_x")]
    if len(plainly) == kinds.count("age") == 1:  # format version 1 means just that column
        warn(f"{where} has the tables {listed}, and {names[plainly[0]]} was used: {mend}.")
        return plainly[0]
    problem = "has a table in each of" if found else "needs one qx or lx, but has"
    raise InputError(f"{where} {problem} the columns {listed}: {mend}.")


def age_of(text: str) -> float | None:
    """The one age in `65`, `65-66` or `110+`, if any."""
    text = re.sub(r"^(< ?|under )1\b", "0", plain(text).lower().removeprefix("'"))
    if not (match := _AGE.fullmatch(text)):
        return None
    start, end = match.groups()
    age = float(start.replace(",", "."))
    if end and int(end) > age + 1:
        raise InputError(f"the ages {text} are a band: give every single age.")
    return age


def _aged(rows: list[Row], age_at: int, at: int, where: str) -> list[tuple[float, Row]]:
    """Each row with its age. Subtitles and footnotes are left out."""
    found = []
    for number, cells in rows:
        text = plain(cells[age_at])
        with blamed(f"{where}, row {number}"):
            age = age_of(text)
        if age is not None:
            found.append((age, Row(number, cells)))
        elif numbers.is_number(cells[at]) and not re.search(r"[^\W\d]{4}|^[*†‡#]", cells[0]):
            raise InputError(
                f"{where}, row {number}: age={text!r} is no age: write one such as 65."
            )
    return sorted(found)


def _check_one_table(sheet: Sheet, where: str, rows: list[Row], age_at: int) -> None:
    """If ages come again, say by what the rows can be chosen."""
    ages = selection.values_under(rows, age_at)
    if len(rows) < 1.5 * len(ages) or len(ages) < 2:
        return
    rows = sorted(rows)
    most = 1.5 * len(rows) / len(ages)  # values that a column naming the tables could have
    columns = {
        name: selection.values_under(rows, at)
        for at, name in enumerate(selection.labels(sheet))
        if at != age_at and not kind_of(name)
    }
    keys = {
        name: values
        for name, values in columns.items()
        if 1 < len(values) <= most and not re.search(r"\.\d*[1-9]", " ".join(values))
    }
    if keys:
        name, values = next(iter(keys.items()))
        listed = " and ".join(f"{k} ({selection.brief(values)})" for k, values in keys.items())
        raise InputError(
            f"{where} has a table for each {listed}: choose one, with rows={{{name!r}: "
            f"{values[-1]!r}}}, or in a case file with '; {name}={values[-1]}' after the path."
        )
    first = rows[0].number
    last = rows[len(ages) - 1].number
    raise InputError(
        f"{where} has each age more than once: choose one table by its row numbers, with "
        f"rows=range({first}, {last + 1}), or in a case file with '; rows={first}-{last}'."
    )


def _values(
    sheet: Sheet, where: str, rows: list[tuple[float, Row]], at: int, kind: str, later: int = 0
) -> Rates:
    """The death probabilities in a column of that `kind`, whose ages are `later` by some years."""
    filled = [i for i, (_, row) in enumerate(rows) if plain(row.cells[at]).strip("-.")]
    if filled and len(sheet.header) > 2:  # beside longer tables, a table may start or stop early
        rows = rows[filled[0] : filled[-1] + 1]
    mark = numbers.decimal_mark(row.cells[at] for _, row in rows)
    for _, (number, cells) in rows:
        left, right, *_ = [*cells[at:], ""]
        cut = sheet.delimiter == "," and number in sheet.overlong
        cut = cut and numbers.cut_by_comma(left, right, amount=kind == "lx", mark=mark)
        if cut or len(cells) > len(sheet.header):
            raise InputError(
                f"{where}, row {number}: it has more cells than the header: quote any decimal "
                f"commas."
            )
    texts = [(age + later, f"{where}, row {number}", cells[at]) for age, (number, cells) in rows]
    return _parsed(texts, kind, heading(sheet.header[at]).unit, where)


def _parsed(texts: list[tuple[float, str, str]], kind: str, unit: str, where: str) -> Rates:
    """Death probabilities, from each age with the place and the text of its qx or its lx."""
    mark = numbers.decimal_mark(text for _, _, text in texts)

    def read(guess: str) -> Iterator[tuple[float, float]]:
        for age, place, text in texts:
            with blamed(place):
                text = plain(text).rstrip("*†‡")
                found = numbers.parse(
                    kind, text, amount=kind == "lx", mark=mark or guess, unit=unit
                )
            yield age, found.value

    return from_survivors([list(read(x)) for x in ".,"], where) if kind == "lx" else list(read(""))


def from_survivors(readings: list[Rates], where: str) -> Rates:
    """99,255 may be thousands or a fraction. The reading under which lx never rises holds."""
    falling = (r for r in readings if all(a[1] >= b[1] for a, b in pairwise(r)))
    rates = []
    for (age, alive), (following, left) in pairwise(next(falling, readings[0])):
        if following != age + 1:
            raise InputError(f"{where}: age {following:g} follows {age:g}: give each age once.")
        if not 0 <= left <= alive:
            raise InputError(
                f"{where}: lx={left:g} at age {following:g} is not between 0 and the {alive:g} "
                "before it: give the number still alive."
            )
        rates.append((age, 1 - left / alive if alive else 1.0))
    return rates


def _select(
    sheet: Sheet, where: str, age_at: int, later: Mapping[int, int], rows: selection.Rows | None
) -> Rates:
    """A select table: along the row of the age at selection, and then down the last column."""
    names = selection.labels(sheet)
    ultimate = max(later, key=later.__getitem__)
    own = _aged(selection.chosen_rows(sheet, rows, where), age_at, ultimate, where)
    if len(own) != 1 or sorted(later.values()) != list(range(len(later))):
        raise InputError(
            f"{where} is a select table, with the columns {[names[at] for at in later]}: choose "
            f"the age at selection, as with rows={{{names[age_at]!r}: 60}}, or the ultimate "
            f"rates, with column={names[ultimate]!r}."
        )
    [(selected_at, _)] = own
    every_age = _aged(sheet.rows, age_at, ultimate, where)
    older = [(age, row) for age, row in every_age if age > selected_at]
    along = [_values(sheet, where, own, at, "qx", years)[0] for at, years in later.items()]
    return sorted(along) + _values(sheet, where, older, ultimate, "qx", later[ultimate])


def death_rates_in_cells(
    path: PathLike,
    ranges: Mapping[str, Any],
    unit: str | None,
    sheet: str | None,
    encoding: str | None,
) -> Rates:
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
        aged = _counted(page, kind, int(span[1]), int(span[2])) if span else _aged_cells(page, kind)
        filled = [at for at, (_, cell) in enumerate(aged) if not cell.missing]
        if not filled:
            raise InputError(
                f"{kind}={ranges[kind]!r} holds nothing: check the cells and the sheet."
            )
        aged = sorted(aged[filled[0] : filled[-1] + 1])  # a table may start late, or stop early
        title = page.heading(kind)
        check_kind(title, aged[0][1].text)
    unit = heading(title).unit if unit is None else unit.replace("decimal", "")
    texts = [(age, f"{where}: cell {cell.address}", cell.text) for age, cell in aged]
    return _parsed(texts, kind, unit, where)


def _counted(page: NamedCells, kind: str, first: int, last: int) -> list[tuple[float, Cell]]:
    cells = page.cells(kind)
    if len(cells) != last + 1 - first:
        raise InputError(
            f"ages={first}-{last} is {last + 1 - first} ages, and {kind} names {len(cells)} "
            "cells: give as many of each."
        )
    return list(enumerate(cells, first))


def _aged_cells(page: NamedCells, kind: str) -> list[tuple[float, Cell]]:
    found = []
    for key, cell in page.pairs("ages", kind):
        with named_cells.blamed(f"cell {key.address}"):
            if (age := age_of(key.text)) is None:
                raise InputError(f"{key.text!r} is no age: name only cells with one, such as 65.")
        found.append((age, cell))
    return found
