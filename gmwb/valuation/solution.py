"""`solve` and `Solution`: the value and the holder's choice, on every date and in every state.

A `Solution` wraps the `ValueFunction` of an induction that has kept every date. It checks a user's
times, balances and rates, and turns them into the dates, accounts and grid positions of that one.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gmwb import checks
from gmwb.contracts.account import Account, Payment, State
from gmwb.contracts.amounts import AnyAmount
from gmwb.contracts.base import BaseContract, checked_choices
from gmwb.contracts.withdrawals import WithdrawalContract
from gmwb.display import Printable
from gmwb.errors import InputError, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import check_case, dated_problem
from gmwb.induction.step import ValueFunction
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats
from gmwb.valuation import inputs


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution(Printable):
    """The result of `solve`: the value and the holder's choice, on every date and in every state.

    Ask `value_before`, `withdrawal` or `choice` about any of `times`. Amounts are in the premium's
    currency. See `solve` for an example.

    Attributes:
        value: The policy's value today, as `price` gives it.
        times: The dates that are left, in years since issue.
        contract: The contract that was solved.
        market: The market in which it was solved.
        fee: The fee, as a decimal a year.
        strategy: The holder's strategy.
        solved: The induction's own result, which is not public.
    """

    contract: BaseContract
    market: Market
    fee: float
    strategy: Strategy
    value: float
    solved: ValueFunction = field(repr=False)

    @property
    def times(self) -> Floats:
        """The dates that are left, in years since issue."""
        return self.solved.problem.schedule.times.copy()

    def guarantees(self, time: float) -> Floats:
        """The guarantee balances at which the solution holds the value, just before a date.

        A lifetime contract's value scales with its benefit base, so only the present base is
        listed.

        Args:
            time: One of `times`.

        Returns:
            An array of balances, in the premium's currency.
        """
        return self.solved.problem.schedule.unit * self.solved.step.guarantees(self.date_of(time))

    def value_before(
        self,
        time: float,
        wealth: ArrayLike,
        guarantee: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        *,
        volatility: ArrayLike | None = None,
        **balances: ArrayLike | None,
    ) -> Floats:
        """The value to a living holder, just before the withdrawal on a date.

        Every argument but `time` may be an array, and the arrays broadcast. A balance that is not
        given is that of the policy that was solved.

        Args:
            time: One of `times`. For the value between dates, use `price` with a `state`.
            wealth: The wealth in the account.
            guarantee: The guarantee balance, or the benefit base. For a `Contract` it must be among
                `guarantees(time)`.
            rate: The short rate on that date, in a market where it is random. It must lie within
                the solution's grid. Unless given it is today's rate or, in a market that is fitted
                to a curve, the rate that the curve leads one to expect.
            volatility: Likewise the volatility on that date, in a market where it is random.
            **balances: Any other balance, by name. A `LifetimeContract` has `withdrawal_rate`,
                which is the rate that has been locked in, or 0 for none. Under `RegimeSwitching`,
                `regime` is the index of the regime on that date, which is today's unless given.

        Returns:
            The values in the premium's currency, in the shape to which the arguments broadcast.

        Raises:
            InputError: The time is no date, or a balance or a rate lies beyond what was solved.
        """
        factors = self.factors(time, rate, volatility, balances)
        account = self.account(time, wealth, factors, guarantee=guarantee, **balances)
        position = self.solved.step.grid.axis.position(factors)
        return self.solved.value(self.date_of(time), account, position, exhaustive=True)

    def withdrawal(
        self,
        time: float,
        wealth: ArrayLike,
        guarantee: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        *,
        volatility: ArrayLike | None = None,
        **balances: ArrayLike | None,
    ) -> Floats:
        """The amount that the holder withdraws on a date.

        Choices within 1e-7 of the premium of the best one are tied. Of tied choices the contractual
        amount wins, then the smallest withdrawal, and surrender comes last. At maturity the amount
        is the whole guarantee. This method can serve as the `strategy` of `simulate`.

        Args:
            time: One of `times`.
            wealth: The wealth in the account, just before the withdrawal.
            guarantee: The guarantee balance, as for `value_before`.
            rate: Any random short rate, as for `value_before`. But simulated paths do stray, so 1%
                of the rates may lie beyond the grid. They get the choice at its edge.
            volatility: Likewise any random volatility.
            **balances: Any other balance, by name.

        Returns:
            The amounts before any penalty, in the premium's currency, with `SURRENDER` where the
            holder surrenders. The shape is that to which the arguments broadcast.
        """
        factors = self.factors(time, rate, volatility, balances, strays=0.01)
        account = self.account(time, wealth, factors, guarantee=guarantee, **balances)
        return self.payment(time, account, factors).withdrawal

    def choice(
        self,
        time: float,
        wealth: ArrayLike,
        guarantee: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        *,
        volatility: ArrayLike | None = None,
        **balances: ArrayLike | None,
    ) -> NDArray[np.str_]:
        """The name of what the holder does on a date, such as "wait", "draw" or "surrender".

        The arguments are those of `withdrawal`. For a `CustomContract`, this method can serve as
        the `strategy` of `simulate`.

        Returns:
            An array of names, in the shape to which the arguments broadcast. Of tied choices the
            contract's first wins. A withdrawal that has no name is "another amount", and the choice
            on the last date is "maturity".
        """
        factors = self.factors(time, rate, volatility, balances, strays=0.01)
        account = self.account(time, wealth, factors, guarantee=guarantee, **balances)
        return self.named(time, account, self.payment(time, account, factors))

    def amount(
        self,
        time: float,
        wealth: ArrayLike,
        guarantee: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        *,
        volatility: ArrayLike | None = None,
        **balances: ArrayLike | None,
    ) -> Floats:
        """The amount that the holder picks on a date, where her `choice` is an `AnyAmount`.

        The arguments are those of `withdrawal`.

        Returns:
            The amounts as the choice's `outcome` takes them, and NaN where she makes another
            choice. The shape is that to which the arguments broadcast.
        """
        factors = self.factors(time, rate, volatility, balances, strays=0.01)
        account = self.account(time, wealth, factors, guarantee=guarantee, **balances)
        payment = self.payment(time, account, factors)
        return np.broadcast_to(payment.amount, np.shape(payment.gross))

    def payment(self, time: float, account: Account, factors: Floats | float) -> Payment:
        """What the holder's choice pays. A factor beyond the grid gets the choice at its edge."""
        solved, date = self.solved, self.date_of(time)
        position = solved.step.grid.axis.position(factors)
        if date < len(self.times) - 1:
            payment = solved.payment(date, account, position, exhaustive=True)
        else:
            cash = taken = solved.value(date, account, position)
            if isinstance(self.contract, WithdrawalContract):
                taken = np.asarray(self.contract.most(solved.problem.schedule.date(date), account))
            payment = Payment(cash, taken, account, False)
        shape = np.broadcast(position, *vars(account).values()).shape
        return payment._replace(gross=np.broadcast_to(payment.gross, shape))

    def named(self, time: float, account: Account, payment: Payment) -> NDArray[np.str_]:
        """Name the first of the contract's choices that gives a `payment`, for each account."""
        schedule, index = self.solved.problem.schedule, self.date_of(time)
        if index == len(schedule) - 1:
            return np.full(np.shape(payment.gross), "maturity")
        account = account.replace(wealth=np.broadcast_to(account.wealth, np.shape(payment.gross)))
        choices = checked_choices(self.contract, schedule.date(index), account)
        close = partial(np.isclose, rtol=1e-9, atol=1e-9 * schedule.unit)
        matches = []
        for choice in choices.values():
            same: Any = True
            if isinstance(choice, AnyAmount):
                amount = np.clip(np.nan_to_num(payment.amount), choice.least, choice.most)
                same, choice = close(amount, payment.amount), choice.outcome(amount)
            cash, after = choice
            same = same & close(cash, payment.gross * 0 + payment.cash)
            same = same & (payment.ends == (after is None))
            for name, balance in vars(after).items() if after else ():
                same = same & close(balance, getattr(payment.account, name))
            matches.append(same)
        return np.select(matches, list(choices), "another amount")

    def account(
        self, time: float, wealth: ArrayLike, factors: Floats | float, **given: ArrayLike | None
    ) -> Account:
        """Check a user's balances, and make an `Account` of them.

        A balance that is not given is that of the policy that was solved. The `factors` are needed
        only to check that all the shapes broadcast.
        """
        present = vars(self.solved.problem.account)
        balances = {name: x for name, x in given.items() if x is not None}
        for name in balances.keys() - present.keys():
            if name == "withdrawal_rate":
                raise InputError(
                    f"withdrawal_rate={given[name]!r} is for a LifetimeContract: leave it out."
                )
            raise InputError(f"{name} is no balance of this contract: give {', '.join(present)}.")
        arrays = {
            name: checks.array(name, x, 0 if name in ("wealth", "guarantee") else -np.inf)
            for name, x in {**present, "wealth": wealth, **balances}.items()
        }
        locked = (
            present.get("withdrawal_rate") if isinstance(self.contract, WithdrawalContract) else 0
        )
        if locked and not arrays["withdrawal_rate"].all():
            raise InputError(
                f"withdrawal_rate=0 is past, as this policy has locked in {locked:g}: solve from a "
                "state with none."
            )
        shapes = {name: x.shape for name, x in arrays.items()} | {"rate": np.shape(factors)}
        try:
            np.broadcast_shapes(*shapes.values())
        except ValueError:
            raise InputError(
                f"{', '.join(shapes)} have the shapes {', '.join(map(str, shapes.values()))}, "
                "which do not broadcast: for every pair, give wealth[:, None]."
            ) from None
        account = Account(**arrays)
        self.solved.step.check_held(self.date_of(time), account)
        return account

    def factors(
        self,
        time: float,
        rate: ArrayLike | None,
        volatility: ArrayLike | None,
        others: dict[str, Any],
        strays: float = 0.0,
    ) -> Floats | float:
        """Check a user's `rate` or `volatility`, and turn it into states of the second factor.

        A factor with another name, such as `regime`, is taken out of the keywords in `others`. At
        most the share `strays` of the states may lie beyond the grid, and states near its edge get
        a warning. In a market with no second factor the result is 0.
        """
        problem, nodes = self.solved.problem, self.solved.step.grid.axis.nodes
        factor, time = problem.factor, float(self.times[self.date_of(time)])
        given = {"rate": rate, "volatility": volatility}
        if factor and factor.argument not in given:
            given[factor.argument] = others.pop(factor.argument, None)
        for name, value in given.items():
            if value is not None and not (factor and name == factor.argument):
                raise InputError(
                    f"{name}={value!r} means nothing in {self.market!r}: leave it out."
                )
        if not factor or given[name := factor.argument] is None:
            return factor.today if factor else 0.0
        states = factor.state(time, checks.array(name, given[name]))
        if not (states.size and factor.is_continuous):
            return states

        def shown(state: float) -> str:
            return f"{factor.shown(time, np.array(state)):.3g}"

        low, high = nodes[0], nodes[-1]
        where = f"this solution's grid, from {shown(low)} to {shown(high)}"
        mend = f"solve in a market whose {name} is nearer to it"
        if (beyond := states[(states < low) | (states > high)]).size > strays * states.size:
            raise InputError(f"{name}={shown(beyond[0])} is beyond {where}: {mend}.")
        outlook = problem.outlook._replace(
            years=max(problem.schedule.start + problem.horizon - time, 0)
        )
        for start in set(np.quantile(states, [0.5] if strays else [0, 1])):
            least, most = factor.span(start, outlook, 3)
            if least < low - (nodes[1] - low) / 2 or most > high + (high - nodes[-2]) / 2:
                warn(
                    f"{name}={shown(start)} is near the edge of {where}, and may lose accuracy: "
                    f"{mend}."
                )
        return states

    def date_of(self, time: float) -> int:
        """The index of a time among `times`. Raises `InputError` if it is not one of them."""
        times = self.solved.problem.schedule.times
        date = int(np.abs(times - checks.number("time", time)).argmin())
        if abs(times[date] - time) > 1e-4:
            raise InputError(
                f"time={time:g} is not a withdrawal date: the nearest is {times[date]:.6g}. For "
                "the value between dates, use price(state=...)."
            )
        return date

    def _rows(self) -> dict[str, str]:
        times = self.times
        return {
            "value": f"{self.value:,.7g}",
            "fee": f"{1e4 * self.fee:.6g} bp",
            "strategy": str(self.strategy),
            "dates": f"{len(times)}, from year {times[0]:.4g} to {times[-1]:.4g}",
        }


