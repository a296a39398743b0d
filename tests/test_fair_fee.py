"""The fee search, and its estimate of its own error."""

import math
from dataclasses import replace

import pytest
from support import (
    CONTRACT,
    FLAT_LIFE,
    GRID_METHODS,
    MARKET,
    ROOT,
    YEARLY,
    class_name,
    run_here,
    value,
)

import gmwb
from gmwb.numerics.compute import threads
from gmwb.valuation.existence import FeeCase
from gmwb.valuation.search import Root, search

CASE = FeeCase(CONTRACT, MARKET, "optimal")

YEARLY_FEE_BP = 129.180  # from data/converged.csv, good to 0.01


@pytest.mark.parametrize("method", GRID_METHODS, ids=class_name)
def test_the_fair_fee_prices_the_policy_at_its_premium(method):
    fee = gmwb.fair_fee(CONTRACT, MARKET, method=method).fee
    assert value(fee=fee, method=method) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("method", [None, gmwb.GHQC(), gmwb.MonteCarlo(paths=1000)], ids=class_name)
@pytest.mark.parametrize("rate", [0, -0.01])
def test_no_fee_is_fair_without_interest(method, rate):
    with pytest.raises(gmwb.NoFairFeeError, match=r"^No fee .* rates are not positive"):
        gmwb.fair_fee(CONTRACT, replace(MARKET, rate=rate), strategy="static", method=method)


def test_no_fee_is_fair_for_free_life_cover():
    contract = replace(CONTRACT, life=FLAT_LIFE, death_benefit="premium")
    with pytest.raises(gmwb.NoFairFeeError, match=r"^No fee .* keep life cover"):
        gmwb.fair_fee(contract, MARKET)


def test_the_search_takes_few_prices():
    asked = []

    def worth(fee):
        asked.append(fee)
        return 0.8 + 0.3 / (1 + 20 * fee)

    assert search(CASE, worth, 0.8, Root(0.01, -5), known=False).fee == pytest.approx(
        0.025, abs=1e-9
    )
    assert len(asked) <= 6


def test_the_search_keeps_its_bracket_on_a_cliff():
    root = search(
        CASE, lambda fee: 1 - 0.1 * math.tanh(500 * (fee - 0.3)), 0.5, Root(0, -5), known=False
    )
    assert root.fee == pytest.approx(0.3, abs=1e-7)


def test_the_search_says_when_no_fee_is_high_enough():
    with pytest.raises(gmwb.NoFairFeeError, match=r"^No fee up to 100%"):
        search(CASE, lambda fee: 1.2 - 0.1 * fee, 0.5, Root(0.01, -5), known=False)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(None, 0.002), (gmwb.GHQC(), 0.2), (gmwb.FD(), 0.02)],
    ids=class_name,
)
def test_a_tolerance_is_met(method, tolerance):
    found = gmwb.fair_fee(YEARLY, MARKET, method=method, tolerance_bp=tolerance)
    assert found.error_bp < tolerance
    assert found.fee_bp == pytest.approx(YEARLY_FEE_BP, abs=tolerance + 0.01)


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [(None, 1e-9), (gmwb.GHQCM(), 0.01), (gmwb.MonteCarlo(paths=1000), 1e-4)],
    ids=class_name,
)
def test_a_tolerance_out_of_reach_raises(method, tolerance):
    with pytest.raises(gmwb.ConvergenceError, match="tolerance_bp="):
        gmwb.fair_fee(YEARLY, MARKET, strategy="static", method=method, tolerance_bp=tolerance)


def test_nine_points_own_up_to_their_error():
    found = gmwb.fair_fee(YEARLY, MARKET, method=gmwb.GHQC())
    assert 1 < abs(found.fee_bp - YEARLY_FEE_BP) < found.error_bp


@pytest.mark.parametrize("count", [12, pytest.param(60, marks=pytest.mark.long)])
def test_the_default_keeps_its_promise_and_is_honest(count):
    notebook = ROOT / "notebooks/templates/accuracy.ipynb"
    with threads(1):
        variables, _ = run_here(notebook, count=count, lowest_withdrawal_rate=0.15)
    errors = variables["errors"]
    ratio = (errors["true_error_bp"] / errors["error_bp"]).dropna()
    assert errors["price_error"].max() < 1e-5
    assert (ratio <= 1).mean() >= 0.95
    assert ratio.max() < 3


@pytest.mark.parametrize("method", [gmwb.Convolution(resolution=0.05), gmwb.FD(wealth_steps=10)])
def test_the_smallest_grid_claims_no_accuracy(method):
    with pytest.warns(gmwb.AccuracyWarning, match="too coarse"):
        assert gmwb.fair_fee(CONTRACT, MARKET, method=method).error_bp is None
    refined = gmwb.fair_fee(CONTRACT, MARKET, method=method, tolerance_bp=2)
    assert abs(refined.fee_bp - gmwb.fair_fee(CONTRACT, MARKET).fee_bp) < refined.error_bp < 2
