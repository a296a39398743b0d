"""A policy as a problem of stochastic control: all that a method of one's own needs."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gmwb.contracts.account import Account, Amounts, Outcome, Payment, State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Date
from gmwb.errors import InputError
from gmwb.holders.strategies import Decision
from gmwb.induction.accelerators import are_on, static_paths
from gmwb.induction.forward import each_path, run_forward, static_rule
from gmwb.induction.problem import Period, dated_problem
from gmwb.induction.step import TIE
from gmwb.markets.base import Market, Move
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import Estimate

Continuation = Callable[[Account], Floats]
"""The value, just after a date, of the accounts that a choice leaves."""


class ControlProblem:
    """The dates that a policy has left, numbered from 0, and what happens up to each.

    With P the value just after the date n - 1, or now, and V that just before the date n:

        P(account) = E[move.discount × V(grown(n, account, move.growth))]
                     + paid_between[n] × account.wealth
        V(account) = value_before(n, account, P after the date n)

    Amounts are in currency, and an account's balances are arrays with an entry for each path.

    Attributes:
        times: Of the dates, in years since issue.
        account: The balances now.
        factor: Today's state of the market's second factor, or None.
        weighs: Whether the holder ever needs to know what her choices are worth.
        death: For each date, the chance that a holder who was alive on the last has died.
        paid_between: For each period, the share of the wealth that goes to the fund's manager, and
            to heirs who are paid at once.
    """

    def __init__(
        self,
        contract: BaseContract,
        market: Market,
        *,
        fee: float,
        strategy: Any = "optimal",
        state: State | None = None,
    ) -> None:
        self._problem = dated_problem(contract, market, strategy, state, "this method")
        self._schedule = schedule = self._problem.schedule
        self._fee = fee
        self.times = schedule.times
        self.account = self._problem.account
        self.factor = self._problem.factor.today if self._problem.factor else None
        self.weighs = self._problem.holder.weighs
        self.death = schedule.death
        self.paid_between = schedule.paid_between_dates(fee)

    @cached_property
    def dates(self) -> list[Date]:
        """As the contract's `choices` takes them."""
        return list(map(self._schedule.date, range(len(self.times))))

    def period(self, date: int) -> Period:
        """The one that ends on a date, with its `law`."""
        return self._problem.period(date, self._fee)

    def move(
        self, date: int, generator: np.random.Generator, pairs: int, factor: Amounts = None
    ) -> Move:
        """Draws of that period's `growth` and `discount`, and the second factor's next `state`.

        Entries i and pairs + i are an antithetic pair. They start from `factor`, or from today's.
        """
        state = None
        if self.factor is not None:
            state = np.broadcast_to(self.factor if factor is None else factor, 2 * pairs)
        return self._problem.market.move(self._problem.laws[date], generator, pairs, state)

    def grown(self, date: int, account: Account, growth: Floats) -> Account:
        """The accounts on a date, after the fund's growth and every fee."""
        running = self._schedule.contract.running_fee(self._fee)
        wealth = account.wealth * growth * np.exp(-running * self._schedule.lengths[date])
        grown = each_path(account.replace(wealth=wealth), len(wealth))
        return self._schedule.charged(date, grown, self._fee)

    def outcomes(self, date: int, account: Account) -> list[Outcome]:
        """The cash, and the account or None, of each thing that this holder might do."""
        return self._decision(date, account).outcomes

    def on_death(self, date: int, account: Account) -> Amounts:
        """What a date pays for a death since the last one."""
        return self._problem.on_death(self.dates[date], account)

    def value_before(self, date: int, account: Account, later: Continuation | None) -> Floats:
        """The value just before a date, to a holder who was alive on the last.

        The last date needs no `later`.
        """
        decision = self._decision(date, account)
        alive = decision.value(_worths(decision.outcomes, account, later))
        return np.asarray(alive + self.death[date] * (self.on_death(date, account) - alive))

    def choose(
        self,
        date: int,
        account: Account,
        later: Continuation | None,
        generator: np.random.Generator,
    ) -> Payment:
        """What living holders do: the `mean_cash`, the share `staying`, and their `account`."""
        decision, contract = self._decision(date, account), self._schedule.contract
        options = list(decision.options.values())
        taken: Any = 0
        if len(options) > 1:
            taken = decision.best(_worths(options, account, later), TIE * self._schedule.unit)
        return decision.carried_out(contract, account, taken, generator)

    def simulated(
        self, fees: Sequence[float], *, paths: int, seed: int, control_variate: bool = False
    ) -> list[Estimate]:
        """The value at each of some fees, on the same paths, for a holder with nothing to weigh."""
        problem = self._problem
        if self.weighs:
            raise InputError(
                f"strategy={problem.strategy!r} needs the value of waiting, which MonteCarlo "
                "cannot see: use method=Convolution(), GHQC() or LeastSquares()."
            )
        if are_on() and static_paths.covers(problem):
            tally = static_paths.values(problem, fees, paths, seed, control_variate)
            return tally.estimates(control_variate)
        runs = (run_forward(problem, fee, static_rule(problem), paths, seed) for fee in fees)
        return [books.present_values.estimates(control_variate)[0] for books in runs]

    def _decision(self, date: int, account: Account) -> Decision:
        last = date == len(self.times) - 1
        decision = self._problem.decision(self.dates[date], account, last)
        self._problem.check(self.dates[date], account, decision)
        return decision


def _worths(
    outcomes: Sequence[Outcome], account: Account, later: Continuation | None
) -> list[Floats]:
    shape = np.broadcast(*vars(account).values()).shape
    worths = []
    valued: tuple[Account, Floats] | None = None  # many amounts can leave the same account
    for cash, left in outcomes:
        if left is not None:
            assert later, "Every date but the last needs the value just after it."
            if not (valued and _same(left, valued[0])):
                valued = left, later(left)
            cash = cash + valued[1]
        worths.append(np.broadcast_to(cash, shape))
    return worths


def _same(one: Account, other: Account) -> bool:
    return all(np.array_equal(x, getattr(other, name)) for name, x in vars(one).items())
