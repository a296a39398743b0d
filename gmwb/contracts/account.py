"""The balances of a policy, and what a choice makes of them.

The state of a policy in force.
"""

import math
from collections.abc import Collection
from dataclasses import InitVar, dataclass
from typing import Any, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.display import Printable, shown
from gmwb.errors import InputError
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


_FIELDS = ("time", "wealth", "guarantee", "withdrawal_rate")


def _further_balances(state: "State") -> dict[str, Any]:
    return {name: x for name, x in vars(state).items() if name not in _FIELDS}


@dataclass(frozen=True, kw_only=True, init=False, repr=False, eq=False)
class State(Printable):
    """A policy in force whose holder is alive.

    `time` is in years since the start; on a date, it is just after the withdrawal. `wealth` and
    `guarantee` are in the premium's currency. `withdrawal_rate` is the rate that the holder of a
    lifetime contract has locked in, or None before the first withdrawal. For a contract of your
    own, give each of its balances by name.

    Each may be an array, for many policies of one contract: `price` and `greeks` then give arrays.
    """

    time: Any
    wealth: Any
    guarantee: Any = None
    withdrawal_rate: Any = None
    # Through this, `dataclasses.replace` carries over the balances that are no fields.
    _further: InitVar[Any] = property(_further_balances)  # noqa: RUF009

    def __init__(
        self,
        *,
        time: Any,
        wealth: Any,
        guarantee: Any = None,
        withdrawal_rate: Any = None,
        _further: Any = None,
        **balances: Any,
    ) -> None:
        # What is not given is not stored, so that vars(state) can join a contract's terms.
        given = {
            "time": _checked_amounts("time", time, 0),
            "wealth": _checked_amounts("wealth", wealth, 0),
        }
        if guarantee is not None:
            given["guarantee"] = _checked_amounts("guarantee", guarantee, 0)
        if (locked := _checked_rate(withdrawal_rate)) is not None:
            given["withdrawal_rate"] = locked
        kept = _further if isinstance(_further, dict) else {}
        for name, value in (kept | balances).items():
            given[name] = _checked_amounts(name, value, -math.inf)
        checks.store(self, **given)
        try:
            self.shape  # noqa: B018
        except ValueError:
            shapes = {name: np.shape(x) for name, x in vars(self).items()}
            raise InputError(
                f"A State's arrays have the shapes {shapes}: make them broadcast."
            ) from None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its arrays; empty for one policy."""
        shapes = [x.shape for x in vars(self).values() if isinstance(x, np.ndarray)]
        return np.broadcast_shapes(*shapes) if shapes else ()

    def balances_named(self, names: Collection[str]) -> dict[str, Any]:
        """Its balances beside the wealth, which must be just these."""
        given = {"withdrawal_rate": 0.0} if "withdrawal_rate" in names else {}
        given |= {name: x for name, x in vars(self).items() if name not in ("time", "wealth")}
        listed = ", ".join(["time", "wealth", *names])
        for name in given.keys() - names:
            raise InputError(
                f"{name} in the State is no balance of this contract: give {listed}."
                + checks.suggestion(name, names)
            )
        for name in set(names) - given.keys():
            raise InputError(f"{name} is missing from the State: give {listed}.")
        return {name: given[name] for name in names}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(frozenset(vars(self).items()))

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={x!r}' for name, x in vars(self).items())})"

    def _rows(self) -> dict[str, str]:
        return {name: shown(value) for name, value in vars(self).items()}


def _is_many(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _checked_amounts(name: str, value: Any, low: float) -> Any:
    if not _is_many(value):
        return checks.number(name, value, low)
    array = checks.array(name, value, low).copy()
    array.flags.writeable = False
    return array


def _checked_rate(locked: Any) -> Any:
    """None for one policy that has locked none; in an array, 0."""
    name = "withdrawal_rate"
    if _is_many(locked):
        none_yet = [0 if x is None or x != x else x for x in np.ravel(locked).tolist()]
        rates = _checked_amounts(name, np.reshape(none_yet, np.shape(locked)), 0)
        checks.number(name, rates.max(initial=0), 0, 1, units=[checks.PERCENT])
        return rates
    if locked is None:
        return None
    return checks.number(name, locked, 0, 1, units=[checks.PERCENT]) or None
