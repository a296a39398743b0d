"""What the induction asks of a step: a contract's date, on every node of a grid.

Values are arrays [factor, wealth node, column]. What a column stands for is the step's affair.

What lets a contract's kernel go through many dates in one call.

The result of an induction: the holder's best choice and its value, in any state.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.contracts.base import checked_payout
from gmwb.induction.grid import Grid, Scales
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, Integers, inner
from gmwb.numerics.lanes import as_rows
from gmwb.numerics.polynomials import Pieces, resample
from gmwb.numerics.sparse import Sparse, multiply, multiply_narrow
from gmwb.numerics.spline import Splines, fit, fit_narrow

SHIFT = np.dtype((np.record, [("growth", float), ("discount", float), ("slope", float)]))
"""From an operator's result to P(W) = discount × result(growth × W) + slope × W."""


class DateLoop(NamedTuple):
    """The dates from `start` down to `stop`, for one thread's block of columns."""

    start: int
    stop: int
    matrices: tuple[Sparse, Sparse, Sparse]
    """Of the operator. If all are empty, it has been applied to the values already."""
    shifts: NDArray[Any]
    """A `SHIFT` record for the period that ends on each date."""
    quintics: Pieces
    splines: Splines
    kept: Floats
    """[date modulo its length]: the spline of P, the value just after it. Threads share it."""
    room: Floats
    """Two scratch arrays [factor, node, column], which are written in turn."""
    progress: Integers
    """How far each thread has come: see `numerics.thread_pipeline`."""
    thread: int


def _expecting(narrow: bool) -> "Expect":
    """`expect`, for columns that fill their lanes or, if `narrow`, for a few that need not."""
    product = multiply_narrow if narrow else multiply
    fitted = fit_narrow if narrow else fit

    def expect(loop: DateLoop, date: int, values: Floats, first: int, spline: Floats) -> None:
        """Fit the spline of P just after a date, from the values just before the next."""
        turn = 0
        for matrix in loop.matrices:
            if len(matrix.rows):
                product(matrix, as_rows(values), as_rows(loop.room[turn]))
                values = loop.room[turn]
                turn = 1 - turn
        shift = loop.shifts[date + 1]
        if shift.growth != 1 or shift.discount != 1 or shift.slope != 0:
            nodes = loop.splines.nodes
            out = loop.room[turn]
            resample(loop.quintics, nodes, shift.growth, shift.discount, shift.slope, values, out)
            values = out
        fitted(loop.splines, values, spline, first)

    # numba names machine code after the function, and two of one name could be linked as one.
    expect.__name__ = expect.__qualname__ = "expect_narrow" if narrow else "expect"
    return inner(expect)


Expect = Callable[[DateLoop, int, Floats, int, Floats], None]

expect = _expecting(False)
expect_narrow = _expecting(True)


TIE = 1e-7
"""Choices within this share of the premium of the best one are tied with it."""


class ColumnBlock(Protocol):
    """Neighbouring columns of the value just before a date, starting from the last date."""

    values: Floats

    def run(self, loop: DateLoop) -> int:
        """Go back through the loop's dates, and return the first that is left to do.

        It stops early if another thread keeps it waiting. On the date 0 it need only fit P.
        """


class AfterDate(NamedTuple):
    """What the induction has found of the time just after a date."""

    date: int
    spline: Floats
    notes: Floats
    """What the blocks noted to narrow a search; empty if it is to be exhaustive."""


class Step(ABC):
    """A problem's dates on a grid, at any fee. Its constructor makes nothing large."""

    columns = 1
    """At least their number."""

    most_blocks = 1
    """Into how many blocks of whole lanes the columns may be cut. Each needs those before it."""

    refinable = False
    """Whether more columns would change the value."""

    jumps = False
    """Whether a date's value may jump as the wealth changes."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        self.problem = problem
        self.grid = grid
        self.corrects_kinks = corrects_kinks
        self.refinement = refinement

    @staticmethod
    @abstractmethod
    def covers(problem: Problem) -> bool:
        """Whether it can price a problem."""

    @staticmethod
    @abstractmethod
    def scales(problem: Problem) -> Scales:
        """What the grid for a problem must resolve."""

    @property
    def width(self) -> int:
        """The columns, with any padding."""
        return self.columns

    def notes(self, dates: int) -> Floats:
        """Room for what the blocks may note on each of so many dates."""
        return np.empty((dates, 0, 0, 0))

    @abstractmethod
    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        """Those columns on the last date."""

    @abstractmethod
    def guarantees(self, date: int) -> Floats:
        """The guarantees at which the value is held just before a date, in the schedule's unit."""

    def check_held(self, date: int, account: Account) -> None:  # noqa: B027
        """Refuse a user's account that is beyond the columns, if a search would not."""

    @abstractmethod
    def value(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        """A living holder's, in currency, just before she chooses.

        `position` is a fractional index into the factor's nodes.
        """

    @abstractmethod
    def payment(
        self,
        later: AfterDate,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None,
    ) -> Payment:
        """What her choice pays. A holder who acts at random needs a `generator`."""


def points(*arrays: Amounts) -> tuple[tuple[int, ...], list[Floats]]:
    """The shape to which some arrays broadcast, and each one flat, for a kernel.

    A single number stays one: the point p has the entry `min(p, len - 1)`.
    """
    shape = np.broadcast(*arrays).shape
    whole = (np.asarray(x, float) for x in arrays)
    full = (x if x.size == 1 or x.shape == shape else np.broadcast_to(x, shape) for x in whole)
    return shape, [x.ravel() if x.flags.writeable else x.flatten() for x in full]


class FirstDate(NamedTuple):
    """A policy's next date, its balances, and its holder's chance of dying before that date."""

    date: int
    account: Account
    death: Amounts


class ValueFunction(NamedTuple):
    """`splines[date]` holds the value just after the first date, or after each if they were kept.

    Accounts are in currency, and a `position` is a fractional index into the factor's nodes. Unless
    a search is `exhaustive`, it may be narrowed by what the induction chose at the nodes nearby.
    """

    problem: Problem
    step: Step
    fee: float
    splines: Floats
    notes: Floats
    start: FirstDate

    def value(
        self, date: int, account: Account, position: Amounts, *, exhaustive: bool = False
    ) -> Floats:
        """A living holder's, just before she chooses."""
        schedule = self.problem.schedule
        if date < len(schedule) - 1:
            return self.step.value(self._later(date, exhaustive), account, position)
        paid = checked_payout(schedule.contract, "at_maturity", schedule.date(date), account)
        return np.broadcast_arrays(paid, position, *vars(account).values())[0]

    def payment(
        self,
        date: int,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None = None,
        *,
        exhaustive: bool = False,
    ) -> Payment:
        """What her choice pays, on any date but the last."""
        return self.step.payment(self._later(date, exhaustive), account, position, generator)

    def first_value(self, wealth: Floats, position: Amounts) -> Floats:
        """The value just before the start's date, death included, in the schedule's unit."""
        schedule = self.problem.schedule
        date, account, death = self.start
        account = schedule.charged(date, account.replace(wealth=wealth * schedule.unit), self.fee)
        value = self.value(date, account, position)
        if schedule.contract.life:
            value = value + death * (self.problem.on_death(schedule.date(date), account) - value)
        return value / schedule.unit

    def _later(self, date: int, exhaustive: bool) -> AfterDate:
        return AfterDate(date, self.splines[date], self.notes[date, : 0 if exhaustive else None])
