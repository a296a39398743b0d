"""An interpolant's weights, as a polynomial in each cell."""

from typing import Any, NamedTuple

import numpy as np

from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lanes import LANES, load, store

ORDER = 6


class Pieces(NamedTuple):
    """At x in the cell c, the coefficient first[c] + s has the weight Σ terms[c, k, s] tᵏ.

    Here t = x - edges[c]. The last edge is infinite, and the first cell goes on downwards.
    """

    edges: Floats
    first: Integers
    terms: Floats

    def weights(self, points: Floats) -> tuple[Integers, Floats]:
        """For each point, the first coefficient that it uses, and the weights from there on."""
        cell = self.edges[1:].searchsorted(points, side="right")
        powers = (points - self.edges[cell])[..., None] ** np.arange(ORDER)
        return self.first[cell], np.einsum("...k,...ks->...s", powers, self.terms[cell, :, :ORDER])


@kernel
def cell_of(edges: Floats, x: float, c: int) -> int:
    """The cell of x, which is near the cell c."""
    c += int(x >= edges[c + 1])  # the usual move, which costs no guess at a branch
    while x >= edges[c + 1]:
        c += 1
    while c > 0 and x < edges[c]:
        c -= 1
    return c


@kernel
def weights_at(terms: Floats, c: int, t: float) -> Any:
    """The weights, as lanes."""
    low = load(terms, (c, 0, 0)) + t * (load(terms, (c, 1, 0)) + t * load(terms, (c, 2, 0)))
    high = load(terms, (c, 3, 0)) + t * (load(terms, (c, 4, 0)) + t * load(terms, (c, 5, 0)))
    return low + t * t * t * high


@kernel
def resample(
    edges: Floats,
    first: Integers,
    terms: Floats,
    nodes: Floats,
    growth: float,
    scale: float,
    slope: float,
    values: Floats,
    w: Floats,
    out: Floats,
) -> None:
    """out = scale × values at growth × node, + slope × node; [row, node, column]. `w` is
    scratch."""
    c = 0
    for m, node in enumerate(nodes):
        c = cell_of(edges, node * growth, c)
        store(w, (0,), scale * weights_at(terms, c, node * growth - edges[c]))
        i, w0, w1, w2, w3, w4, w5 = first[c], w[0], w[1], w[2], w[3], w[4], w[5]
        for r in range(len(values)):
            for j in range(0, values.shape[2], LANES):
                low = w0 * load(values, (r, i, j)) + w1 * load(values, (r, i + 1, j))
                high = w3 * load(values, (r, i + 3, j)) + w4 * load(values, (r, i + 4, j))
                low += w2 * load(values, (r, i + 2, j)) + slope * node
                store(out, (r, m, j), low + high + w5 * load(values, (r, i + 5, j)))
