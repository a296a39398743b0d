"""The fair fee, by any method."""

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.holders.strategies import Strategy
from gmwb.induction.any_method import Method, can_refine
from gmwb.induction.problem import check_case
from gmwb.markets.base import Market
from gmwb.valuation import by_method, setup
from gmwb.valuation.estimate import first_rung
from gmwb.valuation.fee_refinement import FeeRefinement
from gmwb.valuation.results import AnyMethod, FairFee
from gmwb.valuation.sharing import Product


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
    chosen = setup.checked_method(method)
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
