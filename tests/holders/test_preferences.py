"""A holder who maximises what she keeps. `test_wider` has a separate solver's figures too."""

import math
from dataclasses import replace

import numpy as np
import own_contracts
import pytest
from own_contracts import after_tax
from support import FOR_LIFE, MARKET, RANDOM_RATE, YEARLY, value

import gmwb
from gmwb import Preferences

SHORT = replace(YEARLY, withdrawal_rate=0.2)
LEAVING = replace(FOR_LIFE, surrender=True, bonus=0.05, ratchet_years=1, penalty=0.03)


@pytest.mark.parametrize(
    ("contract", "market"),
    [(SHORT, MARKET), (LEAVING, MARKET), (own_contracts.Accumulation(maturity=3), RANDOM_RATE)],
)
def test_with_no_tax_and_no_impatience_she_is_the_optimal_holder(contract, market):
    found = gmwb.price(contract, market, fee=0.015, strategy=Preferences())
    optimal = value(contract, market, 0.015)
    assert (found.value, found.own_value) == pytest.approx((optimal, optimal), abs=2e-5)


def test_a_flat_tax_changes_her_value_and_not_her_choices():
    holder = Preferences(keeps=lambda date, account, cash: 0.7 * cash)
    found, optimal = gmwb.price(LEAVING, MARKET, fee=0.01, strategy=holder), value(LEAVING)
    assert (found.value, found.own_value) == pytest.approx((optimal, 0.7 * optimal), abs=1e-5)


def test_with_no_choice_her_impatience_is_a_discount():
    found = gmwb.price(
        own_contracts.Put(maturity=5), MARKET, fee=0.01, strategy=Preferences(impatience=0.03)
    )
    assert found.own_value == pytest.approx(found.value * math.exp(-0.15), abs=1e-7)


def test_no_holder_costs_more_than_the_optimal_one():
    taxed = gmwb.price(SHORT, MARKET, fee=0.01, strategy=Preferences(keeps=after_tax))
    assert taxed.own_value < taxed.value < value(SHORT) - 1e-4


def test_the_fair_fee_makes_the_insurers_value_the_premium():
    holder = Preferences(keeps=after_tax)
    contract = replace(FOR_LIFE, bonus=0.05)
    fee = gmwb.fair_fee(contract, MARKET, strategy=holder).fee
    assert value(contract, fee=fee, strategy=holder) == pytest.approx(1, abs=1e-5)


def test_her_greeks_let_her_choose_again():
    holder = Preferences(impatience=0.01)
    found = gmwb.greeks(LEAVING, MARKET, fee=0.01, strategy=holder)
    fine = {"strategy": holder, "method": gmwb.Convolution(resolution=2)}
    up, down = (value(LEAVING, replace(MARKET, rate=0.05 + x), **fine) for x in (1e-3, -1e-3))
    assert found.rho == pytest.approx((up - down) / 2e-3, abs=0.01)


def test_a_change_of_plan_within_a_bump_gets_a_warning():
    contract = replace(FOR_LIFE, surrender=True)
    with pytest.warns(gmwb.AccuracyWarning, match="changes her plan near this"):
        gmwb.greeks(contract, MARKET, fee=0.01, strategy=Preferences(keeps=after_tax))


@pytest.mark.parametrize(
    ("keeps", "message"),
    [
        (
            lambda date, account, cash: np.where(account.wealth > 2, np.nan, cash),
            r"on the date \d: keeps\(\) gives NaN where wealth=",
        ),
        (lambda date, account, cash: max(cash, 0), r"keeps\(\) cannot take arrays"),
        (0.75, "keeps=0.75 is no function"),
    ],
)
def test_a_bad_keeps_is_refused(keeps, message):
    with pytest.raises(gmwb.InputError, match=message):
        value(SHORT, strategy=Preferences(keeps=keeps))


@pytest.mark.parametrize("method", [gmwb.MonteCarlo(), gmwb.LeastSquares()])
def test_a_method_with_no_grid_refuses_her(method):
    with pytest.raises(gmwb.InputError, match="needs two values"):
        value(SHORT, strategy=Preferences(), method=method)
