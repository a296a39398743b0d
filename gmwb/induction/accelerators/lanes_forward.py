"""The forward pass for eight lifetime policies at a time: the transpose of `side_by_side`.

Each lane carries one policy's mass, which enters on that policy's own next date. As in
`induction.forward`, deaths are left out of the mass, and every policy is weighted by its scale.
"""

from typing import Any, NamedTuple

import numpy as np

from gmwb.induction.accelerators.side_by_side import LaneGroup, Shared
from gmwb.induction.general.sampling import Sampled, from_nodes
from gmwb.induction.general.tables import ENDS, LEFT_OUT
from gmwb.induction.moves import NEGLIGIBLE, deposit_at, gather, parts_beyond
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel
from gmwb.numerics.lanes import LANES, as_rows, load, some, spread, store, where
from gmwb.numerics.sparse import multiply_transposed
from gmwb.numerics.spline import CURVATURE, VALUE, Splines, in_lanes, unpacked

SUMS = ("wealth", "charged", "cash", "penalties", "guarantee_payments", "value", "slope", "bend")
"""What is added up on each date. The first five are as in `moves.TOTALS`. The others are the sums
of P, W dP/dW and W² d²P/dW² at the start of the period that ends on the date."""

WEALTH, CHARGED, CASH, PENALTIES, PAYMENTS, MEAN, SLOPE, BEND = range(len(SUMS))


class Room(NamedTuple):
    """Scratch arrays. The last index of each is the lane."""

    mass: Floats
    """[column, node]."""
    landed: Floats
    """[column, value or curvature, node]: the mass after a date, as weights on a spline."""
    crossed: Floats
    """[2, node]: one column's mass, on its way over a period."""
    sampled: Sampled
    worths: Floats
    """[option, sample]."""
    shares: Floats
    """[option, sample]: the share of the mass that takes each option."""
    best: Floats
    """[sample]."""

    @classmethod
    def of(cls, shared: Shared, columns: int) -> "Room":
        nodes, samples = len(shared.splines.nodes), len(shared.samples.wealth)
        kinds = shared.tables.kinds
        options = max(int((kinds["habits"] - kinds["first"]).max()), 1)
        return cls(
            np.zeros((columns, nodes, LANES)),
            np.zeros((columns, 2, nodes, LANES)),
            np.zeros((2, nodes, LANES)),
            shared.samples.room(LANES),
            np.zeros((options, samples, LANES)),
            np.ones((options, samples, LANES)),
            np.zeros((samples, LANES)),
        )


@kernel
def enter(splines: Splines, wealth: Floats, column: Integers, mass: Floats, landed: Floats) -> None:
    """Put each mass down at its wealth, in its column of `landed`, which has one row."""
    for p in range(len(mass)):
        if mass[p]:
            deposit_at(splines, landed, 0, column[p], wealth[p], mass[p])


@kernel
def run(
    shared: Shared, group: LaneGroup, entering: Floats, history: Floats, room: Room, sums: Floats
) -> None:
    """Fill sums[date, one of `SUMS`, lane] for the dates after each lane's next one.

    `entering[part, node, lane, column]` is the mass just after that date. `history[date, column]`
    is the spline of P. It may be empty if the holder weighs nothing, and no means are wanted.
    """
    for date in range(group.firsts[0], group.top):
        for one in range(LANES):
            for column in group.columns if group.firsts[one] == date else group.columns[:0]:
                for part in range(2):
                    for node in range(entering.shape[1]):
                        room.landed[column, part, node, one] += entering[part, node, one, column]
        gather(shared.splines, room.landed, room.mass)
        for column in group.columns:
            if len(history):
                _average(
                    shared.splines, history[date, column, 0], room.mass[column], sums[date + 1]
                )
            _cross(shared, group, date + 1, room.mass[column], room.crossed)
            from_nodes(shared.samples, shared.splines, room.crossed[1], room.best[:0], room.sampled)
            _choose(shared, group, date + 1, column, history, room, sums[date + 1])
    gather(shared.splines, room.landed, room.mass)  # which clears it for the next group


@inline
def _add(sums: Floats, which: int, amount: Any) -> None:
    store(sums, (which, 0), load(sums, (which, 0)) + amount)


@inner
def _average(splines: Splines, spline: Floats, mass: Floats, sums: Floats) -> None:
    value = slope = bend = spread(0.0)
    for node in range(len(mass)):
        below, above = max(node - 1, 0), min(node + 1, len(mass) - 1)
        cell, wealth, own = splines.table[below], splines.nodes[node], load(mass, (node, 0))
        here, curvature = load(spline, (VALUE, node, 0)), load(spline, (CURVATURE, node, 0))
        lower = load(spline, (CURVATURE, below, 0))
        rise = (
            here - load(spline, (VALUE, below, 0)) + cell.curvature_scale * (2 * curvature + lower)
        )
        # A spline's curvature is too low by a twelfth of its own second difference.
        left, right = wealth - splines.nodes[below], splines.nodes[above] - wealth
        if left > 0 and right > 0:
            upper = load(spline, (CURVATURE, above, 0))
            turn = (upper - curvature) * (1 / right) - (curvature - lower) * (1 / left)
            curvature += turn * ((left**3 + right**3) / (6 * (left + right) ** 2))
        value += own * here
        slope += own * rise * (wealth * cell.inverse_width)
        bend += own * curvature * (wealth * wealth)
    _add(sums, MEAN, value)
    _add(sums, SLOPE, slope)
    _add(sums, BEND, bend)


