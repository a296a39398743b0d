"""From a user's arguments to problems that the methods can solve."""

from typing import Any

from gmwb import checks
from gmwb.contracts.base import CONTINUOUS, BaseContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.state import State
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.holders.named import STRATEGIES
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import Problem
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.valuation import continuous
from gmwb.valuation.results import Method

HIGHEST_FEE = 1.0

DEFAULT = Convolution()

Blend = list[tuple[float, Induction]]
"""The value is the weighted sum of these inductions' values."""


def check(contract: BaseContract, market: Market, strategy: str) -> None:
    """Refuse arguments of the wrong kind."""
    if not isinstance(contract, BaseContract):
        checks.instance("contract", contract, Contract, "Contract(withdrawal_rate=0.1)")
    checks.instance("market", market, Market, "BlackScholes(rate=0.05, volatility=0.2)")
    checks.choice("strategy", strategy, STRATEGIES)


def checked_fee(fee: Any) -> float:
    """A fee as a decimal a year."""
    return checks.number("fee", fee, 0, HIGHEST_FEE, units=[checks.BASIS_POINTS, checks.PERCENT])


def checked_method(method: Any) -> Method:
    """The method, or the default one."""
    if method is None:
        return DEFAULT
    if not isinstance(method, GridMethod | MonteCarlo):
        raise InputError(
            f"method={method!r} is not a method: give an object such as GHQC(), or leave it out."
        )
    return method


def grid_method(given: Any, purpose: str) -> GridMethod:
    """The method, which must hold the value on a grid."""
    method = checked_method(given)
    if isinstance(method, MonteCarlo):
        raise InputError(f"method={method!r} cannot give {purpose}: use Convolution().")
    return method


def dated_problem(
    contract: BaseContract, market: Market, strategy: str, state: State | None, user: str
) -> Problem:
    """The problem of a contract with discrete dates, which `user` needs."""
    if contract.withdrawals_per_year == CONTINUOUS:
        raise InputError(
            f"withdrawals_per_year={CONTINUOUS!r} has no dates for {user} to work on: give a "
            "frequency such as 52, or call price() or fair_fee() with method=Convolution()."
        )
    return Problem(Schedule.of(contract, state), market, strategy)


class Blender:
    """Lays one case out on the grid of any method. What no grid changes is worked out once."""

    def __init__(
        self, contract: BaseContract, market: Market, strategy: str, state: State | None = None
    ) -> None:
        self._case = contract, market, strategy, state
        self._problem = None
        if contract.withdrawals_per_year != CONTINUOUS:
            self._problem = Problem(Schedule.of(contract, state), market, strategy)

    def __call__(self, method: GridMethod, fineness: float = 1.0) -> Blend:
        """One induction; or for continuous withdrawals several, extrapolated in the frequency.

        `fineness` scales what the method has no setting for: those dates, unless it is the default
        method, and an inherited grid.
        """
        if problem := self._problem:
            return [(1.0, Induction(problem, method, method.grid_for(problem, fineness)))]
        contract, market, strategy, state = self._case
        assert isinstance(contract, Contract)
        fineness = method.resolution if isinstance(method, Convolution) else fineness
        schedules = continuous.schedules(contract, state, market, fineness)
        problems = [Problem(schedule, market, strategy) for schedule in schedules]
        # On one grid the members' errors are alike, so that the weights do not magnify them.
        grid = method.grid_for(problems[-2], fineness)
        inductions = [Induction(problem, method, grid) for problem in problems]
        return list(zip(continuous.WEIGHTS, inductions, strict=True))
