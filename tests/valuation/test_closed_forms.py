"""Cases that can be worked by hand."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from support import (
    CONTRACT,
    FLAT_LIFE,
    GRID_METHODS,
    JUMPS,
    ONE_PERIOD,
    class_name,
    floor_option,
    value,
)

import gmwb

FINE = [
    (gmwb.Convolution(), 2e-6),
    (gmwb.GHQC(wealth_steps=4000, quadrature_points=400), 3e-4),
    (gmwb.GHQCM(), 5e-3),
    (gmwb.FD(wealth_steps=1600), 2e-6),
]


@pytest.mark.parametrize(("method", "within"), FINE, ids=class_name)
@pytest.mark.parametrize("rate", [0.05, 0.0, -0.01])
def test_one_period_is_an_option(method, within, rate):
    market = gmwb.BlackScholes(rate=rate, volatility=0.2)
    exact = floor_option(1, 1, 2 * rate, 2 * 0.04, 2 * 0.01)
    assert value(ONE_PERIOD, market, method=method) == pytest.approx(exact, abs=within)


def test_curves_that_break_within_the_period():
    market = gmwb.BlackScholes(rate={0: 0.02, 0.5: 0.06}, volatility={0: 0.3, 1.25: 0.1})
    exact = floor_option(1, 1, 0.01 + 0.09, 1.25 * 0.09 + 0.75 * 0.01, 0.02)
    assert value(ONE_PERIOD, market) == pytest.approx(exact, abs=2e-6)


def test_one_period_with_jumps_is_mertons_series():
    growth, total = math.exp(-0.4 + 0.3**2 / 2), 0
    for n in range(20):
        start = growth**n * math.exp(-0.2 * (growth - 1))
        chance = math.exp(-0.2) * 0.2**n / math.factorial(n)
        total += chance * floor_option(start, 1, 0.1, 2 * 0.15**2 + n * 0.09, 0.02)
    assert value(ONE_PERIOD, JUMPS) == pytest.approx(total, abs=2e-6)


def by_hand(amounts, times, allowed, rate, fee, penalty):
    """The value of fixed withdrawals when the fund is certain."""
    wealth, guarantee, total, before = 1.0, 1.0, 0.0, 0.0
    for time, most, amount in zip(times, allowed, [*amounts, None], strict=True):
        wealth, before = wealth * math.exp((rate - fee) * (time - before)), time
        if amount is None:
            cash = max(wealth, guarantee - penalty * max(guarantee - most, 0))
        else:
            cash = amount - penalty * max(amount - most, 0)
            wealth, guarantee = max(wealth - amount, 0), guarantee - amount
        total += math.exp(-rate * time) * cash
    return total


@pytest.mark.filterwarnings("ignore:volatility=0")
@pytest.mark.parametrize(
    "method",
    [
        gmwb.Convolution(),
        gmwb.GHQC(wealth_steps=8000),
        gmwb.GHQCM(wealth_steps=8000),
        gmwb.FD(wealth_steps=8000, time_steps_per_year=2000),
        gmwb.MonteCarlo(paths=100),
    ],
    ids=class_name,
)
@pytest.mark.parametrize("fee", [0.01, 0.15])
def test_no_volatility_with_a_short_last_period(method, fee):
    contract = gmwb.Contract(withdrawal_rate=0.3, withdrawals_per_year=1)
    exact = by_hand([0.3] * 3, [1, 2, 3, 10 / 3], [0.3] * 3 + [0.1], 0.05, fee, 0.1)
    market = gmwb.BlackScholes(rate=0.05, volatility=0)
    found = value(contract, market, fee, strategy="static", method=method)
    assert found == pytest.approx(exact, abs=2e-5)


@pytest.mark.parametrize(("fee", "penalty"), [(0.01, 0.1), (0.04, 0.02), (0.2, 0.05)])
def test_no_volatility_optimal_is_the_best_of_all_plans(fee, penalty):
    plans = (p for p in itertools.product(np.arange(21) / 20, repeat=3) if sum(p) < 1 + 1e-9)
    best = max(by_hand(plan, [1, 2, 3, 4], [0.25] * 4, 0.05, fee, penalty) for plan in plans)
    contract = gmwb.Contract(withdrawal_rate=0.25, withdrawals_per_year=1, penalty=penalty)
    market = gmwb.BlackScholes(rate=0.05, volatility=0)
    with pytest.warns(gmwb.AccuracyWarning, match="volatility=0 is below"):
        assert value(contract, market, fee) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_an_empty_account_is_an_annuity(method):
    state = gmwb.State(time=3.1, wealth=0, guarantee=0.33)
    amounts = [0.025] * 13 + [0.005]
    exact = sum(x * math.exp(-0.05 * (0.15 + n / 4)) for n, x in enumerate(amounts))
    assert value(state=state, strategy="static", method=method) == pytest.approx(exact, abs=1e-7)
    dear = replace(CONTRACT, penalty=1.0)
    assert value(dear, state=state, method=method) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("strategy", ["static", "optimal", "bang-bang"])
def test_no_guarantee_leaves_the_account_less_its_fees(strategy):
    state = gmwb.State(time=2.6, wealth=0.7, guarantee=0)
    exact = 0.7 * math.exp(-0.01 * 7.4)
    assert value(state=state, strategy=strategy) == pytest.approx(exact, abs=1e-7)


def test_death_in_one_period_pays_the_larger_floor():
    contract = replace(ONE_PERIOD, life=FLAT_LIFE, death_benefit="premium")
    state, alive = gmwb.State(time=0.5, wealth=0.8, guarantee=0.6), 0.98**2 / 0.99
    living, dead = (floor_option(0.8, floor, 0.075, 0.06, 0.015) for floor in (0.6, 1))
    exact = alive * living + (1 - alive) * dead
    assert value(contract, state=state) == pytest.approx(exact, abs=2e-6)
