"""Valuing the policies of one part from the inductions that they share.

`groups` has chosen the interpolation nodes. Each node's induction gives the value on a policy's
next date. The policy then needs only its own first period, from its time and wealth to that date:

    value = Σ over nodes of  weight × E[discount × the node's value on the next date]
            + what is paid before that date

Derivatives by the market's parameters and the fee come from repeating this in each bumped case.

A policy's "figures" are its value, delta and gamma, and then its derivative by each parameter in
`moved`. Where they cannot be trusted they are NaN, and the caller values that policy alone.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import chain

import numpy as np

from gmwb.contracts.account import State
from gmwb.contracts.schedule import Schedule, paid_between_dates
from gmwb.errors import InputError
from gmwb.induction.accelerators.lifetime_step import LifetimeStep
from gmwb.induction.backward import Induction
from gmwb.induction.operators import Operators
from gmwb.induction.problem import Period, Problem
from gmwb.induction.step import FirstDate, ValueFunction
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats, Integers
from gmwb.numerics.threads import in_order
from gmwb.valuation import bumps
from gmwb.valuation.bumps import Bumps
from gmwb.valuation.sharing.first_period import AT_ONCE, CORRECTED_POINTS, POINTS, by_normal
from gmwb.valuation.sharing.groups import InterpolationNode, Policies, Sharing
from gmwb.valuation.sharing.lifetime_lanes import LifetimeBook

TRUSTED = {"value": 1.5e-5, "delta": 3e-4, "gamma": 1e-2, "volatility": 2e-3, "rate": 2e-3}
TRUSTED["fee"] = TRUSTED["rate"]
"""The largest second difference between nodes at which each figure is still interpolated.

