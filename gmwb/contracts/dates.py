"""The dates of a contract, as its rule sees them.

A `Calendar` holds arrays with an entry for each date. A rule is given a `Date`, which reads one
entry of each array.

Most rules do the same on many dates, so `induction/general/survey.py` avoids calling a rule on them
all. It passes a `WatchedDate`, which records each question that the rule asks about the date. The
rule need not be called again on a date that would give the same answers.

A rule that reads `date.time` would seem to tell every date apart. So a watched date gives its time
and age as `Traced` numbers, which put off the question until a plain value is needed. Then
`if date.time % 1 == 0` asks only whether the date is an anniversary.
"""

import math
import operator
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.by_age import ByAge, Schedulable
from gmwb.markets import curves
from gmwb.numerics.compute import Floats


class Traced:
    """A number that knows what it would be on every other date.

    Arithmetic and comparisons with plain numbers give further traced numbers. Any other use, such
    as in an `if`, takes this date's plain value, and counts as a question that the rule has asked.

    Args:
        by_date: The number's value on each date.
        ask: A function that records such an array as a question, and returns this date's entry.
    """

    def __init__(self, by_date: NDArray[Any], ask: Callable[[NDArray[Any]], Any]) -> None:
        self._by_date = by_date
        self._ask = ask

    def plain(self) -> Any:
        """This date's value as a Python number. Taking it counts as a question."""
        return self._ask(self._by_date).item()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.plain(), name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.plain(), dtype)


def _follow(function: Callable[[Any, Any], Any], reflected: bool) -> Callable[[Traced, Any], Any]:
    """Make the method of `Traced` for a binary operator, which keeps the result traced if it can.

    With `reflected`, the traced number is the right operand.
    """

    def method(own: Traced, other: Any) -> Any:
        # NumPy adds truth values as Python does not, and does not raise on a division by 0.
        safe = own._by_date.dtype == float and type(other) in (int, float)
        if function in _DIVISIONS:
            safe = safe and not reflected and other != 0
        operand = own._by_date if safe else own.plain()
        result = function(other, operand) if reflected else function(operand, other)
        return Traced(result, own._ask) if safe else result

    return method


def _leave(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a method of `Traced` that applies `function` to the plain value, ending the trace."""
    return lambda own, *others: function(own.plain(), *others)


_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt)
_EXACT = (operator.add, operator.sub, operator.mul, *_DIVISIONS, *_COMPARISONS)
"""The operators that give the same result on an array as on each of its entries in Python."""

for _function in _EXACT:
    setattr(Traced, f"__{_function.__name__}__", _follow(_function, reflected=False))
    if _function not in _COMPARISONS:
        setattr(Traced, f"__r{_function.__name__}__", _follow(_function, reflected=True))
for _use in (bool, float, int, hash, repr, format, round, abs, pow, math.floor, math.ceil):
    setattr(Traced, f"__{_use.__name__}__", _leave(_use))


class Calendar:
    """A policy's dates, and what a rule may ask about them, as arrays with an entry for each date.

    Args:
        times: The dates, in years since issue.
        periods: The whole length of the period that ends on each date, even if a part of it has
            passed. Periods of the usual length are exactly equal, so that their dates look alike.
        age_at_issue: The holder's age, or None if the contract has no life.
    """

    def __init__(self, times: Floats, periods: Floats, age_at_issue: float | None) -> None:
        self.times = times
        self.periods = periods
        self._age_at_issue = age_at_issue
        self._found: dict[Hashable, NDArray[Any]] = {}

    @property
    def ages(self) -> Floats:
        """The holder's age on each date."""
        if self._age_at_issue is None:
            raise AttributeError("there is no age without a life: add life=Life(age=, table=)")
        return self.times + self._age_at_issue

    def values_of(self, curve: Schedulable) -> Floats:
        """A curve's value just before each date or, for a `ByAge`, at the holder's age on it."""
        if isinstance(curve, ByAge):
            return self._kept(curve, partial(curve.at, self.ages))
        if isinstance(curve, float | int):
            return np.full(len(self.times), float(curve))
        if isinstance(curve, dict):
            curve = curves.Curve(curve)
        return self._kept(curve, lambda: curves.each_before(curve, self.times))

    def multiples_of(self, years: float | None) -> NDArray[np.bool_]:
        """Whether each date's time is a multiple of `years`. If `years` is None, no date's is.

        Within a thousandth of a period, `years` is rounded to a whole number of periods, so that
        0.3333 serves for a third of a year.
        """

        def find() -> NDArray[np.bool_]:
            if not years:
                return np.zeros(len(self.times), bool)
            period = self.periods[0]
            whole = round(years / period) * period
            step = whole if abs(whole - years) < 1e-3 * period else years
            return np.asarray(np.abs(self.times - step * (self.times / step).round()) < 1e-9)

        return self._kept(("multiples", years), find)

    def _kept(self, key: Hashable, find: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """The array that `find` computes, cached under `key`."""
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]


class Date:
    """One date of a contract, as it is passed to the contract's rule."""

    def __init__(self, calendar: Calendar, index: int) -> None:
        self._calendar = calendar
        self._index = index

    @property
    def time(self) -> float:
        """Years since issue."""
        return self._number(self._calendar.times)

    @property
    def length(self) -> float:
        """The length in years of the whole period that ends on this date."""
        return float(self._answer(self._calendar.periods))

    @property
    def age(self) -> float:
        """The holder's age on this date. A contract with no life has none."""
        return self._number(self._calendar.ages)

    def value_of(self, curve: Schedulable) -> float:
        """A curve's value just before this date or, for a `ByAge`, at the holder's age on it.

        A plain number is returned as it is.
        """
        if isinstance(curve, float | int):
            return curve
        return float(self._answer(self._calendar.values_of(curve)))

    def is_multiple_of(self, years: float | None) -> bool:
        """Whether the time since issue is a multiple of `years`: with 1, on each anniversary.

        If `years` is None, the result is False.
        """
        return bool(years and self._answer(self._calendar.multiples_of(years)))

    def _number(self, by_date: Floats) -> float:
        return float(self._answer(by_date))

    def _answer(self, by_date: NDArray[Any]) -> Any:
        """This date's entry of an array. Every question passes here, for `WatchedDate` to see."""
        return by_date[self._index]

    def __repr__(self) -> str:
        return f"the date {self._calendar.times[self._index]:.6g}"


class WatchedDate(Date):
    """A date that records what a rule asks of it, so that dates that look alike can share work.

    With `traced`, its time and age are `Traced` numbers, and otherwise plain floats.
    """

    def __init__(self, calendar: Calendar, index: int, traced: bool) -> None:
        super().__init__(calendar, index)
        self._traced = traced
        self._asked: dict[int, NDArray[Any]] = {}

    def alike(self) -> list[int]:
        """The indices of the dates that would have answered every question so far in this way."""
        same = np.ones(len(self._calendar.times), bool)
        for asked in self._asked.values():
            same &= asked == asked[self._index]
        return list(same.nonzero()[0].tolist())

    def _number(self, by_date: Floats) -> Any:
        return Traced(by_date, self._answer) if self._traced else super()._number(by_date)

    def _answer(self, by_date: NDArray[Any]) -> Any:
        self._asked[id(by_date)] = by_date
        return by_date[self._index]
