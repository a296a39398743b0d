"""What happens on a date, at every node of a grid: the interface of a step, and its result.

A step turns P, the value just after a date, into V, the value just before it. That is equation (2)
of `backward`. `general.any_rule` does it for any contract and holder, and `accelerators` has
quicker steps for the built-in contracts.

Values are arrays [factor, wealth node, column]. A column is one combination of the balances beside
the wealth, such as a level of the guarantee, and each step lays its columns out as it likes. The
first axis runs over the nodes of the market's second factor, and has length 1 if there is none.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.contracts.base import checked_payout
from gmwb.holders.strategies import paid_out
from gmwb.induction.grid import Grid, Scales
from gmwb.induction.moves import Moves
from gmwb.induction.problem import Problem
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers

TIE = 1e-7
"""Choices within this share of the premium of the best one are tied with it."""


class ColumnBlock:
    """Neighbouring columns that one thread takes back through the dates.

    Attributes:
        values: V in these columns. It starts as V on the last date, and each date overwrites it.
        work: Whatever the step's `choose` needs, as a NamedTuple that compiled code can read.
        first: The place of the block's first column among all of the step's columns.
        room: Two scratch arrays like `values`, which the operator and the step may both use.
    """

    def __init__(self, values: Floats, work: Any = None, first: int = 0) -> None:
        self.values = values
        self.work = work
        self.first = first
        self.room = lanes.empty(2, *values.shape)

    def prepare(self, date: int) -> int:
        """Make `work` ready for a date, and return the earliest date for which it then holds."""
        return 0


class Carrier:
    """What the forward pass needs to take a mass through a step's dates.

    Attributes:
        carry: `carry(work, date, after, mass, tally)` is the transpose of the step's `choose`. It
            adds the date's moves to the tally. numba compiles it, if the step `is_compiled`.
        work: Whatever `carry` needs.
    """

    def __init__(self, carry: Callable[..., None], work: Any) -> None:
        self.carry = carry
        self.work = work

    def prepare(self, date: int) -> int:
        """Make `work` ready for a date, and return the first later date for which it is not."""
        return sys.maxsize


class AfterDate(NamedTuple):
    """What the induction has stored for one date, from which a choice can be made in any state."""

    date: int
    spline: Floats
    """The spline of P, as `numerics.spline` stores it."""
    notes: Floats
    """What the step chose at the nodes, to narrow a search between them. It is empty if the
    search is to try everything."""


class Step(ABC):
    """Equation (2) on every date of one problem, on one grid and at any fee.

    Large arrays are allocated on first use, so that the memory check runs before them.

    Args:
        problem: The policy, the market and the holder.
        grid: The nodes of the wealth, and of any second factor.
        corrects_kinks: Whether to adjust V at the nodes for the kinks between them. The paper's
            methods do not.
        refinement: Multiplies the number of columns, where more of them would help.
    """

    choose: Callable[..., None]
    """`choose(work, date, after, values)` overwrites `values` with V on a date, given the spline
    `after` of P. It is a function that numba compiles, and `work` is that of a `ColumnBlock`."""
    is_compiled = True
    """False if `choose` is a plain Python function after all, because it must call the rule."""
    columns = 1
    """An upper bound on the number of columns."""
    most_blocks = 1
    """The most blocks into which the columns may be cut for threads. A block may read the columns
    before its own."""
    refinable = False
    """Whether more columns would change the value."""
    jumps = False
    """Whether a date's value may jump as the wealth changes."""
    can_carry = False
    """Whether it has a `carrier` and a `place`, which the forward pass needs."""
    has_scales = False
    """Whether a node stands for accounts of every size, with a value in proportion."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        self.problem = problem
        self.grid = grid
        self.corrects_kinks = corrects_kinks
        self.refinement = refinement

    @staticmethod
    @abstractmethod
    def covers(problem: Problem) -> bool:
        """Whether this kind of step can price a problem."""

    @staticmethod
    @abstractmethod
    def scales(problem: Problem) -> Scales:
        """What the grid for a problem must resolve."""

    @property
    def width(self) -> int:
        """The number of columns, with any padding to whole vector lanes."""
        return self.columns

    def notes(self, dates: int) -> Floats:
        """An array in which `choose` may record its choices on each of so many dates."""
        return np.empty((dates, 0, 0, 0))

    @abstractmethod
    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        """A block for each slice of the columns, holding V on the last date."""

    @abstractmethod
    def guarantees(self, date: int) -> Floats:
        """The guarantees at which the value is held just before a date, in the schedule's unit."""

    def check_held(self, date: int, account: Account) -> None:  # noqa: B027
        """Raise `InputError` if a user asks about an account that lies beyond the columns."""

    @abstractmethod
    def value(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        """The value in currency to a living holder just before she chooses, at any accounts.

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
        """What the holder's choice pays. A holder who acts at random needs a `generator`."""

    def own(self, splines: Floats) -> Floats:
        """The columns of P by which the holder chooses, which are usually all of them."""
        return splines

    def branches(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> list[tuple[Amounts, Payment]]:
        """All that the holder may do on a date, as pairs of a chance and a payment."""
        return [(1.0, self.payment(later, account, position, None))]

    def carrier(self, solved: "ValueFunction", itemises: bool) -> Carrier:
        """The transpose of each date. Unless it `itemises`, it need not add up the cash flows."""
        raise NotImplementedError

    def place(self, date: int, account: Account) -> tuple[Amounts, Integers, Floats]:
        """The scale of each account just after a date, and the columns that interpolate to it.

        The columns and their weights are arrays [account, one of a few].
        """
        raise NotImplementedError

    def moves(
        self,
        date: int,
        wealth: Floats,
        account: Account,
        position: Amounts,
        chance: Amounts,
        payment: Payment,
    ) -> Moves:
        """A payment as `Moves`. The date's fee has taken the `wealth` down to the `account`'s."""
        problem, count = self.problem, len(wealth)
        scale: Amounts = 1.0
        columns, shares = np.zeros((count, 0), np.int64), np.zeros((count, 0))
        if not np.all(payment.ends):
            left = vars(payment.account).items()
            left_each = Account(**{name: np.broadcast_to(x, count) for name, x in left})
            scale, columns, shares = self.place(date, left_each)  # type: ignore[assignment]
        on_death = problem.on_death(problem.schedule.date(date), account)
        amounts = on_death, wealth, account.wealth, payment.cash, payment.gross
        in_units = (x / problem.schedule.unit for x in (*amounts, payment.account.wealth))
        fields = chance, *in_units, payment.ends, position, scale
        return Moves(*(np.full(count, x, float) for x in fields), columns, shares)  # type: ignore[call-arg]


def points(*arrays: Amounts) -> tuple[tuple[int, ...], list[Floats]]:
    """Broadcast some arrays together and flatten them, as the inputs of a kernel.

    A single number is not repeated, but becomes an array of length 1. So the kernel reads the point
    p of an array at the index `min(p, len(array) - 1)`.

    Returns:
        The common shape, and the flat arrays.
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
    """The result of an induction: the value and the holder's choice, in any state.

    `splines[date]` holds P just after the first date, or after every date if all were kept. To
    value an account between the nodes, the step makes the holder's choice afresh from that spline.

    Accounts are in currency, and a `position` is a fractional index into the factor's nodes. Unless
    a search is `exhaustive`, it may be narrowed by what the induction chose at the nodes nearby.
    """

    problem: Problem
    step: Step
    fee: float
    splines: Floats
    notes: Floats
    start: FirstDate
    before: Floats = np.empty((0, 0, 0, 0))
    """[date]: V at the nodes on the date after, if that was asked for."""

    def value(
        self, date: int, account: Account, position: Amounts, *, exhaustive: bool = False
    ) -> Floats:
        """The value to a living holder just before she chooses on a date, in currency."""
        schedule = self.problem.schedule
        if date < len(schedule) - 1:
            return self.step.value(self.later(date, exhaustive), account, position)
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
        """What the holder's choice pays, on any date but the last."""
        return self.step.payment(self.later(date, exhaustive), account, position, generator)

    def first_value(self, wealth: Floats, position: Amounts) -> Floats:
        """V on the policy's next date at some wealths, death included, in the schedule's unit."""
        schedule = self.problem.schedule
        date, account, death = self.start
        account = schedule.charged(date, account.replace(wealth=wealth * schedule.unit), self.fee)
        value = self.value(date, account, position)
        if schedule.contract.life:
            value = value + death * (self.problem.on_death(schedule.date(date), account) - value)
        return value / schedule.unit

    def first_moves(self, wealth: Floats, position: Amounts) -> list[Moves]:
        """All that may happen on the policy's next date, at some wealths in the schedule's unit."""
        schedule, (date, account, _) = self.problem.schedule, self.start
        wealth = wealth * schedule.unit
        account = schedule.charged(date, account.replace(wealth=wealth), self.fee)
        if date < len(schedule) - 1:
            branches = self.step.branches(self.later(date), account, position)
        else:
            branches = [(1.0, paid_out(account, self.value(date, account, position)))]
        return [self.step.moves(date, wealth, account, position, *branch) for branch in branches]

    def later(self, date: int, exhaustive: bool = False) -> AfterDate:
        """The stored results of a date. An exhaustive search gets none of the step's notes."""
        return AfterDate(date, self.splines[date], self.notes[date, : 0 if exhaustive else None])
