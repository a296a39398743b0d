"""The contract that is sold: withdrawals for life, from a base that can grow."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gmwb import checks
from gmwb.contracts import by_age
from gmwb.contracts.account import SAME_AMOUNT, Account, Amounts, State
from gmwb.contracts.by_age import Schedulable
from gmwb.contracts.dates import Date
from gmwb.contracts.lives import BaseLife
from gmwb.contracts.withdrawals import WithdrawalContract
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
class LifetimeContract(WithdrawalContract):
    """A variable annuity that pays a share of its benefit base for as long as the holder lives.

    The base starts at the premium, and is the `guarantee` of a `State`.

    Attributes:
        withdrawal_rate: The share of the base that may be taken each year. A mapping from start
            year to rate must never fall; the first withdrawal locks in, for life, the rate that
            holds just before its date. So does one from `ByAge`.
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
        bonus_years: The bonus is earned on dates up to this time, inclusive; for life unless given.
    """

    withdrawal_rate: Schedulable
    life: BaseLife
    withdrawals_per_year: float = 4
    penalty: Schedulable = 0.10
    premium: float = 1.0
    surrender: bool = False
    death_benefit: str = "account"
    bonus: float = 0.0
    ratchet_years: float | None = None
    management_fee: float = 0.0
    fee_base: str = "wealth"
    bonus_years: float | None = None

    def __post_init__(self) -> None:
        self._check_life()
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
            surrender=checks.flag("surrender", self.surrender),
        )
        if self.bonus_years is not None:
            checks.store(self, bonus_years=checks.number("bonus_years", self.bonus_years, 0))
        for name in ("withdrawal_rate", "penalty"):
            warn_if_by_age(name, getattr(self, name))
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

    @cached_property
    def bonuses(self) -> curves.Stepwise:
        """The bonus by policy year."""
        if self.bonus_years is None:
            return self.bonus
        return curves.Curve({0.0: self.bonus, self.bonus_years: 0.0})

    def opening(self) -> dict[str, float]:
        """The benefit base, and the rate that has been locked in: 0 until the first withdrawal."""
        return {"guarantee": self.premium, "withdrawal_rate": 0.0}

    def free_amount(self, date: Date, account: Account) -> Amounts:
        return self._rate(date, account) * date.length * account.guarantee

    def withdraw(self, date: Date, account: Account, amount: Amounts) -> tuple[Amounts, Account]:
        draws = amount > 0
        wealth = np.maximum(account.wealth - amount, 0)
        base = account.guarantee * np.where(
            draws, 1.0, 1 + date.value_of(self.bonuses) * date.length
        )
        if date.is_multiple_of(self.ratchet_years):
            base = np.maximum(base, wealth)
        locked = np.where(draws, self._rate(date, account), account.withdrawal_rate)
        return amount, account.replace(wealth=wealth, guarantee=base, withdrawal_rate=locked)

    def surrender_value(self, date: Date, account: Account) -> Amounts:
        free = self.free_amount(date, account)
        above = np.maximum(account.wealth - free, 0)
        return free + (1 - date.value_of(self.penalty)) * above

    def at_maturity(self, date: Date, account: Account) -> Amounts:
        return np.maximum(account.wealth, self.free_amount(date, account))

    def _rate(self, date: Date, account: Account) -> Floats:
        """The one that has been locked in, or else the one that a withdrawal would lock."""
        locked = account.withdrawal_rate
        return np.where(locked > 0, locked, date.value_of(self.withdrawal_rate))

    def share_alive(self, ages: Floats) -> Floats:
        end = self.life.age + self.life.span
        return np.asarray(super().share_alive(ages) * (ages < end - SAME_TIME))

    def account_in(self, state: State) -> Account:
        account = Account(wealth=state.wealth, **state.balances_named(self.opening()))
        if not state.wealth < 1e4 * state.guarantee:
            raise InputError(
                f"guarantee={state.guarantee:g} is as good as nothing beside "
                f"wealth={state.wealth:g}: give the benefit base, in the same currency."
            )
        self._check_closed(state.time)
        self._check_locked(state)
        return account

    def unit_for(self, account: Account) -> float:
        return float(account.guarantee)

    def why_no_fee(self, strategy: Any, earns_interest: bool) -> str:
        return (
            "the withdrawals for life are worth that much: lower the withdrawal rate or the bonus"
        )

    def outlives_table(self, ages: Floats) -> NDArray[np.bool_]:
        """Whether the table says too little of a holder who has reached each age."""
        return np.asarray(self.life.reaching_end(ages) > FEW_LIVES)

    def _check_closed(self, time: float) -> None:
        age = self.life.age + time
        if (share := float(self.life.reaching_end(age))) > FEW_LIVES:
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
        until = "" if self.bonus_years is None else f", for {self.bonus_years:g} years"
        return {
            "bonus": f"{percent(self.bonus)} a year{until}" if self.bonus else "none",
            "ratchet": f"every {self.ratchet_years:g} years" if self.ratchet_years else "none",
        }


def warn_if_by_age(name: str, curve: Any) -> None:
    """Where a curve by policy year was probably meant to be by age."""
    if late := curves.breaks(curve, LATEST_STEP, math.inf):
        warn(
            f"{name}={curve} has a step {late[0]:g} years after issue, which hardly any holder "
            "lives to. If those are ages, give ByAge(...), or text such as 'age 60: 4%; 65: 5%'."
        )


def _checked_rates(given: Schedulable) -> Any:
    rates = by_age.checked("withdrawal_rate", given, 0, 1)
    values = curves.values(rates)
    if any(later < earlier for earlier, later in pairwise(values)):
        raise InputError(f"withdrawal_rate={rates} falls: give rates that only rise with waiting.")
    if values[-1] == 0:
        raise InputError(f"withdrawal_rate={rates} guarantees nothing: give a rate above 0.")
    return rates
