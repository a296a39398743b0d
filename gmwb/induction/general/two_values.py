"""The step for a holder with `Preferences`, whose own value is not what the insurer must fund.

Write U for her own value, and V for the policy's. Both go back through the same choices:

    U(W, A) = max over c of  keeps(cash(c)) + P_U(W_c, A_c)
    V(W, A) = cash(c) + P_V(W_c, A_c),      at that same c

U takes the first half of the columns and V the second, so one operator takes both expectations.
That leaves P_U too large in two ways, which are then taken off: it counts what the fund's manager
is paid, and it lacks the discount for her impatience.
"""

import copy
from collections.abc import Iterator

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.schedule import Outflows, Schedule
from gmwb.induction.general import carrying
from gmwb.induction.general.any_rule import GeneralStep
from gmwb.induction.general.blocks import GeneralBlock
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, AfterDate, ColumnBlock, ValueFunction
from gmwb.numerics.compute import Floats
from gmwb.numerics.spline import VALUE


class TwoValueStep(GeneralStep):
    """The general step with two values. Its `value` is V, and `OwnValue` reads U."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.is_compiled = False
        self.choose = _TwoValueBlock.choose
        self.columns *= 2
        self.jumps = True  # V does, wherever her choice changes

    @staticmethod
    def covers(problem: Problem) -> bool:
        return problem.holder.has_own_value and not problem.shared

    @property
    def width(self) -> int:
        return 2 * self.own_width

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        return [_TwoValueBlock(self, fee, notes)]

    def halves(self, both: Floats) -> Iterator[Floats]:
        """Copies of U's columns of an array, and of V's."""
        return map(np.array, np.split(both, 2, axis=-1))

    def own(self, splines: Floats) -> Floats:
        return next(self.halves(splines))

    def value(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        decision, worths = self.weighed(later, account, position)
        taken = decision.best(worths, TIE * self.layout.coordinates.scale(account))
        _, paid = (later._replace(spline=x) for x in self.halves(later.spline))
        value = np.zeros(np.shape(worths[0]))
        for index, outcome in enumerate(decision.options.values()):
            value = np.where(taken == index, self.worth(paid, position, None, outcome), value)
        return self.problem.schedule.unit * value


def own_periods(schedule: Schedule, fee: float, impatience: float) -> tuple[Floats, Floats]:
    """For each period, her further discount, and the share of the wealth paid at once to heirs.

    The share is a present value by her own rate, at which the wealth shrinks as if by a fee.
    """
    contract = copy.copy(schedule.contract)
    checks.store(contract, management_fee=contract.management_fee + impatience)
    heirs = Outflows.of(contract, fee, schedule.ages, schedule.lengths).heirs
    return np.exp(-impatience * schedule.lengths), heirs


class _TwoValueBlock(GeneralBlock):
    def __init__(self, step: TwoValueStep, fee: float, notes: Floats) -> None:
        self._step = step
        problem = step.problem
        self._discounts, self._heirs = own_periods(problem.schedule, fee, problem.holder.impatience)
        self._paid_between = problem.schedule.paid_between_dates(fee)
        super().__init__(step, fee, notes)

    def choose(self, date: int, spline: Floats, values: Floats) -> None:
        step, work = self._step, self.batch.work
        if spline.size:  # from the expectation that both values share, to her own P
            discount, wealth = self._discounts[date + 1], step.grid.wealth[:, None]
            spline[..., : step.own_width] *= discount
            slope = self._heirs[date + 1] - discount * self._paid_between[date + 1]
            spline[:, VALUE, :, : step.own_width] += slope * wealth
        if not date:
            return
        own, paid = (AfterDate(date, x, np.empty(0)) for x in step.halves(spline))
        own_values, paid_values = step.halves(values)
        improvements = [self.choose_row(own, row, own_values) for row in range(len(values))]
        for row, found in enumerate(improvements):  # each needs its neighbours' choices
            carrying.value_row(work, date, own.spline, paid.spline, row, paid_values)
            for points, offer, rungs, amounts, _ in found:
                at_rung, at_best = (
                    step.worth(paid, float(row), None, offer.choice.outcome(x))
                    for x in (rungs, amounts)
                )
                paid_values[row] += self.batch.at_nodes(date, points, at_best - at_rung)
        np.concatenate([own_values, paid_values], axis=-1, out=values)


class OwnValue(ValueFunction):
    """The result of a `TwoValueStep`, seen as the holder sees it."""

    def first_value(self, wealth: Floats, position: Amounts) -> Floats:
        """U on the policy's next date, which is what a method's `opening_value` integrates."""
        problem, schedule = self.problem, self.problem.schedule
        assert isinstance(self.step, TwoValueStep)
        index, account, death = self.start
        account = schedule.charged(index, account.replace(wealth=wealth * schedule.unit), self.fee)
        date = schedule.date(index)
        keeps = problem.keeps(date, account) or np.asarray
        if index < len(schedule) - 1:
            decision, worths = self.step.weighed(self.later(index), account, position)
            alive = decision.value(worths)
        else:
            alive = keeps(self.value(index, account, position)) / schedule.unit
        on_death = keeps(problem.on_death(date, account)) if schedule.contract.pays_on_dates else 0
        return np.asarray(alive + death * (on_death / schedule.unit - alive))
