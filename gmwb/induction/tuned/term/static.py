"""The term contract's step for a static holder, whose one balance on each date is known."""

import numpy as np

from gmwb.contracts.account import SAME_AMOUNT, Account, Amounts
from gmwb.contracts.tabulated import TermTable
from gmwb.induction.date_loop import DateLoop, expect_narrow
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.step import Block, Later, points
from gmwb.induction.tuned.base import TunedStep, is_plain_term
from gmwb.induction.tuned.term.levels import off_level
from gmwb.induction.tuned.term.scales import term_scales
from gmwb.numerics.compute import Floats, inner, kernel, larger
from gmwb.numerics.kinks import add_kink_at
from gmwb.numerics.lagrange import even_weights
from gmwb.numerics.spline import Splines, in_cell, locate, value_at


class StaticStep(TunedStep):
    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = problem.schedule
        self.table = table = TermTable(problem.schedule)
        self.balances = table.guarantee - table.contractual[0] * np.arange(len(self.schedule))
        self.balances[self.balances <= SAME_AMOUNT] = 0.0

    @staticmethod
    def covers(problem: Problem) -> bool:
        return problem.strategy == "static" and not problem.shared and is_plain_term(problem)

    scales = staticmethod(term_scales)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        return [_StaticBlock(self, fee)]

    def guarantees(self, date: int) -> Floats:
        return np.asarray(self.balances[date : date + 1])

    def search(
        self, later: Later, account: Account, position: Amounts, valued: bool
    ) -> tuple[Floats, Floats]:
        date, spline, _ = later
        balance = float(self.balances[date])
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        if any(abs(x - balance) > 1e-8 for x in set(guarantee.tolist())):
            raise off_level(self.guarantees(date), guarantee, self.schedule.unit)
        amount, value = min(balance, float(self.table.contractual[date])), np.empty(shape)
        _after_taking(
            self.grid.splines, spline, amount, wealth, position, np.empty(6), value.reshape(-1)
        )
        return value, np.full(shape, amount)


class _StaticBlock:
    def __init__(self, step: StaticStep, fee: float) -> None:
        schedule, balances, grid = step.schedule, step.balances, step.grid
        self._terms = terms = np.empty((5, len(schedule)))
        terms[0], terms[1] = (
            np.minimum(balances, step.table.contractual),
            schedule.charges(fee) * balances,
        )
        terms[2], terms[3] = schedule.death, schedule.death_paid
        terms[4] = step.table.death_floor(balances) if schedule.contract.life else 0.0
        terms[0, -1] = step.table.maturity_floor(balances[-1])
        self._correct, self.values = step.corrects_kinks, np.empty((grid.rows, len(grid.wealth), 1))
        # At maturity it is as if the holder took the floor, and then had an account worth itself.
        worth = np.zeros((grid.rows, 2, len(grid.wealth), 1))
        worth[:, 0, :, 0] = grid.wealth
        _last_step(grid.splines, worth, terms, len(schedule) - 1, self._correct, self.values)

    def run(self, loop: DateLoop) -> int:
        _run(loop, self._terms, self._correct, self.values)
        return loop.stop - 1


@inner
def _step(
    splines: Splines, spline: Floats, terms: Floats, date: int, correct: bool, values: Floats
) -> None:
    amount, charge, death = terms[0, date], terms[1, date], terms[2, date]
    paid, floor, nodes = terms[3, date], terms[4, date], splines.nodes
    for r in range(len(values)):
        for m in range(len(nodes)):
            wealth = larger(nodes[m] - charge, 0.0) if m else nodes[0]
            alive = amount + value_at(splines, spline, r, 0, wealth - amount)
            values[r, m, 0] = (1 - death) * alive + paid * larger(wealth, floor)
        if correct:
            slope = (spline[r, 0, 1, 0] - spline[r, 0, 0, 0]) * splines.table[0].inverse_width
            add_kink_at(splines, charge + amount, 0, (1 - death) * slope, values[r])
            add_kink_at(splines, charge + floor, 0, paid, values[r])


_last_step = kernel(_step)


@kernel
def _run(loop: DateLoop, terms: Floats, correct: bool, values: Floats) -> None:
    for date in range(loop.start, loop.stop - 1, -1):
        spline = loop.kept[date % len(loop.kept)]
        expect_narrow(loop, date, values, 0, spline)
        _step(loop.splines, spline, terms, date, correct, values)


@kernel
def _after_taking(
    splines: Splines,
    spline: Floats,
    amount: float,
    wealth: Floats,
    position: Floats,
    blend: Floats,
    value: Floats,
) -> None:
    row = rows = 0
    for p in range(len(value)):
        if p < len(position):
            row, rows = even_weights(position[p], len(spline), blend)
        i, b = locate(splines, wealth[min(p, len(wealth) - 1)] - amount)
        value[p] = amount
        for s in range(rows):
            value[p] += blend[s] * in_cell(splines, spline, row + s, 0, i, b)
