"""Natural cubic splines, for many columns at once.

A spline is an array [factor, 2, node, column] of values and second derivatives. Columns are
innermost, here and in every kernel, so that loops over them vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES, load, store

_BIN = 52 - 6
"""A float's bits, shifted by this, count 64 bins to each doubling."""


class Splines(NamedTuple):
    """What fits and evaluates splines on fixed nodes."""

    nodes: Floats
    table: Floats
    """[node]: 1 / h and h² / 6 of the cell above; the weights of the differences above and below;
    and those of the two Thomas sweeps."""
    bins: Integers
    """A cell at or just below each point, by the bits of its float."""

    @classmethod
    def on(cls, nodes: Floats) -> "Splines":
        bins = 64 * (2 + math.ceil(math.log2(nodes[-1] / nodes[1] + 1)))
        splines = cls(nodes, np.zeros((len(nodes), 6)), np.empty(bins, np.uint32))
        _prepare(*splines)
        return splines

    def through(self, values: Floats, points: Floats) -> Floats:
        """The spline through one set of values, at each point."""
        spline, out = np.empty((1, 2, len(self.nodes), 1)), np.empty(len(points))
        _through(self, np.array(values).reshape(1, -1, 1), spline, np.array(points, float), out)
        return out


@inline
def _bin(nodes: Floats, x: float) -> int:
    return (np.float64(x + nodes[1]).view(np.int64) - np.float64(nodes[1]).view(np.int64)) >> _BIN  # type: ignore[return-value]


@kernel
def _prepare(nodes: Floats, table: Floats, bins: Integers) -> None:
    filled = 0
    for m in range(len(nodes) - 1):
        above = nodes[m + 1] - nodes[m]
        table[m, 0], table[m, 1] = 1 / above, above * above / 6
        if m:
            below = nodes[m] - nodes[m - 1]
            pivot = 1 / (2 * (below + above) - below * table[m - 1, 5])
            table[m, 2], table[m, 3] = 6 * pivot / above, 6 * pivot / below
            table[m, 4], table[m, 5] = pivot * below, pivot * above
        last = len(bins) - 1 if m == len(nodes) - 2 else _bin(nodes, nodes[m + 1])
        while filled <= last:
            bins[filled], filled = m, filled + 1


@inline
def locate(splines: Splines, x: float) -> tuple[int, float]:
    """The cell of x, and its place there: from 0, and above 1 only past the last node."""
    nodes, table, bins = splines
    x = larger(x, nodes[0])
    i, one = uint64(bins[min(uint64(_bin(nodes, x)), uint64(len(bins) - 1))]), uint64(1)
    top = uint64(len(nodes) - 2)
    i += uint64((i < top) & (x >= nodes[i + one]))  # the usual move, with no guess at a branch
    while i < top and x >= nodes[i + one]:
        i += one
    return i, (x - nodes[i]) * table[i, 0]


@inline
def in_cell(splines: Splines, spline: Floats, row: int, column: int, i: int, b: float) -> float:
    """One spline's value at a place that `locate` has found."""
    r, j, n = uint64(row), uint64(column), i + uint64(1)
    bend = (2 - b) * spline[r, 1, i, j] + (1 + b) * spline[r, 1, n, j]
    line = (1 - b) * spline[r, 0, i, j] + b * spline[r, 0, n, j]
    return line - larger(1 - b, 0.0) * b * splines.table[i, 1] * bend  # type: ignore[no-any-return]


@inline
def value_at(splines: Splines, spline: Floats, row: int, column: int, x: float) -> float:
    """One spline's value. It is constant below the nodes, and a straight line above them."""
    i, b = locate(splines, x)
    return in_cell(splines, spline, row, column, i, b)


@inner
def fit(splines: Splines, values: Floats, spline: Floats, first: int) -> None:
    """Write the spline through values[factor, node, column] into the columns from `first`."""
    rows, nodes, width = values.shape
    table = splines.table
    for r in range(rows):
        for m in range(nodes):
            up, down, carry = table[m, 2], table[m, 3], table[m, 4]
            for j in range(0, width, LANES):
                here, k = load(values, (r, m, j)), first + j
                store(spline, (r, 0, m, k), here)
                if 0 < m < nodes - 1:
                    bend = up * (load(values, (r, m + 1, j)) - here)
                    bend += down * (load(values, (r, m - 1, j)) - here)
                    store(spline, (r, 1, m, k), bend - carry * load(spline, (r, 1, m - 1, k)))
                else:
                    store(spline, (r, 1, m, k), 0.0)
        for m in range(nodes - 3, 0, -1):
            carry = table[m, 5]
            for k in range(first, first + width, LANES):
                above = load(spline, (r, 1, m + 1, k))
                store(spline, (r, 1, m, k), load(spline, (r, 1, m, k)) - carry * above)


@inner
def fit_narrow(splines: Splines, values: Floats, spline: Floats) -> None:
    """The same for a few columns, which need not fill their lanes."""
    rows, nodes, width = values.shape
    table = splines.table
    for r in range(rows):
        for j in range(width):
            below = here = values[r, 0, j]
            bend = 0.0
            for m in range(nodes):
                above = values[r, min(m + 1, nodes - 1), j]
                own = table[m, 2] * (above - here) + table[m, 3] * (below - here)
                bend = own - table[m, 4] * bend
                spline[r, 0, m, j], spline[r, 1, m, j], below, here = here, bend, here, above
            for m in range(nodes - 2, 0, -1):
                spline[r, 1, m, j] = bend = spline[r, 1, m, j] - table[m, 5] * bend


@kernel
def _through(splines: Splines, values: Floats, spline: Floats, points: Floats, out: Floats) -> None:
    fit_narrow(splines, values, spline)
    for p in range(len(points)):
        out[p] = value_at(splines, spline, 0, 0, points[p])
