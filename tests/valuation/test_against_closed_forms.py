"""Every method against a closed form, on random markets, dates, units and states.

A figure must be right or get a warning. `make test-long` draws many more cases.
"""

import math
import warnings
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pytest
from closed_forms import floor_value
from own_contracts import Floor
from scipy.optimize import brentq

import gmwb
from gmwb.markets.heston import Variance

QUICK, WIDE = 35, 700


class Case(NamedTuple):
    contract: Floor
    market: gmwb.Market
    method: Any
    years_left: float
    wealth: float
    fee: float


def random_case(seed):
    draw = np.random.default_rng([seed, 2014])
    flat = {"rate": draw.uniform(-0.01, 0.07), "volatility": draw.uniform(0.08, 0.4)}
    kind = seed % 7

    def drawn(names, low, high):
        return dict(zip(names.split(), draw.uniform(low, high), strict=True))

    jumps = drawn("jump_intensity jump_mean jump_volatility", [0.05, -0.3, 0.05], [1, 0.1, 0.3])
    rates = drawn(
        "mean_reversion rate_volatility correlation", [0.02, 0.003, -0.6], [0.5, 0.02, 0.6]
    )
    variance = drawn(
        "mean_reversion long_volatility variance_volatility correlation",
        [0.4, 0.12, 0.1, -0.9],
        [4, 0.3, 2, 0.5],
    )
    other = gmwb.BlackScholes(**drawn("rate volatility", [-0.01, 0.08], [0.07, 0.5]))
    market = [
        *[gmwb.BlackScholes(**flat)] * 2,
        gmwb.Merton(**flat, **jumps),
        gmwb.HullWhite(**flat, **rates),
        gmwb.Heston(**flat, **variance),
        gmwb.Bates(**flat, **variance, **jumps),
        gmwb.RegimeSwitching(
            regimes=[gmwb.BlackScholes(**flat), other],
            switch_rates=10 ** draw.uniform(-1.5, 1, (2, 2)),
            regime=draw.integers(2),
        ),
    ][kind]
    others = [gmwb.FD(), gmwb.MonteCarlo(paths=20_000), gmwb.GHQC(), gmwb.GHQCM()]
    serving = [others, others, others[1::2], others[:2], others[:2], others[1:2], others[1:2]][kind]
    method = serving[draw.integers(len(serving))] if seed // 7 % 2 else None
    dates = draw.choice([1, 4, 12] if market.second_factor else [1, 4, 12, 52, 365])
    maturity = draw.choice([1, 3] if method else [1, 5, 15])
    left = draw.choice([maturity, maturity, 0.3712 * maturity, 0.1, 5 / 365, 1 / 365])
    wealth = math.exp(draw.normal(0, flat["volatility"] * math.sqrt(left) / 2))
    premium = 10 ** draw.uniform(-2, 7)
    contract = Floor(maturity=maturity, withdrawals_per_year=dates, premium=premium)
    return Case(contract, market, method, left, wealth, draw.uniform(0, 0.03))


def shifted(market, name, by):
    if isinstance(market, gmwb.RegimeSwitching):
        return replace(market, regimes=[shifted(x, name, by) for x in market.regimes])
    return replace(market, **{name: getattr(market, name) + by})


def right_greeks(case):
    """By narrow differences of the closed form, for a premium of 1."""
    _, market, _, years, wealth, fee = case

    def moved(name, by):
        own = market if name == "fee" else shifted(market, name, by)
        return floor_value(own, years, fee + by * (name == "fee"), wealth)

    calmest = min(x.volatility for x in getattr(market, "regimes", [market]))
    step = 0.005 * calmest * math.sqrt(years) * wealth
    down, value, up = floor_value(market, years, fee, wealth + step * np.array([-1, 0, 1]))
    right = {"value": value, "delta": (up - down) / (2 * step)}
    right["gamma"] = (up - 2 * value + down) / step**2
    for greek, name in ("vega", "volatility"), ("rho", "rate"), ("fee_sensitivity", "fee"):
        right[greek] = (moved(name, 1e-5) - moved(name, -1e-5)) / 2e-5
    return right


def unless_it_warns(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gmwb.AccuracyWarning)
        result = call()
    return None if caught else result


