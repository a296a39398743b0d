"""The derivatives of the value, by the adjoint or by central differences on one fixed grid."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.contracts.state import State
from gmwb.holders.base import Strategy
from gmwb.induction.any_method import Method
from gmwb.induction.backward import Induction
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats, in_order
from gmwb.valuation import bumps, by_adjoint, by_method, setup
from gmwb.valuation.results import AnyMethod, Greeks
from gmwb.valuation.sharing import Product
from gmwb.valuation.state_arrays import value_many


def greeks(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
    state: State | None = None,
) -> Greeks:
    """The holder's value and its sensitivities. The arguments are those of `price`.

    The holder re-optimises as a parameter moves. The market needs a `rate` and a `volatility`.
    """
    check_case(contract, market, strategy)
    product = Product(
        contract, market, setup.checked_fee(fee), strategy, setup.checked_method(method)
    )
    moved = list(bumps.BUMPS)
    spreads: list[Any] = []

    def alone(one: State | None) -> list[float]:
        if not isinstance(product.method, Method):
            return sensitivities(product, one, moved)
        figures, errors = by_method.sensitivities(product, product.method, one, moved)
        spreads.append(errors)
        return figures

    many = isinstance(state, State) and state.shape
    figures = list(value_many(product, state, moved, alone)) if many and state else alone(state)
    names = "value", "delta", "gamma", "vega", "rho", "fee_sensitivity"
    liability = figures[0] - (state.wealth if state else contract.premium)
    found = Greeks(**dict(zip(names, figures, strict=True)), liability=liability)
    if not spreads or None in spreads:
        return found
    errors = np.reshape(np.transpose(spreads), (-1, *many)) if many else spreads[0]
    return found.with_standard_errors(dict(zip(names, errors, strict=True)))


def sensitivities(product: Product, state: State | None, moved: Sequence[str]) -> list[float]:
    """One policy's value, delta and gamma, and its derivative by each of `moved`, in currency."""
    method = product.method
    if isinstance(method, Method):
        return by_method.sensitivities(product, method, state, moved)[0]
    blend = setup.Blender(product.contract, product.market, product.strategy, state)(method)
    first = blend[0][1]
    # An extrapolation to continuous withdrawals magnifies small errors.
    smooth = len(blend) == 1 and bumps.is_smooth(first.problem, first.method)
    if moved and smooth and by_adjoint.covers(first, product.fee):
        total = by_adjoint.derivatives(first, product.fee, moved)
    else:
        cases = bumps.around(first.problem.market, product.fee, moved, narrow=smooth)
        total = np.sum([weight * _by_differences(part, cases) for weight, part in blend], axis=0)
    unit = first.problem.schedule.unit
    return list((total * unit ** np.array([1, 0, -1] + [1] * len(moved))).tolist())


def _by_differences(induction: Induction, cases: list[bumps.Bump]) -> Floats:
    problem = induction.problem
    fee = cases[0].fee
    if len(cases) > 1 and induction.method.shifts:
        induction.operators.at(problem, fee)  # one operator, about which the rate and the fee move

    def task(at: int) -> list[float]:
        name, market, own_fee, _ = cases[at]
        if not name:
            value = partial(induction.opening, induction.policy(fee), fee)
            return bumps.by_wealth(value, problem.schedule.wealth, problem.law(0).width)
        operators = None if name == "volatility" else induction.operators
        moved = induction if name == "fee" else induction.in_market(market, operators)
        return [moved.value(own_fee)]

    found = list(in_order(task, len(cases)))
    return np.append(found[0], bumps.slopes(cases, [figures[0] for figures in found]))
