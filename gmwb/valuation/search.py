"""The root of  value(fee) = 1,  in few prices."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gmwb.errors import ConvergenceError
from gmwb.valuation.existence import HIGHEST_FEE, FeeCase

MOST_PRICES = 60

NEAR = 0.03
"""Over fees much closer than this, a smooth value is nearly a parabola."""


class Root(NamedTuple):
    """A fee, and the derivative of the value by the fee near it."""

    fee: float
    """It can be a little below 0, when the guarantee is worth less than the method's error."""
    slope: float


class _Trial(NamedTuple):
    fee: float
    gap: float
    """log((value - floor) / (1 - floor)), which is 0 at the root."""


def first_guess(horizon: float) -> Root:
    """The account, on which the fee is charged, lasts about half of the contract's life."""
    return Root(fee=0.1 / max(horizon, 1), slope=-horizon / 2)


def search(
    case: FeeCase,
    value: Callable[[float], float],
    floor: float,
    guess: Root,
    *,
    known: bool,
    rough: bool = False,
) -> Root:
    """The secant method, kept within a bracket. From the third price on it allows for curvature.

    The value falls with the fee towards `floor`, roughly exponentially, so the steps are taken on
    log(value - floor). If the guess is `known` from a coarser grid, one price may be enough.
    A `rough` root is good to about 0.001 bp.
    """
    low = -math.inf
    high = math.inf
    fee = min(max(guess.fee, 0.0), HIGHEST_FEE)
    slope = guess.slope / (1 - floor)
    guess_width = 3e-4 if rough else 3e-5
    tolerance = 3e-8 if rough else 1e-10
    previous: _Trial | None = None
    earlier: _Trial | None = None
    for _ in range(MOST_PRICES):
        worth = value(fee)
        gap = math.log(max(worth - floor, 1e-300) / (1 - floor))
        if gap > 0:
            low = fee
        else:
            high = fee
        if low >= HIGHEST_FEE:
            raise case.too_dear(worth)
        # How far the slope can be trusted goes with the width of the secant that gave it.
        width = guess_width if known else 1.0
        if previous and (secant := (gap - previous.gap) / (fee - previous.fee)) < 0:
            slope = secant
            width = abs(fee - previous.fee)
            if earlier and 0 < (span := abs(fee - earlier.fee)) < NEAR:
                tangent = _tangent(earlier, previous, _Trial(fee, gap))
                if abs(tangent / secant - 1) < width / NEAR:  # else the value is not smooth here
                    slope = tangent
                    width *= span / NEAR
        step = -gap / slope
        settled = abs(step) * max(width, 1e-5) < tolerance or high - low < 1e-9
        if settled or (high <= 0 and (previous or known)):
            return Root(min(max(fee + step, low), high), slope * (1 - floor))
        earlier = previous
        previous = _Trial(fee, gap)
        fee = fee + step
        if not low < fee < high:
            fee = (low + high) / 2
        fee = min(max(fee, 0.0), HIGHEST_FEE)
        if fee == previous.fee:  # at 0, with only a guess for the slope
            fee = 1e-4
    raise ConvergenceError(
        f"The fee search did not settle in {MOST_PRICES} prices, between {low:g} and {high:g}: "
        "refine the method."
    )


def _tangent(first: _Trial, second: _Trial, last: _Trial) -> float:
    """The slope, at the last trial, of the parabola through all three."""

    def secant(a: _Trial, b: _Trial) -> float:
        return (b.gap - a.gap) / (b.fee - a.fee)

    return secant(second, last) + secant(first, last) - secant(first, second)
