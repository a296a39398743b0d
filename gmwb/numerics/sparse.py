"""Sparse matrices that multiply many columns at once.

A method's expectation over one period is linear in the values at the nodes, and each node draws on
only some of the others. So the expectation is a sparse matrix, or a product of up to three, and the
same matrices act on every column of values[node, column].

The format is like compressed sparse rows, except that rows are stored in groups of `GROUP`, which
share one list of column indices. Each value that is loaded then serves every row of the group.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba import uint64

from gmwb.numerics.compute import Floats, Integers, inner, kernel
from gmwb.numerics.lanes import LANES, empty, halves, lane, load, some, spread, store

GROUP = 4
"""The rows that are stored together. Neighbouring rows have entries in nearly the same columns."""

PAIRED = bool(binding.get_host_cpu_features().get("avx512f"))
"""Whether the processor has AVX-512, whose registers can hold the sums for two vectors of columns.
Working on both at once hides the latency of each addition."""


class Sparse(NamedTuple):
    """A square sparse matrix, stored by groups of rows.

    The group g consists of the rows `rows[g]`, and has the entries e from starts[g] to
    starts[g + 1] - 1. The entry e lies in the column `columns[e]`, and gives the row rows[g, s] the
    weight weights[e, s].

    An array may have a multiple of the matrix's number of rows. The matrix then acts on each block
    of rows separately, such as on the wealth nodes at each node of a second factor.
    """

    rows: Integers
    starts: Integers
    columns: Integers
    weights: Floats

    def times(self, values: Floats) -> Floats:
        """The product of this matrix and values[row, column]."""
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
"""Stands for an absent matrix. Unlike None, it has the type that a kernel expects."""


@dataclass(frozen=True, eq=False)
class SparseOperator:
    """A function that applies up to three sparse matrices in turn.

    Python can call it, and a kernel can instead be given the matrices to apply itself.
    """

    first: Sparse
    second: Sparse = NOTHING
    third: Sparse = NOTHING

    def __call__(self, values: Floats) -> Floats:
        for matrix in (self.first, self.second, self.third):
            if matrix is not NOTHING:
                values = matrix.times(values)
        return values


def stacked(parts: list[Sparse]) -> Sparse:
    """Join matrices that fill different rows into one matrix, with the groups of all of them."""
    counts = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
    rows, _, columns, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return Sparse(rows, np.cumsum(counts), columns, weights)


@inner
def multiply(matrix: Sparse, values: Floats, result: Floats) -> None:
    """Set result = matrix @ values, where the columns of the values fill whole lanes.

    a0 to a3 are the sums for a group's four rows, and b0 to b3 are those for the next eight
    columns. They are written out so that they stay in registers.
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
    """Set result = matrix @ values, where the columns of the values need not fill whole lanes.

    The columns are taken one by one. A vector instead holds two entries for each of a group's four
    rows.
    """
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


@inner
def multiply_transposed(matrix: Sparse, values: Floats, least: float, result: Floats) -> None:
    """Set result = matrix.T @ values, in whole lanes. Values below `least` may be taken as 0."""
    rows, starts, columns, weights = matrix
    tiles = range(0, values.shape[1], LANES)
    for row in range(len(result)):
        for j in tiles:
            store(result, (row, j), 0.0)
    for base in range(0, len(values), rows[-1, -1] + 1):
        x = values[base:]
        out = result[base:]
        for g in range(len(rows)):
            r0, r1, r2, r3 = rows[g, 0], rows[g, 1], rows[g, 2], rows[g, 3]
            for j in tiles:
                a0 = load(x, (r0, j))  # a short group repeats its last row, which counts once
                a1 = load(x, (r1, j)) * (1.0 if r1 != r0 else 0.0)
                a2 = load(x, (r2, j)) * (1.0 if r2 != r1 else 0.0)
                a3 = load(x, (r3, j)) * (1.0 if r3 != r2 else 0.0)
                if some(a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3 > least * least):
                    for e in range(uint64(starts[g]), uint64(starts[g + 1])):
                        total = load(out, (columns[e], j)) + weights[e, 0] * a0 + weights[e, 1] * a1
                        store(out, (columns[e], j), total + weights[e, 2] * a2 + weights[e, 3] * a3)


_wide = kernel(multiply)
_narrow = kernel(multiply_narrow)
