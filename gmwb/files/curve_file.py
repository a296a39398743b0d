"""A yield curve's file: tenors down a column or across a row, and the figures beside them.

The figures may be zero rates, par yields, forward rates or discount factors. Where the user does
not say which, they are taken for zero rates, and the file's own words are checked against that.
"""

import os
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gmwb.errors import InputError, warn
from gmwb.files import named_cells, numbers, selection
from gmwb.files.sheet import Sheet, heading, read_sheet
from gmwb.files.text import PathLike, plain

_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_UNIT = r"d(?:ays?)?|w(?:ks?|eeks?)?|m(?:os?|ths?|onths?)?|y(?:rs?|ears?)?"
_PART = rf"(\d+(?:[.,]\d+)?)[ _-]?({_UNIT})\.? ?"
_TENORS = r"(^|_)(tenors?|maturit(y|ies)|terms?|years?|yrs|months?|days|time|t|duration)(_|$)"
_RATES = r"(^|_)(rates?|yields?|zero|spot|par|swap|r)(_|$)"


class Point(NamedTuple):
    """A tenor, its rate's text, and that rate's heading."""

    years: float
    text: str
    title: str


class Quotes(NamedTuple):
    """Tenors in years, and figures as decimals. `kind` is one of `curve_kind.KINDS`."""

    tenors: list[float]
    figures: list[float]
    kind: str


def tenor(text: str, unit: float = 1.0) -> float:
    """Years, from text such as 6M, 10 Yr, 1Y6M or O/N; or from a bare number of `unit` years."""
    if (years := _with_unit(text)) is not None:
        return years
    if not numbers.is_number(text) or numbers.parse("tenor", text).unit:
        raise InputError(f"tenor={text!r} is no tenor: write one such as 6M, 10 Yr or 2.5.")
    return numbers.parse("tenor", text).value * unit


def _with_unit(text: str) -> float | None:
    clean = re.sub(r"\s*[(\[].*", "", plain(text).lower())
    if clean in ("on", "o/n", "overnight"):
        return _YEARS["d"]
    if not re.fullmatch(f"({_PART})+", clean):
        return None
    return sum(float(x.replace(",", ".")) * _YEARS[unit[0]] for x, unit in re.findall(_PART, clean))


def read(
    path: PathLike,
    kind: str | None,
    unit: str | None,
    sheet: str | None,
    column: str | None,
    rows: selection.Rows | None,
    encoding: str | None,
) -> Quotes:
    """The arguments are those of `YieldCurve.read`."""

    def known(text: str) -> bool:
        named = re.search(f"{_TENORS}|{_RATES}", heading(text).name) and len(text) < 40
        return bool(named or _with_unit(text) or text.strip() == str(column))

    where = os.fspath(path)
    with named_cells.offered(path, tenors="B11:B160", rates="C11:C160"):
        table = read_sheet(path, known, "tenor, rate", sheet=sheet, encoding=encoding)
        notes = list(table.titles)
        table = table._replace(rows=selection.chosen_rows(table, rows, where))
        with_units = sum(_with_unit(text) is not None for text in table.header)
        across = with_units > 1 or sum(map(numbers.is_number, table.header)) > 2
        with named_cells.blamed(where):
            points, title = _across(table) if across else _down(table, column, where)
    columns = (selection.values_under(table.rows, at) for at in range(len(table.header)))
    notes += [values[0] for values in columns if len(values) == 1]  # as in a column "Type"
    notes += table.header[:1] if across else []
    with named_cells.blamed(where):
        return _quotes(points, settled(kind, title, table.header, notes, where), unit, where)


def read_cells(
    page: named_cells.NamedCells, kind: str | None, unit: str | None, where: str
) -> Quotes:
    """The curve in the cells that are named `tenors` and `rates`."""
    with named_cells.blamed(where):
        pairs = page.pairs("tenors", "rates")
        if all(rate.missing for _, rate in pairs):
            raise InputError("the cells of rates hold nothing: check them, and the sheet.")
        for key, rate in pairs:
            with named_cells.blamed(f"cell {key.address}"):
                tenor(key.text)
            if not rate.missing:
                with named_cells.blamed(f"cell {rate.address}"):
                    numbers.parse("rate", rate.text)
        texts = [key.text for key, _ in pairs]
        tenors = _tenors(texts, page.heading("tenors"))
        title = page.heading("rates")
        points = [Point(x, rate.text, title) for x, (_, rate) in zip(tenors, pairs, strict=True)]
        return _quotes(points, settled(kind, title, texts, page.titles(), where), unit, where)


