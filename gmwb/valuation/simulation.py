"""A policy followed forward in time, under the computed strategy or a user's rule."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gmwb import checks
from gmwb.contracts.state import State
from gmwb.contracts.term import Contract
from gmwb.display import Printable
from gmwb.errors import InputError
from gmwb.induction.method import GridMethod
from gmwb.induction.policy import SURRENDER
from gmwb.induction.problem import Problem
from gmwb.markets.base import Market
from gmwb.methods.forward import Rule, run_forward
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.numerics.compute import Floats
from gmwb.valuation import setup
from gmwb.valuation.solution import solve

FLOWS = ("holder", "fees", "penalties", "guarantee_payments")


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation(Printable):
    """Present values and paths under the pricing measure, in the premium's currency.

    The books balance: value = wealth now - fees - penalties + guarantee_payments.

    Attributes:
        value: What the holder receives. No rule can beat the optimal value, so this is a lower
            bound on it.
        fees: What the insurer charges to the account.
        penalties: What it keeps of withdrawals and surrenders.
        guarantee_payments: What it pays beyond the account, death benefits included.
        standard_errors: Of those four, by name.
        times: The dates.
        cash_flows: The mean undiscounted amount on each date, for "holder", "fees", "penalties"
            and "guarantee_payments".
        depleted: The chance that a living holder's account has run dry by each date.
        sample_paths: "wealth", "guarantee" and "withdrawal" [path, date] of a holder who lives,
            just before each date.
    """

    value: float
    fees: float
    penalties: float
    guarantee_payments: float
    standard_errors: dict[str, float] = field(repr=False)
    times: Floats = field(repr=False)
    cash_flows: dict[str, Floats] = field(repr=False)
    depleted: Floats = field(repr=False)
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
    contract: Contract,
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
            withdrawals from 0 to the guarantee, or to `SURRENDER`. It is called on each date
            before maturity, from several threads. If it has a parameter `rate`, that receives the
            short rate where this is random.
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
    schedule, premium = problem.schedule, contract.premium
    if callable(strategy):
        function = strategy
    elif strategy == "static":
        function = lambda _, __, guarantee: np.minimum(guarantee, premium * schedule.contractual[0])  # noqa: E731
    else:
        solution = solve(contract, market, fee=fee, strategy=name, method=method, state=state)

        def function(
            time: float, wealth: Floats, guarantee: Floats, rate: Floats | float = 0.0
        ) -> Floats:
            return solution._decide(time, wealth, guarantee, rate)[1]

    books = run_forward(problem, fee, _checked(function, problem), draws.paths, draws.seed, keep)
    values, errors = (premium * x for x in books.present_values.estimate(True))
    means = books.by_date / (2 * books.present_values.count)
    names = ("value", *FLOWS[1:])
    return Simulation(
        **dict(zip(names, values.tolist(), strict=True)),
        standard_errors=dict(zip(names, errors.tolist(), strict=True)),
        times=schedule.times,
        cash_flows=dict(zip(FLOWS, premium * means[:4], strict=True)),
        depleted=means[4],
        sample_paths=dict(
            zip(("wealth", "guarantee", "withdrawal"), premium * books.samples, strict=True)
        ),
    )


def _checked(function: Callable[..., ArrayLike], problem: Problem) -> Rule:
    """A user's rule in units of the premium, held to what the contract allows."""
    schedule, signature = problem.schedule, inspect.signature(function)
    premium, wants_rate = schedule.contract.premium, "rate" in signature.parameters
    try:
        signature.bind(0, 0, 0, **({"rate": 0} if wants_rate and problem.random_rate else {}))
    except TypeError:
        raise InputError(
            f"strategy takes {signature}: give it the parameters (time, wealth, guarantee). Only "
            "a market with a random short rate also passes a rate."
        ) from None

    def rule(date: int, wealth: Floats, guarantee: Floats, rate: Floats | None) -> Floats:
        time = float(schedule.times[date])
        extra = {"rate": rate.copy()} if wants_rate and rate is not None else {}
        given = np.asarray(function(time, premium * wealth, premium * guarantee, **extra), float)
        if given.shape not in ((), wealth.shape):
            raise InputError(
                f"strategy returned the shape {given.shape} for {len(wealth)} paths: return a "
                "number, or one withdrawal for each path."
            )
        amount = np.broadcast_to(given / premium, wealth.shape)
        leaves = (amount == SURRENDER) & schedule.contract.surrender
        allowed = leaves | ((amount >= -1e-9) & (amount <= guarantee + 1e-9))
        if not allowed.all():
            p = allowed.argmin()
            raise InputError(
                f"strategy withdrew {premium * amount[p]:g} at time {time:g} from a guarantee of "
                f"{premium * guarantee[p]:g}: keep it from 0 to the guarantee, as with "
                "np.minimum(amount, guarantee). SURRENDER needs Contract(surrender=True)."
            )
        return np.where(leaves, SURRENDER, amount.clip(0, guarantee))

    return rule
