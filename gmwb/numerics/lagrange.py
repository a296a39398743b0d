"""Local polynomial interpolation on any increasing nodes."""

import numpy as np
from numba import uint64

from gmwb.numerics.compute import Floats, Integers, kernel


class Lagrange:
    """In each cell, the polynomial through the `2 * half` nodes around it.

    Towards the ends the stencil shrinks to stay centred, which keeps repeated use stable, but
    not below a cubic. With `linear_top`, the last cell and all beyond it are a straight line.
    """

    def __init__(self, nodes: Floats, half: int, *, linear_top: bool = False) -> None:
        self._nodes = nodes
        self._first, self._size, self._scale = _prepare(nodes, half, linear_top)

    def __call__(self, points: Floats) -> tuple[Integers, Floats]:
        first, weights = _weights(self._nodes, self._first, self._size, self._scale, points.ravel())
        return first.reshape(points.shape), weights.reshape(*points.shape, -1)


@kernel
def _prepare(nodes: Floats, half: int, linear_top: bool) -> tuple[Integers, Integers, Floats]:
    """For each cell: its stencil's first node, its size, and the barycentric weights."""
    cells = len(nodes) - 1
    first, size = np.empty(cells, np.int64), np.empty(cells, np.int64)
    scale = np.zeros((cells, 2 * half))
    for i in range(cells):
        size[i] = 2 if linear_top and i == cells - 1 else 2 * max(min(half, i + 1, cells - i), 2)
        first[i] = min(max(i + 1 - size[i] // 2, 0), len(nodes) - size[i])
        for s in range(size[i]):
            product = 1.0
            for t in range(size[i]):
                if t != s:
                    product *= nodes[first[i] + s] - nodes[first[i] + t]
            scale[i, s] = 1 / product
    return first, size, scale


@kernel
def _weights(
    nodes: Floats, first: Integers, size: Integers, scale: Floats, points: Floats
) -> tuple[Integers, Floats]:
    starts, weights = np.empty(len(points), np.int64), np.zeros((len(points), scale.shape[1]))
    i = 0
    for p, x in enumerate(points):
        while i > 0 and x < nodes[i]:
            i -= 1
        while i < len(nodes) - 2 and x >= nodes[i + 1]:
            i += 1
        starts[p] = first[i]
        at, count = uint64(first[i]), uint64(size[i])
        left = right = 1.0
        for s in range(count):
            weights[p, s] = left * scale[i, s]
            left *= x - nodes[at + s]
        for t in range(count):
            s = count - uint64(1) - t
            weights[p, s] *= right
            right *= x - nodes[at + s]
    return starts, weights


@kernel
def even_weights(position: float, count: int, weights: Floats) -> tuple[int, int]:
    """Fill in the weights at a fractional index into `count` nodes: the first, and how many."""
    first, weights[0] = int(position), 1.0
    if position == first:
        return first, 1
    size = min(len(weights), count)
    first = min(max(first + 1 - size // 2, 0), count - size)
    for s in range(size):
        above = below = 1.0
        for t in range(size):
            if t != s:
                above, below = above * (position - first - t), below * (s - t)
        weights[s] = above / below
    return first, size
