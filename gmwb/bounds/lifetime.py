"""A date of the lifetime contract, on a bound. A column is a locked rate, and the last is
today's."""

import numpy as np

from gmwb.bounds.lines import Lines
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.tabulated import LifetimeTable
from gmwb.numerics.compute import Floats


class LifetimeDates:
    highest_bend = 1.0

    def __init__(self, schedule: Schedule, strategy: str, upper: bool) -> None:
        assert isinstance(schedule.contract, LifetimeContract)
        self._table = table = LifetimeTable(schedule)
        self._chooses = strategy != "static"
        self._may_surrender = self._chooses and schedule.contract.surrender
        self._upper = upper
        self.first_amount = float(table.locked or table.offered[0]) * table.period
        offered = sorted(set(table.offered.tolist()) - {0.0})
        fixed = table.locked or (table.offered[0] == table.offered[-1] and table.offered[0])
        self._rates = [float(fixed)] if fixed else [*offered, 0.0]

    def death_floor(self, guarantees: Floats) -> Floats:
        return 0 * guarantees

    def guarantees(self, date: int) -> Floats:
        return np.ones(len(self._rates))

    def alive(
        self, date: int, after: Lines | None, nodes: Floats, wealth: Floats, steepest: float
    ) -> tuple[Floats, Floats, float]:
        """A living holder's value and slope at wealth[column, node], and the steepest slope."""
        values, slopes = np.zeros((2, *wealth.shape))
        if after is None:  # nobody is
            return values, slopes, 0.0
        table = self._table
        kept = 1 - table.penalty[date] if self._may_surrender else 0.0
        for column, (locked, x) in enumerate(zip(self._rates, wealth, strict=True)):
            rate = locked or float(table.offered[date])
            amount, grown = rate * table.period, table.growth[date]
            left, funded, choices = np.maximum(x - amount, 0), x >= amount, []
            if self._chooses or not rate:
                value, slope = self._ratcheted(date, after, column, x / grown)
                choices.append((grown * value, slope))
            if rate:
                value, slope = self._ratcheted(date, after, self._rates.index(rate), left)
                choices.append((amount + value, slope * funded))
            if kept:
                choices.append((amount + kept * left, kept * funded))
            options = np.array(choices)
            values[column], slopes[column] = options[
                options[:, 0].argmax(axis=0), :, np.arange(len(x))
            ].T
            if table.ratchets[date]:
                steepest = max(steepest, float(np.sum(after.at(column, np.ones(1)))))
        return values, slopes, max(steepest, kept)

    def _ratcheted(self, date: int, after: Lines, column: int, y: Floats) -> tuple[Floats, Floats]:
        """A bound on P(y) for a base of 1; after a ratchet, that is y P(1) wherever y is above
        1."""
        intercept, slope = after.at(column, y)
        if self._table.ratchets[date]:
            at_one = after.at(column, np.ones(1))
            level = float(np.sum(at_one))
            if self._upper:
                return np.maximum(intercept + slope * y, level * y), slope
            # A line with a negative intercept must be flattened, or it would pass y P(1) further
            # up.
            slope = np.where(y > 1, level, np.where(intercept < 0, np.minimum(slope, level), slope))
            intercept = np.where(y > 1, np.minimum(at_one[0], 0), intercept)
        return intercept + slope * y, slope
