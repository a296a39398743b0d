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

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lanes import LANES, load, some, spread, store, where


class Diagonals(NamedTuple):
    """Tables that serve every date."""

    nodes: Floats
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

    worth: Floats
    """[r, i]."""
    level: Floats
    """[r, i, k]: the best level up to k."""
    span: Integers
    """[r, i, 2]: the range of k outside which the nodes beside the diagonal need try nothing."""

    @classmethod
    def blank(cls, rates: int, diagonals: int, levels: int) -> "Records":
        span = np.zeros((rates, diagonals, 2), np.int64)
        return cls(np.zeros((rates, diagonals)), lanes.empty(rates, diagonals, levels), span)


def diagonals(nodes: Floats, levels: Floats, count: int, contractual: float) -> Diagonals:
    """Diagonals about as close together as the nodes. Only `count` of the levels are real."""
    guarantee = levels[count - 1]
    step = np.diff(nodes)[min(np.searchsorted(nodes, 0.6 * guarantee), len(nodes) - 2)]
    even = np.linspace(-guarantee, 0.6 * guarantee, int(1.6 * guarantee / step) + 2)
    offsets = np.concatenate([even, nodes[nodes > even[-1] + step / 2]])
    drop = int(np.searchsorted(levels[:count], contractual - SAME_AMOUNT))
    return Diagonals(nodes, levels, drop, offsets, *_tabulate(nodes, levels, count, offsets))


@kernel
def _tabulate(
    W: Floats, A: Floats, count: int, offsets: Floats
) -> tuple[Integers, Integers, Integers, Integers]:
    cell = np.empty((len(offsets), len(A)), np.uint32)
    leave = np.empty_like(cell)
    for i in range(len(offsets)):
        n, change = min(np.searchsorted(W, offsets[i] + A[-1]), len(W) - 2), len(A)
        for k in range(len(A) - 1, -1, -1):
            while n > 0 and offsets[i] + A[k] < W[n]:
                n, change = n - 1, k + 1
            cell[i, k], leave[i, k] = n, change

    found = np.empty((len(W) * min(count, len(offsets)), 4), np.int32)
    starts, total = np.zeros(len(offsets) + 1, np.int64), 0
    for m in range(len(W)):
        i, j = min(np.searchsorted(offsets, W[m]), len(offsets) - 2), 0
        while j < count:
            while i > 0 and W[m] - A[j] < offsets[i]:
                i -= 1
            end = j + 1
            while end < count and (i == 0 or W[m] - A[end] >= offsets[i]):
                end += 1
            found[total, 0], found[total, 1], found[total, 2], found[total, 3] = m, j, end, i
            starts[i + 1] += 1
            total, j = total + 1, end
    for i in range(len(offsets)):
        starts[i + 1] += starts[i]
    runs, filled = np.empty((total, 3), np.int32), starts.copy()
    for run in range(total):
        i = found[run, 3]
        for part in range(3):
            runs[filled[i], part] = found[run, part]
        filled[i] += 1
    return cell, leave, starts, runs


@kernel
def withdraw_more(
    tables: Diagonals,
    spline: Floats,
    contractual: float,
    penalty: float,
    first: int,
    records: Records,
    chosen: Floats,
    values: Floats,
) -> None:
    """Raise `values` wherever a penalised withdrawal is worth more."""
    last, kept, bonus = first + values.shape[2], 1 - penalty, penalty * contractual
    empty = np.empty((2, last))
    for r in range(len(values)):
        _empty_account(tables, spline[r], kept, bonus, first, empty, chosen[r], values[r])
        found = records.worth[r], records.level[r], records.span[r]
        _track(tables, spline[r], kept, first, empty, *found)
        _try_records(tables, spline[r], kept, bonus, first, *found[1:], chosen[r], values[r])


