"""Proved bounds on a price and on a fair fee."""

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
MOST_STEPS = 8000
"""Where the value bends. There are as many nodes again above."""

MOST_STATES = 2e7
"""Of nodes times levels, which bounds memory."""


@dataclass(frozen=True, kw_only=True)
class PriceBounds(Printable):
    """The true value lies between these, in the premium's currency."""

    lower: float
    upper: float

    def _rows(self) -> dict[str, str]:
        return _outwards(self.lower, self.upper, "")


@dataclass(frozen=True, kw_only=True)
class FeeBounds(Printable):
    """The true fair fee lies between these, in basis points a year."""

    lower_bp: float
    upper_bp: float

    def _rows(self) -> dict[str, str]:
        return _outwards(self.lower_bp, self.upper_bp, " bp")


def _outwards(lower: float, upper: float, unit: str) -> dict[str, str]:
    """Rounded so that they still hold."""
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
    """Two numbers between which the value must lie, at most `width` times the premium apart.

    The other arguments are those of `price`.

    Raises:
        InputError: The proof does not cover the case. The message says why.
        ConvergenceError: The width is out of reach.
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
    """Two fees between which the fair one must lie, at most `width_bp` apart.

    The value falls with the fee. So it is proof that a lower bound on the value is above the
    premium at the one, and an upper bound is below it at the other. Estimates only say where to
    look.

    Raises:
        InputError: The proof does not cover the case. The message says why.
        ConvergenceError: The width is out of reach.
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
    check_case(contract, market, strategy)
    problem = dated_problem(contract, market, strategy, state, "the proof")
    check_covered(problem)
    _check_size(problem, FIRST_STEPS, "It has too many dates for bounds")
    return problem


def _both(problem: Problem, low: float, high: float, steps: float) -> tuple[float, float]:
    """A lower bound at the fee `low`, and an upper one at `high`."""

    def one(side: int) -> float:
        upper = side == 1
        return bound(problem, high if upper else low, steps, upper)

    with serial_blas:
        lower, upper = in_order(one, 2)
    if not math.isfinite(upper - lower):
        raise ConvergenceError("The bounds are not finite, so there are none: use price().")
    return lower, upper


def _finer(problem: Problem, steps: float, excess: float, reached: str) -> float:
    """The steps that narrow bounds `excess` times too wide. Width falls as the step squared."""
    wanted = steps * max(math.sqrt(excess / 0.85), 1.1)
    _check_size(problem, wanted if steps > FIRST_STEPS else wanted / 2, reached)
    return min(wanted, 16 * steps)


def _check_size(problem: Problem, steps: float, reached: str) -> None:
    has_levels = problem.strategy != "static" and isinstance(problem.schedule.contract, Contract)
    levels = 3 * len(problem.schedule) if has_levels else 1
    if steps > MOST_STEPS or 2 * steps * levels > MOST_STATES:
        raise ConvergenceError(f"{reached}. Ask for less.")
