"""Sampling a date's value between the nodes, so that no kink need be known.

An operator integrates an interpolant through the nodes, and so misses what a kink does between
them. So we take the value at a few points in each cell, and share what the interpolant misses
there among the six nodes around it, each by its own weight in the interpolant. A smooth value is
left as it is, and any other gets the right integral against a smooth law.
"""

from typing import NamedTuple

import numpy as np

from gmwb.induction.grid import Grid
from gmwb.numerics.compute import Floats, Integers, inner
from gmwb.numerics.pieces import ORDER

PER_CELL = 4


class Samples(NamedTuple):
    """The sample `per_cell * m` is the node m."""

    wealth: Floats
    per_cell: int
    first: Integers
    """[sample]: the first of its six nodes."""
    weights: Floats
    """[sample, node]: what interpolates to it."""
    shares: Floats
    """[sample, node]: what each gets of the amount by which that misses."""

    @classmethod
    def on(cls, grid: Grid, per_cell: int) -> "Samples":
        nodes = grid.wealth
        index = np.arange(per_cell * (len(nodes) - 1) + 1) / per_cell
        wealth = np.interp(index, np.arange(len(nodes)), nodes)
        first, weights = grid.quintics.weights(wealth)
        around = first[:, None] + np.arange(ORDER)
        masses = weights * np.gradient(wealth)[:, None]
        shares = masses / np.bincount(around.ravel(), masses.ravel())[around]
        # The first node is the empty account exactly, and above the last the value is a line.
        shares[(around == 0) | (index[:, None] > len(nodes) - 4)] = 0.0
        return cls(wealth, per_cell, first, weights, shares)


@inner
def to_nodes(
    samples: Samples, values: Floats, jumps: Floats, missed: Floats, nodes: Floats
) -> None:
    """Fill `nodes` from the `values` at the samples. `missed` is scratch.

    `jumps[sample]` is 1/2 less the place of any jump between a sample and the next, and else 0.
    """
    for node in range(len(nodes)):
        nodes[node] = values[samples.per_cell * node]
    if samples.per_cell == 1:
        return
    for sample in range(len(values)):
        interpolated, first = 0.0, samples.first[sample]
        for s in range(ORDER):
            interpolated += samples.weights[sample, s] * nodes[first + s]
        missed[sample] = values[sample] - interpolated
    for sample in range(1, len(jumps) - 2):
        if jumps[sample]:
            rise = values[sample + 1] - values[sample]
            smooth = (values[sample + 2] - values[sample - 1] - rise) / 2
            missed[sample] += (rise - smooth) * jumps[sample] / 2
            missed[sample + 1] += (rise - smooth) * jumps[sample] / 2
    for sample in range(len(values)):
        first = samples.first[sample]
        for s in range(ORDER):
            nodes[first + s] += samples.shares[sample, s] * missed[sample]
