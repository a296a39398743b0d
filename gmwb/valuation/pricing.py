"""`price`: the value of a policy at a given fee.

For a grid method the way from here is `inputs.GridPricer`, and then `induction.backward`.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.account import State
from gmwb.contracts.base import BaseContract
from gmwb.errors import collected_warnings, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import AnyMethod, Method, can_refine
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.valuation import continuous
from gmwb.valuation.inputs import Inputs, grid_pricers
from gmwb.valuation.refinement import Measure, Measurement, Refinement
from gmwb.valuation.results import Valuation
from gmwb.valuation.sharing import each, value_many

UNLUCKY = 0.005
"""Of the premium: a smaller error of Monte Carlo's is left to its standard error to tell."""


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
    inputs = Inputs.checked(contract, market, fee, strategy, method)
    if tolerance is not None:
        tolerance = checks.number("tolerance", tolerance, 0, above=True)
    if isinstance(state, State) and state.shape:
        return _many(inputs, state, tolerance)

    measure = _price_by_any_method(inputs, state, refining=tolerance is not None)
    error: Callable[[], Any]
    if tolerance is None:
        found = measure(inputs.method, False)
        error = partial(error_of_price, inputs, state, found.value)  # it costs more prices
    else:
        refinement = Refinement(measure, inputs.method, market)
        refinement.until(tolerance * contract.premium, f"tolerance={tolerance:g}")
        found, error = refinement.result, partial(float, refinement.error())
    _warn_if_unlucky(inputs, state, found)
    return Valuation(
        value=found.value,
        liability=found.value - (state.wealth if state else contract.premium),
        standard_error=found.standard_error,
        variance_removed=found.variance_removed,
        strategy=strategy,
        method=found.method,
        _error=error,
    )


def _price_by_any_method(inputs: Inputs, state: State | None, refining: bool) -> Measure:
    """The function that values this policy, in currency, by a method or any refinement of it."""
    fee, unit = inputs.fee, inputs.unit(state)

    def by_its_own_way(method: Any, is_coarse: bool) -> Measurement:
        found = inputs.estimate(method, fee, state)
        noise, removed = found.standard_error, found.variance_removed
        return Measurement(found.value, method, fee, unit, noise, variance_removed=removed)

    if isinstance(inputs.method, Method):
        return by_its_own_way
    pricer_for = grid_pricers(inputs, state)

    def on_a_grid(method: Any, is_coarse: bool) -> Measurement:
        with collected_warnings() if is_coarse else nullcontext():
            pricer = pricer_for(method)
        values = [induction.value(fee) for induction in pricer.inductions]
        if not refining:
            continuous.warn_if_slow(values, fee)
        value = pricer.combined(values)
        return Measurement(unit * value, method, fee, unit, pricer=pricer, price=value)

    return on_a_grid


def error_of_price(inputs: Inputs, state: State | None, value: Any) -> Any:
    """An estimate of the most that a `value` is off by, or None if the method cannot be refined.

    For a state of arrays it also counts how far sharing work has moved each policy's value.
    """
    method = inputs.method
    if not can_refine(method):
        return None
    if state and state.shape:
        pairs = zip(each(state), value.flat, strict=True)
        errors = [error_of_price(inputs, one, x) for one, x in pairs]
        return np.array(errors, float).reshape(state.shape)
    known = Measurement(value, method, inputs.fee, 1.0) if isinstance(method, Method) else None
    with collected_warnings():  # the price itself has given them
        measure = _price_by_any_method(inputs, state, refining=True)
        refinement = Refinement(measure, method, inputs.market, known)
        error = refinement.error() + abs(refinement.result.value - value)
    return error if error < math.inf else None


def _warn_if_unlucky(inputs: Inputs, state: State | None, found: Measurement) -> None:
    """Warn where a plain simulation is off by far more than so many paths usually are.

    Over many volatile years a few paths carry much of the fund's mean. The control variate, on the
    same paths, shows what their luck has done to the value.
    """
    method, premium, unit = found.method, inputs.contract.premium, found.scale
    if type(method) is not MonteCarlo or method.control_variate:
        return
    if unit < 10 * premium:  # else the state is not in the premium's currency
        unit = min(unit, premium)
    allowed = unit * max(UNLUCKY, method.paths**-0.5)
    if 4 * (found.standard_error or 0) < allowed:
        return
    controlled = inputs.estimate(replace(method, control_variate=True), inputs.fee, state).value
    if abs(found.value - controlled) > allowed:
        warn(
            f"{method!r} gives {found.value:.6g}, but its paths misprice the fund itself, and the "
            f"value is nearer to {controlled:.6g}: set control_variate=True, or take more paths."
        )


def _many(inputs: Inputs, state: State, tolerance: float | None) -> Valuation:
    """`price` for a state of arrays."""
    options: dict[str, Any] = {"strategy": inputs.strategy, "method": inputs.method}

    def alone(one: State) -> list[float]:
        found = price(
            inputs.contract,
            inputs.market,
            fee=inputs.fee,
            state=one,
            tolerance=tolerance,
            **options,
        )
        spread = math.nan if found.standard_error is None else found.standard_error
        return [found.value, spread, found.error if tolerance else 0.0]

    value, spread, reached = value_many(inputs, state, None, alone, share=not tolerance)
    noisy = isinstance(inputs.method, Method) and not np.isnan(spread).any()
    return Valuation(
        value=value,
        liability=value - state.wealth,
        standard_error=spread if noisy else None,
        _error=partial(np.asarray, reached)
        if tolerance
        else partial(error_of_price, inputs, state, value),
        **options,
    )
