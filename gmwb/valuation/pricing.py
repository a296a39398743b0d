"""The value of a policy at a given fee."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import collected_warnings
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import Method, can_refine
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.valuation import by_method, continuous, inputs
from gmwb.valuation.refinement import refined_price
from gmwb.valuation.results import AnyMethod, Valuation
from gmwb.valuation.sharing import each, value_many
from gmwb.valuation.sharing.groups import Product


def price(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
    state: State | None = None,
    tolerance: float | None = None,
) -> Valuation:
    """What the premium must fund: the holder's receipts, and any management fee.

    Args:
        contract: The terms.
        market: The model of the fund.
        fee: A decimal a year, of the contract's `fee_base`: 0.0136 for 136 bp.
        strategy: "optimal"; "static", always the contractual amount; "bang-bang", the best of
            nothing, the contractual amount and, where allowed, surrender; or a `Behaviour`.
        method: `Convolution()` unless given.
        state: For a policy in force; a new one unless given. With arrays the result has them.
        tolerance: Refine the method until `error` is below this share of the premium.
    """
    check_case(contract, market, strategy)
    fee, method = inputs.checked_fee(fee), inputs.checked_method(method)
    product = Product(contract, market, fee, strategy, method)
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance, 0, above=True)
    if isinstance(state, State) and state.shape:
        return _many(product, state, tolerance)
    if isinstance(method, Method):
        return by_method.price(product, method, state, tolerance)
    if tolerance is None:
        blend = inputs.Blender(contract, market, strategy, state)(method)
        values = [induction.value(fee) for _, induction in blend]
        value = blend[0][1].problem.schedule.unit * sum(
            w * x for (w, _), x in zip(blend, values, strict=True)
        )
        continuous.warn_if_slow(values, fee)
        error: Callable[[], Any] = partial(_error, product, state, value)
    else:
        value, reached, method = refined_price(product, state, tolerance * contract.premium)
        error = partial(float, reached)
    liability = value - (state.wealth if state else contract.premium)
    return Valuation(
        value=value, liability=liability, strategy=strategy, method=method, _error=error
    )


def _error(product: Product, state: State | None, value: Any) -> Any:
    """With arrays it counts what sharing has cost too."""
    if not can_refine(product.method):
        return None
    if state and state.shape:
        errors = (_error(product, one, x) for one, x in zip(each(state), value.flat, strict=True))
        return np.array(list(errors), float).reshape(state.shape)
    if isinstance(product.method, Method):
        return by_method.price(product, product.method, state, None).error
    with collected_warnings():
        alone, error, _ = refined_price(product, state, math.inf)
    return error + abs(alone - value) if error < math.inf else None


def _many(product: Product, state: State, tolerance: float | None) -> Valuation:
    options: dict[str, Any] = {"strategy": product.strategy, "method": product.method}

    def alone(one: State) -> list[float]:
        found = price(
            product.contract,
            product.market,
            fee=product.fee,
            state=one,
            tolerance=tolerance,
            **options,
        )
        spread = math.nan if found.standard_error is None else found.standard_error
        return [found.value, spread, found.error if tolerance else 0.0]

    value, spread, reached = value_many(product, state, None, alone, share=not tolerance)
    noisy = isinstance(product.method, Method) and not np.isnan(spread).any()
    return Valuation(
        value=value,
        liability=value - state.wealth,
        standard_error=spread if noisy else None,
        _error=partial(np.asarray, reached)
        if tolerance
        else partial(_error, product, state, value),
        **options,
    )
