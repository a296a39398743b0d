"""What every contract has: dates, fees, perhaps a life, and a rule.

On each date, in this order: a fee on the guarantee is taken, a death since the last date pays
`on_death`, and a living holder takes one of the `choices`. The last date has no choices, and pays
`at_maturity`. What leaves the account between dates is in `outflows`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Outcome
from gmwb.contracts.by_age import fields_by_age
from gmwb.contracts.dates import Date
from gmwb.contracts.life import BaseLife, Life
from gmwb.contracts.state import State
from gmwb.display import Printable
from gmwb.errors import InputError
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats

CONTINUOUS = "continuous"
MOST_DATES = 50_000


class BaseContract(Printable, ABC):
    """A subclass is a frozen dataclass with these fields."""

    withdrawals_per_year: float | Literal["continuous"]
    premium: float
    life: BaseLife | None
    management_fee: float
    fee_base: str

    if TYPE_CHECKING:

        @property
        def maturity(self) -> float:
            """Years from issue to the last date."""

    def opening(self) -> Mapping[str, float]:
        """The balances beside the wealth at issue, by name."""
        return {"guarantee": self.premium}

    @abstractmethod
    def choices(self, date: Date, account: Account) -> Mapping[str, Outcome]:
        """By name, the cash that each pays and the account afterwards, or None if it is closed."""

    def on_death(self, date: Date, account: Account) -> Amounts:
        """What a date pays for a death since the last one."""
        return account.wealth

    def at_maturity(self, date: Date, account: Account) -> Amounts:
        """What the last date pays a living holder."""
        return account.wealth

    def further_choices(self, date: Date, account: Account, gap: float) -> Mapping[str, Outcome]:
        """Where any amount may be taken, those that an optimal holder need try beside `choices`.

        If the best can lie anywhere, they are at most `gap` times the premium apart.
        """
        return {}

    def before_penalty(self, account: Account, cash: Amounts, left: Account) -> Amounts:
        """The gross amount of a choice. What the account loses beyond the cash is a penalty."""
        return np.maximum(cash, account.wealth - left.wealth)

    def closed(self, account: Account) -> Account:
        """What a path shows once the contract has ended."""
        return account.replace(wealth=0.0)

    @property
    def pays_on_dates(self) -> bool:
        """Whether a death is paid on the next date, and not at once."""
        return True

    def running_fee(self, fee: float) -> float:
        """All that is charged continuously on the wealth."""
        return self.management_fee + fee * (self.fee_base == "wealth")

    def share_alive(self, ages: Floats) -> Floats:
        """In proportion to the number of holders who reach each age, from this one's upwards."""
        return self.life.share_alive(ages) if self.life else np.ones(np.shape(ages))

    @property
    def is_smooth_in_age(self) -> bool:
        """Whether the value can be interpolated between holders of nearly one age."""
        return (self.life is None or isinstance(self.life, Life)) and not fields_by_age(self)

    def times_and_periods(self) -> tuple[Floats, Floats]:
        """Every date, and the length of the period that it ends. The last may be short."""
        frequency = float(self.withdrawals_per_year)
        count = max(math.ceil((self.maturity - SAME_TIME) * frequency), 1)
        times = np.arange(1, count + 1) / frequency
        periods = np.full(count, 1 / frequency)
        if abs(times[-1] - self.maturity) > SAME_TIME:
            periods[-1] = self.maturity - (count - 1) / frequency
        times[-1] = self.maturity
        return times, periods

    @abstractmethod
    def account_in(self, state: State) -> Account:
        """The balances of a policy in force, if the contract can be in that state."""

    def unit_for(self, account: Account) -> float:
        """The amount of currency that a grid calls 1."""
        return self.premium

    def why_no_fee(self, strategy: Any, earns_interest: bool) -> str:
        """Why the policy can be worth its premium at any fee, and what would mend that."""
        if earns_interest:
            return "what it guarantees is worth that much: guarantee less"
        return "interest rates are not positive: give a positive rate, or guarantee less"

    def _check_fees(self) -> None:
        units = [checks.PERCENT, checks.BASIS_POINTS]
        management_fee = checks.number("management_fee", self.management_fee, 0, 0.2, units=units)
        premium = checks.number("premium", self.premium, 0, above=True)
        checks.store(self, premium=premium, management_fee=management_fee)
        checks.choice("fee_base", self.fee_base, ("wealth", "guarantee"))

    def _check_frequency(self, years: float) -> None:
        name = "withdrawals_per_year"
        frequency = checks.number(name, self.withdrawals_per_year, 0, above=True)
        if frequency * years > MOST_DATES:
            raise InputError(
                f"{name}={frequency:g} for {years:g} years makes {frequency * years:,.0f} dates, "
                f"above the limit of {MOST_DATES:,} that bounds memory: ask for fewer dates."
            )
        checks.store(self, **{name: int(frequency) if frequency.is_integer() else frequency})

    def _check_life(self) -> BaseLife:
        if isinstance(self.life, BaseLife):
            return self.life
        return checks.instance("life", self.life, Life, "Life(age=65, table=...)")
