"""How a holder decides among a contract's choices, and the three strategies that have names.

On each date a `Holder` returns a `Decision`. It lists *options*, of which she takes the best, and
*habits*, which she follows at random whatever they are worth. The *worth* of a choice is its cash
plus the value of the account that it leaves. Just before she decides, the policy is worth

    rationality × max over options of worth  +  Σ over habits of chance × worth

The "static", "bang-bang" and "optimal" holders have only options. A `Behaviour` may have habits.

Where the contract offers `AnyAmount`, an optimal holder's options hold only a few examples of the
amount, which show what the choice can do. Whoever can value an account then calls
`Decision.settled`, which puts the best amount in their place.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome, Payment
from gmwb.contracts.amounts import AnyAmount, Choice, Worth, best_amount, part_way
from gmwb.contracts.base import BaseContract, checked_choices, rule_error
from gmwb.contracts.dates import Date
from gmwb.contracts.schedule import Schedule
from gmwb.errors import InputError
from gmwb.numerics.compute import Floats, Integers

Keeps = Callable[[Amounts], Amounts]

BOTH_ENDS = (0.0, 1.0)

EXAMPLES = (0.0, 0.0313, 0.2137, 0.5779, 0.9241, 1.0)
"""The shares of a range that stand for all of it. They are uneven, so that they meet no pattern."""


class Pick(NamedTuple):
    """The `amount` that an option takes of the contract's `AnyAmount` with this `name`."""

    name: str
    amount: Amounts
    is_example: bool = False
    """Whether it is one of the `EXAMPLES` that lie inside the range."""


