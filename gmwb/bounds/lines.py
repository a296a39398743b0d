"""Piecewise linear bounds on the value as a function of the wealth, and their expectations.

A bound on the value V(W) is held as a value and a slope at each wealth node, in arrays
[column, node]. A column is a guarantee level, or a locked withdrawal rate.

- For an upper bound, only the values count. V is convex, so the chords through values that are at
  or above V lie above V too. Beyond the last node, V rises no faster than its `steepest` slope.
- For a lower bound, the value and the slope at the node j make a line a_j + b_j W, which lies under
  V at every wealth.

Write Y for the fund's growth over a period, and E_j for the event that the wealth ends nearest to
the node j. The lower bound's expectation is again a line under the true one:

    E[V(W Y)] ≥ Σ_j a_j Pr(E_j) + W Σ_j b_j E[Y; E_j]

The expectation of the chords is a sum of the same kind, over the cells between the nodes. As log Y
is a mixture of normal variables, each term has a closed form, like that of Black and Scholes.
"""

import math
from typing import NamedTuple

import numpy as np

from gmwb.numerics.compute import Floats

BAND = 7.0
"""Returns beyond this many standard deviations are bounded as a whole, and not cell by cell."""

ROWS = 64
"""This many neighbouring starting wealths share one band of cells, and so one matrix of weights."""


class NormalPart(NamedTuple):
    """One normal distribution in the mixture that makes up a log return, after fees."""

    chance: float
    mean: float
    deviation: float


class Lines(NamedTuple):
    """A bound at every wealth W, made of one straight line in each cell.

    From edges[i - 1] to edges[i], the bound is intercept[column, i] + slope[column, i] × W.

    Every line of a lower bound holds at every wealth, so the highest line within `reach` cells is
    taken. Always taking the nearest would let the points at which the lines touch the value drift
    away from their nodes, date after date. For an upper bound, `reach` is 0.
    """

    edges: Floats
    intercept: Floats
    slope: Floats
    reach: int

    def at(self, column: int, wealth: Floats) -> tuple[Floats, Floats]:
        """The intercept and the slope of the line that gives the bound at each wealth."""
        around = np.arange(-self.reach, self.reach + 1)[:, None]
        cells = (self.edges.searchsorted(wealth) + around).clip(0, len(self.edges))
        best = (self.intercept[column, cells] + self.slope[column, cells] * wealth).argmax(axis=0)
        cell = cells[best, np.arange(len(wealth))]
        return self.intercept[column, cell], self.slope[column, cell]


def nodes_for(bend: float, step: float) -> Floats:
    """The wealth nodes: `step` apart up to about `bend`, and then as many again, even in 1 / W.

    A smaller step thus also raises the highest node.
    """
    count = math.ceil(bend / step)
    even = np.arange(float(count))
    return np.asarray(step * np.append(even, count / (1 - even / count)))


