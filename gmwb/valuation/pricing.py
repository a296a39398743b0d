"""`price`: the value of a policy at a given fee.

For a grid method, `inputs.GridPricer` sets up the backward induction of `gmwb.induction.backward`.
Any other method values the policy in its own way. `refinement` estimates the error of either kind,
and `sharing` serves a `State` that holds many policies.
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
"""A share of the premium. A smaller Monte Carlo error gets no warning beyond its standard error."""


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
    """The value of a policy at a given fee.

    The value is what the premium must fund: the expected present value, under the pricing measure,
    of all that the holder receives, and of any management fee. At the fair fee, a new policy is
    worth exactly its premium.

    Args:
        contract: The policy's terms, such as a `Contract` or a `LifetimeContract`.
        market: The model of the fund and of interest, such as `BlackScholes`.
        fee: The guarantee's fee, charged on the contract's `fee_base`. It is a decimal a year from
            0 to 1: 0.0136 for 136 bp.
        strategy: How the holder withdraws. An "optimal" holder maximises the policy's value. A
            "static" one always takes the contractual amount. A "bang-bang" one takes the best of
            nothing, the contractual amount and, where allowed, surrender. A `Behaviour` describes
            holders who lapse, or who are only partly rational. `Preferences` describes one who
            maximises what she keeps after tax.
        method: The numerical method, which is `Convolution()` unless given.
        state: The time and the balances of a policy in force. Without it the policy is new. If it
            holds arrays, then each entry is a policy, and the result has arrays of that shape.
        tolerance: If given, the method is refined until the result's `error` is below this share
            of the premium.

    Returns:
        A `Valuation`, with the `value`, the insurer's `liability` and an estimate of the `error`,
        all in the premium's currency.

    Raises:
        InputError: An argument is invalid, or the method cannot serve this case.
        ConvergenceError: The tolerance cannot be met, or the method gave no finite value.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.price(contract, market, fee=0.01).value:.4f}")
    1.0148

    Two policies that have been in force for three years:

    >>> state = gmwb.State(time=3, wealth=[0.4, 0.8], guarantee=0.7)
    >>> gmwb.price(contract, market, fee=0.01, state=state).liability.round(3).tolist()
    [0.234, -0.009]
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
        error = partial(error_of_price, inputs, state, found.value)  # put off, as it takes prices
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
        own_value=found.own_value,
        _error=error,
    )


def _price_by_any_method(inputs: Inputs, state: State | None, refining: bool) -> Measure:
    """Make the function that values one policy, in currency, by a method or any refinement of it.

    Unless the caller is `refining`, and so estimates the error itself, that function warns where
    the extrapolation to continuous withdrawals has not settled.
    """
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
        values, own = [], []
        for induction in pricer.inductions:
            solved, problem = induction.solve(fee), induction.problem
            values += induction.value_today(solved, np.array([problem.schedule.wealth])).tolist()
            if problem.holder.has_own_value and not is_coarse:
                own.append(unit * induction.own_value_today(solved))
        if not refining:
            continuous.warn_if_slow(values, fee)
        value = pricer.combined(values)
        return Measurement(
            unit * value,
            method,
            fee,
            unit,
            pricer=pricer,
            price=value,
            own_value=pricer.combined(own) if own else None,
        )

    return on_a_grid


def error_of_price(inputs: Inputs, state: State | None, value: Any) -> Any:
    """Estimate the most by which a price's `value` is off, in currency.

    The result is None if the method cannot be refined, or is too coarse to give an estimate. For a
    state of arrays it is an array, which also counts how far the sharing of work has moved each
    value from the one that the policy would have alone.
    """
    method = inputs.method
    if not can_refine(method):
        return None
    if state and state.shape:
        pairs = zip(each(state), value.flat, strict=True)
        errors = [error_of_price(inputs, one, x) for one, x in pairs]
        return np.array(errors, float).reshape(state.shape)
    known = Measurement(value, method, inputs.fee, 1.0) if isinstance(method, Method) else None
    with collected_warnings():  # pricing the policy has already given these warnings
        measure = _price_by_any_method(inputs, state, refining=True)
        refinement = Refinement(measure, method, inputs.market, known)
        error = refinement.error() + abs(refinement.result.value - value)
    return error if error < math.inf else None


def _warn_if_unlucky(inputs: Inputs, state: State | None, found: Measurement) -> None:
    """Warn where plain Monte Carlo is off by far more than is usual for its number of paths.

    Over many volatile years, a few paths carry much of the fund's mean. So a noisy price is taken
    again on the same paths with the control variate, which shows what luck has done to the value.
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
    own_values: list[Any] = []  # such policies share nothing, and are valued in order

    def alone(one: State) -> list[float]:
        found = price(
            inputs.contract,
            inputs.market,
            fee=inputs.fee,
            state=one,
            tolerance=tolerance,
            **options,
        )
        own_values.extend([] if found.own_value is None else [found.own_value])
        spread = math.nan if found.standard_error is None else found.standard_error
        return [found.value, spread, found.error if tolerance else 0.0]

    # The last two rows are used only with a `Method` or a tolerance, when no work is shared.
    value, spread, reached = value_many(inputs, state, None, alone, share=not tolerance)
    noisy = isinstance(inputs.method, Method) and not np.isnan(spread).any()
    return Valuation(
        value=value,
        liability=value - state.wealth,
        standard_error=spread if noisy else None,
        own_value=np.reshape(own_values, state.shape) if own_values else None,  # type: ignore[arg-type]
        _error=partial(np.asarray, reached)
        if tolerance
        else partial(error_of_price, inputs, state, value),
        **options,
    )
