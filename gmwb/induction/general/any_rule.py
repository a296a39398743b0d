"""The step that prices any contract's rule, for any holder.

It takes cash(c), W_c and A_c in equation (2) of `backward` from the rule itself:

    V(W, A) = max over c of  cash(c) + P(W_c, A_c)

The work has four stages:

    1. `survey_of` tries the rule, to find whether it scales with the account, which balances it
       reaches, and which dates are alike.
    2. `_scales_from` and `columns_of` turn the survey into what the wealth nodes must resolve, and
       into columns for the other balances A.
    3. `TableMaker` tabulates what each choice pays and leads to, once for each kind of date.
    4. `weighing.choose` reads the tables on every date, at several samples in each cell.

To value an account that is not on the grid, `GeneralStep.value` calls the rule again and reads the
stored spline of P.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome, Payment
from gmwb.contracts.amounts import AnyAmount, Worth
from gmwb.contracts.base import checked_choices
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import Decision
from gmwb.induction.general import ladders, weighing
from gmwb.induction.general.checked_survey import survey_of
from gmwb.induction.general.columns import Columns, landing_of
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.general.survey import Span, Survey
from gmwb.induction.general.tables import TableMaker, Tables
from gmwb.induction.grid import Grid, Scales, sharpness_of
from gmwb.induction.problem import Problem
from gmwb.induction.step import TIE, AfterDate, ColumnBlock, Step, points
from gmwb.numerics import lanes
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.lanes import LANES
from gmwb.numerics.polynomials import Stencils

TABLE_BYTES = 2.5e8
"""Dates are tabulated in batches of about this many bytes. If one batch holds them all, it is
kept, and serves every fee that is charged on the wealth."""


class DateTables(NamedTuple):
    """The tables of a batch of dates, down to `lowest`. `kinds[date]` is a date's kind in them."""

    tables: Tables
    kinds: Integers
    lowest: int
    ladders: list[list[ladders.Ladder]]


