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

Mixture = list[tuple[float, float, float]]
"""The chance, mean and deviation of each normal part of a log return, after fees."""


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
    """Even up to about `bend`, and then even in 1 / W, so that the top rises as they are
    refined."""
    count = math.ceil(bend / step)
    even = np.arange(float(count))
    return np.asarray(step * np.append(even, count / (1 - even / count)))


class Expectation:
    """Of a bound on `nodes`, from each of `starts`, in closed form. Rows share a band of cells."""

    def __init__(self, nodes: Floats, starts: Floats, parts: Mixture, upper: bool) -> None:
        self._nodes, self._starts, self._upper, self._blocks = nodes, starts, upper, []
        self.mass = sum(chance for chance, _, _ in parts)
        self.growth = sum(chance * math.exp(mean + size**2 / 2) for chance, mean, size in parts)
        low = math.exp(min(mean - BAND * size for _, mean, size in parts))
        high = math.exp(max(mean + (BAND + size) * size for _, mean, size in parts))
        for at in range(0, len(starts), ROWS):
            rows = starts[at : at + ROWS]
            first = min(max(int(nodes.searchsorted(rows[0] * low)) - 1, 0), len(nodes) - 2)
            band = slice(first, max(int(nodes.searchsorted(rows[-1] * high)) + 1, first + 2))
            self._blocks.append(
                (slice(at, at + ROWS), band, self._weights(nodes[band], rows, parts))
            )

    def _weights(self, nodes: Floats, starts: Floats, parts: Mixture) -> tuple[Floats, Floats]:
        """[node, start]. Above: those of the values, and of the steepest slope. Below: those of the
        intercepts, and of the slopes."""
        from scipy.special import ndtr

        edges = nodes if self._upper else (nodes[1:] + nodes[:-1]) / 2
        moves = np.log(edges + 1e-300)[:, None] - np.log(starts + 1e-250)
        chance, growth = np.zeros((2, len(edges) + 2, len(starts)))  # of ending below each edge
        for weight, mean, size in parts:
            z = (moves - mean) / size
            chance[1:-1] += weight * ndtr(z)
            growth[1:-1] += weight * math.exp(mean + size**2 / 2) * ndtr(z - size)
        chance[-1], growth[-1] = self.mass, self.growth
        chance, growth = np.diff(chance, axis=0), np.diff(growth, axis=0)
        if not self._upper:
            return chance, growth
        # How far past its lower edge the wealth ends, in each cell and beyond the last.
        past = np.maximum(growth[1:] * starts - chance[1:] * nodes[:, None], 0)
        upwards, weights = past[:-1] / np.diff(nodes)[:, None], chance[1:]
        weights[0] += chance[0]  # the value does not fall with the wealth
        weights[:-1] -= upwards
        weights[1:] += upwards
        return weights, past[-1]

    def of(
        self, values: Floats, slopes: Floats, steepest: float, whole_growth: float
    ) -> tuple[Floats, Floats]:
        """Values and slopes at the starts, undiscounted. `whole_growth` is the true E[exp(X)]."""
        first, second = np.zeros((2, len(values), len(self._starts)))
        if self._upper:
            for rows, band, (weights, beyond) in self._blocks:
                first[:, rows] = values[:, band] @ weights + steepest * beyond
            # Very many jumps are left out of the parts. V(W) is at most V(0) + steepest × W.
            first += max(1 - self.mass, 0) * values[:, :1]
            return first + steepest * max(whole_growth - self.growth, 0) * self._starts, second
        intercepts = values - slopes * self._nodes
        for rows, band, (chance, growth) in self._blocks:
            first[:, rows], second[:, rows] = intercepts[:, band] @ chance, slopes[:, band] @ growth
        return first + second * self._starts, second


def joined(nodes: Floats, values: Floats, slopes: Floats, steepest: float, upper: bool) -> Lines:
    """The bound at every wealth: chords and then the steepest slope, or the nearest node's line."""
    if upper:
        slopes = np.append(
            np.diff(values) / np.diff(nodes), np.full((len(values), 1), steepest), axis=1
        )
    return Lines(
        nodes[1:] if upper else (nodes[1:] + nodes[:-1]) / 2,
        values - slopes * nodes,
        slopes,
        0 if upper else 1,
    )
