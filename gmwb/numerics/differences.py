"""Finite differences.

In a three-point operator, a row holds the weights of the node below, itself and the node above.
"""

import numpy as np

from gmwb.numerics.compute import Floats, kernel

BELOW, CENTRE, ABOVE = range(3)
"""The columns of a three-point operator."""

PIVOT, FROM_BELOW, FROM_ABOVE = range(3)
"""The columns of its factorisation."""


def differences(nodes: Floats) -> tuple[Floats, Floats]:
    """Central first and second derivatives. At each end the function is taken to be linear."""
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
    """The Thomas sweeps that solve (I - operator) x = b.

    With s = the result[m]: upwards y[m] = s[PIVOT] b[m] + s[FROM_BELOW] y[m - 1], and then
    downwards x[m] = y[m] + s[FROM_ABOVE] x[m + 1].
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


def wide_differences(nodes: Floats) -> tuple[Floats, Floats]:
    """Matrices of the first and second derivatives, from up to seven nodes around each."""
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
