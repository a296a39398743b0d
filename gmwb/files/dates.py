"""Dates as people write them: 2019-03-31, 31/03/2019, 3/31/2019, 31 Mar 2019, 20190331."""

import datetime
import re
from collections.abc import Collection, Iterable
from typing import Any

from gmwb import checks
from gmwb.errors import InputError
from gmwb.files.text import plain

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:,? |t|(?<=\d{4}):|(?<=-\d\d-\d\d)-)(?P<hour>\d\d?)"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d))?|\.(?P<minute_>\d\d)\.(?P<second_>\d\d))"
    r"(?:[.,:]\d+)? ?(?P<half>[ap]m)? ?"
    r"(?P<zone>z|(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?(?: [a-z]{3,4})?|utc|[a-z]{2,3}t)?$"
)
"""A time of day after a date, as ISO 8601, SAS, Oracle, DB2, SQL Server and Postgres write it."""
_UTC = re.compile(r"z|utc|gmt|(utc|gmt)? ?[-+][0:]+( .*)?")
_EITHER = re.compile(r"(\d{1,2})[-./ ] ?(\d{1,2})[-./ ] ?(\d{4})")
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-./年년] ?(\d\d?)[-./月월] ?(\d\d?)[.日일]?|(\d\d)(\d\d))")
_NO_DATE = re.compile(r"[-0:./ ]+|[-9./]{8,}|null|none|nat|nan|#?n/?a|\\n|-?infinity")
_PLACEHOLDERS = {
    (1899, 12, 30),
    (1899, 12, 31),
    (1900, 1, 0),
    (1900, 1, 1),
    (1901, 1, 1),
    (1904, 1, 1),
    (2099, 12, 31),
}
"""What systems store for "no date", besides the ends of years that are centuries away."""

DAY_FIRST = "day first"
MONTH_FIRST = "month first"

_MEND = "write it as in 2019-03-31"


def checked_order(dates: Any) -> str:
    """The order that a user has given, or else ""."""
    words = re.sub(r"[-_\s]+", " ", dates.strip().lower()) if isinstance(dates, str) else dates
    return "" if dates is None else checks.choice("dates", words, [DAY_FIRST, MONTH_FIRST])


def order_of(texts: Iterable[str]) -> str:
    """The one order that these dates plainly have; "" if they show none, or both."""
    matches = (_EITHER.fullmatch(_clean(text)) for text in texts)
    found = [tuple(map(int, match.group(1, 2))) for match in matches if match]
    day_first = any(second <= 12 < first for first, second in found)
    month_first = any(first <= 12 < second for first, second in found)
    if day_first == month_first:
        return ""
    return DAY_FIRST if day_first else MONTH_FIRST


def parse(name: str, text: str, order: str = "", in_a_run: bool = False) -> datetime.date:
    """The date in `text`, on its own clock. `order` is that of its column.

    A date `in_a_run` of dates, as in a history, is no placeholder even if it is 1900-01-01.
    """
    year, month, day = _year_month_day(name, text, order)
    plausible = 1850 <= year <= 2200
    if ((year, month, day) in _PLACEHOLDERS and not in_a_run) or (
        not plausible and (year == 9999 or (month, day) in ((1, 1), (12, 31)))
    ):
        raise _placeholder(name, text)
    try:
        if plausible:
            return datetime.date(year, month, day)
    except ValueError:
        pass
    read = f", read {order}" if order and _EITHER.fullmatch(_clean(text)) else ""
    raise InputError(f"{name}={text!r} is no day of the calendar{read}: check it, and {_MEND}.")


def _year_month_day(name: str, text: str, order: str) -> tuple[int, int, int]:
    clean = _clean(text)
    if _NO_DATE.fullmatch(clean):
        raise _placeholder(name, text)
    numbers = list(map(int, re.findall(r"\d+", clean)))
    words = re.findall("[a-z]{3,}", clean)
    months = [
        at for at, month in enumerate(_MONTHS.split(), 1) if words and month.startswith(words[0])
    ]
    if match := _YEAR_FIRST.fullmatch(clean):
        year, month, day = map(int, filter(None, match.groups()))
        return year, month, day
    if _EITHER.fullmatch(clean):
        first, second, year = numbers
        if not order and first != second and max(first, second) <= 12:
            raise InputError(
                f"{name}={text!r} may be day first or month first, and its column does not show "
                f"which: say so with --dates 'day first' or dates='month first', or {_MEND}."
            )
        month_first = order == MONTH_FIRST if order else second > 12
        return (year, first, second) if month_first else (year, second, first)
    if len(months) == len(words) == 1 and len(numbers) == 2 and max(numbers) > 999:
        return max(numbers), months[0], min(numbers)
    raise InputError(f"{name}={text!r} is not a date with its year in full: {_MEND}.")


def _placeholder(name: str, text: str) -> InputError:
    return InputError(f"{name}={text!r} is a placeholder for a missing date: give the true one.")


def doubts(name: str, cells: dict[str, Any]) -> dict[datetime.date, str]:
    """A warning for each date that may not be the day that was meant. `cells` are by their text."""
    read = {text: day for text, day in cells.items() if isinstance(day, datetime.date)}
    found: dict[datetime.date, str] = {}
    if stamps := list(filter(_may_be_another_day, read)):
        message = (
            f"{name} has times such as {stamps[0]!r}, which may be in UTC and fall on another day "
            f"in the local time zone. The day was taken as written: give the local day, as in "
            "2019-03-31, or in pandas use .dt.tz_convert()."
        )
        found |= {read[text]: message for text in stamps}
    if swapped := _may_be_swapped(read):
        message = (
            f"{name} has true dates beside text whose day is above 12, as when a spreadsheet has "
            "swapped day and month wherever it could: check this date, and import the column "
            "again as text."
        )
        found |= dict.fromkeys(swapped, message)
    return found


def telling(texts: Iterable[str]) -> list[str]:
    """The different texts of a column, less the many that differ only in a harmless time of day."""
    found: dict[Any, str] = {}
    for text in texts:
        key = (_clean(text), _may_be_another_day(text)) if ":" in text else text
        found.setdefault(key, text)
    return list(found.values())


def _may_be_another_day(text: str) -> bool:
    """Whether it is a time in UTC, or looks like an eastern midnight in UTC that lost its zone."""
    if not (clock := _CLOCK.search(plain(text).lower())):
        return False
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    minute = int(clock["minute"] or clock["minute_"])
    second = int(clock["second"] or clock["second_"] or 0)
    if clock["zone"]:
        return bool(_UTC.fullmatch(clock["zone"])) and any((hour, minute, second))
    return hour > 12 and minute in (0, 30) and not second


def _may_be_swapped(read: dict[str, datetime.date]) -> Collection[datetime.date]:
    """A spreadsheet in the wrong locale converts the days up to 12, and leaves the rest as text."""
    if not any(day.day > 12 and _EITHER.fullmatch(_clean(text)) for text, day in read.items()):
        return ()
    converted = [day for text, day in read.items() if _YEAR_FIRST.fullmatch(_clean(text))]
    early = [day for day in converted if day.day <= 12]
    return [day for day in early if day.day != day.month] if 2 * len(early) > len(converted) else ()


def _clean(text: str) -> str:
    return _CLOCK.sub("", plain(text).lower().removeprefix("'")).strip()