class BoundExpectation:
    """The expectation of a bound over one period, in closed form.

    The weights are worked out once, and serve every period with the same law. The starts are taken
    `ROWS` at a time, each block with weights only for the band of nodes that it is likely to reach.

    Args:
        nodes: The wealths at which the bound is held at the period's end.
        starts: The wealths at the period's start, rising.
        parts: The law of the log return, after fees.
        upper: True for an upper bound, and False for a lower one.

    Attributes:
        mass: The parts' total chance. It is below 1 if very many jumps have been left out.
        growth: What the parts contribute to E[Y], the fund's mean growth after fees.
    """

    def __init__(self, nodes: Floats, starts: Floats, parts: list[NormalPart], upper: bool) -> None:
        self._nodes = nodes
        self._starts = starts
        self._upper = upper
        self._blocks = []
        self.mass = sum(part.chance for part in parts)
        self.growth = sum(
            part.chance * math.exp(part.mean + part.deviation**2 / 2) for part in parts
        )
        low = math.exp(min(part.mean - BAND * part.deviation for part in parts))
        high = math.exp(max(part.mean + (BAND + part.deviation) * part.deviation for part in parts))
        for at in range(0, len(starts), ROWS):
            rows = starts[at : at + ROWS]
            first = min(max(int(nodes.searchsorted(rows[0] * low)) - 1, 0), len(nodes) - 2)
            band = slice(first, max(int(nodes.searchsorted(rows[-1] * high)) + 1, first + 2))
            self._blocks.append(
                (slice(at, at + ROWS), band, self._weights(nodes[band], rows, parts))
            )

    def _weights(
        self, nodes: Floats, starts: Floats, parts: list[NormalPart]
    ) -> tuple[Floats, Floats]:
        """Two arrays of weights, for one block of starts and its band of nodes.

        For an upper bound they multiply the nodes' values, as [node, start], and the steepest
        slope, as [start]. For a lower bound they multiply the nodes' intercepts and their slopes,
        both as [node, start].
        """
        from scipy.special import ndtr

        edges = nodes if self._upper else (nodes[1:] + nodes[:-1]) / 2
        moves = np.log(edges + 1e-300)[:, None] - np.log(starts + 1e-250)
        chance, growth = np.zeros((2, len(edges) + 2, len(starts)))  # of ending below each edge
        for part in parts:
            z = (moves - part.mean) / part.deviation
            mean_growth = math.exp(part.mean + part.deviation**2 / 2)
            chance[1:-1] += part.chance * ndtr(z)
            growth[1:-1] += part.chance * mean_growth * ndtr(z - part.deviation)
        chance[-1] = self.mass
        growth[-1] = self.growth
        chance = np.diff(chance, axis=0)
        growth = np.diff(growth, axis=0)
        if not self._upper:
            return chance, growth
        # How far past its lower edge the wealth ends, in each cell and beyond the last.
        past = np.maximum(growth[1:] * starts - chance[1:] * nodes[:, None], 0)
        upwards = past[:-1] / np.diff(nodes)[:, None]
        weights = chance[1:]
        weights[0] += chance[0]  # the value does not fall with the wealth
        weights[:-1] -= upwards
        weights[1:] += upwards
        return weights, past[-1]

    def of(
        self, values: Floats, slopes: Floats, steepest: float, whole_growth: float
    ) -> tuple[Floats, Floats]:
        """The undiscounted expectation of a bound: its values and slopes, as [column, start].

        `values` and `slopes` are the bound at the nodes. `whole_growth` is the true E[Y], with any
        jumps that the parts leave out. An upper bound needs no slopes, and gives them as 0.
        """
        expected, expected_slopes = np.zeros((2, len(values), len(self._starts)))
        if self._upper:
            for rows, band, (weights, beyond) in self._blocks:
                expected[:, rows] = values[:, band] @ weights + steepest * beyond
            # Very many jumps are left out of the parts. V(W) is at most V(0) + steepest × W.
            expected += max(1 - self.mass, 0) * values[:, :1]
            expected += steepest * max(whole_growth - self.growth, 0) * self._starts
            return expected, expected_slopes
        intercepts = values - slopes * self._nodes
        for rows, band, (chance, growth) in self._blocks:
            expected[:, rows] = intercepts[:, band] @ chance
            expected_slopes[:, rows] = slopes[:, band] @ growth
        return expected + expected_slopes * self._starts, expected_slopes


def joined(nodes: Floats, values: Floats, slopes: Floats, steepest: float, upper: bool) -> Lines:
    """Extend a bound from the nodes to every wealth.

    An upper bound takes the chords between the nodes, and the `steepest` slope beyond the last. A
    lower bound takes each node's own line, in the cell around that node.
    """
    if upper:
        beyond = np.full((len(values), 1), steepest)
        chords = np.append(np.diff(values) / np.diff(nodes), beyond, axis=1)
        return Lines(edges=nodes[1:], intercept=values - chords * nodes, slope=chords, reach=0)
    midpoints = (nodes[1:] + nodes[:-1]) / 2
    return Lines(edges=midpoints, intercept=values - slopes * nodes, slope=slopes, reach=1)
