"""Finite differences, which take equation (1) of `induction.backward` by solving a PDE.

Between two dates the value U(t, W) starts from V on the later date, and ends as P on the earlier
one. With the interest rate r and the volatility σ, it satisfies

    U_t + L U - r U = 0,    where    L U = (r - fee) W U_W + σ² W² U_WW / 2.

The kernels call it V throughout, and so do the formulas below.

**With one factor** the scheme is Crank and Nicolson's, and the discount is applied at the end. With
S = (I - dt L / 2)⁻¹, a step is V ← 2 S V - V. The kinks that each date leaves would make that
oscillate, so a period opens with one L-stable second-order step, V ← ((1 + √2) S² - √2 S) V. This
step uses the same factorisation. It also lacks the first-order error of Rannacher's implicit steps,
which would come in again on every date.

**With a second factor** the scheme is Hundsdorfer and Verwer's, which alternates directions. Write
the market's `Equation` as V_t + F V = 0. F_W is the part of F in the wealth alone, with the fee and
the discounting, and F_r is the part in the factor alone. The mixed derivative is only in F. With M
= (I - THETA dt F_W)(I - THETA dt F_r), one step is

    f = dt F V,   a = M⁻¹ f,   b = M⁻¹ (f - a + dt F a / 2),   V ← V + a + b.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gmwb.induction.accelerators import scales_of
from gmwb.induction.grid import Grid, Stretch
from gmwb.induction.method import MOST_STEPS, GridMethod, Operator, changed
from gmwb.induction.problem import Period, Problem
from gmwb.induction.step import ValueFunction
from gmwb.markets.base import FactorLaw
from gmwb.methods.quadrature import normal
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.differences import (
    ABOVE,
    BELOW,
    CENTRE,
    FROM_ABOVE,
    FROM_BELOW,
    PIVOT,
    differences,
    factorised,
)
from gmwb.numerics.lanes import LANES, load, spread, store

OPENING = 1 + 1 / math.sqrt(2)
"""The length of a period's first step, in ordinary steps. It takes two solves."""

SHORTEST, SHORTEST_FIRST = 0.02, 0.25
"""In years. A shorter period, or first period, takes as many time steps as one of this length."""

USUAL_MOVE = 0.08
"""The least standard deviation of a period's log return that the usual grid follows well. That is
about ten cells, or five on the coarsest grid of an error estimate."""

MOST_CROWDING = 16
"""For a first period that moves the fund less, the nodes crowd up to so many times more closely."""


@dataclass(frozen=True, kw_only=True)
class FD(GridMethod):
    """Finite differences: Crank-Nicolson, or Hundsdorfer-Verwer with a second factor.

    It solves the pricing PDE between dates, and so serves the markets with no jumps: Black-Scholes,
    Heston, Vasicek and Hull-White.

    Attributes:
        wealth_steps: The number of steps from W = 0 to the top of the grid. They are shortest where
            the value bends.
        time_steps_per_year: The number of time steps in a year. Every period takes at least two,
            and at least as many as a fiftieth of a year would. The first period takes at least as
            many as a quarter of a year would.
        rate_steps: The number of steps in any second factor: the short rate, or the variance.
        guarantee_refinement: Multiplies the number of guarantee levels.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, method=gmwb.FD()).value:.3f}")
    1.015
    """

    wealth_steps: int = 400
    time_steps_per_year: int = 100
    rate_steps: int = 60

    serves_factor: ClassVar[bool] = True
    erratic: ClassVar[bool] = False
    _least_settings: ClassVar = {"wealth_steps": 10, "time_steps_per_year": 1, "rate_steps": 4}

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_integers(
            wealth_steps=(10, MOST_STEPS),
            time_steps_per_year=(1, MOST_STEPS),
            rate_steps=(4, MOST_STEPS),
        )

    def refined(self, factor: float) -> "FD":
        """A copy with `factor` times the steps in the wealth, in time and in any second factor."""
        return self._scaled(factor)

    def past_its_least(self, problem: Problem) -> dict[str, Any]:
        """As for any method. If some period takes only two time steps, it is to take four."""
        settings = super().past_its_least(problem)
        first, *later = problem.schedule.lengths.tolist()
        shortest = max(min([max(first, SHORTEST_FIRST), *later]), SHORTEST)
        if _time_steps_in(shortest, self.time_steps_per_year) == 2:
            settings["time_steps_per_year"] = math.ceil(4 / shortest - 1e-9)
        return settings

    def grid_for(self, problem: Problem) -> Grid:
        stretch = Stretch(problem, scales_of(problem))
        return Grid(stretch.nodes(self.wealth_steps), problem.axis(self.rate_steps))

    def operator(self, grid: Grid, period: Period) -> Operator:
        """The time steps across one period. Their matrices are factorised here, once."""
        if isinstance(period.law, FactorLaw):
            return adi_operator(grid, period.law, period.fee, self.time_steps_per_year)
        # Pieces of a period commute, so its total interest and variance give the exact solution.
        law = normal(period.law, self)
        solves = _time_steps_in(period.length, self.time_steps_per_year)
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

    def opening_value(self, solved: ValueFunction, period: Period, wealth: Floats) -> Floats:
        """The value today at each wealth. A short first period takes finer steps than the others.

        However near the first date is, its kinks need a quarter's number of time steps to be
        smoothed out. They also need nodes that lie closer together than the fund moves by then.
        """
        more = max(SHORTEST_FIRST / max(period.length, SHORTEST), 1)
        steps = math.ceil(self.time_steps_per_year * more)
        # A variance that clings to 0 gives the law an edge that is far narrower than its deviation.
        move = min(period.law.width, period.law.deviation) / solved.problem.roughness**1.5
        grid = _crowded(solved.step.grid, wealth, move)
        return changed(self, time_steps_per_year=steps)._opening_on(grid, solved, period, wealth)


