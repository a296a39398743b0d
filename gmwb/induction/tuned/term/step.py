"""The term contract's step, for blocks of neighbouring guarantee levels."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from gmwb.numerics import lanes, threads
from gmwb.numerics.compute import Floats, kernel

MANY_LEVELS = 200
"""With more unrefined levels the errors at kinks cancel, and correcting them gains nothing."""

CHEAP_EXIT = 0.03
"""But not below this penalty, where the choice jumps from nothing to everything."""

_DATE = np.dtype(
    (
        np.record,
        [
            ("contractual", float),  # G
            ("penalty", float),
            ("death", float),  # the chance of dying in the period up to the date
            ("death_paid", float),  # the chance of a death that the date pays for
            ("charge", float),  # the fee, as a share of the guarantee
        ],
    )
)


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
            self.grid.splines,
            self.levels.all,
            float(self.table.contractual[0]),
            self.problem.strategy,
            self.levels.targets(),
        )

    @cached_property
    def _diagonals(self) -> excess.Diagonals:
        levels = self.levels.all
        amount = float(self.table.contractual[0])
        padded = lanes.widened(levels, self.width)
        return excess.diagonals(
            self.grid.splines, padded, len(levels), amount, self._nodes_apart(amount)
        )

    def _nodes_apart(self, contractual: float) -> int:
        """The wealth nodes from one diagonal to the next, or 0 if no diagonals are needed."""
        if self.problem.strategy != "optimal":
            return 0
        if self.problem.shared or self.refinable or not self.corrects_kinks:
            return 1
        # On random contracts, wider diagonals cost up to 5e-7 where G is large or leaving is dear.
        if contractual > 0.015:
            return 3
        return 1 if self._corrects_choices else 2

    @property
    def _corrects_choices(self) -> bool:
        few = self.levels.unrefined <= MANY_LEVELS or self.problem.shared
        return bool(few or self.table.penalty.min() < CHEAP_EXIT)

    def notes(self, dates: int) -> Floats:
        return lanes.empty(dates, self.grid.rows, len(self.grid.wealth), self.width)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        schedule = self.schedule
        levels = self._diagonals.levels
        grid = self.grid
        terms = np.empty(len(schedule), _DATE)
        terms["contractual"] = self.table.contractual
        terms["penalty"] = self.table.penalty
        terms["death"] = schedule.death
        terms["death_paid"] = schedule.death_paid
        terms["charge"] = schedule.charges(fee)
        floors = _Payouts(
            at_maturity=self.table.maturity_floor(levels),
            on_surrender=self.surrender_floor(levels),
            on_death=self.table.death_floor(levels),
        )
        shared = _Shared(
            moves=self._moves,
            diagonals=self._diagonals,
            bands=lanes.empty(threads.SLOTS, grid.rows, 2, self.width),
            notes=notes,
            terms=terms,
            levels=len(self.levels.all),
            may_surrender=may_surrender(self.problem),
            corrects_floors=self.corrects_kinks,
            corrects_choices=self.corrects_kinks and self._corrects_choices,
        )
        return [TermBlock(shared, floors, grid, cut) for cut in cuts]

    def surrender_floor(self, levels: Floats) -> Floats:
        """Before the penalty. Anything will do where there is no surrender."""
        return self.table.surrender_floor(levels) if may_surrender(self.problem) else levels

    def guarantees(self, date: int) -> Floats:
        return self.levels.all

    def withdrawal(self, later: Later, account: Account, position: Amounts) -> Floats:
        if not len(later.notes):
            return super().withdrawal(later, account, position)
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        amount = np.empty(shape)
        rows = np.empty(amount.size, np.int64)
        count = search.draw(
            self._known(later), self.levels.near, wealth, guarantee, position, amount.ravel(), rows
        )
        rows = rows[:count]
        wealth, guarantee, position = (
            x.take(rows, mode="clip") for x in (wealth, guarantee, position)
        )
        unit = self.schedule.unit
        doubtful = Account(wealth=unit * wealth, guarantee=unit * guarantee)
        amount.put(rows, self.search(later, doubtful, position)[1])
        return amount

    def _known(self, later: Later) -> search.Date:
        return search.Date(
            splines=self.grid.splines,
            spline=later.spline,
            chosen=later.notes,
            levels=self.levels.all,
            stencils=self.levels.stencils,
            contractual=self.table.contractual[later.date],
            penalty=self.table.penalty[later.date],
            may_wait=self.problem.strategy != "static",
            any_amount=self.problem.strategy == "optimal",
        )

    def search(self, later: Later, account: Account, position: Amounts) -> tuple[Floats, Floats]:
        date = later.date
        schedule = self.schedule
        levels = self.levels.all
        known = self._known(later)
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        value = np.empty(shape)
        amount = np.empty(shape)
        scratch = search.Scratch.for_levels(len(levels))
        if not search.best_withdrawals(
            known, wealth, guarantee, position, scratch, value.reshape(-1), amount.reshape(-1)
        ):
            raise off_level(levels, guarantee, schedule.unit)
        if may_surrender(self.problem):
            assert isinstance(schedule.contract, Contract)
            payment = (
                schedule.contract.surrender_value(schedule.date(date), account) / schedule.unit
            )
            amount = np.where(payment > value + TIE, SURRENDER, amount)
            value = np.maximum(value, payment)
        return value, amount


class _Payouts(NamedTuple):
    """An array for each way in which a policy can end."""

    at_maturity: Floats
    on_surrender: Floats
    on_death: Floats


class _Shared(NamedTuple):
    """What every block works with."""

    moves: withdrawal.Moves
    diagonals: excess.Diagonals
    bands: Floats
    """[date modulo its length, r]: see `excess.LOWEST`."""
    notes: Floats
    """[date, r, m, j]: the levels chosen on the dates that are kept."""
    terms: NDArray[Any]
    """A `_DATE` record for each date."""
    levels: int
    """How many are real, and not padding."""
    may_surrender: bool
    corrects_floors: bool
    corrects_choices: bool


class _Own(NamedTuple):
    """What one block works with."""

    first: int
    """Its lowest level."""
    payoffs: _Payouts
    """[m, j]: the larger of the wealth and each of the floors."""
    chosen: Floats
    """[r, m, j]: the levels chosen on a date that is not kept."""
    scratch: excess.Scratch


class TermBlock:
    """`values[r, m, j]`, for the levels of one cut."""

    def __init__(self, shared: _Shared, floors: _Payouts, grid: Grid, cut: slice) -> None:
        nodes = len(grid.wealth)
        width = cut.stop - cut.start
        self._shared = shared
        self._splines = grid.splines
        payoffs = _Payouts(*lanes.empty(len(floors), nodes, width))
        for floor, payoff in zip(floors, payoffs, strict=True):
            withdrawal.floored(grid.splines, floor[cut].copy(), shared.corrects_floors, payoff)
        self._own = _Own(
            first=cut.start,
            payoffs=payoffs,
            chosen=lanes.empty(grid.rows, nodes, cut.stop),
            scratch=excess.Scratch.for_levels(cut.stop),
        )
        self.values = lanes.empty(grid.rows, nodes, width)
        self.values[:] = payoffs.at_maturity
        maturity = shared.terms[-1]
        if death := maturity["death"]:
            self.values[:] = (1 - death) * self.values + maturity["death_paid"] * payoffs.on_death
        self._charge(float(maturity["charge"]))

    def run(self, loop: DateLoop) -> int:
        charges = self._shared.terms["charge"]
        if not charges[0]:
            return _run(loop, self._shared, self._own, self.values)
        # A fee on the guarantee has a kernel of its own, which nobody else need compile.
        date = _run(loop._replace(stop=loop.start), self._shared, self._own, self.values)
        if date < loop.start:
            self._charge(float(charges[loop.start]))
        return date

    def _charge(self, share: float) -> None:
        if share:
            shared = self._shared
            levels = shared.diagonals.levels[self._own.first :]
            spline = lanes.empty(len(self.values), 2, *self.values.shape[1:])
            withdrawal.charge(
                self._splines, share, levels, shared.corrects_floors, spline, self.values
            )


@kernel
def _run(loop: DateLoop, shared: _Shared, own: _Own, values: Floats) -> int:
    """Take `values` back through the loop's dates, while the other threads allow.

    Returns the next date to be taken.
    """
    splines = loop.splines
    tables = shared.diagonals
    thread = loop.thread
    first = own.first
    gross = own.payoffs.on_surrender
    scratch = own.scratch
    last = first + values.shape[2]
    index = shared.moves.level
    for date in range(loop.start, loop.stop - 1, -1):
        if not threads.ready(loop.progress, thread, date):
            return date
        spline = loop.kept[date % len(loop.kept)]
        chosen = shared.notes[date] if date < len(shared.notes) else own.chosen
        today = shared.terms[date]
        contractual = today.contractual
        penalty = today.penalty
        kept = 1 - penalty
        waived = penalty * contractual
        expect(loop, date, values, first, spline)
        for r in range(len(values)):
            band = shared.bands[date % len(shared.bands), r]
            withdrawal.withdraw_freely(
                shared.moves, splines.nodes, spline[r], penalty, first, band, chosen[r], values[r]
            )
            if len(tables.offsets):
                larger = excess.Search(tables, splines, spline, r, kept, waived, first, last)
                excess.empty_account(larger, band, scratch, chosen[r], values[r])
                excess.improve(larger, band, index, scratch, chosen[r], values[r])
        if shared.may_surrender:
            withdrawal.surrender(gross, contractual, penalty, first, chosen, values)
        if date and shared.corrects_choices:
            choices = kinks.Choices(
                splines, spline, tables.levels, gross, contractual, penalty, first
            )
            kinks.correct_choices(choices, shared.levels, chosen, loop.room[0], values)
        if today.death > 0:
            withdrawal.mix(1 - today.death, today.death_paid, own.payoffs.on_death, values)
        threads.finish(loop.progress, thread, date)
    return loop.stop - 1
