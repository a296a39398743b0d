"""Natural cubic splines on evenly spaced nodes, as sums of B-splines.

In this form a point uses four neighbouring coefficients, in each of any number of dimensions.
"""

import numpy as np

from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.lanes import LANES, load, store
from gmwb.numerics.pieces import ORDER, Pieces

_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""[power of the place in the cell, coefficient]."""


def pieces(nodes: Floats) -> Pieces:
    """The weights of the coefficients. A last cell beyond the nodes holds the last value."""
    cells = len(nodes) - 1
    terms = np.zeros((cells + 1, ORDER, LANES))
    terms[:cells, :4, :4] = _BASIS * (cells / (nodes[-1] - nodes[0])) ** np.arange(4)[:, None]
    # A natural spline's coefficients go on in a straight line past each end.
    terms[0, :4, :4] @= np.array([[2, -1, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    terms[-2, :4, :4] @= np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 2]])
    terms[-1, 0, 3] = 1.0
    return Pieces(np.append(nodes, np.inf), np.arange(-1, cells).clip(0, cells - 3), terms)


def coefficients(values: Floats, out: Floats) -> None:
    """Solve (c[m - 1] + 4 c[m] + c[m + 1]) / 6 = V[m] along the middle axis; c = V at the ends."""
    _solve(values, np.zeros(values.shape[1]), out)


@kernel
def _solve(values: Floats, pivots: Floats, out: Floats) -> None:
    outer, nodes, width = values.shape
    for m in range(1, nodes - 1):
        pivots[m] = 1 / (4 - pivots[m - 1])
    for r in range(outer):
        for j in range(0, width, LANES):
            store(out, (r, 0, j), load(values, (r, 0, j)))
            store(out, (r, nodes - 1, j), load(values, (r, nodes - 1, j)))
        for m in range(1, nodes - 1):
            for j in range(0, width, LANES):
                rest = 6 * load(values, (r, m, j)) - load(out, (r, m - 1, j))
                store(out, (r, m, j), pivots[m] * rest)
        for m in range(nodes - 2, 0, -1):
            for j in range(0, width, LANES):
                store(out, (r, m, j), load(out, (r, m, j)) - pivots[m] * load(out, (r, m + 1, j)))
