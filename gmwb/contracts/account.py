"""The balances of a policy, and what a choice makes of them."""

from typing import Any, NamedTuple

import numpy as np

from gmwb.numerics.compute import Floats

SAME_AMOUNT = 1e-10
"""Of the premium: amounts closer than this are one amount."""

SURRENDER = np.inf
"""The withdrawal that ends the contract."""

Amounts = Any
"""A number, or an array of them."""


class Account:
    """`wealth` and the contract's other balances, in currency, as arrays that broadcast."""

    def __init__(self, **balances: Any) -> None:
        vars(self).update(balances)

    def replace(self, **changes: Any) -> "Account":
        """A copy with some balances changed."""
        other = Account.__new__(Account)
        vars(other).update(vars(self), **changes)
        return other

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the account has no balance {name!r}, only {', '.join(vars(self))}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an account cannot be changed: use account.replace({name}=...)")

    def __repr__(self) -> str:
        return f"Account({', '.join(f'{name}={x!r}' for name, x in vars(self).items())})"


Outcome = tuple[Any, Account | None]
"""The cash that a choice pays, and the account afterwards; or None if it ends the contract."""


class Payment(NamedTuple):
    """What was done on each of many paths."""

    cash: Amounts
    gross: Amounts
    """The cash before any penalty."""
    account: Account
    ends: Any
    """Where the contract has ended. The wealth is then 0."""
    lapsing: Amounts = 0.0
    """The share of the holders who lapse. The fields above are of the others."""
    lapse_cash: Amounts = 0.0
    withdraws: bool = True
    """False for a benefit at maturity, which may top up an account that has not run dry."""

    @property
    def mean_cash(self) -> Amounts:
        """Over all who were in force."""
        return self.cash + self.lapsing * (self.lapse_cash - self.cash)

    @property
    def staying(self) -> Amounts:
        """The share of them who still are."""
        return (1 - self.lapsing) * np.logical_not(self.ends)

    @property
    def withdrawal(self) -> Floats:
        """The gross amount, or `SURRENDER`."""
        return np.where(self.ends, SURRENDER, self.gross)
