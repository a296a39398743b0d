"""What the accelerated steps share: which contracts they cover, and their base class.

An accelerated step has one built-in contract's rule written into its kernels, so it must leave
alone any contract with a term that it does not know. Away from the nodes it only searches for the
amount to withdraw, and the contract's own rule then pays that amount.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.tabulated import LIFETIME, TERM
from gmwb.contracts.term import Contract
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.induction.problem import Problem
from gmwb.induction.step import AfterDate, Step
from gmwb.numerics.compute import Floats


def is_plain_term(problem: Problem) -> bool:
    """Whether the problem has a `Contract` with no terms beyond `TERM`, and a named strategy."""
    contract = problem.schedule.contract
    named = isinstance(problem.strategy, str)
    return named and isinstance(contract, Contract) and not contract.terms_beyond(TERM)


def is_plain_lifetime(problem: Problem) -> bool:
    """Whether the problem has a `LifetimeContract` within `LIFETIME`, and a named strategy."""
    contract = problem.schedule.contract
    named = isinstance(problem.strategy, str)
    return named and isinstance(contract, LifetimeContract) and not contract.terms_beyond(LIFETIME)


def may_surrender(problem: Problem) -> bool:
    """Whether the contract allows surrender and the holder might use it. A static one does not."""
    contract = problem.schedule.contract
    assert isinstance(contract, WithdrawalContract)
    return bool(contract.surrender) and problem.strategy != "static"


def with_penalties(problem: Problem, sharpness: float, penalty: Floats) -> dict[str, Any]:
    """The `sharpness` and the `cheapness` of `Scales`, given the penalty on each date.

    The errors at kinks cancel less for a holder who can leave at little cost, so a low penalty
    raises both.
    """
    if problem.strategy == "static":
        return {"sharpness": max(sharpness, 1.6), "cheapness": 0.0}
    penalties = penalty.tolist()
    free_share = sum(x < 0.01 for x in penalties) / len(penalties)
    cheapness = sum(1 - x / 0.1 for x in penalties if x < 0.1) / len(penalties)
    return {"sharpness": max(sharpness, 1.1 + 0.5 * free_share), "cheapness": cheapness}


class AcceleratedStep(Step):
    """A step for one of the built-in contracts. Values and payments both come from `search`."""

    def value(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        return self.problem.schedule.unit * self.search(later, account, position)[0]

    def payment(
        self,
        later: AfterDate,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None,
    ) -> Payment:
        schedule = self.problem.schedule
        assert isinstance(schedule.contract, WithdrawalContract)
        amount = schedule.unit * self.withdrawal(later, account, position)
        return schedule.contract.payment(schedule.date(later.date), account, amount)

    def withdrawal(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        """The withdrawal that `search` finds. A subclass may have a quicker way to find it."""
        return self.search(later, account, position)[1]

    def in_units(self, account: Account) -> tuple[Floats, Floats]:
        """The account's wealth and guarantee, in the schedule's unit."""
        unit = self.problem.schedule.unit
        if unit == 1:
            return account.wealth, account.guarantee
        return np.divide(account.wealth, unit), np.divide(account.guarantee, unit)

    @abstractmethod
    def search(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        """The value at any accounts and the withdrawal that earns it, in the schedule's unit.

        The value is to a living holder, just before she chooses. Of tied choices the contractual
        amount wins, then the smallest withdrawal, and surrender comes last.
        """
