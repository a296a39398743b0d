"""The balances of a policy, and what a holder's choice makes of them.

A user describes a policy in force with a `State`. A contract's rule works on an `Account`, which
holds the same balances without the time, usually for many grid nodes or paths at once. The rule
gives an `Outcome` for each choice, and a `Payment` records the choices that were carried out.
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
"""Two amounts count as equal if they differ by less than this share of the premium."""

SURRENDER = np.inf
"""The withdrawal that stands for a surrender, which ends the contract. It is infinity.

`Solution.withdrawal` returns it where the holder surrenders, and a rule for `simulate` may too.
"""

Amounts = Any
"""A number, or an array of them."""


class Account:
    """The balances of a policy, as attributes: `wealth`, and any others that the contract names.

    Amounts are in currency. Each balance is a number or an array, and the arrays broadcast against
    each other. An account cannot be changed: `replace` makes a new one.
    """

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
"""The cash that a choice pays, and the account afterwards, which is None if the contract ends."""


class Payment(NamedTuple):
    """What the holder did on one date, on each of many paths."""

    cash: Amounts
    """What the holder receives, after any penalty."""
    gross: Amounts
    """The cash before any penalty."""
    account: Account
    """The balances afterwards."""
    ends: Any
    """True on the paths where the contract has ended. The wealth is then 0."""
    lapsing: Amounts = 0.0
    """The share of the holders who lapse. The fields above describe the holders who do not."""
    lapse_cash: Amounts = 0.0
    """What a holder who lapses receives."""
    withdraws: bool = True
    """False for a benefit at maturity, which may top up an account that has not run dry."""
    amount: Amounts = np.nan
    """What the holder picked in an `AnyAmount`, or NaN where she took another kind of choice."""

    @property
    def mean_cash(self) -> Amounts:
        """The cash, averaged over the holders who lapse and the holders who do not."""
        return self.cash + self.lapsing * (self.lapse_cash - self.cash)

    @property
    def staying(self) -> Amounts:
        """The share of the holders who neither lapse nor end the contract on this date."""
        return (1 - self.lapsing) * np.logical_not(self.ends)

    @property
    def withdrawal(self) -> Floats:
        """The gross amount withdrawn, or `SURRENDER` where the contract has ended."""
        return np.where(self.ends, SURRENDER, self.gross)


_FIELDS = ("time", "wealth", "guarantee", "withdrawal_rate")


def _further_balances(state: "State") -> dict[str, Any]:
    """The balances of a user's own contract, for which `State` has no fields."""
    return {name: x for name, x in vars(state).items() if name not in _FIELDS}


@dataclass(frozen=True, kw_only=True, init=False, repr=False, eq=False)
class State(Printable):
    """The time and the balances of a policy in force, whose holder is alive.

    Each argument may be an array, for many policies of one contract. The arrays must broadcast, and
    `price` and `greeks` then return arrays.

    Args:
        time: Years since issue. A time that falls on a date means just after the withdrawal.
        wealth: The value of the account, in the premium's currency.
        guarantee: The guarantee that is left or, for a `LifetimeContract`, the benefit base. It is
            in the premium's currency.
        withdrawal_rate: The yearly rate that the holder of a `LifetimeContract` has locked in, as a
            decimal, or None before her first withdrawal.
        **balances: For a `CustomContract`, each of its other balances by name.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> policy = gmwb.State(time=3.1, wealth=0.62, guarantee=0.70)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, state=policy).liability:.3f}")
    0.053
    """

    time: Any
    wealth: Any
    guarantee: Any = None
    withdrawal_rate: Any = None
    # Through this, `dataclasses.replace` carries over the balances that are not fields.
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
        """The shape to which the arrays broadcast. For a single policy it is ()."""
        shapes = [x.shape for x in vars(self).values() if isinstance(x, np.ndarray)]
        return np.broadcast_shapes(*shapes) if shapes else ()

    def balances_named(self, names: Collection[str]) -> dict[str, Any]:
        """The balances other than the wealth, by name, which must be exactly those in `names`.

        Only `withdrawal_rate` may be missing. It is then 0, as no rate has been locked in.
        """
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
        if not (isinstance(other, State) and vars(self).keys() == vars(other).keys()):
            return False
        return all(np.array_equal(x, getattr(other, name)) for name, x in vars(self).items())

    def __hash__(self) -> int:
        return hash(frozenset(vars(self).items()))

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={x!r}' for name, x in vars(self).items())})"

    def _rows(self) -> dict[str, str]:
        return {name: shown(value) for name, value in vars(self).items()}


def _is_many(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _checked_amounts(name: str, value: Any, low: float) -> Any:
    """A number, or a read-only copy of an array, with no entry below `low`."""
    if not _is_many(value):
        return checks.number(name, value, low)
    array = checks.array(name, value, low).copy()
    array.flags.writeable = False
    return array


def _checked_rate(locked: Any) -> Any:
    """Check a locked-in withdrawal rate, for one policy or for many.

    A single policy that has not locked a rate in gets None. In an array such a policy gets 0,
    whether it was given as 0, None or NaN.
    """
    name = "withdrawal_rate"
    if _is_many(locked):
        none_yet = [0 if x is None or x != x else x for x in np.ravel(locked).tolist()]
        rates = _checked_amounts(name, np.reshape(none_yet, np.shape(locked)), 0)
        checks.number(name, rates.max(initial=0), 0, 1, units=[checks.PERCENT])
        return rates
    if locked is None:
        return None
    return checks.number(name, locked, 0, 1, units=[checks.PERCENT]) or None
