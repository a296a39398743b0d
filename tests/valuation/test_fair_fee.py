"""The fee search, and its estimate of its own error."""

import math
import re
from dataclasses import replace

import numpy as np
import own_contracts
import pytest
from closed_forms import floor_value
from own_contracts import Floor
from support import (
    CONTRACT,
    FITTED_RATE,
    FLAT_LIFE,
    GRID_METHODS,
    MARKET,
    RANDOM_VARIANCE,
    ROOT,
    YEARLY,
    class_name,
    run_here,
    value,
)

import gmwb
from gmwb.numerics.threads import limited_to
from gmwb.valuation.fee_search import FeeCase, Root, search
from gmwb.valuation.refinement import Refinement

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


ROUTES = [None, gmwb.FD(), gmwb.GHQC(), gmwb.MonteCarlo(paths=4000), gmwb.LeastSquares(paths=4000)]
SHORT = replace(YEARLY, withdrawal_rate=0.25)
FLOOR = Floor(maturity=4, withdrawals_per_year=1)


@pytest.mark.parametrize("method", ROUTES, ids=class_name)
@pytest.mark.parametrize("strategy", ["static", gmwb.Behaviour()], ids=class_name)
@pytest.mark.parametrize("contract", [SHORT, FLOOR], ids=class_name)
def test_no_route_finds_a_root_in_rounding_or_in_noise(contract, strategy, method):
    for rate in 0, -0.01:
        with pytest.raises(gmwb.NoFairFeeError, match="not positive: give a positive rate"):
            gmwb.fair_fee(contract, replace(MARKET, rate=rate), strategy=strategy, method=method)


@pytest.mark.parametrize("method", [None, gmwb.MonteCarlo(paths=4000)], ids=class_name)
@pytest.mark.parametrize("market", [FITTED_RATE, RANDOM_VARIANCE], ids=class_name)
def test_nor_with_a_second_factor(market, method):
    with pytest.raises(gmwb.NoFairFeeError, match="not positive"):
        gmwb.fair_fee(SHORT, replace(market, rate=0), strategy="static", method=method)


@pytest.mark.parametrize("strategy", ["static", gmwb.Behaviour()], ids=class_name)
def test_the_least_interest_makes_a_fee_fair(strategy):
    market = replace(MARKET, rate=1e-4)
    found = gmwb.fair_fee(FLOOR, market, strategy=strategy)
    assert floor_value(market, 4, found.fee, 1) == pytest.approx(1, abs=1e-6)


@own_contracts.contract
class Taxed(Floor):
    kept: float

    def at_maturity(self, date, account):
        return account.guarantee + self.kept * np.maximum(account.wealth - account.guarantee, 0)


@pytest.mark.parametrize("method", ROUTES, ids=class_name)
@pytest.mark.parametrize("kept", [0, 0.7])
def test_a_policy_that_is_worth_less_than_its_premium_needs_no_fee(kept, method):
    taxed = Taxed(maturity=10, withdrawals_per_year=1, kept=kept)
    with pytest.raises(gmwb.NoFairFeeError, match=r"^No fee is needed") as error:
        gmwb.fair_fee(taxed, MARKET, strategy="static", method=method)
    right = kept * floor_value(MARKET, 10, 0, 1) + (1 - kept) * math.exp(-0.5)
    assert float(re.search(r"worth (\S+)", str(error.value))[1]) == pytest.approx(right, abs=0.02)


def test_a_shortfall_of_a_few_basis_points_counts_too():
    bond = math.exp(-0.5)
    kept = (0.9997 - bond) / (floor_value(MARKET, 10, 0, 1) - bond)
    with pytest.raises(gmwb.NoFairFeeError, match=r"worth 0\.999[67]"):
        gmwb.fair_fee(Taxed(maturity=10, kept=kept), MARKET)


def test_later_premiums_make_an_empty_account_no_floor():
    @own_contracts.contract
    class Savings(Floor):
        def choices(self, date, account):
            wealth, guarantee = account.wealth + 1, account.guarantee + 1
            return {"wait": (-1.0, account.replace(wealth=wealth, guarantee=guarantee))}

    savings, market = Savings(maturity=10, withdrawals_per_year=4), replace(MARKET, rate=0.03)
    assert value(savings, market, state=gmwb.State(time=0, wealth=0, guarantee=1)) > 1
    found = gmwb.fair_fee(savings, market)
    drawn = gmwb.fair_fee(savings, market, strategy="static", method=gmwb.MonteCarlo(paths=20_000))
    assert found.fee_bp == pytest.approx(drawn.fee_bp, abs=2 * drawn.error_bp)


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
    with limited_to(1):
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


def test_a_fee_that_cannot_refine_by_itself_keeps_its_result_and_its_error(monkeypatch):
    contract = gmwb.Contract(withdrawal_rate=0.5, withdrawals_per_year=1)
    market = gmwb.BlackScholes(rate=0.05, volatility=0.2)
    plain = gmwb.fair_fee(contract, market, method=gmwb.Convolution())
    monkeypatch.setattr(Refinement, "_from_rounding", lambda self: 1.0)  # so it wants to refine
    assert gmwb.fair_fee(contract, market).method.resolution == 2
    grid_for = gmwb.Convolution.grid_for

    def refusing(method, problem):
        if method.resolution > 1:
            raise gmwb.InputError("too much memory")
        return grid_for(method, problem)

    monkeypatch.setattr(gmwb.Convolution, "grid_for", refusing)
    found = gmwb.fair_fee(contract, market)
    assert (found.fee_bp, found.method) == (plain.fee_bp, plain.method)
    assert found.error_bp > 1
