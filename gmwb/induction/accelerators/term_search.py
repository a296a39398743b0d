"""The holder's best withdrawal at any wealth, from a stored spline."""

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
    """[factor, node, level]: where the induction's own search landed. If empty, all are tried."""
    levels: Floats
    stencils: Integers
    """If not empty, a guarantee between the levels is served by interpolation."""
    contractual: float
    penalty: float
    may_wait: bool
    any_amount: bool


class Scratch(NamedTuple):
    """What a search writes as it goes."""

    factor_weights: Floats
    """The weights of the factor's nodes."""
    weights: Floats
    """Of the levels around a balance: from `_WAITING` on as it is, and from `_DRAWING` less G."""
    amounts: Floats
    """Of the choices that have been tried at a point."""
    worths: Floats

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
    """Find each point's value and withdrawal. Returns whether every guarantee could be served.

    An input of length 1 serves every point.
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
    """Take G at every point. List those where a node nearby does otherwise, and count them."""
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
    """The level at or below a balance; and the first of those that give its value, and how many."""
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
    """The lowest and highest level that the nodes around a point reach by taking more than G."""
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
