"""The value of a policy at a given fee."""

from typing import Any

from gmwb.contracts.state import State
from gmwb.contracts.terms import Terms
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo, static_values
from gmwb.valuation import setup
from gmwb.valuation.many import value_many
from gmwb.valuation.results import Method, Valuation
from gmwb.valuation.sharing import Product


def price(
    contract: Terms,
    market: Market,
    *,
    fee: float,
    strategy: str = "optimal",
    method: Method | None = None,
    state: State | None = None,
) -> Valuation:
    """What the premium must fund: the holder's receipts, and any management fee.

    Args:
        contract: The terms.
        market: The model of the fund.
        fee: A decimal a year, of the contract's `fee_base`: 0.0136 for 136 bp.
        strategy: "optimal"; "static", always the contractual amount; or "bang-bang", the best of
            nothing, the contractual amount and, where allowed, surrender.
        method: `Convolution()` unless given.
        state: For a policy in force; a new one unless given. If it holds arrays, so does the
        result.
    """
    setup.check(contract, market, strategy)
    fee, method = setup.checked_fee(fee), setup.checked_method(method)
    if isinstance(state, State) and state.shape:
        return _many(Product(contract, market, fee, strategy, method), state)
    if not isinstance(method, MonteCarlo):
        blend = setup.blend(contract, market, strategy, method, state)
        schedule = blend[0][1].problem.schedule
        value = sum(weight * induction.value(fee) for weight, induction in blend)
        liability = schedule.unit * (value - schedule.wealth)
        return Valuation(
            value=schedule.unit * value, liability=liability, strategy=strategy, method=method
        )

    problem = setup.dated_problem(contract, market, strategy, state, "MonteCarlo")
    tally = static_values(problem, method, [fee])
    (value,), (error,) = tally.estimate(method.control_variate)
    _, (plain_error,) = tally.estimate(False)
    removed = max(1 - (error / plain_error) ** 2, 0) if plain_error else 0
    return Valuation(
        value=problem.schedule.unit * float(value),
        liability=problem.schedule.unit * (float(value) - problem.schedule.wealth),
        standard_error=problem.schedule.unit * float(error),
        variance_removed=float(removed) if method.control_variate else None,
        strategy=strategy,
        method=method,
    )


def _many(product: Product, state: State) -> Valuation:
    options: dict[str, Any] = {"strategy": product.strategy, "method": product.method}

    def alone(one: State) -> list[float]:
        found = price(product.contract, product.market, fee=product.fee, state=one, **options)
        return [found.value, found.standard_error or 0.0, 0.0]

    value, error, _ = value_many(product, state, None, alone)
    error = error if isinstance(product.method, MonteCarlo) else None
    return Valuation(value=value, liability=value - state.wealth, standard_error=error, **options)
