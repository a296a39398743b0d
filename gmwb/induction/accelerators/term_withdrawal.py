"""The kernels that take a `Contract` from P to V at the nodes, but for withdrawals above G.

With C(x) the cash that a withdrawal x pays after any penalty, equation (2) of `backward` is

    V(W, A) = max over amounts x of  C(x) + P(max(W - x, 0), A - x)

Few amounts up to the contractual G lead from one guarantee level to another, so `withdraw_freely`
tries each of them. `term_excess` searches above G. Surrender, death and a fee on the guarantee each
have a small kernel here, and `term_step` calls them all in order.

Where the holder's choice changes between two nodes, V has a kink, which a sum over the nodes would
miss. `correct_choices` finds those kinks and corrects the nodes, as `numerics.spline` explains.

Axes, here and in `term_excess`: r is the factor's node, m the wealth node, j the level before the
withdrawal, and k the level after it. `values` holds V for the block of levels from `first` on, and
`chosen` holds the k that wins at each j.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.holders.strategies import Strategy
from gmwb.induction.accelerators.term_excess import HIGHEST
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES, first_of, load, some, store, where, which
from gmwb.numerics.spline import (
    VALUE,
    Splines,
    add_kink,
    add_kink_at,
    fit,
    in_lanes,
    kink_shares,
    locate,
    unpacked,
    value_at,
)

SURRENDERED = -1
"""Stands in `chosen` in place of a level, where the holder surrenders."""


class Moves(NamedTuple):
    """The withdrawals free of penalty. Move q takes `amount[q]` and drops `drop[q]` levels."""

    drop: Integers
    amount: Floats
    cash: Floats
    """[q, j]: the amount, or -inf if the move cannot be made from the level j."""
    level: Floats
    """[j]: j itself as a float, so that the indices can be loaded as vector lanes."""
    readings: NDArray[Any]
    """[m, q]: the cell and the spline's weights at the wealth that the move leaves."""


class _Move(NamedTuple):
    drop: int
    amount: float
    starts: list[int]
    """The levels from which it can be made."""


def free_moves(
    splines: Splines, levels: Floats, most: float, strategy: Strategy, targets: list[bool]
) -> Moves:
    """Every withdrawal of at most `most` that the strategy allows. The move 0 takes nothing.

    `targets` says on which levels a withdrawal of less than `most` may land.
    """
    moves = _moves_among(tuple(levels.tolist()), most, strategy, tuple(targets))
    drops = [move.drop for move in moves]
    width = lanes.padded(max(len(levels), max(drops) + LANES))
    cash = np.full((len(moves), width), -np.inf)
    for row, move in zip(cash, moves, strict=True):
        row[move.starts] = move.amount
    cash[0, len(levels) :] = 0.0  # padding only has to stay finite
    amounts = np.array([move.amount for move in moves])
    readings = splines.readings(splines.nodes[:, None] - amounts)
    return Moves(np.array(drops), amounts, cash, np.arange(float(width)), readings)


@lru_cache(8)  # the policies of a book often differ in age but have the same levels
def _moves_among(
    balances: tuple[float, ...], most: float, strategy: Strategy, targets: tuple[bool, ...]
) -> list[_Move]:
    """Group the allowed withdrawals between levels by their drop in levels and their amount."""
    may_wait_at = [0] if strategy == "static" else list(range(len(balances)))
    found = {(0, 0): _Move(drop=0, amount=0.0, starts=may_wait_at)}
    for j, balance in enumerate(balances):
        for k in range(j - 1, -1, -1):
            if (amount := balance - balances[k]) > most + SAME_AMOUNT:
                break
            if (strategy == "optimal" and targets[k]) or amount > min(most, balance) - SAME_AMOUNT:
                # The odd offset keeps round amounts away from where the rounding flips.
                key = (j - k, round(amount * 1e9 + 0.123))
                if key not in found:
                    found[key] = _Move(j - k, amount, [])
                found[key].starts.append(j)
    return list(found.values())


@inline
def slope_at_zero(splines: Splines, spline: Floats, r: int, j: int) -> float:
    """The slope of P across the first cell. V's slope jumps by this where the account runs dry."""
    rise = spline[r, VALUE, 1, j] - spline[r, VALUE, 0, j]
    return rise * splines.table[0].inverse_width  # type: ignore[no-any-return]


