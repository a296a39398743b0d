"""A period with a random rate, as three sums along one axis each.

The rate's shock moves the log wealth `tilt` times as far as it moves the rate. So on lines of
constant  log W - tilt × rate  it moves the rate alone. We sum over the fund's own shock onto those
lines, then over the rate along them, and read the result back at the wealth nodes. That takes a
third of the terms of `quadrature.over_rates`, which serves where the lines are too steep.
"""

import numpy as np

from gmwb.induction.expectations.quadrature import (
    NEGLIGIBLE,
    Interpolant,
    Rule,
    on_each_row,
    rate_moves,
)
from gmwb.induction.grid import Grid
from gmwb.markets.base import GaussianFactorLaw
from gmwb.numerics.compute import Floats
from gmwb.numerics.sparse import GROUP, Product, Sparse

WIDEST_SHEAR = 0.7
"""In log wealth, from the middle rate to the last. More carries bends to where nodes are few."""

STEEPEST = 0.5
"""From one rate to the next, in deviations of the fund's own shock, which smooths the kinks."""


def serves(law: GaussianFactorLaw, states: Floats, resolution: float) -> bool:
    """Whether the lines are flat enough, at resolution 1: a ladder of grids takes one scheme."""
    on_return, on_rate = law.loadings
    if not on_rate:
        return False
    shear = abs(on_return) / on_rate * float(np.ptp(states))
    per_step = shear * resolution / (len(states) - 1)
    return shear / 2 <= WIDEST_SHEAR and per_step <= STEEPEST * law.own.deviation


def operator(
    grid: Grid,
    law: GaussianFactorLaw,
    charge: float,
    own_rule: Rule,
    rate_rule: Rule,
    in_wealth: Interpolant,
    in_rate: Interpolant,
) -> Product:
    """The discounted expectation, after the fee's `charge` on the log return."""
    on_return, on_rate = law.loadings
    states = grid.axis.nodes
    shear = on_return / on_rate * (states - states.mean())
    own_returns, own_weights = own_rule
    onto_lines = on_each_row(grid, shear[:, None] + own_returns, own_weights, in_wealth)

    returns, mix = rate_moves(grid, law, rate_rule, in_rate)
    between_rates = mix.sum(axis=2)
    # Each rate reads the line that prices the fund exactly, even where the axis cuts a move short.
    fund = (mix.sum(axis=1) * np.exp(returns - charge)).sum(axis=1)
    back = np.log(fund / (between_rates @ np.exp(shear)))
    onto_nodes = on_each_row(grid, back[:, None], np.ones(1), in_wealth)
    return Product(onto_lines, _at_each_node(between_rates, len(grid.wealth)), onto_nodes)


def _at_each_node(matrix: Floats, count: int) -> Sparse:
    """A matrix between the factor's nodes, applied at each of `count` wealth nodes."""
    size = len(matrix)
    groups = np.minimum(np.arange(-(-size // GROUP) * GROUP), size - 1).reshape(-1, GROUP)
    blocks = matrix[groups].transpose(0, 2, 1)  # [group, column, row in the group]
    used = np.abs(blocks).max(axis=2) > NEGLIGIBLE
    nodes = np.arange(count)
    return Sparse(
        rows=np.add.outer(nodes, count * groups).reshape(-1, GROUP),
        starts=np.cumsum(np.append(0, np.tile(used.sum(axis=1), count))),
        columns=np.add.outer(nodes, count * used.nonzero()[1]).astype(np.uint32).ravel(),
        weights=np.tile(blocks[used], (count, 1)),
    )
