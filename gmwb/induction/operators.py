"""Each period's operator.

Interest and the fee only shift the log return. So where the method allows it, one operator serves
every period of a yield curve and every step of a fee search. Its result, which is smooth, is then
read at the shifted wealth.
"""

import math
from collections.abc import Hashable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.markets.base import Law
from gmwb.numerics.compute import Floats

FAR = 0.02
"""A fee that shifts a period's log return by more than this gets an operator of its own."""


class Run(NamedTuple):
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
        self.method, self.grid = method, grid
        self._built: dict[Hashable, _Built] = {}
        self._served: dict[int, Problem] = {}

    def at(self, problem: Problem, fee: float) -> tuple[list[Run], Floats]:
        """The runs from the last date back, and a loop's `shifts`."""
        schedule, (laws, which, extra, shapes) = problem.schedule, problem.periods
        running, shifts = schedule.contract.running_fee(fee), np.ones((len(schedule), 3))
        shifts[:, 2] = schedule.paid_between_dates(fee)
        owner = id(problem)
        if not shapes:
            self._served[owner] = problem  # which keeps that id its own
        runs, end = [], len(schedule)
        kinds = which.tolist() if self.method.shifts else problem.laws
        for _, alike in groupby(zip(kinds[:0:-1], schedule.lengths[:0:-1].tolist(), strict=True)):
            (kind, length), *others = alike
            dates = slice(end - 1 - len(others), end)
            if isinstance(kind, Law):
                operator = self.method.operator(self.grid, Period(kind, length, running))
            else:
                law = laws[kind]
                key, interest = shapes[kind] if shapes else (owner, kind), -math.log(law.discount)
                built = self._built.get(key)
                if not built or abs(built.fee - running) * length > FAR:
                    operator = self.method.operator(self.grid, Period(law, length, running))
                    built = self._built[key] = _Built(operator, interest, running)
                operator, discount = (
                    built.operator,
                    np.exp(built.interest - interest - extra[dates]),
                )
                shifts[dates, 0] = math.exp((built.fee - running) * length) / discount
                shifts[dates, 1] = discount
            runs.append(Run(end - 2, dates.start - 1, operator))
            end = dates.start
        return runs, shifts
