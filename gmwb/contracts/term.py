"""The paper's contract, which ends when the premium has been returned."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gmwb import checks
from gmwb.contracts.base import CONTINUOUS, BaseContract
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
from gmwb.errors import InputError
from gmwb.markets import curves
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class Contract(BaseContract):
    """A variable annuity that returns its premium through withdrawals.

    Attributes:
        withdrawal_rate: The share of the premium that may be taken each year free of penalty.
            The contract lasts 1 / withdrawal_rate years.
        withdrawals_per_year: Dates fall this often, and the last period may be short.
            "continuous" is the limit of ever more frequent dates.
        penalty: The share lost of whatever is taken above the contractual amount: a number, or
            a mapping from start year to value.
        premium: The single payment that opens the account and the guarantee.
        surrender: Whether the holder may end the contract on a date before maturity.
        life: The holder, if death is to end the contract.
        death_benefit: "account" pays the wealth; "guarantee" at least the guarantee balance;
            "premium" at least the premium. Those are paid on the next date. "immediate" pays the
            wealth at the moment of death, and fees stop then.
        management_fee: A decimal a year, which the fund's manager takes continuously from the
            wealth. A policy's value includes what the manager receives.
        fee_base: The insurer's fee is charged continuously on the "wealth", or on each date on
            the "guarantee".
    """

    withdrawal_rate: float
    withdrawals_per_year: float | Literal["continuous"] = 4
    penalty: curves.Stepwise = 0.10
    premium: float = 1.0
    surrender: bool = False
    life: Life | None = None
    death_benefit: str = "account"
    management_fee: float = 0.0
    fee_base: str = "wealth"

    def __post_init__(self) -> None:
        if isinstance(self.withdrawal_rate, Mapping):
            raise InputError(
                f"withdrawal_rate={self.withdrawal_rate} is a curve, which only a LifetimeContract "
                "takes: give a number."
            )
        rate = checks.number(
            "withdrawal_rate", self.withdrawal_rate, 0.001, 1, units=[checks.PERCENT]
        )
        checks.store(self, withdrawal_rate=rate)
        self._check_shared(("account", "guarantee", "premium", "immediate"))
        if not isinstance(self.withdrawals_per_year, str):
            self._check_frequency(self.maturity)
        elif self.withdrawals_per_year != CONTINUOUS:
            raise InputError(
                f"withdrawals_per_year={self.withdrawals_per_year!r} is unknown: give a number, "
                f"or {CONTINUOUS!r}."
            )
        if self.life is not None:
            checks.instance("life", self.life, Life, "Life(age=65, table=...)")
            self.life.survival(self.maturity)  # raises if the table is too short
        elif self.death_benefit != "account":
            raise InputError(
                f"death_benefit={self.death_benefit!r} would never be paid, as there is no life: "
                "add life=Life(age=..., table=...)."
            )

    @property
    def maturity(self) -> float:
        return 1 / self.withdrawal_rate

    def remaining(self, state: State | None) -> "TermSchedule":
        state, frequency = self.checked_state(state), float(self.withdrawals_per_year)
        count = max(math.ceil((self.maturity - SAME_TIME) * frequency), 1)
        times, periods = np.arange(1, count + 1) / frequency, np.full(count, 1 / frequency)
        if abs(count / frequency - self.maturity) > SAME_TIME:
            periods[-1] = self.maturity - (count - 1) / frequency
        times[-1] = self.maturity
        return self._schedule(state, *still_to_come(times, periods, state.time))

    def evenly_spaced(self, state: State, ends: Floats, counts: Integers) -> "TermSchedule":
        """Dates that stand in for continuous withdrawals: `counts` equal periods up to each end.

        Every date has the same contractual amount, so the periods should be of nearly one length.
        """
        lengths = np.repeat(np.diff(ends, prepend=state.time) / counts, counts)
        times = state.time + np.cumsum(lengths)
        times[np.cumsum(counts) - 1] = ends
        return self._schedule(state, times, np.full(len(times), lengths.mean()), lengths)

    def _schedule(self, state: State, *dates: Floats) -> "TermSchedule":
        wealth, guarantee = state.wealth / self.premium, min(state.guarantee / self.premium, 1.0)
        return TermSchedule(self, self.premium, state.time, wealth, guarantee, 0.0, *dates)

    def checked_state(self, state: State | None) -> State:
        state = super().checked_state(state)
        if state.withdrawal_rate is not None:
            raise InputError(
                f"withdrawal_rate={state.withdrawal_rate:g} in a State is for a LifetimeContract, "
                "which locks one in: leave it out."
            )
        if state.guarantee > self.premium * (1 + SAME_AMOUNT):
            raise InputError(
                f"guarantee={state.guarantee:g} is above premium={self.premium:g}, where it "
                "starts: give wealth and guarantee in the premium's currency."
            )
        if state.wealth > 1e4 * self.premium:
            raise InputError(
                f"wealth={state.wealth:g} is over 10,000 times premium={self.premium:g}: give "
                "wealth and guarantee in the premium's currency."
            )
        return state

    def _own_rows(self) -> dict[str, str]:
        return {"maturity": f"{self.maturity:.4g} years"}


@dataclass(frozen=True)
class TermSchedule(Schedule):
    """The term contract's dates. The unit is the premium."""

    contract: Contract

    def withdraw(self, date: int, account: Account, amount: Amounts) -> Payment:
        wealth, guarantee = account.wealth, account.guarantee
        if date == len(self) - 1:
            cash = np.maximum(wealth, self.cash(date, guarantee))
            return Payment(cash, cash, Account(0.0, 0.0))
        gross = np.where(amount == SURRENDER, np.maximum(wealth, guarantee), amount)
        left = Account(np.maximum(wealth - amount, 0), np.maximum(guarantee - amount, 0))
        return Payment(gross, self.cash(date, gross), left)

    def cash(self, date: int, amount: Amounts) -> Floats:
        """What the holder receives for withdrawing `amount`."""
        excess = np.maximum(amount - self.contractual[date], 0.0)
        return np.asarray(amount - self.penalty[date] * excess)

    @cached_property
    def contractual(self) -> Floats:
        """G, which may be taken free of penalty."""
        return self.contract.withdrawal_rate * self.periods

    def free_amount(self, date: int, account: Account) -> Amounts:
        return np.minimum(account.guarantee, self.contractual[date])  # type: ignore[no-any-return]

    def most(self, date: int, account: Account) -> Amounts:
        return account.guarantee

    @property
    def usual_amount(self) -> float:
        paid_from_wealth = self.contract.life or self.contract.management_fee
        return float(self.contractual[0]) if paid_from_wealth else math.inf

    def highest_bend(self, may_surrender: bool) -> float:
        free_exit = self.contractual[0] * may_surrender
        return float(max(self.guarantee, self.death_floor(0.0), free_exit))

    def why_no_fee(self, strategy: str) -> str:
        contract, optimal = self.contract, strategy == "optimal"
        if optimal and contract.withdrawals_per_year == CONTINUOUS and self.penalty[0] == 0:
            return "with no penalty the holder can withdraw the whole guarantee at once"
        if contract.death_benefit != "premium":
            return "the withdrawals are worth that much when interest rates are not positive"
        if optimal:
            return (
                "the holder can withdraw the whole guarantee and keep life cover for the premium, "
                "with no account left to charge"
            )
        return "the withdrawals and the life cover for the premium are together worth that much"
