"""What the induction asks of a step: a contract's date, on every node of a grid.

Values are arrays [factor, wealth node, column]. What a column stands for is the step's affair.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.induction.date_loop import DateLoop
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.scales import Scales
from gmwb.numerics.compute import Floats

TIE = 1e-7
"""Choices within this share of the premium of the best one are tied with it."""


class Block(Protocol):
    """Neighbouring columns of the value just before a date, starting from the last date."""

    values: Floats

    def run(self, loop: DateLoop) -> int:
        """Go back through the loop's dates, and return the first that is left to do.

        It stops early if another thread keeps it waiting. On the date 0 it need only fit P.
        """


class Later(NamedTuple):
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
    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        """Those columns on the last date."""

    @abstractmethod
    def guarantees(self, date: int) -> Floats:
        """The guarantees at which the value is held just before a date, in the schedule's unit."""

    def check_held(self, date: int, account: Account) -> None:  # noqa: B027
        """Refuse a user's account that is beyond the columns, if a search would not."""

    @abstractmethod
    def value(self, later: Later, account: Account, position: Amounts) -> Floats:
        """A living holder's, in currency, just before she chooses.

        `position` is a fractional index into the factor's nodes.
        """

    @abstractmethod
    def payment(
        self,
        later: Later,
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