class Decision(NamedTuple):
    """What a holder may do on one date, and how likely she is to do it.

    Attributes:
        options: The choices of which she takes the best, by name.
        rationality: The chance that she takes the best option, and does not follow a habit.
        habits: The choices that she otherwise takes at random, by name.
        chances: The chance of each habit. With `rationality`, the chances add up to 1.
        picks: For each option that comes from an `AnyAmount`, its `Pick`.
        ranges: Each `AnyAmount` whose best amount is still to be found, by name.
        keeps: Gives what she keeps of some cash, if that is not all of it.
    """

    options: Mapping[str, Outcome]
    rationality: float = 1.0
    habits: Mapping[str, Outcome] = {}
    chances: Mapping[str, Amounts] = {}
    picks: Mapping[str, Pick] = {}
    ranges: Mapping[str, AnyAmount] = {}
    keeps: Keeps | None = None

    @classmethod
    def among(cls, choices: Mapping[str, Choice], shares: Sequence[float] | None) -> "Decision":
        """The decision to take the best of some choices.

        In an `AnyAmount` the holder considers just these `shares` of the range or, if they are
        None, every amount.
        """
        options, picks, ranges = {}, {}, {}
        for name, choice in choices.items():
            if not isinstance(choice, AnyAmount):
                options[name] = choice
                continue
            for share in shares or EXAMPLES:
                key = f"{name}, at {share:.2%} of its range"
                picks[key] = Pick(name, part_way(choice, share), share not in BOTH_ENDS)
                options[key] = choice.outcome(picks[key].amount)
            if not shares:
                ranges[name] = choice
        return cls(options, picks=picks, ranges=ranges)

    def settled(self, worth: Worth, steps: int, tolerance: Amounts) -> "Decision":
        """The same decision, with the best amount of each range. See `best_amount`."""
        if not self.ranges:
            return self
        options, picks = {}, {}
        for key, outcome in self.options.items():
            if key not in self.picks:
                options[key] = outcome
            elif (name := self.picks[key].name) not in picks:
                picks[name] = Pick(name, best_amount(self.ranges[name], worth, steps, tolerance))
                options[name] = self.ranges[name].outcome(picks[name].amount)
        return self._replace(options=options, picks=picks, ranges={})

    @property
    def outcomes(self) -> list[Outcome]:
        """The outcomes of the options, and then those of the habits."""
        return [*self.options.values(), *self.habits.values()]

    def value(self, worths: Sequence[Floats]) -> Floats:
        """The value just before the decision, given the worth of each of the `outcomes`."""
        count = len(self.options)
        total: Any = self.rationality * np.max(worths[:count], axis=0) if count else 0.0
        for name, worth in zip(self.habits, worths[count:], strict=True):
            total = total + self.chances[name] * worth
        return np.asarray(total)

    def best(self, worths: Sequence[Floats], tie: Amounts) -> Integers:
        """The index of the first option that is within `tie` of the best."""
        if len(self.options) < 2:
            return np.zeros((), int)
        own = np.asarray(worths[: len(self.options)])
        return np.asarray((own >= own.max(axis=0) - tie).argmax(axis=0))

    def carried_out(
        self,
        contract: BaseContract,
        account: Account,
        best: Integers | int,
        generator: np.random.Generator | None,
    ) -> Payment:
        """Carry out the decision on each path, given the index of the `best` option there.

        Whether the holder takes that option or follows a habit is drawn from `generator`. A habit
        that ends the contract is never drawn: its chance becomes the payment's `lapsing`, a weight
        on the path, which adds no noise.
        """
        if not self.habits:
            return self.payment(contract, account, best)
        if generator is None:
            raise InputError(
                "This strategy acts at random, so it has no one choice in a state: use simulate()."
            )
        ending = [name for name, (_, left) in self.habits.items() if left is None]
        lapsing = sum(self.chances[name] for name in ending)
        paid = sum(self.chances[name] * self.habits[name][0] for name in ending)
        others = self._replace(habits={k: x for k, x in self.habits.items() if k not in ending})
        taken = best
        if len(others.outcomes) > 1:
            draw = generator.random(np.shape(account.wealth)) * (1 - lapsing)
            passed = self.rationality
            for index, name in enumerate(others.habits, len(self.options)):
                taken = np.where(draw >= passed, index, taken)
                passed = passed + self.chances[name]
        payment = (others if others.outcomes else self).payment(contract, account, taken)
        return payment._replace(lapsing=lapsing, lapse_cash=paid / np.maximum(lapsing, 1e-300))

    def branches(
        self, contract: BaseContract, account: Account, best: Integers | int
    ) -> list[tuple[Amounts, Payment]]:
        """The chance and the payment of the `best` option, and then those of each habit."""
        found = [(self.rationality, self.payment(contract, account, best))] if self.options else []
        for index, (name, (cash, left)) in enumerate(self.habits.items(), len(self.options)):
            payment = self.payment(contract, account, index) if left else paid_out(account, cash)
            found.append((self.chances[name], payment))
        return found

    def payment(self, contract: BaseContract, account: Account, taken: Integers | int) -> Payment:
        """The payment on each path, given the index into `outcomes` that is `taken` there."""
        closed = contract.closed(account)
        cash, after = self.outcomes[0]
        ends: Any = after is None
        balances = dict(vars(after or closed))
        for index, (own_cash, own) in enumerate(self.outcomes):
            if index and np.any(here := taken == index):
                cash = np.where(here, own_cash, cash)
                ends = np.where(here, own is None, ends)
                for name, balance in vars(own or closed).items():
                    balances[name] = np.where(here, balance, balances[name])
        left = Account(**balances)
        amount: Amounts = np.nan
        for index, key in enumerate(self.options if self.picks else ()):
            if key in self.picks:
                amount = np.where(taken == index, self.picks[key].amount, amount)
        gross = gross_of(contract, account, cash, left, amount if self.picks else None)
        if np.any(ends) and (other := next((x for _, x in self.outcomes if x), None)):
            # An ended path goes on with no weight, so it needs balances that a grid holds.
            held = {name: np.where(ends, getattr(other, name), x) for name, x in balances.items()}
            left = Account(**held | {"wealth": left.wealth})
        return Payment(cash, gross, left, ends, amount=amount)


def paid_out(account: Account, cash: Amounts) -> Payment:
    """The payment of a lapse or of maturity. What the account holds beyond it is a penalty."""
    return Payment(cash, np.maximum(cash, account.wealth), account.replace(wealth=0.0), True)


