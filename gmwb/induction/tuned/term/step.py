"""The term contract's step, for blocks of neighbouring guarantee levels."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import SURRENDER, Account, Amounts
from gmwb.contracts.tabulated import TermTable
from gmwb.contracts.term import Contract
from gmwb.induction.date_loop import DateLoop, expect
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, Block, Later, points
from gmwb.induction.tuned.base import TunedStep, is_plain_term, may_surrender
from gmwb.induction.tuned.term import excess, kinks, search, withdrawal
from gmwb.induction.tuned.term.levels import Levels, off_level
from gmwb.induction.tuned.term.scales import term_scales
from gmwb.numerics import lanes, thread_pipeline
from gmwb.numerics.compute import Floats, inner, kernel

MANY_LEVELS = 200
"""With more unrefined levels the errors at kinks cancel, and correcting them gains nothing."""

CHEAP_EXIT = 0.03
"""But not below this penalty, where the choice jumps from nothing to everything."""


class TermStep(TunedStep):
    """What the withdrawal needs and the fee does not change."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = problem.schedule
        self.table = TermTable(problem.schedule)
        self.levels = Levels(problem, self.table, refinement)
        self.columns = self.levels.count
        self.refinable = self.levels.lands_anywhere

    covers = staticmethod(is_plain_term)
    scales = staticmethod(term_scales)

    @property
    def width(self) -> int:
        return len(self._moves.level)

    @cached_property
    def most_blocks(self) -> int:  # type: ignore[override]
        return self.width // lanes.padded(int(self._moves.drop.max()) + lanes.LANES)

    @cached_property
    def _moves(self) -> withdrawal.Moves:
        return withdrawal.free_moves(
            self.levels.all,
            float(self.table.contractual[0]),
            self.problem.strategy,
            self.levels.targets(),
        )

    @cached_property
    def _diagonals(self) -> excess.Diagonals:
        # On random contracts, wider diagonals cost up to 5e-7 where G is large or leaving is dear.
        levels, amount = self.levels.all, float(self.table.contractual[0])
        apart = (
            1
            if self.problem.shared or self.refinable or not self.corrects_kinks
            else 3
            if amount > 0.015
            else 1
            if self._corrects_choices
            else 2
        )
        apart *= self.problem.strategy == "optimal"
        return excess.diagonals(
            self.grid.splines, lanes.widened(levels, self.width), len(levels), amount, apart
        )

    @property
    def _corrects_choices(self) -> bool:
        few = self.levels.unrefined <= MANY_LEVELS or self.problem.shared
        return bool(few or self.table.penalty.min() < CHEAP_EXIT)

    def notes(self, dates: int) -> Floats:
        return lanes.empty(dates, self.grid.rows, len(self.grid.wealth), self.width)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        schedule, levels, grid = self.schedule, self._diagonals.levels, self.grid
        terms = np.array(
            [
                self.table.contractual,
                self.table.penalty,
                schedule.death,
                schedule.death_paid,
                schedule.charges(fee),
            ]
        )
        floors = np.array(
            [
                self.table.maturity_floor(levels),
                self.table.surrender_floor(levels) if may_surrender(self.problem) else levels,
                self.table.death_floor(levels),
            ]
        )
        correct = self.corrects_kinks and self._corrects_choices
        flags = len(self.levels.all), may_surrender(self.problem), self.corrects_kinks, correct
        size = (
            grid.rows * (2 * len(grid.wealth) + len(self._diagonals.offsets) + 8) * (self.width + 8)
        )
        mail = (
            lanes.empty(len(cuts) - 1, thread_pipeline.SLOTS, size)
            if cuts[1:]
            else np.empty((0, 0, 0))
        )
        shared = _Shared(self._moves, self._diagonals, mail, notes, terms, floors, *flags)
        return [TermBlock(shared, grid, cut) for cut in cuts]

    def guarantees(self, date: int) -> Floats:
        return self.levels.all

    def search(
        self, later: Later, account: Account, position: Amounts, valued: bool
    ) -> tuple[Floats, Floats]:
        date, spline, notes = later
        schedule, levels, strategy = self.schedule, self.levels.all, self.problem.strategy
        terms = (
            self.table.contractual[date],
            self.table.penalty[date],
            strategy != "static",
            strategy == "optimal",
        )
        known = search.Date(
            self.grid.splines, spline, notes, levels, self.levels.stencils, *terms, valued
        )
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        found, room = np.empty((2, *shape)), np.empty((4, len(levels) + 8))
        if not search.best_withdrawals(
            known, wealth, guarantee, position, room, found.reshape(2, -1)
        ):
            raise off_level(levels, guarantee, schedule.unit)
        value, amount = found
        if may_surrender(self.problem):
            assert isinstance(schedule.contract, Contract)
            payment = (
                schedule.contract.surrender_value(schedule.date(date), account) / schedule.unit
            )
            amount = np.where(payment > value + TIE, SURRENDER, amount)
            value = np.maximum(value, payment)
        return value, amount


class _Shared(NamedTuple):
    """What every block works with."""

    moves: withdrawal.Moves
    diagonals: excess.Diagonals
    mail: Floats
    """[from thread, date modulo its length, :]."""
    notes: Floats
    """[date, r, m, j]: the levels chosen on the dates that are kept."""
    terms: Floats
    """[(G, penalty, death, death that a date pays, charge on the guarantee), date]."""
    floors: Floats
    """[(at maturity, on surrender, on death), j]."""
    levels: int
    may_surrender: bool
    corrects_floors: bool
    corrects_choices: bool


