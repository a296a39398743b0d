"""A policy as a problem of stochastic control: all that a user's own `Method` needs.

`ControlProblem` offers the pieces of the equations (1) and (2) of `backward`, in currency and with
no grid. A method may put them together backwards, as a tree does, or forwards along paths.
`MonteCarlo` and `LeastSquares` are built on it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.account import Account, Amounts, Outcome, Payment, State
from gmwb.contracts.base import BaseContract
from gmwb.contracts.dates import Date
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import Decision
from gmwb.induction.accelerators import are_on, static_paths
from gmwb.induction.general.ladders import STEPS
from gmwb.induction.paths import each_path, run_forward, static_rule
from gmwb.induction.problem import Period, dated_problem
from gmwb.induction.step import TIE
from gmwb.markets.base import Market, Move, own_simulation
from gmwb.markets.black_scholes import Normal
from gmwb.numerics.compute import Floats
from gmwb.numerics.sampling import Estimate

SEARCH_TOLERANCE = 1e-6
"""What the search for the best amount may leave on one date, in the schedule's unit."""

Continuation = Callable[[Account], Floats]
"""P: the value just after a date, as a function of the accounts that a choice leaves."""


class ControlProblem:
    """The dates that a policy has left, and what happens up to each, for use in your own `Method`.

    The dates are numbered from 0. Write V_n for the value just before the date n, and P_n for the
    value just after it, so that P_{-1} is the value today. With `move` a draw of the period that
    ends on the date n,

        P_{n-1}(account) = E[move.discount × V_n(grown(n, account, move.growth))]
                           + paid_between[n] × account.wealth
        V_n(account)     = value_before(n, account, P_n)

    Amounts are in currency. An account has each balance as an attribute, such as `account.wealth`,
    which may be an array with an entry for each path. `account.replace(wealth=...)` makes a changed
    copy.

    Args:
        contract: The contract, which must have discrete dates.
        market: The model of the fund.
        fee: The guarantee's fee, as a decimal a year: 0.01 for 100 bp.
        strategy: What the holder does: "optimal", "static", "bang-bang" or a `Behaviour`.
        state: The time and the balances of a policy in force, or None for a new policy.

    Attributes:
        times: The time of each date, in years since issue.
        account: The balances today.
        factor: Today's state of the market's second factor, or None if it has none.
        weighs: Whether the holder ever needs to know what her choices are worth. A static holder
            does not.
        death: For each date, the chance that a holder who was alive on the date before has died.
        paid_between: For each period, the present value of what goes to the fund's manager, and to
            heirs who are paid at once, as a share of the wealth at the period's start.

    Raises:
        InputError: If the contract has continuous withdrawals, or an argument is of the wrong kind.

    Here the fund has halved by the first of two dates. The holder draws 0.5, which empties the
    account and leaves her a guarantee of 0.5:

    >>> import numpy as np
    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.5, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> problem = gmwb.ControlProblem(contract, market, fee=0.0, strategy="static")
    >>> problem.times.tolist()
    [1.0, 2.0]
    >>> account = problem.grown(0, problem.account, np.array([0.5]))
    >>> [(cash, left)] = problem.outcomes(0, account)
    >>> cash.tolist(), left.wealth.tolist(), left.guarantee.tolist()
    ([0.5], [0.0], [0.5])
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
        if self._problem.holder.has_own_value:
            raise InputError(
                f"strategy={strategy!r} needs two values, which only a grid carries: use "
                "method=Convolution(), or another grid method."
            )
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
        """Each date as the object that a contract's rule takes, as in `choices(date, account)`."""
        return list(map(self._schedule.date, range(len(self.times))))

    @cached_property
    def exposure(self) -> Floats:
        """For each period, the share of the account's gain that would count towards the value.

        The discounted gains, times these shares, have the mean 0. Subtracted from what a path pays,
        they remove most of its noise.
        """
        return self._schedule.exposure(self._fee)

    @cached_property
    def is_normal(self) -> bool:
        """Whether the periods' log returns are independent, and normal with their laws' moments."""
        normal = all(type(law) is Normal for law in self._problem.laws)
        return normal and self.factor is None and not own_simulation(self._problem.market)

    def period(self, date: int) -> Period:
        """The `Period` that ends on the date with this number: its law, its length and its fee."""
        return self._problem.period(date, self._fee)

    def move(
        self, date: int, generator: np.random.Generator, pairs: int, factor: Amounts = None
    ) -> Move:
        """Draw the market's move over the period that ends on a date.

        Args:
            date: The number of the date.
            generator: The source of random numbers.
            pairs: The number of antithetic pairs. The entries i and `pairs + i` are one pair.
            factor: The second factor's state at the period's start, on each path. If None, every
                path starts from today's.

        Returns:
            A `Move` of arrays with `2 * pairs` entries: the fund's `growth` before fees, the
            `discount` factor, and the second factor's next `state`, which is None if there is no
            such factor.
        """
        state = None
        if self.factor is not None:
            state = np.broadcast_to(self.factor if factor is None else factor, 2 * pairs)
        return self._problem.market.move(self._problem.laws[date], generator, pairs, state)

    def grown(self, date: int, account: Account, growth: Floats) -> Account:
        """Take accounts through the period that ends on a date.

        Args:
            date: The number of the date.
            account: The balances at the period's start.
            growth: The factor by which the fund grows before fees, with an entry for each path.

        Returns:
            The accounts just before the holder chooses, after the growth and every fee.
        """
        running = self._schedule.contract.running_fee(self._fee)
        wealth = account.wealth * growth * np.exp(-running * self._schedule.lengths[date])
        grown = each_path(account.replace(wealth=wealth), len(wealth))
        return self._schedule.charged(date, grown, self._fee)

    def outcomes(self, date: int, account: Account, amounts: int | None = None) -> list[Outcome]:
        """All that this holder might do on a date, from the accounts just before she chooses.

        Args:
            date: The number of the date.
            account: The accounts just before she chooses, as `grown` gives them.
            amounts: How many evenly spaced amounts to list, if the contract offers her an
                `AnyAmount`. The best may lie between them: `value_before` and `choose` find it.

        Returns:
            A pair for each choice: the cash that it pays, and the account that it leaves, or None
            if it ends the contract.
        """
        decision = self._decision(date, account)
        if not decision.ranges:
            return decision.outcomes
        if amounts is None:
            warn(
                f"outcomes() lists only {STEPS + 1} amounts of {next(iter(decision.ranges))!r}, so "
                "the best may be missed: use value_before() and choose(), or give amounts=."
            )
        shares = np.linspace(0, 1, checks.integer("amounts", amounts or STEPS + 1, 2, 10_000))
        plain = {k: x for k, x in decision.options.items() if k not in decision.picks}
        return Decision.among({**plain, **decision.ranges}, shares.tolist()).outcomes

    def on_death(self, date: int, account: Account) -> Amounts:
        """What a date pays, in currency, if the holder has died since the date before.

        It is 0 if the contract has no life, or pays heirs at once: `paid_between` counts that.
        """
        return self._problem.on_death(self.dates[date], account)

    def value_before(self, date: int, account: Account, later: Continuation | None) -> Floats:
        """V: the value just before a date, to a holder who was alive on the date before.

        Args:
            date: The number of the date.
            account: The accounts just before she chooses, as `grown` gives them.
            later: P, a function from the accounts that a choice leaves to their value just after
                the date. It may be None on the last date.

        Returns:
            The value of each account in currency, with the chance of death and its benefit
            included.
        """
        decision = self._settled(date, account, later)
        alive = decision.value(_worths(decision.outcomes, account, later))
        return np.asarray(alive + self.death[date] * (self.on_death(date, account) - alive))

    def choose(
        self,
        date: int,
        account: Account,
        later: Continuation | None,
        generator: np.random.Generator,
    ) -> Payment:
        """Carry out what living holders do on a date.

        Args:
            date: The number of the date.
            account: The accounts just before they choose, as `grown` gives them.
            later: P, as for `value_before`. It may also be None for a holder who weighs nothing.
            generator: The source of random numbers, for a holder who acts at random.

        Returns:
            A `Payment`. On each path it has the `mean_cash` that is paid, the share of the holders
            `staying` in force, and the `account` that they are left with.
        """
        decision, contract = self._settled(date, account, later), self._schedule.contract
        options = list(decision.options.values())
        taken: Any = 0
        if len(options) > 1:
            taken = decision.best(_worths(options, account, later), TIE * self._schedule.unit)
        return decision.carried_out(contract, account, taken, generator)

    def simulated(
        self, fees: Sequence[float], *, paths: int, seed: int, control_variate: bool = False
    ) -> list[Estimate]:
        """Value the policy by plain Monte Carlo, for a holder who has no choices to weigh.

        Args:
            fees: The fees at which to value it, in place of the problem's own. All use the same
                paths.
            paths: The number of paths, which counts both halves of each antithetic pair.
            seed: The seed of the random numbers.
            control_variate: Whether to reduce the noise by regression on the account's discounted
                gains, whose true mean is 0.

        Returns:
            For each fee, the value in currency and its standard error.

        Raises:
            InputError: If the holder `weighs` her choices.
        """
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

    def _settled(self, date: int, account: Account, later: Continuation | None) -> Decision:
        """The holder's decision, with the best amount of any range."""
        tolerance = SEARCH_TOLERANCE * self._schedule.unit
        decision = self._decision(date, account)
        return decision.settled(lambda x: _worths([x], account, later)[0], STEPS, tolerance)

    def _decision(self, date: int, account: Account) -> Decision:
        last = date == len(self.times) - 1
        decision = self._problem.decision(self.dates[date], account, last)
        self._problem.check(self.dates[date], account, decision)
        return decision


def _worths(
    outcomes: Sequence[Outcome], account: Account, later: Continuation | None
) -> list[Floats]:
    """What each outcome is worth: its cash, plus P at any account that it leaves."""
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
