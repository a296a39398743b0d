"""Natural cubic splines for many columns at once, and a correction for kinks between their nodes.

**The spline.** The values V_m are known at increasing nodes x_m. The cell m runs from x_m to
x_{m+1}, and has the width h_m. At the place b = (x - x_m) / h_m in that cell, the spline is

    (1 - b) V_m + b V_{m+1} - b (1 - b) [(2 - b) M_m + (1 + b) M_{m+1}] h_m² / 6

The second derivatives M_m, which the code calls curvatures or bends, are 0 at both ends. Elsewhere
they solve a tridiagonal system, by Thomas's algorithm:

    h_{m-1} M_{m-1} + 2 (h_{m-1} + h_m) M_m + h_m M_{m+1}
        = 6 (V_{m+1} - V_m) / h_m - 6 (V_m - V_{m-1}) / h_{m-1}

Below the first node the spline is constant. Above the last node it follows the straight line
through the last two values.

A fitted spline is an array [row, 2, node, column], whose second axis holds V and M. There is a row
for each node of the market's second factor, or just one row. Columns are innermost, here and in
every kernel, so that loops over them vectorise.

**Kinks.** Suppose that a function's slope jumps by s / h at the place θ in a cell of width h. By
the Euler-Maclaurin formula, a sum over the nodes falls short of the function's integral by

    s h B₂(θ) / 2,    where B₂(θ) = θ² - θ + 1/6.

That error is of order h², and changes sign as the kink moves across the cell. `add_kink` adds the
missing mass to the values at the cell's two nodes. The expectation that is taken next is then
right, and smooth in every parameter.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES, empty, load, positive_part, store, widened

VALUE = 0
CURVATURE = 1
"""The two entries along a spline's second axis."""

_BIN = 52 - 6
"""Shifting a float's bits right by this leaves its exponent and six more bits. The result is a
cheap logarithm, with 64 bins to each doubling."""

_NODE = np.dtype(
    (
        np.record,
        [
            # Of the cell above the node, whose width is h:
            ("inverse_width", float),  # 1 / h
            ("curvature_scale", float),  # h² / 6
            # Of the node's row in the tridiagonal system, which Thomas's algorithm solves:
            ("above", float),  # the weight of the difference from the value above
            ("below", float),  # the weight of the difference from the value below
            ("forward", float),  # the multiplier in the forward sweep
            ("backward", float),  # the multiplier in the backward sweep
        ],
    ),
    align=True,
)


READING = np.dtype(
    (
        np.record,
        [
            ("cell", np.int64),
            ("below", float),  # the weights of the values at the cell's ends
            ("above", float),
            ("bend_below", float),  # the weights of the second derivatives there
            ("bend_above", float),
        ],
    ),
    align=True,
)
"""Where a point lies among the nodes: its cell, and its four `cell_weights`."""


class Splines(NamedTuple):
    """The tables for fitting and evaluating splines on one set of nodes. `on` builds them."""

    nodes: Floats
    table: NDArray[Any]
    """A `_NODE` record for each node."""
    bins: Integers
    """For each `_bin`, a cell at or just below the bin's points, at which `locate` starts."""
    are_joined: bool
    """Whether there are states between the rows of splines, so that a kink may lie there."""

    @classmethod
    def on(cls, nodes: Floats, are_joined: bool = True) -> "Splines":
        """Build the tables for some increasing nodes."""
        bins = 64 * (2 + math.ceil(math.log2(nodes[-1] / nodes[1] + 1)))
        splines = cls(nodes, np.zeros(len(nodes), _NODE), np.empty(bins, np.uint32), are_joined)
        _prepare(nodes, splines.table, splines.bins)
        return splines

    def fitted(self, values: Floats) -> Floats:
        """Fit splines through values[row, node, column]. The columns are padded to whole lanes."""
        values = widened(values)
        spline = empty(len(values), 2, *values.shape[1:])
        _fit(self, values, spline, 0)
        return spline

    def readings(self, points: Floats) -> NDArray[Any]:
        """A `READING` record for each point, with which any spline on these nodes is evaluated."""
        points = np.maximum(points, self.nodes[0])
        cell = self.nodes[1:-1].searchsorted(points, side="right")
        b = (points - self.nodes[cell]) * self.table["inverse_width"][cell]
        found = np.empty(points.shape, READING)
        found["cell"] = cell
        weights = cell_weights(b, self.table["curvature_scale"][cell])
        found["below"], found["above"], found["bend_below"], found["bend_above"] = weights
        return found

    def through(self, values: Floats, points: Floats) -> Floats:
        """Fit one spline through a value at each node, and evaluate it at some points."""
        spline = np.empty((1, 2, len(self.nodes), 1))
        out = np.empty(len(points))
        _through(self, np.array(values).reshape(1, -1, 1), spline, np.array(points, float), out)
        return out


@inline
def _bin(nodes: Floats, x: float) -> int:
    """The bin of x, which is about 64 log₂(1 + x / nodes[1]), read from the bits of a float."""
    bits = np.float64(x + nodes[1]).view(np.int64)
    bits_at_zero = np.float64(nodes[1]).view(np.int64)
    return (bits - bits_at_zero) >> _BIN  # type: ignore[return-value]


