"""Many inductions side by side: a vector lane for each policy, with its own deaths and interest.

The general step gives its eight lanes to eight columns of one policy. A lifetime policy has only a
column or two, so a book gives the lanes to eight policies instead. They have one rule on each date,
and read the general step's tables together.

A holder who has nothing to weigh has a value that is linear in the splines of P. Her rule is then
made into a matrix, the `LinearRule`, so that the samples between the nodes are summed up only once.
"""

from typing import NamedTuple

import numpy as np

from gmwb.induction.general.sampling import Samples, weighted_sum
from gmwb.induction.general.tables import ENDS, LEFT_OUT, Tables
from gmwb.induction.grid import Grid
from gmwb.numerics.compute import Floats, Integers, inner, kernel
from gmwb.numerics.lanes import LANES, as_rows, load, spread, store, where
from gmwb.numerics.polynomials import ORDER
from gmwb.numerics.sparse import Sparse, multiply
from gmwb.numerics.spline import CURVATURE, VALUE, Splines, curvatures, fit, in_lanes, unpacked

SAMPLED, AT_NODE = range(2)
"""A node's two sums: of the value with the weights `Samples.by_value`, and of its own alone."""


class LinearRule(NamedTuple):
    """Rows are (kind, column, sum, node), and entries point to a spline's (column, part, node)."""

    starts: Integers
    """[row]: its first entry. There are no rows if the holder weighs her choices."""
    entries: Integers
    weights: Floats
    cash: Floats
    on_death: Floats

    @classmethod
    def of(cls, tables: Tables, samples: Samples, columns: int) -> "LinearRule":
        kinds, nodes = tables.kinds, len(samples.lowest)
        weighs = (kinds["habits"] - kinds["first"] > 1).any()
        rows = 0 if weighs else len(kinds) * columns * 2 * nodes
        most = 8 * 2 * int((kinds["end"] - kinds["first"]).max())  # nodes, parts and choices
        while True:
            entries = np.empty(rows * most, np.uint32)
            rule = cls(
                np.zeros(rows + 1, np.int64), entries, np.empty(len(entries)), *np.zeros((2, rows))
            )
            if not rows or _fill(rule, tables, samples, np.zeros((columns, 2, nodes))):
                return rule
            most *= 2


@kernel
def _fill(rule: LinearRule, tables: Tables, samples: Samples, dense: Floats) -> bool:
    """Returns whether the entries had room. `dense` is scratch for one row, and starts at 0."""
    columns, _, nodes = dense.shape
    flat = dense.reshape(dense.size)
    count = 0
    for row in range(len(rule.cash)):
        kind = tables.kinds[row // (2 * columns * nodes)]
        column, node = row // (2 * nodes) % columns, row % nodes
        at_node = row // nodes % 2 == AT_NODE
        first = samples.per_cell * (node if at_node else samples.lowest[node])
        width = 1 if at_node else samples.by_value.shape[1]
        for sample in range(first, min(first + width, len(samples.wealth))):
            share = 1.0 if at_node else samples.by_value[node, sample - first]
            rule.on_death[row] += share * tables.by_column[kind.on_death, sample, column]
            for choice in range(kind.first, kind.end):
                own, run = tables.choices[choice], tables.runs[choice, column]
                weight = share * kind.rationality
                if choice >= kind.habits:
                    weight = share * tables.by_column[own.chance, sample, column]
                if run == ENDS:
                    rule.cash[row] += weight * tables.by_column[own.cash, sample, column]
                elif run != LEFT_OUT:
                    point = tables.points[sample, run]
                    rule.cash[row] += weight * point.cash
                    cell, parts = unpacked(point)
                    lands = column + int(point.shift)
                    for side in range(2):
                        dense[lands, VALUE, cell + side] += weight * point.scale * parts[side]
                        dense[lands, CURVATURE, cell + side] += (
                            weight * point.scale * parts[2 + side]
                        )
        if count + len(flat) > len(rule.entries):
            return False
        for entry in range(len(flat)):
            if flat[entry]:
                rule.entries[count] = entry
                rule.weights[count] = flat[entry]
                flat[entry] = 0.0
                count += 1
        rule.starts[row + 1] = count
    return True


POWERS = 4


class Shifter(NamedTuple):
    """From P(W) to exp(-x) P(exp(x - charge) W), for the further interest x of a lane's period."""

    first: Integers
    """[node]: the first node that it reads."""
    weights: Floats
    """[node, node from there on, power of x]."""

    @classmethod
    def on(cls, grid: Grid, reach: float, charge: float) -> "Shifter":
        """For x within ±reach."""
        count = len(grid.wealth)
        if reach < 1e-12 and not charge:
            return cls(np.arange(count), np.tile(np.eye(1, POWERS), (count, 1, 1)))
        shifts = max(reach, 1e-3) * np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)
        starts, weights = grid.quintics.weights(grid.wealth * np.exp(shifts[:, None] - charge))
        width = int(np.ptp(starts, axis=0).max()) + ORDER
        first = np.minimum(starts.min(axis=0), count - width)
        bands = np.zeros((POWERS, count, width))
        places = (starts - first)[..., None] + np.arange(ORDER)
        np.put_along_axis(bands, places, weights * np.exp(-shifts)[:, None, None], axis=2)
        to_powers = np.linalg.inv(np.vander(shifts, increasing=True))
        return cls(first, np.ascontiguousarray(np.einsum("ps,smw->mwp", to_powers, bands)))