@inner
def withdraw_freely(
    moves: Moves,
    nodes: Floats,
    spline: Floats,
    penalty: float,
    first: int,
    band: Floats,
    chosen: Floats,
    values: Floats,
) -> None:
    """Set `values` and `chosen` to the best withdrawal up to G, on one of the factor's nodes.

    It also finds the top of the `band` for `term_excess`: the wealth above which no withdrawal
    beats waiting by as much as the penalty on it would be.
    """
    cash = moves.cash
    index = moves.level
    last = first + values.shape[1]
    for j in range(first, last, LANES):
        store(band, (HIGHEST, j), -np.inf)
    for m in range(len(nodes)):
        next_node = nodes[m + 1] if m < len(nodes) - 1 else np.inf
        for j in range(first, last, LANES):
            store(values, (m, j - first), load(cash, (0, j)) + load(spline, (VALUE, m, j)))
            store(chosen, (m, j), load(index, (j,)))
        for q in range(1, len(moves.drop)):
            drop = moves.drop[q]
            forgone = penalty * moves.amount[q]
            i, weights = unpacked(moves.readings[m, q])
            for tile in range(first, last, LANES):
                j = max(tile, drop)  # the lowest levels cannot drop so far
                k = j - drop
                value = load(cash, (q, j)) + in_lanes(spline, k, i, weights)
                so_far = load(values, (m, j - first))
                wins = value > so_far
                if some(wins):
                    store(values, (m, j - first), where(wins, value, so_far))
                    store(chosen, (m, j), where(wins, load(index, (k,)), load(chosen, (m, j))))
                pays = value - forgone > load(spline, (VALUE, m, j))
                if some(pays):
                    store(band, (HIGHEST, j), where(pays, next_node, load(band, (HIGHEST, j))))


@inner
def surrender(
    gross: Floats, contractual: float, penalty: float, first: int, chosen: Floats, values: Floats
) -> None:
    """Let the holder surrender wherever that pays more than `values`, and mark it in `chosen`.

    `gross[m, j]` is what a surrender takes, before the penalty on the part above G.
    """
    rows, nodes, width = values.shape
    for r in range(rows):
        for m in range(nodes):
            for j in range(0, width, LANES):
                taken = load(gross, (m, j))
                value = load(values, (r, m, j))
                paid = taken - penalty * where(taken > contractual, taken - contractual, 0.0)
                store(
                    chosen,
                    (r, m, first + j),
                    where(paid > value, float(SURRENDERED), load(chosen, (r, m, first + j))),
                )
                store(values, (r, m, j), where(paid > value, paid, value))


@inner
def mix(kept: float, added: float, other: Floats, values: Floats) -> None:
    """Set values = kept × values + added × other[m, j], which weights V with a death benefit."""
    rows, nodes, width = values.shape
    for r in range(rows):
        for m in range(nodes):
            for j in range(0, width, LANES):
                store(
                    values, (r, m, j), kept * load(values, (r, m, j)) + added * load(other, (m, j))
                )


@kernel
def floored(splines: Splines, floors: Floats, correct: bool, values: Floats) -> None:
    """Set values[m, j] = max(W, floors[j]). With `correct`, adjust the nodes for that kink."""
    for m in range(len(values)):
        for j in range(0, len(floors), LANES):
            floor = load(floors, (j,))
            store(values, (m, j), where(floor > splines.nodes[m], floor, splines.nodes[m]))
    for j in range(len(floors) if correct else 0):
        add_kink_at(splines, floors[j], j, 1.0, values)


@inner
def charge(
    splines: Splines, share: float, levels: Floats, correct: bool, spline: Floats, values: Floats
) -> None:
    """Take a fee of `share` of the guarantee from the wealth: V(W) ← V(max(W - share × A, 0)).

    The node of the empty account is left as it is. `spline` is scratch.
    """
    fit(splines, values, spline, 0)
    for r in range(len(values)):
        for m in range(1, values.shape[1]):
            for j in range(values.shape[2]):
                values[r, m, j] = value_at(
                    splines, spline, r, j, splines.nodes[m] - share * levels[j]
                )
        for j in range(values.shape[2] if correct else 0):
            slope = slope_at_zero(splines, spline, r, j)
            add_kink_at(splines, larger(share * levels[j], 0.0), j, slope, values[r])


class Choices(NamedTuple):
    """What is needed to value any choice on a date. A surrender takes `gross[m, j]`."""

    splines: Splines
    spline: Floats
    levels: Floats
    gross: Floats
    contractual: float
    penalty: float
    first: int


