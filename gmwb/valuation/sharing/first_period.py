"""Many policies' first periods at once, where the law is normal."""

from collections.abc import Callable
from functools import cache

import numpy as np

from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import delta_and_gamma
from gmwb.valuation.bumps import EMPTY, STENCIL, WEALTH_STEP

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
    by_wealth: bool,
) -> Floats:
    """[(value, delta, gamma), policy]. Delta and gamma are left at 0 unless `by_wealth`.

    `before_date` gives the value on the date at wealths [policy, point]. A slightly other wealth
    today only shifts the normal law, so its value is a sum over the same points with other weights.
    """
    funded = np.maximum(wealth, EMPTY)
    deviation = np.sqrt(variance)
    shocks, weights = _rule(points, round(float(deviation.max()) + 0.5))
    middle = funded * np.exp(interest - variance / 2 - charge)
    on_date = before_date(middle[:, None] * np.exp(deviation[:, None] * shocks))
    values = (on_date @ weights).T * np.exp(-interest)
    found = np.zeros((3, len(wealth)))
    found[0] = values[0]
    if by_wealth or wealth.min() < EMPTY:
        wealths = funded * np.exp(np.outer(WEALTH_STEP * STENCIL, deviation))
        delta, gamma = delta_and_gamma(list(wealths), list(values))
        found[0] += delta * (wealth - funded)
        found[1] = delta
        found[2] = gamma * (funded > 100 * EMPTY)
    return found


@cache
def _rule(points: float, deviation: int) -> tuple[Floats, Floats]:
    """Standard normal shocks, and weights[shock, wealth] for each wealth of the `STENCIL`."""
    shocks = np.arange(-5.5, 5.5 + deviation, 1 / points)
    weights = []
    for centre in WEALTH_STEP * STENCIL:
        powers = (shocks[:, None] - centre) ** np.arange(3)
        weighted = powers * np.exp(-powers[:, 2:] / 2)
        # They are made exact for a parabola, or the cut tails would show in the derivatives.
        weights.append(weighted @ np.linalg.solve(powers.T @ weighted, [1, 0, 1]))
    return shocks, np.transpose(weights)
