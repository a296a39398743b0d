"""The search for withdrawals above the contractual amount G, in O(1) a node.

Above G the cash is linear in the amount, and a withdrawal keeps W - A fixed. So along a diagonal
W - A = d, the level k to land on is the one with the highest

    worth(k) = P(max(d + A[k], 0), A[k]) - (1 - penalty) A[k]

so far: a running maximum. We track it on a grid of diagonals (axis i), and a node tries only the
levels that the two diagonals beside it found. Most nodes need try none. Either the worth is still
rising, so that G is best; or the best withdrawal empties the account, and is the same for every
wealth. `search` has the exhaustive search, which the tests hold this one to.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inner, kernel, larger
from gmwb.numerics.lanes import LANES, load, some, spread, store, where
from gmwb.numerics.spline import Splines, in_cell, locate, value_at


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
    runs: Integers
    """runs[starts[i]:starts[i + 1]] holds (m, j, end): the nodes between diagonals i and i + 1."""


class Records(NamedTuple):
    """One date's running maxima, as far as the blocks of levels have taken them."""

    level: Floats
    """[r, i, k]: the best level up to k."""
    carried: Floats
    """[r, (worth, low, high), i]: the maximum, and the range of k outside which the nodes beside
    the diagonal need try nothing."""

    @classmethod
    def blank(cls, rows: int, tables: Diagonals) -> "Records":
        count = len(tables.offsets)
        return cls(
            lanes.empty(rows, count, len(tables.levels)),
            np.zeros((rows, 3, lanes.padded(count + 1))),
        )


def diagonals(
    splines: Splines, levels: Floats, count: int, contractual: float, apart: int
) -> Diagonals:
    """Diagonals about so many nodes `apart`, or none for 0. Only `count` of the levels are real."""
    nodes, guarantee, offsets = splines.nodes, float(levels[count - 1]), np.empty(0)
    if apart and count > 1:
        middle = min(int(nodes.searchsorted(0.6 * guarantee)), len(nodes) - 2)
        steps = int(1.6 * guarantee / (apart * (nodes[middle + 1] - nodes[middle]))) + 1
        even = guarantee * (np.arange(steps + 1) * (1.6 / steps) - 1)
        offsets = np.concatenate([even, nodes[: middle + 1 : -apart][::-1]])
    drop = int(levels[:count].searchsorted(contractual - SAME_AMOUNT))
    cell, leave = np.empty((2, len(offsets), len(levels)), np.uint32)
    runs = np.empty((len(nodes) * min(count, len(offsets)), 3), np.int32)
    tables = Diagonals(
        levels, drop, offsets, cell, leave, np.zeros(len(offsets) + 1, np.int64), runs
    )
    _tabulate(splines, tables, count)
    return tables


@kernel
def _tabulate(splines: Splines, tables: Diagonals, count: int) -> None:
    (A, _, offsets, cell, leave, starts, runs), W = tables, splines.nodes
    total = lowest = 0
    for i in range(len(offsets)):
        change = len(A)
        for k in range(len(A) - 1, -1, -1):
            cell[i, k] = locate(splines, offsets[i] + A[k])[0]
            change = k + 1 if k < len(A) - 1 and cell[i, k] != cell[i, k + 1] else change
            leave[i, k] = change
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
                runs[total, 0], runs[total, 1], runs[total, 2], total = m, j, end, total + 1
            elif j == count:
                break
        starts[i + 1] = total


