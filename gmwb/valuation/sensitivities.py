"""The derivatives of the value, by central differences on one fixed grid."""

import copy
from dataclasses import replace

import numpy as np

from gmwb import checks
from gmwb.contracts.state import State
from gmwb.contracts.terms import Terms
from gmwb.errors import InputError
from gmwb.induction.backward import Induction
from gmwb.induction.method import GridMethod
from gmwb.markets import curves
from gmwb.markets.base import Market
from gmwb.valuation import setup
from gmwb.valuation.results import Greeks

RATE_BUMP = 5e-4
VOLATILITY_BUMP = 1e-3


def greeks(
    contract: Terms,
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
    blend = setup.blend(contract, market, strategy, method, state)
    total = np.sum([weight * np.array(_derivatives(part, fee)) for weight, part in blend], axis=0)
    value, delta, gamma, vega, rho, by_fee = total.tolist()
    unit = blend[0][1].problem.schedule.unit
    return Greeks(
        value=unit * value,
        delta=delta,
        gamma=gamma / unit,
        vega=unit * vega,
        rho=unit * rho,
        fee_sensitivity=unit * by_fee,
    )


def _derivatives(induction: Induction, fee: float) -> list[float]:
    def by(name: str, bump: float) -> float:
        up, down = (_moved(induction, name, amount).value(fee) for amount in (bump, -bump))
        return (up - down) / (2 * bump)

    by_fee = (induction.value(fee + RATE_BUMP) - induction.value(fee - RATE_BUMP)) / (2 * RATE_BUMP)
    by_market = by("volatility", VOLATILITY_BUMP), by("rate", RATE_BUMP)
    return [*_by_wealth(induction, fee), *by_market, by_fee]


def _by_wealth(induction: Induction, fee: float) -> tuple[float, float, float]:
    """The value, delta and gamma."""
    policy, wealth = induction.policy(fee), induction.problem.schedule.wealth
    (value,) = induction.opening(policy, fee, np.array([wealth]))
    if wealth < 1e-6:
        # Differences in log wealth would be all rounding. Here the value is a straight line.
        empty, funded = induction.opening(policy, fee, np.array([0.0, 1e-6]))
        return value, (funded - empty) / 1e-6, 0.0
    # Five points, an eighth of the first period's spread apart, see past the kinks of its end.
    bump = max(induction.problem.law(0).width / 8, 1e-4)
    values = induction.opening(policy, fee, wealth * np.exp(bump * np.arange(-2, 3)))
    slope = values @ [1, -8, 0, 8, -1] / (12 * bump)
    bend = values @ [-1, 16, -30, 16, -1] / (12 * bump**2)
    return value, float(slope) / wealth, float(bend - slope) / wealth**2


def _moved(induction: Induction, name: str, amount: float) -> Induction:
    """The same induction on the same grid, with one of the market's parameters moved."""
    problem = induction.problem
    if not hasattr(problem.market, name):
        raise InputError(
            f"market={problem.market!r} has no {name} for greeks() to move: give it that field, "
            "or take differences of price()."
        )
    market = copy.copy(problem.market)  # unchecked: a volatility of 0 is moved both ways too
    checks.store(market, **{name: curves.shifted(getattr(market, name), amount)})
    return Induction(
        replace(problem, market=market), induction.method, induction.grid, induction.step.refinement
    )
