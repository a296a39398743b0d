"""`fair_fee` and `fair_withdrawal_rate`: the terms at which a new policy is worth its premium.

The fair fee is the root of  value(fee) = premium,  which `fee_search` finds. This module supplies
the search with values, from a grid (`_FeeOnGrids`) or from any other method (`_FeeByMethod`).
`refinement` then estimates the root's error, and refines the method if asked to.
"""

import math
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from gmwb import checks
from gmwb.contracts.base import BaseContract
from gmwb.contracts.lifetime import LifetimeContract
from gmwb.errors import ConvergenceError, InputError, NoFairFeeError, collected_warnings, warn
from gmwb.holders.strategies import Strategy
from gmwb.induction.control_problem import ControlProblem
from gmwb.induction.method import AnyMethod, GridMethod, Method, Nearby, can_refine, refine
from gmwb.markets.base import Market
from gmwb.valuation.fee_search import (
    HIGHEST_FEE,
    UNKNOWN_ERROR,
    FeeCase,
    Root,
    first_guess,
    lowest_root,
    search,
)
from gmwb.valuation.inputs import GridPricer, Inputs, checked_fee, grid_pricers
from gmwb.valuation.pricing import error_of_price, price
from gmwb.valuation.refinement import Measurement, Refinement
from gmwb.valuation.results import FairFee

MANY_ROWS = 12
"""With this many nodes in a second factor, the search starts on a grid that is half as fine."""

FLAT = 0.2
"""Where the value, as a share of the premium, falls more slowly than this per unit of fee, a root
may be due to noise alone."""


def fair_fee(
    contract: BaseContract,
    market: Market,
    *,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
    tolerance_bp: float | None = None,
) -> FairFee:
    """The fee at which a new policy is worth its premium, with an estimate of its error.

    Under a `Behaviour`, or a contract's own `fee_due`, several fees can be fair. The lowest is then
    given, with a warning.

    Args:
        contract: The policy's terms, such as a `Contract` or a `LifetimeContract`.
        market: The model of the fund and of interest, such as `BlackScholes`.
        strategy: How the holder withdraws: "optimal", "static", "bang-bang" or a `Behaviour`. See
            `price`.
        method: The numerical method. Unless given it is `Convolution()`, which is then refined
            towards an error of 0.1 bp, to at most twice its resolution.
        tolerance_bp: If given, the method is refined until the result's `error_bp` is below this
            many basis points.

    Returns:
        A `FairFee`. It has the fee as a decimal a year (`fee`) and in basis points (`fee_bp`), and
        the estimate `error_bp`.

    Raises:
        InputError: An argument is invalid, or the method cannot serve this case.
        NoFairFeeError: The policy is worth at least its premium at every fee, or is worth less than
            its premium even with no fee.
        ConvergenceError: The tolerance cannot be met, or the search for the fee does not settle.

    >>> import gmwb
    >>> contract = gmwb.Contract(withdrawal_rate=0.10)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.fair_fee(contract, market).fee_bp:.0f} bp")
    136 bp
    >>> print(f"{gmwb.fair_fee(contract, market, strategy='static').fee_bp:.1f} bp")
    95.8 bp
    """
    inputs = Inputs.checked(contract, market, 0.0, strategy, method)
    if tolerance_bp is not None:
        tolerance_bp = checks.number("tolerance_bp", tolerance_bp, 0, above=True)
    on_grids = isinstance(inputs.method, GridMethod)
    measure = _FeeOnGrids(inputs) if on_grids else _FeeByMethod(inputs)
    refinement = Refinement(measure, inputs.method, market)
    if tolerance_bp is not None:
        refinement.until(tolerance_bp, f"tolerance_bp={tolerance_bp:g}", " bp")
    elif method is None:
        # The default aims at 0.1 bp, or at 1e-5 of the premium if the fee barely moves the price.
        refinement.refine_a_little(lambda error: error <= max(0.1, 1e-5 * refinement.result.scale))
    error, found = refinement.error(), refinement.result
    if error == math.inf and on_grids and can_refine(inputs.method):
        warn(f"method={found.method!r} is too coarse for an estimate of its error: refine it.")
    return FairFee(
        fee=max(found.fee, 0.0),
        error_bp=error if error < math.inf else None,
        standard_error_bp=found.standard_error,
        strategy=strategy,
        method=found.method,
    )