@kernel
def _prepare(nodes: Floats, table: NDArray[Any], bins: Integers) -> None:
    """Fill in `Splines.table`, which factorises the tridiagonal system, and `Splines.bins`."""
    filled = 0
    for m in range(len(nodes) - 1):
        above = nodes[m + 1] - nodes[m]
        node = table[m]
        node.inverse_width = 1 / above
        node.curvature_scale = above * above / 6
        if m:
            below = nodes[m] - nodes[m - 1]
            pivot = 1 / (2 * (below + above) - below * table[m - 1].backward)
            node.above = 6 * pivot / above
            node.below = 6 * pivot / below
            node.forward = pivot * below
            node.backward = pivot * above
        last = len(bins) - 1 if m == len(nodes) - 2 else _bin(nodes, nodes[m + 1])
        while filled <= last:
            bins[filled] = m
            filled += 1


@inline
def locate(splines: Splines, x: float) -> tuple[int, float]:
    """The cell that holds x, and the place in that cell, from 0 to 1.

    Past the last node the place exceeds 1. A point below the first node is moved up to that node.
    """
    nodes, table, bins, _ = splines
    x = larger(x, nodes[0])
    one = uint64(1)  # an unsigned index spares numba its check for a negative one
    i = uint64(bins[min(uint64(_bin(nodes, x)), uint64(len(bins) - 1))])
    top = uint64(len(nodes) - 2)
    i += uint64((i < top) & (x >= nodes[i + one]))  # the usual move, made without a branch
    while i < top and x >= nodes[i + one]:
        i += one
    return i, (x - nodes[i]) * table[i].inverse_width


@inline
def cell_weights(place: Any, curvature_scale: Any) -> tuple[Any, Any, Any, Any]:
    """The weights of the values at a cell's two ends, and then those of the second derivatives.

    This is the one formula for a cubic spline within a cell. `place` runs from 0 to 1 across the
    cell, and beyond 1 the spline goes on as a straight line. `curvature_scale` is the cell's width
    squared over 6. The place may be a number, a vector of lanes or, in Python, an array.
    """
    sag = positive_part(1 - place) * place * curvature_scale
    return 1 - place, place, (place - 2) * sag, (-1 - place) * sag


@inline
def weighted(spline: Floats, row: int, column: int, i: int, weights: Any) -> float:
    """One spline's value in the cell i, given the `cell_weights` of the point."""
    r, j, m = uint64(row), uint64(column), uint64(i)
    k = m + uint64(1)
    below, above, bend_below, bend_above = weights
    line = below * spline[r, VALUE, m, j] + above * spline[r, VALUE, k, j]
    bend = bend_below * spline[r, CURVATURE, m, j] + bend_above * spline[r, CURVATURE, k, j]
    return line + bend  # type: ignore[no-any-return]


@inline
def in_cell(splines: Splines, spline: Floats, row: int, column: int, i: int, b: float) -> float:
    """One spline's value at the place b in the cell i, which `locate` has found."""
    return weighted(spline, row, column, i, cell_weights(b, splines.table[i].curvature_scale))


@inline
def in_lanes(spline: Floats, column: int, i: int, weights: tuple[Any, Any, Any, Any]) -> Any:
    """Eight splines' values in the cell i, as a vector, given the `cell_weights` of the point.

    `spline` is one row's array [2, node, column], and the eight are those from `column` onwards.
    """
    below, above, bend_below, bend_above = weights
    k = uint64(i) + uint64(1)
    line = below * load(spline, (VALUE, i, column)) + above * load(spline, (VALUE, k, column))
    line += bend_below * load(spline, (CURVATURE, i, column))
    return line + bend_above * load(spline, (CURVATURE, k, column))


@inline
def value_at(splines: Splines, spline: Floats, row: int, column: int, x: float) -> float:
    """The value at x of the spline in one row and one column."""
    i, b = locate(splines, x)
    return in_cell(splines, spline, row, column, i, b)


@inline
def unpacked(reading: Any) -> tuple[int, tuple[float, float, float, float]]:
    """Unpack a `READING` into its cell and its `cell_weights`, for a loop to keep in registers."""
    return reading.cell, (reading.below, reading.above, reading.bend_below, reading.bend_above)


@inner
def fit(splines: Splines, values: Floats, spline: Floats, first: int) -> None:
    """Fit splines through values[row, node, column], whose columns must fill whole lanes.

    The result is written into the columns of `spline` from `first` onwards.
    """
    rows, nodes, width = values.shape
    table = splines.table
    for r in range(rows):
        for m in range(nodes):
            up = table[m].above
            down = table[m].below
            carry = table[m].forward
            for j in range(0, width, LANES):
                here = load(values, (r, m, j))
                k = first + j
                store(spline, (r, VALUE, m, k), here)
                if 0 < m < nodes - 1:
                    bend = up * (load(values, (r, m + 1, j)) - here)
                    bend += down * (load(values, (r, m - 1, j)) - here)
                    below = load(spline, (r, CURVATURE, m - 1, k))
                    store(spline, (r, CURVATURE, m, k), bend - carry * below)
                else:
                    store(spline, (r, CURVATURE, m, k), 0.0)
        for m in range(nodes - 3, 0, -1):
            carry = table[m].backward
            for k in range(first, first + width, LANES):
                above = load(spline, (r, CURVATURE, m + 1, k))
                bend = load(spline, (r, CURVATURE, m, k))
                store(spline, (r, CURVATURE, m, k), bend - carry * above)