class Node(NamedTuple):
    """A node (r, m), the level that the holder chooses there, and what that choice is worth."""

    r: int
    m: int
    landing: int
    worth: float


@inline
def worth_of(choices: Choices, r: int, m: int, j: int, level: int) -> float:
    """The worth, at the node (r, m), of withdrawing from the block's level j down to `level`."""
    if level == SURRENDERED:
        amount = choices.gross[uint64(m), uint64(j)]
        later = 0.0
    else:
        amount = choices.levels[uint64(choices.first + j)] - choices.levels[uint64(level)]
        left = choices.splines.nodes[uint64(m)] - amount
        if left > 0:
            later = value_at(choices.splines, choices.spline, r, level, left)
        else:  # the commonest case, which needs no search for a cell
            later = choices.spline[uint64(r), VALUE, 0, uint64(level)]
    return later + amount - choices.penalty * larger(amount - choices.contractual, 0.0)  # type: ignore[no-any-return]


@inline
def crossing(choices: Choices, j: int, here: Node, there: Node) -> tuple[float, float]:
    """The kink between two neighbouring nodes at which the holder chooses differently.

    Each choice's worth is taken to be linear between the nodes, and the kink is where they cross.

    Returns:
        The jump in the slope times the distance between the nodes, or 0 if there is no kink; and
        the kink's place, from 0 at `here` to 1 at `there`.
    """
    lead = here.worth - worth_of(choices, here.r, here.m, j, there.landing)
    lag = there.worth - worth_of(choices, there.r, there.m, j, here.landing)
    if lead <= 0 or lag <= 0:
        return 0.0, 0.5
    t = lead / (lead + lag)
    if min(here.landing, there.landing) != SURRENDERED and abs(here.landing - there.landing) > 1:
        # There is no kink if a level in between wins at the crossing.
        middle = (here.landing + there.landing) >> 1
        rival = (1 - t) * worth_of(choices, here.r, here.m, j, middle)
        rival += t * worth_of(choices, there.r, there.m, j, middle)
        if rival > (1 - t) * here.worth + t * (there.worth - lag):
            return 0.0, t
    return lead + lag, t


@inner
def correct_choices(
    choices: Choices, count: int, chosen: Floats, plain: Floats, values: Floats
) -> None:
    """Correct `values` for the kinks where the choice changes from one node to the next.

    It looks along the wealth, and along the second factor. Only the first `count` levels are real,
    and the rest are padding. `plain` is scratch, for the values before any correction.
    """
    splines = choices.splines
    spline = choices.spline
    first = choices.first
    rows, nodes, width = values.shape
    for r in range(rows):
        for m in range(nodes):
            for j in range(0, width, LANES):
                store(plain, (r, m, j), load(values, (r, m, j)))
    for r in range(rows):
        # The neighbour (s, n) is the next node in the wealth, and then `across` in the factor.
        for across in range(2 if splines.are_joined and r < rows - 1 else 1):
            for m in range(1 - across, nodes - 2):
                s = r + across
                n = m + 1 - across
                for tile in range(0, width, LANES):
                    k = first + tile
                    # A bit for each real level at which the two nodes choose differently.
                    changes = which(load(chosen, (r, m, k)) != load(chosen, (s, n, k)))
                    changes &= (1 << max(min(count - k, LANES), 0)) - 1
                    while changes:
                        j = tile + first_of(changes)
                        changes &= changes - 1  # clears the lowest bit
                        here = Node(r, m, int(chosen[r, m, first + j]), plain[r, m, j])
                        there = Node(s, n, int(chosen[s, n, first + j]), plain[s, n, j])
                        size, t = crossing(choices, j, here, there)
                        if not size:
                            continue
                        if across:
                            below, above = kink_shares(t)
                            values[r, m, j] += size * below
                            values[s, m, j] += size * above
                        else:
                            add_kink(splines.nodes, m, j, size, t, values[r])

        # With no guarantee left the value rises from W = 0, so taking it all has a kink at W = A.
        slope = slope_at_zero(splines, spline, r, 0)
        for j in range(min(width, count - first)):
            cell, t = locate(splines, choices.levels[first + j])
            m = np.int64(cell)  # type: ignore[assignment]
            if chosen[r, m, first + j] == 0 and chosen[r, m + 1, first + j] == 0:
                add_kink(splines.nodes, m, j, slope / splines.table[m].inverse_width, t, values[r])
