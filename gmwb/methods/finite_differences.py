"""Finite differences for  V_t + (r - fee) W V_W + σ² W² V_WW / 2 - r V = 0  between dates.

With S = (I - dt L / 2)⁻¹, a Crank-Nicolson step is V ← 2 S V - V. The kinks that each date leaves
would make it ring, so a period opens with one L-stable second-order step, (1 + √2) S² - √2 S.
That uses the same factorisation, and lacks the first-order error of Rannacher's implicit steps,
which would come in again on every date.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from gmwb.induction.expectations import adi
from gmwb.induction.expectations.quadrature import normal
from gmwb.induction.grid import Grid, Stretch
from gmwb.induction.method import MOST_STEPS, GridMethod, Operator, changed
from gmwb.induction.policy import Policy
from gmwb.induction.problem import Period, Problem
from gmwb.induction.steps import scales_of
from gmwb.markets.base import FactorLaw
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.differences import FROM_ABOVE, FROM_BELOW, PIVOT, differences, factorised
from gmwb.numerics.lanes import LANES, load, spread, store

OPENING = 1 + 1 / math.sqrt(2)
"""The length of a period's first step, in ordinary steps. It takes two solves."""


@dataclass(frozen=True, kw_only=True)
class FD(GridMethod):
    """Finite differences: Crank-Nicolson, or Hundsdorfer-Verwer with a second factor.

    Attributes:
        wealth_steps: From W = 0 to the top of the grid.
        time_steps_per_year: A period takes at least two, and the first as many as a quarter does.
        rate_steps: Steps in any second factor: the short rate, or the variance.
    """

    wealth_steps: int = 400
    time_steps_per_year: int = 100
    rate_steps: int = 60

    serves_factor: ClassVar[bool] = True
    erratic: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_integers(
            wealth_steps=(10, MOST_STEPS),
            time_steps_per_year=(1, MOST_STEPS),
            rate_steps=(4, MOST_STEPS),
        )

    def refined(self, factor: float) -> "FD":
        return self._scaled(factor, wealth_steps=10, time_steps_per_year=1, rate_steps=4)

    def grid_for(self, problem: Problem) -> Grid:
        stretch = Stretch(problem, scales_of(problem))
        return Grid(stretch.nodes(self.wealth_steps), problem.axis(self.rate_steps))

    def operator(self, grid: Grid, period: Period) -> Operator:
        if isinstance(period.law, FactorLaw):
            return adi.operator(grid, period.law, period.fee, self.time_steps_per_year)
        # Pieces of a period commute, so its total interest and variance give the exact solution.
        law = normal(period.law, self)
        solves = max(math.ceil(period.length * self.time_steps_per_year - 1e-9), 2)
        wealth = grid.wealth[:, None]
        slope, bend = differences(grid.wealth)
        drift = (law.interest - period.charge) * wealth * slope
        diffusion = law.variance / 2 * wealth**2 * bend
        sweeps = factorised((drift + diffusion) / (2 * (solves - 2 + OPENING)))

        def apply(values: Floats) -> Floats:
            out = lanes.empty(*values.shape)
            V, Y = lanes.empty(2, len(values), 2 * LANES)
            _time_steps(sweeps, solves, law.discount, values, V, Y, out)
            return out

        return lanes.for_any_width(apply)

    def opening_value(self, policy: Policy, period: Period, wealth: Floats) -> Floats:
        """However near the first date is, its kinks take the steps of a quarter to smooth out."""
        steps = math.ceil(self.time_steps_per_year * max(0.25 / period.length, 1))
        finer = changed(self, time_steps_per_year=steps)
        return GridMethod.opening_value(finer, policy, period, wealth)


@dataclass(frozen=True, kw_only=True)
class CrankNicolson(FD):
    """`FD`, under its name in release 1."""


@kernel
def _time_steps(
    sweeps: Floats, solves: int, discount: float, values: Floats, V: Floats, Y: Floats, out: Floats
) -> None:
    """Take two sets of lanes at a time through every step, so that they stay in the cache.

    V[node, lane] holds their values, and Y the same after the upward sweep.
    """
    nodes, width = values.shape
    for j in range(0, width, 2 * LANES):
        k = min(j + LANES, width - LANES)
        for m in range(nodes):
            store(V, (m, 0), load(values, (m, j)))
            store(V, (m, LANES), load(values, (m, k)))
        for solve in range(solves):
            # V ← new S V + (1 - new) V. The first two solves make the opening step.
            new = 1.0 if solve == 0 else 1 + math.sqrt(2) if solve == 1 else 2.0
            a = b = spread(0.0)
            for m in range(nodes):
                a = sweeps[m, FROM_BELOW] * a + sweeps[m, PIVOT] * load(V, (m, 0))
                b = sweeps[m, FROM_BELOW] * b + sweeps[m, PIVOT] * load(V, (m, LANES))
                store(Y, (m, 0), a)
                store(Y, (m, LANES), b)
            for m in range(nodes - 1, -1, -1):
                a = sweeps[m, FROM_ABOVE] * a + load(Y, (m, 0))
                b = sweeps[m, FROM_ABOVE] * b + load(Y, (m, LANES))
                store(V, (m, 0), new * a + (1 - new) * load(V, (m, 0)))
                store(V, (m, LANES), new * b + (1 - new) * load(V, (m, LANES)))
        for m in range(nodes):
            store(out, (m, j), discount * load(V, (m, 0)))
            store(out, (m, k), discount * load(V, (m, LANES)))
