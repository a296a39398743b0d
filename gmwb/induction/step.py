"""What the induction asks of a contract: its date, on every node of a grid.

Values are arrays [factor, wealth node, column]. What a column stands for is the contract's affair.
"""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np

from gmwb.contracts.schedule import Account, Amounts
from gmwb.induction.date_loop import DateLoop
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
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


class Step(ABC):
    """A problem's dates on a grid, at any fee. Its constructor makes nothing large."""

    columns = 1
    """At least their number."""

    most_blocks = 1
    """Into how many blocks of whole lanes the columns may be cut. Each needs those before it."""

    refinable = False
    """Whether more columns would change the value."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        self.problem, self.grid, self.corrects_kinks = problem, grid, corrects_kinks
        self.refinement = refinement

    @property
    def width(self) -> int:
        """The columns, with any padding."""
        return self.columns

    def notes(self, dates: int) -> Floats:
        """Room for what the blocks may note on each of so many dates, to help `decide`."""
        return np.empty((dates, 0, 0, 0))

    @abstractmethod
    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        """Those columns on the last date."""

    @abstractmethod
    def guarantees(self, date: int) -> Floats:
        """The guarantees at which the value is held just before a date."""

    @abstractmethod
    def decide(
        self,
        date: int,
        spline: Floats,
        notes: Floats,
        account: Account,
        position: Amounts,
        valued: bool,
    ) -> tuple[Floats, Floats]:
        """As `Policy.decide`, given the spline of the value just after the date, and any notes.

        Unless it is to be `valued`, only the withdrawal need be right.
        """


def points(*arrays: Amounts) -> tuple[tuple[int, ...], list[Floats]]:
    """The shape to which some arrays broadcast, and each one flat, for a kernel.

    A single number stays one: the point p has the entry `min(p, len - 1)`.
    """
    shape = np.broadcast(*arrays).shape
    whole = (np.asarray(x, float) for x in arrays)
    full = (x if x.size == 1 or x.shape == shape else np.broadcast_to(x, shape) for x in whole)
    return shape, [x.ravel() if x.flags.writeable else x.flatten() for x in full]
