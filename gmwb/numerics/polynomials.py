"""Interpolation by polynomials that each use only a few neighbouring nodes.

The interpolants here are linear in their coefficients v_i. At a point x in the cell c, which is the
interval between two neighbouring nodes,

    f(x) = Σ_s w_s(x) v[first[c] + s]

The few nodes in this sum are the cell's stencil, and each weight w_s is a polynomial in x. The
weights depend only on the nodes, so they serve any number of columns and can be put into a sparse
matrix.

    `quintics`            Lagrange interpolation through six nodes, which need not be even.
    `even_spline_pieces`  A natural cubic spline on even nodes, as a sum of B-splines. A point
                          then uses four coefficients in each of any number of dimensions.
    `even_weights`        Lagrange weights at a single point, on even nodes.
    `Stencils`            Cubic interpolation that does not reach across kinks at known nodes.

The first two return `Pieces`. The coefficients v_i are the values at the nodes, except for the
B-splines, whose coefficients come from `even_spline_coefficients`.

`delta_and_gamma` differentiates the polynomial through a few points.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel
from gmwb.numerics.lanes import LANES, lane, load, spread, store

ORDER = 6
"""The nodes in the widest stencil, and so the number of terms in each weight's polynomial."""


class Pieces(NamedTuple):
    """An interpolant's weights, as polynomials in each cell.

    At x in the cell c, the coefficient first[c] + s has the weight Σ_k terms[c, k, s] tᵏ, where
    t = x - edges[c]. The last edge is infinite, and the first cell also serves every x below it.
    The last axis of `terms` is padded with zeros to `LANES`, so that kernels load it as a vector.
    """

    edges: Floats
    first: Integers
    terms: Floats

    def weights(self, points: Floats) -> tuple[Integers, Floats]:
        """For each point, the index of the first coefficient that it uses, and `ORDER` weights."""
        cell = self.edges[1:].searchsorted(points, side="right")
        powers = (points - self.edges[cell])[..., None] ** np.arange(ORDER)
        return self.first[cell], np.einsum("...k,...ks->...s", powers, self.terms[cell, :, :ORDER])


@inline
def cell_of(edges: Floats, x: float, c: int) -> int:
    """Find the cell that holds x, by walking from a nearby cell c."""
    c += int(x >= edges[c + 1])  # the usual move, made with no branch to mispredict
    while x >= edges[c + 1]:
        c += 1
    while c > 0 and x < edges[c]:
        c -= 1
    return c


