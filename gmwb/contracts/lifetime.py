"""The contract that is sold: withdrawals for life, from a base that can grow."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.contracts.life import Life
from gmwb.contracts.schedule import (
    SAME_AMOUNT,
    SURRENDER,
    Account,
    Amounts,
    Payment,
    Schedule,
    still_to_come,
)
from gmwb.contracts.state import State
from gmwb.display import percent
from gmwb.errors import InputError, warn
from gmwb.markets import curves
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats

LATEST_STEP = 40
"""A curve's step in a later policy year was probably meant for an age."""

FEW_LIVES = 1e-4
"""A table is closed at its end if the holder's chance of getting there is below this."""


@dataclass(frozen=True, kw_only=True)
class LifetimeContract(BaseContract):
    """A variable annuity that pays a share of its benefit base for as long as the holder lives.

    The base starts at the premium, and is the `guarantee` of a `State`.

    Attributes:
        withdrawal_rate: The share of the base that may be taken each year. A mapping from start
            year to rate must never fall; the first withdrawal locks in, for life, the rate that
            holds just before its date.
        life: The holder.
        withdrawals_per_year: Dates fall this often, until nobody is alive.
        penalty: The share lost, on surrender, of the wealth above that date's withdrawal.
        premium: The single payment that opens the account.
        surrender: Whether the holder may end the contract on a date.
        death_benefit: "account" pays the wealth on the next date, and "immediate" at once.
        bonus: On a date with no withdrawal, the base grows by this times the period's length.
        ratchet_years: Every so many years the base rises to the wealth, if that is higher.
        management_fee: As for `Contract`.
        fee_base: As for `Contract`.
    """

    withdrawal_rate: curves.Stepwise
    life: Life
    withdrawals_per_year: float = 4
    penalty: curves.Stepwise = 0.10
    premium: float = 1.0
    surrender: bool = False
    death_benefit: str = "account"
    bonus: float = 0.0
    ratchet_years: float | None = None
    management_fee: float = 0.0
    fee_base: str = "wealth"

    def __post_init__(self) -> None:
        checks.instance("life", self.life, Life, "Life(age=65, table=...)")
        self._check_closed(0.0)
        if isinstance(self.death_benefit, str) and self.death_benefit in ("guarantee", "premium"):
            raise InputError(
                f"death_benefit={self.death_benefit!r} is not offered with a LifetimeContract, "
                "whose base is no balance to be repaid: choose 'account' or 'immediate'."
            )
        self._check_shared(("account", "immediate"))
        if isinstance(self.withdrawals_per_year, str):
            raise InputError(
                f"withdrawals_per_year={self.withdrawals_per_year!r} cannot serve a "
                "LifetimeContract, whose bonus and ratchets fall on dates: give a number, such "
                "as 12."
            )
        self._check_frequency(self.life.span)
        checks.store(
            self,
            withdrawal_rate=_checked_rates(self.withdrawal_rate),
            bonus=checks.number("bonus", self.bonus, 0, 0.5, units=[checks.PERCENT]),
        )
        for name in ("withdrawal_rate", "penalty"):
            _warn_if_by_age(name, getattr(self, name))
        if self.ratchet_years is not None:
            years = checks.number("ratchet_years", self.ratchet_years, 0, above=True)
            dates = years * self.withdrawals_per_year
            if round(dates) < 1 or abs(dates - round(dates)) > 1e-3:
                raise InputError(
                    f"ratchet_years={years:g} falls between dates: give a multiple of the period, "
                    f"{1 / self.withdrawals_per_year:.6g} years."
                )
            checks.store(self, ratchet_years=years)

    @property
    def maturity(self) -> float:
        """Years from the start to the first date on which nobody is alive."""
        frequency = self.withdrawals_per_year
        return max(math.ceil((self.life.span - SAME_TIME) * frequency), 1) / frequency

    def lives(self, ages: Floats) -> Floats:
        whole, alive = self.life.by_age
        return np.asarray(np.interp(ages, whole, alive) * (ages < whole[-1] - SAME_TIME))

    def remaining(self, state: State | None) -> "LifetimeSchedule":
        state, frequency = self.checked_state(state), self.withdrawals_per_year
        if not state.wealth < 1e4 * state.guarantee:
            raise InputError(
                f"guarantee={state.guarantee:g} is as good as nothing beside "
                f"wealth={state.wealth:g}"
                ": give the benefit base, in the same currency."
            )
        self._check_closed(state.time)
        self._check_locked(state)
        count = round(self.maturity * frequency)
        dates = still_to_come(
            np.arange(1, count + 1) / frequency, np.full(count, 1 / frequency), state.time
        )
        account = state.wealth / state.guarantee, 1.0, state.withdrawal_rate or 0.0
        return LifetimeSchedule(self, state.guarantee, state.time, *account, *dates)

    def outlives_table(self, ages: Floats) -> NDArray[np.bool_]:
        return np.asarray(self._reaching_end(ages) > FEW_LIVES)

    def _reaching_end(self, ages: Floats | float) -> Floats:
        """The chance of living from each age to the table's end."""
        whole, alive = self.life.by_age
        return np.asarray(alive[-1] / np.maximum(np.interp(ages, whole, alive), 1e-300))

    def _check_closed(self, time: float) -> None:
        age = self.life.age + time
        if (share := float(self._reaching_end(age))) > FEW_LIVES:
            raise InputError(
                f"table ends at age {self.life.age + self.life.span:g}, which {share:.2%} of "
                f"holders aged {age:g} reach, and a LifetimeContract pays until nobody is alive: "
                "extend it with table.closed(), or in a case file with '; closed=120' after its "
                "name."
            )

    def _check_locked(self, state: State) -> None:
        highest = max(curves.values(self.withdrawal_rate))
        if (locked := state.withdrawal_rate or 0) > highest + SAME_AMOUNT:
            warn(
                f"The locked withdrawal_rate={locked:g} is above {highest:g}, the highest that the "
                "contract offers, and was used as it is: check both."
            )

    def _own_rows(self) -> dict[str, str]:
        return {
            "bonus": f"{percent(self.bonus)} a year" if self.bonus else "none",
            "ratchet": f"every {self.ratchet_years:g} years" if self.ratchet_years else "none",
        }


