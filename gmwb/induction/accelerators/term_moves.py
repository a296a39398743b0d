"""The transpose of a `TermStep`'s date, for the forward pass.

The induction has noted the level to which the holder withdraws at each node. `carry` sends each
node's mass there. Axes are as in `term_step`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.induction.accelerators.term_withdrawal import (
    SURRENDERED,
    Choices,
    Node,
    crossing,
    worth_of,
)
from gmwb.induction.moves import (
    NEGLIGIBLE,
    NEIGHBOURS,
    Move,
    Tally,
    arrive,
    deposit_at,
    follow,
    gather,
    parts_beyond,
)
from gmwb.numerics.compute import Floats, inline, inner, larger
from gmwb.numerics.spline import Splines


class Work(NamedTuple):
    """What `carry` needs."""

    splines: Splines
    levels: Floats
    real: int
    """How many of the levels are real, and not padding."""
    terms: NDArray[Any]
    """The step's record for each date."""
    notes: Floats
    """[date, r, m, j]: the level that the holder chose."""
    gross: Floats
    """[m, j]: what a surrender takes."""
    death_floors: Floats
    maturity_floors: Floats


@inner
def carry(work: Work, date: int, spline: Floats, mass: Floats, tally: Tally) -> None:
    """Follow the `mass` that reaches a date through what happens on it."""
    today, total, W = work.terms[date], tally.totals[date], work.splines.nodes
    if today.charge:
        _charge(work, date, mass, tally)
    choices = Choices(
        work.splines, spline, work.levels, work.gross, today.contractual, today.penalty, 0
    )
    for r in range(len(mass)):
        for m in range(len(W)):
            width = (W[min(m + 1, len(W) - 1)] - W[max(m - 1, 0)]) / 2
            for j in range(work.real):
                own = mass[np.uint64(r), np.uint64(m), np.uint64(j)]
                if abs(own) * (1 + W[m]) < NEGLIGIBLE:
                    continue
                arrive(total, own, W[m], W[m], larger(W[m], work.death_floors[j]))
                if date == len(work.notes):
                    paid = larger(W[m], work.maturity_floors[j])
                    follow(tally, date, own, Move(W[m], W[m], paid, paid, 0.0, True, width))
                else:
                    _choose(work, choices, date, Node(r, m, j, own), width, tally)


@inner
def _charge(work: Work, date: int, mass: Floats, tally: Tally) -> None:
    """Move the `mass` down by the fee on the guarantee."""
    W, total = work.splines.nodes, tally.totals[date]
    for r in range(len(mass)):
        for m in range(len(W)):
            for j in range(work.real):
                due = min(work.terms[date].charge * work.levels[j], W[m])
                total.wealth += mass[r, m, j] * due
                total.charged += mass[r, m, j] * due
                deposit_at(work.splines, tally.landed, r, j, W[m] - due, mass[r, m, j])
    gather(work.splines, tally.landed, mass)


@inline
def _choose(
    work: Work, choices: Choices, date: int, state: Node, width: float, tally: Tally
) -> None:
    """Send a mass where the holder's choice takes it. `state` is (r, m, j, the mass).

    If the choice changes before a neighbouring node, a part of the mass takes that node's choice.
    The empty account has no neighbour in the wealth.
    """
    r, m, j, mass = state
    level, left = work.notes[np.uint64(date), np.uint64(r), np.uint64(m), np.uint64(j)], mass
    for across, along in NEIGHBOURS:
        s, n = r + across, m + along
        is_joined = choices.splines.are_joined if across else min(m, n) > 0
        if is_joined and 0 <= s < work.notes.shape[1] and n < work.notes.shape[2]:
            rival = work.notes[np.uint64(date), np.uint64(s), np.uint64(n), np.uint64(j)]
            if rival != level:
                left -= _share_out(
                    choices, date, state, int(level), (s, n, int(rival)), width, tally
                )
    _withdraw(choices, date, Node(r, m, j, left), int(level), width, tally)


@inner
def _share_out(
    choices: Choices,
    date: int,
    state: Node,
    level: int,
    neighbour: tuple[int, int, int],
    width: float,
    tally: Tally,
) -> float:
    """Follow the part of a mass that takes the level of a `neighbour`, and return that part."""
    (r, m, j, mass), (s, n, rival) = state, neighbour
    here = Node(r, m, level, worth_of(choices, r, m, j, level))
    there = Node(s, n, rival, worth_of(choices, s, n, j, rival))
    part = mass * parts_beyond(crossing(choices, j, here, there)[1])
    _withdraw(choices, date, Node(r, m, j, part), rival, width, tally)
    return part


@inline
def _withdraw(
    choices: Choices, date: int, state: Node, level: int, width: float, tally: Tally
) -> None:
    """Follow a mass that withdraws down to a `level`, or surrenders."""
    r, m, j, mass = state
    wealth, ends = choices.splines.nodes[np.uint64(m)], level == SURRENDERED
    gross = choices.gross[m, j] if ends else choices.levels[j] - choices.levels[level]
    cash = gross - choices.penalty * larger(gross - choices.contractual, 0.0)
    after = larger(wealth - gross, 0.0)
    mass = follow(tally, date, mass, Move(wealth, wealth, cash, gross, after, ends, width))
    if mass:
        deposit_at(choices.splines, tally.landed, r, level, after, mass)
