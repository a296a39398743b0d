"""The lifetime contract's step, whose columns are the rates that a holder may lock in."""

import math

import numpy as np

from gmwb.contracts.account import Account, Amounts
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.tabulated import LifetimeTable
from gmwb.errors import InputError
from gmwb.induction.date_loop import DateLoop
from gmwb.induction.grid import Grid
from gmwb.induction.policy import Policy
from gmwb.induction.problem import Problem
from gmwb.induction.scales import Scales, sharpness_of
from gmwb.induction.step import Block, Later, points
from gmwb.induction.tuned.base import TunedStep, is_plain_lifetime, may_surrender, with_penalties
from gmwb.induction.tuned.lifetime import choices
from gmwb.induction.tuned.lifetime.choices import (
    DATE,
    HOLDER,
    MOST_KINK_POINTS,
    POINT,
    SAME_RATE,
    Dates,
)
from gmwb.markets import curves
from gmwb.numerics.compute import Floats, Integers


class LifetimeStep(TunedStep):
    """`rates[column]` is the locked rate. One column serves where there is only one to lock."""

    def __init__(self, problem: Problem, grid: Grid, corrects_kinks: bool, refinement: int) -> None:
        super().__init__(problem, grid, corrects_kinks, refinement)
        self.schedule = schedule = problem.schedule
        assert isinstance(schedule.contract, LifetimeContract)
        table = LifetimeTable(schedule)
        offered = np.full(len(schedule), table.locked) if table.locked else table.offered
        rates = set(offered.tolist())
        if problem.shared and not table.locked:  # for policies that locked one long ago
            rates |= set(curves.values(schedule.contract.withdrawal_rate))
        self.rates = np.array(sorted(rates if len(rates) == 1 else rates | {0.0}))
        self.columns = len(self.rates)
        terms = np.empty(len(schedule), DATE)
        terms["death"] = schedule.death
        terms["death_paid"] = schedule.death_paid
        terms["ratchet"] = table.ratchets
        terms["grown"] = table.growth
        terms["kept"] = 1 - table.penalty if may_surrender(problem) else -1
        terms["locks"] = self.rates.searchsorted(offered)
        amounts = np.where(self.rates > 0, self.rates, offered[:, None]) * table.period
        self.dates = Dates(terms, amounts, self.rates, may_wait=problem.strategy != "static")

    covers = staticmethod(is_plain_lifetime)

    @staticmethod
    def scales(problem: Problem) -> Scales:
        schedule = problem.schedule
        table = LifetimeTable(problem.schedule)
        assert isinstance(schedule.contract, LifetimeContract)
        wandering = min(problem.horizon, schedule.contract.ratchet_years or math.inf)
        return Scales(
            guarantee=1.0,
            highest_bend=1.0,
            wandering=wandering,
            usual_amount=float(max(table.locked, table.offered[-1]) * table.period) or math.inf,
            may_leave=may_surrender(problem),
            ratchet=1.0 if table.ratchets.any() else math.nan,
            ratchet_years=wandering,
            **with_penalties(problem, sharpness_of(len(schedule)), table.penalty),
        )

    def blocks(self, cuts: list[slice], fee: float, notes: Floats) -> list[Block]:
        return [_LifetimeBlock(self, fee)]

    def guarantees(self, date: int) -> Floats:
        return np.ones(1)

    def search(self, later: Later, account: Account, position: Amounts) -> tuple[Floats, Floats]:
        shape, (wealth, guarantee, locked, position) = points(
            *self.in_units(account), account.withdrawal_rate, position
        )
        value = np.empty(shape)
        amount = np.empty(shape)
        unknown = choices.decide(
            self.grid.splines,
            later.spline,
            self.dates,
            later.date,
            wealth,
            guarantee,
            locked,
            position,
            np.empty(6),
            value.reshape(-1),
            amount.reshape(-1),
        )
        if unknown:
            raise InputError(
                f"withdrawal_rate={unknown:g} is not among the rates that this solution can lock, "
                f"{self.rates[self.rates > 0].tolist()}: for any other, use solve(state=...)."
            )
        return value, amount

    def on_lattices(
        self, policy: Policy, dates: Integers, locked: Floats, death: Floats, wealth: Floats
    ) -> Floats:
        """`Policy.first_value` for many policies, each at its own row of increasing wealths.

        The values are corrected for the kinks between them, so that a sum needs few.
        """
        holders = np.empty(len(wealth), HOLDER)
        holders["date"] = dates
        holders["column"] = self.rates[1:].searchsorted(locked + SAME_RATE)
        holders["death"] = death
        holders["death_paid"] = death * self.schedule.contract.pays_on_dates
        values = np.empty((*wealth.shape, 1))
        choices.on_lattices(
            self.grid.splines,
            policy.splines,
            self.dates,
            self.schedule.charges(policy.fee),
            holders,
            wealth,
            np.empty(wealth.shape[1] + MOST_KINK_POINTS, POINT),
            values,
        )
        return values[..., 0]


class _LifetimeBlock:
    """`values[factor, node, column]`, starting from the date on which the last lives have ended."""

    def __init__(self, step: LifetimeStep, fee: float) -> None:
        schedule = step.schedule
        nodes = step.grid.wealth
        self._step = step
        self._charges = schedule.charges(fee)
        self._samples = np.empty(len(nodes) + MOST_KINK_POINTS, POINT)
        self._at_nodes = np.empty((2, len(nodes)), POINT)
        self.values = np.zeros((step.grid.rows, len(nodes), step.columns))
        if schedule.contract.pays_on_dates:
            self.values[:] = np.maximum(nodes - max(self._charges[-1], 0), 0)[:, None]

    def run(self, loop: DateLoop) -> int:
        step = self._step
        choices.run(
            loop,
            step.dates,
            self._charges,
            step.corrects_kinks,
            self._samples,
            self._at_nodes,
            self.values,
        )
        return loop.stop - 1
