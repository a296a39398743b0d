"""What a grid method must supply.

What any method must supply. One that is an operator on a grid need only be a `GridMethod`.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError
from gmwb.induction.accelerators import scales_of
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.grid import Grid, Stretch
from gmwb.induction.problem import Period, Problem
from gmwb.induction.step import ValueFunction
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats

Result = float | tuple[float, float]


class Nearby(NamedTuple):
    """One of some valuations that differ a little."""

    market: Market
    fee: float
    state: State | None


class Method(ABC):
    """Any way to value a policy. A subclass gives `value`.

    If it draws random numbers, let it draw the same ones on every call: a fee and the greeks come
    from differences of its values.
    """

    is_lower_bound: ClassVar[bool] = False
    """Whether its value lies below the true one, but for its standard error."""

    @abstractmethod
    def value(
        self,
        contract: BaseContract,
        market: Market,
        *,
        fee: float,
        strategy: Any,
        state: State | None,
    ) -> Result:
        """The value in currency; or a pair of that and its standard error.

        `ControlProblem` takes the same arguments, and has the dates, the rule and the law.
        """

    def refined(self, factor: float) -> "Method":
        """The same method, about `factor` times as fine. Errors and tolerances need it."""
        raise InputError(
            f"A tolerance cannot be met by {type(self).__name__}, which does not say how to refine "
            "itself: define refined(factor) on it, or use Convolution()."
        )

    def rough(self) -> "Method":
        """A quicker version, which starts the search for a fee."""
        return self

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> Sequence[Result]:
        """`value` for each (market, fee, state). All are near the first, and may share its work."""
        return [
            self.value(contract, market, fee=fee, strategy=strategy, state=state)
            for market, fee, state in cases
        ]


def can_refine(method: object) -> bool:
    """Whether a method's class has defined `refined`."""
    owner = type(method).refined.__qualname__.partition(".")[0]  # type: ignore[attr-defined]
    return owner not in ("Method", "GridMethod")


Operator = Callable[[Floats], Floats]

M = TypeVar("M", bound="GridMethod | Method")

MOST_STEPS = 100_000


@dataclass(frozen=True, kw_only=True)
class GridMethod(ABC):
    """A way to take an expectation over one period. A subclass gives `operator`.

    Attributes:
        guarantee_refinement: Multiplies the number of guarantee levels.
    """

    guarantee_refinement: int = 1

    serves_factor: ClassVar[bool] = False
    corrects_kinks: ClassVar[bool] = True
    erratic: ClassVar[bool] = True
    """Whether its error may jump about as it is refined, so that an estimate needs more grids."""
    shifts: ClassVar[bool] = False
    """Whether one operator may serve every interest rate and fee: see `operators`."""

    _fineness: ClassVar[float] = 1.0
    """How far `refine` has taken it. That scales whatever it has no setting of its own for."""

    def __post_init__(self) -> None:
        self._check_integers(guarantee_refinement=(1, 256))

    @abstractmethod
    def operator(self, grid: Grid, period: Period) -> Operator:
        """A function from values at the period's end to their discounted expectation at its start.

        Both are arrays [node, column], whose columns are independent. The function must leave
        its argument alone, and may be called from several threads at once.
        """

    def refined(self, factor: float) -> "GridMethod":
        """The same method, about `factor` times as fine. `tolerance_bp` needs it."""
        raise InputError(
            f"tolerance_bp cannot be met by {type(self).__name__}, which does not say how to "
            "refine itself: define refined(factor) on it, or use Convolution()."
        )

    def grid_for(self, problem: Problem) -> Grid:
        """With a second factor, an operator gets the wealth nodes once for each of its nodes."""
        return Grid(Stretch(problem, scales_of(problem)).nodes(round(400 * self._fineness)))

    def opening_value(self, solved: ValueFunction, period: Period, wealth: Floats) -> Floats:
        """The value at the start of the first period, at each given wealth."""
        grid = solved.step.grid
        positions = np.arange(grid.rows, dtype=float)[:, None]
        if self.corrects_kinks:  # or the error would jump about with their places among the nodes
            samples = Samples.on(grid, PER_CELL)
            values = samples.at_nodes(grid.splines, solved.first_value(samples.wealth, positions))
        else:
            values = solved.first_value(grid.wealth, positions)
        values = np.reshape(self.operator(grid, period)(values.reshape(-1, 1)), (grid.rows, -1))
        today = solved.problem.today_among(grid.axis)
        return grid.splines.through(today @ values, wealth)

    def _scaled(self, factor: float, **least: float) -> Self:
        """A copy with each named setting multiplied, though not to below its least value."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        changes: dict[str, Any] = {}
        for name, low in least.items():
            value = getattr(self, name) * factor
            changes[name] = max(round(value) if isinstance(low, int) else value, low)
        return replace(self, **changes)

    def _check_integers(self, **ranges: tuple[int, int]) -> None:
        for name, (low, high) in ranges.items():
            checks.store(self, **{name: checks.integer(name, getattr(self, name), low, high)})


AnyMethod = GridMethod | Method
"""Whatever a user may give as `method`."""


def refine(method: M, factor: float) -> M:
    """`method.refined(factor)`, with whatever a grid method has no setting for scaled too.

    That is the grid of a user's method, and the dates that stand for continuous withdrawals.
    """
    finer = method.refined(factor)
    if finer is None:
        raise TypeError("refined() returned None: return the finer method.")
    if isinstance(method, GridMethod) and isinstance(finer, GridMethod):
        finer = changed(finer, _fineness=method._fineness * factor)
    return cast(M, finer)


def changed(method: M, **settings: Any) -> M:
    """A copy with other settings. Unlike `dataclasses.replace`, it keeps what `refine` has set."""
    other = copy.copy(method)
    checks.store(other, **settings)
    return other
