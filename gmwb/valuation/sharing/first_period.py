"""Many policies' first periods at once, where the law is normal."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gmwb.numerics.compute import Floats
from gmwb.valuation.bumps import EMPTY

AT_ONCE = 64
"""Policies whose points are held at a time, so that they stay in the cache."""


POINTS = 32
"""To a standard deviation. Gamma and vega need so many."""

CORRECTED_POINTS = 6
"""Where the values are corrected for the kinks between them."""


def by_normal(
    before_date: Callable[[Floats], Floats],
    wealth: Floats,
    interest: Floats,
    variance: Floats,
    charge: Floats,
    points: float,
) -> Floats:
    """[(value, delta, gamma), policy], from the value at wealths [policy, point] on the date.

    Delta and gamma are sums over the same points, with other weights.
    """
    funded = np.maximum(wealth, EMPTY)
    deviation = np.sqrt(variance)[:, None]
    shocks, weights = _rule(points, round(float(deviation.max()) + 0.5))
    middle = funded * np.exp(interest - variance / 2 - charge)
    values = before_date(middle[:, None] * np.exp(deviation * shocks))
    value, slope, bend = (values @ weights / deviation ** np.arange(3)).T * np.exp(-interest)
    gamma = (bend - slope) / funded**2 * (funded > 100 * EMPTY)
    return np.array([value + slope * (wealth / funded - 1), slope / funded, gamma])


@cache
def _rule(points: float, deviation: int) -> tuple[Floats, Floats]:
    """Standard normal shocks, and weights[shock, 3] for a mean and its derivatives by their
    shift."""
    shocks = np.arange(-5.5, 5.5 + deviation, 1 / points)
    powers = shocks[:, None] ** np.arange(3)
    weighted = powers * np.exp(-shocks * shocks / 2)[:, None]
    # They are exact for a parabola, or the cut tails would show in the derivatives.
    return shocks, weighted @ np.linalg.solve(
        powers.T @ weighted, [[1, 0, 0], [0, 1, 0], [1, 0, 2]]
    )
