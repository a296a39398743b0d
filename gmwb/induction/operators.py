"""Each period's operator.

Interest and the fee only shift the log return. So where the method allows it, one operator serves
every period of a yield curve and every step of a fee search. Its result, which is smooth, is then
read at the shifted wealth.
"""

import math
from typing import NamedTuple

import numpy as np

from gmwb.errors import InputError
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats
from gmwb.numerics.pieces import resample

FAR = 0.02
"""A fee that shifts a period's log return by more than this gets an operator of its own."""


class Expectations(NamedTuple):
    """For each date but the first: P(W) = discount × operator(V)(growth × W) + slope × W."""

    operators: list[Operator]
    terms: Floats
    """[date, (growth, discount, slope)]."""


class Operators:
    """Builds them as they are needed, and keeps those that can be shifted."""

    def __init__(self, problem: Problem, method: GridMethod, grid: Grid) -> None:
        self._problem, self._method, self._grid = problem, method, grid
        self._built: dict[int, tuple[Operator, float]] = {}

    def at(self, fee: float) -> Expectations:
        problem, method = self._problem, self._method
        schedule, (laws, which, extra) = problem.schedule, problem.periods
        running, terms = schedule.running_fee(fee), np.ones((len(schedule), 3))
        terms[:, 2] = schedule.paid_between_dates(fee)
        if not method.shifts:
            return Expectations(self._exact(fee), terms)
        kinds = which.tolist()
        for kind in set(kinds[1:]):
            length = float(schedule.lengths[kinds.index(kind)])
            if abs(self._built.get(kind, (None, math.inf))[1] - running) * length > FAR:
                self._built[kind] = (
                    method.operator(self._grid, Period(laws[kind], length, running)),
                    running,
                )
        operators, fees = zip(*(self._built[kind] for kind in kinds[1:2] + kinds[1:]), strict=True)
        terms[:, 0] = np.exp(extra + (np.array(fees) - running) * schedule.lengths)
        terms[:, 1] = np.exp(-extra)
        return Expectations(list(operators), terms)

    def _exact(self, fee: float) -> list[Operator]:
        operators, previous = list[Operator](), None
        for date in range(1, len(self._problem.schedule)):
            period = self._problem.period(date, fee)
            same, previous = period == previous, period
            operators.append(operators[-1] if same else self._method.operator(self._grid, period))
        return operators[:1] + operators

    def apply(self, expectations: Expectations, date: int, values: Floats) -> Floats:
        """From the values just before a date to those just after the one before."""
        flat, grid = values.reshape(-1, values.shape[-1]), self._grid
        expected = np.ascontiguousarray(expectations.operators[date](flat), dtype=float)
        if expected.shape != flat.shape:
            raise InputError(
                f"method={self._method!r} has an operator that turns the shape {flat.shape} into "
                f"{expected.shape}: return one value for each node and column."
            )
        expected, (growth, discount, slope) = (
            expected.reshape(values.shape),
            expectations.terms[date].tolist(),
        )
        if growth == discount == 1:
            return expected + slope * grid.wealth[:, None] if slope else expected
        out = lanes.empty(*values.shape)
        resample(
            *grid.quintics,
            grid.wealth,
            growth,
            discount,
            slope,
            expected,
            np.empty(lanes.LANES),
            out,
        )
        return out
