"""Operators that sum an interpolant over the points of a rule.

GHQC, GHQC-M and Convolution differ only in the rule and in the interpolant. A random rate makes
the double sum two single ones: first over the fund's own shock, which is the same at every rate,
and then over the rate's shock, which moves the fund too. Their costs then add.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from gmwb import checks
from gmwb.induction.grid import Grid
from gmwb.markets.base import GaussianFactorLaw, Law
from gmwb.markets.black_scholes import Normal
from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.sparse import GROUP, Sparse, stacked

Rule = tuple[Floats, Floats]
"""Points, and weights that sum to 1."""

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
        raise law.refusal(type(method).__name__, "a normal log return")
    return law


def over_returns(nodes: Floats, returns: Floats, weights: Floats, in_wealth: Interpolant) -> Sparse:
    """From an interpolant's coefficients to its weighted sum over log returns, at each node."""
    _check_memory(nodes, returns, 1)
    first, stencil = in_wealth(nodes[:, None] * np.exp(returns))
    return Sparse(
        _groups(len(nodes)), *_assemble(nodes, first, stencil, weights[:, None].copy(), 0)
    )


def over_rates(
    grid: Grid,
    law: GaussianFactorLaw,
    charge: float,
    rule: Rule,
    in_wealth: Interpolant,
    in_rate: Interpolant,
) -> Sparse:
    """The same over the rate's shock, from each rate and wealth, with the discount and the fee."""
    matter, nodes, parts = rule[1] > NEGLIGIBLE, grid.wealth, []
    shocks, chances = rule[0][matter], rule[1][matter, None]
    for row, start in enumerate(map(law.given, grid.axis.nodes.tolist())):
        returns, rates = start.outcomes(shocks)
        first_rate, rate_stencil = in_rate(rates)
        lowest = int(first_rate.min())
        rows = first_rate[:, None] - lowest + np.arange(rate_stencil.shape[1])
        mix = np.zeros((len(shocks), rows.max() + 1))
        np.put_along_axis(mix, rows, start.discount * chances * rate_stencil, axis=1)
        _check_memory(nodes, returns * min(6 / mix.shape[1], 1), grid.rows * mix.shape[1])
        first, stencil = in_wealth(nodes[:, None] * np.exp(returns - charge))
        entries = _assemble(nodes, first, stencil, mix, lowest)
        parts.append(Sparse(_groups(len(nodes)) + row * len(nodes), *entries))
    return stacked(parts)


def _groups(nodes: int) -> Integers:
    return np.arange(-(-nodes // GROUP) * GROUP).reshape(-1, GROUP).clip(max=nodes - 1)


def _check_memory(nodes: Floats, returns: Floats, blocks: int) -> None:
    """For the stencils, and for `blocks` banded matrices."""
    band = 10 + np.ptp(returns) / np.diff(np.log(nodes[1:])).min()
    checks.memory(
        len(nodes) * (80 * len(returns) + 20 * blocks * min(len(nodes), 4 * len(returns), band)),
        f"An operator with {len(nodes):,} wealth nodes and {len(returns):,} points",
        "lower the method's settings",
    )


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