class GeneralStep(Step):
    """The step for any rule. A column is one combination of the balances beside the wealth.

    Attributes:
        survey: What trying the rule has shown.
        layout: Which balances each column stands for, on each date.
        tolerance: What the search for the best amount may leave on one date.
    """

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.survey = survey_of(problem)
        self.layout = columns_of(problem, self.survey, grid, refinement)
        self.columns = self.layout.most
        self.is_compiled = not any(trial.ranges for trial in self.survey.distinct)
        self.choose = weighing.choose if self.is_compiled else _GeneralBlock.choose_and_search
        self.refinable = self.layout.interpolated is not None or not self.is_compiled
        self.tolerance = ladders.TOLERANCE / len(problem.schedule) / refinement**2
        self.jumps = any(trial.may_jump for trial in self.survey.distinct)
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
        return _scales_from(problem, survey_of(problem))

    @property
    def width(self) -> int:
        return lanes.padded(self.columns) if self.columns > 5 else self.columns

    @cached_property
    def samples(self) -> Samples:
        """The wealths at which V is worked out: the nodes, and points between them for kinks."""
        return Samples.on(self.grid, PER_CELL if self.corrects_kinks else 1)

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[ColumnBlock]:
        return [_GeneralBlock(self, fee)]

    def tables_from(self, top: int, fee: float) -> DateTables:
        """Tabulate as many dates as fit in `TABLE_BYTES`, from the date `top` downwards.

        Dates with the same trial and the same fee on the guarantee are of one kind, and share a
        table. The date 0 needs no table, because `value` takes it at just the wealths that are
        needed.
        """
        schedule, trials = self.problem.schedule, self.survey.trials
        charges = schedule.charges(fee).tolist()
        due = fee * schedule.contract.charges_on_dates
        if due in self._whole:
            return self._whole[due]
        maker = TableMaker(self.layout, self.grid.splines, self.samples.wealth, self.refinement)
        kinds = np.zeros(len(schedule), np.int64)
        known: dict[tuple[int, float], int] = {}
        lowest = 0
        for date in range(top, 0, -1):
            key = id(trials[date]), charges[date]
            if key not in known:
                if maker.size > TABLE_BYTES:
                    lowest = date + 1
                    break
                known[key] = maker.add(self.problem, date, fee, trials[date].may_jump)
            kinds[date] = known[key]
        tables_from = DateTables(maker.tables(), kinds, lowest, maker.ladders)
        if top == len(schedule) - 1 and not lowest:
            self._whole = {due: tables_from}
        return tables_from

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
        decision, worths = self._weighed(later, account, position)
        return self.problem.schedule.unit * decision.value(worths)

    def payment(
        self,
        later: AfterDate,
        account: Account,
        position: Amounts,
        generator: np.random.Generator | None,
    ) -> Payment:
        decision, worths = self._weighed(later, account, position)
        taken = decision.best(worths, TIE * self.layout.coordinates.scale(account))
        return decision.carried_out(self.problem.schedule.contract, account, taken, generator)

    def worth(self, later: AfterDate, position: Amounts, outcome: Outcome) -> Floats:
        """An outcome's cash, plus P at any account that it leaves, in the schedule's unit."""
        landing = landing_of(self.problem, self.layout, later.date, outcome)
        if outcome[1] is None:
            return np.asarray(landing.cash)
        shape, (wealth, column, rows) = points(landing.wealth, landing.column, position)
        found = np.empty(shape)
        spline = self.grid.splines, later.spline, self.layout.stencils
        weighing.read(*spline, wealth, column, rows, np.empty(6), found.reshape(-1))
        return np.asarray(landing.cash + landing.scale * found)

    def _weighed(
        self, later: AfterDate, account: Account, position: Amounts
    ) -> tuple[Decision, list[Floats]]:
        """The holder's decision, and what each of its outcomes is worth in the schedule's unit."""
        date = self.problem.schedule.date(later.date)
        shape = np.broadcast(position, *vars(account).values()).shape
        if not self.is_compiled:  # the best amount differs from one point to the next
            account = account.replace(wealth=np.broadcast_to(account.wealth, shape))
        decision = self.problem.decision(date, account, last=False)
        self.problem.check(date, account, decision)
        worth = partial(self.worth, later, position)
        tolerance = TIE / self.refinement**2 * self.layout.coordinates.scale(account)
        decision = decision.settled(worth, ladders.STEPS * self.refinement, tolerance)
        chances = [*[1.0] * len(decision.options), *map(decision.chances.get, decision.habits)]
        return decision, [
            np.zeros(())
            if isinstance(chance, float) and not chance
            else np.broadcast_to(worth(x), shape)
            for x, chance in zip(decision.outcomes, chances, strict=True)
        ]


