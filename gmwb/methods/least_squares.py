"""Least-squares Monte Carlo, which values a policy with any number of balances.

The recursion is that of `induction.backward`, with V the value just before a date and P the value
just after it. A grid grows too large as balances are added, so here P is a regression instead:

    1. `explored` draws states on each date, wherever any choice may lead. They do not follow one
       holder's paths, because the best choice is not yet known.
    2. `fitted_values` goes back from the last date. At each state it estimates equation (1),

           P_n(state) = E[discount × V_{n+1}(state after the period)],

       from a few `stratified_moves`. V_{n+1} comes from the last fit by equation (2). It then
       fits B-splines to those estimates.
    3. `_follow` runs forward on fresh paths, where the holder chooses by the fitted P.

The result is the mean of what step 3 pays. No strategy beats the optimal one, so it is a lower
bound on the true value, apart from noise. Most of that noise is removed by a control variate: the
gains of hedging the fitted value, whose mean is 0 however poor the fit.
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
from gmwb.numerics.regression import Fit, SplineBasis
from gmwb.numerics.sampling import Estimate, Tally, blocks
from gmwb.numerics.threads import in_order

FACTOR_NODES = 24
"""The number of different values that a second factor takes among one date's states."""

POOL = 1024
"""How many draws of a period are made from each such value. The states pick theirs from these."""

AMOUNTS = 23
"""How many amounts of an `AnyAmount` the states are drawn from."""

STRATA = 8
"""Each state takes one draw from each of so many equally likely ranges of the return."""


class States(NamedTuple):
    """The states at which P is fitted on one date: the balances, and any second factor."""

    account: Account
    factor: Floats | None

    def sorted(self) -> "States":
        """The same states, ordered so that similar ones share coefficients and choices nearby."""
        balances = vars(self.account)
        order = np.lexsort(list(balances.values()))
        account = Account(**{name: x[order] for name, x in balances.items()})
        return States(account, None if self.factor is None else self.factor[order])


