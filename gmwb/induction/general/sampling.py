"""Sampling a date's value between the nodes, so that no kink need be known.

An operator integrates an interpolant through the nodes, and so misses what a kink does between
them. So we take the value V at a few samples in each cell, and correct the nodes:

    miss at a sample  =  V - the cubic spline through V's values at the nodes
    corrected node    =  V + the sum over the samples nearby of (share × miss)

A node's share of a sample is its weight in the operator's interpolant there. The corrected nodes
then have the right integral against any smooth law.

The miss must be measured from the cubic spline, because V is itself read from such a spline. A date
on which nothing happens then has no miss, and leaves the nodes exactly as they are. Measured from
any other interpolant, short waves would gain a little on each date, and wherever a period moves the
wealth by less than a cell, they would grow without bound.
"""

from typing import NamedTuple

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inner, kernel
from gmwb.numerics.lanes import LANES, lane, load
from gmwb.numerics.polynomials import ORDER
from gmwb.numerics.spline import Splines, cell_weights, curvatures

PER_CELL = 4
"""The number of samples in each cell of the wealth, counting the node at its lower end."""

REACH = ORDER // 2
"""A node has a share of the samples in so many cells to either side."""


class Samples(NamedTuple):
    """The wealths at which V is sampled, and the weights that correct the nodes from them.

    The sample `per_cell * m` is the node m. A corrected node is a weighted sum of V at the samples,
    and of the second derivatives of the spline through the nodes.
    """

    wealth: Floats
    per_cell: int
    first: Integers
    """[sample]: the first of the six nodes that have a share of the sample's miss."""
    shares: Floats
    """[sample, node from the first on]: each node's share of the miss."""
    lowest: Integers
    """[node]: the lowest node that its correction depends on."""
    by_value: Floats
    """[node, sample from the lowest node on]: the weights of V."""
    by_curvature: Floats
    """[node, node from the lowest on]: the weights of the second derivatives."""

    @classmethod
    def on(cls, grid: Grid, per_cell: int) -> "Samples":
        """Place `per_cell` samples in each cell of a grid. With only one, nothing is corrected."""
        nodes = np.arange(len(grid.wealth))
        index = np.arange(per_cell * nodes[-1] + 1) / per_cell
        wealth = np.interp(index, nodes, grid.wealth)
        first, weights = grid.quintics.weights(wealth)
        around = first[:, None] + np.arange(ORDER)
        masses = weights * np.convolve(np.diff(wealth), [1, 1])[:, None]
        shares = masses / np.bincount(around.ravel(), masses.ravel())[around]
        # The first node is the empty account exactly, and above the last the value is a line.
        shares[(around == 0) | (index[:, None] > len(nodes) - 4)] = 0.0
        samples = cls(
            wealth,
            per_cell,
            first,
            shares,
            lowest=(nodes - REACH).clip(0, len(nodes) - LANES),
            by_value=np.zeros((len(nodes), lanes.padded((LANES - 1) * per_cell + 1))),
            by_curvature=np.zeros((len(nodes), LANES)),
        )
        _combine(samples, grid.splines)
        return samples

    def at_nodes(self, splines: Splines, values: Floats) -> Floats:
        """The corrected values [row, node], from values[row, sample] that have no jump."""
        padded = np.zeros((len(values), len(self.scratch())))
        padded[:, : len(self.wealth)] = values
        nodes = np.empty((len(values), len(self.lowest)))
        _each_row(self, splines, padded, np.empty(0), self.scratch(), nodes)
        return nodes

    def scratch(self) -> Floats:
        """An array for a value at each sample, padded with zeros for the last nodes to read."""
        return np.zeros(len(self.wealth) + self.by_value.shape[1])


@kernel
def _combine(samples: Samples, splines: Splines) -> None:
    """Fill `by_value` and `by_curvature` from the shares."""
    per_cell = samples.per_cell
    for node in range(len(samples.lowest)):
        samples.by_value[node, per_cell * (node - samples.lowest[node])] = 1.0
    for sample in range(len(samples.wealth)):
        cell, place = sample // per_cell, sample % per_cell / per_cell
        parts = cell_weights(place, splines.table[cell].curvature_scale)
        for s in range(ORDER):
            node, share = samples.first[sample] + s, samples.shares[sample, s]
            if place != 0 and share != 0:
                below = cell - samples.lowest[node]
                samples.by_value[node, sample - per_cell * samples.lowest[node]] += share
                for side in range(2):  # less the spline there
                    samples.by_value[node, per_cell * (below + side)] -= share * parts[side]
                    samples.by_curvature[node, below + side] -= share * parts[2 + side]


@inner
def to_nodes(
    samples: Samples, splines: Splines, values: Floats, jumps: Floats, bends: Floats, nodes: Floats
) -> None:
    """Fill `nodes` with the corrected V, from its `values` at the samples. `bends` is scratch.

    A sum over the samples treats a jump as if it lay midway between two of them. So where V jumps
    at the fraction t of the way from a sample to the next, `jumps[sample]` is 1/2 - t, and the
    nodes get what that misses. Elsewhere it is 0.
    """
    curvatures(splines, values, samples.per_cell, bends)
    for node in range(len(nodes)):
        lowest = samples.lowest[node]
        parts = load(samples.by_curvature, (node, 0)) * load(bends, (lowest,))
        for at in range(0, samples.by_value.shape[1], LANES):
            near = load(values, (samples.per_cell * lowest + at,))
            parts += load(samples.by_value, (node, at)) * near
        total = 0.0
        for one in range(LANES):
            total += lane(parts, one)
        nodes[node] = total
    for sample in range(1, len(jumps) - 2):
        if jumps[sample]:
            rise = values[sample + 1] - values[sample]
            smooth = (values[sample + 2] - values[sample - 1] - rise) / 2
            for side in range(sample, sample + 2):
                for s in range(ORDER):
                    missed = (rise - smooth) * jumps[sample] / 2
                    nodes[samples.first[side] + s] += samples.shares[side, s] * missed


@kernel
def _each_row(
    samples: Samples, splines: Splines, values: Floats, jumps: Floats, bends: Floats, nodes: Floats
) -> None:
    for row in range(len(values)):
        to_nodes(samples, splines, values[row], jumps, bends, nodes[row])
