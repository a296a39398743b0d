"""The states at which the value is fitted, and the draws that estimate it there."""

from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Outcome
from gmwb.induction.control_problem import ControlProblem
from gmwb.markets.base import Move
from gmwb.numerics.compute import Floats

FACTOR_NODES = 24
"""The states of a date have so many different values of a second factor."""

POOL = 1024
"""Draws of a period from each of those."""

STRATA = 8
"""Each state takes one draw from each of so many equally likely ranges of the return."""


class States(NamedTuple):
    """Just after a date."""

    account: Account
    factor: Floats | None

    def sorted(self) -> "States":
        """Alike states then lie together, and so do their coefficients and their choices."""
        balances = vars(self.account)
        order = np.lexsort(list(balances.values()))
        account = Account(**{name: x[order] for name, x in balances.items()})
        return States(account, None if self.factor is None else self.factor[order])


def explored(problem: ControlProblem, count: int, generator: np.random.Generator) -> list[States]:
    """For each date but the last, states wherever a holder's choices may lead.

    Paths are taken by holders of every temper. Half of a date's states are theirs, and half are
    where some other choice would have left them, since the best choice must weigh them all.
    """
    dates = len(problem.times)
    account, factor = problem.account, None
    loyalty = generator.uniform(-0.3, 1.3, count)  # to the first choice, against the second
    whim = generator.exponential(1.5 / dates, count)
    found = []
    for date in range(dates - 1):
        move = problem.move(date, generator, count // 2, factor)
        account, factor = problem.grown(date, account, move.growth), move.state
        outcomes = [outcome for outcome in problem.outcomes(date, account) if outcome[1]]
        outcomes = outcomes or [(0.0, account)]
        any_choice = generator.integers(len(outcomes), size=count)
        taken = np.minimum(generator.random(count) > loyalty, len(outcomes) - 1)
        taken = np.where(generator.random(count) < whim, any_choice, taken)
        shown = _chosen(outcomes, np.where(generator.random(count) < 0.5, taken, any_choice))
        wealth = shown.wealth * np.exp(0.15 * generator.standard_normal(count))
        found.append(States(shown.replace(wealth=wealth), _on_nodes(factor, generator)).sorted())
        account = _chosen(outcomes, taken)
    return found


def _chosen(outcomes: list[Outcome], taken: Floats) -> Account:
    accounts = [vars(left) for _, left in outcomes]
    balances = {name: np.empty(len(taken)) for name in accounts[0]}
    for index, own in enumerate(accounts):
        for name, balance in own.items():
            np.copyto(balances[name], balance, where=taken == index)
    return Account(**balances)


def _on_nodes(factor: Floats | None, generator: np.random.Generator) -> Floats | None:
    """Each moved to one of a few quantiles near it, which reach far into the tails."""
    if factor is None:
        return None
    levels = np.sin(np.linspace(0.02, np.pi / 2 - 0.02, FACTOR_NODES)) ** 2
    nodes = np.quantile(factor, levels)
    place = np.interp(factor, nodes, np.arange(FACTOR_NODES)) + generator.normal(0, 1, len(factor))
    return np.asarray(nodes[place.round().clip(0, FACTOR_NODES - 1).astype(int)])


def stratified_moves(
    problem: ControlProblem, date: int, states: States, generator: np.random.Generator
) -> Move:
    """Arrays [stratum, state] for the period that ends on a date.

    Each state's few draws are moved to have the law's own means, and its variance of the growth.
    What noise is left is of the third order in a period's move.
    """
    count = len(states.account.wealth)
    nodes, node = np.unique(
        np.zeros(count) if states.factor is None else states.factor, return_inverse=True
    )
    size = POOL * (16 if len(nodes) == 1 else 1)
    starts = None if states.factor is None else np.tile(np.repeat(nodes, size // 2), 2)
    pool = problem.move(date, generator, len(nodes) * size // 2, starts)

    def by_node(draws: Floats) -> Floats:
        return np.hstack(list(draws.reshape(2, len(nodes), -1)))

    order = by_node(pool.growth).argsort(axis=1)
    ranks = generator.integers(size // STRATA, size=(STRATA, count))
    picks = order[node, ranks + np.arange(STRATA)[:, None] * (size // STRATA)]

    def matched(draws: Floats, spread: bool = False) -> Floats:
        whole = by_node(draws)
        own = whole[node, picks]
        own -= own.mean(axis=0)
        if spread:
            own *= whole.std(axis=1)[node] / np.maximum(own.std(axis=0), 1e-300)
        return np.asarray(own + whole.mean(axis=1)[node])

    growth, discount = matched(pool.growth, spread=True).clip(1e-3), matched(pool.discount)
    growth /= (growth * discount).mean(axis=0)  # the fund is worth itself
    return Move(growth, discount, None if pool.state is None else matched(pool.state))
