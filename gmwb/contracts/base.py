"""What every contract has: dates, fees, perhaps a life, and a rule.

A contract's *rule* is its three methods `choices`, `on_death` and `at_maturity`. On each date these
things happen, in this order:

1. Any fee on the guarantee, or the rule's own `fee_due`, is taken from the wealth.
2. If the holder has died since the last date, the contract pays `on_death` and ends.
3. A living holder takes one of the `choices`. The last date has none, and pays `at_maturity`.

What leaves the account between dates is worked out by `Outflows`, in `schedule.py`.

A user may write a rule, and so it may be wrong. The functions after `BaseContract` call a rule and
check its results, so that an error names the date, the choice and the mend.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Outcome, State
from gmwb.contracts.amounts import AnyAmount, Choice
from gmwb.contracts.by_age import fields_by_age
from gmwb.contracts.dates import Date
from gmwb.contracts.lives import BaseLife, Life
from gmwb.display import Printable
from gmwb.errors import InputError
from gmwb.markets.curves import SAME_TIME
from gmwb.numerics.compute import Floats

CONTINUOUS = "continuous"
"""The value of `withdrawals_per_year` that asks for the limit of ever more frequent dates."""
MOST_DATES = 50_000
"""The most dates that a contract may have. The limit bounds the memory that a valuation takes."""


class BaseContract(Printable, ABC):
    """The base of all contracts. A subclass is a frozen dataclass with the fields named here."""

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
        """The balances at issue other than the wealth, by name.

        By default there is one, `guarantee`, which starts at the premium.
        """
        return {"guarantee": self.premium}

    @abstractmethod
    def choices(self, date: Date, account: Account) -> Mapping[str, Choice]:
        """What a living holder may do on a date before maturity.

        Args:
            date: The date, with its `time`, the `length` of the period just ended, and the holder's
                `age`.
            account: The balances just before the choice, in currency, as arrays that broadcast.

        Returns:
            For each choice by name, a pair: the cash that it pays, and the account afterwards. None
            in place of the account ends the contract. A choice may also be an `AnyAmount`.
        """

    def on_death(self, date: Date, account: Account) -> Amounts:
        """What a date pays for a death since the last date, in currency: by default, the wealth."""
        return account.wealth

    def at_maturity(self, date: Date, account: Account) -> Amounts:
        """What the last date pays a living holder, in currency. By default, the wealth."""
        return account.wealth

    def further_choices(self, date: Date, account: Account, gap: float) -> Mapping[str, Outcome]:
        """The withdrawals that an optimal holder must try as well as the `choices`.

        Only a contract that allows a whole range of amounts has any. If the best amount can lie
        anywhere in that range, the amounts are at most `gap` times the premium apart.
        """
        return {}

    def before_penalty(self, account: Account, cash: Amounts, left: Account) -> Amounts:
        """The gross amount of a choice that pays `cash` and turns `account` into `left`.

        Whatever the account loses beyond the cash counts as a penalty.
        """
        return np.maximum(cash, account.wealth - left.wealth)

    def closed(self, account: Account) -> Account:
        """The balances that a simulated path shows once the contract has ended."""
        return account.replace(wealth=0.0)

    @property
    def pays_on_dates(self) -> bool:
        """Whether a death benefit is paid on the next date, and not at the moment of death."""
        return True

    @property
    def has_own_fee(self) -> bool:
        """Whether the rule says what each date takes for the insurer, by a method `fee_due`."""
        return False

    @property
    def charges_on_dates(self) -> bool:
        """Whether the insurer's fee is taken on each date, and not continuously."""
        return self.fee_base == "guarantee" or self.has_own_fee

    def running_fee(self, fee: float) -> float:
        """The yearly rate that is charged continuously on the wealth.

        It is the management fee, plus the insurer's `fee` unless that is taken on the dates.
        """
        return self.management_fee + fee * (not self.charges_on_dates)

    def share_alive(self, ages: Floats) -> Floats:
        """The share of holders alive at each of `ages`, up to a constant factor.

        Only ratios of the results have a meaning. With no life, every share is 1.
        """
        return self.life.share_alive(ages) if self.life else np.ones(np.shape(ages))

    @property
    def is_smooth_in_age(self) -> bool:
        """Whether the value can be interpolated between holders of nearly one age."""
        return (self.life is None or isinstance(self.life, Life)) and not fields_by_age(self)

    def times_and_periods(self) -> tuple[Floats, Floats]:
        """The time of each date, and the length of the period that ends on it, in years.

        The last period is short if the maturity is not a whole number of periods.
        """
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
        """The balances of a policy in force. It refuses a state that the contract cannot be in."""

    def unit_for(self, account: Account) -> float:
        """The amount of currency that counts as 1 on a grid, for a policy with this account."""
        return self.premium

    def why_no_fee(self, strategy: Any, earns_interest: bool) -> str:
        """Why the policy can be worth its premium at any fee, and what would mend that.

        The text goes into the message of a `NoFairFeeError`.
        """
        if earns_interest:
            return "what it guarantees is worth that much: guarantee less"
        return "interest rates are not positive: give a positive rate, or guarantee less"

    def _check_fees(self) -> None:
        """Check and store the premium and the management fee, and check `fee_base`."""
        units = [checks.PERCENT, checks.BASIS_POINTS]
        management_fee = checks.number("management_fee", self.management_fee, 0, 0.2, units=units)
        premium = checks.number("premium", self.premium, 0, above=True)
        checks.store(self, premium=premium, management_fee=management_fee)
        checks.choice("fee_base", self.fee_base, ("wealth", "guarantee"))

    def _check_frequency(self, years: float) -> None:
        """Check and store `withdrawals_per_year`, for a contract that lasts `years`."""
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


