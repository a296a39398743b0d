"""A date of the lifetime contract, applied to a bound.

A column is a locked rate, and the last column is the policy's present one.
"""

import numpy as np

from gmwb.bounds.lines import Lines
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.tabulated import LifetimeTable
from gmwb.holders.base import Strategy
from gmwb.numerics.compute import Floats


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
