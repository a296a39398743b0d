"""Following the choices that the general step has made: forwards, or back for a second value.

The induction notes the best option at each sample. With the habits' chances, that makes a date a
linear map. `carry_row` applies its transpose, for the forward pass. `value_row` applies the map
itself to a second value, for a holder whose own value is not the insurer's.

Neither result is continuous where the best option changes. So both find where, between two samples,
the two options are worth the same, and give each option its own side: see `parts_beyond`.
"""

from typing import Any

import numpy as np

from gmwb.induction.general.sampling import from_nodes
from gmwb.induction.general.tables import ENDS, LEFT_OUT, NONE
from gmwb.induction.general.weighing import Work, in_column, to_values
from gmwb.induction.moves import (
    AMOUNTS,
    NEGLIGIBLE,
    NEIGHBOURS,
    Move,
    Tally,
    arrive,
    deposit,
    follow,
    parts_beyond,
)
from gmwb.numerics.compute import Floats, inline, inner, kernel
from gmwb.numerics.polynomials import POINTS, stencil_weight
from gmwb.numerics.spline import unpacked

State = tuple[int, int, int]
"""A row, a sample and a column."""


@inner
def _worth(work: Work, spline: Floats, state: State, choice: int, is_paid: bool) -> float:
    """A choice's worth. If `is_paid`, its cash is all that is paid, and not what she keeps."""
    (row, sample, column), tables = state, work.tables
    run, own = tables.runs[choice, column], tables.choices[choice]
    if run == ENDS:
        return tables.by_column[own.paid if is_paid else own.cash, sample, column]  # type: ignore[no-any-return]
    point = tables.points[sample, run]
    cell, weights = unpacked(point)
    later = in_column(spline, work.stencils, row, column + point.shift, cell, weights)
    return (tables.books[sample, run].paid if is_paid else point.cash) + point.scale * later  # type: ignore[no-any-return]


@inline
def _taken(work: Work, kind: Any, date: int, state: State) -> int:
    """The option that the induction found best."""
    if kind.habits - kind.first == 1:
        return kind.first  # type: ignore[no-any-return]
    row, sample, column = state
    return kind.first + work.notes[min(date, len(work.notes) - 1), row, sample, column]  # type: ignore[no-any-return]


@inline
def _rival(work: Work, kind: Any, date: int, state: State, step: tuple[int, int]) -> int:
    """The option of the point one `step` away, if that is not this one's. Otherwise -1.

    The empty account has no neighbour in the wealth, and a jump in the rule separates two samples.
    """
    (row, sample, column), (across, along) = state, step
    lower = min(sample, sample + along)
    is_joined = work.splines.are_joined if across else 0 < lower < len(work.best) - 1
    if not (is_joined and 0 <= row + across < work.notes.shape[1]):
        return -1
    rival = _taken(work, kind, date, (row + across, sample + along, column))
    if rival == _taken(work, kind, date, state):
        return -1
    jumps = (
        along != 0 and kind.jumps != NONE and work.tables.by_column[kind.jumps, lower, column] != 0
    )
    return -1 if jumps else rival


@inner
def _part(
    work: Work, spline: Floats, state: State, step: tuple[int, int], taken: int, rival: int
) -> float:
    """The share of a point that takes the `rival` option of the point one `step` away."""
    other = state[0] + step[0], state[1] + step[1], state[2]
    lead = _worth(work, spline, state, taken, False) - _worth(work, spline, state, rival, False)
    lag = _worth(work, spline, other, rival, False) - _worth(work, spline, other, taken, False)
    lead, lag = max(lead, 1e-300), max(lag, 1e-300)
    return parts_beyond(lead / (lead + lag))