def _quotes(points: Sequence[Point], kind: str, unit: str | None, where: str) -> Quotes:
    points = [point for point in points if plain(point.text).lower() not in named_cells.MISSING]
    unit = unit or ("decimal" if kind == "discount" else None)
    tenors, figures = [point.years for point in points], _decimals(points, unit)
    if kind in ("zero", "par") and tenors[:3] == [0, 1, 2] and figures[0]:
        warn(
            f"{where} has a rate at year 0, which discounts nothing and was left out. If its rows "
            "count from 0, so that this is the first year's rate, number them from 1. If not, "
            "remove that row, or name the cells of the others."
        )
    return Quotes(tenors, figures, kind)


def _across(table: Sheet) -> tuple[list[Point], str]:
    places = [at for at, x in enumerate(table.header) if _with_unit(x) or numbers.is_number(x)]
    rows = [row for row in table.rows if any(numbers.is_number(row.cells[at]) for at in places)]
    if len(rows) != 1:
        label = plain(table.header[0])
        values = selection.values_under(rows, 0)
        raise InputError(
            f"it has {len(rows)} curves, one a row: choose one with rows={{{label!r}: ...}}, or "
            f"in a case file with '; {label}=...'. It has {selection.brief(values) or 'none'}."
        )
    tenors = _tenors([table.header[at] for at in places], table.header[0] if places[0] else "")
    cells = rows[0].cells
    title = cells[0] if places[0] else ""
    points = []
    for years, at in zip(tenors, places, strict=True):
        above = table.header[at]
        points.append(Point(years, cells[at], f"{title} {above}" if heading(above).unit else title))
    return points, title


def _down(table: Sheet, column: str | None, where: str) -> tuple[list[Point], str]:
    def mostly(test: Callable[[str], object], at: int) -> bool:
        return 2 * sum(bool(test(cells[at])) for _, cells in table.rows) >= len(table.rows)

    everywhere = range(len(table.header))
    numeric = [at for at in everywhere if mostly(numbers.is_number, at)]
    named = [
        at
        for at in numeric
        if re.search(_TENORS, heading(table.header[at]).name)
        and not re.search(_RATES, heading(table.header[at]).name)
    ]
    axes = [at for at in everywhere if mostly(_with_unit, at)] + named
    if not axes:
        raise InputError(f"none of its columns {table.header} holds tenors: name one 'tenor'.")
    others = [at for at in numeric if at not in axes]
    labels = selection.labels(table)
    if column is not None:
        others = [selection.column_at(table, column, others, where)]
    if len(others) != 1:
        raise InputError(
            f"the rates may be in any of {[labels[at] for at in others]}: choose one with "
            "column=..., or in a case file with '; column=...'."
            if others
            else f"none of its columns {table.header} holds rates: give each tenor a number."
        )
    axis = axes[0]
    at = others[0]
    for line, cells in table.rows:
        if numbers.is_number(cells[at]) and not plain(cells[axis]):
            raise InputError(f"the rate {cells[at]} in row {line} has no tenor: give it one.")
    rows = [
        cells
        for _, cells in table.rows
        if sum(bool(plain(x)) for x in set(cells)) > 1 or _with_unit(cells[axis])
    ]
    if any(len(cells) > len(table.header) for cells in rows):
        raise InputError("a row has more cells than headings: put quotes round any decimal comma.")
    tenors = _tenors([cells[axis] for cells in rows], table.header[axis])
    title = table.header[at]
    if len(set(tenors)) < len(tenors):
        raise InputError(
            "a tenor comes twice, as if it held several curves: choose one with "
            "rows={'Date': ...}, or in a case file with '; Date=...'."
        )
    points = [Point(years, cells[at], title) for years, cells in zip(tenors, rows, strict=True)]
    return points, f"{table.groups[at]} {title}"


def _tenors(texts: Sequence[str], title: str) -> list[float]:
    word = re.search(r"(?i)(?<![a-z])(days|weeks|months?|mos?|m|years?|yrs?|y)(?![a-z])", title)
    tenors = [tenor(text, _YEARS[word[1][0].lower()] if word else 1.0) for text in texts]
    top = sorted(tenors)[-3:]
    if not word and all(map(numbers.is_number, texts)) and all(x and x % 12 == 0 for x in top):
        raise InputError("its tenors may be months: write (months) or (years) in their heading.")
    return tenors


