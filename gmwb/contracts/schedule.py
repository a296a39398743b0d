"""What is left of a contract: its dates to come, its balances now, and who lives to each date.

What leaves an account between two dates: the fees, and the wealth on a death paid at once.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Calendar, Date
from gmwb.errors import InputError, warn
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """Arrays have an entry for each date to come."""

    contract: BaseContract
    start: float
    account: Account
    """The balances now, in currency."""
    times: Floats
    periods: Floats
    """The whole length of the period that ends on the date. Full periods are exactly equal."""
    lengths: Floats
    """The same, less what has passed of the first."""

    @classmethod
    def of(cls, contract: BaseContract, state: State | None = None) -> "Schedule":
        """For a policy in that state, or a new one."""
        times, periods = contract.times_and_periods()
        start, account = opening_of(contract, state)
        past = int(times.searchsorted(start + SAME_TIME, side="right"))
        times, periods = times[past:], periods[past:]
        first = float(times[0])
        lengths = periods.copy()
        if abs(first - start - periods[0]) > SAME_TIME:
            lengths[0] = first - start
        cut_short = any(start == round(first, digits) for digits in range(3, 9))
        if start > 0 and first - start < 1e-3 and cut_short:
            warn(
                f"time={start} is just before the date at {first:.12g}, so that withdrawal is "
                "still to come: if it has been made, give the date in full."
            )
        return cls(contract, start, account, times, periods, lengths)

    def __post_init__(self) -> None:
        life = self.contract.life
        if life and (known := life.alive_at(self.start)) is not life:
            checks.store(self, contract=copy.copy(self.contract))
            checks.store(self.contract, life=known)

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def calendar(self) -> Calendar:
        life = self.contract.life
        return Calendar(self.times, self.periods, life.age if life else None)

    def date(self, index: int) -> Date:
        """As the contract's rule takes it."""
        return Date(self.calendar, index)

    @cached_property
    def unit(self) -> float:
        """The amount of currency that a grid calls 1."""
        return self.contract.unit_for(self.account)

    @property
    def wealth(self) -> float:
        """Now, in that unit."""
        return float(self.account.wealth / self.unit)

    def charges(self, fee: float) -> Floats:
        """The share of the guarantee that each date takes from the wealth."""
        return fee * (self.contract.fee_base == "guarantee") * self.periods

    def charged(self, date: int, account: Account, fee: float) -> Account:
        """The account after any fee on the guarantee."""
        if self.contract.fee_base == "wealth":
            return account
        left = np.maximum(account.wealth - self.charges(fee)[date] * account.guarantee, 0)
        return account.replace(wealth=left)

    def paid_between_dates(self, fee: float) -> Floats:
        """For each period, a share of the wealth at its start that counts towards the value."""
        return paid_between_dates(self.contract, fee, self.ages, self.lengths)

    @cached_property
    def ages(self) -> Floats:
        """The holder's, at the start of each period."""
        return self.times - self.lengths + (self.contract.life.age if self.contract.life else 0)

    @cached_property
    def horizon(self) -> float:
        """The years that matter to the value: until all but one in a thousand have died."""
        if not self.contract.life:
            return float(self.times[-1] - self.start)
        last = min(int((self.alive[1:] >= 1e-3).sum()), len(self) - 1)
        return float(self.times[last] - self.start)

    @cached_property
    def alive(self) -> Floats:
        """The probability of being alive now, which is 1, and on each date."""
        if not (life := self.contract.life):
            return np.ones(len(self) + 1)
        alive = self.contract.share_alive(life.age + np.concatenate([[self.start], self.times]))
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
        return np.asarray(1 - self.alive[1:] / np.maximum(self.alive[:-1], 1e-300))

    @property
    def death_paid(self) -> Floats:
        """The probability of a death that the date pays for."""
        return self.death * self.contract.pays_on_dates

    def exposure(self, fee: float) -> Floats:
        """The share of a gain in each period that is paid out, if it stays in the account."""
        running = self.contract.running_fee(fee)
        starts = self.times - self.lengths
        ends = self.alive[:-1] * self.death_paid
        ends[-1] += self.alive[-1]
        paid = ends * np.exp(-running * self.times)
        paid += self.alive[:-1] * self.paid_between_dates(fee) * np.exp(-running * starts)
        return np.asarray(np.cumsum(paid[::-1])[::-1] * np.exp(running * starts))


def opening_of(contract: BaseContract, state: State | None) -> tuple[float, Account]:
    """The time and the account of one policy in that state, or of a new one."""
    if state is None:
        return 0.0, Account(wealth=contract.premium, **contract.opening())
    checks.instance("state", state, State, "State(time=3, wealth=0.8, guarantee=0.7)")
    if state.shape:
        raise InputError(
            f"state holds arrays of the shape {state.shape}, which only price() and greeks() "
            "take: give one policy."
        )
    if state.time >= contract.maturity - 2 * SAME_TIME:
        raise InputError(
            f"time={state.time:g} is not before the maturity, {contract.maturity:g}, when all is "
            "paid: give an earlier time, in years since the start."
        )
    return state.time, contract.account_in(state)


class Outflows(NamedTuple):
    """For each period, the shares of the wealth at its start that go to each, in present value."""

    insurer: Floats
    manager: Floats
    heirs: Floats

    @classmethod
    def of(cls, contract: BaseContract, fee: float, ages: Floats, lengths: Floats) -> "Outflows":
        """For a holder who is alive, and of those ages, when the periods start."""
        running = contract.running_fee(fee)
        if contract.pays_on_dates:
            invested = lengths * _mean_decay(running * lengths)
            heirs = np.zeros(len(lengths))
        else:
            # Deaths are even from one birthday to the next. Heirs pay no more fees.
            birthdays = np.floor(ages) - ages + np.arange(math.ceil(lengths.max()) + 2)[:, None]
            knots = birthdays.clip(0, lengths)
            spans = np.diff(knots, axis=0)
            alive = contract.share_alive(ages + knots)
            alive /= np.maximum(alive[0], 1e-300)
            dying = -np.diff(alive, axis=0)
            kept = np.exp(-running * knots[:-1])
            decay = _mean_decay(running * spans)
            heirs = (dying * kept * decay).sum(axis=0)
            in_force = alive[:-1] * decay - dying * _mean_late_decay(running * spans)
            invested = (kept * spans * in_force).sum(axis=0)
        manager = contract.management_fee * invested
        return cls(running * invested - manager, manager, heirs)


def _mean_decay(z: Floats) -> Floats:
    """The mean of exp(-z u) for u from 0 to 1."""
    return np.divide(-np.expm1(-z), z, out=np.ones(z.shape), where=z != 0)


def _mean_late_decay(z: Floats) -> Floats:
    """The mean of u exp(-z u). Near 0 its closed form cancels, and its series does not."""
    series = 1 / 2 - z / 3 + z**2 / 8 - z**3 / 30 + z**4 / 144
    return np.divide(_mean_decay(z) - np.exp(-z), z, out=series, where=np.abs(z) > 3e-3)


def paid_between_dates(contract: BaseContract, fee: float, ages: Floats, lengths: Floats) -> Floats:
    """The part of the outflows that counts towards the value."""
    if contract.pays_on_dates and not contract.management_fee:
        return np.zeros(len(lengths))
    _, manager, heirs = Outflows.of(contract, fee, ages, lengths)
    return manager + heirs
