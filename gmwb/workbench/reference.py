"""The prices that stand for the truth when methods are measured."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError, InputError, collected_warnings
from gmwb.induction.any_method import Nearby
from gmwb.markets.base import Market
from gmwb.methods.convolution import Convolution
from gmwb.methods.least_squares import LeastSquares
from gmwb.valuation.fee import fair_fee
from gmwb.valuation.pricing import price
from gmwb.valuation.proved import price_bounds

WIDTHS_BP = (0.1, 1.0)
"""Of proved bounds. The second serves where the first is out of reach."""


@dataclass(frozen=True)
class Reference:
    """Prices at three nearby fees, as the worst error of three is seldom small by luck."""

    source: str
    fees: list[float]
    values: list[float]
    estimated_error: float
    """In currency, as is `proved_error`."""
    proved_error: float | None = None
    resolution: float | None = None
    """Of the default method, if the values are its own."""

    def in_bp(self, error: float) -> float:
        """The change of fee that moves the price by so much."""
        slope = (self.values[0] - self.values[-1]) / (self.fees[-1] - self.fees[0])
        if slope <= 0:
            raise InputError(
                f"fee={self.fees[1]:g} does not move the price, so no error is one of the fee: "
                "give a lower fee."
            )
        return 1e4 * error / slope

    @property
    def error_bp(self) -> float:
        return self.in_bp(self.proved_error or self.estimated_error)


def reference_for(
    contract: BaseContract,
    market: Market,
    strategy: Any,
    fee: float | None,
    resolution: float | None,
) -> Reference:
    """The best that the case allows: proved bounds, else a fine grid, else regression."""
    try:
        price(contract, market, fee=fee or 0.0, strategy=strategy)
    except InputError:  # if the fault is not the grid's own, regression raises it again
        return _by_regression(contract, market, strategy, fee, resolution or 2)
    if fee is None:
        fee = fair_fee(contract, market, strategy=strategy).fee
    if resolution is None:
        resolution = 2 if market.second_factor or len(contract.opening()) > 1 else 4
    fees = _around(fee)
    fine = Convolution(resolution=resolution)
    found = [price(contract, market, fee=x, strategy=strategy, method=fine) for x in fees]
    values = [x.value for x in found]
    source = f"Convolution(resolution={resolution:g})"
    estimate = Reference(source, fees, values, found[1].error or 0.0, resolution=resolution)
    for width_bp in WIDTHS_BP:
        with suppress(InputError, ConvergenceError):
            return _proved(contract, market, strategy, estimate, width_bp)
    return estimate


def _around(fee: float) -> list[float]:
    step = max(0.1 * fee, 1e-4)
    return [max(fee, step) + side * step for side in (-1, 0, 1)]


def _proved(
    contract: BaseContract, market: Market, strategy: Any, estimate: Reference, width_bp: float
) -> Reference:
    """The fine grid's prices, held within proved bounds: they are far nearer than the middle."""
    width = width_bp / estimate.in_bp(contract.premium)
    values = []
    error = 0.0
    for fee, value in zip(estimate.fees, estimate.values, strict=True):
        bounds = price_bounds(contract, market, fee=fee, strategy=strategy, width=width)
        values.append(min(max(value, bounds.lower), bounds.upper))
        error = max(error, values[-1] - bounds.lower, bounds.upper - values[-1])
    source = f"proved bounds, around {estimate.source}"
    return replace(estimate, source=source, values=values, proved_error=error)


def _by_regression(
    contract: BaseContract, market: Market, strategy: Any, fee: float | None, resolution: float
) -> Reference:
    """Its error is two standard errors, plus its move from a quarter of the paths, for the bias."""
    # With a seed that no rival is likely to have, so that they share no noise.
    fine = LeastSquares(paths=round(100_000 * resolution**2), seed=2**61 - 1)
    if fee is None:
        with collected_warnings():  # any fee near the fair one serves
            fee = fair_fee(contract, market, strategy=strategy, method=fine.rough()).fee
    fees = _around(fee)
    cases = [Nearby(market, x, None) for x in (fees[1], fees[0], fees[2])]
    middle, low, high = np.array(
        [(*x,) for x in fine.nearby_values(contract, cases, strategy=strategy)]
    )
    value, standard_error = middle
    coarse = price(contract, market, fee=fees[1], strategy=strategy, method=fine.refined(0.5))
    error = 2 * standard_error + abs(value - coarse.value)
    source = f"LeastSquares(paths={fine.paths}), a lower bound"
    return Reference(source, fees, [low[0], value, high[0]], error)