def _in_basis_points(root: Root, method: AnyMethod, **details: Any) -> Measurement:
    """A root as a `Measurement` in basis points. The slope turns a price's error into the fee's."""
    return Measurement(1e4 * root.fee, method, root.fee, 1e4 / -root.slope, **details)


class _FeeOnGrids:
    """A `Measure` of the fair fee on grids. Each grid's root starts the search on the next."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs
        self._case = FeeCase(inputs.contract, inputs.market, inputs.strategy)
        self._pricer_for = grid_pricers(inputs)
        self._floor = 0.0
        self._root: Root | None = None
        self._coarsest: GridPricer | None = None

    def __call__(self, method: Any, is_coarse: bool) -> Measurement:
        with collected_warnings() if is_coarse else nullcontext():
            pricer = self._pricer_for(method)
        self._coarsest = self._coarsest or pricer
        if self._root:
            root = search(
                self._case, pricer.value, self._floor, self._root, known=True, rough=is_coarse
            )
        else:
            root = self._first_root(pricer, is_coarse)
        if root.fee <= 0 and not is_coarse:
            self._case.require_need(pricer.value(0.0), partial(self._noise, 0.0))
        self._root = root
        return _in_basis_points(root, method, pricer=pricer)

    def _first_root(self, pricer: GridPricer, is_coarse: bool) -> Root:
        """Find the root on the coarsest grid, or raise `NoFairFeeError` if no fee is fair."""
        if self._case.may_rise:
            guess = lowest_root(self._case, pricer.value, self._noise)
            return search(self._case, pricer.value, 0.0, guess, known=False, rough=is_coarse)
        method, rough_root = pricer.first.method, None
        if is_coarse and not method.erratic and pricer.first.grid.rows >= MANY_ROWS:
            # Starting on a still coarser grid saves time. It is not trusted to count in the error,
            # or to refuse a case.
            with collected_warnings(), suppress(ConvergenceError, InputError, NoFairFeeError):
                root = self._root_from(self._pricer_for(refine(method, 0.5)), None, rough=True)
                rough_root = root if root.fee > 0 else None
        return self._root_from(pricer, rough_root, rough=is_coarse)

    def _root_from(self, pricer: GridPricer, start: Root | None, rough: bool) -> Root:
        """Search for the root from `start`, or from a guess.

        The search needs the floor, which is the least value that any fee leaves. If even the floor
        is not below the premium, `NoFairFeeError` is raised.
        """
        guess = start or first_guess(pricer.first.problem.horizon)
        if self._case.is_plain:
            wealth = np.array([0.0, 1.0])  # one induction values an empty account and a full one
            both = [x.value_today(x.solve(guess.fee), wealth) for x in pricer.inductions]
            self._floor, at_guess = pricer.combined(both).tolist()
        else:  # later premiums, for one, fill an empty account again
            self._floor, at_guess = pricer.value(HIGHEST_FEE), pricer.value(guess.fee)
        self._case.require_room(self._floor, empty=self._case.is_plain)

        def value(fee: float) -> float:
            return at_guess if fee == guess.fee else pricer.value(fee)

        return search(self._case, value, self._floor, guess, known=bool(start), rough=rough)

    def _noise(self, fee: float) -> float:
        """How far a value on the coarsest grid may be off, judged by the user's own method."""
        given = self._inputs.method
        assert self._coarsest
        assert isinstance(given, GridMethod)
        if self._coarsest.first.method is given:
            return UNKNOWN_ERROR
        with collected_warnings():
            return 2 * abs(self._coarsest.value(fee) - self._pricer_for(given).value(fee))