@inline
def _move(work: Work, date: int, state: State, choice: int, mass: float, tally: Tally) -> None:
    """Follow a mass that makes one choice, and put it down where it lands."""
    (row, sample, column), tables, wealths = state, work.tables, work.samples.wealth
    run, own = tables.runs[np.uint64(choice), np.uint64(column)], tables.choices[np.uint64(choice)]
    if run == LEFT_OUT or not mass:
        return
    if work.itemises:
        kind = tables.kinds[work.kinds[date]]
        wealth, before = wealths[sample], tables.by_column[kind.before, sample, column]
        width = (wealths[min(sample + 1, len(wealths) - 1)] - wealths[max(sample - 1, 0)]) / 2
        if run == ENDS:
            paid = tables.by_column[own.paid, sample, column]
            gross, after = tables.by_column[own.gross, sample, column], 0.0
        else:
            entry = tables.books[np.uint64(sample), np.uint64(run)]
            paid, gross, after = entry.paid, entry.gross, entry.after
        mass = follow(
            tally, date, mass, Move(wealth, before, paid, gross, after, run == ENDS, width)
        )
    if run == ENDS:
        return
    point = tables.points[np.uint64(sample), np.uint64(run)]
    cell, weights = unpacked(point)
    mass *= point.scale if tally.counts == AMOUNTS else 1.0
    whole = int(column + point.shift)
    t = column + point.shift - whole
    if t == 0:
        deposit(tally.landed, row, whole, cell, weights, mass)
        return
    node = whole % len(work.stencils.nodes)
    for s in range(POINTS):
        part = mass * stencil_weight(work.stencils.terms, node, s, t)
        deposit(
            tally.landed, row, whole - node + work.stencils.first[node] + s, cell, weights, part
        )


@inline
def _take_best(
    work: Work, kind: Any, date: int, spline: Floats, state: State, mass: float, tally: Tally
) -> None:
    """Follow a mass that takes the best option."""
    taken, left = _taken(work, kind, date, state), mass
    for step in NEIGHBOURS:
        rival = _rival(work, kind, date, state, step)
        if rival >= 0:
            part = mass * _part(work, spline, state, step, taken, rival)
            left -= part
            _move(work, date, state, rival, part, tally)
    _move(work, date, state, taken, left, tally)


@inner
def carry_row(work: Work, date: int, spline: Floats, row: int, mass: Floats, tally: Tally) -> None:
    """Follow one row of the `mass` that reaches a date. `work.room` keeps it at the samples."""
    tables, kind = work.tables, work.tables.kinds[work.kinds[date]]
    jumps = tables.by_column[kind.jumps, : 0 if kind.jumps == NONE else len(work.best)]
    from_nodes(work.samples, work.splines, mass[row], jumps, work.room)
    for sample in range(len(work.best)):
        wealth = work.samples.wealth[sample]
        for column in range(kind.columns):
            own, state = (
                work.room.samples[np.uint64(sample), np.uint64(column)],
                (row, sample, column),
            )
            if abs(own) * (1 + wealth) < NEGLIGIBLE:
                continue
            if work.itemises:
                before = tables.by_column[kind.before, sample, column]
                on_death = tables.by_column[kind.paid_on_death, sample, column]
                arrive(tally.totals[date], own, wealth, before, on_death)
            if kind.habits > kind.first:
                _take_best(work, kind, date, spline, state, kind.rationality * own, tally)
            for habit in range(kind.habits, kind.end):
                chance = tables.by_column[tables.choices[np.uint64(habit)].chance, sample, column]
                _move(work, date, state, habit, chance * own, tally)


@inner
def carry(work: Work, date: int, spline: Floats, mass: Floats, tally: Tally) -> None:
    """Follow the `mass` that reaches a date through what happens on it."""
    for row in range(len(mass)):
        carry_row(work, date, spline, row, mass, tally)


@kernel
def value_row(work: Work, date: int, own: Floats, spline: Floats, row: int, values: Floats) -> None:
    """Fill values[row] with all that is paid from a date on, given the `spline` of that after it.

    `own` is the spline of the holder's own value, by which she has just chosen. She has no habits.
    """
    tables, kind, room = work.tables, work.tables.kinds[work.kinds[date]], work.room
    for sample in range(len(work.best)):
        for column in range(kind.columns):
            state = row, sample, column
            taken = _taken(work, kind, date, state)
            alive = best = _worth(work, spline, state, taken, True)
            for step in NEIGHBOURS:
                rival = _rival(work, kind, date, state, step)
                if rival >= 0:
                    part = _part(work, own, state, step, taken, rival)
                    alive += part * (_worth(work, spline, state, rival, True) - best)
            on_death = work.death_paid[date] * tables.by_column[kind.paid_on_death, sample, column]
            room.samples[sample, column] = (1 - work.death[date]) * alive + on_death
    to_values(work, kind, row, values)
