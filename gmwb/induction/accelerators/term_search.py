"""The best withdrawal from a `Contract` at any wealth, found from the stored spline of P.

The induction solves equation (2) of `backward` only at the nodes. The first period's integral, a
simulation and a `Solution` need it at other wealths too:

    V(W, A) = max over x of  C(x) + P(max(W - x, 0), A - x)

where C(x) is the cash after any penalty. `best_withdrawals` tries the contractual amount G, no
withdrawal, and each amount that lands on a lower guarantee level. If the induction's own choices
are given, it skips the levels that are far from those chosen at the nodes nearby. `draw` is a
shortcut for the many points at which G is plainly best. Surrender is left to `TermStep.search`.

Amounts are in the schedule's unit, and p is the index of a point.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.induction.step import TIE
from gmwb.numerics.compute import Floats, Integers, inline, kernel, larger
from gmwb.numerics.polynomials import even_weights
from gmwb.numerics.spline import Splines, in_cell, locate

ON_LEVEL = 1e-8
"""A balance this close to a level is taken to be on it."""


class SolvedDate(NamedTuple):
    """What a search needs to know of a date."""

    splines: Splines
    spline: Floats
    chosen: Floats
    """[factor, node, level]: the level that the induction chose. If empty, every level is tried."""
    levels: Floats
    stencils: Integers
    """`Levels.stencils`. If it is not empty, a guarantee between the levels is interpolated."""
    contractual: float
    penalty: float
    may_wait: bool
    """Whether the holder may take nothing, which a static one may not."""
    any_amount: bool
    """Whether she may take amounts other than G and nothing, as only an optimal one may."""


class Scratch(NamedTuple):
    """What a search writes as it goes."""

    factor_weights: Floats
    """The weights of the factor's nodes."""
    weights: Floats
    """The weights of the levels that interpolate to a balance. Those for the balance as it is start
    at `_WAITING`, and those for the balance less G at `_DRAWING`."""
    amounts: Floats
    """The amount of each choice that has been tried at a point."""
    worths: Floats
    """What each of those choices is worth."""

    @classmethod
    def for_levels(cls, count: int) -> "Scratch":
        return cls(*np.empty((len(cls._fields), count + 8)))


_WAITING = 0
_DRAWING = 4


@kernel
def best_withdrawals(
    date: SolvedDate,
    wealth: Floats,
    guarantee: Floats,
    position: Floats,
    scratch: Scratch,
    values: Floats,
    withdrawals: Floats,
) -> bool:
    """Fill `values` and `withdrawals` with the best choice at each point.

    An input of length 1 serves every point. The result is False if some guarantee is neither on a
    level nor between levels that can be interpolated.
    """
    splines = date.splines
    contractual = date.contractual
    factor_weights = scratch.factor_weights[:6]
    weights = scratch.weights
    row = rows = level = first = size = usual = usual_size = 0
    balance = -1.0
    for p in range(len(values)):
        if p < len(position):
            row, rows = even_weights(position[p], len(date.spline), factor_weights)
        if p < len(guarantee) and guarantee[p] != balance:
            balance = guarantee[p]
            level, first, size = _among(date, balance, weights[_WAITING:])
            after_drawing = larger(balance - contractual, 0.0)
            _, usual, usual_size = _among(date, after_drawing, weights[_DRAWING:])
            if size == 0 or usual_size == 0:
                return False
        here = wealth[min(p, len(wealth) - 1)]

        # Above `nearest` every level is tried, and below it those from `low` to `high`.
        nearest = usual - 1 if usual_size > 1 else usual
        low = 0
        high = nearest
        if len(date.chosen):
            place = position[min(p, len(position) - 1)]
            cell, _ = locate(splines, here)
            low, high = _landings(date.chosen, place, cell, level, size, nearest)

        # The choices come in the order in which ties are settled: G, nothing, and then each level.
        k = level if size > 1 else level - 1
        count = 0
        best = -np.inf
        while count < 1 + date.may_wait or (date.any_amount and (k > nearest or k >= low)):
            # What the choice leaves is read from `many` levels, from `start` on.
            if count == 0:
                amount = min(contractual, balance)
                start = usual
                many = usual_size
            elif count == 1:
                amount = 0.0
                start = first
                many = size
            else:
                amount = balance - date.levels[uint64(k)]
                start = k
                many = 1
                k = k - 1 if k - 1 > nearest else min(k - 1, high)
            offset = _DRAWING if count == 0 else _WAITING
            i, b = locate(splines, here - amount)
            worth = amount - date.penalty * larger(amount - contractual, 0.0)
            for s in range(rows):
                for t in range(many):
                    share = factor_weights[s] * (weights[offset + t] if many > 1 else 1.0)
                    worth += share * in_cell(splines, date.spline, row + s, start + t, i, b)
            scratch.amounts[count] = amount
            scratch.worths[count] = worth
            best = larger(best, worth)
            count += 1
        winner = 0
        while winner < count - 1 and scratch.worths[winner] < best - TIE:
            winner += 1
        values[p] = best
        withdrawals[p] = scratch.amounts[winner]
    return True


