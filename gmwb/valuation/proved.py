"""`price_bounds` and `fair_fee_bounds`: intervals that are proved to hold the true result.

`gmwb.bounds` computes an upper or a lower bound on the value, on a grid of a given size. The gap
between the two falls as the square of the grid's step. This module chooses that size, and refines
the grid until the interval is as narrow as was asked. `docs/bounds.md` has the proof.

A grid's size is given as `steps`, the number of wealth steps over the range where the value bends.
The grid has as many nodes again above that range.
"""

import math
from dataclasses import dataclass

from gmwb import checks
from gmwb.bounds.enclosure import bound, check_covered
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.term import Contract
from gmwb.display import Printable
from gmwb.errors import ConvergenceError, collected_warnings
from gmwb.holders.strategies import Strategy
from gmwb.induction.problem import Problem, check_case, dated_problem
from gmwb.markets.base import Market
from gmwb.numerics.threads import in_order, serial_blas
from gmwb.valuation import inputs
from gmwb.valuation.fees import fair_fee
from gmwb.valuation.pricing import price

FIRST_STEPS = 100
"""The size of the first grid, whose bounds show how fine a grid is needed."""

MOST_STEPS = 8000
"""A width that would take a larger grid is out of reach."""

MOST_STATES = 2e7
"""The most wealth nodes times guarantee levels, which limits the memory."""


@dataclass(frozen=True, kw_only=True)
class PriceBounds(Printable):
    """The result of `price_bounds`: two numbers between which the true value lies.

    Attributes:
        lower: The lower bound, in the premium's currency.
        upper: The upper bound, in the premium's currency.
    """

    lower: float
    upper: float

    def _rows(self) -> dict[str, str]:
        return _outwards(self.lower, self.upper, "")


@dataclass(frozen=True, kw_only=True)
class FeeBounds(Printable):
    """The result of `fair_fee_bounds`: two fees between which the true fair fee lies.

    Attributes:
        lower_bp: The lower bound, in basis points a year.
        upper_bp: The upper bound, in basis points a year.
    """

    lower_bp: float
    upper_bp: float

    def _rows(self) -> dict[str, str]:
        return _outwards(self.lower_bp, self.upper_bp, " bp")


def _outwards(lower: float, upper: float, unit: str) -> dict[str, str]:
    """Format two bounds for printing, each rounded outwards so that it still holds."""
    digits = max(2 - math.floor(math.log10(upper - lower)), 0)
    scale = 10**digits
    low = math.floor(lower * scale) / scale
    high = math.ceil(upper * scale) / scale
    return {"lower": f"{low:,.{digits}f}{unit}", "upper": f"{high:,.{digits}f}{unit}"}


def price_bounds(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    state: State | None = None,
    width: float = 1e-4,
) -> PriceBounds:
    """Two numbers between which a policy's true value is proved to lie.

    The proof covers `Contract` and `LifetimeContract` with dates, under `BlackScholes` and
    `Merton`. `docs/bounds.md` gives it, and lists the few terms that it leaves out.

    Args:
        contract: The policy's terms.
        market: The model of the fund and of interest.
        fee: The guarantee's fee, as a decimal a year: 0.0136 for 136 bp.
        strategy: "optimal", "static" or "bang-bang", as for `price`. A `Behaviour` is not covered.
        state: The time and the balances of one policy in force. Without it the policy is new.
        width: The most by which the bounds may differ, as a share of the premium.

    Returns:
        A `PriceBounds`, whose `lower` and `upper` are in the premium's currency.

    Raises:
        InputError: An argument is invalid, or the proof does not cover the case. The message says
            why.
        ConvergenceError: The width is out of reach.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> bounds = gmwb.price_bounds(contract, market, fee=0.01, width=1e-4)
    >>> print(f"{bounds.lower:.3f}")
    1.013
    >>> bounds.upper - bounds.lower <= 1e-4
    True
    """
    fee = inputs.checked_fee(fee)
    width = checks.number("width", width, 0, above=True)
    problem = _covered(contract, market, strategy, state)
    steps = float(FIRST_STEPS)
    while True:
        lower, upper = (problem.schedule.unit * x for x in _both(problem, fee, fee, steps))
        if upper - lower <= width * contract.premium:
            return PriceBounds(lower=lower, upper=upper)
        reached = f"width={width:g} is out of reach: the value is from {lower:.10g} to {upper:.10g}"
        steps = _finer(problem, steps, (upper - lower) / (width * contract.premium), reached)