@inner
def _cross(shared: Shared, group: LaneGroup, date: int, mass: Floats, crossed: Floats) -> None:
    """Take a column's `mass` over the period that ends on a date, into `crossed[1]`."""
    first, weights = shared.shifter
    x, shifted = load(group.interest, (date, 0)), crossed[0]
    for node in range(len(mass)):
        store(shifted, (node, 0), 0.0)
    for node in range(len(mass)):
        own = load(mass, (node, 0))
        for at in range(weights.shape[1]):
            a, b, c, d = (
                weights[node, at, 0],
                weights[node, at, 1],
                weights[node, at, 2],
                weights[node, at, 3],
            )
            _add(shifted, first[node] + at, own * (a + x * (b + x * (c + x * d))))
    multiply_transposed(shared.operator, shifted, NEGLIGIBLE / 10, crossed[1])


@inner
def _choose(
    shared: Shared,
    group: LaneGroup,
    date: int,
    column: int,
    history: Floats,
    room: Room,
    sums: Floats,
) -> None:
    """Send a column's mass, which is at the samples, where the holders' choices take it."""
    tables, mass, wealth = shared.tables, room.sampled.samples, shared.samples.wealth
    kind = tables.kinds[group.kinds[date]]
    weighs = kind.habits - kind.first > 1
    if weighs:
        _share_out(shared, kind, column, history[date], room)
    before = tables.by_column[kind.before, :, column]
    reached = charged = cash = withheld = paid_in = spread(0.0)
    for sample in range(len(wealth)):
        reached += wealth[sample] * load(mass, (sample, 0))
        charged += (wealth[sample] - before[sample]) * load(mass, (sample, 0))
    for choice in range(kind.first, kind.end):
        own, run = tables.choices[choice], tables.runs[choice, column]
        if run == LEFT_OUT:
            continue
        landed = as_rows(
            room.landed[0 if run == ENDS else column + int(tables.points[0, run].shift)]
        )
        for sample in range(np.uint64(len(wealth))):
            moving = load(mass, (sample, 0))
            if choice >= kind.habits:
                moving = moving * tables.by_column[own.chance, sample, column]
            elif weighs:
                moving = (
                    moving * kind.rationality * load(room.shares, (choice - kind.first, sample, 0))
                )
            else:
                moving = moving * kind.rationality
            if run == ENDS:
                paid, after = tables.by_column[own.paid, sample, column], 0.0
                gross = tables.by_column[own.gross, sample, column]
            else:
                entry, point = tables.books[sample, run], tables.points[sample, run]
                paid, gross, after = entry.paid, entry.gross, entry.after
                scaled, bends = point.scale * moving, point.cell + len(landed) // 2
                _add(landed, point.cell, point.below * scaled)
                _add(landed, point.cell + 1, point.above * scaled)
                _add(landed, bends, point.bend_below * scaled)
                _add(landed, bends + 1, point.bend_above * scaled)
            cash += paid * moving
            withheld += (gross - paid) * moving
            paid_in += (gross - before[sample] + after) * moving
    _add(sums, WEALTH, reached)
    _add(sums, CHARGED, charged)
    _add(sums, CASH, cash)
    _add(sums, PENALTIES, withheld)
    _add(sums, PAYMENTS, paid_in)


@inner
def _share_out(shared: Shared, kind: Any, column: int, later: Floats, room: Room) -> None:
    """Fill `room.shares`: 1 for the best option, but for the samples beside a change of it."""
    tables, options, worths = shared.tables, kind.habits - kind.first, room.worths
    for sample in range(len(room.best)):
        most, best = spread(-np.inf), spread(0.0)
        for option in range(options):
            run = tables.runs[kind.first + option, column]
            worth = spread(-np.inf)
            if run == ENDS:
                worth = spread(
                    tables.by_column[tables.choices[kind.first + option].cash, sample, column]
                )
            elif run != LEFT_OUT:
                point = tables.points[sample, run]
                cell, weights = unpacked(point)
                spline = later[column + int(point.shift), 0]
                worth = point.cash + point.scale * in_lanes(spline, 0, cell, weights)
            store(worths, (option, sample, 0), worth)
            most, best = where(worth > most, worth, most), where(worth > most, option, best)
        store(room.best, (sample, 0), best)
        for option in range(options):
            store(room.shares, (option, sample, 0), where(best != option, 0.0, 1.0))
    for low in range(1, len(room.best) - 1):
        for one in range(
            LANES if some(load(room.best, (low, 0)) != load(room.best, (low + 1, 0))) else 0
        ):
            a, b = int(room.best[low, one]), int(room.best[low + 1, one])
            lead = worths[a, low, one] - worths[b, low, one]
            gap = lead + worths[b, low + 1, one] - worths[a, low + 1, one]
            if gap > 0:
                up, down = parts_beyond(lead / gap), parts_beyond(1 - lead / gap)
                room.shares[a, low, one] -= up
                room.shares[b, low, one] += up
                room.shares[b, low + 1, one] -= down
                room.shares[a, low + 1, one] += down