@inline
def weights_at(terms: Floats, c: int, t: float) -> Any:
    """The weights of `Pieces` at the distance t into the cell c, as a vector with one in a lane."""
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
    """Set out(x) = scale × values(growth × x) + slope × x at each node x.

    `pieces` interpolates the values between the nodes. `values` and `out` are [row, node, column].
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


@inner
def unsampled(
    pieces: Pieces, nodes: Floats, growth: float, scale: float, weights: Floats, out: Floats
) -> None:
    """The transpose of `resample`, for `weights` [row, node, column] that fill whole lanes."""
    edges, columns = pieces.edges, range(0, weights.shape[2], LANES)
    for r in range(len(out)):
        for m in range(len(nodes)):
            for j in columns:
                store(out, (r, m, j), 0.0)
    c = 0
    for m in range(len(nodes)):
        c = cell_of(edges, nodes[m] * growth, c)
        w = scale * weights_at(pieces.terms, c, nodes[m] * growth - edges[c])
        for r in range(len(out)):
            for j in columns:
                for s in range(ORDER):
                    at = r, pieces.first[c] + s, j
                    store(out, at, load(out, at) + lane(w, s) * load(weights, (r, m, j)))


def quintics(nodes: Floats, *, linear_top: bool = False) -> Pieces:
    """Interpolation by the polynomial through the six nodes around each cell.

    In the two cells at each end the stencil shrinks to four nodes. It then stays more nearly
    centred, which keeps repeated interpolation stable. With `linear_top`, the interpolant is a
    straight line in the last cell and beyond it.
    """
    cells = len(nodes) - 1
    pieces = Pieces(nodes.copy(), np.empty(cells, np.int64), np.zeros((cells, ORDER, LANES)))
    _expand(nodes, linear_top, pieces.first, pieces.terms)
    pieces.edges[-1] = np.inf
    return pieces


@kernel
def _expand(nodes: Floats, linear_top: bool, first: Integers, terms: Floats) -> None:
    """Fill in `first` and `terms` for `quintics`, by multiplying out each Lagrange polynomial."""
    cells = len(first)
    for c in range(cells):
        size = ORDER if 1 < c < cells - 2 else 4
        if linear_top and c == cells - 1:
            size = 2
        lowest = min(max(c + 1 - size // 2, 0), len(nodes) - size)
        first[c] = min(lowest, len(nodes) - ORDER)
        for own in range(lowest, lowest + size):
            s = own - first[c]
            scale = 1.0
            # The coefficients of 1, t, ..., t⁵, as scalars so that they stay in registers.
            t0 = 1.0
            t1 = t2 = t3 = t4 = t5 = 0.0
            for other in range(lowest, lowest + size):
                if other != own:  # multiply the polynomial by (t - root)
                    root = nodes[other] - nodes[c]
                    scale = scale * (nodes[own] - nodes[other])
                    t5, t4, t3 = t4 - root * t5, t3 - root * t4, t2 - root * t3
                    t2, t1, t0 = t1 - root * t2, t0 - root * t1, -root * t0
            for power, coefficient in enumerate((t0, t1, t2, t3, t4, t5)):
                terms[c, power, s] = coefficient / scale


@inner
def even_weights(position: float, count: int, weights: Floats) -> tuple[int, int]:
    """Fill `weights` with the Lagrange weights at a fractional index into `count` even nodes.

    The stencil has as many nodes as `weights` has room for, and only one if the position is whole.
    Returns the index of the stencil's first node, and the number of its nodes.
    """
    first = int(position)
    weights[0] = 1.0
    if position == first:
        return first, 1
    size = min(len(weights), count)
    first = min(max(first + 1 - size // 2, 0), count - size)
    for s in range(size):
        above = below = 1.0
        for t in range(size):
            if t != s:
                above = above * (position - first - t)
                below = below * (s - t)
        weights[s] = above / below
    return first, size


_BASIS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""The four cubic B-splines that cover a cell, as [power of the place in the cell, B-spline]."""


def even_spline_pieces(nodes: Floats) -> Pieces:
    """The weights that evaluate a natural cubic spline from its `even_spline_coefficients`.

    The nodes must be evenly spaced. Above the last node the spline is held at its last value.
    """
    cells = len(nodes) - 1
    terms = np.zeros((cells + 1, ORDER, LANES))
    terms[:cells, :4, :4] = _BASIS * (cells / (nodes[-1] - nodes[0])) ** np.arange(4)[:, None]
    # A natural spline's coefficients go on in a straight line past each end.
    terms[0, :4, :4] @= np.array([[2, -1, 0, 0], [1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
    terms[-2, :4, :4] @= np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -1, 2]])
    terms[-1, 0, 3] = 1.0
    return Pieces(np.append(nodes, np.inf), np.arange(-1, cells).clip(0, cells - 3), terms)


def even_spline_coefficients(values: Floats, out: Floats) -> None:
    """Write to `out` the B-spline coefficients c of the natural splines through the values V.

    They solve (c[m - 1] + 4 c[m] + c[m + 1]) / 6 = V[m], with c = V at both ends. The arrays are
    [row, node, column], and their columns must fill whole lanes. `out` may be `values` itself.
    """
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


POINTS = 4
"""The most nodes in one of the `Stencils`."""


