"""The general step's compiled part. It knows no contract, only tables of what choices lead to.

A `spline` holds P, the value just after a date, and `row` is a node of the second factor.
"""

from typing import NamedTuple

import numpy as np

from gmwb.induction.date_loop import DateLoop, expect, expect_narrow
from gmwb.induction.general.sampling import Samples, to_nodes
from gmwb.induction.general.tables import ENDED, VARYING, Tables
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.lanes import LANES
from gmwb.numerics.polynomials import POINTS, Stencils, even_weights
from gmwb.numerics.spline import Splines, in_cell, locate


class Work(NamedTuple):
    """What the dates of one call need."""

    tables: Tables
    kinds: Integers
    """[date]: its kind among the tables."""
    death: Floats
    death_paid: Floats
    samples: Samples
    stencils: Stencils
    worth: Floats
    total: Floats
    """These two are scratch, over the samples."""


@inline
def _later(
    splines: Splines,
    spline: Floats,
    stencils: Stencils,
    row: int,
    cell: int,
    place: float,
    column: float,
) -> float:
    """P at a place in a cell of the wealth, and a fractional column."""
    whole = int(column)
    t = column - whole
    if t == 0:
        return in_cell(splines, spline, row, whole, cell, place)
    node = whole % len(stencils.nodes)
    first = whole - node + stencils.first[node]
    total, terms = 0.0, stencils.terms
    for s in range(POINTS):
        weight = terms[node, s, 0] + t * (
            terms[node, s, 1] + t * (terms[node, s, 2] + t * terms[node, s, 3])
        )
        total += weight * in_cell(splines, spline, row, first + s, cell, place)
    return total


@inner
def _worths(
    splines: Splines, spline: Floats, work: Work, row: int, column: int, choice: int
) -> None:
    """Fill `work.worth` with what a choice is worth at each sample."""
    tables, worth = work.tables, work.worth
    cash, scale = tables.cash[choice, column], tables.scale[choice, column]
    cell, place = tables.cell[choice, column], tables.place[choice, column]
    lands = tables.column[choice, column]
    whole = tables.whole_column[choice, column]
    if whole == ENDED:
        for sample in range(len(cash)):
            worth[sample] = cash[sample]
    elif whole == VARYING:
        for sample in range(len(cash)):
            later = _later(
                splines, spline, work.stencils, row, cell[sample], place[sample], lands[sample]
            )
            worth[sample] = cash[sample] + scale[sample] * later
    else:
        for sample in range(len(cash)):
            later = in_cell(splines, spline, row, whole, cell[sample], place[sample])
            worth[sample] = cash[sample] + scale[sample] * later


@kernel
def step(splines: Splines, spline: Floats, work: Work, date: int, values: Floats) -> None:
    """Fill values[row, node, column] with the value just before a date."""
    tables, worth, total = work.tables, work.worth, work.total
    kind, count = work.kinds[date], len(work.samples.wealth)
    first, habits = tables.starts[kind], tables.starts[kind] + tables.options[kind]
    for row in range(values.shape[0]):
        for column in range(values.shape[2]):
            for sample in range(count):
                total[sample] = -np.inf if habits > first else 0.0
            for choice in range(first, habits):
                _worths(splines, spline, work, row, column, choice)
                for sample in range(count):
                    total[sample] = larger(total[sample], tables.rationality[kind] * worth[sample])
            for choice in range(habits, tables.starts[kind + 1]):
                _worths(splines, spline, work, row, column, choice)
                chance = tables.chance[choice, column]
                for sample in range(count):
                    total[sample] += chance[sample] * worth[sample]
            lives, dies = 1 - work.death[date], work.death_paid[date]
            on_death = tables.on_death[kind, column]
            for sample in range(count):
                total[sample] = lives * total[sample] + dies * on_death[sample]
            jumps = tables.jumps[kind, column]
            to_nodes(work.samples, splines, total, jumps, worth, values[row, :, column])


@kernel
def run(loop: DateLoop, work: Work, values: Floats) -> None:
    """Go back through the loop's dates."""
    for date in range(loop.start, loop.stop - 1, -1):
        spline = loop.kept[date % len(loop.kept)]
        if values.shape[2] % LANES:
            expect_narrow(loop, date, values, 0, spline)
        else:
            expect(loop, date, values, 0, spline)
        if date:
            step(loop.splines, spline, work, date, values)


@kernel
def read(
    splines: Splines,
    spline: Floats,
    stencils: Stencils,
    wealth: Floats,
    column: Floats,
    position: Floats,
    blend: Floats,
    found: Floats,
) -> None:
    """P at some points. An array of one entry serves them all, and `blend` is scratch."""
    first_row = rows = 0
    for point in range(len(found)):
        if point < len(position):
            first_row, rows = even_weights(position[point], len(spline), blend)
        cell, place = locate(splines, wealth[min(point, len(wealth) - 1)])
        own_column = column[min(point, len(column) - 1)]
        found[point] = 0.0
        for s in range(rows):
            later = _later(splines, spline, stencils, first_row + s, cell, place, own_column)
            found[point] += blend[s] * later
