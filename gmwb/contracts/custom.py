"""The base class for a contract whose rule the user writes. See `docs/own-contract.md`."""

import dataclasses
import difflib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from gmwb import checks
from gmwb.contracts.account import Account, State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.by_age import check_ages
from gmwb.contracts.lives import BaseLife
from gmwb.errors import InputError, warn
from gmwb.numerics.compute import Floats


@dataclass(frozen=True, kw_only=True)
class CustomContract(BaseContract):
    """A contract with a rule of your own.

    Subclass it as a frozen, keyword-only dataclass, and define `choices`. You may also define
    `opening`, `on_death` and `at_maturity`. Write the rule in NumPy, as it is given many accounts
    at once. It must depend only on its arguments and on the contract's fields.

    To charge a fee of your own in place of the usual one, define `fee_due(date, account, fee)`. It
    returns the amount that a date takes from the wealth, before a death pays and before the holder
    chooses, and on the last date too. No more than the wealth is taken.

    A static holder takes the choice named "draw" if there is one, and otherwise "wait". An optimal
    holder takes the best choice.

    Attributes:
        maturity: Years from issue to the last date.
        withdrawals_per_year: The number of dates in a year. The last period may be short.
        premium: The single payment that opens the account, in any currency.
        life: The holder's `Life` or `JointLife`, if death is to end the contract.
        management_fee: A decimal a year, which the fund's manager takes continuously from the
            wealth. A policy's value includes what the manager receives.
        fee_base: The insurer's fee is charged continuously on the "wealth", or on each date on the
            "guarantee", which needs a balance of that name.

    This contract allows no withdrawals, and pays at least the premium at maturity:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> import gmwb
    >>> @dataclass(frozen=True, kw_only=True)
    ... class MoneyBack(gmwb.CustomContract):
    ...     def choices(self, date, account):
    ...         return {"wait": (0.0, account)}
    ...
    ...     def at_maturity(self, date, account):
    ...         return np.maximum(account.wealth, account.guarantee)
    >>> contract = MoneyBack(maturity=10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.01).value:.3f}")
    0.978
    """

    maturity: float
    withdrawals_per_year: float = 4
    premium: float = 1.0
    life: BaseLife | None = None
    management_fee: float = 0.0
    fee_base: str = "wealth"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if hasattr(BaseContract, field.name):
                raise InputError(
                    f"{type(self).__name__} has a field {field.name}, which every contract has as "
                    "a method: give the field another name."
                )
        for name in set(dir(type(self))) - set(dir(CustomContract)):
            meant = difflib.get_close_matches(name, HOOKS, 1, cutoff=0.85)
            unused = meant and getattr(type(self), meant[0]) is getattr(CustomContract, meant[0])
            if unused and callable(getattr(type(self), name)):
                raise InputError(
                    f"{type(self).__name__} defines {name}, which nothing calls: name it "
                    f"{meant[0]}, or something less like that."
                )
        checks.store(self, maturity=checks.number("maturity", self.maturity, 0, 200, above=True))
        self._check_fees()
        self._check_frequency(self.maturity)
        if self.life is not None:
            self._check_life().survival(self.maturity)  # raises if the table is too short
        check_ages(self, self.life)
        self._check_opening()
        self._check_own_fee()

    @property
    def has_own_fee(self) -> bool:
        return _has_fee_due(type(self))

    def times_and_periods(self) -> tuple[Floats, Floats]:
        CustomContract.__post_init__(self)  # a subclass's own may not have called it
        return super().times_and_periods()

    def account_in(self, state: State) -> Account:
        account = Account(wealth=state.wealth, **state.balances_named(self.opening()))
        if 0 < self.unit_for(account) < 1e-4 * self.premium:
            warn(
                f"{state!r} is next to nothing beside premium={self.premium:g}: give the balances "
                "in the premium's currency."
            )
        return account

    def unit_for(self, account: Account) -> float:
        """The premium, times the ratio of the largest balance today to the largest at issue."""
        at_issue = max([self.premium, *map(abs, self.opening().values())])
        return self.premium * (max(map(abs, vars(account).values())) / at_issue or 1.0)

    def _check_opening(self) -> None:
        """Check the names and the values of the balances that `opening` returns."""
        balances = self.opening()
        where = f"{type(self).__name__}.opening()"
        if not isinstance(balances, Mapping):
            raise InputError(f"{where} gave {balances!r}: return a dict of balances by name.")
        for name, value in balances.items():
            if not (isinstance(name, str) and name.isidentifier()) or name in RESERVED:
                raise InputError(
                    f"{where} has a balance {name!r}: give it a name that Python allows, and none "
                    f"of {', '.join(RESERVED)}."
                )
            checks.number(f"{where}[{name!r}]", value)
        if self.fee_base == "guarantee" and "guarantee" not in balances:
            raise InputError(
                f"fee_base='guarantee' needs a balance of that name, and {where} has "
                f"{list(balances)}: add one, or charge the fee on the wealth."
            )

    def _check_own_fee(self) -> None:
        """Refuse two fees at once, and speak of a method that looks meant as `fee_due`."""
        kind = type(self)
        if self.has_own_fee and self.fee_base != "wealth":
            raise InputError(
                f"fee_base={self.fee_base!r} would have no effect, as {kind.__name__} defines "
                "fee_due: leave it out, and charge on account.guarantee there."
            )
        own = set(dir(kind)) - set(dir(CustomContract))
        for name in [] if self.has_own_fee else difflib.get_close_matches("fee_due", own, 1, 0.85):
            if callable(getattr(kind, name)):
                warn(
                    f"{kind.__name__}.{name} is never called, so the usual fee is charged. For a "
                    "fee of your own, define fee_due(self, date, account, fee)."
                )


@cache
def _has_fee_due(kind: Any) -> bool:
    """Whether a class has a method `fee_due` that takes a date, an account and a fee."""
    try:
        inspect.signature(object.__new__(kind).fee_due).bind("date", "account", "fee")
    except (AttributeError, TypeError):
        return False
    return True


HOOKS = ("opening", "on_death", "at_maturity")
"""The optional methods of a rule. A misspelt one would never be called, so it is refused."""

RESERVED = ("wealth", "time", "rate", "volatility", "replace")
"""Names that a balance may not have, as an `Account`, a `State` or a `Solution` uses them."""
