"""The numbers and dates in a user's own columns, which a workbook must get back as such."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress

from gmwb.files import numbers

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
            return numbers.parse("", text, amount=True, mark=mark).value
    return text
