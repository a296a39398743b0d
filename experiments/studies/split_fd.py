"""Finite differences for the two markets that `gmwb.FD` refuses, to make the suite's references.

It is far too slow for users, but it shares no transform and no quadrature with the default method.

- Under `Bates` the jumps are independent of the rest, so a period is Heston's ADI steps, followed
  by an integral over the jumps.
- Under `RegimeSwitching`, with Black–Scholes regimes, the regimes' equations are differenced in the
  wealth and coupled by the switch rates. The period is the exponential of that one large matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg

import gmwb
from gmwb.induction.grid import Grid
from gmwb.induction.method import Operator
from gmwb.induction.problem import Period
from gmwb.markets.bates import BatesLaw
from gmwb.markets.regimes import RegimeSwitchingLaw
from gmwb.numerics.differences import differences


@dataclass(frozen=True, kw_only=True)
class SplitFD(gmwb.FD):
    """`FD`, with the jumps or the switches added to its operator."""

    def operator(self, grid: Grid, period: Period) -> Operator:
        law = period.law
        if isinstance(law, RegimeSwitchingLaw):
            matrix = linalg.expm(period.length * _coupled(grid.wealth, law.market, period.fee))
            return lambda values: matrix @ values
        assert isinstance(law, BatesLaw)
        smooth = super().operator(grid, Period(law.smooth, period.length, period.fee))
        jumps = _over_jumps(grid.wealth, law)

        def apply(values: np.ndarray) -> np.ndarray:
            by_variance = smooth(values).reshape(grid.rows, len(grid.wealth), -1)
            return np.asarray(jumps @ by_variance).reshape(values.shape)

        return apply


def _coupled(wealth: np.ndarray, market: gmwb.RegimeSwitching, fee: float) -> np.ndarray:
    """The right-hand side of the regimes' pricing equations, as one dense matrix."""
    slope, bend = differences(wealth)
    blocks = []
    for regime in market.regimes:
        rate, volatility = vars(regime)["rate"], vars(regime)["volatility"]
        bands = (rate - fee) * wealth[:, None] * slope + (
            volatility * wealth[:, None]
        ) ** 2 / 2 * bend
        below, centre, above = bands.T
        blocks.append(np.diag(below[1:], -1) + np.diag(centre - rate) + np.diag(above[:-1], 1))
    return np.asarray(linalg.block_diag(*blocks) + np.kron(market.generator, np.eye(len(wealth))))


def _over_jumps(wealth: np.ndarray, law: BatesLaw) -> np.ndarray:
    """The matrix that averages a cubic spline over the jumps. It is straight above the top."""
    spline = interpolate.CubicSpline(wealth, np.eye(len(wealth)), bc_type="natural")
    shocks, weights = np.polynomial.hermite_e.hermegauss(32)
    matrix = np.zeros((len(wealth), len(wealth)))
    for chance, mean, deviation in law.jumps.mixture():
        for shock, weight in zip(shocks, weights / weights.sum(), strict=True):
            ends = wealth * np.exp(mean + deviation * shock)
            within = np.minimum(ends, wealth[-1])
            beyond = np.outer(ends - within, spline(wealth[-1], 1))
            matrix += chance * weight * (spline(within) + beyond)
    return matrix
