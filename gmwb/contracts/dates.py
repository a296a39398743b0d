"""The dates of a contract, as its rule sees them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.by_age import ByAge, Schedulable
from gmwb.contracts.traced import Traced
from gmwb.markets import curves
from gmwb.numerics.compute import Floats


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
