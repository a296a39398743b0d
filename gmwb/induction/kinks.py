"""Correcting node values for the kinks between them.

A sum over nodes misses the integral of a kink by s h B₂(θ) / 2, where h is the cell's width, θ
the kink's place in it, and s / h the jump in slope (Euler-Maclaurin). That error is of order h²,
and changes sign as the kink moves. We add the missing mass to the cell's two nodes, so that the
expectation taken next is right, and smooth in every parameter.
"""

from typing import Any

import numpy as np
from numba import uint64

from gmwb.compute import Floats, kernel
from gmwb.lanes import LANES, load, some


@kernel
def _add_kink(nodes: Floats, m: int, j: int, size: float, t: float, values: Floats) -> None:
    """Correct values[m:m + 2, j], shared so that the next term of the error goes too."""
    # Node 0 stands for the empty account exactly, and must be left alone.
    if 1 <= m < len(nodes) - 2:
        mass = (t * t - t + 1 / 6) / 2
        tilt = t * (t - 0.5) * (t - 1) / 3
        size *= 2 * (nodes[m + 1] - nodes[m])
        values[m, j] += size * ((1 - t) * mass + tilt) / (nodes[m + 1] - nodes[m - 1])
        values[m + 1, j] += size * (t * mass - tilt) / (nodes[m + 2] - nodes[m])


@kernel
def floored(nodes: Floats, floors: Floats, correct: bool) -> Floats:
    """max(nodes[m], floors[j]), with the kinks corrected if asked."""
    values = np.empty((len(nodes), len(floors)))
    for j, floor in enumerate(floors):
        for m, wealth in enumerate(nodes):
            values[m, j] = max(wealth, floor)
        m = np.searchsorted(nodes, floor) - 1
        if correct and 0 <= m < len(nodes) - 1:
            h = nodes[m + 1] - nodes[m]
            _add_kink(nodes, m, j, h, (floor - nodes[m]) / h, values)
    return values


@kernel
def correct_choices(
    nodes: Floats,
    before: Floats,
    after: Floats,
    spline: Floats,
    contractual: float,
    penalty: float,
    payment: Floats,
    first: int,
    chosen: Floats,
    values: Floats,
) -> None:
    """Correct `values` where the choice changes from one node to the next.

    The level -1 in `chosen` is a surrender, which pays payment[m, j].
    """
    rates, count, width = values.shape
    width, one = min(width, len(before) - first), uint64(1)
    for r in range(rates):
        P, D, V, K = spline[r, 0], spline[r, 1], values[r], chosen[r]

        def worth(m: int, j: int, level: int) -> Any:
            if level < 0:
                return payment[m, j]
            k = uint64(level)
            amount = before[first + j] - after[k]
            cash, left = amount - penalty * max(amount - contractual, 0.0), nodes[m] - amount
            if left <= nodes[0]:
                return cash + P[0, k]
            i = m
            while nodes[i] > left:
                i -= one
            h = nodes[i + one] - nodes[i]
            b = (left - nodes[i]) / h
            bend = (1 - b) * b * h * h / 6 * ((2 - b) * D[i, k] + (1 + b) * D[i + one, k])
            return cash + (1 - b) * P[i, k] + b * P[i + one, k] - bend

        for m in range(one, uint64(count - 2)):
            j = -1
            while (j := j + 1) < width:
                if j % LANES == 0 and not some(load(K, (m, j)) != load(K, (m + one, j))):
                    j += LANES - 1
                    continue
                low, high = int(K[m, j]), int(K[m + one, j])
                if low == high:
                    continue
                left, right = worth(m, j, low), worth(m + one, j, high)
                lead, lag = left - worth(m, j, high), right - worth(m + one, j, low)
                if lead <= 0 or lag <= 0:
                    continue
                t = lead / (lead + lag)
                if min(low, high) >= 0 and abs(low - high) > 1:
                    # If a level in between wins at the crossing, the choice slides: no kink.
                    middle = (low + high) >> 1
                    rival = (1 - t) * worth(m, j, middle) + t * worth(m + one, j, middle)
                    if rival > (1 - t) * left + t * (right - lag):
                        continue
                _add_kink(nodes, m, j, lead + lag, t, V)

        # With no guarantee left the value rises from W = 0, so taking it all has a kink at W = A.
        slope, m = (P[1, 0] - P[0, 0]) / (nodes[1] - nodes[0]), 0
        for j in range(width if after[0] == 0 else 0):
            while m < count - 2 and nodes[m + 1] <= before[first + j]:
                m += 1
            if K[m, j] == 0 and K[m + 1, j] == 0:
                h = nodes[m + 1] - nodes[m]
                _add_kink(nodes, m, j, slope * h, (before[first + j] - nodes[m]) / h, V)
