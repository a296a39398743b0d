"""The withdrawal rate that a given fee pays for."""

from dataclasses import replace
from functools import cache

from gmwb import checks
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.errors import InputError
from gmwb.holders.strategies import Strategy
from gmwb.markets.base import Market
from gmwb.valuation import setup
from gmwb.valuation.pricing import price
from gmwb.valuation.results import AnyMethod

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
    fee = setup.checked_fee(fee)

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
