"""The value just after each date, fitted backwards from the last."""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction.control_problem import Continuation, ControlProblem
from gmwb.induction.regression.states import STRATA, States, explored, stratified_moves
from gmwb.markets.base import Move
from gmwb.numerics.compute import Floats
from gmwb.numerics.regression import Basis, Fit
from gmwb.numerics.threads import in_order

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