Where the holder's strategy changes between two nodes, the value has a kink in the age and the
greeks have a jump. The error is then at most about the second difference.
"""

DOUBT = 0.7
"""A policy whose `Bumps.doubts` exceed this is valued alone. Alone, it would change to narrow bumps
at a doubt of 1, so no policy that shares may be near that."""

SHORT_DOUBT = 0.25
"""The same where the bumps are short. Such a policy takes its rho alone from the forward pass, with
no bump at all, so half of a doubt is a gap between the two."""

WIDE = 0.07
"""Where the first period's deviation is above this, vega and rho take more points in proportion.
A bump moves the kinks of the next date between the points, which puts a ripple into the slope."""

ROUGH = 0.3
"""The resolution of the rough grid, on which a term contract is valued at many ages."""

MANY_AGES = 10
"""With fewer interpolation nodes in the age than this, no rough grid is used."""


def value_together(sharing: Sharing, policies: Policies, moved: Sequence[str] | None) -> Floats:
    """The figures of one part's policies, in currency, as [figure, policy].

    The policies are interpolated if they can be. Any that are left go into lanes, if a
    `LifetimeBook` serves them. If `moved` is None, delta and gamma may be left at 0. A policy's
    figures are NaN if it must be valued alone after all, as near the end of its life table.
    """
    bumped = Bumps(sharing.problem, sharing.market, sharing.fee, moved or (), smooth=True)
    figures = np.full((3 + len(moved or ()), len(policies.age)), np.nan)
    if sharing.interpolates(backdated := sharing.backdated(policies)):
        figures = _on_two_grids(sharing, backdated, bumped, moved)
    left = np.flatnonzero(np.isnan(figures[0]))
    for group in sharing.lane_groups(policies.at(left)):
        book = LifetimeBook(sharing, policies.at(left[group]))
        figures[:, left[group]] = _clear_of_kinks(book.values(bumped.cases), bumped)
    figures[:, np.isnan(figures).any(axis=0)] = np.nan
    powers = np.array([1, 0, -1] + [1] * len(moved or ()))[:, None]
    return np.asarray(figures * sharing.units(policies) ** powers)


def _on_two_grids(
    sharing: Sharing, policies: Policies, bumped: Bumps, moved: Sequence[str] | None
) -> Floats:
    """Interpolate the figures, with most of the inductions on a rough grid if that is safe.

    A rough grid's error hardly changes with the age. So it is measured against the full grid at the
    youngest node and at the oldest, interpolated between the two, and subtracted. A policy whose
    two errors differ too much gets NaN.
    """
    ages = sorted({node.age for node in sharing.interpolation_nodes(policies)})
    # The errors in vega and rho change too much with the age.
    if moved or len(ages) < MANY_AGES or not sharing.has_rough_form:
        return _interpolated(sharing, policies, bumped, moved)
    assert isinstance(sharing.method, Convolution)
    rough = replace(sharing, method=sharing.method.refined(ROUGH))
    count = len(policies.age)
    twice = policies.at(np.tile(np.arange(count), 2))
    at_ends = twice._replace(age=np.repeat([ages[0], ages[-1]], count))
    errors = _interpolated(rough, at_ends, bumped, moved)
    errors -= _interpolated(sharing, at_ends, bumped, moved)
    youngest, oldest = np.split(errors, 2, axis=1)
    share = (policies.age - ages[0]) / (ages[-1] - ages[0])
    figures = _interpolated(rough, policies, bumped, moved) - youngest - share * (oldest - youngest)
    return _where_trusted(sharing, policies, figures, 1.5 * np.abs(oldest - youngest), moved)


def _interpolated(
    sharing: Sharing, policies: Policies, bumped: Bumps, moved: Sequence[str] | None
) -> Floats:
    """The figures [figure, policy] by interpolation between inductions, in each policy's unit."""
    part = _Part(sharing, policies, moved)
    cases = bumped.cases
    firsts = [_FirstPeriod(part, case) for case in cases]
    operators: dict[int, Operators] = {}

    def weighted(node: InterpolationNode) -> Floats:
        """One node's terms, as [kind of weight, case, (value, delta, gamma), row].

        The result is NaN if the node's induction is refused.
        """
        try:
            induction, weights = part.induction(node, operators.get(0))
        except InputError:
            return np.array(np.nan)

        def in_case(at: int) -> Floats:
            case, first = cases[at], firsts[at]
            own = at * (case.name == "volatility")  # the others only shift the operator
            operators.setdefault(own, Operators(induction.method, induction.grid))
            moved_induction = induction.in_market(first.seen_from(node.time), operators[own])
            solved = moved_induction.solve(case.fee, keep=part.dates.max() > part.first)
            return first.integrated(solved, node.rows)

        # The unbumped case goes first, since it builds the operator that others shift.
        figures = [in_case(0), *in_order(lambda at: in_case(1 + at), len(cases) - 1)]
        return np.asarray(weights[:, None, None] * figures)

    nodes = list(sharing.interpolation_nodes(policies))
    shares: list[Floats] = []
    while not operators and len(shares) < len(nodes):  # the first sets the grid for the rest
        shares.append(weighted(nodes[len(shares)]))
    rest = nodes[len(shares) :]
    later_shares = in_order(lambda at: weighted(rest[at]), len(rest))
    sums = np.zeros((3, len(cases), 3, len(policies.age)))
    for node, share in zip(nodes, chain(shares, later_shares), strict=True):
        sums[..., node.rows] += share
    found, *bends = sums
    found += [first.between_dates() for first in firsts]
    figures = _clear_of_kinks(found, bumped)
    bend = np.sum([np.abs(_differenced(by_axis, bumped)) for by_axis in bends], axis=0)
    return _where_trusted(sharing, policies, figures, bend, moved)


