"""A price, a fair fee and greeks from any `Method`, by differences of its values."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gmwb.contracts.account import State
from gmwb.contracts.base import CONTINUOUS
from gmwb.contracts.schedule import Schedule, opening_of
from gmwb.errors import ConvergenceError, InputError, warn
from gmwb.induction.control_problem import ControlProblem
from gmwb.induction.method import Method, Nearby, can_refine
from gmwb.induction.problem import Problem
from gmwb.methods.monte_carlo import MonteCarlo
from gmwb.numerics.compute import Floats
from gmwb.valuation import bumps
from gmwb.valuation.fee_search import (
    HIGHEST_FEE,
    UNKNOWN_ERROR,
    FeeCase,
    first_guess,
    lowest_root,
    search,
)
from gmwb.valuation.results import FairFee, Valuation
from gmwb.valuation.sharing.groups import Product

COARSER = 1 / math.sqrt(2)

MOST_PATHS = 10**9
"""A tolerance that would take more is out of reach."""

WEALTH_BUMP = 0.02
"""At most. Near a date the value bends within a smaller share of the wealth than that."""

FLAT = 0.2
"""A root at which the value falls more slowly than this may be one of noise."""

UNLUCKY = 0.005
"""Of the premium: a smaller error of Monte Carlo's is left to its standard error to tell."""

WIDER = 4
"""Than a grid's bumps, as another method's value may be far less smooth."""


class Found:
    """What a method has returned, checked."""

    def __init__(self, method: Method, result: Any) -> None:
        try:
            value, error = result if isinstance(result, tuple | list) else (result, None)
            self.value = float(value)
            self.standard_error = None if error is None else float(error)
        except (TypeError, ValueError):
            raise InputError(
                f"{type(method).__name__}.value() returned {result!r}: return a number, or a "
                "number and its standard error."
            ) from None
        if not (math.isfinite(self.value) and 0 <= (self.standard_error or 0) < math.inf):
            raise ConvergenceError(
                f"{method!r} gave {result!r}, which is no finite value with a standard error from "
                "0: refine it, or use another."
            )
        self.batches: Floats | None = getattr(result, "batches", None)
        self.variance_removed: float | None = getattr(result, "variance_removed", None)


def _values(product: Product, method: Method, cases: Sequence[Nearby]) -> list[Found]:
    results = method.nearby_values(product.contract, cases, strategy=product.strategy)
    return [Found(method, result) for result in results]


def _value(product: Product, method: Method, fee: float, state: State | None = None) -> Found:
    options: dict[str, Any] = {"fee": fee, "strategy": product.strategy, "state": state}
    return Found(method, method.value(product.contract, product.market, **options))


def _error_without_noise(
    product: Product, method: Method, fee: float, state: State | None, value: float
) -> float | None:
    """From two coarser versions, as either alone can agree by chance. It suits a first order."""
    if not can_refine(method):
        return None
    middle, coarse = (_value(product, method.refined(COARSER**n), fee, state).value for n in (1, 2))
    return max(2.5 * abs(value - middle), abs(value - coarse)) or None


def _finer(method: Method, asked: str, excess: float | None, noisy: bool, tries: int) -> Method:
    """For an error that is `excess` times too large."""
    factor = math.sqrt(1.1) * excess if noisy and excess else 2.0
    paths = getattr(method, "paths", 0) * factor**2
    if tries > 6 or paths > MOST_PATHS:
        why = f"would take {paths:.1e} paths" if paths else f"is out of reach of {method!r}"
        raise ConvergenceError(
            f"{asked} {why}: ask for less, set any control_variate=True, or use Convolution()."
        )
    return method.refined(factor)


