"""Regression Monte Carlo, for any number of balances.

The value just after each date is fitted backwards, on states that are drawn there and not along one
policy's paths. Then the fitted choices are followed on fresh paths. No strategy beats the optimal
one, so the result is a lower bound. The gains of the fitted value's hedge, whose mean is 0
however poor the fit, take out most of the noise.

The states at which the value is fitted, and the draws that estimate it there.

The value just after each date, fitted backwards from the last.
"""

import copy
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Outcome, State
from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction.control_problem import Continuation, ControlProblem
from gmwb.induction.method import Method, Nearby
from gmwb.markets.base import Market, Move, warn_if_law_may_differ
from gmwb.numerics.compute import Floats
from gmwb.numerics.regression import Basis, Fit
from gmwb.numerics.sampling import Estimate, Tally, blocks
from gmwb.numerics.threads import in_order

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


AT_ONCE = 2000
"""States whose draws are valued together."""

STATES_PER_FUNCTION = 12
"""What a basis is sized for. With under a quarter of that, the fit is ill-conditioned."""


class Regressors(NamedTuple):
    """The value is about in proportion to the account's size, so we fit it over that size.

    It bends where the wealth meets another balance. So the first regressor is the wealth's share of
    the size. Then come the other amounts' sum and their shares of it, any balances that are no
    amounts, and any second factor.
    """

    amounts: Collection[str]
    unit: float

    def of(self, account: Account, factor: Floats | None) -> tuple[Floats, Floats]:
        """The sizes, and the regressors [regressor, state]."""
        balances = {name: x for name, x in vars(account).items() if name != "wealth"}
        amounts = [balances.pop(name) for name in self.amounts]
        promised = sum(map(np.abs, amounts)) + 1e-9 * self.unit if amounts else self.unit
        size = account.wealth + promised + 0.02 * self.unit
        others = [x / promised for x in amounts[1:]] + list(balances.values())
        others += [] if factor is None else [factor]
        found = np.empty((2 + len(others), len(size)))
        np.divide(account.wealth, size, out=found[0])
        found[1] = promised / (promised + 2 * self.unit)
        for row, other in zip(found[2:], others, strict=True):
            row[:] = other
        return size, found


class FittedValue(NamedTuple):
    """Just after one date."""

    regressors: Regressors
    fit: Fit

    def at(self, factor: Floats | None, account: Account) -> Floats:
        wealth = np.broadcast_to(account.wealth, np.broadcast(*vars(account).values()).shape)
        size, points = self.regressors.of(account.replace(wealth=wealth), factor)
        return size * self.fit(points)

    def has_seen(self, factor: Floats | None, account: Account) -> Any:
        """Whether the fit had states near each account."""
        return self.fit.has_seen(self.regressors.of(account, factor)[1])


def later_of(fits: list[FittedValue], date: int, factor: Floats | None) -> Continuation | None:
    """The value just after a date, where the factor is that."""
    return partial(fits[date].at, factor) if date < len(fits) else None


def fitted_values(
    problem: ControlProblem, regressors: Regressors, count: int, knots: int | None, seed: int
) -> list[FittedValue]:
    """For each date but the last, from `count` states."""
    generator = np.random.default_rng([seed, 1])
    every = explored(problem, count, generator)
    fits: list[FittedValue] = []
    while every:
        states = every.pop()
        date = len(every) + 1
        moves = stratified_moves(problem, date, states, generator)
        later = fits[-1] if fits else None
        parts = in_order(
            partial(_targets, problem, date, states, moves, later), -(-count // AT_ONCE)
        )
        size, points = regressors.of(*states)
        basis = _basis(points, knots)
        try:
            fit = Fit.of(basis, points, np.concatenate(list(parts)) / size)
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                f"The fit before the date {problem.times[date]:g} is singular: give LeastSquares "
                "more paths, or fewer knots."
            ) from None
        fits.append(FittedValue(regressors, fit))
    return fits[::-1]


def _targets(
    problem: ControlProblem,
    date: int,
    states: States,
    moves: Move,
    later: FittedValue | None,
    part: int,
) -> Floats:
    """The value at some of the states, from their draws of the period that ends on a date."""
    some = slice(part * AT_ONCE, (part + 1) * AT_ONCE)
    account = Account(**{k: np.tile(x[some], STRATA) for k, x in vars(states.account).items()})
    account = problem.grown(date, account, moves.growth[:, some].ravel())
    factor = None if moves.state is None else moves.state[:, some].ravel()
    values = problem.value_before(date, account, later and partial(later.at, factor))
    expected = (values.reshape(STRATA, -1) * moves.discount[:, some]).mean(axis=0)
    return np.asarray(expected + problem.paid_between[date] * states.account.wealth[some])


def _basis(points: Floats, knots: int | None) -> Basis:
    """With so many knots in the wealth's share, or else as many as the states can fix."""
    count = points.shape[1]

    def with_knots(first: int) -> Basis:
        others = max(first // (3 if len(points) == 2 else 5), 1)
        return Basis.on(points, [first - 1] + [others] * (len(points) - 1))

    for tried in [knots] if knots else (48, 40, 32, 24, 16, 10, 6, 3):
        basis = with_knots(tried)
        if basis.size * STATES_PER_FUNCTION <= count:
            return basis
    sizes = f"{count:,} states a date for {basis.size:,} basis functions"
    if count < basis.size:
        raise InputError(f"paths is too low, as it gives {sizes}: ask for more, or fewer knots.")
    if 4 * count < basis.size * STATES_PER_FUNCTION:
        warn(
            f"The fit is ill-conditioned, with {count:,} states a date for so many basis "
            "functions: give LeastSquares more paths, or fewer knots."
        )
    return basis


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
