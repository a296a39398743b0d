"""The dates of a contract, as its rule sees them.

A number that knows what it would be on every other date.

While a rule is surveyed, `date.time` and `date.age` are such numbers. Arithmetic and comparisons
with plain numbers give others. Any further use takes the plain value, and notes it as a question
that the rule has asked. So `if date.time % 1 == 0` asks only whether it is an anniversary, and the
rule need not be called again on a date that would give the same answers.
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
    """`ask` notes the array, and returns its entry for this date."""

    def __init__(self, by_date: NDArray[Any], ask: Callable[[NDArray[Any]], Any]) -> None:
        self._by_date = by_date
        self._ask = ask

    def plain(self) -> Any:
        return self._ask(self._by_date).item()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.plain(), name)

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.array(self.plain(), dtype)


def _follow(function: Callable[[Any, Any], Any], reflected: bool) -> Callable[[Traced, Any], Any]:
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
    return lambda own, *others: function(own.plain(), *others)


_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod)
_COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.ge, operator.gt)
_EXACT = (operator.add, operator.sub, operator.mul, *_DIVISIONS, *_COMPARISONS)

for _function in _EXACT:
    setattr(Traced, f"__{_function.__name__}__", _follow(_function, reflected=False))
    if _function not in _COMPARISONS:
        setattr(Traced, f"__r{_function.__name__}__", _follow(_function, reflected=True))
for _use in (bool, float, int, hash, repr, format, round, abs, pow, math.floor, math.ceil):
    setattr(Traced, f"__{_use.__name__}__", _leave(_use))


class Calendar:
    """Arrays with an entry for each date. `periods` are whole, and full ones are exactly equal."""

    def __init__(self, times: Floats, periods: Floats, age_at_issue: float | None) -> None:
        self.times = times
        self.periods = periods
        self._age_at_issue = age_at_issue
        self._found: dict[Hashable, NDArray[Any]] = {}

    @property
    def ages(self) -> Floats:
        """The holder's."""
        if self._age_at_issue is None:
            raise AttributeError("there is no age without a life: add life=Life(age=, table=)")
        return self.times + self._age_at_issue

    def values_of(self, curve: Schedulable) -> Floats:
        """What holds just before each date, or at the holder's age on it."""
        if isinstance(curve, ByAge):
            return self._kept(curve, partial(curve.at, self.ages))
        if isinstance(curve, float | int):
            return np.full(len(self.times), float(curve))
        if isinstance(curve, dict):
            curve = curves.Curve(curve)
        return self._kept(curve, lambda: curves.each_before(curve, self.times))

    def multiples_of(self, years: float | None) -> NDArray[np.bool_]:
        """Whether each date is one, to within a thousandth of a period. None has none."""

        def find() -> NDArray[np.bool_]:
            if not years:
                return np.zeros(len(self.times), bool)
            period = self.periods[0]
            whole = round(years / period) * period
            step = whole if abs(whole - years) < 1e-3 * period else years
            return np.asarray(np.abs(self.times - step * (self.times / step).round()) < 1e-9)

        return self._kept(("multiples", years), find)

    def _kept(self, key: Hashable, find: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]


class Date:
    """One date, as a rule gets it."""

    def __init__(self, calendar: Calendar, index: int) -> None:
        self._calendar = calendar
        self._index = index

    @property
    def time(self) -> float:
        """Years since issue."""
        return self._number(self._calendar.times)

    @property
    def length(self) -> float:
        """Of the whole period that has just ended, in years."""
        return float(self._answer(self._calendar.periods))

    @property
    def age(self) -> float:
        """The holder's, on this date."""
        return self._number(self._calendar.ages)

    def value_of(self, curve: Schedulable) -> float:
        """A number itself, or what a curve holds just before this date, or at this age."""
        if isinstance(curve, float | int):
            return curve
        return float(self._answer(self._calendar.values_of(curve)))

    def is_multiple_of(self, years: float | None) -> bool:
        """With 1, whether it is an anniversary. With None it never is."""
        return bool(years and self._answer(self._calendar.multiples_of(years)))

    def _number(self, by_date: Floats) -> float:
        return float(self._answer(by_date))

    def _answer(self, by_date: NDArray[Any]) -> Any:
        return by_date[self._index]

    def __repr__(self) -> str:
        return f"the date {self._calendar.times[self._index]:.6g}"


class WatchedDate(Date):
    """It notes what a rule asks of it, so that like dates can share their work."""

    def __init__(self, calendar: Calendar, index: int, traced: bool) -> None:
        super().__init__(calendar, index)
        self._traced = traced
        self._asked: dict[int, NDArray[Any]] = {}

    def alike(self) -> list[int]:
        """The dates that would have given the same answers so far."""
        same = np.ones(len(self._calendar.times), bool)
        for asked in self._asked.values():
            same &= asked == asked[self._index]
        return list(same.nonzero()[0].tolist())

    def _number(self, by_date: Floats) -> Any:
        return Traced(by_date, self._answer) if self._traced else super()._number(by_date)

    def _answer(self, by_date: NDArray[Any]) -> Any:
        self._asked[id(by_date)] = by_date
        return by_date[self._index]
