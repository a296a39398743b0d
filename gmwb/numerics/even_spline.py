"""Natural cubic splines on evenly spaced nodes, as sums of B-splines.

In this form a point uses four neighbouring coefficients, in each of any number of dimensions.
"""

import numpy as np

from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lanes import LANES, load, store


def stencil(nodes: Floats, points: Floats) -> tuple[Integers, Floats]:
    """The first of four coefficients for each point, and their weights. Constant outside."""
    last = len(nodes) - 1
    place = ((points - nodes[0]) / (nodes[-1] - nodes[0]) * last).clip(0, last)
    cell = np.minimum(place.astype(np.int64), last - 1)
    b = place - cell
    a = 1 - b
    weights = np.stack([a**3, 4 - 3 * b * b * (1 + a), 4 - 3 * a * a * (1 + b), b**3], axis=-1) / 6
    # A natural spline's coefficients go on in a straight line past each end.
    weights[cell == 0] @= np.array([[2, -1, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    weights[cell == last - 1] @= np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 2]])
    return (cell - 1).clip(0, last - 3), weights


@kernel
def coefficients(values: Floats, out: Floats) -> None:
    """Solve (c[m - 1] + 4 c[m] + c[m + 1]) / 6 = V[m] along the middle axis; c = V at the ends."""
    outer, nodes, width = values.shape
    pivots = np.zeros(nodes)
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
