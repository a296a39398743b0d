"""The step that prices any contract's rule, for any holder.

survey     tries the rule: whether it scales, which balances it reaches, which dates are alike
           (`checked_survey` holds those findings to real `paths`, and drops any that fail)
layout     turns the survey into a grid's scales and columns
tables     hold what each choice pays and leads to, once for each kind of date
kernels    read the tables on every date, at `sampling`'s points between the nodes
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Payment
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import Decision
from gmwb.induction.date_loop import DateLoop
from gmwb.induction.general import kernels
from gmwb.induction.general.checked_survey import survey_of
from gmwb.induction.general.layout import columns_of, scales_of
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.general.tables import TableMaker, Tables, landing_of
from gmwb.induction.grid import Grid
from gmwb.induction.problem import Problem
from gmwb.induction.scales import Scales
from gmwb.induction.step import TIE, Block, Later, Step, points
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers

TABLE_BYTES = 2.5e8
"""Dates are tabulated in batches of this size. If one batch holds them all, it serves every fee."""


class Batch(NamedTuple):
    """Tables for the dates down to `lowest`."""

    tables: Tables
    kinds: Integers
    lowest: int


class GeneralStep(Step):
    """A column is a set of the balances beside the wealth: see `coordinates`."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.survey = survey_of(problem)
        self.layout = columns_of(problem, self.survey, grid, refinement)
        self.columns = self.layout.most
        self.refinable = self.layout.interpolated is not None
        self.jumps = any(trial.may_jump for trial in self.survey.distinct)
        self._whole: dict[float, Batch] = {}
        if self.survey.doubt:
            warn(
                f"The rule of {type(problem.schedule.contract).__name__} {self.survey.doubt}. A "
                "grid cannot follow that exactly, and the error of a price may not show it: check "
                "the price with simulate()."
            )

    @staticmethod
    def covers(problem: Problem) -> bool:
        return not problem.shared

    @staticmethod
    def scales(problem: Problem) -> Scales:
        return scales_of(problem, survey_of(problem))

    @property
    def width(self) -> int:
        return lanes.padded(self.columns) if self.columns > 5 else self.columns

    @cached_property
    def samples(self) -> Samples:
        return Samples.on(self.grid, PER_CELL if self.corrects_kinks else 1)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        return [_GeneralBlock(self, fee)]

    def batch(self, top: int, fee: float) -> Batch:
        """As many dates from `top` down as fit. The date 0 needs no table."""
        schedule, trials = self.problem.schedule, self.survey.trials
        charges = schedule.charges(fee).tolist()
        if charges[0] in self._whole:
            return self._whole[charges[0]]
        maker = TableMaker(
            self.problem, self.layout, self.grid.wealth, self.samples.wealth, self.width
        )
        kinds = np.zeros(len(schedule), np.int64)
        known: dict[tuple[int, float], int] = {}
        dates: list[int] = []
        size, lowest = 0, 0
        for date in range(top, 0, -1):
            key = id(trials[date]), charges[date]
            if key not in known:
                size += maker.size(trials[date])
                if dates and size > TABLE_BYTES:
                    lowest = date + 1
                    break
                what = f"A date with {trials[date].choices:,} choices in {self.width:,} columns"
                checks.memory(size, what, "lower the method's settings")
                known[key] = len(dates)
                dates.append(date)
            kinds[date] = known[key]
        batch = Batch(maker.tables(dates, [trials[date] for date in dates], fee), kinds, lowest)
        if top == len(schedule) - 1 and not lowest:
            self._whole = {charges[0]: batch}
        return batch

    def guarantees(self, date: int) -> Floats:
        on_axes = self.layout.on_axes(date, self.columns)
        account = self.layout.coordinates.account(np.zeros(1), on_axes)
        return np.asarray(
            np.unique(vars(account).get("guarantee", 0.0)) / self.problem.schedule.unit
        )

    def check_held(self, date: int, account: Account) -> None:
        name, coordinates = self.layout.interpolated, self.layout.coordinates
        if not name:
            return
        along = np.ravel(coordinates.along_axes(account, coordinates.scale(account))[name])
        low, high = self.layout.stencils.nodes[[0, -1]]
        beyond = np.abs(along - along.clip(low, high)) > 1e-6 * (high - low)
        if beyond.mean() > 0.01:  # paths do stray
            scaled = f" where {coordinates.numeraire[0]} is as now" if coordinates.numeraire else ""
            raise InputError(
                f"{name}={along[beyond][0]:g}{scaled} is beyond this solution's grid, from {low:g} "
                f"to {high:g}: start from such a state, with solve(state=...)."
            )

    def value(self, later: Later, account: Account, position: Amounts) -> Floats:
        decision, worths = self._weighed(later, account, position)
        return self.problem.schedule.unit * decision.value(worths)

    def payment(
        self,
        later: Later,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None,
    ) -> Payment:
        decision, worths = self._weighed(later, account, position)
        taken = decision.best(worths, TIE * self.layout.coordinates.scale(account))
        return decision.carried_out(self.problem.schedule.contract, account, taken, generator)

    def _weighed(
        self, later: Later, account: Account, position: Amounts
    ) -> tuple[Decision, list[Floats]]:
        """The holder's decision, and what each of its outcomes is worth."""
        date = self.problem.schedule.date(later.date)
        decision = self.problem.decision(date, account, last=False)
        self.problem.check(date, account, decision)
        shape = np.broadcast(position, *vars(account).values()).shape
        worths = []
        chances = [*[1.0] * len(decision.options), *map(decision.chances.get, decision.habits)]
        for outcome, chance in zip(decision.outcomes, chances, strict=True):
            if isinstance(chance, float) and not chance:
                worths.append(np.zeros(()))
                continue
            landing = landing_of(self.problem, self.layout, later.date, outcome)
            worth = landing.cash
            if outcome[1] is not None:
                own_shape, (wealth, column, rows) = points(landing.wealth, landing.column, position)
                found = np.empty(own_shape)
                spline = self.grid.splines, later.spline, self.layout.stencils
                kernels.read(*spline, wealth, column, rows, np.empty(6), found.reshape(-1))
                worth = worth + landing.scale * found
            worths.append(np.broadcast_to(worth, shape))
        return decision, worths


class _GeneralBlock:
    """`values[factor, node, column]`, starting from the last date."""

    def __init__(self, step: GeneralStep, fee: float) -> None:
        self._step = step
        self._fee = fee
        last = len(step.problem.schedule) - 1
        self._load(last)
        self.values = lanes.empty(step.grid.rows, len(step.grid.wealth), step.width)
        nothing_later = np.empty((0, 0, 0, 0))
        kernels.step(step.grid.splines, nothing_later, self._work, last, self.values)

    def run(self, loop: DateLoop) -> int:
        if loop.start < self._lowest:
            self._load(loop.start)
        stop = max(loop.stop, self._lowest)
        kernels.run(loop._replace(stop=stop), self._work, self.values)
        return stop - 1

    def _load(self, top: int) -> None:
        step, schedule = self._step, self._step.problem.schedule
        tables, kinds, self._lowest = step.batch(top, self._fee)
        self._work = kernels.Work(
            tables,
            kinds,
            schedule.death,
            schedule.death_paid,
            step.samples,
            step.layout.stencils,
            step.samples.scratch(),
            step.samples.scratch(),
        )
