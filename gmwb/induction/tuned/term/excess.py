"""The search for withdrawals above the contractual amount G, in O(1) a node.

Above G the cash is linear in the amount, and a withdrawal keeps W - A fixed. So along a diagonal
W - A = d, the level k to land on is the one with the highest

    worth(k) = P(max(d + A[k], 0), A[k]) - (1 - penalty) A[k]

so far: a running maximum. We track it on a grid of diagonals (axis i), and a node tries only the
levels that the two diagonals beside it found. Most nodes need try none. Either the worth is still
rising, so that G is best; or the best withdrawal empties the account, and is the same for every
wealth. `search` has the exhaustive search, which the tests hold this one to.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inner, kernel, larger
from gmwb.numerics.lanes import LANES, load, some, spread, store, where
from gmwb.numerics.spline import CURVATURE, VALUE, Splines, in_cell, locate, value_at

_RUN = np.dtype((np.record, [("node", np.int32), ("start", np.int32), ("stop", np.int32)]))
"""A wealth node, and a range of levels."""

WORTH, LOW, HIGH = range(3)
"""The rows of `Records.carried`, which is one array of floats so that threads can pass it on."""


class Diagonals(NamedTuple):
    """Tables that serve every date."""

    levels: Floats
    """Padded to whole lanes."""
    drop: int
    """The levels in one G."""
    offsets: Floats
    """[i]: d."""
    cell: Integers
    """[i, k]: the wealth cell in which the diagonal meets the level."""
    leave: Integers
    """[i, k]: the first higher level that it meets in another cell."""
    starts: Integers
    runs: NDArray[Any]
    """The `_RUN` records from starts[i] to starts[i + 1] lie between diagonals i and i + 1."""


class Records(NamedTuple):
    """One date's running maxima, as far as the blocks of levels have taken them."""

    level: Floats
    """[r, i, k]: the best level up to k."""
    carried: Floats
    """[r, (WORTH, LOW, HIGH), i]: the maximum, and the range of k outside which the nodes beside
    the diagonal need try nothing."""

    @classmethod
    def blank(cls, rows: int, tables: Diagonals) -> "Records":
        count = len(tables.offsets)
        return cls(
            lanes.empty(rows, count, len(tables.levels)),
            np.zeros((rows, 3, lanes.padded(count + 1))),
        )


class Scratch(NamedTuple):
    """Arrays [level] that are written anew for each date and r."""

    empty_record: Floats
    """The running maximum at W = 0."""
    empty_holder: Floats
    """The level at which that was reached."""
    worth: Floats
    """In `empty_account`, of the best withdrawal from each level; in `track`, along a diagonal."""
    landing: Floats
    """The level on which that best withdrawal lands."""

    @classmethod
    def for_levels(cls, count: int) -> "Scratch":
        return cls(*lanes.empty(len(cls._fields), count + LANES))


def diagonals(
    splines: Splines, levels: Floats, count: int, contractual: float, apart: int
) -> Diagonals:
    """Diagonals about so many nodes `apart`, or none for 0. Only `count` of the levels are real."""
    nodes = splines.nodes
    guarantee = float(levels[count - 1])
    offsets = np.empty(0)
    if apart and count > 1:
        middle = min(int(nodes.searchsorted(0.6 * guarantee)), len(nodes) - 2)
        steps = int(1.6 * guarantee / (apart * (nodes[middle + 1] - nodes[middle]))) + 1
        even = guarantee * (np.arange(steps + 1) * (1.6 / steps) - 1)
        offsets = np.concatenate([even, nodes[: middle + 1 : -apart][::-1]])
    drop = int(levels[:count].searchsorted(contractual - SAME_AMOUNT))
    cell, leave = np.empty((2, len(offsets), len(levels)), np.uint32)
    runs = np.empty(len(nodes) * min(count, len(offsets)), _RUN)
    tables = Diagonals(
        levels, drop, offsets, cell, leave, np.zeros(len(offsets) + 1, np.int64), runs
    )
    _tabulate(splines, tables, count)
    return tables