@inner
def fit_narrow(splines: Splines, values: Floats, spline: Floats, first: int) -> None:
    """Fit splines as `fit` does, but one column at a time, so that any number of columns serves."""
    rows, nodes, width = values.shape
    table = splines.table
    for r in range(rows):
        for j in range(width):
            below = here = values[r, 0, j]
            bend = 0.0
            for m in range(nodes):
                above = values[r, min(m + 1, nodes - 1), j]
                own = table[m].above * (above - here) + table[m].below * (below - here)
                bend = own - table[m].forward * bend
                spline[r, VALUE, m, first + j] = here
                spline[r, CURVATURE, m, first + j] = bend
                below = here
                here = above
            for m in range(nodes - 2, 0, -1):
                bend = spline[r, CURVATURE, m, first + j] - table[m].backward * bend
                spline[r, CURVATURE, m, first + j] = bend


@inner
def curvatures(splines: Splines, values: Floats, stride: int, out: Floats) -> None:
    """Write to out[node, column] the second derivatives of splines that fill whole lanes.

    Their values at the node m are values[stride * m].
    """
    table, last = splines.table, len(splines.nodes) - 1
    columns = range(0, out.shape[1], LANES)
    for j in columns:
        store(out, (0, j), 0.0)
        store(out, (last, j), 0.0)
    for m in range(1, last):
        for j in columns:
            here = load(values, (stride * m, j))
            own = table[m].above * (load(values, (stride * (m + 1), j)) - here)
            own += table[m].below * (load(values, (stride * (m - 1), j)) - here)
            store(out, (m, j), own - table[m].forward * load(out, (m - 1, j)))
    for m in range(last - 2, 0, -1):
        for j in columns:
            store(out, (m, j), load(out, (m, j)) - table[m].backward * load(out, (m + 1, j)))


@inner
def uncurved(splines: Splines, weights: Floats, stride: int, out: Floats) -> None:
    """The transpose of `curvatures`: from weights on second derivatives to weights on values.

    They are added to out[stride * m]. The `weights`, [node, column], are overwritten.
    """
    table, last = splines.table, len(splines.nodes) - 1
    columns = range(0, weights.shape[1], LANES)
    for m in range(2, last):
        for j in columns:
            own = load(weights, (m, j)) - table[m - 1].backward * load(weights, (m - 1, j))
            store(weights, (m, j), own)
    for m in range(last - 1, 0, -1):
        above, below = table[m].above, table[m].below
        for j in columns:
            own = load(weights, (m, j))
            store(weights, (m - 1, j), load(weights, (m - 1, j)) - table[m].forward * own)
            for node, share in (m - 1, below), (m, -above - below), (m + 1, above):
                store(out, (stride * node, j), load(out, (stride * node, j)) + share * own)


@kernel
def _through(splines: Splines, values: Floats, spline: Floats, points: Floats, out: Floats) -> None:
    fit_narrow(splines, values, spline, 0)
    for p in range(len(points)):
        out[p] = value_at(splines, spline, 0, 0, points[p])


_fit = kernel(fit)


@inline
def kink_shares(t: float) -> tuple[float, float]:
    """The missing mass B₂(t) / 2 of a kink at the place t, split between its cell's two nodes.

    The lower node's share comes first. The split also cancels the next term of the error.
    """
    mass = (t * t - t + 1 / 6) / 2
    tilt = t * (t - 0.5) * (t - 1) / 3
    return (1 - t) * mass + tilt, t * mass - tilt


@inline
def add_kink(nodes: Floats, m: int, j: int, size: float, t: float, values: Floats) -> None:
    """Correct values[m, j] and values[m + 1, j] for a kink at the place t in the cell m.

    `size` is the jump in slope times the cell's width, which is s in the module's docstring. A kink
    in the first cell or the last is ignored.
    """
    # Node 0 stands for the empty account exactly, and must be left alone.
    if 1 <= m < len(nodes) - 2:
        below, above = kink_shares(t)
        size = size * 2 * (nodes[m + 1] - nodes[m])
        values[m, j] += size * below / (nodes[m + 1] - nodes[m - 1])
        values[m + 1, j] += size * above / (nodes[m + 2] - nodes[m])


@inner
def add_kink_at(splines: Splines, x: float, j: int, jump: float, values: Floats) -> None:
    """Correct the column j of values[node, column] for a slope that rises by `jump` at x."""
    cell, t = locate(splines, x)
    size = jump / splines.table[cell].inverse_width
    add_kink(splines.nodes, np.int64(cell), j, size, t, values)  # type: ignore[arg-type]
