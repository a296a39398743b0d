"""The labels of scenarios' steps, which must run evenly forwards at the pace that the user gave."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from gmwb.errors import InputError, warn
from gmwb.files import dates
from gmwb.files.sheet import heading

LONGEST_HOLIDAY = 5
"""Days between two trading days."""

_PER_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52}
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")
_MONTH = re.compile(r"((?:18|19|20|21)\d\d)[-/mM]?(0[1-9]|1[0-2])")
_QUARTER = re.compile(r"(\d{4})[- ]?[qQ]([1-4])")
_DATE = re.compile(r"\d+[-./ ]+\w+[-./ ]+\d\d.*|[A-Za-z]+ \d+,? \d{4}|(18|19|20|21)\d{6}")
_NAMED_MONTH = re.compile(r"(?i)(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[- ]\d{4}")


def stem(label: str) -> str:
    """A numbered label without its number: "month" for "Month 12"."""
    return re.sub(r"[\d_]", "", heading(label).name)


def are_dates(labels: Sequence[str]) -> bool:
    """Whether they begin as dates do."""
    return len(labels) > 1 and all(_DATE.fullmatch(_with_day(x)) for x in labels[:2])


def checked_dates(
    where: str, title: str, labels: Sequence[str], per_year: float
) -> list[datetime.date]:
    """Refuse steps that are out of order, or have gaps. Return their dates, if they have them."""
    if are_dates(labels):
        days = _days(where, [_with_day(x) for x in labels])
        gaps = np.diff([day.toordinal() for day in days])
        _check_forwards(where, labels, gaps)
        _check_pace(where, labels, gaps, per_year)
        return days
    found = [_NUMBER.findall(x) for x in labels]
    if len(labels) > 1 and all(len(x) == 1 for x in found):
        gaps = np.diff([float(x.replace(",", ".")) for (x,) in found])
        _check_forwards(where, labels, gaps)
        if gaps.max() > 1.5 * np.median(gaps) or gaps.max() >= 2 * gaps.min() >= 2:
            raise InputError(_gap(where, labels, gaps))
        unit = stem(title or labels[0]).removesuffix("s")
        if unit in _PER_YEAR and abs(gaps.mean() * per_year / _PER_YEAR[unit] - 1) > 0.1:
            raise _contradiction(where, per_year, _PER_YEAR[unit] / gaps.mean())
    return []


def _with_day(label: str) -> str:
    """A month or a quarter as its first day."""
    if match := _MONTH.fullmatch(label):
        return f"{match[1]}-{match[2]}-01"
    if match := _QUARTER.fullmatch(label):
        return f"{match[1]}-{3 * int(match[2]) - 2}-01"
    return f"1 {label}" if _NAMED_MONTH.fullmatch(label) else label


def _days(where: str, texts: list[str]) -> list[datetime.date]:
    """Where the dates do not show whether the day is first, the more even reading is checked."""
    shown = dates.order_of(texts)
    orders = [shown] if shown else [dates.DAY_FIRST, dates.MONTH_FIRST]
    readings = [[dates.parse(f"{where}: date", x, order) for x in texts] for order in orders]

    def unevenness(days: list[datetime.date]) -> float:
        gaps = np.diff([day.toordinal() for day in days])
        return float(np.ptp(gaps) / max(1, gaps.max()) if gaps.min() > 1 else 1)

    return min(readings, key=unevenness)


def _check_forwards(where: str, labels: Sequence[str], gaps: np.ndarray) -> None:
    if gaps.min() <= 0:
        at = int((gaps <= 0).argmax())
        raise InputError(
            f"{where} has the step {labels[at + 1]} after {labels[at]}: give each step once, the "
            "earliest first."
        )


def _check_pace(where: str, labels: Sequence[str], gaps: np.ndarray, per_year: float) -> None:
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if usual == 1 and gaps.max() > 1:  # trading days
        if not 240 <= per_year <= 265 and (per_year < 240 or (gaps > 1).mean() > 0.1):
            raise _contradiction(where, per_year, 252)
        if gaps.max() > 3 * LONGEST_HOLIDAY or per_year > 265:
            raise InputError(_gap(where, labels, gaps))
        if gaps.max() > LONGEST_HOLIDAY:
            warn(_gap(where, labels, gaps) + " If the market was shut, all is well.")
    elif usual == 1 and len(gaps) < 5 and per_year >= 240:
        return  # too few to show a weekend
    elif abs(usual * per_year / 365.25 - 1) > 0.15:
        raise _contradiction(where, per_year, 365.25 / usual)
    elif gaps.max() > 1.6 * usual:
        raise InputError(_gap(where, labels, gaps))


def _gap(where: str, labels: Sequence[str], gaps: np.ndarray) -> str:
    at = int(gaps.argmax())
    return f"{where} has a gap between {labels[at]} and {labels[at + 1]}: add the missing steps."


def _contradiction(where: str, per_year: float, found: float) -> InputError:
    return InputError(
        f"steps_per_year={per_year:g}, but the labels of {where} show about {found:.0f} steps a "
        "year: give that, or mend the labels."
    )
