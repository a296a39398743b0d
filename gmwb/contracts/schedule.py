"""The dates that a policy has left. Each contract adds its own rule for what a date pays.

Amounts here, and in every layer up to `valuation`, are in the schedule's `unit`. On each date, in
this order: a fee on the guarantee is taken (`charged`), a death since the last date is settled
(`death_benefit`), and a living holder withdraws or surrenders (`withdraw`). The last date leaves no
choice. What leaves the account between dates is in `outflows`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.base import BaseContract
from gmwb.contracts.outflows import paid_between_dates
from gmwb.errors import InputError, warn
from gmwb.markets import curves
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats

SAME_AMOUNT = 1e-10
"""Amounts closer than this are one amount."""

SURRENDER = np.inf
"""The withdrawal that ends the contract."""

Amounts = Floats | float


class Account(NamedTuple):
    """The balances of one policy, or of many."""

    wealth: Amounts
    guarantee: Amounts
    locked: Amounts = 0.0
    """The withdrawal rate that has been locked in, or 0."""


class Payment(NamedTuple):
    """What a withdrawal takes before the penalty, what the holder receives, and what is left."""

    gross: Amounts
    cash: Amounts
    left: Account


@dataclass(frozen=True)
class Schedule(ABC):
    """What is left of a contract. Arrays have an entry for each remaining date."""

    contract: BaseContract
    unit: float
    """In the premium's currency."""
    start: float
    wealth: float
    guarantee: float
    locked: float
    times: Floats
    periods: Floats
    """The whole length of the period that ends on the date. Full periods are exactly equal."""
    lengths: Floats
    """The same, less what has passed of the first."""

    locks_rate: ClassVar[bool] = False
    """Whether an account's `locked` means anything."""

    def __len__(self) -> int:
        return len(self.times)

    @property
    def account(self) -> Account:
        """The balances now."""
        return Account(self.wealth, self.guarantee, self.locked)

    @abstractmethod
    def withdraw(self, date: int, account: Account, amount: Amounts) -> Payment:
        """The contract's rule, for a living holder who takes `amount`, or `SURRENDER`."""

    @abstractmethod
    def free_amount(self, date: int, account: Account) -> Amounts:
        """The most that can be taken with no penalty, which a static holder takes."""

    @abstractmethod
    def most(self, date: int, account: Account) -> Amounts:
        """The most that can be withdrawn."""

    @abstractmethod
    def highest_bend(self, may_surrender: bool) -> float:
        """About the highest wealth at which a date's payments bend."""

    @abstractmethod
    def why_no_fee(self, strategy: str) -> str:
        """Why an empty account can be worth the premium."""

    @property
    @abstractmethod
    def usual_amount(self) -> float:
        """About what a withdrawal takes; infinite if a nearly empty account has no kinks."""

    def death_floor(self, guarantee: Amounts) -> Amounts:
        """A death pays the larger of this and the wealth."""
        floors = {"guarantee": guarantee, "premium": 1.0}
        return 0.0 * guarantee + floors.get(self.contract.death_benefit, 0.0)

    def death_benefit(self, account: Account) -> Amounts:
        """What a date pays for a death since the last one."""
        return self.pays_on_dates * np.maximum(account.wealth, self.death_floor(account.guarantee))

    @property
    def pays_on_dates(self) -> bool:
        return self.contract.pays_on_dates

    def charges(self, fee: float) -> Floats:
        """The share of the guarantee that each date takes from the wealth."""
        return fee * (self.contract.fee_base == "guarantee") * self.periods

    def charged(self, date: int, account: Account, fee: float) -> Account:
        """The account after any fee on the guarantee."""
        if self.contract.fee_base == "wealth":
            return account
        left = np.maximum(account.wealth - self.charges(fee)[date] * account.guarantee, 0)
        return account._replace(wealth=left * (account.wealth > 0))  # a greek's fee can be negative

    def paid_between_dates(self, fee: float) -> Floats:
        """For each period, a share of the wealth at its start that counts towards the value."""
        return paid_between_dates(self.contract, fee, self.ages, self.lengths)

    @cached_property
    def ages(self) -> Floats:
        """The holder's, at the start of each period."""
        return self.times - self.lengths + (self.contract.life.age if self.contract.life else 0)

    @property
    def horizon(self) -> float:
        """The years that matter to the value."""
        return float(self.times[-1] - self.start)

    @property
    def wandering(self) -> float:
        """The years for which the wealth can move away from the guarantee."""
        return self.horizon

    @property
    def ratchets(self) -> NDArray[np.bool_]:
        """The dates that end by raising the guarantee to the wealth."""
        return np.zeros(len(self), bool)

    @cached_property
    def penalty(self) -> Floats:
        return curves.each_before(self.contract.penalty, self.times)

    @cached_property
    def alive(self) -> Floats:
        """The probability of being alive now, which is 1, and on each date."""
        if not (life := self.contract.life):
            return np.ones(len(self) + 1)
        alive = self.contract.lives(life.age + np.concatenate([[self.start], self.times]))
        if alive[0] == 0:
            raise InputError(
                f"time={self.start:g} is impossible, as the table has nobody alive at age "
                f"{life.age + self.start:g}: give an earlier time, or another table."
            )
        return np.asarray(alive / alive[0])

    @cached_property
    def death(self) -> Floats:
        """The probability of dying in the period, for a holder alive at its start."""
        if not self.contract.life:
            return np.zeros(len(self))
        before, after = self.alive[:-1], self.alive[1:]
        return np.asarray(1 - after / np.maximum(before, 1e-300))

    def exposure(self, fee: float) -> Floats:
        """The share of a gain in each period that is paid out, if it stays in the account."""
        running, alive, starts = (
            self.contract.running_fee(fee),
            self.alive,
            self.times - self.lengths,
        )
        ends = self.pays_on_dates * -np.diff(alive)
        ends[-1] += alive[-1]
        paid = ends * np.exp(-running * self.times)
        paid += alive[:-1] * self.paid_between_dates(fee) * np.exp(-running * starts)
        return np.asarray(np.cumsum(paid[::-1])[::-1] * np.exp(running * starts))


def still_to_come(times: Floats, periods: Floats, start: float) -> tuple[Floats, Floats, Floats]:
    """A schedule's `times`, `periods` and `lengths`, from those of the whole contract."""
    past = int(times.searchsorted(start + SAME_TIME, side="right"))
    times, periods = times[past:], periods[past:]
    first, lengths = float(times[0]), periods.copy()
    if abs(first - start - periods[0]) > SAME_TIME:
        lengths[0] = first - start
    if first - start < 1e-3 and any(start == round(first, digits) for digits in range(3, 9)):
        warn(
            f"time={start} is just before the date at {first:.12g}, so that withdrawal is still "
            "to come: if it has been made, give the date in full."
        )
    return times, periods, lengths
