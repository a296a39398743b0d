"""The search for withdrawals above the contractual amount G, in O(1) a node.

Above G the cash is linear in the amount, and a withdrawal keeps W - A fixed. So along a diagonal
W - A = d, the level k to land on is the one with the highest

    worth(k) = P(max(d + A[k], 0), A[k]) - (1 - penalty) A[k]

so far: a running maximum. We track it on a grid of diagonals (axis i), and a node tries only the
levels that the two diagonals beside it found. Most diagonals need no tracking. At high wealths the
worth only rises, so that G is best; and at low ones the best withdrawal empties the account, and is
the same for every wealth. Only a band of wealths lies in between.

The tests hold this search to an exhaustive one.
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
"""The rows of a band [2, level]. Below it emptying the account wins. Above it no withdrawal beats
waiting by as much as its penalty would be, so the worth rises."""


class Diagonals(NamedTuple):
    """Tables that serve every date."""

    levels: Floats
    """Padded to whole lanes."""
    drop: int
    """The levels in one G."""
    offsets: Floats
    """[i]: d."""
    dry: Integers
    """[i]: the number of levels at which the diagonal has no wealth."""
    cell: Integers
    """[i, k]: the wealth cell in which the diagonal meets the level."""
    leave: Integers
    """[i, k]: the first higher level that it meets in another cell."""
    starts: Integers
    spans: NDArray[Any]
    """The `_RUN` records from starts[i] to starts[i + 1] lie between diagonals i and i + 1."""


class Scratch(NamedTuple):
    """Arrays [level] that are written anew for each date and r."""

    empty_record: Floats
    """The running maximum at W = 0."""
    empty_holder: Floats
    """The level at which that was reached."""
    emptied: Floats
    """The worth of the best withdrawal above G from an empty account; -inf if G is as good."""
    landing: Floats
    """The level on which that withdrawal lands."""
    worth: Floats
    """Along a diagonal. The entry k + 1 is the level k's."""
    holders: Floats
    """[i modulo 2, k]: the best level up to k."""

    @classmethod
    def for_levels(cls, count: int) -> "Scratch":
        rows = lanes.empty(len(cls._fields) + 1, count + LANES)
        rows[:] = -np.inf
        return cls(*rows[:-2], holders=rows[-2:])  # type: ignore[misc]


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
    """One date and r, for the block of levels from `first` to before `last`."""

    tables: Diagonals
    splines: Splines
    spline: Floats
    r: int
    kept: float
    """1 - penalty."""
    waived: float
    """penalty × G."""
    first: int
    last: int


@inner
def empty_account(
    search: Search, band: Floats, scratch: Scratch, chosen: Floats, values: Floats
) -> None:
    """Offer every node the best withdrawal from W = 0, and find the bottom of the `band`."""
    tables, splines, spline, r, kept, waived, first, last = search
    A = tables.levels
    record = -np.inf
    holder = 0
    for k in range(last):
        if spline[r, VALUE, 0, k] - kept * A[k] >= record:
            record = spline[r, VALUE, 0, k] - kept * A[k]
            holder = k
        scratch.empty_record[k] = record
        scratch.empty_holder[k] = holder
        j = k + tables.drop
        if j < last:
            scratch.emptied[j] = record + kept * A[j] + waived if holder < k else -np.inf
            scratch.landing[j] = holder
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
    """Raise one r's `values` in each strip between two diagonals, from where it meets the band."""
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
                _try_holders(search, i - 1, lowest, beyond, scratch.holders, chosen, values)


@inline
def _entry(tables: Diagonals, band: Floats, i: int, last: int) -> int:
    """The first of the lanes in which the strip above the diagonal i meets the band, or `last`."""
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
    """Carry a diagonal's running maximum up from the level `start`.

    The `record` is the highest worth so far, and its `holder` is the level that has it. Returns the
    lowest and the highest level at which the holder is an earlier one that has some wealth.
    """
    tables, splines, spline, r, kept, _, _, last = search
    A = tables.levels
    W = splines.nodes
    d = tables.offsets[i]
    cell = tables.cell
    table = splines.table
    fitted = spline[r]
    worth = scratch.worth
    holders = scratch.holders[i % 2]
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
    holder = start - 1
    dry = min(tables.dry[i], start)
    if dry:
        record = scratch.empty_record[dry - 1]
        holder = int(scratch.empty_holder[dry - 1])
    worth[start] = record
    for tile in range(start, last, LANES):
        here = load(worth, (tile + 1,))
        if holder == tile - 1 and not some(here < load(worth, (tile,))):
            store(holders, (tile,), load(index, (tile,)))
            record = worth[tile + LANES]
            holder = tile + LANES - 1
        elif not some(here > record):
            store(holders, (tile,), holder)
            if holder >= tables.dry[i]:
                low = min(low, tile)
                high = tile + LANES - 1
        else:
            for j in range(tile, tile + LANES):
                if worth[j + 1] >= record:
                    record = worth[j + 1]
                    holder = j
                elif holder >= tables.dry[i]:
                    low = min(low, j)
                    high = j
                holders[j] = holder
    return low, high


@inner
def _try_holders(
    search: Search,
    i: int,
    lowest: int,
    beyond: int,
    holders: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """At the nodes of a strip, try its two diagonals' levels, and the two between them."""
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
            below = holders[i % 2, nearest]
            above = holders[1 - i % 2, nearest]
            if not (tables.dry[i] <= below < nearest or tables.dry[i + 1] <= above < nearest):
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
                value = value_at(splines, spline, r, k, d + A[k]) + kept * (A[j] - A[k]) + waived
                if value > values[m, out]:
                    values[m, out] = value
                    chosen[m, j] = int(k)
