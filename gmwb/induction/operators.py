"""The expectation over each period: equation (1) of `backward`, from V to the spline of P.

A method supplies an operator for a period, which maps values at the nodes to their discounted
expectation. Building one can cost as much as using it on every date. But interest and the fee only
shift the log return, so where the method allows it, one operator serves every period of a yield
curve and every step of a search for the fee. Its result, which is smooth, is then read at the
shifted wealth:

    P(W) = discount × result(growth × W) + slope × W

The last term is what is paid between dates, to the fund's manager or to heirs.
"""

import math
from collections.abc import Callable, Hashable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.errors import InputError
from gmwb.induction.grid import Grid
from gmwb.induction.method import GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.markets.base import Law
from gmwb.numerics.compute import Floats, as_kernel, inner
from gmwb.numerics.lanes import as_rows
from gmwb.numerics.polynomials import Pieces, resample
from gmwb.numerics.sparse import Sparse, multiply, multiply_narrow
from gmwb.numerics.spline import Splines, fit, fit_narrow

SHIFT = np.dtype((np.record, [("growth", float), ("discount", float), ("slope", float)]))
"""The three numbers of the formula above, for one period."""

FAR = 0.02
"""An operator is built anew if the change of fee would shift the log return by more than this."""


class OperatorSpan(NamedTuple):
    """A run of dates, from `start` down to `stop`, whose following periods share one operator."""

    start: int
    stop: int
    operator: Operator


class _Built(NamedTuple):
    """An operator, with the interest over the period and the fee for which it was built."""

    operator: Operator
    interest: float
    fee: float


class Operators:
    """Builds operators as they are needed, and keeps those that can be shifted.

    One instance may serve several problems on one grid, if their markets differ only in interest.
    Unless it `discounts`, its operators give plain means, which needs a market with random
    interest.
    """

    def __init__(self, method: GridMethod, grid: Grid, discounts: bool = True) -> None:
        self._discounts = discounts
        self.method = method
        self.grid = grid
        self._built: dict[Hashable, _Built] = {}
        self._served: dict[int, Problem] = {}

    def at(self, problem: Problem, fee: float) -> tuple[list[OperatorSpan], NDArray[Any]]:
        """A problem's operators at a fee, from the last date back, and each period's `SHIFT`."""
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
                shifts["discount"][dates] = discount if self._discounts else 1.0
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
            law: Any = periods.laws[kind]
            law = law if self._discounts else law.undiscounted()
            operator = self.method.operator(self.grid, Period(law, length, fee))
            built = self._built[key] = _Built(operator, interest, fee)
        return built


class Expectation(NamedTuple):
    """What compiled code needs to take one block of columns back over a period."""

    matrices: tuple[Sparse, Sparse, Sparse]
    """The operator's factors. All are empty if Python has applied the operator already."""
    shifts: NDArray[Any]
    """A `SHIFT` record for the period that ends on each date."""
    quintics: Pieces
    splines: Splines
    first: int
    """The place of the block's first column among all of the step's columns."""
    room: Floats
    """The two scratch arrays of the `ColumnBlock`."""
    before: Floats
    """[date]: where to keep V on the date after. It is empty if that is not wanted."""


Expect = Callable[[Expectation, int, Floats, Floats], None]
"""`expect(expectation, date, values, after)` writes the spline of P on a date into `after`.
`values` holds V on the next date, and may be overwritten."""


def _expecting(name: str, product: Callable[..., None], fitted: Callable[..., None]) -> Expect:
    """An `Expect` that is built from one kernel for a sparse product, and one for a spline."""

    def expect(own: Expectation, date: int, values: Floats, after: Floats) -> None:
        if len(own.before):
            rows, kept = as_rows(values), as_rows(own.before[date])
            for row in range(len(rows)):
                for column in range(rows.shape[1]):
                    kept[np.uint64(row), np.uint64(own.first + column)] = rows[row, column]
        turn = 0  # the two scratch arrays are written in turn
        for matrix in own.matrices:
            if len(matrix.rows):
                product(matrix, as_rows(values), as_rows(own.room[turn]))
                values = own.room[turn]
                turn = 1 - turn
        shift = own.shifts[date + 1]
        if shift.growth != 1 or shift.discount != 1 or shift.slope != 0:
            nodes, out = own.splines.nodes, own.room[turn]
            resample(own.quintics, nodes, shift.growth, shift.discount, shift.slope, values, out)
            values = out
        fitted(own.splines, values, after, own.first)

    # numba names machine code after the function, and two of one name could be linked as one.
    expect.__name__ = expect.__qualname__ = name
    return inner(expect)


expect_wide = _expecting("expect_wide", multiply, fit)
"""The `Expect` for columns that fill whole vector lanes."""

expect_narrow = _expecting("expect_narrow", multiply_narrow, fit_narrow)
"""The `Expect` for a few columns, which need not fill their lanes."""


def through_python(operator: Operator, method: GridMethod, expect: Expect) -> Expect:
    """An `Expect` that calls any operator from Python, and leaves the shift and fit to `expect`."""

    def called(own: Expectation, date: int, values: Floats, after: Floats) -> None:
        if len(own.before):
            own.before[date, ..., own.first : own.first + values.shape[-1]] = values
        flat = values.reshape(-1, values.shape[-1])
        expected = np.asarray(operator(flat))
        if expected.shape != flat.shape:
            raise InputError(
                f"method={method!r} has an operator that turns the shape {flat.shape} into "
                f"{expected.shape}: return one value for each node and column."
            )
        flat[:] = expected
        as_kernel(expect)(own._replace(before=own.before[:0]), date, values, after)

    return called
