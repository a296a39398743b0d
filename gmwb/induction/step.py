"""What the induction asks of a contract: its date, on every node of a grid.

Values are arrays [factor, wealth node, column]. What a column stands for is the contract's affair.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

from gmwb.contracts.schedule import Account, Amounts
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats
from gmwb.numerics.spline import Splines

TIE = 1e-7
"""Choices within this share of the premium of the best one are tied with it."""


class Baton(NamedTuple):
    """What the blocks of earlier columns have found for one date."""

    spline: Floats
    records: Any = None


class Block(Protocol):
    """Neighbouring columns of the value just before a date, starting from the last date."""

    values: Floats

    def step(self, date: int, expected: Floats, baton: Baton) -> None:
        """Go from `expected`, the value just after a date, to the value just before it.

        The spline through `expected` goes into the baton.
        """


class Step(ABC):
    """A problem's dates on a grid, at any fee. Its constructor makes nothing large."""

    columns: int
    """At least their number."""

    refinable = False
    """Whether more columns would change the value."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        self.problem, self.grid, self.corrects_kinks = problem, grid, corrects_kinks
        self.refinement, self.splines = refinement, Splines(grid.wealth)

    @property
    def width(self) -> int:
        """The columns, padded to whole lanes."""
        return lanes.padded(self.columns)

    @property
    def most_blocks(self) -> int:
        """Into how many blocks the columns may be cut. Each needs only those before it."""
        return 1

    def baton(self) -> Baton:
        """Room for one date's findings."""
        return Baton(lanes.empty(self.grid.rows, 2, len(self.grid.wealth), self.width))

    @abstractmethod
    def block(self, columns: slice, fee: float) -> Block:
        """Those columns on the last date."""

    @abstractmethod
    def guarantees(self, date: int) -> Floats:
        """The guarantees at which the value is held just before a date."""

    @abstractmethod
    def decide(
        self, date: int, spline: Floats, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        """As `Policy.decide`, given the spline of the value just after the date."""
