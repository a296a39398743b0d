"""The general step's kernel: V on a date, from the tables of the rule and the spline of P.

A choice's *worth* is its cash plus the value of the account that it leaves. At each sample,

    V = (1 - death) × (rationality × the best option's worth + Σ over habits of chance × worth)
        + death × what a death pays

`plain_values` is that in NumPy. `choose` computes the same for a tile of eight columns at a time,
and then corrects the nodes as `sampling` explains.

With many options, all are tried at the nodes only. Between two nodes the kernel tries just those
that lie, in the contract's order, from the best at one node to the best at the other. An option
that wins only inside a cell can be missed, at a cost that falls as the square of the cell's width.

In the kernels, `spline` holds P, and `row` is a node of the second factor. Amounts are in the
schedule's unit.
"""

from typing import Any, NamedTuple

import numpy as np

from gmwb.induction.general.sampling import Sampled, Samples, add_jumps, to_nodes
from gmwb.induction.general.tables import ENDS, LEFT_OUT, NONE, Tables
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel
from gmwb.numerics.lanes import LANES, load, spread, store, where
from gmwb.numerics.polynomials import POINTS, Stencils, even_weights, stencil_weight
from gmwb.numerics.spline import (
    CURVATURE,
    VALUE,
    Splines,
    cell_weights,
    locate,
    unpacked,
    weighted,
)


class Work(NamedTuple):
    """What `choose` needs."""

    splines: Splines
    samples: Samples
    stencils: Stencils
    tables: Tables
    kinds: Integers
    """[date]: the date's kind among the tables."""
    death: Floats
    death_paid: Floats
    notes: Floats
    """[date, row, sample, column]: which of the kind's options is best. It may have room for only
    the latest date, and has no rows if nothing is to be noted."""
    itemises: bool
    """Whether the forward pass is to add up the cash flows."""
    room: Sampled
    """Scratch, for one row of V."""
    best: Floats
    """Scratch: [sample, column], the option that is best in one row."""
    margined: Floats
    """Scratch: one row of the spline, flat, with a line of values and a line of curvatures for each
    node. A line has a tile of zeros at either end, as a piece's unused lanes may lead there."""
    line: int
    """The length of such a line."""


def plain_values(work: Work, date: int, spline: Floats) -> Floats:
    """V at every sample as [row, column, sample], with every option tried. It is slow but plain."""
    tables, stencils = work.tables, work.stencils
    kind = tables.kinds[work.kinds[date]]
    columns = int((tables.runs[kind["first"] : kind["end"]] != LEFT_OUT).any(axis=0).sum())
    best = np.full((len(spline), columns, len(tables.points)), -np.inf)
    by_habit = np.zeros(best.shape)
    for choice, column in np.argwhere(tables.runs[kind["first"] : kind["end"]] != LEFT_OUT):
        choice += kind["first"]
        run, own = tables.runs[choice, column], tables.choices[choice]
        if run == ENDS:
            worth = tables.by_column[own["cash"], :, column]
        else:
            point = tables.points[:, run]
            cell = point["cell"]
            in_each_column = sum(
                point[name][:, None] * spline[:, part, cell + side]
                for name, part, side in (
                    ("below", VALUE, 0),
                    ("above", VALUE, 1),
                    ("bend_below", CURVATURE, 0),
                    ("bend_above", CURVATURE, 1),
                )
            )
            around, shares = stencils.around(column + point["shift"])
            later = (np.take_along_axis(in_each_column, around[None], axis=2) * shares).sum(axis=2)
            worth = point["cash"] + point["scale"] * later
        if choice < kind["habits"]:
            best[:, column] = np.maximum(best[:, column], worth)
        else:
            by_habit[:, column] += tables.by_column[own["chance"], :, column] * worth
    alive = by_habit + (kind["rationality"] * best if kind["habits"] > kind["first"] else 0)
    on_death = tables.by_column[kind["on_death"], :, :columns].T
    return np.asarray((1 - work.death[date]) * alive + work.death_paid[date] * on_death)


@inline
def in_column(
    spline: Floats, stencils: Stencils, row: int, column: float, cell: int, weights: Any
) -> float:
    """P in a fractional column, at the wealth that has these `cell_weights` in a cell."""
    whole = int(column)
    t = column - whole
    if t == 0:
        return weighted(spline, row, whole, cell, weights)
    node = whole % len(stencils.nodes)
    first = whole - node + stencils.first[node]
    total = 0.0
    for s in range(POINTS):
        share = stencil_weight(stencils.terms, node, s, t)
        total += share * weighted(spline, row, first + s, cell, weights)
    return total


@inline
def _worth(work: Work, spline: Floats, row: int, first: int, piece: Any, sample: int) -> Any:
    """A piece's worth at a sample, in the lanes of the tile that begins at the column `first`."""
    tables = work.tables
    if piece.run == ENDS:
        return load(tables.by_column, (tables.choices[piece.choice].cash, sample, first))
    point = tables.points[np.uint64(sample), np.uint64(piece.run)]
    cell, weights = unpacked(point)
    if piece.alone < 0:
        flat, line = work.margined, work.line
        at = 2 * line * cell + LANES + first + int(point.shift)
        later = point.below * load(flat, (at,)) + point.bend_below * load(flat, (at + line,))
        later += point.above * load(flat, (at + 2 * line,))
        later += point.bend_above * load(flat, (at + 3 * line,))
        return point.cash + point.scale * later
    own = in_column(spline, work.stencils, row, piece.alone + point.shift, cell, weights)
    return spread(point.cash + point.scale * own)


