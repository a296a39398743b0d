"""The Hundsdorfer-Verwer scheme for a market with a second factor.

Write its `Equation` as V_t + F V = 0. F_W is the part of F in the wealth alone, with the fee and
the discounting, and F_r that in the factor alone. The mixed derivative is only in F.

With P = (I - THETA dt F_W)(I - THETA dt F_r), one step is

    f = dt F V,   a = P⁻¹ f,   b = P⁻¹ (f - a + dt F a / 2),   V ← V + a + b.
"""

import math

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.induction.method import Operator
from gmwb.markets.base import FactorLaw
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

THETA = 1 - 1 / math.sqrt(2)
"""Makes each direction L-stable, so that kinks need no separate damping."""


def operator(grid: Grid, law: FactorLaw, fee: float, steps_per_year: int) -> Operator:
    """March through each part of the period."""
    wealth = grid.wealth[:, None]
    rates = grid.axis.nodes
    slope, bend = differences(grid.wealth)
    rate_slope, rate_bend = differences(rates)
    parts = []
    for part in reversed(law.equations(rates)):
        steps = max(math.ceil(part.length * steps_per_year - 1e-9), 2)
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
            _time_steps(*part, V, f, a, b, out)
        return out.reshape(values.shape)

    return lanes.for_any_width(apply)


@kernel
def _time_steps(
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
    """Take one set of lanes at a time through every step.

    `stencil` is dt F, as [factor's node, wealth node, factor's neighbour, wealth's neighbour].
    V, f, a and b are working arrays for the terms of the scheme above.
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
    """out = a from source = V; or, in the second stage, b from source = a, and then V += a + b."""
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
