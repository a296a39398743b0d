"""The value and the holder's choice in every state."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gmwb import checks
from gmwb.contracts.account import Account, Payment, State
from gmwb.contracts.base import BaseContract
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
    """A solved policy, which keeps the value on every date. Amounts are in the premium's currency.

    Attributes:
        value: The value now, as `price` gives it.
    """

    contract: BaseContract
    market: Market
    fee: float
    strategy: Strategy
    value: float
    solved: ValueFunction = field(repr=False)

    @property
    def times(self) -> Floats:
        """The dates that are left, in years since the start."""
        return self.solved.problem.schedule.times.copy()

    def guarantees(self, time: float) -> Floats:
        """The guarantee balances that the holder can have just before a date.

        A lifetime contract's value scales with its base, so it lists only the present one.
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
        """The value to a living holder just before the withdrawal on a date.

        The arrays broadcast. For a `Contract`, `guarantee` must be among `guarantees(time)`.
        Where the short rate or the volatility is random, `rate` or `volatility` is its value on
        that date, within the solution's grid. Unless given it is today's, or in a market that is
        fitted to a curve, as that leads one to expect. Any other balance is given by name, and is
        otherwise the solution's own. That of a `LifetimeContract` is `withdrawal_rate`: the rate
        that has been locked in, or 0 for none.
        """
        factors = self.factors(time, rate, volatility)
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
        """What the holder takes on a date, or `SURRENDER`; a rule that `simulate` accepts.

        Choices within 1e-7 of the premium of the best are tied. Of those the contractual amount
        wins, then the smallest withdrawal, and surrender comes last. At maturity it is the whole
        guarantee. The arguments are those of `value_before`, but as paths do stray, 1% of the
        rates may lie beyond the grid. They get the choice at its edge.
        """
        factors = self.factors(time, rate, volatility, strays=0.01)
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
        """The name of what the holder does; for your own contract, a rule that `simulate` accepts.

        Of tied choices the first wins. An amount that has no name is "another amount", and the
        last date's choice is "maturity". The arguments are those of `withdrawal`.
        """
        factors = self.factors(time, rate, volatility, strays=0.01)
        account = self.account(time, wealth, factors, guarantee=guarantee, **balances)
        return self.named(time, account, self.payment(time, account, factors))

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
        """The first of the contract's choices that makes a payment."""
        schedule, index = self.solved.problem.schedule, self.date_of(time)
        if index == len(schedule) - 1:
            return np.full(np.shape(payment.gross), "maturity")
        choices = self.contract.choices(schedule.date(index), account)
        close = partial(np.isclose, rtol=1e-9, atol=1e-9 * schedule.unit)
        matches = []
        for cash, after in choices.values():
            same = close(cash, payment.gross * 0 + payment.cash) & (payment.ends == (after is None))
            for name, balance in vars(after).items() if after else ():
                same = same & close(balance, getattr(payment.account, name))
            matches.append(same)
        return np.select(matches, list(choices), "another amount")

    def account(
        self, time: float, wealth: ArrayLike, factors: Floats | float, **given: ArrayLike | None
    ) -> Account:
        """From a user's balances. Those that are not given are the solution's own."""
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
        self, time: float, rate: ArrayLike | None, volatility: ArrayLike | None, strays: float = 0.0
    ) -> Floats | float:
        """The second factor's states, of which the share `strays` may lie beyond the grid."""
        problem, nodes = self.solved.problem, self.solved.step.grid.axis.nodes
        factor, time = problem.factor, float(self.times[self.date_of(time)])
        given = {"rate": rate, "volatility": volatility}
        for name, value in given.items():
            if value is not None and not (factor and name == factor.argument):
                raise InputError(
                    f"{name}={value!r} means nothing in {self.market!r}: leave it out."
                )
        if not factor or given[name := factor.argument] is None:
            return factor.today if factor else 0.0
        states = factor.state(time, checks.array(name, given[name]))
        if not states.size:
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
    """Like `price`, but keep every date, which takes memory in proportion to their number."""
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
