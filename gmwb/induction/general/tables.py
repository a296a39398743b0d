"""A rule's results at every sample of the grid, and the kernels that turn them into V.

On the grid, equation (2) of `backward` reads

    V(sample, column) = max over c of  cash(c) + scale(c) × P(wealth(c), column(c))

Only P changes between dates that are alike. So `TableMaker` calls the rule once for each kind of
date, and stores the other four quantities in `Tables`. The kernel `choose` then needs to know
nothing of the contract. It also mixes in the holder's habits and her chance of dying.

In the kernels, `spline` holds P, and `row` is a node of the second factor. Amounts are in the
schedule's unit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome
from gmwb.errors import InputError
from gmwb.induction.general.columns import Columns
from gmwb.induction.general.sampling import Samples, to_nodes
from gmwb.induction.general.trials import Trial, outputs_of, suspected_jumps
from gmwb.induction.problem import Problem
from gmwb.numerics.compute import Floats, Integers, inline, inner, kernel, larger
from gmwb.numerics.polynomials import POINTS, Stencils, even_weights
from gmwb.numerics.spline import Splines, in_cell, locate

ENDED, VARYING = -1, -2
"""Marks in `Tables.whole_column`: P is not needed, or the samples land in no one whole column."""


class Landing(NamedTuple):
    """A choice is worth cash + scale × P(wealth, column), in the schedule's unit."""

    cash: Amounts
    scale: Amounts
    wealth: Amounts
    column: Amounts


def landing_of(problem: Problem, columns: Columns, date: int, outcome: Outcome) -> Landing:
    """Put the outcome of a choice on a date into the grid's coordinates.

    Raises:
        InputError: If the account that it leaves has exact balances that no column holds.
    """
    coordinates = columns.coordinates
    cash, after = outcome
    if after is None:
        return Landing(cash / coordinates.unit, 0.0, 0.0, 0.0)
    scale = coordinates.scale(after)
    on_axes = coordinates.along_axes(after, scale)
    column, held = columns.position(date + 1, on_axes)
    if not np.all(held):
        stray = (f"{k}={np.broadcast_to(x, held.shape)[~held][0]:g}" for k, x in on_axes.items())
        raise InputError(
            f"The account would have {', '.join(stray)} after the date "
            f"{problem.schedule.times[date]:g}, which this policy cannot reach, so that the grid "
            "does not hold it: start from such a state, with solve(state=...)."
        )
    wealth = after.wealth / (scale * coordinates.unit)
    return Landing(cash / coordinates.unit, scale, wealth, column)


class Tables(NamedTuple):
    """What each choice pays and leads to, for some kinds of date.

    Each choice of each kind has a row. A kind's rows are first its options, of which the holder
    takes the best, and then her habits, which she follows by chance. Unless stated, an array is
    [row, column, sample].

    Attributes:
        starts: [kind]: its first row. The last entry is the number of rows.
        options: [kind]: the number of its rows that are options.
        rationality: [kind]: the chance that the holder takes the best option.
        cash: What the choice pays.
        scale: What P is multiplied by.
        cell: The cell between wealth nodes in which the account lands.
        place: Its place in that cell, from 0 to 1.
        column: The column in which it lands, which is fractional if it is interpolated.
        whole_column: [row, column]: the one whole column to which every sample leads, or `VARYING`,
            or `ENDED`. It lets the kernel take a quicker loop.
        chance: The chance of a habit.
        on_death: [kind, column, sample]: what a death pays.
        jumps: [kind, column, sample]: the places of any jumps, as `to_nodes` takes them. Its last
            axis is empty if the rule has no jumps.
    """

    starts: Integers
    options: Integers
    rationality: Floats
    cash: Floats
    scale: Floats
    cell: Integers
    place: Floats
    column: Floats
    whole_column: Integers
    chance: Floats
    on_death: Floats
    jumps: Floats


def joined(parts: Sequence[Tables]) -> Tables:
    """One set of tables with the kinds of all the parts, in order."""
    whole = Tables(*map(np.concatenate, zip(*parts, strict=True)))
    return whole._replace(starts=np.cumsum([0, *(n for x in parts for n in np.diff(x.starts))]))


