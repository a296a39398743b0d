"""What is to be valued, cut into periods."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, State
from gmwb.contracts.base import CONTINUOUS, BaseContract, check_outcome, checked_payout
from gmwb.contracts.custom import CustomContract
from gmwb.contracts.dates import Date
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.holders.strategies import STRATEGIES, Decision, Holder, Strategy, holder_named
from gmwb.markets.base import NO_AXIS, Axis, Factor, Law, Market, Outlook, Periods
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import even_weights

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
    strategy: Strategy
    shared: bool = False
    """Whether the induction must also serve later policies, down to half of this guarantee."""
    least_wealth: float = math.inf
    """Of any of those, in the schedule's unit."""
    cache: dict[str, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """What a step or a method has worked out about it, and will need again."""

    def __post_init__(self) -> None:
        checks.store(self, market=self.market.valued_at(self.schedule.start))

    @cached_property
    def holder(self) -> Holder:
        if isinstance(self.strategy, Holder):
            return self.strategy
        return holder_named(self.strategy, self.amount_gap)

    @property
    def amount_gap(self) -> float:
        """How far apart the amounts may be that an optimal holder tries, where any can be best.

        On random contracts, a gap h cost up to 1e-3 h² √period / volatility of the premium.
        """
        volatility = max(self.volatilities.least, CALM)
        return math.sqrt(volatility / (200 * math.sqrt(self.schedule.periods[0])))

    @cached_property
    def account(self) -> Account:
        """The balances now."""
        named = isinstance(self.strategy, str)
        return self.schedule.account if named else self.holder.opening(self.schedule)

    def decision(self, date: Date, account: Account, last: bool) -> Decision:
        """What a living holder does. The `last` date leaves her no choice."""
        contract = self.schedule.contract
        if last:
            paid = checked_payout(contract, "at_maturity", date, account)
            return Decision({"maturity": (paid, None)})
        return self.holder.decision(contract, date, account)

    def on_death(self, date: Date, account: Account) -> Amounts:
        """What a date pays for a death since the last one."""
        contract = self.schedule.contract
        if not (contract.life and contract.pays_on_dates):
            return 0.0
        return checked_payout(contract, "on_death", date, account)

    def check(self, date: Date, account: Account, decision: Decision) -> None:
        """Refuse a decision whose numbers no account can have."""
        contract = self.schedule.contract
        if not contract.pays_on_dates and np.any(
            contract.on_death(date, account) != account.wealth
        ):
            raise InputError(
                "death_benefit='immediate' can pay only the wealth, and this contract pays another "
                "amount on death: choose 'account', which pays on the next date."
            )
        if not isinstance(contract, CustomContract):
            return  # the tests hold the built-in rules to the rest
        for name, outcome in (*decision.options.items(), *decision.habits.items()):
            check_outcome(contract, date, account, name, outcome)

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

    @property
    def factor(self) -> Factor | None:
        """The market's second factor, if it has one."""
        return self.market.second_factor

    @cached_property
    def outlook(self) -> Outlook:
        deviation = self.market.law(self.schedule.start, self.horizon).deviation
        return Outlook(self.horizon, deviation / math.sqrt(self.horizon))

    def axis(self, steps: int) -> Axis:
        """`steps + 1` nodes for the second factor; one node if there is none."""
        return self.factor.axis(self.outlook, steps) if self.factor else NO_AXIS

    def today_among(self, axis: Axis) -> Floats:
        """The weights of the nodes that interpolate to the factor's present state."""
        weights = np.zeros(len(axis.nodes))
        factor_weights = np.empty(6)
        position = float(axis.position(self.factor.today if self.factor else 0))
        first, size = even_weights(position, len(weights), factor_weights)
        weights[first : first + size] = factor_weights[:size]
        return weights

    def period(self, date: int, fee: float) -> Period:
        """The period that ends on a date."""
        return Period(
            self.law(date),
            float(self.schedule.lengths[date]),
            self.schedule.contract.running_fee(fee),
        )


def check_case(contract: BaseContract, market: Market, strategy: Any) -> None:
    """Refuse arguments of the wrong kind."""
    if not isinstance(contract, BaseContract):
        checks.instance("contract", contract, Contract, "Contract(withdrawal_rate=0.1)")
    checks.instance("market", market, Market, "BlackScholes(rate=0.05, volatility=0.2)")
    if not isinstance(strategy, Holder):
        checks.choice("strategy", strategy, STRATEGIES)


def dated_problem(
    contract: BaseContract, market: Market, strategy: Any, state: State | None, user: str
) -> Problem:
    """The problem of a contract with discrete dates, which `user` needs."""
    check_case(contract, market, strategy)
    if contract.withdrawals_per_year == CONTINUOUS:
        raise InputError(
            f"withdrawals_per_year={CONTINUOUS!r} has no dates for {user} to work on: give a "
            "frequency such as 52, or call price() or fair_fee() with method=Convolution()."
        )
    return Problem(Schedule.of(contract, state), market, strategy)
