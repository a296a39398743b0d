"""From a user's arguments to problems that the methods can solve."""

from typing import Any

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import CONTINUOUS, BaseContract
from gmwb.contracts.schedule import Schedule
from gmwb.contracts.term import Contract
from gmwb.errors import InputError
from gmwb.holders.strategies import Strategy
from gmwb.induction.accelerators import scales_of
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod, Method
from gmwb.induction.problem import Problem
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.valuation import continuous
from gmwb.valuation.fee_search import HIGHEST_FEE
from gmwb.valuation.results import AnyMethod

DEFAULT = Convolution()

Blend = list[tuple[float, Induction]]
"""The value is the weighted sum of these inductions' values."""


def checked_fee(fee: Any) -> float:
    """A fee as a decimal a year."""
    return checks.number("fee", fee, 0, HIGHEST_FEE, units=[checks.BASIS_POINTS, checks.PERCENT])


def checked_method(method: Any) -> AnyMethod:
    """The method, or the default one."""
    if method is None:
        return DEFAULT
    if not isinstance(method, GridMethod | Method):
        raise InputError(
            f"method={method!r} is not a method: give an object such as GHQC(), or leave it out."
        )
    return method


def grid_method(given: Any, purpose: str, problem: Problem | None = None) -> GridMethod:
    """The method, which must hold the value on a grid, for any `problem` that needs one."""
    method = checked_method(given)
    if isinstance(method, Method):
        if problem:
            scales_of(problem)  # if no grid serves it, this says so, and what to do instead
        raise InputError(f"method={method!r} cannot give {purpose}: use Convolution().")
    return method


class Blender:
    """Lays one case out on the grid of any method. What no grid changes is worked out once."""

    def __init__(
        self, contract: BaseContract, market: Market, strategy: Strategy, state: State | None = None
    ) -> None:
        self._case = contract, market, strategy, state
        self._problem = None
        if contract.withdrawals_per_year != CONTINUOUS:
            self._problem = Problem(Schedule.of(contract, state), market, strategy)

    def __call__(self, method: GridMethod) -> Blend:
        """One induction; or for continuous withdrawals several, extrapolated in the frequency."""
        if problem := self._problem:
            return [(1.0, Induction(problem, method))]
        contract, market, strategy, state = self._case
        assert isinstance(contract, Contract)
        fineness = method.resolution if isinstance(method, Convolution) else method._fineness
        schedules = continuous.schedules(contract, state, market, fineness)
        problems = [Problem(schedule, market, strategy) for schedule in schedules]
        # On one grid the members' errors are alike, so that the weights do not magnify them.
        grid = method.grid_for(problems[-2])
        inductions = [Induction(problem, method, grid) for problem in problems]
        return list(zip(continuous.WEIGHTS, inductions, strict=True))
