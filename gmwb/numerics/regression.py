"""Least squares on cubic B-splines, in two or more dimensions.

We are given points x and noisy values y, and want a smooth function f with f(x) ≈ y. Write B_{a,i}
for the cubic B-splines in the dimension a. The fit is a sum of tensor products, one for each pair
of dimensions a < b:

    f(x) = Σ_{a<b} Σ_{i,j} c_{ab,ij} B_{a,i}(x_a) B_{b,j}(x_b)

So the number of coefficients c grows only as the square of the number of dimensions. They minimise

    Σ over the points of (f(x) - y)²  +  λ Σ (second differences of c)²

and come from the normal equations, by Cholesky's method. The small penalty settles the coefficients
that the points leave undetermined.

`SplineBasis` holds the B-splines, and `Fit` the coefficients. Points are arrays [dimension, point].
"""

from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.numerics.compute import Floats, Integers, inline, kernel, larger
from gmwb.numerics.threads import serial_blas

ORDER = 4
"""The number of cubic B-splines that cover any one point, in one dimension."""

LOOKUP = 512
"""The number of equal parts into which `SplineBasis.lookup` cuts each dimension's range."""

SMOOTHING = 1e-5
"""The penalty's weight λ, as a share of the mean diagonal entry of the normal equations."""


class SplineBasis(NamedTuple):
    """The B-splines of each dimension, and the pairs of dimensions whose products make up a fit.

    At a point in some cell, the s-th of the four B-splines there has the value
    Σ_k terms[dimension, cell, s, k] tᵏ, where t is the distance from knots[dimension, cell].
    A point outside the knots is treated as lying on the nearest one.
    """

    knots: Floats
    """[dimension, knot], padded with infinity."""
    cells: Integers
    """[dimension]: the number of cells between the knots."""
    terms: Floats
    lookup: Integers
    """[dimension, part of its range]: a cell at or below that part, at which a search can start."""
    pairs: Integers
    """[product, 2]: the two dimensions of each tensor product."""
    starts: Integers
    """[product]: the index of its first coefficient. A last entry counts all the coefficients."""

    @classmethod
    def on(cls, points: Floats, cells: list[int]) -> "SplineBasis":
        """Choose knots to suit some points, with at most cells[d] cells in the dimension d.

        There must be two dimensions or more. A later dimension in which the points do not vary is
        left out of the products, unless no pair would remain.
        """
        knots = [_knots(*own) for own in zip(points, cells, strict=True)]
        counts = np.array([len(own) - 1 for own in knots])
        padded = np.full((len(knots), counts.max() + 2), np.inf)
        terms = np.zeros((len(knots), counts.max(), ORDER, ORDER))
        lookup = np.empty((len(knots), LOOKUP + 1), np.int64)
        for dimension, own in enumerate(knots):
            padded[dimension, : len(own)] = own
            terms[dimension, : len(own) - 1] = _polynomials(own)
            shares = np.linspace(own[0], own[-1], LOOKUP + 1)
            lookup[dimension] = (own.searchsorted(shares) - 1).clip(0, len(own) - 2)
        varying = [at for at, own in enumerate(points) if at == 0 or np.ptp(own) > 1e-9]
        pairs = np.array(list(combinations(varying, 2)) or [(0, 1)])
        sizes = (counts[pairs] + ORDER - 1).prod(axis=1)
        return cls(padded, counts, terms, lookup, pairs, np.append(0, sizes.cumsum()))

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(self.starts[-1])


class Fit(NamedTuple):
    """A fitted function, which is called with points to give its values there."""

    basis: SplineBasis
    coefficients: Floats
    support: Floats
    """For each coefficient, the sum of its basis function over the points that were fitted."""

    @classmethod
    def of(cls, basis: SplineBasis, points: Floats, values: Floats) -> "Fit":
        """Fit values at some points. Raises `LinAlgError` if they leave the fit undetermined."""
        from scipy.linalg import cho_factor, cho_solve

        normal, right = np.zeros((basis.size, basis.size)), np.zeros((2, basis.size))
        scratch = _scratch(basis)
        used = np.empty(ORDER**2 * len(basis.pairs), np.int64)
        _accumulate(basis, points, values, *scratch, used, np.empty(len(used)), normal, right)
        weight = np.trace(normal) / basis.size
        _penalise(basis, SMOOTHING * weight, normal)
        with serial_blas:
            factor = cho_factor(normal, lower=False, overwrite_a=True, check_finite=False)
            return cls(basis, cho_solve(factor, right[0], check_finite=False), right[1])

    def __call__(self, points: Floats) -> Floats:
        """The fitted function at points[dimension, point]."""
        return self._sum(self.coefficients, points)

    def has_seen(self, points: Floats) -> Floats:
        """Whether each point lies among those that were fitted, so that the fit can be trusted.

        Such a point is outside the knots by at most 5% of their range, and the basis functions that
        cover it had some data to support them.
        """
        knots, cells = self.basis.knots, self.basis.cells
        low, high = knots[:, :1], knots[np.arange(len(cells)), cells][:, None]
        outside = np.abs(points - points.clip(low, high)) > 0.05 * (high - low) + 1e-6
        supported = self._sum(np.minimum(self.support, 1), points) > 0.2 * len(self.basis.pairs)
        return np.asarray(supported & ~outside.any(axis=0))

    def _sum(self, coefficients: Floats, points: Floats) -> Floats:
        found = np.empty(points.shape[1])
        _evaluate(self.basis, coefficients, points, *_scratch(self.basis), found)
        return found


