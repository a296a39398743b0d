"""The guarantee balances that the induction tracks.

They line up with the contractual amount G. On an even grid that does not, taking exactly G is
impossible, and the fee comes out several basis points too low.
"""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from gmwb.contracts.account import SAME_AMOUNT, Amounts
from gmwb.contracts.tabulated import TermTable
from gmwb.errors import InputError
from gmwb.induction.problem import CALM, Problem
from gmwb.induction.tuned.base import may_surrender
from gmwb.numerics.compute import Floats, Integers


class Levels:
    """The balances that the holder may be at, and may go to. They repeat every `_step`."""

    def __init__(self, problem: Problem, table: TermTable, refinement: int) -> None:
        schedule = problem.schedule
        self._guarantee = table.guarantee
        self._shared = problem.shared
        self.lands_anywhere = may_surrender(problem) and problem.strategy == "optimal"
        """Whether the best balance to withdraw down to can lie between the multiples of G."""
        amount = float(table.contractual[0])
        last = float(table.contractual[-1])
        period = float(schedule.periods[0])
        volatility = max(problem.volatilities.least, CALM)
        if self.lands_anywhere:
            parts = refinement * math.ceil(amount / problem.amount_gap)
        elif problem.strategy == "optimal":
            parts = refinement
        else:
            parts = 1
        # A large withdrawal aims at a balance that contractual ones use up exactly, either on
        # some date or at maturity, where a short last period allows less.
        aims = [0.0, last] if problem.strategy == "optimal" or problem.shared else []
        self._step = amount / parts if len(schedule) > 1 else 2.0  # else no choice is left
        self._offsets = _distinct([table.guarantee, *aims], self._step)
        self.unrefined = self.count / parts
        if problem.shared:
            # Between those aims the value is smooth, over about one period's move of the wealth.
            widest = min(0.08 * volatility * math.sqrt(period) * table.guarantee, self._step)
            self._step = amount
            self._kinks = _distinct(aims, amount, 1e-6)
            self._offsets = []
            for low, high in pairwise([*self._kinks, amount]):
                cells = max(math.ceil((high - low) / widest), 2)
                self._offsets.extend(np.linspace(low, high, cells, endpoint=False))

    @property
    def count(self) -> int:
        """At least the number of levels, found without making them."""
        return len(self._offsets) * (int(self._guarantee / self._step) + 2)

    @cached_property
    def all(self) -> Floats:
        """Increasing from 0 to the present balance; if they are shared, to the next aim above."""
        top = self._guarantee
        levels = np.add.outer(
            self._step * np.arange(int(top / self._step) + 2), self._offsets
        ).ravel()
        if self._shared:
            aims = self._aims(len(levels))
            return np.asarray(levels[: aims[levels[aims] > top - SAME_AMOUNT][0] + 1])
        inner = levels[(levels > SAME_AMOUNT) & (levels < top - SAME_AMOUNT)]
        return np.concatenate([[0.0], inner, [top]]) if top > SAME_AMOUNT else np.zeros(1)

    @cached_property
    def stencils(self) -> Integers:
        """For shared levels, the first of the three that interpolate between each and the next."""
        if not self._shared:
            return np.empty(0, np.int64)
        aims = self._aims(len(self.all))
        cells = np.arange(len(self.all) - 1)
        strip = aims.searchsorted(cells, side="right")
        return np.asarray(np.minimum(cells, aims[strip] - 2))

    @cached_property
    def near(self) -> Integers:
        """The level nearest to each of many even steps from 0 to the top level."""
        steps = np.linspace(0, self.all[-1], 16 * len(self.all))
        return _nearest(self.all, steps).astype(np.uint32)

    def targets(self) -> list[bool]:
        """Whether a withdrawal of less than G need try each level."""
        if not self._shared or self.lands_anywhere:
            return [True] * len(self.all)
        return list(np.isin(np.arange(len(self.all)), self._aims(len(self.all))))

    def _aims(self, count: int) -> Integers:
        """Which of the first `count` shared levels a large withdrawal may aim at."""
        return np.flatnonzero(np.resize(np.isin(self._offsets, self._kinks), count))


def _distinct(amounts: list[float], step: float, same: float = SAME_AMOUNT) -> list[float]:
    """The different remainders of some amounts, in order."""
    offsets = sorted((x + same) % step - same for x in amounts)
    kept = [x for last, x in pairwise([-1, *offsets]) if x - last > same]
    return [0.0 if abs(x) <= same else x for x in kept]


def _nearest(levels: Floats, balances: Floats) -> Integers:
    return ((levels[1:] + levels[:-1]) / 2).searchsorted(balances)


def off_level(levels: Floats, guarantee: Amounts, unit: float) -> InputError:
    """The error for some guarantees, of which one is no level."""
    given = np.ravel(guarantee)
    nearest = levels[_nearest(levels, given)]
    worst = np.abs(nearest - given).argmax()
    return InputError(
        f"guarantee={unit * given[worst]:g} is not among guarantees(time): the nearest is "
        f"{unit * nearest[worst]:.10g}. For any other balance, use solve(state=...)."
    )