class _FeeByMethod:
    """A `Measure` of the fair fee by a method that has no grid.

    The method's quicker `rough` version first finds the root roughly. A method with random numbers
    then prices three fees around that root, all on the same paths. Any other method continues the
    search from there.
    """

    def __init__(self, inputs: Inputs) -> None:
        assert isinstance(inputs.method, Method)
        self._inputs = inputs
        self._case = case = FeeCase(inputs.contract, inputs.market, inputs.strategy)
        self._searched_by = rough = inputs.method.rough()
        self._is_random = False

        value = partial(self._value, rough)
        if case.may_rise:
            self._floor, guess = 0.0, lowest_root(case, value, partial(self._noise, rough))
        else:
            self._floor, guess = _static_floor(case), first_guess(inputs.horizon)
        self._root = search(case, value, self._floor, guess, known=False)
        if self._root.fee <= 0:
            self._require_need(inputs.method)
        elif not case.may_rise and -self._root.slope < FLAT:
            least, premium = inputs.estimate(rough, HIGHEST_FEE), inputs.contract.premium
            case.require_room(least.value / premium, 3.5 * (least.standard_error or 0) / premium)

    def __call__(self, method: Any, is_coarse: bool) -> Measurement:
        root, value = self._root, partial(self._value, method)
        if self._is_random:
            fee, spread = _noisy_root(self._inputs, method, root.fee)
            if fee <= 0 < root.fee:
                self._require_need(method)
            self._root = root._replace(fee=fee)
            return _in_basis_points(self._root, method, standard_error=1e4 * spread)
        if is_coarse:  # one step from the finer root is near enough
            fee = max(root.fee, 0.0)
            finer = 1.0 if fee else self._value(self._searched_by, fee)
            step = (finer - value(fee)) / root.slope
            return _in_basis_points(root._replace(fee=root.fee + step), method)
        if method is not self._searched_by:
            self._searched_by = method
            self._root = search(self._case, value, self._floor, root, known=False)
        return _in_basis_points(self._root, method)

    def _value(self, method: Method, fee: float) -> float:
        """The value at a fee, as a share of the premium.

        A value within half a standard error of the premium is given as exactly 1, which stops the
        search before it chases noise.
        """
        found, premium = self._inputs.estimate(method, fee), self._inputs.contract.premium
        self._is_random = found.standard_error is not None
        near_enough = abs(found.value - premium) < (found.standard_error or 0) / 2
        return 1.0 if near_enough else found.value / premium

    def _noise(self, method: Method, fee: float) -> float:
        """How far a value may be off, as a share of the premium."""
        found, premium = self._inputs.estimate(method, fee), self._inputs.contract.premium
        if found.standard_error is not None:
            return 3.5 * found.standard_error / premium
        error = error_of_price(replace(self._inputs, method=method, fee=fee), None, found.value)
        return float(error / premium) if error else UNKNOWN_ERROR

    def _require_need(self, method: Method) -> None:
        """Raise `NoFairFeeError` if the policy is worth less than its premium even with no fee."""
        bound = " But this method gives only a lower bound." * method.is_lower_bound
        free = self._inputs.estimate(method, 0.0).value / self._inputs.contract.premium
        self._case.require_need(free, partial(self._noise, method, 0.0), bound)


def _static_floor(case: FeeCase) -> float:
    """A lower bound on what a static holder gets at the highest fee, as a share of the premium.

    No named strategy is worth less than the static one, so this bound is a floor for the search. If
    it reaches the premium, `NoFairFeeError` is raised. If the contract has no static holder to
    simulate, the floor is 0.
    """
    try:
        problem = ControlProblem(case.contract, case.market, fee=HIGHEST_FEE, strategy="static")
        for paths in 2**12, 2**18:
            (found,) = problem.simulated([HIGHEST_FEE], paths=paths, seed=0)
            value, error = (x / case.contract.premium for x in found)
            if abs(value - 1) >= 4 * error:
                break
    except InputError:
        return 0.0
    case.require_room(value, 3 * error)
    return value - 4 * error


