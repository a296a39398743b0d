"""Rho and the fee's sensitivity, near a rate or a fee at which the holder changes her plan."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from support import FOR_LIFE, HOLDER, MARKET, RANDOM_VARIANCE, converged, paper_case, value

import gmwb

DEFERRED = replace(FOR_LIFE, life=replace(HOLDER, age=60), bonus=0.07)
EMPTY = gmwb.State(time=0, wealth=0, guarantee=1)
YEARS = np.arange(1.0, 71)


def annuity(rate, waits):
    """The value and rho of an empty account, whose holder first waits for so many years."""
    flows = (1.07**waits * 0.05 * DEFERRED.life.survival(YEARS) * np.exp(-rate * YEARS))[waits:]
    return flows.sum(), -YEARS[waits:] @ flows


def best_wait(rate):
    return max(range(40), key=lambda waits: annuity(rate, waits)[0])


WAITS = best_wait(0.024)
TURN = brentq(lambda rate: annuity(rate, WAITS)[0] - annuity(rate, WAITS - 1)[0], 0.024, 0.04)


@pytest.mark.parametrize(
    "rate", [0.025, *TURN + np.array([-4e-4, -5e-5, -3e-6, 3e-6, 1.5e-5, 2e-4])]
)
def test_rho_is_that_of_the_plan_at_the_rate_itself(rate):
    right = annuity(rate, best_wait(rate))[1]
    market = replace(MARKET, rate=rate)
    assert gmwb.greeks(DEFERRED, market, fee=0.01, state=EMPTY).rho == pytest.approx(
        right, abs=0.02
    )
    many = gmwb.greeks(DEFERRED, market, fee=0.01, state=replace(EMPTY, wealth=np.zeros(20)))
    assert many.rho == pytest.approx(right, abs=0.02)


def test_at_the_very_rate_it_warns_and_gives_both_slopes():
    below, above = annuity(TURN, WAITS)[1], annuity(TURN, WAITS - 1)[1]
    with pytest.warns(
        gmwb.AccuracyWarning, match=f"{below:.4g} just below it and {above:.4g} just"
    ):
        found = gmwb.greeks(DEFERRED, replace(MARKET, rate=TURN), fee=0.01, state=EMPTY)
    assert found.rho == pytest.approx((below + above) / 2, abs=0.02)


def test_the_fees_sensitivity_where_surrender_begins_to_pay():
    contract = replace(DEFERRED, withdrawal_rate=0.04, bonus=0, ratchet_years=1)
    contract = replace(contract, surrender=True, penalty=0.02)
    market, state = replace(MARKET, volatility=0.12), gmwb.State(time=1, wealth=1, guarantee=1)
    fine = {"state": state, "method": gmwb.Convolution(resolution=4)}
    up, down = (value(contract, market, 0.0018 + x, **fine) for x in (2e-5, -2e-5))
    found = gmwb.greeks(contract, market, fee=0.0018, state=state).fee_sensitivity
    assert found == pytest.approx((up - down) / 4e-5, abs=0.02)


def test_a_fee_of_0_can_only_rise():
    contract, fine = replace(FOR_LIFE, penalty=0.02), gmwb.Convolution(resolution=3)
    up, here = (value(contract, fee=x, method=fine) for x in (2e-6, 0))
    found = gmwb.greeks(contract, MARKET, fee=0).fee_sensitivity
    assert found == pytest.approx((up - here) / 2e-6, abs=0.02)


def test_a_grids_own_tiny_jumps_are_no_kink():
    contract, state = (
        gmwb.Contract(withdrawal_rate=0.2),
        gmwb.State(time=1.1, wealth=0.6, guarantee=0.7),
    )
    up, down = (
        value(contract, replace(RANDOM_VARIANCE, rate=x), state=state) for x in (0.051, 0.049)
    )
    found = gmwb.greeks(contract, RANDOM_VARIANCE, fee=0.01, state=state).rho
    assert found == pytest.approx((up - down) / 0.002, abs=0.02)


def is_quick(row):
    return float(row["withdrawals_per_year"]) / float(row["withdrawal_rate"]) <= 10


@pytest.mark.parametrize(
    "row", [x if is_quick(x) else pytest.param(x, marks=pytest.mark.long) for x in converged()]
)
def test_every_method_agrees_on_the_papers_cases_and_none_warns(row):
    given = {"fee": float(row["fee_bp"]) / 1e4, "strategy": row["strategy"]}
    methods = None, gmwb.GHQC(), gmwb.GHQCM(), gmwb.FD()
    deltas = [gmwb.greeks(*paper_case(row), **given, method=x).delta for x in methods]
    assert np.ptp(deltas) < 2e-3
