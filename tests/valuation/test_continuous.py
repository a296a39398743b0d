"""Continuous withdrawals where the terms or the market change in time."""

from dataclasses import replace

import pytest
from support import CONTINUOUS, MARKET, value

import gmwb


@pytest.mark.parametrize(
    ("penalty", "market"),
    [
        ({0: 0.2, 8: 0.02}, MARKET),
        (0.1, replace(MARKET, rate=gmwb.Piecewise({0: 0, 8: 0.09}, since="issue"))),
        (0.1, replace(MARKET, volatility=gmwb.Piecewise({0: 0.4, 8: 0.1}, since="issue"))),
    ],
    ids=["penalty", "rate", "volatility"],
)
def test_just_before_a_break_it_is_the_limit_of_frequent_dates(penalty, market):
    state = gmwb.State(time=7.9, wealth=0.25, guarantee=0.3)
    contract, method = replace(CONTINUOUS, penalty=penalty), gmwb.Convolution(resolution=3)
    coarse, fine = (
        value(replace(contract, withdrawals_per_year=n), market, state=state, method=method)
        for n in (50, 100)
    )
    limit = value(contract, market, state=state)
    assert limit == pytest.approx(2 * fine - coarse, abs=2e-5)


def test_a_break_too_near_to_follow_gets_a_warning():
    contract = replace(CONTINUOUS, penalty={0: 0, 8: 0.2})
    with pytest.warns(gmwb.AccuracyWarning, match=r"breaks at years \[8\.0\]"):
        found = value(contract, state=gmwb.State(time=7.999, wealth=0.1, guarantee=0.3))
    assert found == pytest.approx(0.3, abs=2e-5)  # all is taken at once, while that is free


def test_with_no_penalty_no_fee_is_fair():
    with pytest.raises(gmwb.NoFairFeeError, match="whole guarantee at once"):
        gmwb.fair_fee(replace(CONTINUOUS, penalty=0), MARKET)
