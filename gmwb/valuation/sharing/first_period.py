"""The first periods of many policies at once, where the log return is normal.

Each policy's value today is the discounted mean of its value on its next date. That mean is a sum
over evenly spaced normal shocks, which is one matrix product for all of the policies.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import delta_and_gamma
from gmwb.valuation.bumps import EMPTY, STENCIL, WEALTH_STEP

AT_ONCE = 64
"""So many policies have their points held at a time, so that those stay in the cache."""

POINTS = 32
"""The points to a standard deviation. Gamma and vega need so many."""

CORRECTED_POINTS = 6
"""So few will do where the values have been corrected for the kinks between the points."""

TAIL = 5.0
"""The shocks reach so many standard deviations. The weights are exact for a parabola, so the 6e-7
of the law that lies beyond matters only as far as the value is none."""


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
    ends, weights = normal_points(funded, interest, variance, charge, points)
    on_date = before_date(ends)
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


def normal_points(
    wealth: Floats, interest: Floats, variance: Floats, charge: Floats, points: float
) -> tuple[Floats, Floats]:
    """The wealths on the date as [policy, point], and their weights as `_weights` gives them."""
    deviation = np.sqrt(variance)
    weights = _weights(points, math.ceil(4 * deviation.max()) / 4)
    # The wealths on the date grow by one ratio from point to point, which spares an exponential.
    ends = np.empty((len(wealth), len(weights)))
    ends[:] = np.exp(deviation / points)[:, None]
    ends[:, 0] = wealth * np.exp(interest - variance / 2 - charge - TAIL * deviation)
    return ends.cumprod(axis=1, out=ends), weights


@cache
def _weights(points: float, deviation: float) -> Floats:
    """[shock, wealth of the `STENCIL`]. A value grows with the wealth, so the top lies higher."""
    shocks = np.arange(-TAIL, TAIL + deviation, 1 / points)
    weights = []
    for centre in WEALTH_STEP * STENCIL:
        powers = (shocks[:, None] - centre) ** np.arange(3)
        weighted = powers * np.exp(-powers[:, 2:] / 2)
        # They are made exact for a parabola, or the cut tails would show in the derivatives.
        weights.append(weighted @ np.linalg.solve(powers.T @ weighted, [1, 0, 1]))
    return np.ascontiguousarray(np.transpose(weights))
