"""What the forward pass does with a mass of policies that all make one choice on a date.

The choice takes the mass from its node to the wealth and the column where the account lands. A step
finds those moves, and calls `arrive` and `follow` to add them to the date's `TOTALS`, and `deposit`
to put the mass down. `forward` explains the pass as a whole.

The books are those of `paths`, and amounts are in the schedule's unit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.numerics.compute import Floats, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES, load, store
from gmwb.numerics.polynomials import even_weights
from gmwb.numerics.spline import (
    CURVATURE,
    VALUE,
    Splines,
    cell_weights,
    locate,
    uncurved,
)

AMOUNTS, CHANCES, WAITING, FUNDED = range(4)
"""What a mass counts. `AMOUNTS` weights each policy by its scale, so that sums are amounts of
money. `CHANCES` counts policies. `WAITING` counts those that have taken nothing yet, and `FUNDED`
those whose accounts have not yet run dry."""

NEGLIGIBLE = 5e-10
"""A mass is dropped if it is below this, even when it is multiplied by its wealth."""

NEIGHBOURS = ((0, -1), (0, 1), (-1, 0), (1, 0))
"""The steps from a point to those beside it, in the second factor and in the wealth."""

TOTALS = np.dtype(
    (
        np.record,
        [
            ("wealth", float),  # on reaching the date
            ("charged", float),  # the fee that the date takes
            ("on_death", float),  # what a death would pay
            ("kept_on_death", float),  # what the insurer would then keep of the account
            ("cash", float),  # what living holders receive
            ("penalties", float),
            ("guarantee_payments", float),
            ("ended", float),  # the mass that lapses or surrenders
            ("staying", float),  # the mass that goes on
            ("dry", float),  # the mass that a withdrawal overdraws, or that arrives with nothing
            ("emptied", float),  # the mass that takes just all, and so arrives with nothing next
        ],
    )
)
"""A date's sums over the mass. Deaths are left out of the mass, and are weighed in afterwards."""


class Tally(NamedTuple):
    """Where one pass puts its results."""

    counts: int
    """One of `AMOUNTS`, `CHANCES`, `WAITING` and `FUNDED`."""
    totals: NDArray[Any]
    """A `TOTALS` record for each date."""
    withdraws_last: bool
    """Whether what the last date pays is a withdrawal, which can run an account dry."""
    landed: Floats
    """The mass after a date, as weights on a spline's values and curvatures."""


class Move(NamedTuple):
    """One choice, from one state. The wealth is `before` it is made, and `after`."""

    wealth: float
    """On reaching the date, before any fee."""
    before: float
    cash: float
    gross: float
    after: float
    ends: bool
    width: float
    """The range of wealths for which the state stands."""


@inline
def arrive(total: Any, mass: float, wealth: float, before: float, on_death: float) -> None:
    """Add to a date's totals what happens to a mass before the holders choose."""
    total.wealth += mass * wealth
    total.charged += mass * (wealth - before)
    total.on_death += mass * on_death
    total.kept_on_death += mass * larger(before - on_death, 0.0)


@inline
def follow(tally: Tally, date: int, mass: float, move: Move) -> float:
    """Add a move to a date's totals, and return the part of its mass that goes on."""
    total = tally.totals[date]
    total.cash += mass * move.cash
    total.penalties += mass * (move.gross - move.cash)
    total.guarantee_payments += mass * (move.gross - move.before + move.after)
    is_last = date == len(tally.totals) - 1
    if move.ends and not is_last:
        total.ended += mass
        return 0.0
    if tally.counts == WAITING and move.gross != 0:
        return 0.0
    if tally.counts == FUNDED:
        dry = 1.0 if move.before == 0 and move.wealth > 0 else 0.0
        spare = move.before - move.gross
        withdraws = move.gross > 0 and (tally.withdraws_last or not is_last)
        if withdraws and not dry and move.after <= larger(spare, 0.0) + 1e-12:
            if abs(spare) <= 1e-12 * move.before:
                total.emptied += mass
                return 0.0
            dry = min(larger(0.5 - spare / move.width, 0.0), 1.0)  # its share of the range
        total.dry += mass * dry
        mass *= 1 - dry
    total.staying += mass
    return mass