@inner
def empty_account(
    tables: Diagonals,
    nodes: Floats,
    spline: Floats,
    kept: float,
    bonus: float,
    first: int,
    room: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """Put the running maximum at W = 0, and its level, in room[:2]; offer it to every node.

    Here and below, `kept` is 1 - penalty, `bonus` is penalty × G, and arrays are for one r.
    """
    A, last = tables.levels, first + values.shape[1]
    record, holder = -np.inf, 0
    for k in range(last):
        if spline[0, 0, k] - kept * A[k] >= record:
            record, holder = spline[0, 0, k] - kept * A[k], k
        room[0, k], room[1, k], room[2, k] = record, holder, -np.inf
    for j in range(max(first, tables.drop), last):
        k = j - tables.drop
        if room[1, k] != k:
            room[2, j], room[3, j] = room[0, k] + kept * A[j] + bonus, room[1, k]
    for m in range(len(values)):
        if nodes[m] > A[-1]:
            break  # no withdrawal can empty an account this large
        for j in range(first, last, LANES):
            worth, value = load(room, (2, j)), load(values, (m, j - first))
            if some(worth > value):
                store(
                    chosen, (m, j), where(worth > value, load(room, (3, j)), load(chosen, (m, j)))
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
    room: Floats,
    holders: Floats,
    carried: Floats,
) -> None:
    """Carry each diagonal's running maximum through the levels of this block."""
    (A, _, offsets, cell, leave, _, _), (W, table, _) = tables, splines
    fitted, worth = spline[r], room[2]  # worth[k + 1] is level k's
    for i in range(len(offsets)):
        d, start = offsets[i], first
        while start < last and d + A[start + LANES - 1] <= 0:
            store(holders, (i, start), load(room, (1, start)))
            start += LANES
        low, high = (int(carried[1, i]), int(carried[2, i])) if first else (len(A), -1)
        record, holder = -np.inf, -1
        if start > 0:
            record = room[0, start - 1] if start > first else carried[0, i]
            holder = int(holders[i, start - 1])

        for tile in range(start, last, LANES):
            level, total, k = load(A, (tile,)), spread(0.0), uint64(tile)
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
                bend = (1 + a) * load(fitted, (1, n, tile))
                bend += (1 + b) * load(fitted, (1, n + 1, tile))
                line = a * load(fitted, (0, n, tile)) + b * load(fitted, (0, n + 1, tile))
                value = line - where(a > 0, a, 0.0) * b * table[n].curvature_scale * bend
                total = where(level < A[k], total, value)
                k = uint64(leave[i, k])
            store(worth, (tile + 1,), total - kept * level)

        worth[start] = record
        for tile in range(start, last, LANES):
            here = load(worth, (tile + 1,))
            if holder == tile - 1 and not some(here < load(worth, (tile,))):
                store(holders, (i, tile), load(index, (tile,)))
                record, holder = worth[tile + LANES], tile + LANES - 1
            elif not some(here > record):
                store(holders, (i, tile), holder)
                if d + A[holder] > 0:
                    low, high = min(low, tile), tile + LANES - 1
            else:
                for j in range(tile, tile + LANES):
                    if worth[j + 1] >= record:
                        record, holder = worth[j + 1], j
                    elif d + A[holder] > 0:
                        low, high = min(low, j), j
                    holders[i, j] = holder
        carried[0, i], carried[1, i], carried[2, i] = record, low, high


@inner
def try_records(
    tables: Diagonals,
    splines: Splines,
    spline: Floats,
    r: int,
    kept: float,
    bonus: float,
    first: int,
    holders: Floats,
    carried: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """At each node that needs it, try its two diagonals' levels, and the two between them."""
    A, drop, offsets, _, _, starts, runs = tables
    for i in range(len(offsets) - 1):
        lowest = max(int(min(carried[1, i], carried[1, i + 1])) + drop, first)
        beyond = min(int(max(carried[2, i], carried[2, i + 1])) + drop + 1, first + values.shape[1])
        for run in range(starts[i], starts[i + 1] if lowest < beyond else 0):
            m = uint64(runs[run, 0])
            for j in range(uint64(max(runs[run, 1], lowest)), uint64(min(runs[run, 2], beyond))):
                nearest, out, d = j - uint64(drop), j - uint64(first), splines.nodes[m] - A[j]
                below, above = holders[i, nearest], holders[i + 1, nearest]
                if not (below < nearest and offsets[i] + A[int(below)] > 0) and not (
                    above < nearest and offsets[i + 1] + A[int(above)] > 0
                ):
                    continue  # it lies in the range only because of others
                between, tries = below, 1 if below == above else 2
                if abs(above - below) > 1:
                    share = min((d - offsets[i]) / (offsets[i + 1] - offsets[i]), 1.0)
                    between, tries = below + share * (above - below), 4
                for turn in range(tries):
                    aim = below if turn == 0 else above if turn == 1 else between + turn - 2
                    k = min(uint64(int(aim)), nearest)
                    value = value_at(splines, spline, r, k, d + A[k]) + kept * (A[j] - A[k]) + bonus
                    if value > values[m, out]:
                        values[m, out], chosen[m, j] = value, int(k)
