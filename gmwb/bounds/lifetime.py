"""A date of the lifetime contract, on a bound. A column is a locked rate, and the last is
today's."""

import numpy as np

from gmwb.bounds.lines import Lines
from gmwb.contracts.lifetime import LifetimeSchedule
from gmwb.numerics.compute import Floats


class LifetimeDates:
    def __init__(self, schedule: LifetimeSchedule, strategy: str, upper: bool) -> None:
        self._schedule, self._chooses, self._upper = schedule, strategy != "static", upper
        offered = sorted(set(schedule.offered.tolist()) - {0.0})
        fixed = schedule.locked or (
            schedule.offered[0] == schedule.offered[-1] and schedule.offered[0]
        )
        self._rates = [float(fixed)] if fixed else [*offered, 0.0]

    def guarantees(self, date: int) -> Floats:
        return np.ones(len(self._rates))

    def alive(
        self, date: int, after: Lines | None, wealth: Floats, steepest: float
    ) -> tuple[Floats, Floats, float]:
        """A living holder's value and slope at wealth[column, node], and the steepest slope."""
        values, slopes = np.zeros((2, *wealth.shape))
        if after is None:  # nobody is
            return values, slopes, 0.0
        schedule, period = self._schedule, float(self._schedule.periods[date])
        kept = (1 - schedule.penalty[date]) * (self._chooses and schedule.contract.surrender)
        for column, (locked, x) in enumerate(zip(self._rates, wealth, strict=True)):
            rate = locked or float(schedule.offered[date])
            amount, grown = rate * period, 1 + schedule.contract.bonus * period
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
            if schedule.ratchets[date]:
                steepest = max(steepest, float(np.sum(after.at(column, np.ones(1)))))
        return values, slopes, max(steepest, kept)

    def _ratcheted(self, date: int, after: Lines, column: int, y: Floats) -> tuple[Floats, Floats]:
        """A bound on P(y) for a base of 1; after a ratchet, that is y P(1) wherever y is above
        1."""
        intercept, slope = after.at(column, y)
        if self._schedule.ratchets[date]:
            at_one = after.at(column, np.ones(1))
            level = float(np.sum(at_one))
            if self._upper:
                return np.maximum(intercept + slope * y, level * y), slope
            # A line with a negative intercept must be flattened, or it would pass y P(1) further
            # up.
            slope = np.where(y > 1, level, np.where(intercept < 0, np.minimum(slope, level), slope))
            intercept = np.where(y > 1, np.minimum(at_one[0], 0), intercept)
        return intercept + slope * y, slope