def assert_right_or_warns(case):
    """Returns whether nothing warned.

    The default method has tighter limits, and may warn only of its greeks under Heston or Bates.
    """
    contract, market, method, years, wealth, fee = case
    unit, right = contract.premium, right_greeks(case)
    state = gmwb.State(time=contract.maturity - years, wealth=wealth * unit, guarantee=unit)
    given = {"fee": fee, "strategy": "static", "state": state, "method": method}
    price = unless_it_warns(lambda: gmwb.price(contract, market, **given))
    greeks = unless_it_warns(lambda: gmwb.greeks(contract, market, **given))
    assert method or (price and (greeks or isinstance(market, gmwb.Heston)))
    if price:
        off = abs(price.value / unit - right["value"])
        assert off < (1e-2 if method else 1e-4)
        assert off < max(2 * price.error / unit, 2e-5)
    if greeks:
        allowed = {name: 0.03 * max(abs(x), 1) for name, x in right.items()}
        allowed |= {"delta": 0.01, "gamma": 0.1 * max(right["gamma"], 1)}
        for name in right.keys() - {"value"}:
            scale = unit ** {"delta": 0, "gamma": -1}.get(name, 1)
            noise = 4 * (greeks.standard_errors or {}).get(name, 0) / scale
            within = allowed[name] * (1 if method else 0.2) + noise
            assert getattr(greeks, name) / scale == pytest.approx(right[name], abs=within), name
    return bool(price and greeks)


@pytest.mark.parametrize(
    "seed", [x if x < QUICK else pytest.param(x, marks=pytest.mark.long) for x in range(WIDE)]
)
def test_a_random_case_is_right_or_warns(seed):
    assert_right_or_warns(random_case(seed))


MARKET = gmwb.BlackScholes(rate=0.03, volatility=0.2)


@pytest.mark.parametrize("method", [None, gmwb.FD()], ids=["default", "FD"])
def test_daily_dates_change_nothing(method):
    found = gmwb.price(
        Floor(maturity=10, withdrawals_per_year=365), MARKET, fee=0.01, method=method
    )
    assert found.value == pytest.approx(floor_value(MARKET, 10, 0.01, 1), abs=3e-5)


@pytest.mark.parametrize(
    "method", [gmwb.FD(), gmwb.GHQC(), gmwb.GHQCM(), gmwb.MonteCarlo(paths=100_000)], ids=repr
)
@pytest.mark.parametrize("days", [1, 7])
def test_the_greeks_are_right_close_to_a_date(method, days):
    case = Case(
        Floor(maturity=1), replace(MARKET, volatility=0.325), method, days / 365, 0.998, 0.002
    )
    assert assert_right_or_warns(case)


def test_a_grid_that_is_too_coarse_for_its_greeks_says_so():
    state = gmwb.State(time=1 - 7 / 365, wealth=1, guarantee=1)
    daily = Floor(maturity=1, withdrawals_per_year=365)
    with pytest.warns(gmwb.AccuracyWarning, match=r"far from the default method's \(.*gamma"):
        gmwb.greeks(daily, MARKET, fee=0.01, state=state, method=gmwb.GHQC())


def heston(reversion, variance_volatility, correlation, **others):
    given = {"rate": 0.03, "volatility": 0.2, "long_volatility": 0.2} | others
    return gmwb.Heston(
        **given,
        mean_reversion=reversion,
        variance_volatility=variance_volatility,
        correlation=correlation,
    )


@pytest.mark.parametrize(
    ("market", "about_bp"), [(heston(1, 2, -0.7), 73.45), (heston(0.5, 1, 0.5), 74.88)]
)
def test_the_error_holds_where_fellers_condition_fails_badly(market, about_bp):
    right = 1e4 * brentq(lambda fee: floor_value(market, 10, fee, 1) - 1, 0, 0.1)
    assert right == pytest.approx(about_bp, abs=0.01)
    found = gmwb.fair_fee(Floor(maturity=10, withdrawals_per_year=1), market)
    assert abs(found.fee_bp - right) < found.error_bp <= 0.1


def test_heston_takes_parameters_as_they_are_fitted_to_quotes():
    market = heston(15.66, 3.36, -0.51, rate=0.04, volatility=0.44, long_volatility=0.273)
    found = gmwb.price(Floor(maturity=1, withdrawals_per_year=1), market, fee=0).value
    assert found == pytest.approx(floor_value(market, 1, 0, 1), abs=1e-5)


def test_delta_follows_a_law_that_has_a_sharp_edge():
    market = heston(0.447, 0.792, -0.739, volatility=0.319, long_volatility=0.127)
    monthly = Floor(maturity=1, withdrawals_per_year=12)
    assert assert_right_or_warns(Case(monthly, market, None, 1, 0.89, 0.024))


@pytest.mark.long
def test_an_edge_that_is_too_sharp_for_any_grid_gets_a_warning():
    market = heston(3, 1.3, -0.83, volatility=0.09, long_volatility=0.177)
    state = gmwb.State(time=0.9, wealth=0.995, guarantee=1)
    with pytest.warns(gmwb.AccuracyWarning, match="delta and gamma have not settled"):
        gmwb.greeks(Floor(maturity=1, withdrawals_per_year=12), market, fee=0.024, state=state)


