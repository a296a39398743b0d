"""Luo and Shevchenko's Gauss-Hermite quadrature on a cubic spline (their section 3.2)."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from gmwb.induction.expectations.quadrature import (
    Interpolant,
    gauss_hermite,
    normal,
    over_rates,
    over_returns,
)
from gmwb.induction.grid import Grid
from gmwb.induction.method import MOST_STEPS, GridMethod, Operator
from gmwb.induction.problem import Period, Problem
from gmwb.induction.steps import scales_of
from gmwb.markets.base import FactorLaw, GaussianFactorLaw, Law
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
