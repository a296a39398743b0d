"""The fair fee, from a grid or by simulation."""

from dataclasses import replace

import numpy as np

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.errors import ConvergenceError
from gmwb.induction.method import GridMethod
from gmwb.induction.problem import Problem
from gmwb.markets.base import Market
from gmwb.methods.monte_carlo import MonteCarlo, static_values
from gmwb.numerics.sampling import PAIRS
from gmwb.valuation import setup
from gmwb.valuation.estimate import first_rung
from gmwb.valuation.fee_refinement import FeeRefinement
from gmwb.valuation.results import FairFee, Method
from gmwb.valuation.search import first_guess, require_fair_fee, search


def fair_fee(
    contract: BaseContract,
    market: Market,
    *,
    strategy: str = "optimal",
    method: Method | None = None,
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
        NoFairFeeError: The policy is worth more than its premium at every fee.
        ConvergenceError: The tolerance cannot be met.
    """
    setup.check(contract, market, strategy)
    if tolerance_bp is not None:
        tolerance_bp = checks.number("tolerance_bp", tolerance_bp, 0, above=True)
    chosen = setup.checked_method(method)
    if isinstance(chosen, MonteCarlo):
        problem = setup.dated_problem(contract, market, strategy, None, "MonteCarlo")
        return _by_simulation(problem, chosen, tolerance_bp)

    refinement = FeeRefinement(contract, market, strategy, chosen)
    if tolerance_bp is None and type(chosen).refined is GridMethod.refined:
        refinement.climb(0)
        return refinement.result(None)
    for rung in range(first_rung(chosen), 1):
        refinement.climb(rung)
    if tolerance_bp is not None:
        refinement.meet(tolerance_bp)
    elif method is None:
        refinement.meet_promise()
    return refinement.result(refinement.error_bp)


def _by_simulation(problem: Problem, method: MonteCarlo, tolerance_bp: float | None) -> FairFee:
    """Search on a few paths, then price three fees around that root in one pass over all."""
    pilot = replace(method, paths=min(method.paths, 2 * PAIRS), control_variate=True)
    account = problem.schedule.account.replace(wealth=0.0)
    empty = replace(problem, schedule=replace(problem.schedule, account=account))
    (floor,), (doubt,) = static_values(empty, pilot, [0.0]).estimate(False)
    premium = problem.schedule.contract.premium
    floor = (floor - 4 * doubt) / premium
    require_fair_fee(problem, floor)

    def value(fee: float) -> float:
        return float(static_values(problem, pilot, [fee]).estimate(True)[0][0]) / premium

    fee = search(value, floor, first_guess(problem), known=False).fee
    while True:
        fee, error = _simulated_root(problem, method, fee)
        if tolerance_bp is None or 2e4 * error < tolerance_bp:
            return FairFee(
                fee=max(fee, 0.0),
                error_bp=2e4 * error,
                standard_error_bp=1e4 * error,
                strategy=problem.strategy,
                method=method,
            )
        method = method.for_tolerance(f"tolerance_bp={tolerance_bp:g}", 2e4 * error / tolerance_bp)


def _simulated_root(problem: Problem, method: MonteCarlo, centre: float) -> tuple[float, float]:
    """The fee and its standard error, from a parabola through three prices on the same paths."""
    reach = max(0.005 / max(problem.horizon, 1), 0.02 * abs(centre))
    for _ in range(30):
        fees = [centre - reach, centre, centre + reach]
        estimate = static_values(problem, method, fees).estimate(method.control_variate)
        values, errors = np.divide(estimate, problem.schedule.contract.premium)
        slope, bend = (values[2] - values[0]) / 2, (values[0] + values[2]) / 2 - values[1]
        if slope >= 0 or abs(centre) > setup.HIGHEST_FEE:
            break
        step = (1 - values[1]) / slope
        if abs(step) <= 1:
            for _ in range(5):
                step = (1 - values[1]) / (slope + bend * step)
            error = np.interp(step, [-1, 0, 1], errors) / -(slope + 2 * bend * step)
            return float(centre + reach * step), float(reach * error)
        centre += reach * step
    raise ConvergenceError(
        f"paths={method.paths:,} leave the fee undetermined, as it barely moves the price: use "
        "more, or Convolution()."
    )
