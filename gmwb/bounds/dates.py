"""A date of the term contract, applied to a bound. A column is a guarantee level.

A date of the lifetime contract, applied to a bound.

A column is a locked rate, and the last column is the policy's present one.
"""

from typing import NamedTuple

import numpy as np

from gmwb.bounds.lines import Lines
from gmwb.contracts.account import SAME_AMOUNT
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.tabulated import LifetimeTable, TermTable
from gmwb.holders.strategies import Strategy
from gmwb.numerics.compute import Floats, inline, kernel, larger


class _Diagonals(NamedTuple):
    """The running maximum along each diagonal W - A = offset, and its slope in the wealth."""

    offsets: Floats
    values: Floats
    slopes: Floats


class TermDates:
    def __init__(self, schedule: Schedule, strategy: Strategy, upper: bool) -> None:
        self._table = table = TermTable(schedule)
        self._strategy = strategy
        self._upper = upper
        top = table.guarantee
        amount = float(table.contractual[0])
        self.death_floor = table.death_floor
        self.highest_bend = max(top, float(table.death_floor(0.0)))
        self.first_amount = min(top, amount)
        through = [top, 0.0, table.contractual[-1]] if strategy == "optimal" else [top]
        steps = amount * np.arange(int(top / amount) + 1)
        levels = np.sort(np.append(np.add.outer(np.mod(through, amount), steps), [0.0, top]))
        levels = levels[levels <= top]
        self._levels = levels[np.diff(levels, append=np.inf) > SAME_AMOUNT]

    def guarantees(self, date: int) -> Floats:
        """Those of the columns just before a date. The present one is last."""
        if self._strategy != "static":
            return self._levels
        return np.array([max(self._table.guarantee - date * self._table.contractual[0], 0)])

    def alive(
        self, date: int, after: Lines | None, nodes: Floats, wealth: Floats, steepest: float
    ) -> tuple[Floats, Floats, float]:
        """A living holder's value and slope at wealth[column, node], and the steepest slope."""
        table = self._table
        levels = self.guarantees(date)
        if after is None:
            floor = table.maturity_floor(levels)[:, None]
            return np.maximum(wealth, floor), np.where(wealth > floor, 1.0, 0.0), 1.0
        values, slopes = np.empty((2, *wealth.shape))
        below = nodes[1] * np.arange(-np.ceil(table.guarantee / nodes[1]), 0)
        offsets = np.append(below, nodes) if self._strategy == "optimal" else np.empty(0)
        diagonals = _Diagonals(offsets, *np.full((2, len(offsets)), -np.inf))
        _withdraw(
            after,
            levels,
            self.guarantees(date + 1),
            table.contractual[date],
            table.penalty[date],
            self._upper,
            diagonals,
            wealth,
            values,
            slopes,
        )
        return values, slopes, steepest


@inline
def _line(after: Lines, k: int, wealth: float, cell: int) -> tuple[float, float, int]:
    """The bound at max(wealth, 0), its slope, and its cell, which is sought from `cell` upwards."""
    while cell < len(after.edges) and after.edges[cell] < wealth:
        cell += 1
    value = -np.inf
    slope = 0.0
    for i in range(max(cell - after.reach, 0), min(cell + after.reach, len(after.edges)) + 1):
        own = after.intercept[k, i] + after.slope[k, i] * larger(wealth, 0.0)
        if own > value:
            value = own
            slope = after.slope[k, i]
    return value, slope if wealth >= 0 else 0.0, cell


