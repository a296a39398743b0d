"""The holder's best withdrawal at any wealth, from a stored spline."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.induction.step import TIE
from gmwb.numerics.compute import Floats, Integers, inline, kernel, larger
from gmwb.numerics.lagrange import even_weights
from gmwb.numerics.spline import Splines, in_cell, locate

ON_LEVEL = 1e-8


class Date(NamedTuple):
    """What a search needs to know of a date."""

    splines: Splines
    spline: Floats
    chosen: Floats
    """[factor, node, level]: where the induction's own search landed. If empty, all are tried."""
    levels: Floats
    stencils: Integers
    """If not empty, a guarantee between the levels is served by interpolation."""
    contractual: float
    penalty: float
    may_wait: bool
    any_amount: bool
    valued: bool
    """If not, and the nodes around a point all take G, so does it, with an infinite value."""


@kernel
def best_withdrawals(
    date: Date, wealth: Floats, guarantee: Floats, position: Floats, room: Floats, found: Floats
) -> bool:
    """Put the value at the point p in found[0, p], and the withdrawal in found[1, p].

    Returns whether every guarantee could be served. `room` is scratch.
    """
    splines, spline, chosen, levels, _, contractual, penalty, may_wait, any_amount, valued = date
    blend, weights, amounts, worths = room[0, :6], room[1], room[2], room[3]
    row = rows = level = first = size = usual = usual_size = 0
    balance = -1.0
    for p in range(found.shape[1]):
        if p < len(position):
            row, rows = even_weights(position[p], len(spline), blend)
        if p < len(guarantee) and guarantee[p] != balance:
            balance = guarantee[p]
            level, first, size = _among(date, balance, weights)
            _, usual, usual_size = _among(date, larger(balance - contractual, 0.0), weights[4:])
            if not size * usual_size:
                return False
        here = wealth[min(p, len(wealth) - 1)]

        # The choices come in the order in which ties are settled: G, nothing, and then each level.
        k, nearest = level if size > 1 else level - 1, usual - (usual_size > 1)
        low, high, plain = 0, nearest, False
        if len(chosen):
            place, cell = position[min(p, len(position) - 1)], locate(splines, here)[0]
            low, high, plain = _landings(chosen, place, cell, level, size, nearest)
        if plain and not valued:
            found[0, p], found[1, p] = np.inf, min(contractual, balance)
            continue
        count, best = 0, -np.inf
        while count < 1 + may_wait or (any_amount and (k > nearest or k >= low)):
            start, many, lead = k, 1, 0
            if count == 0:
                amount, start, many, lead = min(contractual, balance), usual, usual_size, 4
            elif count == 1:
                amount, start, many = 0.0, first, size
            else:
                amount, k = (
                    balance - levels[uint64(k)],
                    k - 1 if k - 1 > nearest else min(k - 1, high),
                )
            i, b = locate(splines, here - amount)
            worth = amount - penalty * larger(amount - contractual, 0.0)
            for s in range(rows):
                for t in range(many):
                    share = blend[s] * (weights[lead + t] if many > 1 else 1.0)
                    worth += share * in_cell(splines, spline, row + s, start + t, i, b)
            amounts[count], worths[count], best, count = (
                amount,
                worth,
                larger(best, worth),
                count + 1,
            )
        winner = 0
        while winner < count - 1 and worths[winner] < best - TIE:
            winner += 1
        found[0, p], found[1, p] = best, amounts[winner]
    return True


@inline
def _among(date: Date, balance: float, weights: Floats) -> tuple[int, int, int]:
    """The level at or below a balance; and the first of those that give its value, and how many."""
    levels, top = date.levels, len(date.levels) - 1
    level = min(int(balance * (top / (levels[top] + SAME_AMOUNT)) + 0.5), top)
    while level < top and levels[level + 1] <= balance + ON_LEVEL:
        level += 1
    while level > 0 and levels[level] > balance + ON_LEVEL:
        level -= 1
    if balance <= levels[level] + ON_LEVEL:
        return level, level, 1
    if level >= len(date.stencils):
        return level, level, 0
    first = date.stencils[level]
    t = (balance - levels[first]) / (levels[first + 1] - levels[first])
    weights[0], weights[1], weights[2] = (t - 1) * (t - 2) / 2, t * (2 - t), t * (t - 1) / 2
    return level, first, 3


@inline
def _landings(
    chosen: Floats, position: float, cell: int, level: int, size: int, nearest: int
) -> tuple[int, int, bool]:
    """The lowest and highest level on which the nodes around a point land, by taking more than G.

    And whether they all take just G.
    """
    low, high, plain = nearest + 1, -1, size == 1
    for r in range(int(position), min(int(position) + 2, len(chosen))):
        for j in range(level, level + (2 if size > 1 else 1)):
            for side in range(2):
                k = int(chosen[r, cell + uint64(side), j])
                plain &= k == nearest
                if 0 <= k < nearest + (size > 1):
                    low, high = min(low, k), max(high, k)
    if high >= 0:  # between the nodes, a landing one G to either side may win
        low, high = max(low - (level - nearest), 0), min(high + (level - nearest), nearest)
    return low, high, plain
