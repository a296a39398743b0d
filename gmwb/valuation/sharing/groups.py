"""Which policies of one product can share their inductions.

One induction holds the value on every date and at every wealth. With a few more guarantee levels it
holds the value at every guarantee too. Two things still set policies apart: the holder's age and,
on a yield curve, the time from today to the next date.

Under a fixed strategy, the value times the chance of being alive is linear in the age, except for
kinks where a date meets a birthday. It is likewise linear in the time, except where a date meets a
tenor of the curve. So inductions at and between those kinks, the "interpolation nodes", serve every
policy among them. A second difference across the nodes shows where the strategy changes too much
for that, and such a policy is valued alone.

Lifetime policies have a second way to share: each takes one vector lane of a `LifetimeBook`.
`Sharing.parts` splits the policies into "parts", which are groups that share in one of these two
ways. A "row" is a policy's index in the arrays of `Policies`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmwb.contracts.account import SAME_AMOUNT, State
from gmwb.contracts.base import CONTINUOUS, BaseContract
from gmwb.contracts.life_table import life_table_of
from gmwb.contracts.lifetime import FEW_LIVES, LifetimeContract
from gmwb.contracts.lives import JointLife, Life
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.tabulated import LIFETIME
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.induction.accelerators import are_on, step_for
from gmwb.induction.accelerators.base import is_plain_term
from gmwb.induction.problem import CALM, Problem
from gmwb.markets import curves
from gmwb.markets.base import own_simulation
from gmwb.markets.curves import SAME_TIME
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats, Integers
from gmwb.valuation.inputs import Inputs

WIDEST = 0.25
"""The most years between two interpolation nodes, in the age or in the time."""

AGES_TO_A_PART = 4.0
"""The range of ages at issue in one part, in years. Each part is a task for one worker, and
neighbouring parts repeat one node."""

SMALLEST = 2.0**-7
"""A policy whose guarantee is below this share of the premium is valued alone."""

LEVELS_COST = 5
"""An induction with levels for every guarantee takes as long as this many policies valued alone."""


LANES_PER_INDUCTION = 5
"""This many policies with a lane each take as long as one induction."""

FEWEST_LANES = 12
"""With fewer policies, valuing each alone is quicker than making the tables of a `LifetimeBook`."""

MANY_DATES = 20
"""The fewest dates for which a rough grid is used. With fewer, an induction is quick anyway, and a
rough grid misses the sharp kinks by too much."""

GENERATION = 15
"""The width of a band of attained ages, in years. The policies within one band share a grid."""


class Policies(NamedTuple):
    """Many policies of one product, as flat arrays with an entry for each policy.

    Attributes:
        time: The years since issue.
        wealth: The wealth in the account, in currency.
        guarantee: The guarantee balance or the benefit base, in currency.
        locked: The withdrawal rate that has been locked in, or 0 for none.
        age: The holder's age at issue, or 0 if the contract has no life. Of a couple, it is the
            younger one's.
        premium: The premium, in currency.
        first_age: The age at issue of a couple's first life. It is 0 for any other holder.
        second_age: The age at issue of a couple's second life, likewise.
    """

    time: Floats
    wealth: Floats
    guarantee: Floats
    locked: Floats
    age: Floats
    premium: Floats
    first_age: Floats
    second_age: Floats

    @classmethod
    def of(cls, contract: BaseContract, state: State) -> "Policies":
        """The policies of a `State`, flattened, all with the contract's ages and premium."""
        life = contract.life
        locked = state.balances_named({"guarantee", "withdrawal_rate"})["withdrawal_rate"]
        columns = state.time, state.wealth, state.guarantee, locked, life.age if life else 0.0
        couple = (life.first.age, life.second.age) if isinstance(life, JointLife) else (0.0, 0.0)
        every = (*columns, contract.premium, *couple)
        return cls(*(np.broadcast_to(x, state.shape).flatten() for x in every))

    def at(self, rows: Integers) -> "Policies":
        return Policies(*(column[rows] for column in self))


