"""The general step's work on each date, backwards for the induction and forwards for the pass.

Most of it is one kernel, which the date loop calls with no trip to Python. This file makes the
tables ready for that kernel, a batch of dates at a time. Where a rule has an `AnyAmount`, it also
adds to the kernel's result whatever `ladders` finds between the rungs.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gmwb.contracts.account import Account
from gmwb.contracts.amounts import AnyAmount
from gmwb.holders.strategies import Decision, Pick
from gmwb.induction.general import carrying, ladders, weighing
from gmwb.induction.general.ladders import Improvement, Offer
from gmwb.induction.moves import Tally, follow_all
from gmwb.induction.step import AfterDate, Carrier, ColumnBlock
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers, as_kernel
from gmwb.numerics.lanes import LANES

if TYPE_CHECKING:
    from gmwb.induction.general.any_rule import GeneralStep


class Batch:
    """The tables of a run of dates at one fee, and the kernels' `work` on them.

    Args:
        step: The step whose rule is tabulated.
        fee: The fee.
        notes: Where the best options are noted.
        dates: The dates, in the order in which they will be needed. The batch holds as many of
            them as fit, up to `last`.
    """

    def __init__(self, step: "GeneralStep", fee: float, notes: Floats, dates: range) -> None:
        self._step = step
        self._fee = fee
        schedule, samples, width = step.problem.schedule, step.samples, step.own_width
        tables, kinds, self.last, self._ladders = step.tables_for(dates, fee)
        line = lanes.padded(width) + 2 * LANES
        self.work = weighing.Work(
            step.grid.splines,
            samples,
            step.layout.stencils,
            tables,
            kinds,
            schedule.death,
            schedule.death_paid,
            notes,
            itemises=False,
            room=samples.room(width),
            best=lanes.empty(len(samples.wealth), lanes.padded(width)),
            margined=np.zeros(2 * len(step.grid.wealth) * line),
            line=line,
        )

    def improvements(self, later: AfterDate, row: int) -> Iterator[Improvement]:
        """Better amounts than the rungs that `work.best` holds, for each ladder that has some."""
        step, work = self._step, self.work
        for ladder in self._ladders[work.kinds[later.date]]:
            offer = partial(self._offer, later, row, ladder.name)
            tolerance, refinement = step.tolerance, step.refinement
            if found := ladders.improved(
                ladder, work.best, offer, later.date, tolerance, refinement
            ):
                yield found

    def at_nodes(self, date: int, points: Integers, gains: Floats) -> Floats:
        """What V gains at [node, column], if the best option gains so much at some samples."""
        work, step = self.work, self._step
        at_samples = np.zeros(work.best.shape)
        at_samples.flat[points] = gains * (1 - work.death[date])
        return step.samples.at_nodes(work.splines, at_samples.T[: step.own_width]).T

    def _offer(self, later: AfterDate, row: int, name: str, points: Integers) -> Offer | None:
        """The range of this name, as the rule offers it at some flat indices [sample, column]."""
        step, problem = self._step, self._step.problem
        sample, column = np.divmod(points, self.work.best.shape[1])
        on_axes = {axis: x[column, 0] for axis, x in step.layout.on_axes(later.date).items()}
        account = step.layout.coordinates.account(step.samples.wealth[sample], on_axes)
        account = Account(**{balance: x[0] for balance, x in vars(account).items()})
        account = problem.schedule.charged(later.date, account, self._fee)
        date = problem.schedule.date(later.date)
        choice = problem.holder.offered(problem.schedule.contract, date, account).get(name)
        if not isinstance(choice, AnyAmount):
            return None
        keeps = problem.keeps(date, account)
        return Offer(account, choice, partial(step.worth, later, float(row), keeps))


class GeneralBlock(ColumnBlock):
    """The one block of all the columns, which goes back from the last date."""

    def __init__(self, step: "GeneralStep", fee: float, notes: Floats) -> None:
        super().__init__(lanes.empty(step.grid.rows, len(step.grid.wealth), step.width))
        self._batch = partial(Batch, step, fee, notes)
        self._is_compiled = step.is_compiled
        last = len(step.problem.schedule) - 1
        self._use(last)
        self.choose(last, np.empty((step.grid.rows, 2, 0, 0)), self.values)

    def _use(self, date: int) -> None:
        self.batch = self._batch(range(date, 0, -1))
        self.work = self.batch.work if self._is_compiled else self

    def prepare(self, date: int) -> int:
        if 0 < date < self.batch.last:
            self._use(date)
        return self.batch.last if self.batch.last > 1 else 0

    def choose(self, date: int, spline: Floats, values: Floats) -> None:
        """As `weighing.choose`, but with what amounts between the rungs of a ladder gain."""
        for row in range(len(values) if date else 0):
            self.choose_row(AfterDate(date, spline, np.empty(0)), row, values)

    def choose_row(self, later: AfterDate, row: int, values: Floats) -> list[Improvement]:
        """Fill one row of `values`, and return the improvements on the rungs that it includes."""
        as_kernel(weighing.choose_row)(self.batch.work, later.date, later.spline, row, values)
        found = list(self.batch.improvements(later, row))
        for one in found:
            values[row] += self.batch.at_nodes(later.date, one.points, one.gains)
        return found


class GeneralCarrier(Carrier):
    """Takes a mass through each date, for the forward pass."""

    def __init__(self, step: "GeneralStep", fee: float, notes: Floats, itemises: bool) -> None:
        self._step = step
        self._batch = partial(Batch, step, fee, notes)
        self._itemises = itemises
        self.batch: Batch | None = None
        self.carry = carrying.carry if step.is_compiled else GeneralCarrier._carry

    def prepare(self, date: int) -> int:
        if not self.batch or date > self.batch.last:
            self.batch = self._batch(range(date, len(self._step.problem.schedule)))
            self.batch.work = self.batch.work._replace(itemises=self._itemises)
            self.work: Any = self.batch.work if self._step.is_compiled else self
        return self.batch.last + 1

    def _carry(self, date: int, spline: Floats, mass: Floats, tally: Tally) -> None:
        """As `carrying.carry`, and then move the mass from each rung to any better amount."""
        assert self.batch
        step, work = self._step, self.batch.work
        later, contract = AfterDate(date, spline, np.empty(0)), step.problem.schedule.contract
        for row in range(len(mass)):
            as_kernel(carrying.carry_row)(work, date, spline, row, mass, tally)
            if date == len(work.notes):
                continue
            work.best[:] = work.notes[date, row] + work.tables.kinds[work.kinds[date]]["first"]
            for points, (account, choice, _), rungs, amounts, _ in self.batch.improvements(
                later, row
            ):
                for amount, chance in (amounts, 1.0), (rungs, -1.0):
                    decision = Decision({"": choice.outcome(amount)}, picks={"": Pick("", amount)})
                    payment = decision.payment(contract, account, 0)
                    moves = step.moves(date, account.wealth, account, row, chance, payment)
                    follow_all(work.splines, tally, date, work.room.samples.flat[points], moves)
