"""Derivatives by central differences."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.induction.problem import Problem
from gmwb.induction.tuned.base import is_plain_term
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.yield_curve import YieldCurve
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats

BUMPS = {"volatility": 1e-3, "rate": 5e-4, "fee": 5e-4}

NARROW = {"volatility": 1.0, "rate": 0.2, "fee": 0.2}
"""Times the usual bump, where the computed value `is_smooth`.

The true value has kinks in the rate and the fee, where the holder's plan changes. A narrow bump
seldom straddles one.
"""

EMPTY = 1e-6
"""Below this wealth the value is linear, and differences in log wealth are all rounding."""


class Bump(NamedTuple):
    """A market and a fee, of which one parameter has been moved."""

    name: str
    market: Market
    fee: float
    amount: float = 0.0


def is_smooth(problem: Problem, method: object) -> bool:
    """Whether the method's own error changes too little with a parameter to spoil a narrow bump."""
    return type(method) is Convolution and is_plain_term(problem)


def around(market: Market, fee: float, moved: Sequence[str], narrow: bool) -> list[Bump]:
    """Nothing moved, and then each parameter `both_ways`."""
    found = [Bump("", market, fee)]
    for name in moved:
        found += both_ways(name, market, fee, NARROW[name] if narrow else 1.0)
    return found


def slopes(cases: list[Bump], values: Sequence[Any] | Floats) -> list[Any]:
    """The derivative by each parameter, from the value in each of the cases `around` a point."""
    return [
        (values[up] - values[up + 1]) / (2 * cases[up].amount) for up in range(1, len(cases), 2)
    ]


def both_ways(name: str, market: Market, fee: float, times: float = 1.0) -> list[Bump]:
    """The parameter `name` moved up, and then down, by so many `times` the usual bump."""
    amounts = [times * BUMPS[name], -times * BUMPS[name]]
    if name == "fee":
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
