"""The result of an induction: the holder's best choice and its value, in any state."""

from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.contracts.base import checked_payout
from gmwb.induction.problem import Problem
from gmwb.induction.step import Later, Step
from gmwb.numerics.compute import Floats


class Start(NamedTuple):
    """A policy's next date, its balances, and its holder's chance of dying before that date."""

    date: int
    account: Account
    death: Amounts


class Policy(NamedTuple):
    """`splines[date]` holds the value just after the first date, or after each if they were kept.

    Accounts are in currency, and a `position` is a fractional index into the factor's nodes. Unless
    a search is `exhaustive`, it may be narrowed by what the induction chose at the nodes nearby.
    """

    problem: Problem
    step: Step
    fee: float
    splines: Floats
    notes: Floats
    start: Start

    def value(
        self, date: int, account: Account, position: Amounts, *, exhaustive: bool = False
    ) -> Floats:
        """A living holder's, just before she chooses."""
        schedule = self.problem.schedule
        if date < len(schedule) - 1:
            return self.step.value(self._later(date, exhaustive), account, position)
        paid = checked_payout(schedule.contract, "at_maturity", schedule.date(date), account)
        return np.broadcast_arrays(paid, position, *vars(account).values())[0]

    def payment(
        self,
        date: int,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None = None,
        *,
        exhaustive: bool = False,
    ) -> Payment:
        """What her choice pays, on any date but the last."""
        return self.step.payment(self._later(date, exhaustive), account, position, generator)

    def first_value(self, wealth: Floats, position: Amounts) -> Floats:
        """The value just before the start's date, death included, in the schedule's unit."""
        schedule = self.problem.schedule
        date, account, death = self.start
        account = schedule.charged(date, account.replace(wealth=wealth * schedule.unit), self.fee)
        value = self.value(date, account, position)
        if schedule.contract.life:
            value = value + death * (self.problem.on_death(schedule.date(date), account) - value)
        return value / schedule.unit

    def _later(self, date: int, exhaustive: bool) -> Later:
        return Later(date, self.splines[date], self.notes[date, : 0 if exhaustive else None])