class Nodes(NamedTuple):
    """The interpolation nodes along one axis, the age or the time, and each policy's weights.

    Each policy uses three neighbouring nodes with no kink among them: the node on either side of
    it, and one more for a second difference.

    Attributes:
        nodes: The nodes' ages or times, rising.
        three: The indices of each policy's nodes, as [3, policy].
        linear: The weights of those nodes in a linear interpolation, as [3, policy].
        second: The weights of those nodes in a second difference, as [3, policy].
    """

    nodes: Floats
    three: Integers
    linear: Floats
    second: Floats

    @classmethod
    def among(cls, points: Floats, kinks: Floats) -> "Nodes":
        """Place nodes for the policies at some `points`, given the `kinks` along the axis.

        Each stretch between two kinks is cut into at least two equal cells, none wider than
        `WIDEST`. If that would save no inductions, the points themselves are the nodes.
        """
        own, index = np.unique(points, return_inverse=True)
        linear, second = np.zeros((2, 3, len(points)))
        if len(kinks) > 1 and len(own) > 3:
            counts = np.maximum(np.ceil(np.diff(kinks) / WIDEST - 1e-9), 2).astype(int)
            starts = np.append(0, np.cumsum(counts))
            nodes = np.interp(np.arange(starts[-1] + 1), starts, kinks)
            below = (nodes.searchsorted(points + SAME_TIME) - 1).clip(0, len(nodes) - 2)
            onward = ~np.isin(below + 1, starts)
            three = np.array([below, below + 1, np.where(onward, below + 2, below - 1)])
            if len(np.unique(three)) < len(own):
                linear[1] = (points - nodes[below]) / (nodes[below + 1] - nodes[below])
                linear[0], second[:] = (
                    1 - linear[1],
                    np.where(onward, [[1], [-2], [1]], [[-2], [1], [1]]),
                )
                return cls(nodes, three, linear, second)
        linear[0] = 1.0
        return cls(own, np.array([index] * 3), linear, second)


class InterpolationNode(NamedTuple):
    """One induction, at an age at issue and a valuation time, and the policies that need it."""

    age: float
    time: float
    rows: Integers
    weights: Floats
    """The node's weights for each of `rows`, as [3, row]: in the interpolated value, in the second
    difference by age, and in the second difference by time."""


