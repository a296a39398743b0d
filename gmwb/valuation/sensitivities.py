"""The derivatives of the value, by central differences on one fixed grid."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gmwb.contracts.base import BaseContract
from gmwb.contracts.state import State
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.markets.base import Market
from gmwb.numerics.compute import Floats, in_order
from gmwb.valuation import bumps, setup
from gmwb.valuation.results import Greeks
from gmwb.valuation.sharing import Product
from gmwb.valuation.state_arrays import value_many


def greeks(
    contract: BaseContract,
    market: Market,
    *,
    fee: float,
    strategy: str = "optimal",
    method: GridMethod | None = None,
    state: State | None = None,
) -> Greeks:
    """The holder's value and its sensitivities. The arguments are those of `price`.

    The holder re-optimises as a parameter moves. The market needs a `rate` and a `volatility`.
    """
    setup.check(contract, market, strategy)
    fee, method = setup.checked_fee(fee), setup.grid_method(method, "sensitivities")
    product, moved = Product(contract, market, fee, strategy, method), list(bumps.BUMPS)
    if isinstance(state, State) and state.shape:
        figures = list(
            value_many(product, state, moved, lambda one: sensitivities(product, one, moved))
        )
    else:
        figures = sensitivities(product, state, moved)
    names = "value", "delta", "gamma", "vega", "rho", "fee_sensitivity"
    liability = figures[0] - (state.wealth if state else contract.premium)
    return Greeks(**dict(zip(names, figures, strict=True)), liability=liability)


def sensitivities(product: Product, state: State | None, moved: Sequence[str]) -> list[float]:
    """One policy's value, delta and gamma, and its derivative by each of `moved`, in currency."""
    method = setup.grid_method(product.method, "sensitivities")
    blend = setup.Blender(product.contract, product.market, product.strategy, state)(method)
    total = sum(weight * _derivatives(part, product.fee, moved) for weight, part in blend)
    unit = blend[0][1].problem.schedule.unit
    return list((total * unit ** np.array([1, 0, -1] + [1] * len(moved))).tolist())


def _derivatives(induction: Induction, fee: float, moved: Sequence[str]) -> Floats:
    problem = induction.problem
    cases = [bump for name in moved for bump in bumps.both_ways(name, problem.market, fee)]
    if moved and induction.method.shifts:
        induction.operators.at(problem, fee)  # one operator, about which the rate and the fee move

    def task(at: int) -> list[float]:
        if not at:
            value = partial(induction.opening, induction.policy(fee), fee)
            return bumps.by_wealth(value, problem.schedule.wealth, problem.law(0).width)
        name, market, own_fee = cases[at - 1]
        operators = None if name == "volatility" else induction.operators
        return [
            (induction if name == "fee" else induction.in_market(market, operators)).value(own_fee)
        ]

    first, *others = in_order(task, 1 + len(cases))
    up, down = np.reshape(others, (-1, 2)).T
    return np.append(first, (up - down) / [2 * bumps.BUMPS[name] for name in moved])
