"""The withdrawal step: from the value P just after a date to the value V just before it.

    V(W, A) = max over amounts x of  C(x) + P(max(W - x, 0), A - x)

Amounts up to the contractual G are few, and each is tried here. `excess` searches above G.

Axes, here and in `excess` and `kinks`: r rate, m wealth node, j level before the withdrawal,
k level after it. `values` and `chosen` (the k that wins) hold the levels from `first` on.
"""

from typing import NamedTuple

import numpy as np

from gmwb.contracts.schedule import SAME_AMOUNT
from gmwb.numerics.compute import Floats, Integers, kernel
from gmwb.numerics.kinks import add_kink
from gmwb.numerics.lanes import LANES, load, spread, store, where, widened
from gmwb.numerics.spline import Splines, value_at


class Moves(NamedTuple):
    """The withdrawals free of penalty. Move q takes one amount and drops `drop[q]` levels."""

    drop: Integers
    cash: Floats
    """[q, j]: the amount, or -inf from a level where it would land on none."""
    cell: Integers
    weights: Floats
    """[q, m] and [q, m, 4]: the spline's stencil at the wealth that is left."""

    @property
    def narrowest(self) -> int:
        """The fewest levels, padding included, that a block can have."""
        return int(self.drop[-1]) + LANES


def free_moves(splines: Splines, before: Floats, after: Floats, most: float, span: int) -> Moves:
    """Every withdrawal of at most `most` that drops at most `span` levels."""
    drops, amounts, cash = [], [], []
    for drop in range(min(span, len(before) - 1) + 1):
        taken = np.append(np.full(drop, np.inf), before[drop:] - after[: len(after) - drop])
        if taken.min() > most + SAME_AMOUNT:
            break
        while (amount := taken.min()) <= most + SAME_AMOUNT:
            same = taken <= amount + SAME_AMOUNT
            drops.append(drop)
            amounts.append(amount)
            cash.append(np.where(same, amount, -np.inf))
            taken[same] = np.inf
    left = splines.nodes - np.array(amounts)[:, None]
    return Moves(
        np.array(drops), widened(np.array(cash), max(drops) + LANES), *splines.stencil(left)
    )


@kernel
def withdraw_freely(
    moves: Moves, spline: Floats, first: int, noted: bool, chosen: Floats, values: Floats
) -> None:
    """Set `values` to the best of the free moves. The first drops no level.

    `chosen` is left alone unless `noted`.
    """
    drops, cash, cell, weights = moves
    rates, nodes, width = values.shape
    count = np.arange(float(spline.shape[-1]))
    for r in range(rates):
        for m in range(nodes):
            for q in range(len(drops)):
                drop, i = drops[q], cell[q, m]
                a, b = weights[q, m, 0], weights[q, m, 1]
                c, d = weights[q, m, 2], weights[q, m, 3]
                for tile in range(0, width, LANES):
                    j = max(tile, drop - first)  # the lowest levels cannot drop so far
                    k = first + j - drop
                    value = load(cash, (q, first + j)) + a * load(spline, (r, 0, i, k))
                    value += b * load(spline, (r, 0, i + 1, k))
                    value += c * load(spline, (r, 1, i, k)) + d * load(spline, (r, 1, i + 1, k))
                    so_far = load(values, (r, m, j)) if q else spread(-np.inf)
                    store(values, (r, m, j), where(value > so_far, value, so_far))
                    if noted:
                        level = where(value > so_far, load(count, (k,)), load(chosen, (r, m, j)))
                        store(chosen, (r, m, j), level)


@kernel
def surrender(payment: Floats, chosen: Floats, values: Floats) -> None:
    """Raise `values` to payment[m, j] wherever that is more, and mark those with the level -1."""
    rates, nodes, width = values.shape
    for r in range(rates):
        for m in range(nodes):
            for j in range(0, width, LANES):
                paid, value = load(payment, (m, j)), load(values, (r, m, j))
                store(chosen, (r, m, j), where(paid > value, -1.0, load(chosen, (r, m, j))))
                store(values, (r, m, j), where(paid > value, paid, value))


@kernel
def die(chance: float, benefit: Floats, values: Floats) -> None:
    """Mix `values`, which are a survivor's, with benefit[m, j]."""
    rates, nodes, width = values.shape
    for r in range(rates):
        for m in range(nodes):
            for j in range(0, width, LANES):
                value = load(values, (r, m, j))
                store(values, (r, m, j), value + chance * (load(benefit, (m, j)) - value))


@kernel
def charge(nodes: Floats, spline: Floats, amounts: Floats, correct: bool, values: Floats) -> None:
    """Set `values` to the spline's at max(W - amounts[j], 0). An empty account stays as it is."""
    for r in range(len(values)):
        for j, amount in enumerate(amounts):
            i = empties = 0
            for m in range(1, len(nodes)):
                values[r, m, j], i = value_at(nodes, spline, r, j, nodes[m] - amount, i)
                empties += nodes[m] <= amount
            if correct and empties < len(nodes) - 1:
                slope = (value_at(nodes, spline, r, j, 1e-7, 0)[0] - spline[r, 0, 0, j]) / 1e-7
                h = nodes[empties + 1] - nodes[empties]
                add_kink(nodes, empties, j, slope * h, (amount - nodes[empties]) / h, values[r])
