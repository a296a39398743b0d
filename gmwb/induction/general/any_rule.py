"""The step that prices any contract's rule, for any holder.

It takes cash(c), W_c and A_c in equation (2) of `backward` from the rule itself:

    V(W, A) = max over c of  cash(c) + P(W_c, A_c)

The work has four stages:

    1. `survey_of` tries the rule, to find whether it scales with the account, which balances it
       reaches, and which dates are alike.
    2. `layout` turns the survey into what the wealth nodes must resolve, and into columns for the
       other balances A.
    3. `TableMaker` tabulates what each choice pays and leads to, once for each kind of date.
    4. `weighing.choose` reads the tables on every date, at several samples in each cell.

To value an account that is not on the grid, `GeneralStep.value` calls the rule again and reads the
stored spline of P.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome, Payment
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import Decision, Keeps
from gmwb.induction.general import ladders, weighing
from gmwb.induction.general.blocks import GeneralBlock, GeneralCarrier
from gmwb.induction.general.checked_survey import survey_of
from gmwb.induction.general.columns import landing_of
from gmwb.induction.general.layout import columns_of, scales_from
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.general.tables import TableMaker, Tables
from gmwb.induction.grid import Grid, Scales
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, AfterDate, Carrier, ColumnBlock, Step, ValueFunction, points
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers

TABLE_BYTES = 2.5e8
"""Dates are tabulated in batches of about this many bytes. If one batch holds them all, it is
kept, and serves every fee that is charged on the wealth."""


class DateTables(NamedTuple):
    """The tables of a batch of dates, as far as `last`. `kinds[date]` is a date's kind in them."""

    tables: Tables
    kinds: Integers
    last: int
    ladders: list[list[ladders.Ladder]]