class Shared(NamedTuple):
    """What every block reads."""

    tables: Tables
    linear: LinearRule
    samples: Samples
    splines: Splines
    operator: Sparse
    shifter: Shifter


class LaneGroup(NamedTuple):
    """Arrays are [date, lane] unless they say otherwise. A date's period ends on it."""

    top: int
    """Nobody outlives this date."""
    kinds: Integers
    """[date]: its place among the tables."""
    columns: Integers
    """Those of the tables that these policies can reach."""
    firsts: Integers
    """[lane]: the policy's next date. They do not fall."""
    death: Floats
    death_paid: Floats
    interest: Floats
    """Beyond the operator's own."""
    paid_between: Floats


class Scratch(NamedTuple):
    """The last index of each is the lane."""

    later: Floats
    """[column]: the spline of P."""
    values: Floats
    """[column, node]: V."""
    sums: Floats
    """[`SAMPLED` or `AT_NODE`, node]: the two parts from which one column of V is made."""
    bends: Floats
    expected: Floats
    shifted: Floats
    total: Floats
    """[sample]."""

    @classmethod
    def of(cls, shared: Shared, columns: int) -> "Scratch":
        nodes = len(shared.splines.nodes)
        return cls(
            later=np.zeros((columns, 1, 2, nodes, LANES)),
            values=np.zeros((columns, nodes, LANES)),
            sums=np.zeros((2, nodes, LANES)),
            bends=np.zeros((nodes, LANES)),
            expected=np.zeros((nodes, LANES)),
            shifted=np.zeros((1, nodes, LANES)),
            total=shared.samples.room(LANES).samples,
        )


@inner
def _step(shared: Shared, group: LaneGroup, scratch: Scratch, date: int, column: int) -> None:
    """Fill `scratch.sums` from the value just before a date, in one column."""
    tables = shared.tables
    samples = shared.samples
    total = scratch.total
    kind = tables.kinds[group.kinds[date]]
    for sample in range(len(samples.wealth)):
        store(total, (sample, 0), spread(-np.inf if kind.habits > kind.first else 0.0))
    for choice in range(kind.first, kind.end):
        own, run = tables.choices[choice], tables.runs[choice, column]
        if run == LEFT_OUT:
            continue
        lands = 0 if run == ENDS else column + int(tables.points[0, run].shift)
        spline = scratch.later[lands, 0]
        for sample in range(np.uint64(len(samples.wealth))):
            if run == ENDS:
                worth = spread(tables.by_column[own.cash, sample, column])
            else:
                point = tables.points[sample, np.uint64(run)]
                cell, weights = unpacked(point)
                worth = point.cash + point.scale * in_lanes(spline, 0, cell, weights)
            so_far = load(total, (sample, 0))
            if choice < kind.habits:
                worth = kind.rationality * worth
                store(total, (sample, 0), where(worth > so_far, worth, so_far))
            else:
                chance = tables.by_column[own.chance, sample, column]
                store(total, (sample, 0), so_far + chance * worth)

    lives = 1.0 - load(group.death, (date, 0))
    dies = load(group.death_paid, (date, 0))
    on_death = tables.by_column[kind.on_death, :, column]
    for sample in range(len(on_death)):
        store(total, (sample, 0), lives * load(total, (sample, 0)) + on_death[sample] * dies)
    for node in range(len(samples.lowest)):
        sampled = weighted_sum(
            samples.by_value, node, total, samples.per_cell * samples.lowest[node], 0
        )
        store(scratch.sums, (SAMPLED, node, 0), sampled)
        store(scratch.sums, (AT_NODE, node, 0), load(total, (samples.per_cell * node, 0)))