@kernel
def draw(
    date: SolvedDate,
    level_near: Integers,
    wealth: Floats,
    guarantee: Floats,
    position: Floats,
    withdrawals: Floats,
    doubtful: Integers,
) -> int:
    """Fill `withdrawals` with G, or the whole balance if less, and list where that may be wrong.

    A point is doubtful if its balance is not on a level, or if the induction did anything else at a
    node beside it. `level_near` is `Levels.near`.

    Returns:
        The number of doubtful points. Their indices are at the start of `doubtful`.
    """
    levels = date.levels
    last_bin = len(level_near) - 1
    bins_per_unit = last_bin / (levels[-1] + SAME_AMOUNT)
    count = 0
    for p in range(len(doubtful)):
        balance = guarantee[uint64(min(p, len(guarantee) - 1))]
        row = int(position[uint64(min(p, len(position) - 1))])
        cell, _ = locate(date.splines, wealth[uint64(min(p, len(wealth) - 1))])
        j = level_near[min(uint64(int(balance * bins_per_unit + 0.5)), uint64(last_bin))]
        left = larger(balance - date.contractual, 0.0)
        clear = abs(levels[j] - balance) <= ON_LEVEL
        for r in (uint64(row), uint64(min(row + 1, len(date.chosen) - 1))):
            k = date.chosen[r, cell, j]
            clear &= (k >= 0) & (k == date.chosen[r, cell + uint64(1), j])
            clear &= abs(levels[uint64(int(larger(k, 0.0)))] - left) <= ON_LEVEL
        withdrawals[p] = min(date.contractual, balance)
        doubtful[uint64(count)] = p
        count += not clear
    return count


@inline
def _among(date: SolvedDate, balance: float, weights: Floats) -> tuple[int, int, int]:
    """Find a balance among the levels, and fill `weights` if it must be interpolated.

    Returns:
        The level at or below the balance, the first of the levels that give its value, and their
        number. That is 1 on a level, 3 between levels, and 0 if the balance cannot be served.
    """
    levels = date.levels
    top = len(date.levels) - 1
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
    weights[0] = (t - 1) * (t - 2) / 2
    weights[1] = t * (2 - t)
    weights[2] = t * (t - 1) / 2
    return level, first, 3


@inline
def _landings(
    chosen: Floats, position: float, cell: int, level: int, size: int, nearest: int
) -> tuple[int, int]:
    """The range of levels to try at a point, for withdrawals of more than G.

    It covers the levels that the induction chose at the nodes around the point, with a margin. The
    lowest comes first, and is above the highest if none of those nodes took more than G.
    """
    low = nearest + 1
    high = -1
    for r in range(int(position), min(int(position) + 2, len(chosen))):
        for j in range(level, level + (2 if size > 1 else 1)):
            for side in range(2):
                k = int(chosen[r, cell + uint64(side), j])
                if 0 <= k < nearest + (size > 1):
                    low = min(low, k)
                    high = max(high, k)
    if high >= 0:  # between the nodes, a landing one G to either side may win
        low = max(low - (level - nearest), 0)
        high = min(high + (level - nearest), nearest)
    return low, high
