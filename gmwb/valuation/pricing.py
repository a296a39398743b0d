"""The value of a policy at a given fee."""

from gmwb.contracts.state import State
from gmwb.contracts.terms import Terms
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo, static_values
from gmwb.valuation import setup
from gmwb.valuation.results import Method, Valuation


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
        state: For a policy in force; a new one unless given.
    """
    setup.check(contract, market, strategy)
    fee, method = setup.checked_fee(fee), setup.checked_method(method)
    if not isinstance(method, MonteCarlo):
        blend = setup.blend(contract, market, strategy, method, state)
        value = sum(weight * induction.value(fee) for weight, induction in blend)
        return Valuation(
            value=blend[0][1].problem.schedule.unit * value, strategy=strategy, method=method
        )

    problem = setup.dated_problem(contract, market, strategy, state, "MonteCarlo")
    tally = static_values(problem, method, [fee])
    (value,), (error,) = tally.estimate(method.control_variate)
    _, (plain_error,) = tally.estimate(False)
    removed = max(1 - (error / plain_error) ** 2, 0) if plain_error else 0
    return Valuation(
        value=problem.schedule.unit * float(value),
        standard_error=problem.schedule.unit * float(error),
        variance_removed=float(removed) if method.control_variate else None,
        strategy=strategy,
        method=method,
    )