@inner
def _linear_step(
    shared: Shared, group: LaneGroup, scratch: Scratch, date: int, column: int
) -> None:
    """The same, where the rule is a matrix."""
    starts, entries, weights, cash, on_death = shared.linear
    columns, nodes, _ = scratch.values.shape
    later = as_rows(scratch.later)
    lives = 1.0 - load(group.death, (date, 0))
    dies = load(group.death_paid, (date, 0))
    sums = as_rows(scratch.sums)
    for own in range(2 * nodes):
        row = (group.kinds[date] * columns + column) * 2 * nodes + own
        total, other = spread(cash[row]), spread(0.0)  # two sums take turns
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total, other = other, total + weights[at] * load(later, (entries[at], 0))
        store(sums, (own, 0), lives * (total + other) + on_death[row] * dies)


@inner
def _to_nodes(shared: Shared, scratch: Scratch, column: int) -> None:
    """Fill `scratch.values[column]` from `scratch.sums`, as `sampling.to_nodes` does."""
    samples = shared.samples
    curvatures(shared.splines, scratch.sums[AT_NODE], 1, scratch.bends)
    for node in range(len(samples.lowest)):
        bent = weighted_sum(samples.by_curvature, node, scratch.bends, samples.lowest[node], 0)
        store(scratch.values, (column, node, 0), load(scratch.sums, (SAMPLED, node, 0)) + bent)


@inner
def _expect(shared: Shared, group: LaneGroup, scratch: Scratch, date: int, column: int) -> None:
    """Fit `scratch.later[column]` to the value at the start of the period that ends on a date."""
    multiply(shared.operator, scratch.values[column], scratch.expected)
    first, weights = shared.shifter
    x = load(group.interest, (date, 0))
    paid = load(group.paid_between, (date, 0))
    for node in range(len(first)):
        a = b = c = d = spread(0.0)  # the coefficient of each power
        for at in range(weights.shape[1]):
            near = load(scratch.expected, (first[node] + at, 0))
            a += weights[node, at, 0] * near
            b += weights[node, at, 1] * near
            c += weights[node, at, 2] * near
            d += weights[node, at, 3] * near
        value = a + x * (b + x * (c + x * d)) + shared.splines.nodes[node] * paid
        store(scratch.shifted, (0, node, 0), value)
    fit(shared.splines, scratch.shifted, scratch.later[column], 0)


@kernel
def run(shared: Shared, group: LaneGroup, scratch: Scratch, kept: Floats, history: Floats) -> None:
    """Fill kept[lane, column] with the spline of P just after each lane's next date.

    `scratch.later` must be 0. Unless `history` is empty, it gets `scratch.later` for every date.
    """
    for date in range(group.top, group.firsts[0], -1):
        for column in group.columns:
            if len(shared.linear.cash):
                _linear_step(shared, group, scratch, date, column)
            else:
                _step(shared, group, scratch, date, column)
            _to_nodes(shared, scratch, column)
        for column in group.columns:
            _expect(shared, group, scratch, date, column)
        if len(history):
            rows, into = as_rows(scratch.later), as_rows(history[date - 1])
            for row in range(len(rows)):
                store(into, (row, 0), load(rows, (row, 0)))
        for one in range(LANES):
            if group.firsts[one] == date - 1:
                _keep(scratch.later, one, kept)


@inner
def _keep(later: Floats, one: int, kept: Floats) -> None:
    for column in range(len(later)):
        for part in range(2):
            for node in range(later.shape[3]):
                kept[one, column, part, node] = later[column, 0, part, node, one]
