"""Numbers as people type them: 0.05, 0,05, 5%, 136 bp, 1e6, 100,000.50, 100 000.

The numbers and dates in a user's own columns, which a workbook must get back as such.
"""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from gmwb.errors import InputError
from gmwb.files.text import plain

UNITS = {"": 0, "%": -2, "‰": -3, "bp": -4, "bps": -4, "×1": 0}
"""As powers of ten. The last says that a bare number is surely a decimal."""

DOUBTFUL = "?"
"""The decimal mark of a file that does not show it, and may well use commas."""

_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,'’ ]*\d)?[.,]?)(?P<power>e[-+]?\d{1,3})?"
    r" ?(?P<unit>%|‰|bps?|)"
)
_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
"""A mark that may be a decimal one, or may group thousands."""
_PLAIN = re.compile(r"[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,}))?|(0|[0-9]{4,15})\.[0-9]{3}")
"""A number that can be read in only one way."""


class Number(NamedTuple):
    """A value, and the unit that it was written in."""

    value: float
    unit: str


def decimal_mark(cells: Iterable[str]) -> str:
    """The one mark that these cells plainly use for decimals; "" if they show none, or both."""
    marks = set()
    seen: set[str] = set()
    for cell in cells:
        if _PLAIN.fullmatch(cell):
            marks.add("." if "." in cell else "")
        elif cell not in seen and (match := _NUMBER.fullmatch(plain(cell).lower())):
            seen = seen if len(seen) < 100_000 else set()  # a long file must not fill memory
            seen.add(cell)
            digits = match["digits"]
            if match["unit"] or not _EITHER.fullmatch(digits):
                marks.add(_own_mark(digits))
    marks.discard("")
    return marks.pop() if len(marks) == 1 else ""


def parse(name: str, text: str, *, amount: bool = False, mark: str = "", unit: str = "") -> Number:
    """The number in `text`.

    Args:
        name: What to call it in an error.
        text: The cell.
        amount: Whether it can be in the thousands, so that its digits may be grouped.
        mark: The file's decimal mark, if known.
        unit: That of a bare number, if the header gave one.
    """
    clean = plain(text).lower().removeprefix("'")
    if re.fullmatch(r"\(.*\)", clean):  # an accountant's negative
        clean = "-" + clean[1:-1]
    match = _NUMBER.fullmatch(_CURRENCY.sub("", clean) if amount else clean)
    refusal = InputError(f"{name}={text!r} is not a number: write one such as 0.05, 5% or 12.")
    if clean.startswith("="):
        raise InputError(
            f"{name}={text!r} is a formula that was never calculated: open the file in a "
            "spreadsheet, and save it."
        )
    if not match:
        raise refusal
    digits = match["digits"]
    point = _own_mark(digits)
    if amount and _EITHER.fullmatch(digits):
        if mark == DOUBTFUL or (not mark and point == ","):
            raise InputError(
                f"{name}={text!r} is ambiguous: write {digits.replace(point, '')} or "
                f"{digits.replace(',', '.')}0."
            )
        point = point if point == (mark or ".") else ""
    whole, _, fraction = digits.partition(point) if point else (digits, "", "")
    grouped = amount and re.fullmatch(r"[1-9]\d{0,2}(\D\d{2,3})*\D\d{3}", whole)
    if not (grouped or re.fullmatch(r"\d*", whole)) or not re.fullmatch(r"\d*", fraction):
        raise refusal
    unit = match["unit"] or unit
    whole = re.sub(r"\D", "", whole)
    exact = Decimal(f"{match['sign']}0{whole}.{fraction}0{match['power'] or ''}")
    return Number(float(exact.scaleb(UNITS[unit])), unit)  # so that 7% is exactly 0.07


def plain_number(text: str, mark: str) -> float | None:
    """What `parse` would give, much sooner, if the number has nothing to it; or else None."""
    sure = _PLAIN.fullmatch(text) or (mark == "." and _EITHER.fullmatch(text) and "." in text)
    return (int if text.isdecimal() else float)(text) if sure else None


def is_number(text: str) -> bool:
    """Whether some reading of a cell makes it a number."""
    return bool(_NUMBER.fullmatch(_CURRENCY.sub("", plain(text).lower().removeprefix("'"))))


def cut_by_comma(left: str, right: str, *, amount: bool, mark: str) -> bool:
    """Whether two neighbouring cells may be one number with a comma in it."""
    if not re.fullmatch(r"\W?\d{1,3}", plain(left)):
        return False
    thousands = amount and re.fullmatch(r"\d{3}(\.\d+)?", plain(right))
    return bool(thousands or (mark != "." and re.fullmatch(r"\d+ ?%?", plain(right))))


def _own_mark(digits: str) -> str:
    """The last point or comma, unless it comes twice and so groups digits."""
    last = re.sub(r"[^.,]", "", digits)[-1:]
    return last if digits.count(last) == 1 else ""


_FIGURE = re.compile(r"-?[0-9]+([.,][0-9]+)*(e[-+][0-9]+)?%?")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{3}|\.\d{6})?)?)?")
_ID = re.compile(r"0[0-9]+|[0-9]{16,}")
"""A number would lose its zeros, or its last digits."""


class Text(str):
    """What a workbook holds as text, although it looks like a number or a date."""


def marked(text: str) -> str:
    """A workbook's text, as `Text` if need be."""
    return Text(text) if _FIGURE.fullmatch(text) or _MOMENT.fullmatch(text) else text


def are_labels(cells: Iterable[str]) -> bool:
    """Whether a column must stay text. If one of its ids must, so do the others."""
    return any(type(cell) is Text or _ID.fullmatch(cell) for cell in cells)


def typed(text: str, mark: str) -> float | datetime.date | str:
    """The number or the date, if it is plainly one; or else the text. See `numbers.parse`."""
    with suppress(ValueError):
        if _MOMENT.fullmatch(text):
            return datetime.datetime.fromisoformat(text)
        # A second mark, or one that is not the file's, may be part of a code such as 1.2.3.
        marks = re.sub(r"[^.,]", "", text)
        decimal = mark if mark in (".", ",") else "."
        if _FIGURE.fullmatch(text) and (marks in ("", decimal) or mark == decimal):
            return parse("", text, amount=True, mark=mark).value
    return text