@kernel
def _tabulate(splines: Splines, tables: Diagonals, count: int) -> None:
    """Fill in `cell`, `leave`, `starts` and `runs`."""
    A = tables.levels
    W = splines.nodes
    offsets = tables.offsets
    cell = tables.cell
    total = lowest = 0
    for i in range(len(offsets)):
        change = len(A)
        for k in range(len(A) - 1, -1, -1):
            cell[i, k] = locate(splines, offsets[i] + A[k])[0]
            if k < len(A) - 1 and cell[i, k] != cell[i, k + 1]:
                change = k + 1
            tables.leave[i, k] = change
        # The last pair of diagonals takes all the nodes above it too.
        above = offsets[i + 1] if i < len(offsets) - 2 else np.inf
        j = end = 0
        while i and lowest < len(W) and W[lowest] < offsets[i]:
            lowest += 1
        for m in range(lowest, len(W) if i < len(offsets) - 1 else 0):
            while j < count and W[m] - A[j] >= above:
                j += 1
            while end < count and (i == 0 or W[m] - A[end] >= offsets[i]):
                end += 1
            if j < end:
                run = tables.runs[total]
                run.node = m
                run.start = j
                run.stop = end
                total += 1
            elif j == count:
                break
        tables.starts[i + 1] = total


@inner
def empty_account(
    tables: Diagonals,
    nodes: Floats,
    spline: Floats,
    kept: float,
    waived: float,
    first: int,
    scratch: Scratch,
    chosen: Floats,
    values: Floats,
) -> None:
    """Find the running maximum at W = 0 and its level, and offer them to every node.

    Here and below, `kept` is 1 - penalty, `waived` is penalty × G, and arrays are for one r.
    """
    A = tables.levels
    last = first + values.shape[1]
    record = -np.inf
    holder = 0
    for k in range(last):
        if spline[VALUE, 0, k] - kept * A[k] >= record:
            record = spline[VALUE, 0, k] - kept * A[k]
            holder = k
        scratch.empty_record[k] = record
        scratch.empty_holder[k] = holder
        scratch.worth[k] = -np.inf
    for j in range(max(first, tables.drop), last):
        k = j - tables.drop
        if scratch.empty_holder[k] != k:
            scratch.worth[j] = scratch.empty_record[k] + kept * A[j] + waived
            scratch.landing[j] = scratch.empty_holder[k]
    for m in range(len(values)):
        if nodes[m] > A[-1]:
            break  # no withdrawal can empty an account this large
        for j in range(first, last, LANES):
            worth = load(scratch.worth, (j,))
            value = load(values, (m, j - first))
            if some(worth > value):
                store(
                    chosen,
                    (m, j),
                    where(worth > value, load(scratch.landing, (j,)), load(chosen, (m, j))),
                )
                store(values, (m, j - first), where(worth > value, worth, value))


