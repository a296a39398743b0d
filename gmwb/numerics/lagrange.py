"""Local polynomial interpolation on any increasing nodes."""

import numpy as np

from gmwb.numerics.compute import Floats, Integers, inner, kernel
from gmwb.numerics.lanes import LANES
from gmwb.numerics.pieces import ORDER, Pieces


def quintics(nodes: Floats, *, linear_top: bool = False) -> Pieces:
    """In each cell, the polynomial through the six nodes around it.

    Towards the ends the stencil shrinks to stay centred, which keeps repeated use stable, but
    not below a cubic. With `linear_top`, the last cell and all beyond it are a straight line.
    """
    cells = len(nodes) - 1
    pieces = Pieces(nodes.copy(), np.empty(cells, np.int64), np.zeros((cells, ORDER, LANES)))
    _expand(nodes, linear_top, pieces.first, pieces.terms)
    pieces.edges[-1] = np.inf
    return pieces


@kernel
def _expand(nodes: Floats, linear_top: bool, first: Integers, terms: Floats) -> None:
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
                if other != own:  # times (t - root)
                    root = nodes[other] - nodes[c]
                    scale = scale * (nodes[own] - nodes[other])
                    t5, t4, t3 = t4 - root * t5, t3 - root * t4, t2 - root * t3
                    t2, t1, t0 = t1 - root * t2, t0 - root * t1, -root * t0
            for power, coefficient in enumerate((t0, t1, t2, t3, t4, t5)):
                terms[c, power, s] = coefficient / scale


@inner
def even_weights(position: float, count: int, weights: Floats) -> tuple[int, int]:
    """Fill in the weights at a fractional index into `count` nodes: the first, and how many."""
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