@inline
def parts_beyond(place: float) -> float:
    """The share of a point's mass that takes its neighbour's choice.

    The choice changes at the `place`, from 0 at the point to 1 at its neighbour. Each choice's
    result is integrated over its own side, as a straight line between the two points. The -1/12 is
    Euler and Maclaurin's term for the jump in slope, which leaves an error of the third order.
    """
    return (1 - place) ** 2 / 2 - 1 / 12


@inline
def deposit(landed: Floats, row: int, column: int, cell: int, weights: Any, mass: float) -> None:
    """Put a mass down at a wealth with these `cell_weights`: the transpose of reading a spline."""
    r, j, m = np.uint64(row), np.uint64(column), np.uint64(cell)
    k = m + np.uint64(1)
    landed[r, VALUE, m, j] += mass * weights[0]
    landed[r, VALUE, k, j] += mass * weights[1]
    landed[r, CURVATURE, m, j] += mass * weights[2]
    landed[r, CURVATURE, k, j] += mass * weights[3]


@inline
def deposit_at(
    splines: Splines, landed: Floats, row: int, column: int, wealth: float, mass: float
) -> None:
    """As `deposit`, at any wealth."""
    cell, place = locate(splines, wealth)
    deposit(
        landed, row, column, cell, cell_weights(place, splines.table[cell].curvature_scale), mass
    )


@inner
def gather(splines: Splines, landed: Floats, mass: Floats) -> None:
    """Turn what has `landed` into a mass at the nodes, and clear it: the transpose of `fit`."""
    for row in range(len(mass)):
        uncurved(splines, landed[row, CURVATURE], 1, landed[row, VALUE])
        for node in range(mass.shape[1]):
            for column in range(0, mass.shape[2], LANES):
                store(mass, (row, node, column), load(landed, (row, VALUE, node, column)))
                store(landed, (row, VALUE, node, column), 0.0)
                store(landed, (row, CURVATURE, node, column), 0.0)


class Moves(NamedTuple):
    """Many moves that Python has worked out from the rule. Each array has an entry for each.

    A move's `chance` is its share of the mass in its state. The fields from `wealth` to `ends` are
    those of a `Move`. It lands in a `position` of the second factor, at a `scale`, and at the
    wealth `after / scale`. `columns` and `shares` have several for each, as it may land between
    columns.
    """

    chance: Floats
    on_death: Floats
    wealth: Floats
    before: Floats
    cash: Floats
    gross: Floats
    after: Floats
    ends: Floats
    position: Floats
    scale: Floats
    columns: NDArray[np.int64]
    shares: Floats


@kernel
def follow_each(
    splines: Splines, tally: Tally, date: int, mass: Floats, moves: Moves, factor_weights: Floats
) -> None:
    """Follow each of many moves, given the `mass` in its state. `factor_weights` is scratch."""
    for p in range(len(mass)):
        own, wealth, before = mass[p] * moves.chance[p], moves.wealth[p], moves.before[p]
        arrive(tally.totals[date], own, wealth, before, moves.on_death[p])
        ends = moves.ends[p] > 0
        move = Move(
            larger(wealth, 1e-300),
            before,
            moves.cash[p],
            moves.gross[p],
            moves.after[p],
            ends,
            1e-300,
        )
        own = follow(tally, date, own, move)
        if own and not ends:
            own *= moves.scale[p] if tally.counts == AMOUNTS else 1.0
            first, rows = even_weights(moves.position[p], len(tally.landed), factor_weights)
            left = moves.after[p] / moves.scale[p]
            for s in range(moves.shares.shape[1]):
                for row in range(rows if moves.shares[p, s] else 0):
                    part = own * moves.shares[p, s] * factor_weights[row]
                    deposit_at(splines, tally.landed, first + row, moves.columns[p, s], left, part)


def follow_all(splines: Splines, tally: Tally, date: int, mass: Floats, moves: Moves) -> None:
    """Call `follow_each` from Python."""
    follow_each(splines, tally, date, np.array(mass), moves, np.empty(6))