_NOT_FOR_ARRAYS = ("truth value of an array", "converted to Python scalars", "__round__")
"""Words in the errors that are raised when code written for one number is given an array."""


def rule_error(contract: BaseContract, date: Date, fault: str) -> InputError:
    """The error to raise for a fault in a contract's rule. It names the class and the date."""
    return InputError(f"{type(contract).__name__}, on {date}: {fault}.")


def checked_choices(contract: BaseContract, date: Date, account: Account) -> Mapping[str, Choice]:
    """Call the contract's `choices`, and check the form of the result.

    The numbers of a plain outcome are checked separately, by `check_outcome`. An `AnyAmount` comes
    back with its bounds checked, and with an `outcome` that checks all that it gives.
    """
    choices = _called(contract, date, "choices()", contract.choices, date, account)
    if not (isinstance(choices, dict | Mapping) and choices):
        fault = f"choices() gave {choices!r}: return a dict such as {{'wait': (0.0, account)}}"
        raise rule_error(contract, date, fault)
    ranges = {}
    for name, choice in choices.items():
        if isinstance(choice, AnyAmount):
            ranges[name] = _checked_range(contract, date, account, name, choice)
        else:
            _check_form(contract, date, account, name, choice)
    return {**choices, **ranges} if ranges else choices


def _check_form(
    contract: BaseContract, date: Date, account: Account, name: str, outcome: Any
) -> None:
    """Refuse an outcome unless it is cash, with None or an account that has the same balances."""
    pair = isinstance(outcome, (tuple, list)) and len(outcome) == 2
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


def _checked_range(
    contract: BaseContract, date: Date, account: Account, name: str, choice: AnyAmount
) -> AnyAmount:
    """Refuse bounds that are not finite or are reversed, and make the `outcome` check itself."""
    if not callable(choice.outcome):
        fault = (
            f"the choice {name!r} has no function as its outcome: give take, and not take(amount)"
        )
        raise rule_error(contract, date, fault)
    for bound in "least", "most":
        what = f"the choice {name!r} has {bound} ="
        mend = "give finite bounds, and guard each division, as an account can be empty"
        _check_numbers(contract, date, account, what, getattr(choice, bound), -np.inf, mend)
    least, most = np.asarray(choice.least, float), np.asarray(choice.most, float)
    what = f"the choice {name!r} has reversed bounds, with most - least ="
    mend = "give the least first. If it can exceed the most, give np.minimum(least, most) for it"
    _check_numbers(contract, date, account, what, most - least, -1e-12 * contract.premium, mend)

    def outcome(amount: Amounts) -> Outcome:
        found = _called(
            contract, date, f"the outcome of {name!r}", choice.outcome, np.array(amount)
        )
        _check_form(contract, date, account, name, found)
        check_outcome(contract, date, account, name, found)
        return found  # type: ignore[no-any-return]

    return AnyAmount(np.minimum(least, most), most, outcome)


