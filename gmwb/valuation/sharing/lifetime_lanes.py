"""Lifetime policies that share a rule but no induction: each has a lane of its own.

That serves where interpolation between policies does not: with terms by age, with a `Behaviour`,
on a yield curve, and for couples, since a lane needs only its chances of death. Policies that
differ only in their amounts share one lane.
"""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import Account, State
from gmwb.contracts.by_age import ByAge
from gmwb.contracts.dates import Calendar
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.contracts.schedule import Schedule, paid_between_dates
from gmwb.holders.strategies import Decision
from gmwb.induction.accelerators import side_by_side
from gmwb.induction.accelerators.side_by_side import LaneGroup, LinearRule, Scratch, Shared, Shifter
from gmwb.induction.general import weighing
from gmwb.induction.general.columns import Columns, Coordinates, Labels, landing_of
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.general.tables import TableMaker, Tables
from gmwb.induction.grid import sharpness_of
from gmwb.induction.problem import Period, Problem
from gmwb.induction.step import points
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.markets.black_scholes import Normal
from gmwb.markets.curves import SAME_TIME
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.lanes import LANES
from gmwb.numerics.polynomials import Stencils
from gmwb.numerics.sparse import SparseOperator
from gmwb.numerics.threads import in_order
from gmwb.valuation import bumps
from gmwb.valuation.sharing.first_period import AT_ONCE, POINTS, by_normal
from gmwb.valuation.sharing.groups import Policies, Sharing

NOBODY = 1e-6
"""Dates that a smaller share of the holders reach are left out."""

FAR = 0.025
"""A policy whose periods' interest strays further from the operator's is valued alone."""

FOR_STARTING = ("withdrawal_rate", "start_rate")
"""These mean nothing to a policy that has locked its rate."""

GROUPS_AT_ONCE = 64


class Kind(NamedTuple):
    """A date on which the rule is that of many others."""

    problem: Problem
    date: int


