"""The term contract's step, for blocks of neighbouring guarantee levels."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb.contracts.schedule import SURRENDER, Account, Amounts
from gmwb.contracts.term import TermSchedule
from gmwb.induction.grid import Grid
from gmwb.induction.march import March, expect
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, Block, Step, points
from gmwb.induction.term import excess, kinks, search, withdrawal
from gmwb.induction.term.levels import Levels, off_level
from gmwb.numerics import lanes, relay
from gmwb.numerics.compute import Floats, inner, kernel
from gmwb.numerics.spline import Splines, fit

MANY_LEVELS = 200
"""With more unrefined levels the errors at kinks cancel, and correcting them gains nothing."""

CHEAP_EXIT = 0.03
"""But not below this penalty, where the choice jumps from nothing to everything."""


class TermStep(Step):
    """What the withdrawal needs and the fee does not change."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        assert isinstance(problem.schedule, TermSchedule)
        self.schedule, self.levels = problem.schedule, Levels(problem, problem.schedule, refinement)
        self.columns, self.refinable = self.levels.count, self.levels.lands_anywhere

    @property
    def width(self) -> int:
        return len(self._moves.index)

    @cached_property
    def most_blocks(self) -> int:  # type: ignore[override]
        return self.width // lanes.padded(int(self._moves.drop.max()) + lanes.LANES)

    @cached_property
    def _moves(self) -> withdrawal.Moves:
        return withdrawal.free_moves(
            self.levels.all, float(self.schedule.contractual[0]), self.problem.strategy
        )

    @cached_property
    def _diagonals(self) -> excess.Diagonals:
        levels, needed = self.levels.all, self.problem.strategy == "optimal"
        padded = lanes.widened(levels, self.width)
        return excess.diagonals(
            self.grid.splines, padded, len(levels), self.schedule.contractual[0], needed
        )

    def notes(self, dates: int) -> Floats:
        return lanes.empty(dates, self.grid.rows, len(self.grid.wealth), self.width)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        schedule, levels, grid = self.schedule, self._diagonals.levels, self.grid
        terms = np.array(
            [
                schedule.contractual,
                schedule.penalty,
                schedule.death,
                schedule.death * schedule.pays_on_dates,
                schedule.charges(fee),
            ]
        )
        floors = np.array([schedule.cash(-1, levels), levels, schedule.death_floor(levels)])
        few = self.levels.unrefined <= MANY_LEVELS or self.problem.shared
        correct = self.corrects_kinks and bool(few or schedule.penalty.min() < CHEAP_EXIT)
        records = excess.Records.blank(len(cuts), grid.rows, self._diagonals)
        flags = len(self.levels.all), self.problem.may_surrender, self.corrects_kinks, correct
        shared = _Shared(self._moves, self._diagonals, records, notes, terms, floors, *flags)
        return [TermBlock(shared, grid, cut) for cut in cuts]

    def guarantees(self, date: int) -> Floats:
        return self.levels.all

    def decide(
        self, date: int, spline: Floats, notes: Floats, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        schedule, levels, strategy = self.schedule, self.levels.all, self.problem.strategy
        terms = (
            schedule.contractual[date],
            schedule.penalty[date],
            strategy != "static",
            strategy == "optimal",
        )
        known = search.Date(self.grid.splines, spline, notes, levels, self.levels.stencils, *terms)
        shape, where = points(account.wealth, account.guarantee, position)
        found, room = np.empty((2, *shape)), np.empty((4, len(levels) + 8))
        if not search.best_withdrawals(known, *where, room, found.reshape(2, -1)):
            raise off_level(levels, account.guarantee, schedule.unit)
        value, amount = found
        if self.problem.may_surrender:
            payment = schedule.withdraw(date, account, SURRENDER).cash
            amount = np.where(payment > value + TIE, SURRENDER, amount)
            value = np.maximum(value, payment)
        return value, amount


class _Shared(NamedTuple):
    """What every block works with."""

    moves: withdrawal.Moves
    diagonals: excess.Diagonals
    records: excess.Records
    chosen: Floats
    """[date modulo its length, r, m, j]."""
    terms: Floats
    """[(G, penalty, death, death that a date pays, charge on the guarantee), date]."""
    floors: Floats
    """[(at maturity, on surrender, on death), j]."""
    levels: int
    may_surrender: bool
    corrects_floors: bool
    corrects_choices: bool


class TermBlock:
    """`values[r, m, j]`, for the levels of one cut."""

    def __init__(self, shared: _Shared, grid: Grid, cut: slice) -> None:
        shape = len(grid.wealth), cut.stop - cut.start
        self.values, self._shared, self._first = lanes.empty(grid.rows, *shape), shared, cut.start
        self._room = lanes.empty(3, *shape), lanes.empty(4, cut.stop + lanes.LANES)
        _mature(
            grid.splines,
            shared,
            cut.start,
            self._room[0],
            lanes.empty(grid.rows, 2, *shape),
            self.values,
        )

    def run(self, march: March) -> int:
        return _run(march, self._shared, self._first, *self._room, self.values)


@inner
def _settle(
    splines: Splines,
    shared: _Shared,
    date: int,
    first: int,
    benefit: Floats,
    room: Floats,
    values: Floats,
) -> None:
    """From a living holder's value back through death and any fee on the guarantee."""
    death, paid, charge = shared.terms[2, date], shared.terms[3, date], shared.terms[4, date]
    if death > 0:
        withdrawal.mix(1 - death, paid, benefit, values)
    if charge != 0:
        fit(splines, values, room, 0)
        levels = shared.diagonals.levels[first:]
        withdrawal.charge(splines, room, charge, levels, shared.corrects_floors, values)


@kernel
def _mature(
    splines: Splines, shared: _Shared, first: int, payoffs: Floats, room: Floats, values: Floats
) -> None:
    """Fill `payoffs` with the larger of the wealth and each floor, and `values` at maturity."""
    for kind in range(3):
        floors = shared.floors[kind, first : first + values.shape[2]]
        withdrawal.floored(splines, floors, shared.corrects_floors, payoffs[kind])
    for r in range(len(values)):
        withdrawal.floored(
            splines,
            shared.floors[0, first : first + values.shape[2]],
            shared.corrects_floors,
            values[r],
        )
    _settle(splines, shared, shared.terms.shape[1] - 1, first, payoffs[2], room, values)


@kernel
def _run(
    march: March, shared: _Shared, first: int, payoffs: Floats, room: Floats, values: Floats
) -> int:
    splines, tables, (worth, level, span) = march.splines, shared.diagonals, shared.records
    rows, nodes, width = values.shape
    for date in range(march.start, march.stop - 1, -1):
        if not relay.ready(march.progress, march.thread, date):
            return date
        spline, slot = march.kept[date % len(march.kept)], date % len(worth)
        expect(march, date, values, first, spline)
        chosen = shared.chosen[date % len(shared.chosen)]
        contractual, penalty = shared.terms[0, date], shared.terms[1, date]
        withdrawal.withdraw_freely(splines, shared.moves, spline, first, chosen, values)
        for r in range(rows if len(tables.offsets) else 0):
            kept, bonus = 1 - penalty, penalty * contractual
            excess.empty_account(
                tables, splines.nodes, spline[r], kept, bonus, first, room, chosen[r], values[r]
            )
            excess.track(
                tables,
                splines,
                spline[r],
                kept,
                first,
                first + width,
                shared.moves.index,
                room,
                worth[slot, r],
                level[slot, r],
                span[slot, r],
            )
            excess.try_records(
                tables,
                splines,
                spline,
                r,
                kept,
                bonus,
                first,
                level[slot, r],
                span[slot, r],
                chosen[r],
                values[r],
            )
        if date:
            if shared.may_surrender:
                withdrawal.surrender(payoffs[1], contractual, penalty, first, chosen, values)
            if shared.corrects_choices:
                choices = kinks.Choices(
                    splines, spline, tables.levels, payoffs[1], contractual, penalty, first
                )
                kinks.correct_choices(choices, shared.levels, chosen, march.room[0], values)
            _settle(
                splines,
                shared,
                date,
                first,
                payoffs[2],
                march.room.reshape(rows, 2, nodes, width),
                values,
            )
        relay.finish(march.progress, march.thread, date)
    return march.stop - 1
