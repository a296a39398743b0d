"""A strategy that a user has written as a function, held to what the contract allows."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gmwb.contracts.account import SURRENDER, Account, Payment
from gmwb.contracts.dates import Date
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.errors import InputError
from gmwb.induction.forward import Rule
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats


def users_rule(function: Callable[..., ArrayLike], problem: Problem) -> Rule:
    """It takes (time, wealth, guarantee), and by name any other balance or second factor."""
    contract, factor = problem.schedule.contract, problem.factor
    signature = inspect.signature(function)
    in_order = [name for name in ("wealth", "guarantee") if name in vars(problem.account)]
    balances = [name for name in vars(problem.account) if name not in in_order]
    offered = [*balances, *([factor.argument] if factor else [])]
    takes_any = any(x.kind is x.VAR_KEYWORD for x in signature.parameters.values())
    wanted = [x for x in offered if x in signature.parameters or (takes_any and x in balances)]
    try:
        signature.bind(0, *in_order, **dict.fromkeys(wanted))
    except TypeError:
        raise InputError(
            f"strategy takes {signature}: give it the parameters (time, {', '.join(in_order)}). "
            "Only a market with a second factor also passes its rate or its volatility, only a "
            "LifetimeContract a withdrawal_rate, and your own contract its other balances."
        ) from None

    def rule(index: int, account: Account, state: Floats | None, _: np.random.Generator) -> Payment:
        date = problem.schedule.date(index)
        known = dict(vars(account))
        if factor and state is not None:
            known[factor.argument] = factor.shown(date.time, state)
        by_name = {name: np.array(known[name]) for name in wanted}
        given = np.asarray(function(date.time, *(np.array(known[x]) for x in in_order), **by_name))
        if given.shape not in ((), account.wealth.shape):
            raise InputError(
                f"strategy returned the shape {given.shape} for {len(account.wealth)} paths: "
                "return a number, or one withdrawal for each path."
            )
        given = np.broadcast_to(given, account.wealth.shape)
        if isinstance(contract, WithdrawalContract) and given.dtype.kind != "U":
            return _by_amount(contract, date, account, given.astype(float))
        return _by_name(problem, date, account, given)

    return rule


def _by_amount(
    contract: WithdrawalContract, date: Date, account: Account, amount: Floats
) -> Payment:
    most = np.asarray(contract.most(date, account))
    slack = 1e-9 * np.maximum(account.guarantee, contract.premium)
    leaves = (amount == SURRENDER) & bool(contract.surrender)
    allowed = leaves | ((amount >= -slack) & (amount <= most + slack))
    if not allowed.all():
        p = allowed.argmin()
        raise InputError(
            f"strategy withdrew {amount[p]:g} at time {date.time:g}, where the contract allows "
            f"from 0 to {most[p]:g}: keep within that, as with np.minimum. SURRENDER needs a "
            "contract with surrender=True."
        )
    return contract.payment(date, account, np.where(leaves, SURRENDER, amount.clip(0, most)))


def _by_name(problem: Problem, date: Date, account: Account, names: Any) -> Payment:
    decision = problem.decision(date, account, last=False)
    problem.check(date, account, decision)
    matches = np.array([names.astype(str) == name for name in decision.options])
    if not (known := matches.any(axis=0)).all():
        raise InputError(
            f"strategy returned {names[known.argmin()].item()!r} at time {date.time:g}: return "
            f"the name of one of the contract's choices, {list(decision.options)}."
        )
    return decision.payment(problem.schedule.contract, account, matches.argmax(axis=0))
