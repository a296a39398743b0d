"""The lifetime contract: withdrawals for life, from a benefit base that can grow.

The wealth W and the benefit base A both start at the premium. Write Δt for the length of a period,
g for the withdrawal rate and β for the penalty. The free amount on a date is G = g Δt A, and the
holder has these choices:

    choice       cash                          afterwards
    wait         0                             A becomes A (1 + bonus Δt)
    draw         G                             W becomes max(W - G, 0), and g is locked in for life
    surrender    G + (1 - β) max(W - G, 0)     the contract ends

On a ratchet date, A then becomes max(A, W). Unlike the guarantee in `term.py`, the base does not
fall with withdrawals, so they go on until the holder dies, even from an empty account.
"""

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
"""A curve that steps after this policy year was probably meant to be by age."""

FEW_LIVES = 1e-4
"""A life table is long enough if the holder's chance of outliving it is no more than this.

The few holders who do reach its end are taken to die there.
"""


@dataclass(frozen=True, kw_only=True)
class LifetimeContract(WithdrawalContract):
    """A variable annuity that pays a share of its benefit base for as long as the holder lives.

    The base starts at the premium, and is the `guarantee` of a `State`. Withdrawals do not reduce
    it, and they go on when the account is empty.

    Attributes:
        withdrawal_rate: The share of the base that may be taken each year: a decimal, a mapping
            from start year to rate, or a `ByAge`. A curve must never fall. The first withdrawal
            locks in, for life, the rate that holds just before its date, or at the holder's age on
            that date.
        life: The holder's `Life` or `JointLife`. Its table must run until almost nobody is alive:
            see `LifeTable.closed`.
        withdrawals_per_year: The number of dates in a year. Dates go on until nobody is alive.
        penalty: The share that is lost, on surrender, of the wealth above that date's withdrawal: a
            decimal, a mapping from start year to value, or a `ByAge`.
        premium: The single payment that opens the account, in any currency.
        surrender: Whether the holder may end the contract on a date.
        death_benefit: "account" pays the wealth on the next date, and "immediate" at once.
        bonus: A decimal a year. On a date with no withdrawal, the base is multiplied by
            1 + bonus × the period's length.
        ratchet_years: The years between ratchets, at which the base rises to the wealth if that is
            higher. It must be a whole number of periods. With None there are no ratchets.
        management_fee: A decimal a year, which the fund's manager takes continuously from the
            wealth. A policy's value includes what the manager receives.
        fee_base: The insurer's fee is charged continuously on the "wealth", or on each date on the
            "guarantee", which is the base.
        bonus_years: The bonus is earned on dates up to and including this many years after issue.
            With None it can be earned for life.

    >>> import gmwb
    >>> holder = gmwb.Life(age=65, table="gompertz-makeham")
    >>> contract = gmwb.LifetimeContract(
    ...     withdrawal_rate=0.05, life=holder, withdrawals_per_year=1, bonus=0.05, ratchet_years=1
    ... )
    >>> market = gmwb.BlackScholes(rate=0.04, volatility=0.15)
    >>> print(f"{gmwb.price(contract, market, fee=0.005).value:.2f}")
    1.04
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
        """Years from issue to the first date on which nobody is alive."""
        frequency = self.withdrawals_per_year
        return max(math.ceil((self.life.span - SAME_TIME) * frequency), 1) / frequency

    @cached_property
    def bonuses(self) -> curves.Stepwise:
        """The bonus as a curve by policy year, which drops to 0 after any `bonus_years`."""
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
        """The withdrawal rate that is locked in, or else the rate that a draw would lock in."""
        locked = account.withdrawal_rate
        return np.where(locked > 0, locked, date.value_of(self.withdrawal_rate))

    def share_alive(self, ages: Floats) -> Floats:
        """The share of holders alive at each age. Any who reach the table's end die there."""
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
        """Today's benefit base, as the value is the base times a function of wealth / base."""
        return float(account.guarantee)

    def why_no_fee(self, strategy: Any, earns_interest: bool) -> str:
        if not earns_interest:
            return (
                "the withdrawals for life are worth that much when interest rates are not "
                "positive: give a positive rate, or lower the withdrawal rate or the bonus"
            )
        return (
            "the withdrawals for life are worth that much: lower the withdrawal rate or the bonus"
        )

    def outlives_table(self, ages: Floats) -> NDArray[np.bool_]:
        """Whether the chance of outliving the table, from each age, is above `FEW_LIVES`."""
        return np.asarray(self.life.reaching_end(ages) > FEW_LIVES)

    def _check_closed(self, time: float) -> None:
        """Refuse a life table that is too short for a holder alive `time` years after issue."""
        age = self.life.age + time
        if (share := float(self.life.reaching_end(age))) > FEW_LIVES:
            end = self.life.age + self.life.span
            last = max(math.ceil(end), 120)
            raise InputError(
                f"table ends at age {end:g}, which {share:.2%} of holders aged {age:g} reach, and "
                "a LifetimeContract pays until nobody is alive: extend it with "
                f"table.closed({last}), or in a case file with '; closed={last}' after its name."
            )

    def _check_locked(self, state: State) -> None:
        """Warn if the state's locked-in rate is above any that the contract offers."""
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
    """Warn if a curve by policy year steps so late that its keys were probably meant as ages."""
    if late := curves.breaks(curve, LATEST_STEP, math.inf):
        warn(
            f"{name}={curve} has a step {late[0]:g} years after issue, which hardly any holder "
            "lives to. If those are ages, give ByAge(...), or text such as 'age 60: 4%; 65: 5%'."
        )


def _checked_rates(given: Schedulable) -> Any:
    """Check a withdrawal rate or a curve of them, which must never fall, and must end above 0."""
    rates = by_age.checked("withdrawal_rate", given, 0, 1)
    values = curves.values(rates)
    if any(later < earlier for earlier, later in pairwise(values)):
        raise InputError(f"withdrawal_rate={rates} falls: give rates that only rise with waiting.")
    if values[-1] == 0:
        raise InputError(f"withdrawal_rate={rates} guarantees nothing: give a rate above 0.")
    return rates
