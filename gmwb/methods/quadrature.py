"""Operators that sum an interpolant over the points of a rule.

GHQC, GHQC-M and Convolution differ only in the rule and in the interpolant. With a random rate
the rule is applied from each rate node, and the next rate is integrated out given the log return.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from gmwb import checks
from gmwb.compute import Floats, Integers, kernel
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Period
from gmwb.markets.base import Law
from gmwb.markets.black_scholes import Normal
from gmwb.markets.vasicek import RateLaw
from gmwb.methods.sparse import GROUP, Sparse, stacked

Rule = Callable[[Law], tuple[Floats, Floats]]
"""Log returns, and weights that sum to 1."""

Interpolant = Callable[[Floats], tuple[Integers, Floats]]
"""For each point, the first of the neighbouring coefficients that it uses, and their weights."""

NEGLIGIBLE = 1e-11


@cache
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Points and weights for a standard normal law (Golub-Welsch, which never overflows)."""
    points, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, count)), -1))
    return points, vectors[0] ** 2


def normal(law: Law, method: object) -> Normal:
    """The law, for a method that can serve only a normal one."""
    if not isinstance(law, Normal):
        raise law._refusal(type(method).__name__, "a normal log return")
    return law


def _rate_mix(
    law: Law, returns: Floats, weights: Floats, in_rate: Interpolant, rate_points: int
) -> tuple[int, Floats]:
    """The first rate row that the period reaches, and the discounted weights [return, row]."""
    weights = law.discount * weights[:, None]
    if not isinstance(law, RateLaw):
        return 0, weights
    mean, deviation = law.next_rate(returns)
    shocks, chances = gauss_hermite(rate_points)
    matter = chances > 1e-8
    shocks, chances = shocks[matter], chances[matter] / chances[matter].sum()
    first, stencil = in_rate(mean[:, None] + deviation * shocks)
    lowest = int(first.min())
    rows = first[..., None] - lowest + np.arange(stencil.shape[-1])
    mix = np.zeros((len(returns), rows.max() + 1))
    np.add.at(mix, (np.arange(len(returns))[:, None, None], rows), chances[:, None] * stencil)
    return lowest, weights * mix


def expectation(
    grid: Grid,
    period: Period,
    rule: Rule,
    in_wealth: Interpolant,
    in_rate: Interpolant,
    rate_points: int,
) -> Sparse:
    """The matrix from the interpolant's coefficients to discounted expectations at the nodes."""
    law, nodes = period.law, len(grid.wealth)
    rows = np.minimum(np.arange(0, nodes, GROUP)[:, None] + np.arange(GROUP), nodes - 1)
    parts: list[Sparse] = []
    for start in map(law.given, grid.rates.tolist()) if isinstance(law, RateLaw) else [law]:
        returns, weights = rule(start)
        lowest, mix = _rate_mix(start, returns, weights, in_rate, rate_points)
        band = 10 + np.ptp(returns) / np.diff(np.log(grid.wealth[1:])).min()
        checks.memory(
            nodes
            * (
                80 * len(returns)
                + 20 * len(grid.rates) * mix.shape[1] * min(nodes, 4 * len(returns), band)
            ),
            f"An operator with {nodes * len(grid.rates):,} nodes and {len(returns):,} points",
            "lower the method's settings",
        )
        first, stencil = in_wealth(grid.wealth[:, None] * np.exp(returns - period.charge))
        parts.append(
            Sparse(rows + nodes * len(parts), *_assemble(grid.wealth, first, stencil, mix, lowest))
        )
    return stacked(parts)


@kernel
def _assemble(
    nodes: Floats, first: Integers, stencil: Floats, mix: Floats, lowest: int
) -> tuple[Integers, Integers, Floats]:
    """Row m is the sum over points p of the outer product of mix[p] and stencil[m, p]."""
    count, points, width = stencil.shape
    groups, rates, room = -(-count // GROUP), mix.shape[1], 0
    bands = np.empty((groups, 2), np.int64)
    for g in range(groups):
        reached = first[GROUP * g : GROUP * (g + 1)]
        bands[g, 0], bands[g, 1] = reached.min(), min(reached.max() + width, count)
        room += rates * min(bands[g, 1] - bands[g, 0], GROUP * points * width)
    starts = np.zeros(groups + 1, np.int64)
    columns, weights = np.empty(room + 1, np.uint32), np.empty((room + 1, GROUP))
    dense, filled = np.zeros((count + width, GROUP)), 0
    for g in range(groups):
        # The value grows with the wealth, so a small weight counts for more up there.
        floor = NEGLIGIBLE * (1 + nodes[GROUP * g])
        for rate in range(rates):
            for p in range(points):
                share = mix[p, rate]
                for s in range(GROUP if share else 0):
                    m = min(GROUP * g + s, count - 1)
                    at = np.uint64(first[m, p])
                    for t in range(np.uint64(width)):
                        dense[at + t, s] += share * stencil[m, p, t]
            for i in range(bands[g, 0], bands[g, 1]):
                size = 0.0
                for s in range(GROUP):
                    weights[filled, s], size = dense[i, s], max(size, abs(dense[i, s]))
                    dense[i, s] = 0.0
                columns[filled] = (lowest + rate) * count + i
                filled += size * (1 + nodes[i]) > floor
        starts[g + 1] = filled
    return starts, columns[:filled], weights[:filled]
