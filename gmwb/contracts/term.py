"""The contract of Luo and Shevchenko (2014), which returns the premium through withdrawals.

**The balances.** The wealth W is invested in the fund, and the guarantee A is what the insurer
still owes. Both start at the premium. With the withdrawal rate g, the contract lasts T = 1/g years.
The contractual amount on a date is G = g × premium × Δt, where Δt is the length of the period that
ends on the date.

**Between dates,** W becomes W exp(X - α Δt), where X is the fund's log return and α is the fee. A
does not change.

**On a date before maturity,** the holder withdraws any amount γ from 0 to A. Then W becomes
max(W - γ, 0), and A becomes A - γ. She loses the share β, the penalty, of whatever she takes above
G, so the cash that she receives is

    C(γ) = γ                       if γ ≤ G
    C(γ) = G + (1 - β) (γ - G)     if γ > G                           (5)

An empty account stays empty, and the insurer pays the withdrawals from then on.

**At maturity,** she receives the larger of the wealth and the guarantee left after the penalty:

    max(W, C(A))                                                      (6)

The equations have the paper's numbers, and it repeats (6) as (12). `Contract.cash` is (5),
`Contract.at_maturity` is (6), and `Contract.withdraw` moves the balances. `Contract` can also have
surrender, death benefits, a management fee, a fee on the guarantee and a `term` other than 1/g. All
are off by default.

**To try another rule, write a `CustomContract`, and do not edit this one.** For speed, a price of a
`Contract` does not call `withdraw`: the accelerators have the same rule compiled in, and read only
its terms (see `tabulated.py`). An edit here shows only with GMWB_ACCELERATORS=off.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from gmwb import checks
from gmwb.contracts.account import SAME_AMOUNT, Account, Amounts, Outcome, State
from gmwb.contracts.base import CONTINUOUS
from gmwb.contracts.by_age import ByAge, Schedulable
from gmwb.contracts.dates import Date
from gmwb.contracts.lives import BaseLife
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.errors import InputError
from gmwb.markets import curves


@dataclass(frozen=True, kw_only=True)
class Contract(WithdrawalContract):
    """A variable annuity that returns its premium through withdrawals, however the fund does.

    On each date the holder may withdraw any part of the guarantee that is left. The contractual
    amount, withdrawal_rate × premium × the period's length, is free of penalty. At maturity she
    receives the wealth or, if that is more, the rest of the guarantee less the penalty.

    Attributes:
        withdrawal_rate: The share of the premium that may be taken each year free of penalty. The
            contract lasts 1 / withdrawal_rate years, unless a `term` is given.
        withdrawals_per_year: The number of dates in a year. The last period may be short.
            "continuous" is the limit of ever more frequent dates.
        penalty: The share that is lost of whatever is taken above the contractual amount: a
            decimal, a mapping from start year to value, or a `ByAge`.
        premium: The single payment that opens the account and the guarantee, in any currency.
        surrender: Whether the holder may end the contract on a date before maturity. True pays the
            larger of the wealth and the guarantee, and "account" the wealth, each less the penalty.
        life: The holder's `Life` or `JointLife`, if death is to end the contract.
        death_benefit: What a death pays. On the next date, "account" pays the wealth, "guarantee"
            the larger of the wealth and the guarantee, and "premium" the larger of the wealth and
            the premium. "immediate" pays the wealth at the moment of death, and fees stop then.
        management_fee: A decimal a year, which the fund's manager takes continuously from the
            wealth. A policy's value includes what the manager receives.
        fee_base: The insurer's fee is charged continuously on the "wealth", or on each date on the
            "guarantee".
        term: The years from issue to maturity, if not 1 / withdrawal_rate. A longer term lets the
            holder defer her withdrawals. At the end of a shorter one, what is left of the guarantee
            is paid with its penalty. A static holder takes the contractual amount for as long as
            the guarantee lasts.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=4, penalty=0.10)
    >>> contract.maturity
    10.0
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.01).value:.3f}")
    1.015
    """

    withdrawal_rate: float
    withdrawals_per_year: float | Literal["continuous"] = 4
    penalty: Schedulable = 0.10
    premium: float = 1.0
    surrender: bool | Literal["account"] = False
    life: BaseLife | None = None
    death_benefit: str = "account"
    management_fee: float = 0.0
    fee_base: str = "wealth"
    term: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.withdrawal_rate, Mapping | ByAge):
            raise InputError(
                f"withdrawal_rate={self.withdrawal_rate} is a curve, which only a LifetimeContract "
                "takes: give a number."
            )
        rate = checks.number(
            "withdrawal_rate", self.withdrawal_rate, 0.001, 1, units=[checks.PERCENT]
        )
        checks.store(self, withdrawal_rate=rate)
        if self.term is not None:
            years = checks.number("term", self.term, 0.001, 100, units=[(12.0, " months")])
            checks.store(self, term=years)
        if not (isinstance(self.surrender, str) and self.surrender == "account"):
            checks.store(self, surrender=checks.flag("surrender", self.surrender))
        self._check_shared(("account", "guarantee", "premium", "immediate"))
        if not isinstance(self.withdrawals_per_year, str):
            self._check_frequency(self.maturity)
        elif self.withdrawals_per_year != CONTINUOUS:
            raise InputError(
                f"withdrawals_per_year={self.withdrawals_per_year!r} is unknown: give a number, "
                f"or {CONTINUOUS!r}."
            )
        if self.life is not None:
            self._check_life().survival(self.maturity)  # raises if the table is too short
        elif self.death_benefit != "account":
            raise InputError(
                f"death_benefit={self.death_benefit!r} would never be paid, as there is no life: "
                "add life=Life(age=..., table=...)."
            )

    @property
    def maturity(self) -> float:
        """Years from issue to the last date: the `term`, or else 1 / withdrawal_rate."""
        return self.term or 1 / self.withdrawal_rate

    def contractual(self, date: Date) -> float:
        """The contractual amount G, which may be taken free of penalty on this date."""
        return self.withdrawal_rate * date.length * self.premium

    def cash(self, date: Date, amount: Amounts) -> Amounts:
        """What the holder receives for withdrawing `amount`, after the penalty: equation (5)."""
        excess = np.maximum(amount - self.contractual(date), 0.0)
        return amount - date.value_of(self.penalty) * excess

    def free_amount(self, date: Date, account: Account) -> Amounts:
        return np.minimum(account.guarantee, self.contractual(date))

    def most(self, date: Date, account: Account) -> Amounts:
        return account.guarantee

    def withdraw(self, date: Date, account: Account, amount: Amounts) -> tuple[Amounts, Account]:
        wealth = np.maximum(account.wealth - amount, 0)
        guarantee = np.maximum(account.guarantee - amount, 0)
        return self.cash(date, amount), account.replace(wealth=wealth, guarantee=guarantee)

    def surrender_value(self, date: Date, account: Account) -> Amounts:
        if self.surrender == "account":
            return self.cash(date, account.wealth)
        return self.cash(date, np.maximum(account.wealth, account.guarantee))

    def closed(self, account: Account) -> Account:
        forfeits = self.surrender == "account"  # so none of the guarantee counts as withdrawn
        return account.replace(wealth=0.0) if forfeits else super().closed(account)

    def on_death(self, date: Date, account: Account) -> Amounts:
        floors = {"guarantee": account.guarantee, "premium": self.premium}
        return np.maximum(account.wealth, floors.get(self.death_benefit, 0.0))

    def at_maturity(self, date: Date, account: Account) -> Amounts:
        """The wealth or, if it is more, the guarantee less the penalty: equation (6)."""
        return np.maximum(account.wealth, self.cash(date, account.guarantee))

    def further_choices(self, date: Date, account: Account, gap: float) -> dict[str, Outcome]:
        """The withdrawals that an optimal holder tries, each down to a level of the guarantee.

        The levels are the balances that contractual withdrawals would use up exactly, either on a
        date before maturity or at maturity, where a short last period allows less. Only a holder
        who may surrender has a use for the balances in between. For her, the levels are at most
        `gap` times the premium apart.
        """
        amount = self.withdrawal_rate * date.length
        step = amount / math.ceil(amount / gap) if self.surrender else amount
        offsets = [0.0]
        if SAME_AMOUNT < (last := self.withdrawal_rate * self.maturity % step) < step - SAME_AMOUNT:
            offsets.append(last)
        guarantee = account.guarantee / self.premium
        choices: dict[str, Outcome] = {}
        for count in range(math.ceil(1 / step - SAME_AMOUNT) + len(offsets) - 1):
            for offset in offsets:
                below = np.ceil((guarantee - offset) / step - SAME_AMOUNT / step) - 1 - count
                taken = account.guarantee - self.premium * np.maximum(offset + step * below, 0)
                name = f"down {count + 1} levels" + " that end at maturity" * bool(offset)
                choices[name] = self.withdraw(date, account, taken)
        return choices

    def before_penalty(self, account: Account, cash: Amounts, left: Account) -> Amounts:
        """The gross amount of a choice: the most of its cash and the fall in either balance."""
        from_wealth = super().before_penalty(account, cash, left)
        return np.maximum(from_wealth, account.guarantee - left.guarantee)

    def account_in(self, state: State) -> Account:
        if state.withdrawal_rate is not None:
            raise InputError(
                f"withdrawal_rate={state.withdrawal_rate:g} in a State is for a LifetimeContract, "
                "which locks one in: leave it out."
            )
        account = Account(wealth=state.wealth, **state.balances_named(self.opening()))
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
        return account.replace(guarantee=min(state.guarantee, self.premium))

    def why_no_fee(self, strategy: Any, earns_interest: bool) -> str:
        if not earns_interest and self.withdrawal_rate * self.maturity > 1 - SAME_AMOUNT:
            return (
                "the withdrawals return the whole premium, and interest rates are not positive: "
                "give a positive rate, as no lower withdrawal rate will help"
            )
        optimal = strategy == "optimal"
        free_at_once = (
            self.withdrawals_per_year == CONTINUOUS and not curves.values(self.penalty)[0]
        )
        if optimal and free_at_once:
            return "with no penalty the holder can withdraw the whole guarantee at once: add one"
        if self.death_benefit != "premium":
            return "the guarantee is worth that much: lower the withdrawal rate or the volatility"
        cause = "the withdrawals and the life cover for the premium are together worth that much"
        if optimal:
            cause = (
                "the holder can withdraw the whole guarantee and keep life cover for the premium, "
                "with no account left to charge"
            )
        return f"{cause}: choose death_benefit='guarantee'"

    def _own_rows(self) -> dict[str, str]:
        pays = {"a surrender pays": "the account"} if self.surrender == "account" else {}
        return {"maturity": f"{self.maturity:.4g} years", **pays}
