"""The search for withdrawals above the contractual amount G, in constant time for each node.

Trying every lower level from every node would take time in proportion to the square of the number
of levels. But above G the cash is linear in the amount, and a withdrawal keeps W - A fixed. So
along a diagonal W - A = d, going from the level j down to the level k is worth

    worth(k) + (1 - penalty) A[j] + penalty × G,    where
    worth(k) = P(max(d + A[k], 0), A[k]) - (1 - penalty) A[k]

Only worth(k) depends on k. So the best level to land on is the one with the highest worth among
those at least G below j: a running maximum. The code calls that maximum the "record", and the level
that reaches it the record's "leader".

We track the running maximum on a grid of diagonals (axis i). A node lies in the strip between two
diagonals, and tries only the levels that those two found. Most diagonals need no tracking. At high
wealths worth(k) only rises with k, so that G is best. At low ones the best withdrawal empties the
account, and is the same for every wealth. Only a band of wealths lies in between.

The other axes are those of `term_withdrawal`. The tests compare this search with an exhaustive one.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES, load, positive_part, some, spread, store, where
from gmwb.numerics.spline import (
    VALUE,
    Splines,
    cell_weights,
    in_cell,
    in_lanes,
    locate,
    value_at,
)

_RUN = np.dtype((np.record, [("node", np.int32), ("start", np.int32), ("stop", np.int32)]))
"""A wealth node, and a range of levels."""

LOWEST, HIGHEST = range(2)
"""The rows of a band [2, level], which bound the wealths that need a search. Below the lowest,
emptying the account wins. Above the highest, no withdrawal beats waiting by as much as its penalty
would be, so worth(k) rises with k."""


class Diagonals(NamedTuple):
    """Where the diagonals cross the grid. These tables serve every date and every fee."""

    levels: Floats
    """The guarantee levels A, padded to whole lanes."""
    drop: int
    """The number of levels by which a withdrawal of G drops."""
    offsets: Floats
    """[i]: the diagonal's d, which is W - A."""
    dry: Integers
    """[i]: the number of levels at which the diagonal has no wealth."""
    cell: Integers
    """[i, k]: the wealth cell in which the diagonal meets the level."""
    leave: Integers
    """[i, k]: the first higher level that the diagonal meets in another cell."""
    starts: Integers
    spans: NDArray[Any]
    """The `_RUN` records from starts[i] to starts[i + 1] lie between diagonals i and i + 1."""


class Scratch(NamedTuple):
    """Arrays [level] that are written anew for each date and r."""

    empty_record: Floats
    """The running maximum at W = 0."""
    empty_leader: Floats
    """The level at which that maximum was reached."""
    emptied: Floats
    """The worth of the best withdrawal above G from an empty account; -inf if G is as good."""
    landing: Floats
    """The level on which that withdrawal lands."""
    worth: Floats
    """worth(k) along one diagonal, in the entry k + 1."""
    leaders: Floats
    """[i modulo 2, k]: the best level up to k, on the last two diagonals."""

    @classmethod
    def for_levels(cls, count: int) -> "Scratch":
        rows = lanes.empty(len(cls._fields) + 1, count + LANES)
        rows[:] = -np.inf
        return cls(*rows[:-2], leaders=rows[-2:])  # type: ignore[misc]


def diagonals(
    splines: Splines, levels: Floats, count: int, contractual: float, apart: int
) -> Diagonals:
    """Lay out diagonals that are about `apart` wealth nodes apart, or none if that is 0.

    Only the first `count` of the levels are real, and the rest are padding.
    """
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
    spans = np.empty(len(nodes) * min(count, len(offsets)), _RUN)
    dry = levels.searchsorted(-offsets, side="right")
    starts = np.zeros(len(offsets) + 1, np.int64)
    tables = Diagonals(levels, drop, offsets, dry, cell, leave, starts, spans)
    _tabulate(splines, tables, count)
    return tables


@kernel
def _tabulate(splines: Splines, tables: Diagonals, count: int) -> None:
    """Fill in `cell`, `leave`, `starts` and `spans`."""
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
                run = tables.spans[total]
                run.node = m
                run.start = j
                run.stop = end
                total += 1
            elif j == count:
                break
        tables.starts[i + 1] = total


class Search(NamedTuple):
    """The inputs of one search: on one date and one r, for the levels from `first` up to `last`.

    The level `last` itself is not included.
    """

    tables: Diagonals
    splines: Splines
    spline: Floats
    r: int
    kept: float
    """1 - penalty: the share of an amount above G that the holder gets."""
    waived: float
    """penalty × G: the penalty that she is spared on the first G."""
    first: int
    last: int


@inner
def empty_account(
    search: Search, band: Floats, scratch: Scratch, chosen: Floats, values: Floats
) -> None:
    """At each node, take the withdrawal that is best for an empty account if it beats `values`.

    The highest wealth at which it wins is the bottom of the `band`.
    """
    tables, splines, spline, r, kept, waived, first, last = search
    A = tables.levels
    record = -np.inf
    leader = 0
    for k in range(last):
        if spline[r, VALUE, 0, k] - kept * A[k] >= record:
            record = spline[r, VALUE, 0, k] - kept * A[k]
            leader = k
        scratch.empty_record[k] = record
        scratch.empty_leader[k] = leader
        j = k + tables.drop
        if j < last:
            scratch.emptied[j] = record + kept * A[j] + waived if leader < k else -np.inf
            scratch.landing[j] = leader
    for j in range(first, last, LANES):
        emptied = load(scratch.emptied, (j,))
        landing = load(scratch.landing, (j,))
        lowest = spread(-np.inf)
        for m in range(len(values)):
            value = load(values, (m, j - first))
            wins = emptied > value
            if not some(wins):
                break  # nor will it with more wealth
            store(values, (m, j - first), where(wins, emptied, value))
            store(chosen, (m, j), where(wins, landing, load(chosen, (m, j))))
            lowest = where(wins, splines.nodes[m], lowest)
        store(band, (LOWEST, j), lowest)