class Shape(NamedTuple):
    """What a date's tables need room for."""

    choices: int
    may_jump: bool


class TableMaker:
    """Calls a problem's rule at every sample and column, and stores the results as `Tables`.

    Args:
        problem: The policy and the holder.
        columns: Which balances each column stands for.
        nodes: The grid's wealth nodes, among which the choices land.
        wealth: The samples, which are the wealths from which the choices are made.
        width: The number of columns, with any padding.
    """

    def __init__(
        self, problem: Problem, columns: Columns, nodes: Floats, wealth: Floats, width: int
    ) -> None:
        self._problem = problem
        self._columns = columns
        self._nodes = nodes
        self._wealth = wealth
        self._width = width

    def size(self, trial: Trial) -> int:
        """The bytes that the tables of one date take."""
        return 8 * (6 * trial.choices + 2) * self._width * len(self._wealth)

    def shape(self, index: int) -> Shape:
        """The `Shape` of a date that has had no trial, for a rule that is known to have no jump."""
        account = self._account(
            index, self._wealth[:1], self._columns.on_axes(index, self._width), 0
        )
        decision = self._problem.decision(self._problem.schedule.date(index), account, last=False)
        return Shape(len(decision.outcomes), may_jump=False)

    def tables(self, dates: Sequence[int], trials: Sequence[Trial | Shape], fee: float) -> Tables:
        """Tabulate some dates as one kind each, given a trial or a `Shape` for each date."""
        starts = np.cumsum([0, *(trial.choices for trial in trials)])
        shape = self._width, len(self._wealth)
        jumping = any(trial.may_jump for trial in trials)
        by_row = starts[-1], *shape
        tables = Tables(
            starts=starts,
            options=np.empty(len(dates), np.int64),
            rationality=np.empty(len(dates)),
            cash=np.empty(by_row),
            scale=np.empty(by_row),
            cell=np.empty(by_row, np.uint64),
            place=np.empty(by_row),
            column=np.empty(by_row),
            whole_column=np.empty(by_row[:2], np.int64),
            chance=np.empty(by_row),
            on_death=np.empty((len(dates), *shape)),
            jumps=np.zeros((len(dates), self._width, len(self._wealth) if jumping else 0)),
        )
        for kind, index in enumerate(dates):
            self._fill(tables, kind, index, fee)
            if trials[kind].may_jump:
                self._locate_jumps(tables.jumps[kind], index, fee)
        return tables

    def _fill(self, tables: Tables, kind: int, index: int, fee: float) -> None:
        """Call the rule on the date number `index`, and write its results into a kind's rows."""
        problem = self._problem
        date = problem.schedule.date(index)
        account = self._account(index, self._wealth, self._columns.on_axes(index, self._width), fee)
        decision = problem.decision(date, account, index == len(problem.schedule) - 1)
        problem.check(date, account, decision)
        tables.options[kind] = len(decision.options)
        tables.rationality[kind] = decision.rationality
        tables.on_death[kind] = problem.on_death(date, account) / problem.schedule.unit
        chances = [*[0.0] * len(decision.options), *map(decision.chances.get, decision.habits)]
        rows = range(tables.starts[kind], tables.starts[kind + 1])
        for row, outcome, chance in zip(rows, decision.outcomes, chances, strict=True):
            landing = landing_of(problem, self._columns, index, outcome)
            tables.cash[row] = landing.cash
            tables.scale[row] = landing.scale
            tables.cell[row], tables.place[row] = self._located(landing.wealth)
            tables.column[row] = landing.column
            tables.chance[row] = chance
            whole = tables.column[row, :, :1].round()
            same = (tables.column[row] == whole).all(axis=1)
            tables.whole_column[row] = np.where(same, whole[:, 0], VARYING) if outcome[1] else ENDED
            if row >= rows.start + len(decision.options):  # what nobody does need not be valued
                tables.whole_column[row, ~tables.chance[row].any(axis=1)] = ENDED

    def _located(self, wealth: Amounts) -> tuple[Amounts, Amounts]:
        """The cell of each wealth among the nodes, and its place in that cell."""
        nodes = self._nodes
        cell = nodes[1:-1].searchsorted(wealth, side="right")
        return cell, np.maximum(wealth - nodes[cell], 0) / (nodes[cell + 1] - nodes[cell])

    def _locate_jumps(self, jumps: Floats, index: int, fee: float) -> None:
        """Fill jumps[column, sample] for a date, by bisection wherever the samples suggest one."""
        on_axes = self._columns.on_axes(index, self._width)
        outputs = self._outputs(index, self._wealth, on_axes, fee)
        sizes = np.maximum(np.abs(outputs[..., self._wealth < 2]).max(axis=(1, 2)), 1e-300)
        sizes = np.minimum(sizes, self._problem.schedule.unit)[:, None, None]
        output, column, sample = np.nonzero(suspected_jumps(outputs / sizes, self._wealth))
        if not len(sample):
            return
        on_axes = {name: x[column].T for name, x in on_axes.items()}
        low, high = self._wealth[sample], self._wealth[sample + 1]
        below, above = outputs[output, column, sample], outputs[output, column, sample + 1]
        slope = (below - outputs[output, column, sample - 1]) / (low - self._wealth[sample - 1])
        for _ in range(20):
            middle = (low + high) / 2
            value = self._outputs(index, middle, on_axes, fee)[output, 0, np.arange(len(sample))]
            step = slope * (middle - low)
            before = np.abs(value - below - step) < np.abs(above - step - value)
            low, below = np.where(before, middle, low), np.where(before, value, below)
            high, above = np.where(before, high, middle), np.where(before, above, value)
        real = np.abs(above - below) > 1e-6 * sizes.ravel()[output]
        place = (low - self._wealth[sample]) / np.diff(self._wealth)[sample]
        jumps[column[real], sample[real]] = 0.5 - place[real]

    def _outputs(
        self, index: int, wealth: Floats, on_axes: dict[str, Floats], fee: float
    ) -> Floats:
        """Every number that the rule gives at some wealths and columns, as in `outputs_of`."""
        problem, account = self._problem, self._account(index, wealth, on_axes, fee)
        date = problem.schedule.date(index)
        decision = problem.decision(date, account, index == len(problem.schedule) - 1)
        return outputs_of(account, decision, problem.on_death(date, account))

    def _account(
        self, index: int, wealth: Floats, on_axes: dict[str, Floats], fee: float
    ) -> Account:
        """The accounts at some wealths and columns, after the date's fee on the guarantee."""
        account = self._columns.coordinates.account(wealth, on_axes)
        return self._problem.schedule.charged(index, account, fee)


