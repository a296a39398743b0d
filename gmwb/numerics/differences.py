"""Finite differences.

In a three-point operator, a row holds the weights of the node below, itself and the node above.
"""

import numpy as np

from gmwb.numerics.compute import Floats, kernel


def differences(nodes: Floats) -> tuple[Floats, Floats]:
    """Central first and second derivatives. At each end the function is taken to be linear."""
    steps = np.diff(nodes)
    below, above = steps[:-1], steps[1:]
    both = below + above
    slope, bend = np.zeros((2, len(nodes), 3))
    slope[1:-1, 0], slope[1:-1, 2] = -above / (below * both), below / (above * both)
    bend[1:-1, 0], bend[1:-1, 2] = 2 / (below * both), 2 / (above * both)
    slope[0, 2], slope[-1, 0] = 1 / steps[0], -1 / steps[-1]
    slope[:, 1], bend[:, 1] = -slope.sum(axis=1), -bend.sum(axis=1)
    return slope, bend


def factorised(operator: Floats) -> Floats:
    """The Thomas sweeps that solve (I - operator) x = b.

    With s = the result[m]: upwards y[m] = s[0] b[m] + s[1] y[m - 1], and then downwards
    x[m] = y[m] + s[2] x[m + 1].
    """
    sweeps = np.empty((len(operator), 3))
    _factorise(operator, sweeps)
    return sweeps


@kernel
def _factorise(operator: Floats, sweeps: Floats) -> None:
    carried = 0.0
    for m in range(len(operator)):
        pivot = 1 / (1 - operator[m, 1] - operator[m, 0] * carried)
        carried = pivot * operator[m, 2]
        sweeps[m, 0], sweeps[m, 1], sweeps[m, 2] = pivot, pivot * operator[m, 0], carried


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
        slope[i, near], bend[i, near] = taylor[1] / scale, 2 * taylor[2] / scale**2
    return slope, bend