def _where_trusted(
    sharing: Sharing,
    policies: Policies,
    figures: Floats,
    doubt: Floats,
    moved: Sequence[str] | None,
) -> Floats:
    """Return the figures, with NaN for each policy whose `doubt` is above what is `TRUSTED`.

    If `moved` is None, only the doubt in the value counts.
    """
    trusted = np.array([TRUSTED[name] for name in ("value", "delta", "gamma", *(moved or ()))])
    trusted = np.repeat(trusted[:, None], len(policies.age), axis=1)
    trusted[0] *= (policies.premium / sharing.units(policies)).clip(0.5, 1)
    trusted[2] *= 1 + np.abs(figures[2])
    unsafe = (doubt > trusted)[: 1 if moved is None else None].any(axis=0)
    return np.where(unsafe, np.nan, figures)


def _differenced(found: Floats, bumped: Bumps) -> Floats:
    """Turn the results in each case, [case, (value, delta, gamma), policy], into the figures."""
    return np.vstack([found[0], bumped.slopes(found[:, 0])])


def _clear_of_kinks(found: Floats, bumped: Bumps) -> Floats:
    """As `_differenced`, but NaN for each policy whose holder may change her plan within a bump."""
    most = SHORT_DOUBT if bumped.are_short else DOUBT
    doubtful = (bumped.doubts(found[:, 0]) > most).any(axis=0)
    return np.where(doubtful, np.nan, _differenced(found, bumped))


class _Part:
    """The policies of one part, with each one's amounts in its own unit.

    Attributes:
        by_wealth: Whether delta and gamma are wanted.
        is_bumped: Whether other greeks are.
        dates: The index of each policy's next date.
        first: The earliest of `dates`. The inductions go back as far as that date.
        ends: The time of each policy's next date.
        lengths: The years from each policy's own time to its next date.
        death: The chance that each holder dies before her next date.
    """

    def __init__(self, sharing: Sharing, policies: Policies, moved: Sequence[str] | None) -> None:
        assert isinstance(sharing.method, Convolution)
        self.sharing = sharing
        self.policies = policies
        self.by_wealth = moved is not None
        self.is_bumped = bool(moved)
        self.method = sharing.method
        self.volatility = sharing.problem.volatilities.mean
        schedule, units = sharing.schedule, sharing.units(policies)
        self.wealth = policies.wealth / units
        self.guarantee = np.minimum(policies.guarantee / units, 1)
        self.dates = sharing.next_dates(policies)
        self.first, self.ends = int(self.dates.min()), schedule.times[self.dates]
        self.lengths = self.ends - policies.time
        self._at_age = cache(sharing.at_age)
        self._lives = sharing.at_age(float(np.floor(policies.age.min()))).share_alive
        self._alive = self._lives(policies.age + self.ends)
        self.death = 1 - self._alive / np.maximum(self._lives(policies.age + policies.time), 1e-300)
        self._state = State(
            time=float(schedule.times[self.first - 1]) if self.first else 0.0,
            wealth=float(self.wealth.max()),
            guarantee=float(self.guarantee.max()),
            withdrawal_rate=float(sharing.own_rates(policies)[0]),
        )

    def induction(
        self, node: InterpolationNode, operators: Operators | None
    ) -> tuple[Induction, Floats]:
        """Build the induction for one interpolation node, and give its weights for its policies.

        If there are `operators` from an earlier node, the induction takes their grid. What is
        linear in the age is the value times the chance of being alive. So each weight is multiplied
        by the chance of reaching the next date at the node's age, over that at the holder's own.
        """
        rows, schedule = node.rows, Schedule.of(self._at_age(node.age), self._state)
        market = self.sharing.market.valued_at(node.time)
        problem = Problem(
            schedule, market, self.sharing.strategy, shared=True, least_wealth=self.wealth.min()
        )
        alive = self._lives(node.age + self.ends[rows])
        weights = np.divide(
            alive,
            self._alive[rows],
            out=np.full(len(rows), np.nan),
            where=alive * self._alive[rows] > 0,
        )
        if np.isnan(weights).any():
            raise InputError("Nobody lives to the next date.")
        return Induction(
            problem, self.method, operators.grid if operators else None
        ), node.weights * weights