@inner
def improve(
    search: Search, band: Floats, index: Floats, scratch: Scratch, chosen: Floats, values: Floats
) -> None:
    """Raise `values` wherever a withdrawal above G beats them, and record it in `chosen`.

    It goes through the strips between diagonals in turn, and searches each only from the level at
    which it meets the `band`. `index` is `Moves.level`.
    """
    tables = search.tables
    last = search.last
    entry = last
    low = last
    high = -1
    for i in range(len(tables.offsets)):
        entry_below = entry
        low_below = low
        high_below = high
        entry = _entry(tables, band, i, last)
        if min(entry, entry_below) < last:
            start = max(min(entry, entry_below) - tables.drop, 0) // LANES * LANES
            low, high = _track(search, i, start, index, scratch)
        if entry_below < last:
            lowest = max(min(low, low_below) + tables.drop, entry_below, search.first)
            beyond = min(max(high, high_below) + tables.drop + 1, last)
            if lowest < beyond:
                _try_leaders(search, i - 1, lowest, beyond, scratch.leaders, chosen, values)


@inline
def _entry(tables: Diagonals, band: Floats, i: int, last: int) -> int:
    """The first level of the set of lanes in which the strip above the diagonal i meets the band.

    It is `last` if the strip never does.
    """
    strips = len(tables.offsets) - 1
    if i == strips:
        return last
    floor = tables.offsets[i] if i else -np.inf
    ceiling = tables.offsets[i + 1] if i < strips - 1 else np.inf
    for j in range(0, last, LANES):
        level = load(tables.levels, (j,))
        highest = where(
            level + ceiling < load(band, (LOWEST, j)), -np.inf, load(band, (HIGHEST, j))
        )
        if some(level + floor < highest):
            return j
    return last


@inner
def _track(search: Search, i: int, start: int, index: Floats, scratch: Scratch) -> tuple[int, int]:
    """Carry the running maximum up the diagonal i from the level `start`, into `scratch.leaders`.

    The `record` is the highest worth so far, and its `leader` is the level that has it.

    Returns:
        The lowest and the highest level at which the record is held by a lower level with some
        wealth. Only there can the search improve on both G and emptying the account.
    """
    tables, splines, spline, r, kept, _, _, last = search
    A = tables.levels
    W = splines.nodes
    d = tables.offsets[i]
    cell = tables.cell
    table = splines.table
    fitted = spline[r]
    worth = scratch.worth
    leaders = scratch.leaders[i % 2]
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
            place_in_lanes = positive_part((level + (d - W[n])) * table[n].inverse_width)
            value = in_lanes(
                fitted, tile, n, cell_weights(place_in_lanes, table[n].curvature_scale)
            )
            total = where(level < A[k], total, value)
            k = uint64(tables.leave[i, k])
        store(worth, (tile + 1,), total - kept * level)

    low = last
    high = -1
    record = -np.inf
    leader = start - 1
    dry = min(tables.dry[i], start)
    if dry:
        record = scratch.empty_record[dry - 1]
        leader = int(scratch.empty_leader[dry - 1])
    worth[start] = record
    for tile in range(start, last, LANES):
        here = load(worth, (tile + 1,))
        if leader == tile - 1 and not some(here < load(worth, (tile,))):
            store(leaders, (tile,), load(index, (tile,)))
            record = worth[tile + LANES]
            leader = tile + LANES - 1
        elif not some(here > record):
            store(leaders, (tile,), leader)
            if leader >= tables.dry[i]:
                low = min(low, tile)
                high = tile + LANES - 1
        else:
            for j in range(tile, tile + LANES):
                if worth[j + 1] >= record:
                    record = worth[j + 1]
                    leader = j
                elif leader >= tables.dry[i]:
                    low = min(low, j)
                    high = j
                leaders[j] = leader
    return low, high


@inner
def _try_leaders(
    search: Search,
    i: int,
    lowest: int,
    beyond: int,
    leaders: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """At each node of the strip above the diagonal i, try the levels that its diagonals found.

    If those two levels are not neighbours, it also interpolates between them, and tries the level
    on either side of the result. Only the levels j from `lowest` to before `beyond` are searched.
    """
    tables, splines, spline, r, kept, waived, first, _ = search
    A = tables.levels
    offsets = tables.offsets
    for n in range(tables.starts[i], tables.starts[i + 1]):
        run = tables.spans[n]
        if run.start >= beyond:
            break
        m = uint64(run.node)
        for j in range(uint64(max(run.start, lowest)), uint64(min(run.stop, beyond))):
            nearest = j - uint64(tables.drop)
            out = j - uint64(first)
            d = splines.nodes[m] - A[j]
            below = leaders[i % 2, nearest]
            above = leaders[1 - i % 2, nearest]
            if not (tables.dry[i] <= below < nearest or tables.dry[i + 1] <= above < nearest):
                continue  # neither diagonal has anything new to offer this level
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
                value = value_at(splines, spline, r, k, d + A[k]) + kept * (A[j] - A[k]) + waived
                if value > values[m, out]:
                    values[m, out] = value
                    chosen[m, j] = int(k)