class _Own(NamedTuple):
    """What one block works with."""

    first: int
    payoffs: Floats
    """[kind, m, j]: the larger of the wealth and each of the floors."""
    records: excess.Records
    chosen: Floats
    room: Floats


class TermBlock:
    """`values[r, m, j]`, for the levels of one cut."""

    def __init__(self, shared: _Shared, grid: Grid, cut: slice) -> None:
        shape = grid.rows, len(grid.wealth), cut.stop - cut.start
        self.values, self._shared = lanes.empty(*shape), shared
        records, payoffs = (
            excess.Records.blank(grid.rows, shared.diagonals),
            lanes.empty(3, *shape[1:]),
        )
        self._own = _Own(
            cut.start,
            payoffs,
            records,
            lanes.empty(*shape[:2], cut.stop),
            lanes.empty(4, cut.stop + lanes.LANES),
        )
        for floors, payoff in zip(shared.floors[:, cut], payoffs, strict=True):
            withdrawal.floored(grid.splines, floors.copy(), shared.corrects_floors, payoff)
        self.values[:] = payoffs[0]
        death, paid, charge = shared.terms[2:, -1].tolist()
        if death:
            self.values[:] = (1 - death) * self.values + paid * payoffs[2]
        self._splines = grid.splines
        self._charge(charge)

    def run(self, loop: DateLoop) -> int:
        charges = self._shared.terms[4]
        if not charges[0]:
            return _run(loop, self._shared, self._own, self.values)
        # A fee on the guarantee has a kernel of its own, which nobody else need compile.
        date = _run(loop._replace(stop=loop.start), self._shared, self._own, self.values)
        self._charge(float(charges[loop.start]) * (date < loop.start))
        return date

    def _charge(self, share: float) -> None:
        if share:
            levels, room = (
                self._shared.diagonals.levels[self._own.first :],
                lanes.empty(len(self.values), 2, *self.values.shape[1:]),
            )
            withdrawal.charge(
                self._splines, share, levels, self._shared.corrects_floors, room, self.values
            )


@kernel
def _run(loop: DateLoop, shared: _Shared, own: _Own, values: Floats) -> int:
    splines, tables, thread = loop.splines, shared.diagonals, loop.thread
    first, payoffs, (holders, carried), _, room = own
    last, index = first + values.shape[2], shared.moves.level
    for date in range(loop.start, loop.stop - 1, -1):
        if not thread_pipeline.ready(loop.progress, thread, date):
            return date
        spline, slot = loop.kept[date % len(loop.kept)], date % thread_pipeline.SLOTS
        chosen = shared.notes[date] if date < len(shared.notes) else own.chosen
        contractual, penalty = shared.terms[0, date], shared.terms[1, date]
        kept, bonus = 1 - penalty, penalty * contractual
        if thread:
            _post(shared, spline, own.records, first, shared.mail[thread - 1, slot], False)
        expect(loop, date, values, first, spline)
        withdrawal.withdraw_freely(splines, shared.moves, spline, first, chosen, values)
        for r in range(len(values) if len(tables.offsets) else 0):
            excess.empty_account(
                tables, splines.nodes, spline[r], kept, bonus, first, room, chosen[r], values[r]
            )
            excess.track(
                tables, splines, spline, r, kept, first, last, index, room, holders[r], carried[r]
            )
            excess.try_records(
                tables,
                splines,
                spline,
                r,
                kept,
                bonus,
                first,
                holders[r],
                carried[r],
                chosen[r],
                values[r],
            )
        if thread < len(shared.mail):
            _post(shared, spline, own.records, last, shared.mail[thread, slot], True)
        thread_pipeline.finish(loop.progress, thread, date)
        if shared.may_surrender:
            withdrawal.surrender(payoffs[1], contractual, penalty, first, chosen, values)
        if date and shared.corrects_choices:
            choices = kinks.Choices(
                splines, spline, tables.levels, payoffs[1], contractual, penalty, first
            )
            kinks.correct_choices(choices, shared.levels, chosen, loop.room[0], values)
        if shared.terms[2, date] > 0:
            withdrawal.mix(1 - shared.terms[2, date], shared.terms[3, date], payoffs[2], values)
    return loop.stop - 1


@inner
def _post(
    shared: _Shared, spline: Floats, records: excess.Records, edge: int, mail: Floats, sending: bool
) -> None:
    """Pass on, or take in, what the levels from `edge` up need of those below."""
    width = spline.shape[-1]
    at, nearest = 0, edge - (shared.diagonals.drop // lanes.LANES + 1) * lanes.LANES
    at = thread_pipeline.post(
        spline.reshape(spline.size // width, width), at, edge, mail, at, sending
    )
    at = thread_pipeline.post(
        records.level.reshape(records.level.size // width, width),
        max(nearest, 0),
        edge,
        mail,
        at,
        sending,
    )
    carried = records.carried.reshape(3 * len(spline), records.carried.shape[-1])
    thread_pipeline.post(carried, 0, carried.shape[-1], mail, at, sending)
