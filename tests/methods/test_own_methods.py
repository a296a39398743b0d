"""A user's `Method`, which knows only public names."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from own_contracts import Put
from support import MARKET, floor_option

import gmwb
from gmwb import workbench

PUT = Put(maturity=5, floor=1.0)


@dataclass(frozen=True)
class Formula(gmwb.Method):
    """Black and Scholes's, for `PUT`, with an error of the first order."""

    steps: float = 1e12

    def value(self, contract, market, *, fee, strategy, state):
        years, wealth = (5 - state.time, state.wealth) if state else (5, 1.0)
        variance = market.volatility**2 * years
        return (
            floor_option(wealth, 1.0, market.rate * years, variance, fee * years) + 1 / self.steps
        )

    def refined(self, factor):
        return Formula(self.steps * factor)


class Returns(gmwb.Method):
    def __init__(self, result):
        self.result = result

    def value(self, contract, market, *, fee, strategy, state):
        return self.result


def test_one_function_gives_a_fee_and_the_greeks():
    assert gmwb.fair_fee(PUT, MARKET, method=Formula()).fee_bp == pytest.approx(
        gmwb.fair_fee(PUT, MARKET).fee_bp, abs=0.1
    )
    for state in None, gmwb.State(time=1.3, wealth=0.8, guarantee=1):
        own, ours = (
            gmwb.greeks(PUT, MARKET, fee=0.01, state=state, method=m) for m in (Formula(), None)
        )
        for name in ("value", "delta", "gamma", "vega", "rho", "fee_sensitivity"):
            assert getattr(own, name) == pytest.approx(getattr(ours, name), rel=2e-3)
        assert own.standard_errors is None


def test_refining_gives_errors_and_tolerances():
    exact = gmwb.price(PUT, MARKET, fee=0.01, method=Formula()).value
    rough = gmwb.price(PUT, MARKET, fee=0.01, method=Formula(1000))
    assert rough.value - exact <= rough.error < 2e-3
    assert (
        gmwb.price(PUT, MARKET, fee=0.01, method=Formula(1000), tolerance=1e-4).value < exact + 1e-4
    )
    with pytest.raises(gmwb.InputError, match="define refined"):
        gmwb.price(PUT, MARKET, fee=0.01, method=Returns(1.0), tolerance=1e-4)


def test_compare_and_sweeps_take_it():
    table = workbench.compare(PUT, MARKET, [Formula()])
    assert abs(table.difference_bp.iloc[0]) < 0.1
    case = {"withdrawal_rate": 0.1, "rate": 0.05, "volatility": 0.2, "fee": 0.01}
    results = workbench.sweep(
        pd.DataFrame([case | {"method": Returns((1.25, 0.5))}]), progress=False
    )
    assert results.value.tolist() == [1.25]


def test_a_state_of_arrays_is_priced_one_by_one():
    state = gmwb.State(time=1, wealth=[0.8, 1.2], guarantee=1)
    found = gmwb.price(PUT, MARKET, fee=0.01, state=state, method=Formula()).value
    alone = gmwb.price(PUT, MARKET, fee=0.01, state=replace(state, wealth=1.2)).value
    assert found[1] == pytest.approx(alone, abs=1e-5)


@pytest.mark.parametrize(
    ("result", "error"),
    [
        (None, gmwb.InputError),
        ((1, 2, 3), gmwb.InputError),
        (math.nan, gmwb.ConvergenceError),
        ((1, -1), gmwb.ConvergenceError),
    ],
)
def test_a_bad_result_is_refused(result, error):
    with pytest.raises(error, match="Returns"):
        gmwb.price(PUT, MARKET, fee=0.01, method=Returns(result))


@dataclass(frozen=True, kw_only=True)
class Straight(gmwb.GridMethod):
    """Straight lines between the nodes. It has no setting, so only a finer grid can help it."""

    def operator(self, grid, period):
        shocks = np.linspace(-6, 6, 2001)
        ends = np.exp(period.law.mean - period.charge + period.law.deviation * shocks)
        weights = period.law.discount * np.exp(-(shocks**2) / 2) * 0.006 / math.sqrt(2 * math.pi)

        def column(values):
            nodes, values = np.append(grid.wealth, 1e6), np.append(values, 0)
            values[-1] = (
                values[-2] + np.diff(values[-3:-1]) @ np.diff(nodes[-2:]) / np.diff(nodes)[-2]
            )
            return np.interp(np.outer(grid.wealth, ends), nodes, values) @ weights

        return lambda values: np.transpose([column(x) for x in values.T])

    def refined(self, factor):
        return Straight()


def test_a_users_grid_method_gets_finer_grids_as_it_is_refined():
    yearly = replace(PUT, maturity=3, withdrawals_per_year=1)
    errors = workbench.work_precision(yearly, MARKET, [Straight()], fee=0.02, seconds=0)["error_bp"]
    assert (errors.diff()[1:] < 0).all()
    assert errors.iloc[0] > 3 * errors.iloc[-1]
    found = gmwb.fair_fee(yearly, MARKET, method=Straight(), tolerance_bp=0.05)
    assert gmwb.price(yearly, MARKET, fee=found.fee, method=found.method).value == pytest.approx(
        1, abs=1e-8
    )


@pytest.mark.parametrize("method", [gmwb.FD(), gmwb.GHQC()], ids=repr)
def test_a_setting_that_is_not_used_does_not_stop_a_refinement(method):
    fine = method.refined(100)
    assert fine.rate_steps == 100 * method.rate_steps
    assert fine.wealth_steps == 40_000
