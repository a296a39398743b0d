"""The holder's best choice at any wealth, by exhaustive search of a stored spline."""

import numpy as np
from numba import uint64

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.induction.step import TIE
from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.lagrange import even_weights


@kernel
def best_withdrawals(
    nodes: Floats,
    spline: Floats,
    before: Floats,
    after: Floats,
    span: int,
    contractual: float,
    penalty: float,
    wealth: Floats,
    level: Integers,
    position: Floats,
) -> Floats:
    """[0, p] is the value at point p and [1, p] the withdrawal. It is quintic between rates."""
    result = np.empty((2, len(wealth)))
    worth, place, blend = np.empty(len(before)), np.empty(len(before)), np.empty(6)
    cell, one = np.empty(len(before), np.uint64), uint64(1)
    inverse, sixth = np.empty(len(nodes) - 1), np.empty(len(nodes) - 1)
    for m in range(len(nodes) - 1):
        inverse[m], sixth[m] = 1 / (nodes[m + 1] - nodes[m]), (nodes[m + 1] - nodes[m]) ** 2 / 6
    for p in range(len(wealth)):
        row, rows = even_weights(position[p], len(spline), blend)
        j = level[p]
        count, balance, here = uint64(min(span, j) + 1), before[j], wealth[p]
        i = uint64(min(max(np.searchsorted(nodes, here) - 1, 0), len(nodes) - 2))
        for drop in range(count):
            amount = balance - after[uint64(j) - drop]
            left = max(here - amount, nodes[0])
            while left < nodes[i]:
                i -= one
            cell[drop], place[drop] = i, (left - nodes[i]) * inverse[i]
            worth[drop] = amount - penalty * max(amount - contractual, 0.0)
        for s in range(rows):
            P, D, share = spline[row + s, 0], spline[row + s, 1], blend[s]
            for drop in range(count):
                i, k, b = cell[drop], uint64(j) - drop, place[drop]
                bend = (
                    max(1 - b, 0.0) * b * sixth[i] * ((2 - b) * D[i, k] + (1 + b) * D[i + one, k])
                )
                worth[drop] += share * ((1 - b) * P[i, k] + b * P[i + one, k] - bend)
        best = -np.inf
        for drop in range(count):
            best = max(best, worth[drop])
        chosen, usual = -1.0, min(contractual, before[j])
        for drop in range(count):
            if worth[drop] >= best - TIE:
                amount = before[j] - after[uint64(j) - drop]
                if chosen < 0 or abs(amount - usual) <= 2 * SAME_AMOUNT:
                    chosen = amount
                if amount >= usual:
                    break
        result[0, p], result[1, p] = best, chosen
    return result
