"""A policy followed forward in time, under the computed strategy or a user's rule."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.contracts.schedule import SURRENDER, Account
from gmwb.contracts.state import State
from gmwb.display import Printable
from gmwb.errors import InputError
from gmwb.induction.backward import Induction
from gmwb.induction.forward import FLOWS, Rule, run_forward
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import Problem
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.numerics.compute import Floats
from gmwb.valuation import setup


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(Printable):
    """Present values and paths under the pricing measure, in the premium's currency.

    The books balance: value = wealth now - fees - penalties + guarantee_payments.

    Attributes:
        value: What the holder and the fund's manager receive. No rule can beat the optimal value,
            so this is a lower bound on it.
        fees: What the insurer charges to the account.
        penalties: What it keeps of withdrawals and surrenders.
        guarantee_payments: What it pays beyond the account, death benefits included.
        management_fees: What the fund's manager receives.
        standard_errors: Of those, by name.
        times: The dates.
        cash_flows: The mean undiscounted amount on each date, for "holder", "fees", "penalties",
            "guarantee_payments" and any "management_fees". What is paid between dates counts on
            the next, with the fund's return until then.
        depleted: The chance that a living holder's account has run dry by each date.
        waiting: The chance that a living holder has taken nothing yet, after each date.
        sample_paths: "wealth", "guarantee" and "withdrawal" [path, date] of a holder who lives,
            just before each date.
    """

    value: float
    fees: float
    penalties: float
    guarantee_payments: float
    management_fees: float = 0.0
    standard_errors: dict[str, float] = field(repr=False)
    times: Floats = field(repr=False)
    cash_flows: dict[str, Floats] = field(repr=False)
    depleted: Floats = field(repr=False)
    waiting: Floats = field(repr=False)
    sample_paths: dict[str, Floats] = field(repr=False)

    @property
    def standard_error(self) -> float:
        """Of the value."""
        return self.standard_errors["value"]

    def _rows(self) -> dict[str, str]:
        rows = {
            name.replace("_", " "): f"{getattr(self, name):,.6g} ± {error:.2g}"
            for name, error in self.standard_errors.items()
        }
        return rows | {"account runs dry": f"{self.depleted[-1]:.1%}"}


def simulate(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: str | Callable[..., ArrayLike] = "optimal",
    method: GridMethod | None = None,
    state: State | None = None,
    paths: int = 200_000,
    seed: int = 0,
    sample_paths: int = 20,
) -> Simulation:
    """Follow the policy along random paths, with antithetic pairs and a control variate.

    Args:
        contract: The terms.
        market: The model of the fund.
        fee: A decimal a year.
        strategy: A name as for `price`, or a rule `f(time, wealth, guarantee)` that maps arrays to
            withdrawals from 0 to the most allowed, or to `SURRENDER`. It is called on each date
            but the last, from several threads. A parameter `rate` or `volatility` receives
            that of each path, where it is random. With a lifetime contract, a parameter
            `withdrawal_rate` receives the locked rate, or 0 before the first withdrawal.
        method: Computes a named strategy; `Convolution()` unless given.
        state: For a policy in force.
        paths: Counts both halves of each pair.
        seed: One seed gives one result, on any number of threads.
        sample_paths: How many paths to keep whole.
    """
    name = "static" if callable(strategy) else strategy
    setup.check(contract, market, name)
    fee, draws = setup.checked_fee(fee), MonteCarlo(paths=paths, seed=seed)
    keep = min(checks.integer("sample_paths", sample_paths, 0, 1000), draws.paths // 2)
    method = setup.grid_method(method, "a strategy (set paths= and seed= on simulate itself)")
    problem = setup.dated_problem(contract, market, name, state, "simulate()")
    schedule, unit = problem.schedule, problem.schedule.unit
    rule = _checked(strategy, problem) if callable(strategy) else _computed(problem, method, fee)
    books = run_forward(problem, fee, rule, draws.paths, draws.seed, keep)
    values, errors = (unit * x for x in books.present_values.estimate(True))
    means = books.by_date / (2 * books.present_values.count)
    flows = FLOWS if contract.management_fee else FLOWS[:-1]
    names = ("value", *flows[1:])
    return Simulation(
        **dict(zip(names, values.tolist(), strict=False)),
        standard_errors=dict(zip(names, errors.tolist(), strict=False)),
        times=schedule.times,
        cash_flows=dict(zip(flows, unit * means, strict=False)),
        depleted=means[-2],
        waiting=means[-1],
        sample_paths=dict(
            zip(("wealth", "guarantee", "withdrawal"), unit * books.samples, strict=True)
        ),
    )


def _computed(problem: Problem, method: GridMethod, fee: float) -> Rule:
    """The problem's own strategy."""
    if problem.strategy == "static":
        return lambda date, account, _: problem.schedule.free_amount(date, account)
    induction = Induction(problem, method)
    policy, position = induction.policy(fee, keep=True), induction.grid.axis.position

    def rule(date: int, account: Account, state: Floats | None) -> Floats:
        return policy.decide(
            date, account, 0.0 if state is None else position(state), valued=False
        )[1]

    return rule


def _checked(function: Callable[..., ArrayLike], problem: Problem) -> Rule:
    """A user's rule in the schedule's unit, held to what the contract allows."""
    schedule, signature = problem.schedule, inspect.signature(function)
    unit = schedule.unit
    factor = problem.factor
    offered = [factor and factor.argument, schedule.locks_rate and "withdrawal_rate"]
    wanted = [name for name in signature.parameters if name in offered]
    try:
        signature.bind(0, 0, 0, **dict.fromkeys(wanted))
    except TypeError:
        raise InputError(
            f"strategy takes {signature}: give it the parameters (time, wealth, guarantee). Only "
            "a market with a second factor also passes its rate or its volatility, and only a "
            "LifetimeContract a withdrawal_rate."
        ) from None

    def rule(date: int, account: Account, state: Floats | None) -> Floats:
        time, shape = float(schedule.times[date]), np.shape(account.wealth)
        known = {"withdrawal_rate": account.locked}
        if factor and state is not None:
            known[factor.argument] = factor.shown(time, state)
        extra = {name: np.array(known[name]) for name in wanted}
        given = np.asarray(
            function(time, unit * account.wealth, unit * account.guarantee, **extra), float
        )
        if given.shape not in ((), shape):
            raise InputError(
                f"strategy returned the shape {given.shape} for {shape[0]} paths: return a "
                "number, or one withdrawal for each path."
            )
        amount, most = (
            np.broadcast_to(given / unit, shape),
            np.asarray(schedule.most(date, account)),
        )
        leaves = (amount == SURRENDER) & schedule.contract.surrender
        allowed = leaves | ((amount >= -1e-9) & (amount <= most + 1e-9))
        if not allowed.all():
            p = allowed.argmin()
            raise InputError(
                f"strategy withdrew {unit * amount[p]:g} at time {time:g}, where the contract "
                f"allows from 0 to {unit * most[p]:g}: keep within that, as with np.minimum. "
                "SURRENDER needs a contract with surrender=True."
            )
        return np.where(leaves, SURRENDER, amount.clip(0, most))

    return rule
