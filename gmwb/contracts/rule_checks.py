"""Calling a contract's rule, so that a fault in it names the date, the choice and the mend."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Outcome
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Date
from gmwb.errors import InputError

_NOT_FOR_ARRAYS = ("truth value of an array", "converted to Python scalars", "__round__")


def rule_error(contract: BaseContract, date: Date, fault: str) -> InputError:
    return InputError(f"{type(contract).__name__}, on {date}: {fault}.")


def checked_choices(contract: BaseContract, date: Date, account: Account) -> Mapping[str, Outcome]:
    """The choices, if they have the right form. `check_outcome` looks at their numbers."""
    choices = _called(contract, contract.choices, date, account)
    if not (isinstance(choices, dict | Mapping) and choices):
        fault = f"choices() gave {choices!r}: return a dict such as {{'wait': (0.0, account)}}"
        raise rule_error(contract, date, fault)
    for name, outcome in choices.items():
        pair = isinstance(outcome, tuple | list) and len(outcome) == 2
        if not (pair and (outcome[1] is None or isinstance(outcome[1], Account))):
            fault = (
                f"the choice {name!r} is no pair: give (cash, account.replace(...)), or (cash, "
                "None) to end the contract"
            )
            raise rule_error(contract, date, fault)
        if outcome[1] is not None and len(vars(outcome[1])) != len(vars(account)):
            unknown = next(iter(vars(outcome[1]).keys() ^ vars(account).keys()))
            fault = (
                f"the choice {name!r} sets {unknown!r}, which is none of the balances "
                f"{list(vars(account))}: add it to opening()"
            )
            raise rule_error(contract, date, fault + checks.suggestion(unknown, vars(account))[:-1])
    return choices


def checked_payout(contract: BaseContract, name: str, date: Date, account: Account) -> Amounts:
    """What "on_death" or "at_maturity" pays."""
    paid = _called(contract, getattr(contract, name), date, account)
    if paid is not account.wealth:
        _check_numbers(contract, date, account, f"{name}() pays", paid, -np.inf)
    return paid


def check_outcome(
    contract: BaseContract, date: Date, account: Account, name: str, outcome: Outcome
) -> None:
    """Refuse numbers that no account can have."""
    cash, after = outcome
    _check_numbers(contract, date, account, f"the choice {name!r} pays", cash, -np.inf)
    for balance, value in vars(after).items() if after else ():
        if value is not getattr(account, balance):
            lowest = -1e-12 * contract.premium if balance == "wealth" else -np.inf
            what = f"the choice {name!r} leaves {balance} at"
            _check_numbers(contract, date, account, what, value, lowest)


def _called(contract: BaseContract, rule: Callable[..., Any], date: Date, account: Account) -> Any:
    try:
        return rule(date, account)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        fault = f"{rule.__name__}() raised {type(error).__name__}: {str(error).rstrip('.')}"
        if any(words in fault for words in _NOT_FOR_ARRAYS):
            fault = (
                f"{rule.__name__}() cannot take arrays, and it gets many accounts at once: write "
                "np.where for if, np.maximum and np.minimum for max and min, and np for math"
            )
        elif "read-only" in fault:
            fault = f"{rule.__name__}() changes a balance in place: use account.replace(...)"
        raise rule_error(contract, date, fault) from error


def _check_numbers(
    contract: BaseContract, date: Date, account: Account, what: str, value: Any, lowest: float
) -> None:
    try:
        if value is None:
            raise TypeError
        numbers = np.asarray(value, float)
        shape = np.broadcast(*vars(account).values()).shape
        if numbers.ndim and np.broadcast(numbers, *vars(account).values()).shape != shape:
            raise ValueError
    except (TypeError, ValueError):
        given = f"an array of the shape {value.shape}" if hasattr(value, "shape") else repr(value)
        fault = f"{what} {given}: give a number, or an array with one for each account"
        raise rule_error(contract, date, fault) from None
    sound = np.isfinite(numbers) & (numbers >= lowest)
    if sound.all():
        return
    at = int(np.broadcast_to(sound, shape).argmin())
    found = np.broadcast_to(numbers, shape).flat[at]
    where = ", ".join(
        f"{name}={np.broadcast_to(x, shape).flat[at]:g}" for name, x in vars(account).items()
    )
    mend = "guard each division and logarithm, as an account can be empty"
    if np.isfinite(found):
        mend = "a wealth cannot be negative, so take np.maximum(..., 0)"
    shown = "NaN" if np.isnan(found) else f"{found:g}"
    raise rule_error(contract, date, f"{what} {shown} where {where}: {mend}")
