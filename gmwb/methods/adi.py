"""The Hundsdorfer-Verwer scheme for a random short rate.

    V_t + F V = 0,   F = F_W + F_r + ρ σ σ_r W ∂_W ∂_r
    F_W = (r - fee) W ∂_W + σ² W² ∂_WW / 2 - r,   F_r = κ (θ - r) ∂_r + σ_r² ∂_rr / 2

With P = (I - THETA dt F_W)(I - THETA dt F_r), one step is

    f = dt F V,   a = P⁻¹ f,   b = P⁻¹ (f - a + dt F a / 2),   V ← V + a + b.
"""

import math

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.induction.method import Operator
from gmwb.markets.vasicek import RateLaw
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.differences import differences, factorised
from gmwb.numerics.lanes import LANES, load, spread, store

THETA = 1 - 1 / math.sqrt(2)
"""Makes each direction L-stable, so that kinks need no separate damping."""


def operator(grid: Grid, law: RateLaw, fee: float, steps_per_year: int) -> Operator:
    """March through each part of the period on which the fund's volatility is constant."""
    market, wealth, rates = law.market, grid.wealth[:, None], grid.rates[:, None]
    (slope, bend), (rate_slope, rate_bend) = differences(grid.wealth), differences(grid.rates)
    in_rate = market.mean_reversion * (market.long_rate - rates) * rate_slope
    in_rate += market.rate_volatility**2 / 2 * rate_bend
    parts = []
    for length, volatility in reversed(law.pieces):
        steps = max(math.ceil(length * steps_per_year - 1e-9), 2)
        dt = length / steps
        in_wealth = (rates[:, None] - fee) * wealth * slope + (volatility * wealth) ** 2 / 2 * bend
        in_wealth[:, :, 1] -= rates
        mixed = market.correlation * volatility * market.rate_volatility * wealth * slope
        stencil = np.einsum("ra,mb->rmab", rate_slope, mixed)
        stencil[:, :, 1, :] += in_wealth
        stencil[:, :, :, 1] += in_rate[:, None]
        sweeps = np.array([factorised(THETA * dt * row) for row in in_wealth])
        parts.append((steps, dt * stencil, sweeps, factorised(THETA * dt * in_rate)))

    def apply(values: Floats) -> Floats:
        out = values.reshape(len(rates), len(wealth), -1).copy()
        # A border of zeros spares the stencil any test for the edge.
        scratch = lanes.empty(4, len(rates) + 2, len(wealth) + 2, LANES)
        scratch[:] = 0.0
        for part in parts:
            _march(*part, scratch, out)
        return out.reshape(values.shape)

    return lanes.for_any_width(apply)


@kernel
def _march(
    steps: int,
    stencil: Floats,
    sweeps: Floats,
    rate_sweeps: Floats,
    scratch: Floats,
    values: Floats,
) -> None:
    """Take one set of lanes at a time through every step."""
    rates, nodes, width = values.shape
    V, f, a, b = scratch[0], scratch[1], scratch[2], scratch[3]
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
    """out = a from source = V; or, in the second stage, b from source = a, and then V += a + b."""
    rates, nodes = stencil.shape[:2]
    for r in range(rates):
        carried = spread(0.0)
        for m in range(nodes):
            here, right = (r + 1, m + 1, 0), spread(0.0)
            for s in range(3):
                row = stencil[r, m, s, 0] * load(source, (r + s, m, 0))
                row += stencil[r, m, s, 1] * load(source, (r + s, m + 1, 0))
                right += row + stencil[r, m, s, 2] * load(source, (r + s, m + 2, 0))
            if second:
                right = load(f, here) - load(source, here) + 0.5 * right
            else:
                store(f, here, right)
            carried = sweeps[r, m, 1] * carried + sweeps[r, m, 0] * right
            store(out, here, carried)
        for m in range(nodes - 1, -1, -1):
            here = (r + 1, m + 1, 0)
            carried = sweeps[r, m, 2] * carried + load(out, here)
            below = load(out, (r, m + 1, 0))
            store(out, here, rate_sweeps[r, 0] * carried + rate_sweeps[r, 1] * below)
    for r in range(rates - 1, -1, -1):
        for m in range(nodes):
            here = (r + 1, m + 1, 0)
            change = load(out, here) + rate_sweeps[r, 2] * load(out, (r + 2, m + 1, 0))
            store(out, here, change)
            if second:
                store(V, here, load(V, here) + load(source, here) + change)
