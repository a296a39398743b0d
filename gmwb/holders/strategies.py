"""What a holder makes of a contract's choices.

The strategies that have a name.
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
    """With the chance `rationality` the holder takes the best of `options`.

    Otherwise she takes one of `habits`, each with its chance. Together the chances add up to 1.
    """

    options: Mapping[str, Outcome]
    rationality: float = 1.0
    habits: Mapping[str, Outcome] = {}
    chances: Mapping[str, Amounts] = {}

    @property
    def outcomes(self) -> list[Outcome]:
        """The options, and then the habits."""
        return [*self.options.values(), *self.habits.values()]

    def value(self, worths: Sequence[Floats]) -> Floats:
        """From what each of `outcomes` is worth."""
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
        """With the `best` option. Habits are drawn, but one that ends the contract is a weight."""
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
        """For the index into `outcomes` that each path has taken."""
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
    """A strategy."""

    @property
    def weighs(self) -> bool:
        """Whether she ever needs to know what her choices are worth."""
        return True

    @property
    def is_continuous(self) -> bool:
        """Whether it is certain that her chances have no jump in the wealth."""
        return True

    def opening(self, schedule: Schedule) -> Account:
        """The balances now, with any that she adds. It refuses a contract that she cannot hold."""
        return schedule.account

    @abstractmethod
    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        """On any date but the last."""


Strategy = str | Holder


STRATEGIES = ("optimal", "static", "bang-bang")


class Static(Holder):
    """Takes "draw" if there is one, and else "wait"."""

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
    """Takes the best of the contract's choices."""

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        return Decision(checked_choices(contract, date, account))


@dataclass(frozen=True)
class Optimal(Holder):
    """The same, with any further amounts that the contract allows, at most `gap` apart."""

    gap: float

    def decision(self, contract: BaseContract, date: Date, account: Account) -> Decision:
        choices = dict(checked_choices(contract, date, account))
        further = contract.further_choices(date, account, self.gap)
        if further and (leaving := choices.pop("surrender", None)):
            further = {**further, "surrender": leaving}  # of tied choices it comes last
        return Decision(choices | dict(further))


def holder_named(strategy: str, gap: float) -> Holder:
    """One of `STRATEGIES`."""
    return {"optimal": Optimal(gap), "static": Static(), "bang-bang": BangBang()}[strategy]
