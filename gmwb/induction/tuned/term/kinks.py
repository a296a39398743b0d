"""Where the holder's choice changes between two nodes, the value has a kink to correct."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from gmwb.induction.tuned.term.withdrawal import SURRENDERED, slope_at_zero
from gmwb.numerics.compute import Floats, inline, inner, larger
from gmwb.numerics.lanes import LANES, first_of, load, store, which
from gmwb.numerics.spline import VALUE, Splines, add_kink, kink_shares, locate, value_at


class Choices(NamedTuple):
    """What prices any choice on a date. A surrender takes gross[m, j]."""

    splines: Splines
    spline: Floats
    levels: Floats
    gross: Floats
    contractual: float
    penalty: float
    first: int


class Node(NamedTuple):
    """The level on which a node lands, and what that is worth."""

    r: int
    m: int
    landing: int
    worth: float


@inline
def worth_of(choices: Choices, r: int, m: int, j: int, level: int) -> float:
    """Of going from the block's level j to `level`, at the node m."""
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
    """The size of the kink between two nodes, or 0; and the place where their choices cross."""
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
    """Correct `values` between each node and the next, in the wealth and in the factor.

    Only `count` levels are real. `plain` is scratch, for the values before any correction.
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
        for across in range(1 if r == rows - 1 else 2):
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