def fair_fee_bounds(
    contract: BaseContract, market: Market, *, strategy: Strategy = "optimal", width_bp: float = 0.1
) -> FeeBounds:
    """Two fees between which the true fair fee is proved to lie.

    The value falls as the fee rises. So the fair fee lies between two fees if a lower bound on the
    value is above the premium at the first, and an upper bound is below the premium at the second.
    The estimate from `fair_fee` only suggests where to look. The cases that are covered are those
    of `price_bounds`.

    Args:
        contract: The policy's terms.
        market: The model of the fund and of interest.
        strategy: "optimal", "static" or "bang-bang", as for `price`. A `Behaviour` is not covered.
        width_bp: The most by which the two fees may differ, in basis points.

    Returns:
        A `FeeBounds`, whose `lower_bp` and `upper_bp` are in basis points a year.

    Raises:
        InputError: An argument is invalid, or the proof does not cover the case. The message says
            why.
        NoFairFeeError: No fee makes the policy worth its premium.
        ConvergenceError: The width is out of reach.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> bounds = gmwb.fair_fee_bounds(contract, market, width_bp=0.1)
    >>> 129.0 < bounds.lower_bp < bounds.upper_bp < 129.3
    True
    """
    width = 0.999e-4 * checks.number("width_bp", width_bp, 0, above=True)
    problem = _covered(contract, market, strategy, None)
    steps = float(FIRST_STEPS)
    with collected_warnings():
        low = high = guess = fair_fee(contract, market, strategy=strategy).fee
        nearby_fee = guess - 1e-4 if guess > 0.5 else guess + 1e-4
        nearby = price(contract, market, fee=nearby_fee, strategy=strategy)
    slope = max(abs(1 - nearby.value / contract.premium) / 1e-4, 1e-6)
    for _ in range(12):
        lower, upper = _both(problem, low, high, steps)
        if (lower > 1 or low == 0) and upper < 1:
            return FeeBounds(lower_bp=1e4 * low, upper_bp=1e4 * high)
        # Where these bounds would just reach the premium, and where those of a finer grid will.
        least = low + (lower - 1) / slope
        most = high + (upper - 1) / slope
        if not least < guess < most:
            guess = least + (most - least) / 3
        apart = f"{1e4 * (most - least):.2g} bp apart"
        reached = f"width_bp={width_bp:g} is out of reach: the bounds were {apart}"
        finer = steps
        if most - least > 0.9 * width:
            finer = _finer(problem, steps, (most - least) / width, reached)
        middle = guess + ((least + most) / 2 - guess) * (steps / finer) ** 2
        low = max(middle - width / 2, 0.0)
        steps = finer
        high = low + width
    raise ConvergenceError(f"{reached}. Ask for less.")


def _covered(
    contract: BaseContract, market: Market, strategy: Strategy, state: State | None
) -> Problem:
    """Build the problem, or raise if the proof does not cover it, or it has too many dates."""
    check_case(contract, market, strategy)
    problem = dated_problem(contract, market, strategy, state, "the proof")
    check_covered(problem)
    _check_size(problem, FIRST_STEPS, "It has too many dates for bounds")
    return problem


def _both(problem: Problem, low: float, high: float, steps: float) -> tuple[float, float]:
    """A lower bound on the value at the fee `low`, and an upper bound at the fee `high`.

    Both are in the schedule's unit.
    """

    def one(side: int) -> float:
        upper = side == 1
        return bound(problem, high if upper else low, steps, upper)

    with serial_blas:
        lower, upper = in_order(one, 2)
    if not math.isfinite(upper - lower):
        raise ConvergenceError("The bounds are not finite, so there are none: use price().")
    return lower, upper


def _finer(problem: Problem, steps: float, excess: float, reached: str) -> float:
    """The size of the next grid, when the bounds from `steps` are `excess` times too far apart.

    The gap falls as the square of the step, and the new grid aims at 85% of the width that was
    asked for. If that grid is too large, `ConvergenceError` is raised with the message `reached`.
    """
    wanted = steps * max(math.sqrt(excess / 0.85), 1.1)
    _check_size(problem, wanted if steps > FIRST_STEPS else wanted / 2, reached)
    return min(wanted, 16 * steps)


def _check_size(problem: Problem, steps: float, reached: str) -> None:
    """Raise `ConvergenceError`, with the message `reached`, if a grid of `steps` is too large."""
    has_levels = problem.strategy != "static" and isinstance(problem.schedule.contract, Contract)
    levels = 3 * len(problem.schedule) if has_levels else 1
    if steps > MOST_STEPS or 2 * steps * levels > MOST_STATES:
        mend = "Ask for less" if steps > FIRST_STEPS else "Give fewer withdrawals_per_year"
        raise ConvergenceError(f"{reached}. {mend}.")
