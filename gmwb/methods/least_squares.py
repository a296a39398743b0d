"""Regression Monte Carlo, for any number of balances.

The value just after each date is fitted backwards, on states that are drawn there and not along one
policy's paths. Then the fitted choices are followed on fresh paths. No strategy beats the optimal
one, so the result is a lower bound. The gains of the fitted value's hedge, whose mean is 0
however poor the fit, take out most of the noise.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, State
from gmwb.contracts.base import BaseContract
from gmwb.errors import warn
from gmwb.induction.any_method import Method, Nearby
from gmwb.induction.control_problem import Continuation, ControlProblem
from gmwb.induction.regression.fitting import FittedValue, Regressors, fitted_values, later_of
from gmwb.markets.base import Market, Move, warn_if_law_may_differ
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import Estimate, Tally, blocks

PAIRS = 6250
"""In a block of paths."""

FULL_FIT = 12_000
"""So many states fix the finest basis in two balances."""

UNSEEN = 0.01
"""A larger share of choices in states that the fit has not seen gets a warning."""


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method):
    """Least-squares Monte Carlo. Its value is a lower bound, but for its standard error.

    A seed gives one result, on any number of threads.

    Attributes:
        paths: On which the fitted choices are followed. Each date's fit takes an eighth as many
            states, though up to 12,000 it takes as many.
        seed: Any whole number from 0.
        knots: Of the B-splines in the wealth. Unless given, as many as the states can fix.
    """

    paths: int = 100_000
    seed: int = 0
    knots: int | None = None

    is_lower_bound: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.store(
            self,
            paths=checks.integer("paths", self.paths, 2, 10**9),
            seed=checks.integer("seed", self.seed, 0, 2**128),
            knots=None if self.knots is None else checks.integer("knots", self.knots, 2, 100),
        )

    def value(
        self,
        contract: BaseContract,
        market: Market,
        *,
        fee: float,
        strategy: Any = "optimal",
        state: State | None = None,
    ) -> Estimate:
        return self.nearby_values(contract, [Nearby(market, fee, state)], strategy=strategy)[0]

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> list[Estimate]:
        """One fit serves them all: a small change in the best choices costs only its square."""
        problems = [
            ControlProblem(contract, market, fee=fee, strategy=strategy, state=state)
            for market, fee, state in cases
        ]
        first = problems[0]
        warn_if_law_may_differ(cases[0].market, self)
        states = 2 * (min(self.paths, max(self.paths // 8, FULL_FIT), 100_000) // 2)
        checks.memory(
            8 * states * len(first.times) * (len(vars(first.account)) + 1),
            f"paths={self.paths:,} on {len(first.times):,} dates",
            "ask for fewer",
        )
        unit = max(map(abs, vars(first.account).values())) or contract.premium
        regressors = Regressors(_amounts(contract, market=cases[0].market), unit)
        if states < FULL_FIT / 4 and first.weighs:
            warn(
                f"{self!r} has too few states for a close fit, so its value may lie far further "
                "below the true one than its standard error: give it more paths."
            )
        fits = fitted_values(first, regressors, states, self.knots, self.seed)
        runs = (blocks(partial(_follow, x, fits), self.paths, self.seed, PAIRS) for x in problems)
        found = [reduce(add, run).estimates(True) for run in runs]
        if (unseen := found[0][1][0]) > UNSEEN:
            warn(
                f"{self!r} made {unseen:.0%} of its choices in states that its fit had not seen, "
                "so its value may lie far below the true one: give it more paths."
            )
        return [value for value, _ in found]

    def refined(self, factor: float) -> "LeastSquares":
        """With the paths that divide its standard error by `factor`."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        return replace(self, paths=max(math.ceil(self.paths * factor**2), 1000))

    def rough(self) -> "LeastSquares":
        return replace(self, paths=min(self.paths, FULL_FIT), knots=None)


def _amounts(contract: BaseContract, market: Market) -> list[str]:
    """The balances that are in currency: all but those which no premium changes."""
    doubled = copy.copy(contract)
    checks.store(doubled, premium=2 * contract.premium)
    seen: list[dict[str, list[float]]] = []
    for one in contract, doubled:
        problem = ControlProblem(one, market, fee=0.0, strategy="bang-bang")
        account, growth = problem.account, np.linspace(0.9, 1.2, 8)
        seen.append({name: [] for name in one.opening()})
        for date in range(len(problem.times) - 1):
            account = problem.grown(date, account, growth)
            left = [left for _, left in problem.outcomes(date, account) if left] or [account]
            account = left[date % len(left)]
            for name, values in seen[-1].items():
                values.append(float(np.sum(getattr(account, name))))
    return [name for name in contract.opening() if seen[0][name] != seen[1][name]]


class _Hedge(NamedTuple):
    """The value's first two derivatives by the log of the wealth."""

    slope: Amounts
    bend: Amounts

    @classmethod
    def of(cls, value: Continuation, account: Account, bump: float) -> "_Hedge":
        down, here, up = (
            value(account.replace(wealth=account.wealth * math.exp(x))) for x in (-bump, 0, bump)
        )
        return cls((up - down) / (2 * bump), (up - 2 * here + down) / bump**2)

    def gain(self, problem: ControlProblem, date: int, move: Move) -> Floats:
        """From the fund; and from a variance swap, if no second factor moves its fair strike."""
        gain = self.slope * (move.growth * move.discount - 1)
        if problem.factor is None:
            law = problem.period(date).law
            surprise = (np.log(move.growth.clip(1e-300)) - law.mean) ** 2 - law.deviation**2
            gain += (self.bend - self.slope) / 2 * surprise
        return np.asarray(gain)


def _follow(
    problem: ControlProblem, fits: list[FittedValue], generator: np.random.Generator, pairs: int
) -> Tally:
    """The value, with the hedge's gains as its control; and the share of choices made blind."""
    count = 2 * pairs
    account = problem.account
    factor = None
    weight = np.ones(count)  # the discount factor, times the chance of being in force
    paid, gains, blind = np.zeros((3, count))
    hedge = _first_hedge(problem, fits)
    for date in range(len(problem.times)):
        move = problem.move(date, generator, pairs, factor)
        paid += weight * problem.paid_between[date] * account.wealth
        gains += weight * hedge.gain(problem, date, move)
        weight *= move.discount
        account = problem.grown(date, account, move.growth)
        factor = move.state
        paid += weight * problem.death[date] * problem.on_death(date, account)
        weight *= 1 - problem.death[date]

        later = later_of(fits, date, factor)
        payment = problem.choose(date, account, later, generator)
        paid += weight * payment.mean_cash
        weight *= payment.staying
        account = payment.account
        if later:
            hedge = _Hedge.of(
                later, account, bump=0.7 * problem.period(date + 1).law.deviation + 0.02
            )
            at_once = problem.paid_between[date + 1] * account.wealth
            hedge = _Hedge(hedge.slope - at_once, hedge.bend - at_once)
            if date % 4 == 0:
                blind += 4 / len(fits) * (weight > 1e-3) * ~fits[date].has_seen(factor, account)
    return Tally.of(np.array([paid, blind]), np.array([gains, 0 * gains]))


def _first_hedge(problem: ControlProblem, fits: list[FittedValue]) -> _Hedge:
    """No value is fitted for today, so this one is taken from that just before the first date."""
    factor = None if problem.factor is None else np.full(1, problem.factor)
    value = partial(problem.value_before, 0, later=later_of(fits, 0, factor))
    bump = 1.7 * problem.period(0).law.deviation + 1e-3
    return _Hedge.of(value, problem.grown(0, problem.account, np.ones(1)), bump)
