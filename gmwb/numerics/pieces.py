"""An interpolant's weights, as a polynomial in each cell."""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from gmwb.numerics.compute import Floats, Integers, inline, inner
from gmwb.numerics.lanes import LANES, lane, load, spread, store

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


@inline
def cell_of(edges: Floats, x: float, c: int) -> int:
    """The cell of x, which is near the cell c."""
    c += int(x >= edges[c + 1])  # the usual move, which costs no guess at a branch
    while x >= edges[c + 1]:
        c += 1
    while c > 0 and x < edges[c]:
        c -= 1
    return c


@inline
def weights_at(terms: Floats, c: int, t: float) -> Any:
    """The weights, as lanes."""
    low = load(terms, (c, 0, 0)) + t * (load(terms, (c, 1, 0)) + t * load(terms, (c, 2, 0)))
    high = load(terms, (c, 3, 0)) + t * (load(terms, (c, 4, 0)) + t * load(terms, (c, 5, 0)))
    return low + t * t * t * high


@inner
def resample(
    pieces: Pieces,
    nodes: Floats,
    growth: float,
    scale: float,
    slope: float,
    values: Floats,
    out: Floats,
) -> None:
    """out(node) = scale × values(growth × node) + slope × node.

    The arrays are [row, node, column].
    """
    edges = pieces.edges
    c = 0
    whole = values.shape[2] - values.shape[2] % LANES
    for m in range(len(nodes)):
        c = cell_of(edges, nodes[m] * growth, c)
        w = scale * weights_at(pieces.terms, c, nodes[m] * growth - edges[c])
        i = pieces.first[c]
        for r in range(len(values)):
            for j in range(0, whole, LANES):
                total = spread(slope * nodes[m])
                for s in range(ORDER):
                    total += lane(w, s) * load(values, (r, i + s, j))
                store(out, (r, m, j), total)
            for j in range(whole, values.shape[2]):
                one = slope * nodes[m]
                for s in range(ORDER):
                    one += lane(w, s) * values[r, uint64(i + s), uint64(j)]
                out[r, m, j] = one
