"""What is to be valued, cut into periods."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.schedule import Schedule
from gmwb.markets.base import Law, Market, Periods
from gmwb.markets.factor import NO_AXIS, Axis, Factor, Outlook
from gmwb.numerics.compute import Floats
from gmwb.numerics.lagrange import even_weights

STRATEGIES = ("optimal", "static", "bang-bang")

CALM = 0.025
"""Below this volatility, kinks stay sharper than a grid of any usual size can follow."""


@dataclass(frozen=True)
class Period:
    """The time from one date to the next. Over it, wealth W becomes W exp(X - fee * length).

    `law` is that of the log return X, and `fee` is all that is charged continuously on the wealth.
    """

    law: Law
    length: float
    fee: float

    @property
    def charge(self) -> float:
        """What the fee takes from the log return."""
        return self.fee * self.length


class Volatilities(NamedTuple):
    least: float
    mean: float


@dataclass(frozen=True)
class Problem:
    """A policy, a market and a strategy: everything but the fee."""

    schedule: Schedule
    market: Market
    strategy: str
    shared: bool = False
    """Whether the induction must also serve later policies, with guarantees down to half of
    this."""

    def __post_init__(self) -> None:
        checks.store(self, market=self.market.valued_at(self.schedule.start))

    @cached_property
    def starts(self) -> Floats:
        """Of the period that ends on each date."""
        return np.concatenate([[self.schedule.start], self.schedule.times[:-1]])

    @cached_property
    def periods(self) -> Periods:
        """The laws of those periods, each kind once."""
        return self.market.period_laws(self.starts, self.schedule.lengths)

    def law(self, date: int) -> Law:
        """The law of the period that ends on a date."""
        laws, which, extra, _ = self.periods
        if extra[date] == 0:
            return laws[int(which[date])]
        return self.market.law(float(self.starts[date]), float(self.schedule.lengths[date]))

    @cached_property
    def laws(self) -> list[Law]:
        return list(map(self.law, range(len(self.schedule))))

    @cached_property
    def volatilities(self) -> Volatilities:
        """Of the periods: the width of each one's law, as a volatility a year."""
        laws, which, _, _ = self.periods
        yearly = (
            np.array([law.width for law in laws])[which] / np.sqrt(self.schedule.lengths)
        ).tolist()
        return Volatilities(min(yearly), sum(yearly) / len(yearly))

    @property
    def horizon(self) -> float:
        """The years that matter to the value."""
        return self.schedule.horizon

    @cached_property
    def whole(self) -> Law:
        """The law of the log return for as long as the wealth can move from the guarantee."""
        return self.market.law(self.schedule.start, self.schedule.wandering)

    @property
    def may_surrender(self) -> bool:
        """A static holder never does."""
        return self.schedule.contract.surrender and self.strategy != "static"

    @property
    def factor(self) -> Factor | None:
        """The market's second factor, if it has one."""
        return self.market.second_factor

    @property
    def outlook(self) -> Outlook:
        return Outlook(self.horizon, self.whole.deviation / math.sqrt(self.schedule.wandering))

    def axis(self, steps: int) -> Axis:
        """`steps + 1` nodes for the second factor; one node if there is none."""
        return self.factor.axis(self.outlook, steps) if self.factor else NO_AXIS

    def today_among(self, axis: Axis) -> Floats:
        """The weights of the nodes that interpolate to the factor's present state."""
        count, weights, blend = len(axis.nodes), np.zeros(len(axis.nodes)), np.empty(6)
        first, size = even_weights(
            float(axis.position(self.factor.today if self.factor else 0)), count, blend
        )
        weights[first : first + size] = blend[:size]
        return weights

    def period(self, date: int, fee: float) -> Period:
        """The period that ends on a date."""
        return Period(
            self.law(date),
            float(self.schedule.lengths[date]),
            self.schedule.contract.running_fee(fee),
        )
