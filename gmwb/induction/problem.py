"""What is to be valued, cut into periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gmwb.contracts.schedule import Schedule
from gmwb.markets.base import Law, Market
from gmwb.markets.vasicek import Vasicek
from gmwb.numerics.compute import Floats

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


@dataclass(frozen=True)
class Problem:
    """A policy, a market and a strategy: everything but the fee."""

    schedule: Schedule
    market: Market
    strategy: str

    @cached_property
    def laws(self) -> list[Law]:
        """The law of the period that ends on each date."""
        starts = [self.schedule.start, *self.schedule.times[:-1].tolist()]
        lengths = self.schedule.lengths.tolist()
        return [self.market.law(*period) for period in zip(starts, lengths, strict=True)]

    @cached_property
    def volatilities(self) -> Floats:
        """For each period, the width of its law, as a volatility a year."""
        return np.asarray([law.width for law in self.laws] / np.sqrt(self.schedule.lengths))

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
    def random_rate(self) -> bool:
        """Whether the short rate is a second state variable."""
        return isinstance(self.market, Vasicek)

    @property
    def short_rate(self) -> float:
        """Today's value of that state variable, or 0 if there is none."""
        return self.market.rate if isinstance(self.market, Vasicek) else 0.0

    def period(self, date: int, fee: float) -> Period:
        """The period that ends on a date."""
        return Period(
            self.laws[date], float(self.schedule.lengths[date]), self.schedule.running_fee(fee)
        )
