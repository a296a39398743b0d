"""Natural cubic splines for many columns at once.

A spline is held as an array [factor, 2, node, column] of values and second derivatives. Columns are
innermost, here and in every kernel, so that loops over them vectorise.
"""

import numpy as np

from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lagrange import even_weights
from gmwb.numerics.lanes import LANES, load, store, widened


class Splines:
    """Fits and evaluates splines on fixed nodes."""

    def __init__(self, nodes: Floats) -> None:
        self.nodes = nodes
        self.sweeps = _factorise(nodes)

    def stencil(self, wealth: Floats) -> tuple[Integers, Floats]:
        """For each wealth, a cell i and weights of V[i], V[i + 1], V''[i] and V''[i + 1]."""
        cells, weights = _stencil(self.nodes, wealth.ravel())
        return cells.reshape(wealth.shape), weights.reshape(*wealth.shape, 4)

    def through(self, values: Floats, wealth: Floats) -> Floats:
        """The spline through one set of values, at each wealth."""
        spline = np.empty((1, 2, len(self.nodes), LANES))
        fit(self.sweeps, widened(values.reshape(1, -1, 1)), spline, 0)
        (v, curvature), (i, weights) = spline[0, :, :, 0], self.stencil(wealth)
        terms = np.stack([v[i], v[i + 1], curvature[i], curvature[i + 1]], axis=-1)
        return np.asarray((weights * terms).sum(axis=-1))


@kernel
def _factorise(nodes: Floats) -> Floats:
    """Per node: weights of the differences above and below, then of the two Thomas sweeps."""
    sweeps = np.zeros((len(nodes), 4))
    for m in range(1, len(nodes) - 1):
        below, above = nodes[m] - nodes[m - 1], nodes[m + 1] - nodes[m]
        pivot = 1 / (2 * (below + above) - below * sweeps[m - 1, 3])
        sweeps[m, 0] = 6 * pivot / above
        sweeps[m, 1] = 6 * pivot / below
        sweeps[m, 2] = pivot * below
        sweeps[m, 3] = pivot * above
    return sweeps


@kernel
def fit(sweeps: Floats, values: Floats, spline: Floats, first: int) -> None:
    """Write the spline through values[rate, node, level] into the levels from `first`."""
    rates, nodes, width = values.shape
    for r in range(rates):
        for m in (0, nodes - 1):
            for j in range(0, width, LANES):
                store(spline, (r, 0, m, first + j), load(values, (r, m, j)))
                store(spline, (r, 1, m, first + j), 0.0)
        for m in range(1, nodes - 1):
            up, down, carry = sweeps[m, 0], sweeps[m, 1], sweeps[m, 2]
            for j in range(0, width, LANES):
                here, k = load(values, (r, m, j)), first + j
                bend = up * (load(values, (r, m + 1, j)) - here)
                bend += down * (load(values, (r, m - 1, j)) - here)
                store(spline, (r, 0, m, k), here)
                store(spline, (r, 1, m, k), bend - carry * load(spline, (r, 1, m - 1, k)))
        for m in range(nodes - 3, 0, -1):
            carry = sweeps[m, 3]
            for k in range(first, first + width, LANES):
                above = load(spline, (r, 1, m + 1, k))
                store(spline, (r, 1, m, k), load(spline, (r, 1, m, k)) - carry * above)


@kernel
def _stencil(nodes: Floats, wealth: Floats) -> tuple[Integers, Floats]:
    cells, weights = np.empty(len(wealth), np.uint32), np.empty((len(wealth), 4))
    i = 0
    for p in range(len(wealth)):
        w = max(wealth[p], nodes[0])
        while w < nodes[i]:
            i -= 1
        while i < len(nodes) - 2 and w >= nodes[i + 1]:
            i += 1
        h = nodes[i + 1] - nodes[i]
        b = (w - nodes[i]) / h
        a, scale = 1 - b, h * h / 6 if b < 1 else 0.0
        cells[p] = i
        weights[p, 0], weights[p, 1] = a, b
        weights[p, 2], weights[p, 3] = (a * a - 1) * a * scale, (b * b - 1) * b * scale
    return cells, weights


@kernel
def value_at(nodes: Floats, spline: Floats, r: int, j: int, x: float, i: int) -> tuple[float, int]:
    """One spline's value at x, and the cell of x, which is sought from the cell i upwards."""
    while i < len(nodes) - 2 and x >= nodes[i + 1]:
        i += 1
    h = nodes[i + 1] - nodes[i]
    b = max(x - nodes[i], 0.0) / h
    bend = (2 - b) * spline[r, 1, i, j] + (1 + b) * spline[r, 1, i + 1, j]
    line = (1 - b) * spline[r, 0, i, j] + b * spline[r, 0, i + 1, j]
    return line - max(1 - b, 0.0) * b * h * h / 6 * bend, i


def evaluate(
    nodes: Floats, spline: Floats, position: Floats | float, column: Integers, x: Floats | float
) -> Floats:
    """The splines of some columns at some points. It is quintic between the rows of the factor."""
    position, column, x = np.broadcast_arrays(position, column, x)
    points, values = x.astype(float).ravel(), np.empty(x.size)
    cells = nodes[1:-1].searchsorted(points)
    _evaluate(
        nodes,
        spline,
        position.astype(float).ravel(),
        column.astype(np.int64).ravel(),
        points,
        cells,
        np.empty(6),
        values,
    )
    return values.reshape(x.shape)


@kernel
def _evaluate(
    nodes: Floats,
    spline: Floats,
    position: Floats,
    column: Integers,
    x: Floats,
    cells: Integers,
    blend: Floats,
    values: Floats,
) -> None:
    for p in range(len(x)):
        row, rows = even_weights(position[p], len(spline), blend)
        values[p] = 0.0
        for s in range(rows):
            values[p] += blend[s] * value_at(nodes, spline, row + s, column[p], x[p], cells[p])[0]
