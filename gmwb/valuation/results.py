"""What `price`, `fair_fee` and `greeks` return."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from gmwb import checks
from gmwb.display import Printable, percent, shown
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import AnyMethod


def _how(strategy: Any, method: AnyMethod) -> dict[str, str]:
    rows = {"strategy": strategy if isinstance(strategy, str) else repr(strategy)}
    rows["method"] = repr(method)
    if getattr(method, "is_lower_bound", False) and getattr(
        strategy, "weighs", strategy != "static"
    ):
        rows["note"] = "a lower bound, but for its standard error"
    return rows


@dataclass(frozen=True, kw_only=True)
class Valuation(Printable):
    """What a policy is worth: the receipts of its holder, and of any manager of the fund.

    Attributes:
        value: In the premium's currency.
        liability: The insurer's: the value less the wealth.
        standard_error: Of the value; None for a grid method.
        variance_removed: The share of the variance that a control variate took away, or None.
    """

    value: float
    liability: float = math.nan
    standard_error: float | None = None
    variance_removed: float | None = None
    strategy: Strategy
    method: AnyMethod
    _error: Callable[[], Any] = field(default=type(None), repr=False, compare=False)

    @cached_property
    def error(self) -> Any:
        """An estimate of the most that the value is off by, in its currency.

        For a grid method it comes from coarser grids, which are solved when it is first asked for;
        it is None if there are none. With random numbers it is two standard errors,
        and leaves out how far a lower bound lies below the truth.
        """
        return self._error() if self.standard_error is None else 2 * self.standard_error

    def _rows(self) -> dict[str, str]:
        rows = {"value": shown(self.value, ",.7g"), "liability": shown(self.liability, ",.7g")}
        if isinstance(self.value, float) and self.error is not None:
            rows["error"] = f"{self.error:.2g}"
        if self.standard_error is not None:
            rows["standard error"] = shown(self.standard_error, ".2g")
        if self.variance_removed is not None:
            rows["variance removed"] = f"{self.variance_removed:.1%}"
        return rows | _how(self.strategy, self.method)


@dataclass(frozen=True, kw_only=True)
class FairFee(Printable):
    """The fee at which a new policy is worth its premium.

    Attributes:
        fee: A decimal a year, of the contract's `fee_base`.
        error_bp: An estimate of the most that the fee is off by. For a grid method it comes from
            coarser grids (None if there are none, or the method has no `refined`); for Monte Carlo
            it is two standard errors.
        standard_error_bp: Of the fee; None for a grid method.
        method: With the settings that gave the fee, after any refinement.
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
    """The value and its derivatives, in the premium's currency, per unit (not per point).

    Attributes:
        liability: The insurer's: the value less the wealth.
        delta: By the wealth.
        gamma: Twice by the wealth.
        vega: By the volatility; a curve moves in parallel.
        rho: By the market's `rate`; a curve moves in parallel. Under `Vasicek` that is today's
            short rate alone: `long_rate` stays, so longer rates move by less.
        fee_sensitivity: By the fee.
        standard_errors: Of those, by name, for a method that draws random numbers; else None.
    """

    value: float
    delta: float
    gamma: float
    vega: float
    rho: float
    fee_sensitivity: float
    liability: float = math.nan

    standard_errors: ClassVar[dict[str, Any] | None] = None

    @property
    def liability_delta(self) -> float:
        """What the insurer hedges: the liability's derivative by the wealth."""
        return self.delta - 1

    def _rows(self) -> dict[str, str]:
        rows = super()._rows() | {"liability_delta": shown(self.liability_delta)}
        for name, error in (self.standard_errors or {}).items():
            rows[name] += f" ± {shown(error, '.2g')}"
        return rows

    def with_standard_errors(self, errors: dict[str, Any]) -> "Greeks":
        checks.store(self, standard_errors=errors)
        return self
