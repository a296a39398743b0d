"""What a numerical method must supply. There are two kinds, and a user may subclass either.

A `GridMethod` gives only the expectation over one period, which is equation (1) of `backward`. The
backward induction does the rest, so `solve` and `simulate` can use the method too.

A `Method` gives the whole value of a policy, in any way that it likes. `ControlProblem` has the
dates, the rule and the law for it to work from.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import InputError, warn
from gmwb.induction.accelerators import scales_of
from gmwb.induction.general.sampling import PER_CELL, Samples
from gmwb.induction.grid import Grid, Stretch
from gmwb.induction.problem import Period, Problem
from gmwb.induction.step import ValueFunction
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats

Result = float | tuple[float, float]
"""A value in currency, or a pair of a value and its standard error."""


class Nearby(NamedTuple):
    """One of several valuations of a contract that differ a little, as the bumps of a greek do."""

    market: Market
    fee: float
    state: State | None


class Method(ABC):
    """The base class for any way to value a policy. A subclass must define `value`.

    `price`, `fair_fee` and `greeks` then accept it as their `method`. Defining `refined` adds error
    estimates and tolerances, while `rough` and `nearby_values` only save time.

    A method that draws random numbers must draw the same ones on every call, because a fair fee and
    the greeks come from differences of its values.

    Attributes:
        is_lower_bound: A class attribute. Set it to True if the method's value lies below the true
            one, apart from its noise. A printed result then says so, if the holder has choices.

    This method follows the holder along simulated paths:

    >>> import gmwb
    >>> class Paths(gmwb.Method):
    ...     def value(self, contract, market, **terms):
    ...         problem = gmwb.ControlProblem(contract, market, **terms)
    ...         return problem.simulated([terms["fee"]], paths=200_000, seed=1)[0]
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> result = gmwb.price(contract, market, fee=0.01, strategy="static", method=Paths())
    >>> print(f"{result.value:.2f}")
    1.00
    """

    is_lower_bound: ClassVar[bool] = False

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
        """Value one policy. `ControlProblem` takes the same arguments.

        Args:
            contract: The contract's terms and its rule.
            market: The model of the fund.
            fee: The guarantee's fee, as a decimal a year: 0.01 for 100 bp.
            strategy: What the holder does: "optimal", "static", "bang-bang" or a `Behaviour`.
            state: The time and the balances of a policy in force, or None for a new policy.

        Returns:
            The value in currency, or a pair of the value and its standard error, such as an
            `Estimate`.
        """

    def refined(self, factor: float) -> "Method":
        """The same method, about `factor` times as fine. A factor below 1 makes it coarser.

        A tolerance needs this, and so does an error estimate where there is no standard error.

        Raises:
            InputError: Unless a subclass defines it.
        """
        raise InputError(
            f"A tolerance cannot be met by {type(self).__name__}, which does not say how to refine "
            "itself: define refined(factor) on it, or use Convolution()."
        )

    def rough(self) -> "Method":
        """A quicker version, with which the search for a fee starts. By default, itself."""
        return self

    def nearby_values(
        self, contract: BaseContract, cases: Sequence[Nearby], *, strategy: Any
    ) -> Sequence[Result]:
        """Value several cases that lie near the first one. Override this to share work among them.

        Args:
            contract: The contract of every case.
            cases: A (market, fee, state) for each case.
            strategy: The holder's strategy in every case.

        Returns:
            What `value` gives for each case, in order.
        """
        return [
            self.value(contract, market, fee=fee, strategy=strategy, state=state)
            for market, fee, state in cases
        ]


def can_refine(method: object) -> bool:
    """Whether a method's class has defined `refined`."""
    owner = type(method).refined.__qualname__.partition(".")[0]  # type: ignore[attr-defined]
    return owner not in ("Method", "GridMethod")


Operator = Callable[[Floats], Floats]
"""Maps values [node, column] at a period's end to their discounted expectation at its start."""

M = TypeVar("M", bound="GridMethod | Method")

MOST_STEPS = 100_000


