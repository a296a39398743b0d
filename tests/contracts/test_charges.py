"""A manager's fee, a fee on the guarantee, and death paid at once, on the term contract."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from support import (
    CONTRACT,
    GRID_METHODS,
    HOLDER,
    JUMPS,
    MARKET,
    ONE_PERIOD,
    RANDOM_RATE,
    YEARLY,
    assert_monte_carlo_agrees,
    assert_simulation_agrees,
    charged_contracts,
    class_name,
    fees,
    floor_option,
    markets,
    value,
)

import gmwb

CHARGED = replace(
    YEARLY, life=HOLDER, management_fee=0.01, fee_base="guarantee", death_benefit="immediate"
)


def test_one_period_with_a_managers_fee_is_an_option_and_an_annuity():
    found = value(replace(ONE_PERIOD, management_fee=0.02))
    manager = 0.02 / 0.03 * -math.expm1(-0.06)
    assert found == pytest.approx(floor_option(1, 1, 0.1, 0.08, 0.06) + manager, abs=1e-6)


def test_one_period_with_a_fee_on_the_guarantee_is_an_option_with_a_higher_strike():
    found = value(replace(ONE_PERIOD, fee_base="guarantee"))
    exact = floor_option(1, 1.02, 0.1, 0.08, 0) - 0.02 * math.exp(-0.1)
    assert found == pytest.approx(exact, abs=1e-6)


def test_one_period_with_death_paid_at_once_is_an_integral_over_the_time_of_death():
    life, times = replace(HOLDER, age=90.4), np.linspace(0, 2, 20_001)
    alive, kept = life.survival(times), np.exp(-0.05 * (times[1:] + times[:-1]) / 2)
    heirs, manager = -np.diff(alive) @ kept, 0.02 * 1e-4 * (alive[1:] + alive[:-1]) / 2 @ kept
    exact = alive[-1] * floor_option(1, 1, 0.1, 0.08, 0.1) + heirs + manager
    contract = replace(ONE_PERIOD, life=life, management_fee=0.02, death_benefit="immediate")
    assert value(contract, fee=0.03) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("method", GRID_METHODS[1:], ids=class_name)
def test_the_other_grid_methods_agree(method):
    contract, fine = replace(CHARGED, withdrawals_per_year=4), method.refined(2)
    found = gmwb.fair_fee(contract, MARKET, method=fine).fee_bp
    assert found == pytest.approx(gmwb.fair_fee(contract, MARKET).fee_bp, abs=0.3)


@pytest.mark.parametrize("market", [MARKET, JUMPS, RANDOM_RATE], ids=class_name)
def test_simulation_agrees_in_force(market):
    state = gmwb.State(time=2.4, wealth=0.7, guarantee=0.83)
    assert_monte_carlo_agrees(CHARGED, market, state=state)
    books = assert_simulation_agrees(replace(CHARGED, surrender=True), market, state=state)
    assert books.management_fees > 0.01 < books.cash_flows["management_fees"].sum()


@given(charged_contracts, markets, fees)
def test_the_default_is_near_a_much_finer_grid(contract, market, fee):
    fine = value(contract, market, fee, method=gmwb.Convolution(resolution=3))
    assert value(contract, market, fee) == pytest.approx(fine, abs=2e-5)


def test_an_empty_account_pays_no_fee():
    state = gmwb.State(time=3, wealth=0, guarantee=0.7)
    charged = replace(CONTRACT, fee_base="guarantee", management_fee=0.02)
    assert value(charged, state=state) == pytest.approx(value(CONTRACT, state=state), abs=1e-9)


def test_continuous_withdrawals_are_the_limit_of_frequent_ones():
    contract = replace(CHARGED, withdrawal_rate=0.2)
    monthly, finer, limit = (
        value(replace(contract, withdrawals_per_year=n)) for n in (12, 48, "continuous")
    )
    assert limit == pytest.approx(finer + (finer - monthly) / 3, abs=5e-5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"management_fee": 1.5}, "write 0.015 for 1.5%"),
        ({"fee_base": "guaranty"}, "Did you mean 'guarantee'"),
        ({"death_benefit": "immediate"}, "there is no life"),
        ({"withdrawal_rate": {0: 0.05}}, "only a LifetimeContract"),
    ],
)
def test_bad_terms_are_refused(terms, message):
    with pytest.raises(gmwb.InputError, match=message):
        replace(CONTRACT, **terms)