@dataclass(frozen=True, kw_only=True)
class CrankNicolson(FD):
    """Another name for `FD`, with the same settings and the same results.

    Attributes:
        wealth_steps: The number of steps from W = 0 to the top of the grid.
        time_steps_per_year: The number of time steps in a year.
        rate_steps: The number of steps in any second factor.
        guarantee_refinement: Multiplies the number of guarantee levels.
    """


def _time_steps_in(years: float, steps_per_year: int) -> int:
    """The number of time steps in a period. Even a day takes more as the method is refined."""
    return max(math.ceil(max(years, SHORTEST) * steps_per_year - 1e-9), 2)


def _crowded(grid: Grid, wealth: Floats, move: float) -> Grid:
    """The grid with more nodes around today's wealths, if the fund's `move` is a small one.

    Each cell is divided in a ratio that depends on the move, and not on the cell's size. So the
    coarser grids of an error estimate stay coarser here too, and reveal this period's error.
    """
    if move >= USUAL_MOVE or not wealth.any():
        return grid
    move = max(move, USUAL_MOVE / MOST_CROWDING)
    middles = (grid.wealth[:-1] + grid.wealth[1:]) / 2
    distance = np.log(middles / middles.clip(wealth[wealth > 0].min(), wealth.max()))
    parts = 1 + (USUAL_MOVE / move - 1) / (1 + (distance / (4 * move)) ** 2)
    counts = np.append(0, parts.cumsum())
    even = np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1)
    return Grid(np.interp(even, counts, grid.wealth), grid.axis)


