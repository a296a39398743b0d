"""From a user's arguments to problems that the methods can solve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contract import CONTINUOUS, Contract, State
from gmwb.errors import InputError
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import STRATEGIES, Problem
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.schedule import checked_state, evenly_spaced, remaining
from gmwb.valuation.results import Method

HIGHEST_FEE = 1.0

Blend = list[tuple[float, Induction]]
"""The value is the weighted sum of these inductions' values."""

MULTIPLES, POWERS = (1, 2, 4, 8), (0, 1, 1.5, 2)
"""For continuous withdrawals: the numbers of dates, and the powers of the period in the error."""


def check(contract: Contract, market: Market, strategy: str) -> None:
    """Refuse arguments of the wrong kind."""
    checks.instance("contract", contract, Contract, "Contract(withdrawal_rate=0.1)")
    checks.instance("market", market, Market, "BlackScholes(rate=0.05, volatility=0.2)")
    checks.choice("strategy", strategy, STRATEGIES)


def checked_fee(fee: Any) -> float:
    """A fee as a decimal a year."""
    return checks.number("fee", fee, 0, HIGHEST_FEE, units=[checks.BASIS_POINTS, checks.PERCENT])


def checked_method(method: Any) -> Method:
    """The method, or the default one."""
    if method is None:
        return Convolution()
    if not isinstance(method, GridMethod | MonteCarlo):
        raise InputError(
            f"method={method!r} is not a method: give an object such as GHQC(), or leave it out."
        )
    return method


def grid_method(given: Any, purpose: str) -> GridMethod:
    """The method, which must hold the value on a grid."""
    method = checked_method(given)
    if isinstance(method, MonteCarlo):
        raise InputError(f"method={method!r} cannot give {purpose}: use Convolution().")
    return method


def dated_problem(
    contract: Contract, market: Market, strategy: str, state: State | None, user: str
) -> Problem:
    """The problem of a contract with discrete dates, which `user` needs."""
    if contract.withdrawals_per_year == CONTINUOUS:
        raise InputError(
            f"withdrawals_per_year={CONTINUOUS!r} has no dates for {user} to work on: give a "
            "frequency such as 52, or call price() or fair_fee() with method=Convolution()."
        )
    return Problem(remaining(contract, state), market, strategy)


def blend(
    contract: Contract,
    market: Market,
    strategy: str,
    method: GridMethod,
    state: State | None = None,
    fineness: float = 1.0,
) -> Blend:
    """One induction; or for continuous withdrawals several, extrapolated in the frequency.

    Their dates grow in number with `fineness`, which for the default method is its resolution.
    """
    if contract.withdrawals_per_year != CONTINUOUS:
        return [(1.0, Induction(Problem(remaining(contract, state), market, strategy), method))]
    state = checked_state(contract, state)
    fineness = method.resolution if isinstance(method, Convolution) else fineness
    fewest = _fewest_dates(contract, state, fineness)
    problems = [
        Problem(evenly_spaced(contract, state, fewest * multiple), market, strategy)
        for multiple in MULTIPLES
    ]
    periods = 1 / np.array(MULTIPLES)
    weights = np.linalg.inv(periods[:, None] ** np.array(POWERS))[0]
    # On one grid the members' errors are alike, so that the weights do not magnify them.
    grid = method._grid(problems[-2])
    return [
        (w, Induction(p, method, grid)) for w, p in zip(weights.tolist(), problems, strict=True)
    ]


def _fewest_dates(contract: Contract, state: State, fineness: float) -> int:
    """The dates of the coarsest member, chosen so that the penalty changes on one of them."""
    horizon = contract.maturity - state.time
    least = max(round(fineness * max(16, horizon)), 2)
    starts = contract.penalty if isinstance(contract.penalty, Mapping) else ()
    breaks = np.array([t - state.time for t in starts if state.time < t < contract.maturity])

    def miss(dates: int) -> float:
        places = breaks / horizon * dates
        return round(float(np.abs(places - places.round()).sum()) / dates, 9)

    return min(range(least, 3 * least), key=miss)