@inline
def _try(work: Work, spline: Floats, row: int, tile: int, sample: int, low: int, high: int) -> None:
    """Note the best of the options from `low` to `high` at a sample, and its worth."""
    tables, first = work.tables, LANES * tile
    best, taken = spread(-np.inf), spread(-1.0)
    for at in range(np.uint64(tables.starts[tile, low]), np.uint64(tables.starts[tile, high + 1])):
        piece = tables.pieces[at]
        worth = _worth(work, spline, row, first, piece, sample) + load(tables.closed, (at, 0))
        better = worth > best
        best, taken = where(better, worth, best), where(better, piece.choice, taken)
    store(work.best, (sample, first), taken)
    store(work.room.samples, (sample, first), where(taken < 0, 0.0, best))  # in a spare column


@inner
def weigh_options(work: Work, kind: Any, spline: Floats, row: int) -> None:
    """Fill `work.best` with the best option at each sample, and `work.room` with its worth."""
    per_cell, tiles = work.samples.per_cell, range(len(work.tables.starts))
    for node in range(0, len(work.best), per_cell):
        for tile in tiles:
            _try(work, spline, row, tile, node, kind.first, kind.habits - 1)
        for tile in tiles if node else range(0):
            low, high = kind.first, kind.habits - 1
            if kind.narrows and node > per_cell:  # at an empty account, many options are tied
                low, high = high, low
                for end in node - per_cell, node:
                    for column in range(LANES * tile, LANES * (tile + 1)):
                        taken = int(work.best[np.uint64(end), np.uint64(column)])
                        low, high = min(low, taken if taken >= 0 else low), max(high, taken)
            for sample in range(node - per_cell + 1, node):
                _try(work, spline, row, tile, sample, low, high)


@inner
def _mix(work: Work, kind: Any, date: int, spline: Floats, row: int) -> None:
    """Turn the best option's worth in `work.room` into V, with the habits and with death."""
    tables, total = work.tables, work.room.samples
    lives, dies = 1 - work.death[date], work.death_paid[date]
    rationality = kind.rationality if kind.habits > kind.first else 0.0
    for sample in range(len(work.best)):
        for tile in range(len(tables.starts)):
            first = LANES * tile
            alive = rationality * load(total, (sample, first))
            for at in range(tables.starts[tile, kind.habits], tables.starts[tile, kind.end]):
                piece = tables.pieces[np.uint64(at)]
                chance = load(
                    tables.by_column, (tables.choices[piece.choice].chance, sample, first)
                )
                chance = where(load(tables.closed, (at, 0)) < 0, 0.0, chance)
                alive += chance * _worth(work, spline, row, first, piece, sample)
            value = lives * alive
            if dies:
                value += dies * load(tables.by_column, (kind.on_death, sample, first))
            store(total, (sample, first), value)


@inner
def copy_row(work: Work, spline: Floats, row: int) -> None:
    """Copy one row of the spline into `work.margined`."""
    width = spline.shape[3]
    for node in range(spline.shape[2]):
        for part in range(2):
            start = (2 * node + part) * work.line + LANES
            if width % LANES:
                for column in range(width):
                    work.margined[start + column] = spline[row, part, node, column]
            else:
                for first in range(0, width, LANES):
                    store(work.margined, (start + first,), load(spline, (row, part, node, first)))


@inner
def choose_row(work: Work, date: int, spline: Floats, row: int, values: Floats) -> None:
    """Fill values[row] with V on a date, from the `spline` of P."""
    kind = work.tables.kinds[work.kinds[date]]
    copy_row(work, spline, row)
    if kind.habits > kind.first:
        weigh_options(work, kind, spline, row)
        if work.notes.shape[1] and kind.habits - kind.first > 1:
            noted = work.notes[min(date, len(work.notes) - 1), row]
            for sample in range(len(noted)):
                for column in range(noted.shape[1]):
                    noted[sample, column] = work.best[sample, column] - kind.first
    if kind.end > kind.habits or work.death[date]:
        _mix(work, kind, date, spline, row)
    to_values(work, kind, row, values)


@inner
def to_values(work: Work, kind: Any, row: int, values: Floats) -> None:
    """Fill values[row] from a value at the samples, which is in `work.room`."""
    room = work.room
    to_nodes(work.samples, work.splines, room)
    if kind.jumps != NONE:
        add_jumps(work.samples, work.tables.by_column[kind.jumps], room)
    for node in range(values.shape[1]):
        for column in range(values.shape[2]):
            values[row, node, column] = room.nodes[node, column]


@inner
def choose(work: Work, date: int, spline: Floats, values: Floats) -> None:
    """Fill values[row, node, column] with V on a date, from the `spline` of P."""
    # The first date is valued later, at just the wealths that are needed.
    for row in range(len(values) if date else 0):
        choose_row(work, date, spline, row, values)


@kernel
def read(
    splines: Splines,
    spline: Floats,
    stencils: Stencils,
    wealth: Floats,
    column: Floats,
    position: Floats,
    factor_weights: Floats,
    found: Floats,
) -> None:
    """Fill `found` with P at some points, each a wealth, a column and a position of the factor.

    The column and the position may be fractional. An input of length 1 serves every point, and
    `factor_weights` is scratch.
    """
    first_row = rows = 0
    for point in range(len(found)):
        if point < len(position):
            first_row, rows = even_weights(position[point], len(spline), factor_weights)
        cell, place = locate(splines, wealth[min(point, len(wealth) - 1)])
        weights = cell_weights(place, splines.table[cell].curvature_scale)
        own_column = column[min(point, len(column) - 1)]
        found[point] = 0.0
        for s in range(rows):
            later = in_column(spline, stencils, first_row + s, own_column, cell, weights)
            found[point] += factor_weights[s] * later
