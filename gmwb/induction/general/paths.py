"""What really happens to an account: a few hundred paths under the untouched rule.

The survey guesses how a rule behaves from its results at fixed probes. These paths guess nothing.
The rule gets true amounts and a plain date, on every date in turn, and the holder picks among her
outcomes at random. The survey takes from them how far the balances reach, and `checked_survey`
holds each of its guesses to them.
"""

import math
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account
from gmwb.induction.general.coordinates import wealth_first
from gmwb.induction.general.trial import is_tested, outputs_of
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats

STATES = 12_000
"""About so many are visited in all, though there are always from 64 to 256 paths."""

FARTHEST = 3.5
"""A quarter of the paths drift away from the rest, by up to so many standard deviations."""


class Paths(NamedTuple):
    """The dates that were walked come first in each array. The walk stops if the contract must."""

    names: tuple[str, ...]
    """Of the balances, with the wealth first."""
    balances: Floats
    """[balance, date, path], in currency, just before the holder chooses."""
    outputs: list[Floats]
    """For each date, every number that the rule gave, as `outputs_of` arranges them."""
    likely: int
    """So many of the paths, the first ones, follow the market's own law."""

    def account(self, balances: Floats) -> Account:
        """From an array [balance, ...]. The rule cannot change it."""
        if balances.flags.writeable:
            balances = balances.view()
            balances.flags.writeable = False
        return Account(**{name: balances[at] for at, name in enumerate(self.names)})


def walk(problem: Problem) -> Paths:
    """Follow the rule from the present balances. A rule that our own tests cover is not walked."""
    names = wealth_first(vars(problem.account))
    left = np.array([[getattr(problem.account, name)] for name in names], float)
    if is_tested(problem):
        return Paths(names, left[..., None], [], likely=1)
    dates = len(problem.schedule)
    count = min(max(STATES // dates, 64), 256)
    paths = Paths(names, np.empty((len(names), dates, count)), [], likely=count - count // 4)
    generator = np.random.default_rng(0)
    growths, picks = _growths(problem, paths, generator), _picks(dates, count, generator)
    each_path, read_only = np.arange(count), np.broadcast_to(paths.balances, paths.balances.shape)
    for index in range(dates):
        balances = paths.balances[:, index]
        balances[:] = left
        balances[0] *= growths[index]
        date, account = problem.schedule.date(index), paths.account(read_only[:, index])
        decision = problem.decision(date, account, last=index == dates - 1)
        try:
            outputs = outputs_of(account, decision, problem.on_death(date, account))
        except (TypeError, ValueError):
            problem.check(date, account, decision)  # which names the fault
            raise
        paths.outputs.append(outputs)
        after = outputs[1 + len(decision.outcomes) : len(outputs) - len(decision.chances)]
        after = after.reshape(-1, len(names), count)  # [outcome that goes on, balance, path]
        if not len(after):
            break
        if len(after) == 1:
            left = after[0]
        else:
            left = after[(picks[index] * len(after)).astype(int), :, each_path].T
        if not (left[0].min() >= 0 and math.isfinite(left.sum())):
            problem.check(date, account, decision)
    return paths._replace(balances=paths.balances[:, : len(paths.outputs)])


def _growths(problem: Problem, paths: Paths, generator: np.random.Generator) -> Floats:
    """[date, path]. They are lognormal, with the market's mean and variance over the horizon."""
    _, dates, count = paths.balances.shape
    law = problem.market.law(problem.schedule.start, problem.horizon)
    shares = problem.schedule.lengths[:, None] / problem.horizon
    drifts = np.zeros(count)
    drifts[paths.likely :] = np.linspace(-FARTHEST, FARTHEST, count - paths.likely)
    shocks = shares * drifts + np.sqrt(shares) * generator.standard_normal((dates, count))
    return np.asarray(np.exp(shares * law.mean + law.deviation * shocks))


def _picks(dates: int, count: int, generator: np.random.Generator) -> Floats:
    """[date, path]: where in the list of outcomes the holder picks, from 0 up to 1.

    Each holder has a favourite, and some always take it. Picks that were all independent would
    never reach the account of one who waits for twenty years.
    """
    favourite, loyalty = generator.random((2, count))
    chance, other = generator.random((2, dates, count))
    return np.asarray(np.where(chance < 2 * loyalty - 0.5, favourite, other))
