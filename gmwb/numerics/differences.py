"""Finite differences on uneven nodes, and the tridiagonal systems that implicit time steps need.

At a node x_m, with the steps a = x_m - x_{m-1} below it and b = x_{m+1} - x_m above it,

    f'  ≈ [a (f_{m+1} - f_m) / b + b (f_m - f_{m-1}) / a] / (a + b)
    f'' ≈ 2 [(f_{m+1} - f_m) / b - (f_m - f_{m-1}) / a] / (a + b)

Such a three-point operator is held as an array [node, 3]. Its row m holds the weights of f_{m-1},
f_m and f_{m+1}. The code calls a first derivative `slope`, and a second derivative `bend`.
"""

from functools import lru_cache

import numpy as np

from gmwb.numerics.compute import Floats, kernel

BELOW, CENTRE, ABOVE = range(3)
"""The columns of a three-point operator."""

PIVOT, FROM_BELOW, FROM_ABOVE = range(3)
"""The columns of the factorisation that `factorised` returns."""


def differences(nodes: Floats) -> tuple[Floats, Floats]:
    """The three-point operators of the first derivative and of the second.

    At the two end nodes the function is taken to be linear, so the first derivative is one-sided
    and the second is 0.
    """
    steps = np.diff(nodes)
    below = steps[:-1]
    above = steps[1:]
    both = below + above
    slope, bend = np.zeros((2, len(nodes), 3))
    slope[1:-1, BELOW] = -above / (below * both)
    slope[1:-1, ABOVE] = below / (above * both)
    bend[1:-1, BELOW] = 2 / (below * both)
    bend[1:-1, ABOVE] = 2 / (above * both)
    slope[0, ABOVE] = 1 / steps[0]
    slope[-1, BELOW] = -1 / steps[-1]
    slope[:, CENTRE] = -slope.sum(axis=1)
    bend[:, CENTRE] = -bend.sum(axis=1)
    return slope, bend


def factorised(operator: Floats) -> Floats:
    """Factorise I - operator, so that Thomas's algorithm can solve (I - operator) x = b for any b.

    The result is an array [node, 3]. With s as its row m, the solution takes two sweeps:

        upwards:    y[m] = s[PIVOT] b[m] + s[FROM_BELOW] y[m - 1]
        downwards:  x[m] = y[m] + s[FROM_ABOVE] x[m + 1]
    """
    sweeps = np.empty((len(operator), 3))
    _factorise(operator, sweeps)
    return sweeps


@kernel
def _factorise(operator: Floats, sweeps: Floats) -> None:
    carried = 0.0
    for m in range(len(operator)):
        pivot = 1 / (1 - operator[m, CENTRE] - operator[m, BELOW] * carried)
        carried = pivot * operator[m, ABOVE]
        sweeps[m, PIVOT] = pivot
        sweeps[m, FROM_BELOW] = pivot * operator[m, BELOW]
        sweeps[m, FROM_ABOVE] = carried


@lru_cache(maxsize=8)
def wide_differences(points: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Dense matrices [node, node] of the first and second derivatives, to a higher order.

    Each row differentiates the polynomial through the seven nodes around its own node. Within three
    nodes of an end, it uses five. The matrices are cached, so nobody may write to them.
    """
    nodes = np.array(points)
    count = len(nodes)
    slope, bend = np.zeros((2, count, count))
    for i in range(count):
        size = max(2 * min(i, count - 1 - i, 3) + 1, 5)
        first = min(max(i - size // 2, 0), count - size)
        near = slice(first, first + size)
        scale = nodes[near][-1] - nodes[near][0]
        taylor = np.linalg.inv(np.vander((nodes[near] - nodes[i]) / scale, increasing=True))
        slope[i, near] = taylor[1] / scale
        bend[i, near] = 2 * taylor[2] / scale**2
    return slope, bend
