"""From a user's arguments to a value at one fee, by either kind of method.

A `GridMethod` supplies the expectation over one period, and a `GridPricer` sets up the backward
induction around it. A `Method`, such as `MonteCarlo`, values the policy in its own way, and
`Inputs.estimate` checks what it returns.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import CONTINUOUS, BaseContract
from gmwb.contracts.schedule import Schedule, opening_of
from gmwb.contracts.term import Contract
from gmwb.errors import ConvergenceError, InputError
from gmwb.holders.strategies import Strategy
from gmwb.induction.accelerators import scales_of
from gmwb.induction.backward import Induction
from gmwb.induction.method import AnyMethod, GridMethod, Method, Nearby
from gmwb.induction.problem import Problem, check_case
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.numerics.compute import Floats
from gmwb.valuation import continuous
from gmwb.valuation.fee_search import HIGHEST_FEE

DEFAULT = Convolution()
"""The method that is used if none is given."""


def checked_fee(fee: Any) -> float:
    """Return the fee, or raise `InputError` unless it is a decimal a year from 0 to 1."""
    return checks.number("fee", fee, 0, HIGHEST_FEE, units=[checks.BASIS_POINTS, checks.PERCENT])


def checked_method(method: Any) -> AnyMethod:
    """The method that was given, or the default one if it is None."""
    if method is None:
        return DEFAULT
    if not isinstance(method, GridMethod | Method):
        raise InputError(
            f"method={method!r} is not a method: give an object such as GHQC(), or leave it out."
        )
    return method


def grid_method(given: Any, purpose: str, problem: Problem | None = None) -> GridMethod:
    """Return the method as `checked_method` does, but raise `InputError` unless it has a grid.

    `purpose` says in the message what the grid is needed for. If no grid at all can serve the
    `problem`, the message says that instead.
    """
    method = checked_method(given)
    if isinstance(method, Method):
        if problem:
            scales_of(problem)  # if no grid serves it, this says so, and what to do instead
        raise InputError(f"method={method!r} cannot give {purpose}: use Convolution().")
    return method


class CheckedEstimate:
    """What a `Method` has returned, checked to be a finite value with an optional standard error.

    `batches` and `variance_removed` are those of an `Estimate`, and None for any other result.
    """

    def __init__(self, method: Method, result: Any) -> None:
        try:
            value, error = result if isinstance(result, tuple | list) else (result, None)
            self.value = float(value)
            self.standard_error = None if error is None else float(error)
        except (TypeError, ValueError):
            raise InputError(
                f"{type(method).__name__}.value() returned {result!r}: return a number, or a "
                "number and its standard error."
            ) from None
        if not (math.isfinite(self.value) and 0 <= (self.standard_error or 0) < math.inf):
            raise ConvergenceError(
                f"{method!r} gave {result!r}, which is no finite value with a standard error from "
                "0: refine it, or use another."
            )
        self.batches: Floats | None = getattr(result, "batches", None)
        self.variance_removed: float | None = getattr(result, "variance_removed", None)


@dataclass(frozen=True)
class Inputs:
    """The contract, market, fee, strategy and method of a call such as `price`."""

    contract: BaseContract
    market: Market
    fee: float
    strategy: Strategy
    method: AnyMethod

    @classmethod
    def checked(cls, contract: Any, market: Any, fee: Any, strategy: Any, method: Any) -> Self:
        """Build the inputs from a user's arguments, or raise `InputError` if one is invalid."""
        check_case(contract, market, strategy)
        return cls(contract, market, checked_fee(fee), strategy, checked_method(method))

    @cached_property
    def horizon(self) -> float:
        """The years that matter to the value of a new policy."""
        if self.contract.withdrawals_per_year == CONTINUOUS:
            return self.contract.maturity
        return Schedule.of(self.contract).horizon

    def unit(self, state: State | None) -> float:
        """The schedule's unit for a policy in a `state`: the amount that a grid calls 1."""
        return self.contract.unit_for(opening_of(self.contract, state)[1])

    def estimate(self, method: Method, fee: float, state: State | None = None) -> CheckedEstimate:
        """Value the policy, in currency, by a method that has no grid."""
        options: dict[str, Any] = {"fee": fee, "strategy": self.strategy, "state": state}
        return CheckedEstimate(method, method.value(self.contract, self.market, **options))

    def estimates(self, method: Method, cases: Sequence[Nearby]) -> list[CheckedEstimate]:
        """Value several nearby cases by a method with no grid, which may share work among them."""
        results = method.nearby_values(self.contract, cases, strategy=self.strategy)
        return [CheckedEstimate(method, result) for result in results]


class GridPricer(NamedTuple):
    """One policy laid out on a method's grid, which can be valued at any fee.

    A contract with dates needs one induction, with the weight 1. Continuous withdrawals need
    several, with ever more dates, and their weights give a Richardson extrapolation to the limit:
    see `continuous`.
    """

    inductions: list[Induction]
    weights: list[float]

    @property
    def first(self) -> Induction:
        """The first induction. Any others have its grid, its method and its unit."""
        return self.inductions[0]

    def value(self, fee: float) -> float:
        """The value today, in the schedule's unit."""
        return float(self.combined([induction.value(fee) for induction in self.inductions]))

    def combined(self, results: Sequence[Any]) -> Any:
        """The weighted sum of a number, or an array, from each induction."""
        return sum(weight * x for weight, x in zip(self.weights, results, strict=True))

    def with_more_columns(self, factor: int) -> "GridPricer":
        """A pricer on the same wealth nodes, with `factor` times as many guarantee levels."""
        finer = [
            Induction(x.problem, x.method, x.grid, factor * x.step.refinement)
            for x in self.inductions
        ]
        return self._replace(inductions=finer)


def grid_pricers(inputs: Inputs, state: State | None = None) -> Callable[[GridMethod], GridPricer]:
    """Make a function that lays one policy out on the grid of any method.

    Work that does not depend on the grid, such as the survey of a user's rule, is done once for
    all the methods. That saves time when a method is refined.
    """
    contract, market, strategy = inputs.contract, inputs.market, inputs.strategy
    if contract.withdrawals_per_year != CONTINUOUS:
        problem = Problem(Schedule.of(contract, state), market, strategy)
        return lambda method: GridPricer([Induction(problem, method)], [1.0])

    def extrapolated(method: GridMethod) -> GridPricer:
        assert isinstance(contract, Contract)
        fineness = method.resolution if isinstance(method, Convolution) else method._fineness
        schedules = continuous.schedules(contract, state, market, fineness)
        problems = [Problem(schedule, market, strategy) for schedule in schedules]
        # On one grid the inductions' errors are alike, so that the weights do not magnify them.
        grid = method.grid_for(problems[-2])
        return GridPricer([Induction(x, method, grid) for x in problems], continuous.WEIGHTS)

    return extrapolated