@dataclass(frozen=True, kw_only=True)
class GridMethod(ABC):
    """The base class for a way to take the expectation over one period, on a grid of wealths.

    A subclass must define `operator`. The backward induction supplies the rest: the dates, the
    holder's choices, and a grid of 400 steps unless `place_nodes` gives another. Defining `refined`
    adds error estimates and tolerances. Whenever it is called, those 400 steps are scaled by the
    same factor. A subclass serves no market with a second factor.

    Attributes:
        guarantee_refinement: Multiplies the number of guarantee levels at which the value is held.
            It matters only where the best balance can lie between the levels, as when an optimal
            holder may surrender.

    This method sums a linear interpolant over a Gauss-Hermite rule:

    >>> import numpy as np
    >>> import gmwb
    >>> class Linear(gmwb.GridMethod):
    ...     def operator(self, grid, period):
    ...         law, nodes = period.law, grid.wealth
    ...         shocks, weights = np.polynomial.hermite_e.hermegauss(30)
    ...         weights *= law.discount / weights.sum()
    ...         ends = np.outer(nodes, np.exp(law.mean + law.deviation * shocks - period.charge))
    ...         return lambda V: np.transpose([np.interp(ends, nodes, v) @ weights for v in V.T])
    >>> contract = gmwb.Contract(withdrawal_rate=0.10, withdrawals_per_year=1)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.01, method=Linear()).value:.2f}")
    1.01
    """

    guarantee_refinement: int = 1

    serves_factor: ClassVar[bool] = False
    """Whether its grid and its operator can handle a market with a second factor."""
    corrects_kinks: ClassVar[bool] = True
    """Whether V is adjusted at the nodes for the kinks between them."""
    erratic: ClassVar[bool] = True
    """Whether its error may jump about as it is refined, so that an estimate needs more grids."""
    shifts: ClassVar[bool] = False
    """Whether one operator may serve every interest rate and fee: see `operators`."""
    _least_settings: ClassVar[Mapping[str, float]] = {}
    """The settings that `_scaled` multiplies, each with the least value that it may take."""

    _fineness: float = field(default=1.0, repr=False, compare=False)
    """The product of the factors by which this method has been refined. It scales whatever the
    method has no setting of its own for."""

    def __init_subclass__(cls) -> None:
        """Make a user's `refined` scale the grid too, even where the user calls it."""
        if (own := vars(cls).get("refined")) and not cls.__module__.startswith("gmwb."):
            cls.refined = wraps(own)(lambda self, factor: _scaling(self, own(self, factor), factor))  # type: ignore[method-assign]

    def __post_init__(self) -> None:
        self._check_integers(guarantee_refinement=(1, 256))

    @abstractmethod
    def operator(self, grid: Grid, period: Period) -> Operator:
        """Build the function that takes the discounted expectation over one period.

        Args:
            grid: The nodes, `grid.wealth`, at which the values are held.
            period: Over it, the wealth W becomes W exp(X - `period.charge`), where the log return X
                has the law `period.law`.

        Returns:
            A function from the values at the period's end to their discounted expectation at its
            start. Both are arrays [node, column], whose columns are independent. The function must
            leave its argument alone, and may be called from several threads at once.
        """

    def refined(self, factor: float) -> "GridMethod":
        """The same method, about `factor` times as fine. A factor below 1 makes it coarser.

        Error estimates and tolerances need this.

        Raises:
            InputError: Unless a subclass defines it.
        """
        raise InputError(
            f"A tolerance cannot be met by {type(self).__name__}, which does not say how to "
            "refine itself: define refined(factor) on it, or use Convolution()."
        )

    def place_nodes(self, stretched: Callable[[int], Floats]) -> Floats:
        """The nodes of the wealth, as multiples of the premium. Override this to choose your own.

        Args:
            stretched: Gives our own nodes for any number of steps. They start at 0, crowd where the
                value bends, and end as high as the wealth is likely to go.

        Returns:
            At least 8 rising nodes, from 0 or nearly 0. If you override this, let `refined` add
            nodes.
        """
        return stretched(max(round(400 * self._fineness), 10))

    def grid_for(self, problem: Problem) -> Grid:
        """The grid on which a problem is solved.

        If a subclass gives the grid nodes of a second factor, its operator gets all the wealth
        nodes for the factor's first node, then all those for the second, and so on.
        """
        stretch = Stretch(problem, scales_of(problem))
        nodes = np.array(self.place_nodes(stretch.nodes), float)
        is_sound = nodes.ndim == 1 and len(nodes) >= 8 and np.isfinite(nodes).all()
        if not (is_sound and 0 <= nodes[0] < 0.01 and (np.diff(nodes) > 0).all()):
            raise InputError(
                f"{type(self).__name__}.place_nodes() returned "
                f"{np.array2string(nodes, threshold=6)}"
                ": return at least 8 finite nodes that rise from 0, or from below 0.01."
            )
        top = stretch.nodes(10)[-1]
        if nodes[-1] < min(top / 2, top**0.5):
            warn(
                f"{type(self).__name__}.place_nodes() ends at {nodes[-1]:.3g}, beyond which the "
                "value is taken to be linear. No estimate of the error sees that: "
                f"go up to {top:.3g}."
            )
        return Grid(nodes)

    def opening_value(self, solved: ValueFunction, period: Period, wealth: Floats) -> Floats:
        """The discounted expectation of V on the first date, from each given wealth today.

        `period` is the time that is left to that date. Amounts are in the schedule's unit.
        """
        return self._opening_on(solved.step.grid, solved, period, wealth)

    def _opening_on(
        self, grid: Grid, solved: ValueFunction, period: Period, wealth: Floats
    ) -> Floats:
        """`opening_value` on a grid that may have other wealth nodes than the induction had."""
        positions = np.arange(grid.rows, dtype=float)[:, None]
        if self.corrects_kinks:  # or the error would jump about as a kink moves between nodes
            samples = Samples.on(grid, PER_CELL)
            values = samples.at_nodes(grid.splines, solved.first_value(samples.wealth, positions))
        else:
            values = solved.first_value(grid.wealth, positions)
        values = np.reshape(self.operator(grid, period)(values.reshape(-1, 1)), (grid.rows, -1))
        today = solved.problem.today_among(grid.axis)
        return grid.splines.through(today @ values, wealth)

    def past_its_least(self, problem: Problem) -> dict[str, Any]:
        """Each setting that no coarser version of this method can lower, with a higher value.

        Coarser versions share the error of such a setting, so an estimate must raise it instead.
        Such small settings converge erratically, so they are raised fourfold.
        """
        return {
            name: 4 * low
            for name, low in self._least_settings.items()
            if getattr(self, name) <= low
        }

    def _scaled(self, factor: float) -> Self:
        """A copy with each of `_least_settings` multiplied, though not to below its least value."""
        factor = checks.number("factor", factor, 0, 1e6, above=True)
        changes: dict[str, Any] = {}
        for name, low in self._least_settings.items():
            value = getattr(self, name) * factor
            changes[name] = max(round(value) if isinstance(low, int) else value, low)
        return replace(self, **changes)

    def _check_integers(self, **ranges: tuple[int, int]) -> None:
        """Raise `InputError` unless each named setting is a whole number within its range."""
        for name, (low, high) in ranges.items():
            checks.store(self, **{name: checks.integer(name, getattr(self, name), low, high)})


AnyMethod = GridMethod | Method
"""Whatever a user may give as `method`."""


def refine(method: M, factor: float) -> M:
    """`method.refined(factor)`, which also scales whatever a grid method has no setting for.

    That means the grid of a user's own method, and the number of dates that stand for continuous
    withdrawals. A grid method that has no `refined` gets only the finer grid.
    """
    only_the_grid = isinstance(method, GridMethod) and not can_refine(method)
    return _scaling(method, method if only_the_grid else method.refined(factor), factor)


def _scaling(method: M, finer: Any, factor: float) -> M:
    """`finer`, which is what `method.refined(factor)` gave, with its fineness scaled too."""
    if finer is None:
        raise TypeError("refined() returned None: return the finer method.")
    if isinstance(method, GridMethod) and isinstance(finer, GridMethod):
        finer = changed(finer, _fineness=method._fineness * factor)
    return cast(M, finer)


def changed(method: M, **settings: Any) -> M:
    """A copy with other settings. Unlike `dataclasses.replace`, it needs no usual `__init__`."""
    other = copy.copy(method)
    checks.store(other, **settings)
    return other