class LifetimeBook:
    """Some policies of one product, in units of their benefit bases."""

    is_followed = False
    """Whether a forward pass is to follow, which needs itemised tables and a lane for each
    policy."""

    def __init__(self, sharing: Sharing, policies: Policies) -> None:
        contract = sharing.at_age(float(np.floor(policies.age.min())))
        assert isinstance(contract, LifetimeContract)
        self._sharing = sharing
        self._contract = contract
        rate, strategy = contract.withdrawal_rate, sharing.strategy
        if isinstance(rate, float) and getattr(strategy, "start_rate", 1) == 1:
            # Then it is all one whether she has started, and one column serves.
            policies = policies._replace(locked=np.where(policies.locked, policies.locked, rate))
        self._policies = policies
        self._wealth = policies.wealth / policies.guarantee
        self._next = sharing.next_dates(policies)
        self._period = 1 / float(contract.withdrawals_per_year)
        self._times = np.arange(1, len(sharing.schedule) + 2) / float(contract.withdrawals_per_year)
        self._grid = self._grid_for_all()
        self._samples = Samples.on(self._grid, PER_CELL)

        self._rates = np.unique([0, *curves.values(contract.withdrawal_rate), *policies.locked])
        labels = Labels(("withdrawal_rate",), np.ones(1), self._rates[:, None])
        self._columns = Columns(
            Coordinates(1.0, labels.names, scaling=("guarantee",), numeraire=("guarantee",)),
            [labels] * (len(self._times) + 1),
            None,
            Stencils.on(np.zeros(1)),
        )
        self._kinds: list[Kind] = []
        self._cohort, self._kind_of = self._cohorts()
        self._tables = cache(self._tabulated)
        self._lane, self._leaders = self._lanes()

    def _grid_for_all(self) -> Any:
        """The youngest holder's reaches furthest, and the oldest one's is finest."""
        sharing, policies = self._sharing, self._policies
        assert isinstance(sharing.method, Convolution)
        attained = policies.age + policies.time
        youngest = int(attained.argmin())
        state = State(
            time=policies.time[youngest],
            wealth=self._wealth.min() if sharing.nearly_empty(policies)[0] else self._wealth.max(),
            guarantee=1.0,
            withdrawal_rate=sharing.own_rates(policies)[0],
        )
        schedule = Schedule.of(sharing.at_age(policies.age[youngest]), state)
        fewest = len(schedule) - np.ptp(sharing.attained_ages(policies)) / self._period
        finer = sharing.method.refined(sharpness_of(fewest) / sharpness_of(len(schedule)))
        problem = Problem(schedule, sharing.market, sharing.strategy)
        return finer.grid_for(problem.to_be_itemised() if self.is_followed else problem)

    def _curves(self) -> dict[str, Any]:
        """Every term that changes from date to date, by name."""
        contract, strategy = self._contract, self._sharing.strategy
        owners: list[Any] = [contract] if isinstance(strategy, str) else [contract, strategy]
        terms = {f.name: getattr(x, f.name) for x in owners for f in dataclasses.fields(x)}
        terms["bonus"] = contract.bonuses
        return {name: x for name, x in terms.items() if isinstance(x, Mapping | ByAge)}

    def _bands_reached(self, terms: Iterable[Any]) -> Integers:
        """[policy, band]: the date from which each band by age holds."""
        bands = [0.0, *(age for x in terms if isinstance(x, ByAge) for age in x.bands)]
        return self._times.searchsorted(bands - self._policies.age[:, None] - SAME_TIME)

    def _cohorts(self) -> tuple[Integers, Integers]:
        """A cohort has one rule on every date. Each policy's, and the kinds [cohort, date]."""
        terms = self._curves().values()
        reached = self._bands_reached(terms)
        _, leaders, cohort = np.unique(reached, axis=0, return_index=True, return_inverse=True)
        known: dict[bytes, int] = {}
        kinds = np.empty((len(leaders), len(self._times) - 1), np.int64)
        periods = np.full(len(self._times), self._period)
        for own, age in zip(kinds, self._policies.age[leaders].tolist(), strict=True):
            calendar = Calendar(self._times, periods, age)
            ratchets = calendar.multiples_of(self._contract.ratchet_years)
            read = np.column_stack([ratchets, *map(calendar.values_of, terms)])[:-1]
            rows = read.astype(float).view(f"V{8 * read.shape[1]}").ravel().tolist()
            for row in dict.fromkeys(rows):
                if row not in known:
                    known[row] = len(self._kinds)
                    self._kinds.append(Kind(self._problem_at(age, periods), rows.index(row)))
            own[:] = [known[row] for row in rows]
        return cohort.ravel(), kinds

    def _problem_at(self, age: float, periods: Floats) -> Problem:
        """With one date more than anyone lives to, so that every other date has its choices."""
        contract = self._sharing.at_age(age)
        account = Account(wealth=1.0, **contract.opening())
        schedule = Schedule(contract, 0.0, account, self._times, periods, periods)
        return Problem(schedule, self._sharing.market, self._sharing.strategy)

    def _tabulated(self, fee: float) -> tuple[Tables, LinearRule]:
        maker = TableMaker(
            self._columns, self._grid.splines, self._samples.wealth, itemised=self.is_followed
        )
        for problem, date in self._kinds:
            maker.add(problem, date, fee, may_jump=False)
        tables = maker.tables()
        return tables, LinearRule.of(tables, self._samples, len(self._rates))

    def _lanes(self) -> tuple[Integers, Integers]:
        """Each policy's lane, and a policy for each lane. A spare lane repeats its neighbour."""
        policies = self._policies
        # Only the bands that are still to come set lanes apart.
        terms = self._curves()
        ahead = self._bands_reached(terms.values())
        if_started = self._bands_reached(x for name, x in terms.items() if name not in FOR_STARTING)
        ahead = np.hstack([ahead * (policies.locked == 0)[:, None], if_started])
        ahead *= ahead > self._next[:, None]
        apart = np.arange(len(policies.age)) * self.is_followed
        holders = policies.time, policies.age, policies.first_age, policies.second_age, apart
        keys = np.column_stack([ahead, policies.locked, policies.age // 5, *holders])
        own, leaders, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        starts = np.flatnonzero(np.diff(own[:, : -len(holders)], axis=0, prepend=-1).any(axis=1))
        sizes = np.diff(starts, append=len(own))
        repeats = np.ones(len(own), int)
        repeats[starts + sizes - 1] += -sizes % LANES
        return (repeats.cumsum() - repeats)[index.ravel()], leaders.repeat(repeats)

    def values(self, cases: list[bumps.Bump]) -> Floats:
        """[case, (value, delta, gamma), policy]. NaN means "value it alone"."""
        return np.array(list(in_order(lambda at: self._in_case(cases[at]), len(cases))))

    def _in_case(self, case: bumps.Bump) -> Floats:
        found = np.full((3, len(self._wealth)), np.nan)
        for start, groups, shared in self._prepared(case, GROUPS_AT_ONCE):
            no_history = np.empty((len(groups), 0, 0, 0, 0, 0, 0))
            splines = self._first_splines(shared, groups, no_history)
            rows = np.flatnonzero(
                (self._lane >= start) & (self._lane < start + LANES * len(groups))
            )
            for kind, some in self._by_first_date(rows):
                found[:, some] = self._first_period(case, kind, some, splines, start)
        return found

    def _first_splines(self, shared: Shared, groups: list[LaneGroup], histories: Floats) -> Floats:
        """Run some groups back. Returns P after each lane's next date, in its own few columns."""
        scratch = Scratch.of(shared, len(self._rates))
        kept = np.zeros((len(groups), LANES, len(self._rates), 2, len(self._grid.wealth)))
        for group, own, history in zip(groups, kept, histories, strict=True):
            scratch.later.fill(0.0)
            side_by_side.run(shared, group, scratch, own, history)
        return np.ascontiguousarray(kept.reshape(1, -1, *kept.shape[3:]).transpose(0, 2, 3, 1))

    def _prepared(
        self, case: bumps.Bump, at_once: int
    ) -> Iterator[tuple[int, list[LaneGroup], Shared]]:
        """Yield some groups of lanes at a time, with their first lane and what they all read."""
        # The rate and the fee only shift the operator. A new one would bring its own ripple.
        market = case.market if case.name == "volatility" else self._sharing.market
        typical = normal_periods(market, self._policies.time[0], [10.0, 10 + self._period])
        law = Normal(*np.diff(typical).ravel().tolist())
        period = Period(law, self._period, self._contract.running_fee(self._sharing.fee))
        further_fee = self._contract.running_fee(case.fee) * self._period - period.charge
        assert isinstance(self._sharing.method, Convolution)
        # A forward pass reads the curvature of P, which magnifies the quadrature's ripple.
        operator = self._sharing.method.operator(self._grid, period, 6 if self.is_followed else 1)
        assert isinstance(operator, SparseOperator)
        rule = self._tables(case.fee * (self._contract.fee_base == "guarantee"))

        size = at_once * LANES
        for start in range(0, len(self._leaders), size):
            leaders = self._leaders[start : start + size]
            groups, reach = self._lane_groups(leaders, case, law.interest)
            if reach <= FAR:
                shifter = Shifter.on(self._grid, reach, further_fee)
                splines = self._grid.splines
                yield start, groups, Shared(*rule, self._samples, splines, operator.first, shifter)

    def _lane_groups(
        self, rows: Integers, case: bumps.Bump, base: float
    ) -> tuple[list[LaneGroup], float]:
        """For those lanes; and how far their interest strays from the `base`."""
        contract = self._contract
        age, time = self._policies.age[rows], self._policies.time[rows]
        ends = np.maximum(np.append(0, self._times[:-1])[:, None], time)
        alive = self._sharing.in_force(self._policies.at(rows), ends)
        matters = alive[:-1] > NOBODY * alive[0]
        dates = int(matters.any(axis=1).sum())
        ends, alive = ends[: dates + 1], alive[: dates + 1]
        death = 1 - alive[1:] / np.maximum(alive[:-1], 1e-300)
        to_come = np.arange(dates)[:, None] > self._next[rows]
        interest = (
            np.diff(normal_periods(case.market, time, ends - time)[0], axis=0) - base
        ) * to_come
        ages = (age + ends[:-1]).ravel()
        paid = paid_between_dates(contract, case.fee, ages, np.full(len(ages), self._period))
        by_date = death, death * contract.pays_on_dates, interest, paid.reshape(death.shape)

        groups = []
        for start in range(0, len(rows), LANES):
            lanes, leader = slice(start, start + LANES), rows[start]
            groups.append(
                LaneGroup(
                    int(matters[:dates, lanes].any(axis=1).sum()) - 1,
                    self._kind_of[self._cohort[leader]],
                    self._reachable(leader),
                    self._next[rows[lanes]],
                    *(x[:, lanes].copy() for x in by_date),
                )
            )
        return groups, float(np.abs(interest).max())

    def _reachable(self, row: int) -> Integers:
        """The columns of the rate that a policy has locked, or of all that it may."""
        if locked := self._policies.locked[row]:
            return np.flatnonzero(self._rates == locked)
        problem, date = self._kinds[self._kind_of[self._cohort[row], self._next[row]]]
        offered = problem.schedule.date(date).value_of(self._contract.withdrawal_rate)
        return np.flatnonzero((self._rates == 0) | (self._rates >= offered))

    def _by_first_date(self, rows: Integers) -> Iterator[tuple[Kind, Integers]]:
        kinds = self._kind_of[self._cohort[rows], self._next[rows]]
        for kind in np.unique(kinds):
            same = rows[kinds == kind]
            for start in range(0, len(same), AT_ONCE):
                yield self._kinds[kind], same[start : start + AT_ONCE]

    def _first_period(
        self, case: bumps.Bump, kind: Kind, rows: Integers, splines: Floats, first_lane: int
    ) -> Floats:
        """From each policy's own time to its next date, whose rule is applied exactly."""
        problem, date = kind
        policies = self._policies.at(rows)
        lengths = self._times[self._next[rows]] - policies.time
        ages = policies.age + policies.time
        lives = self._sharing.in_force(policies, policies.time + lengths)
        offset = (self._lane[rows, None] - first_lane) * len(self._rates)

        def before_date(wealth: Floats) -> Floats:
            account, decision = self._decided(kind, policies, wealth, case.fee)
            worths = self._worths(kind, decision, splines, offset, wealth.shape)
            on_death = problem.on_death(problem.schedule.date(date), account)
            return np.asarray(on_death + lives[:, None] * (decision.value(worths) - on_death))

        assert isinstance(self._sharing.method, Convolution)
        interest, variance = normal_periods(case.market, policies.time, lengths)
        charge = self._contract.running_fee(case.fee) * lengths
        wealth = self._wealth[rows]
        count = max(self._sharing.method.resolution, 1) * POINTS
        found = by_normal(before_date, wealth, interest, variance, charge, count, not case.name)
        share = paid_between_dates(self._contract, case.fee, ages, lengths)
        found[0] += share * wealth
        found[1] += share
        return found

    def _decided(
        self, kind: Kind, policies: Policies, wealth: Floats, fee: float
    ) -> tuple[Account, Decision]:
        """The accounts at some wealths [policy, point] after the date's fee, and the decision."""
        (problem, date), locked = kind, policies.locked[:, None]
        account = Account(wealth=wealth, guarantee=np.ones((1, 1)), withdrawal_rate=locked)
        account = problem.schedule.charged(date, account, fee)
        return account, problem.decision(problem.schedule.date(date), account, last=False)

    def _worths(
        self, kind: Kind, decision: Decision, splines: Floats, offset: Integers, shape: Any
    ) -> list[Floats]:
        """The worth of each outcome. A policy's columns begin at its `offset` in `splines`."""
        worths = []
        for outcome in decision.outcomes:
            cash, scale, left, column = landing_of(kind.problem, self._columns, kind.date, outcome)
            later = np.zeros(shape)
            if outcome[1] is not None:
                _, (left, column, factor) = points(left, column + offset, 0.0)
                spline = self._grid.splines, splines, self._columns.stencils
                weighing.read(*spline, left, column, factor, np.empty(6), later.reshape(-1))
            worths.append(cash + scale * later)
        return worths


def normal_periods(market: Market, times: Any, lengths: Any) -> tuple[Floats, Floats]:
    """The interest and the variance over some years from some valuation times."""
    times, lengths = np.broadcast_arrays(times, lengths)
    found = market.normal_periods(times.ravel(), lengths.ravel())
    assert found
    return found[0].reshape(times.shape), found[1].reshape(times.shape)
