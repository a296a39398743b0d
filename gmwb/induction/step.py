"""One date of the induction, for one block of neighbouring guarantee levels."""

from typing import NamedTuple

import numpy as np

from gmwb.induction import excess, kinks, withdrawal
from gmwb.induction.grid import Grid
from gmwb.induction.levels import level_count
from gmwb.induction.policy import Choices
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.spline import Splines, fit

MANY_LEVELS = 200
"""With more unrefined levels the errors at kinks cancel, and correcting them gains nothing."""

CHEAP_EXIT = 0.03
"""But not below this penalty, where the choice jumps from nothing to everything."""


class Baton(NamedTuple):
    """What the blocks of lower levels have found for one date."""

    spline: Floats
    records: excess.Records


class Tables:
    """What the withdrawal step needs and the fee does not change."""

    def __init__(self, choices: Choices, grid: Grid, corrects_kinks: bool) -> None:
        self.choices, self.grid, self.corrects_kinks = choices, grid, corrects_kinks
        self.splines = Splines(grid.wealth)
        self.moves = self._moves_by_date()
        self.narrowest = lanes.padded(self.moves[0].narrowest)
        levels = lanes.widened(choices.before(0), self.narrowest)
        self.width = len(levels)
        few = level_count(choices.problem, 1) <= MANY_LEVELS
        cheap = choices.problem.schedule.penalty.min() < CHEAP_EXIT
        self.corrects_choices = corrects_kinks and bool(cheap or few)
        self.diagonals = None
        if choices.problem.strategy == "optimal" and len(choices.levels) > 1:
            contractual = choices.problem.schedule.contractual[0]
            self.diagonals = excess.diagonals(grid.wealth, levels, len(choices.levels), contractual)

    def baton(self) -> Baton:
        """Room for one date's findings."""
        rates, diagonals = (
            len(self.grid.rates),
            len(self.diagonals.offsets) if self.diagonals else 0,
        )
        spline = lanes.empty(rates, 2, len(self.grid.wealth), self.width)
        return Baton(spline, excess.Records.blank(rates, diagonals, self.width))

    def _moves_by_date(self) -> list[withdrawal.Moves]:
        choices, schedule = self.choices, self.choices.problem.schedule
        # Only a static holder's moves differ by date, and only once the guarantee runs out.
        taken = np.diff(choices.levels) if choices.static else np.zeros(len(schedule) - 1)
        keys = taken.round(12).tolist()
        made: dict[float, withdrawal.Moves] = {}
        for date, key in enumerate(keys):
            if key not in made:
                levels = choices.before(date), choices.before(date + 1)
                made[key] = withdrawal.free_moves(
                    self.splines, *levels, schedule.contractual[0], choices.span
                )
        return [made[key] for key in keys]


class Block:
    """`values[rate, node, level]` just before a date, starting from the payoff at maturity."""

    def __init__(self, tables: Tables, levels: slice) -> None:
        self._tables, self._levels = tables, levels
        self._schedule = schedule = tables.choices.problem.schedule
        last, grid = len(schedule) - 1, tables.grid
        shape = len(grid.rates), len(grid.wealth), levels.stop - levels.start
        self.values, self._chosen = lanes.empty(*shape), lanes.empty(*shape)
        self.values[:] = self._floored(schedule.final_floor(self._balances(last)))
        self._payment = self._benefit = np.empty((0, 0))
        self._penalty = np.nan
        if schedule.death[last] > 0:
            self.values += schedule.death[last] * (self._death_benefit(last) - self.values)

    def step(self, date: int, expected: Floats, baton: Baton) -> None:
        """Go from `expected`, the value just after a date, to the value just before it."""
        tables, schedule, first = self._tables, self._schedule, self._levels.start
        choices = tables.choices
        if date == 0:  # the method's opening makes this choice, at the points that it needs
            fit(tables.splines.sweeps, expected, baton.spline, first)
            return
        if choices.problem.may_surrender and schedule.penalty[date] != self._penalty:
            self._payment = schedule.cash(date, self._floored(self._balances(date)))
            self._penalty = schedule.penalty[date]
        _step(
            tables.splines.nodes,
            tables.splines.sweeps,
            choices.before(date),
            choices.before(date + 1),
            tables.moves[date],
            tables.diagonals,
            (schedule.contractual[date], schedule.penalty[date], schedule.death[date]),
            self._payment,
            self._death_benefit(date),
            tables.corrects_choices,
            first,
            expected,
            *baton,
            self._chosen,
            self.values,
        )

    def _death_benefit(self, date: int) -> Floats:
        schedule = self._schedule
        if schedule.death[date] > 0:
            varies = self._tables.choices.static and schedule.contract.death_benefit == "guarantee"
            if varies or not self._benefit.size:
                self._benefit = self._floored(schedule.death_floor(self._balances(date)))
        return self._benefit

    def _balances(self, date: int) -> Floats:
        return lanes.widened(self._tables.choices.before(date), self._tables.width)[self._levels]

    def _floored(self, floors: Floats) -> Floats:
        return kinks.floored(self._tables.grid.wealth, floors, self._tables.corrects_kinks)


@kernel
def _step(
    nodes: Floats,
    sweeps: Floats,
    before: Floats,
    after: Floats,
    moves: withdrawal.Moves,
    diagonals: excess.Diagonals | None,
    terms: tuple[float, float, float],
    payment: Floats,
    benefit: Floats,
    correct: bool,
    first: int,
    expected: Floats,
    spline: Floats,
    records: excess.Records,
    chosen: Floats,
    values: Floats,
) -> None:
    """The whole date in one call, so that threads seldom meet at the GIL."""
    contractual, penalty, death = terms
    fit(sweeps, expected, spline, first)
    withdrawal.withdraw_freely(moves, spline, first, correct, chosen, values)
    if diagonals is not None:
        excess.withdraw_more(
            diagonals, spline, contractual, penalty, first, records, chosen, values
        )
    if payment.size:
        withdrawal.surrender(payment, chosen, values)
    if correct:
        kinks.correct_choices(
            nodes, before, after, spline, contractual, penalty, payment, first, chosen, values
        )
    if death > 0:
        withdrawal.die(death, benefit, values)
