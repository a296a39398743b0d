"""The step for a `Contract` whose holder is static, and always takes the contractual amount G.

Her guarantee A on each date is then known in advance, so the grid needs only one column. With x =
min(G, A), equation (2) of `backward` has no maximum to take:

    V(W) = x + P(max(W - x, 0))

Any fee on the guarantee comes off W first, and V is then weighted with the death benefit. The nodes
are corrected for two kinks: where the account runs dry, and where the death benefit meets its
floor.

Indices in the kernels: r is the factor's node, m the wealth node, and p a point.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gmwb.contracts.account import SAME_AMOUNT, Account, Amounts
from gmwb.contracts.tabulated import TermArrays
from gmwb.induction.accelerators.base import AcceleratedStep, is_plain_term
from gmwb.induction.accelerators.term_step import off_level, term_scales
from gmwb.induction.accelerators.term_withdrawal import slope_at_zero
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.step import AfterDate, ColumnBlock, points
from gmwb.numerics.compute import Floats, as_kernel, inner, kernel, larger
from gmwb.numerics.polynomials import even_weights
from gmwb.numerics.spline import VALUE, Splines, add_kink_at, in_cell, locate, value_at

_DATE = np.dtype(
    (
        np.record,
        [
            ("amount", float),  # what the holder takes
            ("charge", float),  # the fee on the guarantee
            ("death", float),  # the chance of dying in the period up to the date
            ("death_paid", float),  # the chance of a death that the date pays for
            ("death_floor", float),  # the least that it pays
        ],
    )
)


class _Work(NamedTuple):
    """What `_choose` needs."""

    splines: Splines
    terms: NDArray[Any]
    """A `_DATE` record for each date."""
    correct: bool
    """Whether to correct the nodes for the kinks between them."""


@inner
def _choose(work: _Work, date: int, spline: Floats, values: Floats) -> None:
    """Fill `values` with V on a date, from the `spline` of P."""
    splines, terms, correct = work
    today = terms[date]
    amount = today.amount
    charge = today.charge
    death = today.death
    paid = today.death_paid
    floor = today.death_floor
    nodes = splines.nodes
    for r in range(len(values)):
        for m in range(len(nodes)):
            wealth = larger(nodes[m] - charge, 0.0) if m else nodes[0]
            alive = amount + value_at(splines, spline, r, 0, wealth - amount)
            values[r, m, 0] = (1 - death) * alive + paid * larger(wealth, floor)
        if correct:
            slope = slope_at_zero(splines, spline, r, 0)
            add_kink_at(splines, charge + amount, 0, (1 - death) * slope, values[r])
            add_kink_at(splines, charge + floor, 0, paid, values[r])


class StaticStep(AcceleratedStep):
    """The step for a static holder. `balances[date]` is her guarantee just before each date."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = problem.schedule
        self.table = table = TermArrays(problem.schedule)
        self.balances = table.guarantee - table.contractual[0] * np.arange(len(self.schedule))
        self.balances[self.balances <= SAME_AMOUNT] = 0.0

    @staticmethod
    def covers(problem: Problem) -> bool:
        return problem.strategy == "static" and not problem.shared and is_plain_term(problem)

    choose = staticmethod(_choose)
    scales = staticmethod(term_scales)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        schedule, grid, table, balances = self.schedule, self.grid, self.table, self.balances
        terms = np.empty(len(schedule), _DATE)
        terms["amount"] = np.minimum(balances, table.contractual)
        terms["charge"] = schedule.charges(fee) * balances
        terms["death"] = schedule.death
        terms["death_paid"] = schedule.death_paid
        terms["death_floor"] = table.death_floor(balances) if schedule.contract.life else 0.0
        work = _Work(grid.splines, terms, self.corrects_kinks)
        values = np.empty((grid.rows, len(grid.wealth), 1))

        # At maturity it is as if the holder took the floor, and then had an account worth itself.
        terms["amount"][-1] = table.maturity_floor(balances[-1])
        worth = np.zeros((grid.rows, 2, len(grid.wealth), 1))
        worth[:, VALUE, :, 0] = grid.wealth
        as_kernel(_choose)(work, len(schedule) - 1, worth, values)
        return [ColumnBlock(values, work)]

    def guarantees(self, date: int) -> Floats:
        return np.asarray(self.balances[date : date + 1])

    def search(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> tuple[Floats, Floats]:
        date = later.date
        balance = float(self.balances[date])
        shape, (wealth, guarantee, position) = points(*self.in_units(account), position)
        if any(abs(x - balance) > 1e-8 for x in set(guarantee.tolist())):
            raise off_level(self.guarantees(date), guarantee, self.schedule.unit)
        amount = min(balance, float(self.table.contractual[date]))
        value = np.empty(shape)
        _after_taking(
            self.grid.splines,
            later.spline,
            amount,
            wealth,
            position,
            np.empty(6),
            value.reshape(-1),
        )
        return value, np.full(shape, amount)


@kernel
def _after_taking(
    splines: Splines,
    spline: Floats,
    amount: float,
    wealth: Floats,
    position: Floats,
    factor_weights: Floats,
    value: Floats,
) -> None:
    """Fill `value` with the worth of taking `amount` at each point, from the `spline` of P.

    An input of length 1 serves every point, and `factor_weights` is scratch.
    """
    row = rows = 0
    for p in range(len(value)):
        if p < len(position):
            row, rows = even_weights(position[p], len(spline), factor_weights)
        i, b = locate(splines, wealth[min(p, len(wealth) - 1)] - amount)
        value[p] = amount
        for s in range(rows):
            value[p] += factor_weights[s] * in_cell(splines, spline, row + s, 0, i, b)
