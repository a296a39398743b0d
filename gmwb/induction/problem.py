"""What is to be valued: a policy, a market and a holder, with the time cut into periods.

The dates that the policy has left are numbered from 0. The period n is the one that ends on the
date n, so the period 0 runs from today to the first date. The fee is no part of a `Problem`, so
that one problem, and all that is cached on it, can serve a whole search for the fair fee.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, State
from gmwb.contracts.base import (
    CONTINUOUS,
    BaseContract,
    check_outcome,
    checked_keeps,
    checked_payout,
)
from gmwb.contracts.custom import CustomContract
from gmwb.contracts.dates import Date
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.holders.strategies import STRATEGIES, Decision, Holder, Keeps, Strategy, holder_named
from gmwb.markets.base import NO_AXIS, Axis, Factor, Law, Market, Outlook, Periods
from gmwb.numerics.compute import Floats
from gmwb.numerics.polynomials import even_weights

CALM = 0.025
"""Below this volatility, kinks stay sharper than a grid of any usual size can follow."""

TRIAL_FEES = (0.0017, 0.23)


@dataclass(frozen=True)
class Period:
    """The time from one date to the next, as a method sees it.

    Over a period the wealth W becomes W exp(X - charge), where X is the fund's log return.

    Attributes:
        law: The `Law` of X, which also has the period's discount factor.
        length: The length of the period, in years.
        fee: All that is charged continuously on the wealth, as a decimal a year. That is the
            management fee, plus the guarantee's fee unless that is taken on the dates.

    >>> import gmwb
    >>> law = gmwb.BlackScholes(rate=0.05, volatility=0.20).law(0, 0.25)
    >>> gmwb.Period(law, length=0.25, fee=0.01).charge
    0.0025
    """

    law: Law
    length: float
    fee: float

    @property
    def charge(self) -> float:
        """What the fee takes from the log return over the period: `fee` times `length`."""
        return self.fee * self.length


class Volatilities(NamedTuple):
    """The lowest and the mean of the periods' yearly volatilities."""

    least: float
    mean: float