def test_the_error_of_finite_differences_holds_a_week_before_a_date():
    market = heston(1.939, 0.588, -0.694, rate=0.048, volatility=0.135, long_volatility=0.191)
    assert assert_right_or_warns(Case(Floor(maturity=1), market, gmwb.FD(), 7 / 365, 1.0013, 0.011))


HULL_WHITE = gmwb.HullWhite(
    rate=0.032, volatility=0.118, mean_reversion=0.269, rate_volatility=0.015, correlation=-0.038
)
SKEWED = heston(0.947, 1.769, -0.888, rate=0.06, volatility=0.146, long_volatility=0.158)


@pytest.mark.parametrize(
    ("market", "dates", "days", "wealth"),
    [
        (heston(1.939, 0.588, -0.694, volatility=0.135, long_volatility=0.191), 4, 7, 1.0013),
        (HULL_WHITE, 2, 1, 1.0013),
        (SKEWED, 12, 30, 0.9946),
        (replace(MARKET, volatility=0.326), 252, 2, 1.0207),
        (replace(MARKET, volatility=0.342), 52, 30, 0.91),
    ],
    ids=["a week", "a day", "a sharp edge", "daily dates", "weekly dates"],
)
def test_the_error_of_finite_differences_holds_just_before_a_kink(market, dates, days, wealth):
    terms = Floor(maturity=1, withdrawals_per_year=dates)
    state = gmwb.State(time=1 - days / 365, wealth=wealth, guarantee=1)
    found = gmwb.price(terms, market, fee=0.02, state=state, method=gmwb.FD())
    assert abs(found.value - floor_value(market, days / 365, 0.02, wealth)) < found.error < 3e-4


def test_finite_differences_meet_a_tolerance_with_daily_dates():
    market, daily = replace(MARKET, volatility=0.326), Floor(maturity=1, withdrawals_per_year=252)
    state = gmwb.State(time=1 - 2 / 365, wealth=1.02, guarantee=1)
    found = gmwb.price(daily, market, fee=0.01, state=state, method=gmwb.FD(), tolerance=3e-6)
    assert found.value == pytest.approx(floor_value(market, 2 / 365, 0.01, 1.02), abs=3e-6)


@pytest.mark.parametrize(
    ("method", "market"),
    [
        (gmwb.FD(time_steps_per_year=1), MARKET),
        (gmwb.FD(rate_steps=4), heston(1, 0.5, -0.5)),
        (gmwb.GHQC(quadrature_points=2, wealth_steps=3000), MARKET),
    ],
    ids=["time steps", "rate steps", "quadrature points"],
)
def test_the_error_counts_a_setting_that_is_too_small_to_lower(method, market):
    terms = Floor(maturity=2, withdrawals_per_year=1)
    found = gmwb.price(terms, market, fee=0.01, method=method)
    assert abs(found.value - floor_value(market, 2, 0.01, 1)) < found.error
    fair = gmwb.fair_fee(terms, market, method=method)
    right = brentq(lambda fee: floor_value(market, 2, fee, 1) - 1, 0, 0.5)
    assert abs(fair.fee_bp - 1e4 * right) < fair.error_bp


def test_monte_carlo_follows_a_variance_that_moves_fast():
    market = heston(2.4, 1.7, -0.25, volatility=0.084, long_volatility=0.23)
    method = gmwb.MonteCarlo(paths=200_000, control_variate=True)
    found = gmwb.price(Floor(maturity=0.25), market, fee=0.01, strategy="static", method=method)
    right = floor_value(market, 0.25, 0.01, 1)
    assert found.value == pytest.approx(right, abs=3 * found.standard_error)


def test_plain_monte_carlo_says_when_its_paths_have_been_unlucky():
    market, terms = replace(MARKET, volatility=0.4), Floor(maturity=20, withdrawals_per_year=0.05)
    right, warned = floor_value(market, 20, 0.01, 1), 0
    for seed in range(20):
        given = {"strategy": "static", "method": gmwb.MonteCarlo(paths=40_000, seed=seed)}
        found = unless_it_warns(partial(gmwb.price, terms, market, fee=0.01, **given))
        assert found is None or found.value == pytest.approx(right, abs=0.01)
        warned += found is None
    assert 5 < warned < 20


def test_a_ratchet_feels_no_top_to_the_variance(monkeypatch):
    life = gmwb.Life(age=78, table="gompertz-makeham")
    terms = {"withdrawal_rate": 0.07, "withdrawals_per_year": 1, "ratchet_years": 1}
    market = heston(0.4, 0.9, 0.4, volatility=0.15)
    price = partial(gmwb.price, gmwb.LifetimeContract(life=life, **terms), market, fee=0.01)
    usual, span = price().value, Variance.span
    monkeypatch.setattr(Variance, "span", lambda own, *given: span(own, *given[:2], 1.6 * given[2]))
    assert price().value == pytest.approx(usual, abs=1e-4)
