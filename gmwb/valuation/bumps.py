"""Derivatives by central differences."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats

BUMPS = {"volatility": 1e-3, "rate": 5e-4, "fee": 5e-4}
"""To either side. These suit a method whose own error is rough in its parameters."""

NARROW = 0.02
"""The default method's error is smooth, so its bumps of the rate and the fee are times this.

The true value has a kink in either wherever the holder's plan changes. A bump that straddles one
gives a mean of two slopes, which can be far from the slope at the point itself.
"""

EMPTY = 1e-6
"""Below this wealth the value is linear, and differences in log wealth are all rounding."""


class Bump(NamedTuple):
    """A market and a fee, of which one parameter has been moved."""

    name: str
    market: Market
    fee: float
    amount: float = 0.0


def around(market: Market, fee: float, moved: Sequence[str], times: float) -> list[Bump]:
    """Nothing moved, and then each parameter `both_ways`. `times` leaves the volatility's bump."""
    found = [Bump("", market, fee)]
    for name in moved:
        found += both_ways(name, market, fee, 1.0 if name == "volatility" else times)
    return found


def slopes(cases: list[Bump], values: Sequence[Any] | Floats) -> list[Any]:
    """The derivative by each parameter, from the value in each of the cases `around` a point."""
    return [
        (values[up] - values[up + 1]) / (cases[up].amount - cases[up + 1].amount)
        for up in range(1, len(cases), 2)
    ]


def one_sided(cases: list[Bump], values: Sequence[Any] | Floats, at: int) -> tuple[Any, Any]:
    """The slopes below and above the point, by the parameter that was moved in the place `at`."""
    up, down = 1 + 2 * at, 2 + 2 * at
    above = (values[up] - values[0]) / cases[up].amount
    return (values[down] - values[0]) / cases[down].amount if cases[down].amount else above, above


def straddles_kink(cases: list[Bump], values: Sequence[Any] | Floats, at: int) -> Any:
    """Whether those two differ by more than a smooth value's do over a `NARROW` bump."""
    below, above = one_sided(cases, values, at)
    allowed = 0.02 * np.maximum(np.abs(values[0]), 1) + 1e-3 * np.abs(above)
    return (np.abs(above - below) > allowed) & (cases[1 + 2 * at].name != "volatility")


def both_ways(name: str, market: Market, fee: float, times: float = 1.0) -> list[Bump]:
    """The parameter `name` moved up, and then down, by so many `times` the usual bump.

    A fee that would fall below 0 is left as it is: the holder of such a policy behaves otherwise.
    """
    amounts = [times * BUMPS[name], -times * BUMPS[name]]
    if name == "fee":
        amounts[1] *= fee + amounts[1] >= 0
        return [Bump(name, market, fee + amount, amount) for amount in amounts]
    if not hasattr(market, name):
        raise InputError(
            f"market={market!r} has no {name} for greeks() to move: give it that field, or take "
            "differences of price()."
        )
    bumps = []
    given = getattr(market, name)
    for amount in amounts:
        moved = copy.copy(market)  # unchecked: a volatility of 0 is moved both ways too
        if isinstance(given, YieldCurve):
            checks.store(moved, **{name: given.shifted(amount)})
        else:
            checks.store(moved, **{name: curves.shifted(given, amount)})
        bumps.append(Bump(name, moved, fee, amount))
    return bumps


def by_wealth(value: Callable[[Floats], Floats], wealth: float, width: float) -> list[float]:
    """The value, delta and gamma, where the first period's law has that width."""
    (here,) = value(np.array([wealth]))
    if wealth < EMPTY:
        empty, funded = value(np.array([0.0, EMPTY]))
        return [here, (funded - empty) / EMPTY, 0.0]
    # Five points, an eighth of that width apart, see past the kinks of the period's end.
    bump = max(width / 8, 1e-4)
    values = value(wealth * np.exp(bump * np.arange(-2, 3)))
    slope = values @ [1, -8, 0, 8, -1] / (12 * bump)
    bend = values @ [-1, 16, -30, 16, -1] / (12 * bump**2)
    return [here, float(slope) / wealth, float(bend - slope) / wealth**2]
