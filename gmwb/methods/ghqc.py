"""Luo and Shevchenko's Gauss-Hermite quadrature on a cubic spline (their section 3.2).

GHQC-M: quadrature weights from the law's moments alone (the paper's section 3.4).
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial import hermite_e

from gmwb.errors import ConvergenceError, warn
from gmwb.induction.accelerators import scales_of
from gmwb.induction.grid import Grid
from gmwb.induction.method import MOST_STEPS, GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.markets.base import FactorLaw, GaussianFactorLaw, Law
from gmwb.methods.quadrature import Interpolant, gauss_hermite, normal, over_rates, over_returns
from gmwb.numerics import lanes, polynomials
from gmwb.numerics.compute import Floats

LOWEST_WEALTH = 1e-10
"""Stands for the empty account. A floor of 1e-4 would add up to 2 bp to the fee."""


@dataclass(frozen=True, kw_only=True)
class GHQC(GridMethod):
    """Gauss-Hermite quadrature on a natural cubic spline in log wealth, at the paper's settings.

    Attributes:
        wealth_steps: Even steps in log wealth.
        quadrature_points: In the log return. Nine are too few for yearly dates.
        rate_steps: Even steps in the short rate, if that is random.
        rate_points: Quadrature points in the short rate's shock.
    """

    wealth_steps: int = 400
    quadrature_points: int = 9
    rate_steps: int = 30
    rate_points: int = 5

    serves_factor: ClassVar[bool] = True
    corrects_kinks: ClassVar[bool] = False
    _most_points: ClassVar[int] = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_integers(
            wealth_steps=(10, MOST_STEPS),
            quadrature_points=(2, self._most_points),
            rate_steps=(4, MOST_STEPS),
            rate_points=(2, 1000),
        )

    def refined(self, factor: float) -> Self:
        return self._scaled(
            factor, wealth_steps=10, quadrature_points=2, rate_steps=4, rate_points=2
        )

    def grid_for(self, problem: Problem) -> Grid:
        schedule, scales = problem.schedule, scales_of(problem)
        whole = problem.market.law(schedule.start, scales.wandering)
        # The paper's top is 5 deviations up. A calm fund needs room for its drift as well.
        reach = max(5 * whole.deviation, 0.5 + abs(whole.mean) + 3 * whole.deviation)
        top = math.log(max(schedule.wealth, scales.highest_bend, 1.0)) + reach
        wealth = np.exp(np.linspace(math.log(LOWEST_WEALTH), top, self.wealth_steps + 1))
        return Grid(wealth, problem.axis(self.rate_steps))

    def _rule(self, law: Law) -> tuple[Floats, Floats]:
        law = normal(law, self)
        points, weights = gauss_hermite(self.quadrature_points)
        return law.mean + law.deviation * points, weights

    def operator(self, grid: Grid, period: Period) -> Operator:
        law = period.law
        in_wealth = _in_wealth(grid.wealth)
        rates = grid.rows
        nodes = len(grid.wealth)

        def fitted(values: Floats, across_rates: bool = False) -> Floats:
            spline = lanes.empty(rates, nodes, values.shape[1])
            polynomials.even_spline_coefficients(values.reshape(spline.shape), spline)
            if across_rates:
                polynomials.even_spline_coefficients(
                    spline.reshape(1, rates, -1), spline.reshape(1, rates, -1)
                )
            return spline.reshape(values.shape)

        if not isinstance(law, GaussianFactorLaw):
            if isinstance(law, FactorLaw):
                raise law.refusal(type(self).__name__, "a normal factor")
            returns, weights = self._rule(law)
            matrix = over_returns(
                grid.wealth, returns - period.charge, law.discount * weights, in_wealth
            )
            return lanes.for_any_width(lambda values: matrix.times(fitted(values)))
        rule = gauss_hermite(self.rate_points)
        states = grid.axis.nodes
        in_rate = Interpolant(
            polynomials.even_spline_pieces(states), lambda x: x.clip(min=states[0])
        )
        own = over_returns(grid.wealth, *self._rule(law.own), in_wealth)
        rest = over_rates(grid, law, period.charge, rule, in_wealth, in_rate)

        def apply(values: Floats) -> Floats:
            after_own_shock = own.times(fitted(values))
            return rest.times(fitted(after_own_shock, across_rates=True))

        return lanes.for_any_width(apply)


def _in_wealth(nodes: Floats) -> Interpolant:
    """Past the top the value is linear in the wealth, not in its log."""
    pieces = polynomials.even_spline_pieces(np.log(nodes))
    top = nodes[-1]
    pieces.terms[-1, 1, :4] = np.array([0, -1, -4, 5]) / 6 * top / (top - nodes[-2])
    return Interpolant(pieces, lambda x: np.log(x.clip(nodes[0], top)) + (x / top - 1).clip(min=0))


FAT_TAILS = 0.25
"""The excess kurtosis of one period's log return above which GHQC-M warns."""


@dataclass(frozen=True, kw_only=True)
class GHQCM(GHQC):
    """GHQC with weights that match the moments of the log return. It never asks for a density.

    The points are the paper's: the Hermite roots, without the factor √2. Where those need negative
    weights, as with fat tails, it takes the Gauss rule of the moments instead. The settings are
    those of `GHQC`.
    """

    _most_points: ClassVar[int] = 20  # beyond this, moments in double precision fix no rule

    def _rule(self, law: Law) -> tuple[Floats, Floats]:
        if law.deviation == 0:
            return np.array([law.mean]), np.ones(1)
        count = self.quadrature_points
        moments = np.asarray(law.moments(2 * count + 1), dtype=float)
        points, weights = _matched(moments, count)
        if weights.min() < 0:
            points, weights = _gauss(moments, count)
        excess_kurtosis = moments[4] - 3
        if excess_kurtosis > FAT_TAILS:
            warn(
                f"One period's log return has an excess kurtosis of {excess_kurtosis:.2g}. Above "
                f"{FAT_TAILS:g} its moments say less and less, and GHQCM's fee can be off by one "
                "basis point or by tens: use Convolution()."
            )
        return law.mean + law.deviation * points, weights


def _matched(moments: Floats, count: int) -> tuple[Floats, Floats]:
    """The paper's points, with the weights that match the first `count` moments.

    The equations are written in the Hermite polynomials that are orthonormal on those points,
    where the matrix's inverse is its transpose. In powers its condition is 2e11 at 16 points.
    """
    roots, gauss_weights = gauss_hermite(count)
    scaled = moments[:count] * math.sqrt(2) ** np.arange(count)
    series = [
        hermite_e.herme2poly([0] * k + [1]) @ scaled[: k + 1] / math.factorial(k)
        for k in range(count)
    ]
    return roots / math.sqrt(2), gauss_weights * hermite_e.hermeval(roots, series)


def _gauss(moments: Floats, count: int) -> tuple[Floats, Floats]:
    """The rule that matches 2 * count moments, whose weights are positive (Golub-Welsch)."""
    hankel = moments[np.add.outer(np.arange(count + 1), np.arange(count + 1))]
    try:
        factor = np.linalg.cholesky(hankel).T
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            f"quadrature_points={count} is more than the moments can fix in double precision: "
            "ask for fewer, or use Convolution()."
        ) from None
    diagonal = np.diag(factor)[:-1]
    centres = np.diff(np.diag(factor, 1) / diagonal, prepend=0)
    jacobi = np.diag(centres) + np.diag(diagonal[1:] / diagonal[:-1], -1)
    points, vectors = np.linalg.eigh(jacobi)
    return points, vectors[0] ** 2
