"""What the two built-in contracts share: on each date a holder takes an amount, or surrenders."""

import dataclasses
from abc import abstractmethod
from collections.abc import Container, Mapping
from functools import cache
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts import by_age
from gmwb.contracts.account import SURRENDER, Account, Amounts, Outcome, Payment
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Date
from gmwb.display import percent
from gmwb.errors import InputError

RULES = {
    *("opening", "choices", "further_choices", "on_death", "at_maturity", "surrender_value"),
    *("withdraw", "free_amount", "most", "cash", "death_floor", "charged", "remaining"),
}
"""The method names by which a user's subclass might try to change the rule. Each is refused."""

Coverage = Mapping[str, Container[Any] | None]
"""The terms that some code can handle: for each field, the values handled, or None for all."""


class WithdrawalContract(BaseContract):
    """The base of `Contract` and `LifetimeContract`.

    A subclass states its rule as `free_amount`, `withdraw` and `surrender_value`, from which this
    class builds the `choices`.
    """

    withdrawal_rate: by_age.Schedulable
    penalty: by_age.Schedulable
    surrender: bool | str
    death_benefit: str

    @abstractmethod
    def free_amount(self, date: Date, account: Account) -> Amounts:
        """The most that can be taken with no penalty, which a static holder takes."""

    def most(self, date: Date, account: Account) -> Amounts:
        """The most that can be withdrawn."""
        return self.free_amount(date, account)

    @abstractmethod
    def withdraw(self, date: Date, account: Account, amount: Amounts) -> tuple[Amounts, Account]:
        """The cash for withdrawing `amount`, from 0 to `most`, and the account afterwards."""

    @abstractmethod
    def surrender_value(self, date: Date, account: Account) -> Amounts:
        """The cash for ending the contract."""

    def choices(self, date: Date, account: Account) -> dict[str, Outcome]:
        """The holder may "draw" the free amount, "wait" or, where it is allowed, "surrender"."""
        choices: dict[str, Outcome] = {
            "draw": self.withdraw(date, account, self.free_amount(date, account)),
            "wait": self.withdraw(date, account, 0.0),
        }
        if self.surrender:
            choices["surrender"] = self.surrender_value(date, account), None
        return choices

    def payment(self, date: Date, account: Account, amount: Amounts) -> Payment:
        """Carry out the withdrawal of `amount` on each path. `SURRENDER` ends the contract."""
        ends = amount == SURRENDER
        if np.any(ends):
            cash, left = self.withdraw(date, account, np.where(ends, 0.0, amount))
            cash = np.where(ends, self.surrender_value(date, account), cash)
            closed = vars(self.closed(account))
            left = Account(**{x: np.where(ends, closed[x], getattr(left, x)) for x in closed})
            return Payment(cash, self.before_penalty(account, cash, left), left, ends)
        cash, left = self.withdraw(date, account, amount)
        return Payment(cash, amount, left, ends)

    def closed(self, account: Account) -> Account:
        return account.replace(wealth=0.0, guarantee=0.0)

    @property
    def pays_on_dates(self) -> bool:
        return self.death_benefit != "immediate"

    def terms_beyond(self, covered: Coverage) -> list[str]:
        """The names of the fields whose values some code, such as an accelerator, cannot handle.

        A field that `covered` does not mention must have its default. So a field that is added to a
        contract cannot be ignored by code that does not know of it.
        """
        beyond = []
        for name, default in _terms_of(type(self)).items():
            known = covered.get(name, (default,))
            if known is not None and getattr(self, name) not in known:
                beyond.append(name)
        return beyond

    def _check_shared(self, death_benefits: tuple[str, ...]) -> None:
        """Check the fields that both contracts have. `death_benefits` are the kinds on offer."""
        self._check_not_overridden()
        self._check_fees()
        checks.store(self, penalty=by_age.checked("penalty", self.penalty, 0, 1))
        by_age.check_ages(self, None if self.life is None else self._check_life())
        if by_age.fields_by_age(self) and isinstance(self.withdrawals_per_year, str):
            raise InputError(
                f"penalty={self.penalty!r} is read on dates, and withdrawals_per_year="
                f"{self.withdrawals_per_year!r} has none: give a frequency such as 52."
            )
        checks.choice("death_benefit", self.death_benefit, death_benefits)

    def _check_not_overridden(self) -> None:
        """Refuse a user's subclass that changes the rule, though it may add fields and methods.

        An accelerator would ignore the change, and price the built-in rule.
        """
        for kind in type(self).__mro__:
            if kind.__module__.startswith("gmwb."):
                return
            for name in RULES.intersection(vars(kind)):
                raise InputError(
                    f"{kind.__name__} defines {name}, but a built-in contract's rule cannot be "
                    "overridden: subclass gmwb.CustomContract, and state the rule there."
                )

    def _rows(self) -> dict[str, str]:
        frequency = self.withdrawals_per_year
        rows = {
            "premium": f"{self.premium:,.10g}",
            "withdrawal rate": f"{percent(self.withdrawal_rate)} a year",
            **self._own_rows(),
            "dates": frequency if isinstance(frequency, str) else f"{frequency:g} a year",
            "penalty": percent(self.penalty),
            "surrender": "allowed" if self.surrender else "not allowed",
        }
        if self.fee_base != "wealth":
            rows["fee"] = "on the guarantee, on each date"
        if self.management_fee:
            rows["management fee"] = f"{percent(self.management_fee)} a year"
        if self.life:
            rows["holder"] = self.life.described()
            rows["death benefit"] = self.death_benefit
        return rows

    @abstractmethod
    def _own_rows(self) -> dict[str, str]:
        """The rows that this kind of contract adds to the printed table."""


@cache
def _terms_of(kind: type) -> dict[str, Any]:
    """The fields of the built-in contract from which `kind` descends, with their defaults.

    Fields that a user's subclass adds are left out, as they cannot change the rule.
    """
    built_in = next(x for x in kind.__mro__ if x.__module__.startswith("gmwb."))
    return {field.name: field.default for field in dataclasses.fields(built_in)}
