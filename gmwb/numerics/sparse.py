"""Sparse matrices that act on the columns of an array."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba import uint64

from gmwb.numerics.compute import Floats, Integers, inner, kernel
from gmwb.numerics.lanes import LANES, empty, halves, lane, load, spread, store

GROUP = 4
"""Neighbouring rows have nearly the same columns, so they are stored together and share loads."""

PAIRED = bool(binding.get_host_cpu_features().get("avx512f"))
"""Whether the registers hold the sums for two sets of lanes, which hides their latency."""


class Sparse(NamedTuple):
    """Group g is the rows `rows[g]`. Its entries are e = starts[g], ..., starts[g + 1] - 1.

    It acts on each block of as many rows as it has.
    """

    rows: Integers
    starts: Integers
    columns: Integers
    weights: Floats
    """[e, row in the group]: the entry in the column `columns[e]`."""

    def times(self, values: Floats) -> Floats:
        """self @ values."""
        out = empty(*values.shape)
        product = _wide if values.shape[1] % LANES == 0 else _narrow
        product(self, np.ascontiguousarray(values, dtype=float), out)
        return out


NOTHING = Sparse(
    np.empty((0, GROUP), np.int64),
    np.zeros(1, np.int64),
    np.empty(0, np.uint32),
    np.empty((0, GROUP)),
)


@dataclass(frozen=True, eq=False)
class SparseOperator:
    """One matrix and then any others, as a function. A kernel can apply it by itself."""

    first: Sparse
    second: Sparse = NOTHING
    third: Sparse = NOTHING

    def __call__(self, values: Floats) -> Floats:
        for matrix in (self.first, self.second, self.third):
            if matrix is not NOTHING:
                values = matrix.times(values)
        return values


def stacked(parts: list[Sparse]) -> Sparse:
    """One matrix with the groups of every part."""
    counts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    rows, _, columns, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Sparse(rows, np.cumsum(counts), columns, weights)


@inner
def multiply(matrix: Sparse, values: Floats, result: Floats) -> None:
    """result = matrix @ values, for columns that fill whole lanes.

    a0 to a3 are the sums for a group's four rows, and b0 to b3 those in the next set of lanes.
    They are written out so that they stay in registers.
    """
    rows, starts, columns, weights = matrix
    width = values.shape[1]
    paired = width - width % (2 * LANES) if PAIRED else 0
    for base in range(0, len(values), rows[-1, -1] + 1):
        x = values[base:]
        out = result[base:]
        for g in range(len(rows)):
            entries = range(uint64(starts[g]), uint64(starts[g + 1]))
            for j in range(paired, width, LANES):
                a0 = a1 = a2 = a3 = spread(0.0)
                for e in entries:
                    a = load(x, (columns[e], j))
                    a0, a1 = a0 + weights[e, 0] * a, a1 + weights[e, 1] * a
                    a2, a3 = a2 + weights[e, 2] * a, a3 + weights[e, 3] * a
                for s in range(GROUP):
                    store(out, (rows[g, s], j), (a0, a1, a2, a3)[s])
            for j in range(0, paired, 2 * LANES):
                a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = spread(0.0)
                for e in entries:
                    a = load(x, (columns[e], j))
                    b = load(x, (columns[e], j + LANES))
                    w0, w1, w2, w3 = weights[e, 0], weights[e, 1], weights[e, 2], weights[e, 3]
                    a0, a1, a2, a3 = a0 + w0 * a, a1 + w1 * a, a2 + w2 * a, a3 + w3 * a
                    b0, b1, b2, b3 = b0 + w0 * b, b1 + w1 * b, b2 + w2 * b, b3 + w3 * b
                for s in range(GROUP):
                    store(out, (rows[g, s], j), (a0, a1, a2, a3)[s])
                    store(out, (rows[g, s], j + LANES), (b0, b1, b2, b3)[s])


@inner
def multiply_narrow(matrix: Sparse, values: Floats, result: Floats) -> None:
    """For a few columns. The lanes hold two entries of the group's four rows."""
    rows, starts, columns, weights = matrix
    flat = weights.reshape(weights.size)
    one = uint64(1)
    for base in range(0, len(values), rows[-1, -1] + 1):
        x = values[base:]
        out = result[base:]
        for j in range(uint64(values.shape[1])):
            for g in range(len(rows)):
                e = uint64(starts[g])
                end = uint64(starts[g + 1])
                a = b = spread(0.0)
                while e + one < end:
                    pair = halves(x[columns[e], j], x[columns[e + one], j])
                    # Two sums take turns, so that neither waits for the last addition.
                    a, b = b, a + load(flat, (e * uint64(GROUP),)) * pair
                    e += uint64(2)
                for s in range(GROUP):
                    odd = weights[e, s] * x[columns[e], j] if e < end else 0.0
                    out[rows[g, s], j] = lane(a + b, s) + lane(a + b, s + GROUP) + odd


_wide = kernel(multiply)
_narrow = kernel(multiply_narrow)
