"""Holders as they behave: they lapse, put off their withdrawals, and take less than they may."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gmwb import checks
from gmwb.contracts import by_age
from gmwb.contracts.account import Account, Amounts, Outcome
from gmwb.contracts.amounts import AnyAmount, Choice
from gmwb.contracts.base import BaseContract, checked_choices, rule_error
from gmwb.contracts.by_age import Schedulable
from gmwb.contracts.dates import Date
from gmwb.contracts.lifetime import LifetimeContract, warn_if_by_age
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import BOTH_ENDS, Decision, Holder, plain_choice
from gmwb.markets import curves
from gmwb.numerics.compute import Floats

STARTED = "holder_has_started"
"""The name of a balance that is 1 once the holder has made a withdrawal, and 0 before.

`Behaviour` adds it to the account of a `CustomContract`, whose rule need not know of it.
"""


@dataclass(frozen=True, kw_only=True)
class DynamicLapse:
    """A factor on the lapse rate, which falls as the guarantee becomes more valuable.

    Give it as the `dynamic_lapse` of a `Behaviour`. Called with the ratio guarantee / wealth, a
    number or an array, it returns

        clip(1 - slope × (guarantee / wealth - trigger), floor, cap)

    Attributes:
        slope: How much the factor falls for each unit by which the ratio rises.
        trigger: The ratio at which the factor is 1, before it is clipped.
        floor: The lowest factor.
        cap: The highest factor.

    This is the American Academy of Actuaries' example:

    >>> import gmwb
    >>> factor = gmwb.DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)
    >>> print(f"{factor(1.0):.2f} {factor(1.3):.2f} {factor(2.0):.2f}")
    1.00 0.75 0.50
    """

    slope: float
    trigger: float
    floor: float
    cap: float

    def __post_init__(self) -> None:
        highest = {"slope": 100, "trigger": 10, "floor": 10, "cap": 10}
        for name, high in highest.items():
            number = checks.number(name, getattr(self, name), 0, high, units=[checks.PERCENT])
            checks.store(self, **{name: number})
        if self.floor > self.cap:
            raise InputError(f"floor={self.floor:g} is above cap={self.cap:g}: swap them.")

    def __call__(self, moneyness: Floats) -> Floats:
        line = 1 - self.slope * (moneyness - self.trigger)
        return np.minimum(np.maximum(line, self.floor), self.cap)


@dataclass(frozen=True, kw_only=True)
class Behaviour(Holder):
    """A holder who may lapse, start late or take less than she could. Give it as a `strategy`.

    Write G for the most that can be taken free of penalty on a date. The holder goes down this
    list, and does the first thing that applies:

    1. With the chance `rationality`, she takes the best of the contract's choices, knowing that she
       will go on behaving in this way.
    2. If the account is nearly empty, she takes G. This is certain if the wealth is below G, and
       its chance falls linearly to 0 at a wealth of 2 G.
    3. With the chance `lapse_rate`, she lapses, and receives the wealth less the penalty on the
       part above G.
    4. If she has started her withdrawals, or starts them with the chance `start_rate`, she takes
       `utilisation` × G.
    5. Otherwise she waits.

    A yearly chance x becomes 1 - (1 - x) ** Δt on a date that ends a period of Δt years. Each
    argument but `dynamic_lapse` is a decimal, a mapping from start year to value, or a `ByAge`.
    With the defaults, `Behaviour()` is the static holder.

    Attributes:
        lapse_rate: The yearly chance of a lapse. A built-in contract needs no `surrender=True` for
            this. On a `CustomContract`, a lapse is the choice "surrender".
        dynamic_lapse: A function of guarantee / wealth, such as a `DynamicLapse`, whose result
            multiplies `lapse_rate`. It must take arrays.
        start_rate: The yearly chance of a first withdrawal. It has no effect on a `Contract`, whose
            holder counts as having started.
        utilisation: The share of G that she takes.
        rationality: The yearly chance of a rational choice. With 1 she is the "bang-bang" holder.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> holder = gmwb.Behaviour(lapse_rate=0.03)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, strategy=holder).value:.3f}")
    0.979
    """

    lapse_rate: Schedulable = 0.0
    dynamic_lapse: Callable[[Floats], Floats] | None = None
    start_rate: Schedulable = 1.0
    utilisation: Schedulable = 1.0
    rationality: Schedulable = 0.0

    def __post_init__(self) -> None:
        for name in ("lapse_rate", "start_rate", "utilisation", "rationality"):
            checks.store(self, **{name: by_age.checked(name, getattr(self, name), 0, 1)})
            warn_if_by_age(name, getattr(self, name))
        if not (self.dynamic_lapse is None or callable(self.dynamic_lapse)):
            raise InputError(
                f"dynamic_lapse={self.dynamic_lapse!r} is no function of guarantee / wealth: give "
                "one such as DynamicLapse(slope=1.25, trigger=1.1, floor=0.5, cap=1)."
            )
        if isinstance(rate := self.lapse_rate, float) and rate >= 0.5:
            warn(f"lapse_rate={rate:g} is {rate:.0%} a year: for {rate:g}%, write {rate / 100:g}.")

    @property
    def weighs(self) -> bool:
        return any(curves.values(self.rationality))

    @property
    def is_continuous(self) -> bool:
        return self.dynamic_lapse is None or type(self.dynamic_lapse) is DynamicLapse

    def opening(self, schedule: Schedule) -> Account:
        contract, account = schedule.contract, schedule.account
        by_age.check_ages(self, contract.life)
        if isinstance(contract, WithdrawalContract):
            return account
        self._check_own_contract(schedule)
        if self.start_rate == 1:
            return account
        if schedule.start > 0:
            warn(
                f"start_rate={self.start_rate} takes this holder not to have started her "
                "withdrawals, as a State cannot say: if she has, give start_rate=1."
            )
        return account.replace(**{STARTED: 0.0})

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        choices = dict(checked_choices(contract, date, account))
        rational = _on_date(date, date.value_of(self.rationality))
        is_range = rational == 1 and isinstance(choices.get("draw"), AnyAmount)
        draw = None if is_range else plain_choice(contract, date, choices, "draw")
        free = draw[0] if draw else 0.0
        if STARTED in vars(account) and draw and (left := draw[1]):
            started = np.maximum(getattr(account, STARTED), np.greater(free, 0))
            choices["draw"] = draw = free, left.replace(**{STARTED: started})
        if rational == 1:
            return Decision.among(choices, BOTH_ENDS)
        if not (usual := draw or plain_choice(contract, date, choices, "wait")):
            fault = f"the choices are {list(choices)}, and a Behaviour needs 'draw' or 'wait'"
            raise rule_error(contract, date, f"{fault}: give one of them that name")

        # Nobody gives up a guarantee that is about to pay. A hard switch would be a jump in value.
        safe = np.where(free > 0, account.wealth / np.maximum(free, 1e-100) - 1, 1.0).clip(0, 1)
        habits = {"draw": usual}
        chances: dict[str, Amounts] = {"draw": (1 - rational) * (1 - safe)}
        rest = (1 - rational) * safe
        if lapse := self._lapse(contract, date, account, choices, free):
            habits["lapse"] = lapse
            chances["lapse"] = rest * self._lapse_chance(date, account)
            rest = rest - chances["lapse"]
        if np.any((starts := self._start_chance(contract, date, account)) != 1):
            habits["wait"] = plain_choice(contract, date, choices, "wait") or usual
            chances["wait"] = rest * (1 - starts)
            rest = rest * starts
        share = date.value_of(self.utilisation)
        if share < 1 and isinstance(contract, WithdrawalContract):
            habits["draw in part"] = contract.withdraw(date, account, share * free)
            chances["draw in part"] = rest
        else:
            chances["draw"] = chances["draw"] + rest
        if not rational and len(habits) == 1:
            return Decision(habits)
        weighed = Decision.among(choices if rational else {}, BOTH_ENDS)
        return weighed._replace(rationality=rational, habits=habits, chances=chances)

    def _lapse(
        self,
        contract: BaseContract,
        date: Date,
        account: Account,
        choices: Mapping[str, Choice],
        free: Amounts,
    ) -> Outcome | None:
        """The outcome of a lapse, or None if the holder cannot lapse on this date."""
        if not date.value_of(self.lapse_rate):
            return None
        if not isinstance(contract, WithdrawalContract):
            return plain_choice(contract, date, choices, "surrender")
        penalty = date.value_of(contract.penalty) * np.maximum(account.wealth - free, 0)
        return account.wealth - penalty, None

    def _lapse_chance(self, date: Date, account: Account) -> Amounts:
        """The chance of a lapse on this date, with any dynamic factor."""
        rate = date.value_of(self.lapse_rate)
        if self.dynamic_lapse is None:
            return _on_date(date, rate)
        # A finite ratio for an empty account, so that any function can take it.
        moneyness = account.guarantee / np.maximum(account.wealth, 1e-9 * account.guarantee + 1e-99)
        try:
            with np.errstate(over="ignore"):
                factor = np.asarray(self.dynamic_lapse(moneyness), float) + 0 * moneyness
        except (TypeError, ValueError) as error:
            raise InputError(
                f"dynamic_lapse={self.dynamic_lapse!r} raised {error!r}: it gets an array of "
                "guarantee / wealth, so write np.where for if, and np.maximum for max."
            ) from error
        if not (sound := factor >= 0).all():
            raise InputError(
                f"dynamic_lapse gave {factor[~sound][0]:g} where guarantee / wealth is "
                f"{moneyness[~sound][0]:g}: return a factor from 0."
            )
        return _on_date(date, np.minimum(rate * factor, 1))

    def _start_chance(self, contract: BaseContract, date: Date, account: Account) -> Amounts:
        """The chance that the holder starts to withdraw on this date, or 1 if she has started."""
        if isinstance(contract, LifetimeContract):
            started = account.withdrawal_rate > 0
        else:
            started = vars(account).get(STARTED, 1.0) > 0
        return np.where(started, 1.0, _on_date(date, date.value_of(self.start_rate)))

    def _check_own_contract(self, schedule: Schedule) -> None:
        """Refuse settings that would have no effect on a `CustomContract`, or no meaning for it."""
        contract, kind = schedule.contract, type(schedule.contract).__name__
        account = Account(**{name: np.full(1, x) for name, x in vars(schedule.account).items()})
        dates = map(schedule.date, range(len(schedule) - 1))
        offered = {name for date in dates for name in checked_choices(contract, date, account)}
        lapses = any(curves.values(self.lapse_rate))
        if lapses and offered and "surrender" not in offered and schedule.start == 0:
            raise InputError(
                f"lapse_rate={self.lapse_rate} needs a choice 'surrender', and {kind} offers "
                f"{sorted(offered)}: add that choice, or leave the lapses out."
            )
        if self.utilisation != 1 and "draw" in offered:
            raise InputError(
                f"utilisation={self.utilisation} needs a part of a withdrawal, which {kind} does "
                "not state: let its 'draw' take that part, and leave utilisation out."
            )
        if self.dynamic_lapse and "guarantee" not in vars(account):
            raise InputError(
                f"dynamic_lapse is a function of guarantee / wealth, and {kind} has "
                f"{list(vars(account))}: name one balance 'guarantee'."
            )


def _on_date(date: Date, yearly: Amounts) -> Amounts:
    """Turn a yearly chance into the chance over the period that ends on the date."""
    return 1 - (1 - yearly) ** date.length