@kernel
def _empty_account(
    tables: Diagonals,
    spline: Floats,
    kept: float,
    bonus: float,
    first: int,
    empty: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """Put the running maximum at W = 0, and its level, in `empty`; offer it to every node."""
    A, width = tables.levels, values.shape[1]
    record, holder = -np.inf, 0
    for k in range(first + width):
        if spline[0, 0, k] - kept * A[k] >= record:
            record, holder = spline[0, 0, k] - kept * A[k], k
        empty[0, k], empty[1, k] = record, holder
    offer = np.full((2, width), -np.inf)
    for j in range(max(first, tables.drop), first + width):
        k = j - tables.drop
        if empty[1, k] != k:
            offer[0, j - first], offer[1, j - first] = (
                empty[0, k] + kept * A[j] + bonus,
                empty[1, k],
            )
    for m in range(len(values)):
        wins = False
        for j in range(0, width, LANES):
            worth, value = load(offer, (0, j)), load(values, (m, j))
            if some(worth > value):
                level = where(worth > value, load(offer, (1, j)), load(chosen, (m, j)))
                store(chosen, (m, j), level)
                store(values, (m, j), where(worth > value, worth, value))
                wins = True
        if not wins and tables.nodes[m] > A[-1]:
            break  # no withdrawal can empty an account this large


@kernel
def _track(
    tables: Diagonals,
    spline: Floats,
    kept: float,
    first: int,
    empty: Floats,
    records: Floats,
    holders: Floats,
    span: Integers,
) -> None:
    """Carry each diagonal's running maximum through the levels of this block."""
    W, A, _, offsets, cell, leave, _, _ = tables
    last = empty.shape[1]
    worth, count = np.empty(last + 1), np.arange(float(last))  # worth[k + 1] is level k's
    inverse, sixth = 1 / (W[1:] - W[:-1]), (W[1:] - W[:-1]) ** 2 / 6
    for i in range(len(offsets)):
        d, start = offsets[i], first
        while start < last and d + A[start + LANES - 1] <= 0:
            store(holders, (i, start), load(empty, (1, start)))
            start += LANES
        low, high = (span[i, 0], span[i, 1]) if first else (len(A), -1)
        record, holder = -np.inf, -1
        if start > 0:
            record = empty[0, start - 1] if start > first else records[i]
            holder = int(holders[i, start - 1])

        for tile in range(start, last, LANES):
            level, total, k = load(A, (tile,)), spread(0.0), uint64(tile)
            while k < tile + LANES:
                n = cell[i, k]
                b = (level + (d - W[n])) * inverse[n]
                b = where(b > 0, b, 0.0)
                a = 1 - b
                bend = (1 + a) * load(spline, (1, n, tile)) + (1 + b) * load(
                    spline, (1, n + 1, tile)
                )
                line = a * load(spline, (0, n, tile)) + b * load(spline, (0, n + 1, tile))
                value = line - where(a > 0, a, 0.0) * b * sixth[n] * bend
                total = where(level < A[k], total, value)
                k = uint64(leave[i, k])
            store(worth, (tile + 1,), total - kept * level)

        worth[start] = record
        for tile in range(start, last, LANES):
            here = load(worth, (tile + 1,))
            if holder == tile - 1 and not some(here < load(worth, (tile,))):
                store(holders, (i, tile), load(count, (tile,)))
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
        records[i], span[i, 0], span[i, 1] = record, low, high


@kernel
def _try_records(
    tables: Diagonals,
    spline: Floats,
    kept: float,
    bonus: float,
    first: int,
    holders: Floats,
    span: Integers,
    chosen: Floats,
    values: Floats,
) -> None:
    """At each node that needs it, try its two diagonals' levels, and the two between them."""
    W, A, drop, offsets, cell, _, starts, runs = tables
    one, top = uint64(1), uint64(len(W) - 2)
    for i in range(len(offsets) - 1):
        lowest = max(min(span[i, 0], span[i + 1, 0]) + drop, first)
        beyond = min(max(span[i, 1], span[i + 1, 1]) + drop + 1, first + values.shape[1])
        for run in range(starts[i], starts[i + 1] if lowest < beyond else 0):
            m = uint64(runs[run, 0])
            for j in range(uint64(max(runs[run, 1], lowest)), uint64(min(runs[run, 2], beyond))):
                nearest, out, d = j - uint64(drop), j - uint64(first), W[m] - A[j]
                below, above = holders[i, nearest], holders[i + 1, nearest]
                between, tries = below, 1 if below == above else 2
                if abs(above - below) > 1:
                    share = min((d - offsets[i]) / (offsets[i + 1] - offsets[i]), 1.0)
                    between, tries = below + share * (above - below), 4
                for turn in range(tries):
                    aim = below if turn == 0 else above if turn == 1 else between + turn - 2
                    k = min(uint64(int(aim)), nearest)
                    left, n = max(d + A[k], W[0]), uint64(cell[i, k])
                    while n < top and left >= W[n + one]:
                        n += one
                    h = W[n + one] - W[n]
                    b = (left - W[n]) / h
                    bend = (2 - b) * spline[1, n, k] + (1 + b) * spline[1, n + one, k]
                    line = (1 - b) * spline[0, n, k] + b * spline[0, n + one, k]
                    value = line - (1 - b) * b * h * h / 6 * bend + kept * (A[j] - A[k]) + bonus
                    if value > values[m, out]:
                        values[m, out], chosen[m, out] = value, int(k)