def _warn_if_by_age(name: str, curve: curves.Stepwise) -> None:
    if late := curves.breaks(curve, LATEST_STEP, math.inf):
        warn(
            f"{name}={curve} has a step {late[0]:g} years after issue, which hardly any holder "
            "lives to. If those are ages, give each less the age at issue."
        )


def _checked_rates(given: curves.Stepwise) -> curves.Stepwise:
    rates = curves.checked("withdrawal_rate", given, 0, 1)
    values = curves.values(rates)
    if any(later < earlier for earlier, later in pairwise(values)):
        raise InputError(f"withdrawal_rate={rates} falls: give rates that only rise with waiting.")
    if values[-1] == 0:
        raise InputError(f"withdrawal_rate={rates} guarantees nothing: give a rate above 0.")
    return rates


@dataclass(frozen=True)
class LifetimeSchedule(Schedule):
    """The lifetime contract's dates. The unit is the present benefit base."""

    contract: LifetimeContract

    locks_rate: ClassVar[bool] = True

    def withdraw(self, date: int, account: Account, amount: Amounts) -> Payment:
        wealth, base, locked = account
        leaves, free = amount == SURRENDER, self.free_amount(date, account)
        above = np.maximum(wealth - free, 0) * leaves
        gross = np.where(leaves, free + above, amount)
        left = np.maximum(wealth - amount, 0)
        base = base * np.where(
            amount > 0, 1.0 - leaves, 1 + self.contract.bonus * self.periods[date]
        )
        base = np.maximum(base, left) if self.ratchets[date] else base
        locked = np.where((amount > 0) & (locked == 0), self.offered[date], locked)
        return Payment(gross, gross - self.penalty[date] * above, Account(left, base, locked))

    def free_amount(self, date: int, account: Account) -> Amounts:
        rate = np.where(account.locked > 0, account.locked, self.offered[date])
        return np.asarray(rate * self.periods[date] * account.guarantee)

    most = free_amount

    @cached_property
    def offered(self) -> Floats:
        """The rate that a first withdrawal locks in."""
        return curves.each_before(self.contract.withdrawal_rate, self.times)

    @cached_property
    def ratchets(self) -> NDArray[np.bool_]:
        frequency, years = self.contract.withdrawals_per_year, self.contract.ratchet_years
        if years is None:
            return np.zeros(len(self), bool)
        return np.asarray((self.times * frequency).round() % round(years * frequency) == 0)

    @cached_property
    def horizon(self) -> float:
        """Until all but one in a thousand have died."""
        return float(self.times[(self.alive[1:] < 1e-3).argmax()] - self.start)

    @property
    def wandering(self) -> float:
        return min(self.horizon, self.contract.ratchet_years or math.inf)

    @property
    def usual_amount(self) -> float:
        return float(max(self.locked, self.offered[-1]) * self.periods[0])

    def highest_bend(self, may_surrender: bool) -> float:
        return 1.0

    def why_no_fee(self, strategy: str) -> str:
        return (
            "the withdrawals for life are worth that much: lower the withdrawal rate or the bonus"
        )
