"""Sparse matrices that act on many columns at once."""

from typing import NamedTuple

import numpy as np

from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lanes import LANES, empty, load, spread, store

GROUP = 4
"""Neighbouring rows have nearly the same columns, so they are stored together and share loads."""


class Sparse(NamedTuple):
    """Group g is the rows `rows[g]`. Its entries are e = starts[g], ..., starts[g + 1] - 1."""

    rows: Integers
    starts: Integers
    columns: Integers
    weights: Floats
    """[e, row in the group]: the entry in the column `columns[e]`."""

    def times(self, values: Floats) -> Floats:
        """self @ values, on each block of as many rows. The columns must fill whole lanes."""
        out, size = empty(*values.shape), self.rows[-1, -1] + 1
        shape = -1, size, values.shape[1]
        _multiply_each(*self, values.reshape(shape), out.reshape(shape))
        return out


def stacked(parts: list[Sparse]) -> Sparse:
    """One matrix with the groups of every part."""
    counts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    rows, _, columns, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Sparse(rows, np.cumsum(counts), columns, weights)


@kernel
def _multiply_each(
    rows: Integers, starts: Integers, columns: Integers, weights: Floats, x: Floats, out: Floats
) -> None:
    for block in range(len(x)):
        _multiply(rows, starts, columns, weights, x[block], out[block])


@kernel
def _multiply(
    rows: Integers, starts: Integers, columns: Integers, weights: Floats, x: Floats, out: Floats
) -> None:
    width = x.shape[1]
    for g in range(len(rows)):
        entries = range(np.uint64(starts[g]), np.uint64(starts[g + 1]))
        # Two sets of lanes at once keep eight sums in flight, which hides their latency.
        for j in range(0, width - LANES, 2 * LANES):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0.0)
            for e in entries:
                a, b = load(x, (columns[e], j)), load(x, (columns[e], j + LANES))
                w0, w1, w2, w3 = weights[e, 0], weights[e, 1], weights[e, 2], weights[e, 3]
                a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
                b0, b1, b2, b3 = b0 + w0 * b, b1 + w1 * b, b2 + w2 * b, b3 + w3 * b
            for s, (a, b) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
                store(out, (rows[g, s], j), a)
                store(out, (rows[g, s], j + LANES), b)
        if width % (2 * LANES):
            a0 = a1 = a2 = a3 = spread(0.0)
            for e in entries:
                a = load(x, (columns[e], width - LANES))
                a0, a1 = a0 + weights[e, 0] * a, a1 + weights[e, 1] * a
                a2, a3 = a2 + weights[e, 2] * a, a3 + weights[e, 3] * a
            for s, a in enumerate((a0, a1, a2, a3)):
                store(out, (rows[g, s], width - LANES), a)