def _knots(points: Floats, cells: int) -> Floats:
    """Knots for one dimension, which lie closer together where the points are dense.

    They are evenly spaced in a mixture of 70% rank and 30% distance. If the points take only a few
    different values, those values are the knots.
    """
    values = np.unique(points[:: len(points) // 4000 + 1].round(9))
    low, high = float(points.min()), float(points.max())
    if high - low < 1e-9:
        return np.array([low, low + 1e-9])
    if len(values) <= min(cells, 6):
        return np.unique([low, *values[1:-1], high])
    shares = 0.7 * np.linspace(0, 1, len(values)) + 0.3 * (values - low) / (high - low)
    knots = np.interp(np.linspace(0, 1, min(cells, len(values)) + 1), shares, values)
    return np.unique([low, *knots[1:-1], high])


def _polynomials(knots: Floats) -> Floats:
    """The B-splines as polynomials [cell, B-spline, power], by de Boor's recurrence."""
    t = np.concatenate([knots[0] - np.diff(knots[:2]) * [3, 2, 1], knots])
    t = np.append(t, knots[-1] + np.diff(knots[-2:]) * [1, 2, 3])
    cell = np.arange(len(knots) - 1)[:, None] + ORDER - 1
    terms = np.zeros((len(cell), 1, ORDER))
    terms[..., 0] = 1.0
    for degree in range(1, ORDER):
        first = cell - degree + 1 + np.arange(degree)
        width = (t[first + degree] - t[first])[..., None]
        rising = ((t[cell] - t[first])[..., None] * terms + np.roll(terms, 1, axis=2)) / width
        terms = np.pad(terms - rising, [(0, 0), (0, 1), (0, 0)])
        terms[:, 1:] += rising
    return terms


def _penalise(basis: SplineBasis, weight: float, normal: Floats) -> None:
    """Add the penalty to the upper triangle of the normal equations, which alone is read.

    Beside second differences along both axes of each product, there are far smaller penalties on
    first differences and on the coefficients themselves. They make the matrix positive definite.
    """
    for product, pair in enumerate(basis.pairs):
        index = np.arange(*basis.starts[product : product + 2]).reshape(
            basis.cells[pair] + ORDER - 1
        )
        for line in index, index.T:
            for stencil, share in ((1, -2, 1), 1.0), ((1, -1), 1e-2):
                count = len(line) + 1 - len(stencil)
                for a, b in combinations_with_replacement(range(len(stencil)), 2):
                    rows, columns = line[a : a + count], line[b : b + count]
                    normal[rows, columns] += share * weight * stencil[a] * stencil[b]
    normal[np.diag_indices(len(normal))] += 1e-7 * weight


def _scratch(basis: SplineBasis) -> tuple[Integers, Floats]:
    """Room for the `first` and the `weights` that `_locate` fills in."""
    return np.empty(len(basis.cells), np.int64), np.empty((len(basis.cells), ORDER))


@inline
def _locate(
    basis: SplineBasis, points: Floats, point: int, first: Integers, weights: Floats
) -> None:
    """For one point, find each dimension's first B-spline and the values of the four from there.

    The points must be taken in order, as a coordinate that repeats keeps the previous result.
    """
    knots, terms = basis.knots, basis.terms
    for d in range(len(first)):
        if point and points[d, point] == points[d, point - 1]:
            continue  # the weights of the previous point still serve
        low, high = knots[d, 0], knots[d, basis.cells[d]]
        x = larger(-larger(-points[d, point], -high), low)
        cell = uint64(basis.lookup[d, uint64((x - low) / (high - low) * LOOKUP)])
        while knots[d, cell + uint64(1)] < x:
            cell += uint64(1)
        first[d] = cell
        t = x - knots[d, cell]
        for s in range(ORDER):
            weights[d, s] = terms[d, cell, s, 0] + t * (
                terms[d, cell, s, 1] + t * (terms[d, cell, s, 2] + t * terms[d, cell, s, 3])
            )


@kernel
def _evaluate(
    basis: SplineBasis,
    coefficients: Floats,
    points: Floats,
    first: Integers,
    weights: Floats,
    found: Floats,
) -> None:
    for point in range(len(found)):
        _locate(basis, points, point, first, weights)
        total = 0.0
        for product in range(len(basis.pairs)):
            a, b = basis.pairs[product, 0], basis.pairs[product, 1]
            across = basis.cells[b] + ORDER - 1
            for s in range(ORDER):
                at, row = uint64(basis.starts[product] + (first[a] + s) * across + first[b]), 0.0
                for t in range(ORDER):
                    row += weights[b, t] * coefficients[at + uint64(t)]
                total += weights[a, s] * row
        found[point] = total


@kernel
def _accumulate(
    basis: SplineBasis,
    points: Floats,
    values: Floats,
    first: Integers,
    weights: Floats,
    used: Integers,
    row: Floats,
    normal: Floats,
    right: Floats,
) -> None:
    """Add each point's row of the design matrix to the normal equations.

    `normal` gets the upper triangle of their matrix, right[0] their right-hand side, and right[1]
    the `Fit.support`. `first`, `weights`, `used` and `row` are scratch.
    """
    for point in range(len(values)):
        _locate(basis, points, point, first, weights)
        count = 0
        for product in range(len(basis.pairs)):
            a, b = basis.pairs[product, 0], basis.pairs[product, 1]
            across = basis.cells[b] + ORDER - 1
            for s in range(ORDER):
                for t in range(ORDER):
                    used[count] = basis.starts[product] + (first[a] + s) * across + first[b] + t
                    row[count] = weights[a, s] * weights[b, t]
                    count += 1
        for i in range(count):
            right[0, used[i]] += row[i] * values[point]
            right[1, used[i]] += row[i]
            for j in range(i, count):
                normal[uint64(used[i]), uint64(used[j])] += row[i] * row[j]
