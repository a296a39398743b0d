"""What `price`, `fair_fee` and `greeks` return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from gmwb import checks
from gmwb.display import Printable, percent, shown
from gmwb.errors import InputError
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import AnyMethod


def _how(strategy: Any, method: AnyMethod) -> dict[str, str]:
    """The rows of a printed result that name its strategy and method, and flag a lower bound."""
    rows = {"strategy": strategy if isinstance(strategy, str) else repr(strategy)}
    rows["method"] = repr(method)
    if getattr(method, "is_lower_bound", False) and getattr(
        strategy, "weighs", strategy != "static"
    ):
        rows["note"] = "a lower bound, but for its standard error"
    return rows


@dataclass(frozen=True, kw_only=True)
class Valuation(Printable):
    """The result of `price`: what a policy is worth to its holder, and to any manager of the fund.

    If the policy's `State` held arrays, the amounts are arrays of that shape.

    Attributes:
        value: The expected present value of their receipts, in the premium's currency.
        liability: The value less the wealth in the account. That is what the guarantee costs the
            insurer, net of the fees and penalties to come.
        error: An estimate of the most by which the value is off, in the same currency.
        standard_error: The value's standard error, or None if the method draws no random numbers.
        variance_removed: The share of the variance that a control variate took away, or None.
        strategy: The holder's strategy, as it was given.
        method: The method with the settings that gave the value, after any refinement.
        own_value: For a holder with `Preferences`, the value to her of all that she keeps. It is
            None for any other holder.
    """

    value: float
    liability: float = math.nan
    standard_error: float | None = None
    variance_removed: float | None = None
    strategy: Strategy
    method: AnyMethod
    own_value: float | None = field(default=None, repr=False)
    _error: Callable[[], Any] = field(default=type(None), repr=False, compare=False)

    @cached_property
    def error(self) -> Any:
        """An estimate of the most by which the value is off, in the premium's currency.

        For a grid method it comes from coarser grids, which are solved when the error is first
        asked for, and it is None if there are no such grids. With random numbers it is two standard
        errors, which leaves out how far a lower bound, such as that of `LeastSquares`, lies below
        the true value.
        """
        return self._error() if self.standard_error is None else 2 * self.standard_error

    def _rows(self) -> dict[str, str]:
        rows = {"value": shown(self.value, ",.7g"), "liability": shown(self.liability, ",.7g")}
        if self.own_value is not None:
            rows["own value"] = shown(self.own_value, ",.7g")
        if isinstance(self.value, float) and self.error is not None:
            rows["error"] = f"{self.error:.2g}"
        if self.standard_error is not None:
            rows["standard error"] = shown(self.standard_error, ".2g")
        if self.variance_removed is not None:
            rows["variance removed"] = f"{self.variance_removed:.1%}"
        return rows | _how(self.strategy, self.method)


@dataclass(frozen=True, kw_only=True)
class FairFee(Printable):
    """The result of `fair_fee`: the fee at which a new policy is worth its premium.

    Attributes:
        fee: The fee as a decimal a year, charged on the contract's `fee_base`.
        fee_bp: The same fee in basis points a year.
        error_bp: An estimate of the most by which the fee is off, in basis points. For a grid
            method it comes from coarser grids, and is None if there are none, or if the method has
            no `refined`. With random numbers it is two standard errors.
        standard_error_bp: The fee's standard error in basis points, or None if the method draws no
            random numbers.
        strategy: The holder's strategy, as it was given.
        method: The method with the settings that gave the fee, after any refinement.
    """

    fee: float
    error_bp: float | None
    standard_error_bp: float | None = None
    strategy: Strategy
    method: AnyMethod

    @property
    def fee_bp(self) -> float:
        """The fee in basis points a year."""
        return 1e4 * self.fee

    def _rows(self) -> dict[str, str]:
        rows = {
            "fee": f"{self.fee_bp:.3f} bp ({percent(round(self.fee, 6))} a year)",
            "error": "not estimated" if self.error_bp is None else f"{self.error_bp:.2g} bp",
        }
        if self.standard_error_bp is not None:
            rows["standard error"] = f"{self.standard_error_bp:.2g} bp"
        return rows | _how(self.strategy, self.method)


@dataclass(frozen=True, kw_only=True)
class Greeks(Printable):
    """The result of `greeks`: a policy's value and its derivatives.

    Amounts are in the premium's currency. Each derivative is per unit of its parameter, and not per
    point: one more point of volatility adds about `0.01 * vega` to the value, and one more basis
    point of fee adds about `0.0001 * fee_sensitivity`. If the policy's `State` held arrays, each
    figure is an array of that shape.

    Attributes:
        value: The policy's value, as `price` gives it.
        liability: The insurer's liability, which is the value less the wealth.
        delta: The derivative of the value with respect to the wealth.
        liability_delta: The derivative of the liability with respect to the wealth, `delta - 1`.
        gamma: The second derivative of the value with respect to the wealth.
        vega: The derivative with respect to the market's `volatility`. A curve moves in parallel.
        rho: The derivative with respect to the market's `rate`. A curve moves in parallel. Under
            `Vasicek` only today's short rate moves, and not `long_rate`, so longer rates move less.
        fee_sensitivity: The derivative with respect to the fee.
        standard_errors: For a method that draws random numbers, a dict of the standard errors of
            "value", "delta", "gamma", "vega", "rho" and "fee_sensitivity". Otherwise None.
        rho_by_tenor: If `tenors` were given, a dict from each tenor to its part of rho.
        vega_by_tenor: Likewise for vega. Asking for either raises `InputError` in a market where
            that greek is no parallel move.
    """

    value: float
    delta: float
    gamma: float
    vega: float
    rho: float
    fee_sensitivity: float
    liability: float = math.nan

    standard_errors: ClassVar[dict[str, Any] | None] = None

    _by_tenor: ClassVar[dict[str, Any]] = {}

    @property
    def rho_by_tenor(self) -> dict[float, Any] | None:
        """The part of rho at each tenor, or None if no tenors were given."""
        return self._parts("rho")

    @property
    def vega_by_tenor(self) -> dict[float, Any] | None:
        """The part of vega at each tenor, or None if no tenors were given."""
        return self._parts("vega")

    def _parts(self, greek: str) -> dict[float, Any] | None:
        if isinstance(found := self._by_tenor.get(greek), str):
            raise InputError(f"There is no {greek} by tenor, because {found}.")
        return found

    @property
    def liability_delta(self) -> float:
        """What the insurer hedges: the derivative of the liability with respect to the wealth."""
        return self.delta - 1

    def _rows(self) -> dict[str, str]:
        rows = super()._rows() | {"liability_delta": shown(self.liability_delta)}
        for name, error in (self.standard_errors or {}).items():
            rows[name] += f" ± {shown(error, '.2g')}"
        for greek, parts in self._by_tenor.items():
            if isinstance(parts, str):
                rows[f"{greek} by tenor"] = f"none, because {parts}"
            else:
                rows |= {f"{greek} at {tenor:g}": shown(x) for tenor, x in parts.items()}
        return rows

    def with_tenors(self, by_tenor: dict[str, Any]) -> "Greeks":
        """Attach each greek's parts, or the reason why it has none, and return this very object."""
        checks.store(self, _by_tenor=by_tenor)
        return self

    def with_standard_errors(self, errors: dict[str, Any]) -> "Greeks":
        """Attach standard errors to this very object, and return it."""
        checks.store(self, standard_errors=errors)
        return self