class Sharing(Inputs):
    """The inputs that many policies have in common, and how those policies can share their work.

    The contract's own premium and its holder's age are not used, as each policy has its own.
    """

    @cached_property
    def schedule(self) -> Schedule:
        """The schedule of a new policy. It has every date if the contract's holder is youngest."""
        life = self.contract.life
        return Schedule.of(self.at_age(life.age) if isinstance(life, JointLife) else self.contract)

    @cached_property
    def is_possible(self) -> bool:
        """Whether policies with these inputs can share their work at all."""
        continuous = self.contract.withdrawals_per_year == CONTINUOUS
        if continuous or type(self.method) is not Convolution or not are_on():
            return False
        lively = self.problem.volatilities.least >= 2 * CALM
        return (
            lively
            and not own_simulation(self.market)
            and (self._can_interpolate or self._has_lanes)
        )

    @cached_property
    def problem(self) -> Problem:
        """The problem of a new policy, with levels for every guarantee."""
        return Problem(self.schedule, self.market, self.strategy, shared=True)

    @cached_property
    def _can_interpolate(self) -> bool:
        """Whether the value is smooth in the age, and an accelerator can hold every guarantee."""
        return self.contract.is_smooth_in_age and step_for(self.problem).covers(self.problem)

    @cached_property
    def _has_lanes(self) -> bool:
        """Whether a `LifetimeBook` can value policies of this product."""
        contract, market = self.contract, self.market
        return (
            isinstance(contract, LifetimeContract)
            and (isinstance(contract.life, Life) or bool(self._couple and contract.pays_on_dates))
            and not contract.terms_beyond(LIFETIME)
            and self.problem.holder.is_continuous
            and not self.problem.holder.has_own_value
            and market.normal_periods(np.zeros(1), np.ones(1)) is not None
            and isinstance(getattr(market, "volatility", None), float)
        )

    @property
    def has_rough_form(self) -> bool:
        """Whether a rough grid is much cheaper, and has an error that is smooth in the age."""
        return (
            is_plain_term(self.problem)
            and len(self.schedule) >= MANY_DATES
            and self.market.valuation_tenors is None
            and self.market.normal_periods(np.zeros(1), np.ones(1)) is not None
        )

    def worth_lanes(self, policies: Policies) -> bool:
        """Whether a `LifetimeBook` can value the policies, and they are enough to repay it."""
        return self._has_lanes and len(policies.age) >= FEWEST_LANES

    @property
    def for_life(self) -> bool:
        return isinstance(self.contract, LifetimeContract)

    def at_age(self, age: float) -> BaseContract:
        """The contract with a premium of 1, for a holder of that age at issue.

        Both of a couple are given that age, so that they outlast any couple whose younger has it.
        """
        life: Any = self.contract.life
        if self._couple:
            both = {name: replace(x, age=max(age, x.age)) for name, x in self._couple.items()}
            life = replace(life, **both)
        elif life:
            life = replace(life, age=age)
        return replace(self.contract, life=life, premium=1.0)  # type: ignore[type-var]

    @cached_property
    def _couple(self) -> dict[str, Life]:
        """The "first" and "second" of two lives, each at the youngest age of its table."""
        life = self.contract.life
        both = {"first": life.first, "second": life.second} if isinstance(life, JointLife) else {}
        return {name: replace(x, age=life_table_of(x.table).ages[0]) for name, x in both.items()}

    def _living(self, policies: Policies) -> list[tuple[Life, Floats]]:
        """Each life of a couple that is not known to have ended, and its ages at issue."""
        dead = getattr(self.contract.life, "dead", None)
        return [(x, getattr(policies, f"{k}_age")) for k, x in self._couple.items() if k != dead]

    def attained_ages(self, policies: Policies) -> Floats:
        """Each holder's age today. Of a couple it is the younger one's, among the living."""
        ages = [ages for _, ages in self._living(policies)] or [policies.age]
        return np.asarray(np.min(ages, axis=0) + policies.time)

    def in_force(self, policies: Policies, times: Floats) -> Floats:
        """The chance that someone is alive at some `times` since issue, as [..., policy].

        Each life is taken to be alive today, unless it is known to have ended.
        """
        life: Any = self.contract.life
        either = np.zeros(times.shape)
        for one, ages in self._living(policies) or [(life, policies.age)]:
            alive = one.share_alive(ages + times) * (ages + times < one.age + one.span - SAME_TIME)
            either += alive / one.share_alive(ages + policies.time) * (1 - either)
        return either

    @cached_property
    def _settled(self) -> float:
        """The time since issue after which no term of the contract changes with the time.

        From then on, only the holder's age differs from one ratchet to the next, and a policy is
        "settled". The time is infinite unless this is a lifetime contract in a flat market.
        """
        contract = self.contract
        if not (
            self._can_interpolate and self._has_lanes and isinstance(contract, LifetimeContract)
        ):
            return math.inf
        laws, _, extra, _ = self.problem.periods
        if len(laws) > 1 or extra.any() or self.market.valuation_tenors is not None:
            return math.inf
        terms = contract.withdrawal_rate, contract.penalty, contract.bonuses
        return max([SAME_TIME, *(max(x) for x in terms if isinstance(x, Mapping))])

    def backdated(self, policies: Policies) -> Policies:
        """Replace each settled policy by an equal one that was issued whole ratchet cycles earlier.

        The holder's attained age stays the same, and so does the value. But the ages at issue then
        all lie within one cycle, and need few inductions.
        """
        contract = self.contract
        if self._settled == math.inf or not isinstance(contract, LifetimeContract):
            return policies
        frequency = float(contract.withdrawals_per_year)
        cycle = max(round((contract.ratchet_years or 0) * frequency), 1) / frequency
        with np.errstate(invalid="ignore"):
            cycles = np.floor((policies.age - contract.life.age) / cycle + SAME_TIME)
            years = np.where(policies.time >= self._settled, cycle * cycles, 0.0)
            age = np.where(years > 0, (policies.age - years).round(12), policies.age)
        return policies._replace(time=policies.time + years, age=age)

    def units(self, policies: Policies) -> Floats:
        """Each policy's unit: its benefit base for a lifetime contract, and else its premium."""
        return policies.guarantee if self.for_life else policies.premium

    def next_dates(self, policies: Policies) -> Integers:
        """The index of each policy's next date in `schedule`."""
        return self.schedule.times.searchsorted(policies.time + SAME_TIME, side="right")

    def own_rates(self, policies: Policies) -> Floats:
        """Each policy's locked rate if the contract does not offer that rate, and otherwise 0.

        Policies with such a rate need inductions of their own.
        """
        assert isinstance(self.contract, WithdrawalContract)
        offered = curves.values(self.contract.withdrawal_rate)
        return np.where(np.isin(policies.locked, offered), 0.0, policies.locked)

    def nearly_empty(self, policies: Policies) -> Floats:
        """Whether each policy's account is so low that it needs a finer grid."""
        return np.asarray(policies.wealth < 0.2 * self.units(policies))

    def parts(self, policies: Policies) -> list[tuple[Integers, int]]:
        """Split the policies into groups that are quicker valued together than alone.

        Returns the rows of each group, and its cost as a number of inductions. A policy that is in
        no group must be valued alone.
        """
        if not self.is_possible:
            return []
        rows = np.flatnonzero(self._ordinary(policies))
        policies = self.backdated(policies)
        found: list[tuple[Integers, int]] = []
        if self._can_interpolate:
            groups = (rows[x] for x in _alike(self._interpolation_keys(policies.at(rows))))
            found = [(x, count) for x in groups if (count := self._inductions(policies.at(x)))]
        if self._has_lanes:
            rows = np.setdiff1d(rows, np.concatenate([rows[:0], *(x for x, _ in found)]))
            groups = (rows[x] for x in self.lane_groups(policies.at(rows)))
            found += [(x, FEWEST_LANES + len(x) // LANES_PER_INDUCTION) for x in groups]
        return found

    def lane_groups(self, policies: Policies) -> list[Integers]:
        """Split the policies into groups of rows that can each be one `LifetimeBook`."""
        if not self.worth_lanes(policies):
            return []
        generation = self.attained_ages(policies) // GENERATION
        keys = generation, self.nearly_empty(policies), self.own_rates(policies), policies.time > 0
        return [rows for rows in _alike(keys) if len(rows) >= FEWEST_LANES]

    def interpolates(self, policies: Policies) -> bool:
        """Whether the policies of one part are to be valued by interpolation, and not in lanes."""
        if not self._has_lanes:
            return True
        one_group = self._can_interpolate and len(_alike(self._interpolation_keys(policies))) == 1
        return one_group and self._inductions(policies) > 0

    def _interpolation_keys(self, policies: Policies) -> tuple[Any, ...]:
        """Arrays on which policies must agree if they are to be interpolated in one part.

        One induction serves guarantees down to half of its own, so `scale` is the guarantee's power
        of two. `stretch` is the next date on a yield curve, and else the band of ages at issue.
        """
        scale = np.ceil(np.log2(policies.guarantee / self.units(policies)) - 1e-9)
        slides = self.market.valuation_tenors is not None
        stretch = self.next_dates(policies) if slides else policies.age // AGES_TO_A_PART
        in_force = policies.time > 0  # a part shares its warnings, and some are for these alone
        generation = (policies.age + policies.time) // GENERATION * (policies.time >= self._settled)
        return scale, stretch, generation, self.own_rates(policies), in_force

    def _inductions(self, policies: Policies) -> int:
        """How many inductions a group's interpolation takes, or 0 if another way is quicker."""
        cost = 1 if self.for_life else LEVELS_COST
        if self.worth_lanes(policies):
            cost = LANES_PER_INDUCTION
        if len(policies.age) <= cost:
            return 0
        count = len(list(self.interpolation_nodes(policies)))
        return count if cost * count < len(policies.age) else 0

    def _ordinary(self, policies: Policies) -> Floats:
        """Whether each policy is ordinary enough to share.

        One that is just before a date, has an extreme balance or outlives its life table is valued
        alone, so that it gets its own errors and warnings.
        """
        times, units = np.append(self.schedule.times, -np.inf), self.units(policies)
        with np.errstate(invalid="ignore"):
            fits = (np.array(policies) >= 0).all(axis=0) & (np.array(policies) < 1e300).all(axis=0)
            typed = policies.time == policies.time.round(8)  # it may be a date, cut short
            fits &= times[self.next_dates(policies)] - policies.time > np.where(typed, 1e-3, 2e-5)
            fits &= (policies.guarantee > SMALLEST * units) & (policies.premium > 0)
            fits &= (policies.guarantee <= (1 + SAME_AMOUNT) * units) & (
                policies.wealth < 10 * policies.guarantee + units
            )
            for name, life in self._couple.items():
                ages = getattr(policies, f"{name}_age")
                fits &= (life.age <= ages) & (ages < life.age + life.span)
            for life, ages in self._living(policies):
                fits &= ages + policies.time < life.age + life.span - SAME_TIME
                fits &= life.reaching_end(ages + policies.time) <= FEW_LIVES
            if isinstance(self.contract, LifetimeContract) and not self._couple:
                fits &= ~self.contract.outlives_table(policies.age + policies.time)
            return np.asarray(fits & (policies.locked <= self.for_life) & (policies.age < 150))

    def interpolation_nodes(self, policies: Policies) -> Iterator[InterpolationNode]:
        """The inductions that one part needs, each with its weights for the part's policies.

        The interpolation is bilinear in the age and the time. The second difference along each axis
        corrects it for curvature, so a policy uses up to six nodes.
        """
        frequency = float(self.contract.withdrawals_per_year)
        youngest, oldest = policies.age.min() * frequency, policies.age.max() * frequency
        birthdays = np.arange(youngest // 1, oldest + 1) / frequency
        ages = Nodes.among(policies.age, birthdays if frequency.is_integer() else birthdays[:0])
        times, index, weights = self._time_nodes(policies), [], []
        for a, t in (0, 0), (0, 1), (1, 0), (1, 1), (2, 0), (0, 2):
            by_age, by_time = ages.second[a] * (t == 0), times.second[t] * (a == 0)
            bends = by_age * ages.linear[:2].prod(axis=0) + by_time * times.linear[:2].prod(axis=0)
            weights.append([ages.linear[a] * times.linear[t] - bends / 2, by_age, by_time])
            index.append(ages.three[a] * len(times.nodes) + times.three[t])
        node, weight = np.concatenate(index), np.concatenate(weights, axis=1)
        order = np.flatnonzero(weight.any(axis=0))
        order = order[node[order].argsort(kind="stable")]
        for same in np.split(order, np.flatnonzero(np.diff(node[order])) + 1):
            age, time = divmod(int(node[same[0]]), len(times.nodes))
            yield InterpolationNode(
                float(ages.nodes[age]),
                float(times.nodes[time]),
                same % len(policies.age),
                weight[:, same],
            )

    def _time_nodes(self, policies: Policies) -> Nodes:
        """The nodes in the valuation time, for policies that have the same next date.

        A market that looks the same from every valuation time needs one node only.
        """
        if (tenors := self.market.valuation_tenors) is None:
            return Nodes.among(np.zeros(len(policies.time)), np.empty(0))
        date = self.next_dates(policies)[0]
        dates, period = self.schedule.times[date:], self.schedule.periods[date]
        ends, meetings = [dates[0] - period, dates[0]], np.subtract.outer(dates, tenors)
        inside = meetings[(meetings > ends[0]) & (meetings < ends[1])]
        return Nodes.among(policies.time, np.unique(np.append(ends, inside).round(10)))


def _alike(keys: tuple[Any, ...]) -> list[Integers]:
    """Group the rows by their keys: one array of rows for each combination that occurs."""
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)) + 1)
