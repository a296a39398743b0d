"""Cubic interpolation between columns, which keeps clear of kinks that lie on known nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, Integers

POINTS = 4


class Stencils(NamedTuple):
    """At the share t of a cell, the node first[cell] + s has the weight Σ terms[cell, s, k] tᵏ."""

    nodes: Floats
    first: Integers
    terms: Floats

    @classmethod
    def on(cls, nodes: Floats, kinks: NDArray[np.bool_] | None = None) -> "Stencils":
        """No stencil reaches across a node that is marked in `kinks`."""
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

    def position(self, points: Floats | float) -> Floats:
        """A fractional index, held within the nodes. On a node it is whole."""
        index = np.interp(points, self.nodes, np.arange(len(self.nodes), dtype=float))
        return np.asarray(np.round(index, 9))
