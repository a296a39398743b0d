"""Functions of the wealth that lie above, or below, the value; and their expectations.

Before a date, a bound is a value and a slope at each node, in arrays [column, node]. Above, the
values are what counts: chords through them lie over a convex function. Below, each node's value and
slope make a line that lies under the true value at every wealth.
"""

import math
from typing import NamedTuple

import numpy as np

from gmwb.numerics.compute import Floats

BAND = 7.0
"""Deviations beyond which a return is bounded as a whole, and not cell by cell."""

ROWS = 64
"""So many starting wealths share a band of cells."""


class NormalPart(NamedTuple):
    """One normal distribution in the mixture that is a log return, after fees."""

    chance: float
    mean: float
    deviation: float


class Lines(NamedTuple):
    """From edges[i - 1] to edges[i], the bound is intercept[column, i] + slope[column, i] × W.

    Below, any line will do, and the best within `reach` cells is taken. Always taking the nearest
    would let the points where they touch drift away from their nodes, date after date.
    """

    edges: Floats
    intercept: Floats
    slope: Floats
    reach: int

    def at(self, column: int, wealth: Floats) -> tuple[Floats, Floats]:
        """The intercept and the slope that serve each wealth."""
        around = np.arange(-self.reach, self.reach + 1)[:, None]
        cells = (self.edges.searchsorted(wealth) + around).clip(0, len(self.edges))
        best = (self.intercept[column, cells] + self.slope[column, cells] * wealth).argmax(axis=0)
        cell = cells[best, np.arange(len(wealth))]
        return self.intercept[column, cell], self.slope[column, cell]


def nodes_for(bend: float, step: float) -> Floats:
    """Even up to about `bend`, and then even in 1 / W, so that refining them raises the top."""
    count = math.ceil(bend / step)
    even = np.arange(float(count))
    return np.asarray(step * np.append(even, count / (1 - even / count)))


class Expectation:
    """Of a bound on `nodes`, from each of `starts`, in closed form. Rows share a band of cells."""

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
        """Two sets of weights, for each start.

        For an upper bound they are those of the nodes' values, and of the steepest slope. For a
        lower bound they are those of the nodes' intercepts, and of their slopes.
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
        """Values and slopes at the starts, undiscounted. `whole_growth` is the true E[exp(X)]."""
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
    """The bound at every wealth: chords and then the steepest slope, or the nearest node's line."""
    if upper:
        beyond = np.full((len(values), 1), steepest)
        chords = np.append(np.diff(values) / np.diff(nodes), beyond, axis=1)
        return Lines(edges=nodes[1:], intercept=values - chords * nodes, slope=chords, reach=0)
    midpoints = (nodes[1:] + nodes[:-1]) / 2
    return Lines(edges=midpoints, intercept=values - slopes * nodes, slope=slopes, reach=1)
