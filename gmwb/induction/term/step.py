"""One date of the term contract, for blocks of neighbouring guarantee levels."""

from functools import cached_property

import numpy as np

from gmwb.contracts.schedule import SURRENDER, Account, Amounts
from gmwb.contracts.term import TermSchedule
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, Baton, Step
from gmwb.induction.term import excess, kinks, withdrawal
from gmwb.induction.term.levels import Levels
from gmwb.induction.term.search import best_withdrawals
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, kernel
from gmwb.numerics.kinks import floored
from gmwb.numerics.spline import fit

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
        self.columns, self.refinable = self.levels.count(), self.levels.lands_anywhere

    @cached_property
    def width(self) -> int:
        return lanes.padded(max(len(self.levels.before(0)), self.moves[0].narrowest))

    @property
    def most_blocks(self) -> int:
        return self.width // lanes.padded(self.moves[0].narrowest)

    @cached_property
    def corrects_choices(self) -> bool:
        few = self.levels.count(refined=False) <= MANY_LEVELS
        return self.corrects_kinks and bool(few or self.schedule.penalty.min() < CHEAP_EXIT)

    @cached_property
    def moves(self) -> list[withdrawal.Moves]:
        """For each date but the last."""
        levels, schedule = self.levels, self.schedule
        # Only a static holder's moves differ by date, and only once the guarantee runs out.
        taken = np.diff(levels.all) if levels.static else np.zeros(len(schedule) - 1)
        keys = taken.round(12).tolist()
        made: dict[float, withdrawal.Moves] = {}
        for date, key in enumerate(keys):
            if key not in made:
                sides = levels.before(date), levels.before(date + 1)
                made[key] = withdrawal.free_moves(
                    self.splines, *sides, schedule.contractual[0], levels.span
                )
        return [made[key] for key in keys]

    @cached_property
    def diagonals(self) -> excess.Diagonals | None:
        levels = self.levels.all
        if self.problem.strategy != "optimal" or len(levels) == 1:
            return None
        padded = lanes.widened(levels, self.width)
        return excess.diagonals(self.grid.wealth, padded, len(levels), self.schedule.contractual[0])

    def baton(self) -> Baton:
        diagonals = len(self.diagonals.offsets) if self.diagonals else 0
        records = excess.Records.blank(self.grid.rows, diagonals, self.width)
        return super().baton()._replace(records=records)

    def block(self, columns: slice, fee: float) -> "TermBlock":
        return TermBlock(self, columns, fee)

    def guarantees(self, date: int) -> Floats:
        return self.levels.before(date)

    def decide(
        self, date: int, spline: Floats, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        schedule, levels = self.schedule, self.levels
        level = levels.index(date, account.guarantee)
        wealth, level, position = np.broadcast_arrays(account.wealth, level, position)
        value, amount = best_withdrawals(
            self.grid.wealth,
            spline,
            levels.before(date),
            levels.before(date + 1),
            levels.span,
            schedule.contractual[date],
            schedule.penalty[date],
            wealth.astype(float).ravel(),
            level.astype(np.int64).ravel(),
            position.astype(float).ravel(),
        ).reshape(2, *wealth.shape)
        if self.problem.may_surrender:
            payment = schedule.withdraw(date, account, SURRENDER).cash
            amount = np.where(payment > value + TIE, SURRENDER, amount)
            value = np.maximum(value, payment)
        return value, amount


class TermBlock:
    """`values[factor, node, level]`, starting from the payoff at maturity."""

    def __init__(self, step: TermStep, levels: slice, fee: float) -> None:
        self._step, self._levels, schedule = step, levels, step.schedule
        last, grid = len(schedule) - 1, step.grid
        shape = grid.rows, len(grid.wealth), levels.stop - levels.start
        self.values, self._chosen = lanes.empty(*shape), lanes.empty(*shape)
        self.values[:] = self._floored(schedule.cash(last, self._balances(last)))
        self._payment = self._benefit = np.empty((0, 0))
        self._penalty = np.nan
        if schedule.death[last] > 0:
            self.values += schedule.death[last] * (self._death_benefit(last) - self.values)
        self._charges = schedule.charges(fee)
        self._charge(last)

    def step(self, date: int, expected: Floats, baton: Baton) -> None:
        step, schedule = self._step, self._step.schedule
        if step.problem.may_surrender and schedule.penalty[date] != self._penalty:
            self._payment = schedule.cash(date, self._floored(self._balances(date)))
            self._penalty = schedule.penalty[date]
        _step(
            step.splines.nodes,
            step.splines.sweeps,
            step.levels.before(date),
            step.levels.before(date + 1),
            step.moves[date],
            step.diagonals,
            (schedule.contractual[date], schedule.penalty[date], schedule.death[date]),
            self._payment,
            self._death_benefit(date),
            step.corrects_choices,
            self._levels.start,
            expected,
            *baton,
            self._chosen,
            self.values,
        )
        self._charge(date)

    def _charge(self, date: int) -> None:
        """Go on to the value before any fee on the guarantee."""
        if share := self._charges[date]:
            step, spline = self._step, lanes.empty(len(self.values), 2, *self.values.shape[1:])
            fit(step.splines.sweeps, self.values, spline, 0)
            amounts = share * self._balances(date)
            withdrawal.charge(step.grid.wealth, spline, amounts, step.corrects_kinks, self.values)

    def _death_benefit(self, date: int) -> Floats:
        schedule = self._step.schedule
        if schedule.death[date] > 0:
            varies = self._step.levels.static and schedule.contract.death_benefit == "guarantee"
            if varies or not self._benefit.size:
                self._benefit = schedule.pays_on_dates * self._floored(
                    np.asarray(schedule.death_floor(self._balances(date)))
                )
        return self._benefit

    def _balances(self, date: int) -> Floats:
        return lanes.widened(self._step.levels.before(date), self._step.width)[self._levels]

    def _floored(self, floors: Floats) -> Floats:
        return floored(self._step.grid.wealth, floors, self._step.corrects_kinks)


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
