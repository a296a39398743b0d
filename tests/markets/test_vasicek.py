"""A random short rate."""

import math
from dataclasses import replace

import numpy as np
import pytest
from closed_forms import vasicek_period
from support import (
    CONTRACT,
    FLAT_LIFE,
    GRID_METHODS,
    MARKET,
    ONE_PERIOD,
    RANDOM_RATE,
    YEARLY,
    class_name,
    floor_option,
    value,
)

import gmwb
from gmwb.induction.problem import dated_problem
from gmwb.methods import quadrature


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_each_operator_prices_a_bond(method):
    problem = dated_problem(YEARLY, RANDOM_RATE, "static", None, "")
    grid = method.grid_for(problem)
    step = method.operator(grid, problem.period(1, 0.01))
    values = np.ones((grid.rows * len(grid.wealth), 1))
    for _ in range(10):
        values = step(values)
    today = values.reshape(grid.rows, -1)[np.abs(grid.axis.nodes - 0.05).argmin()]
    assert today == pytest.approx(math.exp(-vasicek_period(RANDOM_RATE, 0.05, 10)[0]), abs=2e-5)


@pytest.mark.parametrize(
    ("method", "within"),
    [
        (gmwb.Convolution(), 2e-6),
        (gmwb.GHQC(wealth_steps=2000, quadrature_points=300, rate_steps=8), 3e-4),
        (gmwb.GHQCM(), 5e-3),
        (gmwb.FD(wealth_steps=800), 1e-5),
    ],
    ids=class_name,
)
@pytest.mark.parametrize(("rate", "correlation"), [(0.05, 0.6), (-0.01, -0.6)])
def test_one_period_is_an_option(method, within, rate, correlation):
    market = replace(RANDOM_RATE, rate=rate, correlation=correlation)
    exact = floor_option(1, 1, *vasicek_period(market, rate, 2), 0.02)
    assert value(ONE_PERIOD, market, method=method) == pytest.approx(exact, abs=within)


def test_a_still_rate_gives_black_and_scholes():
    still = replace(RANDOM_RATE, long_rate=0.05, rate_volatility=1e-6)
    plain = gmwb.fair_fee(CONTRACT, MARKET).fee_bp
    assert gmwb.fair_fee(CONTRACT, still).fee_bp == pytest.approx(plain, abs=0.1)


def test_a_certain_rate_gives_its_curve():
    market = replace(RANDOM_RATE, mean_reversion=0.5, long_rate=0.01, rate_volatility=0)
    curve = {t: 0.01 + 0.08 * (math.exp(-t / 2) - math.exp(-(t + 1) / 2)) for t in range(10)}
    assert value(YEARLY, market) == pytest.approx(
        value(YEARLY, replace(MARKET, rate=curve)), abs=2e-5
    )


def test_no_reversion_is_the_limit_of_little():
    none, little = (replace(RANDOM_RATE, mean_reversion=k) for k in (0, 1e-9))
    interest = 0.05 * 10 - 0.02**2 * 10**3 / 6  # a driftless rate's bond
    for market in (none, little):
        assert market.law(0, 10).discount == pytest.approx(math.exp(-interest), abs=1e-8)
    assert value(YEARLY, none) == pytest.approx(value(YEARLY, little), abs=1e-5)


@pytest.mark.parametrize(
    ("years", "correlation", "rate_volatility"),
    [(25, -0.6, 0.03), (25, 0.6, 0.03), (10, 0, 0.02), (6.7, 0.3, 0.01), (5, -1, 0.02)],
)
def test_static_monte_carlo_confirms(years, correlation, rate_volatility):
    contract = gmwb.Contract(withdrawal_rate=1 / years, withdrawals_per_year=2)
    market = replace(RANDOM_RATE, correlation=correlation, rate_volatility=rate_volatility)
    method = gmwb.MonteCarlo(paths=400_000, control_variate=True)
    found = gmwb.price(contract, market, fee=0.01, strategy="static", method=method)
    grid = value(contract, market, strategy="static")
    assert abs(found.value - grid) < 4 * found.standard_error + 5e-5


def test_the_methods_agree_when_refined_and_simulation_confirms():
    contract = gmwb.Contract(withdrawal_rate=0.2, withdrawals_per_year=2)
    fee = gmwb.fair_fee(contract, RANDOM_RATE, tolerance_bp=0.1).fee
    within = value(contract, RANDOM_RATE, fee) - value(contract, RANDOM_RATE, fee + 0.3e-4)
    ghqc = gmwb.GHQC(wealth_steps=1600, quadrature_points=64, rate_steps=40, rate_points=9)
    for method in (ghqc, gmwb.FD(time_steps_per_year=50)):
        assert value(contract, RANDOM_RATE, fee, method=method) == pytest.approx(1, abs=within)
    forward = gmwb.simulate(contract, RANDOM_RATE, fee=fee, paths=400_000)
    assert abs(forward.value - 1) < 4 * forward.standard_error


def test_riders_and_a_state_work_with_it():
    terms = {"surrender": True, "penalty": {0: 0.1, 5: 0.03}, "death_benefit": "guarantee"}
    contract = replace(YEARLY, life=FLAT_LIFE, **terms)
    volatility = gmwb.Piecewise({0: 0.25, 6.5: 0.15}, since="issue")
    market = replace(RANDOM_RATE, rate=0.02, volatility=volatility)
    state = gmwb.State(time=3.4, wealth=0.8, guarantee=0.63)
    grid, forward = (
        f(contract, market, fee=0.02, state=state) for f in (gmwb.price, gmwb.simulate)
    )
    assert abs(forward.value - grid.value) < 4 * forward.standard_error
    adi = value(contract, market, 0.02, state=state, method=gmwb.FD())
    assert adi == pytest.approx(grid.value, abs=3e-5)


def test_a_solution_does_not_answer_for_a_rate_that_it_never_met():
    solution = gmwb.solve(YEARLY, RANDOM_RATE, fee=0.01)
    for ask in solution.value_before, solution.withdrawal:
        with pytest.raises(gmwb.InputError, match=r"rate=0\.5 is beyond"):
            ask(1, 0.6, 0.7, rate=0.5)
    with pytest.warns(gmwb.AccuracyWarning, match=r"rate=-0\.1 is near the edge"):
        solution.value_before(1, 0.6, 0.7, rate=-0.1)


@pytest.mark.parametrize("correlation", [-0.3, 0.0, 0.3])
def test_three_sums_along_sheared_lines_are_the_double_sum(correlation, monkeypatch):
    market = replace(RANDOM_RATE, rate_volatility=0.015, correlation=correlation)
    assert quadrature.can_shear(market.law(0, 1), np.linspace(-0.05, 0.15, 21), 1.0)
    values = []
    for served in (True, False):
        monkeypatch.setattr(
            "gmwb.methods.convolution.quadrature.can_shear", lambda *_, served=served: served
        )
        values.append(gmwb.price(YEARLY, market, fee=0.01).value)
    assert 0 < abs(values[0] - values[1]) < 3e-6
