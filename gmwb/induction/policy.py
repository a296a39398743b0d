"""The result of an induction: the holder's best choice and its value, at any wealth."""

from typing import NamedTuple

import numpy as np

from gmwb.contracts.schedule import Account, Amounts
from gmwb.induction.problem import Problem
from gmwb.induction.step import Step
from gmwb.numerics.compute import Floats


class Start(NamedTuple):
    """A policy's next date, its balances, and its holder's chance of dying before that date."""

    date: int
    account: Account
    death: Amounts


class Policy(NamedTuple):
    """`splines[date]` holds the value just after the first date, or after each if they were
    kept."""

    problem: Problem
    step: Step
    fee: float
    splines: Floats
    notes: Floats
    start: Start

    def decide(
        self,
        date: int,
        account: Account,
        position: Amounts,
        *,
        exhaustive: bool = False,
        valued: bool = True,
    ) -> tuple[Floats, Floats]:
        """A living holder's value just before a withdrawal, and the withdrawal that earns it.

        `position` is a fractional index into the factor's nodes. Of tied choices the contractual
        amount wins, then the smallest withdrawal, and surrender comes last. Unless the search is
        `exhaustive`, it is narrowed by what the induction chose at the nodes nearby. If the value
        is not needed, `valued=False` is quicker.
        """
        schedule = self.problem.schedule
        if date < len(schedule) - 1:
            notes = self.notes[date, : 0 if exhaustive else None]
            return self.step.decide(date, self.splines[date], notes, account, position, valued)
        most = schedule.most(date, account)
        _, cash, left = schedule.withdraw(date, account, most)
        value, amount, _ = np.broadcast_arrays(cash + left.wealth, most, position)
        return value, amount

    def first_value(self, wealth: Floats, position: Amounts) -> Floats:
        """The value just before the start's date, at its guarantee, death included."""
        schedule, (date, account, death) = self.problem.schedule, self.start
        account = schedule.charged(date, Account(wealth, *account[1:]), self.fee)
        alive, _ = self.decide(date, account, position)
        if not schedule.contract.life:
            return alive
        return np.asarray(alive + death * (schedule.death_benefit(account) - alive))
