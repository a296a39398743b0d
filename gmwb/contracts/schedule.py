"""What is left of one policy: its dates to come, its balances today, and who lives to each date.

A `Schedule` joins a contract to a `State`, or to the day of issue. It knows nothing of the market.

Money also leaves the account between dates, as fees and as death benefits that are paid at once.
`Outflows` values those flows, and needs no market either, because the fund earns the interest rate
on average. Let f be the yearly rate of all the fees on the wealth, and p(s) the chance that the
policy is still paying them s years into a period of length Δt. Then, for each unit of wealth at the
start of the period, the present values are

    fees  = f ∫ p(s) exp(-f s) ds
    heirs = ∫ -p'(s) exp(-f s) ds               for s from 0 to Δt

If a death is paid on the next date, the fees go on until that date: p is 1, and the heirs receive
nothing between dates.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, State
from gmwb.contracts.base import BaseContract, checked_payout
from gmwb.contracts.dates import Calendar, Date
from gmwb.errors import InputError, warn
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, eq=False)
class Schedule:
    """The rest of one policy's term, from the valuation time on. Make one with `Schedule.of`.

    Arrays have an entry for each date to come, and times are in years since issue.
    """

    contract: BaseContract
    start: float
    """The valuation time."""
    account: Account
    """The balances at the valuation time, in currency."""
    times: Floats
    periods: Floats
    """The whole length of the period that ends on each date. Full periods are exactly equal."""
    lengths: Floats
    """The years of each period that are still to run. Only the first can differ from `periods`."""

    @classmethod
    def of(cls, contract: BaseContract, state: State | None = None) -> "Schedule":
        """The schedule of a policy in `state`, or of a new policy if that is None."""
        times, periods = contract.times_and_periods()
        start, account = opening_of(contract, state)
        past = int(times.searchsorted(start + SAME_TIME, side="right"))
        times, periods = times[past:], periods[past:]
        first = float(times[0])
        lengths = periods.copy()
        if abs(first - start - periods[0]) > SAME_TIME:
            lengths[0] = first - start
        # A date typed with too few digits, such as 0.333 for 1/3, falls just before that date.
        cut_short = any(start == round(first, digits) for digits in range(3, 9))
        if start > 0 and first - start < 1e-3 and cut_short:
            warn(
                f"time={start} is just before the date at {first:.12g}, so that withdrawal is "
                "still to come: if it has been made, give the date in full."
            )
        return cls(contract, start, account, times, periods, lengths)

    def __post_init__(self) -> None:
        life = self.contract.life
        # A joint life's chances depend on the time at which both were known to be alive.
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
        """The date with this index, in the form that the contract's rule takes."""
        return Date(self.calendar, index)

    @cached_property
    def unit(self) -> float:
        """The amount of currency that counts as 1 on a grid. For a new policy it is the premium."""
        return self.contract.unit_for(self.account)

    @property
    def wealth(self) -> float:
        """The wealth at the valuation time, as a multiple of `unit`."""
        return float(self.account.wealth / self.unit)

    def charges(self, fee: float) -> Floats:
        """The fee that each date takes from the wealth, as a share of the guarantee.

        It is 0 unless the contract's `fee_base` is "guarantee".
        """
        return fee * (self.contract.fee_base == "guarantee") * self.periods

    def charged(self, date: int, account: Account, fee: float) -> Account:
        """The account after the date with this index has taken any fee."""
        if not self.contract.charges_on_dates:
            return account
        if self.contract.has_own_fee:
            due = checked_payout(self.contract, "fee_due", self.date(date), account, fee)
        else:
            due = self.charges(fee)[date] * account.guarantee
        left = np.asarray(np.maximum(account.wealth - due, 0))
        left.flags.writeable = False
        return account.replace(wealth=left)

    def paid_between_dates(self, fee: float) -> Floats:
        """What the manager and the heirs get in each period, per unit of wealth at its start."""
        return paid_between_dates(self.contract, fee, self.ages, self.lengths)

    @cached_property
    def ages(self) -> Floats:
        """The holder's age at the start of each period. With no life, the time since issue."""
        return self.times - self.lengths + (self.contract.life.age if self.contract.life else 0)

    @cached_property
    def horizon(self) -> float:
        """The years to come that matter to the value.

        They run to maturity or, if that is sooner, until all but one in a thousand have died.
        """
        if not self.contract.life:
            return float(self.times[-1] - self.start)
        last = min(int((self.alive[1:] >= 1e-3).sum()), len(self) - 1)
        return float(self.times[last] - self.start)

    @cached_property
    def alive(self) -> Floats:
        """The probability of being alive at the valuation time, which is 1, and on each date."""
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
        """The probability of dying in each period, for a holder who is alive at its start."""
        if not self.contract.life:
            return np.zeros(len(self))
        return np.asarray(1 - self.alive[1:] / np.maximum(self.alive[:-1], 1e-300))

    @property
    def death_paid(self) -> Floats:
        """The probability that each date pays for a death. It is 0 if deaths are paid at once."""
        return self.death * self.contract.pays_on_dates

    def exposure(self, fee: float) -> Floats:
        """The share of the fund's gain in each period that would count towards the value.

        The gain is taken to stay in the account, paying fees, until death or maturity. A simulation
        weights the discounted gains by these shares to make its control variate.
        """
        running = self.contract.running_fee(fee)
        starts = self.times - self.lengths
        ends = self.alive[:-1] * self.death_paid
        ends[-1] += self.alive[-1]
        paid = ends * np.exp(-running * self.times)
        paid += self.alive[:-1] * self.paid_between_dates(fee) * np.exp(-running * starts)
        return np.asarray(np.cumsum(paid[::-1])[::-1] * np.exp(running * starts))


def opening_of(contract: BaseContract, state: State | None) -> tuple[float, Account]:
    """The valuation time and the balances of one policy in `state`, or of a new one if None."""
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
    """What leaves the account during each period, and to whom it goes.

    Each entry is a present value at the start of the period, as a share of the wealth then.

    Attributes:
        insurer: The insurer's fee, if it is charged on the wealth.
        manager: The management fee.
        heirs: The death benefit, if it is paid at the moment of death.
    """

    insurer: Floats
    manager: Floats
    heirs: Floats

    @classmethod
    def of(cls, contract: BaseContract, fee: float, ages: Floats, lengths: Floats) -> "Outflows":
        """The outflows in periods of these `lengths`, for a holder who starts them at `ages`."""
        running = contract.running_fee(fee)
        if contract.pays_on_dates:
            invested = lengths * _mean_decay(running * lengths)
            heirs = np.zeros(len(lengths))
        else:
            # Deaths are spread evenly from one birthday to the next, so the integrals have closed
            # forms between birthdays. Arrays are [part of the period, period].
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
    """The mean of u exp(-z u) for u from 0 to 1.

    Near z = 0 the closed form loses its digits by cancellation, so a series is used there.
    """
    series = 1 / 2 - z / 3 + z**2 / 8 - z**3 / 30 + z**4 / 144
    return np.divide(_mean_decay(z) - np.exp(-z), z, out=series, where=np.abs(z) > 3e-3)


def paid_between_dates(contract: BaseContract, fee: float, ages: Floats, lengths: Floats) -> Floats:
    """The `Outflows` that count towards the value: the manager's and the heirs'."""
    if contract.pays_on_dates and not contract.management_fee:
        return np.zeros(len(lengths))
    _, manager, heirs = Outflows.of(contract, fee, ages, lengths)
    return manager + heirs
