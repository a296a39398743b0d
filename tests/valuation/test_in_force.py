"""A policy in force, and its sensitivities."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import (
    CONTRACT,
    GRID_METHODS,
    HOLDER,
    MARKET,
    NORMAL,
    ONE_PERIOD,
    RANDOM_RATE,
    YEARLY,
    class_name,
    floor_option,
    value,
)

import gmwb
from gmwb.induction.backward import Induction
from gmwb.valuation import bumps

STATE = gmwb.State(time=3.1, wealth=0.6, guarantee=0.713)


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_the_opening_state_is_a_new_policy(method):
    state = gmwb.State(time=0, wealth=250, guarantee=250)
    found = value(replace(CONTRACT, premium=250), state=state, method=method)
    assert found == pytest.approx(250 * value(method=method), rel=1e-12)


def test_a_policy_on_track_is_a_new_shorter_one():
    shorter = replace(CONTRACT, withdrawal_rate=1 / 6, premium=0.6)
    state = gmwb.State(time=4, wealth=0.6, guarantee=0.6)
    assert value(state=state) == pytest.approx(value(shorter), abs=2e-6)


@pytest.mark.parametrize("method", GRID_METHODS[1:], ids=class_name)
def test_every_method_values_a_state_off_the_grid(method):
    assert value(state=STATE, method=method) == pytest.approx(value(state=STATE), abs=2e-4)


@pytest.mark.parametrize("strategy", ["static", "bang-bang", "optimal"])
def test_simulation_confirms_a_state_off_the_grid(strategy):
    found = gmwb.simulate(CONTRACT, MARKET, fee=0.01, state=STATE, strategy=strategy)
    assert abs(found.value - value(state=STATE, strategy=strategy)) < 4 * found.standard_error


@pytest.mark.parametrize("wealth", [0.0, 0.3, 0.7, 1.5])
def test_just_before_a_date_is_the_best_withdrawal_then(wealth):
    def after(amount):
        state = gmwb.State(time=3, wealth=max(wealth - amount, 0), guarantee=0.7 - amount)
        return amount - 0.1 * max(amount - 0.1, 0) + value(YEARLY, state=state)

    before = value(YEARLY, state=gmwb.State(time=3 - 1e-7, wealth=wealth, guarantee=0.7))
    assert before == pytest.approx(max(map(after, np.linspace(0, 0.7, 8))), abs=2e-5)


def test_a_date_typed_short_gets_a_warning():
    monthly = replace(CONTRACT, withdrawals_per_year=12)
    with pytest.warns(gmwb.AccuracyWarning, match="time=3.0833 is just before the date"):
        value(monthly, state=replace(STATE, time=3.0833))


def test_surrender_with_almost_no_guarantee_is_as_with_none():
    contract = replace(CONTRACT, penalty=0.05, surrender=True)
    states = [gmwb.State(time=1, wealth=0.5, guarantee=balance) for balance in (0, 1e-4)]
    none, little = (value(contract, fee=0.0136, state=state) for state in states)
    assert none <= little + 1e-6
    assert little <= none + 1e-4


@pytest.mark.parametrize("wealth", [50, 90, 100, 140])
def test_greeks_of_one_period(wealth):
    state = gmwb.State(time=0.5, wealth=wealth, guarantee=100)
    found = gmwb.greeks(replace(ONE_PERIOD, premium=100), MARKET, fee=0.01, state=state)
    years, spread, kept = 1.5, 0.2 * 1.5**0.5, math.exp(-0.015)
    d = (math.log(wealth / 100) + 0.04 * years) / spread + spread / 2
    exact = {
        "value": floor_option(wealth, 100, 0.05 * years, spread**2, 0.015),
        "delta": kept * NORMAL.cdf(d),
        "gamma": kept * NORMAL.pdf(d) / (wealth * spread),
        "vega": kept * wealth * NORMAL.pdf(d) * years**0.5,
        "rho": -years * 100 * math.exp(-0.05 * years) * NORMAL.cdf(spread - d),
        "fee_sensitivity": -years * wealth * kept * NORMAL.cdf(d),
    }
    exact["liability"] = exact["value"] - wealth
    assert vars(found) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    "market", [MARKET, pytest.param(RANDOM_RATE, marks=pytest.mark.long)], ids=class_name
)
def test_greeks_against_monte_carlo_on_common_paths(market):
    method = gmwb.MonteCarlo(paths=2_000_000, control_variate=True)

    def moved(wealth=0, fee=0, rate=0, volatility=0):
        shifted = replace(market, rate=0.05 + rate, volatility=0.2 + volatility)
        state = replace(STATE, wealth=STATE.wealth + wealth)
        return value(YEARLY, shifted, 0.01 + fee, state=state, strategy="static", method=method)

    found = gmwb.greeks(YEARLY, market, fee=0.01, state=STATE, strategy="static")
    names = {"delta": "wealth", "vega": "volatility", "rho": "rate", "fee_sensitivity": "fee"}
    for greek, name in names.items():
        slope = (moved(**{name: 1e-3}) - moved(**{name: -1e-3})) / 2e-3
        assert getattr(found, greek) == pytest.approx(slope, rel=5e-3)
    bend = (moved(wealth=0.02) - 2 * moved() + moved(wealth=-0.02)) / 0.02**2
    assert found.gamma == pytest.approx(bend, rel=0.02)


@pytest.mark.parametrize(
    ("contract", "market", "strategy", "state"),
    [
        (CONTRACT, MARKET, "optimal", STATE),
        (replace(CONTRACT, surrender=True, management_fee=0.01), MARKET, "bang-bang", None),
        (
            replace(CONTRACT, life=HOLDER, death_benefit="guarantee"),
            gmwb.BlackScholes(rate={0: 0.02, 5: 0.04}, volatility={0: 0.3, 4.1: 0.2}),
            "optimal",
            gmwb.State(time=0, wealth=0.1, guarantee=0.713),
        ),
    ],
)
def test_greeks_from_one_induction_are_the_slopes_of_the_price(
    contract, market, strategy, state, monkeypatch
):
    case = {"strategy": strategy, "state": state}
    ran, policy = [], Induction.solve
    monkeypatch.setattr(Induction, "solve", lambda *a, **k: ran.append(1) or policy(*a, **k))
    found = gmwb.greeks(contract, market, fee=0.0136, **case)
    assert len(ran) == 1
    for name, greek in ("volatility", "vega"), ("rate", "rho"), ("fee", "fee_sensitivity"):
        fine = gmwb.Convolution(resolution=3)
        up, down = bumps.both_ways(name, market, 0.0136, 0.1)
        higher, lower = (
            gmwb.price(contract, x.market, fee=x.fee, method=fine, **case).value for x in (up, down)
        )
        assert getattr(found, greek) == pytest.approx(
            (higher - lower) / (2 * up.amount), abs=1e-3, rel=1e-3
        )


@pytest.mark.parametrize("fee_base", ["wealth", "guarantee"])
def test_rho_of_an_empty_account_just_beside_a_change_of_plan(fee_base):
    """She takes early, at a penalty of 10%, what is due more than 2 years after the next date."""
    contract = replace(YEARLY, penalty=0.1, fee_base=fee_base)
    rate = -math.log(0.9) / 2 - 2e-4
    state = gmwb.State(time=1, wealth=0, guarantee=0.5)
    found = gmwb.greeks(contract, replace(MARKET, rate=rate), fee=0.01, state=state)
    years = np.array([1, 2, 3])
    cash = np.array([0.1 + 0.9 * 0.2, 0.1, 0.1])
    assert found.value == pytest.approx(cash @ np.exp(-rate * years))
    assert found.rho == pytest.approx(-cash @ (years * np.exp(-rate * years)), abs=1e-5)


def test_greeks_are_smooth_and_integrate_to_the_value():
    wealths = np.linspace(0.4, 0.7, 61)
    rows = [
        gmwb.greeks(CONTRACT, MARKET, fee=0.0136, state=replace(STATE, wealth=w)) for w in wealths
    ]
    series = {name: np.array([getattr(row, name) for row in rows]) for name in vars(rows[0])}
    for name, slope in ("value", "delta"), ("delta", "gamma"):
        simpson = (series[slope][:-2] + 4 * series[slope][1:-1] + series[slope][2:]) * 0.005 / 3
        assert series[name][2:] - series[name][:-2] == pytest.approx(simpson, abs=2e-5)
    for name, values in series.items():
        assert np.abs(np.diff(values, 4)).max() < 0.005 * np.abs(values).max(), name