@kernel
def _time_steps(
    sweeps: Floats, solves: int, discount: float, values: Floats, V: Floats, Y: Floats, out: Floats
) -> None:
    """Take values[node, column] across a period with one factor, and write the result to `out`.

    `sweeps` is the factorisation that applies S, and `solves` is how often it is applied. Two sets
    of lanes at a time go through every step, so that they stay in the cache. The scratch array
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


THETA = 1 - 1 / math.sqrt(2)
"""The scheme's implicit weight. This value makes each direction L-stable, so that kinks need no
separate damping."""


def adi_operator(grid: Grid, law: FactorLaw, fee: float, steps_per_year: int) -> Operator:
    """The Hundsdorfer-Verwer steps across one period of a market with a second factor.

    The period has a part for each stretch over which the `Equation` stays the same. The parts are
    crossed from the last to the first, each in at least two steps.
    """
    wealth = grid.wealth[:, None]
    rates = grid.axis.nodes
    slope, bend = differences(grid.wealth)
    rate_slope, rate_bend = differences(rates)
    parts = []
    for part in reversed(law.equations(rates)):
        steps = _time_steps_in(part.length, steps_per_year)
        dt = part.length / steps
        in_rate = part.drift[:, None] * rate_slope + part.diffusion[:, None] / 2 * rate_bend
        in_wealth = np.multiply.outer(part.interest - fee, wealth * slope)
        in_wealth += np.multiply.outer(part.variance / 2, wealth**2 * bend)
        in_wealth[:, :, CENTRE] -= part.interest[:, None]
        stencil = np.einsum("ra,mb->rmab", part.covariance[:, None] * rate_slope, wealth * slope)
        stencil[:, :, CENTRE, :] += in_wealth
        stencil[:, :, :, CENTRE] += in_rate[:, None]
        sweeps = np.array([factorised(THETA * dt * row) for row in in_wealth])
        parts.append((steps, dt * stencil, sweeps, factorised(THETA * dt * in_rate)))

    def apply(values: Floats) -> Floats:
        out = values.reshape(len(rates), len(wealth), -1).copy()
        # A border of zeros spares the stencil any test for the edge.
        scratch = lanes.empty(4, len(rates) + 2, len(wealth) + 2, LANES)
        scratch[:] = 0.0
        V, f, a, b = scratch
        for part in parts:
            _adi_steps(*part, V, f, a, b, out)
        return out.reshape(values.shape)

    return lanes.for_any_width(apply)


@kernel
def _adi_steps(
    steps: int,
    stencil: Floats,
    sweeps: Floats,
    rate_sweeps: Floats,
    V: Floats,
    f: Floats,
    a: Floats,
    b: Floats,
    values: Floats,
) -> None:
    """Take values[factor, node, column] through some steps in place, a set of lanes at a time.

    `stencil` is dt F, as [factor's node, wealth node, factor's neighbour, wealth's neighbour].
    `sweeps` and `rate_sweeps` are the factorisations of M in the wealth and in the factor. V, f, a
    and b are working arrays for the terms of the scheme in the module's docstring.
    """
    rates, nodes, width = values.shape
    for j in range(0, width, LANES):
        for r in range(rates):
            for m in range(nodes):
                store(V, (r + 1, m + 1, 0), load(values, (r, m, j)))
        for _ in range(steps):
            _stage(False, stencil, sweeps, rate_sweeps, V, f, a, V)
            _stage(True, stencil, sweeps, rate_sweeps, a, f, b, V)
        for r in range(rates):
            for m in range(nodes):
                store(values, (r, m, j), load(V, (r + 1, m + 1, 0)))


@kernel
def _stage(
    second: bool,
    stencil: Floats,
    sweeps: Floats,
    rate_sweeps: Floats,
    source: Floats,
    f: Floats,
    out: Floats,
    V: Floats,
) -> None:
    """One of the two stages of a step, each of which applies dt F and then solves with M.

    In the first, `source` is V, and the stage writes f and puts a into `out`. In the `second`,
    `source` is a, and the stage puts b into `out` and adds a + b to V.
    """
    rates, nodes = stencil.shape[:2]
    for r in range(rates):
        carried = spread(0.0)
        for m in range(nodes):
            here = (r + 1, m + 1, 0)
            right = spread(0.0)
            for s in range(3):
                row = stencil[r, m, s, BELOW] * load(source, (r + s, m, 0))
                row += stencil[r, m, s, CENTRE] * load(source, (r + s, m + 1, 0))
                right += row + stencil[r, m, s, ABOVE] * load(source, (r + s, m + 2, 0))
            if second:
                right = load(f, here) - load(source, here) + 0.5 * right
            else:
                store(f, here, right)
            carried = sweeps[r, m, FROM_BELOW] * carried + sweeps[r, m, PIVOT] * right
            store(out, here, carried)
        for m in range(nodes - 1, -1, -1):
            here = (r + 1, m + 1, 0)
            carried = sweeps[r, m, FROM_ABOVE] * carried + load(out, here)
            below = load(out, (r, m + 1, 0))
            store(out, here, rate_sweeps[r, PIVOT] * carried + rate_sweeps[r, FROM_BELOW] * below)
    for r in range(rates - 1, -1, -1):
        for m in range(nodes):
            here = (r + 1, m + 1, 0)
            change = load(out, here) + rate_sweeps[r, FROM_ABOVE] * load(out, (r + 2, m + 1, 0))
            store(out, here, change)
            if second:
                store(V, here, load(V, here) + load(source, here) + change)