@inner
def track(
    tables: Diagonals,
    splines: Splines,
    spline: Floats,
    r: int,
    kept: float,
    first: int,
    last: int,
    index: Floats,
    scratch: Scratch,
    holders: Floats,
    carried: Floats,
) -> None:
    """Carry each diagonal's running maximum through the levels of this block.

    The `record` is the highest worth so far, and its `holder` is the level that has it.
    """
    A = tables.levels
    W = splines.nodes
    offsets = tables.offsets
    cell = tables.cell
    table = splines.table
    fitted = spline[r]
    worth = scratch.worth  # worth[k + 1] is level k's
    for i in range(len(offsets)):
        d = offsets[i]
        start = first
        while start < last and d + A[start + LANES - 1] <= 0:
            store(holders, (i, start), load(scratch.empty_holder, (start,)))
            start += LANES
        low = int(carried[LOW, i]) if first else len(A)
        high = int(carried[HIGH, i]) if first else -1
        record = -np.inf
        holder = -1
        if start > 0:
            record = scratch.empty_record[start - 1] if start > first else carried[WORTH, i]
            holder = int(holders[i, start - 1])

        for tile in range(start, last, LANES):
            level = load(A, (tile,))
            total = spread(0.0)
            k = uint64(tile)
            if cell[i, tile + LANES - 1] - cell[i, tile] > 2:  # too few levels share a cell
                for j in range(k, uint64(tile + LANES)):
                    n = uint64(cell[i, j])
                    place = larger((A[j] + d - W[n]) * table[n].inverse_width, 0.0)
                    worth[j + uint64(1)] = in_cell(splines, spline, r, j, n, place) - kept * A[j]
                continue
            while k < uint64(tile + LANES):
                n = cell[i, k]
                b = (level + (d - W[n])) * table[n].inverse_width
                b = where(b > 0, b, 0.0)
                a = 1 - b
                bend = (1 + a) * load(fitted, (CURVATURE, n, tile))
                bend += (1 + b) * load(fitted, (CURVATURE, n + 1, tile))
                line = a * load(fitted, (VALUE, n, tile)) + b * load(fitted, (VALUE, n + 1, tile))
                value = line - where(a > 0, a, 0.0) * b * table[n].curvature_scale * bend
                total = where(level < A[k], total, value)
                k = uint64(tables.leave[i, k])
            store(worth, (tile + 1,), total - kept * level)

        worth[start] = record
        for tile in range(start, last, LANES):
            here = load(worth, (tile + 1,))
            if holder == tile - 1 and not some(here < load(worth, (tile,))):
                store(holders, (i, tile), load(index, (tile,)))
                record = worth[tile + LANES]
                holder = tile + LANES - 1
            elif not some(here > record):
                store(holders, (i, tile), holder)
                if d + A[holder] > 0:
                    low = min(low, tile)
                    high = tile + LANES - 1
            else:
                for j in range(tile, tile + LANES):
                    if worth[j + 1] >= record:
                        record = worth[j + 1]
                        holder = j
                    elif d + A[holder] > 0:
                        low = min(low, j)
                        high = j
                    holders[i, j] = holder
        carried[WORTH, i] = record
        carried[LOW, i] = low
        carried[HIGH, i] = high


@inner
def try_records(
    tables: Diagonals,
    splines: Splines,
    spline: Floats,
    r: int,
    kept: float,
    waived: float,
    first: int,
    holders: Floats,
    carried: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """At each node that needs it, try its two diagonals' levels, and the two between them."""
    A = tables.levels
    drop = tables.drop
    offsets = tables.offsets
    for i in range(len(offsets) - 1):
        lowest = max(int(min(carried[LOW, i], carried[LOW, i + 1])) + drop, first)
        beyond = min(
            int(max(carried[HIGH, i], carried[HIGH, i + 1])) + drop + 1, first + values.shape[1]
        )
        if lowest >= beyond:
            continue
        for n in range(tables.starts[i], tables.starts[i + 1]):
            run = tables.runs[n]
            m = uint64(run.node)
            for j in range(uint64(max(run.start, lowest)), uint64(min(run.stop, beyond))):
                nearest = j - uint64(drop)
                out = j - uint64(first)
                d = splines.nodes[m] - A[j]
                below = holders[i, nearest]
                above = holders[i + 1, nearest]
                if not (below < nearest and offsets[i] + A[int(below)] > 0) and not (
                    above < nearest and offsets[i + 1] + A[int(above)] > 0
                ):
                    continue  # it lies in the range only because of others
                between = below
                tries = 1 if below == above else 2
                if abs(above - below) > 1:
                    share = min((d - offsets[i]) / (offsets[i + 1] - offsets[i]), 1.0)
                    between = below + share * (above - below)
                    tries = 4
                for turn in range(tries):
                    if turn == 0:
                        aim = below
                    elif turn == 1:
                        aim = above
                    else:
                        aim = between + turn - 2
                    k = min(uint64(int(aim)), nearest)
                    value = (
                        value_at(splines, spline, r, k, d + A[k]) + kept * (A[j] - A[k]) + waived
                    )
                    if value > values[m, out]:
                        values[m, out] = value
                        chosen[m, j] = int(k)
