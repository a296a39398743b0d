"""Sampling a date's value between the nodes, so that no kink need be known.

An operator integrates an interpolant through the nodes, and so misses what a kink does between
them. So we take the value at a few points in each cell, and share what the interpolant misses
there among the six nodes around it, each by its own weight in the interpolant. A smooth value is
left as it is, and any other gets the right integral against a smooth law.
"""

from typing import NamedTuple

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inner, kernel
from gmwb.numerics.lanes import LANES, lane, load, spread
from gmwb.numerics.pieces import ORDER

PER_CELL = 4


class Samples(NamedTuple):
    """The sample `per_cell * m` is the node m."""

    wealth: Floats
    per_cell: int
    first: Integers
    """[sample]: the first of its six nodes."""
    shares: Floats
    """[sample, node]: what each gets of the amount by which the interpolant misses it."""
    window: Integers
    """[node]: the first sample that it depends on."""
    filter: Floats
    """[node, sample from there on]: all of that, as weights."""

    @classmethod
    def on(cls, grid: Grid, per_cell: int) -> "Samples":
        nodes = np.arange(len(grid.wealth))
        index = np.arange(per_cell * nodes[-1] + 1) / per_cell
        wealth = np.interp(index, nodes, grid.wealth)
        first, weights = grid.quintics.weights(wealth)
        around = first[:, None] + np.arange(ORDER)
        masses = weights * np.convolve(np.diff(wealth), [1, 1])[:, None]
        shares = masses / np.bincount(around.ravel(), masses.ravel())[around]
        # The first node is the empty account exactly, and above the last the value is a line.
        shares[(around == 0) | (index[:, None] > len(nodes) - 4)] = 0.0
        width = lanes.padded(2 * (ORDER - 1) * per_cell + 1)
        window = per_cell * np.maximum(nodes + 1 - ORDER, 0)
        samples = cls(wealth, per_cell, first, shares, window, np.zeros((len(nodes), width)))
        _combine(samples, weights)
        return samples

    def matrix(self) -> Floats:
        """[node, sample]: what `to_nodes` does where there is no jump."""
        whole = np.zeros((len(self.window), len(self.scratch())))
        places = self.window[:, None] + np.arange(self.filter.shape[1])
        np.put_along_axis(whole, places, self.filter, axis=1)
        return whole[:, : len(self.wealth)]

    def scratch(self) -> Floats:
        """Room for a value at each sample, and zeros for the last windows to read."""
        return np.zeros(len(self.wealth) + self.filter.shape[1])


@kernel
def _combine(samples: Samples, weights: Floats) -> None:
    """`weights[sample, node]` interpolate to each sample."""
    for node in range(len(samples.window)):
        samples.filter[node, samples.per_cell * node - samples.window[node]] = 1.0
    for sample in range(len(samples.wealth)):
        first = samples.first[sample]
        for s in range(ORDER):
            row, start = samples.filter[first + s], samples.window[first + s]
            row[sample - start] += samples.shares[sample, s]
            for t in range(ORDER):
                share = samples.shares[sample, s] * weights[sample, t]
                row[samples.per_cell * (first + t) - start] -= share


@inner
def to_nodes(samples: Samples, values: Floats, jumps: Floats, nodes: Floats) -> None:
    """Fill `nodes` from the `values` at the samples.

    `jumps[sample]` is 1/2 less the place of any jump between a sample and the next, and else 0.
    """
    for node in range(len(nodes)):
        parts = spread(0.0)
        for at in range(0, samples.filter.shape[1], LANES):
            parts += load(samples.filter, (node, at)) * load(values, (samples.window[node] + at,))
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