class _GeneralBlock(ColumnBlock):
    """The one block of all the columns. If the tables are large, it holds a batch at a time."""

    def __init__(self, step: GeneralStep, fee: float) -> None:
        super().__init__(lanes.empty(step.grid.rows, len(step.grid.wealth), step.width))
        self._step = step
        self._fee = fee
        self._earliest = len(step.problem.schedule)
        last = self._earliest - 1
        self.prepare(last)
        nothing_later = np.empty((step.grid.rows, 2, 0, 0))
        weighing.choose(self._work, last, nothing_later, self.values)

    def prepare(self, date: int) -> int:
        if date < self._earliest:
            step, schedule = self._step, self._step.problem.schedule
            own, kinds, self._earliest, self._ladders = step.tables_from(date, self._fee)
            samples, line = step.samples, lanes.padded(step.width) + 2 * LANES
            self._work = weighing.Work(
                step.grid.splines,
                samples,
                step.layout.stencils,
                own,
                kinds,
                schedule.death,
                schedule.death_paid,
                samples.room(step.width),
                best=lanes.empty(len(samples.wealth), lanes.padded(step.width)),
                margined=np.zeros(2 * len(step.grid.wealth) * line),
                line=line,
            )
            self.work = self._work if step.is_compiled else self
        return self._earliest

    def choose_and_search(self, date: int, spline: Floats, values: Floats) -> None:
        """As `weighing.choose`, and then add what amounts between the rungs of a ladder gain."""
        step, work = self._step, self._work
        alive = (1 - work.death[date]) * work.tables.kinds[work.kinds[date]]["rationality"]
        for row in range(len(values) if date else 0):
            later = AfterDate(date, spline[row : row + 1], np.empty(0))
            weighing.choose(work, date, later.spline, values[row : row + 1])
            for ladder in self._ladders[work.kinds[date]]:
                offer = partial(self._offer, later, ladder.name)
                found = ladders.improvement(
                    ladder, work.best, offer, date, step.tolerance, step.refinement
                )
                if found:
                    gains = np.zeros(work.best.shape)
                    gains.flat[found.points] = alive * found.gains
                    values[row] += step.samples.at_nodes(work.splines, gains.T[: step.width]).T

    def _offer(self, later: AfterDate, name: str, at: Integers) -> tuple[AnyAmount | None, Worth]:
        """A `ladders.Offer` for the choice of this name."""
        step, schedule = self._step, self._step.problem.schedule
        sample, column = np.divmod(at, self._work.best.shape[1])
        on_axes = {axis: x[column, 0] for axis, x in step.layout.on_axes(later.date).items()}
        account = step.layout.coordinates.account(step.samples.wealth[sample], on_axes)
        account = Account(**{balance: x[0] for balance, x in vars(account).items()})
        account = schedule.charged(later.date, account, self._fee)
        choice = checked_choices(schedule.contract, schedule.date(later.date), account).get(name)
        return choice if isinstance(choice, AnyAmount) else None, partial(step.worth, later, 0.0)


AXIS_SPACING = 0.8
"""The spacing of an interpolated balance's nodes, as a multiple of the wealth's at a like size."""

MARGIN = 4
"""The number of nodes that are added beyond the range that can be reached, on a side through which
accounts keep leaving."""


def _scales_from(problem: Problem, survey: Survey) -> Scales:
    """What the wealth nodes must resolve, as far as a survey of the rule shows it."""
    schedule, trials = problem.schedule, survey.distinct
    bends = np.concatenate([trial.bends for trial in trials])

    # A ratchet is a ceiling on the wealth over the numeraire. It is certain if every choice has it.
    highest = trials[0].probes[-1] / 100
    ceilings = {trial: [x for x in trial.ceilings if 0 < x < highest] for trial in trials}
    offered = np.array([bool(ceilings[trial]) for trial in survey.trials])
    always = {trial: 0 < len(ceilings[trial]) == len(trial.ceilings) for trial in trials}
    certain = [always[trial] for trial in survey.trials]
    gaps = np.diff([schedule.start, *schedule.times[certain], schedule.times[-1]])
    places = [x for own in ceilings.values() for x in own]
    return Scales(
        guarantee=1.0,
        highest_bend=max(min(float(bends.max(initial=0)), survey.reach.wealth), 1.0, *places),
        wandering=min(float(gaps.max()), problem.horizon),
        usual_amount=float(bends.min(initial=math.inf)),
        may_leave=any(trial.may_leave for trial in trials),
        lapses=any(trial.lapses for trial in trials),
        sharpness=sharpness_of(len(schedule)),
        ratchet=float(np.median(places)) if places else math.nan,
        ratchet_years=(schedule.times[-1] - schedule.start) / max(int(offered.sum()), 1e-9),
    )


