"""Dates as people write them: 2019-03-31, 31/03/2019, 3/31/2019, 31 Mar 2019, 20190331."""

import datetime
import re
from collections.abc import Iterable

from gmwb.errors import InputError
from gmwb.files.text import plain

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?(am|pm|z|[-+]\d\d:\d\d)?$")
_EITHER = re.compile(r"(\d{1,2})[-./ ] ?(\d{1,2})[-./ ] ?(\d{4})")

DAY_FIRST, MONTH_FIRST = "day first", "month first"


def order_of(texts: Iterable[str]) -> str:
    """The one order that these dates plainly have; "" if they show none, or both."""
    found = [(int(x[1]), int(x[2])) for text in texts if (x := _EITHER.fullmatch(_clean(text)))]
    day_first, month_first = any(b <= 12 < a for a, b in found), any(a <= 12 < b for a, b in found)
    return "" if day_first == month_first else DAY_FIRST if day_first else MONTH_FIRST


def parse(name: str, text: str, order: str = "") -> datetime.date:
    """The date in `text`. `order` is that of its column."""
    clean, mend = _clean(text), "write it as in 2019-03-31"
    numbers, words = list(map(int, re.findall(r"\d+", clean))), re.findall("[a-z]{3,}", clean)
    months = [at for at, month in enumerate(_MONTHS, 1) if words and month.startswith(words[0])]
    if (
        match := re.fullmatch(r"(\d{4})([-./]?)(\d\d?)\2(\d\d?)", clean)
        if not clean.isdecimal() or len(clean) == 8
        else None
    ):
        year, month, day = (int(match[at]) for at in (1, 3, 4))
    elif _EITHER.fullmatch(clean):
        day, month, year = numbers
        if not order and day != month and max(day, month) <= 12:
            raise InputError(
                f"{name}={text!r} may be day first or month first, and its column does not show "
                f"which: {mend}."
            )
        if month > 12 or (order == MONTH_FIRST and day <= 12):
            day, month = month, day
    elif len(months) == len(words) == 1 and len(numbers) == 2 and max(numbers) > 999:
        (day, year), month = sorted(numbers), months[0]
    else:
        raise InputError(f"{name}={text!r} is not a date with its year in full: {mend}.")
    try:
        if 1850 <= year <= 2200:
            return datetime.date(year, month, day)
    except ValueError:
        pass
    raise InputError(f"{name}={text!r} is no day of the calendar: {mend}.")


def _clean(text: str) -> str:
    return _CLOCK.sub("", plain(text).lower().removeprefix("'"))
