"""The holder's best choice at any wealth, by exhaustive search of the stored splines."""

from dataclasses import dataclass

import numpy as np
from numba import uint64

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, Integers, kernel

SURRENDER = np.inf
"""The withdrawal that ends the contract."""

TIE = 1e-7
"""Choices within this share of the premium of the best one are tied with it."""


@dataclass(frozen=True, eq=False)
class Choices:
    """The levels that the holder may be at on each date, and may go to."""

    problem: Problem
    levels: Floats
    """For a static holder, the one balance before each date."""

    @property
    def static(self) -> bool:
        return self.problem.strategy == "static"

    @property
    def span(self) -> int:
        """The most levels that one withdrawal may drop."""
        return {"static": 0, "bang-bang": 1}.get(self.problem.strategy, len(self.levels))

    def before(self, date: int) -> Floats:
        """The balances that the holder can have just before a date."""
        return self.levels[date : date + 1] if self.static else self.levels


@dataclass(frozen=True, eq=False)
class Policy:
    """The result of an induction: the value just after each date that was kept."""

    choices: Choices
    grid: Grid
    splines: dict[int, Floats]

    def decide(
        self, date: int, wealth: Floats, level: Integers | int, position: Floats | float
    ) -> tuple[Floats, Floats]:
        """A living holder's value just before a date, and the withdrawal that earns it.

        `level` indexes `choices.before(date)`, and `position` the grid's rates. Of tied choices
        the contractual amount wins, then the smallest withdrawal, and surrender comes last.
        """
        schedule, choices = self.choices.problem.schedule, self.choices
        before = choices.before(date)
        wealth, level, position = np.broadcast_arrays(wealth, level, position)
        if date == len(schedule) - 1:
            return np.maximum(wealth, schedule.final_floor(before[level])), before[level]
        value, amount = _search(
            self.grid.wealth,
            self.splines[date],
            before,
            choices.before(date + 1),
            choices.span,
            schedule.contractual[date],
            schedule.penalty[date],
            wealth.astype(float).ravel(),
            level.astype(np.int64).ravel(),
            position.astype(float).ravel(),
        ).reshape(2, *wealth.shape)
        if choices.problem.may_surrender:
            payment = schedule.surrender_value(date, wealth, before[level])
            amount = np.where(payment > value + TIE, SURRENDER, amount)
            value = np.maximum(value, payment)
        return value, amount

    def first_value(self, wealth: Floats, position: Floats | float) -> Floats:
        """The value just before the first date, at the present guarantee, death included."""
        schedule = self.choices.problem.schedule
        alive, _ = self.decide(0, wealth, len(self.choices.before(0)) - 1, position)
        dead = np.maximum(wealth, schedule.death_floor(schedule.guarantee))
        return np.asarray(alive + schedule.death[0] * (dead - alive))


@kernel
def _search(
    nodes: Floats,
    spline: Floats,
    before: Floats,
    after: Floats,
    span: int,
    contractual: float,
    penalty: float,
    wealth: Floats,
    level: Integers,
    position: Floats,
) -> Floats:
    """[0, p] is the value at point p and [1, p] the withdrawal. It is quintic between rates."""
    result = np.empty((2, len(wealth)))
    worth, place, blend = np.empty(len(before)), np.empty(len(before)), np.empty(6)
    cell, one = np.empty(len(before), np.uint64), uint64(1)
    inverse, sixth = np.empty(len(nodes) - 1), np.empty(len(nodes) - 1)
    for m in range(len(nodes) - 1):
        inverse[m], sixth[m] = 1 / (nodes[m + 1] - nodes[m]), (nodes[m + 1] - nodes[m]) ** 2 / 6
    for p in range(len(wealth)):
        row, rows = int(position[p]), 1
        blend[0] = 1.0
        if position[p] != row:
            rows = min(len(blend), len(spline))
            row = min(max(row - 2, 0), len(spline) - rows)
            for s in range(rows):
                above = below = 1.0
                for t in range(rows):
                    if t != s:
                        above, below = above * (position[p] - row - t), below * (s - t)
                blend[s] = above / below
        j = level[p]
        count, balance, here = uint64(min(span, j) + 1), before[j], wealth[p]
        i = uint64(min(max(np.searchsorted(nodes, here) - 1, 0), len(nodes) - 2))
        for drop in range(count):
            amount = balance - after[uint64(j) - drop]
            left = max(here - amount, nodes[0])
            while left < nodes[i]:
                i -= one
            cell[drop], place[drop] = i, (left - nodes[i]) * inverse[i]
            worth[drop] = amount - penalty * max(amount - contractual, 0.0)
        for s in range(rows):
            P, D, share = spline[row + s, 0], spline[row + s, 1], blend[s]
            for drop in range(count):
                i, k, b = cell[drop], uint64(j) - drop, place[drop]
                bend = (
                    max(1 - b, 0.0) * b * sixth[i] * ((2 - b) * D[i, k] + (1 + b) * D[i + one, k])
                )
                worth[drop] += share * ((1 - b) * P[i, k] + b * P[i + one, k] - bend)
        best = -np.inf
        for drop in range(count):
            best = max(best, worth[drop])
        chosen, usual = -1.0, min(contractual, before[j])
        for drop in range(count):
            if worth[drop] >= best - TIE:
                amount = before[j] - after[uint64(j) - drop]
                if chosen < 0 or abs(amount - usual) <= 2 * SAME_AMOUNT:
                    chosen = amount
                if amount >= usual:
                    break
        result[0, p], result[1, p] = best, chosen
    return result