def columns_of(problem: Problem, survey: Survey, grid: Grid, refinement: int) -> Columns:
    """The columns for a surveyed rule. An interpolated balance gets nodes as fine as the grid's."""
    if not survey.span:
        return Columns(survey.coordinates, survey.labels, None, Stencils.on(np.zeros(1)))
    at = int(grid.wealth.searchsorted(0.7 * survey.reach.stretch).clip(max=len(grid.wealth) - 1))
    spacing = AXIS_SPACING * math.log(grid.wealth[at] / grid.wealth[at - 1]) / refinement
    stencils = _axis(problem, survey, survey.span, spacing)
    return Columns(survey.coordinates, survey.labels, survey.span.name, stencils)


def _axis(problem: Problem, survey: Survey, span: Span, spacing: float) -> Stencils:
    """The nodes of the interpolated balance, with the weights of the cubics between them.

    The nodes are evenly spaced up to a little above the present balance, with a step of `spacing`
    times its size. Above that they are geometric, and sparser still where few accounts go. If
    withdrawals move the balance by one amount, the step is a whole fraction of that amount, and no
    cubic reaches across a multiple of it.
    """
    coordinates, (name, low, high) = survey.coordinates, span
    now = float(coordinates.along_axes(problem.account, coordinates.scale(problem.account))[name])
    in_currency = name in coordinates.scaling or not coordinates.numeraire
    size = min(max(abs(now), coordinates.unit * in_currency) or math.inf, 1.5 * (high - low))
    step = spacing * size
    # A value has kinks where withdrawals of one amount would use a balance up exactly.
    shift = float(np.median([trial.shift for trial in survey.distinct if trial.shift] or [0]))
    parts = math.ceil(shift / step) if shift > 0.3 * step else 0
    parts = 2 if parts == 1 and shift > 0.6 * step else parts
    # A short last period adds kinks at a share of that amount, which a free amount seeks out.
    periods, share = problem.schedule.periods, 0.0
    if parts and periods[-1] != periods[0] and any(trial.ranges for trial in survey.distinct):
        share = float(periods[-1] / periods[0])
        misses = {
            n: round(abs(share - round(share * n) / n), 9) for n in range(parts, 2 * parts + 1)
        }
        parts = min(misses, key=misses.__getitem__)
    step = shift / parts if parts else step
    anchor = 0.0 if parts else low if low > 0 else min(max(0.0, low), high)

    reached = [own[name] for trial in survey.distinct for own in trial.landings]
    if min(float(x.min()) for x in reached) < low - 1e-9 * size:
        low = max(low - MARGIN * step, 0.0 if low >= 0 else -math.inf)
    drifts_up = any((x[:, 0] > high + 1e-9 * size).any() for x in reached)
    first = math.floor((low - anchor) / step + 1e-9)
    even_top = min(high, max(1.3 * size, 1.3 * now, low + 4 * step))
    counts = np.arange(first, math.ceil((even_top - anchor) / step - 1e-9) + 1)
    nodes = list(anchor + step * counts)
    deviation = problem.market.law(problem.schedule.start, problem.horizon).deviation
    base, spare = nodes[-1], MARGIN * drifts_up
    usual = max(survey.reach.usual(name) / 1.3 / base, 1.0) if base > 0 else 1.0
    while nodes[-1] < high - 1e-9 * size or len(nodes) < 4 or (spare := spare - 1) >= 0:
        growth = max(nodes[-1] / base, 1.0) if base > 0 else 1.0
        rarity = max(math.log(growth / usual), 0) / max(deviation, 0.2)
        nodes.append(nodes[-1] + step * growth * (1 + rarity))
    if not (parts or drifts_up):  # the top may be a cap, where the value has a kink
        nodes = list(np.interp(nodes, [nodes[0], nodes[-1]], [nodes[0], high]))
    kinks = np.zeros(len(nodes), bool)
    if parts > 1:
        further = round(share * parts) if 2 <= round(share * parts) <= parts - 2 else 0
        kinks[: len(counts)] = np.isin(counts % parts, [0, further])
    return Stencils.on(np.array(nodes), kinks)