class Stencils(NamedTuple):
    """The weights of cubic interpolation that avoids kinks, for use between a grid's columns.

    At the fraction t of the way across a cell, the node first[cell] + s has the weight
    Σ_k terms[cell, s, k] tᵏ.
    """

    nodes: Floats
    first: Integers
    terms: Floats

    @classmethod
    def on(cls, nodes: Floats, kinks: NDArray[np.bool_] | None = None) -> "Stencils":
        """Build stencils that reach across no node that is marked in `kinks`.

        Where fewer than four nodes lie from one kink to the next, the polynomial's degree is lower.
        """
        cells = len(nodes) - 1
        ends = np.unique([0, cells, *(np.flatnonzero(kinks) if kinks is not None else ())])
        first = np.zeros(cells, np.int64)
        terms = np.zeros((cells, POINTS, POINTS))
        for cell in range(cells):
            strip = int(ends.searchsorted(cell, side="right"))
            low, high = ends[strip - 1], ends[strip]
            size = min(POINTS, high - low + 1)
            start = min(max(cell - 1, low), high + 1 - size)
            shares = (nodes[start : start + size] - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
            first[cell] = min(start, len(nodes) - POINTS)
            own = slice(start - first[cell], start - first[cell] + size)
            terms[cell, own, :size] = np.linalg.inv(np.vander(shares, increasing=True)).T
        return cls(nodes, first, terms)

    def around(self, columns: Floats) -> tuple[Integers, Floats]:
        """The four columns that interpolate each fractional one, and their weights: [point, 4].

        The columns run through the nodes again and again.
        """
        whole = columns.astype(np.int64)
        found = np.repeat(whole[:, None], POINTS, axis=1)
        weights = np.repeat(np.eye(1, POINTS), len(whole), axis=0)
        if (between := columns != whole).any():
            node = whole[between] % len(self.nodes)
            powers = (columns - whole)[between, None] ** np.arange(POINTS)
            found[between] += (self.first[node] - node)[:, None] + np.arange(POINTS)
            weights[between] = np.einsum("psk,pk->ps", self.terms[node], powers)
        return found, weights

    def position(self, points: Floats | float) -> Floats:
        """Each point as a fractional index into the nodes, clipped to their range.

        The index is rounded to nine places, so that a point on a node gets a whole number.
        """
        index = np.interp(points, self.nodes, np.arange(len(self.nodes), dtype=float))
        return np.asarray(np.round(index, 9))


@inline
def stencil_weight(terms: Floats, cell: int, s: int, t: float) -> float:
    """The weight of a stencil's node number s, from `Stencils.terms`, at the place t in a cell."""
    higher = terms[cell, s, 2] + t * terms[cell, s, 3]
    return terms[cell, s, 0] + t * (terms[cell, s, 1] + t * higher)  # type: ignore[no-any-return]


def delta_and_gamma(points: Sequence[Any], values: Sequence[Any]) -> tuple[Any, Any]:
    """The first two derivatives at `points[0]` of the polynomial through some values.

    Every delta and gamma in the package comes from this, given values at a few nearby wealths. Two
    points give a slope alone, and five give errors of the fourth order. Each point and each value
    may be an array, for many policies at once.

    >>> delta_and_gamma([1.0, 0.5, 2.0], [1.0, 0.25, 4.0])  # x² at 1
    (2.0, 2.0)
    """
    differences = list(values)  # they become Newton's divided differences
    for order in range(1, len(points)):
        for at in range(len(points) - 1, order - 1, -1):
            rise = differences[at] - differences[at - 1]
            differences[at] = rise / (points[at] - points[at - order])
    # The polynomial is values[0] + (x - points[0]) q(x). Horner's rule gives q and its slope.
    q, slope = differences[-1], 0.0
    for at in range(len(points) - 2, 0, -1):
        gap = points[0] - points[at]
        q, slope = differences[at] + gap * q, q + gap * slope
    return q, 2 * slope