@kernel
def _withdraw(
    after: Lines,
    before: Floats,
    later: Floats,
    contractual: float,
    penalty: float,
    upper: bool,
    diagonals: _Diagonals,
    wealth: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    """The best withdrawal from the level j to a level k.

    Up to G each is tried. Above G the cash is linear, so along a diagonal W - A the best k is a
    running maximum: `diagonals.values`, which is convex across the diagonals too.
    """
    offsets = diagonals.offsets
    far = 0  # the levels below this are more than G away
    for j in range(len(before)):
        while far < len(later) - 1 and before[j] - later[far] > contractual + 2 * SAME_AMOUNT:
            cell = 0
            for i in range(len(offsets)):
                value, slope, cell = _line(after, far, offsets[i] + later[far], cell)
                if value - (1 - penalty) * later[far] > diagonals.values[i]:
                    diagonals.values[i] = value - (1 - penalty) * later[far]
                    diagonals.slopes[i] = slope
            far += 1
        for k in range(far, j + 1):
            amount = before[j] - later[k]
            cell = 0
            for m in range(wealth.shape[1]):
                value, slope, cell = _line(after, k, wealth[j, m] - amount, cell)
                if k == far or value + amount > values[j, m]:
                    values[j, m] = value + amount
                    slopes[j, m] = slope
        if far == 0 or len(offsets) == 0:
            continue
        cash = (1 - penalty) * before[j] + penalty * contractual
        i = 0
        for m in range(wealth.shape[1]):
            d = wealth[j, m] - before[j]
            while i < len(offsets) - 2 and offsets[i + 1] < d:
                i += 1
            share = larger(d - offsets[i], 0.0) / (offsets[i + 1] - offsets[i])
            near = i + int(share > 0.5)
            value = diagonals.values[near] + diagonals.slopes[near] * (d - offsets[near])
            if upper:
                value = diagonals.values[i] + share * (
                    diagonals.values[i + 1] - diagonals.values[i]
                )
            if value + cash > values[j, m]:
                values[j, m] = value + cash
                slopes[j, m] = diagonals.slopes[near]


class LifetimeDates:
    highest_bend = 1.0

    def __init__(self, schedule: Schedule, strategy: Strategy, upper: bool) -> None:
        assert isinstance(schedule.contract, LifetimeContract)
        self._table = table = LifetimeTable(schedule)
        self._chooses = strategy != "static"
        self._may_surrender = self._chooses and schedule.contract.surrender
        self._upper = upper
        self.first_amount = float(table.locked or table.offered[0]) * table.period
        offered = sorted(set(table.offered.tolist()) - {0.0})
        if table.locked:
            self._rates = [float(table.locked)]
        elif table.offered[0] and table.offered[0] == table.offered[-1]:
            self._rates = [float(table.offered[0])]
        else:
            self._rates = [*offered, 0.0]

    def death_floor(self, guarantees: Floats) -> Floats:
        return 0 * guarantees

    def guarantees(self, date: int) -> Floats:
        return np.ones(len(self._rates))

    def alive(
        self, date: int, after: Lines | None, nodes: Floats, wealth: Floats, steepest: float
    ) -> tuple[Floats, Floats, float]:
        """A living holder's value and slope at wealth[column, node], and the steepest slope."""
        values, slopes = np.zeros((2, *wealth.shape))
        if after is None:  # nobody is alive on the last date
            return values, slopes, 0.0
        table = self._table
        kept = 1 - table.penalty[date] if self._may_surrender else 0.0
        for column, (locked, x) in enumerate(zip(self._rates, wealth, strict=True)):
            rate = locked or float(table.offered[date])
            amount = rate * table.period
            grown = table.growth[date]
            left = np.maximum(x - amount, 0)
            funded = x >= amount
            choices = []
            if self._chooses or not rate:
                value, slope = self._ratcheted(date, after, column, x / grown)
                choices.append((grown * value, slope))
            if rate:
                value, slope = self._ratcheted(date, after, self._rates.index(rate), left)
                choices.append((amount + value, slope * funded))
            if kept:
                choices.append((amount + kept * left, kept * funded))
            choice_values, choice_slopes = np.array(choices).swapaxes(0, 1)
            best = (choice_values.argmax(axis=0), np.arange(len(x)))
            values[column] = choice_values[best]
            slopes[column] = choice_slopes[best]
            if table.ratchets[date]:
                steepest = max(steepest, float(np.sum(after.at(column, np.ones(1)))))
        return values, slopes, max(steepest, kept)

    def _ratcheted(self, date: int, after: Lines, column: int, y: Floats) -> tuple[Floats, Floats]:
        """A bound on P(y) for a base of 1, and its slope. A ratchet makes it y P(1) above 1."""
        intercept, slope = after.at(column, y)
        if self._table.ratchets[date]:
            intercept_at_one, slope_at_one = after.at(column, np.ones(1))
            level = float(intercept_at_one[0] + slope_at_one[0])
            if self._upper:
                return np.maximum(intercept + slope * y, level * y), slope
            # Unless it is flattened, a line with a negative intercept passes y P(1) further up.
            flattened = np.where(intercept < 0, np.minimum(slope, level), slope)
            slope = np.where(y > 1, level, flattened)
            intercept = np.where(y > 1, np.minimum(intercept_at_one, 0), intercept)
        return intercept + slope * y, slope
