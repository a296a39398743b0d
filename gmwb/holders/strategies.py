"""How a holder decides among a contract's choices, and the three strategies that have names.

On each date a `Holder` returns a `Decision`. It lists *options*, of which she takes the best, and
*habits*, which she follows at random whatever they are worth. The *worth* of a choice is its cash
plus the value of the account that it leaves. Just before she decides, the policy is worth

    rationality × max over options of worth  +  Σ over habits of chance × worth

The "static", "bang-bang" and "optimal" holders have only options. A `Behaviour` may have habits.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome, Payment
from gmwb.contracts.base import BaseContract, checked_choices, rule_error
from gmwb.contracts.dates import Date
from gmwb.contracts.schedule import Schedule
from gmwb.errors import InputError
from gmwb.numerics.compute import Floats, Integers


class Decision(NamedTuple):
    """What a holder may do on one date, and how likely she is to do it.

    Attributes:
        options: The choices of which she takes the best, by name.
        rationality: The chance that she takes the best option, and does not follow a habit.
        habits: The choices that she otherwise takes at random, by name.
        chances: The chance of each habit. With `rationality`, the chances add up to 1.
    """

    options: Mapping[str, Outcome]
    rationality: float = 1.0
    habits: Mapping[str, Outcome] = {}
    chances: Mapping[str, Amounts] = {}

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
        gross = contract.before_penalty(account, cash, left)
        if np.any(ends) and (other := next((x for _, x in self.outcomes if x), None)):
            # An ended path goes on with no weight, so it needs balances that a grid holds.
            held = {name: np.where(ends, getattr(other, name), x) for name, x in balances.items()}
            left = Account(**held | {"wealth": left.wealth})
        return Payment(cash, gross, left, ends)


class Holder(ABC):
    """A strategy: the way in which a holder decides among a contract's choices."""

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
            if name in choices:
                return Decision({name: choices[name]})
        raise rule_error(
            contract,
            date,
            f"the choices are {list(choices)}, and a static holder takes 'draw' or 'wait': give "
            "one of them that name, or use strategy='optimal'",
        )


class BangBang(Holder):
    """The holder who takes the best of the contract's `choices`."""

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        return Decision(checked_choices(contract, date, account))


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
        further = contract.further_choices(date, account, self.gap)
        if further and (leaving := choices.pop("surrender", None)):
            further = {**further, "surrender": leaving}  # last, so that it loses a tie
        return Decision(choices | dict(further))


def holder_named(strategy: str, gap: float) -> Holder:
    """The holder with one of the names in `STRATEGIES`. Only the optimal one uses `gap`."""
    return {"optimal": Optimal(gap), "static": Static(), "bang-bang": BangBang()}[strategy]
