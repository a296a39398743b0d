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

The shares must also be alike to both sides of a node. Where each cell is q times as wide as the
last, a quintic's weight in the k-th cell above a node is q^(5k) times its weight in the k-th cell
below, and that cell is q^(2k) times as wide. Shares that followed those weights would magnify the
misses above, and a rule that keeps moving the wealth would make short waves grow. Weighting each
sample by width^(-7/2) evens the two sides out. The integral stays right, because the weighting is
smooth, and each node's shares are divided by their sum.
"""

from typing import Any, NamedTuple

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, as_kernel, inline, inner, kernel
from gmwb.numerics.lanes import LANES, load, spread, store
from gmwb.numerics.polynomials import ORDER
from gmwb.numerics.spline import Splines, cell_weights, curvatures, uncurved

PER_CELL = 4
"""The number of samples in each cell of the wealth, counting the node at its lower end."""

REACH = ORDER // 2
"""A node has a share of the samples in so many cells to either side."""

TILT = 1 + (ORDER - 1) / 2
"""A sample counts less in a wide cell, by the width to this power: see the module's docstring."""


class Sampled(NamedTuple):
    """Room to correct one row of V. Each array is [sample or node, column], in whole lanes."""

    samples: Floats
    """V at the samples, and then zeros for the last nodes to read."""
    bends: Floats
    """The second derivatives of the spline through V's values at the nodes."""
    nodes: Floats
    """The corrected V."""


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
        tilt = np.exp(-TILT * np.interp(index, nodes, np.log(np.gradient(grid.wealth))))
        masses = weights * (tilt * np.convolve(np.diff(wealth), [1, 1]))[:, None]
        shares = masses / np.bincount(around.ravel(), masses.ravel())[around]
        # The first node is the empty account exactly, and above the last the value is a line.
        shares[(around == 0) | (index[:, None] > len(nodes) - 4)] = 0.0
        samples = cls(
            wealth,
            per_cell,
            first,
            shares,
            lowest=(nodes - REACH).clip(0, len(nodes) - LANES),
            by_value=np.zeros((len(nodes), (LANES - 1) * per_cell + 2)),
            by_curvature=np.zeros((len(nodes), LANES)),
        )
        _combine(samples, grid.splines)
        return samples

    def at_nodes(self, splines: Splines, values: Floats) -> Floats:
        """The corrected values [row, node], from values[row, sample] that have no jump."""
        room = self.room(len(values))
        room.samples[: len(self.wealth), : len(values)] = values.T
        as_kernel(to_nodes)(self, splines, room)
        return room.nodes.T[: len(values)]

    def room(self, columns: int) -> Sampled:
        """Allocate a `Sampled` for so many columns."""
        values = lanes.empty(len(self.wealth) + self.by_value.shape[1], lanes.padded(columns))
        values[:] = 0.0
        return Sampled(values, *lanes.empty(2, len(self.lowest), values.shape[1]))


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


@inline
def weighted_sum(weights: Floats, node: int, values: Floats, first: int, column: int) -> Any:
    """Σ weights[node, k] × values[first + k], in eight columns. The weights come in pairs."""
    even = odd = spread(0.0)  # two sums, so that neither waits for the last addition
    for k in range(0, weights.shape[1], 2):
        own = np.uint64(k)
        even += weights[np.uint64(node), own] * load(values, (first + k, column))
        odd += weights[np.uint64(node), own + np.uint64(1)] * load(values, (first + k + 1, column))
    return even + odd


@inner
def to_nodes(samples: Samples, splines: Splines, room: Sampled) -> None:
    """Fill `room.nodes` with the corrected V, from `room.samples`."""
    per_cell = samples.per_cell
    if per_cell > 1:
        curvatures(splines, room.samples, per_cell, room.bends)
    for node in range(len(room.nodes)):
        lowest = samples.lowest[node]
        for column in range(0, room.nodes.shape[1], LANES):
            if per_cell > 1:
                total = weighted_sum(
                    samples.by_value, node, room.samples, per_cell * lowest, column
                )
                total += weighted_sum(samples.by_curvature, node, room.bends, lowest, column)
            else:
                total = load(room.samples, (node, column))
            store(room.nodes, (node, column), total)


@inner
def add_jumps(samples: Samples, jumps: Floats, room: Sampled) -> None:
    """Add to `room.nodes` what the samples miss of V's jumps.

    A sum over the samples treats a jump as if it lay midway between two of them. Where V jumps at
    the fraction t of the way from a sample to the next, `jumps[sample, column]` is 1/2 - t.
    Elsewhere it is 0.
    """
    values = room.samples
    for sample in range(1, len(jumps) - 2):
        for j in range(jumps.shape[1]):
            if jumps[sample, j]:
                rise = values[sample + 1, j] - values[sample, j]
                smooth = (values[sample + 2, j] - values[sample - 1, j] - rise) / 2
                missed = (rise - smooth) * jumps[sample, j] / 2
                for side in range(sample, sample + 2):
                    for s in range(ORDER):
                        room.nodes[samples.first[side] + s, j] += samples.shares[side, s] * missed


@inner
def from_nodes(
    samples: Samples, splines: Splines, mass: Floats, jumps: Floats, room: Sampled
) -> None:
    """The transpose of `to_nodes` and `add_jumps`: fill `room.samples` from weights on the nodes.

    `jumps` is empty if there are none.
    """
    found, columns = room.samples, range(0, mass.shape[1], LANES)
    for spare in found, room.bends:
        for row in range(len(spare)):
            for j in columns:
                store(spare, (row, j), 0.0)
    for node in range(len(mass)):
        lowest = samples.lowest[node]
        for j in columns:
            own = load(mass, (node, j))
            spread_out(samples.by_value, node, own, found, samples.per_cell * lowest, j)
            spread_out(samples.by_curvature, node, own, room.bends, lowest, j)
    uncurved(splines, room.bends, samples.per_cell, found)
    for sample in range(1, len(jumps) - 2):
        for j in range(jumps.shape[1]):
            if jumps[sample, j]:
                missed = 0.0
                for side in range(sample, sample + 2):
                    for s in range(ORDER):
                        missed += samples.shares[side, s] * mass[samples.first[side] + s, j]
                for away, share in (-1, 0.5), (0, -1.5), (1, 1.5), (2, -0.5):
                    found[sample + away, j] += share * missed * jumps[sample, j] / 2


@inline
def spread_out(weights: Floats, node: int, mass: Any, to: Floats, first: int, column: int) -> None:
    """The transpose of `weighted_sum`."""
    for k in range(weights.shape[1]):
        at = first + k, column
        store(to, at, load(to, at) + weights[np.uint64(node), np.uint64(k)] * mass)