class GeneralStep(Step):
    """The step for any rule. A column is one combination of the balances beside the wealth.

    Attributes:
        survey: What trying the rule has shown.
        layout: Which balances each column stands for, on each date.
        tolerance: What the search for the best amount may leave on one date.
        own_width: The number of the columns by which the holder chooses, with any padding.
    """

    can_carry = True

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.survey = survey_of(problem)
        self.layout = columns_of(problem, self.survey, grid, refinement)
        self.columns = self.layout.most
        self.is_compiled = not any(trial.ranges for trial in self.survey.distinct)
        self.choose = weighing.choose if self.is_compiled else GeneralBlock.choose
        self.refinable = self.layout.interpolated is not None or not self.is_compiled
        self.tolerance = ladders.TOLERANCE / len(problem.schedule) / refinement**2
        self.jumps = any(trial.may_jump for trial in self.survey.distinct)
        self.has_scales = bool(self.layout.coordinates.numeraire)
        self.own_width = lanes.padded(self.columns) if self.columns > 5 else self.columns
        self._whole: dict[float, DateTables] = {}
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
        return scales_from(problem, survey_of(problem))

    @property
    def width(self) -> int:
        return self.own_width

    @cached_property
    def samples(self) -> Samples:
        """The wealths at which V is worked out: the nodes, and points between them for kinks."""
        return Samples.on(self.grid, PER_CELL if self.corrects_kinks else 1)

    def notes(self, dates: int) -> Floats:
        holder = self.problem.holder
        rows = self.grid.rows * (holder.has_own_value or (holder.weighs and dates > 1))
        shape = dates, rows, len(self.samples.wealth), lanes.padded(self.own_width)
        return np.empty(shape, np.int16)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        return [GeneralBlock(self, fee, notes)]

    def carrier(self, solved: ValueFunction, itemises: bool) -> Carrier:
        return GeneralCarrier(self, solved.fee, solved.notes, itemises)

    def tables_for(self, dates: range, fee: float) -> DateTables:
        """Tabulate the first of some dates, and as many of the rest as fit in `TABLE_BYTES`.

        Dates with the same trial and the same fee on the guarantee are of one kind, and share a
        table. The date 0 needs no table, because `value` takes it at just the wealths that are
        needed.
        """
        problem, trials = self.problem, self.survey.trials
        due = fee * problem.schedule.contract.charges_on_dates
        if due in self._whole:
            return self._whole[due]._replace(last=dates[-1])
        itemised = problem.carried or problem.holder.has_own_value
        samples = self.samples.wealth
        maker = TableMaker(self.layout, self.grid.splines, samples, self.refinement, itemised)
        charges = problem.schedule.charges(fee).tolist()
        kinds = np.zeros(len(trials), np.int64)
        known: dict[tuple[int, float], int] = {}
        for date in dates:
            key = id(trials[date]), charges[date]
            if key not in known:
                if maker.size > TABLE_BYTES:
                    break
                known[key] = maker.add(problem, date, fee, trials[date].may_jump)
            kinds[date], last = known[key], date
        found = DateTables(maker.tables(), kinds, last, maker.ladders)
        if last == dates[-1] and len(dates) == len(trials) - 1:
            self._whole = {due: found}
        return found

    def guarantees(self, date: int) -> Floats:
        on_axes = self.layout.on_axes(date)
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
        if beyond.mean() > 0.01:  # a few simulated paths may stray beyond any grid
            scaled = f" where {coordinates.numeraire[0]} is as now" if coordinates.numeraire else ""
            raise InputError(
                f"{name}={along[beyond][0]:g}{scaled} is beyond this solution's grid, from {low:g} "
                f"to {high:g}: start from such a state, with solve(state=...)."
            )

    def value(self, later: AfterDate, account: Account, position: Amounts) -> Floats:
        decision, worths = self.weighed(later, account, position)
        return self.problem.schedule.unit * decision.value(worths)

    def payment(
        self,
        later: AfterDate,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None,
    ) -> Payment:
        decision, worths = self.weighed(later, account, position)
        taken = decision.best(worths, TIE * self.layout.coordinates.scale(account))
        return decision.carried_out(self.problem.schedule.contract, account, taken, generator)

    def branches(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> list[tuple[Amounts, Payment]]:
        decision, worths = self.weighed(later, account, position)
        taken = decision.best(worths, TIE * self.layout.coordinates.scale(account))
        return decision.branches(self.problem.schedule.contract, account, taken)

    def place(self, date: int, account: Account) -> tuple[Amounts, Integers, Floats]:
        landing = landing_of(self.problem, self.layout, date, (0.0, account))
        column = np.broadcast_to(landing.column, len(account.wealth))
        return landing.scale, *self.layout.stencils.around(column)

    def worth(
        self, later: AfterDate, position: Amounts, keeps: Keeps | None, outcome: Outcome
    ) -> Floats:
        """What is kept of an outcome's cash, plus P at any account that it leaves.

        The result is in the schedule's unit.
        """
        cash, after = outcome
        landing = landing_of(
            self.problem, self.layout, later.date, (keeps(cash) if keeps else cash, after)
        )
        if after is None:
            return np.asarray(landing.cash)
        shape, (wealth, column, rows) = points(landing.wealth, landing.column, position)
        found = np.empty(shape)
        spline = self.grid.splines, later.spline, self.layout.stencils
        weighing.read(*spline, wealth, column, rows, np.empty(6), found.reshape(-1))
        return np.asarray(landing.cash + landing.scale * found)

    def weighed(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> tuple[Decision, list[Floats]]:
        """The holder's decision, and what each outcome is worth to her, in the schedule's unit."""
        date = self.problem.schedule.date(later.date)
        shape = np.broadcast(position, *vars(account).values()).shape
        if not self.is_compiled:  # the best amount differs from one point to the next
            account = account.replace(wealth=np.broadcast_to(account.wealth, shape))
        decision = self.problem.decision(date, account, last=False)
        self.problem.check(date, account, decision)
        later = later._replace(spline=self.own(later.spline))
        worth = partial(self.worth, later, position, decision.keeps)
        tolerance = TIE / self.refinement**2 * self.layout.coordinates.scale(account)
        decision = decision.settled(worth, ladders.STEPS * self.refinement, tolerance)
        chances = [*[1.0] * len(decision.options), *map(decision.chances.get, decision.habits)]
        return decision, [
            np.zeros(())
            if isinstance(chance, float) and not chance
            else np.broadcast_to(worth(x), shape)
            for x, chance in zip(decision.outcomes, chances, strict=True)
        ]
