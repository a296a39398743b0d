"""Each period's operator.

Interest and the fee only shift the log return. So where the method allows it, one operator serves
every period of a yield curve and every step of a fee search. Its result, which is smooth, is then
read at the shifted wealth.
"""

import math
from collections.abc import Hashable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.induction.step import SHIFT
from gmwb.markets.base import Law

FAR = 0.02
"""A fee that shifts a period's log return by more than this gets an operator of its own."""


class OperatorSpan(NamedTuple):
    """The dates from `start` down to `stop`, after each of which one operator serves."""

    start: int
    stop: int
    operator: Operator


class _Built(NamedTuple):
    operator: Operator
    interest: float
    fee: float


class Operators:
    """Builds them as they are needed, and keeps those that can be shifted.

    They may serve several problems on one grid, whose markets differ only in their interest.
    """

    def __init__(self, method: GridMethod, grid: Grid) -> None:
        self.method = method
        self.grid = grid
        self._built: dict[Hashable, _Built] = {}
        self._served: dict[int, Problem] = {}

    def at(self, problem: Problem, fee: float) -> tuple[list[OperatorSpan], NDArray[Any]]:
        """The runs from the last date back, and a `SHIFT` record for each date."""
        schedule = problem.schedule
        periods = problem.periods
        running_fee = schedule.contract.running_fee(fee)
        shifts = np.empty(len(schedule), SHIFT)
        shifts["growth"] = shifts["discount"] = 1.0
        shifts["slope"] = schedule.paid_between_dates(fee)
        kinds = periods.which.tolist() if self.method.shifts else problem.laws
        # The period up to the first date is left out: the method's `opening_value` takes it.
        backwards = zip(kinds[:0:-1], schedule.lengths[:0:-1].tolist(), strict=True)
        spans = []
        end = len(schedule)
        for (kind, length), alike in groupby(backwards):
            dates = slice(end - len(list(alike)), end)
            if isinstance(kind, Law):
                operator = self.method.operator(self.grid, Period(kind, length, running_fee))
            else:
                interest = -math.log(periods.laws[kind].discount)
                built = self._nearby(problem, kind, length, interest, running_fee)
                operator = built.operator
                discount = np.exp(built.interest - interest - periods.extra[dates])
                shifts["growth"][dates] = math.exp((built.fee - running_fee) * length) / discount
                shifts["discount"][dates] = discount
            spans.append(OperatorSpan(start=end - 2, stop=dates.start - 1, operator=operator))
            end = dates.start
        return spans, shifts

    def _nearby(
        self, problem: Problem, kind: int, length: float, interest: float, fee: float
    ) -> _Built:
        """An operator that can be shifted to serve the law `problem.periods.laws[kind]`."""
        periods = problem.periods
        key: Hashable
        if periods.shapes:
            key = periods.shapes[kind]
        else:
            key = (id(problem), kind)
            self._served[id(problem)] = problem  # so that no other problem is given that id
        built = self._built.get(key)
        if not built or abs(built.fee - fee) * length > FAR:
            operator = self.method.operator(self.grid, Period(periods.laws[kind], length, fee))
            built = self._built[key] = _Built(operator, interest, fee)
        return built