def checked_payout(
    contract: BaseContract, name: str, date: Date, account: Account, *fee: float
) -> Amounts:
    """Call the contract's "on_death", "at_maturity" or "fee_due", and check the amount."""
    paid = _called(contract, date, f"{name}()", getattr(contract, name), date, account, *fee)
    if paid is not account.wealth:
        _check_numbers(contract, date, account, f"{name}() pays", paid, -np.inf)
    return paid


def checked_keeps(
    contract: BaseContract,
    keeps: Callable[..., Amounts],
    date: Date,
    account: Account,
    cash: Amounts,
) -> Amounts:
    """Call a holder's function `keeps` on some cash, and check the result."""
    kept = _called(contract, date, "keeps()", keeps, date, account, np.array(cash, float))
    _check_numbers(contract, date, account, "keeps() gives", kept, -np.inf)
    return kept


def check_outcome(
    contract: BaseContract, date: Date, account: Account, name: str, outcome: Outcome
) -> None:
    """Refuse a choice whose cash or balances are not finite, or that leaves a negative wealth."""
    cash, after = outcome
    _check_numbers(contract, date, account, f"the choice {name!r} pays", cash, -np.inf)
    for balance, value in vars(after).items() if after else ():
        if value is not getattr(account, balance):
            lowest = -1e-12 * contract.premium if balance == "wealth" else -np.inf
            what = f"the choice {name!r} leaves {balance} at"
            _check_numbers(contract, date, account, what, value, lowest)


def _called(
    contract: BaseContract, date: Date, name: str, rule: Callable[..., Any], *arguments: Any
) -> Any:
    """Call one part of the rule, and turn a failure into an `InputError` with advice."""
    try:
        return rule(*arguments)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        fault = f"{name} raised {type(error).__name__}: {str(error).rstrip('.')}"
        if any(words in fault for words in _NOT_FOR_ARRAYS):
            fault = (
                f"{name} cannot take arrays, and it gets many accounts at once: write "
                "np.where for if, np.maximum and np.minimum for max and min, and np for math"
            )
        elif "read-only" in fault:
            fault = f"{name} changes a balance in place: use account.replace(...)"
        raise rule_error(contract, date, fault) from error


def _check_numbers(
    contract: BaseContract,
    date: Date,
    account: Account,
    what: str,
    value: Any,
    lowest: float,
    mend: str = "",
) -> None:
    """Refuse a result unless it gives each account a finite number of at least `lowest`.

    The error begins with `what`, and quotes the first account for which the number is wrong.
    """
    try:
        if value is None:
            raise TypeError
        numbers = np.asarray(value, float)
        shape = np.broadcast(*vars(account).values()).shape
        if numbers.ndim and numbers.shape != shape:
            np.broadcast_to(numbers, shape)
    except (TypeError, ValueError):
        given = f"an array of the shape {value.shape}" if hasattr(value, "shape") else repr(value)
        fault = f"{what} {given}: give a number, or an array with one for each account"
        raise rule_error(contract, date, fault) from None
    if math.isfinite(numbers.sum()) and (lowest == -np.inf or numbers.min(initial=0) >= lowest):
        return
    sound = np.isfinite(numbers) & (numbers >= lowest)
    if sound.all():
        return
    at = int(np.broadcast_to(sound, shape).argmin())
    found = np.broadcast_to(numbers, shape).flat[at]
    where = ", ".join(
        f"{name}={np.broadcast_to(x, shape).flat[at]:g}" for name, x in vars(account).items()
    )
    if np.isfinite(found):
        mend = mend or "a wealth cannot be negative, so take np.maximum(..., 0)"
    mend = mend or "guard each division and logarithm, as an account can be empty"
    shown = "NaN" if np.isnan(found) else f"{found:g}"
    raise rule_error(contract, date, f"{what} {shown} where {where}: {mend}")
