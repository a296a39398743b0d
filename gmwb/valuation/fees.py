"""The fair fee, by any method.

The withdrawal rate that a given fee pays for.
"""

from dataclasses import replace
from functools import cache

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.errors import InputError
from gmwb.holders.strategies import Strategy
from gmwb.induction.method import Method, can_refine
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.valuation import by_method, inputs
from gmwb.valuation.pricing import price
from gmwb.valuation.refinement import FeeRefinement, first_rung
from gmwb.valuation.results import AnyMethod, FairFee
from gmwb.valuation.sharing.groups import Product


def fair_fee(
    contract: BaseContract,
    market: Market,
    *,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
    tolerance_bp: float | None = None,
) -> FairFee:
    """The fee at which a new policy is worth its premium, with an estimate of its error.

    Args:
        contract: The terms.
        market: The model of the fund.
        strategy: As for `price`.
        method: `Convolution()` unless given.
        tolerance_bp: Refine the method until `error_bp` is below this.

    Raises:
        NoFairFeeError: The policy is worth at least its premium at every fee, or less with none.
        ConvergenceError: The tolerance cannot be met.
    """
    check_case(contract, market, strategy)
    if tolerance_bp is not None:
        tolerance_bp = checks.number("tolerance_bp", tolerance_bp, 0, above=True)
    chosen = inputs.checked_method(method)
    if isinstance(chosen, Method):
        product = Product(contract, market, 0.0, strategy, chosen)
        return by_method.fair_fee(product, chosen, tolerance_bp)

    refinement = FeeRefinement(contract, market, strategy, chosen)
    if tolerance_bp is None and not can_refine(chosen):
        refinement.climb(0)
        return refinement.result(None)
    for rung in range(first_rung(chosen), 1):
        refinement.climb(rung)
    if tolerance_bp is not None:
        refinement.meet(tolerance_bp)
    elif method is None:
        refinement.meet_promise()
    return refinement.result(refinement.error_bp)


LOWEST = 1e-4


def fair_withdrawal_rate(
    contract: LifetimeContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
) -> float:
    """The flat withdrawal rate at which a new lifetime policy is worth its premium.

    The contract's own `withdrawal_rate` is ignored. The other arguments are those of `price`.
    """
    from scipy.optimize import brentq

    checks.instance(
        "contract", contract, LifetimeContract, "LifetimeContract(withdrawal_rate=0.05, life=...)"
    )
    fee = inputs.checked_fee(fee)

    @cache
    def excess(rate: float) -> float:
        terms = replace(contract, withdrawal_rate=rate)
        value = price(terms, market, fee=fee, strategy=strategy, method=method).value
        return value / terms.premium - 1

    # Move the bracket until the root lies in it.
    low = 0.03
    high = 0.06
    while excess(high) < 0 and high < 1:
        low = high
        high = min(2 * high, 1.0)
    while excess(low) > 0 and low > LOWEST:
        high = low
        low /= 4
    if excess(high) < 0:
        raise InputError(f"fee={fee:g} is more than even a rate of 100% a year is worth: lower it.")
    if fee == 0 or excess(low) > 0:
        raise InputError(f"fee={fee:g} pays for no withdrawal rate at all: give a higher one.")
    return float(brentq(excess, low, high, xtol=1e-9))