@dataclass(frozen=True)
class Problem:
    """A policy, a market and a strategy: everything but the fee."""

    schedule: Schedule
    market: Market
    strategy: Strategy
    shared: bool = False
    """Whether one induction must also serve other policies of the same contract, which are on later
    dates and may have as little as half of this guarantee."""
    least_wealth: float = math.inf
    """The lowest wealth among those other policies, in the schedule's unit."""
    carried: bool = False
    """Whether the forward pass is to follow the induction."""
    cache: dict[str, Any] = field(default_factory=dict, init=False, compare=False, repr=False)
    """What a step or a method has worked out about this problem, and will need again."""

    def __post_init__(self) -> None:
        checks.store(self, market=self.market.valued_at(self.schedule.start))

    def to_be_itemised(self) -> "Problem":
        """The same problem, ready for a forward pass that tells the fees from the claims.

        A fee that is due on the dates stops when the account is empty. The value hardly feels that,
        but the fees do, so the grid is then made as fine near 0 as for a nearly empty account.
        """
        least = 0.0 if self.schedule.contract.charges_on_dates else self.least_wealth
        return replace(self, carried=True, least_wealth=least)

    @cached_property
    def holder(self) -> Holder:
        """The strategy as a `Holder`, whether it was given as one or by its name."""
        if isinstance(self.strategy, Holder):
            return self.strategy
        return holder_named(self.strategy, self.amount_gap)

    @property
    def amount_gap(self) -> float:
        """The widest gap between the amounts that an optimal holder tries, where any can be best.

        On random contracts, a gap h cost up to 1e-3 h² √period / volatility of the premium.
        """
        volatility = max(self.volatilities.least, CALM)
        return math.sqrt(volatility / (200 * math.sqrt(self.schedule.periods[0])))

    @cached_property
    def account(self) -> Account:
        """The balances today in currency, with any that the holder's behaviour adds."""
        named = isinstance(self.strategy, str)
        return self.schedule.account if named else self.holder.opening(self.schedule)

    def decision(self, date: Date, account: Account, last: bool) -> Decision:
        """What a living holder does. The `last` date leaves her no choice."""
        contract = self.schedule.contract
        if last:
            paid = checked_payout(contract, "at_maturity", date, account)
            decision = Decision({"maturity": (paid, None)})
        else:
            decision = self.holder.decision(contract, date, account)
        keeps = self.keeps(date, account)
        return decision._replace(keeps=keeps) if keeps else decision

    def keeps(self, date: Date, account: Account) -> Keeps | None:
        """What the holder keeps of some cash, as a function. None means that she keeps all."""
        if not (self.holder.has_own_value and self.holder.keeps):
            return None
        return partial(checked_keeps, self.schedule.contract, self.holder.keeps, date, account)

    def on_death(self, date: Date, account: Account) -> Amounts:
        """What a date pays for a death since the last one."""
        contract = self.schedule.contract
        if not (contract.life and contract.pays_on_dates):
            return 0.0
        return checked_payout(contract, "on_death", date, account)

    def unchosen(self, date: Date, account: Account) -> tuple[Amounts, Amounts]:
        """What a date pays and takes whatever the holder does, for trying out a rule.

        The first is the death benefit. The second shows the shape of any `fee_due`, by its sum at a
        low and a high fee, each scaled to about the size of the account.
        """
        contract, due = self.schedule.contract, 0.0
        for fee in TRIAL_FEES if contract.has_own_fee else ():
            due = due + checked_payout(contract, "fee_due", date, account, fee) / fee
        return self.on_death(date, account), due

    def check(self, date: Date, account: Account, decision: Decision) -> None:
        """Raise `InputError` if the rule has given a decision that no account can have."""
        contract = self.schedule.contract
        if not contract.pays_on_dates and np.any(
            contract.on_death(date, account) != account.wealth
        ):
            raise InputError(
                "death_benefit='immediate' can pay only the wealth, and this contract pays another "
                "amount on death: choose 'account', which pays on the next date."
            )
        if not isinstance(contract, CustomContract):
            return  # the tests make the remaining checks for the built-in rules
        for name, outcome in (*decision.options.items(), *decision.habits.items()):
            check_outcome(contract, date, account, name, outcome)

    @cached_property
    def starts(self) -> Floats:
        """The start of each period, in years since issue."""
        return np.concatenate([[self.schedule.start], self.schedule.times[:-1]])

    @cached_property
    def periods(self) -> Periods:
        """The laws of all the periods, in a compact form where similar periods share a law."""
        return self.market.period_laws(self.starts, self.schedule.lengths)

    def law(self, date: int) -> Law:
        """The law of the period that ends on a date."""
        laws, which, extra, _ = self.periods
        if extra[date] == 0:
            return laws[int(which[date])]
        return self.market.law(float(self.starts[date]), float(self.schedule.lengths[date]))

    @cached_property
    def laws(self) -> list[Law]:
        """The law of each period."""
        return list(map(self.law, range(len(self.schedule))))

    @cached_property
    def discounts(self) -> Floats:
        """The discount factor from today to each date, if interest is not random."""
        laws, which, extra, _ = self.periods
        return np.cumprod(np.array([law.discount for law in laws])[which] * np.exp(-extra))

    @cached_property
    def volatilities(self) -> Volatilities:
        """The periods' volatilities, each taken as the width of its law over √length."""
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

    @property
    def has_two_axes(self) -> bool:
        """Whether the market has a second factor that is continuous, and so needs many nodes."""
        return bool(self.factor and self.factor.is_continuous)

    @cached_property
    def outlook(self) -> Outlook:
        """The horizon and the fund's volatility over it, from which a factor's nodes are sized."""
        deviation = self.market.law(self.schedule.start, self.horizon).deviation
        return Outlook(self.horizon, deviation / math.sqrt(self.horizon))

    @cached_property
    def roughness(self) -> float:
        """The second factor's `roughness` over the horizon, or 1 if there is no such factor."""
        return self.factor.roughness(self.outlook) if self.factor else 1.0

    def axis(self, steps: int) -> Axis:
        """`steps + 1` nodes for the second factor; one node if there is none."""
        return self.factor.axis(self.outlook, steps) if self.factor else NO_AXIS

    def today_among(self, axis: Axis) -> Floats:
        """The weights of an axis's nodes that interpolate to the second factor's state today."""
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
    """Raise `InputError` if the contract, the market or the strategy is of the wrong kind."""
    if not isinstance(contract, BaseContract):
        checks.instance("contract", contract, Contract, "Contract(withdrawal_rate=0.1)")
    checks.instance("market", market, Market, "BlackScholes(rate=0.05, volatility=0.2)")
    if not isinstance(strategy, Holder):
        checks.choice("strategy", strategy, STRATEGIES)


def dated_problem(
    contract: BaseContract, market: Market, strategy: Any, state: State | None, user: str
) -> Problem:
    """Check the arguments and make their `Problem`, for a caller that needs discrete dates.

    `user` names that caller, in the error for a contract with continuous withdrawals.
    """
    check_case(contract, market, strategy)
    if contract.withdrawals_per_year == CONTINUOUS:
        raise InputError(
            f"withdrawals_per_year={CONTINUOUS!r} has no dates for {user} to work on: give a "
            "frequency such as 52, or call price() or fair_fee() with method=Convolution()."
        )
    return Problem(Schedule.of(contract, state), market, strategy)