def _floor(case: FeeCase) -> float:
    """At most what a static holder gets at the highest fee, as a share of the premium.

    No holder with a name gets less, so this raises if it is all of the premium. Where there is no
    static holder to simulate, it is 0.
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


def price(
    product: Product, method: Method, state: State | None, tolerance: float | None
) -> Valuation:
    """Refined until its error is below any tolerance."""
    contract, fee = product.contract, product.fee
    wealth = opening_of(contract, state)[1].wealth
    for tries in range(1, 99):
        found = _value(product, method, fee, state)
        valuation = Valuation(
            value=found.value,
            liability=found.value - wealth,
            standard_error=found.standard_error,
            variance_removed=found.variance_removed,
            strategy=product.strategy,
            method=method,
            _error=partial(_error_without_noise, product, method, fee, state, found.value),
        )
        if tolerance is None:
            break
        excess = None if valuation.error is None else valuation.error / contract.premium / tolerance
        if excess is not None and excess <= 1:
            break
        noisy = found.standard_error is not None
        method = _finer(method, f"tolerance={tolerance:g}", excess, noisy, tries)
    if type(method) is MonteCarlo and not method.control_variate:
        _warn_if_unlucky(product, method, state, found)
    return valuation


def _warn_if_unlucky(
    product: Product, method: MonteCarlo, state: State | None, found: Found
) -> None:
    """Where a plain simulation is off by far more than so many paths usually are.

    Over many volatile years a few paths carry much of the fund's mean. The control variate, on the
    same paths, shows what their luck has done to the value.
    """
    contract = product.contract
    unit = contract.unit_for(opening_of(contract, state)[1])
    if unit < 10 * contract.premium:  # else the state is not in the premium's currency
        unit = min(unit, contract.premium)
    allowed = unit * max(UNLUCKY, method.paths**-0.5)
    if 4 * (found.standard_error or 0) < allowed:
        return
    controlled = _value(product, replace(method, control_variate=True), product.fee, state).value
    if abs(found.value - controlled) > allowed:
        warn(
            f"{method!r} gives {found.value:.6g}, but its paths misprice the fund itself, and the "
            f"value is nearer to {controlled:.6g}: set control_variate=True, or take more paths."
        )


def fair_fee(product: Product, method: Method, tolerance_bp: float | None) -> FairFee:
    """Search with a rough version. Then, with noise, price three fees on the same numbers."""
    case = FeeCase(product.contract, product.market, product.strategy)
    premium, rough, noisy = product.contract.premium, method.rough(), False

    def value(fee: float) -> float:
        nonlocal noisy
        found = _value(product, rough, fee)
        noisy = found.standard_error is not None
        near_enough = abs(found.value - premium) < (found.standard_error or 0) / 2
        return 1.0 if near_enough else found.value / premium

    def noise(own: Method, fee: float) -> float:
        found = _value(product, own, fee)
        if found.standard_error is not None:
            return 3.5 * found.standard_error / premium
        error = _error_without_noise(product, own, fee, None, found.value)
        return error / premium if error else UNKNOWN_ERROR

    def require_need() -> None:
        bound = " But this method gives only a lower bound." * method.is_lower_bound
        free = _value(product, method, 0.0).value / premium
        case.require_need(free, partial(noise, method, 0.0), bound)

    if isinstance(product.strategy, str):
        floor, guess = _floor(case), first_guess(product.horizon)
    else:
        floor, guess = 0.0, lowest_root(case, value, partial(noise, rough))
    root = search(case, value, floor, guess, known=False)
    if root.fee <= 0:
        require_need()
    elif isinstance(product.strategy, str) and -root.slope < FLAT:
        least = _value(product, rough, HIGHEST_FEE)
        case.require_room(least.value / premium, 3.5 * (least.standard_error or 0) / premium)
    for tries in range(1, 99):
        error: float | None
        if noisy:
            fee, spread = _noisy_root(product, method, root.fee)
            result = FairFee(
                fee=max(fee, 0.0),
                error_bp=2e4 * spread,
                standard_error_bp=1e4 * spread,
                strategy=product.strategy,
                method=method,
            )
            if fee <= 0 < root.fee:
                require_need()
            root = root._replace(fee=fee)
        else:
            if rough is not method:
                rough = method
                root = search(case, value, floor, root, known=False)
            fee = max(root.fee, 0.0)
            here = premium if fee else _value(product, method, fee).value
            error = _error_without_noise(product, method, fee, None, here)
            error_bp = error and 1e4 * error / premium / -root.slope
            result = FairFee(fee=fee, error_bp=error_bp, strategy=product.strategy, method=method)
        if tolerance_bp is None or (result.error_bp is not None and result.error_bp < tolerance_bp):
            break
        excess = result.error_bp and result.error_bp / tolerance_bp
        method = _finer(method, f"tolerance_bp={tolerance_bp:g}", excess, noisy, tries)
    return result


def _noisy_root(product: Product, method: Method, centre: float) -> tuple[float, float]:
    """The fee and its standard error, from a parabola through three prices."""
    reach = max(0.005 / max(product.horizon, 1), 0.02 * abs(centre))
    for _ in range(30):
        centre = max(centre, reach)
        cases = [Nearby(product.market, centre + reach * side, None) for side in (0, -1, 1)]
        found = _values(product, method, cases)
        here, below, above = (x.value / product.contract.premium for x in found)
        slope, bend = (above - below) / 2, (below + above) / 2 - here
        if slope >= 0 or centre > HIGHEST_FEE:
            break
        step = (1 - here) / slope
        if abs(step) <= 1 or (step < 0 and centre == reach):
            step = max(step, -1.0)  # which is a fee of 0
            for _ in range(5 if step > -1 else 0):
                step = (1 - here) / (slope + bend * step)
            errors = [(x.standard_error or 0) / product.contract.premium for x in found]
            error = np.interp(step, [-1, 0, 1], [errors[1], errors[0], errors[2]])
            return centre + reach * step, float(reach * error / -(slope + 2 * bend * step))
        centre += reach * step
    raise ConvergenceError(
        f"{method!r} leaves the fee undetermined, as it barely moves the price: use more paths, "
        "or Convolution()."
    )


def _wealth_bump(product: Product, state: State | None) -> float:
    """A share of the wealth: at most a tenth of what the fund moves by before the next date."""
    if product.contract.withdrawals_per_year == CONTINUOUS:
        return WEALTH_BUMP
    law = Problem(Schedule.of(product.contract, state), product.market, product.strategy).law(0)
    return min(max(min(law.width, law.deviation) / 10, 1e-4), WEALTH_BUMP)


def sensitivities(
    product: Product, method: Method, state: State | None, moved: Sequence[str]
) -> tuple[list[float], list[float] | None]:
    """The value, delta, gamma and the derivative by each of `moved`; and any standard errors."""
    market, fee = product.market, product.fee
    time, account = opening_of(product.contract, state)
    present = state or State(time=time, **vars(account))
    wealth = account.wealth
    step = _wealth_bump(product, state) * (wealth or 0.01 * product.contract.unit_for(account))
    sides = (-1, 1) if wealth else (1, 2)
    cases = [Nearby(market, fee, state)]
    cases += [Nearby(market, fee, replace(present, wealth=wealth + step * x)) for x in sides]
    weights = np.zeros((3 + len(moved), 3 + 2 * len(moved)))
    weights[:3, :3] = np.linalg.inv(np.vander(step * np.array([0, *sides]), increasing=True))
    weights[2] *= 2
    found = _values(product, method, cases)
    # These share no work. Choices a little off barely change a value, but change its slope.
    for at, name in enumerate(moved):
        # A small fee takes a narrower bump, so that it can still be moved both ways.
        times = min(max(0.99 * fee / bumps.BUMPS["fee"], 1), WIDER) if name == "fee" else WIDER
        up, down = bumps.both_ways(name, market, fee, times)
        width = up.amount - down.amount
        weights[3 + at, len(found) : len(found) + 2] = 1 / width, -1 / width
        for bump in up, down:
            found.append(_value(replace(product, market=bump.market), method, bump.fee, state))
    figures = (weights @ [x.value for x in found]).tolist()
    if found[0].standard_error is None:
        return figures, None
    errors = np.full(len(figures), np.nan)
    if found[0].batches is not None:
        batches = weights @ np.array([x.batches for x in found])
        errors = batches.std(axis=1, ddof=1) / math.sqrt(batches.shape[1])
    return figures, [found[0].standard_error, *errors[1:].tolist()]