def _decimals(points: Sequence[Point], unit: str | None) -> list[float]:
    """The rates, with one unit for all that are bare."""

    def parsed(bare: str) -> list[numbers.Number]:
        return [
            numbers.parse(f"the rate at {x:g} years", text, unit=heading(title).unit or bare)
            for x, text, title in points
        ]

    bare = [value for value, own in parsed("") if not own and value]
    if unit or not bare:
        return [value for value, _ in parsed("" if unit == "decimal" else unit or "")]
    low = min(bare)
    high = max(bare)
    shown = any(own for _, own in parsed(""))
    if low >= -0.03 and high <= 0.2 and (not shown or high < 0.1):
        return [value for value, _ in parsed("")]
    if 0.5 < high < 30 and not shown:  # no rate can be that high as a decimal
        return [value for value, _ in parsed("%")]
    raise InputError(
        f"rates from {low:g} to {high:g} have no sure unit: give unit='%', 'bp' or 'decimal', or "
        "in a case file add '; unit=%'."
    )


KINDS = {
    "zero": "zero rates",
    "par": "par yields",
    "forward": "forward rates",
    "instantaneous": "instantaneous forward rates",
    "discount": "discount factors",
}

_PLAIN_WORDS = {"par": "par|swaps?", "forward": "forwards?|fwd", "discount": "discount|df"}
"""In the rates' own heading, these leave too little doubt to read them as zero rates."""

_WORDS = {
    "zero": r"(zeros?|spot)(_coupon)?(?=$|_(rate|curve|yield|interest))",
    "par": _PLAIN_WORDS["par"] + "|cmt|constant_maturity|ytm|to_maturity|redemption",
    "forward": _PLAIN_WORDS["forward"] + "|instantaneous",
    "discount": "discount_factors?|df|prices?",
}


def settled(kind: str | None, own: str, header: Sequence[str], notes: list[str], where: str) -> str:
    """The kind to read, from the user's word, the rates' own heading and the text around them."""
    if kind is None:
        _check_zero_rates(own, header, notes, where)
        return "zero"
    if kind == "forward" and any(_says("instantaneous", text) for text in [own, *notes]):
        return "instantaneous"
    if kind in ("zero", "par") and _says("forwards?|fwd|df|discount_factors?", own):
        raise InputError(
            f"{own.strip()!r} holds neither zero rates nor par yields: say kind='forward' or "
            "kind='discount', or choose another column."
        )
    return kind


def _check_zero_rates(own: str, header: Sequence[str], notes: list[str], where: str) -> None:
    """Refuse what is plainly something else, and warn unless the file says that they are."""
    seeming = [kind for kind, words in _PLAIN_WORDS.items() if _says(words, own)]
    if {"1 Mo", "10 Yr"} <= set(map(plain, header)):  # the US Treasury's layout
        seeming.append("par")
    if seeming:
        raise InputError(f"it seems to hold {KINDS[seeming[0]]}: {_mend(seeming[0])}")
    stated = _kinds_stated([own]) or _kinds_stated(notes)
    if list(stated) == ["zero"]:
        return
    if other := next((kind for kind in stated if kind != "zero"), None):
        warn(
            f"{where} was read as zero rates, but {plain(stated[other])[:80]!r} suggests "
            f"{KINDS[other]}: {_mend(other)}"
        )
    else:
        warn(
            f"{where} does not say what its rates are, and they were read as zero rates: say "
            "kind='zero' to confirm that, or kind='par' for par yields, or kind='forward'. In a "
            "case file or an option, add '; kind=zero' or so."
        )


def _mend(kind: str) -> str:
    return (
        f"say kind={kind!r}, or kind='zero' if they are zero rates. In a case file or an option, "
        f"add '; kind={kind}'."
    )


def _kinds_stated(texts: Sequence[str]) -> dict[str, str]:
    """Each kind that is named, and a text that names it."""
    return {kind: text for kind, words in _WORDS.items() for text in texts if _says(words, text)}


def _says(words: str, text: str) -> bool:
    return bool(re.search(f"(^|_)({words})(_|$)", heading(text).name))