def gross_of(
    contract: BaseContract, account: Account, cash: Amounts, left: Account, amount: Amounts | None
) -> Amounts:
    """What a choice takes before any penalty.

    An `amount` that the holder has picked counts as that wherever it acts as a withdrawal does: the
    wealth falls by the amount or to 0, and some balance falls by all of it.
    """
    gross = contract.before_penalty(account, cash, left)
    if amount is None:
        return gross
    near = 1e-9 * np.abs(amount)
    falls = [np.abs(x - getattr(left, name) - amount) <= near for name, x in vars(account).items()]
    is_withdrawn = np.abs(np.maximum(account.wealth - amount, 0) - left.wealth) <= near
    return np.where(is_withdrawn & reduce(np.logical_or, falls), np.maximum(gross, amount), gross)


def plain_choice(
    contract: BaseContract, date: Date, choices: Mapping[str, Choice], name: str
) -> Outcome | None:
    """The choice of this name, if there is one, for a holder who takes it without weighing it."""
    choice = choices.get(name)
    if isinstance(choice, AnyAmount):
        fault = (
            f"this holder takes {name!r} whatever it is worth, so it cannot be an AnyAmount: give "
            f"the range another name, and let {name!r} be the one amount that she takes"
        )
        raise rule_error(contract, date, fault)
    return choice


class Holder(ABC):
    """A strategy: the way in which a holder decides among a contract's choices."""

    has_own_value: ClassVar[bool] = False
    """Whether she chooses by a value of her own. If so, `Preferences` explains the next two."""

    if TYPE_CHECKING:
        keeps: Callable[[Date, Account, Amounts], Amounts] | None
        impatience: float

    @property
    def weighs(self) -> bool:
        """Whether she ever needs to know what her choices are worth."""
        return True

    @property
    def is_continuous(self) -> bool:
        """Whether her chances are known to be continuous functions of the wealth."""
        return True

    def opening(self, schedule: Schedule) -> Account:
        """The balances at the valuation time, with any that the strategy adds for its own use.

        It raises `InputError` if the strategy cannot be used with the contract.
        """
        return schedule.account

    def offered(self, contract: BaseContract, date: Date, account: Account) -> Mapping[str, Choice]:
        """The choices that she considers on a date."""
        return checked_choices(contract, date, account)

    @abstractmethod
    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        """What the holder may do with this account, on any date but the last."""


Strategy = str | Holder


STRATEGIES = ("optimal", "static", "bang-bang")


class Static(Holder):
    """The holder who always takes the choice "draw" if there is one, and otherwise "wait"."""

    weighs = False

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        choices = checked_choices(contract, date, account)
        for name in ("draw", "wait"):
            if outcome := plain_choice(contract, date, choices, name):
                return Decision({name: outcome})
        raise rule_error(
            contract,
            date,
            f"the choices are {list(choices)}, and a static holder takes 'draw' or 'wait': give "
            "one of them that name, or use strategy='optimal'",
        )


class BangBang(Holder):
    """The holder who takes the best of the contract's `choices`. Of a range she takes an end."""

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        return Decision.among(checked_choices(contract, date, account), BOTH_ENDS)


@dataclass(frozen=True)
class Optimal(Holder):
    """The holder who takes the best of the contract's `choices` and its `further_choices`.

    Attributes:
        gap: The widest spacing of the amounts that she tries, as a share of the premium, where the
            best amount can lie anywhere.
    """

    gap: float

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        choices = dict(checked_choices(contract, date, account))
        if further := contract.further_choices(date, account, self.gap):
            choices |= further
            if leaving := choices.pop("surrender", None):
                choices["surrender"] = leaving  # last, so that it loses a tie
        return Decision.among(choices, None)


def holder_named(strategy: str, gap: float) -> Holder:
    """The holder with one of the names in `STRATEGIES`. Only the optimal one uses `gap`."""
    return {"optimal": Optimal(gap), "static": Static(), "bang-bang": BangBang()}[strategy]