def explored(problem: ControlProblem, count: int, generator: np.random.Generator) -> list[States]:
    """Draw `count` states just after each date but the last, wherever a holder's choices may lead.

    Each path has a holder with habits of her own: she mixes the first two choices in her own
    proportion, and now and then takes any choice at random. Half of a date's states are where these
    holders land. The other half are where a random choice would have left them, since finding the
    best choice needs the value of them all.
    """
    dates = len(problem.times)
    account, factor = problem.account, None
    loyalty = generator.uniform(-0.3, 1.3, count)  # the chance of choice 0, and not choice 1
    whim = generator.exponential(1.5 / dates, count)  # the chance of a random choice on a date
    found = []
    for date in range(dates - 1):
        move = problem.move(date, generator, count // 2, factor)
        account, factor = problem.grown(date, account, move.growth), move.state
        outcomes = [outcome for outcome in problem.outcomes(date, account, AMOUNTS) if outcome[1]]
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
    """The account that each path is left with, given the index of the outcome that it has taken."""
    accounts = [vars(left) for _, left in outcomes]
    balances = {name: np.empty(len(taken)) for name in accounts[0]}
    for index, own in enumerate(accounts):
        for name, balance in own.items():
            np.copyto(balances[name], balance, where=taken == index)
    return Account(**balances)


def _on_nodes(factor: Floats | None, generator: np.random.Generator) -> Floats | None:
    """Move each path's second factor to one of `FACTOR_NODES` quantiles, at random but nearby.

    States with the same factor can then share a pool of draws. The quantiles reach far into the
    tails. Regimes are few, and stay as they are.
    """
    if factor is None or _are_regimes(factor):
        return factor
    levels = np.sin(np.linspace(0.02, np.pi / 2 - 0.02, FACTOR_NODES)) ** 2
    nodes = np.quantile(factor, levels)
    place = np.interp(factor, nodes, np.arange(FACTOR_NODES)) + generator.normal(0, 1, len(factor))
    return np.asarray(nodes[place.round().clip(0, FACTOR_NODES - 1).astype(int)])


def _are_regimes(factor: Floats) -> bool:
    """Whether a second factor takes only whole numbers, so that nothing lies between its states."""
    return bool((factor == factor.round()).all())


def stratified_moves(
    problem: ControlProblem, date: int, states: States, generator: np.random.Generator
) -> Move:
    """Draw the period that ends on a date `STRATA` times for each state, as [stratum, state].

    Each state's few draws are adjusted to have the law's own means, and its variance of the growth.
    The noise that is left is of the third order in a period's move.
    """
    count = len(states.account.wealth)
    nodes, node = np.unique(
        np.zeros(count) if states.factor is None else states.factor, return_inverse=True
    )
    size = POOL * (16 if len(nodes) == 1 else 1)
    starts = None if states.factor is None else np.tile(np.repeat(nodes, size // 2), 2)
    pool = problem.move(date, generator, len(nodes) * size // 2, starts)

    def by_node(draws: Floats) -> Floats:
        """The pool's draws as [factor's node, draw]."""
        return np.hstack(list(draws.reshape(2, len(nodes), -1)))

    order = by_node(pool.growth).argsort(axis=1)
    ranks = generator.integers(size // STRATA, size=(STRATA, count))
    picks = order[node, ranks + np.arange(STRATA)[:, None] * (size // STRATA)]

    def matched(draws: Floats, spread: bool = False) -> Floats:
        """Each state's picks, moved to the pool's mean and, with `spread`, to its deviation."""
        whole = by_node(draws)
        own = whole[node, picks]
        own -= own.mean(axis=0)
        if spread:
            own *= whole.std(axis=1)[node] / np.maximum(own.std(axis=0), 1e-300)
        return np.asarray(own + whole.mean(axis=1)[node])

    growth, discount = matched(pool.growth, spread=True).clip(1e-3), matched(pool.discount)
    growth /= (growth * discount).mean(axis=0)  # so that the discounted fund is a martingale
    state = pool.state
    if state is not None:
        state = by_node(state)[node, picks] if _are_regimes(state) else matched(state)
    return Move(growth, discount, state)


AT_ONCE = 2000
"""The number of states whose draws are valued together, as one task for a thread."""

STATES_PER_FUNCTION = 12
"""A basis is sized to have this many states for each of its functions. With under a quarter of
this, the fit is ill-conditioned."""


class Regressors(NamedTuple):
    """The variables on which the value is regressed.

    The value is roughly proportional to the account's size, which is the wealth plus the other
    amounts. So the fit is of the value divided by that size. It bends where the wealth meets
    another balance, so the first regressor is the wealth's share of the size. Then come the sum of
    the other amounts, their shares of that sum, any balances that are not amounts, and any second
    factor.

    Attributes:
        amounts: The names of the balances, other than the wealth, that are in currency.
        unit: A typical amount, in currency.
    """

    amounts: Collection[str]
    unit: float

    def of(self, account: Account, factor: Floats | None) -> tuple[Floats, Floats]:
        """Each state's size in currency, and its regressors as an array [regressor, state]."""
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
    """The regression's estimate of P, the value just after one date."""

    regressors: Regressors
    fit: Fit

    def at(self, factor: Floats | None, account: Account) -> Floats:
        """P in currency, at some states of the second factor and of the account."""
        wealth = np.broadcast_to(account.wealth, np.broadcast(*vars(account).values()).shape)
        size, points = self.regressors.of(account.replace(wealth=wealth), factor)
        return size * self.fit(points)

    def has_seen(self, factor: Floats | None, account: Account) -> Any:
        """Whether the fit had states near each account."""
        return self.fit.has_seen(self.regressors.of(account, factor)[1])


def later_of(fits: list[FittedValue], date: int, factor: Floats | None) -> Continuation | None:
    """P on a date as a function of the account alone, or None on the last date."""
    return partial(fits[date].at, factor) if date < len(fits) else None


def fitted_values(
    problem: ControlProblem, regressors: Regressors, count: int, knots: int | None, seed: int
) -> list[FittedValue]:
    """Fit P on each date but the last, going backwards, from `count` states on each."""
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
    """The regression's targets: estimates of P just after the date before `date`.

    They are for the batch number `part` of the states, from their `moves` up to `date`. `later` is
    the fit of P on `date` itself, or None if that is the last.
    """
    some = slice(part * AT_ONCE, (part + 1) * AT_ONCE)
    account = Account(**{k: np.tile(x[some], STRATA) for k, x in vars(states.account).items()})
    account = problem.grown(date, account, moves.growth[:, some].ravel())
    factor = None if moves.state is None else moves.state[:, some].ravel()
    values = problem.value_before(date, account, later and partial(later.at, factor))
    expected = (values.reshape(STRATA, -1) * moves.discount[:, some]).mean(axis=0)
    return np.asarray(expected + problem.paid_between[date] * states.account.wealth[some])


def _basis(points: Floats, knots: int | None) -> SplineBasis:
    """The B-splines for a fit: with `knots` in the first regressor, or as many as the states allow.

    It refuses a basis with more functions than there are states, and warns of one with nearly so
    many.
    """
    count = points.shape[1]

    def with_knots(first: int) -> SplineBasis:
        others = max(first // (3 if len(points) == 2 else 5), 1)
        return SplineBasis.on(points, [first - 1] + [others] * (len(points) - 1))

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
"""The number of antithetic pairs in a block of paths."""

FULL_FIT = 12_000
"""This many states are enough for the finest basis, if there are two balances."""

UNSEEN = 0.01
"""The method warns if a larger share of the choices is made in states that the fit has not seen."""


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method):
    """Least-squares Monte Carlo, for contracts with more balances than a grid can hold.

    It fits the value just after each date by regression, and then follows the choices that the fit
    suggests on fresh paths. Those choices are not quite the best, so the value is a lower bound,
    apart from its noise. The standard error shows the noise alone: double `paths` until the value
    stops rising. A seed gives the same result on any number of threads.

    Attributes:
        paths: The number of paths on which the fitted choices are followed. It also sets the number
            of states in each date's fit. That equals `paths` up to 12,000, and beyond is the larger
            of 12,000 and an eighth of `paths`, but at most 100,000.
        seed: The seed of the random numbers: any whole number from 0.
        knots: The number of the B-splines' knots in the wealth, from 2 to 100. If None, it takes as
            many as the states can determine, up to 48.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> result = gmwb.price(contract, market, fee=0.01, method=gmwb.LeastSquares(paths=20_000))
    >>> print(f"{result.value:.2f}")
    1.01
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
        """The value in currency and its standard error. The arguments are those of `Method.value`.

        Raises:
            InputError: If `paths` gives fewer states than the basis has functions.
            ConvergenceError: If the regression on some date is singular.
        """
        return self.nearby_values(contract, [Nearby(market, fee, state)], strategy=strategy)[0]

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> list[Estimate]:
        """The `value` of each case, with the choices that were fitted for the first.

        One fit can serve them all, because a small error in the best choices costs only its square.
        """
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
        """A copy with `factor`² times the paths, which divides the standard error by `factor`."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        return replace(self, paths=max(math.ceil(self.paths * factor**2), 1000))

    def rough(self) -> "LeastSquares":
        """A copy with at most 12,000 paths, to start the search for a fee."""
        return replace(self, paths=min(self.paths, FULL_FIT), knots=None)


def _amounts(contract: BaseContract, market: Market) -> list[str]:
    """The names of the balances, other than the wealth, that are in currency.

    A contract does not declare them. So we follow its rule twice, the second time with double the
    premium, and see which balances differ. A rate, a count or a flag does not.
    """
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
    """The value's first two derivatives by the log wealth, which size the control variate."""

    slope: Amounts
    bend: Amounts

    @classmethod
    def of(cls, value: Continuation, account: Account, bump: float) -> "_Hedge":
        """Take the derivatives by central differences, with a step of `bump` in the log wealth."""
        down, here, up = (
            value(account.replace(wealth=account.wealth * math.exp(x))) for x in (-bump, 0, bump)
        )
        return cls((up - down) / (2 * bump), (up - 2 * here + down) / bump**2)

    def gain(self, problem: ControlProblem, date: int, move: Move) -> Floats:
        """The hedge's gain over the period that ends on a date. Its mean is 0.

        The hedge holds the fund. It holds a variance swap too, unless a second factor makes the
        swap's fair strike differ from path to path.
        """
        gain = self.slope * (move.growth * move.discount - 1)
        if problem.factor is None:
            law = problem.period(date).law
            surprise = (np.log(move.growth.clip(1e-300)) - law.mean) ** 2 - law.deviation**2
            gain += (self.bend - self.slope) / 2 * surprise
        return np.asarray(gain)


def _follow(
    problem: ControlProblem, fits: list[FittedValue], generator: np.random.Generator, pairs: int
) -> Tally:
    """Follow the fitted choices along one block of fresh paths.

    Returns:
        A tally of two quantities: the value, with the hedge's gains as its control, and the share
        of the choices that were made in states that the fit had not seen.
    """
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
    """The hedge for the first period. No value is fitted for today, so V on the date 0 serves."""
    factor = None if problem.factor is None else np.full(1, problem.factor)
    value = partial(problem.value_before, 0, later=later_of(fits, 0, factor))
    bump = 1.7 * problem.period(0).law.deviation + 1e-3
    return _Hedge.of(value, problem.grown(0, problem.account, np.ones(1)), bump)