def solve(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: GridMethod | None = None,
    state: State | None = None,
) -> Solution:
    """Value a policy as `price` does, but keep the value and the holder's choice on every date.

    That takes memory in proportion to the number of dates.

    Args:
        contract: The policy's terms. It must have dates, and not continuous withdrawals.
        market: The model of the fund and of interest, such as `BlackScholes`.
        fee: The guarantee's fee, as a decimal a year: 0.0136 for 136 bp.
        strategy: How the holder withdraws: "optimal", "static", "bang-bang" or a `Behaviour`. See
            `price`.
        method: A grid method, which is `Convolution()` unless given.
        state: The time and the balances of one policy in force. Without it the policy is new.

    Returns:
        A `Solution`, which gives the value and the holder's withdrawal on any date, in any state.

    Raises:
        InputError: An argument is invalid, the method has no grid, or the dates that are kept would
            take too much memory.

    On the first date, this holder takes out most of her guarantee if the fund has crashed, waits if
    it is flat, and takes the contractual amount if it has doubled:

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> solution = gmwb.solve(contract, market, fee=0.01)
    >>> solution.withdrawal(time=1, wealth=[0.2, 1.0, 2.0], guarantee=1.0).round(2).tolist()
    [0.8, 0.0, 0.1]
    >>> solution.choice(time=1, wealth=[0.2, 1.0, 2.0], guarantee=1.0).tolist()
    ['another amount', 'wait', 'draw']
    >>> solution.value_before(time=1, wealth=[0.2, 1.0, 2.0], guarantee=1.0).round(2).tolist()
    [0.92, 1.02, 1.87]
    """
    check_case(contract, market, strategy)
    fee = inputs.checked_fee(fee)
    problem = dated_problem(contract, market, strategy, state, "solve()")
    method = inputs.grid_method(method, "the value in every state", problem)
    induction = Induction(problem, method)
    solved = induction.solve(fee, keep=True)
    (value,) = induction.value_today(solved, np.array([problem.schedule.wealth]))
    return Solution(
        contract=contract,
        market=market,
        fee=fee,
        strategy=strategy,
        value=problem.schedule.unit * float(value),
        solved=solved,
    )