def _noisy_root(inputs: Inputs, method: Method, centre: float) -> tuple[float, float]:
    """The fair fee and its standard error, as decimals, by a method that draws random numbers.

    Three fees around `centre` are priced on the same paths, and moved until the root lies among
    them. The root is then read from the parabola through the three prices. Its standard error is
    that of the price, divided by the parabola's slope.
    """
    reach = max(0.005 / max(inputs.horizon, 1), 0.02 * abs(centre))
    for _ in range(30):
        centre = max(centre, reach)
        cases = [Nearby(inputs.market, centre + reach * side, None) for side in (0, -1, 1)]
        found = inputs.estimates(method, cases)
        here, below, above = (x.value / inputs.contract.premium for x in found)
        slope, bend = (above - below) / 2, (below + above) / 2 - here
        if slope >= 0 or centre > HIGHEST_FEE:
            break
        step = (1 - here) / slope
        if abs(step) <= 1 or (step < 0 and centre == reach):
            step = max(step, -1.0)  # which is a fee of 0
            for _ in range(5 if step > -1 else 0):
                step = (1 - here) / (slope + bend * step)
            errors = [(x.standard_error or 0) / inputs.contract.premium for x in found]
            error = np.interp(step, [-1, 0, 1], [errors[1], errors[0], errors[2]])
            return centre + reach * step, float(reach * error / -(slope + 2 * bend * step))
        centre += reach * step
    raise ConvergenceError(
        f"{method!r} leaves the fee undetermined, as it barely moves the price: use more paths, "
        "or Convolution()."
    )


LOWEST_RATE = 1e-4
"""The search for a withdrawal rate goes no lower."""


def fair_withdrawal_rate(
    contract: LifetimeContract,
    market: Market,
    *,
    fee: float,
    strategy: Strategy = "optimal",
    method: AnyMethod | None = None,
) -> float:
    """The flat withdrawal rate at which a new lifetime policy is worth its premium.

    Args:
        contract: A `LifetimeContract`. Its own `withdrawal_rate` is ignored.
        market: The model of the fund and of interest, such as `BlackScholes`.
        fee: The guarantee's fee, as a decimal a year: 0.01 for 100 bp. It must be above 0.
        strategy: How the holder withdraws: "optimal", "static", "bang-bang" or a `Behaviour`. See
            `price`.
        method: The numerical method, which is `Convolution()` unless given.

    Returns:
        The share of the benefit base that may be withdrawn each year, as a decimal. It comes with
        no estimate of its error.

    Raises:
        InputError: An argument is invalid, or the fee is too low to pay for any withdrawal rate, or
            is more than even a rate of 100% a year is worth.

    >>> import gmwb
    >>> life = gmwb.Life(age=65, table=gmwb.LifeTable.gompertz_makeham())
    >>> contract = gmwb.LifetimeContract(withdrawal_rate=0.05, withdrawals_per_year=1, life=life)
    >>> market = gmwb.BlackScholes(rate=0.05, volatility=0.20)
    >>> print(f"{gmwb.fair_withdrawal_rate(contract, market, fee=0.01, strategy='static'):.1%}")
    5.9%
    """
    from scipy.optimize import brentq

    checks.instance(
        "contract", contract, LifetimeContract, "LifetimeContract(withdrawal_rate=0.05, life=...)"
    )
    fee = checked_fee(fee)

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
    while excess(low) > 0 and low > LOWEST_RATE:
        high = low
        low /= 4
    if excess(high) < 0:
        raise InputError(f"fee={fee:g} is more than even a rate of 100% a year is worth: lower it.")
    if fee == 0 or excess(low) > 0:
        raise InputError(f"fee={fee:g} pays for no withdrawal rate at all: give a higher one.")
    return float(brentq(excess, low, high, xtol=1e-9))
