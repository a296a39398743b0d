"""The guarantee balances that the induction tracks.

They line up with the contractual amount G. On an even grid that does not, taking exactly G is
impossible, and the fee comes out several basis points too low.
"""

import math
from functools import cached_property

import numpy as np

from gmwb.contracts.schedule import SAME_AMOUNT, Amounts
from gmwb.contracts.term import TermSchedule
from gmwb.errors import InputError
from gmwb.induction.problem import CALM, Problem
from gmwb.numerics.compute import Floats, Integers


class Levels:
    """The balances that the holder may be at on each date, and may go to."""

    def __init__(self, problem: Problem, schedule: TermSchedule, refinement: int) -> None:
        self._schedule, self._strategy = schedule, problem.strategy
        self._guarantee = schedule.guarantee
        self.static = problem.strategy == "static"
        self.lands_anywhere = problem.may_surrender and problem.strategy == "optimal"
        """Whether the best balance to withdraw down to can lie between the multiples of G."""
        self._parts = refinement * (self._least_parts(problem) if self.lands_anywhere else 1)

    def _least_parts(self, problem: Problem) -> int:
        """The levels in one G that keep the price within 1e-5 of the premium.

        On random contracts, a step h between levels cost up to 1e-3 h² √period / volatility.
        """
        amount, period = float(self._schedule.contractual[0]), float(self._schedule.periods[0])
        return math.ceil(
            amount * math.sqrt(200 * math.sqrt(period) / max(problem.volatilities.min(), CALM))
        )

    def count(self, *, refined: bool = True) -> int:
        """At least the number of levels, found without making them."""
        if self.static:
            return 1
        step, offsets = self._lattices(self._parts if refined else 1)
        return len(offsets) * (int(self._guarantee / step) + 2)

    @cached_property
    def all(self) -> Floats:
        """Increasing from 0 to the present balance; for a static holder, that before each date."""
        guarantee, schedule = self._guarantee, self._schedule
        if self.static:
            balances = guarantee - schedule.contractual[0] * np.arange(len(schedule))
            return balances * (balances > SAME_AMOUNT)  # type: ignore[no-any-return]
        step, offsets = self._lattices(self._parts)
        levels = (step * np.arange(int(guarantee / step) + 2)[:, None] + offsets).ravel()
        inner = levels[(levels > SAME_AMOUNT) & (levels < guarantee - SAME_AMOUNT)]
        return (
            np.concatenate([[0.0], inner, [guarantee]]) if guarantee > SAME_AMOUNT else np.zeros(1)
        )

    @property
    def span(self) -> int:
        """The most levels that one withdrawal may drop."""
        return {"static": 0, "bang-bang": 1}.get(self._strategy, len(self.all))

    def before(self, date: int) -> Floats:
        """The balances that the holder can have just before a date."""
        return self.all[date : date + 1] if self.static else self.all

    def index(self, date: int, guarantee: Amounts) -> Integers:
        """The place of each guarantee in `before(date)`."""
        levels = self.before(date)
        index = ((levels[1:] + levels[:-1]) / 2).searchsorted(guarantee)
        misses = np.abs(levels[index] - guarantee)
        if misses.size and misses.max() > 1e-8:
            given, nearest = (
                self._schedule.unit * np.ravel(x)[misses.argmax()]
                for x in (guarantee, levels[index])
            )
            raise InputError(
                f"guarantee={given:g} is not among guarantees(time): the nearest is "
                f"{nearest:.10g}. For any other balance, use solve(state=...)."
            )
        return np.asarray(index)

    def _lattices(self, parts: int) -> tuple[float, list[float]]:
        """A step, and the offsets of the lattices with that step whose union is the levels."""
        contractual = self._schedule.contractual
        if len(contractual) == 1:
            return 2.0, [0.0]  # there is no choice left to make
        step, through = float(contractual[0]), [self._guarantee]
        if self._strategy == "optimal":
            # A large withdrawal aims at a balance that contractual ones use up exactly, either on
            # some date or at maturity, where a short last period allows less.
            step, through = step / parts, [*through, 0.0, float(contractual[-1])]
        offsets = sorted((x + SAME_AMOUNT) % step - SAME_AMOUNT for x in through)
        return step, [
            x for x, last in zip(offsets, [-1, *offsets], strict=False) if x - last > SAME_AMOUNT
        ]
