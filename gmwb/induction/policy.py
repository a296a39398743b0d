"""The result of an induction: the holder's best choice and its value, at any wealth."""

from dataclasses import dataclass

import numpy as np

from gmwb.contracts.schedule import Account, Amounts
from gmwb.induction.step import Step
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, eq=False)
class Policy:
    """`splines` hold the value just after each date that was kept."""

    step: Step
    fee: float
    splines: dict[int, Floats]

    def decide(self, date: int, account: Account, position: Amounts) -> tuple[Floats, Floats]:
        """A living holder's value just before a withdrawal, and the withdrawal that earns it.

        `position` is a fractional index into the factor's nodes. Of tied choices the contractual
        amount wins, then the smallest withdrawal, and surrender comes last.
        """
        schedule = self.step.problem.schedule
        if date < len(schedule) - 1:
            return self.step.decide(date, self.splines[date], account, position)
        most = schedule.most(date, account)
        _, cash, left = schedule.withdraw(date, account, most)
        value, amount, _ = np.broadcast_arrays(cash + left.wealth, most, position)
        return value, amount

    def first_value(self, wealth: Floats, position: Amounts) -> Floats:
        """The value just before the first date, at the present guarantee, death included."""
        schedule = self.step.problem.schedule
        account = schedule.charged(0, schedule.account._replace(wealth=wealth), self.fee)
        alive, _ = self.decide(0, account, position)
        return np.asarray(alive + schedule.death[0] * (schedule.death_benefit(account) - alive))
