"""The withdrawal step: from the value P just after a date to the value V just before it.

    V(W, A) = max over amounts x of  C(x) + P(max(W - x, 0), A - x)

Amounts up to the contractual G are few, and each is tried here. `excess` searches above G.

Axes, here and in `excess` and `kinks`: r factor, m wealth node, j level before the withdrawal,
k level after it. `values` holds the levels from `first` on, and `chosen` the k that wins at each j.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.contracts.account import SAME_AMOUNT
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, inner, kernel, larger
from gmwb.numerics.kinks import add_kink_at
from gmwb.numerics.lanes import LANES, load, store, where
from gmwb.numerics.spline import Splines, fit, locate, value_at


class Moves(NamedTuple):
    """The withdrawals free of penalty. Move q takes `amount[q]` and drops `drop[q]` levels."""

    drop: Integers
    amount: Floats
    cash: Floats
    """[q, j]: the amount, or -inf from a level where it is no move."""
    level: Floats
    """[j]: j itself."""


def free_moves(levels: Floats, most: float, strategy: str, targets: list[bool]) -> Moves:
    """Every withdrawal of at most `most` that the strategy allows. The first is of nothing."""
    balances, found = levels.tolist(), dict[tuple[int, int], tuple[float, list[int]]]()
    found[0, 0] = 0.0, [0] if strategy == "static" else list(range(len(balances)))
    for j, balance in enumerate(balances):
        for k in range(j - 1, -1, -1):
            if (amount := balance - balances[k]) > most + SAME_AMOUNT:
                break
            if (strategy == "optimal" and targets[k]) or amount > min(most, balance) - SAME_AMOUNT:
                found.setdefault((j - k, round(amount * 1e9 + 0.123)), (amount, []))[1].append(j)
    drops = [drop for drop, _ in found]
    width = lanes.padded(max(len(levels), max(drops) + LANES))
    cash = np.full((len(found), width), -np.inf)
    for row, (amount, starts) in zip(cash, found.values(), strict=True):
        row[starts] = amount
    cash[0, len(levels) :] = 0.0  # padding only has to stay finite
    return Moves(
        np.array(drops), np.array([x for x, _ in found.values()]), cash, np.arange(float(width))
    )


@inner
def withdraw_freely(
    splines: Splines, moves: Moves, spline: Floats, first: int, chosen: Floats, values: Floats
) -> None:
    """Set `values` to the best of the free moves."""
    drops, amounts, cash, index = moves
    rows, nodes, width = values.shape
    for r in range(rows):
        for m in range(nodes):
            for j in range(first, first + width, LANES):
                store(values, (r, m, j - first), load(cash, (0, j)) + load(spline, (r, 0, m, j)))
                store(chosen, (r, m, j), load(index, (j,)))
            for q in range(1, len(drops)):
                i, b = locate(splines, splines.nodes[m] - amounts[q])
                n, drop, bend = (
                    i + uint64(1),
                    drops[q],
                    (b - 1) * b * splines.table[i].curvature_scale,
                )
                c, d = (2 - b) * bend, (1 + b) * bend
                for tile in range(first, first + width, LANES):
                    j = max(tile, drop)  # the lowest levels cannot drop so far
                    k = j - drop
                    value = load(cash, (q, j)) + (1 - b) * load(spline, (r, 0, i, k))
                    value += b * load(spline, (r, 0, n, k))
                    value += c * load(spline, (r, 1, i, k)) + d * load(spline, (r, 1, n, k))
                    so_far = load(values, (r, m, j - first))
                    store(values, (r, m, j - first), where(value > so_far, value, so_far))
                    store(
                        chosen,
                        (r, m, j),
                        where(value > so_far, load(index, (k,)), load(chosen, (r, m, j))),
                    )


@inner
def surrender(
    gross: Floats, contractual: float, penalty: float, first: int, chosen: Floats, values: Floats
) -> None:
    """Raise `values` to the cash for gross[m, j] wherever that is more, and mark the level -1."""
    rows, nodes, width = values.shape
    for r in range(rows):
        for m in range(nodes):
            for j in range(0, width, LANES):
                taken, value = load(gross, (m, j)), load(values, (r, m, j))
                paid = taken - penalty * where(taken > contractual, taken - contractual, 0.0)
                store(
                    chosen,
                    (r, m, first + j),
                    where(paid > value, -1.0, load(chosen, (r, m, first + j))),
                )
                store(values, (r, m, j), where(paid > value, paid, value))


@inner
def mix(kept: float, added: float, other: Floats, values: Floats) -> None:
    """values = kept × values + added × other[m, j]."""
    rows, nodes, width = values.shape
    for r in range(rows):
        for m in range(nodes):
            for j in range(0, width, LANES):
                store(
                    values, (r, m, j), kept * load(values, (r, m, j)) + added * load(other, (m, j))
                )


@kernel
def floored(splines: Splines, floors: Floats, correct: bool, values: Floats) -> None:
    """values[m, j] = max(W, floors[j])."""
    for m in range(len(values)):
        for j in range(0, len(floors), LANES):
            floor = load(floors, (j,))
            store(values, (m, j), where(floor > splines.nodes[m], floor, splines.nodes[m]))
    for j in range(len(floors) if correct else 0):
        add_kink_at(splines, floors[j], j, 1.0, values)


@kernel
def charge(
    splines: Splines, share: float, levels: Floats, correct: bool, spline: Floats, values: Floats
) -> None:
    """Move `values` to max(W - share × A, 0). An empty account stays. `spline` is scratch."""
    fit(splines, values, spline, 0)
    for r in range(len(values)):
        for m in range(1, values.shape[1]):
            for j in range(values.shape[2]):
                values[r, m, j] = value_at(
                    splines, spline, r, j, splines.nodes[m] - share * levels[j]
                )
        for j in range(values.shape[2] if correct else 0):
            slope = (spline[r, 0, 1, j] - spline[r, 0, 0, j]) * splines.table[0].inverse_width
            add_kink_at(splines, larger(share * levels[j], 0.0), j, slope, values[r])
