"""Derivatives by central differences."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.errors import InputError
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.yield_curve import YieldCurve
from gmwb.numerics.compute import Floats

BUMPS = {"volatility": 1e-3, "rate": 5e-4, "fee": 5e-4}

EMPTY = 1e-6
"""Below this wealth the value is linear, and differences in log wealth are all rounding."""


class Bump(NamedTuple):
    """A market and a fee, of which one parameter has been moved."""

    name: str
    market: Market
    fee: float


def both_ways(name: str, market: Market, fee: float, times: float = 1.0) -> list[Bump]:
    """The parameter `name` moved up, and then down, by so many `times` the usual bump."""
    amounts = [times * BUMPS[name], -times * BUMPS[name]]
    if name == "fee":
        return [Bump(name, market, fee + amount) for amount in amounts]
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
        bumps.append(Bump(name, moved, fee))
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