class Work(NamedTuple):
    """What `choose` needs."""

    splines: Splines
    tables: Tables
    kinds: Integers
    """[date]: the date's kind among the tables."""
    death: Floats
    death_paid: Floats
    samples: Samples
    stencils: Stencils
    worth: Floats
    """Scratch, for what one choice is worth at each sample."""
    total: Floats
    """Scratch, for V at each sample."""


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
def choose(work: Work, date: int, spline: Floats, values: Floats) -> None:
    """Fill values[row, node, column] with V on a date, from the `spline` of P."""
    if date == 0:  # the first date is valued later, at just the wealths that are needed
        return
    tables, splines, worth, total = work.tables, work.splines, work.worth, work.total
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
def read(
    splines: Splines,
    spline: Floats,
    stencils: Stencils,
    wealth: Floats,
    column: Floats,
    position: Floats,
    factor_weights: Floats,
    found: Floats,
) -> None:
    """Fill `found` with P at some points, each a wealth, a column and a position of the factor.

    The column and the position may be fractional. An input of length 1 serves every point, and
    `factor_weights` is scratch.
    """
    first_row = rows = 0
    for point in range(len(found)):
        if point < len(position):
            first_row, rows = even_weights(position[point], len(spline), factor_weights)
        cell, place = locate(splines, wealth[min(point, len(wealth) - 1)])
        own_column = column[min(point, len(column) - 1)]
        found[point] = 0.0
        for s in range(rows):
            later = _later(splines, spline, stencils, first_row + s, cell, place, own_column)
            found[point] += factor_weights[s] * later