class _FirstPeriod:
    """The period from each policy's own time to its next date, in one market and at one fee."""

    def __init__(self, part: _Part, case: bumps.Bump) -> None:
        self._part, self._case = part, case
        self._by_wealth = part.by_wealth and not case.name
        self._running = part.sharing.contract.running_fee(case.fee)
        self._normal = case.market.normal_periods(part.policies.time, part.lengths)
        self.seen_from = cache(case.market.valued_at)

    def between_dates(self) -> Floats:
        """What is paid before the next date, as [(value, delta, gamma), policy]."""
        part, ages = self._part, self._part.policies.age + self._part.policies.time
        share = paid_between_dates(part.sharing.contract, self._case.fee, ages, part.lengths)
        return np.array([share * part.wealth, share, 0 * share])

    def integrated(self, solved: ValueFunction, rows: Integers) -> Floats:
        """What is paid on the next date and after it, as [(value, delta, gamma), row].

        It is the discounted expectation of the value function `solved`, for the policies in `rows`.
        """
        part = self._part
        found = np.zeros((3, len(rows)))
        dates = part.dates[rows] - part.first
        if self._normal and isinstance(step := solved.step, LifetimeStep):
            for places in _chunks(np.arange(len(rows)), 8 * AT_ONCE):
                some = rows[places]
                holders = dates[places], part.policies.locked[some], part.death[some]
                before_date = partial(step.on_lattices, solved, *holders)
                found[:, places] = self._by_normal(before_date, some, corrected=True)
            return found
        for date in set(dates.tolist()):
            for places in _chunks(np.flatnonzero(dates == date), AT_ONCE if self._normal else 1):
                some = rows[places]
                if self._normal:
                    started = self._started(solved, date, some[:, None])
                    before_date = partial(started.first_value, position=0.0)
                    found[:, places] = self._by_normal(before_date, some, corrected=False)
                else:
                    row = int(some[0])
                    found[:, places] = self._by_method(self._started(solved, date, row), row)
        return found

    def _started(self, solved: ValueFunction, date: int, rows: Integers | int) -> ValueFunction:
        """The value function, with the next date, balances and chance of death of some policies."""
        part = self._part
        account = solved.start.account.replace(guarantee=part.guarantee[rows])
        if part.sharing.for_life:
            account = account.replace(withdrawal_rate=part.policies.locked[rows])
        return solved._replace(start=FirstDate(date, account, part.death[rows]))

    def _by_normal(
        self, before_date: Callable[[Floats], Floats], rows: Integers, corrected: bool
    ) -> Floats:
        """Integrate `before_date`, the value on the next date, for many policies at once.

        Fewer points are needed if the values are `corrected` for the kinks between them.
        """
        assert self._normal
        part = self._part
        interest, variance = (x[rows] for x in self._normal)
        charge = self._running * part.lengths[rows]
        resolution = part.method.resolution
        points = (
            max(resolution, 1) * CORRECTED_POINTS if corrected else max(resolution, 0.5) * POINTS
        )
        if part.is_bumped and not corrected:
            points *= math.ceil(math.sqrt(part.lengths[rows].max()) * part.volatility / WIDE)
        return by_normal(
            before_date, part.wealth[rows], interest, variance, charge, points, self._by_wealth
        )

    def _by_method(self, solved: ValueFunction, row: int) -> Floats:
        """Integrate one policy's first period by the method itself, where the law is not normal."""
        part = self._part
        time, length, wealth = (
            float(x[row]) for x in (part.policies.time, part.lengths, part.wealth)
        )
        period = Period(self._case.market.valued_at(time).law(time, length), length, self._running)

        def value(wealths: Floats) -> Floats:
            return part.method.opening_value(solved, period, wealths)

        if self._by_wealth:
            return np.array(bumps.by_wealth(value, wealth, period.law.width))[:, None]
        return np.array([value(np.array([wealth])), [0.0], [0.0]])


def _chunks(places: Integers, size: int) -> Iterator[Integers]:
    return (places[start : start + size] for start in range(0, len(places), size))
